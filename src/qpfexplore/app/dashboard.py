"""The page: one for each visitor."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import panel as pn

from qpfexplore.app.bridge.actions import action, enrol, listener
from qpfexplore.app.bridge.connection import keep_upload
from qpfexplore.app.bridge.controls import column, row, share, styled, text_pane
from qpfexplore.app.bridge.page import Page, served_document
from qpfexplore.app.shell import url
from qpfexplore.app.shell.sidebar import Sidebar
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.status import Status
from qpfexplore.app.shell.upload import Upload
from qpfexplore.app.shell.worker import THREADS
from qpfexplore.app.shell.workspace import Workspace
from qpfexplore.app.tabs.compare import Compare
from qpfexplore.app.tabs.contest import Contest
from qpfexplore.app.tabs.distribution import DistributionTab
from qpfexplore.app.tabs.explore import Explore
from qpfexplore.app.tabs.forecast import Forecast
from qpfexplore.app.tabs.strata import Strata
from qpfexplore.app.tabs.tab import Switcher
from qpfexplore.cases.credit import credit_line
from qpfexplore.cases.layout import ENSEMBLE_SPREAD, NO_SPREAD, notes_in, spread_source
from qpfexplore.markup import Html, data_alert, tag
from qpfexplore.messages import LOG, counted

TABS = (Explore, Strata, Compare, Forecast, DistributionTab, Contest)
Sources = Mapping[str, tuple[str, Callable[[], Workspace]]]
"""The data on offer: a key for the URL, then a label and how to open it. Visitors can open nothing else."""
TERMS = {
    "QPF": "the forecast amount of precipitation.",
    "Spread": "how much the ensemble's members disagree.",
    "AE": "absolute error, |observed − QPF|.",
    "Hit rate": "share of observations inside the interval; the level is the share promised.",
    "HPC's level": "that of the AE's interval, so the QPF's should cover more. Equal cover makes it cover the level.",
    "Dry below": "a QPF under this is taken as 0. Traces, under 0.254 mm, otherwise get a wet fit.",
}
STAYS_IN_VIEW = {"position": "sticky", "top": "0", "max-height": "100vh", "overflow": "hidden auto"}
SIDE_PIXELS = 218
WIDE_SCREENS = f"""
@media (min-width: 761px) {{
    :host(.with-sidebar) {{ background: linear-gradient(to right, #f3f5f8 {SIDE_PIXELS}px, white {SIDE_PIXELS}px); }}
}}
@media (max-width: 760px) {{ :host {{ align-content: flex-start; }} }}"""
NARROW_SCREENS = """
@media (max-width: 760px) {
    :host(.brand), :host(.sidebar) { width: 100% !important; max-width: none !important; }
    :host(.brand) { margin: 6px 0 0 0 !important; padding-left: 14px; }
    :host(.brand) > div { width: 100% !important; max-width: none !important; }
    :host(.brand), :host(.tabs), :host(.sidebar) { flex: 1 1 100% !important; }
    :host(.sidebar) { position: static !important; max-height: none !important; background: #f3f5f8; }
    :host(.sidebar:not(.unfolded)) { display: none !important; }
}"""
BRAND = Html(
    '<h1 style="font-size:19px;margin:0;letter-spacing:-0.3px"><span style="color:#0072b2">qpf</span>explore</h1>'
)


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
        self._about_data, self._controls, self._tabs = text_pane(margin=(0, 6)), column(), row(align="end")
        self._body = column()
        terms = (tag("p", tag("b", term), f": {text}") for term, text in TERMS.items())
        glossary = text_pane(tag("details", tag("summary", "Terms"), *terms, kind="caption"), margin=(10, 6))
        self._unfolding = action(enrol(self), "sidebar", "Data and settings", "chip")
        self._brand = text_pane(width=SIDE_PIXELS - 14, sizing_mode=None, margin=(0, 0, 0, 14), align="center")
        self._header = row(self._brand, self._tabs, styles={"border-bottom": "1px solid #d5dbe1"})
        self._side = column(
            self._data,
            self._about_data,
            self._controls,
            glossary,
            width=SIDE_PIXELS,
            sizing_mode=None,
            styles={"padding": "6px 8px", "flex": "none"} | (STAYS_IN_VIEW if self._location else {}),
        )
        main = column(self.status.view, self._body, margin=(0, 8), styles=share(1, 340))
        self._columns = row(self._side, main, stylesheets=[WIDE_SCREENS])
        for name, part in {"brand": self._brand, "tabs": self._tabs, "sidebar": self._side}.items():
            part.param.update(css_classes=[name], stylesheets=[*part.stylesheets, NARROW_SCREENS])
        self._page = Page(
            self._header, self._columns, listener(THREADS, self._download_news), sizing_mode="stretch_width", margin=0
        )
        self._open(self._query, is_a_link=bool(self._query))
        if key not in sources:
            self.status.warn("link", "The link's data is not on this server, so other data is shown.")
        self._upload: Upload | None = None
        self._data.param.watch(lambda _: self._data_chosen(), "value")

    def __panel__(self) -> pn.viewable.Viewable:
        return self._page

    def act(self, _verb: str) -> None:
        """On a narrow screen the sidebar is folded away, and a button brings it out above the page."""
        is_unfolded = "unfolded" in self._side.css_classes
        self._side.css_classes = ["sidebar"] if is_unfolded else ["sidebar", "unfolded"]

    def _data_options(self) -> dict[str, str]:
        options: dict[str, str] = {}
        for key, (label, _) in self._sources.items():
            options[f"{label} ({key})" if label in options else label] = key
        return options | {"Upload a file…": "form"}

    def _data_chosen(self) -> None:
        uploading = self._data.value == "form"
        self._controls.visible = self._tabs.visible = self._about_data.visible = not uploading
        if uploading:
            self.status.clear()
            self._upload = self._upload or Upload(self.status, self._use_upload)
            self._body[:] = [self._upload.view]
        else:
            carried_over = {name: getattr(self.state, name) for name in ("units", "tab", "contest", "key")}
            self._open(carried_over, is_a_link=False)

    def _use_upload(self, workspace: Workspace) -> None:
        self._sources["upload"] = (workspace.title, lambda: workspace)
        keep_upload(self._sources["upload"])
        self._data.param.update(options=self._data_options(), value="upload")

    def _open(self, query: dict[str, str], *, is_a_link: bool) -> None:
        workspace = self._sources[self._data.value][1]()
        state = self.state = State(workspace)
        self._defaults = state.snapshot
        if not is_a_link:
            state.go_to_first_view()
        self.status.clear()
        if refused := url.restore(state, query):
            self.status.warn("link", f"These parts of the link were not understood: {', '.join(refused)}")
        self.status.set("data", data_alert(workspace.cases))
        self._about_data.object = _describe(workspace)
        # A narrow screen folds the sidebar's badge away, so there the name has one beside it.
        badge = tag("span", "Synthetic", kind="badge") if workspace.synthetic else ""
        self._brand.object = tag("div", badge, " ", self._unfolding, kind="on-narrow-screens") + BRAND
        self._controls[:] = [Sidebar(state, self.status).view]
        self._frame_the_tab()
        self.switcher = Switcher(state, self.status, "tab", TABS)
        self._tabs[:], self._body[:] = [self.switcher.bar], [self.switcher.body]
        state.param.watch(lambda *_: self._frame_the_tab(), ["tab", "contest"])
        state.param.watch(lambda *_: self._changed(), list(state.param))
        self._write_url()

    def _frame_the_tab(self) -> None:
        """A seat in a contest has the whole screen, which may be a phone's."""
        is_seated = self.state.tab == "contest" and bool(self.state.contest)
        self._header.visible = self._side.visible = not is_seated
        tall = {"min-height": "calc(100vh - 44px)"} if self._location else {}
        self._columns.styles = {"flex-wrap": "wrap", **tall}
        self._columns.css_classes = [] if is_seated else ["with-sidebar"]

    def _download_news(self, news: str | Exception | None) -> None:
        if isinstance(news, Exception):
            LOG.error("A download failed", exc_info=news)
            self.status.warn("download", f"The file could not be made: {news!r}")
        else:
            self.status.set("download", tag("p", f"Making {news}…", kind="note working") if news else None)

    def _changed(self) -> None:
        self.status.set("link", None)
        self._write_url()

    def _write_url(self) -> None:
        if self._location:
            data = {} if self._data.value == self._first else {"data": self._data.value}
            self._location.search = url.search_string(self.state, self._defaults, data)


def _describe(workspace: Workspace) -> Html:
    count = workspace.points_with_data
    points = (
        f"{workspace.places.count:,} points, empty ones too"
        if count is None
        else f"{counted(count, 'point')} with data"
    )
    size = f"{points}, {workspace.starts.size:,} starts. "
    notes = notes_in(workspace.cases.attrs)
    if (source := spread_source(workspace.cases)) != ENSEMBLE_SPREAD:
        size += (
            "No ensemble: HPC's methods fit the intercept alone. "
            if source == NO_SPREAD
            else f"Spread made from {source}. "
        )
    badge = tag("p", tag("span", "Synthetic: no real evidence", kind="badge")) if workspace.synthetic else ""
    details = tag("details", tag("summary", f"Notes on reading ({len(notes)})"), *(tag("p", note) for note in notes))
    credit = credit_line(workspace.cases.attrs)
    return tag(
        "div", badge, size, tag("p", credit, kind="credit") if credit else "", details if notes else "", kind="caption"
    )
