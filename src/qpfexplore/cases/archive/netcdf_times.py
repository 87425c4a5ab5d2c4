"""Forecast starts and accumulation periods of a CF variable."""

from datetime import datetime, timedelta
from typing import Any

import cftime
import numpy as np
import xarray as xr

from qpfexplore.cases.archive.field import Unusable
from qpfexplore.cases.roles import NAMES, PLAIN_TIMES, name_key
from qpfexplore.cases.units import hours_per_unit


class Clock:
    """The time coordinates of one variable, to be read at one position along its dimensions other than space."""

    def __init__(self, data: xr.Dataset, array: xr.DataArray) -> None:
        self._data = data
        near = {
            str(name): variable
            for name, variable in data.variables.items()
            if variable.size == 1 or (set(variable.dims) <= set(array.dims) and variable.ndim < array.ndim - 1)
        }
        dates = {name: variable for name, variable in near.items() if " since " in str(variable.attrs.get("units"))}
        self._lead = _find({n: v for n, v in near.items() if n not in dates}, "forecast_period", NAMES["lead"])
        self._run = _find(dates, "forecast_reference_time", NAMES["time"])
        others = {name: variable for name, variable in dates.items() if variable is not self._run}
        own = {name: variable for name, variable in others.items() if name in array.coords}
        names = [*NAMES["valid_time"], *PLAIN_TIMES]
        self._valid = _find(own, "time", [*names, *map(name_key, own)]) if own else _find(others, "time", names)
        lead_dims = set() if self._lead is None else set(self._lead.dims)
        if self._run is None and self._valid is not None and not lead_dims <= set(self._valid.dims):
            self._run, self._valid = self._valid, None  # times that do not move with the lead are starts
        if self._valid is None and (self._run is None or self._lead is None):
            self._run, self._valid = None, self._run
        if self._valid is None and self._run is None:
            raise Unusable(f"{array.name} has no time coordinate")
        self.dims = {dim for part in (self._run, self._lead, self._valid) if part is not None for dim in part.dims}

    def run(self, at: dict[Any, int]) -> datetime | None:
        if self._run is not None:
            return _date(_value(self._run, at), self._run)
        return None if self._lead is None else self.stamp(at) - _duration(_value(self._lead, at), self._lead)

    def stamp(self, at: dict[Any, int]) -> datetime:
        if self._valid is not None:
            return _date(_value(self._valid, at), self._valid)
        assert self._run is not None and self._lead is not None
        return _date(_value(self._run, at), self._run) + _duration(_value(self._lead, at), self._lead)

    def bounds(self, at: dict[Any, int]) -> tuple[datetime, datetime] | None:
        if self._valid is not None and (name := self._valid.attrs.get("bounds")) in self._data.variables:
            edges = [_date(edge, self._valid) for edge in _value(self._data.variables[name], at).ravel()]
            return min(edges), max(edges)
        if self._lead is not None and (name := self._lead.attrs.get("bounds")) in self._data.variables:
            run = self.run(at) or self.stamp(at)
            edges = [run + _duration(edge, self._lead) for edge in _value(self._data.variables[name], at).ravel()]
            return min(edges), max(edges)
        return None


def _find(variables: dict[str, xr.Variable], standard_name: str, names: list[str]) -> xr.Variable | None:
    marked = [variable for variable in variables.values() if variable.attrs.get("standard_name") == standard_name]
    spelled = [variable for key in names for name, variable in variables.items() if name_key(name) == key]
    return next(iter(marked + spelled), None)


def _value(variable: xr.Variable, at: dict[Any, int]) -> np.ndarray:
    return variable.isel(at, missing_dims="ignore").values


def _date(value: np.ndarray, axis: xr.Variable) -> datetime:
    date = cftime.num2date(value.item(), axis.attrs["units"], axis.attrs.get("calendar", "standard"))
    try:
        minute = datetime(date.year, date.month, date.day, date.hour, date.minute)
    except ValueError:
        raise Unusable("a date of its model calendar does not exist") from None
    # Fractions of days and hours are seldom exact.
    return minute + timedelta(minutes=round(date.second / 60))


def _duration(value: np.ndarray, axis: xr.Variable) -> timedelta:
    if (hours := hours_per_unit(str(axis.attrs.get("units", "hours")))) is None:
        raise Unusable(f"its lead has the unknown units {axis.attrs['units']!r}")
    return timedelta(minutes=round(value.item() * hours * 60))
