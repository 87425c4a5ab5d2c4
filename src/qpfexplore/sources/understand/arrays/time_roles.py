"""Which of a Dataset's variables give an amount's start, valid time and lead."""

import numpy as np
import xarray as xr

from qpfexplore.sources.common.names import NAMES, PLAIN_TIMES, name_key, named, words_of
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.understand.arrays.clock import decoded_times, holds_dates, holds_durations
from qpfexplore.sources.understand.ledger import ATTRIBUTES, VALUES
from qpfexplore.sources.understand.times import TIME_ROLES, duration

Near = dict[str, xr.Variable]
"""The variables that could be a coordinate of the amount."""
_CF_NAMES = {"time": "forecast_reference_time", "valid_time": "time", "lead": "forecast_period"}


def time_names(data: xr.Dataset, array: xr.DataArray, reading: Reading, *, scalars: bool = True) -> dict[str, str]:
    """By the user's word, then by CF's marks, then by their names. What is left goes by its units and values."""
    near = variables_near(data, array, scalars=scalars)
    stated = {role: reading.variables[role] for role in TIME_ROLES if role in reading.variables}
    found = {role: name for role, name in stated.items() if name in near}
    for role in TIME_ROLES:
        if role not in found and stated.get(role) != "none":
            found |= _by_mark_or_name(role, near, found, reading)
    if "lead" not in found and "lead" not in stated and reading.given_as != "obs":
        found |= _lead_by_units(array, _free(near, found), reading)
    plain = _plain_time(array, _free(near, found))
    if plain and stated.get("valid_time", "none") == "none":
        plain_role = _role_of_plain_time(plain, data, found, reading)
        if plain_role and stated.get(plain_role) != "none":
            found[plain_role] = plain
    return found


def variables_near(data: xr.Dataset, array: xr.DataArray, *, scalars: bool = True) -> Near:
    bounds = {variable.attrs.get("bounds") for variable in data.variables.values()}
    near = {}
    for name, variable in data.variables.items():
        lies_along = variable.ndim and set(variable.dims) <= set(array.dims)
        if (lies_along or (scalars and variable.size == 1)) and name not in bounds and name != array.name:
            near[str(name)] = variable
    return near


def _free(near: Near, found: dict[str, str]) -> Near:
    return {name: variable for name, variable in near.items() if name not in found.values()}


def _by_mark_or_name(role: str, near: Near, found: dict[str, str], reading: Reading) -> dict[str, str]:
    cannot_be = holds_dates if role == "lead" else holds_durations
    free = {name: variable for name, variable in _free(near, found).items() if not cannot_be(variable)}
    marked = [name for name, variable in free.items() if variable.attrs.get("standard_name") == _CF_NAMES[role]]
    spelled = named(list(free), NAMES[role])
    if role == "time":
        marked += [name for name, variable in free.items() if variable.attrs.get("long_name") == "forecast start"]
        if "valid_time" in reading.variables:
            marked = [name for name in marked if name_key(name) not in PLAIN_TIMES]
    if role != "valid_time":
        choices = [*marked, *spelled]
    elif "time" in found:
        choices = [*spelled, *marked]
    else:  # much software marks any axis of dates as "time", so that mark alone makes no valid time
        choices = spelled
    if not choices:
        return {}
    if choices[0] in marked:
        reading.ledger.use(choices[0], role, ATTRIBUTES)
    return {role: choices[0]}


def _lead_by_units(array: xr.DataArray, free: Near, reading: Reading) -> dict[str, str]:
    """An axis of durations is a lead, even if it is called time."""
    axes = [name for name, variable in free.items() if name in array.dims and holds_durations(variable)]
    if len(axes) != 1:
        return {}
    reading.ledger.use(axes[0], "lead", ATTRIBUTES)
    reading.note(f"{axes[0]} holds durations, so it is taken as the lead; --var lead=NAME names another")
    return {"lead": axes[0]}


def _plain_time(array: xr.DataArray, free: Near) -> str | None:
    """Dates that say neither that they are starts nor that they are valid times."""
    spelled = [name for name in named(list(free), PLAIN_TIMES) if not holds_durations(free[name])]
    dated = [name for name, variable in free.items() if name in array.coords and holds_dates(variable)]
    axes = [name for name in dated if name in array.dims]
    longest_first = sorted(axes, key=lambda name: -free[name].size)
    choices = spelled or longest_first or (dated if len(dated) == 1 else [])
    return next(iter(choices), None)


def _role_of_plain_time(plain: str, data: xr.Dataset, found: dict[str, str], reading: Reading) -> str | None:
    if "time" not in found:
        could_be_valid = "valid_time" not in found and "lead" in found
        if could_be_valid and ("valid" in words_of(plain) or _moves_with_lead(plain, found["lead"], data, reading)):
            return "valid_time"
        return "time"
    if "valid_time" in found:
        return None
    has_own_axis = data[plain].size > 1 and data[plain].dims != data[found["time"]].dims
    return "valid_time" if "lead" not in found or has_own_axis else None


def _moves_with_lead(plain: str, lead: str, data: xr.Dataset, reading: Reading) -> bool:
    """Whether these dates are valid times: a start is the same at every lead."""
    if not set(data[lead].dims) <= set(data[plain].dims):
        return False
    marks = [data[name].attrs.get("standard_name") for name in (plain, lead)]
    if marks == ["time", "forecast_period"] or reading.given_as:
        return True
    if data[lead].size < 2:
        return False
    hours = decoded_times(data, lead, "lead", reading)
    starts = decoded_times(data, plain, "time", reading) - xr.Variable(hours.dims, duration(hours.values))
    is_one_start = np.ptp(hours.values) > 0 and bool((starts == starts.isel(dict.fromkeys(hours.dims, 0))).all())
    if is_one_start:
        reading.ledger.use(plain, "valid_time", VALUES)
    return is_one_start
