"""What a statistic is told about the cases that it scores. Amounts are in mm.

The arrays may hold cases that are not verified, with NaN in them. A statistic need not look out for those, because
they are left out when it is summed.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from qpfexplore.cases.amounts import CATEGORY_EDGES, category_of
from qpfexplore.cases.tiles import Tile
from qpfexplore.methods.base import Intervals


@dataclass(frozen=True)
class QpfCases:
    """Forecasts and observations, each over (point, start)."""

    qpf: np.ndarray
    spread: np.ndarray
    obs: np.ndarray
    error: np.ndarray
    """The QPF less the observation."""
    absolute_error: np.ndarray

    @staticmethod
    def in_tile(tile: Tile) -> QpfCases:
        error = tile.qpf - tile.obs
        return QpfCases(tile.qpf, tile.spread, tile.obs, error, np.abs(error))

    def with_intervals(self, intervals: Intervals, level: float) -> IntervalCases:
        return IntervalCases(
            **vars(self),
            lower=intervals.lower,
            upper=intervals.upper,
            level=level,
            outside_training=intervals.outside_training,
            details=intervals.details,
        )


@dataclass(frozen=True)
class IntervalCases(QpfCases):
    """The same, with the intervals that one method issued for them."""

    lower: np.ndarray
    upper: np.ndarray
    level: float
    outside_training: np.ndarray
    """1 where an input is larger than any in training, 0 where none is, and -1 where that is not known."""
    details: Mapping[str, np.ndarray]
    """What a regression adds, such as the bounds ``ae_lower`` and ``ae_upper`` of the absolute error."""

    @property
    def width(self) -> np.ndarray:
        return np.subtract(self.upper, self.lower, dtype=float)


class ForecastDistribution(Protocol):
    """What a statistic may ask of a distribution: a method's own, climatology's or that of persistence."""

    def crps(self, obs: ArrayLike, *, above: float = 0) -> np.ndarray:
        """Return the CRPS of each case, or only its part above a threshold."""

    def exceedance(self, amounts: ArrayLike) -> np.ndarray:
        """Return the chance of reaching each amount, over (case, amount)."""

    def quantile(self, levels: ArrayLike) -> np.ndarray:
        """Return the amounts at these levels of the CDF, over (case, level)."""


@dataclass(frozen=True)
class DistributionCases:
    """A flat list of cases, with a whole forecast distribution for each."""

    forecast: ForecastDistribution
    obs: np.ndarray
    _chances: dict[float, np.ndarray] = field(default_factory=dict)

    def chance_of(self, threshold: float) -> np.ndarray:
        """Return each case's chance of reaching an amount. Several statistics ask for it, so it is kept."""
        if threshold not in self._chances:
            self._chances[threshold] = self.forecast.exceedance([threshold])[:, 0]
        return self._chances[threshold]

    @cached_property
    def squared_errors_at_edges(self) -> np.ndarray:
        """(forecast chance - outcome)² of reaching each edge between the categories, over (case, edge)."""
        edge_numbers = np.arange(CATEGORY_EDGES.size)
        was_reached = category_of(self.obs)[:, None] > edge_numbers
        return (self.forecast.exceedance(CATEGORY_EDGES) - was_reached) ** 2
