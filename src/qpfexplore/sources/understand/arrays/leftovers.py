"""Account for the variables, coordinates and dimensions that no role has taken."""

import numpy as np
import pandas as pd
import xarray as xr

from qpfexplore.messages import InputError
from qpfexplore.sources.common.names import MEMBER_DIMS, name_key
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.common.units import hours_per_unit
from qpfexplore.sources.understand import quantities
from qpfexplore.sources.understand.amount import Amount
from qpfexplore.sources.understand.arrays.clock import decoded_times, holds_dates, holds_durations
from qpfexplore.sources.understand.arrays.dimensions import doubt_a_statistic
from qpfexplore.sources.understand.arrays.roles import leading_role
from qpfexplore.sources.understand.ledger import ATTRIBUTES, NAME, USED, VALUES
from qpfexplore.sources.understand.marks import judge_lengths, judge_marks, warn_of_second_clock
from qpfexplore.sources.understand.parts import account_for_parts
from qpfexplore.sources.understand.period import HOUR
from qpfexplore.sources.understand.roles import Roles
from qpfexplore.sources.understand.tables import dates
from qpfexplore.sources.understand.times import TIME_ROLES, Clock

SAMPLED_MARKS, MOST_VARIABLES_READ = 500_000, 20


def account_for_leftovers(
    data: xr.Dataset, roles: Roles, amounts: dict[str, Amount], reading: Reading, *, reads_values: bool
) -> None:
    """By their attributes, then their values, then their names."""
    main_role = leading_role(roles)
    time_dims = {str(dim) for role in roles.keys() & TIME_ROLES for dim in data[roles[role][0]].dims}
    time_dims |= {dim for amount in amounts.values() for dim in amount.clock.dims if dim in data.dims}
    for dim in filter(reading.ledger.is_open, time_dims):
        reading.ledger.use(dim, "times", VALUES)
    for name in _leftovers(data, reading) if reads_values else []:
        _judge_as_lengths(name, data, roles, amounts, reading)
    for name in _leftovers(data, reading):
        _account_by_attributes(name, data.variables[name], data, data[roles[main_role][0]], amounts[main_role], reading)
    _account_for_parts(data, roles, reading)
    for name in _leftovers(data, reading)[:MOST_VARIABLES_READ]:
        _account_by_values(name, data, roles, amounts[main_role], time_dims, reading, reads_values=reads_values)
    for name in filter(quantities.speaks_of_another_quantity, _leftovers(data, reading)):
        reading.ledger.set_aside(name, "another quantity", NAME)
    _set_aside_idle_dimensions(data, roles, reading)


def _leftovers(data: xr.Dataset, reading: Reading) -> list[str]:
    return [name for name in reading.ledger.open_names() if name in data.variables]


def _account_for_parts(data: xr.Dataset, roles: Roles, reading: Reading) -> None:
    for role in ("qpf", "members", "obs"):
        if len(roles.get(role, [])) == 1:
            chosen = data[roles[role][0]]
            alike = [name for name in _leftovers(data, reading) if set(data[name].dims) == set(chosen.dims)]
            account_for_parts(role, str(chosen.name), chosen.attrs, {name: data[name].attrs for name in alike}, reading)


def _account_by_values(
    name: str,
    data: xr.Dataset,
    roles: Roles,
    main: Amount,
    time_dims: set[str],
    reading: Reading,
    *,
    reads_values: bool,
) -> None:
    variable = data.variables[name]
    # Flags are mostly about the observations.
    arrays = (data[roles[role][0]] for role in ("obs", leading_role(roles)) if role in roles)
    qualified = next((each for each in arrays if set(variable.dims) <= set(each.dims)), None)
    if qualified is None and variable.size > 1:
        return
    if _is_dated(variable) or holds_durations(variable):
        _account_for_a_second_clock(name, data, roles, main.clock, time_dims, reading)
    elif variable.size == 1:
        doubt_a_statistic(name, main.name, data, reading)
    elif reads_values and qualified is not None and not time_dims.isdisjoint(variable.dims):
        _judge_as_marks(name, variable, qualified, reading)


def _is_dated(variable: xr.Variable) -> bool:
    """As a time axis is, or as text."""
    if holds_dates(variable):
        return True
    return variable.dtype.kind in "OSUT" and variable.ndim == 1 and dates.holds_dates(pd.Series(variable.values[:20]))


