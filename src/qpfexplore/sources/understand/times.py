"""When each field's forecast started, and what time it is stamped with."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from qpfexplore.messages import InputError
from qpfexplore.sources.common.names import NAMES, PLAIN_TIMES, name_key, named, words_of
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.common.units import split_header
from qpfexplore.sources.decode.limits import require_within
from qpfexplore.sources.understand.tables.columns import lead_hours
from qpfexplore.sources.understand.tables.dates import TIME_DTYPE, from_model_calendar, parse_times

TIME_ROLES = ("time", "valid_time", "lead")
_CF_NAMES = {"time": "forecast_reference_time", "valid_time": "time", "lead": "forecast_period"}
_LEAD_UNITS = {24: "days", 1 / 60: "minutes", 1 / 3600: "seconds"}


@dataclass(frozen=True, eq=False)
class Clock:
    dims: tuple[str, ...]
    stamps: np.ndarray
    """Over ``dims``; NaT where there is no field."""
    starts: np.ndarray | None = None
    bounds: np.ndarray | None = None
    """Over (edge, *dims)."""
    may_be_valid: bool = False
    """Whether the times were taken as starts only for want of a name that says which they are."""
    has_gaps: bool = False
    """Whether a NaT is only a start and lead that no row has."""

    @property
    def has_starts(self) -> bool:
        return self.starts is not None

    def as_valid_times(self) -> Clock:
        assert self.starts is not None
        return replace(self, stamps=self.starts, starts=self.starts - (self.stamps - self.starts), may_be_valid=False)


def duration(hours: ArrayLike) -> np.ndarray:
    return np.asarray(np.round(np.multiply(hours, 3600))).astype("timedelta64[s]").astype("timedelta64[ns]")


def lead_units(name: str) -> str | None:
    return split_header(name)[1] or (
        "days" if words_of(name)[-1:] in (["day"], ["days"]) or name_key(name).endswith("days") else None
    )


def starts_and_stamps(
    found: dict[str, np.ndarray], names: dict[str, str], lead_has_units: bool, reading: Reading
) -> tuple[np.ndarray | None, np.ndarray]:
    """From any of the start, the valid time and the lead in hours, all of one shape. All three must agree."""
    start, valid, lead = (found.get(role) for role in TIME_ROLES)
    if start is None or (valid is None and lead is None):
        stamps = found.get("valid_time", start)
        assert stamps is not None
        return (None if lead is None else stamps - duration(lead)), stamps
    if valid is None:
        assert lead is not None
        return start, start + duration(lead)
    if lead is None:
        if (valid < start).any() and reading.given_as != "obs":
            raise InputError(f"{names['valid_time']} comes before {names['time']}; check --var time= and valid_time=")
        return start, valid

    def same(first: np.ndarray, second: np.ndarray) -> bool:
        return bool(((first == second) | np.isnat(first) | np.isnat(second)).all())

    # One of the two times may be only a date.
    if same(start + duration(lead), valid) or same((start + duration(lead)).astype("datetime64[D]"), valid):
        return start, start + duration(lead)
    for factor, units in () if lead_has_units else _LEAD_UNITS.items():
        if same(start + duration(lead * factor), valid):
            reading.note(f"{names['lead']} is in {units}, as {names['time']} and {names['valid_time']} show")
            return start, valid
    if same((valid - duration(lead)).astype("datetime64[D]"), start) and not same(valid.astype("datetime64[D]"), valid):
        return valid - duration(lead), valid
    at = np.argmax(start + duration(lead) != valid)
    start_text, valid_text = (np.datetime_as_string(np.ravel(times)[at], "m") for times in (start, valid))
    raise InputError(
        f"{names['time']} {start_text} + {names['lead']} {np.ravel(lead)[at]:g} h is not {names['valid_time']} "
        f"{valid_text}; correct them, or leave one out with --var lead=none or --var valid_time=none"
    )


def _holds_dates(variable: xr.Variable) -> bool:
    if variable.dtype == object and variable.size:
        return hasattr(variable.values.flat[0], "calendar")
    return variable.dtype.kind == "M" or " since " in str(variable.attrs.get("units"))


def time_names(data: xr.Dataset, array: xr.DataArray, reading: Reading, *, scalars: bool = True) -> dict[str, str]:
    """A variable's start, valid time and lead: by the user's word, then by CF's marks, then by their names."""
    edges = {variable.attrs.get("bounds") for variable in data.variables.values()}
    near = {
        str(name): variable
        for name, variable in data.variables.items()
        if (set(variable.dims) <= set(array.dims) and variable.ndim) or (scalars and variable.size == 1)
        if name not in edges and name != array.name
    }
    stated = {role: reading.variables[role] for role in TIME_ROLES if role in reading.variables}
    found = {role: name for role, name in stated.items() if name in near}
    for role in (role for role in TIME_ROLES if role not in found and stated.get(role) != "none"):
        free = [name for name in near if name not in found.values()]
        marked = [name for name in free if near[name].attrs.get("standard_name") == _CF_NAMES[role]]
        marked += [name for name in free if role == "time" and near[name].attrs.get("long_name") == "forecast start"]
        # Much software marks any axis of dates as "time", which is why that mark alone makes no valid time.
        spelled = named(free, NAMES[role])
        choices = [*spelled, *(marked if "time" in found else [])] if role == "valid_time" else [*marked, *spelled]
        if role == "time":
            choices = [name for name in choices if not ("valid_time" in stated and name_key(name) in PLAIN_TIMES)]
        if choices := [name for name in choices if role != "lead" or not _holds_dates(near[name])]:
            found[role] = choices[0]
    free = [name for name in near if name not in found.values()]
    axes = [name for name in free if name in array.coords and _holds_dates(near[name])]
    plain = named(free, PLAIN_TIMES) or [name for name in axes if name in array.dims] or axes[: len(axes) == 1]
    if plain and "time" not in found and "valid_time" not in stated:
        lead = near.get(found.get("lead", ""))
        moves_with_lead = lead is not None and set(lead.dims) <= set(near[plain[0]].dims)
        is_marked = lead is not None and [v.attrs.get("standard_name") for v in (near[plain[0]], lead)] == [
            "time",
            "forecast_period",
        ]
        is_valid = moves_with_lead and (is_marked or reading.given_as) and "valid_time" not in found
        found["valid_time" if is_valid else "time"] = plain[0]
    elif plain and "valid_time" not in found and "valid_time" not in stated:
        has_own_axis = near[plain[0]].size > 1 and near[plain[0]].dims != near[found["time"]].dims
        found |= {"valid_time": plain[0]} if "lead" not in found or has_own_axis else {}
    return found


