"""The last step of ``spatial``: raise its upper quantiles to where held-out observations put them.

This is a conformal calibration. Suppose that 4% of the held-out observations pass the 97.5% quantile when the QPF is
near 10 mm. That quantile is then raised, for such QPFs, by as much as would have left only 2.5% above it. Quantiles are
never lowered. All of this is done on *roots*, the square roots of amounts.
"""

import numpy as np

from qpfexplore.cases.layout import SEASONS, season_numbers
from qpfexplore.compiled import kernel, summing_kernel
from qpfexplore.methods.distribution import Parameters, Predictors
from qpfexplore.methods.probabilistic.blend import KNOTS
from qpfexplore.methods.probabilistic.seasons import hours_since_1970

CLASS_ROOTS = np.sqrt([0, 0.5, 3, 10, 30])
"""The middles of the classes of QPF, as roots. A case is shared between the two beside it, so that nothing jumps."""
UPPER_KNOTS = np.flatnonzero(KNOTS > 0.85)
HALF_TRUSTED_MISSES = 5
"""A class in which only this many misses are expected is raised half way, since its estimate is noisy."""
LATEST_SHARE = 1 / 6
"""This share of the training starts, at their end, gets shifts of its own, in case the weather is turning."""
FADING_DAYS = 45
"""The weight of those latest shifts falls to 1/e this long after the end of training."""


@summing_kernel
def _sum_weights(in_period: np.ndarray, in_class: np.ndarray) -> tuple[float, float]:
    """Return the sum of the cases' weights in one period and class, and the sum of their squares."""
    total = squares = 0.0
    for case in range(in_period.size):
        weight = in_period[case] * in_class[case]
        total += weight
        squares += weight * weight
    return total, squares


@kernel
def _find_shifts(
    period_weights: np.ndarray, class_shares: np.ndarray, excess: np.ndarray, order: np.ndarray, tail: float
) -> np.ndarray:
    """Find the rise of one quantile that leaves the share ``tail`` of the cases above it, over (period, class).

    A case counts by its weight in the period, over (period, case), times its share in the class, over (class, case).
    ``order`` lists the cases that pass the quantile, by falling ``excess``. If they are few enough, the rise is 0.
    """
    shifts = np.zeros((len(period_weights), len(class_shares)))
    for period, qpf_class in np.ndindex(shifts.shape):
        in_period = period_weights[period]
        in_class = class_shares[qpf_class]
        total, squares = _sum_weights(in_period, in_class)
        weight_above = 0.0
        for case in order:
            weight_above += in_period[case] * in_class[case]
            if weight_above > tail * total:
                expected_misses = tail * total**2 / squares  # total^2 / squares is the effective number of cases
                shifts[period, qpf_class] = excess[case] * expected_misses / (expected_misses + HALF_TRUSTED_MISSES)
                break
    return shifts


def _season_of(starts: np.ndarray) -> np.ndarray:
    return season_numbers(starts) % len(SEASONS)


def _class_shares(qpf: np.ndarray) -> np.ndarray:
    """Return each case's share in each class, over (class, case). It falls from 1 to 0 between two middles."""
    qpf_roots = np.sqrt(qpf)
    return np.array([np.interp(qpf_roots, CLASS_ROOTS, only_this) for only_this in np.eye(CLASS_ROOTS.size)])


def fit_shifts(cases: Predictors, roots: np.ndarray, observed_roots: np.ndarray, weights: np.ndarray) -> Parameters:
    """Find how far to raise the held-out quantiles ``roots``, which are over (case, knot).

    ``shifts`` is over (season, class, knot), and is the larger of what the season and the whole year need.
    ``latest_shifts`` is over (class, knot), and is what the latest starts need.
    """
    starts = np.unique(cases.starts)
    is_latest = cases.starts >= starts[int((1 - LATEST_SHARE) * starts.size)]
    season = _season_of(cases.starts)
    is_in_season = [season == index for index in range(len(SEASONS))]
    period_weights = weights * np.array([np.ones_like(is_latest), is_latest, *is_in_season])
    class_shares = _class_shares(cases.qpf)

    shifts = np.zeros((len(period_weights), len(class_shares), KNOTS.size))
    for knot in UPPER_KNOTS:
        excess = np.where(observed_roots > 0, observed_roots - roots[:, knot], 0)  # a dry observation passes no bound
        passing = np.flatnonzero(excess > 0)
        order = passing[np.argsort(-excess[passing], kind="stable")]
        shifts[:, :, knot] = _find_shifts(period_weights, class_shares, excess, order, 1 - KNOTS[knot])
    of_all_starts, of_latest, *of_seasons = shifts
    return {
        "shifts": np.maximum(of_all_starts, of_seasons),
        "latest_shifts": of_latest,
        "last_start": hours_since_1970(starts[-1:]),
    }


@kernel
def _add_between_classes(
    roots: np.ndarray, shifts: np.ndarray, start_of_case: np.ndarray, class_position: np.ndarray
) -> None:
    """Add ``shifts`` over (start, class, knot) to the roots, interpolated to each case's position among the classes."""
    for case in range(len(roots)):
        below = np.int64(min(shifts.shape[1] - 2, class_position[case]))  # in this order a NaN gives a valid class
        share = class_position[case] - below
        for knot in range(roots.shape[1]):
            shift_below = shifts[start_of_case[case], below, knot]
            shift_above = shifts[start_of_case[case], below + 1, knot]
            roots[case, knot] += shift_below + share * (shift_above - shift_below)


def recency(starts: np.ndarray, last_training_hour: np.ndarray) -> np.ndarray:
    """Return the weight that each start gives to what the latest training starts needed, from 1 down to 0."""
    days_since_training = np.abs(hours_since_1970(starts) - last_training_hour) / 24
    return np.exp(-((days_since_training / FADING_DAYS) ** 2))


def add_shifts(roots: np.ndarray, fit: Parameters, cases: Predictors) -> None:
    """Raise the roots over (case, knot), in place.

    Each case gets its season's shifts. Where the latest training starts needed more, it gets that extra too, with a
    weight that fades as those starts recede.
    """
    starts, start_of_case = np.unique(cases.starts, return_inverse=True)
    seasonal_shifts = fit["shifts"][_season_of(starts)]
    extra_shifts = np.maximum(fit["latest_shifts"] - seasonal_shifts, 0)
    shifts = seasonal_shifts + recency(starts, fit["last_start"])[:, None, None] * extra_shifts
    class_position = np.interp(np.sqrt(cases.qpf), CLASS_ROOTS, np.arange(CLASS_ROOTS.size))
    _add_between_classes(roots, shifts, start_of_case, class_position)
