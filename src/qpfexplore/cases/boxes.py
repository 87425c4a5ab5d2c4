"""Cut the Earth into boxes of about equal size, so that a wide neighbourhood is a few sums on any grid or network."""

from __future__ import annotations

import numpy as np
import scipy
from scipy import sparse

from qpfexplore.cases.nearby import EARTH_RADIUS_KM, NOWHERE_KM, cartesian_km

SIDES_IN_A_SCALE = 1.6
REACH_IN_SCALES = 2.2
"""Boxes farther away than this get no weight."""
MOST_BOXES = 10_000
SIDE_GROWTH = 1.2
"""While the boxes are too many, their side is multiplied by this."""
LEAST_SCALE_IN_SIDES = 0.7
"""Boxes that had to grow widen the scale too, so that the weights still reach the boxes next door."""
REMEMBERED_SETS = 4
MOST_REMEMBERED_POINTS = 2000
"""The weights of a few sets of points are kept, if a set is no larger than training's pool: about 1 MB each."""


def _number_boxes(lat: np.ndarray, lon: np.ndarray, side_km: float) -> np.ndarray:
    """Return the box of each point, counting from 0 among the boxes that hold any.

    The Earth is cut into bands of latitude, and each band into squares. A point with no position has a box to itself.
    """
    side_degrees = np.degrees(side_km / EARTH_RADIUS_KM)
    band = np.floor(lat / side_degrees)
    band_latitude = (band + 0.5) * side_degrees
    column = np.floor(lon % 360 * np.abs(np.cos(np.radians(band_latitude))) / side_degrees)
    key_of_square = 1e4 * band + column  # no band has as many columns as that
    key_of_unplaced = 1e9 + np.arange(lat.size)
    keys = np.where(np.isfinite(lat + lon), key_of_square, key_of_unplaced)
    return np.unique(keys, return_inverse=True)[1]


class Boxes:
    """The boxes that hold some points, sized for smoothing over ``scale_km``, or larger if they would be too many."""

    def __init__(self, lat: np.ndarray, lon: np.ndarray, scale_km: float) -> None:
        side_km = scale_km / SIDES_IN_A_SCALE
        box_of_point = _number_boxes(lat, lon, side_km)
        while box_of_point.max() >= MOST_BOXES and side_km < EARTH_RADIUS_KM:
            side_km *= SIDE_GROWTH
            box_of_point = _number_boxes(lat, lon, side_km)
        self.box_of_point = box_of_point.astype(np.int32)
        self.points_in_box = np.bincount(box_of_point)
        self.count = self.points_in_box.size
        self.scale_km = max(scale_km, LEAST_SCALE_IN_SIDES * side_km)
        self._lat = lat
        self._lon = lon

        xyz = self._xyz_of(np.arange(lat.size))
        centres = np.column_stack([np.bincount(box_of_point, axis) / self.points_in_box for axis in xyz.T])
        self._centres = scipy.spatial.KDTree(centres)
        self._remembered: tuple[tuple[np.ndarray, sparse.csr_array], ...] = ()

    def positions(self, points: np.ndarray) -> np.ndarray:
        """Return positions over (latitude and longitude, point)."""
        return np.array([self._lat[points], self._lon[points]])

    def _xyz_of(self, points: np.ndarray) -> np.ndarray:
        """Return Cartesian positions over (point, 3). A point with no position is put far from all others."""
        xyz = cartesian_km(self._lat[points], self._lon[points])
        has_position = np.isfinite(xyz).all(axis=1, keepdims=True)
        return np.where(has_position, xyz, NOWHERE_KM * (1 + points[:, None]))

    def weights(self, points: np.ndarray) -> sparse.csr_array:
        """Return weights over (point, box): a Gaussian of the distance to the box's centre, which is 1 at the point.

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
        """Compute what ``weights`` returns."""
        point_tree = scipy.spatial.KDTree(self._xyz_of(points))
        reach_km = REACH_IN_SCALES * self.scale_km
        # SciPy gives each pair within reach as i (the point), j (the box) and v (the distance).
        pairs = point_tree.sparse_distance_matrix(self._centres, reach_km, output_type="ndarray")
        closeness = np.exp(-0.5 * (pairs["v"] / self.scale_km) ** 2)
        weights = sparse.csr_array((closeness, (pairs["i"], pairs["j"])), (points.size, self.count))
        weights.sort_indices()  # so that a sum does not depend on which other points are asked for
        return weights
