"""The standings as Figure 1 of Hamill and Wilks (1995) has them: the table, the week's medals, and day by day."""

from __future__ import annotations

import math

import pandas as pd

from qpfexplore.app.bridge.controls import column, row, text_pane
from qpfexplore.app.tabs.contest.live.forecast_fields import format_interval, format_tenths
from qpfexplore.app.tabs.contest.live.view import ResultsView, offer, touch_menu
from qpfexplore.app.tabs.downloads import Table, TableView, csv_download
from qpfexplore.contest.entries import TENTHS
from qpfexplore.contest.live import standings
from qpfexplore.contest.live.book import LiveContest
from qpfexplore.contest.live.elements import ELEMENT_NAMES, RAIN, TMAX, TMIN, rain_category
from qpfexplore.contest.live.observations import format_observation
from qpfexplore.contest.live.rules import LiveRules, format_day
from qpfexplore.contest.live.scoring import LiveResults, live_results
from qpfexplore.contest.standings import MEDALS
from qpfexplore.markup import Html, format_number, key_numbers, tag
from qpfexplore.messages import join_with_and

SHORT_NAMES = {TMAX: "max", TMIN: "min", RAIN: "rain"}
SKILL_COLUMNS = {
    "Term": "term_skill",
    "Week": "week_skill",
    **{f"Week {name}": f"week_{element}" for element, name in SHORT_NAMES.items()},
    **{f"Term {name}": f"term_{element}" for element, name in SHORT_NAMES.items()},
}
OWN_SKILL_COLUMNS = {label: name for label, name in SKILL_COLUMNS.items() if not label.startswith("Term ")}
BOARD_CAPTION = (
    "Skill against persistence, in %: 100 is perfect. Term and Week are the means of the three elements' skills. A "
    "dash is an element that has no score yet, or that persistence had perfectly; it is left out of the mean. A missed "
    "day is scored as persistence. On a phone, the tables scroll sideways."
)
NEWEST_WEEK = 0
NOTHING_CLOSED = "The standings begin once the first deadline has passed."


class StandingsView(ResultsView):
    """The standings at the end of one week. Every seat sees the same, and any player's closed entries."""

    def __init__(self, contest: LiveContest) -> None:
        super().__init__(contest)
        self._week_menu = touch_menu("Week")
        self._player_menu = touch_menu("Day by day for")
        for menu in (self._week_menu, self._player_menu):
            menu.param.watch(self.redraw, "value")
        download = csv_download("All entries (CSV)", "entries", lambda: live_results(contest).scored, self.attrs)
        self._own_standing = text_pane()
        self._awards = text_pane(css_classes=["awards"])
        self._board = TableView("standings", self.attrs, css_class="named-rows")
        self._cautions = text_pane(css_classes=["cautions"])
        self._day_by_day = TableView("day-by-day", self.attrs, css_class="unbroken")
        self._corrections = TableView("corrections", self.attrs)
        self._results = column(
            row(self._week_menu, download),
            self._own_standing,
            self._awards,
            row(self._board.view),
            self._cautions,
            row(self._player_menu),
            row(self._day_by_day.view),
        )
        self._no_results = text_pane(tag("p", NOTHING_CLOSED, kind="note"))
        self.view = column(self._no_results, self._results, row(self._corrections.view), max_width=1100)

    def show(self, results: LiveResults) -> None:
        rules = self.contest.rules
        scored = results.scored
        show_corrections(self._corrections, results.corrections, rules)
        self._no_results.visible = scored.empty
        self._results.visible = not scored.empty
        if scored.empty:
            return

        week = self._choose_week(scored)
        scored_weeks = [each for each in standings.scored_weeks(scored) if each <= week]
        self._board.view.visible = bool(scored_weeks)
        self._own_standing.object = ""
        self._awards.object = ""
        names = sorted(set(scored["name"]), key=str.casefold)
        featured_player = names[0]
        if scored_weeks:
            board = standings.rank_live_players(scored, scored_weeks[-1])
            self._board.show(_board_table(board, scored_weeks[-1], self.contest.seat.player_name))
            self._awards.object = _describe_awards(board, scored_weeks[-1])
            self._own_standing.object = _describe_own_standing(board, self.contest.seat.player_name)
            featured_player = board.index[0]
        cautions = standings.what_standings_rest_on(scored[scored["week"] <= week], rules)
        self._cautions.object = tag("div", *(tag("p", caution, kind="note") for caution in cautions))

        offer(self._player_menu, {name: name for name in names}, self.contest.seat.player_name or featured_player)
        self._day_by_day.show(_day_by_day_table(scored[scored["week"] == week], self._player_menu.value, rules))

    def _choose_week(self, scored: pd.DataFrame) -> int:
        """Offer every week that has a closed day, and return the chosen one. At first that follows the scores."""
        first_days = scored.groupby("week")["day"].min()
        weeks = {f"{week}, from {format_day(day)}": week for week, day in first_days.items()}
        offer(self._week_menu, {"Newest scored": NEWEST_WEEK, **weeks}, NEWEST_WEEK)
        if self._week_menu.value != NEWEST_WEEK:
            return self._week_menu.value
        return max(standings.scored_weeks(scored), default=first_days.index[-1])


