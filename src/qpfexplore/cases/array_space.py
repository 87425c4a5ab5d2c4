"""Name and order the space dimensions of a Dataset, and attach their coordinates."""

import numpy as np
import pandas as pd
import xarray as xr

from qpfexplore.cases.columns import cell_text
from qpfexplore.cases.positions import checked_degrees, position_labels
from qpfexplore.cases.reading import listing
from qpfexplore.cases.roles import NAMES, Roles, name_key
from qpfexplore.messages import InputError

GRID_MAPPING = "crs"
_Y_NAMES = ("y", "rlat", "southnorth", "northing", "row", "ny", "j", "yc", *NAMES["lat"])
_X_NAMES = ("x", "rlon", "westeast", "easting", "col", "column", "nx", "i", "xc", *NAMES["lon"])


def arrange_space(cases: xr.Dataset, source: xr.Dataset, roles: Roles) -> xr.Dataset:
    cases = _without_spare_dims(cases, source, roles)
    space = _shared_space(cases, roles)
    cases = cases.assign_coords(_space_coords(source, space, roles))
    if len(space) == 1 and (dropped := _dropped_grid_dim(cases, space[0])):
        cases, space = _with_grid_dim(cases, dropped, space[0]), [*space, dropped]
    cases, space = (
        _as_grid(cases, space) if len(space) == 2 else (_as_stations(cases, space, source, roles), ["station"])
    )
    for role in ("lat", "lon"):
        if role in cases.coords:
            degrees = checked_degrees(cases[role].values, role, wrap=space == ["station"])
            cases.coords[role] = (cases[role].dims, degrees)
    return cases.transpose("time", "lead", *space, ...)


def _axis(name: str, data: xr.Dataset) -> str | None:
    attrs = data[name].attrs if name in data.variables else {}
    for axis, names in (("y", _Y_NAMES), ("x", _X_NAMES)):
        marked = attrs.get("axis") == axis.upper() or attrs.get("standard_name") == f"projection_{axis}_coordinate"
        if marked or name_key(name) in names:
            return axis
    return None


def _without_spare_dims(cases: xr.Dataset, source: xr.Dataset, roles: Roles) -> xr.Dataset:
    """Drop dimensions of length 1 that are neither time nor place, such as a height."""
    placed = {dim for role in ("station", "lat", "lon") if role in roles for dim in source[roles[role][0]].dims}
    needed = {"time", "lead", "member", *placed}
    return cases.squeeze(
        [dim for dim, n in cases.sizes.items() if n == 1 and dim not in needed and not _axis(str(dim), source)]
    )


def _shared_space(cases: xr.Dataset, roles: Roles) -> list[str]:
    spaces = {
        str(role): [str(dim) for dim in array.dims[2:] if (role, dim) != ("members", "member")]
        for role, array in cases.items()
    }
    first = "qpf" if "qpf" in spaces else next(iter(spaces))
    space = spaces[first]
    if len(space) > 2 or (len(space) == 2 and any(name_key(dim) in (*NAMES["station"], "member") for dim in space)):
        raise InputError(
            f"{roles[first][0]} has the dimensions {listing(space)} beside time and lead, but only stations or "
            "a grid fit; select one level, or name the lead with --var lead=NAME"
        )
    for role, dims in spaces.items():
        if set(dims) != set(space):
            raise InputError(
                f"{roles[role][0]} is over ({listing(dims)}) but {roles[first][0]} over ({listing(space)}); "
                "put them on the same points"
            )
    return space


def _space_coords(source: xr.Dataset, space: list[str], roles: Roles) -> dict[str, xr.Variable]:
    def bare(name: str) -> xr.Variable:
        array = source[name]
        return xr.Variable(array.dims, array.values, {key: v for key, v in array.attrs.items() if key != "bounds"})

    claimed = {name for names in roles.values() for name in names} | {"time", "lead", "member", "station", "lat", "lon"}
    coords = {
        str(name): bare(str(name))
        for name, coord in source.coords.items()
        if name not in claimed and set(coord.dims) <= set(space) and (coord.ndim or _axis(str(name), source))
    }
    for role in ("lat", "lon") if "lat" in roles and "lon" in roles else ():
        coords[role] = _fixed_position(bare(roles[role][0]), space, role)
    if mapping := _grid_mapping_name(source, roles):
        coords[GRID_MAPPING] = xr.Variable((), 0, source[mapping].attrs)
    return coords


