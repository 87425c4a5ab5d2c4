"""Which of a Dataset's variables are the amounts, the stations and the positions."""

from collections.abc import Mapping

import xarray as xr

from qpfexplore.messages import InputError, listing
from qpfexplore.sources.common.names import named
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.common.units import is_amount_unit
from qpfexplore.sources.understand.arrays.dimensions import member_dim
from qpfexplore.sources.understand.arrays.time_roles import time_names
from qpfexplore.sources.understand.ledger import ATTRIBUTES
from qpfexplore.sources.understand.quantities import Attrs
from qpfexplore.sources.understand.roles import (
    AMOUNT,
    AMOUNT_ROLES,
    Roles,
    add_lone_amount,
    find_roles,
    matching,
    precipitation_among,
    require_roles,
    without_a_role,
    without_other_quantities,
)
from qpfexplore.sources.understand.times import TIME_ROLES

_CF_MARKS = {
    "station": {"timeseries_id"},
    "lat": {"latitude", "degrees_north", "degree_north", "degrees_N"},
    "lon": {"longitude", "degrees_east", "degree_east", "degrees_E"},
}
_NO_POSITION = {"grid_latitude", "grid_longitude", "projection_x_coordinate", "projection_y_coordinate"}


def array_roles(data: xr.Dataset, reading: Reading) -> Roles:
    names = [str(name) for name in data.variables]
    _match_stated_times(names, reading)
    numeric = {str(name): each.attrs for name, each in data.data_vars.items() if each.dtype.kind in "fiu" and each.ndim}
    candidates = without_other_quantities(numeric, reading)
    roles = _by_name(data, set(numeric) - set(candidates), reading)
    for role in _CF_MARKS:
        if role not in reading.variables:
            roles |= _place_role(data, role, roles, reading)
    if not roles.keys() & {"members", AMOUNT} and reading.given_as != "obs":
        roles |= _ensemble_variable(data, candidates, roles, reading)
    add_lone_amount(roles, candidates, reading)
    if "qpf" in roles and "members" not in roles and member_dim(data, data[roles["qpf"][0]]):
        roles["members"] = roles.pop("qpf")
    if roles.keys() & set(AMOUNT_ROLES):
        times = time_names(data, data[roles[leading_role(roles)][0]], reading)
        roles |= {role: [name] for role, name in times.items()}
    require_roles(roles, names, reading, candidates)
    _require_cases(data, roles)
    return roles


def leading_role(roles: Roles) -> str:
    """The amount whose times the others share."""
    return next(role for role in ("qpf", "members", "ensemble_mean", "obs", "spread") if role in roles)


def _match_stated_times(names: list[str], reading: Reading) -> None:
    for role in TIME_ROLES:
        wanted = reading.variables.get(role, "none")
        if wanted != "none":
            found = matching(wanted, names)
            if len(found) != 1:
                raise InputError(f"--var {role}={wanted} must match one name; choose from {listing(found or names)}")
            reading.variables = {**reading.variables, role: found[0]}


def _by_name(data: xr.Dataset, other_quantities: set[str], reading: Reading) -> Roles:
    """Times are sought later, for each amount apart, and the members' dimension is marked already."""
    names = [str(name) for name in data.variables if name not in other_quantities]
    stated = {name for wanted in reading.variables.values() for name in matching(wanted, names)}
    decided: Roles = {role: [] for role in TIME_ROLES}
    if any(member_dim(data, array) for array in data.data_vars.values()):
        decided["member"] = []
    return find_roles([name for name in names if name not in data.dims or name in stated], reading, decided)


def _place_role(data: xr.Dataset, role: str, roles: Roles, reading: Reading) -> Roles:
    """The stations' labels, or their latitudes or longitudes."""

    def marks(name: str) -> set[str]:
        return {str(data[name].attrs.get(key)) for key in ("standard_name", "units", "cf_role")}

    names = [str(name) for name in data.variables if not marks(str(name)) & _NO_POSITION]
    marked = [name for name in names if marks(name) & _CF_MARKS[role]]
    axes = find_roles([name for name in names if name in data.dims], Reading()).get(role, [])
    spelled = [name for name in (*axes, *roles.get(role, [])) if name in names]
    if role == "station":  # a station may have several labels, and users know it by the one that they named
        choices = [*spelled, *marked]
    else:
        choices = [*(name for name in spelled if name in marked), *marked, *spelled]
    roles.pop(role, None)
    if not choices:
        return {}
    if choices[0] in marked:
        reading.ledger.use(choices[0], role, ATTRIBUTES)
    return {role: choices[:1]}


def _ensemble_variable(data: xr.Dataset, candidates: Mapping[str, Attrs], roles: Roles, reading: Reading) -> Roles:
    free = [name for name in without_a_role(candidates, roles) if data[name].ndim > 1 and member_dim(data, data[name])]
    usual = named(list(candidates), ("members", "ensemble", "ens"))
    wet = precipitation_among({name: candidates[name] for name in free})
    is_the_only_one = len(free) == 1 and (not reading.given_as or is_amount_unit(str(candidates[free[0]].get("units"))))
    if usual or len(wet) == 1 or is_the_only_one:
        return {"members": (usual or wet or free)[:1]}
    return {}


def _require_cases(data: xr.Dataset, roles: Roles) -> None:
    for name in (name for found in roles.values() for name in found):
        for dim, size in data[name].sizes.items():
            if not size:
                raise InputError(f"there are no cases, since {dim} has length 0; widen the selection")
