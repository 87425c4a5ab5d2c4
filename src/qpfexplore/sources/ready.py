"""Recognise cases that need no reading, and give fresh ones their last touches."""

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
    amount_attrs,
    notes_in,
    predictor_names,
    valid_times,
    warnings_in,
)
from qpfexplore.messages import InputError, listing
from qpfexplore.sources.check.agreement import disagreements
from qpfexplore.sources.check.idle_options import name_idle_options
from qpfexplore.sources.check.strict import refuse_doubts_if_strict
from qpfexplore.sources.cleaning import stays_lazy
from qpfexplore.sources.common.chunking import case_chunks
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.decode.arrays import open_arrays
from qpfexplore.sources.decode.files import file_kind
from qpfexplore.sources.decode.limits import require_within
from qpfexplore.sources.decode.packed import packed_amounts, unpacked
from qpfexplore.sources.log import Log
from qpfexplore.sources.options import Options
from qpfexplore.sources.pair.cubes import as_cube
from qpfexplore.sources.pair.spread import spread_note, with_qpf_and_spread
from qpfexplore.sources.scanning import Given
from qpfexplore.sources.store.conventions import as_written
from qpfexplore.sources.understand.arrays.amounts import amounts_in_arrays
from qpfexplore.sources.understand.arrays.clock import decoded_times
from qpfexplore.sources.understand.ledger import FORMAT, Ledger
from qpfexplore.sources.understand.source import ARRAY_KINDS


def already_cases(
    given: Given,
    options: Options,
    log: Log,
    *,
    is_plain: bool,
    lead: float | None,
    lazy: bool | None,
    extras: Collection[str] | None,
) -> xr.Dataset | None:
    """What this program wrote was checked then, and needs no second reading unless an option asks. Otherwise None."""
    item = given.items[0]
    kind = file_kind(item) if isinstance(item, Path) else ""
    if not (isinstance(item, xr.Dataset) or kind in ARRAY_KINDS):
        return None
    with ExitStack() as files:
        data = files.enter_context(open_arrays(item, kind, options.max_bytes)) if isinstance(item, Path) else item
        assert isinstance(data, xr.Dataset)
        _require_readable(data, options)
        if not is_plain or not is_marked(data):
            return None
        stored = stored_cases(data, Reading(options, log))
        zarr_store = item if isinstance(item, Path) and kind == "zarr" else None
        is_lazy = False
        if stored is not None:
            stored = with_only(stored, extras)
            is_lazy = stays_lazy(stored.variables.values(), lazy)
            cases = chunked(stored) if is_lazy else _loaded(stored, zarr_store)
            if looks_edited(cases):
                return None
            # A lazy file is sampled directly, since dask would read whole chunks.
            for finding in disagreements(stored if is_lazy else cases) if kind else []:
                log.warn(finding)
            cases.attrs["title"] = cases.attrs.get("title") or given.title
        elif not kind and "qpf" in data and not looks_edited(data):
            cases = _restored(data, Reading(options, log))
        else:
            return None
        cases = _at_lead(cases, lead, log)
        _account_for(cases, given.name, options, log)
        cases.set_close(files.pop_all().close if is_lazy else None)
        return cases


def _require_readable(data: xr.Dataset, options: Options) -> None:
    version = data.attrs.get(FORMAT_ATTR, FORMAT_VERSION)
    if not isinstance(version, int | float | np.number) or version > FORMAT_VERSION:
        raise InputError(f"it has cases format {version}, but this release reads {FORMAT_VERSION}; upgrade qpfexplore")
    require_within(data.nbytes, options.max_bytes, "its arrays")


def _account_for(cases: xr.Dataset, origin: str, options: Options, log: Log) -> None:
    ledger = log.ledgers[""] = Ledger(origin)
    for name in map(str, cases.variables):
        ledger.enter(name, "variable" if name in cases.data_vars else "coordinate")
        ledger.use(name, name, FORMAT)
    name_idle_options(options, log)
    if options.strict:
        for doubt in warnings_in(notes_in(cases.attrs)):
            log.warn(doubt)
        refuse_doubts_if_strict(options, log)


def _at_lead(cases: xr.Dataset, lead: float | None, log: Log) -> xr.Dataset:
    leads = cases["lead"].values.tolist()
    if lead is None or leads == [lead]:
        return cases
    if leads != [0]:
        raise InputError(f"it has its own lead ({listing(f'{each:g}' for each in leads)} h); leave --lead out")
    log.note(f"the lead is {lead:g} h as stated, and the times are taken as valid times")
    return labelled(cases.assign_coords(time=valid_times(cases["time"].values, -lead), lead=[float(lead)]))


def _loaded(cases: xr.Dataset, zarr_store: Path | None) -> xr.Dataset:
    """Unpacking a variable keeps one core busy, so they are read side by side."""
    packed = packed_amounts(zarr_store, cases) if zarr_store else {}

    def read(name: Hashable) -> xr.Variable:
        if name in packed:
            return cases.variables[name].copy(data=unpacked(packed[str(name)]))
        return cases.variables[name].compute()

    with ThreadPoolExecutor() as threads:
        amounts = threads.map(read, cases.data_vars)
        return cases.assign(dict(zip(cases.data_vars, amounts, strict=True))).compute()


