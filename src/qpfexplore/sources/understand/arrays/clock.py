"""Decode a Dataset's times, and lay them out over an amount's dimensions."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
import xarray as xr

from qpfexplore.messages import InputError
from qpfexplore.sources.common.names import NAMES, PLAIN_TIMES, name_key, named, speaks_of_precipitation
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.common.units import hours_per_unit
from qpfexplore.sources.common.zones import zone_named
from qpfexplore.sources.decode.limits import require_within
from qpfexplore.sources.understand import local_time
from qpfexplore.sources.understand.ledger import ATTRIBUTES, NAME, VALUES
from qpfexplore.sources.understand.quantities import description_in
from qpfexplore.sources.understand.tables.columns import lead_hours
from qpfexplore.sources.understand.tables.dates import TIME_DTYPE, from_model_calendar, parse_times
from qpfexplore.sources.understand.times import (
    Clock,
    duration,
    lead_units,
    may_be_valid,
    starts_and_stamps,
    to_the_whole_hour,
)

_DAY_AND_FRACTION = "day as %Y%m%d.%f"
"""The "absolute" time axis of ICON and CDO."""
_ZONE_ATTRS = ("timezone", "tz", "utcoffset")


def holds_dates(variable: xr.Variable) -> bool:
    if variable.dtype == object and variable.size:
        return hasattr(variable.values.flat[0], "calendar")
    units = str(variable.attrs.get("units"))
    return variable.dtype.kind == "M" or bool(re.search(r" since \W?\d", units)) or units == _DAY_AND_FRACTION


def _units_of_duration(attrs: dict) -> str:
    """A lead may be in "hours since time", which names the variable of its starts."""
    return re.sub(r" since [A-Za-z_]+$", "", str(attrs.get("units") or ""))


def holds_durations(variable: xr.Variable) -> bool:
    has_units_of_time = hours_per_unit(_units_of_duration(variable.attrs)) is not None
    return variable.dtype.kind == "m" or (variable.dtype.kind in "fiu" and has_units_of_time)


def _dates(name: str, variable: xr.Variable, attrs: dict, reading: Reading) -> np.ndarray:
    """``attrs`` are the axis's, also for its bounds."""
    values, units = np.asarray(variable.values), str(attrs.get("units"))
    if " since " in units and values.dtype.kind in "fiu":
        values = _counted_from_an_origin(name, values, units, attrs.get("calendar", "standard"))
    elif units == _DAY_AND_FRACTION and values.dtype.kind in "fiu":
        days = parse_times(pd.Series(values.astype(np.int64).ravel(), name=name), None).reshape(values.shape)
        values = days + np.round(values % 1 * 1440).astype("timedelta64[m]")
    elif holds_dates(variable) and values.dtype == object:
        values = from_model_calendar(values)
    elif values.dtype.kind != "M":
        values = parse_times(pd.Series(values.ravel(), name=name), reading.options.date_order).reshape(values.shape)
        reading.obey("date_order")
    return np.asarray(values).astype(TIME_DTYPE)


def _counted_from_an_origin(name: str, counts: np.ndarray, units: str, calendar: str) -> np.ndarray:
    if re.match(r"(?i)(month|year)s? since", units) and calendar != "360_day":
        raise InputError(f"{name} counts in {units}, which have no fixed length; give it in days or hours")
    # cftime would drop an hour that has no minutes.
    units = re.sub(r"(\d[ T]\d\d?)(?=\s*(Z|UTC)?$)", r"\1:00", re.sub(r"[()]", "", units).strip())
    units = re.sub(r"(?<= since )\d{1,3}(?=-)", lambda year: year[0].zfill(4), units)  # GrADS counts from 1-1-1
    coded = xr.Variable("flat", counts.ravel(), {"units": units, "calendar": calendar})
    decoded = xr.decode_cf(xr.Dataset({"dates": coded}))["dates"].values.reshape(counts.shape)
    decoded = from_model_calendar(decoded) if decoded.dtype == object else decoded.astype(TIME_DTYPE)
    if counts.dtype.kind == "f":  # fractions of days and hours are seldom exact
        decoded = (decoded + np.timedelta64(30, "s")).astype("datetime64[m]")
    return decoded


def decoded_times(data: xr.Dataset, name: str, role: str, reading: Reading, axis: str | None = None) -> xr.Variable:
    """Dates as the file writes them, or hours for a lead. Bounds go by the attributes of their ``axis``."""
    variable, attrs = data.variables[name], data.variables[axis or name].attrs
    if role != "lead":
        return xr.Variable(variable.dims, _dates(name, variable, attrs, reading))
    units = lead_units(axis or name, reading, _units_of_duration(attrs))
    hours = lead_hours(pd.Series(variable.values.ravel(), name=name), units)
    return xr.Variable(variable.dims, hours.reshape(variable.shape))


