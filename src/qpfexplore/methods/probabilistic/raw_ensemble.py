"""The raw ensemble, a forecast to beat: the members as they are, with no training."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qpfexplore.cases.tiles import Tile
from qpfexplore.methods.distribution import Distribution, DistributionMethod, Parameters, Predictors
from qpfexplore.methods.quantile_grid import ROUNDING, WEIBULL_MARGIN, sample_quantiles


def least_tail(members: int, level: float) -> float:
    """Return how often an interval from so many perfect members is passed on each side.

    It can be no wider than their range, which a further member passes on each side with the chance 1 / (members + 1).
    """
    return max((1 - level) / 2, 1 / (members + 1))


def too_few_members(members: int, level: float) -> bool:
    """Return whether even the range of so many members covers less than ``level``."""
    return least_tail(members, level) > (1 - level) / 2 + ROUNDING


def _members(cases: Predictors) -> np.ndarray:
    assert cases.members is not None
    return cases.members


@dataclass(frozen=True)
class RawEnsemble(DistributionMethod):
    """Quantiles interpolate between the members; probabilities and the CRPS count them."""

    reads = ("members",)

    def train(self, history: Tile) -> Parameters:
        return {"margin": np.array(WEIBULL_MARGIN)}

    def quantiles(self, parameters: Parameters, cases: Predictors, levels: np.ndarray) -> np.ndarray:
        return sample_quantiles(_members(cases), levels, float(parameters["margin"]))

    def cdf(self, forecast: Distribution, amounts: np.ndarray) -> np.ndarray:
        """Return the share of the members that are at or below each amount."""
        members = _members(forecast.cases)
        counts = np.column_stack([(members <= amount[:, None]).sum(axis=1) for amount in amounts.T])
        return counts / np.isfinite(members).sum(axis=1, keepdims=True)

    def crps(self, forecast: Distribution, obs: np.ndarray) -> np.ndarray:
        """Return the ensemble's exact CRPS: twice the mean pinball loss of its m members at levels (i - 1/2) / m."""
        ordered = np.sort(_members(forecast.cases), axis=1)  # missing members go last
        member_count = np.isfinite(ordered).sum(axis=1)
        levels = (np.arange(ordered.shape[1]) + 0.5) / member_count[:, None]
        error = obs[:, None] - ordered
        pinball_loss = error * (levels - (error < 0))
        return np.where(np.isfinite(obs), 2 * np.nansum(pinball_loss, axis=1) / member_count, np.nan)

    def crps_above(self, forecast: Distribution, obs: np.ndarray, threshold: float) -> np.ndarray:
        raised_cases = replace(forecast.cases, members=np.maximum(_members(forecast.cases), threshold))
        return self.crps(replace(forecast, cases=raised_cases), np.maximum(obs, threshold))
