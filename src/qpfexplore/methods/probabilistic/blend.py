"""An equal average of the quantiles of three forecasts that go wrong in different ways.

A censored regression is steady, but fixed in shape. A quantile regression on another one's location and scale frees
the shape. An isotonic regression assumes only that more is forecast when more falls.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from qpfexplore.cases.tiles import Tile
from qpfexplore.compiled import kernel, summing_kernel
from qpfexplore.methods.distribution import DistributionMethod, Parameters, Predictors, training_sample
from qpfexplore.methods.probabilistic.easyuq import fit_isotonic, isotonic_quantiles, neighbours
from qpfexplore.methods.probabilistic.emos import POWER, censored_quantiles, design, fit_censored, location_and_scale
from qpfexplore.methods.probabilistic.seasons import annual_harmonics
from qpfexplore.methods.quantile_grid import interpolate_columns

_TAIL = np.array([0.005, 0.025, 0.05, 0.1, 0.17, 0.25, 0.33, 0.415])
KNOTS = np.r_[_TAIL, 0.5, 1 - _TAIL[::-1]]
POOLED_CASES = 40
"""A point's own climate is mixed with this many cases of the pooled one."""
SEASONAL_DAYS = 700
CASES_PER_BIN, MAX_BINS = 40, 100
TRACE = 0.01
SMOOTHING, ITERATIONS = 0.05, 40


