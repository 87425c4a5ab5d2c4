"""What the values say of a forecast's times: whether they are valid times, and what a lead with no units is in."""

import re

import numpy as np
import pandas as pd

from qpfexplore.sources.common.names import name_key
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.understand.amount import FORECAST_ROLES, Amount
from qpfexplore.sources.understand.period_clues import period_said

FEWEST_COMPARED = 10
FEWEST_MINUTES = 720
"""Half a day in minutes. As hours it is a month, which few forecasts of precipitation reach."""
MOST_DAYS = 46


def _at_some_places(obs: Amount) -> pd.DataFrame:
    """A row for each field."""
    points = {dim: slice(None, None, 1 + size // 8) for dim, size in obs.layout.sizes.items()}
    return pd.DataFrame(obs.values.isel(points).values.reshape(obs.clock.stamps.size, -1))


def _agreement(observed: pd.DataFrame, times: np.ndarray) -> tuple[float, int]:
    """Of the wet observations that share one of these times: the share that are equal, and how many were compared."""
    by_time = observed.groupby(times.ravel())
    compared = ((by_time.count() > 1) & (by_time.max() > 0)).to_numpy()
    equal = (by_time.max() == by_time.min()).to_numpy()
    return equal[compared].sum() / max(compared.sum(), 1), compared.sum()


def times_are_valid_times(obs: Amount) -> bool:
    """What was observed depends on the valid time alone, so it is the same at every lead of that."""
    clock = obs.clock
    if not clock.may_be_valid or clock.starts is None:
        return False
    observed = _at_some_places(obs)
    as_valid_times, count = _agreement(observed, clock.starts)
    return count >= FEWEST_COMPARED and as_valid_times > 0.95 and _agreement(observed, clock.stamps)[0] < 0.5


def doubt_a_bare_lead(amounts: dict[str, Amount], reading: Reading) -> None:
    """A lead with no units is taken as hours. Warn where it looks more like minutes, seconds or days."""
    name = reading.lead_without_units
    forecast = next((amounts[role] for role in FORECAST_ROLES if role in amounts), None)
    if not name or forecast is None or re.search(r"h(ou)?rs?$", name_key(name)):
        return
    leads = forecast.clock.leads
    if leads.size and leads[-1] >= FEWEST_MINUTES and not (leads % 60).any():
        others = "lead=minutes, lead=seconds"
    elif _may_be_days(forecast, amounts.get("obs"), reading):
        others = "lead=days"
    else:
        return
    reading.warn(
        f"{name} has no units, and is taken as hours, from {leads[0]:g} to {leads[-1]:g}; say which they are with "
        f"--units {others} or lead=hours"
    )


def _may_be_days(forecast: Amount, obs: Amount | None, reading: Reading) -> bool:
    """Leads such as 1, 2, 3 in a file with one time a day, unless its period or its observations show hours."""
    clock = forecast.clock
    if clock.starts is None or not np.isin(clock.leads, (1, 2)).any() or clock.leads[-1] > MOST_DAYS:
        return False
    stated = [float(text) for text in reading.options.period.values() if text.isdigit()]
    said = period_said(forecast)
    if any(hours < 24 for hours in (*stated, forecast.hours or 24, (said and said.hours) or 24)):
        return False
    if _is_once_a_day(clock.stamps) and clock.leads.size > 1:
        return True
    if not _is_once_a_day(clock.starts):
        return False
    if obs is None or obs.clock is not clock:
        return True
    agreement, count = _agreement(_at_some_places(obs), clock.starts + 24 * (clock.stamps - clock.starts))
    return count < FEWEST_COMPARED or agreement > 0.95


def _is_once_a_day(times: np.ndarray) -> bool:
    distinct = np.unique(times[~np.isnat(times)])
    return distinct.size > 2 and not (np.diff(distinct) % np.timedelta64(1, "D")).any()
