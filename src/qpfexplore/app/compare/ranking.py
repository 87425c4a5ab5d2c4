"""The leaderboard, and what a pooled score hides."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import pandas as pd
import panel as pn

from qpfexplore.app.canvas import ChartCanvas
from qpfexplore.app.compare.question import COMPARED, Question
from qpfexplore.app.controls import column, row, styled, text_pane
from qpfexplore.app.downloads import Table, TableView
from qpfexplore.app.section import Status
from qpfexplore.app.state import Choices, State
from qpfexplore.app.tab import show_each
from qpfexplore.messages import Progress
from qpfexplore.plots.chart import Chart
from qpfexplore.plots.comparison import grouped_chart, level_chart, tradeoff_chart
from qpfexplore.plots.markup import Html, tag
from qpfexplore.verification.report import Verification, heavy_rain_warning
from qpfexplore.verification.wording import leaderboard_cells

LEVELS = (0.5, 0.7, 0.8, 0.9, 0.95, 0.99)


class Ranking(Question):
    key, title = "ranking", "Leaderboard"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        self._verdict = text_pane(css_classes=["conclusion"])
        self._board = TableView("leaderboard", self.workspace.synthetic, flex=2)
        rates, widths, trade, seasons, season_widths, leads, lead_widths, levels = (ChartCanvas(240) for _ in range(8))
        depends = [*COMPARED, "method", "against", "left_out"]
        self._charts = [rates, widths, trade, seasons, season_widths]
        top = column(self._verdict, row(self._board.view, rates.view), row(*(each.view for each in self._charts[1:])))
        self.section(depends, _overview, self._show_overview, top)
        leads.view.visible = lead_widths.view.visible = len(self.workspace.leads) > 1
        below = row(leads.view, lead_widths.view, levels.view)
        self.section(depends, _by_lead_and_level, partial(show_each, [leads, lead_widths, levels]), below)
        self.view = column(self._method_boxes(), top, below)

    def _method_boxes(self) -> pn.widgets.CheckBoxGroup:
        state, boxes = self.state, pn.widgets.CheckBoxGroup(inline=True, **styled())

        def follow(*_: object) -> None:
            options = {method.label: name for name, method in state.methods.items()}
            boxes.param.update(options=options, value=[name for name in state.methods if name not in state.left_out])

        follow()
        state.param.watch(follow, "custom")
        boxes.param.watch(
            lambda e: setattr(state, "left_out", [name for name in state.methods if name not in e.new]), "value"
        )
        return boxes

    def _show_overview(self, picture: tuple[Html, Table, list[Chart]]) -> None:
        self._verdict.object, board, charts = picture
        self._board.show(board)
        show_each(self._charts, charts)


def _by(choices: Choices, result: Verification, group: str) -> list[Chart]:
    scores, featured = result.scores(group, uncertainty=choices.uncertainty), (choices.method, choices.against)
    return [
        choices.labelled(grouped_chart(scores, group, name, result.labels, featured, choices.units))
        for name in ("hit_rate", "mean_width")
    ]


def _overview(choices: Choices, progress: Progress) -> tuple[Html, Table, list[Chart]]:
    result = choices.workspace.comparison(choices.setup, choices.compared, choices.selection, progress)
    board, warning = result.leaderboard(uncertainty=choices.uncertainty), heavy_rain_warning(result, choices.units)
    verdict = tag(
        "div", tag("p", result.conclusion(), kind="note"), tag("p", warning, kind="warning") if warning else ""
    )
    caption = (
        f"The same {board['n'].iloc[0]:,} unseen cases for all, {board['heavy_n'].iloc[0]:,} with a heavy QPF. "
        "The interval score is the width plus a penalty for each miss: lower is better. In brackets, 95% confidence "
        "intervals; judge a difference in A against B, not by their overlap."
    )
    table = Table(
        f"Leaderboard at {choices.lead:g} h", leaderboard_cells(board, result.labels, choices.units), board, caption
    )
    trade = choices.labelled(
        tradeoff_chart(result.scores(uncertainty=choices.uncertainty), result.labels, choices.units)
    )
    return verdict, table, [*_by(choices, result, "category"), trade, *_by(choices, result, "season")]


def _by_lead_and_level(choices: Choices, progress: Progress) -> list[Chart]:
    workspace, setup, compared = choices.workspace, choices.setup, (choices.compared, choices.selection)
    workspace.comparison(setup, *compared, progress)  # the leaderboard gets the cores first
    result, rates = workspace.comparison(setup, *compared, progress, all_leads=True), {}
    for done, level in enumerate(LEVELS):
        progress(done, len(LEVELS))
        rates[level] = workspace.comparison(replace(setup, level=level), *compared, None).table()["hit_rate"]
    levels = level_chart(pd.DataFrame(rates).T, result.labels, (choices.method, choices.against))
    return [*_by(choices, result, "lead"), choices.labelled(levels)]
