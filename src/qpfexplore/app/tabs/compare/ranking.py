"""The leaderboard, and what a pooled score hides."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import panel as pn

from qpfexplore import plot
from qpfexplore.app.bridge.chart_canvas import ChartCanvas
from qpfexplore.app.bridge.controls import WIDGET_STYLE, column, heading, row, styled, text_pane
from qpfexplore.app.shell.section import Status
from qpfexplore.app.shell.state import LEVELS, Choices, State
from qpfexplore.app.tabs.compare.question import COMPARED, Question
from qpfexplore.app.tabs.downloads import Table, TableView
from qpfexplore.app.tabs.tab import show_each
from qpfexplore.cases.layout import CHECK
from qpfexplore.markup import Html, folded_warnings, tag
from qpfexplore.messages import Progress
from qpfexplore.methods.yours.given import reaches
from qpfexplore.plot.drawing.chart import Chart
from qpfexplore.plot.drawing.key import key
from qpfexplore.plot.drawing.series import legend
from qpfexplore.plot.scores import CHARTED
from qpfexplore.verification.report import TAILS, Verification, all_warnings
from qpfexplore.verification.wording import BOARD_TERMS, heavy_rain_cells, heavy_rain_title, leaderboard_cells

Picture = tuple[list[Html], list[Table], list[Chart]]


class Ranking(Question):
    key, title = "ranking", "Leaderboard"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        self._verdict, self._legend = text_pane(css_classes=["conclusion"]), text_pane(margin=(6, 8, 0, 8))
        self._warnings, attrs = text_pane(css_classes=["warnings"]), self.workspace.cases.attrs
        self._tables = [TableView("leaderboard", attrs), TableView("heavy_rain", attrs)]
        trade = ChartCanvas(260, 34)
        leads, *groups = (
            [ChartCanvas(220, 34, with_series=False) for _ in CHARTED] for _ in ("lead", *state.choices().groups)
        )
        levels = [ChartCanvas(220, 34, with_series=False) for _ in TAILS]
        self._charts = [trade, *(canvas for group in groups for canvas in group)]
        depends = [*COMPARED, "method", "against", "left_out"]
        top = column(
            self._verdict,
            row(self._tables[0].view),
            self._warnings,
            row(self._tables[1].view, trade.view),
            heading("What a pooled score hides", "The two chosen methods are bold."),
            self._legend,
            *map(_side_by_side, groups),
        )
        self.section(depends, _overview, self._show_overview, top)
        over_all_leads = text_pane(css_classes=["all-leads"], margin=(10, 8, 0, 8))
        by_lead = column(over_all_leads, _side_by_side(leads), visible=len(self.workspace.leads) > 1)
        below = column(by_lead, _side_by_side(levels))
        self.section(depends, _by_lead_and_level, partial(show_each, [over_all_leads, *leads, *levels]), below)
        self.view = column(self._method_boxes(), top, below)

    def _method_boxes(self) -> pn.widgets.CheckBoxGroup:
        state = self.state
        boxes = pn.widgets.CheckBoxGroup(
            inline=True, **styled(stylesheets=[WIDGET_STYLE, ".bk-input-group { flex-wrap: wrap; }"])
        )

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


def _side_by_side(canvases: list[ChartCanvas]) -> pn.Row:
    return row(*(canvas.view for canvas in canvases))


def _by(choices: Choices, result: Verification, group: str) -> list[Chart]:
    bold = (choices.method, choices.against)
    settings: dict = {"highlight": bold, "uncertainty": choices.uncertainty, "units": choices.units}
    return [plot.scores_by.definition(result, group, name, **settings) for name in CHARTED]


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


def _absent(choices: Choices) -> list[Html]:
    labels = [each.label for each in choices.methods.values() if not reaches(each, choices.level)]
    return [
        tag("p", f"{label} has no {100 * choices.level:g}% interval, so it is left out.", kind="note")
        for label in labels
    ]


def _overview(choices: Choices, progress: Progress) -> Picture:
    result = choices.workspace.comparison(choices.setup, choices.compared, choices.selection, progress)
    warnings = [each for each in all_warnings(result, choices.uncertainty, choices.units) if not each.startswith(CHECK)]
    trade = plot.tradeoff.definition(result, uncertainty=choices.uncertainty, units=choices.units)
    colours = tag("div", key(replace(trade, layers=[], series=legend(result.labels))), kind="caption")
    cautions = tag("div", folded_warnings(warnings), *_absent(choices))
    words = [tag("p", result.conclusion(), kind="note"), cautions, colours]
    charts = [trade, *(chart for group in choices.groups for chart in _by(choices, result, group))]
    return words, _tables(choices, result), charts


def _by_lead_and_level(choices: Choices, progress: Progress) -> list[Html | Chart]:
    workspace, setup, compared = choices.workspace, choices.setup, (choices.compared, choices.selection)
    workspace.comparison(setup, *compared, progress)  # the leaderboard gets the cores first
    result, by_level = workspace.comparison(setup, *compared, progress, all_leads=True), []
    for done, level in enumerate(LEVELS):
        progress(done, len(LEVELS))
        by_level.append(
            workspace.comparison(replace(setup, level=level), choices.at_every_level, choices.selection, None)
        )
    bold = (choices.method, choices.against)
    levels = [plot.level_curves.definition(by_level, name, highlight=bold) for name in TAILS]
    verdict = Html()
    if len(workspace.leads) > 1:
        verdict = tag("p", tag("b", "Over all leads: "), result.conclusion(), kind="note")
    return [verdict, *_by(choices, result, "lead"), *levels]
