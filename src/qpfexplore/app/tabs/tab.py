"""The base class of the tabs, and the bar that switches among them. docs/extending.md shows how to add a tab."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import panel as pn

from qpfexplore.app.bridge.controls import column
from qpfexplore.app.bridge.map_canvas import MapCanvas, SharedZoom
from qpfexplore.app.bridge.page import in_one_message, run_on_page, run_while_browser_loads, served_document
from qpfexplore.app.shell.calls import RecordedCall, as_python
from qpfexplore.app.shell.method_choice import MethodButtons
from qpfexplore.app.shell.pictures import DrawFunction
from qpfexplore.app.shell.section import Section
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.status import Status
from qpfexplore.app.tabs.python_pane import PythonPane

FIRST_PICTURE_SECONDS = 0.15
"""A tab waits this long for its first picture, which saves a journey to the browser and back."""
TAB_STYLE = """
.bk-btn { border: none !important; background: none !important; box-shadow: none !important; border-radius: 0; }
.bk-btn { font-size: 14px !important; padding: 7px 16px !important; color: #4d5966 !important; }
.bk-btn.bk-active { box-shadow: inset 0 -3px #0072b2 !important; color: #1d2733 !important; }
.bk-btn:focus-visible { outline: 2px solid #0072b2 !important; outline-offset: -2px; }
.bk-btn-group { flex-wrap: wrap; } .bk-btn { flex: none !important; }
@media (max-width: 760px) {
    .bk-btn { font-size: 13px !important; padding: 9px 5px !important; flex: 1 1 min-content !important; }
    .bk-btn { white-space: normal !important; line-height: 1.15 !important; }
}
"""


def show_each(places: Sequence[Any], pictures: Sequence[Any]) -> None:
    """Put each picture in its place: a canvas, a table or a text pane. None leaves a place as it is."""
    for place, picture in zip(places, pictures, strict=True):
        if isinstance(picture, str):
            place.object = picture
        elif picture is not None:
            place.show(picture)


class Tab:
    """One view of the data, built when it is first opened. A subclass declares its sections and sets ``view``."""

    key: str
    """The tab's name in a link."""
    title: str
    """The text on its button."""
    view: pn.viewable.Viewable
    """Its Panel layout."""
    python: PythonPane
    methods_offered: type | None = None
    """The class of the methods that get a button here: ``object`` for every method, and None for no buttons."""
    stand_in_id: str | None = None
    """The method that the tab features while the chosen one has no button here."""

    def __init__(self, state: State, status: Status) -> None:
        self.state = state
        self.status = status
        self.workspace = state.workspace
        self.sections: list[Section] = []

    def section(
        self, subject: str, draw: DrawFunction, show: Callable[[Any], None], body: pn.layout.ListPanel
    ) -> pn.layout.ListPanel:
        """Declare a part of the tab, and return its ``body`` for the tab to lay out.

        ``draw`` computes the part's picture from a ``View``, and ``show`` puts that into the widgets of ``body``.
        ``subject`` is what the page calls the part while it is not ready.
        """
        section = Section(
            self.state,
            self.status,
            subject,
            draw,
            show,
            body,
            is_in_view=self._is_in_view,
            on_calls_changed=self._update_python,
        )
        self.sections.append(section)
        return body

    def lay_out(self, *parts: pn.viewable.Viewable) -> pn.Column:
        """Stack the tab's parts, with its method buttons above them and *This view in Python* beneath."""
        self.python = PythonPane()
        if self.methods_offered:
            buttons = MethodButtons(self.state, self.methods_offered, self.stand_in_id)
            return column(buttons.view, *parts, self.python.view)
        return column(*parts, self.python.view)

    def point_map(self, height: int, zoom: SharedZoom | None = None, **options: Any) -> MapCanvas:
        """Make a map that rings the chosen point, and chooses another on a click."""
        canvas = MapCanvas(height, on_point=self._choose_point, zoom=zoom, **options)
        canvas.ring_point(self.state.point)
        self.state.param.watch(lambda event: canvas.ring_point(event.new), "point")
        return canvas

    def open_day(self, start: np.datetime64) -> None:
        """Go to this start on the Forecast tab, even if it is one that only trains."""
        row = int(np.searchsorted(self.workspace.starts, start))
        self.state.param.update(row=row, as_is=1, tab="forecast")

    def open(self) -> None:
        """Show at once what is cached. The rest holds its place, and starts when the page has been drawn."""
        not_cached = []
        for section in self.sections:
            if not section.show_if_cached():
                not_cached.append(section)
        for section in not_cached:
            if section is self.sections[0]:
                section.refresh(wait_seconds=FIRST_PICTURE_SECONDS)
            else:
                section.show_placeholder()
                run_on_page(served_document(), section.refresh)
        self.state.param.watch(lambda *_: self._refresh_sections(), self.state.choice_names)

    def _is_in_view(self) -> bool:
        return self.state.view == self.key

    def _refresh_sections(self) -> None:
        for section in self.sections:
            section.refresh()

    def _update_python(self) -> None:
        calls: list[RecordedCall] = []
        for section in self.sections:
            calls += section.calls
        self.python.show(as_python(calls))

    def _choose_point(self, point: int) -> None:
        with in_one_message(served_document(), adds_figures=False):
            self.state.point = point


class TabSwitcher:
    """A ``bar`` of buttons, and a ``body`` with the tab that they choose.

    ``parameter_name`` is the ``State``'s parameter that holds the chosen tab's key. A tab stays in the page once it is
    built, and so keeps its zoom.
    """

    def __init__(self, state: State, status: Status, parameter_name: str, tab_classes: Sequence[type[Tab]]) -> None:
        self._state = state
        self._status = status
        self._parameter_name = parameter_name
        self._tab_classes = {tab_class.key: tab_class for tab_class in tab_classes}
        self.tabs: dict[str, Tab] = {}
        """Those that have been built, by key."""
        self.bar = pn.widgets.RadioButtonGroup.from_param(
            state.param[parameter_name],
            options={tab_class.title: tab_class.key for tab_class in tab_classes},
            margin=0,
            stylesheets=[TAB_STYLE],
            sizing_mode="stretch_width",
        )
        self.body = column()
        run_while_browser_loads(served_document(), self._show_chosen_tab)
        state.param.watch(lambda _: self._show_chosen_tab(), parameter_name)

    def _show_chosen_tab(self) -> None:
        """Build the chosen tab if it is new, and hide the others."""
        chosen_key = getattr(self._state, self._parameter_name)
        if chosen_key not in self.tabs:
            tab = self._tab_classes[chosen_key](self._state, self._status)
            self.tabs[chosen_key] = tab
            tab.open()
            self.body.append(tab.view)
        for key, tab in self.tabs.items():
            tab.view.visible = key == chosen_key
