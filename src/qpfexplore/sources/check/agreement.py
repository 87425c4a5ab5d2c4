"""Compare forecasts with their observations. A misreading shows as a disagreement that no real forecast has."""

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import space_dims
from qpfexplore.sources.check.dry_days import lacks_dry_days
from qpfexplore.sources.check.false_zeros import coarse_rounding, zeros_for_a_gap
from qpfexplore.sources.check.odd_stations import odd_stations
from qpfexplore.sources.check.timing import better_shift, lacks_correlation

MOST_CASES, FEWEST_CASES = 200_000, 20
FAR_RATIO, GROWTH, CLEAR = 2.2, 1.6, 3
"""A real forecast may be nearly twice too wet. A finding must also lie CLEAR standard errors from none."""
_UNITS = {10: "tenths of a mm", 25.4: "inches", 100: "hundredths", 1000: "metres"}


def _sample(cases: xr.Dataset) -> xr.Dataset:
    """Places spread over the domain; of a large store on disk, those of its middle, so that little is read."""
    dims, pairs = space_dims(cases), cases[["qpf", "spread", "obs"]].isel(time=slice(-2000, None))
    side = max(2, int((MOST_CASES / pairs["qpf"][:, :, *[0] * len(dims)].size) ** (1 / len(dims))))
    if cases["qpf"].variable._in_memory or cases["qpf"].size <= 10 * MOST_CASES:
        return pairs.isel({dim: slice(None, None, -(-cases.sizes[dim] // side)) for dim in dims}).compute()
    return pairs.isel(
        {dim: slice(first := max(0, (cases.sizes[dim] - side) // 2), first + side) for dim in dims}
    ).compute()


def sampled_pairs(cases: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The QPF and the observation of the sample's cases that have both."""
    sample = _sample(cases)
    qpf, obs = (sample[name].values.astype(float).ravel() for name in ("qpf", "obs"))
    is_paired = np.isfinite(qpf + obs)
    return qpf[is_paired], obs[is_paired]


def _log_ratio(qpf: np.ndarray, obs: np.ndarray) -> tuple[float, float]:
    """Of the sums of totals by start, with its standard error."""
    if min(np.count_nonzero(qpf), np.count_nonzero(obs)) < 3:
        return 0, np.inf
    return float(np.log(qpf.sum() / obs.sum())), float(np.linalg.norm(qpf / qpf.sum() - obs / obs.sum()))


def _constant_fields(cases: xr.Dataset, sampled: dict[str, np.ndarray]) -> list[str]:
    constant = [name for name, values in sampled.items() if not np.ptp(values)]
    if constant[1:] and not (cases["obs"].variable._in_memory and cases["obs"].min() == cases["obs"].max()):
        return []  # the sample may be all desert
    return [
        f"every {'QPF' if name == 'qpf' else 'observation'} checked is {sampled[name][0]:g}, so no score means "
        "anything; check that the right column was read, and that no gap is written as that value"
        for name in constant
    ]


def disagreements(cases: xr.Dataset) -> list[str]:
    """Warnings, each with its likely cause."""
    if "obs" not in cases:
        return []
    sample, qpf, obs = _scorable(_sample(cases))
    is_paired = np.isfinite(qpf + obs)
    if is_paired.sum() < FEWEST_CASES:
        return []
    constant = _constant_fields(cases, {"obs": obs[is_paired], "qpf": qpf[is_paired]})
    if constant:
        return constant
    paired_qpf, paired_obs = (np.where(is_paired, amounts, np.nan) for amounts in (qpf, obs))
    starts = sample["time"].values
    findings = [
        _wrong_size(paired_qpf, paired_obs, sample["lead"].values),
        better_shift(sample, qpf, obs) or lacks_correlation(sample, qpf, obs),
        lacks_dry_days(qpf, obs),
        zeros_for_a_gap("QPF", paired_qpf, paired_obs, starts),
        zeros_for_a_gap("observation", paired_obs, paired_qpf, starts),
        coarse_rounding("QPF", paired_qpf),
        coarse_rounding("observation", paired_obs),
        *odd_stations(sample, qpf, obs),
    ]
    return [finding for finding in findings if finding]


def _scorable(sample: xr.Dataset) -> tuple[xr.Dataset, np.ndarray, np.ndarray]:
    """Only what can be scored counts, since a store leaves the rest out. The amounts are over (start, lead, place)."""
    shape = (*sample["qpf"].shape[:2], -1)
    qpf, spread, obs = (sample[name].values.astype(float).reshape(shape) for name in ("qpf", "spread", "obs"))
    can_be_scored = np.isfinite(qpf + spread)
    leads = can_be_scored.any(axis=(0, 2))
    qpf, obs = (np.where(can_be_scored, np.maximum(amounts, 0), np.nan)[:, leads] for amounts in (qpf, obs))
    return sample.isel(lead=leads), qpf, obs


def _wrong_size(qpf: np.ndarray, obs: np.ndarray, leads: np.ndarray) -> str | None:
    forecast, observed = np.nansum(qpf, axis=2), np.nansum(obs, axis=2)
    return _growth_with_lead(forecast, observed, leads) or _far_too_wet_or_dry(forecast, observed)


def _growth_with_lead(forecast: np.ndarray, observed: np.ndarray, leads: np.ndarray) -> str | None:
    """Of totals over (start, lead)."""
    by_lead = [(lead, *_log_ratio(forecast[:, at], observed[:, at])) for at, lead in enumerate(leads)]
    by_lead = [(lead, ratio, error) for lead, ratio, error in by_lead if np.isfinite(error)]
    if len(by_lead) < 2:
        return None
    (first_lead, first_ratio, first_error), (last_lead, last_ratio, last_error) = by_lead[0], by_lead[-1]
    if last_ratio - first_ratio <= max(np.log(GROWTH), CLEAR * np.hypot(first_error, last_error)):
        return None
    return (
        f"the forecasts grow with lead, from {np.exp(first_ratio):.2g} times the observations at {first_lead:g} h to "
        f"{np.exp(last_ratio):.2g} at {last_lead:g} h; if they are running totals, add --period qpf=running"
    )


def _far_too_wet_or_dry(forecast: np.ndarray, observed: np.ndarray) -> str | None:
    """Of totals over (start, lead)."""
    ratio, error = _log_ratio(forecast.sum(axis=1), observed.sum(axis=1))
    if abs(ratio) <= max(np.log(FAR_RATIO), CLEAR * error):
        return None
    units = [name for size, name in _UNITS.items() if 1 / 1.5 < np.exp(abs(ratio)) / size < 1.5]
    periods = "whether both cover the same period (--period ROLE=HOURS)"
    if units:
        causes = f"the units of each, as one may be in {units[0]} (--units ROLE=UNIT), and {periods}"
    else:
        causes = f"{periods}, and their units"
    side = "wet" if ratio > 0 else "dry"
    return f"the forecasts are implausibly {side}: {np.exp(ratio):.3g} times the observations; check {causes}"
