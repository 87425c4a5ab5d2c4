"""What the tabs have in common."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import panel as pn

from qpfexplore.app.bridge.controls import column, text_pane
from qpfexplore.app.bridge.map_canvas import MapCanvas, Zoom
from qpfexplore.app.bridge.page import on_page, served_document
from qpfexplore.app.shell.section import Section, Status
from qpfexplore.app.shell.state import Choices, State
from qpfexplore.app.tabs.recipes import recipe
from qpfexplore.messages import Progress

TAB_STYLE = """
.bk-btn { border: none !important; background: none !important; box-shadow: none !important; border-radius: 0; }
.bk-btn { font-size: 14px !important; padding: 7px 16px !important; color: #4d5966 !important; }
.bk-btn.bk-active { box-shadow: inset 0 -3px #0072b2 !important; color: #1d2733 !important; }
.bk-btn:focus-visible { outline: 2px solid #0072b2 !important; outline-offset: -2px; }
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

    def __init__(self, state: State, status: Status) -> None:
        self.state, self.status, self.workspace = state, status, state.workspace
        self.sections: list[Section] = []

    def shown_when(self) -> dict[str, str]:
        return {"tab": self.key}

    def section(
        self,
        depends: Sequence[str],
        compute: Callable[[Choices, Progress], Any],
        show: Callable[[Any], None],
        body: pn.viewable.Viewable,
    ) -> pn.viewable.Viewable:
        self.sections.append(Section(self.state, self.status, self.shown_when(), depends, compute, show, body))
        return body

    def recipe(self) -> pn.viewable.Viewable:
        """The Python that reproduces the tab, for its end."""
        pane = text_pane(css_classes=["recipe"], margin=(22, 8))
        depends = [name for name in self.state.param if name != "name"]
        return self.section(depends, lambda choices, _: recipe(choices), partial(setattr, pane, "object"), pane)

    def open_day(self, start: np.datetime64) -> None:
        self.state.param.update(row=int(np.searchsorted(self.workspace.starts, start)), as_is=1, tab="forecast")

    def point_map(self, height: int, zoom: Zoom | None = None, **options: Any) -> MapCanvas:
        """A map that shows the chosen point and picks one on a click."""
        canvas = MapCanvas(height, on_point=lambda point: setattr(self.state, "point", point), zoom=zoom, **options)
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
            state.param[name], options=options, margin=0, stylesheets=[TAB_STYLE]
        )
        self.body = column()
        self._show()
        state.param.watch(lambda _: self._show(), name)

    def _show(self) -> None:
        key = getattr(self._state, self._name)
        if key not in self.tabs:
            tab = self._kinds[key](self._state, self._status)
            for section in tab.sections[:1]:
                section.refresh(wait_seconds=0.15)
            # The page opens on its first picture; the rest follows once that is drawn.
            for section in tab.sections[1:]:
                on_page(served_document(), section.refresh)
            self.tabs[key] = tab
            self.body.append(tab.view)
        for name, tab in self.tabs.items():
            tab.view.visible = name == key
