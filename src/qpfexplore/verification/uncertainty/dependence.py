"""How much less a series tells than its length suggests. Time is the first axis, and a NaN is a gap."""

from __future__ import annotations

import math

import numpy as np


def _centred(series: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num(series - np.nansum(series, axis=0) / np.isfinite(series).sum(axis=0))


def _ar1_inflation(centred: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        r1 = np.clip(np.nan_to_num((centred[1:] * centred[:-1]).sum(axis=0) / (centred**2).sum(axis=0)), 0, 0.999)
    return (1 + r1) / (1 - r1)


def variance_inflation(series: np.ndarray) -> np.ndarray:
    """(1 + r1) / (1 - r1), never below 1."""
    return _ar1_inflation(_centred(series))


def long_run_inflation(series: np.ndarray, block_length: int | None = None) -> np.ndarray:
    """The larger of that and what the sums of circular blocks show, which also see cycles and long spells."""
    centred, count = _centred(series), len(series)
    length = min(block_length or math.isqrt(count), count)
    running = np.concatenate([centred, centred[:length]]).cumsum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        in_blocks = ((running[length:] - running[:count]) ** 2).sum(axis=0) / (length * (centred**2).sum(axis=0))
    return np.fmax(_ar1_inflation(centred), in_blocks)


def persistence_factor(series: np.ndarray, power: int) -> float:
    """How much dependence adds to the variance of a Gaussian series' skewness (power 3) or kurtosis (4).

    It is the sum, over all pairs of cases, of their correlation to that power, per case.
    """
    known, centred = np.isfinite(series), _centred(series)
    lags, variance, factor = range(1, math.isqrt(series.size) + 1), centred @ centred / known.sum(), 1.0
    for lag in lags:
        if pairs := np.count_nonzero(known[lag:] & known[:-lag]):
            correlation = np.clip(centred[lag:] @ centred[:-lag] / pairs / variance, 0, 1)
            factor += 2 * pairs / known.sum() * correlation**power
    return factor
