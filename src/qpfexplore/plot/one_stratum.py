"""Figures of one stratum of a tree: its edge, its scatter, its errors, and when and where it occurs."""

from __future__ import annotations

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import mm_per
from qpfexplore.messages import InputError
from qpfexplore.methods.trees.predictors import BUILT_IN
from qpfexplore.plot.drawing.chart import Chart, chart_title
from qpfexplore.plot.drawing.figure import Panels, figure
from qpfexplore.plot.drawing.frame import map_frame
from qpfexplore.plot.drawing.layers import BLUE, GREY, ORANGE, SKY, bars, boxes, dots, guide, misses, segments
from qpfexplore.plot.drawing.maps import Map
from qpfexplore.plot.drawing.scales import Scale
from qpfexplore.plot.picking import require_result, with_units

PANEL_SIZE = (330, 300)
ERROR_BINS = 24


def _title(subject: str, cases: xr.Dataset) -> str:
    return chart_title(subject, cases.attrs, cases.attrs["branch"])


def _scatter(cases: xr.Dataset, units: str) -> Chart:
    """Draw the observations against the QPF, with the misses on each side marked."""
    qpf, obs, lower, upper = (cases[name].values / mm_per(units) for name in ("qpf", "obs", "lower", "upper"))
    is_below = obs < lower
    is_above = obs > upper
    is_hit = ~is_below & ~is_above
    largest_qpf = qpf.max(initial=0)
    layers = [
        guide("", [0, largest_qpf], [0, largest_qpf]),
        dots("inside", qpf[is_hit], obs[is_hit], SKY, size=3, alpha=0.6),
        misses("above", qpf[is_above], obs[is_above]),
        dots("below", qpf[is_below], obs[is_below], ORANGE, marker="inverted_triangle", size=7),
    ]
    caption = f"{qpf.size:,} training cases, drawn at random."
    return Chart(_title("Cases", cases), f"QPF ({units})", f"Observed ({units})", layers, caption, size=PANEL_SIZE)


def _errors(cases: xr.Dataset) -> Chart:
    """Draw the histogram of the held-out errors, with the two that the bounds stand at."""
    bounds = np.array(cases.attrs["error_bounds"])
    errors = cases["error"].values
    margin = 0.5 * np.ptp(bounds) or 1
    edges = np.linspace(bounds[0] - margin / 2, bounds[1] + margin, ERROR_BINS + 1)
    counts, _ = np.histogram(np.clip(errors, edges[0], edges[-1]), edges)
    top = 1.05 * max(counts.max(), 1)
    layers = [
        bars("", (edges[:-1] + edges[1:]) / 2, counts, 0.92 * np.diff(edges)[0], SKY),
        segments("bounds", bounds, 0, bounds, top, BLUE),
    ]
    caption = "Observed less fitted, on square roots. The end bars take all beyond."
    return Chart(_title("Errors", cases), "Error / its usual size", "Cases", layers, caption, size=PANEL_SIZE)


def _months(cases: xr.Dataset) -> Chart:
    percent = 100 * cases["monthly_share"].values
    initials = [str(name)[0] for name in cases["month"].values]
    month_bars = bars("", np.arange(percent.size), percent, 0.8, SKY)
    layers = [month_bars.with_tips({"Month": cases["month"].values, "Share (%)": percent})]
    caption = "Its share of each month's training cases."
    ylim = (0, 1.05 * np.fmax.reduce(percent, initial=1e-3))
    return Chart(_title("When", cases), "Month", "Share (%)", layers, caption, None, ylim, initials, size=PANEL_SIZE)


def _map(cases: xr.Dataset) -> Map | None:
    frame = map_frame(cases["share"].to_dataset(name="qpf"))
    if frame is None:
        return None
    percent = 100 * cases["share"].values.ravel()
    caption = "Its share of each point's training cases."
    return Map(frame, _title("Where (%)", cases), percent, Scale.spanning(percent, from_zero=True), caption, "%")


@figure
def stratum(cases: xr.Dataset, *, units: str = "mm") -> Panels:
    """Draw one stratum's scatter with its misses, its errors, when it occurs and, if there is a map, where.

    Parameters
    ----------
    cases : xarray.Dataset
        From ``stratum_cases``.
    {units}

    {layout}
    """
    require_result(cases, xr.Dataset, "stratum_cases", "monthly_share")
    panels: list[Chart | Map] = [_scatter(cases, units), _errors(cases), _months(cases)]
    where = _map(cases)
    if where:
        panels.append(where)
    return Panels(panels, columns=2)


def _category_edge(histogram: xr.DataArray, title: str) -> Chart:
    x = np.arange(histogram.size)
    is_yes = histogram["is_yes"].values
    counts = histogram.values.round()
    layers = [bars("no", x[~is_yes], counts[~is_yes], 0.8, GREY), bars("yes", x[is_yes], counts[is_yes], 0.8, SKY)]
    caption = "The categories on each side of the split."
    ylim = (0, 1.05 * counts.max(initial=1))
    names = histogram["bin"].values.tolist()
    return Chart(title, histogram.attrs["long_name"], "Cases", layers, caption, None, ylim, names, size=PANEL_SIZE)


@figure
def split_edge(cases: xr.Dataset, *, units: str = "mm") -> Chart:
    """Draw the split that divides a branch, or that made a stratum, on the histogram of its predictor.

    Parameters
    ----------
    cases : xarray.Dataset
        From ``stratum_cases``.
    {units}

    {chart}
    """
    require_result(cases, xr.Dataset, "stratum_cases", "monthly_share")
    if "split_cases" not in cases:
        raise InputError("this tree has one stratum, and so no edge to draw")
    histogram = cases["split_cases"]
    title = _title("Edge", cases)
    if "is_yes" in histogram.coords:
        return _category_edge(histogram, title)

    values = [histogram["low"].values, histogram["high"].values, np.array([histogram.attrs["edge"]])]
    name = histogram.attrs["predictor"]
    is_amount = name in BUILT_IN and BUILT_IN[name].is_amount
    label = with_units(histogram.attrs["long_name"], histogram.attrs["predictor_units"])
    low, high, edge = values
    caption = "The cases that this split divides."
    if is_amount:
        values = [each / mm_per(units) for each in values]
        low, high, edge = map(np.log10, values)
        label = with_units(histogram.attrs["long_name"], units)
        caption += " The first bar takes all smaller amounts."
    counts = histogram.values.round()
    top = 1.08 * counts.max(initial=1)
    gap = 0.04 * (high - low)
    layers = [
        boxes("", low + gap, 0, high - gap, counts, SKY).with_tips(
            {"From": values[0], "To": values[1], "Cases": counts}
        ),
        segments("edge", edge, 0, edge, top, ORANGE, line_width=3).with_tips({"Edge": values[2]}),
    ]
    xlim = (float(low[0]), float(high[-1]))
    return Chart(title, label, "Cases", layers, caption, xlim, (0, top), powers_of_ten=is_amount, size=PANEL_SIZE)
