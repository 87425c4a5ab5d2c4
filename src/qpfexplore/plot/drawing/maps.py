"""A map of one value at each station or grid cell, held as plain columns, and its HoloViews form."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import holoviews as hv
import numpy as np
import pandas as pd

from qpfexplore.plot.drawing.chart import BOKEH_FONT_SIZES, CANVAS_OPTIONS
from qpfexplore.plot.drawing.frame import MapFrame
from qpfexplore.plot.drawing.layers import INK, escape_title
from qpfexplore.plot.drawing.map_background import crosses_seam
from qpfexplore.plot.drawing.map_pixels import Bounds
from qpfexplore.plot.drawing.scales import Scale

SEA_COLOUR = "#dbe7f1"
LAND_COLOUR = "#ebe8e1"
NO_VALUE_COLOUR = "#76828f"
AREA_COLOURS = {"land": LAND_COLOUR, "lakes": SEA_COLOUR}
MAX_CROSSES = 5000
FINE_GRID_POINTS = 2000
"""A grid with more points than this gets smaller crosses."""
COLOUR_BAR_AND_TOOLS_PIXELS = 100
TITLE_PIXELS = 45
MAX_HEIGHT_OVER_WIDTH = 0.8
"""A tall map is narrowed until its height is this share of ``Map.width``."""
NO_POINTS = np.empty(0, int)


class _StyledElement(NamedTuple):
    element: hv.Element
    style: dict[str, Any]


def _image_element(library: Any, images: list[np.ndarray], bounds: Bounds, arguments: dict) -> hv.Image:
    """Return an element with a value dimension for each image. The images are over (row, column), from the bottom."""
    image_class = hv.Image
    if library is not hv:
        from qpfexplore.plot.drawing.geo_image import Image as image_class
    left, bottom, right, top = bounds
    row_count, column_count = images[0].shape
    x = left + (right - left) * (np.arange(column_count) + 0.5) / column_count
    y = bottom + (top - bottom) * (np.arange(row_count) + 0.5) / row_count
    return image_class((x, y, *images), bounds=bounds, datatype=["grid"], **arguments)


@dataclass(frozen=True)
class Map:
    """Values in colour on a frame, with optional crosses, rings and a dashed outline over them."""

    frame: MapFrame
    title: str
    values: np.ndarray
    """Over (point,), in the flat order of the frame."""
    scale: Scale
    caption: str
    units: str = ""
    marked: np.ndarray = field(default_factory=lambda: NO_POINTS)
    """The indices of the points that get a cross."""
    marks_mean: str = ""
    """What a cross means, as the name of its column in ``table``."""
    outline: np.ndarray = field(default_factory=lambda: np.full((2, 2), np.nan))
    """A dashed line over (vertex, x and y), such as the edge of a selected region."""
    regions: np.ndarray | None = None
    """The borders of a user's regions, as one line over (vertex, x and y) that is broken by NaN."""
    ringed: np.ndarray = field(default_factory=lambda: NO_POINTS)
    """The indices of the points that get a ring."""
    counts: np.ndarray | None = None
    """The number of cases behind each value."""
    width: int = 360
    """The width in a notebook, in pixels."""
    credit: dict[str, str] = field(default_factory=dict)
    footnote: str = ""
    """How to read the map, and the data, period and training behind it. It is printed wherever the map stands alone."""

    @property
    def _is_grid(self) -> bool:
        return self.frame.cells is not None

    @property
    def _quantity_with_units(self) -> str:
        """The title without its details: "QPF (mm)" from "QPF (mm) · 24 h"."""
        return self.title.partition(" · ")[0]

    def structure(self) -> Hashable:
        """Return a key of everything that must be unchanged for a drawn map to take this map's values."""
        return self.frame.serial, self.regions is None

    def specimen(self) -> Map:
        """Return a map on the same frame with made-up values, for the app to draw once and then fill.

        The values differ, since HoloViews would drop the colour scale of constant ones.
        """
        return Map(
            self.frame, "", np.linspace(0, 1, self.values.size), Scale.sequential(0, 1), "", regions=self.regions
        )

    def with_regions(self, outlines: np.ndarray) -> Map:
        """Return the map with these borders on it. They are over (vertex, longitude and latitude)."""
        vertices = np.column_stack(self.frame.to_map(*outlines.T))
        vertices[~np.isfinite(vertices).all(axis=1)] = np.nan
        seam_crossings = np.flatnonzero(crosses_seam(vertices, self.frame.crs))
        return replace(self, regions=np.insert(vertices, seam_crossings + 1, np.nan, axis=0))

    def positions(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return {"x": self.frame.x[points], "y": self.frame.y[points]}

    def crosses(self, in_view: Bounds | None = None) -> dict[str, np.ndarray]:
        """Return the positions of the marked points in view, evenly thinned if they would paint the map black."""
        left, bottom, right, top = in_view or self.frame.bounds
        x, y = self.positions(self.marked).values()
        visible = self.marked[(left <= x) & (x <= right) & (bottom <= y) & (y <= top)]
        return self.positions(visible[:: 1 + visible.size // MAX_CROSSES])

    def stations_with_no_value(self) -> np.ndarray:
        if self._is_grid:
            return NO_POINTS
        return np.flatnonzero(np.isnan(self.values))

    def columns(self, in_view: Bounds | None = None) -> tuple[dict[str, Any], Bounds]:
        """Return the data to draw, by name, and its bounds: a column each for stations, and an image each for a grid.

        ``shade`` sets the colour, and the others are for the tooltip.
        """
        frame = self.frame
        lon, lat = frame.lon_lat
        details = {"lat": lat, "lon": lon}
        if self.counts is not None:
            details["n"] = self.counts
        if not self._is_grid:
            sizes = np.where(np.isnan(self.values), 0, frame.marker_sizes)
            columns = {
                "shade": self.scale.shades(self.values),
                "value": self.values,
                "name": frame.names,
                "size": sizes,
            }
            return columns | details, frame.bounds
        image, bounds = frame.image(self.values, in_view, mean=not self.scale.is_category)
        images = {"shade": self.scale.shades(image), "value": image}
        for name, values in details.items():
            images[name], _ = frame.image(values, in_view, mean=False)
        return images, bounds

    def tooltips(self) -> list[tuple[str, str]]:
        """Return the rows of the tooltip in Bokeh's terms: a label, and a template that names one of ``columns``."""
        rows = []
        if not self._is_grid:
            rows.append(("Station", "@name"))
        rows.append(("Lat, lon", "@lat{0.00}, @lon{0.00}"))
        quantity = self._quantity_with_units.removesuffix(f" ({self.units})")
        if self.scale.is_share:
            rows.append((quantity, "@value{0.0%}"))
        else:
            rows.append((quantity, f"@value{{0,0.[000]}} {self.units}"))
        if self.counts is not None:
            rows.append(("Cases", "@n{0,0}"))
        return rows

    def table(self) -> pd.DataFrame:
        """Return what is drawn, with a row for every station or for each grid cell that has a value."""
        lon, lat = self.frame.lon_lat
        table = pd.DataFrame({"station": self.frame.names, "lat": lat.round(4), "lon": lon.round(4)})
        if self.scale.is_category and self.scale.named_ticks:
            table[self._quantity_with_units] = pd.Series(self.values).map(dict(self.scale.named_ticks))
        else:
            table[self._quantity_with_units] = self.values
        table["n"] = self.counts
        if self.marks_mean:
            table[self.marks_mean] = np.isin(np.arange(len(table)), self.marked)
        if self._is_grid:
            table = table[np.isfinite(self.values)]
        return table.dropna(axis=1, how="all")

    def layer_names(self) -> list[str]:
        """Return the names of the layers from the bottom up. A grid lies under the borders, and stations over them."""
        names = [name for name, outlines in self.frame.areas.items() if outlines]
        borders = ["states", "countries"]
        if self.regions is not None:
            borders.append("regions")
        if self._is_grid:
            names += ["values", *borders]
        else:
            names += [*borders, "absent", "values"]
        return [*names, "outline", "halo", "crosses", "ring"]

    def _values_layer(self, library: Any, arguments: dict) -> _StyledElement:
        """Return the coloured layer with its colour bar: an image for a grid, and markers for stations."""
        columns, bounds = self.columns()
        arguments = arguments | {"vdims": list(columns), "label": "values"}
        style = {
            "cmap": list(self.scale.palette),
            "clim": (self.scale.low, self.scale.high),
            "cticks": list(self.scale.ticks()),
            "colorbar": True,
            "clabel": "",
            "colorbar_opts": {"width": 9, "padding": 4, "major_tick_line_color": None, "bar_line_color": "#c3cad2"},
            "hover_tooltips": self.tooltips(),
        }
        if self._is_grid:
            return _StyledElement(_image_element(library, list(columns.values()), bounds, arguments), style)
        stations = library.Points({"x": self.frame.x, "y": self.frame.y} | columns, **arguments)
        marker_style = {"color": "shade", "size": "size", "line_color": "#39434e", "line_width": 0.6}
        return _StyledElement(stations, style | marker_style)

    def _cross_pixels(self) -> float:
        if not self._is_grid:
            return 8
        if self.values.size > FINE_GRID_POINTS:
            return 3.5
        return 5

    def _styled_layers(self, library: Any) -> dict[str, _StyledElement]:
        """Return every layer's element and style, by name."""
        frame = self.frame
        arguments: dict = {"kdims": ["x", "y"]}
        if library is not hv:
            arguments["crs"] = frame.crs

        def markers(positions: dict[str, np.ndarray], **style: Any) -> _StyledElement:
            return _StyledElement(library.Points(positions, **arguments), style)

        def lines(vertices: np.ndarray, colour: str, width: float, **style: Any) -> _StyledElement:
            path = library.Path([vertices], **arguments)
            return _StyledElement(path, {"color": colour, "line_width": width, **style})

        areas = {}
        for name, colour in AREA_COLOURS.items():
            if frame.areas[name]:
                polygons = library.Polygons(frame.areas[name], **arguments)
                areas[name] = _StyledElement(polygons, {"color": colour, "line_width": 0, "line_alpha": 0})
        if self.regions is not None:
            areas["regions"] = lines(self.regions, INK, 1.4)
        cross_pixels = self._cross_pixels()
        without_value = self.positions(self.stations_with_no_value())
        return areas | {
            "values": self._values_layer(library, arguments),
            "states": lines(frame.borders["states"], "#8894a0", 0.5),
            "countries": lines(frame.borders["countries"], "#55616d", 0.7),
            "absent": markers(without_value, size=4, fill_alpha=0, line_color=NO_VALUE_COLOUR, line_width=1),
            "outline": lines(self.outline, INK, 2, line_dash="dashed"),
            # A white halo keeps a black cross visible on dark colours.
            "halo": markers(self.crosses(), color="white", marker="x", size=cross_pixels + 1, line_width=2.4),
            "crosses": markers(self.crosses(), color="black", marker="x", size=cross_pixels, line_width=1.3),
            "ring": markers(self.positions(self.ringed), size=17, fill_alpha=0, line_color="black", line_width=2),
        }

    def elements(self, library: Any = hv, **options: Any) -> dict[str, hv.Element]:
        """Return the layers as elements, by name and from the bottom up.

        All are in the frame's own coordinates, so HoloViews can draw them as they are. With GeoViews as the
        ``library``, a user can add points by latitude and longitude.
        """
        layers = self._styled_layers(library)
        map_options = {
            "title": escape_title(self.title),
            "fontsize": BOKEH_FONT_SIZES,
            "bgcolor": SEA_COLOUR,
            "xaxis": None,
            "yaxis": None,
            "shared_axes": False,
            "axiswise": True,
            "show_legend": False,
        }
        elements = {}
        for name in self.layer_names():
            element, style = layers[name]
            elements[name] = element.opts(backend="bokeh", **(style | map_options | options))
        return elements

    def for_users(self) -> hv.Overlay:
        """Return the map as GeoViews elements, in its true proportions and without its empty layers."""
        import geoviews as gv
        import geoviews.plotting.bokeh  # registers the plot classes

        left, bottom, right, top = self.frame.bounds
        crs = self.frame.crs
        height_over_width = (top - bottom) / (right - left)
        width = min(self.width, round(MAX_HEIGHT_OVER_WIDTH * self.width / height_over_width))
        elements = self.elements(
            gv,
            xlim=(left, right),
            ylim=(bottom, top),
            data_aspect=1,
            projection=crs,
            width=width + COLOUR_BAR_AND_TOOLS_PIXELS,
            height=round(width * height_over_width) + TITLE_PIXELS,
        )
        not_empty = [element for element in elements.values() if np.isfinite(element.dimension_values(0)).any()]
        return hv.Overlay(not_empty).opts(
            backend="bokeh", shared_axes=False, axiswise=True, projection=crs, **CANVAS_OPTIONS
        )
