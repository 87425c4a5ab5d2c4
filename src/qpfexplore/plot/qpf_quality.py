"""The QPF's own errors, and two QPFs side by side."""

from __future__ import annotations

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import format_amount, mm_per
from qpfexplore.plot.drawing.chart import Chart, titled
from qpfexplore.plot.drawing.figure import figure
from qpfexplore.plot.drawing.layers import BLUE, GREEN, GREY, INK, RED, SKY, dots, guide, segments
from qpfexplore.plot.picking import at_one, one_of, require, with_bounds, with_units
from qpfexplore.plot.resting_on import footnote_of
from qpfexplore.verification.qpf.quality import ERROR_SCORES, EVENT_SCORES


@figure
def field_errors(fields: xr.Dataset, *, units: str = "mm") -> Chart:
    """Each start's score over its whole map, with its within-field interval.

    Parameters
    ----------
    fields : xarray.Dataset
        From ``field_uncertainty``.
    {units}

    {chart}
    """
    require(fields, xr.Dataset, "field_uncertainty", "within_field")
    per, time, name = mm_per(units), fields["time"].values, fields.attrs["score"]
    value, low, high = with_bounds(fields, "within_field", per)
    layers = [
        segments(
            f"within-field {100 * fields.attrs['confidence']:g}% interval", time, low, time, high, SKY, line_width=1.5
        ),
        dots("each start", time, value, INK, size=2),
        guide("average", time[[0, -1]], float(fields["average"]) / per, GREY),
    ]
    caption = "Each bar is the doubt about one map's score; the table has the doubt about the whole record's."
    title = titled(f"{name.partition(' (')[0]} of each field", fields.attrs)
    ylabel = "QPF − observed" if "(" in name else name
    return Chart(title, "Forecast start", f"{ylabel} ({units})", layers, caption, dates=True)


@figure
def qpf_comparison(
    comparison: xr.Dataset, score: str = "frequency_bias", *, lead: float | None = None, units: str = "mm"
) -> Chart:
    """Two QPFs' scores and their paired difference, as in Gilleland's Figure 1.

    A thick bar is a single confidence interval. The thin ones hold all together.

    Parameters
    ----------
    comparison : xarray.Dataset
        From ``compare_qpfs``.
    score : {"frequency_bias", "pod", "mean_error", "mae", "rmse"}
        The first two are drawn against the threshold, and the others against the lead.
    {shown_lead}
    {units}

    {chart}
    """
    require(comparison, xr.Dataset, "compare_qpfs", "forecast")
    scores = EVENT_SCORES | ERROR_SCORES
    score = one_of(list(scores), score, "score")
    if score in EVENT_SCORES:
        comparison, per, unit = at_one(comparison, "lead", lead), 1.0, ""
        xlabel = f"Threshold ({units})"
        ticks = [format_amount(each, units) for each in comparison["threshold"].values]
    else:
        per, unit, xlabel = mm_per(units), units, "Lead (h)"
        comparison = comparison if lead is None else at_one(comparison, "lead", lead)
        ticks = [f"{each:g}" for each in np.atleast_1d(comparison["lead"])] if "lead" in comparison.coords else ["all"]
    first, second, _ = comparison["forecast"].values.tolist()
    ends = [-0.5, len(ticks) - 0.5]
    layers = [guide("no difference", ends, 0)] + [guide("no bias", ends, 1, INK)] * (score == "frequency_bias")
    for index, (label, colour) in enumerate(
        zip([first, second, f"{first} − {second}"], (BLUE, RED, GREEN), strict=True)
    ):
        own, x = comparison.isel(forecast=index), np.arange(len(ticks)) + 0.17 * (index - 1)
        value, low, high = with_bounds(own, score, per)
        _, joint_low, joint_high = with_bounds(own, score, per, "joint_ci")
        layers += [
            segments("", x, joint_low, x, joint_high, colour, line_width=1),
            segments("", x, low, x, high, colour, line_width=4, alpha=0.6),
            dots(label, x, value, colour, size=7),
        ]
    percent = f"{100 * comparison.attrs['confidence']:g}%"
    caption = f"Judge by the green bars, not by overlap. Thick ones are {percent} intervals; the thin hold all at once."
    label = scores[score].label.partition(" (")[0]
    title = titled(f"{label} of two QPFs", comparison.attrs)
    return Chart(
        title, xlabel, with_units(label, unit), layers, caption, xticks=ticks, footnote=footnote_of(comparison)
    )
