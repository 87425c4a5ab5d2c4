"""Fit one stratum: a line for the centre, a line for the scale, and the quantiles of its held-out errors.

All is on *roots*, the square roots of amounts. The forecast's quantile at a level is

    max(centre + scale * error quantile, 0) ** 2

where an *error* is (observed root - centre) / scale. A stratum's errors come from lines that were fitted without the
case's fold, and its bounds from those errors alone. That is Mondrian conformal prediction (Vovk, Gammerman and Shafer,
*Algorithmic learning in a random world*), except that a thin stratum is drawn toward the branch that it came from.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from qpfexplore.compiled import kernel
from qpfexplore.methods.probabilistic.blend import KNOTS
from qpfexplore.methods.trees.training_table import FOLDS, TrainingTable

ALL_FOLDS = FOLDS
"""Arrays over (fold, ...) have what was fitted without each fold, and then at this index what was fitted on all."""
# How many cases the parent branch counts for. The fewer cases a quantity needs, the sooner a stratum has its own.
PARENT_CASES_FOR_MEANS = 50
PARENT_CASES_FOR_SLOPES = 2000
PARENT_CASES_FOR_QUANTILES = 300
PARENT_CASES_FOR_LATEST = 200
LEEWAY_IN_STANDARD_ERRORS = 0.5
"""The parent may move a quantile's level by no more than this many standard errors of the stratum's own estimate."""
RIDGE = 2.0
"""A slight pull on every slope, toward 0 or the parent's, since some terms are constant or repeat each other."""
LEAST_SCALE_SHARE = 0.6
"""No case's scale is under this share of its stratum's mean absolute error."""
LEAST_SCALE = 1e-3


def scale_of(centre: np.ndarray, scale_terms: np.ndarray, line: np.ndarray, least: float) -> np.ndarray:
    return np.maximum(line @ _with_centre(scale_terms, centre), least)