def _dates(name: str, variable: xr.Variable, attrs: dict, reading: Reading) -> np.ndarray:
    """``attrs`` are the axis's, also for its bounds."""
    values = np.asarray(variable.values)
    if " since " in (units := str(attrs.get("units"))) and values.dtype.kind in "fiu":
        # cftime would drop an hour that has no minutes.
        units = re.sub(r"(\d[ T]\d\d?)(?=\s*(Z|UTC)?$)", r"\1:00", re.sub(r"[()]", "", units).strip())
        coded = xr.Variable(variable.dims, values, {"units": units, "calendar": attrs.get("calendar", "standard")})
        decoded = xr.decode_cf(xr.Dataset({"dates": coded}))["dates"].values
        decoded = from_model_calendar(decoded) if decoded.dtype == object else decoded.astype(TIME_DTYPE)
        if values.dtype.kind == "f":  # fractions of days and hours are seldom exact
            decoded = (decoded + np.timedelta64(30, "s")).astype("datetime64[m]")
        values = decoded
    elif _holds_dates(variable) and values.dtype == object:
        values = from_model_calendar(values)
    elif values.dtype.kind != "M":
        values = parse_times(pd.Series(values.ravel(), name=name), reading.date_order).reshape(values.shape)
    return np.asarray(values).astype(TIME_DTYPE)


def decoded_times(data: xr.Dataset, name: str, role: str, reading: Reading, axis: str | None = None) -> xr.Variable:
    """Dates, or hours for a lead. Bounds go by the attributes of their ``axis``."""
    variable, attrs = data.variables[name], data.variables[axis or name].attrs
    if role != "lead":
        return xr.Variable(variable.dims, _dates(name, variable, attrs, reading))
    units = attrs.get("units") or lead_units(axis or name)
    hours = lead_hours(pd.Series(variable.values.ravel(), name=name), units and str(units))
    return xr.Variable(variable.dims, hours.reshape(variable.shape))


def clock_of(data: xr.Dataset, array: xr.DataArray, names: dict[str, str], reading: Reading) -> Clock:
    if not names.keys() & {"time", "valid_time"}:
        raise InputError(f"{array.name} has no time coordinate; add --var time=NAME")
    used = {dim for name in names.values() for dim in data.variables[name].dims}
    sizes = {str(dim): size for dim, size in array.sizes.items() if dim in used}
    if "lead" not in names and (bare := named([str(dim) for dim in array.dims if dim not in used], NAMES["lead"])):
        raise InputError(
            f"the dimension {bare[0]} has no values; give it a coordinate in hours, or add --var lead=NAME"
        )
    require_within(32 * int(np.prod(list(sizes.values()))), reading.max_bytes, "its starts and leads")

    def spread_out(variable: xr.Variable) -> np.ndarray:
        return variable.squeeze([dim for dim in variable.dims if dim not in sizes]).set_dims(sizes).values

    found = {role: spread_out(decoded_times(data, name, role, reading)) for role, name in names.items()}
    lead_has_units = "lead" in names and bool(
        data[names["lead"]].attrs.get("units")
        or lead_units(names["lead"])
        or data[names["lead"]].dtype.kind not in "fiu"
    )
    starts, stamps = starts_and_stamps(found, names, lead_has_units, reading)
    bounds = None
    for role in ("valid_time", "lead") if starts is not None else ("valid_time", "time"):
        axis = data.variables.get(names.get(role, ""))
        name = axis is not None and (axis.attrs.get("bounds") or axis.encoding.get("bounds"))
        if axis is not None and bounds is None and name in data.variables:
            edges = decoded_times(data, str(name), role, reading, names[role])
            (edge,) = set(edges.dims) - set(axis.dims)
            pair = np.array([spread_out(edges.isel({edge: index})) for index in (0, -1)])
            bounds = np.sort(pair if role != "lead" or starts is None else starts + duration(pair), axis=0)
    is_plain = name_key(names.get("time", "")) in PLAIN_TIMES and not data[names["time"]].attrs.get(
        "standard_name", ""
    ).startswith("forecast")
    return Clock(tuple(sizes), np.asarray(stamps), starts, bounds, is_plain and may_be_valid(names, reading))


def may_be_valid(names: dict[str, str], reading: Reading) -> bool:
    return "lead" in names and "valid_time" not in names and "time" not in reading.variables