def _board_table(board: pd.DataFrame, week: int, own_name: str | None) -> Table:
    labels = []
    for name, (rank, is_automatic) in zip(board.index, board[["rank", "automatic"]].to_numpy(), strict=True):
        label = f"{format_number(rank, '.0f')}. {name}"
        if name == own_name:
            label += " (you)"
        elif is_automatic:
            label += " (auto)"
        labels.append(label)
    cells = {"Place and player": labels}
    for label, name in SKILL_COLUMNS.items():
        cells[label] = [_format_skill(skill) for skill in board[name]]
    cells["Days missed"] = [str(count) for count in board["missed_days"]]
    return Table(f"Standings, week {week}", pd.DataFrame(cells), board, BOARD_CAPTION)


def _format_skill(skill: float) -> str:
    return format_number(100 * skill, "z.1f")


def _describe_own_standing(board: pd.DataFrame, name: str | None) -> Html:
    """Give a player's own row in large figures, since a phone shows only part of the table."""
    if name not in board.index:
        return Html()
    own = board.loc[name]
    place = ("Your place:", format_number(own["rank"], ".0f"), f"of {len(board)}")
    skills = [(f"{label}:", _format_skill(own[column]), "") for label, column in OWN_SKILL_COLUMNS.items()]
    return key_numbers(place, *skills)


def _describe_awards(board: pd.DataFrame, week: int) -> Html:
    has_won = {medal: board["medal"] == medal for medal in MEDALS.values()}
    has_won |= {"Best at temperature": board["best_temperature"], "Best at rain": board["best_rain"]}
    awards = [(f"{award}:", join_with_and(list(board.index[won])), "") for award, won in has_won.items() if won.any()]
    if not awards:
        return Html()
    return tag("div", tag("h4", f"Week {week}"), key_numbers(*awards))


def _day_by_day_table(week: pd.DataFrame, player: str, rules: LiveRules) -> Table:
    """Set a player's forecasts and penalties beside the observations and persistence's, a row for each case."""
    own_rows = week[week["name"] == player].sort_values("day", kind="stable")
    rows = []
    for _, own in own_rows.iterrows():
        rows.append(
            {
                "Day": f"{own['day']:%a} {own['day'].day} {SHORT_NAMES[own['element']]}",
                "Obs.": _format_value(own["obs"], own),
                "Forecast": _format_answer(own),
                "Penalty": format_number(own["penalty"], ".4g"),
                "Persistence": _format_value(own["persistence"], own),
                "Its penalty": format_number(own["persistence_penalty"], ".4g"),
            }
        )
    caption = (
        f"Temperatures are in {rules.temperature_units}. Rain ({rules.rain_units}) has its category, from 1 to 6, in "
        "brackets. A lower penalty is better."
    )
    return Table(f"{player}, week {week['week'].iloc[0]}", pd.DataFrame(rows), own_rows, caption)


def _format_value(value: float, case: pd.Series) -> str:
    text = format_number(value, "g")
    if case["element"] == RAIN and not math.isnan(value):
        return f"{text} [{rain_category(value, case['units']):.0f}]"
    return text


def _format_answer(case: pd.Series) -> str:
    if not case["entered"]:
        return "missed"
    if case["element"] == RAIN:
        return format_tenths(tuple(case[list(TENTHS)]))
    return format_interval(case["lower"], case["upper"])


def show_corrections(place: TableView, corrections: pd.DataFrame, rules: LiveRules) -> None:
    """List each observation that the teacher has changed, the newest first. With none, the table is hidden."""
    rows = []
    for correction in corrections.iloc[::-1].itertuples():
        units = rules.units_of(correction.element)
        rows.append(
            {
                "Observation": f"{format_day(correction.day)}, {ELEMENT_NAMES[correction.element]}",
                "Was": format_observation(correction.earlier_value, units),
                "Became": format_observation(correction.value, units),
                "Changed": rules.format_instant(correction.entered_at),
                "Why": correction.remark,
            }
        )
    caption = "Every week's standings and medals follow the corrected values."
    place.view.visible = not corrections.empty
    place.show(Table("Corrections", pd.DataFrame(rows), corrections, caption))
