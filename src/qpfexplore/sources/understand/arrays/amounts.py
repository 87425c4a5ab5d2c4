"""The amounts in any Dataset."""

import numpy as np
import pandas as pd
import xarray as xr

from qpfexplore.messages import InputError, listing
from qpfexplore.sources.common.names import MEMBER_DIMS, name_key
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.common.units import shared_units, split_header
from qpfexplore.sources.decode.cells import cell_text
from qpfexplore.sources.understand.amount import Amount
from qpfexplore.sources.understand.arrays.clock import clock_of, times_in_utc
from qpfexplore.sources.understand.arrays.dimensions import member_dim, record_member_dim, with_only_known_dims
from qpfexplore.sources.understand.arrays.leftovers import account_for_leftovers
from qpfexplore.sources.understand.arrays.packing import doubt_a_factor, without_declared_codes
from qpfexplore.sources.understand.arrays.roles import array_roles, leading_role
from qpfexplore.sources.understand.arrays.time_roles import time_names
from qpfexplore.sources.understand.codes import with_gaps_as_stated
from qpfexplore.sources.understand.field import member_label
from qpfexplore.sources.understand.ledger import NAME
from qpfexplore.sources.understand.places.layout import placed
from qpfexplore.sources.understand.roles import AMOUNT_ROLES, Roles, amount_roles, record_roles
from qpfexplore.sources.understand.statements import EDITED
from qpfexplore.sources.understand.tables.rows import amounts_in_rows
from qpfexplore.sources.understand.times import TIME_ROLES
from qpfexplore.sources.understand.values import valid_limits


def amounts_in_arrays(
    data: xr.Dataset, origin: str, reading: Reading, *, reads_values: bool = True
) -> dict[str, Amount]:
    roles = array_roles(data, reading)
    record_roles(roles, [str(name) for name in data.variables], reading)
    if _is_list_of_records(data, roles):
        amounts = _from_records(data, roles, origin, reading)
    else:
        amounts = _from_cubes(data, roles, origin, reading, reads_values)
    account_for_leftovers(data, roles, amounts, reading, reads_values=reads_values)
    return amounts


def _from_cubes(data: xr.Dataset, roles: Roles, origin: str, reading: Reading, reads_values: bool) -> dict[str, Amount]:
    times = {role: roles[role][0] for role in TIME_ROLES if role in roles}
    first = data[roles[leading_role(roles)][0]]
    time_dims = {dim for name in times.values() for dim in data[name].dims if dim in first.dims}
    sharing = [role for role in amount_roles(roles) if time_dims <= set(data[roles[role][0]].dims)]
    shared, amounts = clock_of(data, first, times, sharing, reading), {}
    for role in amount_roles(roles):
        array, members = _joined(data, role, roles[role], reading)
        clock = shared
        if role not in sharing and role != "obs":
            lacking = min(map(str, time_dims - set(array.dims)))
            raise InputError(f"{array.name} lacks the dimension {lacking}; give it for every start and lead")
        if role not in sharing:
            own_times = time_names(data, array, reading, scalars=False)
            clock = clock_of(data, array, own_times, [role], reading)
            for own_time in filter(reading.ledger.is_open, own_times.values()):
                reading.ledger.use(own_time, "the observations' time", NAME)
        explained = clock.dims if members is None else (*clock.dims, "member")
        known = with_only_known_dims(array, explained, data, roles, reading)
        values, layout, space = placed(
            known, clock.dims, data, roles, by_position=reading.variables.get("station") == "none"
        )
        is_edited = values.attrs.pop(EDITED, None) is not None
        name, as_read = str(array.name), values
        if not is_edited:  # the gaps that --select makes are no dry days
            values = with_gaps_as_stated(values, role, name, reading)
        if role in AMOUNT_ROLES and reads_values:
            doubt_a_factor(data[roles[role][0]], role, reading)
            values = without_declared_codes(values, name, reading)
        is_edited |= values is not as_read
        amounts[role] = Amount(name, origin, values, clock, layout, members, space_dims=space, is_edited=is_edited)
    return amounts


