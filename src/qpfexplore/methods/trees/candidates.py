"""Pick the few splits of a stratum that are worth fitting, from the pattern of its held-out misses.

Fitting every edge of every predictor would be slow. But a split can help only if the stratum's quantiles are passed
too often on one side of it and too seldom on the other, and that takes no more than counting.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qpfexplore.cases.user_variables import category_numbers
from qpfexplore.methods.trees.predictors import BUILT_IN, Predictor
from qpfexplore.methods.trees.splits import Split, lowest_on_edge, round_edge
from qpfexplore.methods.trees.stratum_fit import StratumFit

JUDGED_LEVELS = np.array([0.025, 0.1, 0.75, 0.9, 0.95, 0.975, 0.995])
"""The quantiles by which a tree is judged. The two bounds alone would rest on too few misses."""
LEVEL_WEIGHTS = 1 / np.sqrt(np.minimum(JUDGED_LEVELS, 1 - JUDGED_LEVELS))
EDGE_QUANTILES = np.linspace(0.02, 0.98, 33)
LEAST_AMOUNT_EDGE = 0.01
FEWEST_CASES_A_LEAD = 100
FEWEST_STARTS = 15
"""Each side of a split needs this many cases at an average lead, and from this many starts."""
LEAST_SHARE_APART = 0.15
"""A predictor's second split must put at least this share of the cases on another side than its first does."""


@dataclass(frozen=True)
class BranchCases:
    """One stratum's cases at all leads, with how the loss would change if their quantiles were raised."""

    slopes: np.ndarray
    """Over (level, case): the loss that a small rise of the error's quantile would save."""
    weights: np.ndarray
    """How much each case counts: its weight in the sample, times the mm that its quantiles would move."""
    rows: np.ndarray
    fewest_cases: int

    @classmethod
    def of(cls, fits: Sequence[StratumFit], held_out_amounts: Sequence[np.ndarray]) -> BranchCases:
        slopes = []
        weights = []
        for fit, amounts in zip(fits, held_out_amounts, strict=True):
            mm_per_unit_error = fit.weights * fit.scale * np.sqrt(amounts.T)
            slopes.append(mm_per_unit_error * (JUDGED_LEVELS[:, None] - (fit.obs < amounts.T)))
            weights.append(mm_per_unit_error)
        rows = np.concatenate([fit.table.row[fit.index] for fit in fits])
        return cls(np.hstack(slopes), np.hstack(weights), rows, FEWEST_CASES_A_LEAD * len(fits))

    def miss_contrasts(self, is_yes: np.ndarray, start_count: int) -> np.ndarray:
        """Return how much more the yes side needs higher quantiles than the no side, over (lower and upper, start).

        Where the answer has nothing to do with the misses, each row has a mean of 0.
        """
        contrasts = []
        for levels in (JUDGED_LEVELS < 0.5, JUDGED_LEVELS > 0.5):
            slopes = LEVEL_WEIGHTS[levels] @ self.slopes[levels]
            weights = LEVEL_WEIGHTS[levels] @ self.weights[levels]
            total_weight = weights.sum() + 1e-12
            excess_slopes = slopes - weights * slopes.sum() / total_weight
            excess_answers = is_yes - weights @ is_yes / total_weight
            contrasts.append(np.bincount(self.rows, excess_slopes * excess_answers, start_count))
        return np.array(contrasts)


def _round_edges(predictor: Predictor, values: np.ndarray) -> np.ndarray:
    """Return round numbers near some quantiles of the values, in ascending order."""
    known = values[np.isfinite(values)]
    if not known.size:
        return known
    quantiles = np.quantile(known, EDGE_QUANTILES, method="higher")
    if predictor.is_amount:
        return np.unique([round_edge(max(value, LEAST_AMOUNT_EDGE)) for value in quantiles])
    # The largest value is tried too, for a variable that is seldom anything but its smallest, such as a flag.
    spacing = (np.ptp(quantiles) or np.ptp(known)) / 20
    return np.unique([round_edge(value, spacing) for value in (*quantiles, known.max())])


