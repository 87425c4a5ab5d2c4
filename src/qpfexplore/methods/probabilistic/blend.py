"""Blend: an equal average of the quantiles of three forecasts that go wrong in different ways.

1. A censored regression, as in ``emos``, is steady but fixed in shape.
2. A quantile regression on the location and scale of a second one, which is fitted to square roots, frees the shape.
3. An isotonic regression, as in ``easyuq``, assumes only that more falls when more is forecast.

They are averaged at fixed levels, the *knots*. A *root* is the square root of an amount.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from qpfexplore.cases.tiles import Tile
from qpfexplore.compiled import kernel
from qpfexplore.methods.distribution import DistributionMethod, Parameters, Predictors, training_sample
from qpfexplore.methods.probabilistic.easyuq import RowsAround, fit_isotonic, isotonic_quantiles, rows_around
from qpfexplore.methods.probabilistic.emos import (
    AMOUNT_POWER,
    censored_quantiles,
    emos_predictors,
    fit_censored,
    location_and_scale,
)
from qpfexplore.methods.probabilistic.quantile_regression import PREDICTOR_COUNT, fit_quantile_regression
from qpfexplore.methods.probabilistic.seasons import annual_harmonics
from qpfexplore.methods.quantile_grid import interpolate_quantiles

_LOWER_KNOTS = np.array([0.005, 0.025, 0.05, 0.1, 0.17, 0.25, 0.33, 0.415])
KNOTS = np.r_[_LOWER_KNOTS, 0.5, 1 - _LOWER_KNOTS[::-1]]
ROOT_POWER = 0.5
POOLED_CASES = 40
"""A point's own climate is mixed with this many cases of the pooled one."""
DAYS_FOR_ANNUAL_CYCLE = 700
"""An annual cycle is fitted only to a training period that is longer than this."""
CASES_PER_BIN = 40
MAX_BINS = 100
DRY_QUANTILE_MM = 0.01
"""A part whose quantile is below this counts as forecasting no rain."""
MOST_CASES_OF_A_PART = 4000


def _point_climate(cases: Predictors, fit: Parameters, training_obs: np.ndarray | None) -> np.ndarray:
    """Return how far each case's point is from the pooled mean roots, over (case, observation and ensemble mean).

    In training, give the cases' observations. Each is then left out of its own point's climate, which would otherwise
    seem more useful than it is.
    """
    count = cases.local[cases.point, :1]
    root_sums = cases.local[cases.point, 1:]
    if training_obs is not None:
        count = count - 1
        root_sums = root_sums - np.sqrt(np.column_stack([training_obs, cases.mean]))
    return fit["pooled"] * (root_sums - count * fit["climate"]) / (count + POOLED_CASES)


