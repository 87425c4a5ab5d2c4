"""Forecasts to beat: the ensemble as it is, and the climate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qpfexplore.cases.tiles import Tile
from qpfexplore.methods.distribution import Distribution, DistributionMethod, Parameters, Predictors
from qpfexplore.methods.quantile_grid import interpolate_columns

CLIMATE_LEVELS = np.linspace(0, 1, 201)
FEWEST_LOCAL_CASES = 10


def row_quantiles(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """numpy's nanquantile along rows, without its Python loop."""
    ordered = np.sort(values, axis=1).astype(float)
    place = np.maximum(np.isfinite(values).sum(axis=1, keepdims=True) - 1, 0) * levels
    below, above = (np.take_along_axis(ordered, edge(place).astype(int), 1) for edge in (np.floor, np.ceil))
    return below + (place % 1) * (above - below)


def _members(cases: Predictors) -> np.ndarray:
    assert cases.members is not None
    return cases.members


@dataclass(frozen=True)
class RawEnsemble(DistributionMethod):
    """Quantiles interpolate between the members; probabilities and the CRPS count them."""

    reads = ("members",)

    def train(self, history: Tile) -> Parameters:
        return {}

    def quantiles(self, parameters: Parameters, cases: Predictors, levels: np.ndarray) -> np.ndarray:
        return row_quantiles(_members(cases), levels)

    def cdf(self, forecast: Distribution, amounts: np.ndarray) -> np.ndarray:
        members = _members(forecast.cases)
        counts = np.column_stack([(members <= amount[:, None]).sum(axis=1) for amount in amounts.T])
        return counts / np.isfinite(members).sum(axis=1, keepdims=True)

    def crps(self, forecast: Distribution, obs: np.ndarray) -> np.ndarray:
        ordered = np.sort(_members(forecast.cases), axis=1)
        count = np.isfinite(ordered).sum(axis=1)
        levels, error = (np.arange(ordered.shape[1]) + 0.5) / count[:, None], obs[:, None] - ordered
        return np.where(np.isfinite(obs), 2 * np.nansum(error * (levels - (error < 0)), axis=1) / count, np.nan)


@dataclass(frozen=True)
class Climatology(DistributionMethod):
    """The point's own training observations; those of all points where it has too few."""

    reads = ()

    def localise(self, history: Tile) -> np.ndarray:
        enough = np.isfinite(history.obs).sum(axis=1, keepdims=True) >= FEWEST_LOCAL_CASES
        return np.where(enough, row_quantiles(history.obs, CLIMATE_LEVELS), np.nan)

    def train(self, history: Tile) -> Parameters:
        return {"pooled": np.quantile(history.obs[np.isfinite(history.obs)].astype(float), CLIMATE_LEVELS)}

    def quantiles(self, parameters: Parameters, cases: Predictors, levels: np.ndarray) -> np.ndarray:
        climates = np.where(np.isfinite(cases.local), cases.local, parameters["pooled"])
        return interpolate_columns(climates, CLIMATE_LEVELS, levels)[cases.point]
