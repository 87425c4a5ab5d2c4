"""A live contest's observations: which ones stand, which are still wanted, and whether new ones are plausible.

A table of observations has a row for each day, indexed by its date, and a column for each element.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from datetime import date, datetime
from pathlib import Path

import pandas as pd

from qpfexplore.cases.amounts import mm_per
from qpfexplore.contest.live.book import LiveContest, Observation
from qpfexplore.contest.live.climate import values_in_season
from qpfexplore.contest.live.elements import (
    DEGREES_PER_CELSIUS,
    ELEMENT_NAMES,
    ELEMENTS,
    RAIN,
    TMAX,
    TMIN,
    earthly_range,
)
from qpfexplore.contest.live.findings import Findings, keep_days
from qpfexplore.contest.live.rules import ONE_DAY, LiveRules, format_day
from qpfexplore.contest.live.tables import ELEMENT_COLUMNS, read_daily_table
from qpfexplore.messages import InputError, counted

# The weather can pass each of these limits, but a slip of the hand or of the units does so more often.
LARGEST_USUAL_CHANGE_CELSIUS = 18
LARGEST_USUAL_RANGE_CELSIUS = 28
LARGEST_USUAL_ERROR_CELSIUS = 12
MARGIN_BEYOND_THE_RECORD_CELSIUS = 5
HEAVIEST_USUAL_RAIN_MM = 125


def latest_observations(log: pd.DataFrame, rules: LiveRules) -> pd.DataFrame:
    """Return the table of the last value that was entered for each day and element, with NaN where there is none."""
    last_values = log.drop_duplicates(["day", "element"], keep="last")
    table = last_values.pivot(index="day", columns="element", values="value")
    return table.reindex(index=rules.observed_days(), columns=list(ELEMENTS)).astype(float)


def corrections_in(log: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the log that replaced an earlier one, each with that ``earlier_value``."""
    earlier_values = log.groupby(["day", "element"])["value"].shift()
    return log.assign(earlier_value=earlier_values)[log.duplicated(["day", "element"])]


def wanted_observations(observations: pd.DataFrame, rules: LiveRules, now: datetime) -> dict[date, list[str]]:
    """Return, by day, the elements that should be known by now and are missing, for a score or for persistence."""
    wanted: dict[date, list[str]] = {}
    for element in ELEMENTS:
        persistence_days = [day - rules.persistence_lag(element) for day in rules.days]
        for day in {*rules.days, *persistence_days}:
            if rules.known_at(day, element) <= now and math.isnan(observations.at[day, element]):
                wanted.setdefault(day, []).append(element)
    return dict(sorted(wanted.items()))


def days_open_to_observations(contest: LiveContest) -> list[date]:
    """Return the days that have begun. A rehearsal may have all its weather in advance, and keeps it hidden."""
    days = contest.rules.observed_days()
    if contest.is_rehearsal:
        return days
    now = contest.now()
    return [day for day in days if contest.rules.start_of(day) <= now]


def read_observations(
    path: Path, contest: LiveContest, date_order: str | None, findings: Findings
) -> list[Observation]:
    """Read an uploaded table of observations. An empty cell leaves a stored value as it is."""
    table = read_daily_table(path, ELEMENT_COLUMNS, contest.rules, date_order, findings).dropna(how="all")
    days = contest.rules.observed_days()
    table = keep_days(table, table.index.isin(pd.DatetimeIndex(days)), "outside the contest", findings)
    has_begun = table.index.isin(pd.DatetimeIndex(days_open_to_observations(contest)))
    table = keep_days(table, has_begun, "not yet begun", findings)
    if table.empty:
        raise InputError(f"{path.name} has no observation of a day from {days[0]} to {days[-1]} that has begun")
    for element, name in ELEMENT_NAMES.items():
        gap_count = int(table[element].isna().sum())
        if gap_count:
            findings.notes.append(f"the table has no {name} for {gap_count} of its {counted(len(table), 'day')}")
    values = table.stack().dropna()
    return [Observation(day.date(), element, value) for (day, element), value in values.items()]


