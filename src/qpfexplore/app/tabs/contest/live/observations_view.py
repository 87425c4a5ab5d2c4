"""Where the teacher types or uploads the observations, and corrects them."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from datetime import date
from pathlib import Path

import pandas as pd

from qpfexplore.app.bridge.controls import TOUCH_STYLE, button, column, row, section_heading, text_pane
from qpfexplore.app.shell.status import Status
from qpfexplore.app.tabs.contest.live.review import Proposal, Review, ReviewedUpload, date_order_menu
from qpfexplore.app.tabs.contest.live.rules_text import describe_period
from qpfexplore.app.tabs.contest.live.standings_view import show_corrections
from qpfexplore.app.tabs.contest.live.view import ResultsView, fill, offer, touch_menu, typing_box
from qpfexplore.app.tabs.downloads import Table, TableView
from qpfexplore.contest.live import observations
from qpfexplore.contest.live.book import MAX_REMARK_LENGTH, LiveContest, Observation
from qpfexplore.contest.live.elements import ELEMENT_NAMES, ELEMENTS, RAIN, typed_number
from qpfexplore.contest.live.findings import Findings
from qpfexplore.contest.live.rules import LiveRules, format_day
from qpfexplore.contest.live.scoring import LiveResults
from qpfexplore.markup import Html, format_number, tag
from qpfexplore.messages import counted, format_range
from qpfexplore.sources.understand.tables.columns import TRACE_WORDS

UPLOAD_HINT = (
    "CSV or Excel, with the columns date, tmax, tmin and rain. A header may give other units, as in tmax (°C). "
    "T is a trace, and an empty cell changes nothing."
)


class ObservationsView(ResultsView):
    """The form and the upload on the left, and on the right what is stored and what is still wanted."""

    def __init__(self, contest: LiveContest, status: Status) -> None:
        super().__init__(contest)
        self._review = Review(self.redraw)
        self._shown_day_and_texts: tuple[date, list[str]] | None = None
        self._day_menu = touch_menu("Day observed")
        self._day_menu.param.watch(self.redraw, "value")
        self._period = text_pane(flex=1, least_width=150, align="end")
        self._boxes = {}
        for element, name in ELEMENT_NAMES.items():
            self._boxes[element] = typing_box(f"{name.capitalize()} ({contest.rules.units_of(element)})", min_width=95)
        self._remark_box = typing_box("Reason, if this is a correction", max_length=MAX_REMARK_LENGTH)
        for box in self._boxes.values():
            box.param.watch(lambda _: self._review.clear(), "value_input")
        save = button("Save", self._save_typed, color="primary", width=90, align="end", stylesheets=[TOUCH_STYLE])
        self._form = column(
            row(self._day_menu, self._period),
            row(*self._boxes.values()),
            row(self._remark_box, save),
            self._review.view,
        )

        first_day = format_day(contest.rules.observed_days()[0])
        self._too_early = text_pane(tag("p", f"Observations can be entered from {first_day}.", kind="note"))

        self._date_order_menu = date_order_menu()
        self._upload = ReviewedUpload("Table of observations", status, self._propose_upload, self.redraw)
        self._stored = TableView("observations", self.attrs)
        self._corrections = TableView("corrections", self.attrs)
        upload_parts = [text_pane(tag("p", UPLOAD_HINT, kind="caption")), self._date_order_menu, self._upload.view]
        self.view = row(
            column(
                self._too_early,
                self._form,
                section_heading("Or upload a table"),
                *upload_parts,
                flex=1,
                least_width=330,
            ),
            column(row(self._corrections.view), row(self._stored.view), flex=1, least_width=330),
        )

    def revision(self) -> Hashable:
        """Follow the clock too, since it alone opens a day to observations, and makes one wanted."""
        rules = self.contest.rules
        now = self.contest.now()
        known_count = sum(rules.known_at(day, element) <= now for day in rules.observed_days() for element in ELEMENTS)
        return super().revision(), known_count, len(observations.days_open_to_observations(self.contest))

    def show(self, results: LiveResults) -> None:
        rules = self.contest.rules
        # The teacher also sees the observations that a rehearsal's results still hide.
        stored = observations.latest_observations(self.contest.observation_log(), rules)
        wanted = observations.wanted_observations(stored, rules, self.contest.now())
        days = observations.days_open_to_observations(self.contest)
        self._stored.show(_stored_table(stored, wanted, rules))
        show_corrections(self._corrections, results.corrections, rules)
        self._form.visible = bool(days)
        self._too_early.visible = not days
        if not days:
            return
        offer(self._day_menu, {f"{format_day(day)} {day.year}": day for day in days}, min(wanted, default=days[-1]))
        day = self._day_menu.value
        self._period.object = tag("p", f"From {describe_period(rules, day)}.", kind="caption")

        # What the teacher is typing stays, unless the day or its stored values have changed.
        texts = [_as_typed(stored.at[day, element]) for element in ELEMENTS]
        if (day, texts) != self._shown_day_and_texts:
            self._shown_day_and_texts = (day, texts)
            self._review.clear()
            for box, text in zip([*self._boxes.values(), self._remark_box], [*texts, ""], strict=True):
                fill(box, text)

    def _save_typed(self) -> None:
        self._review.consider(self._propose_typed)

    def _propose_typed(self) -> Proposal:
        """Take the form's three boxes. One that has been emptied withdraws its observation."""
        typed = []
        for element, box in self._boxes.items():
            text = box.value_input
            if element == RAIN and text.strip().lower() in TRACE_WORDS:
                text = "0"
            typed.append(
                Observation(self._day_menu.value, element, typed_number(text, f"the {ELEMENT_NAMES[element]}"))
            )
        return self._propose(typed, Findings(), lambda: self._remark_box.value_input)

    def _propose_upload(self, path: Path) -> Proposal:
        findings = Findings()
        uploaded = observations.read_observations(path, self.contest, self._date_order_menu.value, findings)
        return self._propose(uploaded, findings, lambda: f"from {path.name}")

    def _propose(self, offered: list[Observation], findings: Findings, get_remark: Callable[[], str]) -> Proposal:
        """Check observations. The remark is read only on saving, so a reason can be typed after the warning."""
        changes = observations.check_observations(self.contest, offered, findings)

        def save() -> str:
            if not changes:
                return "Nothing was saved, since these are the stored values."
            self.contest.add_observations(changes, get_remark())
            days = sorted({change.day for change in changes})
            return (
                f"Saved {counted(len(changes), 'value')}, of {format_range(format_day(days[0]), format_day(days[-1]))}."
            )

        return Proposal(findings, save)


def _as_typed(value: float) -> str:
    if math.isnan(value):
        return ""
    return f"{value:.15g}"


def _stored_table(stored: pd.DataFrame, wanted: dict[date, list[str]], rules: LiveRules) -> Table:
    """List the days that have an observation or want one, the newest first."""
    shown = stored[stored.notna().any(axis=1) | stored.index.isin(list(wanted))].iloc[::-1]
    cells = pd.DataFrame({"Day": [format_day(day) for day in shown.index]})
    for element, name in ELEMENT_NAMES.items():
        texts = []
        for day, value in shown[element].items():
            if element in wanted.get(day, []):
                texts.append(tag("span", "wanted", kind="fails"))
            else:
                texts.append(Html(format_number(value, "g")))
        cells[f"{name.capitalize()} ({rules.units_of(element)})"] = pd.Series(texts, dtype=object)
    numbers = shown.rename(columns=lambda element: f"{element} ({rules.units_of(element)})").rename_axis("date")
    caption = "Persistence wants the days before each forecast too, such as the weekend's."
    return Table("Observations", cells, numbers, caption)
