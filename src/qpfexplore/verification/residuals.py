"""Residual diagnostics of one fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import category_of
from qpfexplore.verification import assumptions
from qpfexplore.verification.assumptions import ROUNDING, Residuals, Verdict
from qpfexplore.verification.autocorrelation import correlogram
from qpfexplore.verification.point_fit import PointFit
from qpfexplore.verification.sums import CATEGORIES


@dataclass(frozen=True)
class Diagnostics:
    fitted: np.ndarray
    residuals: np.ndarray
    standardised: np.ndarray
    """The residuals over the scatter at their spread."""
    correlogram: xr.Dataset
    mse_by_category: np.ndarray
    verdicts: list[Verdict]


def diagnose(fit: PointFit) -> Diagnostics | None:
    """None where there is no fit."""
    if fit.line is None:
        return None
    cases, fitted = fit.training, fit.line.fitted(fit.training.spread)
    residuals = fit.line.scaled(cases.ae) - fitted
    residuals[np.abs(residuals) < ROUNDING] = 0
    category = category_of(cases.qpf)
    counts = np.bincount(category, minlength=CATEGORIES)
    mse = np.bincount(category, residuals**2, CATEGORIES) / np.where(counts, counts, np.nan)
    training = Residuals(residuals, fit.line.scaled(cases.spread), cases.times, fit.step)
    later = Residuals(fit.verified_residuals, fit.line.scaled(fit.verified.spread), fit.verified.times, fit.step)
    lags, standardised = correlogram(training.in_time(residuals)), assumptions.standardised(training)
    verdicts = [
        assumptions.mean_zero(training, later),
        assumptions.equal_variance(training),
        assumptions.uncorrelated(lags),
        assumptions.normal(training, standardised),
    ]
    return Diagnostics(fitted, residuals, standardised, lags, mse, verdicts)
