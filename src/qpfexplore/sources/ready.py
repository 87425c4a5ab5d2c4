"""Recognise cases that this program wrote. They were checked then, so they can be opened without the pipeline."""

from collections.abc import Collection, Hashable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import (
    COORD_ATTRS,
    FORMAT_ATTR,
    FORMAT_VERSION,
    LONG_NAMES,
    NO_SPREAD,
    notes_in,
    valid_times,
    warnings_in,
)
from qpfexplore.messages import InputError, join_shortened
from qpfexplore.sources.check.agreement import find_disagreements
from qpfexplore.sources.check.idle_options import note_idle_options
from qpfexplore.sources.check.strict import refuse_doubts_if_strict
from qpfexplore.sources.cleaning import should_stay_lazy
from qpfexplore.sources.common.kept import codes_in, flag_attrs, kept_names_in
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.decode.arrays import open_arrays
from qpfexplore.sources.decode.files import file_kind
from qpfexplore.sources.decode.limits import require_within
from qpfexplore.sources.decode.packed import packed_amounts, unpacked
from qpfexplore.sources.finishing import add_cf_attributes, chunk_cases, keep_only_extras
from qpfexplore.sources.log import Log
from qpfexplore.sources.options import Options
from qpfexplore.sources.pair.cubes import arrange_by_start_and_lead
from qpfexplore.sources.pair.kept import KeptPart, add_kept_to_aligned_cases, make_kept_variable
from qpfexplore.sources.pair.spread import describe_made_spread, fill_in_qpf_and_spread
from qpfexplore.sources.scanning import OptionInput
from qpfexplore.sources.store.conventions import undo_cf_conventions
from qpfexplore.sources.understand.amount import FORECAST_ROLES
from qpfexplore.sources.understand.arrays.amounts import amounts_in_arrays
from qpfexplore.sources.understand.arrays.clock import decoded_times
from qpfexplore.sources.understand.keeping import KEPT, attach_kept, find_names_to_keep
from qpfexplore.sources.understand.ledger import FORMAT, STATED, Ledger
from qpfexplore.sources.understand.source import ARRAY_KINDS

_LOWEST_FILL_CODE = 999


def open_ready_cases(
    source: OptionInput,
    options: Options,
    log: Log,
    *,
    may_use_as_is: bool,
    lead: float | None,
    lazy: bool | None,
    extras: Collection[str] | None,
) -> xr.Dataset | None:
    """Open cases that this program wrote. Return None for anything that must go through the pipeline.

    ``may_use_as_is`` is False where there are several files, or an option asks for another reading. Even then, a file
    that is too large or comes from a later release is refused here.
    """
    item = source.items[0]
    with ExitStack() as open_files:
        if isinstance(item, xr.Dataset):
            kind = None
            dataset = item
        elif isinstance(item, Path):
            kind = file_kind(item)
            if kind not in ARRAY_KINDS:
                return None
            dataset = open_files.enter_context(open_arrays(item, kind, options.max_bytes))
        else:
            return None
        _require_readable(dataset, options)
        if not may_use_as_is or not is_marked_as_cases(dataset) or not _has_kept_variables(dataset, options):
            return None

        is_lazy = False
        cases = _decode_if_layout_is_intact(dataset, Reading(options, log))
        if cases is not None:
            cases = keep_only_extras(cases, extras)
            is_lazy = should_stay_lazy(cases.variables.values(), lazy)
            cases = _read_and_check(cases, source, log, is_lazy=is_lazy, is_zarr=kind == "zarr")
        elif isinstance(item, xr.Dataset) and "qpf" in dataset and not _looks_edited(dataset):
            cases = _restore_layout(dataset, Reading(options, log))
        if cases is None:
            return None

        cases = _apply_stated_lead(cases, lead, log)
        _account_for_ready_cases(cases, source.name, options, log)
        close_files = None
        if is_lazy:
            close_files = open_files.pop_all().close
        cases.set_close(close_files)
        return cases


def is_marked_as_cases(dataset: xr.Dataset) -> bool:
    """Return whether it carries this release's format attribute, and its amounts still claim to be in mm."""
    version = dataset.attrs.get(FORMAT_ATTR)
    if not isinstance(version, int | float | np.number) or version != FORMAT_VERSION:
        return False
    amounts = [dataset.variables[name] for name in LONG_NAMES if name in dataset.variables]
    return all(amount.attrs.get("units", "mm") == "mm" for amount in amounts)


