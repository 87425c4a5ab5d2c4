"""The land, lakes and borders around the data, projected and simplified so that the browser gets few vertices."""

from __future__ import annotations

from collections.abc import Iterable

import cartopy.crs as ccrs
import numpy as np
import shapely

from qpfexplore.cases.borders import border_lines
from qpfexplore.plot.drawing.map_pixels import Bounds
from qpfexplore.plot.drawing.projections import project, unproject

WHOLE_TURNS = np.array([[-360, 0], [0, 0], [360, 0]])
"""Shifts of (longitude, latitude), since the data may lie across the date line from where a shape is stored."""
POINTS_SAMPLED_FOR_EXTENT = 5000
MAX_LATITUDE_MARGIN = 35
LONGEST_EDGE_DEGREES = 2
"""A longer edge is divided, so that it bends as the projection does."""
LINE_BREAK = [[np.nan, np.nan]]


def land_and_lake_outlines(crs: ccrs.Projection, x: np.ndarray, y: np.ndarray) -> dict[str, list[np.ndarray]]:
    """Return the outlines of the "land" and the large "lakes" near these points, each over (vertex, x and y)."""
    view, data_extent = _lon_lat_box_around(crs, x, y)
    return {layer: _outlines_within(layer, view, data_extent, crs) for layer in ("land", "lakes")}


def _lon_lat_box_around(crs: ccrs.Projection, x: np.ndarray, y: np.ndarray) -> tuple[shapely.Polygon, float]:
    """Return a box with a wide margin around the points, and the points' own extent, both in degrees.

    The box stops short of the poles and of the projection's seam, which lies opposite its central longitude.
    """
    if crs.proj4_params["proj"] == "stere":  # the origin may be a pole, which has no longitude
        central_lon = crs.proj4_params["lon_0"]
    else:
        (central_lon,), _ = unproject(crs, np.zeros(1), np.zeros(1))
    stride = 1 + x.size // POINTS_SAMPLED_FOR_EXTENT
    lon, lat = unproject(crs, x[::stride], y[::stride])
    lon = central_lon + (lon - central_lon + 180) % 360 - 180

    west, east = np.nanmin(lon), np.nanmax(lon)
    south, north = np.nanmin(lat), np.nanmax(lat)
    extent = max(east - west, north - south, 1)
    lon_margin = 1.5 * extent
    lat_margin = min(extent, MAX_LATITUDE_MARGIN)
    west, east = np.clip([west - lon_margin, east + lon_margin], central_lon - 179.9, central_lon + 179.9)
    south, north = np.clip([south - lat_margin, north + lat_margin], -89.5, 89.5)
    return shapely.box(west, south, east, north), extent


def _outlines_within(layer: str, view: shapely.Polygon, data_extent: float, crs: ccrs.Projection) -> list[np.ndarray]:
    """Cut a layer's polygons to the view, drop the detail that is too small to see, and project their outlines."""
    smallest_visible_area = (data_extent / 250) ** 2
    smallest_visible_bend = data_extent / 1200
    polygons = np.array([shapely.Polygon(ring + turn) for ring in border_lines(layer) for turn in WHOLE_TURNS])
    polygons = shapely.make_valid(polygons[shapely.intersects(shapely.envelope(polygons), view)])
    # An intersection can be a collection of multi-polygons, and so is taken apart twice.
    polygons = shapely.get_parts(shapely.get_parts(shapely.intersection(polygons, view)))
    polygons = shapely.simplify(polygons[shapely.area(polygons) > smallest_visible_area], smallest_visible_bend)

    outlines = []
    for ring in shapely.segmentize(shapely.get_exterior_ring(polygons), LONGEST_EDGE_DEGREES):
        if not ring:
            continue
        lon, lat = shapely.get_coordinates(ring).T
        vertices = np.column_stack(project(crs, lon, lat))
        is_finite = np.isfinite(vertices)
        if is_finite.sum() > 6:  # a closed ring needs more than three pairs of coordinates
            outlines.append(vertices[is_finite.all(axis=1)])
    return outlines


def crosses_seam(vertices: np.ndarray, crs: ccrs.Projection) -> np.ndarray:
    """Mark the edges of a line that cross the projection's seam, and so jump by over a quarter of the world's width."""
    with np.errstate(invalid="ignore"):
        return np.abs(np.diff(vertices, axis=0)).max(axis=1) > 0.25 * np.ptp(crs.x_limits)


def borders_near(layer: str, crs: ccrs.Projection, bounds: Bounds) -> np.ndarray:
    """Return the borders of "states" or "countries" near a map, as one line over (vertex, x and y) broken by NaN."""
    left, bottom, right, top = bounds
    extent = max(right - left, top - bottom)
    lon, lat = np.vstack(_each_followed_by_a_break(border_lines(layer))).T
    vertices = np.column_stack(project(crs, lon, lat))

    distance_from_centre = np.abs(vertices - [(left + right) / 2, (bottom + top) / 2])
    is_kept = (distance_from_centre < [1.5 * extent, 0.8 * extent]).all(axis=1)
    is_kept[1:] &= ~crosses_seam(vertices, crs)

    shortest_visible_line = extent / 100
    smallest_visible_bend = extent / 1500
    simplified_lines = []
    for run in np.split(np.where(is_kept[:, None], vertices, np.nan), np.flatnonzero(np.diff(is_kept)) + 1):
        if len(run) > 1 and np.isfinite(run[0, 0]):
            line = shapely.LineString(run)
            if line.length > shortest_visible_line:
                simplified_lines.append(shapely.get_coordinates(line.simplify(smallest_visible_bend)))
    return np.vstack([LINE_BREAK, *_each_followed_by_a_break(simplified_lines)])


def _each_followed_by_a_break(lines: Iterable[np.ndarray]) -> list:
    parts: list = []
    for line in lines:
        parts += [line, LINE_BREAK]
    return parts
