"""A live contest's pages, without a browser. The players are made up."""

import re
from datetime import timedelta
from html import unescape
from pathlib import Path

import panel as pn
import pytest
from builders import station_cases
from live_contests import FIGURE_1_WEATHER, GUESS, HOCKEY_PUCK, MONDAY, Classroom, made_up_weather, make_rules

import qpfexplore as qx
from qpfexplore.app.bridge.canvas import figure_file_bytes
from qpfexplore.app.bridge.tenths_pad import TenthsPad
from qpfexplore.app.tabs.contest.live.habits_view import HabitsView
from qpfexplore.contest.live.scoring import live_results
from qpfexplore.contest.score_book import default_score_book_path

CASES = station_cases(days=60, stations=1)
BOXES = ["Max, lower (°F)", "Max, upper (°F)", "Min, lower (°F)", "Min, upper (°F)"]


def shown_parts(part):
    if part.visible:
        yield part
        for child in getattr(part, "objects", []):
            yield from shown_parts(child)


class Page:
    """One visitor's Contest tab, worked through the widgets that are on show."""

    def __init__(self, contest="", key=""):
        self.app = qx.dashboard(CASES)
        self.app.state.param.update(tab="contest", contest=contest, key=key)
        self.tab = self.app.switcher.tabs["contest"]

    def find(self, kind, label=None):
        parts = [part for part in shown_parts(self.tab.view) if isinstance(part, kind)]
        return next(part for part in parts if label is None or part.label == label)

    def press(self, label):
        self.find(pn.widgets.Button, label).clicks += 1

    def type(self, texts):
        for label, text in texts.items():
            self.find(pn.widgets.TextInput, label).value_input = str(text).replace("nan", "")

    def choose(self, label, value):
        self.find(pn.widgets.Select, label).value = value

    def open(self, view):
        self.find(pn.widgets.RadioButtonGroup).value = view

    def enter(self, forecast):
        self.type(dict(zip(BOXES, [*forecast.tmax, *forecast.tmin], strict=True)))
        self.find(TenthsPad).tenths = list(forecast.tenths)
        self.press("Submit")

    def refresh(self):
        self.tab._refresh_changing_parts()

    def text(self):
        panes = [part.object for part in shown_parts(self.tab.view) if isinstance(part, pn.pane.HTML)]
        return " ".join(unescape(re.sub("<[^>]*>", " ", " ".join(panes))).split())


def test_figure_1s_week_entered_through_the_app_gives_the_papers_skills(set_clock):
    rules = make_rules()
    set_clock(rules.deadline_for(rules.days[0]) - timedelta(hours=1))
    teacher = Page()
    teacher.press("Make a live contest")
    teacher.type({"Place": "Made-up Farm", "First deadline on": "2027-03-08", "Last deadline on": "2027-03-19"})
    teacher.type({"No deadline on": "2027-03-15, 2027-03-16 to 2027-03-19"})
    for label, value in [("Time zone", "America/New_York"), ("Temperature in", "°F"), ("Rain in", "in")]:
        teacher.choose(label, value)
    assert "the maximum of Mon 8 Mar, the minimum of Sun 7 Mar and the rain of Sun 7 Mar" in teacher.text()
    teacher.press("Create the contest")
    player = Page(teacher.app.state.contest)
    player.type({"Your name": "Hockey Puck"})
    player.press("Join")
    for day, forecast in zip(rules.days, HOCKEY_PUCK, strict=True):
        player.refresh()
        player.enter(forecast)
        assert f"Saved for {day:%a}" in player.text()
        set_clock(rules.deadline_for(day))
        player.enter(GUESS)  # The page has not yet heard that the deadline has passed.
        assert f"Not accepted: entries for {day:%a}" in player.text()

    set_clock(rules.deadline_for(rules.days[-1]) + timedelta(days=2))
    teacher.open("Observations")
    for offset, values in FIGURE_1_WEATHER.items():
        teacher.choose("Day observed", MONDAY + timedelta(days=offset))
        teacher.type(dict(zip(["Maximum (°F)", "Minimum (°F)", "Rain (in)"], values, strict=True)))
        teacher.press("Save")
    teacher.type({"Maximum (°F)": 560})
    teacher.press("Save")
    assert "Not saved yet" in teacher.text() and "wanted" not in teacher.text()
    teacher.press("Discard")
    player.open("Standings")
    assert "1. Hockey Puck (you) 70.5 70.5 76.6 78.5 56.4 76.6 78.5 56.4 0" in player.text()
    assert "Thu 11 rain 0.01 [2] 7-2-1-0-0-0 50 0.1 [3] 100" in player.text()


