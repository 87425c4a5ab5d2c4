"""Methods side by side, each score with its interval."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from qpfexplore.cases.amounts import category_labels, mm_per
from qpfexplore.messages import InputError, join_shortened
from qpfexplore.methods.hpc.levels import implied_cover
from qpfexplore.methods.hpc.stratification import HPC_METHODS
from qpfexplore.methods.registry import METHODS
from qpfexplore.plot.drawing.chart import Chart, chart_title
from qpfexplore.plot.drawing.figure import figure
from qpfexplore.plot.drawing.layers import BLUE, GREY, coloured_dots, coloured_lines, guide, line
from qpfexplore.plot.drawing.limits import GROUPED_REACH, off_the_chart, readable_limits
from qpfexplore.plot.drawing.names_beside import names_beside
from qpfexplore.plot.drawing.series import legend, method_lines
from qpfexplore.plot.picking import choose_one, highlighted_ids, require_result, score_scale, with_bounds, with_units
from qpfexplore.verification.basis import promises_more_than_level
from qpfexplore.verification.result import HIT_AND_MISS_SCORES, Verification
from qpfexplore.verification.scores.definitions import SCORES
from qpfexplore.verification.uncertainty.intervals import GUARDED, UncertaintyLike


class GroupAxis(NamedTuple):
    """How a grouping of the cases is named in a chart."""

    in_title: str
    axis_label: str


GROUP_AXES = {
    "category": GroupAxis("QPF category", "QPF ({units})"),
    "lead": GroupAxis("lead", "Lead (h)"),
    "season": GroupAxis("season", "Season of the start"),
    "cycle": GroupAxis("cycle", "Hour of the start (UTC)"),
    "region": GroupAxis("region", "Region"),
    "intensity": GroupAxis("intensity", "QPF; heavy is from 0.25 inch"),
}
MOST_LINES = 6
CHARTED_SCORES = {
    "hit_rate": "Below the dashed line, a method misses more than it promised.",
    "share_below": "Over the dashed line, too many observations fall below the interval.",
    "share_above": "Over the dashed line, too many observations fall above the interval.",
    "mean_width": "The price of the hit rate; bold lines are the chosen methods.",
}
"""The four scores that the dashboard and the report chart for each grouping, with their captions."""
BOLD_LINES_SPAN = 0.25
"""The share of the distance between two groups over which the bold methods are spread out."""


def _promised_percent(score: str, level: np.ndarray | float) -> np.ndarray | float:
    """Return the hit rate, or the share on one side, that intervals of this level promise."""
    if score == "hit_rate":
        return 100 * level
    return 50 * (1 - level)


def _require_verified_score(result: Verification, score: str) -> str:
    require_result(result, Verification, "verify")
    verified_scores = result.scores()
    return choose_one([name for name in SCORES if name in verified_scores], score, "score")


def methods_to_draw(result: Verification, chosen: Collection[str]) -> list[str]:
    """Pick the methods to draw as lines: all if they are few, or the chosen ones, the best, and the best of HPC's."""
    if len(result.labels) <= MOST_LINES:
        return list(result.labels)
    best_first = result.table()["interval_score"].sort_values(kind="stable").index.tolist()
    hpc_best_first = [method_id for method_id in best_first if METHODS.get(method_id) in HPC_METHODS]
    drawn = {*chosen, *best_first[:1], *hpc_best_first[:1]}
    return [method_id for method_id in result.labels if method_id in drawn]


def labels_to_draw(labels: Mapping[str, str], methods: Collection[str] | None) -> dict[str, str]:
    """Keep the labels of the methods that the user asked for, in the result's own order."""
    wanted = [choose_one(list(labels), method_id, "methods") for method_id in highlighted_ids(labels, methods)]
    if not wanted:
        raise InputError(f"no method was chosen; choose methods= from {join_shortened(labels)}")
    return {method_id: label for method_id, label in labels.items() if method_id in wanted}


