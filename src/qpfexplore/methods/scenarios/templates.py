"""The two templates whose ranks the members follow: the raw ensemble, and the observations of past dates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from qpfexplore.cases.tiles import Tile
from qpfexplore.compiled import kernel
from qpfexplore.methods.scenarios.past_weather import MISSING, encode

NEIGHBOUR_COUNT = 13
NEAR_KM = 30.0
"""A neighbour's weight is 1 / (distance + NEAR_KM)^2, which keeps a very near one from counting alone."""
WEIGHT_OF_WHOLE_AREA = 0.1
"""The mean of all points counts as this share of an average neighbour. It decides where all the neighbours are dry."""
WEIGHT_OF_RANDOM_FIELD = 1e-7
"""Beside the rain nearby, a random field is so small that it decides only where that is equal too."""


class Places(NamedTuple):
    """What a template is told of some points."""

    xyz: np.ndarray
    """Cartesian positions in km, over (point, 3); NaN where they are not known."""
    kept_row: np.ndarray
    """Each point's row in the record of past weather, or MISSING."""


@dataclass(frozen=True)
class EnsembleTemplate:
    """Ensemble copula coupling: each member ranks as the raw member of the same number does."""

    def read(self, tile: Tile, rows: np.ndarray, places: Places, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the template and its tie-break at some starts, like ``noise`` over (point, start, member)."""
        assert tile.members is not None
        raw_member = np.arange(noise.shape[-1]) % tile.members.shape[-1]
        return tile.members[:, rows].take(raw_member, axis=-1).astype(float), noise


@dataclass(frozen=True)
class PastTemplate:
    """The Schaake shuffle at one lead: each member ranks as the observation of its date does.

    Where a point was dry on several dates, or has no observation, the rain that fell around it decides.
    """

    dates: np.ndarray
    """Over (start, member); MISSING for a start that has none."""
    obs: np.ndarray
    """Codes over (kept point, date)."""
    area_means: np.ndarray
    placed_rows: np.ndarray
    """The kept points that have a position, which ``search`` holds."""
    search: scipy.spatial.KDTree
    dates_are_starts: bool
    """Whether the dates are the starts of the cases themselves. A tile then has every point's own observations."""

    @classmethod
    def of(cls, dates: np.ndarray, obs: np.ndarray, kept_xyz: np.ndarray, *, dates_are_starts: bool) -> PastTemplate:
        is_observed = obs != MISSING
        area_means = obs.sum(axis=0, where=is_observed) / np.maximum(is_observed.sum(axis=0), 1)
        placed_rows = np.flatnonzero(np.isfinite(kept_xyz).all(axis=1))
        return cls(dates, obs, area_means, placed_rows, scipy.spatial.KDTree(kept_xyz[placed_rows]), dates_are_starts)

    def read(self, tile: Tile, rows: np.ndarray, places: Places, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Do as ``EnsembleTemplate.read`` does."""
        dates, column = np.unique(self.dates[rows], return_inverse=True)
        column = column.reshape(rows.size, -1)
        if self.dates_are_starts:
            own = encode(tile.obs[:, dates])
        else:
            own = self.obs[np.ix_(places.kept_row, dates)]
            own[places.kept_row == MISSING] = MISSING
        template = np.where((own == MISSING) | (dates == MISSING), np.nan, own)
        nearby = _rain_nearby(self.obs, self.area_means, dates, *self._neighbours(places.xyz))
        return template.take(column, axis=1), nearby.take(column, axis=1) + WEIGHT_OF_RANDOM_FIELD * noise

    def _neighbours(self, xyz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the nearest kept points and their weights, over (point, neighbour). An unplaced point has none."""
        count = min(NEIGHBOUR_COUNT, self.placed_rows.size)
        neighbours = np.zeros((len(xyz), count), np.int64)
        weights = np.zeros((len(xyz), count))
        is_placed = np.isfinite(xyz).all(axis=1)
        if count and is_placed.any():
            km, found = self.search.query(xyz[is_placed], range(1, count + 1))
            neighbours[is_placed] = self.placed_rows[found]
            weights[is_placed] = 1 / (km + NEAR_KM) ** 2
        return neighbours, weights


@kernel
def _rain_nearby(
    obs: np.ndarray, area_means: np.ndarray, dates: np.ndarray, neighbours: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return a weighted mean of the codes observed around each point, over (point, date); 0 for a MISSING date."""
    nearby = np.zeros((len(neighbours), dates.size))
    for point in range(len(neighbours)):
        area_weight = 1.0
        if weights[point].any():
            area_weight = WEIGHT_OF_WHOLE_AREA * weights[point].mean()
        for column, date in enumerate(dates):
            if date == MISSING:
                continue
            total = area_weight * area_means[date]
            total_weight = area_weight
            for neighbour in range(neighbours.shape[1]):
                code = obs[neighbours[point, neighbour], date]
                if code != MISSING:
                    total += weights[point, neighbour] * code
                    total_weight += weights[point, neighbour]
            nearby[point, column] = total / total_weight
    return nearby


Template = EnsembleTemplate | PastTemplate
