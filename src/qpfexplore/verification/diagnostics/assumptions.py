"""A test of each assumption behind a regression's interval.

On precipitation all four usually fail together, so each test must hold its size when the other three do not.
benchmarks/diagnostics.py measures that.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy
import xarray as xr
from scipy import special

from qpfexplore.verification.diagnostics.autocorrelation import Z95, on_time_axis
from qpfexplore.verification.diagnostics.moments import kurtosis_z, skewness_and_kurtosis, skewness_z
from qpfexplore.verification.uncertainty.dependence import persistence_factor
from qpfexplore.verification.uncertainty.guarded import GuardedSeries

MIN_TESTED = 8
SIGNIFICANCE = 0.05
LONGER_LAGS_SHARE = 0.1
"""Each of the two tests of the lags past the first is allowed this share of the significance level."""
ROUNDING = 1e-9
NO_EVIDENCE = "No evidence against it."


@dataclass(frozen=True)
class Verdict:
    assumption: str
    test: str
    p_value: float
    sentence: str

    @property
    def outcome(self) -> str:
        return "untested" if np.isnan(self.p_value) else "fails" if self.p_value < SIGNIFICANCE else "not rejected"


@dataclass(frozen=True)
class Residuals:
    values: np.ndarray
    spread: np.ndarray
    times: np.ndarray
    step: np.timedelta64

    def in_time(self, values: np.ndarray) -> np.ndarray:
        return on_time_axis(self.times, values, self.step)


def _verdict(
    assumption: str, test: str, p_value: float, if_fails: str, if_untested: str, if_not: str = NO_EVIDENCE
) -> Verdict:
    sentence = if_untested if np.isnan(p_value) else if_fails if p_value < SIGNIFICANCE else if_not
    return Verdict(assumption, test, float(p_value), sentence)


def _testable(*series: np.ndarray) -> bool:
    return all(values.size >= MIN_TESTED and np.ptp(values) > ROUNDING for values in series)


def _guarded_p_value(series: np.ndarray, mean: float, possible: np.ndarray | None = None) -> float:
    guarded = GuardedSeries(series[None] - np.nanmean(series), np.zeros((2, 1)) if possible is None else possible)
    return float(guarded.p_values(np.array([mean]))[0])


def mean_zero(training: Residuals, later: Residuals) -> Verdict:
    """Least squares gives the training residuals a mean of 0, so only unseen cases can test this.

    Their mean carries the error of the fitted line too, to which each training residual adds a known share.
    """
    p_value = np.nan
    if _testable(later.values):
        apart, mean = training.spread - training.spread.mean(), later.values.mean()
        leverage = apart * (later.spread.mean() - training.spread.mean()) / (apart @ apart) if _testable(apart) else 0
        of_the_line = -(1 / apart.size + leverage) * training.values
        of_the_cases = (later.values - mean) / later.values.size
        count = apart.size + later.values.size
        series = count * np.r_[training.in_time(of_the_line), later.in_time(of_the_cases)]
        # Few later cases may have missed a large error of the kind that training has shown.
        extremes = np.array([[-training.values.min()], [training.values.max()]]) * count / later.values.size
        p_value = _guarded_p_value(series, mean, extremes)
    finding = f"Later errors are {'larger' if later.values.sum() > 0 else 'smaller'} than predicted."
    return _verdict("Mean zero", "mean of the verified cases", p_value, finding, "Too few verified cases differ.")


def equal_variance(training: Residuals) -> Verdict:
    """Glejser's test on the spread's ranks, in Machado and Santos Silva's (2000) form, which is proof against skew."""
    p_value, trend = np.nan, 0.0
    if _testable(training.values**2, training.spread):
        positive, ranks = training.values >= 0, scipy.stats.rankdata(training.spread)
        sizes = training.values * (positive - positive.mean())
        products = (sizes - sizes.mean()) * (ranks - ranks.mean())
        trend = products.mean()
        p_value = _guarded_p_value(training.in_time(products), trend)
    finding = f"The scatter {'grows' if trend > 0 else 'shrinks'} with spread."
    return _verdict("Equal variance", "Glejser", p_value, finding, "Too few spreads or residuals differ.")


def uncorrelated(correlogram: xr.Dataset) -> Verdict:
    """Read off the ACF's own bars and bounds. Lag 1 decides, unless a longer lag stands far out, or many pass."""
    ratio = np.abs(correlogram["acf"].values) / correlogram["acf_bound"].values
    each, longer = 2 * special.ndtr(-Z95 * ratio), np.count_nonzero(np.isfinite(ratio[1:]))
    passing = np.count_nonzero(ratio[1:] > 1)
    findings = {"One residual predicts the next.": each[0]} if np.isfinite(each[0]) else {}
    if longer:
        furthest = 1 + np.nanargmin(each[1:])
        findings[f"One residual predicts that {furthest + 1} steps on."] = each[furthest] * longer / LONGER_LAGS_SHARE
        findings[f"{passing} of {longer} longer lags pass the bounds."] = (
            scipy.stats.binom.sf(passing - 1, longer, SIGNIFICANCE) / LONGER_LAGS_SHARE
        )
    finding = min(findings, key=findings.__getitem__, default="")
    p_value = min(findings[finding], 1) if findings else np.nan
    if_not = f"{passing} of {longer} longer lags out, as chance allows." if passing else NO_EVIDENCE
    return _verdict("Uncorrelated", "ACF", p_value, finding, "Too few cases are close in time.", if_not)


def standardised(training: Residuals) -> np.ndarray:
    """The residuals of a weighted fit, each over the scatter at its spread, so that unequal variance is no long tail.

    The log of the variance is fitted, by Gaussian likelihood, to two logarithms of the spread that between them follow
    both a power of it and a straight line.
    """
    values, above_least = training.values, training.spread - training.spread.min()
    if not _testable(values, above_least):
        return values
    line = np.column_stack([np.ones(values.size), above_least])
    offsets = above_least.mean() * np.array([0.03, 1.0])
    curve = np.column_stack([np.ones(values.size), np.log(above_least[:, None] + offsets)])
    smooth = np.linalg.qr(curve)[0]
    log_variance = np.full(values.size, np.log(values.var()))
    for _ in range(20):
        scatter = np.exp(log_variance / 2)
        scaled = (values - line @ np.linalg.lstsq(line / scatter[:, None], values / scatter)[0]) / scatter
        step = smooth @ (smooth.T @ (scaled**2 - 1))
        log_variance += step / max(1, np.abs(step).max())
    return scaled


def normal(training: Residuals, scaled: np.ndarray) -> Verdict:
    """D'Agostino and Pearson's test, with Lobato and Velasco's (2004) allowance for dependence."""
    p_value, finding = np.nan, ""
    if scaled.size >= 20 and _testable(scaled):
        in_time = training.in_time(scaled)
        skewness, kurtosis = skewness_and_kurtosis(scaled)
        skew = skewness_z(skewness, scaled.size) ** 2 / persistence_factor(in_time, 3)
        tails = kurtosis_z(kurtosis, scaled.size) ** 2 / persistence_factor(in_time, 4)
        p_value = special.chdtrc(2, skew + tails)
        finding = f"Skewness {skewness:.1f} and kurtosis {kurtosis:.1f}, not 0 and 3."
    return _verdict("Normal", "D'Agostino-Pearson", p_value, finding, "Too few residuals differ.")
