"""Codes that stand for a gap or for no rain: those that the user states, and those that the values betray."""

import re

import numpy as np
import xarray as xr

from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.common.units import split_header
from qpfexplore.sources.options import EMPTY, key_for
from qpfexplore.sources.understand.amount import Amount
from qpfexplore.sources.understand.values import Survey, for_arithmetic

MEANINGS = {"missing_code": np.nan, "dry_code": 0.0}
FEWEST_REPEATS, FEWEST_OTHER_VALUES, LEAST_CODE_MM = 3, 10, 50


def stated_codes(reading: Reading, role: str, name: str) -> dict[str, tuple[str, str]]:
    """Each code as it was written, with its option and that option's key."""
    codes: dict[str, tuple[str, str]] = {}
    if reading.terms_of(name):  # the codes were read in its parts
        return codes
    for option in MEANINGS:
        settings = getattr(reading.options, option)
        key = key_for(settings, role, name, split_header(name)[0], reading.given_as) or ""
        for code in filter(None, settings.get(key, "").split(",")):
            codes[code.strip()] = (option, key)
    return codes


def numeric_codes(reading: Reading, role: str, name: str) -> dict[float, tuple[str, str]]:
    """Those of ``stated_codes`` that are numbers. A word in a table is dealt with as its cells are read."""
    codes = stated_codes(reading, role, name)
    return {float(code): codes[code] for code in codes if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", code)}


def with_stated_codes(values: xr.Variable, role: str, name: str, reading: Reading) -> xr.Variable:
    """With NaN or 0 in place of each code. If none was stated, these are the very same values."""
    for code, (option, key) in numeric_codes(reading, role, name).items():
        values = for_arithmetic(values)
        is_code = _equals(values, code)
        if values.chunks or is_code.any():
            reading.obey(option, key)
        values = xr.Variable(values.dims, values.where(~is_code, MEANINGS[option]).data, values.attrs)
    return values


def with_gaps_as_stated(values: xr.Variable, role: str, name: str, reading: Reading) -> xr.Variable:
    """For an array as its file has it, or a column of numbers. Later on, a gap may be a row that was never there."""
    option, key = stated_codes(reading, role, name).get(EMPTY, ("", ""))
    if not option:
        return values
    values = for_arithmetic(values)
    if values.chunks or values.isnull().any():
        reading.obey(option, key)
    return xr.Variable(values.dims, values.fillna(MEANINGS[option]).data, values.attrs)


def apply_stated_codes(amount: Amount, role: str, reading: Reading) -> None:
    values = with_stated_codes(amount.values, role, amount.name, reading)
    amount.is_edited |= values is not amount.values
    amount.values = values


def _equals(values: xr.Variable, code: float) -> xr.Variable:
    """To within what packing and single precision change."""
    return abs(values - code) <= 1e-5 * abs(code)


def take_out_repeated_peak(amount: Amount, role: str, survey: Survey, reading: Reading) -> bool:
    """Rain's largest amount does not recur to the digit, far above all others. True if it was taken as missing.

    One that is all nines is a code for a gap. Any other might mean a trace or an overflow, so it only gets a warning.
    """
    if survey.highest < LEAST_CODE_MM or amount.is_cumulative or not isinstance(amount.values.data, np.ndarray):
        return False
    values, peak = amount.values.data, survey.highest / amount.unit.mm
    if np.count_nonzero(values >= peak * (1 - 1e-4)) < FEWEST_REPEATS:  # as in most files, and quick to see
        return False
    text = f"{peak:.6g}"
    is_all_nines = re.fullmatch(r"9[9.]+", text) is not None
    gap = 1.1 if is_all_nines else 2
    high = np.nonzero(values > peak / gap)
    is_peak = np.isclose(values[high], peak, rtol=1e-5)
    if (values[high][~is_peak] < peak).any():
        return False
    # An observation is repeated at each lead, and members may agree, so only other times count.
    times = np.broadcast_to(amount.clock.stamps[high[: len(amount.clock.dims)]], is_peak.shape)
    if np.unique(times[is_peak]).size < FEWEST_REPEATS:
        return False
    lower = values[(values > 0) & (values <= peak / gap)]
    if np.unique(lower[:10_000]).size < FEWEST_OTHER_VALUES:
        return False
    name = amount.name if amount.members is None else "a member"
    recurs = f"{name} is {text} in {is_peak.sum():,} values, far above all others"
    if not is_all_nines:
        reading.warn(f"{recurs}; if that is a code, add --missing-code {role}={text} or --dry-code {role}={text}")
        return False
    reading.note(f"{recurs}, so that is taken as a code for a missing value")
    amount.values = amount.values.copy(data=np.where(np.isclose(values, peak, rtol=1e-5), np.nan, values))
    return True
