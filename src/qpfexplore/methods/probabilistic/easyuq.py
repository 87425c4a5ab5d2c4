"""Isotonic distributional regression on one forecast: EasyUQ (Walz, Henzi, Ziegel and Gneiting 2024)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qpfexplore.cases.tiles import Tile
from qpfexplore.compiled import kernel
from qpfexplore.methods.distribution import Distribution, DistributionMethod, Parameters, Predictors, training_sample

MAX_FORECASTS, MAX_AMOUNTS = 3000, 400


def _group_tops(values: np.ndarray, most: int) -> np.ndarray:
    """The distinct values, or if they are too many, the tops of groups of about equal size."""
    distinct = np.unique(values)
    return (
        distinct
        if distinct.size <= most
        else np.unique(np.quantile(values, np.linspace(0, 1, most + 1)[1:], method="higher"))
    )


@kernel
def _never_rising(shares: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Fit each column by weighted least squares with values that never rise from one row to the next.

    It pools adjacent violators from the last row up. SciPy's ``isotonic_regression`` gives the same numbers, but takes
    one column a call, and those calls hold the GIL for far longer than the work takes.
    """
    rows = mass.size
    fitted = np.empty(shares.shape)
    means, masses, tops = np.empty(rows), np.empty(rows), np.empty(rows, np.int64)  # of each pool of rows so far
    for column in range(shares.shape[1]):
        pools, row = 0, rows - 1
        while row >= 0:
            mean, weight = shares[row, column], mass[row]
            if pools and means[pools - 1] >= mean:
                pools -= 1
                total, weight = masses[pools] * means[pools] + weight * mean, weight + masses[pools]
                while row > 0 and total / weight >= shares[row - 1, column]:
                    row -= 1
                    total, weight = total + mass[row] * shares[row, column], weight + mass[row]
                while pools and means[pools - 1] >= total / weight:
                    pools -= 1
                    total, weight = total + masses[pools] * means[pools], weight + masses[pools]
                mean = total / weight
            means[pools], masses[pools], tops[pools] = mean, weight, row
            pools, row = pools + 1, row - 1
        end = rows
        for pool in range(pools):
            fitted[tops[pool] : end, column] = means[pool]
            end = tops[pool]
    return fitted


def fit_isotonic(x: np.ndarray, y: np.ndarray, weights: np.ndarray, most_forecasts: int) -> Parameters:
    """``cdf`` over (forecast, amount): at each amount, the least-squares fit that never rises with the forecast."""
    amounts = np.unique(y)
    if amounts.size > MAX_AMOUNTS:
        # Fine steps both where the cases are many and along the sparse tail.
        amounts = np.unique(
            np.r_[amounts[0], _group_tops(amounts, MAX_AMOUNTS // 2), _group_tops(y[y > 0], MAX_AMOUNTS // 2)]
        )
    row, column = np.searchsorted(_group_tops(x, most_forecasts), x), np.searchsorted(amounts, y)
    mass = np.bincount(row, weights)
    counts = np.bincount(row * amounts.size + column, weights, mass.size * amounts.size).reshape(mass.size, -1)
    cdf = _never_rising(counts.cumsum(axis=1) / mass[:, None], mass)
    forecasts = np.bincount(row, weights * x) / mass
    # A row between two equal ones adds nothing to the interpolation.
    changes = (np.diff(cdf, axis=0) != 0).any(axis=1)
    kept = np.r_[True, changes] | np.r_[changes, True]
    return {"forecasts": forecasts[kept], "amounts": amounts, "cdf": np.minimum(cdf[kept], 1)}


def neighbours(forecasts: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fitted rows on either side of each forecast, and the weight of the upper one."""
    place = np.interp(x, forecasts, np.arange(forecasts.size))
    return np.floor(place).astype(np.int64), np.ceil(place).astype(np.int64), place % 1


@kernel
def _invert(cdf: np.ndarray, low: np.ndarray, high: np.ndarray, share: np.ndarray, levels: np.ndarray) -> np.ndarray:
    found = np.empty((share.size, levels.size), np.int64)
    for case in range(share.size):
        below, above, column = cdf[low[case]], cdf[high[case]], 0
        for k in range(levels.size):
            while (
                column < below.size - 1
                and below[column] + share[case] * (above[column] - below[column]) < levels[k] - 1e-12
            ):
                column += 1
            found[case, k] = column
    return found


def isotonic_quantiles(fit: Parameters, x: np.ndarray, levels: np.ndarray) -> np.ndarray:
    distinct, case = np.unique(x, return_inverse=True)
    return fit["amounts"][_invert(fit["cdf"], *neighbours(fit["forecasts"], distinct), levels)][case]


@dataclass(frozen=True)
class EasyUQ(DistributionMethod):
    def train(self, history: Tile) -> Parameters:
        cases, obs, weights = training_sample(history, self.localise(history))
        return fit_isotonic(cases.mean, obs, weights, MAX_FORECASTS)

    def quantiles(self, parameters: Parameters, cases: Predictors, levels: np.ndarray) -> np.ndarray:
        return isotonic_quantiles(parameters, cases.mean, levels)

    def cdf(self, forecast: Distribution, amounts: np.ndarray) -> np.ndarray:
        fit = forecast.parameters
        low, high, share = (each[:, None] for each in neighbours(fit["forecasts"], forecast.cases.mean))
        column = np.searchsorted(fit["amounts"], amounts, side="right") - 1
        return np.where(column < 0, 0, (1 - share) * fit["cdf"][low, column] + share * fit["cdf"][high, column])
