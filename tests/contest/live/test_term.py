"""A term of 30 made-up players and made-up weather, on a stepped clock. Nothing that was accepted may be lost."""

import subprocess
import sys
from datetime import date, timedelta

import numpy as np
import pytest
from live_contests import GUESS, Classroom, made_up_forecast, made_up_weather, make_rules

import qpfexplore as qx
from qpfexplore.contest.live.backup import export_contest, restore_contest
from qpfexplore.contest.live.scoring import live_results
from qpfexplore.contest.score_book import ScoreBook

PLAYERS = [f"Made-up {number}" for number in range(1, 31)]
INCH_EDGES = [0.01, 0.10, 0.25, 0.50, 1.00]
KILLED_WHILE_WRITING = """
import os, signal, sqlite3, sys
database = sqlite3.connect(sys.argv[1], isolation_level=None)
database.execute("PRAGMA cache_size = 1")  # so that the unfinished work reaches the file
database.execute("BEGIN IMMEDIATE")
database.execute("UPDATE live_entries SET tmax_lower = -40")
database.execute("DELETE FROM live_observations")
os.kill(os.getpid(), signal.SIGKILL)
"""


def penalties_by_hand(forecast, weather):
    """Equations 3 and 4 of Hamill and Wilks (1995)."""
    tmax, tmin, rain = weather
    penalties = [
        upper - lower + 1 + 4 * max(lower - obs, obs - upper, 0)
        for (lower, upper), obs in zip(forecast[:2], (tmax, tmin), strict=True)
    ]
    squares = [(sum(forecast[2][: index + 1]) - 10 * (rain < edge)) ** 2 for index, edge in enumerate(INCH_EDGES)]
    return np.array([*penalties, sum(squares)])


def skills_by_hand(forecasts, weather, days):
    own = reference = 0
    for day in days:
        tmax = weather[day - timedelta(days=1)][0]
        _, tmin, rain = weather[day - timedelta(days=2)]
        persistence = (tmax, tmax), (tmin, tmin), 10 * np.eye(6)[sum(rain >= edge for edge in INCH_EDGES)]
        entry = persistence
        if day in forecasts:
            entry = forecasts[day].tmax, forecasts[day].tmin, forecasts[day].tenths
        own += penalties_by_hand(entry, weather[day])
        reference += penalties_by_hand(persistence, weather[day])
    return (own - reference) / (np.array([1, 1, 0]) * len(days) - reference)


def play_one_day(room, day, weather, accepted, rng, set_clock):
    """Most players enter, some think again at the last moment, and some come too late."""
    deadline = room.rules.deadline_for(day)
    for before_deadline, share in [(timedelta(hours=5), 0.8), (timedelta(seconds=1), 0.1)]:
        set_clock(deadline - before_deadline)
        for name in rng.permutation(PLAYERS)[: round(share * len(PLAYERS))]:
            accepted[name][day] = made_up_forecast(rng, *weather[day][:2])
            room.seat(name).enter(day, accepted[name][day])
    assert day not in set(room.seat(PLAYERS[0]).closed_entries()["day"])
    set_clock(deadline + timedelta(seconds=int(rng.choice([0, 1, 1800]))))
    for name in rng.choice(PLAYERS, 2):
        with pytest.raises(qx.InputError, match="closed"):
            room.seat(name).enter(day, GUESS)


@pytest.mark.parametrize("weeks", [2, pytest.param(13, marks=pytest.mark.slow)])
def test_a_term_with_kills_late_entries_a_move_and_a_correction_loses_nothing(weeks, tmp_path, set_clock):
    rules = make_rules(weeks=weeks)
    table = made_up_weather(rules.observed_days()[0], rules.days[-1], seed=1)
    weather = {day.date(): tuple(values) for day, *values in table.itertuples()}
    mistyped_day = date(2027, 3, 11)
    still_to_observe = weather | {mistyped_day: (weather[mistyped_day][0] + 10, *weather[mistyped_day][1:])}
    room = Classroom(tmp_path / "book.sqlite", rules)
    accepted = {name: {} for name in PLAYERS}
    rng = np.random.default_rng(0)

    for number, day in enumerate(rules.days):
        play_one_day(room, day, weather, accepted, rng, set_clock)
        finished_days = [each for each in still_to_observe if each < day - timedelta(days=1)]
        room.observe({each: still_to_observe.pop(each) for each in finished_days})
        if number % 4 == 3:
            assert subprocess.run([sys.executable, "-c", KILLED_WHILE_WRITING, room.path]).returncode < 0
        if number == 5:
            room.keys[PLAYERS[3]] = ScoreBook(room.path).replace_key(room.teacher.seat, PLAYERS[3])
        if number == 7:
            exported = export_contest(room.teacher)
            room.path.unlink()
            room.path = tmp_path / "new server.sqlite"
            restore_contest(room.path, exported)
    set_clock(rules.deadline_for(rules.days[-1]) + timedelta(days=2))
    room.observe(still_to_observe)
    before_correction = qx.live_standings(live_results(room.teacher).scored)
    room.observe({mistyped_day: (weather[mistyped_day][0], np.nan, np.nan)}, "mistyped")

    results = live_results(room.teacher)
    assert results.corrections["day"].tolist() == [mistyped_day]
    board = qx.live_standings(results.scored)
    assert (board["term_tmax"] != before_correction["term_tmax"][board.index]).drop("Persistence").all()
    for name, forecasts in accepted.items():
        assert room.seat(name).own_forecasts() == forecasts
        assert board.at[name, "missed_days"] == len(rules.days) - len(forecasts)
        for period, days in [("term", rules.days), ("week", rules.days[-5:])]:
            found = board.loc[name, [f"{period}_{part}" for part in ("tmax", "tmin", "rain", "skill")]].tolist()
            expected = skills_by_hand(forecasts, weather, days)
            assert found == pytest.approx([*expected, expected.mean()])
