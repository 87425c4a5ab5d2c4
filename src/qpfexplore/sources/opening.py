"""Open forecasts and observations, from files or from memory, as a Dataset of cases."""

import json
import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd
import xarray as xr

from qpfexplore.cases.layout import FORMAT_ATTR, FORMAT_VERSION, MADE_SPREADS, notes_in, predictor_names, warnings_in
from qpfexplore.messages import InputError, tell
from qpfexplore.notebook import shows_progress
from qpfexplore.sources.check.agreement import disagreements
from qpfexplore.sources.check.plausibility import judge_amounts
from qpfexplore.sources.common.chunking import case_chunks
from qpfexplore.sources.common.reading import (
    ByRole,
    Reading,
    blaming,
    by_role,
    check_hours,
    check_length,
    counted,
    listing,
    require_choice,
)
from qpfexplore.sources.common.summary import Summary
from qpfexplore.sources.decode.arrays import open_arrays
from qpfexplore.sources.decode.files import PathLike, Paths, file_kind, find_files, local_path
from qpfexplore.sources.decode.limits import require_within
from qpfexplore.sources.inputs import Inputs, Item
from qpfexplore.sources.joining import joined
from qpfexplore.sources.pair.cubes import as_cube
from qpfexplore.sources.pair.spread import with_spread
from qpfexplore.sources.ready import NO_LEAD, at_lead, has_layout, is_marked, labelled, looks_edited, stored_cases
from qpfexplore.sources.understand.arrays import amounts_in_arrays
from qpfexplore.sources.understand.source import ARRAY_KINDS, read_table
from qpfexplore.sources.understand.tables.header_roles import with_plain_header

LAZY_ABOVE_BYTES = 10**9
Data: TypeAlias = Paths | xr.Dataset | pd.DataFrame
_KEPT_ATTRS = ("institution", "source", "history", "references")


