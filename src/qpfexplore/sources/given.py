"""Read intervals or quantiles that were made elsewhere, in the layout that ``predict`` writes."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from qpfexplore.messages import InputError, listing, tell
from qpfexplore.sources.common.names import NAMES, named
from qpfexplore.sources.common.reading import Reading, blaming
from qpfexplore.sources.common.units import amount_unit, split_header
from qpfexplore.sources.decode.arrays import open_arrays
from qpfexplore.sources.decode.files import PathLike, file_kind, find_files
from qpfexplore.sources.understand.arrays.clock import decoded_times
from qpfexplore.sources.understand.source import ARRAY_KINDS, read_table
from qpfexplore.sources.understand.tables import columns
from qpfexplore.sources.understand.tables.dates import parse_times
from qpfexplore.sources.understand.times import lead_units

GivenSource: TypeAlias = PathLike | pd.DataFrame | xr.Dataset
Column: TypeAlias = str | float
"""``lower``, ``upper``, ``qpf``, or a quantile's level."""

LAYOUT = "the layout is time (the forecast's start), lead, station or lat and lon, then lower and upper"
KEYS = {"time": ["time", *NAMES["time"]]} | {
    role: NAMES[role] for role in ("valid_time", "lead", "station", "lat", "lon")
}
LOWEST, HIGHEST = -98, 9998
"""In the file's own units. Beyond these, a value is a code for a missing one."""
_QUANTILE = re.compile(r"(?:quantile|q)[_ ]?(0?\.\d+)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class GivenValues:
    """Amounts in mm over (time, lead, place), NaN where there is none. What the source does not state is None."""

    amounts: dict[Column, np.ndarray] = field(repr=False)
    times: np.ndarray = field(repr=False)
    are_valid_times: bool
    leads: np.ndarray | None
    stations: np.ndarray | None = field(repr=False)
    positions: np.ndarray | None = field(repr=False)
    """Over (place, latitude and longitude)."""
    level: float | None = None
    accumulation_hours: float | None = None


def read_given(source: GivenSource, name: str, units: str | None, reading: Reading) -> GivenValues:
    with blaming(f"the given {name!r}" if isinstance(source, pd.DataFrame | xr.Dataset) else source):
        if isinstance(source, pd.DataFrame):
            values = _from_table(source.reset_index(drop=not any(source.index.names)), units, reading)
        elif isinstance(source, xr.Dataset):
            values = _from_arrays(source, name, units, reading)
        else:
            values = _from_file(source, name, units, reading)
        _require_order(values)
    for note in reading.log.notes:
        tell(f"{name}: {note}")
    return values


def _from_file(path: PathLike, name: str, units: str | None, reading: Reading) -> GivenValues:
    file, *others = find_files(path)
    if others or (kind := file_kind(file)) == "grib":
        raise InputError(f"given intervals must be one table, NetCDF file or Zarr store; {LAYOUT}")
    if kind not in ARRAY_KINDS:
        return _from_table(read_table(file, kind, reading), units, reading)
    with open_arrays(file, kind, None) as data:
        return _from_arrays(data, name, units, reading)


def _keys(names: list[str]) -> dict[str, str]:
    found = {role: matches[0] for role, spellings in KEYS.items() if (matches := named(names, spellings))}
    if not found.keys() & {"time", "valid_time"}:
        raise InputError(f"it has no time or valid_time among {listing(names)}; {LAYOUT}")
    return found


def _amount_names(names: list[str]) -> dict[Column, str]:
    found: dict[Column, str] = {}
    for name in names:
        bare = split_header(name)[0].strip().lower()
        if (quantile := _QUANTILE.fullmatch(bare)) or bare in ("lower", "upper", "qpf"):
            column = float(quantile[1]) if quantile else bare
            if found.setdefault(column, name) != name or names.count(name) > 1:
                raise InputError(f"{found[column]} and {name} give the same amount; keep one")
    return found


def _in_mm(values: np.ndarray, name: str, units: str | None) -> np.ndarray:
    if (coded := (values < LOWEST) | (values > HIGHEST)).any():
        raise InputError(f"{name} holds {values[coded][0]:g}, which is no amount; leave a missing value empty")
    unit = amount_unit(units or "mm", name)
    if unit.is_rate:
        raise InputError(f"{name} is in {units}, which is a rate; give amounts")
    return values * unit.mm


def _from_table(table: pd.DataFrame, units: str | None, reading: Reading) -> GivenValues:
    table = table.rename(columns=str)
    if table.empty:
        raise InputError(f"it has no rows; {LAYOUT}")
    keys, names = _keys(list(table.columns)), _amount_names(list(table.columns))
    decimal = reading.options.decimal or columns.decimal_mark(table[list(names.values())])
    stamps = parse_times(table[keys.get("time") or keys["valid_time"]], reading.options.date_order)
    times, time = np.unique(stamps, return_inverse=True)
    lead = place = np.zeros(len(table), int)
    leads = stations = positions = None
    if "lead" in keys:
        hours = columns.lead_hours(table[keys["lead"]], lead_units(keys["lead"], reading), decimal)
        leads, lead = np.unique(hours, return_inverse=True)
    if "station" in keys:
        place, stations = columns.labels(table[keys["station"]])
    elif keys.keys() >= {"lat", "lon"}:
        lat_lon = np.column_stack([columns.degrees(table[keys[role]], decimal) for role in ("lat", "lon")])
        positions, place = np.unique(lat_lon, axis=0, return_inverse=True)
    index = (time, lead, place.ravel())
    stated = {split_header(name)[1] for column, name in names.items() if column != "qpf"}
    if len(stated) > 1 and None in stated and not units:
        raise InputError(f"only some of {listing(names.values())} state their units; state them for all")
    amounts = {}
    for column, name in names.items():
        values = _in_mm(columns.numbers(table[name], decimal), name, units or split_header(name)[1])
        cube = amounts[column] = np.full([each.max(initial=0) + 1 for each in index], np.nan)
        cube[index] = values
        if (conflicting := ~np.isclose(cube[index], values, equal_nan=True)).any():
            where = columns.place(table[name], int(conflicting.argmax()))
            raise InputError(f"{where}: another row has the same time, lead and place, but differs; {LAYOUT}")
    return GivenValues(amounts, times, "time" not in keys, leads, stations, positions)


def _one_method(data: xr.Dataset, name: str) -> xr.Dataset:
    if "method_id" not in data.dims:
        return data
    ids = [str(each) for each in data["method_id"].values]
    if ids[1:] and name not in ids:
        raise InputError(f"it holds the methods {listing(ids)}; keep one, as with .sel(method_id={ids[0]!r})")
    return data.isel(method_id=ids.index(name) if ids[1:] else 0)


def _from_arrays(data: xr.Dataset, name: str, units: str | None, reading: Reading) -> GivenValues:
    data = _one_method(data, name)
    keys = _keys([str(each) for each in data.variables])
    arrays = {column: data[own] for column, own in _amount_names([str(each) for each in data.data_vars]).items()}
    if "quantiles" in data and "level" in data["quantiles"].dims:
        levels = data["level"].values.astype(float).round(6).tolist()
        arrays |= {level: data["quantiles"].isel(level=index, drop=True) for index, level in enumerate(levels)}
    if not arrays:
        raise InputError(f"it has no lower and upper, and no quantiles; {LAYOUT}")
    time_name = keys.get("time") or keys["valid_time"]
    times = decoded_times(data, time_name, "time", reading) if data[time_name].dtype.kind != "M" else data[time_name]
    axes = [data[time_name], *([data[keys["lead"]]] if "lead" in keys else [])]
    if any(axis.ndim > 1 or np.unique(axis).size < axis.size for axis in axes):
        raise InputError(f"its times and leads must each be one axis, with no value repeated; {LAYOUT}")
    leading = [dim for axis in axes for dim in axis.dims]
    space = {dim: size for dim, size in next(iter(arrays.values())).sizes.items() if dim not in leading}

    def at_places(role: str) -> np.ndarray:
        return data[keys[role]].variable.set_dims(space).values.ravel()

    leads = stations = positions = None
    if "lead" in keys:
        leads = decoded_times(data, keys["lead"], "lead", reading).values.ravel()
    if "station" in keys:
        stations = at_places("station").astype(str)
    elif keys.keys() >= {"lat", "lon"}:
        positions = np.column_stack([at_places("lat"), at_places("lon")]).astype(float)
    amounts = {}
    for column, array in arrays.items():
        stated = array.attrs.get("units") or split_header(str(array.name))[1]
        values = array.transpose(*leading, *space).values.reshape(times.size, 1 if leads is None else leads.size, -1)
        amounts[column] = _in_mm(values, str(array.name), units or stated)
    level, length = (float(data.attrs[key]) if key in data.attrs else None for key in ("level", "accumulation_hours"))
    return GivenValues(amounts, times.values.ravel(), "time" not in keys, leads, stations, positions, level, length)


def _require_order(values: GivenValues) -> None:
    amounts = values.amounts
    levels = sorted(column for column in amounts if isinstance(column, float))
    if ("lower" in amounts) != ("upper" in amounts) or ("upper" not in amounts and len(levels) < 2):
        raise InputError(f"it needs lower and upper, or quantiles named like quantile_0.025; {LAYOUT}")
    if levels and not 0 < levels[0] <= levels[-1] < 1:
        raise InputError(f"the quantiles' levels {listing(levels)} must lie between 0 and 1")
    pairs: list[tuple[Column, Column]] = list(itertools.pairwise(levels))
    if "upper" in amounts:
        pairs.append(("lower", "upper"))
    for low, high in pairs:
        if (crossed := amounts[low] > amounts[high] + 1e-6).any():
            first = np.datetime_as_string(values.times[np.nonzero(crossed)[0][0]], "m")
            names = [f"quantile {each}" if isinstance(each, float) else each for each in (low, high)]
            raise InputError(
                f"{names[0]} is above {names[1]} in {crossed.sum():,} cases, first at {first}; put them in order"
            )
