"""Exporting a whole contest, and restoring it here or on another server."""

import json

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from live_contests import GUESS, made_up_weather

import qpfexplore as qx
from qpfexplore.contest.live.backup import FORMAT_KEY, export_contest, restore_contest
from qpfexplore.contest.live.book import LiveContest
from qpfexplore.contest.live.scoring import live_results
from qpfexplore.contest.score_book import ScoreBook


@pytest.fixture
def exported(figure_1):
    figure_1.teacher.add_guidance("MOS ☂", {figure_1.rules.days[0]: GUESS})
    figure_1.teacher.set_record("made up.csv", made_up_weather("2026-02-01", "2026-04-30"))
    figure_1.observe({3: (54, 37, 0.01)}, "misread")
    return export_contest(figure_1.teacher)


def teacher_of(path, restored):
    return LiveContest(path, ScoreBook(path).seat(restored.contest_id, restored.teacher_key))


def test_on_another_server_a_contest_comes_back_whole_with_all_its_links(figure_1, exported, tmp_path):
    before = live_results(figure_1.teacher)
    assert not any(key.encode() in exported for key in figure_1.keys.values())
    figure_1.path = tmp_path / "another.sqlite"
    restored = restore_contest(figure_1.path, exported)
    assert not restored.is_a_copy and figure_1.teacher.seat.is_teacher
    after = live_results(figure_1.seat("Hockey Puck"))
    for table in ("scored", "corrections", "record"):
        pd.testing.assert_frame_equal(getattr(after, table), getattr(before, table))
    again = json.loads(export_contest(teacher_of(figure_1.path, restored)))
    assert len(again.pop("hashed_teacher_keys")) == 2
    assert again == {name: part for name, part in json.loads(exported).items() if name != "hashed_teacher_keys"}


def test_on_the_same_server_it_becomes_a_copy_and_newer_work_is_kept(figure_1, exported):
    figure_1.observe({3: (55, 37, 0.01)})
    restored = restore_contest(figure_1.path, exported)
    copy = teacher_of(figure_1.path, restored)
    assert restored.is_a_copy and copy.seat.title == "Copy of Made-up class"
    thursday = figure_1.rules.days[2]
    assert [live_results(each).observations.at[thursday, "tmax"] for each in (figure_1.teacher, copy)] == [55, 54]
    book = ScoreBook(figure_1.path)
    new_seat = book.seat(restored.contest_id, book.replace_key(copy.seat, "Hockey Puck"))
    assert LiveContest(book.path, new_seat).own_forecasts() == figure_1.seat("Hockey Puck").own_forecasts()


def test_what_is_no_whole_export_is_refused(exported, tmp_path):
    newer = json.dumps(json.loads(exported) | {FORMAT_KEY: 99}).encode()
    for content, cause in [(exported[:-40], "not a whole"), (b"[]", "not a whole"), (b"\xff", "not a"), (newer, "99")]:
        with pytest.raises(qx.InputError, match=cause):
            restore_contest(tmp_path / "new.sqlite", content)


@given(choices=st.data())
def test_a_damaged_export_is_refused_whole_or_gives_a_contest_that_works(exported, tmp_path_factory, choices):
    content = json.loads(exported)
    part = choices.draw(st.sampled_from(["rules", "players", "entries", "observations", "record", None]))
    holder = content[part] if part else content
    if isinstance(holder, list):
        holder = holder[-1]
    wrong_value = st.sampled_from([None, "", "x", -1, 1e300, 10**30, [], {}, True, "0001-01-01", "2027-03-10T10:00"])
    holder[choices.draw(st.sampled_from(sorted(holder)))] = choices.draw(wrong_value)
    path = tmp_path_factory.mktemp("damaged") / "book.sqlite"
    try:
        restored = restore_contest(path, json.dumps(content).encode())
    except qx.InputError:
        assert not restore_contest(path, exported).is_a_copy
    else:
        assert "Hockey Puck" in qx.live_standings(live_results(teacher_of(path, restored)).scored).index
