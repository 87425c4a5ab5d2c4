"""The leaderboard, and what its pooled scores hide: the scores by amount, season, cycle, lead and level."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import panel as pn

from qpfexplore import plot
from qpfexplore.api.runs import verify
from qpfexplore.app.bridge.chart_canvas import ChartCanvas
from qpfexplore.app.bridge.controls import column, row, section_heading, text_pane
from qpfexplore.app.shell.method_choice import method_tick_boxes
from qpfexplore.app.shell.pictures import shown_in_stages
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.status import Status
from qpfexplore.app.shell.view import View
from qpfexplore.app.shell.workspace import Workspace
from qpfexplore.app.tabs.downloads import Table, TableView
from qpfexplore.app.tabs.tab import Tab, show_each
from qpfexplore.cases.layout import SHOWN_WARNING_PREFIX
from qpfexplore.markup import Html, folded_warnings, tag
from qpfexplore.messages import join_with_and
from qpfexplore.methods.base import Method
from qpfexplore.methods.hpc.stratification import HPC_METHODS
from qpfexplore.methods.user.given import offers_level
from qpfexplore.plot.drawing.chart import Chart
from qpfexplore.plot.scores import CHARTED_SCORES, methods_to_draw
from qpfexplore.verification.cautions import TEXTBOOK_CAUTION
from qpfexplore.verification.result import HIT_AND_MISS_SCORES, Verification
from qpfexplore.verification.table_cells import (
    LEADERBOARD_GLOSSARY,
    heavy_rain_cells,
    heavy_rain_title,
    leaderboard_cells,
)
from qpfexplore.verification.uncertainty.intervals import GUARDED

CHARTED_LEVELS = (0.5, 0.7, 0.8, 0.9, 0.95, 0.99)
WHICH_LINES = "The sidebar's two methods are bold. Of many methods, only the best and the best of HPC's join them."


class RankingTab(Tab):
    """The ticked methods, ranked by interval score, above charts that split their scores up."""

    key = "ranking"
    title = "Leaderboard"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        parts = [self._leaderboard_section(), self._groups_section()]
        if len(self.workspace.leads) > 1:
            parts.append(self._leads_section())
        parts.append(self._levels_section())
        self.view = self.lay_out(method_tick_boxes(state), *parts)

    def _leaderboard_section(self) -> pn.layout.ListPanel:
        """Lay out the verdict, the table and the warnings."""
        verdict = text_pane(css_classes=["conclusion"])
        table = TableView("leaderboard", self.workspace.cases.attrs)
        warnings = text_pane(css_classes=["warnings"])
        body = column(verdict, row(table.view), warnings, min_height=380)
        return self.section("The leaderboard", _draw_leaderboard, partial(show_each, [verdict, table, warnings]), body)

    def _groups_section(self) -> pn.layout.ListPanel:
        """Lay out the heavy-rain table and the trade-off, above a row of charts for each way of grouping the cases."""
        heavy_rain = TableView("heavy_rain", self.workspace.cases.attrs)
        tradeoff = ChartCanvas(310, caption_height=34, least_width=340)
        body = column(row(heavy_rain.view, tradeoff.view), section_heading("What a pooled score hides", WHICH_LINES))
        places: list[TableView | ChartCanvas] = [heavy_rain, tradeoff]
        for _ in _groupings(self.workspace):
            canvases = _canvases_sharing_a_legend(len(CHARTED_SCORES))
            body.append(_side_by_side(canvases))
            places += canvases
        return self.section("Heavy rain, and the scores by amount", _draw_by_group, partial(show_each, places), body)

    def _leads_section(self) -> pn.layout.ListPanel:
        verdict = text_pane(css_classes=["all-leads"], margin=(10, 8, 0, 8))
        canvases = _canvases_sharing_a_legend(len(CHARTED_SCORES))
        body = column(verdict, _side_by_side(canvases))
        return self.section("The scores by lead", _draw_by_lead, partial(show_each, [verdict, *canvases]), body)

    def _levels_section(self) -> pn.layout.ListPanel:
        canvases = _canvases_sharing_a_legend(len(HIT_AND_MISS_SCORES))
        body = column(_side_by_side(canvases))
        return self.section("The scores by level", _draw_by_level, partial(show_each, canvases), body)


def _canvases_sharing_a_legend(count: int) -> list[ChartCanvas]:
    """Make the canvases for a row of charts, of which only the first names the methods."""
    return [ChartCanvas(230, with_series=index == 0, is_narrow=True) for index in range(count)]


def _side_by_side(canvases: list[ChartCanvas]) -> pn.Row:
    return row(*(canvas.view for canvas in canvases))


def _groupings(workspace: Workspace) -> tuple[str, ...]:
    """Return the ways of grouping the cases that get a row of charts."""
    if len(workspace.cycles) > 1:
        return ("category", "season", "cycle")
    return ("category", "season")


def _compared_methods(view: View) -> list[Method]:
    """Return the ticked methods that have an interval at this level, and always the sidebar's two."""
    compared_ids = {
        method_id
        for method_id, method in view.methods.items()
        if method_id not in view.left_out and offers_level(method, view.level)
    }
    # If every method is in, the sidebar's two are not read, so that a change of them does not redraw the board.
    if len(compared_ids) < len(view.methods):
        compared_ids |= {view.method, view.against}
    return [method for method_id, method in view.methods.items() if method_id in compared_ids]


def _verify_selection(view: View, methods: list[Method]) -> Verification:
    """Verify methods on the cases that the sidebar's filters leave."""
    return view.verify("result", view.calls.assign_value("methods", methods), **view.cases_scored)