def _is_list_of_records(data: xr.Dataset, roles: Roles) -> bool:
    """Whether this is a table in disguise: times, stations and amounts all along one dimension, but for members."""
    arrays = [data[name] for found in roles.values() for name in found]
    dims_but_members = {tuple(dim for dim in array.dims if dim != member_dim(data, array)) for array in arrays} - {()}
    dims = {array.dims for array in arrays} - {()}
    labelled = any(data[roles[role][0]].ndim for role in ("station", "lat") if role in roles)
    timed = data[(roles.get("time") or roles["valid_time"])[0]].ndim == 1
    return (len(dims) == 1 or len(dims_but_members) == 1) and labelled and timed


def _from_records(data: xr.Dataset, roles: Roles, origin: str, reading: Reading) -> dict[str, Amount]:
    columns = {name: data[name].values[()] for found in roles.values() for name in found if data[name].ndim < 2}
    of_columns = dict(roles)
    if "members" in roles and data[roles["members"][0]].ndim == 2:
        members, labels = _joined(data, "members", roles["members"], reading)
        assert labels is not None
        of_columns["members"] = [member_label(label) for label in labels]
        columns |= dict(zip(of_columns["members"], members.transpose("member", ...).values, strict=True))
    names = {role: roles[role][0] for role in TIME_ROLES if role in roles}
    for role, times in times_in_utc(data, names, amount_roles(roles), reading).items():
        values = times.values[()]
        columns[names[role]] = pd.to_timedelta(values, "h") if role == "lead" else pd.to_datetime(values, utc=True)
    amounts = amounts_in_rows(pd.DataFrame(columns), of_columns, origin, reading)
    for role, amount in amounts.items():
        amount.name, amount.values.attrs = roles[role][0], _attrs(data, roles[role])
    return amounts


def _attrs(data: xr.Dataset, names: list[str]) -> dict:
    array = data[names[0]]
    stated = {name: str(data[name].attrs.get("units", "")).strip() or split_header(name)[1] for name in names}
    attrs = array.attrs | {"units": (shared_units(stated) if names[1:] else stated[names[0]]) or ""}
    attrs["limits"] = valid_limits(array)
    scalars = [each for name, each in array.coords.items() if not each.ndim and name_key(str(name)) in MEMBER_DIMS]
    return attrs | ({"member": member_label(scalars[0].item())} if scalars else {})


def _joined(data: xr.Dataset, role: str, names: list[str], reading: Reading) -> tuple[xr.DataArray, np.ndarray | None]:
    """A role's variables as one array, and the labels along its dimension ``member``."""
    parts, labels = [], []
    for name in names:
        array = data[name]
        if array.dtype.kind not in "fiu":
            raise InputError(f"{name} does not hold numbers; name another variable with --var {role}=NAME")
        if role == "members":
            array, own_labels = _along_members(data, name, names, reading)
            labels.append(own_labels)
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


def _along_members(data: xr.Dataset, name: str, names: list[str], reading: Reading) -> tuple[xr.DataArray, np.ndarray]:
    """One of the variables ``names`` with a dimension ``member``, and its labels. A lone member goes by its name."""
    array = data[name]
    dim = member_dim(data, array) or _unnamed_member_dim(data, array, names)
    of_members = [key for key, coord in array.coords.items() if dim in coord.dims or key == "member"]
    unlabelled = array.drop_vars(of_members)
    if not dim:
        return unlabelled.expand_dims("member"), np.array([name])
    record_member_dim(data, dim, reading)
    return unlabelled.rename({dim: "member"}), array[dim].values


def _unnamed_member_dim(data: xr.Dataset, array: xr.DataArray, names: list[str]) -> str | None:
    """The one dimension of a lone ensemble variable that no other variable has."""
    shared = {dim for name, other in data.data_vars.items() if name != array.name for dim in other.dims}
    own = [str(dim) for dim in array.dims if dim not in shared]
    return own[0] if len(names) == 1 and len(own) == 1 and shared else None
