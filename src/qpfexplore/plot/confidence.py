"""How sure a score, or a difference of two, is."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from qpfexplore.plot.drawing.chart import Chart, titled
from qpfexplore.plot.drawing.figure import figure
from qpfexplore.plot.drawing.layers import BLUE, INK, ORANGE, Layer, dots, guide, segments
from qpfexplore.plot.picking import one_of, require, score_scale, with_units
from qpfexplore.verification.comparison.interval_kinds import at_confidences, every_kind
from qpfexplore.verification.report import Verification
from qpfexplore.verification.scores.definitions import SCORES
from qpfexplore.verification.uncertainty.intervals import FOR_DEPENDENCE, GUARDED, KINDS


def _rows(values: np.ndarray, groups: Mapping[str, Sequence[bool] | np.ndarray], mark: float) -> list[Layer]:
    """Horizontal intervals, the first on top. ``values`` has rows of (estimate, low, high)."""
    y, layers = np.arange(len(values))[::-1], [guide("", mark, [-0.6, len(values) - 0.4])]
    for (label, chosen), colour in zip(groups.items(), (BLUE, ORANGE), strict=True):
        rows = np.asarray(chosen)
        layers.append(segments(label, values[rows, 1], y[rows], values[rows, 2], y[rows], colour, line_width=6))
    return [*layers, dots("estimate", values[:, 0], y, INK, size=7)]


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
    require(result, Verification, "verify")
    first, second = (one_of(list(result.labels), each, "method") for each in (first, second))
    table = at_confidences(result.difference, first, second, score, uncertainty)
    (per, unit) = score_scale(score, units)
    clear = ((table["difference_low"] > 0) | (table["difference_high"] < 0)).to_numpy()
    return Chart(
        titled("Pooled difference", result.attrs, SCORES[score].label),
        with_units(f"{result.labels[first]} − {result.labels[second]}", unit),
        "Confidence",
        _rows(table.to_numpy() / per, {"clear": clear, "could be noise": ~clear}, 0),
        "A difference is clear when its bar does not reach the dashed zero.",
        yticks=[f"{100 * each:g}%" for each in table.index[::-1]],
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
    require(result, Verification, "verify")
    method = one_of(list(result.labels), method, "method")
    kinds, (per, unit) = every_kind(result.table, method, score), score_scale(score, units)
    values, aware = kinds.to_numpy() / per, kinds.index.isin(FOR_DEPENDENCE)
    return Chart(
        titled("95% intervals", result.attrs, result.labels[method]),
        with_units(SCORES[score].label, unit),
        "",
        _rows(values, {"allows for dependence": aware, "assumes independence": ~aware}, values[0, 0]),
        "The same score each time; only the assumptions differ.",
        yticks=[KINDS[kind] for kind in kinds.index[::-1]],
    )
