"""Maps of a value at each point."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd

from qpfexplore.plot.drawing.chart import FONT_SIZES, SMOOTH
from qpfexplore.plot.drawing.frame import Bounds, MapFrame
from qpfexplore.plot.drawing.layers import INK, title_option
from qpfexplore.plot.drawing.scales import Scale

SEA, LAND, NO_VALUE = "#dbe7f1", "#ebe8e1", "#76828f"
AREA_COLOURS = {"land": LAND, "lakes": SEA}
MOST_CROSSES = 5000
BESIDE_A_MAP = (100, 45)
"""Pixels for the colour bar and tools, and for the title."""
NO_POINTS = np.empty(0, int)


def _image(library: Any, fields: list[np.ndarray], bounds: Bounds, where: dict) -> hv.Image:
    kind = hv.Image
    if library is not hv:
        from qpfexplore.plot.drawing.geo_image import Image as kind
    (left, bottom, right, top), (rows, columns) = bounds, fields[0].shape
    x = left + (right - left) * (np.arange(columns) + 0.5) / columns
    y = bottom + (top - bottom) * (np.arange(rows) + 0.5) / rows
    return kind((x, y, *fields), bounds=bounds, datatype=["grid"], **where)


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
    counts: np.ndarray | None = None
    """The cases behind each value."""
    width: int = 360
    """In a notebook, in pixels."""
    credit: dict[str, str] = field(default_factory=dict)
    footnote: str = ""
    """How to read it and what it rests on, for wherever it stands alone."""

    @property
    def quantity(self) -> str:
        return self.title.partition(" · ")[0].removesuffix(f" ({self.units})")

    def structure(self) -> Hashable:
        return self.frame.serial

    def specimen(self) -> Map:
        """The same frame with made-up values. HoloViews would drop the colour scale of constant ones."""
        return Map(self.frame, "", np.linspace(0, 1, self.values.size), Scale.sequential(0, 1), "")

    def positions(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return {"x": self.frame.x[points], "y": self.frame.y[points]}

    def crosses(self, in_view: Bounds | None = None) -> dict[str, np.ndarray]:
        """The marked points in view; an even thinning of them where they would only paint the map black."""
        left, bottom, right, top = in_view or self.frame.bounds
        x, y = self.positions(self.marked).values()
        shown = self.marked[(left <= x) & (x <= right) & (bottom <= y) & (y <= top)]
        return self.positions(shown[:: 1 + shown.size // MOST_CROSSES])

    def stations_with_no_value(self) -> np.ndarray:
        return np.flatnonzero(np.isnan(self.values)) if self.frame.cells is None else NO_POINTS

    def columns(self, in_view: Bounds | None = None) -> tuple[dict[str, Any], Bounds]:
        """What is coloured (``shade``) and what a tooltip says: for stations a column each, and for a grid an image."""
        frame, (lon, lat) = self.frame, self.frame.lon_lat
        about = {"lat": lat, "lon": lon} | ({} if self.counts is None else {"n": self.counts})
        if frame.cells is None:
            sizes = np.where(np.isnan(self.values), 0, frame.marker_sizes)
            shown = {"shade": self.scale.shades(self.values), "value": self.values, "name": frame.names, "size": sizes}
            return shown | about, frame.bounds
        value, bounds = frame.image(self.values, in_view, mean=not self.scale.is_category)
        images = {name: frame.image(each, in_view, mean=False)[0] for name, each in about.items()}
        return {"shade": self.scale.shades(value), "value": value, **images}, bounds

    def tooltips(self) -> list[tuple[str, str]]:
        place = [] if self.frame.cells is not None else [("Station", "@name")]
        value = "@value{0.0%}" if self.scale.is_share else f"@value{{0,0.[000]}} {self.units}"
        cases = [] if self.counts is None else [("Cases", "@n{0,0}")]
        return [*place, ("Lat, lon", "@lat{0.00}, @lon{0.00}"), (self.quantity, value), *cases]

    def table(self) -> pd.DataFrame:
        (lon, lat) = self.frame.lon_lat
        names = dict(self.scale.named_ticks) if self.scale.is_category else None
        table = pd.DataFrame({"station": self.frame.names, "lat": lat.round(4), "lon": lon.round(4)})
        table[self.title.partition(" · ")[0]] = pd.Series(self.values).map(names) if names else self.values
        table["n"] = self.counts
        if self.marks_mean:
            table[self.marks_mean] = np.isin(np.arange(len(table)), self.marked)
        return table[np.isfinite(self.values) | (self.frame.cells is None)].dropna(axis=1, how="all")

    def layer_names(self) -> list[str]:
        """From the bottom up. A grid lies under the borders, and stations over them."""
        middle = (
            ["states", "countries", "absent", "values"]
            if self.frame.cells is None
            else ["values", "states", "countries"]
        )
        return [
            *(name for name, rings in self.frame.areas.items() if rings),
            *middle,
            "outline",
            "halo",
            "crosses",
            "ring",
        ]

    def _coloured(self, library: Any, where: dict) -> tuple[hv.Element, dict]:
        columns, bounds = self.columns()
        where = where | {"vdims": list(columns), "label": "values"}
        style = {
            "cmap": list(self.scale.palette),
            "clim": (self.scale.low, self.scale.high),
            "cticks": list(self.scale.ticks()),
            "colorbar": True,
            "clabel": "",
            "colorbar_opts": {"width": 9, "padding": 4, "major_tick_line_color": None, "bar_line_color": "#c3cad2"},
            "hover_tooltips": self.tooltips(),
        }
        if self.frame.cells is not None:
            return _image(library, list(columns.values()), bounds, where), style
        marks = {"color": "shade", "size": "size", "line_color": "#39434e", "line_width": 0.6}
        return library.Points({"x": self.frame.x, "y": self.frame.y} | columns, **where), style | marks

    def elements(self, library: Any = hv, **options: Any) -> dict[str, hv.Element]:
        """The layers by name.

        All are in the frame's own coordinates, so HoloViews can draw them as they are. With GeoViews as the
        ``library``, a user can add points by latitude and longitude.
        """
        frame, is_grid = self.frame, self.frame.cells is not None
        where: dict = {"kdims": ["x", "y"]} | ({} if library is hv else {"crs": frame.crs})

        def points(positions: dict[str, np.ndarray], **style: Any) -> tuple[hv.Element, dict]:
            return library.Points(positions, **where), style

        def lines(vertices: np.ndarray, colour: str, width: float, **style: Any) -> tuple[hv.Element, dict]:
            return library.Path([vertices], **where), {"color": colour, "line_width": width, **style}

        cross = 8 if not is_grid else 3.5 if self.values.size > 2000 else 5
        styled = {
            name: (library.Polygons(frame.areas[name], **where), {"color": colour, "line_width": 0, "line_alpha": 0})
            for name, colour in AREA_COLOURS.items()
            if frame.areas[name]
        }
        absent = self.positions(self.stations_with_no_value())
        styled |= {
            "values": self._coloured(library, where),
            "states": lines(frame.borders["states"], "#8894a0", 0.5),
            "countries": lines(frame.borders["countries"], "#55616d", 0.7),
            "absent": points(absent, size=4, fill_alpha=0, line_color=NO_VALUE, line_width=1),
            "outline": lines(self.outline, INK, 2, line_dash="dashed"),
            "halo": points(self.crosses(), color="white", marker="x", size=cross + 1, line_width=2.4),
            "crosses": points(self.crosses(), color="black", marker="x", size=cross, line_width=1.3),
            "ring": points(self.positions(self.ringed), size=17, fill_alpha=0, line_color="black", line_width=2),
        }
        shared: dict = {"title": title_option(self.title), "fontsize": FONT_SIZES, "bgcolor": SEA}
        shared |= {"xaxis": None, "yaxis": None, "shared_axes": False, "axiswise": True, "show_legend": False}
        return {
            name: styled[name][0].opts(backend="bokeh", **styled[name][1] | shared | options)
            for name in self.layer_names()
        }

    def for_users(self) -> hv.Overlay:
        """At true aspect, and with no empty layer."""
        import geoviews as gv
        import geoviews.plotting.bokeh  # registers the plot classes

        left, bottom, right, top = self.frame.bounds
        aspect, crs = (top - bottom) / (right - left), self.frame.crs
        width = min(self.width, round(0.8 * self.width / aspect))
        size = {"width": width + BESIDE_A_MAP[0], "height": round(width * aspect) + BESIDE_A_MAP[1]}
        elements = self.elements(gv, xlim=(left, right), ylim=(bottom, top), data_aspect=1, projection=crs, **size)
        layers = [each for each in elements.values() if np.isfinite(each.dimension_values(0)).any()]
        return hv.Overlay(layers).opts(backend="bokeh", shared_axes=False, axiswise=True, projection=crs, **SMOOTH)
