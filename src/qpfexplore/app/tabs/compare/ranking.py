"""The leaderboard, and what a pooled score hides."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import panel as pn

from qpfexplore import plot
from qpfexplore.api.runs import verify
from qpfexplore.app.bridge.chart_canvas import ChartCanvas
from qpfexplore.app.bridge.controls import column, heading, row, text_pane
from qpfexplore.app.shell.method_choice import method_tick_boxes
from qpfexplore.app.shell.pictures import shown_in_turn
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.status import Status
from qpfexplore.app.shell.view import View
from qpfexplore.app.shell.workspace import Workspace
from qpfexplore.app.tabs.downloads import Table, TableView
from qpfexplore.app.tabs.tab import Tab, show_each
from qpfexplore.cases.layout import CHECK
from qpfexplore.markup import Html, folded_warnings, tag
from qpfexplore.messages import listed
from qpfexplore.methods.base import Method
from qpfexplore.methods.hpc.stratification import HPC_METHODS
from qpfexplore.methods.yours.given import reaches
from qpfexplore.plot.drawing.chart import Chart
from qpfexplore.plot.scores import CHARTED, few_methods
from qpfexplore.verification.cautions import TEXTBOOK
from qpfexplore.verification.report import TAILS, Verification
from qpfexplore.verification.uncertainty.intervals import GUARDED
from qpfexplore.verification.wording import BOARD_TERMS, heavy_rain_cells, heavy_rain_title, leaderboard_cells

LEVELS = (0.5, 0.7, 0.8, 0.9, 0.95, 0.99)
WHICH_LINES = "The sidebar's two methods are bold. Of many methods, only the best and the best of HPC's join them."


class Ranking(Tab):
    key, title = "ranking", "Leaderboard"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        parts = [self._board_section(), self._group_section()]
        if len(self.workspace.leads) > 1:
            verdict = text_pane(css_classes=["all-leads"], margin=(10, 8, 0, 8))
            canvases = _canvases(len(CHARTED))
            body = column(verdict, _side_by_side(canvases))
            parts.append(self.section("The scores by lead", _by_lead, partial(show_each, [verdict, *canvases]), body))
        canvases = _canvases(len(TAILS))
        body = column(_side_by_side(canvases))
        parts.append(self.section("The scores by level", _by_level, partial(show_each, canvases), body))
        self.view = self.framed(method_tick_boxes(state), *parts)

    def _board_section(self) -> pn.layout.ListPanel:
        verdict, warnings = text_pane(css_classes=["conclusion"]), text_pane(css_classes=["warnings"])
        table = TableView("leaderboard", self.workspace.cases.attrs)
        body = column(verdict, row(table.view), warnings, min_height=380)
        return self.section("The leaderboard", _leaderboard, partial(show_each, [verdict, table, warnings]), body)

    def _group_section(self) -> pn.layout.ListPanel:
        heavy_rain = TableView("heavy_rain", self.workspace.cases.attrs)
        tradeoff = ChartCanvas(310, 34, least_width=340)
        groups = [_canvases(len(CHARTED)) for _ in _groups(self.workspace)]
        body = column(
            row(heavy_rain.view, tradeoff.view),
            heading("What a pooled score hides", WHICH_LINES),
            *map(_side_by_side, groups),
        )
        places = [heavy_rain, tradeoff, *(canvas for group in groups for canvas in group)]
        return self.section("Heavy rain, and the scores by amount", _by_group, partial(show_each, places), body)


def _canvases(count: int) -> list[ChartCanvas]:
    """The first of a row has the legend for all."""
    return [ChartCanvas(230, 48, with_series=index == 0, is_narrow=True) for index in range(count)]


def _side_by_side(canvases: list[ChartCanvas]) -> pn.Row:
    return row(*(canvas.view for canvas in canvases))


def _groups(workspace: Workspace) -> tuple[str, ...]:
    return ("category", "season", "cycle") if len(workspace.cycles) > 1 else ("category", "season")


def _compared(view: View) -> list[Method]:
    """The ticked methods that have an interval at this level, and always the sidebar's two."""
    ticked = {name for name, each in view.methods.items() if name not in view.left_out and reaches(each, view.level)}
    if len(ticked) < len(view.methods):  # else the board need not be drawn again when those two change
        ticked |= {view.method, view.against}
    return [method for name, method in view.methods.items() if name in ticked]


