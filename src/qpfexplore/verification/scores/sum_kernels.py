"""Compiled loops that add up statistics, by forecast start and by point.

Each takes ``category`` over (point, start): the category of a case's QPF, or -1 for a case that is not verified. It
adds into ``by_start``, over (category, start, statistic), and returns the sums over (point, statistic). Any
``weights``, one for each point, apply to the sums by start alone. Without them, numba compiles the weighting away.

``sum_values`` serves any statistic. The other two are short cuts for the statistics that every verification needs:
they work out several in one pass, with no array for each. A test holds them equal to the definitions.
"""

from __future__ import annotations

import numpy as np

from qpfexplore.compiled import inlined, kernel
from qpfexplore.verification.scores import definitions
from qpfexplore.verification.scores.score import COUNT

QPF_KERNEL_STATISTICS = (
    COUNT,
    definitions.SPREAD,
    definitions.SQUARED_SPREAD,
    definitions.ABSOLUTE_ERROR,
    definitions.SQUARED_ERROR,
    definitions.SPREAD_TIMES_AE,
    definitions.ERROR,
)
"""The columns of ``sum_qpf_statistics``."""
INTERVAL_KERNEL_STATISTICS = (
    definitions.IS_BELOW,
    definitions.IS_ABOVE,
    definitions.WIDTH,
    definitions.SQUARED_WIDTH,
    definitions.WIDTH_TIMES_AE,
    definitions.INTERVAL_SCORE,
    definitions.IS_AE_HIT,
    definitions.IS_FALLBACK,
    definitions.UPPER_BOUND,
    definitions.OUTSIDE_TRAINING,
)
"""The columns of ``sum_interval_statistics``."""


@inlined
def _weight_at(weights: np.ndarray | None, point: int) -> float:
    if weights is None:
        return 1.0
    return weights[point]


@kernel
def sum_values(
    category: np.ndarray, values: np.ndarray, by_start: np.ndarray, weights: np.ndarray | None
) -> np.ndarray:
    """Add up ``values``, which is over (statistic, point, start)."""
    statistic_count, point_count, start_count = values.shape
    by_point = np.zeros((point_count, statistic_count))
    for point in range(point_count):
        weight = _weight_at(weights, point)
        for start in range(start_count):
            case_category = category[point, start]
            if case_category < 0:
                continue
            for column in range(statistic_count):
                by_point[point, column] += values[column, point, start]
                by_start[case_category, start, column] += weight * values[column, point, start]
    return by_point


@kernel
def sum_qpf_statistics(
    category: np.ndarray, spreads: np.ndarray, errors: np.ndarray, by_start: np.ndarray, weights: np.ndarray | None
) -> np.ndarray:
    """Add up the QPF_KERNEL_STATISTICS from the spread and the signed error, each over (point, start)."""
    point_count, start_count = category.shape
    by_point = np.zeros((point_count, by_start.shape[-1]))
    for point in range(point_count):
        weight = _weight_at(weights, point)
        for start in range(start_count):
            case_category = category[point, start]
            if case_category < 0:
                continue
            spread = np.float64(spreads[point, start])
            error = np.float64(errors[point, start])
            absolute_error = abs(error)
            values = (1.0, spread, spread * spread, absolute_error, error * error, spread * absolute_error, error)
            for column, value in enumerate(values):
                by_point[point, column] += value
                by_start[case_category, start, column] += weight * value
    return by_point


@kernel
def sum_interval_statistics(
    category: np.ndarray,
    observations: np.ndarray,
    absolute_errors: np.ndarray,
    lower_bounds: np.ndarray,
    upper_bounds: np.ndarray,
    outside_training: np.ndarray,
    is_ae_hit: np.ndarray,
    is_fallback: np.ndarray,
    penalty_per_mm: float,
    by_start: np.ndarray,
    weights: np.ndarray | None,
) -> np.ndarray:
    """Add up the INTERVAL_KERNEL_STATISTICS of one method, from arrays over (point, start)."""
    point_count, start_count = category.shape
    by_point = np.empty((point_count, by_start.shape[-1]))
    for point in range(point_count):
        weight = _weight_at(weights, point)
        # One point's sums, a variable for each column. These stay in the processor's registers, as an array would not.
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = s8 = s9 = 0.0
        for start in range(start_count):
            case_category = category[point, start]
            if case_category < 0:
                continue
            obs = np.float64(observations[point, start])
            lower = np.float64(lower_bounds[point, start])
            upper = np.float64(upper_bounds[point, start])
            width = upper - lower
            distance_outside = max(lower - obs, 0.0) + max(obs - upper, 0.0)
            values = (
                np.float64(obs < lower),
                np.float64(obs > upper),
                width,
                width * width,
                width * absolute_errors[point, start],
                width + penalty_per_mm * distance_outside,
                np.float64(is_ae_hit[point, start]),
                np.float64(is_fallback[point, start]),
                upper,
                np.float64(outside_training[point, start]),
            )
            for column in range(len(values)):
                by_start[case_category, start, column] += weight * values[column]
            s0, s1, s2, s3, s4 = s0 + values[0], s1 + values[1], s2 + values[2], s3 + values[3], s4 + values[4]
            s5, s6, s7, s8, s9 = s5 + values[5], s6 + values[6], s7 + values[7], s8 + values[8], s9 + values[9]
        # Assigning the whole row at once would take seconds longer to compile.
        for column, total in enumerate((s0, s1, s2, s3, s4, s5, s6, s7, s8, s9)):
            by_point[point, column] = total
    return by_point
