"""Confidence intervals of any score, from its sums at each forecast start.

Whole starts are resampled, all points together, so the dependence between nearby points is kept. This follows
Gilleland, *Confidence intervals for forecast verification*.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from qpfexplore.messages import InputError
from qpfexplore.methods.base import check_level
from qpfexplore.verification.uncertainty import textbook
from qpfexplore.verification.uncertainty.dependence import variance_inflation
from qpfexplore.verification.uncertainty.guarded import GuardedSeries

GUARDED = "guarded"
INTERVAL_KINDS = {
    GUARDED: "Guarded",
    "wald": "Wald",
    "wilson": "Wilson",
    "normal": "Normal",
    "percentile": "iid percentile",
    "bca": "iid BCa",
    "inflated": "Normal, inflated",
    "block": "Circular block",
    "ar": "Parametric AR",
}
"""Each kind of confidence interval, with its label."""
KINDS_FOR_PROPORTIONS = ("wald", "wilson")
KINDS_FOR_DEPENDENCE = (GUARDED, "inflated", "block", "ar")
"""The kinds that allow for dependence between one start and the next."""
FROM_REPLICATES = ("percentile", "bca", "block", "ar")
ScoreFunction = Callable[[np.ndarray], np.ndarray]
"""Takes sums over (..., statistic), and returns scores over (...)."""


@dataclass(frozen=True, kw_only=True)
class Uncertainty:
    """How a score's confidence interval is made. Wherever one is asked for, the name of its ``kind`` will do too.

    Parameters
    ----------
    kind : str
        ``guarded`` (empirical likelihood, after Owen 1988) keeps its error rate on short, skewed records. The kinds
        of Gilleland's *Confidence intervals for forecast verification* do not: ``wald``, ``wilson``, ``normal``,
        ``percentile``, ``bca``, ``inflated``, ``block`` and ``ar``.
    confidence : float
        The share of records in which the interval should hold the truth.
    replicates, seed : int
        For the bootstraps; ``guarded`` draws nothing at random.
    block_length : int, optional
        In forecast starts; by default floor(sqrt(n)).

    Examples
    --------
    >>> Uncertainty(kind="bca", confidence=0.99).replicates
    2000
    """

    kind: str = GUARDED
    confidence: float = 0.95
    replicates: int = 2000
    block_length: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if self.kind not in INTERVAL_KINDS:
            raise InputError(f"uncertainty {self.kind!r} is not known; choose from {', '.join(INTERVAL_KINDS)}")
        check_level(self.confidence, "confidence")
        if self.replicates < 2 or self.seed < 0 or (self.block_length is not None and self.block_length < 1):
            raise InputError(f"{self} needs 2 or more replicates, a block of 1 or more and a seed of 0 or more")

    @classmethod
    def of(cls, given: UncertaintyLike) -> Uncertainty:
        """Return the settings themselves, or the default ones for the name of a kind."""
        if isinstance(given, Uncertainty):
            return given
        return cls(kind=given)

    def for_many(self, count: int) -> Uncertainty:
        """Return the settings under which so many intervals all hold the truth at this confidence (Bonferroni)."""
        return replace(self, confidence=1 - (1 - self.confidence) / max(count, 1))


UncertaintyLike = str | Uncertainty


class Resampler:
    """Makes confidence intervals from sums over (start, ..., statistic). One resampling serves all their scores.

    Every interval is returned over (bound, ...).
    """

    def __init__(self, by_start: np.ndarray, uncertainty: UncertaintyLike) -> None:
        self.settings = Uncertainty.of(uncertainty)
        start_has_cases = np.nan_to_num(by_start).any(axis=tuple(range(1, by_start.ndim)))
        self.by_start = by_start[start_has_cases]
        self.start_count = len(self.by_start)
        self.total = self.by_start.sum(axis=0)

    @cached_property
    def resampled_totals(self) -> np.ndarray:
        """The totals of the bootstrap's replicates, over (replicate, ..., statistic)."""
        block_length = 1
        if self.settings.kind == "block":
            block_length = self.settings.block_length or math.isqrt(self.start_count)
        if block_length >= self.start_count > 1:
            raise InputError(
                f"a block of {block_length} starts is as long as the {self.start_count} verified; choose a shorter one"
            )
        return textbook.bootstrap_totals(self.by_start, block_length, self.settings.replicates, self.settings.seed)

    def influence(self, score: ScoreFunction) -> np.ndarray:
        """Return how much each start pulls the score, over (start, ...): the jackknife's pseudo-values about 0.

        This turns any score into a time series, whose mean has the score's own variance.
        """
        score_without_each_start = score(self.total - self.by_start)
        return (self.start_count - 1) * (score(self.total) - score_without_each_start)

    def furthest_pull(self, score: ScoreFunction) -> np.ndarray:
        """Return the largest influence that any start has on the score, in either direction."""
        with np.errstate(invalid="ignore"):
            return np.fmax.reduce(np.abs(self.influence(score)), axis=0)

    def allow_for_next_storm(self, score: ScoreFunction, possible: np.ndarray, times_worst_seen: float) -> np.ndarray:
        """Raise the ``possible`` pulls of one more start to a multiple of the furthest so far, if a score has one."""
        if not times_worst_seen:
            return possible
        return np.fmax(possible, times_worst_seen * self.furthest_pull(score))

    def guarded_series(self, score: ScoreFunction, has_cases: np.ndarray, possible: np.ndarray) -> GuardedSeries:
        """Turn the score into a series for the guarded interval.

        ``has_cases``, over (start, ...), marks the starts that count towards each score. ``possible``, over
        (side, ...), is how far below and above the estimate one more start could lie.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            own_start_count = has_cases.sum(axis=0)
            influence = self.influence(score) * (own_start_count - 1) / (self.start_count - 1)
            influence = np.where(has_cases, influence, 0)
            # One value that is not finite spoils the mean, and so leaves that score with no interval.
            mean_influence = influence.sum(axis=0) / own_start_count
            series = np.where(has_cases, influence - mean_influence, np.nan)
        series[np.isinf(series)] = np.nan
        by_score = series.reshape(self.start_count, -1).T
        return GuardedSeries(by_score, possible.reshape(2, -1), self.settings.block_length)

    def guarded_interval(
        self, score: ScoreFunction, has_cases: np.ndarray, possible: np.ndarray, limits: tuple[float, float]
    ) -> np.ndarray:
        """Return the guarded interval of a score that cannot pass its ``limits``, as a share cannot pass 0 or 1."""
        estimate = np.asarray(score(self.total))
        least, greatest = limits
        room = np.array([estimate - least, greatest - estimate])
        series = self.guarded_series(score, has_cases, np.minimum(possible, room))
        reach = series.reach(self.settings.confidence).reshape(room.shape)
        return np.clip(estimate + reach, least, greatest)

    def textbook_interval(self, score: ScoreFunction, trials: np.ndarray | None = None) -> np.ndarray:
        """Return one of Gilleland's intervals. For a proportion, ``trials`` is the count that it is a share of.

        Wald's and Wilson's intervals are only for proportions, so other scores get the normal one in their place.
        """
        kind = self.settings.kind
        confidence = self.settings.confidence
        estimate = np.asarray(score(self.total))
        if kind in KINDS_FOR_PROPORTIONS and trials is not None:
            return textbook.proportion_interval(estimate, trials, kind, confidence)
        if self.start_count < 2:
            return np.full((2, *estimate.shape), np.nan)

        levels = np.array([1 - confidence, 1 + confidence]) / 2
        levels = levels.reshape((2,) + (1,) * estimate.ndim)
        if kind in FROM_REPLICATES:
            bounds = self._bounds_from_replicates(score, estimate, levels)
        else:
            bounds = self._normal_bounds(score, estimate, levels)
        if trials is None:
            return bounds
        # A perfect record is perfect in every resample too, yet it is not certain.
        is_perfect = (estimate == 0) | (estimate == 1)
        wilson = textbook.proportion_interval(estimate, trials, "wilson", confidence)
        return np.where(is_perfect, wilson, np.clip(bounds, 0, 1))

    def _bounds_from_replicates(self, score: ScoreFunction, estimate: np.ndarray, levels: np.ndarray) -> np.ndarray:
        influence = self.influence(score)
        if self.settings.kind == "ar":
            rng = np.random.default_rng(self.settings.seed)
            departures = np.apply_along_axis(textbook.simulate_ar_means, 0, influence, self.settings.replicates, rng)
            replicates = estimate + departures
        else:
            replicates = score(self.resampled_totals)
        if self.settings.kind == "bca":
            levels = textbook.bca_levels(levels, estimate, replicates, influence)
        # A score that rests on one start looks certain in every resample that has it, so it gets no interval.
        rests_on_several_starts = np.isfinite(influence).all(axis=0)
        return np.where(rests_on_several_starts, textbook.percentile_bounds(replicates, levels), np.nan)

    def _normal_bounds(self, score: ScoreFunction, estimate: np.ndarray, levels: np.ndarray) -> np.ndarray:
        influence = self.influence(score)
        variance = influence.var(axis=0, ddof=1)
        if self.settings.kind == "inflated":
            variance = variance_inflation(influence) * variance
        standard_error = np.sqrt(variance / self.start_count)
        return estimate + special.ndtri(levels) * standard_error


def confidence_interval(
    series: ArrayLike, *, uncertainty: UncertaintyLike = GUARDED, statistic: ScoreFunction | None = None
) -> tuple[float, float]:
    """The interval of the mean of a series in time order, or of any function of the means of several.

    A bare series does not tell what a miss would cost, so ``guarded`` allows only for a value as far out as any seen;
    for interval scores use ``verify``.

    Parameters
    ----------
    series : array_like
        One column, or with a ``statistic``, a column for each of its terms. Rows with a NaN are left out.
    uncertainty : str or Uncertainty
        The kind of interval. Wald and Wilson need a series of 0 and 1.
    statistic : callable, optional
        Takes the columns' means along its last axis.

    Returns
    -------
    tuple of float
        The low and the high bound.

    Examples
    --------
    >>> [round(bound, 5) for bound in confidence_interval([1] * 95 + [0] * 5, uncertainty="wilson")]
    [0.88825, 0.97846]
    """
    values = _complete_rows(series, takes_one_column=statistic is None)
    row_count = len(values)
    # A last column of ones counts the rows of any resample, which turns its sums into means.
    resampler = Resampler(np.column_stack([values, np.ones(row_count)]), uncertainty)
    kind = resampler.settings.kind
    is_yes_or_no = not statistic and np.isin(values, (0, 1)).all()
    if kind in KINDS_FOR_PROPORTIONS and not is_yes_or_no:
        raise InputError(f"the {kind} interval is for a series of 0 and 1; use 'normal' or 'block'")
    if row_count < 2:
        raise InputError(f"an interval needs at least 2 values, and the series has {row_count}")

    def score(sums: np.ndarray) -> np.ndarray:
        means = sums[..., :-1] / sums[..., -1:]
        if statistic:
            return statistic(means)
        return means[..., 0]

    every_row = np.ones(row_count, bool)
    if kind == GUARDED and is_yes_or_no:
        low, high = resampler.guarded_interval(score, every_row, possible=np.ones(2), limits=(0, 1))
    elif kind == GUARDED:
        low, high = resampler.guarded_interval(score, every_row, possible=np.zeros(2), limits=(-np.inf, np.inf))
    elif kind in KINDS_FOR_PROPORTIONS:
        low, high = resampler.textbook_interval(score, trials=resampler.total[-1])
    else:
        low, high = resampler.textbook_interval(score)
    return float(low), float(high)


def _complete_rows(series: ArrayLike, *, takes_one_column: bool) -> np.ndarray:
    """Return a user's series over (row, column), without the rows that have a gap."""
    values = np.asarray(series, float)
    if values.ndim == 1:
        values = values[:, None]
    if values.ndim != 2 or (takes_one_column and values.shape[1] != 1):
        raise InputError(f"a series of shape {values.shape} needs one column, or a statistic of its columns")
    return values[np.isfinite(values).all(axis=1)]
