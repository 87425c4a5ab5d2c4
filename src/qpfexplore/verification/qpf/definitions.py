"""The scores of the QPF itself, and of how well a signal follows its error."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qpfexplore.verification.scores.definitions import ABSOLUTE_ERROR, ERROR, QPF, SQUARED_ERROR, correlation_with_ae
from qpfexplore.verification.scores.score import COUNT, Score, mean_of
from qpfexplore.verification.scores.statistic import AS_BAD_AS_SEEN, Statistic
from qpfexplore.verification.thresholds.definitions import EVENT_STATISTICS, at_each_threshold

ERROR_SCORES = {
    "mean_error": mean_of(
        ERROR, label="Mean error (QPF − observed)", units="mm", limits=(-math.inf, math.inf), better=None
    ),
    "mae": mean_of(ABSOLUTE_ERROR, label="Mean absolute error", units="mm"),
    "rmse": Score(
        label="Root mean squared error",
        units="mm",
        statistics=(SQUARED_ERROR, COUNT),
        formula=lambda squared_errors, count: np.sqrt(squared_errors / count),
    ),
}
ERROR_TO_THE_FOURTH = Statistic("error to the fourth", lambda cases: (cases.error**2) ** 2, QPF, AS_BAD_AS_SEEN)
"""Gives the variance of the squared error."""
ERROR_STATISTICS = (COUNT, ERROR, ABSOLUTE_ERROR, SQUARED_ERROR, ERROR_TO_THE_FOURTH)


def qpf_statistics(thresholds: Sequence[float]) -> list[Statistic]:
    """List what must be summed for the ERROR_SCORES, and for the EVENT_SCORES at each threshold."""
    return [*ERROR_STATISTICS, *at_each_threshold(EVENT_STATISTICS, thresholds)]


@dataclass(frozen=True)
class SignalCases:
    """Something that might foretell the QPF's absolute error, such as a spread or a width, beside that error."""

    signal: np.ndarray
    absolute_error: np.ndarray


SIGNAL = Statistic("signal", lambda cases: cases.signal, QPF, AS_BAD_AS_SEEN)
SQUARED_SIGNAL = Statistic("squared signal", lambda cases: cases.signal**2, QPF, AS_BAD_AS_SEEN)
SIGNAL_TIMES_AE = Statistic("signal times AE", lambda cases: cases.signal * cases.absolute_error, QPF, AS_BAD_AS_SEEN)
SIGNAL_STATISTICS = (COUNT, SIGNAL, SQUARED_SIGNAL, ABSOLUTE_ERROR, SQUARED_ERROR, SIGNAL_TIMES_AE)


def signal_correlation(label: str) -> Score:
    return correlation_with_ae(SIGNAL, SQUARED_SIGNAL, SIGNAL_TIMES_AE, label=label)
