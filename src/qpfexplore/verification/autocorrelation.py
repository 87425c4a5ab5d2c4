"""Autocorrelation of a series with gaps, at lags in real time steps, and its normal QQ plot."""

from __future__ import annotations

import numpy as np
import xarray as xr
from scipy import special
from statsmodels.tsa.stattools import levinson_durbin

MIN_PAIRS = 5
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


def correlogram(series: np.ndarray, lags: int = 15) -> xr.Dataset:
    """ACF and PACF with 95% bounds. Without gaps they are the usual ones, with bounds z / sqrt(n).

    With gaps each lag uses the pairs that are really that far apart, and its bound widens as those get fewer.
    """
    known = np.isfinite(series)
    centred = np.where(known, series - series[known].mean(), 0)
    lag = np.arange(1, max(1, min(lags, series.size // 2)) + 1)
    pairs = np.array([np.count_nonzero(known[k:] & known[:-k]) for k in lag])
    products = np.array([centred[k:] @ centred[:-k] for k in lag])
    with np.errstate(divide="ignore", invalid="ignore"):
        effective = np.where(pairs >= MIN_PAIRS, pairs * series.size / (series.size - lag), np.nan)
        acf = np.clip(products / effective / (centred @ centred / known.sum()), -1, 1)
        # The recursion needs every shorter lag, and a sequence that some process could have.
        pacf = levinson_durbin(np.r_[1, acf], lag.size, isacov=True)[2][1:]
    pacf[~np.logical_and.accumulate(np.abs(pacf) <= 1)] = np.nan
    bound = Z95 / np.sqrt(effective)
    ma1_bound = np.where(lag > 1, bound * np.sqrt(1 + 2 * acf[0] ** 2), bound)
    columns = {"acf": acf, "pacf": pacf, "bound": bound, "ma1_bound": ma1_bound, "pairs": pairs}
    return xr.Dataset({name: ("lag", values) for name, values in columns.items()}, {"lag": lag})


def normal_qq(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Normal quantiles at Weibull plotting positions, and the sorted standardised values."""
    standard = (values - values.mean()) / (values.std() or 1)
    return special.ndtri(np.arange(1, values.size + 1) / (values.size + 1)), np.sort(standard)
