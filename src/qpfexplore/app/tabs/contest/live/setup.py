"""The lobby's part for a live contest: the form that makes one, and the upload that restores one."""

from __future__ import annotations

import re
import zoneinfo
from collections.abc import Callable
from datetime import date, timedelta
from functools import cache
from pathlib import Path

import panel as pn

from qpfexplore.app.bridge.controls import CHOICE_STYLE, button, column, row, text_pane, widget_options
from qpfexplore.app.shell.status import Status
from qpfexplore.app.tabs.contest.live.review import Proposal, ReviewedUpload
from qpfexplore.app.tabs.contest.live.rules_text import MISSED_DAY_COST, describe_calendar, describe_persistence
from qpfexplore.contest.live import clock
from qpfexplore.contest.live.backup import Restored, restore_contest
from qpfexplore.contest.live.book import create_live_contest
from qpfexplore.contest.live.elements import CELSIUS, FAHRENHEIT
from qpfexplore.contest.live.findings import Findings
from qpfexplore.contest.live.rules import MAX_PLACE_LENGTH, LiveRules, days_to_forecast
from qpfexplore.contest.seats import MAX_CONTEST_TITLE_LENGTH
from qpfexplore.markup import tag
from qpfexplore.messages import InputError, counted

INTRODUCTION = tag(
    "div",
    tag("h3", "For a whole term, on tomorrow's weather"),
    tag(
        "p",
        "Hamill and Wilks's own contest. Each day the class forecasts the maximum, the minimum and the rain at one "
        "place, and you enter what was observed. It uses nothing from the sidebar.",
    ),
)
WEEKDAYS = {name: number for number, name in enumerate(("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"))}
TERM_LENGTH = timedelta(weeks=12, days=4)
"""From a Monday to the Friday of the thirteenth week, which is about the length of the paper's contest."""
REHEARSAL_LABEL = "A rehearsal, with made-up players or weather: I move its clock myself"
RESTORED = "The contest is restored, and all its earlier links work, once their address names this server."
RESTORED_AS_A_COPY = (
    "This server had the contest already, and that one is untouched. This is a copy, for which each player would need "
    "a new link from you."
)
RESTORING = "restoring"
"""The owner of those two messages in the status line."""
OpenSeat = Callable[[str, str], None]
"""Takes the visitor to a contest, given its id and a key."""


class LiveLobby:
    """Two buttons, each of which unfolds its form."""

    def __init__(self, score_book_path: Path, status: Status, open_seat: OpenSeat) -> None:
        self._path = score_book_path
        self._status = status
        self._open_seat = open_seat
        self._form: SetupForm | ReviewedUpload | None = None
        self._form_slot = column()
        make = button("Make a live contest", self._show_setup_form, color="primary", width=190)
        restore = button("Restore a live contest", self._show_restore_form, width=190)
        introduction = text_pane(INTRODUCTION, margin=(24, 8, 0, 8), max_width=760)
        self.view = column(introduction, row(make, restore), self._form_slot)

    def _show_setup_form(self) -> None:
        if not isinstance(self._form, SetupForm):
            self._form = SetupForm(self._path, self._open_seat)
            self._form_slot[:] = [self._form.view]

    def _show_restore_form(self) -> None:
        self._form = ReviewedUpload("An exported contest", self._status, self._propose_restoring, lambda: None)
        self._form_slot[:] = [self._form.view]

    def _propose_restoring(self, path: Path) -> Proposal:
        """Restore at once, on the upload's thread. It overwrites nothing, so there is nothing to agree to."""
        restored = restore_contest(self._path, path.read_bytes())
        return Proposal(Findings(), lambda: self._open_restored(restored))

    def _open_restored(self, restored: Restored) -> str:
        news = RESTORED
        if restored.is_a_copy:
            news = RESTORED_AS_A_COPY
        self._open_seat(restored.contest_id, restored.teacher_key)
        self._status.set(RESTORING, tag("p", news, kind="note"))
        return news


