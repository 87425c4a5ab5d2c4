"""What the next miss would add to a score's sum, whether or not the record holds one.

An observation that passes a bound by d costs (2 / alpha) d. How far that is likely to be is known from the intervals
themselves, and how many cases miss together from the QPF's errors. benchmarks/short_records.py tests the outcome.
"""

from __future__ import annotations

import numpy as np

from qpfexplore.verification.scores.definitions import Score, Sums

FURTHEST_MISS = 100.0
"""In mm. A bound that has run away does not make such weather likely."""


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.zeros(np.broadcast(above, below).shape), where=below > 0)


def cases_together(by_start: Sums) -> np.ndarray:
    """How many cases of a start act as one: the variance of its summed error over that of independent errors."""
    if "error" not in by_start:
        return np.ones(by_start["n"].shape[1:])
    n, error = by_start["n"], by_start["error"]
    mean = _ratio(error.sum(axis=0), n.sum(axis=0))
    apart = by_start["ae2"].sum(axis=0) - mean * error.sum(axis=0)
    return np.maximum(_ratio(((error - mean * n) ** 2).sum(axis=0), apart), 1)


def _cost_to_one_method(total: Sums, level: float) -> np.ndarray:
    """A miss by a typical width, or error. Each is weighted by its size, as the large ones make the score."""
    distance = np.maximum(_ratio(total["width2"], total["width"]), _ratio(total["ae2"], total["ae"]))
    return 2 / (1 - level) * np.minimum(distance, FURTHEST_MISS)


def possible_starts(
    score: Score, by_start: Sums, level: float | None, gap_costs: np.ndarray | None = None
) -> np.ndarray:
    """How far below and above its estimate the score of one start can lie, over (side, ...).

    With ``gap_costs``, it is the score of one method less that of another.
    """
    total, divisor = {term: sums.sum(axis=0) for term, sums in by_start.items()}, score.counted_in or "n"
    costs = np.zeros((2, *total["n"].shape))
    if score.counted_in:
        costs[:] = 1
    elif gap_costs is not None:
        costs[:] = gap_costs
    elif score.needs == "score" and level:
        costs[1] = _cost_to_one_method(total, level)
    cases_a_start = _ratio(total[divisor], (by_start[divisor] > 0).sum(axis=0))
    return _ratio(costs * np.minimum(cases_together(by_start), by_start[divisor].max(axis=0)), cases_a_start)


def cost_to_difference(gaps: np.ndarray, counts: np.ndarray, level: float) -> np.ndarray:
    """How far a miss would lower, and raise, the first method's score less the second's; over (side, score).

    ``gaps``, over (score, any), is how much further out a bound of the first method lies, in ``counts`` cases.
    Where it is g further, a miss of both costs the second method (2 / alpha) g more.
    """
    sides = np.clip([gaps, -gaps], 0, FURTHEST_MISS)
    return 2 / (1 - level) * _ratio((counts * sides**2).sum(axis=-1), (counts * sides).sum(axis=-1))
