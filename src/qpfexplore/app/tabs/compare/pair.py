"""A against B: a scorecard, and then one score's paired difference, pooled, on the map and by groups of cases."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import pandas as pd

from qpfexplore import plot
from qpfexplore.api.runs import difference_map, verify
from qpfexplore.app.bridge.chart_canvas import ChartCanvas
from qpfexplore.app.bridge.controls import column, row, scrolling_row, text_pane
from qpfexplore.app.bridge.map_canvas import MapCanvas
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.status import Status
from qpfexplore.app.shell.view import View
from qpfexplore.app.tabs.downloads import Table, TableView, map_download
from qpfexplore.app.tabs.tab import Tab
from qpfexplore.cases.amounts import category_labels
from qpfexplore.cases.region import Region
from qpfexplore.markup import Html, folded_warnings, tag
from qpfexplore.methods.base import require_two_methods
from qpfexplore.methods.distribution import DistributionMethod
from qpfexplore.methods.trees.method import trees_among
from qpfexplore.plot.drawing.chart import Chart
from qpfexplore.plot.drawing.maps import Map
from qpfexplore.plot.picking import score_scale, with_units
from qpfexplore.plot.scorecards import height_in_pixels
from qpfexplore.verification.basis import basis_sentences
from qpfexplore.verification.comparison.interval_kinds import difference_at_confidences
from qpfexplore.verification.result import Verification, comparison_warnings, region_warnings, winner_changes
from qpfexplore.verification.scores.definitions import SCORES
from qpfexplore.verification.scores.score import Score
from qpfexplore.verification.table_cells import score_cells
from qpfexplore.verification.uncertainty.intervals import GUARDED


class PairTab(Tab):
    """Compares the chosen method (A) with another (B): a scorecard, a verdict, and the difference in detail."""

    key = "pair"
    title = "A against B"
    methods_offered = object

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        self._verdict = text_pane(min_height=36, css_classes=["conclusion"])
        self._chart = ChartCanvas(170, 34)
        self._table = TableView("difference", self.workspace.cases.attrs)
        pooled = column(row(self._chart.view), row(self._table.view), flex=2, least_width=300)
        body = row(self.section("The pooled difference", _pooled_difference, self._show_pooled, pooled))
        if self.workspace.frame:
            canvas = MapCanvas(360, 34, on_region=self._select_region)
            export = map_download(self.workspace, [canvas], "difference")
            on_the_map = column(row(canvas.view), export, flex=3, least_width=270)
            body.insert(0, self.section("The difference at each point", _difference_map, canvas.show, on_the_map))
        self._card = ChartCanvas(height_in_pixels(1 + len(category_labels())), 34)
        card = self.section("The scorecard", _scorecard, self._show_scorecard, scrolling_row(self._card.view))
        groups = ChartCanvas(280, 34)
        by_group = self.section("Where A is better", _difference_by_group, groups.show, row(groups.view, max_width=900))
        self.view = self.lay_out(card, self._verdict, body, by_group)
        # The verdict stands apart from its section, but must be hidden with it when the section shows an error.
        pooled.param.watch(lambda event: setattr(self._verdict, "visible", event.new), "visible")

    def _select_region(self, region: Region) -> None:
        self.state.region = ", ".join(f"{edge:.2f}" for edge in region)

    def _show_scorecard(self, chart: Chart) -> None:
        self._card.set_height(height_in_pixels(len(chart.yticks)))
        self._card.show(chart)

    def _show_pooled(self, picture: tuple[Html, Chart, Table]) -> None:
        verdict, chart, table = picture
        self._verdict.object = verdict
        self._chart.show(chart)
        self._table.show(table)


def _better_or_worse(score: Score, difference: float) -> str:
    """Say what it means for A that its score is this much higher than B's."""
    direction = "higher" if difference > 0 else "lower"
    if score.better is None:
        return direction
    if direction == score.better:
        return "better"
    return "worse"


def _verdict(view: View, result: Verification, differences: pd.DataFrame) -> str:
    """Say whether A clearly differs from B, at the highest confidence that holds, and what that rests on."""
    score = SCORES[view.score]
    first = f"{view.chosen_method.label} (A)"
    second = f"{view.opponent.label} (B)"
    is_clear = (differences["difference_low"] > 0) | (differences["difference_high"] < 0)
    is_clear_at_95 = is_clear.iloc[0]
    if is_clear_at_95:
        comparison = _better_or_worse(score, differences["difference"].iloc[0])
        confidence = differences.index[is_clear.sum() - 1]
        finding = (
            f"{first} is {comparison} than {second} in {score.label_in_a_sentence}, "
            f"with {100 * confidence:g}% confidence."
        )
    else:
        finding = f"There is no clear difference in {score.label_in_a_sentence} between {first} and {second}."

    if view.score != "interval_score":
        return f"{finding} {basis_sentences(result.attrs)}"
    if is_clear_at_95 or view.uncertainty != GUARDED:
        return " ".join([finding, *winner_changes(result), basis_sentences(result.attrs)])
    return view.calls.print_call(result.conclusion)  # this also says how long a record would tell the two apart