class SetupForm:
    """The settings of a new contest, with its calendar in words. They cannot be changed once it is made."""

    def __init__(self, score_book_path: Path, open_seat: OpenSeat) -> None:
        self._path = score_book_path
        self._open_seat = open_seat
        self._is_made = False
        today = clock.now().date()
        next_monday = today + timedelta(days=7 - today.weekday())
        self._title = _text_box("Name of the contest", "Forecast contest", 200, max_length=MAX_CONTEST_TITLE_LENGTH)
        self._place = _text_box("Place", "", 260, placeholder="Ithaca, Game Farm Road", max_length=MAX_PLACE_LENGTH)
        self._time_zone = _menu("Time zone", ["", *_time_zones()], 220)
        self._first_due = _text_box("First deadline on", next_monday.isoformat(), 120)
        self._last_due = _text_box("Last deadline on", (next_monday + TERM_LENGTH).isoformat(), 120)
        self._weekdays = pn.widgets.CheckButtonGroup(
            options=WEEKDAYS, value=[0, 1, 2, 3, 4], stylesheets=[CHOICE_STYLE], margin=(3, 6), align="end"
        )
        self._days_off = _text_box("No deadline on", "", 330, placeholder="2027-02-15, 2027-03-29 to 2027-04-02")
        self._deadline = _text_box("Daily deadline", "19:00", 120)
        self._day_start = _text_box("Observing day starts", "08:00", 120)
        self._temperature_units = _menu("Temperature in", [CELSIUS, FAHRENHEIT], 110)
        self._rain_units = _menu("Rain in", ["mm", "in"], 110)
        self._is_rehearsal = pn.widgets.Checkbox(label=REHEARSAL_LABEL, margin=(8, 8))
        self._preview = text_pane(css_classes=["preview"], max_width=760)

        lines = [
            [self._title, self._place, self._time_zone],
            [self._first_due, self._last_due, self._weekdays],
            [self._days_off],
            [self._deadline, self._day_start, self._temperature_units, self._rain_units],
            [self._is_rehearsal],
        ]
        for line in lines:
            for widget in line:
                names = [name for name in ("value", "value_input") if name in widget.param]
                widget.param.watch(lambda *_: self._show_preview(), names)
        create = button("Create the contest", self._create, color="primary", width=190)
        self.view = column(*(row(*line) for line in lines), self._preview, create)
        self._show_preview()

    def _read_rules(self) -> LiveRules:
        first_due = _read_date(self._first_due.value_input)
        last_due = _read_date(self._last_due.value_input)
        days = days_to_forecast(first_due, last_due, self._weekdays.value, _read_days_off(self._days_off.value_input))
        settings = {
            "place": self._place.value_input,
            "time_zone": self._time_zone.value,
            "days": [day.isoformat() for day in days],
            "deadline": self._deadline.value_input,
            "day_start": self._day_start.value_input,
            "temperature_units": self._temperature_units.value,
            "rain_units": self._rain_units.value,
        }
        return LiveRules.from_plain(settings)

    def _show_preview(self) -> None:
        try:
            rules = self._read_rules()
        except InputError as error:
            self._preview.object = tag("p", f"Still to do: {error}.", kind="note")
            return
        summary = f"{describe_calendar(rules)} {describe_persistence(rules)} {MISSED_DAY_COST}"
        paragraphs = [tag("p", summary, " These settings cannot be changed later.", kind="note")]
        closed_count = len(rules.closed_days(clock.now()))
        if closed_count and not self._is_rehearsal.value:
            passed = f"The deadline has passed for {counted(closed_count, 'day')}, which every player will have missed."
            paragraphs.append(tag("p", passed, " To play past weather, make it a rehearsal.", kind="warning"))
        self._preview.object = tag("div", *paragraphs)

    def _create(self) -> None:
        """Make the contest, only once even if the button is clicked twice."""
        if self._is_made:
            return
        try:
            rules = self._read_rules()
            seat = create_live_contest(
                self._path, self._title.value_input, rules, is_rehearsal=self._is_rehearsal.value
            )
        except InputError as error:
            self._preview.object = tag("p", f"Not made: {error}.", kind="warning")
        else:
            self._is_made = True
            self._open_seat(*seat)


def _text_box(label: str, value: str, width: int, **options: object) -> pn.widgets.TextInput:
    return pn.widgets.TextInput(label=label, value=value, value_input=value, **widget_options(width=width, **options))


def _menu(label: str, choices: list[str], width: int) -> pn.widgets.Select:
    return pn.widgets.Select(label=label, options=choices, **widget_options(width=width))


@cache
def _time_zones() -> list[str]:
    """List the zones that are named after places, and then the fixed offsets, which have no summer time."""
    named_zones = [name for name in zoneinfo.available_timezones() if "/" in name and not name.startswith("Etc/")]
    offsets = [f"UTC{hours:+03}:00" for hours in range(-12, 15) if hours]
    return [*sorted(named_zones), "UTC", *offsets]


def _read_date(text: str) -> date:
    try:
        return date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{text.strip()[:20]!r} is not a date; write it as 2027-01-31") from None


def _read_days_off(text: str) -> list[tuple[date, date]]:
    """Read a list of dates and spans, such as "2027-02-15, 2027-03-29 to 2027-04-02", as their first and last days."""
    spans = []
    for span in re.split("[,;]", text):
        if span.strip():
            first, _, last = span.partition(" to ")
            spans.append((_read_date(first), _read_date(last or first)))
    return spans