def _censored_predictors(
    cases: Predictors, power: float, fit: Parameters, training_obs: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the X and Z of ``emos``, with the point's climate and the time of year added.

    ``fit["pooled"]`` and ``fit["seasonal"]`` are 1 or 0. They switch those columns off where training cannot fit them.
    """
    climate = _point_climate(cases, fit, training_obs)
    observed_climate = climate[:, :1]
    starts, start_of_case = np.unique(cases.starts, return_inverse=True)
    season = fit["seasonal"] * annual_harmonics(starts, 1)[start_of_case]
    x, z = emos_predictors(cases, power)
    ensemble_mean = x[:, 2:3]
    return np.hstack([x, climate, season, season * ensemble_mean]), np.hstack([z, observed_climate, season])


def _reshaping_predictors(x: np.ndarray, z: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Return the quantile regression's predictors, from the censored regression on roots: over (case, predictor)."""
    location, scale = location_and_scale(x, z, coefficients)
    return np.column_stack([np.ones(location.size), location, np.maximum(location, 0), scale])


@kernel
def _average_parts(
    censored: np.ndarray,
    reshaping_predictors: np.ndarray,
    reshaping: np.ndarray,
    isotonic_table: np.ndarray,
    isotonic_rows: RowsAround,
    isotonic_growth: np.ndarray,
) -> np.ndarray:
    """Average the three parts' quantiles, over (case, knot). The knots at which no rain is forecast come out negative.

    ``censored`` holds the first part's quantiles. The second's come from its coefficients ``reshaping`` over (knot,
    predictor), and the third's from its table over (bin, knot).
    """
    below, above, share = isotonic_rows
    case_count, knot_count = censored.shape
    blended = np.empty((case_count, knot_count))
    for case in range(case_count):
        root = 0.0
        dry_knots = 0
        for knot in range(knot_count):
            fitted_root = 0.0
            for column in range(PREDICTOR_COUNT):
                fitted_root += reshaping_predictors[case, column] * reshaping[knot, column]
            root = max(root, fitted_root)  # regression quantiles may cross
            reshaped = root * root
            isotonic = (1 - share[case]) * isotonic_table[below[case], knot]
            isotonic += share[case] * isotonic_table[above[case], knot]
            blended[case, knot] = (censored[case, knot] + reshaped + isotonic_growth[case] * isotonic) / 3
            # An average is 0 only where all three are, which would lose the chance of no rain. So the majority decides.
            dry_parts = (censored[case, knot] < DRY_QUANTILE_MM) + (reshaped < DRY_QUANTILE_MM)
            dry_parts += isotonic < DRY_QUANTILE_MM
            dry_knots += dry_parts >= 2
        if dry_knots < knot_count:
            # Mirroring the first wet quantile puts the end of the dry part halfway between two knots.
            blended[case, :dry_knots] = -blended[case, dry_knots]
        else:
            blended[case] = 0.0
    return blended


def _fit_pooled_climate(local: np.ndarray) -> Parameters:
    """Return the mean roots over all points, and whether there are several points to tell apart."""
    counts = local[:, 0]
    root_sums = local[:, 1:]
    return {
        "climate": root_sums.sum(axis=0) / counts.sum(),
        "pooled": np.array(float(np.count_nonzero(counts) > 1)),
    }


def _fit_regressions(
    cases: Predictors, obs: np.ndarray, weights: np.ndarray, fit: Parameters, first_guess: Parameters
) -> Parameters:
    """Fit the two censored regressions, and the quantile regression on the second. ``first_guess`` may be empty."""
    x, z = _censored_predictors(cases, AMOUNT_POWER, fit, obs)
    censored = fit_censored(x, z, obs**AMOUNT_POWER, weights, first_guess=first_guess.get("censored"))

    roots = np.sqrt(obs)
    x, z = _censored_predictors(cases, ROOT_POWER, fit, obs)
    on_roots = fit_censored(x, z, roots, weights, first_guess=first_guess.get("on_roots"))
    predictors = _reshaping_predictors(x, z, on_roots)
    reshaping = fit_quantile_regression(predictors, roots, weights, KNOTS, first_guess.get("reshaping"))
    return {"censored": censored, "on_roots": on_roots, "reshaping": reshaping}


def _fit_isotonic_table(cases: Predictors, obs: np.ndarray, weights: np.ndarray) -> Parameters:
    """Fit the isotonic regression on bins of the ensemble mean, and tabulate its quantiles over (bin, knot)."""
    bin_count = int(np.clip(obs.size // CASES_PER_BIN, 2, MAX_BINS))
    isotonic = fit_isotonic(cases.mean, obs, weights, bin_count)
    return {"bins": isotonic["forecasts"], "table": isotonic_quantiles(isotonic, isotonic["forecasts"], KNOTS)}


@dataclass(frozen=True)
class Blend(DistributionMethod):
    """The average of a censored regression, a quantile regression and an isotonic regression."""

    needs_spread = True
    no_history = 0

    def localise(self, history: Tile) -> np.ndarray:
        """Return each point's number of cases, and its sums of the roots of the observation and the ensemble mean."""
        is_complete = history.complete()
        observed_roots = np.sqrt(np.where(is_complete, history.obs, 0)).sum(axis=1, dtype=float)
        forecast_roots = np.sqrt(np.where(is_complete, history.mean_or_qpf(), 0)).sum(axis=1, dtype=float)
        return np.column_stack([is_complete.sum(axis=1), observed_roots, forecast_roots])

    def train(self, history: Tile) -> Parameters:
        """Fit the pooled climate, and then the three parts."""
        local = self.localise(history)
        cases, obs, weights = training_sample(history, local)
        is_seasonal = np.ptp(cases.starts) > np.timedelta64(DAYS_FOR_ANNUAL_CYCLE, "D")
        fit = _fit_pooled_climate(local) | {"seasonal": np.array(float(is_seasonal))}
        regressions = _fit_regressions(cases, obs, weights, fit, first_guess={})
        return fit | regressions | _fit_isotonic_table(cases, obs, weights)

    def train_on_part(self, part: Tile, whole_fit: Parameters) -> Parameters:
        """Train on some of the starts that gave ``whole_fit``, as cross-validation does, in a fraction of the time.

        On a large part the regressions take a sample of the cases, which is enough for their few coefficients, and
        start from the whole fit's. A small part is fitted afresh: there the search would keep something of that start,
        which has seen the held-out cases. The isotonic fit reads its tails from the cases in each bin, and keeps all.
        """
        local = self.localise(part)
        cases, obs, weights = training_sample(part, local)
        fit = _fit_pooled_climate(local) | {"seasonal": whole_fit["seasonal"]}
        if obs.size <= MOST_CASES_OF_A_PART:
            regressions = _fit_regressions(cases, obs, weights, fit, first_guess={})
        else:
            drawn = np.sort(np.random.default_rng(0).permutation(obs.size)[:MOST_CASES_OF_A_PART])
            drawn_weights = weights[drawn] * obs.size / drawn.size  # so that the ridges pull no harder
            regressions = _fit_regressions(cases[drawn], obs[drawn], drawn_weights, fit, first_guess=whole_fit)
        return fit | regressions | _fit_isotonic_table(cases, obs, weights)

    def quantiles_at_knots(self, fit: Parameters, cases: Predictors) -> np.ndarray:
        """Return quantiles in mm over (case, knot). Those that stand for no rain are negative or 0."""
        x, z = _censored_predictors(cases, AMOUNT_POWER, fit)
        location, scale = location_and_scale(x, z, fit["censored"])
        censored = censored_quantiles(location, scale, special.logit(KNOTS))

        x, z = _censored_predictors(cases, ROOT_POWER, fit)
        reshaping_predictors = _reshaping_predictors(x, z, fit["on_roots"])

        # An isotonic fit is flat past its last bin, but a forecast beyond all of training should still mean more rain.
        last_bin = max(fit["bins"][-1], 1)
        growth = np.sqrt(np.maximum(cases.mean / last_bin, 1))
        rows = rows_around(fit["bins"], cases.mean)
        return _average_parts(censored, reshaping_predictors, fit["reshaping"], fit["table"], rows, growth)

    def quantiles(self, parameters: Parameters, cases: Predictors, levels: np.ndarray) -> np.ndarray:
        return interpolate_quantiles(self.quantiles_at_knots(parameters, cases), KNOTS, levels)