def _restored(data: xr.Dataset, reading: Reading) -> xr.Dataset:
    """Cases that the user has since sliced or reordered. No value is read."""
    amounts = amounts_in_arrays(data, "", Reading(reading.options), reads_values=False)
    cubes = {role: as_cube(amount, reading).assign_attrs(data[amount.name].attrs) for role, amount in amounts.items()}
    cases = xr.Dataset(cubes, attrs=data.attrs)
    if "spread" in cases:
        return labelled(with_qpf_and_spread(cases, None))
    if cases.sizes.get("member", 0) > 1:
        cases.attrs.pop("spread_source", None)
        return labelled(with_qpf_and_spread(cases, None))
    reading.note(spread_note("none", NO_SPREAD, is_stated=False))
    return labelled(with_qpf_and_spread(cases.assign_attrs(spread_source=NO_SPREAD), "none"))


def with_only(cases: xr.Dataset, extras: Collection[str] | None) -> xr.Dataset:
    if extras is None:
        return cases
    optional = {"ensemble_mean", "members", *predictor_names(cases)} - {"spread"}
    if unknown := {name for name in extras if name.startswith("spread_")} - optional:
        raise InputError(f"predictor {min(unknown)!r} is not in the data; it has {listing(predictor_names(cases))}")
    unwanted = (optional - set(extras)) | (set() if "members" in extras else {"member"})
    return cases.drop_vars(unwanted, errors="ignore")


def chunked(cases: xr.Dataset) -> xr.Dataset:
    whole = {name: each for name, each in cases.items() if each.ndim > 1 and not each.chunks}
    return cases.assign({name: each.variable.chunk(case_chunks(each)) for name, each in whole.items()})


def is_marked(data: xr.Dataset) -> bool:
    version = data.attrs.get(FORMAT_ATTR)
    if not isinstance(version, int | float | np.number) or version != FORMAT_VERSION:
        return False
    return all(data.variables[name].attrs.get("units", "mm") == "mm" for name in LONG_NAMES if name in data.variables)


def has_layout(data: xr.Dataset) -> bool:
    variables = data.variables
    if not {"qpf", "spread", "time", "lead"} <= variables.keys():
        return False
    dims = variables["qpf"].dims
    if dims[:2] != ("time", "lead") or not (dims[2:] == ("station",) or len(dims) == 4) or not variables["qpf"].size:
        return False
    for name, variable in variables.items():
        is_amount = name in LONG_NAMES or str(name).startswith("spread_")
        wanted = (*dims, "member") if name == "members" else dims
        if is_amount and (variable.dims != wanted or variable.dtype.kind != "f"):
            return False
    if dims[2] == "station" and ("station" not in variables or variables["station"].dtype.kind not in "UOT"):
        return False
    if dims[2:] in (("x", "y"), ("lon", "lat")) or variables["lead"].attrs.get("units", "hours") != "hours":
        return False
    time, lead = variables["time"].values, variables["lead"].values
    if time.dtype.kind != "M" or lead.dtype.kind not in "fiu":
        return False
    return bool((time[1:] > time[:-1]).all() and (lead[1:] > lead[:-1]).all())


def looks_edited(data: xr.Dataset) -> bool:
    """Other programs keep the mark when they write fill codes or negatives. Lazy data is too costly to look through."""
    amounts = [data[name] for name in LONG_NAMES if name in data and not data[name].chunks]
    return any(each.dtype.kind != "f" or (each.values < 0).any() or (each.values >= 999).any() for each in amounts)


def stored_cases(data: xr.Dataset, reading: Reading) -> xr.Dataset | None:
    """Of data that is marked as cases: those cases, if they still have their layout."""
    if "time" not in data.coords:
        return None
    cases = as_written(data, ("member",))
    if " since " in str(data["time"].attrs.get("units")):
        cases.coords["time"] = decoded_times(data, "time", "time", reading)
        cases["time"].attrs = dict(COORD_ATTRS["time"])
    if not has_layout(cases):
        return None
    return cases.set_coords("crs") if "crs" in cases.data_vars else cases


def labelled(cases: xr.Dataset) -> xr.Dataset:
    """With CF attributes, and the variables in their usual order."""
    cases = cases.copy()
    for name in COORD_ATTRS.keys() & cases.coords.keys():
        cases[name].attrs = dict(COORD_ATTRS[name])
    for role, array in cases.data_vars.items():
        array.attrs = amount_attrs(str(role), cases) if role in LONG_NAMES else array.attrs
        array.attrs |= {"grid_mapping": "crs"} if "crs" in cases.coords else {}
    return cases[sorted(cases.data_vars, key=[*LONG_NAMES, *cases.data_vars].index)]
