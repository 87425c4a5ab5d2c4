"""One player's forecasts of one element: how they fared day by day, and whether their widths knew the hard days."""

from __future__ import annotations

import pandas as pd

from qpfexplore.app.bridge.chart_canvas import ChartCanvas
from qpfexplore.app.bridge.controls import column, row, text_pane
from qpfexplore.app.tabs.contest.live.view import ResultsView, offer, touch_menu
from qpfexplore.app.tabs.downloads import Table, TableView
from qpfexplore.app.tabs.tab import show_each
from qpfexplore.cases.amounts import category_labels
from qpfexplore.contest.live import habits, width_skill
from qpfexplore.contest.live.book import LiveContest
from qpfexplore.contest.live.elements import ELEMENT_NAMES, RAIN
from qpfexplore.contest.live.rules import format_day
from qpfexplore.contest.live.scoring import LiveResults
from qpfexplore.markup import format_number, tag
from qpfexplore.messages import InputError, counted
from qpfexplore.plot.live_contest import IDEAL_SHARES, habit_charts, seasonal_variability

CORRELATION_LABELS = {
    width_skill.OWN: "The player's widths",
    width_skill.SEASON: "Widths by the season alone",
    width_skill.DIFFERENCE: "The first less the second",
    width_skill.BEYOND_SEASON: "The player's, with the season taken out",
}


class HabitsView(ResultsView):
    """Figures 2 to 5 and Tables 1 to 3 of Hamill and Wilks (1995), for any player."""

    def __init__(self, contest: LiveContest) -> None:
        super().__init__(contest)
        self._player_menu = touch_menu("Player")
        elements = {name.capitalize(): element for element, name in ELEMENT_NAMES.items()}
        self._element_menu = touch_menu("Element", width=140, options=elements)
        for menu in (self._player_menu, self._element_menu):
            menu.param.watch(self.redraw, "value")
        self._verdict = text_pane(css_classes=["verdict"])
        self._charts = [_chart_canvas(flex) for flex in (2, 1, 1)]
        in_time, calibration, width_against_error = self._charts
        self._season_chart = _chart_canvas(1)
        self._calibration = TableView("calibration", self.attrs)
        self._correlations = TableView("widths", self.attrs)
        self._worked_score = TableView("rain-score", self.attrs)
        self._findings = column(
            row(in_time.view, calibration.view, self._calibration.view),
            row(self._correlations.view, width_against_error.view, self._season_chart.view),
            row(self._worked_score.view, max_width=700),
        )
        self.view = column(row(self._player_menu, self._element_menu), self._verdict, self._findings)

    def show(self, results: LiveResults) -> None:
        scored = results.scored
        self._findings.visible = False
        if scored.empty:
            self._verdict.object = tag("p", "This begins once a day has closed and has been observed.", kind="note")
            return
        players = scored.drop_duplicates("name").sort_values(["automatic", "name"])["name"].tolist()
        offer(self._player_menu, {name: name for name in players}, self.contest.seat.player_name or players[0])
        element = self._element_menu.value
        try:
            days = habits.verified_forecasts(scored, self._player_menu.value, element)
        except InputError as error:
            self._verdict.object = tag("p", f"{error}.", kind="note")
            return
        self._findings.visible = True
        show_each(self._charts, habit_charts(days, self.attrs))

        correlations = width_skill.width_skill(days)
        question = tag("b", "Did the widths foretell the errors? ")
        self._verdict.object = tag("p", question, correlations.attrs["verdict"], kind="note")
        self._correlations.show(_correlations_table(correlations))
        self._season_chart.view.visible = bool(results.record[element].notna().any())
        if self._season_chart.view.visible:
            self._season_chart.show(seasonal_variability(results.record, self.contest.rules, element, self.attrs))

        self._worked_score.view.visible = element == RAIN
        if element == RAIN:
            self._calibration.show(_categories_table(days))
            self._worked_score.show(_worked_score_table(days.iloc[-1]))
        else:
            self._calibration.show(_sides_table(days))


def _chart_canvas(flex: int) -> ChartCanvas:
    return ChartCanvas(250, flex=flex, least_width=320, is_narrow=True)


def _with_interval(value: float, low: float, high: float, pattern: str) -> str:
    if pd.isna(value):
        return format_number(value)
    return f"{value:{pattern}} [{low:{pattern}}, {high:{pattern}}]"


def _correlations_table(correlations: pd.DataFrame) -> Table:
    cells = {"Correlation with the error": [CORRELATION_LABELS[name] for name in correlations.index]}
    for kind in width_skill.KINDS:
        estimates = correlations[[kind, f"{kind}_low", f"{kind}_high"]].to_numpy()
        cells[kind.title()] = [_with_interval(value, low, high, "z.2f") for value, low, high in estimates]
    caption = (
        f"On {counted(correlations.attrs['days'], 'day')}, with 95% intervals. The season's widths come from "
        f"{correlations.attrs['season']}. Beating the season takes both of Spearman's last two rows clear above 0. "
        "Of many players, one may manage it by luck."
    )
    return Table("Wide on the right days?", pd.DataFrame(cells), correlations, caption)


def _sides_table(days: pd.DataFrame) -> Table:
    sides = habits.shares_by_side(days)
    shares = sides[["share", "low", "high"]].to_numpy()
    cells = {
        "It fell": sides.index,
        "Days": sides["days"].to_numpy(),
        "Share": [_with_interval(share, low, high, ".0%") for share, low, high in shares],
        "Ideal": [f"{share:.0%}" for share in IDEAL_SHARES],
    }
    caption = "A share is clearly off only if its 95% interval, in brackets, leaves out the ideal."
    return Table("Below, within and above", pd.DataFrame(cells), sides, caption)


def _categories_table(days: pd.DataFrame) -> Table:
    categories = habits.shares_by_category(days)
    units = days["units"].iloc[0]
    cells = {
        f"Rain ({units})": category_labels(units),
        "Mean chance": [f"{share:.1%}" for share in categories["forecast"]],
        "Observed": [f"{share:.1%}" for share in categories["observed"]],
    }
    caption = f"On the {counted(len(days), 'day')} with an entry and an observation."
    return Table("Chances and frequencies", pd.DataFrame(cells), categories, caption)


def _worked_score_table(day: pd.Series) -> Table:
    steps = habits.worked_rain_score(day)
    cells = steps.map(format_number, pattern="z.3g").set_axis(category_labels(day["units"]), axis=1)
    cells.insert(0, f"Rain ({day['units']})", steps.index)
    caption = f"The last row adds up to {steps.iloc[-1].sum():.4g}, which is the ranked probability score."
    return Table(f"The score of {format_day(day['day'])}", cells, steps, caption)
