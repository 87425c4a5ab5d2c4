"""How far one more miss could move a score, whether or not the record holds such a miss.

Each statistic states what a miss costs it (``NextMiss``). The interval score, for one, adds 2 / alpha for each mm by
which an observation passes a bound. How many mm that is likely to be is judged from the intervals' own widths, and how
many cases would miss together from the QPF's errors. benchmarks/short_records.py checks the error rates that result.

Sums named ``by_start`` are over (start, ...), and results are over (side, ...): first downwards, then upwards.
"""

from __future__ import annotations

import numpy as np

from qpfexplore.verification.scores.definitions import ABSOLUTE_ERROR, ERROR, SQUARED_ERROR, SQUARED_WIDTH, WIDTH
from qpfexplore.verification.scores.score import COUNT, Score
from qpfexplore.verification.scores.statistic import Sums

FURTHEST_MISS_MM = 100.0
"""No miss is taken to be further than this. A bound that has run away does not make such weather likely."""


def _ratio_or_zero(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    zeros = np.zeros(np.broadcast(numerator, denominator).shape)
    return np.divide(numerator, denominator, out=zeros, where=denominator > 0)


def _cases_that_miss_together(by_start: Sums) -> np.ndarray:
    """Estimate how many cases of a start act as one, as when a storm is missed at many points.

    It is the variance of a start's summed error, divided by what that variance would be for independent errors.
    """
    count = by_start[COUNT.name]
    if ERROR.name not in by_start:
        return np.ones(count.shape[1:])
    error = by_start[ERROR.name]
    mean_error = _ratio_or_zero(error.sum(axis=0), count.sum(axis=0))
    variation_of_starts = ((error - mean_error * count) ** 2).sum(axis=0)
    variation_of_cases = by_start[SQUARED_ERROR.name].sum(axis=0) - mean_error * error.sum(axis=0)
    return np.maximum(_ratio_or_zero(variation_of_starts, variation_of_cases), 1)


def _likely_miss_mm(totals: Sums) -> np.ndarray:
    """Return the larger of a typical width and a typical error.

    Each is a mean weighted by size, Σx² / Σx, because the large ones make the score.
    """
    typical_width = _ratio_or_zero(totals[SQUARED_WIDTH.name], totals[WIDTH.name])
    typical_error = _ratio_or_zero(totals[SQUARED_ERROR.name], totals[ABSOLUTE_ERROR.name])
    return np.minimum(np.maximum(typical_width, typical_error), FURTHEST_MISS_MM)


def _pull_of_extreme_cases(score: Score, by_start: Sums) -> np.ndarray:
    """Return how far one more start would pull a score if it held some of the score's ``extreme_cases``."""
    totals = [by_start[statistic.name].sum(axis=0) for statistic in score.statistics]
    events = by_start[(score.divisor or COUNT).name]
    events_in_a_usual_storm = _ratio_or_zero(events.sum(axis=0), (events > 0).sum(axis=0))
    case_count = np.minimum(_cases_that_miss_together(by_start), events_in_a_usual_storm)
    changes = []
    with np.errstate(divide="ignore", invalid="ignore"):
        for case in score.extreme_cases:
            with_those_cases = [total + case_count * value for total, value in zip(totals, case, strict=True)]
            changes.append(score.formula(*with_those_cases) - score.formula(*totals))
    start_count = (by_start[COUNT.name] > 0).sum(axis=0)
    furthest_change = np.array([-np.min(changes, axis=0), np.max(changes, axis=0)])
    return start_count * np.where(np.isfinite(furthest_change), furthest_change, 0).clip(min=0)


def per_start_difference_bounds(
    score: Score, by_start: Sums, level: float | None, costs_to_difference: np.ndarray | None = None
) -> np.ndarray:
    """Do as ``per_start_score_bounds`` for one forecast's score less another's. ``by_start`` are the first's sums."""
    possible = per_start_score_bounds(score, by_start, level, costs_to_difference)
    if score.extreme_cases:  # the case may be at its worst for either forecast, and at its best for the other
        possible[:] = possible.sum(axis=0)
    return possible


def per_start_score_bounds(
    score: Score, by_start: Sums, level: float | None, costs_to_difference: np.ndarray | None = None
) -> np.ndarray:
    """Return how far below and above the estimate the score of one more start could lie.

    For one method's score less another's, give what ``miss_costs_to_difference`` returns.
    """
    if score.extreme_cases:
        return _pull_of_extreme_cases(score, by_start)
    totals = {name: sums.sum(axis=0) for name, sums in by_start.items()}
    cost_of_one_case = np.zeros((2, *totals[COUNT.name].shape))
    if score.next_miss.at_most:
        cost_of_one_case[:] = score.next_miss.at_most
    elif costs_to_difference is not None:
        cost_of_one_case[:] = costs_to_difference
    elif score.next_miss.per_mm_outside and level:
        cost_of_one_case[1] = score.next_miss.per_mm_outside(level) * _likely_miss_mm(totals)

    divisor = (score.divisor or COUNT).name
    cases_per_start = _ratio_or_zero(totals[divisor], (by_start[divisor] > 0).sum(axis=0))
    cases_missed = np.minimum(_cases_that_miss_together(by_start), by_start[divisor].max(axis=0))
    return _ratio_or_zero(cost_of_one_case * cases_missed, cases_per_start)


def miss_costs_to_difference(gaps: np.ndarray, case_counts: np.ndarray, penalty_per_mm: float) -> np.ndarray:
    """Return how far a miss would lower, and raise, the first method's score less the second's, over (side, pair).

    ``gaps``, over (pair, group of cases), is how many mm further out a bound of the first method lies than the
    second's. ``case_counts`` is the size of each group. Where the first's bound is g mm further out, an observation
    beyond both costs the second method the penalty for g mm more. The gaps are averaged with weights by their size.
    """
    gaps_by_side = np.clip([gaps, -gaps], 0, FURTHEST_MISS_MM)
    sum_of_squares = (case_counts * gaps_by_side**2).sum(axis=-1)
    sum_of_gaps = (case_counts * gaps_by_side).sum(axis=-1)
    return penalty_per_mm * _ratio_or_zero(sum_of_squares, sum_of_gaps)
