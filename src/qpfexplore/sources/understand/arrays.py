"""The amounts in any Dataset."""

import numpy as np
import pandas as pd
import xarray as xr

from qpfexplore.messages import InputError
from qpfexplore.sources.common.names import MEMBER_DIMS, name_key, named
from qpfexplore.sources.common.reading import Reading, listing
from qpfexplore.sources.common.units import shared_units, split_header
from qpfexplore.sources.decode.cells import cell_text
from qpfexplore.sources.understand.amount import Amount
from qpfexplore.sources.understand.places.layout import placed
from qpfexplore.sources.understand.roles import (
    Roles,
    add_lone_amount,
    amount_roles,
    find_roles,
    matching,
    precipitation_among,
    require_roles,
)
from qpfexplore.sources.understand.tables.rows import amounts_in_rows
from qpfexplore.sources.understand.times import TIME_ROLES, clock_of, decoded_times, time_names

_CF_MARKS = {
    "station": {"timeseries_id"},
    "lat": {"latitude", "degrees_north", "degree_north", "degrees_N"},
    "lon": {"longitude", "degrees_east", "degree_east", "degrees_E"},
}


def amounts_in_arrays(data: xr.Dataset, origin: str, reading: Reading) -> dict[str, Amount]:
    roles = _array_roles(data, reading)
    times = {role: roles[role][0] for role in TIME_ROLES if role in roles}
    if _is_list_of_records(data, roles):
        return _from_records(data, roles, origin, reading)
    first = data[roles[_leading_role(roles)][0]]
    shared, amounts = clock_of(data, first, times, reading), {}
    for role in amount_roles(roles):
        array, members = _joined(data, role, roles[role])
        lacking = [dim for dim in shared.dims if dim not in array.dims]
        if lacking and role != "obs":
            raise InputError(f"{array.name} lacks the dimension {lacking[0]}; give it for every start and lead")
        clock = clock_of(data, array, time_names(data, array, reading, scalars=False), reading) if lacking else shared
        values, layout, space = placed(array, clock.dims, data, roles)
        amounts[role] = Amount(str(array.name), origin, values, clock, layout, members, space_dims=space)
    return amounts


def _leading_role(roles: Roles) -> str:
    return next(role for role in ("qpf", "members", "ensemble_mean", "obs", "spread") if role in roles)


def _array_roles(data: xr.Dataset, reading: Reading) -> Roles:
    names = [str(name) for name in data.variables]
    for role in TIME_ROLES:
        if (wanted := reading.variables.get(role, "none")) != "none":
            if len(found := matching(wanted, names)) != 1:
                raise InputError(f"--var {role}={wanted} must match one name; choose from {listing(found or names)}")
            reading.variables = {**reading.variables, role: found[0]}
    # Times are sought for each variable apart, once the amounts are known.
    roles = find_roles(
        [n for n in names if n not in data.dims or n in reading.variables.values()],
        reading,
        {role: [] for role in TIME_ROLES},
    )
    keys = find_roles(
        [n for n in names if n in data.dims or n in data.coords], Reading(), {role: [] for role in TIME_ROLES}
    )
    for role in ("station", "lat", "lon"):
        marks = {
            name: {str(data[name].attrs.get(key)) for key in ("standard_name", "units", "cf_role")} for name in names
        }
        marked = [
            name
            for name in names
            if marks[name] & _CF_MARKS[role]
            and f"grid_{'latitude' if role == 'lat' else 'longitude'}" not in marks[name]
        ]
        if role not in reading.variables and (
            found := (keys.get(role) if keys.get(role, [""])[0] in data.dims else None) or roles.get(role) or marked[:1]
        ):
            roles[role] = found
    numeric = {str(name): each for name, each in data.data_vars.items() if each.dtype.kind in "fiu" and each.ndim}
    ensembles = [name for name, each in numeric.items() if _member_dim(each) and each.ndim > 1]
    free = [name for name in ensembles if not any(name in found for found in roles.values())]
    if "members" not in roles and "amount" not in roles and reading.given_as != "obs":
        usual = named(list(numeric), ("members", "ensemble", "ens"))
        wet = precipitation_among({name: numeric[name].attrs for name in free})
        if len(wet) == 1 or usual or (len(free) == 1 and not reading.given_as):
            roles["members"] = (usual or wet or free)[:1]
    add_lone_amount(roles, {name: each.attrs for name, each in numeric.items()}, reading)
    if "qpf" in roles and "members" not in roles and _member_dim(data[roles["qpf"][0]]):
        roles["members"] = roles.pop("qpf")
    if set(amount_roles(roles)) & {"qpf", "members", "ensemble_mean", "obs", "spread"}:
        found_times = time_names(data, data[roles[_leading_role(roles)][0]], reading)
        roles |= {role: [name] for role, name in found_times.items()}
    require_roles(roles, names, reading)
    if empty := [
        dim for found in roles.values() for name in found for dim, size in data[name].sizes.items() if not size
    ]:
        raise InputError(f"there are no cases, since {empty[0]} has length 0; widen the selection")
    return roles


