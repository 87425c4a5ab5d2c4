"""Named regions of any shape, such as river basins, and the points that lie in them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
import xxhash

from qpfexplore.cases.layout import point_lat_lon
from qpfexplore.messages import InputError

Ring = np.ndarray
"""A closed line over (vertex, longitude and latitude). Across the date line its longitudes run on, as in 170 to 190."""
Polygon = list[Ring]
"""The outer ring, and then any holes."""
ON_BORDER_DEGREES = 1e-5
"""A point within about a metre of a border is on it, so that positions in single precision fall as they were meant."""
OUTLINE_DETAIL = 1500
"""An outline keeps the bends that are larger than the regions' span of latitude divided by this."""
LONGEST_EDGE_DEGREES = 1
"""A longer edge is divided, so that it bends as a map's projection does."""
LINE_BREAK = np.full((1, 2), np.nan)


def _points_in_ring(ring: Ring, lat: np.ndarray, lon: np.ndarray, *, with_border: bool) -> np.ndarray:
    """Return the indices of the positions inside a ring. Their longitudes may be in any turn of the globe."""
    import shapely  # only now, so that a run with no regions does not wait for it

    west, south = ring.min(axis=0) - ON_BORDER_DEGREES
    east, north = ring.max(axis=0) + ON_BORDER_DEGREES
    in_band = np.flatnonzero((lat >= south) & (lat <= north))
    lon_in_rings_turn = west + (lon[in_band] - west) % 360
    is_in_box = lon_in_rings_turn <= east
    candidates = in_band[is_in_box]
    x = lon_in_rings_turn[is_in_box]
    y = lat[candidates]

    area = shapely.Polygon(ring)
    border = shapely.LineString(ring)
    shapely.prepare([area, border])
    is_inside = shapely.contains_xy(area, x, y)
    is_on_border = shapely.dwithin(border, shapely.points(x, y), ON_BORDER_DEGREES)
    if with_border:
        return candidates[is_inside | is_on_border]
    return candidates[is_inside & ~is_on_border]


def _points_in_polygon(polygon: Polygon, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    outer_ring, *holes = polygon
    points = _points_in_ring(outer_ring, lat, lon, with_border=True)
    for hole in holes:
        points = np.delete(points, _points_in_ring(hole, lat[points], lon[points], with_border=False))
    return points


@dataclass(frozen=True, eq=False)
class Regions:
    """Some named regions, each made of one or more polygons. They may overlap, as a basin and its parts do."""

    polygons_by_name: dict[str, list[Polygon]]
    notes: tuple[str, ...] = ()
    """What was assumed or passed over in reading them."""
    file_name: str = ""

    @property
    def names(self) -> list[str]:
        return list(self.polygons_by_name)

    @cached_property
    def digest(self) -> str:
        """Stands for the names, shapes and notes in the key of a kept result."""
        digest = xxhash.xxh3_128(repr(self.notes).encode())
        for name, polygons in self.polygons_by_name.items():
            for polygon in polygons:
                digest.update(repr((name, [len(ring) for ring in polygon])).encode())
                digest.update(np.vstack(polygon).tobytes())
        return digest.hexdigest()

    def points_of_each(self, cases: xr.Dataset) -> list[np.ndarray]:
        """Return, for each region, the flat indices of the stations or cell centres in it or on its border."""
        positions = point_lat_lon(cases)
        if positions is None:
            raise InputError("regions need latitudes and longitudes, and this data has none")
        points_by_region = []
        for polygons in self.polygons_by_name.values():
            in_each_polygon = [_points_in_polygon(polygon, *positions) for polygon in polygons]
            points_by_region.append(np.unique(np.concatenate(in_each_polygon)))
        return points_by_region

    @cached_property
    def outlines(self) -> np.ndarray:
        """All the borders as one line over (vertex, longitude and latitude), broken by NaN, for drawing on a map."""
        import shapely

        rings = []
        for polygons in self.polygons_by_name.values():
            for polygon in polygons:
                rings += polygon
        smallest_bend = np.ptp(np.vstack(rings)[:, 1]) / OUTLINE_DETAIL
        pieces = []
        for ring in rings:
            border = shapely.LineString(ring).simplify(smallest_bend)
            if border.length:
                pieces += [shapely.get_coordinates(border.segmentize(LONGEST_EDGE_DEGREES)), LINE_BREAK]
        return np.vstack([LINE_BREAK, *pieces])
