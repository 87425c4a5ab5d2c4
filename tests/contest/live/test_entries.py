"""Who may enter and see what, and when."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from live_contests import FIGURE_1_WEATHER, GUESS, Classroom, make_rules

import qpfexplore as qx
from qpfexplore.contest.live.backup import export_contest
from qpfexplore.contest.live.forecasts import LiveForecast
from qpfexplore.contest.live.scoring import live_results
from qpfexplore.contest.score_book import ScoreBook

SECOND_THOUGHT = replace(GUESS, tmax=(51, 52))


def test_an_entry_can_be_changed_until_the_deadline_and_is_hidden_until_then(room, set_clock):
    tuesday, wednesday, *_ = room.rules.days
    deadline = room.rules.deadline_for(tuesday)
    ann = room.seat("Ann")
    ann.enter(tuesday, GUESS)
    ann.enter(wednesday, GUESS)
    room.teacher.add_guidance("MOS", {tuesday: GUESS})
    set_clock(deadline - timedelta(microseconds=1))
    ann.enter(tuesday, SECOND_THOUGHT)
    assert ann.own_forecasts() == {tuesday: SECOND_THOUGHT, wednesday: GUESS}
    for name in ("Bob", "teacher"):
        assert room.seat(name).closed_entries().empty and live_results(room.seat(name)).scored.empty

    set_clock(deadline)
    with pytest.raises(qx.InputError, match="closed on Mon 8 Mar, 19:00 EST"):
        ann.enter(tuesday, GUESS)
    shown = live_results(room.seat("Bob")).scored.query("name == 'Ann' and element == 'tmax'")
    assert shown[["day", "lower", "upper"]].to_numpy().tolist() == [[tuesday, 51, 52]]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"tmax": (56, 50)}, "lower end first"),
        ({"tmax": (50, None)}, "both ends"),
        ({"tmax": (50, 560)}, "between -130 and 140 °F"),
        ({"tmin": (np.nan, 36)}, "must lie between"),
        ({"tmax": GUESS.tmin, "tmin": GUESS.tmax}, "swapped"),
        ({"tenths": (9, 0, 0, 0, 0, 0)}, "make 9"),
        ({"tenths": (8.5, 1.5, 0, 0, 0, 0)}, "whole tenths"),
        ({"tenths": None}, "ten tenths for rain"),
    ],
)
def test_a_slip_is_refused_and_the_earlier_entry_stands(room, change, cause):
    ann = room.seat("Ann")
    ann.enter(room.rules.days[0], GUESS)
    with pytest.raises(qx.InputError, match=cause):
        ann.enter(room.rules.days[0], replace(GUESS, **change))
    assert list(ann.own_forecasts().values()) == [GUESS]


def test_each_seat_can_do_only_its_own_part(room):
    ann = room.seat("Ann")
    tuesday = room.rules.days[0]
    for teachers_task in (
        lambda: ann.add_observations([], ""),
        lambda: ann.add_guidance("MOS", {tuesday: GUESS}),
        lambda: ann.set_record("mine", None),
        lambda: export_contest(ann),
        lambda: ScoreBook(room.path).replace_key(ann.seat, "Ann"),
        ann.pass_deadline,
    ):
        with pytest.raises(qx.InputError, match="only the teacher"):
            teachers_task()
    with pytest.raises(qx.InputError, match="join it first"):
        room.teacher.enter(tuesday, GUESS)
    with pytest.raises(qx.InputError, match="only a rehearsal"):
        room.teacher.pass_deadline()
    with pytest.raises(qx.InputError, match="not one of the days"):
        ann.enter(tuesday + timedelta(days=5), GUESS)
    for name in ("ANN", "persistence", "Persistence and climatology"):
        with pytest.raises(qx.InputError, match="give the guidance another"):
            room.teacher.add_guidance(name, {tuesday: GUESS})
    assert ann.own_forecasts() == {}


def test_a_new_link_keeps_the_entries_and_shuts_out_the_old_one(room):
    page_on_lost_phone = room.seat("Ann")
    page_on_lost_phone.enter(room.rules.days[0], GUESS)
    book = ScoreBook(room.path)
    old_key = room.keys["Ann"]
    room.keys["Ann"] = book.replace_key(room.teacher.seat, "Ann")
    assert list(room.seat("Ann").own_forecasts().values()) == [GUESS]
    assert book.seat(room.id, old_key).player_id is None
    with pytest.raises(qx.InputError, match="new link"):
        page_on_lost_phone.enter(room.rules.days[0], SECOND_THOUGHT)
    with pytest.raises(qx.InputError, match="who have joined"):
        book.replace_key(room.teacher.seat, "Persistence")


def test_30_players_at_once_lose_nothing(room):
    def play(number):
        for day in room.rules.days[:2]:
            room.seat(f"Player {number}").enter(day, replace(GUESS, tmax=(50, 50 + number)))

    with ThreadPoolExecutor(30) as pool:
        list(pool.map(play, range(30)))
    for number in range(30):
        assert [each.tmax[1] for each in room.seat(f"Player {number}").own_forecasts().values()] == [50 + number] * 2


def test_a_rehearsal_is_synthetic_and_reveals_its_weather_as_its_own_clock_moves(tmp_path):
    room = Classroom(tmp_path / "book.sqlite", make_rules(), is_rehearsal=True)
    room.observe(FIGURE_1_WEATHER)
    assert room.seat("Ann").seat.is_synthetic
    newest_maxima = []
    for day in room.rules.days:
        assert room.rules.open_days(room.teacher.now())[0] == day
        newest_maxima.append(live_results(room.seat("Ann")).observations["tmax"].dropna().iloc[-1])
        room.teacher.pass_deadline()
    assert newest_maxima == [67, 85, 80, 53, 69]
    assert live_results(room.teacher).scored["penalty"].notna().all()


def test_guidance_that_is_sent_again_is_not_thereby_late(room, set_clock):
    tuesday, wednesday, *_ = room.rules.days
    room.teacher.add_guidance("MOS", {tuesday: GUESS})
    set_clock(room.rules.deadline_for(wednesday))
    assert room.teacher.add_guidance("mos", {tuesday: GUESS, wednesday: LiveForecast(GUESS.tmax, None, None)}) == 1
    late = live_results(room.teacher).scored.query("late")
    assert late[["name", "day", "element"]].to_numpy().tolist() == [["MOS", wednesday, "tmax"]]