def _member_dim(array: xr.DataArray) -> str | None:
    def is_member(dim: str) -> bool:
        return name_key(dim) in MEMBER_DIMS or array[dim].attrs.get("standard_name") == "realization"

    return next((str(dim) for dim in array.dims if is_member(str(dim))), None)


def _is_list_of_records(data: xr.Dataset, roles: Roles) -> bool:
    """Whether this is a table in disguise: times, stations and amounts all along one dimension."""
    dims = {data[name].dims for found in roles.values() for name in found} - {()}
    labelled = any(data[roles[role][0]].ndim for role in ("station", "lat") if role in roles)
    timed = data[(roles.get("time") or roles["valid_time"])[0]].ndim == 1
    return len(dims) == 1 and labelled and timed


def _from_records(data: xr.Dataset, roles: Roles, origin: str, reading: Reading) -> dict[str, Amount]:
    columns = {name: data[name].values[()] for found in roles.values() for name in found}
    for role in roles.keys() & TIME_ROLES:
        values = decoded_times(data, roles[role][0], role, reading).values[()]
        columns[roles[role][0]] = pd.to_timedelta(values, "h") if role == "lead" else values
    amounts = amounts_in_rows(pd.DataFrame(columns), roles, origin, reading)
    for role, amount in amounts.items():
        amount.values.attrs = _attrs(data, roles[role])
    return amounts


def _attrs(data: xr.Dataset, names: list[str]) -> dict:
    array = data[names[0]]
    stated = {name: str(data[name].attrs.get("units", "")).strip() or split_header(name)[1] for name in names}
    attrs = array.attrs | {"units": (shared_units(stated) if names[1:] else stated[names[0]]) or ""}
    limits = np.ravel(attrs.get("valid_range", [attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)]))
    if limits.dtype.kind in "fiu" and limits.size == 2:
        # The limits of packed values are packed too, if they have the packed type.
        is_packed = any(np.asarray(attrs.get(key, 0.0)).dtype.kind in "iu" for key in ("valid_range", "valid_max"))
        packing = array.encoding if is_packed else {}
        attrs["limits"] = limits * float(packing.get("scale_factor", 1)) + float(packing.get("add_offset", 0))
    scalars = [each for name, each in array.coords.items() if not each.ndim and name_key(str(name)) in MEMBER_DIMS]
    return attrs | ({"member": cell_text(scalars[0].item()).zfill(2)} if scalars else {})


def _joined(data: xr.Dataset, role: str, names: list[str]) -> tuple[xr.DataArray, np.ndarray | None]:
    """A role's variables as one array, and the labels along its dimension ``member``."""
    parts, labels = [], []
    for name in names:
        array = data[name]
        if array.dtype.kind not in "fiu":
            raise InputError(f"{name} does not hold numbers; name another variable with --var {role}=NAME")
        if role == "members":
            dim = _member_dim(array) or _unnamed_member_dim(data, array, names)
            labels.append(array[dim].values if dim else np.array([name]))
            array = array.drop_vars(
                [key for key, coord in array.coords.items() if dim in coord.dims or key == "member"]
            )
            array = array.rename({dim: "member"}) if dim else array.expand_dims("member")
        parts.append(array)
    if any(set(part.dims) != set(parts[0].dims) for part in parts):
        raise InputError(f"the members {listing(names, 6)} differ in their dimensions; narrow --var members=")
    joined = parts[0].copy(deep=False)
    if parts[1:]:
        values = xr.Variable.concat([part.variable.transpose(*joined.dims) for part in parts], "member")
        joined = xr.DataArray(values, joined.coords, name=names[0])
        labels = [np.array([cell_text(label) for part in labels for label in part])]
    joined.attrs, joined.encoding = _attrs(data, names), {}
    return joined, labels[0] if labels else None


def _unnamed_member_dim(data: xr.Dataset, array: xr.DataArray, names: list[str]) -> str | None:
    """The one dimension of a lone ensemble variable that no other variable has."""
    shared = {dim for name, other in data.data_vars.items() if name != array.name for dim in other.dims}
    own = [str(dim) for dim in array.dims if dim not in shared]
    return own[0] if len(names) == 1 and len(own) == 1 and shared else None