@pytest.mark.parametrize("name", ["teacher", "Ann"])
def test_every_view_draws_at_every_stage_of_a_contest(name, caplog):
    room = Classroom(default_score_book_path(), make_rules(weekdays=[0, 1]), is_rehearsal=True)
    room.seat(name)
    page = Page(room.id, room.keys[name])
    stages = [
        (lambda: None, "once the first deadline has passed"),
        (lambda: (room.seat("Ann").enter(room.rules.days[0], GUESS), room.teacher.pass_deadline()), "want of the obs"),
        (lambda: room.observe({1: (85, 59, 0.1)}), "persistence has no observation"),
        (lambda: room.teacher.set_record("made up", made_up_weather("2026-01-01", "2026-12-31")), "Ann, week 1"),
        (lambda: (room.observe(FIGURE_1_WEATHER), room.teacher.pass_deadline()), "Standings, week 1 · synthetic"),
    ]
    for step, in_the_standings in stages:
        step()
        for view in page.find(pn.widgets.RadioButtonGroup).options:
            page.open(view)
            page.refresh()
            assert "Synthetic" in page.text() and (view != "Standings" or in_the_standings in page.text())
    page.open("Habits")
    page.choose("Element", "rain")
    assert "The last row adds up to 89" in page.text()
    assert page.app.status.view.object == "" and not [record for record in caplog.records if record.exc_info]


def test_the_clock_alone_opens_a_day_to_observations_and_makes_them_wanted(set_clock):
    room = Classroom(default_score_book_path(), make_rules())
    sunday = MONDAY - timedelta(days=1)
    set_clock(room.rules.start_of(MONDAY) - timedelta(minutes=1))
    teacher = Page(room.id, room.keys["teacher"])
    teacher.open("Observations")
    day_menu = teacher.find(pn.widgets.Select, "Day observed")
    assert day_menu.values[-1] == sunday and "wanted" not in teacher.text()
    for hours, wanted_count in [(0, 2), (9, 3)]:
        set_clock(room.rules.start_of(MONDAY) + timedelta(hours=hours))
        teacher.refresh()
        assert day_menu.values[-1] == MONDAY and teacher.text().count("wanted") == wanted_count


def test_the_teacher_types_guidance_and_a_replaced_link_says_so():
    room = Classroom(default_score_book_path(), make_rules(), is_rehearsal=True)
    room.seat("Ann")
    teacher = Page(room.id, room.keys["teacher"])
    teacher.choose("Who has lost their link?", "Ann")
    teacher.press("Make a new link")
    assert "This link opens no seat" in Page(room.id, room.keys["Ann"]).text()
    assert "Ann . This is a rehearsal" in Page(room.id, re.search(r"&key=(\S+)", teacher.text())[1]).text()

    teacher.open("Guidance")
    teacher.type({"Name of the guidance": "Made-up MOS", BOXES[0]: "-2,5", BOXES[1]: 3})
    teacher.press("Save guidance")
    teacher.press("Pass the next deadline")
    entered = live_results(room.teacher).scored.query("entered")
    assert entered[["name", "element", "lower", "late"]].to_numpy().tolist() == [["Made-up MOS", "tmax", -2.5, False]]


@pytest.mark.slow
def test_the_python_pane_runs_on_the_export_and_each_figure_can_be_downloaded(tmp_path, monkeypatch, capsys):
    room = Classroom(default_score_book_path(), make_rules(weekdays=[0]), is_rehearsal=True)
    room.seat("Hockey Puck").enter(room.rules.days[0], GUESS)
    room.teacher.set_record("made up", made_up_weather("2026-01-01", "2026-12-31"))
    room.observe(FIGURE_1_WEATHER)
    room.teacher.pass_deadline()
    page = Page(room.id, room.keys["Hockey Puck"])
    page.open("Standings")
    monkeypatch.chdir(tmp_path)
    Path("entries.csv").write_bytes(page.find(pn.widgets.FileDownload, "All entries (CSV)").callback().read())
    exec(unescape(re.search(r"(?s)<pre>(.*)</pre>", page.tab.python.view.object)[1]), {})
    assert "own less season" in capsys.readouterr().out

    habits = HabitsView(room.teacher)
    habits.refresh()
    for canvas in (*habits._charts, habits._season_chart):
        assert b"synthetic" in figure_file_bytes(canvas.figure, "svg")
        assert b"synthetic" in figure_file_bytes(canvas.figure, "csv")