def _fixed_position(position: xr.Variable, space: list[str], role: str) -> xr.Variable:
    first = position.isel({dim: 0 for dim in position.dims if dim not in space})
    if position.dtype.kind not in "fiu" or not first.broadcast_equals(position):
        raise InputError(f"{role} must be one number of degrees a point; name another variable with --var {role}=NAME")
    return first


def _grid_mapping_name(source: xr.Dataset, roles: Roles) -> str | None:
    arrays = [source[names[0]] for names in roles.values()]
    declared = [str(array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping")) for array in arrays]
    marked = [str(name) for name, v in source.variables.items() if v.attrs.keys() & {"grid_mapping_name", "crs_wkt"}]
    return next((name for name in (*declared, *marked, GRID_MAPPING) if name in source.variables), None)


def _dropped_grid_dim(cases: xr.Dataset, dim: str) -> str | None:
    """The scalar coordinate that selecting one row or column of a grid left behind."""
    kept = _axis(dim, cases)
    scalars = [str(name) for name, coord in cases.coords.items() if not coord.ndim]
    return next((name for name in scalars if kept and _axis(name, cases) not in (None, kept)), None)


def _with_grid_dim(cases: xr.Dataset, dropped: str, kept: str) -> xr.Dataset:
    cases = cases.expand_dims(dropped)
    if dropped not in ("lat", "lon") and all(
        role in cases.coords and cases[role].dims == (kept,) for role in ("lat", "lon")
    ):
        return cases.assign_coords({role: cases[role].variable.set_dims((dropped, kept)) for role in ("lat", "lon")})
    return cases


def _as_grid(cases: xr.Dataset, space: list[str]) -> tuple[xr.Dataset, list[str]]:
    if "lat" in cases.coords and cases["lat"].ndim == cases["lon"].ndim == 1:
        along = {str(cases[role].dims[0]): role for role in ("lat", "lon")}
        if len(along) == 2:
            swaps = {dim: role for dim, role in along.items() if dim != role and dim not in cases.coords}
            return cases.swap_dims(swaps), [swaps.get(dim, dim) for dim in along]
    if _axis(space[0], cases) == "x" or _axis(space[1], cases) == "y":
        space = space[::-1]
    return cases, space


def _as_stations(cases: xr.Dataset, space: list[str], source: xr.Dataset, roles: Roles) -> xr.Dataset:
    labels = _station_labels(cases, space, source, roles)
    if (repeated := pd.Index(labels).duplicated()).any():
        raise InputError(f"the station {labels[repeated][0]} appears twice; keep one, or add --var station=NAME")
    if not space:
        cases = cases.expand_dims("station")
    elif space != ["station"]:
        cases = cases.drop_vars(space, errors="ignore").rename_dims({space[0]: "station"})
    placed = {role: cases[role].variable.set_dims({"station": len(labels)}) for role in ("lat", "lon") if role in cases}
    return cases.assign_coords(station=labels, **placed)


def _station_labels(cases: xr.Dataset, space: list[str], source: xr.Dataset, roles: Roles) -> np.ndarray:
    for name in (*roles.get("station", []), *(dim for dim in space if dim in cases.coords)):
        if list(source[name].dims) == space:
            return np.array([cell_text(label) for label in source[name].values.ravel()])
    if "lat" in cases.coords:
        lat, lon = (np.ravel(each) for each in np.broadcast_arrays(cases["lat"].values, cases["lon"].values))
        labels = position_labels(
            np.round(lat.astype(float), 4), np.round(checked_degrees(lon, "lon", wrap=True).astype(float), 4)
        )
        if len(set(labels)) == (cases.sizes[space[0]] if space else 1):
            return labels
    return np.arange(cases.sizes[space[0]]).astype(str) if space else np.array(["point"])
