"""The precipitation fields of a NetCDF file."""

import itertools
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from qpfexplore.cases.archive.field import HOUR, Contents, Field, Hints, Period, Unusable, digest_of
from qpfexplore.cases.archive.netcdf_grid import Order, grid_of
from qpfexplore.cases.archive.netcdf_meaning import kind_of, precipitation_names, scale_of
from qpfexplore.cases.archive.netcdf_times import Clock
from qpfexplore.cases.chunking import MEMBER_DIMS
from qpfexplore.cases.files import is_gzipped, unpacked_bytes
from qpfexplore.cases.roles import name_key
from qpfexplore.messages import InputError


@dataclass
class _Slice:
    at: dict[Any, int]
    run: datetime | None
    stamp: datetime
    member: str
    period: Period | None


def scan_netcdf(path: Path, hints: Hints) -> Contents:
    contents = Contents()
    try:
        for name in precipitation_names(_dataset(path), hints.variable):
            contents.fields += _fields(path, name, hints, contents.notes)
    except Unusable as reason:
        contents.passed_over[str(reason)] += 1
    return contents


def close_files() -> None:
    _opened.cache_clear()


def _dataset(path: Path) -> xr.Dataset:
    return _opened(path, path.stat().st_mtime_ns)


@lru_cache(maxsize=2)
def _opened(path: Path, _version: int) -> xr.Dataset:
    import netCDF4

    file = netCDF4.Dataset(path.name, memory=unpacked_bytes(path)) if is_gzipped(path) else netCDF4.Dataset(path)
    # The library reads the lost end of a classic file as zeros.
    stored = sum(variable.size * variable.dtype.itemsize for variable in file.variables.values() if _is_classic(file))
    if not is_gzipped(path) and path.stat().st_size < stored:
        raise InputError("the file is cut short; copy it again")
    return xr.open_dataset(xr.backends.NetCDF4DataStore(file), decode_times=False, decode_timedelta=False, cache=False)


def _is_classic(file: Any) -> bool:
    return file.data_model.startswith("NETCDF3")


def _decode(path: Path, name: str, at: dict[Any, int], order: Order) -> np.ndarray:
    return _dataset(path).variables[name].isel(at).load().isel(order).transpose(*order).values.astype(np.float32)


def _fields(path: Path, name: str, hints: Hints, notes: list[str]) -> list[Field]:
    data = _dataset(path)
    array = data[name]
    if not (units := hints.units or str(array.attrs.get("units", "")).strip()):
        notes.append(f"{name} has no units, so mm is assumed; --units says otherwise")
    scale, is_rate = scale_of(array, units or "mm")
    grid, order = grid_of(data, array)
    slices = _slices(data, array, order)
    if any(part.period is None for part in slices):
        if is_rate and not hints.period:
            raise Unusable(f"{name} is a rate with no time bounds (if it is a mean over a period, add --period HOURS)")
        hints = hints if hints.period else _inferred(array, slices, partial(_decode, path, name, order=order), notes)
    fields = []
    for part in slices:
        start, end = part.period or hints.stated_period(part.run, part.stamp)
        decode, factor = partial(_decode, path, name, part.at, order), scale * ((end - start) / HOUR if is_rate else 1)
        digest = digest_of(decode().tobytes(), part.run, start, end, factor, part.member)
        fields.append(
            Field(path, name, grid, part.run, start, end, decode, factor, digest, kind_of(array), part.member)
        )
    return fields


def _slices(data: xr.Dataset, array: xr.DataArray, order: Order) -> list[_Slice]:
    clock = Clock(data, array)
    dims = [dim for dim in array.dims if dim not in order]
    members = [name for name in (*dims, *array.coords) if _is_member_axis(data[name])][:1]
    for dim in dims:
        if array.sizes[dim] > 1 and dim not in clock.dims and not any(dim in data[name].dims for name in members):
            raise Unusable(f"{array.name} has the dimension {dim}, which is not time, member or space")
    slices = []
    for index in np.ndindex(*(array.sizes[dim] for dim in dims)):
        at = dict(zip(dims, index, strict=True))
        member = "".join(str(data[name].isel(at, missing_dims="ignore").item()).zfill(2) for name in members)
        slices.append(_Slice(at, clock.run(at), clock.stamp(at), member, clock.bounds(at)))
    return slices


def _is_member_axis(axis: xr.DataArray) -> bool:
    return name_key(str(axis.name)) in MEMBER_DIMS or axis.attrs.get("standard_name") == "realization"


def _inferred(array: xr.DataArray, slices: list[_Slice], decode: partial, notes: list[str]) -> Hints:
    """The period of a variable without time bounds, from the way its values and times go on."""
    series = defaultdict(list)
    for part in sorted(slices, key=lambda part: part.stamp):
        series[part.run, part.member].append(part)
    has_runs = slices[0].run is not None
    is_ecmwf_total = array.attrs.get("GRIB_paramId") == 228 and "step" in array.coords
    if (has_runs and is_ecmwf_total) or _only_grows(list(series.values()), decode):
        notes.append(f"{array.name} has no time bounds, and is read as running totals; --period says otherwise")
        return Hints(period="running")
    steps = {later.stamp - part.stamp for parts in series.values() for part, later in itertools.pairwise(parts)}
    if len(steps) != 1 or not (hours := steps.pop() / HOUR):
        raise Unusable(f"{array.name} has no time bounds or even steps (add --period HOURS or --period running)")
    notes.append(
        f"{array.name} has no time bounds, so each time is taken to end a period of {hours:g} h; "
        "--period says otherwise"
    )
    return Hints(period=str(hours))


def _only_grows(series: list[list[_Slice]], decode: partial) -> bool:
    """Whether rain that has fallen is still there at each later time. Dry fields show nothing either way."""
    carried = False
    for parts in series:
        for earlier, later in itertools.pairwise(decode(part.at) for part in parts):
            largest = np.fmax.reduce(earlier, axis=None)
            if (later < earlier - 0.01 * largest).any():
                return False
            carried |= bool(largest > 0 and (later > earlier).any())
    return carried
