"""Methods side by side, each score with its interval."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from qpfexplore.cases.amounts import category_labels, mm_per
from qpfexplore.messages import InputError, listing
from qpfexplore.methods.hpc.levels import implied_cover
from qpfexplore.methods.hpc.stratification import HPC_METHODS
from qpfexplore.methods.registry import METHODS
from qpfexplore.plot.drawing.chart import Chart, titled
from qpfexplore.plot.drawing.figure import figure
from qpfexplore.plot.drawing.layers import BLUE, GREY, coloured_dots, coloured_lines, guide, line
from qpfexplore.plot.drawing.limits import GROUPED_REACH, off_the_chart, readable_limits
from qpfexplore.plot.drawing.names_beside import names_beside
from qpfexplore.plot.drawing.series import legend, method_lines
from qpfexplore.plot.picking import featured, one_of, require, score_scale, with_bounds, with_units
from qpfexplore.verification.basis import promises_more_than_level
from qpfexplore.verification.report import TAILS, Verification
from qpfexplore.verification.scores.definitions import SCORES
from qpfexplore.verification.uncertainty.intervals import GUARDED, UncertaintyLike

# group: its name in a title, its axis
GROUPS = {
    "category": ("QPF category", "QPF ({units})"),
    "lead": ("lead", "Lead (h)"),
    "season": ("season", "Season of the start"),
    "cycle": ("cycle", "Hour of the start (UTC)"),
    "intensity": ("intensity", "QPF; heavy is from 0.25 inch"),
}
MOST_LINES = 6
CHARTED = {
    "hit_rate": "Below the dashed line, a method misses more than it promised.",
    "share_below": "Over the dashed line, too many observations fall below the interval.",
    "share_above": "Over the dashed line, too many observations fall above the interval.",
    "mean_width": "The price of the hit rate; bold lines are the chosen methods.",
}


def _promised(name: str, level: np.ndarray | float) -> np.ndarray | float:
    """In per cent."""
    return 100 * level if name == "hit_rate" else 50 * (1 - level)


def _verified_score(result: Verification, score: str) -> str:
    require(result, Verification, "verify")
    return one_of([name for name in SCORES if name in result.scores()], score, "score")


def few_methods(result: Verification, chosen: Collection[str]) -> list[str]:
    """Those to draw as lines: all if they are few, and else the chosen ones, the best, and the best of HPC's."""
    if len(result.labels) <= MOST_LINES:
        return list(result.labels)
    ranked = result.table()["interval_score"].sort_values(kind="stable").index.tolist()
    hpc_ranked = [name for name in ranked if METHODS.get(name) in HPC_METHODS]
    drawn = {*chosen, *ranked[:1], *hpc_ranked[:1]}
    return [name for name in result.labels if name in drawn]


def _labels_of(labels: Mapping[str, str], methods: Collection[str] | None) -> dict[str, str]:
    wanted = [one_of(list(labels), name, "methods") for name in featured(labels, methods)]
    if not wanted:
        raise InputError(f"no method was chosen; choose methods= from {listing(labels)}")
    return {name: label for name, label in labels.items() if name in wanted}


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
    require(result, Verification, "verify")
    scores, promised = result.scores(uncertainty=uncertainty), 100 * result.attrs["level"]
    width, rate = with_bounds(scores, "mean_width", mm_per(units)), with_bounds(scores, "hit_rate", 0.01)
    (span, too_wide), (ylim, too_low) = readable_limits(width.T), readable_limits(rate.T, promised)
    series = legend(result.labels, too_wide | too_low)
    colours, bars = [colour for _, colour in series], []
    for (x, left, right), (y, low, high), colour in zip(width.T, rate.T, colours, strict=True):
        bars += [([left, right], [y, y], colour, 1.2), ([x, x], [low, high], colour, 1.2)]
    names, xlim = names_beside(list(result.labels.values()), width[0], rate[0], width[2], span, ylim)
    marks = [coloured_lines(bars), coloured_dots(width[0], rate[0], colours, 9)]
    layers = [guide("promised", span, promised), *names, *marks]
    caption = "Best is on or just above the dashed line and far to the left; the bars are 95% intervals."
    caption += off_the_chart(result.labels, too_wide | too_low)
    title, axes = titled("Hit rate against width", result.attrs), (f"Mean width ({units})", "Hit rate (%)")
    return Chart(title, *axes, layers, caption, xlim=xlim, ylim=ylim, series=series)


