"""Where each point lies on the map. Projected once, so that a redraw only looks values up."""

from __future__ import annotations

import itertools
import math
import threading
from dataclasses import dataclass, field
from functools import cached_property

import cartopy.crs as ccrs
import numpy as np
import scipy
import shapely
import xarray as xr
from cachetools import LRUCache, cached

from qpfexplore.cases.borders import border_lines
from qpfexplore.cases.layout import point_lat_lon, space_dims, space_shape
from qpfexplore.messages import InputError
from qpfexplore.plot.drawing.projections import geographic, own_projection

Bounds = tuple[float, float, float, float]
"""Left, bottom, right and top, in map coordinates."""
MAX_PIXELS = 600
USUAL_PIXELS, MARKER_PIXELS = 250, (5.5, 12)
TURNS = np.array([[-360, 0], [0, 0], [360, 0]])
FRAMES_KEPT, POSITIONS_COMPARED = 8, 100_000
LONLAT = ccrs.PlateCarree()


@dataclass
class MapFrame:
    crs: ccrs.Projection
    x: np.ndarray
    y: np.ndarray
    bounds: Bounds
    cells: np.ndarray | None = None
    """For a grid, the point under each pixel (-1 for none), from the bottom row up."""
    names: list[str] | None = None
    serial: int = field(default_factory=itertools.count().__next__)

    def to_map(self, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _project(self.crs, lon, lat)

    def to_lon_lat(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lon, lat, _ = LONLAT.transform_points(self.crs, np.asarray(x, float), np.asarray(y, float)).T
        return lon, lat

    def point_at(self, x: float, y: float) -> int | None:
        """The cell under a map position, or the nearest station."""
        if self.cells is None:
            return int(np.nanargmin(np.hypot(self.x - x, self.y - y))) if np.isfinite(x + y) else None
        left, bottom, right, top = self.bounds
        if not (left <= x < right and bottom <= y < top):
            return None
        rows, columns = self.cells.shape
        point = self.cells[int((y - bottom) / (top - bottom) * rows), int((x - left) / (right - left) * columns)]
        return int(point) if point >= 0 else None

    @property
    def is_large(self) -> bool:
        return self.cells is not None and max(self.cells.shape) > MAX_PIXELS

    def image(
        self, values: np.ndarray, in_view: Bounds | None = None, *, mean: bool = True
    ) -> tuple[np.ndarray, Bounds]:
        """The part in view. A large grid is rasterised here, by block means, so the browser gets a small image."""
        assert self.cells is not None
        corner, counts = np.array(self.bounds[:2]), np.array(self.cells.shape[::-1])
        size = (self.bounds[2:] - corner) / counts
        edges = (np.reshape(in_view or self.bounds, (2, 2)) - corner) / size
        first = np.clip(np.floor(edges[0]), 0, counts - 1).astype(int)
        stop = np.clip(np.ceil(edges[1]), first + 1, counts).astype(int)
        step = math.ceil((stop - first).max() / MAX_PIXELS)
        cells = self.cells[first[1] : stop[1], first[0] : stop[0]]
        image = np.append(values.astype(np.float32), np.float32("nan"))[cells]
        if step > 1 and not mean:  # one cell stands for its block
            image = image[::step, ::step]
        elif step > 1:
            image = xr.Variable(("y", "x"), image).coarsen({"y": step, "x": step}, "mean", "pad").values
        left, bottom = corner + first * size
        return image, (left, bottom, left + image.shape[1] * step * size[0], bottom + image.shape[0] * step * size[1])

    @cached_property
    def lon_lat(self) -> tuple[np.ndarray, np.ndarray]:
        return self.to_lon_lat(self.x, self.y)

    @cached_property
    def marker_sizes(self) -> np.ndarray:
        """In pixels: smaller where stations crowd, so that each stays in sight."""
        places = np.nan_to_num(np.column_stack([self.x, self.y]), nan=1e30)
        nearest = scipy.spatial.KDTree(places).query(places, 2)[0][:, 1]
        left, bottom, right, top = self.bounds
        pixels = nearest * USUAL_PIXELS / max(top - bottom, (right - left) / 2)
        return np.clip(1.1 * pixels, *MARKER_PIXELS).round(1)

    @cached_property
    def areas(self) -> dict[str, list[np.ndarray]]:
        """The outlines of the land and of the large lakes near the data."""
        (centre,), _ = self.to_lon_lat(np.zeros(1), np.zeros(1))  # the projection's seam lies opposite
        centre = self.crs.proj4_params["lon_0"] if self.crs.proj4_params["proj"] == "stere" else centre
        lon, lat = self.to_lon_lat(*(each[:: 1 + each.size // 5000] for each in (self.x, self.y)))
        lon = centre + (lon - centre + 180) % 360 - 180
        west, south, east, north = np.nanmin(lon), np.nanmin(lat), np.nanmax(lon), np.nanmax(lat)
        reach = max(east - west, north - south, 1)
        west, east = np.clip([west - 1.5 * reach, east + 1.5 * reach], centre - 179.9, centre + 179.9)
        south, north = np.clip([south - min(reach, 35), north + min(reach, 35)], -89.5, 89.5)
        view, layers = shapely.box(west, south, east, north), {}
        for layer in ("land", "lakes"):
            # The data may lie across the date line from where a shape is stored.
            shapes = np.array([shapely.Polygon(ring + turn) for ring in border_lines(layer) for turn in TURNS])
            near = shapely.make_valid(shapes[shapely.intersects(shapely.envelope(shapes), view)])
            parts = shapely.get_parts(shapely.get_parts(shapely.intersection(near, view)))
            parts = shapely.simplify(parts[shapely.area(parts) > (reach / 250) ** 2], reach / 1200)
            outlines = shapely.segmentize(shapely.get_exterior_ring(parts), 2)
            rings = [np.column_stack(self.to_map(*shapely.get_coordinates(each).T)) for each in outlines if each]
            layers[layer] = [ring[np.isfinite(ring).all(axis=1)] for ring in rings if np.isfinite(ring).sum() > 6]
        return layers

    @cached_property
    def borders(self) -> dict[str, np.ndarray]:
        """Each layer of borders near the data, as one line broken by NaN."""
        left, bottom, right, top = self.bounds
        reach = max(right - left, top - bottom)
        layers = {}
        for layer in ("states", "countries"):
            lon, lat = np.vstack([part for line in border_lines(layer) for part in (line, [[np.nan] * 2])]).T
            vertices = np.column_stack(self.to_map(lon, lat))
            near = (np.abs(vertices - [(left + right) / 2, (bottom + top) / 2]) < [1.5 * reach, 0.8 * reach]).all(1)
            # A long jump is a line that crosses the projection's seam.
            with np.errstate(invalid="ignore"):
                near[1:] &= ~(np.abs(np.diff(vertices, axis=0)).max(1) > 0.25 * np.ptp(self.crs.x_limits))
            runs = np.split(np.where(near[:, None], vertices, np.nan), np.flatnonzero(np.diff(near)) + 1)
            lines = [shapely.LineString(run) for run in runs if len(run) > 1 and np.isfinite(run[0, 0])]
            simple = [
                shapely.get_coordinates(line.simplify(reach / 1500)) for line in lines if line.length > reach / 100
            ]
            layers[layer] = np.vstack([[[np.nan] * 2], *(part for line in simple for part in (line, [[np.nan] * 2]))])
        return layers


def _project(crs: ccrs.Projection, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x, y, _ = crs.transform_points(LONLAT, np.asarray(lon, float), np.asarray(lat, float)).T
    return x, y


def _regular_cells(x: np.ndarray, y: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, Bounds] | None:
    """Pixels that are exactly the cells, if the points form an evenly spaced lattice in any order."""
    for rows, columns in (shape, shape[::-1]):
        if min(shape) < 2 or not np.isfinite(x + y).all() or not (np.ptp(x) and np.ptp(y)):
            return None
        dx, dy = np.ptp(x) / (columns - 1), np.ptp(y) / (rows - 1)
        column, row = (x - x.min()) / dx, (y - y.min()) / dy
        if max(np.abs(column - column.round()).max(), np.abs(row - row.round()).max()) < 0.1:
            cells = np.full((rows, columns), -1, np.int32)
            cells[row.round().astype(int), column.round().astype(int)] = np.arange(x.size)
            if cells.min() >= 0:
                return cells, (x.min() - dx / 2, y.min() - dy / 2, x.max() + dx / 2, y.max() + dy / 2)
    return None


def _nearest_cells(x: np.ndarray, y: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, Bounds]:
    """For any other grid, finer pixels that each take the nearest point."""
    known = np.flatnonzero(np.isfinite(x + y))
    steps = [np.hypot(np.diff(x.reshape(shape), axis=a), np.diff(y.reshape(shape), axis=a)) for a in (0, 1)]
    reach = 0.75 * max(np.nanpercentile(step, 95) for step in steps)
    (left, bottom), (right, top) = np.nanmin([x, y], axis=1) - reach, np.nanmax([x, y], axis=1) + reach
    pixel = max(right - left, top - bottom) / max(min(6 * max(shape), MAX_PIXELS - 1), max(shape))
    across, up = np.arange(left + pixel / 2, right, pixel), np.arange(bottom + pixel / 2, top, pixel)
    tree = scipy.spatial.KDTree(np.column_stack([x[known], y[known]]))
    _, nearest = tree.query(np.dstack(np.meshgrid(across, up)), distance_upper_bound=reach)
    return np.append(known, -1)[nearest], (left, bottom, left + across.size * pixel, bottom + up.size * pixel)


def _places_key(cases: xr.Dataset) -> tuple:
    """Two large grids that agree at so many of their points are taken to be one."""
    axes = [cases.variables[name] for name in ("lat", "lon", "station") if name in cases.coords]
    samples = [(axis.dims, axis.values.ravel()[:: 1 + axis.size // POSITIONS_COMPARED]) for axis in axes]
    as_bytes = [(dims, (each.astype(str) if each.dtype.kind in "OT" else each).tobytes()) for dims, each in samples]
    return space_dims(cases), space_shape(cases), repr(cases.coords.get("crs", xr.DataArray()).attrs), *as_bytes


def frame_of(field: xr.DataArray) -> MapFrame:
    """For values over space alone."""
    if (frame := map_frame(field.to_dataset(name="qpf"))) is None:
        raise InputError("a map needs two or more points with latitudes and longitudes, and this data has none")
    return frame


@cached(LRUCache(FRAMES_KEPT), _places_key, threading.Lock())
def map_frame(cases: xr.Dataset) -> MapFrame | None:
    """None where there is nothing to map: one point, or no positions."""
    positions, shape = point_lat_lon(cases), space_shape(cases)
    if np.prod(shape) < 2:
        return None
    is_grid = len(shape) == 2 and min(shape) > 1
    if positions is None:
        return None
    lat, lon = positions
    crs = own_projection(cases) or geographic(lon)
    x, y = _project(crs, lon, lat)
    if is_grid:
        cells, bounds = _regular_cells(x, y, shape) or _nearest_cells(x, y, shape)
        return MapFrame(crs, x, y, bounds, cells)
    pad = 0.06 * max(np.nanmax(x) - np.nanmin(x), np.nanmax(y) - np.nanmin(y)) or 1
    bounds = (np.nanmin(x) - pad, np.nanmin(y) - pad, np.nanmax(x) + pad, np.nanmax(y) + pad)
    names = cases[space_dims(cases)[0]].values if len(shape) == 1 else range(x.size)
    return MapFrame(crs, x, y, bounds, names=[str(name) for name in names])
