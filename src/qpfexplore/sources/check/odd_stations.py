"""One station that disagrees with its forecasts as no other does. In the checks of the whole record it is lost.

The amounts here are over (start, lead, station).
"""

import shlex

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import understood_in
from qpfexplore.messages import listing

FEWEST_STATIONS, FEWEST_WET, WET_MM = 3, 20, 1
GOOD_CORRELATION, NO_CORRELATION = 0.6, 0.15
FAR_RATIO = 7
"""Tenths of a mm are off by 10, and inches by 25. A gauge in a rain shadow may truly be off by 5."""
CLEAR = 6
"""A finding must lie so many standard errors from none. It is more than elsewhere, since every station is tried."""


def odd_stations(sample: xr.Dataset, qpf: np.ndarray, obs: np.ndarray) -> list[str]:
    """The first lead is judged, where the forecasts are best. Where it only drizzles, nothing can be told."""
    if "station" not in sample.dims:
        return []
    is_known = np.isfinite(qpf[:, 0] + obs[:, 0])
    qpf, obs = (np.where(is_known, amounts[:, 0], np.nan) for amounts in (qpf, obs))
    wet_forecasts, wet_observations = (qpf >= WET_MM).sum(axis=0), (obs >= WET_MM).sum(axis=0)
    both_vary = (np.nansum(qpf, axis=0) > 0) & (np.nansum(obs, axis=0) > 0)
    is_judged = both_vary & (np.maximum(wet_forecasts, wet_observations) >= FEWEST_WET)
    if is_judged.sum() < FEWEST_STATIONS:
        return []
    names, qpf, obs = sample["station"].values[is_judged], qpf[:, is_judged], obs[:, is_judged]
    correlation, findings = _correlation(qpf, obs), []

    # Other units change the size of the amounts, and not the days on which it rains.
    has_other_units = _is_out_of_scale(qpf, obs) & (correlation > GOOD_CORRELATION)
    if has_other_units.any():
        finding = (
            f"the ratio of forecasts to observations is over {FAR_RATIO} times larger or smaller than at the other "
            "stations; check whether the amounts there are in other units"
        )
        findings.append(_warning(names[has_other_units], finding, sample))
    are_both_wet = np.minimum(wet_forecasts, wet_observations)[is_judged] >= FEWEST_WET
    is_misplaced = _is_unrelated(correlation, np.isfinite(qpf).sum(axis=0)) & are_both_wet
    if is_misplaced.any():
        finding = (
            "the forecasts hardly correlate with the observations, though they do at the other stations; "
            "check the position and the times there"
        )
        findings.append(_warning(names[is_misplaced], finding, sample))
    return findings


def _correlation(qpf: np.ndarray, obs: np.ndarray) -> np.ndarray:
    """Of the square roots, at each station."""
    forecast, observed = (np.sqrt(amounts) - np.nanmean(np.sqrt(amounts), axis=0) for amounts in (qpf, obs))
    scale = np.sqrt(np.nansum(forecast**2, axis=0) * np.nansum(observed**2, axis=0))
    return np.clip(np.nansum(forecast * observed, axis=0) / np.maximum(scale, 1e-12), -0.999, 0.999)


def _standard_error(values: np.ndarray, of_sampling: np.ndarray) -> np.ndarray:
    """Stations differ by more than chance, so it is at least their own scatter, from its median absolute deviation."""
    return np.maximum(of_sampling, 1.48 * np.median(np.abs(values - np.median(values))))


def _is_out_of_scale(qpf: np.ndarray, obs: np.ndarray) -> np.ndarray:
    qpf_total, obs_total = np.nansum(qpf, axis=0), np.nansum(obs, axis=0)
    log_ratio = np.log(qpf_total / obs_total)
    of_sampling = np.sqrt(np.nansum((qpf / qpf_total - obs / obs_total) ** 2, axis=0))
    distance = np.abs(log_ratio - np.median(log_ratio))
    return distance > np.maximum(np.log(FAR_RATIO), CLEAR * _standard_error(log_ratio, of_sampling))


def _is_unrelated(correlation: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """On Fisher's scale, where a correlation's standard error depends only on the count."""
    fisher = np.arctanh(correlation)
    is_far_below = np.median(fisher) - fisher > CLEAR * _standard_error(fisher, 1 / np.sqrt(counts - 3))
    return (np.median(correlation) > GOOD_CORRELATION) & (correlation < NO_CORRELATION) & is_far_below


def _warning(names: np.ndarray, finding: str, sample: xr.Dataset) -> str:
    understood = understood_in(sample.attrs)
    column = understood.get("obs.station") or understood.get("station")
    text = f"at {listing(names, 6)}, {finding}"
    if not column:
        return text
    condition = f"{column}!={','.join(names)}"
    return f"{text}, or leave that out with --select {shlex.quote(condition)}"
