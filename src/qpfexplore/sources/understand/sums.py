"""Add up precipitation that comes in parts, as with ``--var qpf=RAINC+RAINNC``.

Each part's codes are read before it is added, since a code of -1 or 999.9 cannot be recognised in a sum.
"""

import operator
import shlex
from collections import Counter
from functools import reduce

import pandas as pd
import xarray as xr

from qpfexplore.messages import InputError, counted, listing
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.common.units import amount_unit, split_header
from qpfexplore.sources.options import EMPTY
from qpfexplore.sources.understand.codes import stated_codes, with_gaps_as_stated, with_stated_codes
from qpfexplore.sources.understand.ledger import STATED
from qpfexplore.sources.understand.parts import doubt_a_sum
from qpfexplore.sources.understand.quantities import Attrs
from qpfexplore.sources.understand.roles import AMOUNT, AMOUNT_ROLES, matching
from qpfexplore.sources.understand.statements import EDITED, names_in
from qpfexplore.sources.understand.tables import columns
from qpfexplore.sources.understand.tables.rows import amounts_in_column
from qpfexplore.sources.understand.values import NO_LIMITS, for_arithmetic, is_no_amount, valid_limits

_KEPT_ATTRIBUTES = ("cell_methods", "grid_mapping", "period", "usual_period")


def table_with_stated_sums(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """With one column, named like ``a+b``, in place of each sum's parts."""
    for role, parts in _stated_sums(list(table.columns), reading).items():
        decimal = reading.options.decimal or columns.decimal_mark(table[parts])
        units, factors = _in_one_unit({part: split_header(part)[1] or "" for part in parts})
        name = "+".join(split_header(part)[0] for part in parts)
        _record(name, {part: {} for part in parts}, reading)
        if units:
            name = f"{name} ({units})"
        own_role = _role_of_the_sum(role, reading)
        values = {
            part: xr.Variable("row", amounts_in_column(table[part], own_role, decimal, reading)) for part in parts
        }
        table = table.drop(columns=parts).assign(**{name: _total(values, factors, own_role, reading).values})
        reading.variables = {**reading.variables, role: name}
    return table


def arrays_with_stated_sums(data: xr.Dataset, reading: Reading) -> xr.Dataset:
    for role, parts in _stated_sums(names_in(data), reading).items():
        data = with_sum(data, parts, reading, role)
        reading.variables = {**reading.variables, role: "+".join(parts)}
    return data


def with_sum(data: xr.Dataset, parts: list[str], reading: Reading, role: str = AMOUNT) -> xr.Dataset:
    """With one variable, named like ``a+b``, in place of its parts."""
    if len({frozenset(data[part].dims) for part in parts}) > 1:
        raise InputError(f"the parts {listing(parts)} differ in their dimensions, so they cannot be added")
    units, factors = _in_one_unit({part: str(data[part].attrs.get("units", "")).strip() for part in parts})
    role = _role_of_the_sum(role, reading)
    total = _total({part: _values_of(data[part], role, reading) for part in parts}, factors, role, reading)
    _record("+".join(parts), {part: data[part].attrs for part in parts}, reading)
    attrs = {key: value for key, value in data[parts[0]].attrs.items() if key in _KEPT_ATTRIBUTES}
    attrs |= {"units": units, "long_name": "total precipitation", EDITED: 1}
    return data.drop_vars(parts).assign({"+".join(parts): xr.Variable(total.dims, total.data, attrs)})


def _record(name: str, terms: dict[str, Attrs], reading: Reading) -> None:
    reading.sums[name] = terms
    doubt_a_sum(terms, reading)


def _role_of_the_sum(role: str, reading: Reading) -> str:
    if role == AMOUNT:
        return reading.given_as or "qpf"
    return role


def _stated_sums(names: list[str], reading: Reading) -> dict[str, list[str]]:
    """The parts of each amount that was stated as a sum."""
    sums = {}
    for role, wanted in reading.variables.items():
        if role not in (*AMOUNT_ROLES, AMOUNT) or "+" not in wanted or matching(wanted, names):
            continue
        if role == "spread":
            raise InputError(f"--var spread={wanted}: spreads cannot be added; give the members")
        found = {part: matching(part.strip(), names) for part in wanted.split("+")}
        for part, matches in found.items():
            if len(matches) != 1:
                raise InputError(f"the part {part!r} of {wanted} must match one name; choose from {listing(names)}")
            reading.ledger.use(matches[0], f"a part of {_role_of_the_sum(role, reading)}", STATED)
        sums[role] = [found[part][0] for part in wanted.split("+")]
    for part, count in Counter(part for parts in sums.values() for part in parts).items():
        if count > 1:
            raise InputError(f"--var adds {part} {count} times; name each part once")
    return sums


def _in_one_unit(units: dict[str, str]) -> tuple[str, dict[str, float]]:
    """The units of the first part that states any, and what brings each part to them."""
    stated = {name: text for name, text in units.items() if text}
    if len(set(stated.values())) < 2:
        return next(iter(stated.values()), ""), dict.fromkeys(units, 1.0)
    parsed = {name: amount_unit(text, name) for name, text in stated.items()}
    first = next(iter(parsed))
    if len(stated) < len(units) or len({unit.is_rate for unit in parsed.values()}) > 1:
        raise InputError(f"the parts {listing(units)} must all be amounts or all be rates, each with its units")
    return stated[first], {name: unit.mm / parsed[first].mm for name, unit in parsed.items()}


def _values_of(part: xr.DataArray, role: str, reading: Reading) -> xr.Variable:
    """Those outside its valid range are missing."""
    values = for_arithmetic(part.variable)
    if EDITED not in part.attrs:  # the gaps that --select makes are no dry days
        values = with_gaps_as_stated(values, role, str(part.name), reading)
    lowest, highest = valid_limits(part)
    if (lowest, highest) == NO_LIMITS:
        return values
    return values.where((values >= lowest) & (values <= highest))


def _total(parts: dict[str, xr.Variable], factors: dict[str, float], role: str, reading: Reading) -> xr.Variable:
    """Where a part holds a code that was not stated, the sum is that code, and is judged as any amount's would be."""
    parts = {name: with_stated_codes(values, role, name, reading) for name, values in parts.items()}
    _report_gaps(parts, role, reading)
    first, *others = (factors[name] * values for name, values in parts.items())
    total = sum(others, first)
    for values in parts.values():
        total = total.where(~xr.apply_ufunc(is_no_amount, values, dask="parallelized", output_dtypes=[bool]), values)
    return total


def _report_gaps(parts: dict[str, xr.Variable], role: str, reading: Reading) -> None:
    """A column of snow is often left empty when none fell. Taken as gaps, those cells would leave only snowy days."""
    if any(values.chunks for values in parts.values()):  # too large to read for a count
        return
    has_any_part = reduce(operator.or_, (values.notnull() for values in parts.values()))
    for name, values in parts.items():
        gaps = int((values.isnull() & has_any_part).sum())
        if not gaps:
            continue
        finding = f"{name} is missing in {counted(gaps, 'value')} where another part is not, and so is their sum"
        if (values == 0).any() or EMPTY in stated_codes(reading, role, name):
            reading.note(finding)
        else:
            code = shlex.quote(f"{name}={EMPTY}")
            remedy = f"add --dry-code {code} if a gap means none, or --missing-code {code}"
            reading.warn(f"{finding}; it is never 0, so {remedy}")
