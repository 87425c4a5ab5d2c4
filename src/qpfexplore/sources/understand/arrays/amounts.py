"""Extract the amounts of precipitation from any Dataset, whether it holds arrays or a list of records."""

from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd
import xarray as xr

from qpfexplore.messages import InputError, join_shortened
from qpfexplore.sources.common.kept import Kept, cannot_keep
from qpfexplore.sources.common.names import MEMBER_DIMS, name_key
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.common.units import shared_units, split_header
from qpfexplore.sources.decode.cells import cell_text
from qpfexplore.sources.understand.amount import Amount
from qpfexplore.sources.understand.arrays.amount_clock import make_array_clock
from qpfexplore.sources.understand.arrays.dimensions import find_member_dim, record_member_dim
from qpfexplore.sources.understand.arrays.leftovers import account_for_leftover_variables
from qpfexplore.sources.understand.arrays.other_dimensions import keep_only_known_dims
from qpfexplore.sources.understand.arrays.packing import mask_declared_codes, warn_of_unapplied_factor
from qpfexplore.sources.understand.arrays.roles import choose_main_role, find_array_roles
from qpfexplore.sources.understand.arrays.time_roles import find_time_names
from qpfexplore.sources.understand.arrays.utc_times import UtcTimeReader
from qpfexplore.sources.understand.codes import with_gaps_as_stated
from qpfexplore.sources.understand.field import member_label
from qpfexplore.sources.understand.keeping import read_kept_array, settle_kept_names
from qpfexplore.sources.understand.ledger import NAME
from qpfexplore.sources.understand.places.space_dims import arrange_places
from qpfexplore.sources.understand.roles import AMOUNT_ROLES, Roles, amount_roles, record_roles
from qpfexplore.sources.understand.statements import EDITED_ATTR
from qpfexplore.sources.understand.tables.rows import amounts_in_rows
from qpfexplore.sources.understand.times import TIME_ROLES, Clock
from qpfexplore.sources.understand.values import valid_limits


def amounts_in_arrays(
    data: xr.Dataset, origin: str, reading: Reading, *, reads_values: bool = True
) -> dict[str, Amount]:
    """Return a Dataset's amounts by role, and account for all its other variables. ``origin`` names the file.

    Without ``reads_values``, the checks that would have to read amounts or flags are skipped.
    """
    roles = find_array_roles(data, reading)
    record_roles(roles, [str(name) for name in data.variables], reading)
    settle_kept_names(reading)
    if _is_list_of_records(data, roles):
        amounts = _read_records(data, roles, origin, reading)
    else:
        amounts = _read_arrays(data, roles, origin, reading, reads_values)
        for name, spelling in reading.names_to_keep.items():
            reading.kept[name] = read_kept_array(name, data[spelling], reading)
    account_for_leftover_variables(data, roles, amounts, reading, reads_values=reads_values)
    return amounts


def _time_names_by_role(roles: Roles) -> dict[str, str]:
    return {role: roles[role][0] for role in TIME_ROLES if role in roles}


def _read_arrays(
    data: xr.Dataset, roles: Roles, origin: str, reading: Reading, reads_values: bool
) -> dict[str, Amount]:
    """Read amounts that lie over dimensions of time and space. Only the observations may have times of their own."""
    time_names = _time_names_by_role(roles)
    main_array = data[roles[choose_main_role(roles)][0]]
    time_dims: set = set()
    for name in time_names.values():
        time_dims.update(dim for dim in data[name].dims if dim in main_array.dims)
    sharing_roles = [role for role in amount_roles(roles) if time_dims <= set(data[roles[role][0]].dims)]
    shared_clock = make_array_clock(data, main_array, time_names, sharing_roles, reading)

    amounts = {}
    for role in amount_roles(roles):
        array, members = _combine_variables(data, role, roles[role], reading)
        if role in sharing_roles:
            clock = shared_clock
        elif role == "obs":
            clock = _make_observations_clock(data, array, reading)
        else:
            lacking_dim = min(map(str, time_dims - set(array.dims)))
            raise InputError(f"{array.name} lacks the dimension {lacking_dim}; give it for every start and lead")

        explained_dims = clock.dims
        if members is not None:
            explained_dims = (*clock.dims, "member")
        array = keep_only_known_dims(array, explained_dims, data, roles, reading)
        by_position = reading.variables.get("station") == "none"
        placed = arrange_places(array, clock.dims, data, roles, by_position=by_position)
        values, is_edited = _apply_codes(placed.values, data[roles[role][0]], role, reading, reads_values)
        amounts[role] = Amount(
            str(array.name),
            origin,
            values,
            clock,
            placed.layout,
            members,
            space_dims=placed.file_dims,
            is_edited=is_edited,
        )
    return amounts