def check_observations(contest: LiveContest, offered: Sequence[Observation], findings: Findings) -> list[Observation]:
    """Return those observations that change anything. Refuse an impossible one, and warn of an implausible one.

    Replacing a value is a correction, and gets a warning too.
    """
    rules = contest.rules
    stored = latest_observations(contest.observation_log(), rules)
    open_days = days_open_to_observations(contest)
    updated = stored.copy()
    changes = []
    for day, element, value in offered:
        if day not in open_days:
            raise InputError(f"{day} is outside the contest, or has not begun")
        if element == RAIN and value < 0:
            raise InputError(f"the rain of {format_day(day)}, {value:g}, is below 0; leave a missing amount empty")
        stored_value = stored.at[day, element]
        is_unchanged = value == stored_value or (math.isnan(value) and math.isnan(stored_value))
        if not is_unchanged:
            changes.append(Observation(day, element, value))
            updated.at[day, element] = value

    now = contest.now()
    _, record = contest.record()
    closed_entries = contest.closed_entries()
    for change in changes:
        day, element, value = change
        doubts = list(_doubts_about(change, updated, record, rules))
        if element != RAIN:
            doubts += _doubts_from_forecasts(change, closed_entries, rules.temperature_units)
        if not contest.is_rehearsal and now < rules.known_at(day, element):
            doubts.append("may still change, since the day is not over")
        if not math.isnan(stored.at[day, element]):
            doubts.append(f"replaces {stored.at[day, element]:g}, which goes on record as a correction")
        if doubts:
            shown_value = format_observation(value, rules.units_of(element))
            findings.warnings.append(
                f"{format_day(day)}: the {ELEMENT_NAMES[element]}, {shown_value}, {'; '.join(doubts)}"
            )
    return changes


def format_observation(value: float, units: str) -> str:
    if math.isnan(value):
        return "none"
    return f"{value:g} {units}"


def _doubts_about(
    observation: Observation, observations: pd.DataFrame, record: pd.DataFrame, rules: LiveRules
) -> Iterator[str]:
    """Give each reason to doubt a value, as the end of a sentence about it."""
    day, element, value = observation
    units = rules.units_of(element)
    lowest, highest = earthly_range(element, units)
    if value < lowest or value > highest:
        yield "is beyond the world's records"
    elif element == RAIN:
        yield from _doubts_about_rain(value, record, units)
    else:
        yield from _doubts_about_temperature(observation, observations, units)
        past_values = values_in_season(record[element], day)
        margin = MARGIN_BEYOND_THE_RECORD_CELSIUS * DEGREES_PER_CELSIUS[units]
        if value < past_values.min() - margin or value > past_values.max() + margin:
            yield f"is far outside the record's {past_values.min():g} to {past_values.max():g} for the time of year"


def _doubts_from_forecasts(observation: Observation, entries: pd.DataFrame, units: str) -> Iterator[str]:
    """Set a temperature against the entries for its day. This shows up a table that is all in the wrong units."""
    day, element, value = observation
    bounds = entries.loc[entries["day"] == day, [f"{element}_lower", f"{element}_upper"]].dropna()
    if bounds.empty:
        return
    typical_forecast = bounds.mean(axis=1).median()
    if abs(value - typical_forecast) > LARGEST_USUAL_ERROR_CELSIUS * DEGREES_PER_CELSIUS[units]:
        yield f"is far from the forecasts, which were near {typical_forecast:.3g}"


def _doubts_about_rain(amount: float, record: pd.DataFrame, units: str) -> Iterator[str]:
    heaviest_on_record = record[RAIN].max()
    if amount > heaviest_on_record:
        yield f"is more than the record's wettest day, with {heaviest_on_record:g}"
    elif amount * mm_per(units) > HEAVIEST_USUAL_RAIN_MM:
        yield "is a rare amount for one day"


def _doubts_about_temperature(observation: Observation, observations: pd.DataFrame, units: str) -> Iterator[str]:
    """Set a temperature against the day's other one, and against the same element on the days beside it."""
    day, element, value = observation
    degrees_per_celsius = DEGREES_PER_CELSIUS[units]
    maximum = observations.at[day, TMAX]
    minimum = observations.at[day, TMIN]
    if minimum > maximum:
        yield f"puts the minimum, {minimum:g}, above the maximum, {maximum:g}"
    elif maximum - minimum > LARGEST_USUAL_RANGE_CELSIUS * degrees_per_celsius:
        yield f"makes a range of {maximum - minimum:g} degrees in one day"
    for neighbour in (day - ONE_DAY, day + ONE_DAY):
        neighbours_value = observations[element].get(neighbour, math.nan)
        if abs(value - neighbours_value) > LARGEST_USUAL_CHANGE_CELSIUS * degrees_per_celsius:
            yield f"is far from the {neighbours_value:g} of {format_day(neighbour)}"
