"""Layouts that CF allows and the reader does not work in, put as plain arrays or lists of records."""

import numpy as np
import xarray as xr

from qpfexplore.messages import InputError
from qpfexplore.sources.common.names import NAMES, name_key, named
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.understand.arrays.clock import decoded_times, holds_dates, holds_durations
from qpfexplore.sources.understand.arrays.dimensions import member_dim
from qpfexplore.sources.understand.ledger import ATTRIBUTES, VALUES
from qpfexplore.sources.understand.sums import with_sum


def in_a_plain_layout(data: xr.Dataset, reading: Reading) -> xr.Dataset:
    for change in (
        _ragged_as_records,
        _padded_as_records,
        _gathered_as_points,
        _lagged_from_the_newest_start,
        _positions_in_degrees,
        _raster_axes_in_degrees,
    ):
        data = change(data, reading)
    return _rain_with_its_snow(data, reading)


def _ragged_as_records(data: xr.Dataset, reading: Reading) -> xr.Dataset:
    """CF's ragged arrays list all the stations' values along one dimension. Each value is given its station."""
    for name, variable in data.variables.items():
        if variable.ndim != 1:
            continue
        if variable.attrs.get("sample_dimension") in data.dims:
            stations, records = variable.dims[0], variable.attrs["sample_dimension"]
            station_of = np.repeat(np.arange(variable.size), np.nan_to_num(variable.values).astype(int))
        elif variable.attrs.get("instance_dimension") in data.dims:
            stations, records = variable.attrs["instance_dimension"], variable.dims[0]
            station_of = np.nan_to_num(variable.values, nan=-1).astype(int)
        else:
            continue
        if station_of.size > data.sizes[records] or station_of.max(initial=0) >= data.sizes[stations]:
            raise InputError(f"{name} does not fit the ragged array that it describes; write the file again")
        reading.ledger.use(str(name), "the station of each value", ATTRIBUTES)
        reading.ledger.use(str(stations), "places", ATTRIBUTES)
        used = np.flatnonzero(station_of >= 0)
        data = data.drop_vars([name]).isel({records: used}).compute()
        return data.isel({stations: xr.Variable(records, station_of[used])})
    return data


def _padded_as_records(data: xr.Dataset, reading: Reading) -> xr.Dataset:
    """Each station has times of its own, over (station, report), with gaps at the end."""
    labelled = [
        variable.dims[0]
        for name, variable in data.variables.items()
        if variable.ndim == 1
        and (variable.attrs.get("cf_role") == "timeseries_id" or name_key(str(name)) in NAMES["lat"])
    ]
    clocks = [variable for variable in data.variables.values() if holds_dates(variable)]
    if len(set(labelled)) != 1 or not clocks or any(each.ndim != 2 or labelled[0] not in each.dims for each in clocks):
        return data
    rows, columns = np.nonzero(clocks[0].notnull().values)
    for dim in clocks[0].dims:
        reading.ledger.use(str(dim), "places" if dim == labelled[0] else "a station's reports", VALUES)
    records = {dim: xr.Variable("record", index) for dim, index in zip(clocks[0].dims, (rows, columns), strict=True)}
    return data.compute().isel(records)


def _gathered_as_points(data: xr.Dataset, reading: Reading) -> xr.Dataset:
    """CF may list only some cells of a grid, such as those on land, by their flat indices. Each gets its position."""
    for name in data.indexes:
        axes = str(data[name].attrs.get("compress", "")).split()
        if len(axes) == 2 and all(axis in data.indexes for axis in axes):
            reading.ledger.use(str(name), "places", ATTRIBUTES)
            cells = np.unravel_index(data[name].values.astype(int), [data.sizes[axis] for axis in axes])
            picks = {axis: xr.Variable(name, along) for axis, along in zip(axes, cells, strict=True)}
            return data.drop_vars([name]).isel(picks)
    return data