def _make_observations_clock(data: xr.Dataset, observations: xr.DataArray, reading: Reading) -> Clock:
    """Make the clock of observations that lie along their own times, and not along the forecasts' starts and leads."""
    time_names = find_time_names(data, observations, reading, include_scalars=False)
    clock = make_array_clock(data, observations, time_names, ["obs"], reading)
    for name in filter(reading.ledger.is_open, time_names.values()):
        reading.ledger.use(name, "the observations' time", NAME)
    return clock


def _apply_codes(
    values: xr.Variable, stored: xr.DataArray, role: str, reading: Reading, reads_values: bool
) -> tuple[xr.Variable, bool]:
    """Apply what the user says of gaps, and the missing codes that attributes declare.

    Return the values, and whether they now differ from those of the file's variable, ``stored``.
    """
    name = str(stored.name)
    was_edited = values.attrs.pop(EDITED_ATTR, None) is not None
    new_values = values
    if not was_edited:  # the gaps that --select makes are no dry days
        new_values = with_gaps_as_stated(new_values, role, name, reading)
    if role in AMOUNT_ROLES and reads_values:
        warn_of_unapplied_factor(stored, role, reading)
        new_values = mask_declared_codes(new_values, name, reading)
    return new_values, was_edited or new_values is not values


def _is_list_of_records(data: xr.Dataset, roles: Roles) -> bool:
    """Tell whether this is a table in disguise, with its times, stations and amounts all along one dimension.

    An ensemble may have its dimension of members as well.
    """
    all_dims = set()
    dims_but_members = set()
    for names in roles.values():
        for name in names:
            array = data[name]
            member_dim = find_member_dim(data, array)
            all_dims.add(array.dims)
            dims_but_members.add(tuple(dim for dim in array.dims if dim != member_dim))
    scalar = {()}
    share_their_dims = len(all_dims - scalar) == 1 or len(dims_but_members - scalar) == 1
    has_a_list_of_places = any(data[roles[role][0]].ndim for role in ("station", "lat") if role in roles)
    time_names = roles.get("time") or roles["valid_time"]
    return share_their_dims and has_a_list_of_places and data[time_names[0]].ndim == 1


def _read_records(data: xr.Dataset, roles: Roles, origin: str, reading: Reading) -> dict[str, Amount]:
    """Put a list of records in a table, with a column for each member, and hand it to the reader of tables."""
    # Indexing with () makes a scalar of an array with no dimensions, which pandas repeats on every row.
    columns: dict[str, np.ndarray] = {}
    for names in roles.values():
        columns |= {name: data[name].values[()] for name in names if data[name].ndim < 2}
    column_roles = dict(roles)
    if "members" in roles and data[roles["members"][0]].ndim == 2:
        members, labels = _combine_variables(data, "members", roles["members"], reading)
        assert labels is not None
        column_roles["members"] = [member_label(label) for label in labels]
        columns |= dict(zip(column_roles["members"], members.transpose("member", ...).values, strict=True))

    time_names = _time_names_by_role(roles)
    reader = UtcTimeReader(data, time_names, amount_roles(roles), reading)
    for role, name in time_names.items():
        times = reader.read_times(role).values[()]
        if role == "lead":
            columns[name] = pd.to_timedelta(times, "h")
        else:
            columns[name] = pd.to_datetime(times, utc=True)

    kept_arrays = _read_kept_records(data, roles, reading)
    for name, kept in kept_arrays.items():
        columns.setdefault(reading.names_to_keep[name], kept.values.values[()])

    amounts = amounts_in_rows(pd.DataFrame(columns), column_roles, origin, reading)
    for name, kept in kept_arrays.items():  # the table knew nothing of their attributes
        reading.kept[name] = replace(kept, values=reading.kept[name].values)
    for role, amount in amounts.items():
        amount.name = roles[role][0]
        amount.values.attrs = _collect_attrs(data, roles[role])
    return amounts