@figure
def tradeoff(result: Verification, *, uncertainty: UncertaintyLike = GUARDED, units: str = "mm") -> Chart:
    """Each method's hit rate against its mean width, with the confidence intervals of both.

    A method that reaches five times as far as the middle one is left off the axes, and the legend says so.

    Parameters
    ----------
    {result}
    {uncertainty}
    {units}

    {chart}
    """
    require_result(result, Verification, "verify")
    scores = result.scores(uncertainty=uncertainty)
    promised = 100 * result.attrs["level"]
    # Each of these is over (estimate or bound, method).
    width = with_bounds(scores, "mean_width", mm_per(units))
    hit_rate = with_bounds(scores, "hit_rate", 0.01)
    width_limits, is_too_wide = readable_limits(width.T)
    ylim, is_too_low = readable_limits(hit_rate.T, promised)
    is_off_chart = is_too_wide | is_too_low
    series = legend(result.labels, is_off_chart)
    colours = [colour for _, colour in series]

    error_bars = []
    for (x, left, right), (y, low, high), colour in zip(width.T, hit_rate.T, colours, strict=True):
        error_bars.append(([left, right], [y, y], colour, 1.2))
        error_bars.append(([x, x], [low, high], colour, 1.2))
    names, xlim = names_beside(list(result.labels.values()), width[0], hit_rate[0], width[2], width_limits, ylim)
    layers = [
        guide("promised", width_limits, promised),
        *names,
        coloured_lines(error_bars),
        coloured_dots(width[0], hit_rate[0], colours, 9),
    ]
    caption = "Best is on or just above the dashed line and far to the left; the bars are 95% intervals."
    caption += off_the_chart(result.labels, is_off_chart)
    title = chart_title("Hit rate against width", result.attrs)
    return Chart(title, f"Mean width ({units})", "Hit rate (%)", layers, caption, xlim=xlim, ylim=ylim, series=series)


def _x_positions(group_count: int, method_ids: Collection[str], bold: Collection[str]) -> np.ndarray:
    """Return the x of each (method, group). The bold methods stand a little apart, so no error bar hides another."""
    bold_ids = [method_id for method_id in method_ids if method_id in bold]
    middle = (len(bold_ids) - 1) / 2
    shifts = {method_id: BOLD_LINES_SPAN * (rank - middle) / len(bold_ids) for rank, method_id in enumerate(bold_ids)}
    return np.array([np.arange(group_count) + shifts.get(method_id, 0) for method_id in method_ids])


def _group_names(by: str, groups: np.ndarray, units: str) -> list[str]:
    if by == "category":
        return category_labels(units)
    if by == "lead":
        return [f"{lead:g}" for lead in groups]
    return [str(group) for group in groups]


@figure
def scores_by(
    result: Verification,
    by: str,
    score: str = "hit_rate",
    *,
    methods: Collection[str] | None = None,
    highlight: Collection[str] | None = None,
    uncertainty: UncertaintyLike = GUARDED,
    units: str = "mm",
) -> Chart:
    """One score in groups of cases, a line a method. The bold ones have their confidence intervals.

    Parameters
    ----------
    {result}
    by : {"category", "lead", "season", "cycle", "intensity", "region"}
        The groups, as for ``Verification.scores``.
    score : str
        A column of ``Verification.table``.
    {drawn_methods}
    {highlight}
    {uncertainty}
    {units}

    {chart}
    """
    score = _require_verified_score(result, score)
    by = choose_one(list(GROUP_AXES), by, "by")
    scores = result.scores(by, uncertainty=uncertainty)
    per, unit = score_scale(score, units)
    labels = labels_to_draw(result.labels, methods)
    bold = highlighted_ids(labels, highlight)
    values = {method_id: with_bounds(scores.sel(method_id=method_id), score, per) for method_id in labels}
    group_count = scores.sizes[by]
    layers = method_lines(_x_positions(group_count, labels, bold), values, bold, among=result.labels)
    promised = None
    if score in HIT_AND_MISS_SCORES:
        promised = float(_promised_percent(score, result.attrs["level"]))
        layers.insert(0, guide("promised", [-0.5, group_count - 0.5], promised))

    drawn_ranges = []
    for method_id, (estimate, low, high) in values.items():
        if method_id in bold:
            drawn_ranges.append([estimate, low, high])
        else:  # a thin line has no error bars
            drawn_ranges.append([estimate, estimate, estimate])
    ylim, is_off_chart = readable_limits(np.array(drawn_ranges), promised, GROUPED_REACH)
    label = SCORES[score].label
    label_in_title = "Width" if score == "mean_width" else label
    return Chart(
        chart_title(f"{label_in_title} by {GROUP_AXES[by].in_title}", result.attrs),
        GROUP_AXES[by].axis_label.format(units=units),
        with_units(label, unit),
        layers,
        CHARTED_SCORES.get(score, "Bold lines have their 95% intervals.") + off_the_chart(labels, is_off_chart),
        ylim=ylim,
        xticks=_group_names(by, scores[by].values, units),
        series=legend(labels, is_off_chart, among=result.labels),
    )


