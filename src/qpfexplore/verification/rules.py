"""Scoring rules for single forecasts, of any quantity."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from qpfexplore.messages import InputError
from qpfexplore.methods.base import check_level


def interval_score(lower: ArrayLike, upper: ArrayLike, obs: ArrayLike, *, level: float) -> np.ndarray:
    """Width + (2 / alpha) * the observation's distance outside, alpha = 1 - level (Winkler 1972). Lower is better.

    >>> float(interval_score(76, 82, 85, level=0.5))
    18.0
    """
    check_level(level)
    width = np.subtract(upper, lower, dtype=float)
    if (width < 0).any():
        raise InputError(f"an interval's upper bound is {-np.nanmin(np.asarray(width)):g} below its lower; swap them")
    outside = np.maximum(np.subtract(lower, obs, dtype=float), np.subtract(obs, upper, dtype=float))
    return width + 2 / (1 - level) * np.maximum(outside, 0)
