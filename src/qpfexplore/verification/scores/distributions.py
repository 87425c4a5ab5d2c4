"""CRPS, RPS and Brier score of each case, with those of persistence and climatology for skill."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qpfexplore.cases.amounts import CATEGORY_EDGES, category_of
from qpfexplore.jobs import checkpoint
from qpfexplore.methods.base import Intervals

RULES = ("crps", "rps", "brier")
REFERENCES = ("persistence", "climatology")
DISTRIBUTION_TERMS = (*RULES, *(f"{rule}_{reference}" for reference in REFERENCES for rule in RULES))
AT_ONCE = 4000
"""Cases whose quantiles fit a core's cache."""


def _by_category(exceedance: np.ndarray, obs: np.ndarray) -> list[np.ndarray]:
    """The RPS, and the Brier score of measurable precipitation, which is its first term."""
    squares = (exceedance - (category_of(obs)[..., None] > np.arange(CATEGORY_EDGES.size))) ** 2
    return [squares.sum(axis=-1), squares[..., 0]]


def case_scores(result: Intervals, obs: np.ndarray) -> np.ndarray:
    """RULES over (rule, point, start); NaN for a method that gives only an interval."""
    scores = np.full((len(RULES), *obs.shape), np.nan)
    for (points, starts), whole in result.distributions:
        for first in range(0, points.size, AT_ONCE):
            checkpoint()
            part = slice(first, first + AT_ONCE)
            forecast, seen = replace(whole, cases=whole.cases[part]), obs[points[part], starts[part]]
            scores[:, points[part], starts[part]] = [
                forecast.crps(seen),
                *_by_category(forecast.exceedance(CATEGORY_EDGES), seen),
            ]
    return scores
