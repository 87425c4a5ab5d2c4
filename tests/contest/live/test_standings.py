"""The penalties and the standings, against Figure 1 of Hamill and Wilks (1995)."""

import io
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from live_contests import FIGURE_1_WEATHER, GUESS, HOCKEY_PUCK, MONDAY, Classroom, make_rules

import qpfexplore as qx
from qpfexplore.contest.live import habits
from qpfexplore.contest.live.book import Observation
from qpfexplore.contest.live.forecasts import LiveForecast
from qpfexplore.contest.live.scoring import live_results
from qpfexplore.contest.live.standings import what_standings_rest_on
from qpfexplore.sources.store.export import safe_csv

WEEK_SKILLS = ["week_tmax", "week_tmin", "week_rain", "week_skill"]
PAPERS_SKILLS = [76.6, 78.5, 56.4, 70.5]


def standings_of(room, **options):
    return qx.live_standings(live_results(room.teacher).scored, **options)


def finish(room, set_clock, weather=FIGURE_1_WEATHER):
    set_clock(room.rules.deadline_for(room.rules.days[-1]) + timedelta(days=3))
    room.observe(weather)


def test_figure_1_has_the_papers_penalties_and_skills(figure_1):
    penalties = live_results(figure_1.teacher).scored.groupby(["name", "element"])["penalty"].agg(list)
    assert penalties.to_dict() == {
        ("Hockey Puck", "tmax"): [19, 10, 20, 23, 7],
        ("Hockey Puck", "tmin"): [5, 24, 8, 7, 10],
        ("Hockey Puck", "rain"): [33, 140, 50, 33, 93],
        ("Persistence", "tmax"): [73, 21, 109, 65, 53],
        ("Persistence", "tmin"): [45, 69, 89, 13, 17],
        ("Persistence", "rain"): [0, 200, 100, 200, 300],
    }
    board = standings_of(figure_1)
    assert (100 * board.loc["Hockey Puck", WEEK_SKILLS].astype(float)).round(1).tolist() == PAPERS_SKILLS
    assert board.loc["Persistence", WEEK_SKILLS].tolist() == [0, 0, 0, 0]
    assert what_standings_rest_on(live_results(figure_1.teacher).scored, figure_1.rules) == []


def test_the_skills_are_the_same_in_celsius_and_mm_and_from_the_exported_table(tmp_path, room, set_clock):
    metric = Classroom(tmp_path / "metric.sqlite", make_rules(temperature_units="°C", rain_units="mm"))
    for day, forecast in zip(metric.rules.days, HOCKEY_PUCK, strict=True):
        in_celsius = [tuple((np.array(interval) - 32) / 1.8) for interval in (forecast.tmax, forecast.tmin)]
        metric.seat("=Puck").enter(day, LiveForecast(*in_celsius, forecast.tenths))
    weather = {day: (np.array(values) - [32, 32, 0]) / [1.8, 1.8, 1 / 25.4] for day, values in FIGURE_1_WEATHER.items()}
    finish(metric, set_clock, weather)
    exported = pd.read_csv(io.StringIO(safe_csv(live_results(metric.teacher).scored, {})))
    assert "'=Puck" in set(exported["name"])
    skills = qx.live_standings(exported).loc["=Puck", WEEK_SKILLS].astype(float)
    assert (100 * skills).round(1).tolist() == PAPERS_SKILLS


def test_a_missed_day_costs_what_persistence_did_and_only_people_who_played_win(room, set_clock):
    for day, forecast in zip(room.rules.days, HOCKEY_PUCK, strict=True):
        room.teacher.add_guidance("MOS", {day: forecast})
        if day.weekday() != 3:
            room.seat("Skipper").enter(day, forecast)
    room.seat("Absent")
    finish(room, set_clock)
    board = standings_of(room)
    assert board.loc["Skipper", "week_tmax"] == pytest.approx((321 - (19 + 10 + 109 + 23 + 7)) / (321 - 5))
    assert board["missed_days"].to_dict() == {"MOS": 0, "Skipper": 1, "Absent": 5, "Persistence": 0}
    assert board["rank"].tolist() == [1, 2, 3, 3]
    assert board["medal"].tolist() == ["", "Gold", "", ""]
    assert board.index[board["best_rain"] | board["best_temperature"]].tolist() == ["Skipper"]


def test_the_consensus_is_the_mean_of_the_people_who_entered(room, set_clock):
    tuesday, wednesday, *_ = room.rules.days
    room.seat("Ann").enter(tuesday, LiveForecast((70, 80), (50, 60), (10, 0, 0, 0, 0, 0)))
    room.seat("Bob").enter(tuesday, LiveForecast((80, 86), (50, 60), (0, 0, 5, 5, 0, 0)))
    room.seat("Bob").enter(wednesday, GUESS)
    room.teacher.add_guidance("MOS", {tuesday: GUESS})
    finish(room, set_clock)
    consensus = live_results(room.teacher).scored.query("name == 'Class consensus'").set_index(["day", "element"])
    assert consensus.loc[(tuesday, "tmax"), ["lower", "upper", "penalty"]].tolist() == [75, 83, 17]
    assert consensus.loc[(tuesday, "rain"), "penalty"] == 5**2 + 5**2 + 2.5**2
    assert consensus.loc[(wednesday, "tmax"), "lower"] == 50
    assert consensus["entered"].sum() == 6


