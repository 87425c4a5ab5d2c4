"""A forecast with its interval as a still picture. Matplotlib draws it, as Bokeh would need a browser."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from qpfexplore.cases.layout import point_count
from qpfexplore.methods.training import format_time
from qpfexplore.plots.chart import BLUE, SKY
from qpfexplore.plots.frame import MapFrame, map_frame
from qpfexplore.plots.maps import SEA, Scale

PANELS = {"qpf": "QPF", "ae": "Predicted absolute error", "lower": "Lower bound", "upper": "Upper bound"}
MOST_ROWS = 16


def _draw_map(axes: Axes, frame: MapFrame, values: np.ndarray, colours: ScalarMappable) -> None:
    (left, bottom, right, top), style = frame.bounds, {"cmap": colours.cmap, "norm": colours.norm}
    if frame.cells is None:
        axes.scatter(frame.x, frame.y, c=values, edgecolors="#39434e", linewidths=0.4, zorder=3, **style)  # type: ignore[arg-type]
    else:
        axes.imshow(frame.image(values)[0], origin="lower", extent=(left, right, bottom, top), **style)  # type: ignore[arg-type]
    for layer, width in (("states", 0.3), ("countries", 0.6)):
        axes.plot(*frame.borders[layer].T, color="#39434e", linewidth=width)
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal", xticks=[], yticks=[], facecolor=SEA)


def _maps(issued: xr.Dataset, frame: MapFrame) -> Figure:
    left, bottom, right, top = frame.bounds
    rows, height = min(issued.sizes["lead"], MOST_ROWS), 3.4 * np.clip((top - bottom) / (right - left), 0.4, 1.5)
    figure = Figure(figsize=(15, 0.6 + rows * (height + 0.4)), layout="constrained")
    scale = Scale.spanning(issued["upper"].values.ravel(), from_zero=True, top=99)
    colours = ScalarMappable(Normalize(scale.low, scale.high), ListedColormap(scale.palette))
    for index, row in enumerate(figure.subplots(rows, len(PANELS), squeeze=False)):
        for axes, (name, label) in zip(row, PANELS.items(), strict=True):
            _draw_map(axes, frame, issued[name].values[index].ravel(), colours)
            axes.set_title(f"{label}, {issued['lead'].values[index]:g} h", fontsize=10)
    figure.colorbar(colours, ax=figure.axes, label="mm", extend="max", shrink=0.8)
    return figure


def _bars(issued: xr.Dataset) -> Figure:
    """Without positions: each point's interval at each lead."""
    figure = Figure(figsize=(10, 4.5), layout="constrained")
    axes, (qpf, lower, upper) = figure.subplots(), (issued[name].values.ravel() for name in ("qpf", "lower", "upper"))
    axes.vlines(range(qpf.size), lower, upper, color=SKY, linewidth=6, label="interval")
    axes.plot(qpf, "o", color=BLUE, label="QPF")
    axes.set_xticks(range(0, qpf.size, point_count(issued)), [f"{lead:g}" for lead in issued["lead"].values])
    axes.set(xlabel="Lead (h)" if point_count(issued) == 1 else "Lead (h), then each point", ylabel="Amount (mm)")
    axes.legend()
    return figure


def product_picture(product: xr.Dataset) -> Figure:
    """The newest start of what ``Model.predict`` gave."""
    issued, attrs = product.isel(time=-1), product.attrs
    frame = map_frame(issued)
    figure = _maps(issued, frame) if frame else _bars(issued)
    title = f"{attrs['method']}: {100 * attrs['level']:g}% intervals from {format_time(product['time'].values[-1])} UTC"
    figure.suptitle(title + " (synthetic data)" * bool(attrs.get("synthetic")), parse_math=False)
    return figure
