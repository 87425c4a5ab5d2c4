"""How good the chances of reaching a threshold are: their reliability, their ROC and their economic value."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import xarray as xr

from qpfexplore.plot.drawing.chart import Chart, chart_title
from qpfexplore.plot.drawing.figure import figure
from qpfexplore.plot.drawing.layers import band, bars, coloured_lines, guide, line
from qpfexplore.plot.drawing.series import BOLD_LINE_WIDTH, THIN_LINE_WIDTH, legend, method_colours, method_lines
from qpfexplore.plot.picking import choose_one, highlighted_ids, require_result, threshold_label, with_bounds
from qpfexplore.plot.resting_on import footnote_of
from qpfexplore.plot.scores import labels_to_draw
from qpfexplore.verification.result import Verification
from qpfexplore.verification.thresholds.rare_events import too_few_events_in_words
from qpfexplore.verification.thresholds.results import choose_threshold

UNIT_RANGE = (-0.02, 1.02)
SQUARE_SIZE = (440, 430)
HISTOGRAM_BINS = 20
HISTOGRAM_HEIGHT = 0.22
"""The tallest bar's share of the chart's height."""
LEAST_VALUE_SHOWN = -0.2


class _EventCurves:
    """One threshold's curves, with the words that all their figures share."""

    def __init__(self, result: Verification, threshold: float | None, units: str) -> None:
        require_result(result, Verification, "verify")
        all_curves = result.threshold_curves()
        threshold = choose_threshold(all_curves["threshold"].values.tolist(), threshold)
        self.curves: xr.Dataset = all_curves.sel(threshold=threshold)
        self.labels = {method_id: result.labels[method_id] for method_id in all_curves["method_id"].values.tolist()}
        self.event = threshold_label(threshold, units)
        self.too_few_events = too_few_events_in_words(all_curves.sel(threshold=[threshold]), units)
        self.footnote = footnote_of(result, self.too_few_events)


@figure
def reliability_curve(
    result: Verification, *, threshold: float | None = None, method: str | None = None, units: str = "mm"
) -> Chart:
    """How often a threshold was reached against one method's chance of it, with the band of a calibrated forecast.

    The curve is an isotonic regression, which needs no bins (Dimitriadis, Gneiting and Jordan 2021).

    Parameters
    ----------
    result : Verification
        From ``verify``, with ``thresholds``.
    {shown_threshold}
    {shown_method}
    {units}

    {chart}
    """
    event = _EventCurves(result, threshold, units)
    method = choose_one(list(event.labels), method, "method")
    curves = event.curves.sel(method_id=method).dropna("chance", subset=["recalibrated"])
    chance = curves["chance"].values
    low, high = curves["consistency_band"].transpose("bound", "chance").values
    top = float(np.clip(1.05 * np.nanmax([chance, curves["recalibrated"].values]), 0.01, UNIT_RANGE[1]))

    shares, edges = np.histogram(chance, HISTOGRAM_BINS, (0, min(top, 1)), weights=curves["forecast_share"].values)
    heights = HISTOGRAM_HEIGHT * top * np.sqrt(shares / shares.max())
    histogram = bars("how often forecast (√)", (edges[:-1] + edges[1:]) / 2, heights, 0.85 * edges[1], "#c3cad2")
    colour = method_colours(result.labels)[method]
    layers = [
        histogram.with_tips({"Chance from": edges[:-1], "Cases (%)": 100 * shares}),
        band("95% band if calibrated", chance, low, high, colour, alpha=0.18),
        guide("", [0, 1], [0, 1]),
        line(event.labels[method], chance, curves["recalibrated"].values, colour, line_width=BOLD_LINE_WIDTH),
    ]
    caption = "A curve that leaves the band for long is miscalibrated: below it, the chances are too high."
    return Chart(
        chart_title(f"Reliability, {event.event}", result.attrs, event.labels[method]),
        "Forecast chance",
        "Observed frequency",
        layers,
        event.too_few_events or caption,
        xlim=(-0.02 * top, top),
        ylim=(-0.02 * top, top),
        footnote=event.footnote,
        size=SQUARE_SIZE,
    )


