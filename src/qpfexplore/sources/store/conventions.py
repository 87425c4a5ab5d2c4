"""The last touches that make a Dataset a valid CF file, and a flatter form for CDO."""

import re
from importlib.metadata import version
from itertools import product

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import COORD_ATTRS, all_valid_times

UNKNOWN_PERIOD = "that of the input, which does not state it; give --period HOURS when reading"
_HISTORY = "written by qpfexplore"
_NOT_SPACE = ("method_id", "lead", "level", "threshold", "member")
_VALID_TIME_ATTRS = {"standard_name": "time", "long_name": "end of the accumulation period"}


def as_cf(ds: xr.Dataset) -> xr.Dataset:
    ds, hours = _with_valid_time(ds.copy()), ds.attrs.get("accumulation_hours")
    ds.attrs = {"title": "qpfexplore", "history": f"{_HISTORY} {version('qpfexplore')}"} | ds.attrs
    ds.attrs |= {"Conventions": "CF-1.10", "accumulation_period": f"{hours:g} hours" if hours else UNKNOWN_PERIOD}
    for name, variable in ds.variables.items():
        variable.attrs = COORD_ATTRS.get(str(name), {}) | variable.attrs
        if name == "time":  # the files of older releases give it another standard name
            variable.attrs |= COORD_ATTRS["time"]
        if not variable.attrs.keys() & {"long_name", "standard_name"}:
            variable.attrs["long_name"] = str(name).replace("_", " ")
        if name in ds.dims and variable.dtype.kind == "f":
            variable.encoding["_FillValue"] = None
        if name in ds.dims and variable.dtype.kind in "UOT":  # a coordinate variable must be numeric; a label need not
            variable.encoding["dtype"] = "S1"
    ds.encoding["unlimited_dims"] = {"time"} & set(ds.dims)
    # CF wants the axes of a grid last.
    return ds.transpose(..., *axes) if (axes := _grid_axes(ds)) else ds


def _with_valid_time(ds: xr.Dataset) -> xr.Dataset:
    """``time`` is the forecast's start, and other tools look for the valid time under the standard name ``time``."""
    if "time" not in ds.coords or "lead" not in ds.coords:
        return ds
    valid = all_valid_times(ds)
    valid.attrs = _VALID_TIME_ATTRS
    return ds.assign_coords(valid_time=valid)


def _grid_axes(ds: xr.Dataset) -> list[str]:
    """The dimensions that are marked as latitude and longitude, or as Y and X."""
    marks = {name: {ds[name].attrs.get("axis"), ds[name].attrs.get("standard_name"), name} for name in ds.indexes}
    return [
        str(name)
        for axis in ({"Y", "latitude", "lat"}, {"X", "longitude", "lon"})
        for name in marks
        if marks[name] & axis
    ]


def as_written(ds: xr.Dataset, last: tuple[str, ...]) -> xr.Dataset:
    """Undo ``as_cf``. The dimensions ``last`` had come after the grid's."""
    labels = {name: np.array(ds[name].values.tolist()) for name in ds.indexes if ds[name].dtype.kind in "OT"}
    ds = ds.drop_vars("valid_time", errors="ignore").assign_coords(labels)
    ds = ds.transpose(..., *(dim for dim in last if dim in ds.dims))
    for name in ds.coords:
        if ds[name].attrs.get("long_name") == name and name != "lead":
            del ds[name].attrs["long_name"]
    ds.attrs = {
        key: value
        for key, value in ds.attrs.items()
        if key != "accumulation_period" and not (key == "history" and str(value).startswith(_HISTORY))
    }
    return ds


def flattened(ds: xr.Dataset) -> xr.Dataset:
    """CDO knows time, one level and space. So each method, lead, quantile and threshold gets a variable of its own."""
    flat = {}
    for name, array in ds.data_vars.items():
        dims = [dim for dim in array.dims if dim in _NOT_SPACE]
        for index in product(*(range(array.sizes[dim]) for dim in dims)):
            part = array.isel(dict(zip(dims, index, strict=True)))
            labels = [_label(str(dim), part[dim].item()) for dim in dims]
            attrs = array.attrs | {"long_name": ", ".join([array.attrs.get("long_name", str(name)), *labels])}
            flat[re.sub(r"\W", "_", "_".join([str(name), *labels]))] = xr.Variable(part.dims, part.data, attrs)
    used = {dim for variable in flat.values() for dim in variable.dims}
    coords = {
        name: each.variable
        for name, each in ds.coords.items()
        if set(each.dims) <= used and (each.dtype.kind in "fiuM")
    }
    return xr.Dataset(flat | {name: coords.pop(name) for name in coords.keys() & {"crs"}}, coords, ds.attrs)


def _label(dim: str, value: object) -> str:
    return str(value) if isinstance(value, str) else f"{value:g}h" if dim == "lead" else f"{dim}{value:g}"
