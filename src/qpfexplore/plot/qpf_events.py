"""How well the QPF itself says yes or no to each threshold: in its own cell, and in the neighbourhood."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from qpfexplore.messages import InputError
from qpfexplore.plot.drawing.chart import Chart, chart_title
from qpfexplore.plot.drawing.figure import figure
from qpfexplore.plot.drawing.layers import (
    SERIES_COLOURS,
    Layer,
    coloured_dots,
    coloured_lines,
    guide,
    line,
    words,
)
from qpfexplore.plot.event_chances import SQUARE_SIZE
from qpfexplore.plot.picking import require_result, threshold_label
from qpfexplore.plot.resting_on import footnote_of
from qpfexplore.verification.thresholds.rare_events import too_few_events_in_words

CSI_CONTOURS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8)
BIAS_LINES = (0.25, 0.5, 1, 2, 4)
DIAGRAM_RANGE = (0, 1.09)
"""There is room past 1 for the labels of the lines."""
CONTOUR_COLOUR = "#a5aeb8"
SMALL_PRINT = {"text_font_size": "8pt", "text_color": "#5d6874"}


def _threshold_series(scores: xr.Dataset, units: str) -> list[tuple[str, str]]:
    """Give each threshold its label and colour."""
    return [
        (threshold_label(threshold, units), SERIES_COLOURS[index % len(SERIES_COLOURS)])
        for index, threshold in enumerate(scores["threshold"].values)
    ]


def _diagram_background() -> list[Layer]:
    """Draw the curves of equal CSI and the rays of equal frequency bias, each labelled at its end."""
    contours = []
    for csi in CSI_CONTOURS:
        success_ratio = np.geomspace(csi, 1, 40)
        pod = 1 / (1 / csi + 1 - 1 / success_ratio)
        contours += [np.column_stack([success_ratio, pod]), np.full((1, 2), np.nan)]
    rays = []
    for bias in BIAS_LINES:
        rays += [[0, 0], [min(1, 1 / bias), min(1, bias)], [np.nan, np.nan]]
    contour_x, contour_y = np.vstack(contours).T
    ray_x, ray_y = np.array(rays).T
    bias_labels = [f"×{bias:g}" for bias in BIAS_LINES]
    label_x, label_y = 0.93 * np.array(rays[1::3]).T
    return [
        line("CSI", contour_x, contour_y, CONTOUR_COLOUR, line_width=1.2, line_dash="dotted"),
        guide("frequency bias", ray_x, ray_y),
        words(1.01, CSI_CONTOURS, [f"{csi:g}" for csi in CSI_CONTOURS], text_baseline="middle", **SMALL_PRINT),
        words(label_x, label_y, bias_labels, text_baseline="bottom", text_align="right", **SMALL_PRINT),
    ]


@figure
def performance_diagram(scores: xr.Dataset, *, units: str = "mm") -> Chart:
    """The QPF's detections against its success at each threshold, over lines of equal CSI and bias (Roebber 2009).

    Parameters
    ----------
    scores : xarray.Dataset
        From ``qpf_scores`` or ``Verification.threshold_scores``, or one forecast of ``compare_qpfs``.
    {units}

    {chart}
    """
    require_result(scores, xr.Dataset, "qpf_scores", "pod", "far", "threshold")
    if "method_id" in scores.dims:  # the QPF is the same for all
        scores = scores.isel(method_id=0, drop=True)
    if scores["pod"].dims != ("threshold",):
        raise InputError("this figure draws scores over threshold; pick a label of each other dimension with .sel")
    series = _threshold_series(scores, units)
    colours = [colour for _, colour in series]
    pod = scores["pod"].values
    success_ratio = 1 - scores["far"].values
    layers = _diagram_background()
    if "pod_ci" in scores:
        error_bars = []
        for index, colour in enumerate(colours):
            error_bars.append((1 - scores["far_ci"].values[index], pod[index], colour, 1.4))
            error_bars.append((success_ratio[index], scores["pod_ci"].values[index], colour, 1.4))
        layers.append(coloured_lines(error_bars))
    tips = {name.upper(): scores[name].values for name in ("csi", "ets", "pod", "far")}
    tips = {"Event": np.array([label for label, _ in series]), **tips}
    layers.append(coloured_dots(success_ratio, pod, colours, 9).with_tips(tips))

    caption = "The top right corner is perfect. Below the diagonal, the QPF forecasts the event too seldom."
    if np.isnan(success_ratio + pod).any():
        caption += " An amount that was never forecast, or never observed, has no dot."
    too_few_events = too_few_events_in_words(scores, units)
    return Chart(
        chart_title("Performance of the QPF", scores.attrs),
        "Success ratio (1 − FAR)",
        "Probability of detection",
        layers,
        f"{caption} {too_few_events}".strip(),
        xlim=DIAGRAM_RANGE,
        ylim=DIAGRAM_RANGE,
        series=series,
        footnote=footnote_of(scores, too_few_events),
        size=SQUARE_SIZE,
    )


@figure
def fractions_skill(scores: xr.Dataset, *, units: str = "mm") -> Chart:
    """The QPF's fractions skill score against the size of the neighbourhood, a line for each threshold.

    Parameters
    ----------
    scores : xarray.Dataset
        From ``qpf_scores``, with ``neighbourhoods``.
    {units}

    {chart}
    """
    require_result(scores, xr.Dataset, "qpf_scores(..., neighbourhoods=...)", "fss", "event_frequency")
    scores = scores.sortby("neighbourhood")
    series = _threshold_series(scores, units)
    x = np.arange(scores.sizes["neighbourhood"])
    lines: list[tuple[Any, Any, str, float]] = []
    for index, (_, colour) in enumerate(series):
        of_threshold = scores.isel(threshold=index)
        lines.append((x, of_threshold["fss"].values, colour, 1.8))
        if "fss_ci" in scores:
            lines += [(position, bounds, colour, 1.2) for position, bounds in enumerate(of_threshold["fss_ci"].values)]
    # Roberts and Lean (2008) call a forecast useful from halfway between a random one and a perfect one.
    useful = 0.5 + scores["event_frequency"].values / 2
    colours = np.array([colour for _, colour in series])
    layers = [
        *(guide("", [-0.4, x[-1] + 0.4], least, colour) for least, colour in zip(useful, colours, strict=True)),
        coloured_lines(lines),
        coloured_dots(np.tile(x, len(series)), scores["fss"].values.ravel(), colours.repeat(x.size), 6),
    ]
    caption = "Where a line passes its dashed one, the QPF places that amount usefully at that scale."
    too_few_events = too_few_events_in_words(scores, units)
    return Chart(
        chart_title("Fractions skill score of the QPF", scores.attrs),
        "Side of the square (cells)",
        "FSS",
        layers,
        f"{caption} {too_few_events}".strip(),
        ylim=(0, 1.02),
        xticks=[str(side) for side in scores["neighbourhood"].values],
        series=series,
        footnote=footnote_of(scores, too_few_events),
        size=SQUARE_SIZE,
    )
