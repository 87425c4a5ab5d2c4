"""Where a player makes or changes their entry for a day that is still open."""

from __future__ import annotations

from datetime import date, datetime

from qpfexplore.app.bridge.controls import TOUCH_STYLE, button, column, row, text_pane
from qpfexplore.app.bridge.draft import Draft
from qpfexplore.app.tabs.contest.live.forecast_fields import NO_FORECAST, ForecastFields, format_interval, format_tenths
from qpfexplore.app.tabs.contest.live.rules_text import MISSED_DAY_COST, describe_period
from qpfexplore.app.tabs.contest.live.view import ResultsView, offer, touch_menu
from qpfexplore.contest.live.book import LiveContest
from qpfexplore.contest.live.elements import ELEMENT_NAMES, ELEMENTS
from qpfexplore.contest.live.forecasts import LiveForecast
from qpfexplore.contest.live.observations import format_observation
from qpfexplore.contest.live.rules import LiveRules, format_day
from qpfexplore.contest.live.scoring import LiveResults, newest_known
from qpfexplore.markup import Html, tag
from qpfexplore.messages import InputError, counted

KEEP_THE_LINK = "Bookmark this page: its address is your seat. If you lose it, the teacher can give you a new one."
MINUTES_AN_HOUR = 60
HOURS_A_DAY = 24


class EntryView(ResultsView):
    """The form for the next deadline, or for a later one. It always says whether what it shows has been saved."""

    def __init__(self, contest: LiveContest) -> None:
        super().__init__(contest)
        self._day: date | None = None
        self._saved_forecast = NO_FORECAST
        self._news = text_pane()
        self._day_menu = touch_menu("Forecast for")
        self._day_menu.param.watch(self.redraw, "value")
        self._deadline = text_pane(flex=1, least_width=150, align="end")
        self._briefing = text_pane()
        self._fields = ForecastFields(contest.rules, self._say_whether_saved)
        self._reply = text_pane(css_classes=["reply"], flex=1, least_width=200, align="center")
        submit = button("Submit", self._submit, color="primary", width=110, stylesheets=[TOUCH_STYLE])
        seat = contest.seat
        self._draft = Draft(f"live entry of {seat.player_id} in {seat.contest_id}", self._restore_draft)
        self._form = column(
            row(self._day_menu, self._deadline),
            self._briefing,
            self._fields.view,
            row(submit, self._reply),
            text_pane(tag("p", MISSED_DAY_COST, " ", KEEP_THE_LINK, kind="caption")),
            *self._draft.views,
        )
        self.view = column(self._news, self._form, max_width=900)

    def refresh(self) -> None:
        super().refresh()
        self._show_time_left()

    def show(self, results: LiveResults) -> None:
        """Offer the open days. If the form's day has closed, say so, and go on to the next with its own entry."""
        open_days = self.contest.rules.open_days(self.contest.now())
        self._form.visible = bool(open_days)
        if not open_days:
            self._day = None
            self._news.object = tag("p", "The last deadline has passed. The results are under Standings.", kind="note")
            return
        if self._day and self._day not in open_days:
            self._news.object = self._describe_closing(self._day)
        offer(self._day_menu, {format_day(day): day for day in open_days}, open_days[0])
        day = self._day_menu.value
        self._briefing.object = _describe_day(self.contest.rules, day, results)
        if day != self._day:
            self._open_day(day)

    def _open_day(self, day: date) -> None:
        self._day = day
        self._saved_forecast = self.contest.own_forecasts().get(day, NO_FORECAST)
        self._fields.show(self._saved_forecast)
        self._draft.describe(day=day.isoformat())
        self._say_whether_saved()
        self._show_time_left()

    def _describe_closing(self, day: date) -> Html:
        closed = f"Entries for {format_day(day)} have closed."
        forecast = self.contest.own_forecasts().get(day)
        if forecast is None:
            return tag("p", f"{closed} You have none for it, so it is scored as persistence.", kind="warning")
        return tag("p", f"{closed} Yours stands: {_describe_forecast(forecast)}.", kind="note")

    def _show_time_left(self) -> None:
        if self._day is None:
            return
        rules = self.contest.rules
        deadline = rules.deadline_for(self._day)
        time_left = _format_time_left(deadline, self.contest.now())
        self._deadline.object = tag("p", "Due ", tag("b", rules.format_instant(deadline)), f", in {time_left}.")

    def _has_unsaved_changes(self) -> bool:
        try:
            return self._fields.read() != self._saved_forecast
        except InputError:
            return True

    def _say_whether_saved(self) -> None:
        if self._saved_forecast == NO_FORECAST or self._day is None:
            self._reply.object = tag("p", "Not submitted yet.")
        elif self._has_unsaved_changes():
            self._reply.object = tag("p", "Changed, and not submitted. Your earlier entry stands.", kind="warning")
        else:
            saved = f"Saved for {format_day(self._day)}: {_describe_forecast(self._saved_forecast)}."
            self._reply.object = tag("p", saved, " You may change it until the deadline.", kind="note")

    def _submit(self) -> None:
        """Store the entry for the day that the form shows, and never for another."""
        if self._day is None:
            return
        try:
            forecast = self._fields.read()
            self.contest.enter(self._day, forecast)
        except InputError as error:
            self._reply.object = tag("p", f"Not accepted: {error}.", kind="warning")
        else:
            self._saved_forecast = forecast
            self._say_whether_saved()

    def _restore_draft(self, draft: dict) -> None:
        """Put back what the player had filled in before the page was reloaded. This never submits anything."""
        if self._has_unsaved_changes():
            return  # Whatever the player has filled in since the reload is newer than the draft.
        days_by_text = {day.isoformat(): day for day in self.contest.rules.days}
        day = days_by_text.get(str(draft.get("day")))
        if day is None or self._day is None:
            return
        if day in self._day_menu.values:
            self._day_menu.value = day
            self._fields.restore(draft)
        else:
            self._news.object = self._describe_closing(day)


def _describe_day(rules: LiveRules, day: date, results: LiveResults) -> Html:
    """Say which hours are forecast, and give the newest observations that persistence could repeat."""
    newest_values = []
    for element in ELEMENTS:
        value, observed_day = newest_known(results.observations, rules, day, element)
        if observed_day:
            shown_value = format_observation(value, rules.units_of(element))
            newest_values.append(f"{ELEMENT_NAMES[element]} {shown_value} ({format_day(observed_day)})")
    sentences = [f"The 24 hours from {describe_period(rules, day)}."]
    if newest_values:
        sentences.append(f" Newest observations: {', '.join(newest_values)}.")
    return tag("p", *sentences, kind="caption")


def _describe_forecast(forecast: LiveForecast) -> str:
    assert forecast.tmax and forecast.tmin and forecast.tenths
    temperatures = f"maximum {format_interval(*forecast.tmax)}, minimum {format_interval(*forecast.tmin)}"
    return f"{temperatures}, rain {format_tenths(forecast.tenths)}"


def _format_time_left(deadline: datetime, now: datetime) -> str:
    """Round down, so that nobody is promised more time than they have."""
    minutes = int((deadline - now).total_seconds() // 60)
    hours = minutes // MINUTES_AN_HOUR
    if minutes < 1:
        return "under a minute"
    if hours < 1:
        return f"{minutes} min"
    if hours < 2 * HOURS_A_DAY:
        return f"{hours} h {minutes % MINUTES_AN_HOUR} min"
    return counted(hours // HOURS_A_DAY, "day")
