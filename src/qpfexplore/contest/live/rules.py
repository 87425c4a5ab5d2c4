"""What a teacher fixes when making a live contest, and the calendar that follows from it.

Clock times are those on the wall at the place, so a deadline of 19:00 is still at 19:00 once summer time has begun.
Instants are in UTC, since Python would compare two times of one zone by their clocks.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import cached_property
from typing import Any

from qpfexplore.contest.live.elements import CELSIUS, FAHRENHEIT, RAIN, TMAX, TMIN
from qpfexplore.messages import InputError
from qpfexplore.sources.common.zones import clock_time, zone_named

ONE_DAY = timedelta(days=1)
LONGEST_TERM = timedelta(days=366)
YEARS = range(1900, 2200)
MAX_PLACE_LENGTH = 80
LATEST_DAY_START = timedelta(hours=12)
MAXIMUM_IS_KNOWN = timedelta(hours=17)
MORNING_MINIMUM_IS_KNOWN = timedelta(hours=9)
LATEST_START_BEFORE_DAWN = timedelta(hours=3)
"""An observing day that starts by then has its coldest hour on its first morning. Others have it on their last."""
OLDEST_PERSISTENCE = timedelta(days=7)
"""Persistence repeats no observation that is older than this, counted from the day that is forecast."""


@dataclass(frozen=True)
class LiveRules:
    """The place, the calendar and the units of a live contest. Clock times are held as the time since midnight."""

    place: str
    time_zone: str
    days: tuple[date, ...]
    """The days that are forecast, in order. The entry for each is due on the day before."""
    deadline: timedelta
    day_start: timedelta
    """When an observing day begins. It lasts until the same time on the next date."""
    temperature_units: str
    rain_units: str

    def __post_init__(self) -> None:
        if not 0 < len(self.place.strip()) <= MAX_PLACE_LENGTH:
            raise InputError(f"name the place whose weather is forecast, in at most {MAX_PLACE_LENGTH} characters")
        if zone_named(self.time_zone) is None:
            raise InputError("choose the place's time zone, such as America/New_York")
        if not self.days:
            raise InputError("these dates and weekdays leave no day to forecast")
        if list(self.days) != sorted(set(self.days)):
            raise InputError("the days to forecast must be in order, and each listed once")
        _require_a_term(self.days[0], self.days[-1])
        if self.deadline >= ONE_DAY:
            raise InputError("for a deadline at the end of the day, write 23:59")
        if self.day_start > LATEST_DAY_START:
            raise InputError("the observing day must start between 00:00 and 12:00")
        if self.temperature_units not in (CELSIUS, FAHRENHEIT) or self.rain_units not in ("mm", "in"):
            raise InputError("the units must be °C or °F, and mm or in")

    @classmethod
    def from_plain(cls, settings: Mapping[str, Any]) -> LiveRules:
        """Make the rules from text, as ``to_plain`` gives it and as a teacher types it."""
        return cls(
            place=" ".join(settings["place"].split()),
            time_zone=settings["time_zone"],
            days=tuple(date.fromisoformat(day) for day in settings["days"]),
            deadline=_read_clock(settings["deadline"], "the deadline"),
            day_start=_read_clock(settings["day_start"], "the start of the observing day"),
            temperature_units=settings["temperature_units"],
            rain_units=settings["rain_units"],
        )

    def to_plain(self) -> dict[str, Any]:
        """Return the rules in a form that JSON can hold."""
        return {
            "place": self.place,
            "time_zone": self.time_zone,
            "days": [day.isoformat() for day in self.days],
            "deadline": format_clock(self.deadline),
            "day_start": format_clock(self.day_start),
            "temperature_units": self.temperature_units,
            "rain_units": self.rain_units,
        }

    def units_of(self, element: str) -> str:
        if element == RAIN:
            return self.rain_units
        return self.temperature_units

    @cached_property
    def zone(self) -> tzinfo | None:
        return zone_named(self.time_zone)

    def _instant(self, day: date, since_midnight: timedelta) -> datetime:
        """Return when the place's clocks show a time. One that they skip comes an hour on; of two, the first counts."""
        on_the_wall = datetime.combine(day, time()) + since_midnight
        return on_the_wall.replace(tzinfo=self.zone).astimezone(UTC)

    def deadline_for(self, day: date) -> datetime:
        return self._instant(day - ONE_DAY, self.deadline)

    def start_of(self, day: date) -> datetime:
        return self._instant(day, self.day_start)

    def open_days(self, now: datetime) -> list[date]:
        """Return the days that can still be entered for. At its deadline a day is closed."""
        return [day for day in self.days if now < self.deadline_for(day)]

    def closed_days(self, now: datetime) -> list[date]:
        closed_count = len(self.days) - len(self.open_days(now))
        return list(self.days[:closed_count])

    def week_of(self, day: date) -> int:
        """Count the weeks from 1. Each runs from Monday's deadline to Sunday's."""
        first_due = self.days[0] - ONE_DAY
        first_monday = first_due - timedelta(days=first_due.weekday())
        return (day - ONE_DAY - first_monday).days // 7 + 1

    def _wait_until_known(self, element: str) -> timedelta:
        """Return how long after the midnight that begins its date an element counts as known."""
        if element == TMAX:
            return MAXIMUM_IS_KNOWN
        if element == TMIN and self.day_start <= LATEST_START_BEFORE_DAWN:
            return MORNING_MINIMUM_IS_KNOWN
        return ONE_DAY + self.day_start

    def known_at(self, day: date, element: str) -> datetime:
        return self._instant(day, self._wait_until_known(element))

    def persistence_lag(self, element: str) -> timedelta:
        """Return how far the newest value that is known at the deadline lies before the day that is forecast."""
        still_to_wait = self._wait_until_known(element) - self.deadline
        return ONE_DAY * (1 + math.ceil(still_to_wait / ONE_DAY))

    def observed_days(self) -> list[date]:
        """Return every date whose observations can count: those of the term, and the week before for persistence."""
        return dates_between(self.days[0] - OLDEST_PERSISTENCE, self.days[-1])

    def format_instant(self, instant: datetime) -> str:
        """Write an instant as the place's clocks show it: "Mon 4 Jan, 19:00 EST"."""
        local = instant.astimezone(self.zone)
        return f"{format_day(local)}, {local:%H:%M %Z}"


