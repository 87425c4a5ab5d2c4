"""Live contests played in a browser, with the week of Figure 1 of Hamill and Wilks (1995). The players are made up."""

import io
import sys
from dataclasses import replace
from datetime import timedelta

import pandas as pd
import pytest
import zxingcpp
from browser_tools import free_port, running, served
from live_contests import FIGURE_1_WEATHER, GUESS, HOCKEY_PUCK, MONDAY, Classroom, made_up_weather, make_rules
from PIL import Image
from playwright.sync_api import expect

import qpfexplore as qx

pytestmark = pytest.mark.slow

PHONE = (390, 844)
PATIENCE = 60_000  # milliseconds
RULES = make_rules()
BOXES = ["Max, lower (°F)", "Max, upper (°F)", "Min, lower (°F)", "Min, upper (°F)"]
PAPERS_ROW = ["70.5", "70.5", "76.6", "78.5", "56.4", "76.6", "78.5", "56.4", "0"]
SERVE_BY_A_STEPPED_CLOCK = """
import sys
from datetime import datetime
from pathlib import Path
from qpfexplore.cli import main
from qpfexplore.contest.live import clock
clock.now = lambda: datetime.fromisoformat(Path(sys.argv[1]).read_text())
main(["serve", "--no-show", "--score-book", sys.argv[2], "--port", sys.argv[3]])
"""


class SteppedServer:
    """The app, with the time that a file holds as the server's clock."""

    def __init__(self, folder):
        self.folder = folder
        self.port = free_port()

    def set_clock(self, instant):
        (self.folder / "next time").write_text(instant.isoformat())
        (self.folder / "next time").replace(self.folder / "time")

    def run(self):
        arguments = [self.folder / "time", self.folder / "book.sqlite", self.port]
        return running([sys.executable, "-c", SERVE_BY_A_STEPPED_CLOCK, *arguments], self.port)


def box(visitor, label):
    return visitor.page.get_by_label(label, exact=True).locator("visible=true")


def upload(visitor, label, path):
    visitor.page.get_by_label(label).set_input_files(path)


def make_contest(teacher, *, is_rehearsal):
    """Make the week's contest, and return the link that its QR code holds."""
    teacher.press("Make a live contest")
    teacher.press("Create the contest")
    teacher.text("Not made: name the place")
    for label, text in [
        ("Place", "Made-up <b>Farm"),
        ("First deadline on", "2027-03-08"),
        ("Last deadline on", "2027-03-12"),
    ]:
        box(teacher, label).fill(text)
    for label, option in [("Time zone", "America/New_York"), ("Temperature in", "°F"), ("Rain in", "in")]:
        teacher.choose(label, option)
    teacher.page.get_by_role("checkbox").set_checked(is_rehearsal)
    teacher.text("The contest has 5 days, in 1 week. The first entry is due on Mon 8 Mar, 19:00 EST")
    teacher.press("Create the contest")
    teacher.page.locator(".invitation svg").wait_for()
    (code,) = zxingcpp.read_barcodes(Image.open(io.BytesIO(teacher.page.screenshot())))
    assert "key=" not in code.text
    return code.text


def fill_in(phone, forecast):
    for label, bound in zip(BOXES, [*forecast.tmax, *forecast.tmin], strict=True):
        box(phone, label).fill(str(bound))
    for row, count in enumerate(forecast.tenths):
        if count:
            phone.page.locator(".cell").nth(10 * row + count - 1).tap()
    phone.text("10 of 10 tenths placed")


def submit(phone, reply):
    phone.page.get_by_role("button", name="Submit").tap()
    expect(phone.page.locator(".reply")).to_contain_text(reply, timeout=PATIENCE)


def skills_shown(visitor, player):
    row = visitor.page.locator(".standings tr").filter(has_text=player)
    return row.locator("td").all_inner_texts()[1:]


def fits_the_phone(phone):
    return phone.page.evaluate("[innerWidth, document.documentElement.scrollWidth]") == [PHONE[0]] * 2


