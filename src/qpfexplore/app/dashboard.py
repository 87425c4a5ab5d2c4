"""The page: one for each visitor."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import panel as pn

from qpfexplore.app import url
from qpfexplore.app.bridge.page import Page, served_document
from qpfexplore.app.compare import Compare
from qpfexplore.app.contest import Contest
from qpfexplore.app.controls import column, row, styled, text_pane
from qpfexplore.app.distribution import DistributionTab
from qpfexplore.app.explore import Explore
from qpfexplore.app.forecast import Forecast
from qpfexplore.app.section import Status
from qpfexplore.app.sidebar import sidebar
from qpfexplore.app.state import State
from qpfexplore.app.tab import Switcher
from qpfexplore.app.upload import Upload
from qpfexplore.app.workspace import Workspace
from qpfexplore.cases.layout import ENSEMBLE_SPREAD, NO_SPREAD, notes_in, spread_source
from qpfexplore.markup import Html, data_alert, tag

TABS = (Explore, Compare, Forecast, DistributionTab, Contest)
Sources = Mapping[str, tuple[str, Callable[[], Workspace]]]
"""The data on offer: a key for the URL, then a label and how to open it. Visitors can open nothing else."""
TERMS = {
    "QPF": "the forecast amount of precipitation.",
    "Spread": "how much the ensemble's members disagree.",
    "AE": "absolute error, |observed − QPF|.",
    "Hit rate": "share of observations inside the interval; the level is the share promised.",
}
STAYS_IN_VIEW = {"position": "sticky", "top": "0", "max-height": "100vh", "overflow": "hidden auto"}
BACKGROUND = "linear-gradient(to right, #f3f5f8 232px, white 232px)"


class Dashboard(pn.viewable.Viewer):
    def __init__(self, sources: Sources, query: Mapping[str, str] | None = None) -> None:
        super().__init__()
        self._sources, self.status, self._query = dict(sources), Status(), dict(query or {})
        self._location = pn.state.location if served_document() else None
        self._first = next(iter(sources))
        key = self._query.pop("data", self._first)
        self._data = pn.widgets.Select(
            label="Data",
            options=self._data_options(),
            value=key if key in sources else self._first,
            **styled(),
        )
        self._about_data, self._controls, self._header, self._body = text_pane(margin=(0, 6)), column(), row(), column()
        terms = tag("div", *(tag("p", tag("b", term), f": {text}") for term, text in TERMS.items()), kind="caption")
        title = text_pane(
            Html('<h1 style="font-size:20px;margin:0;color:#0072b2">qpfexplore</h1>'), margin=(4, 6, 0, 6)
        )
        side = column(
            title,
            self._data,
            self._about_data,
            self._controls,
            text_pane(terms, margin=(8, 6)),
            width=232,
            sizing_mode=None,
            styles={"padding": "4px", "flex": "none"} | (STAYS_IN_VIEW if self._location else {}),
        )
        main = column(self._header, self.status.view, self._body, margin=(0, 8), styles={"min-width": "0"})
        self._page = Page(
            side,
            main,
            sizing_mode="stretch_width",
            margin=0,
            styles={"background": BACKGROUND, "min-height": "100vh" if self._location else "0"},
        )
        self._open(self._query)
        if key not in sources:
            self.status.warn("link", "The link's data is not on this server, so other data is shown.")
        self._upload: Upload | None = None
        self._data.param.watch(lambda _: self._data_chosen(), "value")

    def __panel__(self) -> pn.viewable.Viewable:
        return self._page

    def _data_options(self) -> dict[str, str]:
        options: dict[str, str] = {}
        for key, (label, _) in self._sources.items():
            options[f"{label} ({key})" if label in options else label] = key
        return options | {"Upload a file…": "form"}

    def _data_chosen(self) -> None:
        uploading = self._data.value == "form"
        self._controls.visible = self._header.visible = self._about_data.visible = not uploading
        if uploading:
            self.status.clear()
            self._upload = self._upload or Upload(self.status, self._use_upload)
            self._body[:] = [self._upload.view]
        else:
            self._open({name: getattr(self.state, name) for name in ("units", "tab", "contest", "key")})

    def _use_upload(self, workspace: Workspace) -> None:
        self._sources["upload"] = (workspace.title, lambda: workspace)
        self._data.param.update(options=self._data_options(), value="upload")

    def _open(self, query: dict[str, str]) -> None:
        workspace = self._sources[self._data.value][1]()
        state = self.state = State(workspace)
        self._defaults = state.param.values()
        self.status.clear()
        if refused := url.restore(state, query):
            self.status.warn("link", f"These parts of the link were not understood: {', '.join(refused)}")
        self.status.set("data", data_alert(workspace.cases))
        self._about_data.object = _describe(workspace)
        self._controls[:] = [sidebar(state, self.status)]
        self.switcher = Switcher(state, self.status, "tab", TABS)
        self._header.param.update(objects=[self.switcher.bar], styles={"border-bottom": "1px solid #d5dbe1"})
        self._body[:] = [self.switcher.body]
        state.param.watch(lambda *_: self._changed(), list(state.param))
        self._write_url()

    def _changed(self) -> None:
        self.status.set("link", None)
        self._write_url()

    def _write_url(self) -> None:
        if self._location:
            data = {} if self._data.value == self._first else {"data": self._data.value}
            self._location.search = url.search_string(self.state, self._defaults, data)


def _describe(workspace: Workspace) -> Html:
    count = workspace.places.count
    size = f"{count:,} point{'s' * (count > 1)}, {workspace.starts.size:,} starts. "
    notes = notes_in(workspace.cases.attrs)
    if (source := spread_source(workspace.cases)) != ENSEMBLE_SPREAD:
        size += (
            "No ensemble: HPC's methods fit the intercept alone. "
            if source == NO_SPREAD
            else f"Spread made from {source}. "
        )
    badge = tag("p", tag("span", "Synthetic: no evidence for any method", kind="badge")) if workspace.synthetic else ""
    details = tag("details", tag("summary", f"Notes on reading ({len(notes)})"), *(tag("p", note) for note in notes))
    return tag("div", badge, size, details if notes else "", kind="caption")