def _verified(view: View, methods: list[Method]) -> Verification:
    return view.verified("result", view.calls.name("methods", methods), selection=view.selection)


def _lines(view: View, result: Verification) -> dict[str, list[str]]:
    """Which methods a chart draws, and which of them in bold."""
    bold = list(dict.fromkeys([view.method, view.against]))
    return {"methods": few_methods(result, bold), "highlight": bold}


def _scores_by(view: View, result: Verification, group: str, lines: dict[str, list[str]]) -> list[Chart]:
    return [view.draw(plot.scores_by, result, group, name, **lines, uncertainty=view.uncertainty) for name in CHARTED]


def _cautions(view: View, result: Verification) -> Html:
    warnings = [each for each in view.calls.ask(result.warnings, units=view.units) if not each.startswith(CHECK)]
    if view.uncertainty != GUARDED:
        warnings.append(TEXTBOOK)
    absent = [
        tag("p", f"{method.label} has no {100 * view.level:g}% interval, so it is left out.", kind="note")
        for method in view.methods.values()
        if not reaches(method, view.level)
    ]
    return tag("div", folded_warnings(warnings), *absent)


@shown_in_turn
def _leaderboard(view: View) -> list[Html | Table]:
    result = _verified(view, view.ready(_compared(view)))
    board = view.calls.ask(result.leaderboard, uncertainty=view.uncertainty)
    about = (
        f"The same {board['n'].iloc[0]:,} unseen cases for all. The interval score is the width plus a penalty for "
        f"each miss: lower is better. {BOARD_TERMS} In brackets, 95% confidence intervals; judge a difference in A "
        "against B, not by their overlap."
    )
    table = Table(f"Leaderboard at {view.lead:g} h", leaderboard_cells(board, result.labels, view.units), board, about)
    if view.to_come:
        to_come = listed([method.label for method in view.to_come])
        waiting = tag("p", f"Still to come: {to_come}. The verdict waits until all are in.", kind="note")
        return [waiting, replace(table, title=f"{table.title}, so far"), Html()]
    return [tag("p", view.calls.ask(result.conclusion), kind="note"), table, _cautions(view, result)]


def _by_group(view: View) -> list[Table | Chart]:
    result = _verified(view, _compared(view))
    board = view.calls.ask(result.leaderboard, uncertainty=view.uncertainty)
    count = board["heavy_n"].iloc[0]
    about = f"The {count:,} cases where much rain was forecast. A miss below is rain that did not come."
    cells = heavy_rain_cells(board, result.labels)
    heavy_rain = Table(heavy_rain_title(view.units), cells, board.filter(like="heavy_"), about)
    tradeoff = view.draw(plot.tradeoff, result, uncertainty=view.uncertainty)
    lines = _lines(view, result)
    charts = [chart for group in _groups(view.workspace) for chart in _scores_by(view, result, group, lines)]
    return [heavy_rain, tradeoff, *charts]


def _by_lead(view: View) -> list[Html | Chart]:
    methods = _compared(view)
    lines = _lines(view, _verified(view, methods))  # so the leaderboard also gets the cores first
    scored = {"level": view.level, "selection": view.selection, "maps": False, "distribution_scores": False}
    result = view.calls.make("every_lead", verify, view.all_leads, methods=methods, **scored, unpack=view.settings)
    verdict = tag("p", tag("b", "Over all leads: "), view.calls.ask(result.conclusion), kind="note")
    return [verdict, *_scores_by(view, result, "lead", lines)]


def _by_level(view: View) -> list[Chart]:
    compared = _compared(view)
    lines = _lines(view, _verified(view, compared))
    methods = [each for each in compared if all(reaches(each, level) for level in LEVELS)] or list(HPC_METHODS)
    if methods == compared:
        methods = compared  # the list that has a name in the Python
    by_level = [
        view.verified(f"at_{100 * level:g}", methods, level=level, selection=view.selection) for level in LEVELS
    ]
    view.calls.name("by_level", by_level)
    lines["methods"] = [name for name in lines["methods"] if name in by_level[0].labels] or list(by_level[0].labels)
    return [view.calls.draw(plot.level_curves, by_level, name, **lines) for name in TAILS]
