"""What the tabs have in common."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import panel as pn

from qpfexplore.app.canvas import MapCanvas
from qpfexplore.app.section import Section, Status
from qpfexplore.app.state import Choices, State
from qpfexplore.messages import Progress


class Tab:
    """Built when first opened. A subclass sets ``view`` and declares the sections that fill it."""

    key: str
    title: str
    view: pn.viewable.Viewable

    def __init__(self, state: State, status: Status) -> None:
        self.state, self.status, self.workspace = state, status, state.workspace
        self.sections: list[Section] = []

    def section(
        self,
        depends: Sequence[str],
        compute: Callable[[Choices, Progress], Any],
        show: Callable[[Any], None],
        body: pn.viewable.Viewable,
    ) -> pn.viewable.Viewable:
        self.sections.append(Section(self.state, self.status, self.key, depends, compute, show, body))
        return body

    def point_map(self, height: int, caption_height: int = 18) -> MapCanvas:
        """A map that shows the chosen point and picks one on a click."""
        canvas = MapCanvas(height, lambda point: setattr(self.state, "point", point), caption_height)
        canvas.choose(self.state.point)
        self.state.param.watch(lambda event: canvas.choose(event.new), "point")
        return canvas
