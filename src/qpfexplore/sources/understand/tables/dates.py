"""Dates as people and models write them, to UTC without a zone."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
from dateutil import parser

from qpfexplore.messages import InputError
from qpfexplore.sources.decode.cells import cell_text
from qpfexplore.sources.understand.tables.columns import parse_cells, place

TIME_DTYPE = "datetime64[ns]"
_YEARS = range(1700, 2250)  # what nanoseconds can hold, with room for the lead
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[T_: ]?(\d\d)(\d\d)?(\d\d)?)?Z?")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)(?!\d)[.日]?(.*)")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)(?!\d)(.*)")
_PLAIN_ISO = re.compile(r"(19|20)\d\d-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?)?", re.ASCII)
_OWN_ZONE = re.compile(r"(?i)\d ?(Z|UTC|GMT)$|(:\d\d(\.\d+)?|[AP]M|UTC|GMT) ?[-+]\d\d?(:?\d\d)?$")
_NO_DATE = "is no date; write it like 2020-01-31 or 2020-01-31T12:00, and remove rows that are not cases"


def parse_times(column: pd.Series, date_order: str | None) -> np.ndarray:
    if column.dtype.kind == "M":
        if column.isna().any():
            raise InputError(f"{place(column, int(np.argmax(column.isna())))}: the time is missing; fill it in")
        times = pd.DatetimeIndex(column)
        values = (times.tz_convert(None) if times.tz else times).to_numpy()
        years = values.astype("datetime64[Y]").astype(int) + 1970
        if (outside := (years < _YEARS[0]) | (years > _YEARS[-1])).any():
            where = place(column, int(np.argmax(outside)))
            raise InputError(f"{where}: the time is not in the years {_YEARS[0]} to {_YEARS[-1]}; correct it")
        return values.astype(TIME_DTYPE)
    plain = _plain_iso_times(column)
    if plain is not None:
        return plain
    if per_second := _unix_ticks(column):
        return parse_cells(column, lambda text: np.datetime64(round(float(text) / per_second), "s"), TIME_DTYPE)
    order = date_order or _evident_order(column)
    return parse_cells(column, lambda text: _time(text, order), TIME_DTYPE)


def _plain_iso_times(column: pd.Series) -> np.ndarray | None:
    """The commonest form, such as 2020-01-31 12:00, is read all at once. None if any cell has another."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    texts = np.asarray(distinct, object).tolist()
    if not all(isinstance(text, str) and _PLAIN_ISO.fullmatch(text) for text in texts):
        return None
    try:
        return np.array(texts, "datetime64[s]").astype(TIME_DTYPE)[codes]
    except ValueError:  # such as 30 February, or 24:00
        return None


def _unix_ticks(column: pd.Series) -> int | None:
    """1 or 1000, if the column counts whole minutes since 1970 in seconds or milliseconds and is no YYYYMMDDHH."""
    counts = pd.to_numeric(pd.Series(np.asarray(column.unique(), object)), errors="coerce").to_numpy(float)
    is_named = re.search("(?i)unix|epoch", str(column.name))
    for ticks in (1, 1000):
        seconds = counts / ticks
        if (seconds < 4e9).all() and (is_named or ((seconds > 1e8 * min(ticks, 10)) & (seconds % 60 == 0)).all()):
            as_dates = pd.to_datetime(seconds.astype(np.int64).astype(str), format="%Y%m%d%H", errors="coerce")
            return ticks if is_named or ticks > 1 or np.mean(as_dates.year > 1850) < 0.5 else None
    return None


def _evident_order(column: pd.Series) -> str:
    matches = [match for cell in column.unique() if (match := _YEAR_LAST.match(_without_weekday(cell_text(cell))))]
    day_first = next((match[0] for match in matches if int(match[1]) > 12), None)
    month_first = next((match[0] for match in matches if int(match[2]) > 12), None)
    if day_first and month_first:
        raise InputError(f"column {column.name} has both {day_first!r} and {month_first!r}; write all as YYYY-MM-DD")
    if short := next((match[0] for match in matches if len(match[3]) == 2), None):
        raise InputError(
            f"column {column.name}: {short!r} does not show which part is the year; "
            "write all four digits, or if it is last add --date-order dmy or --date-order mdy"
        )
    if not (day_first or month_first) and (unclear := [match for match in matches if int(match[1]) != int(match[2])]):
        raise InputError(
            f"column {column.name}: {unclear[0][0]!r} may have the day or the month first; "
            "add --date-order dmy or --date-order mdy"
        )
    return "mdy" if month_first else "dmy"


