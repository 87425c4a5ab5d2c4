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
from qpfexplore.plots.comparison import CHARTED, grouped_chart, level_chart, tradeoff_chart
from qpfexplore.plots.markup import Html, caption, tag
from qpfexplore.verification.cautions import CHECK
from qpfexplore.verification.report import TAILS, Verification, all_warnings
from qpfexplore.verification.wording import BOARD_TERMS, heavy_rain_cells, heavy_rain_title, leaderboard_cells

LEVELS = (0.5, 0.7, 0.8, 0.9, 0.95, 0.99)
Picture = tuple[list[Html], list[Table], list[Chart]]


class Ranking(Question):
    key, title = "ranking", "Leaderboard"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        self._verdict, self._legend = text_pane(css_classes=["conclusion"]), text_pane(margin=(6, 8, 0, 8))
        self._warnings, synthetic = text_pane(css_classes=["warnings"]), self.workspace.synthetic
        self._tables = [TableView("leaderboard", synthetic), TableView("heavy_rain", synthetic)]
        trade = ChartCanvas(260, 34)
        categories, seasons, leads = ([ChartCanvas(220, 34) for _ in CHARTED] for _ in range(3))
        levels = [ChartCanvas(220, 34) for _ in TAILS]
        self._charts = [trade, *categories, *seasons]
        depends = [*COMPARED, "method", "against", "left_out"]
        top = column(
            self._verdict,
            row(self._tables[0].view),
            self._warnings,
            row(self._tables[1].view, trade.view),
            self._legend,
            _side_by_side(categories),
            _side_by_side(seasons),
        )
        self.section(depends, _overview, self._show_overview, top)
        below = column(_side_by_side(leads, visible=len(self.workspace.leads) > 1), _side_by_side(levels))
        self.section(depends, _by_lead_and_level, partial(show_each, [*leads, *levels]), below)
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

    def _show_overview(self, picture: Picture) -> None:
        (self._verdict.object, self._warnings.object, self._legend.object), tables, charts = picture
        show_each([*self._tables, *self._charts], [*tables, *charts])


def _side_by_side(canvases: list[ChartCanvas], **options: bool) -> pn.Row:
    return row(*(canvas.view for canvas in canvases), **options)


def _small(choices: Choices, chart: Chart) -> Chart:
    """These charts share one legend."""
    return choices.labelled(replace(chart, series=[]))


def _by(choices: Choices, result: Verification, group: str) -> list[Chart]:
    scores, featured = result.scores(group, uncertainty=choices.uncertainty), (choices.method, choices.against)
    return [
        _small(choices, grouped_chart(scores, group, name, result.labels, featured, choices.units)) for name in CHARTED
    ]


def _tables(choices: Choices, result: Verification) -> list[Table]:
    board, units = result.leaderboard(uncertainty=choices.uncertainty), choices.units
    about = (
        f"The same {board['n'].iloc[0]:,} unseen cases for all. The interval score is the width plus a penalty for "
        f"each miss: lower is better. {BOARD_TERMS} In brackets, 95% confidence intervals; judge a difference in A "
        "against B, not by their overlap."
    )
    heavy = (
        f"The {board['heavy_n'].iloc[0]:,} cases where much rain was forecast. A miss below is rain that did not come."
    )
    return [
        Table(f"Leaderboard at {choices.lead:g} h", leaderboard_cells(board, result.labels, units), board, about),
        Table(heavy_rain_title(units), heavy_rain_cells(board, result.labels), board.filter(like="heavy_"), heavy),
    ]


def _overview(choices: Choices, progress: Progress) -> Picture:
    result = choices.workspace.comparison(choices.setup, choices.compared, choices.selection, progress)
    warnings = (
        tag("p", each, kind="warning")
        for each in all_warnings(result, choices.uncertainty, choices.units)
        if not each.startswith(CHECK)
    )
    trade = tradeoff_chart(result.scores(uncertainty=choices.uncertainty), result.labels, choices.units)
    legend = caption(replace(trade, layers=[]), "These colours serve all the charts below.")
    words = [tag("p", result.conclusion(), kind="note"), tag("div", *warnings), legend]
    charts = [choices.labelled(trade), *_by(choices, result, "category"), *_by(choices, result, "season")]
    return words, _tables(choices, result), charts


def _by_lead_and_level(choices: Choices, progress: Progress) -> list[Chart]:
    workspace, setup, compared = choices.workspace, choices.setup, (choices.compared, choices.selection)
    workspace.comparison(setup, *compared, progress)  # the leaderboard gets the cores first
    result, tables = workspace.comparison(setup, *compared, progress, all_leads=True), {}
    for done, level in enumerate(LEVELS):
        progress(done, len(LEVELS))
        tables[level] = workspace.comparison(replace(setup, level=level), *compared, None).table()
    by_level, featured = pd.concat(tables), (choices.method, choices.against)
    levels = [level_chart(by_level[name].unstack(), name, result.labels, featured) for name in TAILS]
    return [*_by(choices, result, "lead"), *(_small(choices, chart) for chart in levels)]