def _sums_by_bin(cases: BranchCases, bins: np.ndarray, bin_count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the sums of the slopes and of the weights, each over (bin, level)."""
    slopes = np.column_stack([np.bincount(bins, of_level, bin_count) for of_level in cases.slopes])
    weights = np.column_stack([np.bincount(bins, of_level, bin_count) for of_level in cases.weights])
    return slopes, weights


def _sums_on_each_side(by_bin: np.ndarray) -> np.ndarray:
    """Return the sums of the bins before each cut, and those of the bins from it on, over (side, cut, ...)."""
    from_cut_on = by_bin[::-1].cumsum(axis=0)[::-1]
    return np.array([by_bin.cumsum(axis=0) - by_bin, from_cut_on])


def _rank_cuts(cases: BranchCases, bins: np.ndarray, bin_count: int) -> list[int]:
    """Return the one or two most promising cuts of ordered bins. A cut is the first bin on its yes side."""
    slopes, weights = _sums_by_bin(cases, bins, bin_count)
    counts = np.bincount(bins, minlength=bin_count)
    cases_by_start = np.zeros((bin_count, cases.rows.max() + 1), np.int32)
    cases_by_start[bins, cases.rows] = 1
    side_counts = _sums_on_each_side(counts)
    side_starts = (_sums_on_each_side(cases_by_start) > 0).sum(axis=-1)
    has_enough = ((side_counts >= cases.fewest_cases) & (side_starts >= FEWEST_STARTS)).all(axis=0)
    cuts = np.flatnonzero(has_enough & (counts > 0))
    if not cuts.size:
        return []
    # This is the gain of one Newton step on each side, with the tail's chance standing for its density.
    steps = _sums_on_each_side(slopes) ** 2 / (_sums_on_each_side(weights) + 1e-12)
    promise = steps.sum(axis=0) @ LEVEL_WEIGHTS**3
    best, *others = cuts[np.argsort(-promise[cuts], kind="stable")]
    cases_moved = np.abs(side_counts[0] - side_counts[0, best])
    far_from_best = [cut for cut in others if cases_moved[cut] >= LEAST_SHARE_APART * bins.size]
    return [best, *far_from_best[:1]]


def _category_splits(cases: BranchCases, predictor: Predictor, values: np.ndarray) -> list[Split]:
    """Order the categories by how much they need higher quantiles, and cut that order. Missing values come first."""
    bins = np.zeros(values.size, int)
    for position, number in enumerate(category_numbers(predictor.categories), start=1):
        bins[values == number] = position
    bin_count = len(predictor.categories) + 1
    slopes, weights = _sums_by_bin(cases, bins, bin_count)
    need = (slopes @ LEVEL_WEIGHTS) / (weights @ LEVEL_WEIGHTS + 1e-12)
    is_absent = np.bincount(bins, minlength=bin_count) == 0
    need[is_absent] = need[0] = -np.inf
    order = np.argsort(need, kind="stable")
    splits = []
    for cut in _rank_cuts(cases, np.argsort(order)[bins], bin_count):
        categories = tuple(predictor.categories[position - 1] for position in sorted(order[cut:]))
        splits.append(Split("", predictor.name, categories))
    return splits


def promising_splits(cases: BranchCases, predictor: Predictor, values: np.ndarray) -> list[Split]:
    """Return the splits on one predictor that are worth fitting, best first and with no path yet."""
    if predictor.categories:
        return _category_splits(cases, predictor, values)
    edges = _round_edges(predictor, values)
    bins = np.searchsorted(lowest_on_edge(edges), np.nan_to_num(values, nan=-np.inf), side="right")
    units = ""
    if predictor.name not in BUILT_IN:
        units = predictor.units
    return [Split("", predictor.name, float(edges[cut - 1]), units) for cut in _rank_cuts(cases, bins, edges.size + 1)]
