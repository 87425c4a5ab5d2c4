"""Regression with the censored shifted gamma distribution (CSGD), after Scheuerer and Hamill (2015).

Amounts are *relative*: each is divided by its own mean at that point in training. The gamma's mean mu and standard
deviation sigma are then multiples of those of the climate. With X and Z the predictors of a case,

    mu / mu_cl = log1p(expm1(curvature) X a) / curvature        sigma / sigma_cl = b0 sqrt(mu / mu_cl) + Z b

Every coefficient is positive, and is fitted by least CRPS.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from qpfexplore.cases.amounts import MEASURABLE
from qpfexplore.cases.member_summary import MEMBER_SUMMARY
from qpfexplore.cases.tiles import Tile
from qpfexplore.jobs import checkpoint
from qpfexplore.methods.distribution import Distribution, DistributionMethod, Parameters, Predictors, training_sample
from qpfexplore.methods.probabilistic.censored_gamma import GREATEST_SHAPE, LEAST_SHAPE, CensoredGamma

MOST_CASES = 5000
"""The CRPS is slow to work out, and so many cases settle a dozen coefficients."""
MOST_CLIMATE_CASES = 1000
POOLED_CASES = 150
"""A point's own means are mixed with this many cases of the pooled ones."""
LEAST_MEAN_MM = 0.01
"""Amounts are divided by at least this, since a whole training window may be dry."""
SHIFT_LIMITS = (0.02, 10.0)
"""The limits of the relative shift. With none at all, a dry day would fall below every interval."""
RIDGE = 0.5
"""It draws the coefficients toward their first guesses, which steadies a short record."""
TOLERANCE = 1e-10
"""A search stops when a step lowers the CRPS by about this share of the mean observation.

The predictors are much alike, so a looser search would stop early, at a place that rounding error decides.
"""

# Each coefficient's first guess, least value and greatest value.
_CURVATURE = [(0.1, 1e-3, 3.0)]
_OF_MEAN = [(0.1, 1e-3, 20.0), *[(guess, 0.0, 20.0) for guess in (0.4, 0.2, 0.2, 0.05, 0.05)]]
_OF_SIGMA = [(0.5, 0.02, 20.0), (0.2, 0.0, 20.0), (0.05, 0.0, 20.0)]


class _Inputs(NamedTuple):
    """What the regression reads of some cases."""

    x: np.ndarray
    z: np.ndarray
    usual_obs: np.ndarray
    """The mean observation at each case's point, in mm. It turns relative amounts back into mm."""


def _wet_share_and_difference(cases: Predictors) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of the members that is wet, and their mean absolute difference in mm.

    A case with no members gets those of a gamma distribution that has its ensemble mean and spread.
    """
    summary = np.full((cases.qpf.size, 2), np.nan)
    if cases.member_summary is not None:
        summary[:] = cases.member_summary
    wet_share, difference_per_spread = summary.T
    difference_per_spread[cases.spread == 0] = 0
    is_lacking = np.isnan(summary).any(axis=1)
    mean = np.maximum(cases.mean[is_lacking], 1e-9)
    shape = np.clip((mean / np.maximum(cases.spread[is_lacking], 1e-9)) ** 2, LEAST_SHAPE, GREATEST_SHAPE)
    wet_share[is_lacking] = special.gammaincc(shape, MEASURABLE * shape / mean)
    difference_per_spread[is_lacking] = 2 * np.sqrt(shape) * special.beta(0.5, shape + 0.5) / np.pi
    return wet_share, difference_per_spread * cases.spread


def _read_inputs(cases: Predictors, fit: Parameters) -> _Inputs:
    count = cases.local[:, :1]
    usual_by_point = (cases.local[:, 1:] + POOLED_CASES * fit["pooled_means"]) / (count + POOLED_CASES)
    usual_obs, usual_mean, usual_qpf = usual_by_point[cases.point].T
    wet_share = np.zeros(cases.qpf.size)
    difference = cases.spread
    if fit["has_members"]:
        wet_share, difference = _wet_share_and_difference(cases)
    mean = cases.mean / usual_mean
    qpf = cases.qpf / usual_qpf
    x = np.column_stack([np.ones(qpf.size), mean, qpf, np.sqrt(mean * qpf), cases.spread / usual_mean, wet_share])
    z = np.column_stack([difference / usual_mean, np.abs(mean - qpf)])
    return _Inputs(x, z, usual_obs)


class _Regression:
    """The distributions that some coefficients give, with the steps between, which their slopes need.

    ``climate`` holds the relative mu_cl and sigma_cl. ``coefficients`` holds the shift, the curvature, a, b0 and b.
    """

    def __init__(self, climate: np.ndarray, coefficients: np.ndarray, inputs: _Inputs) -> None:
        self._inputs = inputs
        self._shift, self._curvature = coefficients[:2]
        a, b = np.split(coefficients[2:], [len(_OF_MEAN)])
        self._b0 = b[0]
        self._linear = np.einsum("ij,j", inputs.x, a)
        self._mu_ratio = np.log1p(np.expm1(self._curvature) * self._linear) / self._curvature
        self._sigma_ratio = b[0] * np.sqrt(self._mu_ratio) + np.einsum("ij,j", inputs.z, b[1:])
        mu = climate[0] * self._mu_ratio * inputs.usual_obs
        sigma = climate[1] * self._sigma_ratio * inputs.usual_obs
        free_shape = (mu / sigma) ** 2
        shape = np.clip(free_shape, LEAST_SHAPE, GREATEST_SHAPE)
        self._is_shape_free = shape == free_shape
        self.forecast = CensoredGamma(shape, mu / shape, self._shift * inputs.usual_obs)

    def crps_and_gradient(self, obs: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the weighted sum of the CRPS, and its slope in each coefficient. ``by_q`` is the slope in q."""
        crps, by_log_shape, by_log_scale, by_log_shift = weights * self.forecast.crps_and_slopes(obs)
        by_log_shape_at_same_mu = self._is_shape_free * (by_log_shape - by_log_scale)
        by_sigma_ratio = -2 * by_log_shape_at_same_mu / self._sigma_ratio
        root = np.sqrt(self._mu_ratio)
        by_mu_ratio = (by_log_scale + 2 * by_log_shape_at_same_mu) / self._mu_ratio
        by_mu_ratio += by_sigma_ratio * self._b0 / (2 * root)
        growth = np.expm1(self._curvature)
        damping = 1 / (1 + growth * self._linear)
        mu_ratio_by_curvature = ((growth + 1) * self._linear * damping - self._mu_ratio) / self._curvature
        gradient = np.r_[
            by_log_shift.sum() / self._shift,
            (by_mu_ratio * mu_ratio_by_curvature).sum(),
            np.einsum("i,ij", by_mu_ratio * damping * growth / self._curvature, self._inputs.x),
            (by_sigma_ratio * root).sum(),
            np.einsum("i,ij", by_sigma_ratio, self._inputs.z),
        ]
        return crps.sum(), gradient


