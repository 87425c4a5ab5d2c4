"""The censored shifted gamma distribution: Y = max(0, X - shift), where X is gamma with some shape and scale.

Its CRPS has a closed form (Scheuerer and Hamill 2015). With G_k the gamma CDF of shape k and unit scale,
z = (y + shift) / scale and c = shift / scale,

    CRPS / scale = z (2 G_k(z) - 1) - c G_k(c)^2 + k (1 + 2 G_k(c) G_k+1(c) - G_k(c)^2 - 2 G_k+1(z))
                   - (k / pi) B(1/2, k + 1/2) (1 - G_2k(2 c))
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from qpfexplore.compiled import kernel

LEAST_SHAPE = 1e-3
GREATEST_SHAPE = 1e3
SERIES_TOLERANCE = 1e-14
SHAPE_STEP = 1e-6
"""The CRPS has no closed slope in the shape, so the slope is taken over a step of this share of the shape."""
_LOG_SHAPE_SPACING = 0.025
_FIRST_LOG_SHAPE = math.log(LEAST_SHAPE) - 2 * _LOG_SHAPE_SPACING
_TABLE_SHAPES = np.exp(
    np.arange(_FIRST_LOG_SHAPE, math.log(GREATEST_SHAPE) + 3 * _LOG_SHAPE_SPACING, _LOG_SHAPE_SPACING)
)
"""The shapes at which quantiles are worked out exactly. They reach past both limits, for the cubic's sake."""
_NEGLIGIBLE_QUANTILE = 1e-300


class CensoredGamma(NamedTuple):
    """A distribution for each case. The scale and the shift are in mm, and the shape is within the two limits above."""

    shape: np.ndarray
    scale: np.ndarray
    shift: np.ndarray

    def cdf(self, amounts: np.ndarray) -> np.ndarray:
        """Return P(Y <= amount), for amounts over (case, amount) that are not negative."""
        return _cdf(self.shape, self.scale, self.shift, amounts)

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """Return amounts over (case, level).

        Inverting the gamma CDF for every case is slow, so it is done for a table of shapes. A cubic through that
        table is right to about one part in 100,000.
        """
        return _interpolate_quantiles(self.shape, self.scale, self.shift, _log_quantile_table(tuple(levels)))

    def crps(self, obs: np.ndarray) -> np.ndarray:
        return _crps(self.shape, self.scale, self.shift, obs)

    def crps_and_slopes(self, obs: np.ndarray) -> np.ndarray:
        """Return four rows: the CRPS, and its slopes in the logarithms of the shape, the scale and the shift."""
        return _crps_and_slopes(self.shape, self.scale, self.shift, obs)


@kernel
def _gamma_cdfs(shape: float, log_factorial: float, x: float) -> tuple[float, float]:
    """Return G_k(x) and G_k+1(x) by their power series. ``log_factorial`` is the logarithm of Gamma(k + 1)."""
    if x > shape + 35 + 9 * math.sqrt(shape):  # the tail that is left is lost in rounding
        return 1.0, 1.0
    term = 1.0
    later_terms = 0.0
    denominator = shape
    while term > SERIES_TOLERANCE * (1 + later_terms):
        denominator += 1
        term *= x / denominator
        later_terms += term
    factor = math.exp(shape * math.log(x) - x - log_factorial)
    return min(factor * (1 + later_terms), 1.0), factor * later_terms


@kernel
def _unit_crps(shape: float, z: float, c: float) -> tuple[float, float, float]:
    """Return the CRPS at a scale of 1, and its slopes in z and in c."""
    log_factorial = math.lgamma(shape + 1)
    dry, next_dry = _gamma_cdfs(shape, log_factorial, c)
    below, next_below = dry, next_dry
    if z != c:
        below, next_below = _gamma_cdfs(shape, log_factorial, z)
    log_double_factorial = math.lgamma(2 * shape + 1)
    doubled, _ = _gamma_cdfs(2 * shape, log_double_factorial, 2 * c)
    # This is B(1/2, k + 1/2) / pi, by Legendre's duplication formula.
    beta_over_pi = math.exp(log_double_factorial - 2 * log_factorial - shape * math.log(4))
    crps = z * (2 * below - 1) - c * dry**2 + shape * (1 + 2 * dry * next_dry - dry**2 - 2 * next_below)
    crps -= shape * beta_over_pi * (1 - doubled)
    return crps, 2 * below - 1, -(dry**2)