def _lagged_from_the_newest_start(data: xr.Dataset, reading: Reading) -> xr.Dataset:
    """In a lagged ensemble each member has its own start. The whole cannot be had before the newest."""
    dim = next(filter(None, (member_dim(data, array) for array in data.data_vars.values())), None)
    along = {str(name): variable for name, variable in data.variables.items() if dim in variable.dims}
    dates = [name for name, variable in along.items() if holds_dates(variable)]
    if not dates:
        return data
    is_start = along[dates[0]].attrs.get("standard_name") == "forecast_reference_time"
    if dates[1:] or not (is_start or name_key(dates[0]) in NAMES["time"]):
        raise InputError(
            f"{' and '.join(dates)} differs from member to member along {dim}, as in a lagged ensemble; "
            "give the members the same valid times"
        )
    starts = decoded_times(data, dates[0], "time", reading)
    leads = [name for name, variable in along.items() if holds_durations(variable)]
    for name in leads:
        reading.ledger.set_aside(name, "each member's own lead", ATTRIBUTES)
    if (starts != starts.max(dim)).any():
        reading.note(f"the members start at different times, so leads are counted from the newest {dates[0]}")
    newest = xr.Variable(starts.max(dim).dims, starts.max(dim).values, {"standard_name": "forecast_reference_time"})
    return data.drop_vars([*dates, *leads]).assign_coords({dates[0]: newest})


def _positions_in_degrees(data: xr.Dataset, reading: Reading) -> xr.Dataset:
    for name, variable in data.variables.items():
        words = f"{name} {variable.attrs.get('standard_name', '')} {variable.attrs.get('long_name', '')}".lower()
        if str(variable.attrs.get("units")).lower() in ("rad", "radian", "radians") and (
            "lat" in words or "lon" in words
        ):
            units = "degrees_north" if "lat" in words else "degrees_east"
            degrees = np.degrees(variable.values).round(6)
            data = data.assign_coords({name: xr.Variable(variable.dims, degrees, variable.attrs | {"units": units})})
    return data


def _raster_axes_in_degrees(data: xr.Dataset, reading: Reading) -> xr.Dataset:
    """A raster's axes are x and y, whatever its projection. Only its reference system says that they are degrees."""
    systems = [str(variable.attrs.get("crs_wkt", "")) for variable in data.variables.values()]
    is_geographic = any(text.startswith(("GEOGCS", "GEOGCRS")) and "DERIVINGCONVERSION" not in text for text in systems)
    has_other_positions = named([str(name) for name in data.variables], NAMES["lat"])
    if not is_geographic or has_other_positions or not {"x", "y"} <= data.indexes.keys():
        return data
    units = {"x": "degrees_east", "y": "degrees_north"}
    return data.assign_coords({axis: data[axis].assign_attrs(units=units[axis]) for axis in units})


def _rain_with_its_snow(data: xr.Dataset, reading: Reading) -> xr.Dataset:
    """Where the standard names say that these are the two halves of the precipitation, and nothing is the whole."""
    standard = {str(name): str(each.attrs.get("standard_name", "")) for name, each in data.data_vars.items()}
    is_stated = reading.variables.keys() & {"qpf", "members", "obs", "amount"}
    if is_stated or any("precipitation" in name for name in standard.values()):
        return data
    rain, snow = (
        [name for name, text in standard.items() if text in known]
        for known in (
            ("rainfall_amount", "thickness_of_rainfall_amount", "rainfall_flux", "rainfall_rate"),
            ("snowfall_amount", "lwe_thickness_of_snowfall_amount", "snowfall_flux", "lwe_snowfall_rate"),
        )
    )
    if len(rain) != 1 or len(snow) != 1:
        return data
    for name in (*rain, *snow):
        reading.ledger.use(name, "a part of the precipitation", ATTRIBUTES)
    reading.note(f"{rain[0]} and {snow[0]} are added, since the file has no total; --var names one alone")
    return with_sum(data, [*rain, *snow], reading)