def test_the_term_sums_penalties_and_does_not_average_weeks(tmp_path, room, set_clock):
    term = Classroom(tmp_path / "term.sqlite", make_rules(weeks=2, weekdays=[0]))
    for day in term.rules.days:
        term.seat("Ann").enter(day, replace(GUESS, tmax=(50, 52)))
    finish(term, set_clock, {0: (50, 30, 0), 1: (51, 30, 0), 7: (76, 30, 0), 8: (51, 30, 0)})
    first_week, second_week = [standings_of(term, week=week).loc["Ann"] for week in (1, 2)]
    assert [first_week["term_tmax"], second_week["week_tmax"]] == pytest.approx([2 / 4, 98 / 100])
    assert second_week["term_tmax"] == pytest.approx(100 / 104)
    # Persistence had the minimum and the rain perfectly, so the maximum alone decides.
    assert np.isnan(second_week["term_rain"]) and second_week["term_skill"] == second_week["term_tmax"]
    with pytest.raises(qx.InputError, match="choose one of 1, 2"):
        standings_of(term, week=3)


def test_a_correction_moves_the_standings_and_stays_on_record(figure_1):
    thursday = MONDAY + timedelta(days=3)
    figure_1.teacher.add_observations([Observation(thursday, "tmax", 63)], "misread")
    # Friday's persistence repeats it, and so changes too.
    expected = qx.skill_score([19, 10, 8, 23, 7], [73, 21, 69, 25, 53], perfect=1)
    assert standings_of(figure_1).loc["Hockey Puck", "week_tmax"] == pytest.approx(expected)
    corrections = live_results(figure_1.seat("Hockey Puck")).corrections
    assert corrections[["day", "earlier_value", "value", "remark"]].to_numpy().tolist() == [
        [thursday, 53, 63, "misread"]
    ]


def test_the_standings_say_what_missing_observations_did_to_them(figure_1):
    withdrawn = [(MONDAY + timedelta(days=2), "tmax"), (MONDAY - timedelta(days=1), "rain")]
    figure_1.teacher.add_observations([Observation(*case, np.nan) for case in withdrawn], "")
    figure_1.teacher.add_guidance("MOS", {figure_1.rules.days[0]: GUESS})
    scored = live_results(figure_1.teacher).scored
    assert what_standings_rest_on(scored, figure_1.rules) == [
        "Not scored, for want of the observation: Wed 10 Mar (maximum).",
        "Not scored, since persistence has no observation of the week before: Tue 9 Mar (rain).",
        "Persistence repeats an older observation, since the one it wants is missing: Thu 11 Mar (maximum).",
        "The guidance MOS was entered after the deadline on 1 day.",
    ]
    expected = [qx.skill_score([19, 20, 23, 7], [73, 129, 65, 53], perfect=1), 1 - (349 - 33) / 800]
    assert qx.live_standings(scored).loc["Hockey Puck", ["week_tmax", "week_rain"]].tolist() == pytest.approx(expected)


def test_a_players_habits_in_figure_1s_week(figure_1):
    scored = live_results(figure_1.teacher).scored
    maxima = habits.verified_forecasts(scored, "Hockey Puck", "tmax")
    assert maxima["error"].tolist() == [6, 3.5, 6.5, 7, 3] and maxima["width"].tolist() == [6, 5, 7, 6, 6]
    assert habits.shares_by_side(maxima)["days"].to_dict() == {"below": 2, "within": 1, "above": 2}

    rain = habits.verified_forecasts(scored, "Hockey Puck", "rain")
    assert rain["width"].iloc[2] == pytest.approx(np.std([1] * 7 + [2] * 2 + [3]))
    assert rain["error"].iloc[2] == pytest.approx(2 - 1.4)
    shares = habits.shares_by_category(rain)
    assert shares["forecast"].tolist() == pytest.approx([0.18, 0.26, 0.28, 0.2, 0.08, 0])
    assert shares["observed"].tolist() == pytest.approx([0.2, 0.2, 0.4, 0, 0.2, 0])
    assert qx.live_width_skill(scored, "Hockey Puck", "rain").attrs["verdict"].endswith("days, and has 5.")
    for player, element, cause in [("Nobody", "rain", "no player"), ("Hockey Puck", "wind", "tmax, tmin, rain")]:
        with pytest.raises(qx.InputError, match=cause):
            qx.live_width_skill(scored, player, element)


def test_the_worked_score_is_the_papers_table_1():
    day = pd.Series({f"tenths_{number}": count for number, count in enumerate([6, 3, 1, 0, 0, 0], 1)} | {"outcome": 2})
    assert habits.worked_rain_score(day).to_numpy().tolist() == [
        [6, 3, 1, 0, 0, 0],
        [0, 10, 0, 0, 0, 0],
        [6, 9, 10, 10, 10, 10],
        [0, 10, 10, 10, 10, 10],
        [36, 1, 0, 0, 0, 0],
    ]