def _without_weekday(text: str) -> str:
    return re.sub(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]?\s+", "", text)


def _time(text: str, order: str) -> datetime:
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        raise ValueError("looks like a spreadsheet's day number; format the column as YYYY-MM-DD and save it again")
    try:
        moment = _parsed(_without_weekday(" ".join(text.split())), order)
        moment = moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    except _UnknownZoneError:
        raise ValueError("has a zone name that may mean several zones; give UTC or an offset such as -05:00") from None
    except (ValueError, ArithmeticError):
        raise ValueError(_NO_DATE) from None
    if moment.year not in _YEARS:
        raise ValueError(f"is not in the years {_YEARS[0]} to {_YEARS[-1]}; correct it")
    return moment


def _parsed(text: str, order: str) -> datetime:
    if match := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second = match.groups("00")
        return _on_day(year, month, day, f"{hour}:{minute}:{second}")
    if match := _YEAR_FIRST.fullmatch(text) or re.fullmatch(r"(\d{4})(\d\d)(\d\d)([T ].*)", text):
        return _on_day(*match.groups())
    if match := _YEAR_LAST.fullmatch(text):
        day, month = (match[1], match[2]) if order == "dmy" else (match[2], match[1])
        year = match[3] if len(match[3]) == 4 else str(datetime.strptime(match[3], "%y").year)
        return _on_day(year, month, day, match[4])
    if not re.search(r"(?i)jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", text):
        raise ValueError(text)
    # dateutil fills what is absent from its default, so two defaults show whether the date was whole.
    first, second_try = (_free_form(text, default) for default in (datetime(2000, 1, 1), datetime(2004, 3, 2)))
    if first != second_try:
        raise ValueError(text)
    return first


def _on_day(year: str, month: str, day: str, clock: str) -> datetime:
    midnight = datetime(int(year), int(month), int(day))
    clock = re.sub(r"^(\d\d?)(?=\s*(Z|UTC)?$)", r"\1:00", clock.lstrip("T_, ").upper())
    if not clock:
        return midnight
    if re.fullmatch(r"24:00(:00)?Z?", clock):
        return midnight + timedelta(days=1)
    try:
        return datetime.fromisoformat(f"{midnight:%Y-%m-%d}T{clock}" if "." not in clock[:3] else "")
    except ValueError:
        if not re.match(r"\d\d?(:\d\d|\s*[AP]M)", clock):
            raise
        return _free_form(f"{midnight:%Y-%m-%d} {clock}", midnight)


class _UnknownZoneError(Exception):
    pass


def _offset(name: str | None, seconds: int | None) -> int | None:
    if name and seconds is None:
        raise _UnknownZoneError(name)
    return seconds


def _free_form(text: str, default: datetime) -> datetime:
    # dateutil reads "UTC+2" the POSIX way, as two hours behind.
    return parser.parse(re.sub(r"(?i)(UTC|GMT)(?=[-+])", "", text), default=default, tzinfos=_offset)


def has_own_zone(column: pd.Series) -> np.ndarray:
    """For each cell, whether it states its offset from UTC, as seconds since 1970 also do."""
    if column.dtype.kind == "M":
        return np.full(len(column), column.dt.tz is not None)
    if _unix_ticks(column):
        return np.ones(len(column), bool)
    return parse_cells(column, lambda text: bool(_OWN_ZONE.search(text)), bool)


def puts_the_year_last(column: pd.Series) -> bool:
    return bool(_YEAR_LAST.match(_without_weekday(cell_text(column.iloc[0]))))


def holds_dates(column: pd.Series) -> bool:
    for order in ("dmy", "mdy") if len(column) else ():
        with suppress(InputError):
            return bool(parse_times(column.iloc[:20], order).size)
    return False


def from_model_calendar(values: np.ndarray) -> np.ndarray:
    """cftime dates by their face value. Days that the real calendar lacks, such as 30 February, become NaT."""
    if outside := [value for value in values.ravel() if value.year not in _YEARS]:
        raise InputError(f"the time {outside[0]} is not in the years {_YEARS[0]} to {_YEARS[-1]}; shift the dates")
    texts = [value.isoformat() for value in values.ravel()]
    return pd.to_datetime(texts, format="ISO8601", errors="coerce").to_numpy(TIME_DTYPE).reshape(values.shape)