class _Times:
    """The times of some amounts that share a clock, in UTC."""

    def __init__(self, data: xr.Dataset, names: dict[str, str], roles: Collection[str], reading: Reading) -> None:
        self._data, self._names, self._reading = data, names, reading
        self.inferred_bounds = False
        comments = (f"{description_in(each.attrs)} {each.attrs.get('comment', '')}" for each in data.data_vars.values())
        self._comments = [text for text in comments if "local" in text.lower() and speaks_of_precipitation(text)]
        if reading.given_as != "obs":
            self._comments = []
        # A model's starts are in UTC, so beside observations an option with no role is meant for those.
        is_a_model = len(names) > 1 and reading.obs_apart and reading.given_as != "obs"
        keys = {option: local_time.setting_for(reading, option, roles) for option in ("time_zone", "time_of_day")}
        self._keys = {option: key for option, key in keys.items() if key or (key == "" and not is_a_model)}

    def of(self, role: str) -> xr.Variable:
        times = decoded_times(self._data, self._names[role], role, self._reading)
        return times if role == "lead" else self._in_utc(times, role)

    def bounds_of(self, role: str) -> list[xr.Variable] | None:
        """The two edges of each period, if the axis has bounds."""
        axis = self._data.variables[self._names[role]]
        name = axis.attrs.get("bounds") or axis.encoding.get("bounds")
        evidence = ATTRIBUTES
        if name not in self._data.variables:
            name, evidence = self._unlinked_bounds(role), VALUES
        if name is None:
            return None
        self.inferred_bounds = evidence == VALUES or "pointwidth" in axis.attrs
        self._reading.ledger.use(str(name), "the bounds of each period", evidence)
        edges = decoded_times(self._data, str(name), role, self._reading, self._axis_for(str(name), role))
        (edge,) = set(edges.dims) - set(axis.dims)
        pair = [edges.isel({edge: index}) for index in (0, -1)]
        return pair if role == "lead" else [self._in_utc(each, role) for each in pair]

    def _axis_for(self, bounds: str, role: str) -> str:
        """Bounds have their axis's units, unless they state their own."""
        has_own = " since " in str(self._data.variables[bounds].attrs.get("units"))
        axis = self._names[role]
        return bounds if has_own and "calendar" not in self._data.variables[axis].attrs else axis

    def _unlinked_bounds(self, role: str) -> str | None:
        """A pair of times for each time, which enclose it and follow on from the pair before."""
        axis = self._names[role]
        if role == "lead" or self._data[axis].ndim != 1:
            return None
        for name, variable in self._data.variables.items():
            has_the_shape = variable.dims[:1] == self._data[axis].dims and variable.shape[1:] == (2,)
            if not (has_the_shape and (holds_dates(variable) or re.search("(?i)bnds|bounds", str(name)))):
                continue
            edges = decoded_times(self._data, str(name), role, self._reading, self._axis_for(str(name), role)).values
            first, last = edges[:, 0], to_the_whole_hour(edges[:, 1])
            times = decoded_times(self._data, axis, role, self._reading).values
            enclose = ((first <= times) & (times <= last) & (first < last)).all()
            if enclose and (times.size == 1 or np.mean(first[1:] == last[:-1]) > 0.5):
                return str(name)
        return None

    def _in_utc(self, times: xr.Variable, role: str) -> xr.Variable:
        values, options, name = times.values, self._reading.options, self._names[role]
        if "time_of_day" in self._keys:
            text = options.time_of_day[self._keys["time_of_day"]]
            values = to_the_whole_hour(values)
            shift = local_time.shift_to_time_of_day(values, text)
            if shift is not None:
                values = values + shift
                self._reading.obey("time_of_day", self._keys["time_of_day"])
                self._reading.note(f"each date of {name} stands for {text}, as stated")
        zone = self._zone(name)
        if zone:
            series = [np.arange(values.size)] if values.ndim > 1 else []  # only along one axis does an order tell
            values = local_time.to_utc(values.ravel(), zone, series).reshape(values.shape)
        return xr.Variable(times.dims, values)

    def _zone(self, name: str) -> str | None:
        attrs, reading = self._data.variables[name].attrs, self._reading
        if re.search(r":\d\d(\.\d*)? ?[-+](?!0+:?0*$)\d+:?\d*$", str(attrs.get("units", ""))):
            return None  # its units hold an offset, which decoding has obeyed
        if "time_zone" in self._keys:
            zone = reading.options.time_zone[self._keys["time_zone"]]
            reading.obey("time_zone", self._keys["time_zone"])
            reading.note(f"{name} is moved to UTC from {zone}, as stated")
            return zone
        own = [str(value) for key, value in attrs.items() if name_key(str(key)) in _ZONE_ATTRS]
        if own and (local_time.exact_zone_in(own[0]) or re.match(r"[-+]\d", own[0])) and zone_named(own[0]):
            reading.note(f"{name} is moved to UTC from {own[0]}, as its attribute says")
            return own[0]
        texts = [f"{key}: {value}" for key, value in attrs.items() if key not in ("calendar", "units")]
        texts += [f"{key}: {value}" for key, value in self._data.attrs.items() if name_key(str(key)) in _ZONE_ATTRS]
        if "time_of_day" not in self._keys:
            local_time.doubt_a_zone_in([*texts, *self._comments], reading, are_about_times=True)
        return None


