"""Censored logistic regression (EMOS), after Messner, Mayr, Wilks and Zeileis (2014)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy
from scipy import special

from qpfexplore.cases.tiles import Tile
from qpfexplore.compiled import kernel
from qpfexplore.jobs import checkpoint
from qpfexplore.methods.distribution import Distribution, DistributionMethod, Parameters, Predictors, training_sample

POWER = 2 / 3
"""Amounts are raised to this. On training data it beat the usual square root, whose upper tail is too long."""
LOCATION_RIDGE, SCALE_RIDGE, INTERCEPT_RIDGE = 4.0, 20.0, 0.01
LOG_SCALE_RANGE = (-7.0, 5.0)
ADJUSTED_WITHIN = 1e-5
"""Adjusting a first guess stops when a step gains about this little log likelihood a case: far less than chance."""


def design(cases: Predictors, power: float) -> tuple[np.ndarray, np.ndarray]:
    """The predictors of the location, and those of the logarithm of the scale."""
    ones = np.ones(cases.qpf.size)
    location = np.column_stack([ones, cases.qpf**power, cases.mean**power, cases.spread**power])
    return location, np.column_stack([ones, np.log(cases.spread + 0.1), np.log(cases.mean + 0.1)])


@kernel
def _loss(both: np.ndarray, x: np.ndarray, z: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple:
    """The negative log likelihood of a logistic distribution censored at 0, and its gradient."""
    total, gradient, split = 0.0, np.zeros(both.size), x.shape[1]
    for case in range(y.size):
        location = log_scale = 0.0
        for k in range(split):
            location += x[case, k] * both[k]
        for k in range(z.shape[1]):
            log_scale += z[case, k] * both[split + k]
        free = LOG_SCALE_RANGE[0] < log_scale < LOG_SCALE_RANGE[1]
        log_scale = min(max(log_scale, LOG_SCALE_RANGE[0]), LOG_SCALE_RANGE[1])
        inverse = math.exp(-log_scale)
        standard, wet = (y[case] - location) * inverse, y[case] > 0
        tail = math.exp(-abs(standard))
        minus_log_cdf = math.log(1 + tail) + max(-standard, 0.0)
        cdf = (1.0 if standard > 0 else tail) / (1 + tail)
        total += weights[case] * (standard + 2 * minus_log_cdf + log_scale if wet else minus_log_cdf)
        slope = 2 * cdf - 1 if wet else cdf - 1
        for k in range(split):
            gradient[k] -= weights[case] * slope * inverse * x[case, k]
        for k in range(z.shape[1]):
            gradient[split + k] += free * weights[case] * (wet - slope * standard) * z[case, k]
    return total, gradient


def fit_censored(
    x: np.ndarray,
    z: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    ridge: float = 1,
    first_guess: np.ndarray | None = None,
) -> np.ndarray:
    """Find the location's coefficients, and then the scale's, by maximum likelihood.

    The ridge steadies short records, and settles predictors that coincide. A ``first_guess`` from a like sample
    is only adjusted, which takes a third of the steps.
    """
    slopes = [[LOCATION_RIDGE] * (x.shape[1] - 1), [SCALE_RIDGE] * (z.shape[1] - 1)]
    penalty = ridge * np.r_[INTERCEPT_RIDGE, slopes[0], INTERCEPT_RIDGE, slopes[1]]
    # The search runs where the predictors are uncorrelated, and so needs far fewer steps.
    curvature = np.diag(penalty + 1e-6 * y.size)
    curvature[: x.shape[1], : x.shape[1]] += (x.T * weights) @ x
    curvature[x.shape[1] :, x.shape[1] :] += (z.T * weights) @ z
    basis = np.linalg.inv(np.linalg.cholesky(curvature / y.size)).T

    def objective(position: np.ndarray) -> tuple[float, np.ndarray]:
        checkpoint()
        both = basis @ position
        total, gradient = _loss(both, x, z, y, weights)
        return (total + penalty @ both**2 / 2) / y.size, (gradient + penalty * both) @ basis / y.size

    start, options = np.zeros(penalty.size), {}
    if first_guess is not None:
        start, options = np.linalg.solve(basis, first_guess), {"ftol": ADJUSTED_WITHIN}
    return basis @ scipy.optimize.minimize(objective, start, jac=True, method="L-BFGS-B", options=options).x


def location_and_scale(x: np.ndarray, z: np.ndarray, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    location, scale = np.split(coefficients, [x.shape[1]])
    return np.einsum("ij,j", x, location), np.exp(np.clip(np.einsum("ij,j", z, scale), *LOG_SCALE_RANGE))


@kernel
def censored_quantiles(location: np.ndarray, scale: np.ndarray, logits: np.ndarray) -> np.ndarray:
    quantiles = np.empty((location.size, logits.size))
    for case in range(location.size):
        for k in range(logits.size):
            transformed = max(location[case] + scale[case] * logits[k], 0.0)
            quantiles[case, k] = transformed * math.sqrt(transformed)  # undoes POWER
    return quantiles


@dataclass(frozen=True)
class Emos(DistributionMethod):
    needs_spread = True

    def train(self, history: Tile) -> Parameters:
        cases, obs, weights = training_sample(history, self.localise(history))
        return {"coefficients": fit_censored(*design(cases, POWER), obs**POWER, weights)}

    def quantiles(self, parameters: Parameters, cases: Predictors, levels: np.ndarray) -> np.ndarray:
        location, scale = location_and_scale(*design(cases, POWER), parameters["coefficients"])
        return censored_quantiles(location, scale, special.logit(levels))

    def cdf(self, forecast: Distribution, amounts: np.ndarray) -> np.ndarray:
        location, scale = location_and_scale(*design(forecast.cases, POWER), forecast.parameters["coefficients"])
        return special.expit((amounts**POWER - location[:, None]) / scale[:, None])
