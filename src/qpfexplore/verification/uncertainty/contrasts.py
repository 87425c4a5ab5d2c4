"""Paired differences between the pooled scores of methods that were verified on the same cases."""

from __future__ import annotations

import itertools
from functools import cached_property, partial

import numpy as np
import xarray as xr
from scipy import special

from qpfexplore.verification.scores.definitions import UPPER_BOUND, WIDTH
from qpfexplore.verification.scores.score import COUNT, Score
from qpfexplore.verification.scores.statistic import sums_by_name
from qpfexplore.verification.uncertainty.guarded import GuardedSeries
from qpfexplore.verification.uncertainty.intervals import GUARDED, Resampler, Uncertainty, UncertaintyLike
from qpfexplore.verification.uncertainty.next_miss import miss_costs_to_difference, per_start_difference_bounds

WANTED_POWER = 0.8
"""A record is long enough if it would show a real gap four times in five."""
RECORD_MULTIPLES = np.geomspace(1.25, 100, 20)
"""The longer records that are tried, as multiples of the present one."""
SAME_SCORE = 1e-9
"""Two scores that differ by less than this share of their size differ only by rounding."""


def holm(p_values: np.ndarray, alpha: float) -> np.ndarray:
    """Tell which tests reject, with a chance of at most alpha that any does so wrongly (Holm 1979).

    Of k tests, the smallest p-value must be under alpha / k, the next under alpha / (k - 1), and so on until one fails.
    """
    smallest_first = np.argsort(p_values)
    thresholds = alpha / np.arange(p_values.size, 0, -1)
    is_rejected = np.empty(p_values.size, bool)
    is_rejected[smallest_first] = np.logical_and.accumulate(p_values[smallest_first] < thresholds)
    return is_rejected


def worse_by_bootstrap(estimates: np.ndarray, replicates: np.ndarray, confidence: float) -> np.ndarray:
    """Tell which methods are clearly worse than the best in the textbook way, from scores over (replicate, method).

    All pairs share one threshold: the bootstrap's quantile of the largest standardised difference between any two.
    """
    errors = replicates - estimates
    pair_errors = errors[:, :, None] - errors[:, None, :]
    pair_deviations = pair_errors.std(axis=0)
    standardised = np.zeros_like(pair_errors)
    np.divide(np.abs(pair_errors), pair_deviations, out=standardised, where=pair_deviations > 0)
    threshold = np.quantile(standardised.max(axis=(1, 2)), confidence)
    best = estimates.argmin()
    return estimates - estimates[best] > threshold * pair_deviations[best] + SAME_SCORE * abs(estimates[best])


