"""Places that have names or positions, but form no grid."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from qpfexplore.cases.region import Region, inside
from qpfexplore.messages import InputError
from qpfexplore.sources.understand.places.grid import EARTH_RADIUS_KM, unit_vectors
from qpfexplore.sources.understand.places.positions import is_position_label

SAME_SITE_KM, NEAR_KM = 1.0, 25.0


@dataclass(frozen=True, eq=False)
class Stations:
    names: np.ndarray
    lon: np.ndarray
    lat: np.ndarray
    """NaN where a position is not known."""
    dims = ("station",)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.names.shape

    def centres(self) -> tuple[np.ndarray, np.ndarray]:
        return self.lon, self.lat

    def coords(self) -> dict[str, tuple]:
        positions = {"lat": ("station", self.lat), "lon": ("station", self.lon)}
        return {"station": ("station", self.names)} | (positions if np.isfinite(self.lat).any() else {})

    @staticmethod
    def union(lists: list) -> Stations | None:
        """None unless they are several, and all lists of stations."""
        if len(lists) < 2 or not all(isinstance(each, Stations) and len(each.shape) == 1 for each in lists):
            return None
        table = (
            pd.concat(pd.DataFrame({"lon": each.lon, "lat": each.lat}, each.names) for each in lists)
            .groupby(level=0)
            .last()
        )
        return Stations(np.array(table.index.tolist()), table["lon"].to_numpy(), table["lat"].to_numpy())

    def cut_to(self, region: Region) -> Stations:
        if not (kept := inside(self.lat, self.lon, region)).any():
            raise InputError(f"the region {region} holds no station; give west, south, east, north")
        return Stations(self.names[kept], self.lon[kept], self.lat[kept])

    def _is_named(self) -> bool:
        return not (self.names.flat[0] == "point" or is_position_label(self.names.flat[0]))

    def find(self, others: Stations) -> tuple[np.ndarray, np.ndarray]:
        """The flat index here of each of the others, or -1; and how many km apart the two lie, where that is known.

        Names decide, with or without leading zeros. Where none is shared, positions do: the same site for named
        stations, and the nearest point within 25 km for unnamed ones.
        """
        ours, theirs = (unit_vectors(each.lon, each.lat).reshape(-1, 3) for each in (self, others))
        index = pd.Index(self.names.ravel()).get_indexer(others.names.ravel())
        bare, wanted = (pd.Index(np.char.lstrip(np.char.upper(each.names.ravel()), "0")) for each in (self, others))
        if bare.is_unique and wanted.is_unique:
            index = bare.get_indexer(wanted)
        are_named, known, placed = (
            self._is_named() and others._is_named(),
            *(np.isfinite(v[:, 0]) for v in (ours, theirs)),
        )
        if known.any() and placed.any() and not (are_named and (index >= 0).any()):
            reach = (SAME_SITE_KM if are_named else NEAR_KM) / EARTH_RADIUS_KM
            nearest = scipy.spatial.KDTree(ours[known]).query(theirs[placed], distance_upper_bound=reach)[1]
            index[placed] = np.append(np.flatnonzero(known), -1)[nearest]
        elif not are_named and len(ours) == len(theirs) == 1:
            index[:] = 0
        return index, np.where(index >= 0, np.linalg.norm(ours[index] - theirs, axis=1) * EARTH_RADIUS_KM, np.nan)

    def __str__(self) -> str:
        return f"list of {self.names.size} stations from {self.names.flat[0]}"
