"""A forecast to beat: the ensemble as it is."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qpfexplore.cases.tiles import Tile
from qpfexplore.methods.distribution import Distribution, DistributionMethod, Parameters, Predictors
from qpfexplore.methods.quantile_grid import MARGIN, ROUNDING, sample_quantiles


def least_tail(members: int, level: float) -> float:
    """How often an interval from so many perfect members is passed on each side. At its widest it is their range."""
    return max((1 - level) / 2, 1 / (members + 1))


def too_few_members(members: int, level: float) -> bool:
    return least_tail(members, level) > (1 - level) / 2 + ROUNDING


def _members(cases: Predictors) -> np.ndarray:
    assert cases.members is not None
    return cases.members


@dataclass(frozen=True)
class RawEnsemble(DistributionMethod):
    """Quantiles interpolate between the members; probabilities and the CRPS count them."""

    reads = ("members",)

    def train(self, history: Tile) -> Parameters:
        return {"margin": np.array(MARGIN)}

    def quantiles(self, parameters: Parameters, cases: Predictors, levels: np.ndarray) -> np.ndarray:
        return sample_quantiles(_members(cases), levels, float(parameters["margin"]))

    def cdf(self, forecast: Distribution, amounts: np.ndarray) -> np.ndarray:
        members = _members(forecast.cases)
        counts = np.column_stack([(members <= amount[:, None]).sum(axis=1) for amount in amounts.T])
        return counts / np.isfinite(members).sum(axis=1, keepdims=True)

    def crps(self, forecast: Distribution, obs: np.ndarray) -> np.ndarray:
        ordered = np.sort(_members(forecast.cases), axis=1)
        count = np.isfinite(ordered).sum(axis=1)
        levels, error = (np.arange(ordered.shape[1]) + 0.5) / count[:, None], obs[:, None] - ordered
        return np.where(np.isfinite(obs), 2 * np.nansum(error * (levels - (error < 0)), axis=1) / count, np.nan)
