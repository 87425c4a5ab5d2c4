"""Where the teacher adds automatic players: guidance, typed or uploaded, and a climate record for the blend."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date
from pathlib import Path

import pandas as pd

from qpfexplore.app.bridge.controls import TOUCH_STYLE, button, column, section_heading, text_pane
from qpfexplore.app.shell.status import Status
from qpfexplore.app.tabs.contest.live.forecast_fields import ForecastFields
from qpfexplore.app.tabs.contest.live.review import Proposal, Review, ReviewedUpload, date_order_menu
from qpfexplore.app.tabs.contest.live.view import ResultsView, offer, touch_menu, typing_box
from qpfexplore.contest.entries import MAX_PLAYER_NAME_LENGTH, tidy_player_name
from qpfexplore.contest.live import climate
from qpfexplore.contest.live.book import BLEND_PLAYER, LiveContest
from qpfexplore.contest.live.elements import ELEMENT_NAMES
from qpfexplore.contest.live.findings import Findings
from qpfexplore.contest.live.forecasts import LiveForecast
from qpfexplore.contest.live.guidance import read_guidance
from qpfexplore.contest.live.rules import LiveRules, format_day
from qpfexplore.contest.live.scoring import LiveResults
from qpfexplore.markup import tag
from qpfexplore.messages import InputError, counted, join_with_and

RECORD_HINT = (
    f"A year or more of the place's past days, with the columns date, tmax, tmin and rain. It adds the player "
    f"{BLEND_PLAYER}, and says how the weather's variability goes with the season. A new record replaces the old."
)
GUIDANCE_HINT = (
    "A row for each day that is forecast, with date, tmax_lower, tmax_upper, tmin_lower, tmin_upper, and tenths_1 to "
    "tenths_6. Single values, under tmax, tmin and rain, are taken too. What is left out is scored as persistence."
)


class GuidanceView(ResultsView):
    """Guidance can be given for any day. The standings say if it came after the deadline."""

    def __init__(self, contest: LiveContest, status: Status) -> None:
        super().__init__(contest)
        self._date_order_menu = date_order_menu()
        self._record_summary = text_pane()
        self._record_upload = ReviewedUpload("Climate record", status, self._propose_record, self.redraw)

        self._guidance_summary = text_pane()
        self._name_box = typing_box("Name of the guidance", width=200, max_length=MAX_PLAYER_NAME_LENGTH)
        self._guidance_upload = ReviewedUpload("Table of guidance", status, self._propose_upload, self.redraw)
        self._review = Review(self.redraw)
        self._day_menu = touch_menu("Or type it for")
        self._day_menu.param.watch(lambda _: self._review.clear(), "value")
        self._fields = ForecastFields(contest.rules, self._review.clear)
        save = button("Save guidance", self._save_typed, color="primary", width=150, stylesheets=[TOUCH_STYLE])
        self.view = column(
            self._date_order_menu,
            section_heading("Climate record"),
            text_pane(tag("p", RECORD_HINT, kind="caption")),
            self._record_summary,
            self._record_upload.view,
            section_heading("Guidance", "such as MOS, or a weather service's forecast"),
            self._guidance_summary,
            self._name_box,
            text_pane(tag("p", GUIDANCE_HINT, kind="caption")),
            self._guidance_upload.view,
            self._day_menu,
            self._fields.view,
            save,
            self._review.view,
            max_width=900,
        )

    def show(self, results: LiveResults) -> None:
        rules = self.contest.rules
        open_days = rules.open_days(self.contest.now())
        offer(self._day_menu, {format_day(day): day for day in rules.days}, min(open_days, default=rules.days[-1]))
        record_summary = "No record has been given."
        if not results.record.empty:
            record_summary = f"{results.record_name} is in use. {_describe_record(results.record, rules)}"
        self._record_summary.object = tag("p", record_summary)
        names = [name for name, is_automatic in self.contest.players().items() if is_automatic]
        guidance_summary = "No guidance has been given."
        if names:
            guidance_summary = f"Playing so far: {join_with_and(names)}."
        self._guidance_summary.object = tag("p", guidance_summary)

    def _propose_record(self, path: Path) -> Proposal:
        findings = Findings()
        record = climate.read_record(path, self.contest.rules, self._date_order_menu.value, findings)

        def save() -> str:
            self.contest.set_record(path.name, record)
            return "The record is saved. Check that its means, above, are right for the place."

        return Proposal(findings, save)

    def _propose_upload(self, path: Path) -> Proposal:
        findings = Findings()
        forecasts = read_guidance(path, self.contest.rules, self._date_order_menu.value, findings)
        return self._propose_guidance(forecasts, findings)

    def _save_typed(self) -> None:
        self._review.consider(lambda: self._propose_guidance({self._day_menu.value: self._fields.read()}, Findings()))

    def _propose_guidance(self, forecasts: Mapping[date, LiveForecast], findings: Findings) -> Proposal:
        if not self._name_box.value_input.strip():
            raise InputError("type the guidance's name first, such as MOS")
        name = tidy_player_name(self._name_box.value_input)

        def save() -> str:
            saved_count = self.contest.add_guidance(name, forecasts)
            return f"{name} has new guidance for {counted(saved_count, 'day')}."

        return Proposal(findings, save)


def _describe_record(record: pd.DataFrame, rules: LiveRules) -> str:
    """Give a record's span, and its means at the contest's time of year, which show up wrong units."""
    middle_day = rules.days[len(rules.days) // 2]
    means = []
    for element, name in ELEMENT_NAMES.items():
        in_season = climate.values_in_season(record[element], middle_day)
        if not in_season.empty:
            means.append(f"{name} {in_season.mean():.3g} {rules.units_of(element)}")
    span = f"It has {counted(len(record), 'day')}, from {record.index[0].date()} to {record.index[-1].date()}."
    if not means:
        return span
    return f"{span} Its daily means around {middle_day.day} {middle_day:%B} are: {', '.join(means)}."
