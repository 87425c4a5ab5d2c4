"""Which variables of a NetCDF file are total precipitation, and in what units."""

import re

import xarray as xr

from qpfexplore.cases.archive.field import Unusable
from qpfexplore.cases.reading import listing
from qpfexplore.cases.roles import PRECIPITATION, name_key
from qpfexplore.cases.units import MM_PER_UNIT, hours_per_unit, known_amount_unit

_STANDARD_NAME = re.compile(r"(lwe_)?(thickness_of_)?(precipitation|rainfall)_(amount|flux|rate)")
_NAME = re.compile(rf"({'|'.join(PRECIPITATION)}|qpf|qpe|prate|totprec)(\d+h?)?(surface|mean|spread)?|totalprecip.*")
_NOT_A_TOTAL = re.compile(r"convective|large.scale|stratiform|probabilit|percentile|quantile|anomal|error", re.I)
_PER_TIME = re.compile(r"(.+?)\s*(?:(?:/|\bper\b)\s*(\d*)\s*([a-z]+)|[\s.*]([a-z]+)(?:\^|\*\*)?-1)")


def precipitation_names(data: xr.Dataset, wanted: str | None) -> list[str]:
    gridded = [str(name) for name, array in data.data_vars.items() if array.ndim >= 2]
    if wanted:
        if wanted not in gridded:
            raise Unusable(f"there is no variable {wanted} among {listing(gridded)} (correct --var)")
        return [wanted]
    found = [name for name in gridded if _is_precipitation(data[name])]
    if not found:
        raise Unusable(f"none of {listing(gridded) or 'its variables'} is total precipitation (or name it with --var)")
    if len({kind_of(data[name]) for name in found}) < len(found):
        raise Unusable(f"{listing(found)} could each be the precipitation (name one with --var)")
    return found


def _is_precipitation(array: xr.DataArray) -> bool:
    standard, long = (str(array.attrs.get(key, "")) for key in ("standard_name", "long_name"))
    if _NOT_A_TOTAL.search(f"{array.name} {long} {' '.join(map(str, array.coords))}"):
        return False
    if standard not in ("", "unknown") and _STANDARD_NAME.fullmatch(standard):
        return True
    is_other_quantity = "_" in standard
    return not is_other_quantity and any(_NAME.fullmatch(name_key(text)) for text in (str(array.name), long))


def cell_method(array: xr.DataArray, axis: str) -> str | None:
    match = re.search(rf"\b(?:{axis}):\s*(?:\w+:\s*)*(\w+)", str(array.attrs.get("cell_methods", "")))
    return match[1] if match else None


def kind_of(array: xr.DataArray) -> str:
    method = cell_method(array, "realization|member|number|ensemble")
    if method in (None, "point"):
        is_spread = re.search(r"spread|standard.deviation", f"{array.name} {array.attrs.get('long_name')}", re.I)
        return "spread" if is_spread else "amount"
    if method not in ("mean", "standard_deviation"):
        raise Unusable(f"{array.name} is the members' {method}, not an amount, mean or spread")
    return "mean" if method == "mean" else "spread"


def scale_of(array: xr.DataArray, units: str) -> tuple[float, bool]:
    """Millimetres per unit, and whether that is for each hour of the period."""
    method = cell_method(array, r"time\d*|valid_time|forecast_period|step")
    if unit := known_amount_unit(units):
        if method not in (None, "sum", "point"):
            raise Unusable(f"{array.name} is a {method} over time, not a total")
        return MM_PER_UNIT[unit], False
    match = _PER_TIME.fullmatch(units.strip().lower())
    if not match or not (unit := known_amount_unit(match[1])) or not (hours := hours_per_unit(match[3] or match[4])):
        raise Unusable(f"{array.name} has the units {units!r} (if it is precipitation, add --units mm|in|m)")
    if method not in (None, "mean", "sum"):
        raise Unusable(f"{array.name} is a rate with the cell method {method}, not a mean over its period")
    return MM_PER_UNIT[unit] / (hours * int(match[2] or 1)), True
