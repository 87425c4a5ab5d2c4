"""Stratifications side by side, and a design's edges."""

from __future__ import annotations

from dataclasses import replace

import matplotlib as mpl
import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import CATEGORY_EDGES, category_labels, category_of, mm_per
from qpfexplore.messages import listed
from qpfexplore.methods.hpc.stratification import Stratification
from qpfexplore.plot.case_tips import case_tips
from qpfexplore.plot.drawing.chart import Chart, Limits, titled
from qpfexplore.plot.drawing.figure import Panels, figure
from qpfexplore.plot.drawing.frame import frame_of
from qpfexplore.plot.drawing.layers import GREY, INK, ORANGE, SKY, bars, dots, segments
from qpfexplore.plot.drawing.limits import runaways
from qpfexplore.plot.drawing.maps import Map
from qpfexplore.plot.drawing.scales import Scale
from qpfexplore.plot.drawing.series import labels_in, legend, method_colours, method_lines
from qpfexplore.plot.picking import lead_label, require
from qpfexplore.plot.regression import scatter
from qpfexplore.plot.resting_on import footnote_of
from qpfexplore.verification.comparison.best_map import BEATS_ALL, BEATS_SOME, UNCLEAR
from qpfexplore.verification.diagnostics.point_fit import PointFit
from qpfexplore.verification.diagnostics.strata_at_point import StrataAtPoint, on_the_same_cases

CONTRASTED = ("m1", "m4")
"""They differ in nothing but Method 4's edges."""
SHOWN_BY_CATEGORY = ("mean_width", "hit_rate")
NO_LEAD, PALE = "#c9ced4", 0.4
HANDLE_HEIGHT = 1.12
"""Of the handle that removes an edge, over the highest bar's."""
NO_RED = {"#d55e00": "#5e3c99"}
"""On a map red means worse, so the method whose lines are red has another colour there."""


def _pale(colour: str) -> str:
    return mpl.colors.to_hex(tuple(1 - PALE * (1 - np.array(mpl.colors.to_rgb(colour)))))


@figure
def best_map(best: xr.Dataset) -> Map:
    """Which method has the best interval score at each point, where the record can tell.

    Parameters
    ----------
    best : xarray.Dataset
        From ``best_method_map``.

    {chart}
    """
    require(best, xr.Dataset, "best_method_map", "evidence")
    labels = labels_in(best.attrs)
    leader = best["leader"].values.ravel()
    evidence = best["evidence"].values.ravel()
    own = {name: NO_RED.get(colour, colour) for name, colour in method_colours(labels).items()}
    colours = {"no clear lead": NO_LEAD}
    values = np.where((leader >= 0) & (evidence == UNCLEAR), 0.0, np.nan)
    for strength, words, shade in ((BEATS_SOME, "beats some", _pale), (BEATS_ALL, "beats all", str)):
        for index, (method_id, label) in enumerate(labels.items()):
            if (where := (leader == index) & (evidence == strength)).any():
                values[where], colours[f"{label} {words}"] = len(colours), shade(own[method_id])
    counts = [np.count_nonzero((leader >= 0) & (evidence == each)) for each in (BEATS_ALL, BEATS_SOME, UNCLEAR)]
    caption = (
        f"Points where the leader clearly beats all the others: {counts[0]:,}; some of them: {counts[1]:,}. "
        f"At {counts[2]:,}, its lead could be chance."
    )
    title, scale = titled("Best interval score", best.attrs, lead_label(best)), Scale.categories(colours)
    footnote = footnote_of(best, f"Of {listed(list(labels.values()))}. {caption}")
    return Map(
        frame_of(best["leader"]), title, values, scale, caption, counts=best["n"].values.ravel(), footnote=footnote
    )


def _widest(charts: list[Chart], axis: str) -> Limits:
    limits = np.array([each.limits(axis) for each in charts])
    return float(limits.min()), float(limits.max())


def _with_training(chart: Chart, fit: PointFit, units: str) -> str:
    stratum = (fit.line or fit.candidates[0]).stratum.untransformed()
    return f"{chart.xlabel}\nTrained on {stratum.label(units)}, n = {fit.n:,}"