@figure
def level_curves(
    results: Sequence[Verification],
    score: str = "hit_rate",
    *,
    methods: Collection[str] | None = None,
    highlight: Collection[str] | None = None,
) -> Chart:
    """The hit rate, or one of its tails, against the nominal level.

    Parameters
    ----------
    results : sequence of Verification
        From ``verify``, one for each level. A method may be missing from some.
    score : {"hit_rate", "share_below", "share_above"}
        What to draw.
    {drawn_methods}
    {highlight}

    {chart}
    """
    is_list = isinstance(results, Sequence) and len(results) > 0
    if not is_list or not all(isinstance(result, Verification) for result in results):
        raise InputError("this figure draws a list of what verify returns, one for each level")
    score = choose_one(list(HIT_AND_MISS_SCORES), score, "score")
    by_level = pd.DataFrame({result.attrs["level"]: result.table()[score] for result in results}).T.sort_index()
    levels = by_level.index.to_numpy(float)
    all_labels: dict[str, str] = {}
    for result in results:
        all_labels |= result.labels
    labels = labels_to_draw(all_labels, methods)
    percentages = {method_id: 100 * by_level[method_id].to_numpy() for method_id in labels}
    layers = [
        guide("promised", 100 * levels, _promised_percent(score, levels)),
        *method_lines(100 * levels, percentages, highlighted_ids(labels, highlight), among=all_labels),
    ]
    if score == "share_above":
        caption = "A calibrated method follows the dashed line."
    else:
        caption = "A calibrated method follows the dashed line, but for ties at 0."
    if any(promises_more_than_level(result.attrs) for result in results):
        implied = _promised_percent(score, implied_cover(levels))
        layers.insert(1, line("implied by HPC's level", 100 * levels, implied, GREY, line_dash="dotted"))
        caption += " HPC's regressions should follow the dotted one."
    label = SCORES[score].label
    title = chart_title(f"{label} against level", results[0].attrs)
    return Chart(title, "Nominal level (%)", f"{label} (%)", layers, caption, series=legend(labels, among=all_labels))


@figure
def score_series(
    result: Verification, score: str = "interval_score", *, method: str | None = None, units: str = "mm"
) -> Chart:
    """One method's score at each forecast start, all points together.

    Parameters
    ----------
    {result}
    score : str
        A column of ``Verification.table``.
    {shown_method}
    {units}

    {chart}
    """
    score = _require_verified_score(result, score)
    method = choose_one(list(result.labels), method, "method")
    series = result.scores("time")[score].sel(method_id=method).dropna("time")
    per, unit = score_scale(score, units)
    layers = [line("each start", series["time"].values, series.values / per, BLUE, line_width=1)]
    caption = "Good and bad spells last, so the starts tell less than their number suggests."
    title = chart_title("The score through time", result.attrs, result.labels[method])
    return Chart(title, "Forecast start", with_units(SCORES[score].label, unit), layers, caption, dates=True)
