"""Do the forecasts go with the observations that they were paired with, or with those of another time, or with none?

The amounts here are over (start, lead, place).
"""

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import all_valid_times, understood_in, valid_times

FEWEST_CASES, CLEAR = 20, 3
"""A finding must lie CLEAR standard errors from none."""
USUAL_CORRELATION, NO_CORRELATION = 0.5, 0.1
FEWEST_ON_THE_SAME_ROWS = 300
"""Where the file itself pairs them, it takes more cases to doubt the pairing."""
LONGEST_SKILFUL_LEAD = 168
DAY_ENDS = "obs_day_ends"
"""In the attribute ``understood``: for daily observations, the hours from their date's midnight to their end."""


def _correlation(qpf: np.ndarray, obs: np.ndarray) -> tuple[float, int]:
    """Of the square roots, and the number of starts behind it."""
    known = np.isfinite(qpf + obs)
    if known.sum() < FEWEST_CASES or not np.ptp(qpf[known]) or not np.ptp(obs[known]):
        return 0, 0
    r = np.corrcoef(np.sqrt(qpf[known]), np.sqrt(obs[known]))[0, 1]
    return float(np.clip(r, -0.999, 0.999)), int(known.any(axis=(1, 2)).sum())


def better_shift(sample: xr.Dataset, qpf: np.ndarray, obs: np.ndarray) -> str | None:
    valid, is_seen = all_valid_times(sample).values, np.isfinite(obs).any(axis=2)
    times, first = np.unique(valid[is_seen], return_index=True)
    if times.size < 2:
        return None
    observed, length = obs[is_seen][first], sample.attrs.get("accumulation_hours", 24)
    whole_steps = {np.diff(times).min() / np.timedelta64(1, "h"), length, 24}
    # Periods that overlap let a gauge's day be found to the step. Skill falls with lead, so the best lead is the rival.
    leads = sample["lead"].values
    part_steps = {each + days for each in (leads - leads[0]).tolist() if 0 < each < length for days in (0, 24)}
    own = _correlation(qpf, obs)[0]
    best_lead = (
        max(_correlation(qpf[:, [lead]], obs[:, [lead]])[0] for lead in range(leads.size)) if part_steps else own
    )
    found = []
    for hours in (sign * step for step in whole_steps | part_steps for sign in (-1, 1)):
        wanted = valid_times(valid, hours)
        at = np.minimum(np.searchsorted(times, wanted), times.size - 1)
        shifted, starts = _correlation(qpf, np.where((times[at] == wanted)[..., None], observed[at], np.nan))
        rival = own if abs(hours) in whole_steps else max(own, best_lead)
        gain = np.arctanh(shifted) - np.arctanh(rival)
        unshared = min(1, abs(hours) / length)  # periods that overlap share much of their sampling error
        if starts > 10 and shifted > rival + 0.05 and gain > CLEAR * np.sqrt(2 * unshared / starts):
            found.append((shifted, hours))
    if not found:
        return None
    shifted, hours = max(found)
    return (
        f"the forecasts match the observations of {abs(hours):g} h {'later' if hours > 0 else 'earlier'} better than "
        f"their own (correlation {shifted:.2f} against {own:.2f}); {_remedy_for_a_shift(sample, hours)}"
    )


def _remedy_for_a_shift(sample: xr.Dataset, hours: float) -> str:
    """The observations seem to end so many hours before they were taken to."""
    day_ends = understood_in(sample.attrs).get(DAY_ENDS)
    of_forecasts = "whether a valid time was taken for a start (--var valid_time=NAME)"
    if hours == sample.attrs.get("accumulation_hours"):
        of_forecasts = f"whether each lead marks its period's start (--period qpf={hours:g}:start), or {of_forecasts}"
    if day_ends is None or not 0 <= day_ends - hours < 48:
        return (
            "check whether the observations' times are local (--time-zone obs=ZONE) or mark their period's start "
            f"(--period obs=24:start for days), and {of_forecasts}"
        )
    days, hour = divmod(day_ends - hours, 24)
    option = "--period obs=24:start" if days else "--period obs=24"
    clock = f"{int(hour):02d}:{round(hour % 1 * 60):02d}"
    return (
        f"if a date's total {'begins' if days else 'ends'} at {clock} UTC on that date, add {option} "
        f"--time-of-day obs={clock}; if not, check {of_forecasts}"
    )


def lacks_correlation(sample: xr.Dataset, qpf: np.ndarray, obs: np.ndarray) -> str | None:
    """Each place's own mean is taken off, since wet and dry places would correlate in any pairing."""
    is_known = np.isfinite(qpf + obs)
    starts = int(is_known.any(axis=(1, 2)).sum())
    if starts < 30 or sample["lead"].values[0] > LONGEST_SKILFUL_LEAD:
        return None
    correlations = []
    for lead in np.flatnonzero(is_known.any(axis=(0, 2)))[:3]:
        known = is_known[:, lead]
        forecast, observed = (_anomalies(np.sqrt(each[:, lead]), known) for each in (qpf, obs))
        are_wet = min(np.count_nonzero(each[:, lead][known]) for each in (qpf, obs)) >= FEWEST_CASES
        if not (are_wet and forecast.any() and observed.any()):
            return None
        correlations.append(float(np.corrcoef(forecast, observed)[0, 1]))
    count = is_known.any(axis=1).sum()
    if count < FEWEST_ON_THE_SAME_ROWS and not any(key.startswith("obs.") for key in understood_in(sample.attrs)):
        return None
    # In the tropics real forecasts may reach only 0.2, so it must also be no more than chance could give.
    by_chance = max(NO_CORRELATION, 2.5 / np.sqrt(count))
    # Places share their weather, so a start counts for no more than three cases.
    clearly_low = USUAL_CORRELATION - CLEAR / np.sqrt(min(count, 3 * starts))
    if max(correlations) >= min(by_chance, clearly_low):
        return None
    return (
        f"the forecasts hardly correlate with their observations ({max(correlations):.2f}), so they may be paired "
        "with the wrong dates or places; `qpfexplore inspect` shows what was taken for each"
    )


def _anomalies(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Flat, of the values over (start, place) that are known."""
    means = np.where(known, values, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    return (values - means)[known].round(9)
