"""A live contest's days and deadlines, in every time zone."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st
from live_contests import MONDAY, make_rules

import qpfexplore as qx
from qpfexplore.contest.live.elements import ELEMENTS
from qpfexplore.contest.live.rules import LiveRules, days_to_forecast

ZONES = ["America/New_York", "Europe/London", "Australia/Lord_Howe", "Asia/Kolkata", "Pacific/Kiritimati"]


def test_summer_time_moves_the_deadline_in_utc_and_not_on_the_wall():
    rules = make_rules(weeks=2)
    assert rules.deadline_for(date(2027, 3, 13)) == datetime(2027, 3, 13, 0, tzinfo=UTC)
    assert rules.deadline_for(date(2027, 3, 16)) == datetime(2027, 3, 15, 23, tzinfo=UTC)
    assert rules.format_instant(rules.deadline_for(date(2027, 3, 16))) == "Mon 15 Mar, 19:00 EDT"
    standard_time = make_rules(weeks=2, time_zone="UTC-05:00")
    assert {standard_time.deadline_for(day).hour for day in standard_time.days} == {0}


@given(st.sampled_from(ZONES), st.integers(4, 23), st.dates(date(2026, 1, 1), date(2028, 1, 1)))
def test_every_deadline_of_a_year_is_at_the_stated_hour_and_closes_just_its_day(zone, hour, first_due):
    rules = make_rules(first_due, weeks=52, weekdays=range(7), time_zone=zone, deadline=f"{hour}:30")
    on_the_wall = [rules.deadline_for(day).astimezone(ZoneInfo(zone)) for day in rules.days]
    assert {f"{time:%H:%M}" for time in on_the_wall} == {f"{hour:02}:30"}
    assert [time.date() + timedelta(days=1) for time in on_the_wall] == list(rules.days)
    deadline = rules.deadline_for(rules.days[100])
    assert (
        rules.open_days(deadline - timedelta(microseconds=1))[0] == rules.closed_days(deadline)[-1] == rules.days[100]
    )
    assert LiveRules.from_plain(rules.to_plain()) == rules


def test_a_deadline_that_the_clocks_skip_or_repeat_comes_once():
    skipped = make_rules(weekdays=range(7), deadline="02:30")
    assert skipped.format_instant(skipped.deadline_for(date(2027, 3, 15))) == "Sun 14 Mar, 03:30 EDT"
    repeated = make_rules(date(2027, 11, 1), weekdays=range(7), deadline="01:30")
    second_quarter_past_one = datetime(2027, 11, 7, 1, 15, fold=1, tzinfo=ZoneInfo("America/New_York"))
    assert repeated.open_days(second_quarter_past_one) == []


@pytest.mark.parametrize(
    ("deadline", "day_start", "lags"),
    [
        ("19:00", "08:00", [1, 2, 2]),
        ("19:00", "00:00", [1, 1, 2]),
        ("12:00", "08:00", [2, 2, 2]),
        ("7", "8", [2, 3, 3]),
    ],
)
def test_persistence_has_the_newest_values_known_at_the_deadline(deadline, day_start, lags):
    rules = make_rules(deadline=deadline, day_start=day_start)
    assert [rules.persistence_lag(element).days for element in ELEMENTS] == lags
    for element, lag in zip(ELEMENTS, lags, strict=True):
        day = rules.days[2]
        repeated_day = day - timedelta(days=lag)
        next_day = repeated_day + timedelta(days=1)
        assert rules.known_at(repeated_day, element) <= rules.deadline_for(day) < rules.known_at(next_day, element)


def test_the_papers_term_has_63_days_and_a_break_keeps_the_weeks_numbers():
    assert len(days_to_forecast(MONDAY, MONDAY + timedelta(weeks=12, days=2), range(5), [])) == 63
    spring_break = (date(2027, 3, 15), date(2027, 3, 19))
    days = days_to_forecast(date(2027, 3, 11), date(2027, 3, 22), range(7), [spring_break])
    rules = make_rules(days=[day.isoformat() for day in days])
    assert [rules.week_of(day) for day in rules.days] == [1, 1, 1, 1, 2, 2, 3]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"place": " "}, "name the place"),
        ({"time_zone": "Eastern"}, "time zone"),
        ({"deadline": "7pm"}, "no time of day"),
        ({"deadline": "24:00"}, "23:59"),
        ({"day_start": "18:00"}, "between 00:00 and 12:00"),
        ({"weekdays": []}, "no day"),
        ({"weeks": 60}, "at most a year"),
        ({"weeks": -1}, "before the first"),
        ({"rain_units": "cm"}, "mm or in"),
    ],
)
def test_impossible_rules_are_refused(change, cause):
    with pytest.raises(qx.InputError, match=cause):
        make_rules(**change)
