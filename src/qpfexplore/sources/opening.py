"""Open forecasts and observations, from files or from memory, as a Dataset of cases."""

from collections.abc import Collection, Mapping
from typing import Any

import xarray as xr

from qpfexplore.messages import tell
from qpfexplore.notebook import shows_progress
from qpfexplore.sources.common.reading import Reading, errors_naming_file
from qpfexplore.sources.decode.arrays import open_arrays
from qpfexplore.sources.decode.files import PathLike, file_kind, find_files
from qpfexplore.sources.decode.foreign import as_pandas_or_xarray
from qpfexplore.sources.into_memory import read_into_memory
from qpfexplore.sources.log import Log
from qpfexplore.sources.options import ByRole, Codes, Conditions, Options
from qpfexplore.sources.ready import has_case_layout, is_marked_as_cases
from qpfexplore.sources.scanning import PathsOrData
from qpfexplore.sources.understand.source import ARRAY_KINDS, read_table
from qpfexplore.sources.understand.tables.header_roles import with_plain_header


@shows_progress("Reading")
def open_cases(
    source: PathsOrData,
    *,
    obs: PathsOrData | None = None,
    variables: Mapping[str, str] | None = None,
    units: ByRole = None,
    period: ByRole = None,
    time_zone: ByRole = None,
    time_of_day: ByRole = None,
    missing_code: Codes = None,
    dry_code: Codes = None,
    select: Conditions = None,
    ignore: str | Collection[str] | None = None,
    keep: str | Collection[str] | None = None,
    strict: bool = False,
    accumulation_hours: float | None = None,
    make_spread: str | None = None,
    duplicates: str = "refuse",
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    lead: float | None = None,
    lazy: bool | None = None,
    extras: Collection[str] | None = None,
    max_bytes: int | None = None,
) -> xr.Dataset:
    """Read forecasts, and their observations, as cases in mm over (time, lead, *space).

    Parameters
    ----------
    source
        Tables (text, Excel, Parquet), NetCDF, Zarr or GRIB: a path, a folder, a pattern or a list of them. Or a
        Dataset, or a DataFrame of pandas or Polars. They may hold pint quantities.
    obs
        The same, for observations that are kept apart. They are paired by valid period and place.
    variables
        Role to name, where the usual names do not find it: ``{"qpf": "HRES", "members": "CTR,P*"}``. A key such as
        ``"obs.station"`` is for the files of ``obs`` alone. ``"RAINC+RAINNC"`` is a sum of parts, and a name may be
        a dimension's.
    units, period
        What the amounts are, whatever the files say: one text for all, or by role, as ``{"obs": "0.01in"}``. A period
        is ``"6"``, ``"24:start"``, ``"24:middle"``, ``"step"``, ``"running"`` or ``"reset:6"``. The units of a lead
        are given as ``{"lead": "minutes"}``.
    time_zone, time_of_day
        The zone of times that state none, as ``"Europe/Berlin"`` or ``"-05:00"``; and the clock time that a plain
        date stands for, as ``"06:00"``. Each is one text for all files, or by role, as ``{"obs": "06:00"}``.
    missing_code, dry_code
        Numbers that stand for a gap or for no rain, as the file writes them: for all amounts, or as ``{"obs": -1}``.
    select
        The rows, or the labels along a dimension, to keep: ``{"element": "PRCP"}``, or texts such as ``"flag!=X"``.
    ignore
        Names of columns or variables that are beside the point. They are neither used nor mentioned.
    keep
        Names of columns or variables in the forecasts' files to keep in the cases, such as ``"CAPE"``. Each must be
        known when the forecast is made. Numbers are kept as they are, and texts become codes with ``flag_meanings``.
    strict
        Refuse whatever would otherwise get a warning, as an unattended run should.
    accumulation_hours
        Sum or difference to periods of this length. By default it is the forecasts' own step, or the observations'
        if only that pairs.
    make_spread
        For one forecast with no ensemble: ``"lagged"`` takes a spread from the run before, and ``"neighbourhood"``
        from the 3 x 3 cells around. With neither, the spread is 0 and HPC's methods fit only an intercept.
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
    extras
        Which of ``ensemble_mean``, ``members`` and the ``spread_*`` to keep; by default all. Fewer open sooner.
    max_bytes
        For uploads: refuse what unpacks to more than this, or refers to other files. The result is in memory.

    Returns
    -------
    xarray.Dataset
        Its attribute ``notes`` says what was assumed. Lines that start with ``warning:`` may make results wrong.

    Raises
    ------
    InputError
        For any bad input, with one line that names the file, the cause and the remedy.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"time": ["2020-01-31"], "lead": [24], "qpf_in": [1.0], "spread_in": [0.5]})
    >>> open_cases(table)["qpf"].item()
    25.4
    """
    keywords = dict(locals())  # every argument, by name
    log = Log()
    cases = read_into_memory(log, **keywords)
    for note in log.notes:
        tell(note)
    return cases


def source_names(path: PathLike, *, variables: Mapping[str, str] | None = None, **options: Any) -> list[str]:
    """List the columns or variables of a file, as ``variables`` names them, even where their roles cannot be found.

    Parameters
    ----------
    path
        A table, NetCDF file or Zarr store.
    variables, **options
        As for ``open_cases``.

    Returns
    -------
    list of str
        Empty for GRIB, which has no names.
    """
    settings = {name: options[name] for name in ("decimal", "encoding", "sheet", "max_bytes") if name in options}
    with errors_naming_file(path):
        reading = Reading(Options(**settings), variables=dict(variables or {}))
        file = find_files(path)[0]
        kind = file_kind(file)
        if kind == "grib":
            return []
        if kind in ARRAY_KINDS:
            with open_arrays(file, kind, reading.options.max_bytes) as dataset:
                return [str(name) for name in dataset.variables]
        table = with_plain_header(read_table(file, kind, reading), reading)
        return list(dict.fromkeys(table.columns))


def as_cases(data: xr.Dataset) -> xr.Dataset:
    """Return the Dataset itself if it is laid out as cases already, and otherwise what ``open_cases`` makes of it.

    Dimensions that ``sel`` or ``isel`` dropped come back with length 1, and dimensions and times are put in order.
    """
    data = as_pandas_or_xarray(data)
    if isinstance(data, xr.Dataset) and is_marked_as_cases(data) and has_case_layout(data):
        return data
    return open_cases(data)
