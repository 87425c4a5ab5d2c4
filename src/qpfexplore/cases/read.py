"""Open forecasts and observations, from a file or from memory, as a Dataset of cases."""

import io
import json
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from qpfexplore.cases.arrays import arrange_arrays
from qpfexplore.cases.chunking import case_chunks
from qpfexplore.cases.delimited import text_cells
from qpfexplore.cases.files import HDF5, file_kind, first_bytes, is_gzipped, local_path, unpacked_bytes
from qpfexplore.cases.header import named_columns
from qpfexplore.cases.layout import FORMAT_ATTR, FORMAT_VERSION, valid_times
from qpfexplore.cases.limits import require_self_contained, require_small_arrays, require_within
from qpfexplore.cases.parquet import parquet_columns
from qpfexplore.cases.reading import Reading, listing
from qpfexplore.cases.roles import NAMES, header_score, name_key
from qpfexplore.cases.spreadsheets import sheet_columns
from qpfexplore.cases.table import arrange_table, column_names
from qpfexplore.cases.value_checks import LONG_NAMES, checked_amounts, completed
from qpfexplore.messages import InputError, tell

LAZY_ABOVE_BYTES = 10**9
_ARRAY_KINDS = ("netcdf", "zarr")
_COORD_ATTRS = {
    "time": {"standard_name": "forecast_reference_time", "long_name": "forecast start"},
    "lead": {"standard_name": "forecast_period", "long_name": "lead", "units": "hours"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
}


def open_cases(
    source: str | os.PathLike[str] | xr.Dataset | pd.DataFrame,
    *,
    variables: Mapping[str, str] | None = None,
    units: str | None = None,
    duplicates: str = "refuse",
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    lead: float | None = None,
    lazy: bool | None = None,
    max_bytes: int | None = None,
) -> xr.Dataset:
    """Read NetCDF, Zarr, text, Excel, Parquet, a Dataset or a DataFrame as cases in mm over (time, lead, *space).

    Parameters
    ----------
    variables
        Role to name, where the usual names do not find it: ``{"qpf": "HRES", "members": "CTR,P*"}``.
    units
        ``"mm"``, ``"in"`` or ``"m"``, for all amounts, whatever the source says.
    duplicates
        ``"drop"`` leaves out keys that are repeated with conflicting values; ``"refuse"`` raises.
    date_order, decimal, encoding
        ``"dmy"`` or ``"mdy"``; ``"."`` or ``","``; a codec. Needed only where a table does not show them.
    sheet
        The sheet of a workbook. Needed only where several hold cases.
    lead
        In hours, for data that has none. Its times are taken as valid times, unless they are named as starts.
    lazy
        Whether the result is backed by dask. By default it is for files over 1 GB and for dask-backed input.
    max_bytes
        For uploads: refuse what unpacks to more than this, or refers to other files. The result is in memory.

    Raises
    ------
    InputError
        For any bad input, with one line that names the file, the cause and the remedy.

    Examples
    --------
    >>> table = pd.DataFrame({"time": ["2020-01-31"], "lead": [24], "qpf_in": [1.0], "spread_in": [0.5]})
    >>> open_cases(table)["qpf"].item()
    25.4
    """
    in_memory = isinstance(source, xr.Dataset | pd.DataFrame)
    if not in_memory and not isinstance(source, str | os.PathLike):
        raise InputError(f"cannot read cases from a {type(source).__name__}; give a path, a Dataset or a DataFrame")
    with _blaming(f"the {type(source).__name__}" if in_memory else str(source)):
        settings = (units, duplicates, date_order, decimal, encoding, sheet, max_bytes, lead)
        reading = Reading(dict(variables or {}), *settings)
        lazy = lazy if max_bytes is None else False
        if isinstance(source, xr.Dataset):
            require_within(source.nbytes, max_bytes, "its arrays")
            cases = _from_arrays(source, reading, "Dataset")
            cases = cases.compute() if lazy is False else cases
        elif isinstance(source, pd.DataFrame):
            cases = _finished(arrange_table(source, reading), reading, source.attrs, "DataFrame")
        else:
            cases = _from_file(local_path(source), reading, lazy)
        if lead is not None:
            cases = _at_lead(cases, float(lead), reading)
        if lazy and not cases["qpf"].chunks:
            cases = _chunked(cases)
    for note in reading.notes:
        tell(note)
    return cases


def source_names(
    path: str | os.PathLike[str],
    *,
    variables: Mapping[str, str] | None = None,
    units: str | None = None,
    duplicates: str = "refuse",
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    lead: float | None = None,
    max_bytes: int | None = None,
) -> list[str]:
    """The columns or variables of a file, as ``variables`` names them, even where their roles cannot be found.

    The options are those of ``open_cases``.
    """
    with _blaming(str(path)):
        settings = (units, duplicates, date_order, decimal, encoding, sheet, max_bytes, lead)
        reading = Reading(dict(variables or {}), *settings)
        file = local_path(path)
        if (kind := file_kind(file)) not in _ARRAY_KINDS:
            return column_names(_table(file, kind, reading))
        with _open_arrays(file, kind, max_bytes) as data:
            return [str(name) for name in data.variables]


def as_cases(data: xr.Dataset) -> xr.Dataset:
    """The Dataset itself if it is laid out as cases already; otherwise what ``open_cases`` makes of it.

    Dimensions that ``sel`` or ``isel`` dropped come back with length 1, and dimensions and times are put in order.
    """
    if isinstance(data, xr.Dataset) and _is_marked(data) and _has_layout(data):
        return data
    return open_cases(data)


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    """Turn every failure into one line that starts with the source's name."""
    try:
        yield
    except InputError as error:
        raise InputError(" ".join(f"{name}: {error}".splitlines())) from error.__cause__
    except PermissionError as error:
        raise InputError(f"{name}: permission denied; make the file readable") from error
    except MemoryError as error:
        raise InputError(f"{name}: too large for the memory; split it, or store it as NetCDF or Zarr") from error
    except Exception as error:  # the file libraries raise nearly every type for damaged files
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise InputError(f"{name}: cannot be read ({cause}); check that it is whole, or write it again") from error


def _at_lead(cases: xr.Dataset, lead: float, reading: Reading) -> xr.Dataset:
    leads = cases["lead"].values.tolist()
    if leads == [lead]:
        return cases
    if leads != [0]:
        raise InputError(f"it has its own lead ({listing(f'{each:g}' for each in leads)} h); leave --lead out")
    source = reading.understood.get("time")
    are_starts = "time" in reading.variables or (isinstance(source, str) and name_key(source) in NAMES["time"])
    starts = cases["time"].values if are_starts else valid_times(cases["time"].values, -lead)
    reading.note(
        f"the lead is {lead:g} h as stated, and the times are taken as {'starts' if are_starts else 'valid times'}"
    )
    earlier = [note for note in str(cases.attrs.get("notes", "")).splitlines() if not note.startswith("no lead found")]
    moved = _labelled(cases.assign_coords(time=starts, lead=[lead]))
    moved.attrs["notes"] = "\n".join(dict.fromkeys([*earlier, *reading.notes]))
    moved.set_close(cases.close)
    return moved


def _from_file(path: Path, reading: Reading, lazy: bool | None) -> xr.Dataset:
    kind = file_kind(path)
    if kind not in _ARRAY_KINDS:
        table = _table(path, kind, reading)
        return _finished(arrange_table(table, reading), reading, table.attrs, path.name)
    data = _open_arrays(path, kind, reading.max_bytes)
    try:
        if lazy or (lazy is None and data.nbytes > LAZY_ABOVE_BYTES):
            cases = _from_arrays(_chunked(data), reading, path.name)
            cases.set_close(data.close)
            return cases
        with data:
            cases = _from_arrays(data, reading, path.name).load()
    except BaseException:
        data.close()
        raise
    cases.set_close(None)
    return cases


def _table(path: Path, kind: str, reading: Reading) -> pd.DataFrame:
    content = unpacked_bytes(path, reading.max_bytes)
    if kind == "parquet":
        return parquet_columns(content, reading)
    if kind == "text":
        return named_columns(text_cells(content, reading, partial(header_score, variables=reading.variables)), reading)
    return sheet_columns(content, kind, reading)


def _open_arrays(path: Path, kind: str, max_bytes: int | None) -> xr.Dataset:
    options: dict[str, Any] = {"decode_timedelta": False, "chunks": None}
    if kind == "zarr":
        if max_bytes is not None:
            raise InputError("a Zarr store is many files, so it cannot be read under a size limit; give NetCDF")
        return xr.open_dataset(path, engine="zarr", consolidated=False, **options)
    content = unpacked_bytes(path, max_bytes) if is_gzipped(path) else None
    if max_bytes is not None:
        _inspect_netcdf(path, content, max_bytes)
    if content is None:
        return xr.open_dataset(path, engine="netcdf4", **options)
    with xr.open_dataset(xr.backends.NetCDF4DataStore(_netcdf(path, content)), **options) as data:
        return data.load()


def _netcdf(path: Path, content: bytes | None) -> Any:
    import netCDF4

    return netCDF4.Dataset(path) if content is None else netCDF4.Dataset(path, memory=content)


def _inspect_netcdf(path: Path, content: bytes | None, max_bytes: int) -> None:
    require_within(path.stat().st_size, max_bytes, "the file")
    if first_bytes(path, len(HDF5)) == HDF5:
        require_self_contained(path if content is None else io.BytesIO(content))
    with _netcdf(path, content) as file:
        require_small_arrays(list(file.variables.values()), max_bytes)


def _chunked(data: xr.Dataset) -> xr.Dataset:
    return data.assign(
        {name: array.variable.chunk(case_chunks(array)) for name, array in data.items() if array.ndim > 1}
    )


def _from_arrays(data: xr.Dataset, reading: Reading, title: str) -> xr.Dataset:
    version = data.attrs.get(FORMAT_ATTR, FORMAT_VERSION)
    if not isinstance(version, int | float | np.number) or version > FORMAT_VERSION:
        raise InputError(f"it has cases format {version}, but this release reads {FORMAT_VERSION}; upgrade qpfexplore")
    if not _is_marked(data) or reading.variables or reading.units or _looks_edited(data):
        return _finished(arrange_arrays(data, reading), reading, data.attrs, title)
    cases = data.copy() if _has_layout(data) else _restored(data, reading)
    if "station" in cases.dims and cases["station"].dtype.kind == "T":  # Zarr's strings, which NetCDF cannot store
        cases.coords["station"] = np.array(cases["station"].values.tolist())
    if "crs" in cases.data_vars:
        cases = cases.set_coords("crs")
    return cases.assign_attrs(title=data.attrs.get("title") or title)


def _restored(data: xr.Dataset, reading: Reading) -> xr.Dataset:
    """Cases whose values were checked before, but which the user has since sliced or reordered."""
    cases = _labelled(completed(arrange_arrays(data, reading), reading))
    return cases.assign_attrs(data.attrs)


def _is_marked(data: xr.Dataset) -> bool:
    version = data.attrs.get(FORMAT_ATTR)
    if not isinstance(version, int | float | np.number) or version != FORMAT_VERSION:
        return False
    return all(data.variables[name].attrs.get("units", "mm") == "mm" for name in LONG_NAMES if name in data.variables)


def _looks_edited(data: xr.Dataset) -> bool:
    """Other programs keep the mark when they write fill codes or negatives. Lazy data is too costly to look through."""
    amounts = [data[name] for name in LONG_NAMES if name in data and not data[name].chunks]
    return any(
        each.dtype.kind != "f" or ((values := each.load().values) < 0).any() or (values >= 999).any()
        for each in amounts
    )


def _has_layout(data: xr.Dataset) -> bool:
    variables = data.variables
    if not {"qpf", "spread", "time", "lead"} <= variables.keys():
        return False
    dims = variables["qpf"].dims
    if dims[:2] != ("time", "lead") or not (dims[2:] == ("station",) or len(dims) == 4) or not variables["qpf"].size:
        return False
    for name, variable in variables.items():
        is_amount = name in LONG_NAMES or str(name).startswith("spread_")
        if is_amount and (
            variable.dims != ((*dims, "member") if name == "members" else dims) or variable.dtype.kind != "f"
        ):
            return False
    if dims[2] == "station" and ("station" not in variables or variables["station"].dtype.kind not in "UOT"):
        return False
    if dims[2:] in (("x", "y"), ("lon", "lat")) or variables["lead"].attrs.get("units", "hours") != "hours":
        return False
    time, lead = variables["time"].values, variables["lead"].values
    if time.dtype.kind != "M" or lead.dtype.kind not in "fiu":
        return False
    return bool((time[1:] > time[:-1]).all() and (lead[1:] > lead[:-1]).all())


def _finished(cases: xr.Dataset, reading: Reading, source_attrs: Mapping[Any, Any], title: str) -> xr.Dataset:
    given = {**source_attrs, **cases.attrs}
    cases = _labelled(completed(checked_amounts(cases, reading), reading))
    cases.attrs = {
        key: given[key] for key in ("institution", "source", "history", "references", "license") if key in given
    }
    cases.attrs |= {"Conventions": "CF-1.10", FORMAT_ATTR: FORMAT_VERSION, "title": str(given.get("title") or title)}
    if str(given.get("synthetic", 0)).strip().lower() not in ("", "0", "0.0", "false", "no"):
        cases.attrs["synthetic"] = 1
    if 0 < (hours := float(pd.to_numeric(str(given.get("accumulation_hours")), errors="coerce"))) < math.inf:
        cases.attrs["accumulation_hours"] = hours
    return cases.assign_attrs(notes="\n".join(reading.notes), understood=json.dumps(reading.understood))


def _labelled(cases: xr.Dataset) -> xr.Dataset:
    for name in _COORD_ATTRS.keys() & cases.coords.keys():
        cases[name].attrs = dict(_COORD_ATTRS[name])
    if "crs" in cases.coords:
        for array in cases.data_vars.values():
            array.attrs["grid_mapping"] = "crs"
    return cases
