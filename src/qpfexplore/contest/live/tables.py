"""Read a teacher's table with a row for each day: observations, guidance or a climate record.

The file is split into cells, and its dates and numbers are parsed, by the reader that the cases go through.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from qpfexplore.contest.live.elements import RAIN, TMAX, TMIN
from qpfexplore.contest.live.findings import Findings
from qpfexplore.contest.live.rules import LiveRules, format_clock
from qpfexplore.contest.live.table_units import in_contest_units, say_which_units_are_assumed, split_units
from qpfexplore.messages import InputError, counted, join_shortened, join_with_and
from qpfexplore.sources.common.names import PLAIN_TIME_NAMES, PRECIPITATION, name_key, names_spelled_like
from qpfexplore.sources.common.reading import Reading, errors_naming_file
from qpfexplore.sources.decode.files import file_kind
from qpfexplore.sources.options import Options
from qpfexplore.sources.understand.source import read_table
from qpfexplore.sources.understand.tables.columns import TRACE_WORDS, decimal_mark, numbers
from qpfexplore.sources.understand.tables.dates import parse_times

MAX_TABLE_BYTES = 400 * 10**6
"""The memory that reading may take. A century of days with dozens of columns fits in it."""
DATE_NAMES = ("date", "validdate", "valid", *PLAIN_TIME_NAMES, "validtime", "day")
DATE_PARTS = ("year", "month", "day")
_SPELLINGS = {
    TMAX: "tmax tx max maxt maximum high maxtemp tempmax hightemp maxtemperature temperaturemax maximumtemperature "
    "temperature2mmax",
    TMIN: "tmin tn min mint minimum low mintemp tempmin lowtemp mintemperature temperaturemin minimumtemperature "
    "temperature2mmin",
    RAIN: f"{' '.join(PRECIPITATION)} rr pcp pcpn ppt precipitationsum totalprecip totalprecipitation",
}
ELEMENT_SPELLINGS = {element: names.split() for element, names in _SPELLINGS.items()}
TEMPERATURE_FILL_CODES = (-99, -99.9, -999, -999.9, -9999, 999, 999.9, 9999, 9999.9)
FILL_CODES = {
    TMAX: TEMPERATURE_FILL_CODES,
    TMIN: TEMPERATURE_FILL_CODES,
    RAIN: (*TEMPERATURE_FILL_CODES, -9.99, -99.99, 99.99),
}
_ADVICE_BY_OPTION = {
    "--date-order": "choose the order of the dates, and upload it again",
    "--decimal": "write all the decimals with a point",
    "--missing-code": "correct it, or leave the cell empty",
    "--encoding": "save the table as CSV in UTF-8",
    "--sheet": "keep only the sheet that is meant",
}
"""The reader's messages end with an option of the command line, in whose place a teacher gets this advice."""


@dataclass(frozen=True)
class Column:
    """A column that a table may have."""

    spellings: Sequence[str]
    element: str | None
    """The element in whose units it is. None is for a plain number."""


ELEMENT_COLUMNS = {element: Column(spellings, element) for element, spellings in ELEMENT_SPELLINGS.items()}


def read_daily_table(
    path: Path, wanted: Mapping[str, Column], rules: LiveRules, date_order: str | None, findings: Findings
) -> pd.DataFrame:
    """Return a table's ``wanted`` columns in the contest's units, by date. One that the file lacks is all NaN.

    ``date_order`` is ``dmy`` or ``mdy``, for dates that do not show it. Whatever is assumed goes to ``findings``.
    """
    with errors_naming_file(path.name), _advising_a_teacher():
        cells, remarks = _read_cells(path, wanted, findings)
        date_headers = _find_date_headers(list(cells))
        headers = _find_headers(list(cells), wanted)
        if cells.empty:
            raise InputError("the table has no rows under its header")
        unused_headers = [header for header in cells if header and header not in (*date_headers, *headers.values())]
        if unused_headers:
            findings.notes.append(f"these columns are not used: {join_shortened(unused_headers)}")

        days = _read_days(cells[date_headers], rules, date_order, findings)
        decimal = decimal_mark(cells[list(headers.values())])
        table = pd.DataFrame(np.nan, days, list(wanted))
        for name, header in headers.items():
            table[name] = _read_values(cells[header], wanted[name].element, decimal, rules, findings)
        elements = {header: wanted[name].element for name, header in headers.items()}
        say_which_units_are_assumed(elements, remarks, rules, findings)
        return _with_one_row_a_day(table, findings)


@contextmanager
def _advising_a_teacher() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(_without_options(str(error))) from error