def _with_centre(scale_terms: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Add the centre's own root to the terms of the scale, unless the scale is a plain constant."""
    if len(scale_terms) == 1:
        return scale_terms
    return np.vstack([scale_terms, np.sqrt(np.maximum(centre, 0))])


def errors_at_levels(at_knots: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Interpolate quantiles of errors over (row, knot) to (row, level), linearly in the logit, also beyond the ends."""
    knots = special.logit(KNOTS)
    targets = special.logit(levels)
    left = np.clip(np.searchsorted(knots, targets) - 1, 0, knots.size - 2)
    share = (targets - knots[left]) / np.diff(knots)[left]
    return at_knots[:, left] + share * (at_knots[:, left + 1] - at_knots[:, left])


def amounts_at(centre: np.ndarray, scale: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the amounts in mm at which cases would have these errors, over (case, error)."""
    return np.maximum(centre[:, None] + scale[:, None] * errors, 0) ** 2


@kernel
def censored_quantiles(errors: np.ndarray, is_dry: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return quantiles of ascending errors at ascending levels, by the estimate of Kaplan and Meier.

    A dry case's error says only that the true one is no larger, since no amount is below 0. With no dry cases and
    equal weights, the i-th of n errors stands at the level i / (n + 1), the chance that one more falls below it.
    """
    quantiles = np.zeros(levels.size)
    weight_at_or_below = weights.sum()
    if not weight_at_or_below > 0:
        return quantiles
    effective_count = weight_at_or_below**2 / (weights * weights).sum()
    level = effective_count / (effective_count + 1)
    level_above = 1.0
    error_above = np.nan
    lowest_error = 0.0
    wanted = levels.size - 1
    for case in range(errors.size - 1, -1, -1):
        if weights[case] == 0:
            continue
        lowest_error = errors[case]
        if not is_dry[case]:
            if np.isnan(error_above):
                error_above = errors[case]
            while wanted >= 0 and levels[wanted] >= level:
                share = (levels[wanted] - level) / (level_above - level)
                quantiles[wanted] = errors[case] + share * (error_above - errors[case])
                wanted -= 1
            level_above = level
            error_above = errors[case]
            level *= 1 - weights[case] / weight_at_or_below
        weight_at_or_below -= weights[case]
    quantiles[: wanted + 1] = lowest_error
    return quantiles


def _effective_count(weights: np.ndarray) -> float:
    """Return how many cases of equal weight would say as much as these do."""
    return weights.sum() ** 2 / max(weights @ weights, 1e-12)


def _own_share(weights: np.ndarray, parent_cases: float) -> float:
    """Return how much a stratum's cases count against its parent, from 0 to 1."""
    count = _effective_count(weights)
    return count / (count + parent_cases)


def _sums_without_each_fold(sums_by_fold: list[np.ndarray]) -> np.ndarray:
    by_fold = np.array([*sums_by_fold, np.zeros_like(sums_by_fold[0])])
    return by_fold.sum(axis=0) - by_fold


def _fit_lines(
    terms: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    folds: list[slice],
    parent_lines: np.ndarray | None,
    *,
    is_scale: bool,
) -> np.ndarray:
    """Fit a line by least squares without each fold, and on all, over (fold, term). The weights' mean is 1.

    The parent's line is first moved to the stratum's mean: a centre by adding, and a scale by multiplying. The
    stratum's own line is then pulled toward that.
    """
    weighted_terms = terms * weights
    products = _sums_without_each_fold([weighted_terms[:, fold] @ terms[:, fold].T for fold in folds])
    with_target = _sums_without_each_fold([weighted_terms[:, fold] @ target[fold] for fold in folds])
    if parent_lines is None:
        pull = np.diag(np.r_[1e-9, np.full(len(terms) - 1, RIDGE)])
        return np.linalg.solve(products + pull, with_target[..., None])[..., 0]

    # The first term is 1, so its products are the plain sums.
    count = products[:, 0, 0]
    parents_sum = (products[:, 0] * parent_lines).sum(axis=1)
    mean_excess = (with_target[:, 0] - parents_sum) / (count + PARENT_CASES_FOR_MEANS)
    guess = parent_lines.copy()
    if is_scale:
        parents_mean = parents_sum / np.maximum(count, 1e-9)
        can_stretch = parents_mean > np.abs(mean_excess) / 10
        guess[can_stretch] *= 1 + (mean_excess[can_stretch] / parents_mean[can_stretch])[:, None]
        mean_excess[can_stretch] = 0
    guess[:, 0] += mean_excess
    pull = PARENT_CASES_FOR_SLOPES * products[ALL_FOLDS] / count[ALL_FOLDS] + RIDGE * np.eye(len(terms))
    return np.linalg.solve(products + pull, (with_target + guess @ pull)[..., None])[..., 0]


class StratumFit:
    """The fit of the cases ``index`` of a table. There must be at least one.

    ``centre``, ``scale`` and ``errors`` are each case's own, from the lines that were fitted without its fold.
    """

    def __init__(self, table: TrainingTable, index: np.ndarray, parent: StratumFit | None) -> None:
        self.table = table
        self.index = index
        self._parent = parent
        self.obs = table.obs[index]
        self.weights = table.weights[index]
        self.fold = table.fold[index]
        self._folds = list(itertools.starmap(slice, itertools.pairwise(np.searchsorted(self.fold, range(FOLDS + 1)))))
        weights = self.weights / self.weights.mean()
        roots = np.sqrt(self.obs)

        terms = table.centre_terms.take(index, axis=1)
        self.centre_lines: np.ndarray = _fit_lines(
            terms, roots, weights, self._folds, parent.centre_lines if parent else None, is_scale=False
        )
        self.centre = self._held_out(self.centre_lines, terms)

        absolute_errors = np.abs(roots - self.centre)
        terms = _with_centre(table.scale_terms.take(index, axis=1), self.centre)
        self.scale_lines: np.ndarray = _fit_lines(
            terms, absolute_errors, weights, self._folds, parent.scale_lines if parent else None, is_scale=True
        )
        self.least_scale: float = LEAST_SCALE_SHARE * np.average(absolute_errors, weights=weights) + LEAST_SCALE
        if parent:
            own_share = _own_share(weights, PARENT_CASES_FOR_MEANS)
            self.least_scale = own_share * self.least_scale + (1 - own_share) * parent.least_scale
        self.scale = np.maximum(self._held_out(self.scale_lines, terms), self.least_scale)
        self.errors = (roots - self.centre) / self.scale

    def _held_out(self, lines: np.ndarray, terms: np.ndarray) -> np.ndarray:
        return np.concatenate([line @ terms[:, fold] for line, fold in zip(lines, self._folds, strict=False)])

    @cached_property
    def _ascending(self) -> _AscendingErrors:
        order = np.argsort(self.errors)
        return _AscendingErrors(order, self.errors[order], self.obs[order] == 0, self.weights[order])

    def _own_quantiles(self, is_used: np.ndarray, levels: np.ndarray) -> np.ndarray:
        ascending = self._ascending
        weights = ascending.weights * is_used[ascending.order]
        return censored_quantiles(ascending.errors, ascending.is_dry, weights, levels)

    def _quantiles_without(self, fold: int, parents: np.ndarray | None) -> np.ndarray:
        """Return the quantiles at the KNOTS of the errors outside a fold, drawn toward the parent's.

        They are drawn no further than the stratum's own errors leave room for, so that it keeps its level.
        """
        is_used = self.fold != fold
        if parents is None:
            return self._own_quantiles(is_used, KNOTS)
        count = _effective_count(self.weights * is_used)
        leeway = LEEWAY_IN_STANDARD_ERRORS * np.sqrt(KNOTS * (1 - KNOTS) / (count + 1))
        levels = np.array([KNOTS - leeway, KNOTS, KNOTS + leeway])
        order = np.argsort(levels, axis=None)
        at_levels = np.empty(levels.shape)
        at_levels.flat[order] = self._own_quantiles(is_used, levels.flat[order].clip(0, 1))
        least, own, greatest = at_levels
        # The errors say nothing of a level that lies beyond the most extreme of them.
        least[levels[0] <= 1 / (count + 1)] = -np.inf
        greatest[levels[2] >= count / (count + 1)] = np.inf
        drawn = parents + count / (count + PARENT_CASES_FOR_QUANTILES) * (own - parents)
        return np.maximum.accumulate(np.clip(drawn, least, greatest))

    @cached_property
    def quantiles(self) -> np.ndarray:
        """The quantiles of all the errors, at the KNOTS."""
        return self._quantiles_without(ALL_FOLDS, self._parent.quantiles if self._parent else None)

    @cached_property
    def quantiles_by_fold(self) -> np.ndarray:
        """The quantiles of the errors outside each fold, over (fold, knot)."""
        parents = self._parent.quantiles_by_fold if self._parent else [None] * FOLDS
        return np.array([self._quantiles_without(fold, parents[fold]) for fold in range(FOLDS)])

    def held_out_amounts(self, levels: np.ndarray) -> np.ndarray:
        """Return the quantiles in mm that each case gets from the other folds, over (case, level)."""
        return amounts_at(self.centre, self.scale, errors_at_levels(self.quantiles_by_fold, levels)[self.fold])

    @cached_property
    def latest_rise(self) -> np.ndarray:
        """How much higher each quantile is among the latest cases. It is negative where it is lower."""
        expected = self.quantiles
        if self._parent:
            expected = expected + self._parent.latest_rise
        is_latest = self.table.is_latest[self.index]
        own_share = _own_share(self.weights * is_latest, PARENT_CASES_FOR_LATEST)
        latest = expected + own_share * (self._own_quantiles(is_latest, KNOTS) - expected)
        return latest - self.quantiles


@dataclass(frozen=True)
class _AscendingErrors:
    """A stratum's cases in the order of their errors."""

    order: np.ndarray
    errors: np.ndarray
    is_dry: np.ndarray
    weights: np.ndarray
