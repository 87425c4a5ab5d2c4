"""Each row's start, time and period, in UTC."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from qpfexplore.messages import counted
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.common.zones import zone_named
from qpfexplore.sources.decode.cells import cell_text
from qpfexplore.sources.understand import local_time
from qpfexplore.sources.understand.roles import Roles, amount_roles
from qpfexplore.sources.understand.tables import columns
from qpfexplore.sources.understand.tables.dates import has_own_zone, holds_dates, parse_times, puts_the_year_last
from qpfexplore.sources.understand.times import NO_TIME, TIME_ROLES, lead_units, starts_and_stamps, to_the_whole_hour

PERIOD_START, PERIOD_END, TIME_ZONE = "the period's start", "the period's end", "time zone"
"""Roles that only the cells of a table can give a column."""
FEWEST_MIDNIGHTS = 3


@dataclass(frozen=True)
class RowTimes:
    starts: np.ndarray | None
    stamps: np.ndarray
    """NaT for a row that is left out. Where the rows give their periods, these are the ends."""
    begins: np.ndarray | None
    """Of each row's period, where the rows give it."""
    names: dict[str, str]
    """The columns behind the start, the valid time and the lead."""

    def of(self, rows: np.ndarray) -> "RowTimes":
        starts, begins = (None if each is None else each[rows] for each in (self.starts, self.begins))
        return replace(self, starts=starts, stamps=self.stamps[rows], begins=begins)


def row_times(table: pd.DataFrame, roles: Roles, stations: np.ndarray, decimal: str, reading: Reading) -> RowTimes:
    """``stations`` numbers each row's station."""
    names = {role: "+".join(roles[role]) for role in TIME_ROLES if role in roles}
    valid = roles.get("valid_time", [])
    is_spare = len(names) == 3 and len(valid) == 1 and "valid_time" not in reading.variables
    if is_spare and not holds_dates(table[valid[0]]):  # such as a flag named "valid"
        del names["valid_time"], reading.understood["valid_time"]
        reading.ledger.reopen(valid[0])

    def in_utc(role: str) -> np.ndarray:
        return _in_utc(table, roles, role, stations, reading)

    found = {role: in_utc(role) for role in names if role != "lead"}
    has_units = False
    if "lead" in names:
        column, units = table[names["lead"]], lead_units(names["lead"], reading)
        found["lead"] = columns.lead_hours(column, units, decimal)
        has_units = bool(units or column.dtype.kind == "m" or re.search("[a-zA-Z:]", cell_text(column.iloc[0])))
    starts, stamps = starts_and_stamps(found, names, has_units, reading)
    if not roles.keys() & {PERIOD_START, PERIOD_END}:
        if reading.given_as == "obs" and starts is None:
            stamps = local_time.reports_on_the_hour(stamps, stations, reading)
        return RowTimes(starts, stamps, None, names)
    begins = to_the_whole_hour(in_utc(PERIOD_START) if PERIOD_START in roles else stamps)
    ends = to_the_whole_hour(in_utc(PERIOD_END) if PERIOD_END in roles else stamps)
    ends = np.where(np.isnat(stamps), NO_TIME, ends)
    return RowTimes(starts, _without_longer_periods(starts, begins, ends, reading), begins, names)


def _without_longer_periods(
    starts: np.ndarray | None, begins: np.ndarray, ends: np.ndarray, reading: Reading
) -> np.ndarray:
    """The places of one field share a period. So beside one gauge's day, another's three days are left out."""
    keys = [ends] if starts is None else [ends, starts]
    latest_begin = pd.Series(begins).groupby(keys, dropna=False).transform("max").to_numpy()
    is_longer = (begins < latest_begin) & ~np.isnat(ends)
    if is_longer.any():
        reading.note(
            f"{counted(int(is_longer.sum()), 'row')} left out, whose period is longer than others that end then"
        )
    return np.where(is_longer, NO_TIME, ends)


def written_times(table: pd.DataFrame, names: list[str]) -> tuple[pd.Series, np.ndarray | slice]:
    """The times as one column, though the date and the hour may be in several; and each row's place in it."""
    if len(names) == 1:
        return table[names[0]], slice(None)
    group = table.groupby(names, sort=False, dropna=False, observed=True).ngroup().to_numpy()
    distinct = table[names].iloc[np.unique(group, return_index=True)[1]]
    texts = [_joined_time(*map(cell_text, row)) for row in distinct.itertuples(index=False)]
    return pd.Series(texts, distinct.index, name="+".join(names)), group


def _joined_time(*parts: str) -> str:
    if len(parts) == 2 and re.fullmatch(r"\d{4} \d{1,3}", " ".join(parts)):
        return _date_by_day_of_year(*map(int, parts))
    day, clock = ("-".join(parts[:3]), ":".join(parts[3:])) if len(parts) > 2 else parts
    clock = re.sub(r"(?i)^(\d\d?)(\d\d) ?(z|utc)?$", r"\1:\2\3", clock)
    return f"{day.removesuffix(' 00:00:00')} {clock}"


