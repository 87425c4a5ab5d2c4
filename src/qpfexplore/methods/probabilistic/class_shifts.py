"""A conformal step: in each class of QPF, raise the upper quantiles to where held-out observations put them."""

import numpy as np

from qpfexplore.cases.layout import season_numbers
from qpfexplore.compiled import kernel, summing_kernel
from qpfexplore.methods.distribution import Parameters, Predictors
from qpfexplore.methods.probabilistic.blend import KNOTS
from qpfexplore.methods.probabilistic.seasons import hours_since_1970

CLASS_ROOTS = np.sqrt([0, 0.5, 3, 10, 30])
"""The classes' middles, as square roots of the QPF. A case belongs to the two beside it, so that nothing jumps."""
UPPER_KNOTS = np.flatnonzero(KNOTS > 0.85)
HALF_TRUSTED_MISSES = 5
"""A class in which this many misses are expected is moved half way."""
LATEST_SHARE, FADING_DAYS = 1 / 6, 45


@summing_kernel
def _sum_and_sum_of_squares(in_period: np.ndarray, in_class: np.ndarray) -> tuple[float, float]:
    total = squares = 0.0
    for case in range(in_period.size):
        weight = in_period[case] * in_class[case]
        total += weight
        squares += weight * weight
    return total, squares


@kernel
def _needed(periods: np.ndarray, classes: np.ndarray, excess: np.ndarray, order: np.ndarray, tail: float) -> np.ndarray:
    """Find the rise that leaves ``tail`` of the cases above, over (period, class).

    A case's weight there is its weight in the period times its share in the class. ``order`` lists the cases that
    pass the bound, by falling ``excess``. Where they are fewer than ``tail``, no rise is needed.
    """
    needed = np.zeros((len(periods), len(classes)))
    for period, qpf_class in np.ndindex(needed.shape):
        in_period, in_class = periods[period], classes[qpf_class]
        total, squares = _sum_and_sum_of_squares(in_period, in_class)
        above = 0.0
        for case in order:
            above += in_period[case] * in_class[case]
            if above > tail * total:
                misses = tail * total**2 / squares
                needed[period, qpf_class] = excess[case] * misses / (misses + HALF_TRUSTED_MISSES)
                break
    return needed


def fit_shifts(cases: Predictors, roots: np.ndarray, observed: np.ndarray, weights: np.ndarray) -> Parameters:
    """Rises of the square roots over (class, knot): for each season, and as the latest cases need them."""
    days, season = np.unique(cases.starts), season_numbers(cases.starts) % 4
    latest = cases.starts >= days[int((1 - LATEST_SHARE) * days.size)]
    periods = weights * np.array([np.ones_like(latest), latest, *(season == each for each in range(4))])
    classes = np.array([np.interp(np.sqrt(cases.qpf), CLASS_ROOTS, each) for each in np.eye(CLASS_ROOTS.size)])
    needed = np.zeros((len(periods), len(classes), KNOTS.size))
    for knot in UPPER_KNOTS:
        excess = np.where(observed > 0, observed - roots[:, knot], 0)  # a dry observation passes no bound
        passing = np.flatnonzero(excess > 0)
        order = passing[np.argsort(-excess[passing], kind="stable")]
        needed[:, :, knot] = _needed(periods, classes, excess, order, 1 - KNOTS[knot])
    overall, by_latest, by_season = needed[0], needed[1], needed[2:]
    return {
        "shifts": np.maximum(overall, by_season),
        "latest_shifts": by_latest,
        "last_start": hours_since_1970(days[-1:]),
    }


@kernel
def _add_between_classes(roots: np.ndarray, shifts: np.ndarray, day: np.ndarray, place: np.ndarray) -> None:
    """Raise each case's roots by its day's shifts, interpolated to its ``place`` among the classes."""
    for case in range(len(roots)):
        below = np.int64(min(shifts.shape[1] - 2, place[case]))  # in this order a NaN gives a valid class
        share = place[case] - below
        for knot in range(roots.shape[1]):
            low, high = shifts[day[case], below, knot], shifts[day[case], below + 1, knot]
            roots[case, knot] += low + share * (high - low)


def add_shifts(roots: np.ndarray, fit: Parameters, cases: Predictors) -> None:
    """Raise the square roots over (case, knot), in place.

    The weather may be turning, so the latest training cases count until they recede.
    """
    days, day = np.unique(cases.starts, return_inverse=True)
    elapsed = np.abs(hours_since_1970(days) - fit["last_start"]) / 24
    usual, latest = fit["shifts"][season_numbers(days) % 4], fit["latest_shifts"]
    shifts = usual + np.exp(-((elapsed / FADING_DAYS) ** 2))[:, None, None] * np.maximum(latest - usual, 0)
    place = np.interp(np.sqrt(cases.qpf), CLASS_ROOTS, np.arange(CLASS_ROOTS.size))
    _add_between_classes(roots, shifts, day, place)
