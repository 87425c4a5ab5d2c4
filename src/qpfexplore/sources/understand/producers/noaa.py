"""NetCDF from the NWS's Graphical Forecast Editor (GFE), and from wgrib2."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from qpfexplore.messages import InputError
from qpfexplore.sources.common.names import speaks_of_precipitation
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.understand.places.grid import transformer

_ONE_FORECAST = 3  # wgrib2's reference_time_type


def wgrib2(data: xr.Dataset, reading: Reading) -> xr.Dataset:
    attrs = data["time"].attrs if "time" in data.coords else {}
    if "reference_time" not in attrs or attrs.get("reference_time_type") != _ONE_FORECAST:
        return data
    return data.assign_coords(forecast_reference_time=np.datetime64(int(attrs["reference_time"]), "s"))


def gfe(data: xr.Dataset, reading: Reading) -> xr.Dataset:
    """Each element lists its periods in an attribute, and describes its grid by the corners of a larger one."""
    elements = [str(name) for name, each in data.items() if "validTimes" in each.attrs and each.ndim == 3]
    chosen = [name for name in elements if name in reading.variables.values()] or list(
        filter(speaks_of_precipitation, elements)
    )
    if len(chosen) != 1:
        return data
    array = data[chosen[0]]
    attrs, bounds = array.attrs, np.reshape(array.attrs["validTimes"], (-1, 2)).astype("datetime64[s]")
    values = array.variable.copy(deep=False)
    values.dims = ("valid_time", "y", "x")
    values.attrs = {"units": attrs.get("units", ""), "valid_range": attrs.get("minMaxAllowedValues", [0.0, np.inf])}
    coords: dict = {
        "valid_time": ("valid_time", bounds[:, 1], {"bounds": "periods"}),
        "periods": (("valid_time", "edge"), bounds),
    }
    if "latitude" in data and "longitude" in data:
        coords |= {name: (("y", "x"), data[name].values) for name in ("latitude", "longitude")}
    else:
        coords |= _polar_axes(attrs)
    run = re.search(r"_([12]\d{7}_\d{4})$", str(attrs.get("databaseID")))
    if reading.given_as != "obs":
        start = pd.to_datetime(run[1], format="%Y%m%d_%H%M").to_datetime64() if run else bounds.min()
        coords["forecast_reference_time"] = start
        if not run:
            reading.note("the GFE file names no forecast start, so that of its first period is taken")
    return xr.Dataset({chosen[0]: values}, coords, data.attrs)


def _polar_axes(attrs: dict) -> dict:
    if attrs.get("projectionType") != "POLAR_STEREOGRAPHIC":
        raise InputError(f"its {attrs.get('projectionType')} grid has no positions; export it with ifpnetCDF -g")
    mapping = {
        "grid_mapping_name": "polar_stereographic",
        "standard_parallel": 60.0,
        "straight_vertical_longitude_from_pole": float(attrs["lonOrigin"]),
        "latitude_of_projection_origin": 90.0,
        "earth_radius": 6371200.0,
    }
    low, high = (np.array(transformer(mapping).transform(*attrs[corner])) for corner in ("latLonLL", "latLonUR"))
    spacing = (high - low) / (attrs["gridPointUR"] - attrs["gridPointLL"])
    coords: dict[str, tuple] = {"crs": ((), 0, mapping)}
    for axis, dim in enumerate("xy"):
        size, extent = attrs["gridSize"][axis], attrs["domainExtent"][axis]
        # The extent runs from the first cell's centre to the last's, except where it counts whole cells.
        cells = np.arange(size) + 0.5 if extent == size else np.linspace(0, extent, size)
        metres = low[axis] + (attrs["domainOrigin"][axis] - attrs["gridPointLL"][axis] + cells) * spacing[axis]
        coords[dim] = (dim, metres, {"standard_name": f"projection_{dim}_coordinate", "units": "m"})
    return coords
