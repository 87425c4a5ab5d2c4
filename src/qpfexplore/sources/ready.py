"""Recognise cases that need no reading, and give fresh ones their last touches."""

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import COORD_ATTRS, FORMAT_ATTR, FORMAT_VERSION, LONG_NAMES, amount_attrs, valid_times
from qpfexplore.messages import InputError
from qpfexplore.sources.common.names import NAMES, name_key
from qpfexplore.sources.common.reading import Reading, listing
from qpfexplore.sources.store.conventions import as_written
from qpfexplore.sources.understand.times import decoded_times

NO_LEAD = (
    "no lead found, so times are taken as valid times and the lead as 0, which trains on observations that a real "
    "forecast would not have had; --lead HOURS states it, and --var lead=NAME names it"
)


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


def times_are_starts(reading: Reading) -> bool:
    """For forecasts that have no lead."""
    names = [str(reading.understood.get(key)) for key in ("time", "qpf.time", "ensemble.time")]
    return "time" in reading.variables or any(name_key(name) in NAMES["time"] for name in names)


def at_lead(cases: xr.Dataset, lead: float | None, reading: Reading) -> xr.Dataset:
    leads = cases["lead"].values.tolist()
    if lead is None or leads == [lead]:
        return cases
    if leads != [0]:
        raise InputError(f"it has its own lead ({listing(f'{each:g}' for each in leads)} h); leave --lead out")
    are_starts = times_are_starts(reading)
    reading.note(
        f"the lead is {lead:g} h as stated, and the times are taken as {'starts' if are_starts else 'valid times'}"
    )
    starts = cases["time"].values if are_starts else valid_times(cases["time"].values, -lead)
    return labelled(cases.assign_coords(time=starts, lead=[float(lead)]))
