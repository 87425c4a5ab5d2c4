"""The grid of a CF variable."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from qpfexplore.cases.archive.field import Unusable
from qpfexplore.cases.archive.grid import Grid, axis_grid, curved_grid, unit_vectors
from qpfexplore.cases.roles import NAMES, name_key
from qpfexplore.cases.units import MM_PER_UNIT, known_amount_unit

Order = dict[Hashable, slice]
"""The two dimensions, rows first, each with the slice that makes it ascend."""
_AXES = {
    "x": ("projection_x_coordinate", "grid_longitude", "x", "rlon"),
    "y": ("projection_y_coordinate", "grid_latitude", "y", "rlat"),
}


def grid_of(data: xr.Dataset, array: xr.DataArray) -> tuple[Grid, Order]:
    lon, lat = _position(data, array, "lon", "east"), _position(data, array, "lat", "north")
    if lon is not None and lat is not None and lon.ndim == lat.ndim == 1 and lon.dims != lat.dims:
        return _from_axes(lon.copy(data=np.unwrap(lon.values.astype(float), period=360)), lat, {})
    projected = _projected(data, array)
    if lon is None or lat is None or lon.ndim != 2 or lon.dims != lat.dims:
        if projected:
            return projected
        raise Unusable(f"{array.name} is not on a grid with latitudes and longitudes or a CF grid mapping")
    if projected and _agrees(*projected, lon, lat):
        return projected
    return curved_grid(lon.values.astype(float), lat.values.astype(float)), dict.fromkeys(lon.dims, slice(None))


def _position(data: xr.Dataset, array: xr.DataArray, role: str, direction: str) -> xr.Variable | None:
    for name, variable in data.variables.items():
        standard, units = variable.attrs.get("standard_name", ""), str(variable.attrs.get("units", ""))
        is_position = standard in NAMES[role] or units.endswith(direction) or name_key(str(name)) in NAMES[role]
        if is_position and not standard.startswith("grid_") and variable.ndim and {*variable.dims} <= {*array.dims}:
            return variable.to_base_variable().isel(dict.fromkeys(variable.dims[:-2], 0))
    return None


def _projected(data: xr.Dataset, array: xr.DataArray) -> tuple[Grid, Order] | None:
    name = array.attrs.get("grid_mapping")
    mapping = {key: np.asarray(value).tolist() for key, value in data[name].attrs.items()} if name in data else {}
    x, y = (_axis(data, array, names) for names in _AXES.values())
    if x is None or y is None or mapping.get("grid_mapping_name", "latitude_longitude") == "latitude_longitude":
        return None
    try:
        grid, order = _from_axes(x, y, mapping)
        return (grid, order) if np.isfinite(grid.spacing_km) else None
    except (KeyError, pyproj.exceptions.ProjError):
        return None


def _axis(data: xr.Dataset, array: xr.DataArray, names: tuple[str, ...]) -> xr.Variable | None:
    for dim in array.dims:
        if dim in data.variables and (data[dim].attrs.get("standard_name") in names or dim in names):
            units = str(data[dim].attrs.get("units", "m")).lower()
            metres = (
                1000 if units.startswith(("km", "kilomet")) else MM_PER_UNIT[known_amount_unit(units) or "m"] / 1000
            )
            return xr.Variable(dim, data[dim].values.astype(float) * metres)
    return None


def _from_axes(x: xr.Variable, y: xr.Variable, mapping: dict[str, Any]) -> tuple[Grid, Order]:
    order = {axis.dims[0]: slice(None, None, 1 if axis.values[-1] > axis.values[0] else -1) for axis in (y, x)}
    xs, ys = (axis.values.astype(float)[order[axis.dims[0]]] for axis in (x, y))
    return axis_grid(xs, ys, mapping), order


def _agrees(grid: Grid, order: Order, lon: xr.Variable, lat: xr.Variable) -> bool:
    """Whether the projection puts the corners where the file says that they are."""
    if set(order) != set(lon.dims):
        return False
    corners = np.ix_([0, grid.shape[0] - 1], [0, grid.shape[1] - 1])
    stated = unit_vectors(*(axis.isel(order).transpose(*order).values[corners] for axis in (lon, lat)))
    return bool(np.abs(unit_vectors(*grid.lon_lat_at(*corners)) - stated).max() * 6371 < grid.spacing_km / 4)
