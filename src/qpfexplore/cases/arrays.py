"""Any Dataset of forecasts to arrays over (time, lead, *space)."""

import numpy as np
import pandas as pd
import xarray as xr

from qpfexplore.cases.array_space import arrange_space
from qpfexplore.cases.array_times import arrange_times
from qpfexplore.cases.chunking import MEMBER_DIMS
from qpfexplore.cases.columns import cell_text, lead_hours
from qpfexplore.cases.reading import Reading, listing
from qpfexplore.cases.roles import NAMES, PRECIPITATION, Roles, amount_roles, find_roles, name_key, named, require_roles
from qpfexplore.cases.table import arrange_table
from qpfexplore.cases.units import shared_units, split_header
from qpfexplore.messages import InputError

_CF_MARKS = {
    "time": {"forecast_reference_time"},
    "lead": {"forecast_period"},
    "station": {"timeseries_id"},
    "lat": {"latitude", "degrees_north", "degree_north", "degrees_N"},
    "lon": {"longitude", "degrees_east", "degree_east", "degrees_E"},
}


def arrange_arrays(data: xr.Dataset, reading: Reading) -> xr.Dataset:
    """The Dataset's amounts in the layout of cases, still unchecked and in their own units."""
    roles = _array_roles(data, reading)
    if _is_list_of_records(data, roles):
        return _arrange_records(data, roles, reading)
    amounts = {role: _amount(data, role, roles[role]) for role in amount_roles(roles)}
    cases = arrange_space(arrange_times(data, amounts, roles, reading), data, roles)
    if "members" in cases:
        cases.coords["member"] = _member_labels(data, roles["members"])
    return cases


def _sources(roles: Roles) -> list[str]:
    return list(dict.fromkeys(name for names in roles.values() for name in names))


def _arrange_records(data: xr.Dataset, roles: Roles, reading: Reading) -> xr.Dataset:
    table = pd.DataFrame({name: data[name].values[()] for name in _sources(roles)})
    for name in roles.get("lead", []):
        table[name] = pd.to_timedelta(
            lead_hours(table[name], data[name].attrs.get("units") or split_header(name)[1]), "h"
        )
    reading.variables = {role: ",".join(names) for role, names in roles.items()}
    cases = arrange_table(table, reading)
    for role in amount_roles(roles):
        cases[role].attrs |= _units_attr(data, roles[role])
    return cases


def _array_roles(data: xr.Dataset, reading: Reading) -> Roles:
    names = [str(name) for name in data.variables]
    roles = find_roles(names, reading)
    for role in amount_roles(roles):
        if role not in reading.variables and roles[role][0] in data.dims:
            del roles[role]
    _add_cf_roles(data, roles, reading)
    _add_ensemble_roles(data, roles, reading)
    dated = data[roles["valid_time"][0]].dims if "valid_time" in roles and "time" in roles else ()
    if "lead" not in roles and (bare := named([str(dim) for dim in data.dims if dim not in dated], NAMES["lead"])):
        raise InputError(
            f"the dimension {bare[0]} has no values; give it a coordinate in hours, or add --var lead=NAME"
        )
    require_roles(roles, names, reading)
    if empty := [dim for name in _sources(roles) for dim, size in data[name].sizes.items() if not size]:
        raise InputError(f"there are no cases, since {empty[0]} has length 0; widen the selection")
    return roles


def _add_cf_roles(data: xr.Dataset, roles: Roles, reading: Reading) -> None:
    for name, variable in data.variables.items():
        marks = {str(variable.attrs.get(key)) for key in ("standard_name", "units", "cf_role")}
        for role in _CF_MARKS.keys() - roles.keys():
            overruled = role == "time" and "valid_time" in reading.variables
            if marks & _CF_MARKS[role] and name not in _sources(roles) and not overruled:
                roles[role] = [str(name)]
    if not roles.keys() & {"time", "valid_time"}:
        dates = [str(name) for name in data.coords if data[name].dtype.kind == "M"]
        roles |= {"time": dates} if len(dates) == 1 else {}


