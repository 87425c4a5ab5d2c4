"""How sure a score, or a difference of two, is."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from qpfexplore.plot.drawing.chart import Chart, chart_title
from qpfexplore.plot.drawing.figure import figure
from qpfexplore.plot.drawing.layers import BLUE, GREY, INK, Layer, dots, guide, segments
from qpfexplore.plot.picking import choose_one, require_result, score_scale, with_units
from qpfexplore.verification.comparison.interval_kinds import difference_at_confidences, score_with_every_kind
from qpfexplore.verification.result import Verification
from qpfexplore.verification.scores.definitions import SCORES
from qpfexplore.verification.uncertainty.intervals import GUARDED, INTERVAL_KINDS, KINDS_FOR_DEPENDENCE


def _interval_bars(values: np.ndarray, groups: Mapping[str, np.ndarray], guide_at: float) -> list[Layer]:
    """Draw rows of (estimate, low, high) as horizontal bars, the first on top, with a dashed vertical guide.

    ``groups`` gives the legend's label and the rows for each of the two colours.
    """
    estimate, low, high = values.T
    y = np.arange(len(values))[::-1]
    layers = [guide("", guide_at, [-0.6, len(values) - 0.4])]
    for (label, rows), colour in zip(groups.items(), (BLUE, GREY), strict=True):
        layers.append(segments(label, low[rows], y[rows], high[rows], y[rows], colour, line_width=6))
    return [*layers, dots("estimate", estimate, y, INK, size=7)]


@figure
def difference(
    result: Verification,
    first: str,
    second: str,
    *,
    score: str = "interval_score",
    uncertainty: str = GUARDED,
    units: str = "mm",
) -> Chart:
    """The paired difference between two methods, with its 95, 99 and 99.9% confidence intervals.

    Parameters
    ----------
    {result}
    first, second : str
        Their ids. The difference is the first's score less the second's.
    score : str
        A column of ``Verification.table``.
    uncertainty : str
        The kind of confidence interval.
    {units}

    {chart}
    """
    require_result(result, Verification, "verify")
    first = choose_one(list(result.labels), first, "method")
    second = choose_one(list(result.labels), second, "method")
    table = difference_at_confidences(result.difference, first, second, score, uncertainty)
    per, unit = score_scale(score, units)
    is_clear = ((table["difference_low"] > 0) | (table["difference_high"] < 0)).to_numpy()
    return Chart(
        chart_title("Pooled difference", result.attrs, SCORES[score].label),
        with_units(f"{result.labels[first]} − {result.labels[second]}", unit),
        "Confidence",
        _interval_bars(table.to_numpy() / per, {"clear": is_clear, "could be noise": ~is_clear}, guide_at=0),
        "A difference is clear when its bar does not reach the dashed zero.",
        yticks=[f"{100 * confidence:g}%" for confidence in table.index[::-1]],
        size=(560, 260),
    )


@figure
def interval_kinds(
    result: Verification, score: str = "interval_score", *, method: str | None = None, units: str = "mm"
) -> Chart:
    """One score with every kind of 95% confidence interval (Gilleland, *Confidence intervals for forecast
    verification*).

    Parameters
    ----------
    {result}
    score : str
        A column of ``Verification.table``.
    {shown_method}
    {units}

    {chart}
    """
    require_result(result, Verification, "verify")
    method = choose_one(list(result.labels), method, "method")
    kinds = score_with_every_kind(result.table, method, score)
    per, unit = score_scale(score, units)
    values = kinds.to_numpy() / per
    allows_for_dependence = kinds.index.isin(KINDS_FOR_DEPENDENCE)
    groups = {"allows for dependence": allows_for_dependence, "assumes independence": ~allows_for_dependence}
    return Chart(
        chart_title("95% intervals", result.attrs, result.labels[method]),
        with_units(SCORES[score].label, unit),
        "",
        _interval_bars(values, groups, guide_at=values[0, 0]),
        "The same score each time; only the assumptions differ.",
        yticks=[INTERVAL_KINDS[kind] for kind in kinds.index[::-1]],
    )
