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
MOST_CASES_OF_A_PART = 4000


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
def _reweighted(x: np.ndarray, y: np.ndarray, weights: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Weighted products of the four predictors (the rows of ``x``) with each other, and last with ``y``.

    Over (level, predictor, 5). Each level's row of ``coefficients`` weights the cases by how near they lie to its fit.
    """
    products, closeness = np.empty((len(coefficients), 4, 5)), np.empty(y.size)
    for level in range(len(coefficients)):
        b0, b1, b2, b3 = coefficients[level]
        for case in range(y.size):
            residual = y[case] - b0 * x[0, case] - b1 * x[1, case] - b2 * x[2, case] - b3 * x[3, case]
            closeness[case] = weights[case] / max(abs(residual), SMOOTHING)
        for i in range(4):
            products[level, i, 4] = _dot(closeness, x[i], y)
            for j in range(i + 1):
                products[level, i, j] = products[level, j, i] = _dot(closeness, x[i], x[j])
    return products


def _regression_quantiles(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray, levels: np.ndarray, first_guess: np.ndarray | None = None
) -> np.ndarray:
    """Find coefficients over (level, predictor) by Hunter and Lange's (2000) reweighted least squares.

    A light ridge steadies them. The levels take their steps together, and each stops when it has settled.
    """
    if first_guess is None:
        first_guess = np.array(
            [[0, 1, 0, special.logit(level)] if level > 0.5 else [0, 0, level, 0] for level in levels]
        )
    coefficients, rows = first_guess.astype(float), np.ascontiguousarray(x.T)
    pull = np.outer(2 * levels - 1, np.einsum("i,ij", weights, x))
    ridge = np.diag([1e-9, 1, 1, 1])
    moving = np.arange(levels.size)
    for _ in range(ITERATIONS):
        previous = coefficients[moving]
        products = _reweighted(rows, y, weights, previous)
        right_sides = products[..., 4] + pull[moving]
        coefficients[moving] = np.linalg.solve(products[..., :4] + ridge, right_sides[..., None])[..., 0]
        is_settled = np.abs(coefficients[moving] - previous).max(axis=1) < 1e-3
        moving = moving[~is_settled]
        if not moving.size:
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


def _pooled_climate(local: np.ndarray) -> Parameters:
    """Give the mean roots over all points, and whether there are several points to tell apart."""
    return {
        "climate": local[:, 1:].sum(axis=0) / local[:, 0].sum(),
        "pooled": np.array(float(np.count_nonzero(local[:, 0]) > 1)),
    }


def _fit_regressions(
    cases: Predictors, obs: np.ndarray, weights: np.ndarray, fit: Parameters, first_guess: Parameters
) -> Parameters:
    """Fit the two censored regressions, and the quantile regressions on the second. ``first_guess`` may be empty."""
    on_powers, on_roots, roots = _design(cases, POWER, fit, obs), _design(cases, 0.5, fit, obs), np.sqrt(obs)
    censored = fit_censored(*on_powers, obs**POWER, weights, first_guess=first_guess.get("censored"))
    censored_roots = fit_censored(*on_roots, roots, weights, first_guess=first_guess.get("on_roots"))
    x = _reshaping_design(*location_and_scale(*on_roots, censored_roots))
    reshaping = _regression_quantiles(x, roots, weights, KNOTS, first_guess.get("reshaping"))
    return {"censored": censored, "on_roots": censored_roots, "reshaping": reshaping}


def _fit_isotonic(cases: Predictors, obs: np.ndarray, weights: np.ndarray) -> Parameters:
    """Fit the isotonic regression on bins of the ensemble mean, and tabulate its quantiles over (bin, knot)."""
    isotonic = fit_isotonic(cases.mean, obs, weights, int(np.clip(obs.size // CASES_PER_BIN, 2, MAX_BINS)))
    return {"bins": isotonic["forecasts"], "table": isotonic_quantiles(isotonic, isotonic["forecasts"], KNOTS)}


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

    def train(self, history: Tile) -> Parameters:
        local = self.localise(history)
        cases, obs, weights = training_sample(history, local)
        is_seasonal = np.ptp(cases.starts) > np.timedelta64(SEASONAL_DAYS, "D")
        fit = _pooled_climate(local) | {"seasonal": np.array(float(is_seasonal))}
        return fit | _fit_regressions(cases, obs, weights, fit, first_guess={}) | _fit_isotonic(cases, obs, weights)

    def train_on_part(self, part: Tile, whole_fit: Parameters) -> Parameters:
        """Train on some of the starts that gave ``whole_fit``, as cross-validation does, in a fraction of the time.

        On a large part the regressions take a sample of the cases, which is enough for their few coefficients, and
        start from the whole fit's. A small part is fitted afresh: there the search would keep something of that start,
        which has seen the held-out cases. The isotonic fit reads its tails from the cases in each bin, and keeps all.
        """
        local = self.localise(part)
        cases, obs, weights = training_sample(part, local)
        fit = _pooled_climate(local) | {"seasonal": whole_fit["seasonal"]}
        if obs.size <= MOST_CASES_OF_A_PART:
            regressions = _fit_regressions(cases, obs, weights, fit, first_guess={})
        else:
            chosen = np.sort(np.random.default_rng(0).permutation(obs.size)[:MOST_CASES_OF_A_PART])
            chosen_weights = weights[chosen] * obs.size / chosen.size  # so that the ridges pull no harder
            regressions = _fit_regressions(cases[chosen], obs[chosen], chosen_weights, fit, first_guess=whole_fit)
        return fit | regressions | _fit_isotonic(cases, obs, weights)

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