def type_observations(teacher, day, values, stored_rain=""):
    teacher.choose("Day observed", f"{day:%a} {day.day} Mar 2027")
    teacher.text(f"From 08:00 on {day:%a} {day.day} Mar")
    expect(box(teacher, "Rain (in)")).to_have_value(stored_rain, timeout=PATIENCE)
    for label, value in zip(["Maximum (°F)", "Minimum (°F)", "Rain (in)"], values, strict=True):
        box(teacher, label).fill(str(value).replace("nan", ""))
    teacher.press("Save")


def test_figure_1s_week_played_on_a_phone_by_the_servers_clock(visit, tmp_path):
    server = SteppedServer(tmp_path)
    server.set_clock(RULES.deadline_for(RULES.days[0]) - timedelta(hours=2))
    with server.run() as (address, _):
        teacher = visit(address + "?tab=contest")
        phone = visit(make_contest(teacher, is_rehearsal=False), PHONE, is_phone=True)
        phone.type("Your name", "Hockey Puck")
        phone.text("Due Mon 8 Mar, 19:00 EST, in 2 h 0 min")
        submit(phone, "nothing is filled in")
        fill_in(phone, HOCKEY_PUCK[0])
        box(phone, BOXES[1]).fill("99,5")
        submit(phone, "Saved for Tue 9 Mar: maximum 76 to 99.5")
        teacher.text("1 of 1 have entered")
        box(phone, BOXES[1]).fill("82")
        phone.text("Changed, and not submitted")
        phone.page.reload()
        expect(box(phone, BOXES[1])).to_have_value("82", timeout=PATIENCE)
        submit(phone, "maximum 76 to 82, minimum 55 to 59, rain 2-3-3-2-0-0")
        assert fits_the_phone(phone)

        box(phone, BOXES[1]).fill("90")
        server.set_clock(RULES.deadline_for(RULES.days[0]))
        phone.text("Entries for Tue 9 Mar have closed. Yours stands: maximum 76 to 82")
        expect(box(phone, BOXES[1])).to_have_value("", timeout=PATIENCE)
        teachers_link = teacher.page.url
        for each in (teacher, phone):
            each.page.goto("about:blank")

    with server.run():  # The first server was killed, and the player has lost their link.
        teacher.page.goto(teachers_link)
        teacher.choose("Who has lost their link?", "Hockey Puck")
        teacher.press("Make a new link")
        phone.page.goto(teacher.page.locator(".new-link a").text_content())
        for day, forecast in zip(RULES.days[1:], HOCKEY_PUCK[1:], strict=True):
            server.set_clock(RULES.deadline_for(day) - timedelta(minutes=5))
            phone.text("19:00 EST, in 5 min")
            phone.text(f"from 08:00 on {day:%a}")
            expect(box(phone, BOXES[0])).to_have_value("", timeout=PATIENCE)
            fill_in(phone, forecast)
            submit(phone, f"Saved for {day:%a}")

        server.set_clock(RULES.deadline_for(RULES.days[-1]) + timedelta(days=2))
        phone.text("The last deadline has passed")
        phone.press("Standings")
        teacher.press("Observations")
        for offset, values in (FIGURE_1_WEATHER | {3: (530, 37, 0.01)}).items():
            type_observations(teacher, MONDAY + timedelta(days=offset), values)
            if offset in (3, 4):
                teacher.text("is beyond the world's records" if offset == 3 else "is far from the 530")
                teacher.press("Save anyway")
            teacher.text(f"values, of {MONDAY + timedelta(days=offset):%a}")
        type_observations(teacher, MONDAY + timedelta(days=3), FIGURE_1_WEATHER[3], stored_rain="0.01")
        teacher.text("replaces 530")
        box(teacher, "Reason, if this is a correction").fill("<i>a slip")
        teacher.press("Save anyway")

        expect(phone.page.locator(".corrections")).to_contain_text("530 °F53 °F", timeout=PATIENCE)
        phone.text("<i>a slip")
        assert skills_shown(phone, "Hockey Puck (you)") == PAPERS_ROW
        assert fits_the_phone(phone)
        exported = pd.read_csv(phone.download(phone.page.get_by_text("All entries (CSV)", exact=True)))
        assert qx.live_standings(exported).at["Hockey Puck", "term_skill"] == pytest.approx(0.705, abs=5e-4)
        phone.press("Habits")
        phone.shows("Day by day", "y1", [82, 86, 63, 65, 62])
        assert fits_the_phone(phone)
        for each in (teacher, phone):
            each.page.goto("about:blank")


