"""A forecast to beat: what fell at this place in training, at this time of year and of day."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qpfexplore.cases.layout import cycle_hours
from qpfexplore.cases.tiles import Tile
from qpfexplore.methods.distribution import DistributionMethod, Parameters, Predictors
from qpfexplore.methods.probabilistic.seasons import DAYS_A_YEAR, years_since_1970
from qpfexplore.methods.quantile_grid import MARGIN, interpolate_columns, sample_quantiles

CLIMATE_LEVELS = np.linspace(0, 1, 201)
FEWEST_LOCAL_CASES = 10
PERIODS = 24
"""The year is cut into half months, each with its own climate."""
WINDOW_DAYS, FEWEST_STARTS = 15, 60
"""A period's climate is from this many days on either side of its middle, or more to reach that many starts."""
SEASONAL_DAYS = 180
"""A shorter training period is one season already."""


def _in_season(starts: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Which of the usable starts make each period's climate, over (period, start)."""
    if np.ptp(starts[usable]) < np.timedelta64(SEASONAL_DAYS, "D"):
        return np.tile(usable, (PERIODS, 1))
    middles = (np.arange(PERIODS)[:, None] + 0.5) / PERIODS
    days_apart = DAYS_A_YEAR * np.abs((years_since_1970(starts) - middles + 0.5) % 1 - 0.5)
    reach = np.sort(days_apart[:, usable], axis=1)[:, :FEWEST_STARTS].max(axis=1, keepdims=True)
    return usable & (days_apart <= np.maximum(reach, WINDOW_DAYS))


@dataclass(frozen=True)
class Climatology(DistributionMethod):
    """The point's own training observations near the time of year; those of all points where it has too few."""

    reads = ()
    no_history = np.nan
    forgets = False  # the last 90 days lag behind the season, and would be too easy to beat

    def localise(self, history: Tile) -> np.ndarray:
        return history.obs

    def train(self, history: Tile) -> Parameters:
        """``chosen`` marks the training starts of each climate, which is a forecast cycle's period of the year.

        An hour of the day with enough starts is a cycle of its own. Cycle 0 mixes all hours, and serves the others.
        """
        hours, usable = cycle_hours(history.starts), np.isfinite(history.obs).any(axis=0)
        counts = np.bincount(hours[usable], minlength=24)
        own_hours = np.flatnonzero((counts >= FEWEST_STARTS) & (counts < counts.sum()))
        cycle_of_hour = np.zeros(24, np.int64)
        cycle_of_hour[own_hours] = 1 + np.arange(own_hours.size)
        cycles = [usable, *(usable & (hours == hour) for hour in own_hours)]
        chosen = np.concatenate([_in_season(history.starts, each) for each in cycles])
        distinct, climate = np.unique(chosen, axis=0, return_inverse=True)
        pooled = [np.nanquantile(history.obs[:, starts].astype(float), CLIMATE_LEVELS) for starts in distinct]
        return {
            "cycle_of_hour": cycle_of_hour,
            "climate": climate.reshape(len(cycles), PERIODS),
            "chosen": distinct.astype(np.int8),
            "pooled": np.array(pooled),
            "margin": np.array(MARGIN),
        }

    def quantiles(self, parameters: Parameters, cases: Predictors, levels: np.ndarray) -> np.ndarray:
        period = (years_since_1970(cases.starts) % 1 * PERIODS).astype(int)
        climates = parameters["climate"][parameters["cycle_of_hour"][cycle_hours(cases.starts)], period]
        # Each point's climate is worked out once, for all the cases that share it.
        pairs, case = np.unique(climates * len(cases.local) + cases.point, return_inverse=True)
        climates, points = np.divmod(pairs, len(cases.local))
        found = interpolate_columns(parameters["pooled"], CLIMATE_LEVELS, levels)[climates]
        for climate in np.unique(climates):
            rows = np.flatnonzero(climates == climate)
            own = cases.local[np.ix_(points[rows], np.flatnonzero(parameters["chosen"][climate]))].astype(float)
            enough = np.isfinite(own).sum(axis=1) >= FEWEST_LOCAL_CASES
            found[rows[enough]] = sample_quantiles(own[enough], levels, float(parameters["margin"]))
        return found[case]
