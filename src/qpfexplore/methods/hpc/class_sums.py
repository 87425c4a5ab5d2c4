"""Running sums of spread (x) and absolute error (y) by QPF class at one point, and the regressions they give.

Each class is summed in float64 about its own first case, and classes are merged by their centred moments (Chan,
Golub and LeVeque), so a large mean costs no precision and equal spreads give a sum of squares of exactly 0.
"""

import numpy as np

from qpfexplore.compiled import inlined

COUNT, X0, Y0, SX, SY, SXX, SXY, SYY, PEAK_XX, PEAK_YY = range(10)
SUM_FIELDS = 10
FIT_FIELDS = ("n", "intercept", "slope", "mse", "mean_spread", "ss_spread")
N, INTERCEPT, SLOPE, MSE, MEAN_X, SS_X = range(6)
WORN = 1e-6


@inlined
def clear(sums: np.ndarray, slot: int) -> None:
    for column in range(SUM_FIELDS):
        sums[slot, column] = 0.0


@inlined
def accumulate(sums: np.ndarray, slot: int, x: float, y: float, weight: float) -> None:
    """Add a case (weight 1) or take it away (-1)."""
    if sums[slot, COUNT] == 0:
        sums[slot, X0], sums[slot, Y0] = x, y
    dx, dy = x - sums[slot, X0], y - sums[slot, Y0]
    sums[slot, COUNT] += weight
    sums[slot, SX] += weight * dx
    sums[slot, SY] += weight * dy
    sums[slot, SXX] += weight * dx * dx
    sums[slot, SXY] += weight * dx * dy
    sums[slot, SYY] += weight * dy * dy


@inlined
def remove(sums: np.ndarray, slot: int, x: float, y: float) -> bool:
    """Take a case away. True if what is left is so small beside what was there that it must be summed afresh."""
    sums[slot, PEAK_XX] = max(sums[slot, PEAK_XX], sums[slot, SXX])
    sums[slot, PEAK_YY] = max(sums[slot, PEAK_YY], sums[slot, SYY])
    accumulate(sums, slot, x, y, -1.0)
    n = sums[slot, COUNT]
    if n == 0:
        clear(sums, slot)
    return (n * sums[slot, SXX] - sums[slot, SX] ** 2 < WORN * n * sums[slot, PEAK_XX]) | (
        n * sums[slot, SYY] - sums[slot, SY] ** 2 < WORN * n * sums[slot, PEAK_YY]
    )


@inlined
def merge(pooled: np.ndarray, slot: int, sums: np.ndarray, point: int) -> None:
    """Add one point's sums of a slot, moved to the pool's origin."""
    n, sx, sy = sums[point, slot, COUNT], sums[point, slot, SX], sums[point, slot, SY]
    if n > 0:
        if pooled[slot, COUNT] == 0:
            pooled[slot, X0], pooled[slot, Y0] = sums[point, slot, X0], sums[point, slot, Y0]
        dx, dy = sums[point, slot, X0] - pooled[slot, X0], sums[point, slot, Y0] - pooled[slot, Y0]
        pooled[slot, COUNT] += n
        pooled[slot, SX] += sx + n * dx
        pooled[slot, SY] += sy + n * dy
        pooled[slot, SXX] += sums[point, slot, SXX] + dx * (2 * sx + n * dx)
        pooled[slot, SXY] += sums[point, slot, SXY] + dx * sy + dy * sx + n * dx * dy
        pooled[slot, SYY] += sums[point, slot, SYY] + dy * (2 * sy + n * dy)


@inlined
def regress(sums: np.ndarray, first: int, stop: int, fits: np.ndarray, stratum: int) -> None:
    """Least squares on the classes ``first:stop``. Where all spreads are equal, the intercept alone (SS_X = 0)."""
    n = mean_x = mean_y = ssx = sxy = ssy = 0.0
    for slot in range(first, stop):
        count = sums[slot, COUNT]
        if count == 0:
            continue
        each = 1 / count
        sx, sy = sums[slot, SX], sums[slot, SY]
        dx, dy = sums[slot, X0] + sx * each - mean_x, sums[slot, Y0] + sy * each - mean_y
        share = count / (n + count)
        ssx += sums[slot, SXX] - sx * sx * each + dx * dx * n * share
        sxy += sums[slot, SXY] - sx * sy * each + dx * dy * n * share
        ssy += sums[slot, SYY] - sy * sy * each + dy * dy * n * share
        mean_x += dx * share
        mean_y += dy * share
        n += count
    # Spreads that differ only by rounding, such as those of identical members, are equal.
    varies = ssx > n * (1e-12 + 1e-9 * abs(mean_x)) ** 2
    slope = sxy / ssx if varies else 0.0
    fits[stratum, N] = n
    fits[stratum, INTERCEPT] = mean_y - slope * mean_x
    fits[stratum, SLOPE] = slope
    fits[stratum, MSE] = max(ssy - slope * sxy, 0.0) / (n - 2 if varies else n - 1)
    fits[stratum, MEAN_X] = mean_x
    fits[stratum, SS_X] = ssx if varies else 0.0