@figure
def scatters(strata: StrataAtPoint, *, units: str = "mm") -> Panels:
    """Each method's ``scatter`` for one QPF, on shared axes.

    All show the same verified cases: those in the range of QPF that every one of these fits serves.

    Parameters
    ----------
    strata : StrataAtPoint
        From ``strata_at``.
    {units}

    {layout}
    """
    require(strata, StrataAtPoint, "strata_at")
    fits = on_the_same_cases(strata)
    charts = [scatter.definition(fit, units=units) for fit in fits]
    shared: dict = {"xlim": _widest(charts, "x"), "ylim": _widest(charts, "y"), "size": (305, 330)}
    panels = [
        replace(chart, title=titled(fit.method.label, fit.attrs), xlabel=_with_training(chart, fit, units), **shared)
        for chart, fit in zip(charts, fits, strict=True)
    ]
    return Panels(panels, 3)


@figure
def error_bounds(strata: StrataAtPoint, *, units: str = "mm") -> Chart:
    """Each method's mean upper bound of the absolute error by category of QPF, over the errors that occurred.

    Parameters
    ----------
    strata : StrataAtPoint
        From ``strata_at``.
    {units}

    {chart}
    """
    require(strata, StrataAtPoint, "strata_at")
    issued, per, labels = strata.issued, mm_per(units), labels_in(strata.issued.attrs)
    qpf, errors = issued["qpf"].values, np.abs(issued["obs"].values - issued["qpf"].values) / per
    category, edges = category_of(qpf), np.r_[0, CATEGORY_EDGES, 3 * CATEGORY_EDGES[-1]]
    within = np.clip((qpf - edges[category]) / np.diff(edges)[category], 0, 1)
    counts = np.bincount(category, minlength=edges.size - 1)
    sums = np.array([np.bincount(category, each, counts.size) for each in issued["ae_upper"].values])
    bounds = sums / np.where(counts, counts, np.nan) / per
    tips = case_tips(issued["time"].values, issued[["qpf", "spread", "obs"]], issued.attrs, units)
    for label, own in zip(labels.values(), issued["ae_upper"].values, strict=True):
        tips[f"AE bound, {label} ({units})"] = (own / per).astype(np.float32)
    layers = [
        dots("errors", category + 0.7 * (within - 0.5), errors, GREY, alpha=0.55).tipped(tips),
        *method_lines(np.arange(counts.size), dict(zip(labels, bounds, strict=True)), labels),
    ]
    reaches = np.fmax.reduce(bounds, axis=1, initial=0)
    top = max(errors.max(initial=0), reaches[~runaways(reaches)].max(initial=0)) or 1
    return Chart(
        titled("AE bound against QPF", issued.attrs),
        f"QPF ({units})",
        f"AE ({units})",
        layers,
        "Each line is a method's mean bound: lower is narrower, and dots above it are errors that it risks missing.",
        ylim=(-0.04 * top, 1.06 * top),
        xticks=category_labels(units),
        series=legend(labels),
    )


@figure
def design_edges(histogram: xr.DataArray, design: Stratification, *, units: str = "mm") -> Chart:
    """A design's edges on the histogram of wet QPFs, along a logarithmic axis.

    Parameters
    ----------
    histogram : xarray.DataArray
        From ``qpf_histogram``.
    design : Stratification
        Whose edges to draw.
    {units}

    {chart}
    """
    require(histogram, xr.DataArray, "qpf_histogram")
    require(design, Stratification, "Stratification")
    counts = histogram.values
    (low, high) = (histogram[name].values / mm_per(units) for name in ("low", "high"))
    edges, top = np.array(design.changed(units=units).edges), HANDLE_HEIGHT * max(counts.max(), 1)
    ranges = [f"{least:.2g}–{most:.2g}" for least, most in zip(low, high, strict=True)]
    width = 0.92 * np.log10(high[0] / low[0])
    edge_tips = {f"Edge ({units})": edges}
    places = np.log10(edges)
    columns = bars("wet forecasts in training", np.log10(low * high) / 2, counts, width, SKY)
    layers = [
        columns.tipped({f"QPF ({units})": np.array(ranges), "Cases": counts.astype(float)}),
        segments("edge", places, 0, places, top, ORANGE, line_width=2.5).tipped(edge_tips),
        dots("", places, top, "white", size=13, line_color=ORANGE, line_width=1.5).tipped(edge_tips),
        dots("", places, top, INK, marker="x", size=6, line_width=1.3).tipped(edge_tips),
    ]
    reach = np.log10(np.r_[low[0], 1.5 * high[-1], edges / 1.15, 1.15 * edges])
    return Chart(
        titled("Edges on the QPF", histogram.attrs),
        f"QPF ({units})",
        "Cases",
        layers,
        "A stratum needs enough cases: all to its left if cumulative, and else those between its edges.",
        xlim=(float(reach.min()), float(reach.max())),
        ylim=(0, 1.1 * top),
        powers_of_ten=True,
    )