def _read_kept_records(data: xr.Dataset, roles: Roles, reading: Reading) -> dict[str, Kept]:
    """Read the kept variables of a list of records. Each must have one value for each record, or one for all."""
    time_names = roles.get("time") or roles["valid_time"]
    record_dims = data[time_names[0]].dims
    kept_arrays = {}
    for name, spelling in reading.names_to_keep.items():
        if data[spelling].dims not in ((), record_dims):
            raise cannot_keep(name, f"it must lie along {record_dims[0]} alone, as the cases do")
        kept_arrays[name] = read_kept_array(name, data[spelling], reading)
    return kept_arrays


def _collect_attrs(data: xr.Dataset, names: list[str]) -> dict:
    """Return a role's attributes: those of its first variable, with ``units``, ``limits`` and any ``member``."""
    array = data[names[0]]
    units_by_name = {name: str(data[name].attrs.get("units", "")).strip() or split_header(name)[1] for name in names}
    if len(names) > 1:
        units = shared_units(units_by_name)
    else:
        units = units_by_name[names[0]]
    attrs = array.attrs | {"units": units or "", "limits": valid_limits(array)}
    for name, coord in array.coords.items():
        if coord.ndim == 0 and name_key(str(name)) in MEMBER_DIMS:  # the file holds one member of an ensemble
            attrs["member"] = member_label(coord.item())
            break
    return attrs


def _combine_variables(
    data: xr.Dataset, role: str, names: list[str], reading: Reading
) -> tuple[xr.DataArray, np.ndarray | None]:
    """Return a role's variables as one array. For ``members``, also return the label of each member."""
    arrays = []
    labels_by_array = []
    for name in names:
        array = data[name]
        if array.dtype.kind not in "fiu":
            raise InputError(f"{name} does not hold numbers; name another variable with --var {role}=NAME")
        if role == "members":
            array, own_labels = _arrange_along_members(data, name, reading, is_the_only_one=len(names) == 1)
            labels_by_array.append(own_labels)
        arrays.append(array)
    if any(set(array.dims) != set(arrays[0].dims) for array in arrays):
        raise InputError(f"the members {join_shortened(names, 6)} differ in their dimensions; narrow --var members=")

    combined = arrays[0].copy(deep=False)
    labels = None
    if len(arrays) > 1:
        values = xr.Variable.concat([array.variable.transpose(*combined.dims) for array in arrays], "member")
        combined = xr.DataArray(values, combined.coords, name=names[0])
        labels = np.array([cell_text(label) for label in chain.from_iterable(labels_by_array)])
    elif role == "members":
        labels = labels_by_array[0]
    combined.attrs = _collect_attrs(data, names)
    combined.encoding = {}
    return combined, labels


def _arrange_along_members(
    data: xr.Dataset, name: str, reading: Reading, *, is_the_only_one: bool
) -> tuple[xr.DataArray, np.ndarray]:
    """Return a variable of members with its dimension named ``member``, and the members' labels.

    A variable that holds a single member gets such a dimension, and its name is its label.
    """
    array = data[name]
    member_dim = find_member_dim(data, array)
    if not member_dim and is_the_only_one:
        member_dim = _find_unshared_dim(data, array)
    member_coords = [key for key, coord in array.coords.items() if member_dim in coord.dims or key == "member"]
    unlabelled = array.drop_vars(member_coords)
    if not member_dim:
        return unlabelled.expand_dims("member"), np.array([name])
    record_member_dim(data, member_dim, reading)
    return unlabelled.rename({member_dim: "member"}), array[member_dim].values


def _find_unshared_dim(data: xr.Dataset, array: xr.DataArray) -> str | None:
    """Return the one dimension of an ensemble that none of the other variables has, which must count its members."""
    dims_of_others: set = set()
    for name, other in data.data_vars.items():
        if name != array.name:
            dims_of_others.update(other.dims)
    unshared_dims = [str(dim) for dim in array.dims if dim not in dims_of_others]
    if dims_of_others and len(unshared_dims) == 1:
        return unshared_dims[0]
    return None