def _line_keywords(view: View, result: Verification) -> dict[str, list[str]]:
    """Return the keywords that tell a chart which methods to draw, and which of them in bold."""
    bold_ids = list(dict.fromkeys([view.method, view.against]))
    return {"methods": methods_to_draw(result, bold_ids), "highlight": bold_ids}


def _charts_by(view: View, result: Verification, grouping: str, line_keywords: dict[str, list[str]]) -> list[Chart]:
    """Draw a row of charts, one for each score, with the cases split by a grouping such as "season"."""
    return [
        view.draw(plot.scores_by, result, grouping, score, **line_keywords, uncertainty=view.uncertainty)
        for score in CHARTED_SCORES
    ]


@shown_in_stages
def _draw_leaderboard(view: View) -> tuple[Html, Table, Html]:
    """Return the verdict, the table and the warnings. While methods are still to come, there is only the table."""
    result = _verify_selection(view, view.ready_methods(_compared_methods(view)))
    board = view.calls.print_call(result.leaderboard, uncertainty=view.uncertainty)
    caption = (
        f"The same {board['n'].iloc[0]:,} unseen cases for all. The interval score is the width plus a penalty for "
        f"each miss: lower is better. {LEADERBOARD_GLOSSARY} In brackets, 95% confidence intervals; "
        "judge a difference in A against B, not by their overlap."
    )
    cells = leaderboard_cells(board, result.labels, view.units)
    table = Table(f"Leaderboard at {view.lead:g} h", cells, board, caption)
    if view.methods_to_come:
        labels = join_with_and([method.label for method in view.methods_to_come])
        note = tag("p", f"Still to come: {labels}. The verdict waits until all are in.", kind="note")
        return note, replace(table, title=f"{table.title}, so far"), Html()
    verdict = tag("p", view.calls.print_call(result.conclusion), kind="note")
    return verdict, table, _write_warnings(view, result)


def _write_warnings(view: View, result: Verification) -> Html:
    """Write the leaderboard's warnings, and name the methods that had to be left out."""
    all_warnings = view.calls.print_call(result.warnings, units=view.units)
    # Doubts about the data are at the top of the page already.
    warnings = [warning for warning in all_warnings if not warning.startswith(SHOWN_WARNING_PREFIX)]
    if view.uncertainty != GUARDED:
        warnings.append(TEXTBOOK_CAUTION)
    left_out_notes = [
        tag("p", f"{method.label} has no {100 * view.level:g}% interval, so it is left out.", kind="note")
        for method in view.methods.values()
        if not offers_level(method, view.level)
    ]
    return tag("div", folded_warnings(warnings), *left_out_notes)


def _draw_by_group(view: View) -> list[Table | Chart]:
    """Return the heavy-rain table, the trade-off, and then the charts for each way of grouping the cases."""
    result = _verify_selection(view, _compared_methods(view))
    board = view.calls.print_call(result.leaderboard, uncertainty=view.uncertainty)
    heavy_count = board["heavy_n"].iloc[0]
    caption = f"The {heavy_count:,} cases where much rain was forecast. A miss below is rain that did not come."
    cells = heavy_rain_cells(board, result.labels)
    heavy_rain = Table(heavy_rain_title(view.units), cells, board.filter(like="heavy_"), caption)
    tradeoff = view.draw(plot.tradeoff, result, uncertainty=view.uncertainty)
    line_keywords = _line_keywords(view, result)
    charts = []
    for grouping in _groupings(view.workspace):
        charts += _charts_by(view, result, grouping, line_keywords)
    return [heavy_rain, tradeoff, *charts]


def _draw_by_lead(view: View) -> list[Html | Chart]:
    """Verify the methods at every lead. Return the verdict over all leads, and then the charts."""
    methods = _compared_methods(view)
    # Waiting for the chosen lead's result also lets the leaderboard have the cores first.
    line_keywords = _line_keywords(view, _verify_selection(view, methods))
    keywords = {"level": view.level, **view.cases_scored, "maps": False, "distribution_scores": False}
    result = view.calls.assign("every_lead", verify, view.all_leads, methods=methods, **keywords, unpack=view.settings)
    verdict = tag("p", tag("b", "Over all leads: "), view.calls.print_call(result.conclusion), kind="note")
    return [verdict, *_charts_by(view, result, "lead", line_keywords)]


def _draw_by_level(view: View) -> list[Chart]:
    """Verify the methods at several levels, and chart the hit rate and the two tails against the level."""
    compared_methods = _compared_methods(view)
    line_keywords = _line_keywords(view, _verify_selection(view, compared_methods))
    methods = [method for method in compared_methods if _has_every_charted_level(method)]
    if not methods:
        methods = list(HPC_METHODS)
    if methods == compared_methods:
        # Pass the very list that the Python has a name for, so that it is not written out again.
        methods = compared_methods
    results = [
        view.verify(f"at_{100 * level:g}", methods, level=level, **view.cases_scored) for level in CHARTED_LEVELS
    ]
    view.calls.assign_value("by_level", results)

    verified_ids = list(results[0].labels)
    drawn_ids = [method_id for method_id in line_keywords["methods"] if method_id in verified_ids]
    line_keywords["methods"] = drawn_ids or verified_ids
    return [view.calls.draw(plot.level_curves, results, score, **line_keywords) for score in HIT_AND_MISS_SCORES]


def _has_every_charted_level(method: Method) -> bool:
    return all(offers_level(method, level) for level in CHARTED_LEVELS)