def _without_options(message: str) -> str:
    """Replace the advice at the end of one of the reader's messages, if it names an option of the command line."""
    cause, _, advice = message.rpartition("; ")
    for option, teachers_advice in _ADVICE_BY_OPTION.items():
        if option in advice:
            return f"{cause}; {teachers_advice}"
    return message


def _read_cells(path: Path, wanted: Mapping[str, Column], findings: Findings) -> tuple[pd.DataFrame, str]:
    """Return the file's columns of text, and any titles and comments around them."""
    kind = file_kind(path)
    if kind in ("netcdf", "zarr", "grib"):
        raise InputError("give a table, such as CSV or Excel, with a row for each day")
    # The reader finds the header by the names that it knows.
    known_names = {spelling: spelling for column in wanted.values() for spelling in column.spellings}
    reading = Reading(Options(max_bytes=MAX_TABLE_BYTES), variables=known_names)
    cells = read_table(path, kind, reading)
    findings.notes += [_without_options(note) for note in reading.log.notes]
    return cells, " ".join(reading.remarks)


def _find_date_headers(headers: list[str]) -> list[str]:
    """Return the header of the dates, or those of the year, the month and the day."""
    parts = names_spelled_like(headers, DATE_PARTS)
    whole_dates = names_spelled_like(headers, DATE_NAMES)
    if len(parts) == len(DATE_PARTS) and set(whole_dates) <= set(parts):
        return parts
    if not whole_dates:
        raise InputError(f"no column is named date; the table has {join_shortened(headers)}")
    if headers.count(whole_dates[0]) > 1:
        raise InputError(f"two columns are named {whole_dates[0]}; keep one of them")
    return whole_dates[:1]


def _find_headers(headers: list[str], wanted: Mapping[str, Column]) -> dict[str, str]:
    """Return the header of each wanted column that the table has."""
    found = {}
    for name, column in wanted.items():
        matches = [header for header in headers if name_key(split_units(header)[0]) in column.spellings]
        if len(matches) > 1:
            raise InputError(f"the columns {join_with_and(matches)} could each be {name}; keep one of them")
        if matches:
            found[name] = matches[0]
    if not found:
        raise InputError(f"no column is named any of {', '.join(wanted)}; the table has {join_shortened(headers)}")
    return found


def _read_days(cells: pd.DataFrame, rules: LiveRules, date_order: str | None, findings: Findings) -> pd.DatetimeIndex:
    """Parse the dates. Many gauges date a day by its end, so the teacher is told that these are taken as beginnings."""
    if len(cells.columns) == 1:
        column = cells.iloc[:, 0]
    else:
        column = cells.astype(str).agg("-".join, axis=1).rename("year, month and day")
    times = pd.DatetimeIndex(parse_times(column, date_order))
    days = times.normalize()
    meaning = f"each date is taken as the day on which the 24 hours begin, at {format_clock(rules.day_start)}"
    has_clock_time = times != days
    if has_clock_time.any():
        row = int(has_clock_time.argmax())
        findings.warnings.append(f"{meaning}, so {column.iloc[row]} is taken as {days[row].date()}")
    else:
        findings.notes.append(meaning)
    return days


def _read_values(
    column: pd.Series, element: str | None, decimal: str, rules: LiveRules, findings: Findings
) -> np.ndarray:
    """Parse a column's numbers, set its codes for a gap aside, and bring it from its own units to the contest's."""
    header = str(column.name)
    values = numbers(column, decimal)
    if np.isinf(values).any():
        raise InputError(f"column {header} has an infinite value; correct it, or leave the cell empty")
    is_trace = column.astype(str).str.strip().str.lower().isin(TRACE_WORDS)
    if element != RAIN and is_trace.any():
        raise InputError(f"line {is_trace.idxmax()}, column {header}: only rain can be a trace")
    if element is None:
        return values

    is_fill_code = np.isin(values, FILL_CODES[element])
    if is_fill_code.any():
        count = counted(int(is_fill_code.sum()), "value")
        findings.notes.append(f"in {header}, {count} such as {values[is_fill_code][0]:g} taken as missing")
    return in_contest_units(np.where(is_fill_code, np.nan, values), header, element, rules, findings)


def _with_one_row_a_day(table: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Join the rows of a date that agree, and refuse any that contradict each other."""
    by_day = table.groupby(level=0)
    is_contradicted = (by_day.nunique() > 1).any(axis=1)
    if is_contradicted.any():
        day = is_contradicted.idxmax().date()
        raise InputError(f"{day} has several rows that differ; keep one place, and one row for each day")
    repeat_count = int(table.index.duplicated().sum())
    if repeat_count:
        findings.notes.append(f"{counted(repeat_count, 'row')} with a repeated date joined to the first of that date")
    return by_day.first()