def test_a_rehearsal_with_uploads_is_exported_and_restored_on_another_server(visit, tmp_path):
    weather = pd.DataFrame(FIGURE_1_WEATHER, ["tmax", "tmin", "rain"]).T
    weather.set_axis(pd.date_range("2027-03-07", periods=7, name="date")).to_csv(tmp_path / "observed.csv")
    made_up_weather("2020-01-01", "2026-12-31").to_csv(tmp_path / "made-up record.csv")
    (tmp_path / "mos.csv").write_text("date,tmax,tmin,rain\n2027-03-09,80,55,0.2\n")
    with served("--score-book", tmp_path / "first.sqlite") as (address, _):
        teacher = visit(address + "?tab=contest")
        phone = visit(make_contest(teacher, is_rehearsal=True), PHONE, is_phone=True)
        phone.type("Your name", "Hockey Puck")
        for day, forecast in zip(RULES.days, HOCKEY_PUCK, strict=True):
            phone.text(f"from 08:00 on {day:%a}")
            expect(box(phone, BOXES[0])).to_have_value("", timeout=PATIENCE)
            fill_in(phone, forecast)
            submit(phone, f"Saved for {day:%a}")
            teacher.press("Pass the next deadline")
        teacher.press("Observations")
        upload(teacher, "Table of observations", tmp_path / "observed.csv")
        teacher.text("Saved 20 values, of Sun 7 Mar to Sat 13 Mar")
        teacher.press("Guidance")
        upload(teacher, "Climate record", tmp_path / "made-up record.csv")
        teacher.text("made-up record.csv is in use. It has 2,557 days")
        box(teacher, "Name of the guidance").fill("Made-up MOS")
        upload(teacher, "Table of guidance", tmp_path / "mos.csv")
        teacher.text("Made-up MOS has new guidance for 1 day")
        teacher.press("Class")
        backup = teacher.download(teacher.page.get_by_text("Export the whole contest")).read_bytes()
        players_query = phone.page.url.partition("?")[2]
        for each in (teacher, phone):
            each.page.goto("about:blank")

    (tmp_path / "backup.json").write_bytes(backup)
    with served("--score-book", tmp_path / "second.sqlite") as (address, _):
        teacher.page.goto(address + "?tab=contest")
        teacher.press("Restore a live contest")
        upload(teacher, "An exported contest", tmp_path / "mos.csv")
        teacher.text("not a whole export")
        upload(teacher, "An exported contest", tmp_path / "backup.json")
        teacher.text("The contest is restored")
        phone.page.goto(f"{address}?{players_query}")
        phone.press("Standings")
        phone.text("Standings, week 1 · synthetic")
        assert skills_shown(phone, "Hockey Puck (you)") == PAPERS_ROW
        phone.text("Persistence and climatology (auto)")
        phone.text("The guidance Made-up MOS was entered after the deadline on 1 day")
        for each in (teacher, phone):
            each.page.goto("about:blank")


def test_no_browser_is_sent_anothers_entry_before_the_deadline(visit, tmp_path):
    room = Classroom(tmp_path / "book.sqlite", make_rules(weeks=2), is_rehearsal=True)
    room.observe(FIGURE_1_WEATHER)
    room.seat("Ann").enter(room.rules.days[0], GUESS)
    room.seat("Ann").enter(room.rules.days[1], replace(GUESS, tmax=(50, 77.31)))
    room.seat("Bob").enter(room.rules.days[0], GUESS)
    room.teacher.pass_deadline()
    with served("--score-book", room.path) as (address, _):
        bob, received = visit("about:blank"), []
        bob.page.on("websocket", lambda socket: socket.on("framereceived", lambda frame: received.append(str(frame))))
        bob.page.goto(f"{address}?tab=contest&contest={room.id}&key={room.keys['Bob']}")
        bob.press("Standings")
        bob.choose("Day by day for", "Ann")
        bob.text("Ann, week 1")
        download = bob.download(bob.page.get_by_text("All entries (CSV)", exact=True)).read_text(encoding="utf-8")
        assert "Ann" in download and "77.31" not in download + "".join(received)
        room.teacher.pass_deadline()
        bob.text("50 to 77.31")
        bob.page.goto("about:blank")