def days_to_forecast(
    first_due: date, last_due: date, weekdays: Collection[int], breaks: Collection[tuple[date, date]]
) -> list[date]:
    """Return the day after each date on which an entry is due.

    ``weekdays`` count from 0 for Monday. Each of the ``breaks`` is the first and the last date without a deadline.
    """
    _require_a_term(first_due, last_due)
    days_off = set()
    for first_off, last_off in breaks:
        if not first_due <= first_off <= last_off <= last_due:
            raise InputError(f"the break from {first_off} to {last_off} is not between the first and the last deadline")
        days_off.update(dates_between(first_off, last_off))
    term = dates_between(first_due, last_due)
    return [due + ONE_DAY for due in term if due.weekday() in weekdays and due not in days_off]


def _require_a_term(first: date, last: date) -> None:
    if last < first:
        raise InputError("the last deadline comes before the first")
    if last - first > LONGEST_TERM or first.year not in YEARS:
        raise InputError(f"a contest lasts at most a year, and starts in {YEARS[0]} to {YEARS[-1]}; check the dates")


def dates_between(first: date, last: date) -> list[date]:
    return [first + timedelta(days=offset) for offset in range((last - first).days + 1)]


def _read_clock(text: str, what: str) -> timedelta:
    since_midnight = clock_time(text)
    if since_midnight is None:
        raise InputError(f"{what}, {text[:20]!r}, is no time of day; write it as 19:00")
    return since_midnight


def format_clock(since_midnight: timedelta) -> str:
    return f"{datetime.min + since_midnight:%H:%M}"


def format_day(day: date) -> str:
    """Write a date as "Tue 5 Jan"."""
    return f"{day:%a} {day.day} {day:%b}"