def _score_to_compare(view: View) -> Score:
    """Return the chosen score, after checking that A and B are two methods that both have it."""
    pair = (view.chosen_method, view.opponent)
    require_two_methods(pair)
    score = SCORES[view.score]
    score.require_defined_for(pair)
    return score


def _pooled_difference(view: View) -> tuple[Html, Chart, Table]:
    """Make the verdict with its warnings, and the chart and table of the difference at three confidences."""
    first = view.chosen_method
    second = view.opponent
    score = _score_to_compare(view)
    result = view.verify("result", (first, second), distribution_scores=score.needs_distribution, **view.cases_scored)
    noted_difference = partial(view.calls.print_call, result.difference)
    differences = difference_at_confidences(noted_difference, first.id, second.id, view.score, view.uncertainty)

    verdict = _verdict(view, result, differences)
    if view.workspace.synthetic and not verdict.startswith("On this synthetic"):
        verdict = f"On this synthetic data: {verdict}"
    warnings = comparison_warnings(result, view.units, view.uncertainty)

    chart = view.draw(plot.difference, result, first.id, second.id, score=view.score, uncertainty=view.uncertainty)
    per, units = score_scale(view.score, view.units)
    shown = pd.DataFrame(
        {
            "Confidence": [f"{100 * confidence:g}%" for confidence in differences.index],
            with_units("A − B", units): score_cells(differences, "difference", per=per),
        }
    )
    exported = differences.assign(a=first.id, b=second.id, score=view.score)
    table = Table(f"Difference in {score.label_in_a_sentence}", shown, exported)
    return tag("div", tag("p", verdict, kind="note"), folded_warnings(warnings)), chart, table


def _grouping(view: View) -> tuple[str, str]:
    """Return the sidebar's grouping, and any remark for a caption. Without a tree, the amounts stand in for strata."""
    if view.by == "stratum" and not trees_among([view.chosen_method, view.opponent]):
        return "category", " Neither method is a tree of strata, so these are amounts."
    return view.by, ""


def _verify_pair(view: View, *, at_all_leads: bool, distribution_scores: bool) -> Verification:
    """Verify A and B, with the regions if the sidebar groups by them."""
    pair = (view.chosen_method, view.opponent)
    keywords = {**view.cases_scored, "distribution_scores": distribution_scores}
    if view.by == "region":
        keywords["regions"] = view.regions
    if not at_all_leads:
        return view.verify("result", pair, **keywords)
    keywords |= {"level": view.level, "maps": False, "unpack": view.settings_for_all_leads}
    return view.calls.assign("at_all_leads", verify, view.all_leads, pair, **keywords)


def _scorecard(view: View) -> Chart:
    """Draw every main score at every lead. The leads have their own columns, so they cannot be the groups too."""
    pair = (view.chosen_method, view.opponent)
    require_two_methods(pair)
    have_distributions = all(isinstance(method, DistributionMethod) for method in pair)
    result = _verify_pair(view, at_all_leads=True, distribution_scores=have_distributions)
    grouping, remark = _grouping(view)
    if grouping == "lead":
        grouping = "category"
    card = view.calls.assign(
        "card", result.scorecard, pair[0].id, pair[1].id, by=grouping, uncertainty=view.uncertainty
    )
    chart = view.draw(plot.scorecard, card)
    caption = " ".join([chart.caption + remark, *region_warnings(result)])
    return replace(chart, caption=caption)


def _difference_by_group(view: View) -> Chart:
    """Draw the chosen score's difference by the sidebar's groups."""
    score = _score_to_compare(view)
    grouping, remark = _grouping(view)
    result = _verify_pair(view, at_all_leads=grouping == "lead", distribution_scores=score.needs_distribution)
    settings = {"by": grouping, "score": view.score, "uncertainty": view.uncertainty}
    differences = view.calls.assign("by_group", result.difference, view.method, view.against, **settings)
    chart = view.draw(plot.differences_by, differences)
    return replace(chart, caption=chart.caption + remark)


def _difference_map(view: View) -> Map:
    settings = {"score": view.score, "correction": view.correction, "level": view.level, "selection": view.selection}
    tested = view.run("tested", difference_map, view.chosen_method, view.opponent, **settings)
    picture = view.draw(plot.difference_map, tested)
    return replace(picture, caption=f"{picture.caption} Drag to draw a region.")