def _has_kept_variables(dataset: xr.Dataset, options: Options) -> bool:
    """Return whether all that ``--keep`` names is there as floats, with its dimensions in the order of the QPF's."""
    for name in options.keep:
        if name not in kept_names_in(dataset) or dataset[name].dtype.kind != "f":
            return False
        dims = dataset[name].dims
        if dims != tuple(dim for dim in dataset["qpf"].dims if dim in dims):
            return False
    return True


def has_case_layout(dataset: xr.Dataset) -> bool:
    """Return whether its amounts are floats over (time, lead, *space), with times and leads that ascend."""
    if not {"qpf", "spread", "time", "lead"} <= dataset.variables.keys():
        return False
    return _has_case_dims(dataset) and _are_amounts_floats_like_qpf(dataset) and _has_ascending_times_and_leads(dataset)


def _has_case_dims(dataset: xr.Dataset) -> bool:
    """Return whether the QPF is over time, lead, and then either named stations or a grid with its rows first."""
    qpf = dataset.variables["qpf"]
    if qpf.dims[:2] != ("time", "lead") or not qpf.size:
        return False
    space_dims = qpf.dims[2:]
    if len(space_dims) != 2 and space_dims != ("station",):
        return False
    if space_dims[0] == "station":
        stations = dataset.variables.get("station")
        return stations is not None and stations.dtype.kind in "UOT"  # NumPy's three kinds of text
    return space_dims not in (("x", "y"), ("lon", "lat"))


def _are_amounts_floats_like_qpf(dataset: xr.Dataset) -> bool:
    """Return whether every amount and predictor is of floats over the QPF's dimensions. Members have one more."""
    qpf_dims = dataset.variables["qpf"].dims
    for name, variable in dataset.variables.items():
        is_amount = name in LONG_NAMES or str(name).startswith("spread_")
        if not is_amount:
            continue
        expected_dims = qpf_dims
        if name == "members":
            expected_dims = (*qpf_dims, "member")
        if variable.dims != expected_dims or variable.dtype.kind != "f":
            return False
    return True


def _has_ascending_times_and_leads(dataset: xr.Dataset) -> bool:
    """Return whether the times are dates, the leads are numbers of hours, and both ascend with no repeat."""
    if dataset.variables["lead"].attrs.get("units", "hours") != "hours":
        return False
    times = dataset.variables["time"].values
    leads = dataset.variables["lead"].values
    if times.dtype.kind != "M" or leads.dtype.kind not in "fiu":
        return False
    return bool((times[1:] > times[:-1]).all() and (leads[1:] > leads[:-1]).all())


def _require_readable(dataset: xr.Dataset, options: Options) -> None:
    version = dataset.attrs.get(FORMAT_ATTR, FORMAT_VERSION)
    if not isinstance(version, int | float | np.number) or version > FORMAT_VERSION:
        raise InputError(f"it has cases format {version}, but this release reads {FORMAT_VERSION}; upgrade qpfexplore")
    require_within(dataset.nbytes, options.max_bytes, "its arrays")


def _decode_if_layout_is_intact(dataset: xr.Dataset, reading: Reading) -> xr.Dataset | None:
    """Undo what writing did to marked cases. Return None if they do not have the layout of cases after that."""
    if "time" not in dataset.coords:
        return None
    cases = undo_cf_conventions(dataset, ("member",))
    if " since " in str(dataset["time"].attrs.get("units")):
        cases.coords["time"] = decoded_times(dataset, "time", "time", reading)
        cases["time"].attrs = dict(COORD_ATTRS["time"])
    if not has_case_layout(cases):
        return None
    for name in kept_names_in(cases):  # Zarr gives the codes back as a list, and NetCDF a lone code as a number
        cases[name].attrs = cases[name].attrs | flag_attrs(codes_in(cases[name].attrs), cases[name].dtype)
    if "crs" in cases.data_vars:
        return cases.set_coords("crs")
    return cases


def _read_and_check(
    unread_cases: xr.Dataset, source: OptionInput, log: Log, *, is_lazy: bool, is_zarr: bool
) -> xr.Dataset | None:
    """Read the values or hand them to dask, and check those of a file. Return None if they look edited."""
    item = source.items[0]
    if is_lazy:
        cases = chunk_cases(unread_cases)
        cases_to_sample = unread_cases  # the file is sampled directly, since dask would read whole chunks
    else:
        zarr_path = None
        if is_zarr and isinstance(item, Path):
            zarr_path = item
        cases = _load_variables_in_threads(unread_cases, zarr_path)
        cases_to_sample = cases
    if _looks_edited(cases):
        return None
    if isinstance(item, Path):
        for warning in find_disagreements(cases_to_sample):
            log.warn(warning)
    cases.attrs["title"] = cases.attrs.get("title") or source.title
    return cases


