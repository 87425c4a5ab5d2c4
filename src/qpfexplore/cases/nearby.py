"""Which points lie near which, by distance in km, on any grid or network of stations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from qpfexplore.messages import InputError

EARTH_RADIUS_KM = 6371.0
MOST_NEIGHBOURS = 3000


def in_space(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Over (point, 3), in km from the Earth's centre. Distances between them know no date line and no pole."""
    lat, lon = np.radians(lat), np.radians(lon)
    return EARTH_RADIUS_KM * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def window_around(places: np.ndarray, points: np.ndarray, reach_km: float, shape: tuple[int, ...]) -> tuple[slice, ...]:
    """A rectangle of the grid that holds these points, and all within reach of them."""
    own = places[points]
    low, high = np.fmin.reduce(own, axis=0) - reach_km, np.fmax.reduce(own, axis=0) + reach_km
    inside = np.r_[points, np.flatnonzero(((places >= low) & (places <= high)).all(axis=1))]
    return tuple(slice(int(index.min()), int(index.max()) + 1) for index in np.unravel_index(inside, shape))


@dataclass(frozen=True)
class Neighbours:
    """The neighbours of point i, itself among them, are ``index[first[i]:first[i + 1]]``."""

    first: np.ndarray
    index: np.ndarray
    km: np.ndarray

    def within(self, km: float) -> Neighbours:
        kept = self.km <= km
        return Neighbours(np.r_[0, kept.cumsum()][self.first], self.index[kept], self.km[kept])


class NeighbourSearch:
    def __init__(self, places: np.ndarray, reach_km: float) -> None:
        # A point with no position is put far from all others, and so is its own only neighbour.
        nowhere = 1e6 * (1 + np.arange(len(places)))[:, None]
        self._places, self._reach_km = np.where(np.isfinite(places), places, nowhere), reach_km
        self._tree = scipy.spatial.KDTree(self._places)

    def of(self, points: np.ndarray) -> Neighbours:
        """In ascending order, so that sums over them do not depend on how the data is cut."""
        chord = 2 * EARTH_RADIUS_KM * np.sin(min(self._reach_km / (2 * EARTH_RADIUS_KM), np.pi / 2))
        counts = self._tree.query_ball_point(self._places[points], chord + 1e-6, return_length=True)
        if counts.max() > MOST_NEIGHBOURS:
            raise InputError(
                f"a radius of {self._reach_km:g} km holds {counts.max():,} points here, and {MOST_NEIGHBOURS:,} is the "
                "most; choose a smaller one"
            )
        index = np.concatenate(self._tree.query_ball_point(self._places[points], chord + 1e-6, return_sorted=True))
        apart = np.linalg.norm(self._places[index] - self._places[points].repeat(counts, axis=0), axis=1)
        km = 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(apart / (2 * EARTH_RADIUS_KM), 1))
        return Neighbours(np.r_[0, counts.cumsum()], index, km)