def _minimise(loss: Callable[[np.ndarray], tuple[float, np.ndarray]], ranges: np.ndarray) -> np.ndarray:
    """Find the least of a loss that gives its gradient. ``ranges`` has a row of first guess and limits for each."""
    options = {"ftol": TOLERANCE}
    return scipy.optimize.minimize(
        loss, ranges[:, 0], jac=True, method="L-BFGS-B", bounds=ranges[:, 1:], options=options
    ).x


def _fit_climate(relative_obs: np.ndarray, weights: np.ndarray) -> tuple[float, float, float]:
    """Return mu_cl, sigma_cl and the shift of the one distribution that suits all these observations best."""
    ones = np.ones(relative_obs.size)

    def mean_crps(logarithms: np.ndarray) -> tuple[float, np.ndarray]:
        climate = CensoredGamma(*np.outer(np.exp(logarithms), ones))
        means = np.average(climate.crps_and_slopes(relative_obs), axis=1, weights=weights)
        return means[0], means[1:]

    shape, scale, shift = np.exp(_minimise(mean_crps, np.log([(0.4, 0.02, 50), (2.5, 0.02, 50), (0.1, *SHIFT_LIMITS)])))
    return shape * scale, np.sqrt(shape) * scale, shift


def _fit_regression(inputs: _Inputs, obs: np.ndarray, weights: np.ndarray) -> Parameters:
    """Fit the climate, and then the coefficients. The climate's shift is only the first guess of the regression's."""
    thinned = slice(None, None, 1 + obs.size // MOST_CLIMATE_CASES)
    mu, sigma, shift = _fit_climate((obs / inputs.usual_obs)[thinned], weights[thinned])
    climate = np.array([mu, sigma])
    ranges = np.array([(shift, *SHIFT_LIMITS), *_CURVATURE, *_OF_MEAN, *_OF_SIGMA])
    relative_weights = weights / inputs.usual_obs.mean()

    def mean_loss(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        checkpoint()
        crps, gradient = _Regression(climate, coefficients, inputs).crps_and_gradient(obs, relative_weights)
        departure = coefficients - ranges[:, 0]
        return (crps + RIDGE * departure @ departure / 2) / obs.size, (gradient + RIDGE * departure) / obs.size

    return {"climate": climate, "coefficients": _minimise(mean_loss, ranges)}


def _forecast(fit: Parameters, cases: Predictors) -> CensoredGamma:
    return _Regression(fit["climate"], fit["coefficients"], _read_inputs(cases, fit)).forecast


@dataclass(frozen=True)
class Csgd(DistributionMethod):
    """A censored shifted gamma distribution, whose mean and spread are regressed on the QPF and the ensemble."""

    reads = ("ensemble_mean", MEMBER_SUMMARY)
    needs_spread = True
    no_history = 0

    def localise(self, history: Tile) -> np.ndarray:
        """Return each point's number of cases, and its sums of the observation, the ensemble mean and the QPF."""
        is_complete = history.complete()
        amounts = (history.obs, history.mean_or_qpf(), history.qpf)
        sums = [np.where(is_complete, each, 0).sum(axis=1, dtype=float) for each in amounts]
        # The last digits of a sum depend on how it was taken, and the search would magnify them.
        return np.column_stack([is_complete.sum(axis=1), *sums]).round(6)

    def train(self, history: Tile) -> Parameters:
        local = self.localise(history)
        cases, obs, weights = training_sample(history, local, MOST_CASES)
        fit = {
            "pooled_means": np.maximum(local[:, 1:].sum(axis=0) / local[:, 0].sum(), LEAST_MEAN_MM),
            "has_members": np.array(float(cases.member_summary is not None)),
        }
        return fit | _fit_regression(_read_inputs(cases, fit), obs, weights)

    def quantiles(self, parameters: Parameters, cases: Predictors, levels: np.ndarray) -> np.ndarray:
        return _forecast(parameters, cases).quantiles(levels)

    def cdf(self, forecast: Distribution, amounts: np.ndarray) -> np.ndarray:
        return _forecast(forecast.parameters, forecast.cases).cdf(amounts)

    def crps(self, forecast: Distribution, obs: np.ndarray) -> np.ndarray:
        return _forecast(forecast.parameters, forecast.cases).crps(obs)