def member_dim(array: xr.DataArray) -> str | None:
    return next((str(dim) for dim in array.dims if name_key(str(dim)) in MEMBER_DIMS), None)


def _add_ensemble_roles(data: xr.Dataset, roles: Roles, reading: Reading) -> None:
    if "qpf" in roles and "members" not in roles and member_dim(data[roles["qpf"][0]]):
        roles["members"] = roles.pop("qpf")
    free = [str(name) for name in data.data_vars if name not in _sources(roles)]
    ensembles = [name for name in free if member_dim(data[name]) and data[name].ndim > 1]
    usual = named(free, ("members", "ensemble", "ens")) or named(ensembles, PRECIPITATION)
    if "members" not in roles and (usual or len(ensembles) == 1):
        roles["members"] = (usual or ensembles)[:1]
    plain = named([name for name in free if name not in ensembles], PRECIPITATION)
    if "qpf" not in roles and plain and ("obs" in roles or "members" not in roles):
        roles["qpf"] = plain[:1]
        reading.note(f"{plain[0]} is taken as the QPF; --var qpf=NAME chooses another variable")


def _is_list_of_records(data: xr.Dataset, roles: Roles) -> bool:
    """Whether this is a table in disguise: times, stations and amounts all along one dimension."""
    dims = {data[name].dims for name in _sources(roles)} - {()}
    labelled = any(data[roles[role][0]].ndim for role in ("station", "lat", "lead") if role in roles)
    timed = data[(roles.get("time") or roles["valid_time"])[0]].ndim == 1
    return len(dims) == 1 and labelled and timed


def _units_attr(data: xr.Dataset, names: list[str]) -> dict[str, str]:
    stated = {name: str(data[name].attrs.get("units", "")).strip() or split_header(name)[1] for name in names}
    units = shared_units(stated) if len(names) > 1 else stated[names[0]]
    return {"units": units} if units else {}


def _amount(data: xr.Dataset, role: str, names: list[str]) -> xr.Variable:
    parts = []
    for name in names:
        array = data[name]
        if array.dtype.kind not in "fiu":
            raise InputError(f"{name} does not hold numbers; name another variable with --var {role}=NAME")
        if role == "members":
            dim = member_dim(array) or _unnamed_member_dim(data, array, names)
            array = array.reset_coords(drop=True).drop_vars(list(array.indexes))
            array = array.rename({dim: "member"}) if dim else array.expand_dims("member")
        parts.append(array.variable if array.dtype in (np.float32, np.float64) else array.variable.astype(float))
    if any(set(part.dims) != set(parts[0].dims) for part in parts):
        raise InputError(f"the members {listing(names, 6)} differ in their dimensions; narrow --var members=")
    joined = xr.Variable.concat([part.transpose(*parts[0].dims) for part in parts], "member") if parts[1:] else parts[0]
    amount = joined.copy(deep=False)
    amount.attrs = {key: value for key, value in amount.attrs.items() if key == "long_name"} | _units_attr(data, names)
    amount.encoding = {}
    return amount


def _unnamed_member_dim(data: xr.Dataset, array: xr.DataArray, names: list[str]) -> str | None:
    """The one dimension of a lone ensemble variable that no other variable has."""
    shared = {dim for name, other in data.data_vars.items() if name != array.name for dim in other.dims}
    own = [str(dim) for dim in array.dims if dim not in shared]
    return own[0] if len(names) == 1 and len(own) == 1 and shared else None


def _member_labels(data: xr.Dataset, names: list[str]) -> np.ndarray:
    dims = [member_dim(data[name]) or _unnamed_member_dim(data, data[name], names) for name in names]
    labels = [data[dim].values if dim else np.array([name]) for name, dim in zip(names, dims, strict=True)]
    return labels[0] if len(labels) == 1 else np.array([cell_text(label) for part in labels for label in part])