def times_in_utc(
    data: xr.Dataset, names: dict[str, str], roles: Collection[str], reading: Reading
) -> dict[str, xr.Variable]:
    """For a list of records, whose times stay along their one dimension."""
    times = _Times(data, names, roles, reading)
    return {role: times.of(role) for role in names}


def clock_of(
    data: xr.Dataset, array: xr.DataArray, names: dict[str, str], roles: Collection[str], reading: Reading
) -> Clock:
    """``names`` give the times by role, and ``roles`` are those of the amounts that share them."""
    sizes = _time_sizes(data, array, names)
    require_within(32 * int(np.prod(list(sizes.values()))), reading.options.max_bytes, "its starts and leads")
    times = _Times(data, names, roles, reading)
    found = {role: _spread_over(times.of(role), sizes) for role in names}
    starts, stamps = starts_and_stamps(
        found, names, "lead" in names and _has_units(data, names["lead"], reading), reading
    )
    bounds = _bounds(times, names, sizes, starts)
    if bounds is not None:
        bounds = np.where(np.isnat(stamps), stamps, bounds)
    if starts is not None and bounds is None and _starts_a_period(names, reading) and (starts < stamps).all():
        reading.ledger.use(names["time"], "the period's start", NAME)
        starts, bounds, times.inferred_bounds = None, np.array([starts, stamps]), True
    if reading.given_as == "obs" and starts is None and bounds is None:
        stamps = local_time.reports_on_the_hour(np.asarray(stamps), None, reading)
    lost_some = "valid_time" in found and np.isnat(stamps).sum() > np.isnat(found["valid_time"]).sum()
    return Clock(
        tuple(sizes),
        np.asarray(stamps),
        starts,
        bounds,
        may_be_valid=_is_plain(data, names) and may_be_valid(names, reading),
        has_gaps=bool(lost_some),
        bounds_are_inferred=times.inferred_bounds,
        origin=_origin(data, names) if starts is None else None,
    )


def _time_sizes(data: xr.Dataset, array: xr.DataArray, names: dict[str, str]) -> dict[str, int]:
    """Of the amount's dimensions along which its times lie."""
    if not names.keys() & {"time", "valid_time"}:
        raise InputError(f"{array.name} has no time coordinate; add --var time=NAME")
    used = {dim for name in names.values() for dim in data.variables[name].dims}
    bare = named([str(dim) for dim in array.dims if dim not in used], NAMES["lead"])
    if bare and "lead" not in names:
        raise InputError(
            f"the dimension {bare[0]} has no values; give it a coordinate in hours, or add --var lead=NAME"
        )
    return {str(dim): size for dim, size in array.sizes.items() if dim in used}


def _spread_over(variable: xr.Variable, sizes: dict[str, int]) -> np.ndarray:
    return variable.squeeze([dim for dim in variable.dims if dim not in sizes]).set_dims(sizes).values


def _bounds(
    times: _Times, names: dict[str, str], sizes: dict[str, int], starts: np.ndarray | None
) -> np.ndarray | None:
    """Over (edge, *sizes). Those of a start say nothing of the period."""
    for role in ("valid_time", "time" if starts is None else "lead"):
        edges = times.bounds_of(role) if role in names else None
        if edges is not None:
            pair = np.array([_spread_over(edge, sizes) for edge in edges])
            if role == "lead":
                pair = starts + duration(pair)
            return to_the_whole_hour(np.sort(pair, axis=0))
    return None


def _starts_a_period(names: dict[str, str], reading: Reading) -> bool:
    """An observation has no forecast start, so its start_time is that of its accumulation."""
    return reading.given_as == "obs" and "lead" not in names and name_key(names["time"]).startswith("start")


def _has_units(data: xr.Dataset, lead: str, reading: Reading) -> bool:
    return bool(data[lead].attrs.get("units") or lead_units(lead, reading) or data[lead].dtype.kind not in "fiu")


def _is_plain(data: xr.Dataset, names: dict[str, str]) -> bool:
    """Whether neither the name nor the attributes of the start say that it is one."""
    if name_key(names.get("time", "")) not in PLAIN_TIMES:
        return False
    return not data[names["time"]].attrs.get("standard_name", "").startswith("forecast")


def _origin(data: xr.Dataset, names: dict[str, str]) -> np.datetime64 | None:
    name = names.get("valid_time") or names["time"]
    attrs = data.variables[name].attrs
    if " since " not in str(attrs.get("units")):
        return None
    origin = re.search(r" since (1[7-9]\d\d|2[01]\d\d)-", attrs["units"])  # others lie beyond what a time can hold
    if origin is None:
        return None
    zero = _counted_from_an_origin(name, np.zeros(1, int), attrs["units"], attrs.get("calendar", "standard"))
    return zero[0]
