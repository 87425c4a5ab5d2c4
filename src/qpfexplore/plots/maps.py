"""Maps of a value at each point, with GeoViews."""

from __future__ import annotations

import functools
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import geoviews as gv
import geoviews.plotting.bokeh  # registers the plot classes
import holoviews as hv
import matplotlib as mpl
import numpy as np
from bokeh.models import DataRange1d, HoverTool

from qpfexplore.plots.chart import FONT_SIZES, INK, title_option
from qpfexplore.plots.frame import Bounds, MapFrame

SEA = "#e4eaf0"
MOST_CROSSES = 5000
NO_POINTS = np.empty(0, int)


@functools.cache
def _palette(name: str, start: float, centre: float | None = None) -> tuple[str, ...]:
    """64 colours; with ``centre``, the colour map's middle falls at that share of the scale."""
    places = (np.arange(64) + 0.5) / 64
    shades = start + (1 - start) * places if centre is None else np.interp(places, [0, centre, 1], [0.03, 0.5, 0.92])
    return tuple(mpl.colors.to_hex(colour) for colour in mpl.colormaps[name](shades))


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    palette: tuple[str, ...]

    @classmethod
    def spanning(cls, values: np.ndarray, *, from_zero: bool = False, top: float = 98) -> Scale:
        """A sequential scale over the bulk of the values, also where they are constant or all missing."""
        known = values[np.isfinite(values)]
        known = known[:: 1 + known.size // 20_000]
        low, high = np.percentile(known, [100 - top, top]) if known.size else (0, 1)
        low = 0 if from_zero else low
        return cls.sequential(float(low), float(high if high > low else max(known.max(), low + 1)))

    @classmethod
    def sequential(cls, low: float, high: float) -> Scale:
        return cls(low, high, _palette("YlGnBu", 0.02))

    @classmethod
    def diverging(cls, low: float, centre: float, high: float, *, high_is_worse: bool = False) -> Scale:
        """Red is the worse end."""
        return cls(
            low, high, _palette("RdBu_r" if high_is_worse else "RdBu", 0, round((centre - low) / (high - low), 4))
        )

    @classmethod
    def about_level(cls, level: float) -> Scale:
        return cls.diverging(max(0, level - 2 * (1 - level)), level, 1)

    @classmethod
    def about_tail(cls, level: float) -> Scale:
        tail = (1 - level) / 2
        return cls.diverging(0, tail, min(5 * tail, 1), high_is_worse=True)


@dataclass(frozen=True)
class Map:
    frame: MapFrame
    title: str
    values: np.ndarray
    """One a point, in flat order."""
    scale: Scale
    caption: str
    units: str = ""
    marked: np.ndarray = field(default_factory=lambda: NO_POINTS)
    """Points that get a cross."""
    marks_mean: str = ""
    outline: np.ndarray = field(default_factory=lambda: np.full((2, 2), np.nan))

    def structure(self) -> Hashable:
        return self.frame.serial

    def specimen(self) -> Map:
        """The same frame with made-up values. HoloViews would drop the colour scale of constant ones."""
        return Map(self.frame, "", np.linspace(0, 1, self.values.size), Scale.sequential(0, 1), "")

    def crosses(self, in_view: Bounds | None = None) -> dict[str, np.ndarray]:
        """The marked points in view; an even thinning of them where they would only paint the map black."""
        (left, bottom, right, top), x, y = (
            in_view or self.frame.bounds,
            self.frame.x[self.marked],
            self.frame.y[self.marked],
        )
        shown = self.marked[(left <= x) & (x <= right) & (bottom <= y) & (y <= top)]
        return self.positions(shown[:: 1 + shown.size // MOST_CROSSES])

    def positions(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return {"x": self.frame.x[points], "y": self.frame.y[points]}

    def overlay(self, **options: Any) -> hv.Overlay:
        """Layers, in order: states, countries, the values, the outline, the crosses and the chosen point's ring."""
        frame, where = self.frame, {"kdims": ["x", "y"], "crs": self.frame.crs}
        lines = {"states": ("#76828f", 0.5), "countries": ("#39434e", 0.8)}
        cross = 14 if frame.cells is None else 4 if frame.cells.size > 5000 else 7
        layers = [
            *(gv.Path([frame.borders[name]], **where).opts(color=c, line_width=w) for name, (c, w) in lines.items()),
            self._values().opts(
                cmap=list(self.scale.palette),
                clim=(self.scale.low, self.scale.high),
                colorbar=True,
                clabel="",
                colorbar_opts={"width": 10, "padding": 4},
                fontsize=FONT_SIZES,
            ),
            gv.Path([self.outline], **where).opts(color=INK, line_width=2, line_dash="dashed"),
            gv.Points(self.crosses(), **where).opts(color="black", marker="x", size=cross),
            gv.Points(self.positions(NO_POINTS), **where).opts(
                size=15, fill_alpha=0, line_color="black", line_width=2.5
            ),
        ]
        defaults = {"title": title_option(self.title), "fontsize": FONT_SIZES, "bgcolor": SEA}
        hooks = [functools.partial(_fit_to_data, frame.bounds, frame.cells is not None)]
        projected = [layer.opts(projection=frame.crs) for layer in layers]
        fixed = {"xaxis": None, "yaxis": None, "shared_axes": False, "show_legend": False, "projection": frame.crs}
        return hv.Overlay(projected).opts(backend="bokeh", hooks=hooks, **defaults | fixed | options)

    def _values(self) -> hv.Element:
        frame = self.frame
        if frame.cells is None:
            columns = {"x": frame.x, "y": frame.y, "value": self.values, "name": frame.names}
            return gv.Points(columns, ["x", "y"], ["value", "name"], crs=frame.crs).opts(
                color="value",
                size=float(np.clip(90 / np.sqrt(frame.x.size), 4, 12)),
                line_color="#39434e",
                line_width=0.6,
                clipping_colors={"NaN": "transparent"},
                tools=[HoverTool(tooltips=[("station", "@name"), ("value", "@color{0.000}")])],
            )
        image, bounds = frame.image(self.values)
        return gv.Image(image[::-1], kdims=["x", "y"], bounds=bounds, crs=frame.crs).opts(
            tools=[HoverTool(tooltips=[("value", "@image{0.000}")])]
        )


def _fit_to_data(bounds: Bounds, is_grid: bool, plot: Any, _element: object) -> None:
    """Fill whatever box the page gives, at true aspect, with the data and not the borders in view."""
    figure, (left, bottom, right, top) = plot.state, bounds
    corners = figure.scatter([left, right], [bottom, top], size=0, alpha=0)
    figure.x_range, figure.y_range = (DataRange1d(renderers=[corners], range_padding=0.02) for _ in "xy")
    figure.update(match_aspect=True, aspect_ratio=None, output_backend="canvas")
    if is_grid:
        figure.renderers[2].level = "image"
