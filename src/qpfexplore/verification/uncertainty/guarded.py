"""The guarded interval: empirical likelihood (Owen 1988) that allows for one start which the record has not shown.

A score is small on most starts and huge on a few. A record without one of those looks certain to every interval that
only resamples it. So each bound is found as if the record held half a start more, on that bound's side, as far out as
the worst that was seen or that is known to be possible. Empirical likelihood assumes no shape: a single wild start
can lift the upper bound without dragging the lower one down.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from qpfexplore.compiled import kernel
from qpfexplore.verification.uncertainty.dependence import long_run_inflation

UNSEEN_WEIGHT = 0.5


@kernel
def _highest_means(series: np.ndarray, weight: np.ndarray, unseen: np.ndarray, deviance: np.ndarray) -> np.ndarray:
    """For each row, the highest mean that reweighting its values can give within a deviance. ``unseen`` is the top.

    The best weights are proportional to 1 / (gap + unseen - value), so Newton's method has only the gap to find.
    """
    found = np.zeros(len(series))
    for row in range(len(series)):
        depths = unseen[row] - series[row][np.isfinite(series[row])]
        if not depths.size or not depths.max() > 0:
            continue
        each, total = weight[row], weight[row] * depths.size + UNSEEN_WEIGHT
        log_gap = math.log(depths.mean())
        low, high = log_gap - 80, log_gap + 20
        for _ in range(100):
            gap = math.exp(log_gap)
            logs, first, second, depth = 0.0, UNSEEN_WEIGHT, UNSEEN_WEIGHT, 0.0
            for value in depths:
                share = gap / (gap + value)
                logs -= each * math.log(share)
                first += each * share
                second += each * share * share
                depth += each * share * value
            found[row] = unseen[row] - depth / first
            excess = 2 * (logs + total * math.log(first / total)) - deviance[row]
            if abs(excess) < 1e-8:
                break
            low, high = (log_gap, high) if excess > 0 else (low, log_gap)
            step = log_gap - excess / (2 * (first - total * second / first))
            log_gap = step if low < step < high else (low + high) / 2
    return found


@kernel
def _deviances(series: np.ndarray, weight: np.ndarray, unseen: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """For each row, the least deviance at which its mean can be as high as ``mean``; the inverse of the above."""
    found = np.zeros(len(series))
    for row in range(len(series)):
        values, top = series[row][np.isfinite(series[row])] - mean[row], unseen[row] - mean[row]
        if weight[row] * values.sum() + UNSEEN_WEIGHT * top >= 0:
            continue
        if not top > 0:
            found[row] = np.inf
            continue
        low, high = 0.0, 1 / top
        for _ in range(40):
            tilt = (low + high) / 2
            slope = UNSEEN_WEIGHT * top / (1 - tilt * top)
            for value in values:
                slope += weight[row] * value / (1 - tilt * value)
            low, high = (tilt, high) if slope < 0 else (low, tilt)
        found[row] = 2 * (weight[row] * np.log1p(-low * values).sum() + UNSEEN_WEIGHT * math.log1p(-low * top))
    return found


@dataclass(frozen=True)
class GuardedSeries:
    """Scores as time series about their estimates."""

    series: np.ndarray
    """Over (score, start), with mean 0; NaN where a start has no case of that score."""
    possible: np.ndarray
    """Over (side, score): how far below and above the estimate one start is known to be able to lie."""
    block_length: int | None = None
    repeats: float = 1
    """Pretend that the same record came this many times."""

    @cached_property
    def independent_starts(self) -> np.ndarray:
        return self.repeats * self._count / long_run_inflation(self.series.T, self.block_length)

    @cached_property
    def _count(self) -> np.ndarray:
        return np.isfinite(self.series).sum(axis=1)

    def _side(self, sign: np.ndarray | int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The series turned so that the side in question is up, each start's weight, and the unseen start."""
        turned = np.ascontiguousarray(self.series * np.reshape(sign, (-1, 1)))
        known = np.where(np.greater(sign, 0), self.possible[1], self.possible[0])
        unseen = np.fmax(np.fmax.reduce(turned, axis=1, initial=0), known)
        return turned, self.independent_starts / np.maximum(self._count, 1), unseen

    def _freedom(self) -> np.ndarray:
        return np.maximum(self.independent_starts - 1, 1)

    def reach(self, confidence: float) -> np.ndarray:
        """How far the bounds lie from the estimate, over (bound, score); the first row is negative."""
        deviance = special.stdtrit(self._freedom(), (1 + confidence) / 2) ** 2
        reaches = [sign * _highest_means(*self._side(sign), deviance) for sign in (-1, 1)]
        return np.where(self._count > 1, reaches, np.nan)

    def p_values(self, estimates: np.ndarray) -> np.ndarray:
        """Two-sided, against a true value of 0: under 1 - confidence exactly when the interval leaves 0 out."""
        deviance = _deviances(*self._side(np.where(estimates > 0, -1, 1)), np.abs(estimates))
        return 2 * special.stdtr(self._freedom(), -np.sqrt(np.maximum(deviance, 0)))

    def repeated(self, times: float) -> GuardedSeries:
        return replace(self, repeats=times)