def _date_by_day_of_year(year: int, day: int) -> str:
    date = str(np.datetime64(f"{year:04d}-01-01") + day - 1)
    if not date.startswith(str(year)):
        return f"day {day} of {year}"  # which is refused as no date
    return date


def _in_utc(table: pd.DataFrame, roles: Roles, role: str, stations: np.ndarray, reading: Reading) -> np.ndarray:
    column, rows = written_times(table, roles[role])
    times = parse_times(column, reading.options.date_order)
    if reading.given_as == "obs":
        _doubt_midnights_that_end_their_date(times[rows], stations, reading)
    if puts_the_year_last(column):
        reading.obey("date_order")
    times, stands_for_an_hour = _at_the_stated_hour(times, column, roles, reading)
    zones = _zones(table, roles, column, reading, is_local=stands_for_an_hour)
    times = times[rows]
    if zones is None:
        return times
    is_local = np.ones(len(times), bool) if stands_for_an_hour else ~has_own_zone(column)[rows]
    others = [name for other in ("lead", "member", "time") if other != role for name in roles.get(other, [])]
    series = [stations, *(pd.factorize(table[name])[0] for name in others)]
    times = times.copy()
    for zone in pd.unique(zones):
        own = np.flatnonzero(is_local & (zones == zone))
        if own.size:
            times[own] = local_time.to_utc(times[own], zone, [each[own] for each in series])
    return times


def _doubt_midnights_that_end_their_date(times: np.ndarray, stations: np.ndarray, reading: Reading) -> None:
    """Some loggers write the end of a day as 0:00 under that day's date. Only the order of the rows shows it."""
    goes_back = (times[1:] < times[:-1]) & (stations[1:] == stations[:-1])
    before, after = times[:-1][goes_back], times[1:][goes_back]
    if after.size >= FEWEST_MIDNIGHTS and (after == before.astype("datetime64[D]")).all():
        reading.warn(
            f"00:00 comes after the other times of its date (first: {np.datetime_as_string(after[0], 'D')}), and is "
            "taken as that date's beginning; if it is the end, write it as 24:00, and if not, sort the rows by time"
        )


def _at_the_stated_hour(
    times: np.ndarray, column: pd.Series, roles: Roles, reading: Reading
) -> tuple[np.ndarray, bool]:
    """The times after ``--time-of-day``, and whether it applied."""
    key = local_time.setting_for(reading, "time_of_day", amount_roles(roles))
    if key is None:
        return times, False
    is_a_forecast = "lead" in roles or roles.keys() >= {"time", "valid_time"}
    shows_a_clock = column.dtype.kind == "M" or not re.fullmatch(r"[^:T]*[-/. ][^:T]*|\d{8}", cell_text(column.iloc[0]))
    if key == "" and is_a_forecast and shows_a_clock and reading.obs_apart:
        return times, False
    text = reading.options.time_of_day[key]
    shift = local_time.shift_to_time_of_day(times, text)
    is_midnight = times[0] == times[0].astype("datetime64[D]")
    if shift is None or (not is_midnight and has_own_zone(column).any()):
        return times, False
    reading.obey("time_of_day", key)
    reading.note(f"each date of {column.name} stands for {text}, as stated")
    return times + shift, True


def _zones(
    table: pd.DataFrame, roles: Roles, column: pd.Series, reading: Reading, *, is_local: bool
) -> np.ndarray | None:
    """Each row's zone: by the user's word, a column of zones, or the header. None for UTC."""
    name = str(column.name)
    if not is_local and has_own_zone(column.iloc[:: 1 + len(column) // 2000]).all():
        return None
    key = local_time.setting_for(reading, "time_zone", amount_roles(roles))
    if key is not None:
        reading.obey("time_zone", key)
        reading.note(f"{name} is moved to UTC from {reading.options.time_zone[key]}, as stated")
        return np.full(len(table), reading.options.time_zone[key], object)
    exact, vague = local_time.exact_zone_in(name), local_time.vague_zone_in(name)
    if exact:
        reading.note(f"{name} is moved to UTC from {exact}, as its header says")
        return np.full(len(table), exact, object)
    if local_time.says_utc(name):
        return None
    if TIME_ZONE in roles:
        zones = table[roles[TIME_ZONE][0]]
        reading.note(f"{name} is moved to UTC from the zones in {zones.name}")
        return columns.parse_cells(zones, _checked_zone, object)
    if vague:
        local_time.doubt_the_zone(f"the header {name!r}", vague, reading, refuses=reading.is_paired_with_others)
    else:
        local_time.doubt_a_zone_in(reading.remarks, reading)
    return None


def _checked_zone(text: str) -> str:
    if zone_named(text) is None:
        raise ValueError("is no time zone; fill it in, or add --time-zone ZONE")
    return text