@kernel
def _cdf(shape: np.ndarray, scale: np.ndarray, shift: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    cdf = np.empty(amounts.shape)
    for case in range(shape.size):
        log_factorial = math.lgamma(shape[case] + 1)
        for column in range(amounts.shape[1]):
            z = (amounts[case, column] + shift[case]) / scale[case]
            cdf[case, column], _ = _gamma_cdfs(shape[case], log_factorial, z)
    return cdf


@kernel
def _crps(shape: np.ndarray, scale: np.ndarray, shift: np.ndarray, obs: np.ndarray) -> np.ndarray:
    crps = np.empty(obs.size)
    for case in range(obs.size):
        unit_crps, _, _ = _unit_crps(shape[case], (obs[case] + shift[case]) / scale[case], shift[case] / scale[case])
        crps[case] = scale[case] * unit_crps
    return np.maximum(crps, 0.0)  # where no rain is all but certain, rounding can leave it just under 0


@kernel
def _crps_and_slopes(shape: np.ndarray, scale: np.ndarray, shift: np.ndarray, obs: np.ndarray) -> np.ndarray:
    rows = np.empty((4, obs.size))
    for case in range(obs.size):
        z = (obs[case] + shift[case]) / scale[case]
        c = shift[case] / scale[case]
        crps, slope_in_z, slope_in_c = _unit_crps(shape[case], z, c)
        stepped_crps, _, _ = _unit_crps(shape[case] * (1 + SHAPE_STEP), z, c)
        rows[0, case] = scale[case] * crps
        rows[1, case] = scale[case] * (stepped_crps - crps) / SHAPE_STEP
        rows[2, case] = scale[case] * (crps - z * slope_in_z - c * slope_in_c)
        rows[3, case] = shift[case] * (slope_in_z + slope_in_c)
    return rows


@lru_cache(maxsize=16)
def _log_quantile_table(levels: tuple[float, ...]) -> np.ndarray:
    """Return the logarithms of the gamma's quantiles at a scale of 1, over (shape, level)."""
    quantiles = special.gammaincinv(_TABLE_SHAPES[:, None], np.array(levels))
    return np.log(np.maximum(quantiles, _NEGLIGIBLE_QUANTILE))


@kernel
def _interpolate_quantiles(shape: np.ndarray, scale: np.ndarray, shift: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Return quantiles over (case, level), by Lagrange's cubic through the table's four nearest shapes."""
    quantiles = np.zeros((shape.size, table.shape[1]))
    for case in range(shape.size):
        if not math.isfinite(shape[case]):
            quantiles[case] = np.nan
            continue
        position = (math.log(shape[case]) - _FIRST_LOG_SHAPE) / _LOG_SHAPE_SPACING
        row = min(max(int(position), 1), len(table) - 3)
        share = position - row
        first = -share * (share - 1) * (share - 2) / 6
        second = (share + 1) * (share - 1) * (share - 2) / 2
        third = -(share + 1) * share * (share - 2) / 2
        fourth = (share + 1) * share * (share - 1) / 6
        for column in range(table.shape[1] - 1, -1, -1):
            log_quantile = first * table[row - 1, column] + second * table[row, column]
            log_quantile += third * table[row + 1, column] + fourth * table[row + 2, column]
            amount = scale[case] * math.exp(log_quantile) - shift[case]
            if amount <= 0:  # the levels ascend, so all the lower ones are dry too
                break
            quantiles[case, column] = amount
    return quantiles