@figure
def roc_curves(
    result: Verification,
    *,
    threshold: float | None = None,
    methods: Collection[str] | None = None,
    highlight: Collection[str] | None = None,
    units: str = "mm",
) -> Chart:
    """The events that each method would catch against its false alarms, as the chance that sets off a warning falls.

    Parameters
    ----------
    result : Verification
        From ``verify``, with ``thresholds``.
    {shown_threshold}
    {drawn_methods}
    {highlight}
    {units}

    {chart}
    """
    event = _EventCurves(result, threshold, units)
    labels = labels_to_draw(event.labels, methods)
    bold = highlighted_ids(labels, highlight)
    colours = method_colours(result.labels)
    lines = []
    for method_id in sorted(labels, key=lambda each: each in bold):
        curves = event.curves.sel(method_id=method_id)
        was_forecast = curves["forecast_share"].values > 0
        # A warning that is never given catches nothing, so every curve ends at the origin.
        false_alarms = np.r_[curves["false_alarm_rate"].values[was_forecast], 0]
        detections = np.r_[curves["detection_rate"].values[was_forecast], 0]
        width = THIN_LINE_WIDTH
        if method_id in bold:
            width = BOLD_LINE_WIDTH
        lines.append((false_alarms, detections, colours[method_id], width))
    areas = result.threshold_scores()["roc_area"].sel(threshold=event.curves["threshold"].item())
    with_areas = {each: f"{label} {areas.sel(method_id=each).item():.3f}" for each, label in labels.items()}
    caption = "Nearer the top left corner is better. The legend has the area under each curve."
    return Chart(
        chart_title(f"ROC, {event.event}", result.attrs),
        "False-alarm rate",
        "Probability of detection",
        [guide("no skill", [0, 1], [0, 1]), coloured_lines(lines)],
        f"{caption} {event.too_few_events}".strip(),
        xlim=UNIT_RANGE,
        ylim=UNIT_RANGE,
        series=legend(with_areas, among=result.labels),
        footnote=event.footnote,
        size=SQUARE_SIZE,
    )


@figure
def value_curves(
    result: Verification,
    *,
    threshold: float | None = None,
    methods: Collection[str] | None = None,
    highlight: Collection[str] | None = None,
    units: str = "mm",
) -> Chart:
    """What each method's chances are worth to a user who protects when they reach the ratio of cost to loss.

    Parameters
    ----------
    result : Verification
        From ``verify``, with ``thresholds``.
    {shown_threshold}
    {drawn_methods}
    {highlight}
    {units}

    {chart}
    """
    event = _EventCurves(result, threshold, units)
    labels = labels_to_draw(event.labels, methods)
    bold = highlighted_ids(labels, highlight)
    values = {method_id: with_bounds(event.curves.sel(method_id=method_id), "value") for method_id in labels}
    log_ratios = np.log10(event.curves["cost_loss"].values)
    # The methods stand a little apart, so that no error bar hides another.
    shifts = 0.012 * (np.arange(len(labels)) - (len(labels) - 1) / 2)
    layers = [
        guide("no forecast", [log_ratios[0] - 0.1, 0], 0),
        *method_lines(log_ratios + shifts[:, None], values, bold, among=result.labels),
    ]
    highest = np.fmax.reduce(np.ravel(list(values.values())), initial=0.1)
    caption = "1 is the value of foresight; under 0, the forecast costs money. Bold lines have 95% intervals."
    return Chart(
        chart_title(f"Economic value, {event.event}", result.attrs),
        "Cost / loss",
        "Value",
        layers,
        event.too_few_events or caption,
        xlim=(log_ratios[0] - 0.1, 0.02),
        ylim=(LEAST_VALUE_SHOWN, float(highest) + 0.05),
        powers_of_ten=True,
        tick_digits=(1, 3),
        series=legend(labels, among=result.labels),
        footnote=event.footnote,
        size=SQUARE_SIZE,
    )
