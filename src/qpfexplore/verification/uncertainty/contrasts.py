"""Paired differences between the pooled scores of methods that were verified on the same cases."""

from __future__ import annotations

import itertools
from functools import cached_property, partial

import numpy as np
import xarray as xr
from scipy import special

from qpfexplore.verification.scores.definitions import Score, by_name
from qpfexplore.verification.uncertainty.guarded import GuardedSeries
from qpfexplore.verification.uncertainty.intervals import GUARDED, Resampler, Uncertainty, UncertaintyLike
from qpfexplore.verification.uncertainty.next_miss import cost_to_difference, possible_starts

POWER = 0.8
LONGER = np.geomspace(1.25, 100, 20)


def holm(p_values: np.ndarray, alpha: float) -> np.ndarray:
    """Which tests reject, with a chance of at most alpha that any does so wrongly (Holm 1979)."""
    order, rejected = np.argsort(p_values), np.empty(p_values.size, bool)
    rejected[order] = np.logical_and.accumulate(p_values[order] < alpha / np.arange(p_values.size, 0, -1))
    return rejected


def worse_by_bootstrap(estimates: np.ndarray, replicates: np.ndarray, confidence: float) -> np.ndarray:
    """The textbook way: one threshold for all pairs, the bootstrap quantile of the largest standardised difference."""
    errors = replicates - estimates
    differences = errors[:, :, None] - errors[:, None, :]
    deviation, best = differences.std(axis=0), estimates.argmin()
    standardised = np.divide(np.abs(differences), deviation, out=np.zeros_like(differences), where=deviation > 0)
    threshold = np.quantile(standardised.max(axis=(1, 2)), confidence)
    return estimates - estimates[best] > threshold * deviation[best] + 1e-9 * abs(estimates[best])


class Contrasts:
    def __init__(self, sums: xr.DataArray, score: Score, level: float, uncertainty: UncertaintyLike) -> None:
        """``sums`` is over (method_id, lead, category, time, term)."""
        self._score, self._level = score, level
        self._terms = sums["term"].values.tolist()
        self._by_term = by_name(sums.values, self._terms)
        self._statistic = partial(score.of, terms=self._terms)
        pooled = sums.values.sum(axis=(1, 2)).swapaxes(0, 1)
        self._resampler, self.settings = Resampler(pooled, uncertainty), Uncertainty.of(uncertainty)
        self.starts: np.ndarray = sums["time"].values[pooled[:, 0, self._terms.index("n")] > 0]
        self.estimates = self._statistic(self._resampler.total)
        """NaN for a method whose intervals are endless."""

    def _gap_costs(self, pairs: np.ndarray) -> np.ndarray:
        """The cases of one start, lead and category are taken to share their mean bounds."""
        counts, upper, width = (self._by_term[term] for term in ("n", "upper", "width"))
        filled = counts[0] > 0
        counts, upper, width = counts[0, filled], upper[:, filled], width[:, filled]
        with np.errstate(invalid="ignore"):
            outwards = np.hstack([upper / counts, (width - upper) / counts])
            gaps = outwards[pairs[:, 0]] - outwards[pairs[:, 1]]
        return cost_to_difference(gaps, np.tile(counts, 2), self._level)

    def _differences(self, pairs: np.ndarray) -> tuple[np.ndarray, GuardedSeries]:
        def differences(sums: np.ndarray) -> np.ndarray:
            scores = self._statistic(sums)
            return scores[..., pairs[:, 0]] - scores[..., pairs[:, 1]]

        by_start = by_name(self._resampler.sums[:, pairs[:, 0]], self._terms)
        gap_costs = self._gap_costs(pairs) if self._score.needs == "score" else None
        possible = possible_starts(self._score, by_start, self._level, gap_costs)
        return differences(self._resampler.total), self._resampler.guarded(differences, by_start["n"] > 0, possible)

    def first_less_second(self) -> tuple[float, float, float]:
        estimate = self.estimates[0] - self.estimates[1]
        if self.settings.kind == GUARDED:
            low, high = estimate + self._differences(np.array([[0, 1]]))[1].reach(self.settings.confidence)[:, 0]
        else:
            low, high = self._resampler.interval(lambda sums: self._statistic(sums) @ [1, -1])
        return float(estimate), float(low), float(high)

    def p_value(self, first: int, second: int) -> float:
        """Guarded and two-sided, against the two methods' having the same score."""
        difference, series = self._differences(np.array([[first, second]]))
        return float(series.p_values(difference)[0])

    @cached_property
    def _pairs(self) -> np.ndarray:
        finite = np.flatnonzero(np.isfinite(self.estimates))
        return np.array(list(itertools.combinations(finite, 2)), int).reshape(-1, 2)

    def clearly_worse(self) -> np.ndarray:
        """Than the lowest score. As that is picked after the fact, the error rate holds for all pairs at once."""
        finite, confidence = np.isfinite(self.estimates), self.settings.confidence
        worse, best = ~finite, np.nanargmin(self.estimates)
        if self.settings.kind != GUARDED:
            replicates = self._statistic(self._resampler.resampled)[:, finite]
            worse[finite] = worse_by_bootstrap(self.estimates[finite], replicates, confidence)
        elif self._pairs.size:
            differences, series = self._differences(self._pairs)
            rejected = self._pairs[holm(series.p_values(differences), 1 - confidence)]
            worse[rejected[(rejected == best).any(axis=1)]] = True
            worse[best] = False
        return worse

    def times_as_long(self, first: int, second: int) -> float:
        """How many times this record would show the gap between two methods four times in five; inf past 100."""
        difference, series = self._differences(np.array([[first, second]]))
        clear = special.ndtri(1 - (1 - self.settings.confidence) / len(self._pairs) / 2)
        needed = 2 * special.ndtr(-clear - special.ndtri(POWER))
        return next((times for times in LONGER if series.repeated(times).p_values(difference) < needed), np.inf)