class Contrasts:
    """Compares one score between methods. A method is named by its index, and ``pairs`` are over (pair, 2)."""

    def __init__(self, sums: xr.DataArray, score: Score, level: float | None, uncertainty: UncertaintyLike) -> None:
        """``sums`` is over (method_id, lead, category, time, statistic)."""
        self.settings = Uncertainty.of(uncertainty)
        self._score = score
        self._level = level
        self._names = sums["statistic"].values.tolist()
        self._sums = sums_by_name(sums.values, self._names)
        self._score_of = partial(score.from_sums, names=self._names)
        by_start = sums.values.sum(axis=(1, 2)).swapaxes(0, 1)  # over (time, method, statistic)
        self._resampler = Resampler(by_start, uncertainty)
        has_cases = by_start[:, 0, self._names.index(COUNT.name)] > 0
        self.starts: np.ndarray = sums["time"].values[has_cases]
        self.estimates = self._score_of(self._resampler.total)
        """Each method's pooled score. It is NaN for a method whose intervals are endless."""

    def _miss_costs(self, pairs: np.ndarray) -> np.ndarray | None:
        """Return what a miss would do to each pair's difference, for a score that penalises a miss by its distance.

        The single intervals are not kept, so the cases of one start, lead and category get their mean bounds.
        """
        penalty_at_level = self._score.next_miss.per_mm_outside
        if penalty_at_level is None or self._level is None:
            return None
        case_counts = self._sums[COUNT.name][0]
        has_cases = case_counts > 0
        case_counts = case_counts[has_cases]
        upper_sums = self._sums[UPPER_BOUND.name][:, has_cases]
        width_sums = self._sums[WIDTH.name][:, has_cases]
        with np.errstate(invalid="ignore"):
            # The lower bound has its sign turned, so that a larger value lies further out on both sides.
            mean_upper = upper_sums / case_counts
            mean_lower_turned = (width_sums - upper_sums) / case_counts
            outwards = np.hstack([mean_upper, mean_lower_turned])
            gaps = outwards[pairs[:, 0]] - outwards[pairs[:, 1]]
        return miss_costs_to_difference(gaps, np.tile(case_counts, 2), penalty_at_level(self._level))

    def _guarded_differences(self, pairs: np.ndarray) -> tuple[np.ndarray, GuardedSeries]:
        """Return each pair's first score less its second, and those differences as series in time."""
        firsts, seconds = pairs.T

        def differences(sums: np.ndarray) -> np.ndarray:
            scores = self._score_of(sums)
            return scores[..., firsts] - scores[..., seconds]

        by_start = sums_by_name(self._resampler.by_start[:, firsts], self._names)
        possible = per_start_difference_bounds(self._score, by_start, self._level, self._miss_costs(pairs))
        times_worst_seen = self._score.statistics[0].next_miss.times_worst_seen
        possible = self._resampler.allow_for_next_storm(differences, possible, times_worst_seen)
        series = self._resampler.guarded_series(differences, by_start[COUNT.name] > 0, possible)
        return differences(self._resampler.total), series

    def first_less_second(self) -> tuple[float, float, float]:
        """Return the difference between two methods' scores, then its low and high bound."""
        estimate = self.estimates[0] - self.estimates[1]
        if self.settings.kind == GUARDED:
            _, series = self._guarded_differences(np.array([[0, 1]]))
            low, high = estimate + series.reach(self.settings.confidence)[:, 0]
        else:
            low, high = self._resampler.textbook_interval(lambda sums: self._score_of(sums) @ [1, -1])
        return float(estimate), float(low), float(high)

    def p_value(self, first: int, second: int) -> float:
        """Return the guarded, two-sided p-value against the two methods' having the same score."""
        difference, series = self._guarded_differences(np.array([[first, second]]))
        return float(series.p_values(difference)[0])

    @cached_property
    def _all_pairs(self) -> np.ndarray:
        """Every pair of methods that have a finite score."""
        methods = np.flatnonzero(np.isfinite(self.estimates))
        return np.array(list(itertools.combinations(methods, 2)), int).reshape(-1, 2)

    def clearly_worse(self) -> np.ndarray:
        """Tell which methods are clearly worse than the one with the lowest score.

        The best is picked after the fact, so the error rate is held for all the pairs at once.
        """
        confidence = self.settings.confidence
        is_finite = np.isfinite(self.estimates)
        is_worse = ~is_finite
        best = np.nanargmin(self.estimates)
        if self.settings.kind != GUARDED:
            replicates = self._score_of(self._resampler.resampled_totals)[:, is_finite]
            is_worse[is_finite] = worse_by_bootstrap(self.estimates[is_finite], replicates, confidence)
        elif self._all_pairs.size:
            differences, series = self._guarded_differences(self._all_pairs)
            clear_pairs = self._all_pairs[holm(series.p_values(differences), 1 - confidence)]
            clear_pairs_with_best = clear_pairs[(clear_pairs == best).any(axis=1)]
            is_worse[clear_pairs_with_best] = True
            is_worse[best] = False
        return is_worse

    def record_multiple_needed(self, first: int, second: int) -> float:
        """Return how many times as long a record must be to show the present gap between two methods.

        It is infinite if even the longest of the RECORD_MULTIPLES would be too short.
        """
        difference, series = self._guarded_differences(np.array([[first, second]]))
        alpha_for_one_pair = (1 - self.settings.confidence) / len(self._all_pairs)
        z_to_be_clear = special.ndtri(1 - alpha_for_one_pair / 2)
        # The expected z must pass that by a margin, or the gap would show only half of the time.
        p_value_needed = 2 * special.ndtr(-z_to_be_clear - special.ndtri(WANTED_POWER))
        for multiple in RECORD_MULTIPLES:
            if series.repeated(multiple).p_values(difference) < p_value_needed:
                return multiple
        return np.inf
