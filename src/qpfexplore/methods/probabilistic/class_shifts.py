"""A conformal step: in each class of QPF, raise the upper quantiles to where held-out observations put them."""

import numpy as np

from qpfexplore.cases.layout import season_numbers
from qpfexplore.methods.distribution import Parameters, Predictors
from qpfexplore.methods.probabilistic.blend import KNOTS
from qpfexplore.methods.probabilistic.seasons import hours_since_1970

CLASS_ROOTS = np.sqrt([0, 0.5, 3, 10, 30])
"""The classes' middles, as square roots of the QPF. A case belongs to the two beside it, so that nothing jumps."""
UPPER_KNOTS = np.flatnonzero(KNOTS > 0.85)
HALF_TRUSTED_MISSES = 5
"""A class in which this many misses are expected is moved half way."""
LATEST_SHARE, FADING_DAYS = 1 / 6, 45


def _needed(shares: np.ndarray, excess: np.ndarray, tail: float) -> float:
    """The rise that leaves ``tail`` of some cases above. Both arrays are in the order of falling ``excess``."""
    if not shares.any():
        return 0
    misses = tail * shares.sum() ** 2 / (shares**2).sum()
    rise = excess[np.searchsorted(shares.cumsum(), tail * shares.sum(), side="right")]
    return max(rise, 0) * misses / (misses + HALF_TRUSTED_MISSES)


def fit_shifts(cases: Predictors, roots: np.ndarray, observed: np.ndarray, weights: np.ndarray) -> Parameters:
    """Rises of the square roots over (class, knot): for each season, and as the latest cases need them."""
    days, season = np.unique(cases.starts), season_numbers(cases.starts) % 4
    latest = cases.starts >= days[int((1 - LATEST_SHARE) * days.size)]
    periods = weights * np.array([np.ones_like(latest), latest, *(season == each for each in range(4))])
    classes = np.array([np.interp(np.sqrt(cases.qpf), CLASS_ROOTS, each) for each in np.eye(CLASS_ROOTS.size)])
    needed = np.zeros((len(periods), len(classes), KNOTS.size))
    for knot in UPPER_KNOTS:
        excess = np.where(observed > 0, observed - roots[:, knot], 0)  # a dry observation passes no bound
        order = np.argsort(-excess, kind="stable")
        excess, in_class = excess[order], classes[:, order]
        for index, in_period in enumerate(periods[:, order]):
            needed[index, :, knot] = [_needed(in_period * each, excess, 1 - KNOTS[knot]) for each in in_class]
    overall, by_latest, by_season = needed[0], needed[1], needed[2:]
    return {
        "shifts": np.maximum(overall, by_season),
        "latest_shifts": by_latest,
        "last_start": hours_since_1970(days[-1:]),
    }


def shifts_at(fit: Parameters, cases: Predictors) -> np.ndarray:
    """Over (case, knot). The weather may be turning, so the latest training cases count until they recede."""
    days, day = np.unique(cases.starts, return_inverse=True)
    elapsed = np.abs(hours_since_1970(days) - fit["last_start"]) / 24
    usual, latest = fit["shifts"][season_numbers(days) % 4], fit["latest_shifts"]
    shifts = usual + np.exp(-((elapsed / FADING_DAYS) ** 2))[:, None, None] * np.maximum(latest - usual, 0)
    place = np.interp(np.sqrt(cases.qpf), CLASS_ROOTS, np.arange(CLASS_ROOTS.size))
    below = np.minimum(place.astype(int), CLASS_ROOTS.size - 2)
    return shifts[day, below] + (place - below)[:, None] * np.diff(shifts, axis=1)[day, below]