@shows_progress("Reading")
def open_cases(
    source: Data,
    *,
    obs: Data | None = None,
    variables: Mapping[str, str] | None = None,
    units: ByRole = None,
    period: ByRole = None,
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
        Dataset or a DataFrame.
    obs
        The same, for observations that are kept apart. They are paired by valid period and place.
    variables
        Role to name, where the usual names do not find it: ``{"qpf": "HRES", "members": "CTR,P*"}``. A key such as
        ``"obs.station"`` is for the files of ``obs`` alone.
    units, period
        What the amounts are, whatever the files say: one text for all, or by role, as ``{"obs": "0.01in"}``. A period
        is ``"6"``, ``"24:start"``, ``"24:middle"``, ``"step"``, ``"running"`` or ``"reset:6"``.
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
    >>> table = pd.DataFrame({"time": ["2020-01-31"], "lead": [24], "qpf_in": [1.0], "spread_in": [0.5]})
    >>> open_cases(table)["qpf"].item()
    25.4
    """
    forecasts, observations = _items(source), [] if obs is None else _items(obs)
    name, lazy = _name(source, forecasts), lazy if max_bytes is None else False
    with blaming(name):
        settings = (duplicates, date_order, decimal, encoding, sheet, max_bytes)
        reading = Reading(dict(variables or {}), by_role(units), by_role(period), *settings, obs_apart=obs is not None)
        require_choice("--make-spread", make_spread or "none", tuple(MADE_SPREADS))
        check_hours(lead or 0, "--lead")
        length = check_length(accumulation_hours)
        is_plain = not (forecasts[1:] or observations or variables or units or period or length or make_spread)
        cases = _already_cases(forecasts[0], lazy, extras, reading, is_plain)
    if cases is None:
        with Inputs(reading, Summary(name, notes=reading.notes)) as inputs:
            _add(inputs, forecasts, "", source)
            if obs is not None:
                inputs.amounts.pop("obs", None)
                _add(inputs, observations, "obs", obs)
            with blaming(name):
                is_lazy = _load(inputs, lazy)
                cases = _finished(joined(inputs, length, make_spread, lead), inputs, forecasts)
            cases.set_close(inputs.files.pop_all().close if is_lazy else None)
    with blaming(name):
        close, cases = cases._close, at_lead(_with_only(cases, extras), lead, reading)
        cases = _with_notes(_chunked(cases) if lazy else cases, reading.notes)
        cases.set_close(close)
    for note in reading.notes:
        tell(note)
    return cases


def source_names(path: PathLike, *, variables: Mapping[str, str] | None = None, **options: Any) -> list[str]:
    """The columns or variables of a file, as ``variables`` names them, even where their roles cannot be found.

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
    with blaming(path):
        reading, file = Reading(dict(variables or {}), **settings), find_files(path)[0]
        if (kind := file_kind(file)) in ARRAY_KINDS:
            with open_arrays(file, kind, reading.max_bytes) as data:
                return [str(name) for name in data.variables]
        return (
            []
            if kind == "grib"
            else list(dict.fromkeys(with_plain_header(read_table(file, kind, reading), reading).columns))
        )


def as_cases(data: xr.Dataset) -> xr.Dataset:
    """The Dataset itself if it is laid out as cases already; otherwise what ``open_cases`` makes of it.

    Dimensions that ``sel`` or ``isel`` dropped come back with length 1, and dimensions and times are put in order.
    """
    return data if isinstance(data, xr.Dataset) and is_marked(data) and has_layout(data) else open_cases(data)


def _items(source: Data) -> list[Item]:
    if isinstance(source, xr.Dataset | pd.DataFrame):
        return [source]
    paths = [source] if isinstance(source, str | os.PathLike) else source
    if (
        not isinstance(paths, list | tuple | set | Iterator)
        or not (paths := list(paths))
        or not all(isinstance(each, str | os.PathLike) for each in paths)
    ):
        raise InputError(f"cannot read cases from a {type(source).__name__}; give a path, a Dataset or a DataFrame")
    return list(find_files(cast(Paths, paths)))


def _name(source: Data, items: list[Item]) -> str:
    if not isinstance(items[0], Path):
        return f"the {type(source).__name__}"
    if isinstance(source, str | os.PathLike):
        return str(source)
    return f"{items[0]} and others" if items[1:] else str(items[0])


def _add(inputs: Inputs, items: list[Item], given_as: str, source: Data) -> None:
    """In a folder, a file that cannot be used is passed over with a warning, as a README must be."""
    in_folder = isinstance(source, str | os.PathLike) and items[1:] and local_path(source).is_dir()
    complaints = []
    for item in items:
        try:
            inputs.add(item, given_as, "" if items[1:] else _name(source, items))
        except InputError as error:
            if not in_folder:
                raise
            complaints.append(error)
    if len(complaints) == len(items):
        raise complaints[0]
    if complaints:
        inputs.reading.warn(f"{counted(len(complaints), 'file')} of {source} left out (first: {complaints[0]})")


def _is_lazy(data: Iterable[xr.Variable], lazy: bool | None) -> bool:
    on_disk = [each for each in data if not each._in_memory]
    return (
        lazy
        if lazy is not None
        else any(each.chunks for each in on_disk) or sum(each.nbytes for each in on_disk) > LAZY_ABOVE_BYTES
    )


def _already_cases(
    item: Item, lazy: bool | None, extras: Collection[str] | None, reading: Reading, is_plain: bool
) -> xr.Dataset | None:
    """What this program wrote was checked then, and needs no second reading."""
    kind = file_kind(item) if isinstance(item, Path) else ""
    if not (isinstance(item, xr.Dataset) or kind in ARRAY_KINDS):
        return None
    with ExitStack() as files:
        data = files.enter_context(open_arrays(item, kind, reading.max_bytes)) if isinstance(item, Path) else item
        assert isinstance(data, xr.Dataset)
        version = data.attrs.get(FORMAT_ATTR, FORMAT_VERSION)
        if not isinstance(version, int | float | np.number) or version > FORMAT_VERSION:
            raise InputError(
                f"it has cases format {version}, but this release reads {FORMAT_VERSION}; upgrade qpfexplore"
            )
        require_within(data.nbytes, reading.max_bytes, "its arrays")
        if not is_plain or not is_marked(data):
            return None
        cases = stored_cases(data, reading)
        if cases is None and not kind and "qpf" in data and not looks_edited(data):
            return _restored(data, reading)
        if cases is None:
            return None
        cases = _with_only(cases, extras)
        is_lazy = _is_lazy(cases.variables.values(), lazy)
        opened = _chunked(cases) if is_lazy else _loaded(cases)
        if looks_edited(opened):
            return None
        # A lazy file is sampled directly, since dask would read whole chunks.
        for finding in disagreements(cases if is_lazy else opened) if kind else []:
            reading.warn(finding)
        opened.attrs["title"] = opened.attrs.get("title") or (item.name if isinstance(item, Path) else "Dataset")
        opened.set_close(files.pop_all().close if is_lazy else None)
        return opened


def _with_only(cases: xr.Dataset, extras: Collection[str] | None) -> xr.Dataset:
    if extras is None:
        return cases
    optional = {"ensemble_mean", "members", *predictor_names(cases)} - {"spread"}
    if unknown := {name for name in extras if name.startswith("spread_")} - optional:
        raise InputError(f"predictor {min(unknown)!r} is not in the data; it has {listing(predictor_names(cases))}")
    unwanted = (optional - set(extras)) | (set() if "members" in extras else {"member"})
    return cases.drop_vars(unwanted, errors="ignore")


def _loaded(cases: xr.Dataset) -> xr.Dataset:
    """Unpacking a variable keeps one core busy, so they are read side by side."""
    with ThreadPoolExecutor() as threads:
        amounts = threads.map(xr.Variable.compute, (cases.variables[name] for name in cases.data_vars))
        return cases.assign(dict(zip(cases.data_vars, amounts, strict=True))).compute()


def _restored(data: xr.Dataset, reading: Reading) -> xr.Dataset:
    """Cases that the user has since sliced or reordered. No value is read."""
    amounts = amounts_in_arrays(data, "", replace(reading, notes=[]))
    cubes = {role: as_cube(amount, reading).assign_attrs(data[amount.name].attrs) for role, amount in amounts.items()}
    attrs = {key: value for key, value in data.attrs.items() if key != "spread_source" or "spread" in cubes}
    return labelled(with_spread(xr.Dataset(cubes, attrs=attrs), None, reading))


def _load(inputs: Inputs, lazy: bool | None) -> bool:
    """Read the values now, or leave that to dask."""
    amounts = [amount for amounts in inputs.amounts.values() for amount in amounts]
    require_within(sum(amount.values.nbytes for amount in amounts), inputs.reading.max_bytes, "its arrays")
    is_lazy = _is_lazy((amount.values for amount in amounts), lazy)
    for amount in amounts:
        if not is_lazy:
            amount.values = amount.values.compute()
        elif not amount.values.chunks and not amount.values._in_memory:
            amount.values = amount.values.chunk(case_chunks(xr.DataArray(amount.values)))
    return is_lazy


def _chunked(cases: xr.Dataset) -> xr.Dataset:
    return cases.assign(
        {
            name: each.variable.chunk(case_chunks(each))
            for name, each in cases.items()
            if each.ndim > 1 and not each.chunks
        }
    )


def _finished(cases: xr.Dataset, inputs: Inputs, items: list[Item]) -> xr.Dataset:
    reading, given = inputs.reading, inputs.attrs
    judge_amounts(
        inputs.surveys, {role: each[0] for role, each in inputs.amounts.items()}, cases.sizes["time"], reading
    )
    # An earlier reading's doubts hold until the user states what they were about.
    for doubt in [] if reading.units or reading.period else warnings_in(notes_in(given)):
        reading.warn(doubt)
    for line in inputs.summary.reasons():
        (reading.warn if line.startswith("Skipped") else reading.note)(line)
    for finding in disagreements(cases):
        reading.warn(finding)
    name = items[0].name if isinstance(items[0], Path) else type(items[0]).__name__
    title = given.get("title") or (f"{name} and {len(items) - 1} more" if items[1:] else name)
    attrs = {key: given[key] for key in _KEPT_ATTRS if key in given} | inputs.credit | cases.attrs
    attrs |= {"Conventions": "CF-1.10", FORMAT_ATTR: FORMAT_VERSION, "title": str(title)}
    attrs |= {"synthetic": 1} if inputs.is_synthetic else {}
    return labelled(
        cases.drop_attrs(deep=False).assign_attrs(attrs, notes="", understood=json.dumps(reading.understood))
    )


def _with_notes(cases: xr.Dataset, notes: list[str]) -> xr.Dataset:
    earlier = [note for note in notes_in(cases.attrs) if note != NO_LEAD or 0 in cases["lead"]]
    return cases.assign_attrs(notes="\n".join(dict.fromkeys([*earlier, *notes]))) if notes else cases
