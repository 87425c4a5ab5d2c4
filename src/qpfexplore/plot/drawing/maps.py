"""Maps of a value at each point, with GeoViews."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import geoviews as gv
import geoviews.plotting.bokeh  # registers the plot classes
import holoviews as hv
import numpy as np

from qpfexplore.plot.drawing.chart import FONT_SIZES, INK, SMOOTH, title_option
from qpfexplore.plot.drawing.frame import Bounds, MapFrame
from qpfexplore.plot.drawing.scales import Scale

SEA = "#e4eaf0"
MOST_CROSSES = 5000
BESIDE_A_MAP = (100, 45)
"""Pixels for the colour bar and tools, and for the title."""
NO_POINTS = np.empty(0, int)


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
    ringed: np.ndarray = field(default_factory=lambda: NO_POINTS)
    width: int = 360
    """In a notebook, in pixels."""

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
        colours = {
            "cmap": list(self.scale.palette),
            "clim": (self.scale.low, self.scale.high),
            "colorbar": True,
            "clabel": "",
            "colorbar_opts": {"width": 10, "padding": 4},
        }
        ring = {"size": 15, "fill_alpha": 0, "line_color": "black", "line_width": 2.5}
        styled = [
            *(
                (gv.Path([frame.borders[name]], **where), {"color": c, "line_width": w})
                for name, (c, w) in lines.items()
            ),
            (self._values(), colours),
            (gv.Path([self.outline], **where), {"color": INK, "line_width": 2, "line_dash": "dashed"}),
            (gv.Points(self.crosses(), **where), {"color": "black", "marker": "x", "size": cross}),
            (gv.Points(self.positions(self.ringed), **where), ring),
        ]
        shared = {"title": title_option(self.title), "fontsize": FONT_SIZES, "bgcolor": SEA, "projection": frame.crs}
        shared |= {"xaxis": None, "yaxis": None, "shared_axes": False, "axiswise": True, "show_legend": False}
        layers = [element.opts(backend="bokeh", **style | shared | options) for element, style in styled]
        return hv.Overlay(layers).opts(
            backend="bokeh", shared_axes=False, axiswise=True, **SMOOTH, projection=frame.crs
        )

    def for_users(self) -> hv.Overlay:
        """At true aspect, with no empty layer, and with a grid beneath its borders."""
        left, bottom, right, top = self.frame.bounds
        aspect = (top - bottom) / (right - left)
        width = min(self.width, round(0.8 * self.width / aspect))
        size = {"width": width + BESIDE_A_MAP[0], "height": round(width * aspect) + BESIDE_A_MAP[1]}
        *borders, values, outline, crosses, ring = self.overlay(
            xlim=(left, right), ylim=(bottom, top), data_aspect=1, **size
        )
        layers = [*borders, values] if self.frame.cells is None else [values, *borders]
        layers += [each for each in (outline, crosses, ring) if np.isfinite(each.dimension_values(0)).any()]
        return hv.Overlay(layers).opts(
            backend="bokeh", shared_axes=False, axiswise=True, **SMOOTH, projection=self.frame.crs
        )

    def _values(self) -> hv.Element:
        frame = self.frame
        if frame.cells is None:
            columns = {"x": frame.x, "y": frame.y, "value": self.values, "name": frame.names}
            return gv.Points(columns, ["x", "y"], ["value", "name"], crs=frame.crs).opts(
                backend="bokeh",
                color="value",
                size=float(np.clip(90 / np.sqrt(frame.x.size), 4, 12)),
                line_color="#39434e",
                line_width=0.6,
                clipping_colors={"NaN": "transparent"},
                hover_tooltips=[("station", "@name"), ("value", "@color{0.000}")],
            )
        image, bounds = frame.image(self.values)
        return gv.Image(image[::-1], kdims=["x", "y"], bounds=bounds, crs=frame.crs).opts(
            backend="bokeh", hover_tooltips=[("value", "@image{0.000}")]
        )
