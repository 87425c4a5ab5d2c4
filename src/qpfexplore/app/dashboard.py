"""Lay out the page, of which each visitor gets their own: the header, the sidebar and the open tab."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import panel as pn

from qpfexplore.app.bridge.connection import keep_upload
from qpfexplore.app.bridge.controls import column, flex_styles, row, text_pane, widget_options
from qpfexplore.app.bridge.html_buttons import html_button, make_click_listener, register_click_handler
from qpfexplore.app.bridge.page import served_document
from qpfexplore.app.bridge.patched_components import PageColumn
from qpfexplore.app.shell import url
from qpfexplore.app.shell.sidebar import Sidebar
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.status import Status
from qpfexplore.app.shell.upload import UploadPage
from qpfexplore.app.shell.worker import THREADS
from qpfexplore.app.shell.workspace import Workspace
from qpfexplore.app.tabs.compare import CompareTab
from qpfexplore.app.tabs.contest import ContestTab
from qpfexplore.app.tabs.distribution import DistributionTab
from qpfexplore.app.tabs.explore import ExploreTab
from qpfexplore.app.tabs.forecast import ForecastTab
from qpfexplore.app.tabs.strata import StrataTab
from qpfexplore.app.tabs.tab import TabSwitcher
from qpfexplore.cases.credit import credit_line
from qpfexplore.cases.layout import ENSEMBLE_SPREAD, NO_SPREAD, notes_in, spread_source
from qpfexplore.markup import Html, data_alert, tag
from qpfexplore.messages import LOG, counted

TABS = (ExploreTab, StrataTab, CompareTab, ForecastTab, DistributionTab, ContestTab)
DataOnOffer = Mapping[str, tuple[str, Callable[[], Workspace]]]
"""The *Data* menu: for each key in a link, a label and a function that opens it. Visitors can open nothing else."""
UPLOAD_FORM_KEY = "form"
CHOICES_KEPT_FOR_NEW_DATA = ("units", "tab", "contest", "key", "contest_view")
SIDEBAR_GLOSSARY = {
    "QPF": "the forecast amount of precipitation.",
    "Spread": "how much the ensemble's members disagree.",
    "AE": "absolute error, |observed − QPF|.",
    "Hit rate": "share of observations inside the interval; the level is the share promised.",
    "HPC's level": "that of the AE's interval, so the QPF's should cover more. Equal cover makes it cover the level.",
    "Dry below": "a QPF under this is taken as 0. Traces, under 0.254 mm, otherwise get a wet fit.",
}
STAYS_IN_VIEW = {"position": "sticky", "top": "0", "max-height": "100vh", "overflow": "hidden auto"}
SIDE_PIXELS = 218
WIDE_SCREEN_STYLE = f"""
@media (min-width: 761px) {{
    :host(.with-sidebar) {{ background: linear-gradient(to right, #f3f5f8 {SIDE_PIXELS}px, white {SIDE_PIXELS}px); }}
}}
@media (max-width: 760px) {{ :host {{ align-content: flex-start; }} }}"""
NARROW_SCREEN_STYLE = """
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
    """One visitor's page. It opens on the first of the ``datasets``, unless a link's ``query`` says otherwise.

    ``state`` holds the visitor's choices, and ``switcher`` the tabs. Both are made anew when other data is chosen.
    """

    def __init__(self, datasets: DataOnOffer, query: Mapping[str, str] | None = None) -> None:
        super().__init__()
        self.status = Status()
        self._datasets = dict(datasets)
        self._default_data_key = next(iter(datasets))
        self._upload_page: UploadPage | None = None
        self._address_bar = None
        if served_document():
            self._address_bar = pn.state.location

        linked_choices = dict(query or {})
        data_key = linked_choices.pop("data", self._default_data_key)
        is_on_offer = data_key in datasets
        if not is_on_offer:
            data_key = self._default_data_key
        self._data_menu = pn.widgets.Select(
            label="Data", options=self._data_menu_options(), value=data_key, **widget_options()
        )
        self._lay_out()
        self._open_chosen_data(linked_choices, is_a_link=bool(linked_choices))
        if not is_on_offer:
            self.status.warn("link", "The link's data is not on this server, so other data is shown.")
        self._data_menu.param.watch(lambda _: self._follow_data_menu(), "value")

    def __panel__(self) -> pn.viewable.Viewable:
        return self._page

    def handle_click(self, _verb: str) -> None:
        """Fold or unfold the sidebar. On a narrow screen it is folded away, and a button brings it out."""
        if "unfolded" in self._sidebar.css_classes:
            self._sidebar.css_classes = ["sidebar"]
        else:
            self._sidebar.css_classes = ["sidebar", "unfolded"]

    def _lay_out(self) -> None:
        """Build the frame of the page, with empty slots for all that depends on the data."""
        self._unfold_button = html_button(register_click_handler(self), "sidebar", "Data and settings", "chip")
        self._brand = text_pane(width=SIDE_PIXELS - 14, sizing_mode=None, margin=(0, 0, 0, 14), align="center")
        self._tab_bar_slot = row(align="end")
        self._header = row(self._brand, self._tab_bar_slot, styles={"border-bottom": "1px solid #d5dbe1"})

        self._data_description = text_pane(margin=(0, 6))
        self._controls_slot = column()
        sidebar_styles = {"padding": "6px 8px", "flex": "none"}
        if self._address_bar:
            sidebar_styles |= STAYS_IN_VIEW
        self._sidebar = column(
            self._data_menu,
            self._data_description,
            self._controls_slot,
            _glossary_pane(),
            width=SIDE_PIXELS,
            sizing_mode=None,
            styles=sidebar_styles,
        )

        self._body_slot = column()
        main = column(self.status.view, self._body_slot, margin=(0, 8), styles=flex_styles(1, 340))
        self._columns = row(self._sidebar, main, stylesheets=[WIDE_SCREEN_STYLE])
        for css_class, part in (("brand", self._brand), ("tabs", self._tab_bar_slot), ("sidebar", self._sidebar)):
            part.param.update(css_classes=[css_class], stylesheets=[*part.stylesheets, NARROW_SCREEN_STYLE])
        click_listener = make_click_listener(THREADS, self._show_download_news)
        self._page = PageColumn(self._header, self._columns, click_listener, sizing_mode="stretch_width", margin=0)

    def _data_menu_options(self) -> dict[str, str]:
        """Return the datasets' keys by their labels. A label that is taken already gets its key added."""
        options: dict[str, str] = {}
        for key, (label, _) in self._datasets.items():
            if label in options:
                label = f"{label} ({key})"
            options[label] = key
        return options | {"Upload a file…": UPLOAD_FORM_KEY}

    def _follow_data_menu(self) -> None:
        """Show the upload page, or open the chosen data with the few choices that suit any data."""
        wants_to_upload = self._data_menu.value == UPLOAD_FORM_KEY
        for part in (self._controls_slot, self._tab_bar_slot, self._data_description):
            part.visible = not wants_to_upload
        if wants_to_upload:
            self.status.clear()
            if self._upload_page is None:
                self._upload_page = UploadPage(self.status, self._use_upload)
            self._body_slot[:] = [self._upload_page.view]
        else:
            kept_choices = {name: getattr(self.state, name) for name in CHOICES_KEPT_FOR_NEW_DATA}
            self._open_chosen_data(kept_choices, is_a_link=False)

    def _use_upload(self, workspace: Workspace) -> None:
        """Add an upload to this page's *Data* menu, and choose it."""
        self._datasets["upload"] = (workspace.title, lambda: workspace)
        keep_upload(self._datasets["upload"])
        self._data_menu.param.update(options=self._data_menu_options(), value="upload")

    def _open_chosen_data(self, choices: dict[str, str], *, is_a_link: bool) -> None:
        """Start afresh on the menu's data, with a new state, sidebar and tabs. ``choices`` are as in a link."""
        _, open_workspace = self._datasets[self._data_menu.value]
        workspace = open_workspace()
        state = State(workspace)
        self.state = state
        self._default_choices = state.snapshot
        if not is_a_link:
            state.go_to_first_view()
        self.status.clear()
        refused_parts = url.restore_from_query(state, choices)
        if refused_parts:
            self.status.warn("link", f"These parts of the link were not understood: {', '.join(refused_parts)}")
        self.status.set("data", data_alert(workspace.cases))

        self._data_description.object = _describe_data(workspace)
        self._brand.object = self._narrow_screen_extras(workspace) + BRAND
        self._controls_slot[:] = [Sidebar(state, self.status).view]
        self._show_or_hide_frame()
        self.switcher = TabSwitcher(state, self.status, "tab", TABS)
        self._tab_bar_slot[:] = [self.switcher.bar]
        self._body_slot[:] = [self.switcher.body]

        state.param.watch(lambda *_: self._show_or_hide_frame(), ["tab", "contest"])
        state.param.watch(lambda *_: self._follow_choices(), list(state.param))
        self._write_address()

    def _narrow_screen_extras(self, workspace: Workspace) -> Html:
        """Return what stands beside the name while the sidebar is folded away: its button, and its badge."""
        badge = ""
        if workspace.synthetic:
            badge = tag("span", "Synthetic", kind="badge")
        return tag("div", badge, " ", self._unfold_button, kind="on-narrow-screens")

    def _show_or_hide_frame(self) -> None:
        """Hide the header and the sidebar during a contest, which needs the whole screen: it may be a phone's."""
        is_in_a_contest = self.state.tab == "contest" and bool(self.state.contest)
        self._header.visible = not is_in_a_contest
        self._sidebar.visible = not is_in_a_contest
        styles = {"flex-wrap": "wrap"}
        if self._address_bar:
            styles["min-height"] = "calc(100vh - 44px)"
        self._columns.styles = styles
        if is_in_a_contest:
            self._columns.css_classes = []
        else:
            self._columns.css_classes = ["with-sidebar"]

    def _show_download_news(self, news: str | Exception | None) -> None:
        """Say that the file of this name is being made, or that it has failed. None says that it is done."""
        if isinstance(news, Exception):
            LOG.error("A download failed", exc_info=news)
            self.status.warn("download", f"The file could not be made: {news!r}")
        elif news:
            self.status.set("download", tag("p", f"Making {news}…", kind="note working"))
        else:
            self.status.set("download", None)

    def _follow_choices(self) -> None:
        """Write a new address. A warning about the link that the visitor came by is then out of date."""
        self.status.set("link", None)
        self._write_address()

    def _write_address(self) -> None:
        """Put the choices in the address bar. A notebook has none of its own."""
        if not self._address_bar:
            return
        data_part = {}
        if self._data_menu.value != self._default_data_key:
            data_part["data"] = self._data_menu.value
        self._address_bar.search = url.search_string(self.state, self._default_choices, data_part)


def _glossary_pane() -> pn.pane.HTML:
    entries = [tag("p", tag("b", term), f": {meaning}") for term, meaning in SIDEBAR_GLOSSARY.items()]
    return text_pane(tag("details", tag("summary", "Terms"), *entries, kind="caption"), margin=(10, 6))


def _describe_data(workspace: Workspace) -> Html:
    """Write the text under the *Data* menu: the data's size, its spread, its credit and the notes on reading it."""
    parts: list[str] = []
    if workspace.synthetic:
        parts.append(tag("p", tag("span", "Synthetic: no real evidence", kind="badge")))

    if workspace.points_with_data is None:
        points = f"{workspace.places.count:,} points, empty ones too"
    else:
        points = f"{counted(workspace.points_with_data, 'point')} with data"
    summary = f"{points}, {workspace.starts.size:,} starts. "
    spread_origin = spread_source(workspace.cases)
    if spread_origin == NO_SPREAD:
        summary += "No ensemble: HPC's methods fit the intercept alone. "
    elif spread_origin != ENSEMBLE_SPREAD:
        summary += f"Spread made from {spread_origin}. "
    parts.append(summary)

    credit = credit_line(workspace.cases.attrs)
    if credit:
        parts.append(tag("p", credit, kind="credit"))
    notes = [tag("p", note) for note in notes_in(workspace.cases.attrs)]
    if notes:
        parts.append(tag("details", tag("summary", f"Notes on reading ({len(notes)})"), *notes))
    return tag("div", *parts, kind="caption")