def _load_variables_in_threads(cases: xr.Dataset, zarr_path: Path | None) -> xr.Dataset:
    """Read the variables side by side, since unpacking one keeps only one core busy."""
    packed_arrays = {}
    if zarr_path:
        packed_arrays = packed_amounts(zarr_path, cases)

    def load(name: Hashable) -> xr.Variable:
        if name in packed_arrays:
            return cases.variables[name].copy(data=unpacked(packed_arrays[str(name)]))
        return cases.variables[name].compute()

    with ThreadPoolExecutor() as threads:
        variables = threads.map(load, cases.data_vars)
        return cases.assign(dict(zip(cases.data_vars, variables, strict=True))).compute()


def _looks_edited(dataset: xr.Dataset) -> bool:
    """Return whether an amount holds integers, negative values or fill codes, which this program never writes.

    Another program that edits a file keeps its format attribute. Lazy amounts are too costly to look through.
    """
    for name in LONG_NAMES:
        if name not in dataset or dataset[name].chunks:
            continue
        amount = dataset[name]
        if amount.dtype.kind != "f" or (amount.values < 0).any() or (amount.values >= _LOWEST_FILL_CODE).any():
            return True
    return False


def _restore_layout(dataset: xr.Dataset, reading: Reading) -> xr.Dataset:
    """Lay out again cases that the user has sliced or reordered in memory. No value is read."""
    quiet_reading = Reading(reading.options)
    find_names_to_keep(dataset, quiet_reading)
    amounts = amounts_in_arrays(dataset, "", quiet_reading, reads_values=False)
    cubes = {}
    for role, amount in amounts.items():
        cubes[role] = arrange_by_start_and_lead(amount, reading).assign_attrs(dataset[amount.name].attrs)
    cases = xr.Dataset(cubes, attrs=dataset.attrs)

    forecast = next(amounts[role] for role in FORECAST_ROLES if role in amounts)
    attach_kept(forecast, quiet_reading)
    kept = [make_kept_variable(name, [KeptPart(values, forecast, "qpf")]) for name, values in forecast.kept.items()]
    cases = add_kept_to_aligned_cases(cases, kept, reading)

    made_spread = None
    if "spread" not in cases:
        if cases.sizes.get("member", 0) > 1:  # the members will give it, whatever it came from before
            cases.attrs.pop("spread_source", None)
        else:
            made_spread = "none"
            reading.note(describe_made_spread("none", NO_SPREAD, is_stated=False))
            cases = cases.assign_attrs(spread_source=NO_SPREAD)
    return add_cf_attributes(fill_in_qpf_and_spread(cases, made_spread))


def _apply_stated_lead(cases: xr.Dataset, lead: float | None, log: Log) -> xr.Dataset:
    """Give ``--lead`` to cases that were stored with none, that is, with the lead 0 and their valid times."""
    stored_leads = cases["lead"].values.tolist()
    if lead is None or stored_leads == [lead]:
        return cases
    if stored_leads != [0]:
        leads_text = join_shortened(f"{hours:g}" for hours in stored_leads)
        raise InputError(f"it has its own lead ({leads_text} h); leave --lead out")
    log.note(f"the lead is {lead:g} h as stated, and the times are taken as valid times")
    starts = valid_times(cases["time"].values, -lead)
    return add_cf_attributes(cases.assign_coords(time=starts, lead=[float(lead)]))


def _account_for_ready_cases(cases: xr.Dataset, origin: str, options: Options, log: Log) -> None:
    """Fill in the ledger and name idle options, as the pipeline would. ``--strict`` refuses the stored warnings."""
    ledger = Ledger(origin)
    log.ledgers[""] = ledger
    for name in map(str, cases.variables):
        if name in cases.data_vars:
            ledger.enter(name, "variable")
        else:
            ledger.enter(name, "coordinate")
        ledger.use(name, name, FORMAT)
    for name in kept_names_in(cases):
        ledger.use(name, KEPT, FORMAT)
    for name in options.keep:
        ledger.use(name, KEPT, STATED)
    note_idle_options(options, log)
    if options.strict:
        for doubt in warnings_in(notes_in(cases.attrs)):
            log.warn(doubt)
        refuse_doubts_if_strict(options, log)
