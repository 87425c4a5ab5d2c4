"""What the tabs have in common."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import panel as pn

from qpfexplore.app.bridge.controls import column
from qpfexplore.app.bridge.map_canvas import MapCanvas, Zoom
from qpfexplore.app.bridge.page import in_one_message, on_page, served_document, while_the_browser_loads
from qpfexplore.app.shell.calls import as_python
from qpfexplore.app.shell.method_choice import MethodButtons
from qpfexplore.app.shell.pictures import Draw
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
    """Put each picture in its canvas, table or text pane. None leaves a place as it is."""
    for place, picture in zip(places, pictures, strict=True):
        if isinstance(picture, str):
            place.object = picture
        elif picture is not None:
            place.show(picture)


class Tab:
    """Built when first opened. A subclass sets ``view`` and declares the sections that fill it."""

    key: str
    title: str
    view: pn.viewable.Viewable
    python: PythonPane
    methods_offered: type | None = None
    """The kind of method that gets a button here; ``object`` for every method."""

    def __init__(self, state: State, status: Status) -> None:
        self.state, self.status, self.workspace = state, status, state.workspace
        self.sections: list[Section] = []

    def section(
        self, subject: str, draw: Draw, show: Callable[[Any], None], body: pn.layout.ListPanel
    ) -> pn.layout.ListPanel:
        """``subject`` is what the page calls it while it is not ready. Returns the ``body``."""
        section = Section(
            self.state, self.status, subject, draw, show, body, is_in_view=self._is_in_view, on_calls=self._write_python
        )
        self.sections.append(section)
        return body

    def _is_in_view(self) -> bool:
        return self.state.view == self.key

    def framed(self, *parts: pn.viewable.Viewable) -> pn.Column:
        """The tab's parts, with its method buttons above them, and beneath them the calls that made them."""
        self.python = PythonPane()
        buttons = [MethodButtons(self.state, self.methods_offered).view] if self.methods_offered else []
        return column(*buttons, *parts, self.python.view)

    def open(self) -> None:
        """Show at once what is ready. The rest holds its place, and starts when the page has been drawn."""
        waiting = [section for section in self.sections if not section.show_if_kept()]
        for section in waiting:
            if section is self.sections[0]:
                section.refresh(wait_seconds=FIRST_PICTURE_SECONDS)
            else:
                section.hold_place()
                on_page(served_document(), section.refresh)
        self.state.param.watch(lambda *_: self._refresh(), self.state.choice_names)

    def _refresh(self) -> None:
        for section in self.sections:
            section.refresh()

    def _write_python(self) -> None:
        self.python.show(as_python(call for section in self.sections for call in section.calls))

    def open_day(self, start: np.datetime64) -> None:
        self.state.param.update(row=int(np.searchsorted(self.workspace.starts, start)), as_is=1, tab="forecast")

    def _choose_point(self, point: int) -> None:
        with in_one_message(served_document(), adds_figures=False):
            self.state.point = point

    def point_map(self, height: int, zoom: Zoom | None = None, **options: Any) -> MapCanvas:
        """A map that shows the chosen point and picks one on a click."""
        canvas = MapCanvas(height, on_point=self._choose_point, zoom=zoom, **options)
        canvas.choose(self.state.point)
        self.state.param.watch(lambda event: canvas.choose(event.new), "point")
        return canvas


class Switcher:
    """A bar of buttons, and the tab that they choose. Tabs stay in the page once built, and so keep their zoom."""

    def __init__(self, state: State, status: Status, name: str, kinds: Sequence[type[Tab]]) -> None:
        self._state, self._status, self._name = state, status, name
        self._kinds, self.tabs = {kind.key: kind for kind in kinds}, dict[str, Tab]()
        options = {kind.title: kind.key for kind in kinds}
        self.bar = pn.widgets.RadioButtonGroup.from_param(
            state.param[name], options=options, margin=0, stylesheets=[TAB_STYLE], sizing_mode="stretch_width"
        )
        self.body = column()
        while_the_browser_loads(served_document(), self._show)
        state.param.watch(lambda _: self._show(), name)

    def _show(self) -> None:
        key = getattr(self._state, self._name)
        if key not in self.tabs:
            tab = self._kinds[key](self._state, self._status)
            self.tabs[key] = tab
            tab.open()
            self.body.append(tab.view)
        for name, tab in self.tabs.items():
            tab.view.visible = name == key
