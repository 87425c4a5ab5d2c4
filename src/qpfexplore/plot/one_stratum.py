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
    return Chart(
        chart_title("Cases", cases.attrs), f"QPF ({units})", f"Observed ({units})", layers, caption, size=PANEL_SIZE
    )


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
    return Chart(
        chart_title("Errors", cases.attrs), "Error / its usual size", "Cases", layers, caption, size=PANEL_SIZE
    )


def _months(cases: xr.Dataset) -> Chart:
    percent = 100 * cases["monthly_share"].values
    initials = [str(name)[0] for name in cases["month"].values]
    month_bars = bars("", np.arange(percent.size), percent, 0.8, SKY)
    layers = [month_bars.with_tips({"Month": cases["month"].values, "Share (%)": percent})]
    caption = "Its share of each month's training cases."
    if np.isnan(percent).any():
        caption += " Some months have none."
    ylim = (0, 1.05 * np.fmax.reduce(percent, initial=1e-3))
    return Chart(
        chart_title("When", cases.attrs), "Month", "Share (%)", layers, caption, None, ylim, initials, size=PANEL_SIZE
    )


def _map(cases: xr.Dataset) -> Map | None:
    frame = map_frame(cases["share"].to_dataset(name="qpf"))
    if frame is None:
        return None
    percent = 100 * cases["share"].values.ravel()
    caption = "Its share of each point's training cases."
    return Map(
        frame, chart_title("Where (%)", cases.attrs), percent, Scale.spanning(percent, from_zero=True), caption, "%"
    )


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
    return Panels(panels, columns=2, title=cases.attrs["place"])


def _as_percent(histogram: xr.DataArray) -> np.ndarray:
    return 100 * histogram.values / (histogram.values.sum() or 1)


def _category_edge(histogram: xr.DataArray, title: str) -> Chart:
    x = np.arange(histogram.size)
    is_yes = histogram["is_yes"].values
    counts = _as_percent(histogram)
    layers = [bars("no", x[~is_yes], counts[~is_yes], 0.8, GREY), bars("yes", x[is_yes], counts[is_yes], 0.8, SKY)]
    caption = "The categories on each side of the split."
    ylim = (0, 1.05 * counts.max(initial=1))
    names = histogram["bin"].values.tolist()
    return Chart(title, histogram.attrs["long_name"], "Cases (%)", layers, caption, None, ylim, names, size=PANEL_SIZE)


def _number_edge(histogram: xr.DataArray, title: str, units: str) -> Chart:
    """Draw an edge on a histogram. An amount's axis is logarithmic, and its dry cases do not squash the other bars."""
    name = histogram.attrs["predictor"]
    is_amount = name in BUILT_IN and BUILT_IN[name].is_amount
    per_unit = mm_per(units) if is_amount else 1
    bin_low = histogram["low"].values / per_unit
    bin_high = histogram["high"].values / per_unit
    edge = np.array([histogram.attrs["edge"]]) / per_unit
    percent = _as_percent(histogram)
    bar_tips = {"From": bin_low, "To": bin_high, "Cases (%)": percent}
    edge_tips = {"Edge": edge}
    caption = "The cases that this split divides."
    top = 1.1 * percent.max(initial=1)
    if is_amount:
        bin_low, bin_high, edge = np.log10(bin_low), np.log10(bin_high), np.log10(edge)
        if round(percent[0]):
            caption += f" The first bar, of {percent[0]:.0f}%, takes all smaller amounts."
        top = min(top, 1.5 * percent[1:].max(initial=1))
    else:
        units = histogram.attrs["predictor_units"]
    gap = 0.04 * (bin_high - bin_low)
    layers = [
        boxes("", bin_low + gap, 0, bin_high - gap, percent, SKY).with_tips(bar_tips),
        segments("edge", edge, 0, edge, top, ORANGE, line_width=3).with_tips(edge_tips),
    ]
    return Chart(
        title,
        with_units(histogram.attrs["long_name"], units),
        "Cases (%)",
        layers,
        caption,
        xlim=(float(bin_low[0]), float(bin_high[-1])),
        ylim=(0, top),
        powers_of_ten=is_amount,
        tick_digits=(1, 3) if bin_high[-1] - bin_low[0] < 3 else (1,),
        size=PANEL_SIZE,
    )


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
    title = chart_title("Edge", cases.attrs)
    if "is_yes" in histogram.coords:
        return _category_edge(histogram, title)

    return _number_edge(histogram, title, units)
