"""Strata: what does each way of stratifying buy, and can I design a better one?"""

from __future__ import annotations

from functools import partial

from qpfexplore.app.bridge.chart_canvas import Cases, ChartCanvas
from qpfexplore.app.bridge.controls import column, heading, row, text_pane
from qpfexplore.app.bridge.map_canvas import Zoom
from qpfexplore.app.shell.section import Status
from qpfexplore.app.shell.state import SETUP, State
from qpfexplore.app.tabs.downloads import TableView
from qpfexplore.app.tabs.strata import side_by_side
from qpfexplore.app.tabs.strata.designer import Designer
from qpfexplore.app.tabs.tab import Tab, show_each
from qpfexplore.methods.hpc.stratification import HPC_METHODS


class Strata(Tab):
    key, title = "strata", "Strata"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        maps = [self._maps()] if self.workspace.frame else []
        self.view = column(
            *maps,
            heading("Why Method 4 is narrow, and where it pays"),
            self._pooled(),
            self._at_the_point(),
            heading("Design your own", "Drag an edge, click to add one, or click its ✕ to remove it."),
            Designer(self).view,
            self.recipe(),
        )

    def _maps(self) -> object:
        zoom, caption = Zoom(), text_pane(margin=(0, 8))
        maps = [self.point_map(165, zoom, terse=True, least_width=200) for _ in HPC_METHODS]
        six = column(
            row(*(each.view for each in maps[:3])),
            row(*(each.view for each in maps[3:])),
            caption,
            flex=7,
            least_width=620,
        )
        self.section([*SETUP, "strata_map"], side_by_side.score_maps, partial(show_each, [*maps, caption]), six)
        best = self.point_map(250, flex=3, least_width=330)
        return row(six, self.section(SETUP, side_by_side.best_map, best.show, best.view), margin=(6, 0, 0, 0))

    def _pooled(self) -> object:
        lesson = text_pane(css_classes=["lesson"])
        charts = [ChartCanvas(215, 48, least_width=300) for _ in range(2)]
        body = column(lesson, row(*(each.view for each in charts)))
        return self.section(SETUP, side_by_side.pooled, partial(show_each, [lesson, *charts]), body)

    def _at_the_point(self) -> object:
        cases = Cases(self.open_day)
        place = text_pane(margin=(12, 8, 0, 8))
        caption = text_pane(margin=(0, 8, 10, 8))
        scatters = [ChartCanvas(200, 16, cases=cases, terse=True, least_width=175) for _ in HPC_METHODS]
        bounds = ChartCanvas(300, flex=2, cases=cases, least_width=340)
        table = TableView("strata", self.workspace.cases.attrs, flex=3)
        body = column(place, row(*(each.view for each in scatters)), caption, row(bounds.view, table.view))
        show = partial(show_each, [place, *scatters, caption, bounds, table])
        return self.section([*SETUP, "method", "point", "amount", "row"], side_by_side.at_the_point, show, body)
