"""Residual diagnostics of one fit, with a test of each assumption behind its interval."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr
from statsmodels.regression.linear_model import OLS
from statsmodels.stats.diagnostic import het_breuschpagan
from statsmodels.stats.stattools import jarque_bera
from statsmodels.stats.weightstats import ttest_ind

from qpfexplore.cases.amounts import category_of
from qpfexplore.verification.autocorrelation import correlogram, on_time_axis
from qpfexplore.verification.point_fit import PointFit
from qpfexplore.verification.sums import CATEGORIES

MIN_TESTED = 8
SIGNIFICANCE = 0.05
ROUNDING = 1e-9


@dataclass(frozen=True)
class Verdict:
    assumption: str
    test: str
    p_value: float
    sentence: str

    @property
    def outcome(self) -> str:
        return "untested" if np.isnan(self.p_value) else "fails" if self.p_value < SIGNIFICANCE else "holds"


@dataclass(frozen=True)
class Diagnostics:
    fitted: np.ndarray
    residuals: np.ndarray
    correlogram: xr.Dataset
    mse_by_category: np.ndarray
    verdicts: list[Verdict]


def _verdict(assumption: str, test: str, p_value: float, if_fails: str, if_untested: str) -> Verdict:
    sentence = if_untested if np.isnan(p_value) else if_fails if p_value < SIGNIFICANCE else "No evidence against it."
    return Verdict(assumption, test, float(p_value), sentence)


def _testable(*series: np.ndarray) -> bool:
    return all(values.size >= MIN_TESTED and np.ptp(values) > ROUNDING for values in series)


def _with_constant(values: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(values.size), values])


def _mean_zero(residuals: np.ndarray, unseen: np.ndarray) -> Verdict:
    # Least squares forces the training residuals to mean 0, so only unseen cases can test this.
    # Setting the two side by side allows for the error of the fitted line itself.
    p_value = ttest_ind(unseen, residuals, usevar="unequal")[1] if _testable(unseen) else np.nan
    finding = f"Later errors are {'larger' if unseen.sum() > 0 else 'smaller'} than predicted."
    return _verdict("Mean zero", "Welch t, verified cases", p_value, finding, "Too few verified cases differ.")


def _equal_variance(residuals: np.ndarray, spread: np.ndarray) -> Verdict:
    p_value = het_breuschpagan(residuals, _with_constant(spread))[1] if _testable(residuals**2, spread) else np.nan
    grows = (spread - spread.mean()) @ residuals**2 > 0
    finding = f"The scatter {'grows' if grows else 'shrinks'} with spread."
    return _verdict("Equal variance", "Breusch-Pagan", p_value, finding, "Too few spreads or residuals differ.")


def _uncorrelated(series: np.ndarray) -> Verdict:
    paired = np.isfinite(series[1:] + series[:-1])
    before, after = series[:-1][paired], series[1:][paired]
    p_value = OLS(after, _with_constant(before)).fit().pvalues[1] if _testable(before, after) else np.nan
    finding = "One residual predicts the next."
    return _verdict("Uncorrelated", "lag-1 regression", p_value, finding, "Too few cases are one step apart.")


def _normal(residuals: np.ndarray) -> Verdict:
    _, p_value, skew, kurtosis = jarque_bera(residuals) if _testable(residuals) else (np.nan,) * 4
    finding = f"Skewness {skew:.1f} and kurtosis {kurtosis:.1f}, not 0 and 3."
    return _verdict("Normal", "Jarque-Bera", p_value, finding, "Too few residuals differ.")


def diagnose(fit: PointFit) -> Diagnostics | None:
    """None where there is no fit."""
    if fit.line is None:
        return None
    cases, fitted = fit.training, fit.line.fitted(fit.training.spread)
    residuals = fit.line.scaled(cases.ae) - fitted
    residuals[np.abs(residuals) < ROUNDING] = 0
    series, category = on_time_axis(cases.times, residuals, fit.step), category_of(cases.qpf)
    counts = np.bincount(category, minlength=CATEGORIES)
    mse = np.bincount(category, residuals**2, CATEGORIES) / np.where(counts, counts, np.nan)
    verdicts = [
        _mean_zero(residuals, fit.verified_residuals),
        _equal_variance(residuals, fit.line.scaled(cases.spread)),
        _uncorrelated(series),
        _normal(residuals),
    ]
    return Diagnostics(fitted, residuals, correlogram(series), mse, verdicts)