def _account_by_attributes(
    name: str, variable: xr.Variable, data: xr.Dataset, array: xr.DataArray, amount: Amount, reading: Reading
) -> None:
    ledger, attrs = reading.ledger, variable.attrs
    bounded = [
        str(other)
        for other, each in data.variables.items()
        if name in (each.attrs.get("bounds"), each.encoding.get("bounds"))
    ]
    other = quantities.other_quantity_by_attrs(attrs) or quantities.other_quantity_by_units(attrs)
    may_be_a_percentile = name in data.coords and variable.size == 1 and attrs.get("units") == "%"
    if attrs.keys() & {"grid_mapping_name", "crs_wkt"} or name in ("crs", array.attrs.get("grid_mapping")):
        ledger.use(name, "the projection", ATTRIBUTES)
    elif bounded:
        ledger.set_aside(name, f"the bounds of {bounded[0]}", ATTRIBUTES)
    elif not variable.ndim and name_key(name) in MEMBER_DIMS:
        ledger.use(name, "member", NAME)
    elif name in amount.layout.coords and variable.ndim:
        ledger.use(name, "kept with the places", VALUES)
    elif other and not quantities.is_marked_as_a_flag(attrs) and not may_be_a_percentile:
        ledger.set_aside(name, other, ATTRIBUTES)


def _account_for_a_second_clock(
    name: str, data: xr.Dataset, roles: Roles, clock: Clock, time_dims: set[str], reading: Reading
) -> None:
    """It is harmless if it repeats what is known. A single date may be the day on which the file was made."""
    variable = data.variables[name]
    if _repeats_the_times(name, data, roles, clock, reading):
        reading.ledger.set_aside(name, "repeats the times", VALUES)
        return
    may_be_the_start = variable.size == 1 and not clock.has_starts and reading.given_as != "obs"
    varies_with_time = variable.size > 1 and not time_dims.isdisjoint(variable.dims)
    if _is_dated(variable) and (varies_with_time or may_be_the_start):
        moves_with_lead = variable.ndim > 1 and clock.has_starts
        warn_of_second_clock(name, reading, "valid_time" if moves_with_lead else "time")


def _repeats_the_times(name: str, data: xr.Dataset, roles: Roles, clock: Clock, reading: Reading) -> bool:
    are_dates = _is_dated(data.variables[name])
    try:
        times = decoded_times(data, name, "time" if are_dates else "lead", reading).squeeze()
    except (InputError, ValueError, OverflowError):
        return False
    if not are_dates:
        leads = [] if clock.starts is None else [(clock.stamps - clock.starts) / HOUR]
        known = [xr.Variable(clock.dims, each) for each in leads]
    else:
        of_the_clock = [clock.stamps, clock.starts, *([] if clock.bounds is None else clock.bounds)]
        known = [xr.Variable(clock.dims, each) for each in of_the_clock if each is not None]
        known += [decoded_times(data, roles[role][0], role, reading) for role in roles.keys() & {"time", "valid_time"}]
        dates_alone = [each.copy(data=each.values.astype("datetime64[D]").astype(each.dtype)) for each in known]
        known += dates_alone
    comparable = (each for each in known if times.sizes.items() <= each.sizes.items())
    return any(((times == each) | each.isnull()).all() for each in comparable)


def _judge_as_marks(name: str, variable: xr.Variable, array: xr.DataArray, reading: Reading) -> None:
    is_flag = quantities.is_marked_as_a_flag(variable.attrs) or quantities.is_named_as_a_flag(name)
    is_flag |= name in str(array.attrs.get("ancillary_variables", "")).split() and variable.dtype.kind != "f"
    judge_marks(name, *_sample_of_both(variable, array), reading, is_flag=is_flag)


def _judge_as_lengths(name: str, data: xr.Dataset, roles: Roles, amounts: dict[str, Amount], reading: Reading) -> None:
    """A number of hours or days for each observation may say how long it was gathered for."""
    variable = data.variables[name]
    units = str(variable.attrs.get("units", ""))
    role = "obs" if "obs" in roles else leading_role(roles)
    array = data[roles[role][0]]
    if hours_per_unit(units) and variable.dtype.kind in "fiu" and set(variable.dims) == set(array.dims):
        lengths, values = _sample_of_both(variable, array)
        judge_lengths(name, lengths.astype(float), units, values, amounts[role].clock.stamps, reading)


def _sample_of_both(variable: xr.Variable, array: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Some of an array's amounts, flattened, after the variable's value for each."""
    share = min(1, SAMPLED_MARKS / array.size) ** (1 / array.ndim)
    window = {dim: slice(max(1, round(size * share))) for dim, size in array.sizes.items()}
    amounts = array.variable.isel(window).compute()
    marks = variable.isel(window, missing_dims="ignore").compute().set_dims(amounts.sizes)
    return marks.values.ravel(), amounts.values.ravel()


def _set_aside_idle_dimensions(data: xr.Dataset, roles: Roles, reading: Reading) -> None:
    """No amount lies along them, so they cannot change one."""
    ledger = reading.ledger
    used = [name for name, entry in ledger.entries.items() if entry.state == USED and name in data.variables]
    of_amounts = {dim for found in roles.values() for name in found for dim in data[name].dims}
    of_the_used = {dim for name in used for dim in data.variables[name].dims}
    for name in ledger.open_names():
        if ledger.entries[name].kind != "dimension":
            continue
        if name in of_the_used:
            ledger.use(name, "a dimension of what is used", VALUES)
        elif name not in of_amounts:
            ledger.set_aside(name, "no amount lies along it", VALUES)