def _design(
    cases: Predictors, power: float, fit: Parameters, own_obs: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The censored regression's predictors, with the point's climate and the time of year added."""
    count, totals = cases.local[cases.point, :1], cases.local[cases.point, 1:]
    if own_obs is not None:  # a training case must not see itself in its point's climate
        count, totals = count - 1, totals - np.sqrt(np.column_stack([own_obs, cases.mean]))
    climate = fit["pooled"] * (totals - count * fit["climate"]) / (count + POOLED_CASES)
    days, day = np.unique(cases.starts, return_inverse=True)
    season = fit["seasonal"] * annual_harmonics(days, 1)[day]
    location, scale = design(cases, power)
    return np.hstack([location, climate, season, season * location[:, 2:3]]), np.hstack([scale, climate[:, :1], season])


def _reshaping_design(location: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(location.size), location, np.maximum(location, 0), scale])


@summing_kernel
def _dot(first: np.ndarray, second: np.ndarray, third: np.ndarray) -> float:
    total = 0.0
    for case in range(first.size):
        total += first[case] * second[case] * third[case]
    return total


@kernel
def _reweighted(x: np.ndarray, y: np.ndarray, weights: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Weighted products of the four predictors (the rows of ``x``) with each other, and last with ``y``."""
    residuals = y - b[0] * x[0] - b[1] * x[1] - b[2] * x[2] - b[3] * x[3]
    closeness, products = weights / np.maximum(np.abs(residuals), SMOOTHING), np.empty((4, 5))
    for i in range(4):
        products[i, 4] = _dot(closeness, x[i], y)
        for j in range(i + 1):
            products[i, j] = products[j, i] = _dot(closeness, x[i], x[j])
    return products


def _regression_quantile(x: np.ndarray, y: np.ndarray, weights: np.ndarray, level: float) -> np.ndarray:
    """By Hunter and Lange's (2000) reweighted least squares, with a light ridge."""
    coefficients = np.array([0, 1, 0, special.logit(level)] if level > 0.5 else [0, 0, level, 0], float)
    rows = np.ascontiguousarray(x.T)
    pull = (2 * level - 1) * np.einsum("i,ij", weights, x)
    ridge = np.diag([1e-9, 1, 1, 1])
    for _ in range(ITERATIONS):
        products = _reweighted(rows, y, weights, coefficients)
        previous = coefficients
        coefficients = np.linalg.solve(products[:, :4] + ridge, products[:, 4] + pull)
        if np.abs(coefficients - previous).max() < 1e-3:
            break
    return coefficients


@kernel
def _average(
    censored: np.ndarray, x: np.ndarray, reshaping: np.ndarray, table: np.ndarray, rows: tuple, growth: np.ndarray
) -> np.ndarray:
    blended, (low, high, share) = np.empty(censored.shape), rows
    for case in range(censored.shape[0]):
        root, dry_knots = 0.0, 0
        for k in range(censored.shape[1]):
            fitted = 0.0
            for i in range(4):
                fitted += x[case, i] * reshaping[k, i]
            root = max(root, fitted)  # regression quantiles may cross
            isotonic = (1 - share[case]) * table[low[case], k] + share[case] * table[high[case], k]
            blended[case, k] = (censored[case, k] + root * root + growth[case] * isotonic) / 3
            dry_knots += (censored[case, k] < TRACE) + (root * root < TRACE) + (isotonic < TRACE) >= 2
        # An average is 0 only where all three are, which would lose the chance of no rain: the majority decides.
        # Mirroring the first wet quantile puts the end of the dry part halfway between two knots.
        blended[case, :dry_knots] = -blended[case, dry_knots] if dry_knots < censored.shape[1] else 0.0
    return blended


@dataclass(frozen=True)
class Blend(DistributionMethod):
    needs_spread = True
    no_history = 0

    def localise(self, history: Tile) -> np.ndarray:
        """The number of cases, and the sums of the square roots of the observation and of the ensemble mean."""
        known = history.complete()
        mean = history.qpf if history.ensemble_mean is None else history.ensemble_mean
        amounts = (history.obs, np.where(np.isfinite(mean), mean, history.qpf))
        return np.column_stack([known.sum(1), *(np.sqrt(np.where(known, each, 0)).sum(1, float) for each in amounts)])

    def train(self, history: Tile, seasonal: np.ndarray | None = None) -> Parameters:
        """``seasonal`` overrules the record's length, for a part of a longer one."""
        local = self.localise(history)
        cases, obs, weights = training_sample(history, local)
        fit = {
            "climate": local[:, 1:].sum(axis=0) / local[:, 0].sum(),
            "pooled": np.array(float(np.count_nonzero(local[:, 0]) > 1)),
            "seasonal": np.array(float(np.ptp(cases.starts) > np.timedelta64(SEASONAL_DAYS, "D"))),
        }
        if seasonal is not None:
            fit["seasonal"] = seasonal
        fit["censored"] = fit_censored(*_design(cases, POWER, fit, obs), obs**POWER, weights)
        roots, on_roots = np.sqrt(obs), _design(cases, 0.5, fit, obs)
        fit["on_roots"] = fit_censored(*on_roots, roots, weights)
        x = _reshaping_design(*location_and_scale(*on_roots, fit["on_roots"]))
        fit["reshaping"] = np.array([_regression_quantile(x, roots, weights, level) for level in KNOTS])
        isotonic = fit_isotonic(cases.mean, obs, weights, int(np.clip(obs.size // CASES_PER_BIN, 2, MAX_BINS)))
        return fit | {
            "bins": isotonic["forecasts"],
            "table": isotonic_quantiles(isotonic, isotonic["forecasts"], KNOTS),
        }

    def at_knots(self, fit: Parameters, cases: Predictors) -> np.ndarray:
        """Quantiles over (case, knot), not yet cut off at 0."""
        logits = special.logit(KNOTS)
        censored = censored_quantiles(*location_and_scale(*_design(cases, POWER, fit), fit["censored"]), logits)
        x = _reshaping_design(*location_and_scale(*_design(cases, 0.5, fit), fit["on_roots"]))
        # An isotonic fit is flat past its last bin; a forecast beyond all of training should still mean more rain.
        growth = np.sqrt(np.maximum(cases.mean / max(fit["bins"][-1], 1), 1))
        return _average(censored, x, fit["reshaping"], fit["table"], neighbours(fit["bins"], cases.mean), growth)

    def quantiles(self, parameters: Parameters, cases: Predictors, levels: np.ndarray) -> np.ndarray:
        return interpolate_columns(self.at_knots(parameters, cases), special.logit(KNOTS), special.logit(levels))