def _side_by_side(group_count: int, ids: Collection[str], bold: Collection[str]) -> np.ndarray:
    """The x of each (method, group). The bold methods stand a little apart, so that no error bar hides another."""
    beside = [key for key in ids if key in bold]
    shifts = {key: 0.25 * (index - (len(beside) - 1) / 2) / len(beside) for index, key in enumerate(beside)}
    return np.array([np.arange(group_count) + shifts.get(key, 0) for key in ids])


def _group_names(by: str, groups: np.ndarray, units: str) -> list[str]:
    if by == "category":
        return category_labels(units)
    if by == "lead":
        return [f"{each:g}" for each in groups]
    return [str(each) for each in groups]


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
    by : {"category", "lead", "season", "cycle", "intensity"}
        The groups, as for ``Verification.scores``.
    score : str
        A column of ``Verification.table``.
    {drawn_methods}
    {highlight}
    {uncertainty}
    {units}

    {chart}
    """
    score, by = _verified_score(result, score), one_of(list(GROUPS), by, "by")
    scores = result.scores(by, uncertainty=uncertainty)
    per, unit = score_scale(score, units)
    labels = _labels_of(result.labels, methods)
    bold = featured(labels, highlight)
    values = {key: with_bounds(scores.sel(method_id=key), score, per) for key in labels}
    group_count = scores.sizes[by]
    layers = method_lines(_side_by_side(group_count, labels, bold), values, bold, among=result.labels)
    promised = None
    if score in TAILS:
        promised = float(_promised(score, result.attrs["level"]))
        layers.insert(0, guide("promised", [-0.5, group_count - 0.5], promised))
    # A thin line has no error bars, so its estimate stands for both of its bounds.
    drawn = [each if key in bold else each[[0, 0, 0]] for key, each in values.items()]
    ylim, left_out = readable_limits(np.array(drawn), promised, GROUPED_REACH)
    group, xlabel = GROUPS[by]
    label = SCORES[score].label
    return Chart(
        titled(f"{'Width' if score == 'mean_width' else label} by {group}", result.attrs),
        xlabel.format(units=units),
        with_units(label, unit),
        layers,
        CHARTED.get(score, "Bold lines have their 95% intervals.") + off_the_chart(labels, left_out),
        ylim=ylim,
        xticks=_group_names(by, scores[by].values, units),
        series=legend(labels, left_out, among=result.labels),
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
    if not isinstance(results, Sequence) or not results or not all(isinstance(r, Verification) for r in results):
        raise InputError("this figure draws a list of what verify returns, one for each level")
    score = one_of(list(TAILS), score, "score")
    rates = pd.DataFrame({each.attrs["level"]: each.table()[score] for each in results}).T.sort_index()
    all_labels = {key: label for each in results for key, label in each.labels.items()}
    labels = _labels_of(all_labels, methods)
    levels, label = rates.index.to_numpy(float), SCORES[score].label
    values = {key: 100 * rates[key].to_numpy() for key in labels}
    layers = [
        guide("promised", 100 * levels, _promised(score, levels)),
        *method_lines(100 * levels, values, featured(labels, highlight), among=all_labels),
    ]
    caption = "A calibrated method follows the dashed line" + (
        "." if score == "share_above" else ", but for ties at 0."
    )
    if any(promises_more_than_level(each.attrs) for each in results):
        implied = _promised(score, implied_cover(levels))
        layers.insert(1, line("implied by HPC's level", 100 * levels, implied, GREY, line_dash="dotted"))
        caption += " HPC's regressions should follow the dotted one."
    title = titled(f"{label} against level", results[0].attrs)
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
    score, method = _verified_score(result, score), one_of(list(result.labels), method, "method")
    series = result.scores("time")[score].sel(method_id=method).dropna("time")
    (per, unit) = score_scale(score, units)
    layers = [line("each start", series["time"].values, series.values / per, BLUE, line_width=1)]
    caption = "Good and bad spells last, so the starts tell less than their number suggests."
    title = titled("The score through time", result.attrs, result.labels[method])
    return Chart(title, "Forecast start", with_units(SCORES[score].label, unit), layers, caption, dates=True)
