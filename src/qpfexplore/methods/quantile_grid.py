"""A distribution held as its quantiles at fixed levels."""

import numpy as np

from qpfexplore.compiled import inlined, kernel

_EDGES = (1 - np.cos(np.linspace(0, np.pi, 161))) / 2
GRID = _EDGES[1::2].copy()
"""80 levels that crowd into the tails, where precipitation's quantiles change fastest."""
GRID_WEIGHTS = np.diff(_EDGES[::2])
MARGIN = 1.0
"""The i-th of n sorted values stands at the level i / (n + 1): the chance that one more like them falls below it."""
ROUNDING = 1e-9


def interval_tails(level: float) -> np.ndarray:
    """The levels of a central interval's two bounds. They are rounded, since 1 - 0.95 is not quite 0.05."""
    return np.round([(1 - level) / 2, (1 + level) / 2], 14)


@inlined
def _interpolated(low: float, high: float, share: float) -> float:
    """Interpolate linearly, but give an end itself where only rounding error lies between.

    Otherwise a bound of 0 can come out as 1e-16, and every dry day then falls below it.
    """
    if abs(share) < ROUNDING:
        return low
    if abs(share - 1) < ROUNDING:
        return high
    return low + share * (high - low)


def sample_quantiles(samples: np.ndarray, levels: np.ndarray, margin: float) -> np.ndarray:
    """Of each row, skipping NaN, at shared levels or at a row of levels for each.

    A ``margin`` of 1 is numpy's method "weibull", and 0 its "linear".
    """
    return _sample_quantiles(samples, np.broadcast_to(levels, (len(samples), levels.shape[-1])), margin)


@kernel
def _sample_quantiles(samples: np.ndarray, levels: np.ndarray, margin: float) -> np.ndarray:
    found = np.full(levels.shape, np.nan)
    for row in range(samples.shape[0]):
        ordered = np.sort(samples[row][np.isfinite(samples[row])])
        last = ordered.size - 1
        for k in range(levels.shape[1] if last >= 0 else 0):
            place = min(max(levels[row, k] * (last + 2 * margin) - margin, 0.0), last)
            below = int(place)
            found[row, k] = _interpolated(ordered[below], ordered[min(below + 1, last)], place - below)
    return found


@kernel
def crps_from_quantiles(quantiles: np.ndarray, levels: np.ndarray, weights: np.ndarray, obs: np.ndarray) -> np.ndarray:
    """Twice the integral of the pinball loss over the levels."""
    crps = np.empty(obs.size)
    for case in range(obs.size):
        total = 0.0
        for k in range(levels.size):
            error = obs[case] - quantiles[case, k]
            total += weights[k] * error * (levels[k] - (error < 0))
        crps[case] = 2 * total
    return crps


@kernel
def cdf_from_quantiles(quantiles: np.ndarray, levels: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """Linear between the quantiles; a run of equal ones, such as zeros, is a jump."""
    cdf = np.empty(amounts.shape)
    for case in range(amounts.shape[0]):
        row = quantiles[case]
        for column in range(amounts.shape[1]):
            amount = amounts[case, column]
            k = np.searchsorted(row, amount, side="right")
            if k == levels.size:
                cdf[case, column] = 1.0
            elif k == 0:
                cdf[case, column] = levels[0] * amount / row[0]
            else:
                share = (amount - row[k - 1]) / (row[k] - row[k - 1])
                cdf[case, column] = levels[k - 1] + share * (levels[k] - levels[k - 1])
    return cdf


@kernel
def interpolate_columns(values: np.ndarray, knots: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Each row, known at the knots, at other places; linear also beyond the ends, and never below 0."""
    left = np.clip(np.searchsorted(knots, places) - 1, 0, knots.size - 2)
    share = (places - knots[left]) / (knots[left + 1] - knots[left])
    found = np.empty((values.shape[0], places.size))
    for row in range(values.shape[0]):
        for k in range(places.size):
            found[row, k] = max(_interpolated(values[row, left[k]], values[row, left[k] + 1], share[k]), 0.0)
    return found
