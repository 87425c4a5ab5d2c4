"""Figures of the QPF's own errors, and of two QPFs side by side."""

from __future__ import annotations

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import format_amount, mm_per
from qpfexplore.plot.drawing.chart import Chart, chart_title
from qpfexplore.plot.drawing.figure import figure
from qpfexplore.plot.drawing.layers import BLUE, GREEN, GREY, INK, RED, SKY, Layer, dots, guide, segments
from qpfexplore.plot.picking import choose_one, require_result, select_one_label, with_bounds, with_units
from qpfexplore.plot.resting_on import footnote_of
from qpfexplore.verification.qpf.definitions import ERROR_SCORES
from qpfexplore.verification.thresholds.definitions import EVENT_SCORES

SIDE_BY_SIDE_OFFSET = 0.17
"""How far apart the two QPFs and their difference are drawn, as a share of the distance between ticks."""


@figure
def field_errors(fields: xr.Dataset, *, units: str = "mm") -> Chart:
    """Draw each start's score over its whole map, with its within-field confidence interval.

    Parameters
    ----------
    fields : xarray.Dataset
        From ``field_uncertainty``.
    {units}

    {chart}
    """
    require_result(fields, xr.Dataset, "field_uncertainty", "within_field")
    mm_per_unit = mm_per(units)
    starts = fields["time"].values
    estimates, low, high = with_bounds(fields, "within_field", mm_per_unit)
    interval_label = f"within-field {100 * fields.attrs['confidence']:g}% interval"
    layers = [
        segments(interval_label, starts, low, starts, high, SKY, line_width=1.5),
        dots("each start", starts, estimates, INK, size=2),
        guide("average", starts[[0, -1]], float(fields["average"]) / mm_per_unit, GREY),
    ]
    score_label = fields.attrs["score"]
    ylabel = score_label
    if "(" in score_label:  # only the mean error's label has brackets, which explain its sign
        ylabel = "QPF − observed"
    caption = "Each bar is the doubt about one map's score; the table has the doubt about the whole record's."
    title = chart_title(f"{_without_brackets(score_label)} of each field", fields.attrs)
    return Chart(title, "Forecast start", f"{ylabel} ({units})", layers, caption, dates=True)


def _without_brackets(label: str) -> str:
    return label.partition(" (")[0]


def _lead_ticks(comparison: xr.Dataset) -> list[str]:
    if "lead" not in comparison.coords:
        return ["all"]
    return [f"{lead:g}" for lead in np.atleast_1d(comparison["lead"])]


def _dots_with_intervals(
    label: str, x: np.ndarray, scores: xr.Dataset, score: str, divisor: float, colour: str
) -> list[Layer]:
    """Return one forecast's scores as dots, on thick bars for single intervals and thin ones for joint intervals."""
    estimates, low, high = with_bounds(scores, score, divisor)
    _, joint_low, joint_high = with_bounds(scores, score, divisor, "joint_ci")
    return [
        segments("", x, joint_low, x, joint_high, colour, line_width=1),
        segments("", x, low, x, high, colour, line_width=4, alpha=0.6),
        dots(label, x, estimates, colour, size=7),
    ]


@figure
def qpf_comparison(
    comparison: xr.Dataset, score: str = "frequency_bias", *, lead: float | None = None, units: str = "mm"
) -> Chart:
    """Draw two QPFs' scores and their paired difference.

    It follows Figure 1 of Gilleland's *Confidence intervals for forecast verification*. A thick bar is a single
    confidence interval. The thin bars are joint intervals, which hold all at once with that confidence.

    Parameters
    ----------
    comparison : xarray.Dataset
        From ``compare_qpfs``.
    score : {"frequency_bias", "pod", "far", "csi", "ets", "mean_error", "mae", "rmse"}
        The first five are drawn against the threshold, and the others against the lead.
    {shown_lead}
    {units}

    {chart}
    """
    require_result(comparison, xr.Dataset, "compare_qpfs", "forecast")
    definitions = EVENT_SCORES | ERROR_SCORES
    score = choose_one(list(definitions), score, "score")
    if score in EVENT_SCORES:
        divisor = 1.0
        score_units = ""
        comparison = select_one_label(comparison, "lead", lead)
        xlabel = f"Threshold ({units})"
        ticks = [format_amount(threshold, units) for threshold in comparison["threshold"].values]
    else:
        divisor = mm_per(units)
        score_units = units
        if lead is not None:
            comparison = select_one_label(comparison, "lead", lead)
        xlabel = "Lead (h)"
        ticks = _lead_ticks(comparison)

    axis_ends = [-0.5, len(ticks) - 0.5]
    layers = [guide("no difference", axis_ends, 0)]
    if score == "frequency_bias":
        layers.append(guide("no bias", axis_ends, 1, INK))
    first, second, _ = comparison["forecast"].values.tolist()
    series = [(first, BLUE), (second, RED), (f"{first} − {second}", GREEN)]
    for index, (label, colour) in enumerate(series):
        x = np.arange(len(ticks)) + SIDE_BY_SIDE_OFFSET * (index - 1)
        layers += _dots_with_intervals(label, x, comparison.isel(forecast=index), score, divisor, colour)

    percent = f"{100 * comparison.attrs['confidence']:g}%"
    caption = f"Judge by the green bars, not by overlap. Thick ones are {percent} intervals; the thin hold all at once."
    score_label = _without_brackets(definitions[score].label)
    title = chart_title(f"{score_label} of two QPFs", comparison.attrs)
    ylabel = with_units(score_label, score_units)
    return Chart(title, xlabel, ylabel, layers, caption, xticks=ticks, footnote=footnote_of(comparison))
