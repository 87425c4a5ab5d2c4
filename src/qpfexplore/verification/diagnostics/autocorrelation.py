"""Autocorrelation of a series with gaps, at lags in real time steps, and its normal QQ plot."""

from __future__ import annotations

import numpy as np
import xarray as xr
from scipy import special

MIN_PAIRS = 5
WIDEST_PACF_BOUND = 0.6
Z95 = float(special.ndtri(0.975))


def time_step(starts: np.ndarray) -> np.timedelta64:
    """The commonest gap between starts."""
    gaps, counts = np.unique(np.diff(starts), return_counts=True)
    return gaps[counts.argmax()] if gaps.size else np.timedelta64(1, "D")


def on_time_axis(times: np.ndarray, values: np.ndarray, step: np.timedelta64) -> np.ndarray:
    """The values at their places on a regular axis, NaN between them."""
    places = np.rint((times - times[0]) / step).astype(int)
    series = np.full(places[-1] + 1, np.nan)
    series[places] = values
    return series


def _partial(acf: np.ndarray) -> np.ndarray:
    """The PACF of each row of autocorrelations, by Durbin's recursion.

    statsmodels takes one row at a time, which is too slow for the bounds' derivatives.
    """
    pacf, weights, unexplained = np.empty(acf.shape), np.zeros(acf.shape), np.ones(len(acf))
    for lag in range(acf.shape[1]):
        shorter = weights[:, :lag]
        pacf[:, lag] = (acf[:, lag] - (shorter * acf[:, :lag][:, ::-1]).sum(axis=1)) / unexplained
        weights[:, :lag], weights[:, lag] = shorter - pacf[:, [lag]] * shorter[:, ::-1], pacf[:, lag]
        unexplained = unexplained * (1 - pacf[:, lag] ** 2)
    return pacf


def _pacf_with_bounds(acf: np.ndarray, bound: np.ndarray, gapless_bound: float) -> tuple[np.ndarray, np.ndarray]:
    """Each lag is built from all the shorter ones, and so inherits the noise that gaps add to them."""
    nudge = 1e-6
    pacf, *nudged = _partial(np.vstack([acf, acf + nudge * np.eye(acf.size)]))
    slopes = (np.array(nudged) - pacf) / nudge
    added = np.nan_to_num(np.maximum(bound**2 - gapless_bound**2, 0))
    pacf_bound = np.fmax(np.sqrt(gapless_bound**2 + added @ slopes**2), bound)
    # Past a lag that no process could have, or that is nearly all noise, the recursion means nothing.
    usable = np.logical_and.accumulate((np.abs(pacf) <= 1) & (pacf_bound < max(WIDEST_PACF_BOUND, 1.5 * bound[0])))
    return np.where(usable, pacf, np.nan), np.where(usable, pacf_bound, np.nan)


def correlogram(series: np.ndarray, lags: int = 15) -> xr.Dataset:
    """ACF and PACF, each with its 95% bound for uncorrelated values.

    Each lag uses the pairs that are really that far apart. Its bound is the usual z / sqrt(n) for that many pairs, or
    more where large values come in spells: then it follows the scatter of the pairs' products (Taylor 1984).
    """
    known = np.isfinite(series)
    centred = np.where(known, series - series[known].mean(), 0)
    lag = np.arange(1, max(1, min(lags, series.size // 2)) + 1)
    pairs = np.array([np.count_nonzero(known[k:] & known[:-k]) for k in lag])
    products = [centred[k:] * centred[:-k] for k in lag]
    with np.errstate(divide="ignore", invalid="ignore"):
        effective = np.where(pairs >= MIN_PAIRS, pairs * series.size / (series.size - lag), np.nan)
        divisor = effective * (centred @ centred) / known.sum()
        acf = np.clip(np.array([each.sum() for each in products]) / divisor, -1, 1)
        scatter = np.sqrt([each @ each for each in products]) / divisor
        bound = Z95 * np.maximum(1 / np.sqrt(effective), scatter)
        pacf, pacf_bound = _pacf_with_bounds(acf, bound, Z95 / np.sqrt(series.size))
    ma1_bound = np.where(lag > 1, bound * np.sqrt(1 + 2 * acf[0] ** 2), bound)
    columns = {"acf": acf, "acf_bound": bound, "ma1_bound": ma1_bound, "pacf": pacf, "pacf_bound": pacf_bound}
    return xr.Dataset({name: ("lag", values) for name, values in (columns | {"pairs": pairs}).items()}, {"lag": lag})


def normal_qq(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Normal quantiles at Weibull plotting positions, and the sorted standardised values."""
    standard = (values - values.mean()) / (values.std() or 1)
    return special.ndtri(np.arange(1, values.size + 1) / (values.size + 1)), np.sort(standard)
