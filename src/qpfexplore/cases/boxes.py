"""The Earth cut into boxes of about equal size, so that a wide neighbourhood is a few sums on any grid or network."""

from __future__ import annotations

import numpy as np
import scipy
from scipy import sparse

from qpfexplore.cases.nearby import EARTH_RADIUS_KM, in_space

SIDES_A_SCALE, REACH_IN_SCALES, MOST_BOXES = 1.6, 2.2, 10_000
NOWHERE_KM = 1e6
REMEMBERED_SETS, MOST_REMEMBERED_POINTS = 4, 2000
"""The weights of so many sets of points are kept, if a set is no larger than training's pool: about 1 MB each."""


def _box_of(lat: np.ndarray, lon: np.ndarray, side_km: float) -> np.ndarray:
    """Bands of latitude, each cut into squares. A point with no position has a box to itself."""
    side = np.degrees(side_km / EARTH_RADIUS_KM)
    band = np.floor(lat / side)
    column = np.floor(lon % 360 * np.abs(np.cos(np.radians((band + 0.5) * side))) / side)
    keys = np.where(np.isfinite(lat + lon), 1e4 * band + column, 1e9 + np.arange(lat.size))
    return np.unique(keys, return_inverse=True)[1]


class Boxes:
    """Those that hold points, for smoothing over ``scale_km``. They are larger where they would be too many."""

    def __init__(self, lat: np.ndarray, lon: np.ndarray, scale_km: float) -> None:
        side = scale_km / SIDES_A_SCALE
        while (box := _box_of(lat, lon, side)).max() >= MOST_BOXES and side < EARTH_RADIUS_KM:
            side *= 1.2
        self.of_point, self.points = box.astype(np.int32), np.bincount(box)
        self.scale_km, self._lat, self._lon = max(scale_km, 0.7 * side), lat, lon
        places = self._places(np.arange(lat.size))
        self._centres = scipy.spatial.KDTree(
            np.column_stack([np.bincount(box, axis) / self.points for axis in places.T])
        )
        self._remembered: tuple[tuple[np.ndarray, sparse.csr_array], ...] = ()

    def _places(self, points: np.ndarray) -> np.ndarray:
        places = in_space(self._lat[points], self._lon[points])
        return np.where(np.isfinite(places).all(axis=1, keepdims=True), places, NOWHERE_KM * (1 + points[:, None]))

    def weights(self, points: np.ndarray) -> sparse.csr_array:
        """Over (point, box): a Gaussian of the distance, which is 1 at the point.

        Every refit asks for the same points, so the latest answers are kept. They must not be changed.
        """
        for known_points, known_weights in self._remembered:
            if np.array_equal(points, known_points):
                return known_weights
        weights = self._gaussian_weights(points)
        if points.size <= MOST_REMEMBERED_POINTS:
            # A new tuple takes the old one's place in one step, so threads need no lock.
            self._remembered = ((points.copy(), weights), *self._remembered)[:REMEMBERED_SETS]
        return weights

    def _gaussian_weights(self, points: np.ndarray) -> sparse.csr_array:
        reach = REACH_IN_SCALES * self.scale_km
        pairs = scipy.spatial.KDTree(self._places(points)).sparse_distance_matrix(
            self._centres, reach, output_type="ndarray"
        )
        closeness = np.exp(-0.5 * (pairs["v"] / self.scale_km) ** 2)
        weights = sparse.csr_array((closeness, (pairs["i"], pairs["j"])), (points.size, self.points.size))
        weights.sort_indices()  # so that a sum does not depend on which other points are asked for
        return weights
