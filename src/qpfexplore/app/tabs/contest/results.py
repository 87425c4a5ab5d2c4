"""The leaderboard, and a player's own habits."""

from __future__ import annotations

import pandas as pd
import panel as pn

from qpfexplore import plot
from qpfexplore.app.bridge.chart_canvas import ChartCanvas
from qpfexplore.app.bridge.controls import column, row, styled
from qpfexplore.app.tabs.downloads import Table, TableView, csv_download
from qpfexplore.app.tabs.tab import show_each
from qpfexplore.contest import standings
from qpfexplore.contest.score_book import ScoreBook, Seat
from qpfexplore.markup import number


def _remark(name: str, automatic: bool, viewer: str | None) -> str:
    if name == viewer:
        return " (you)"
    return " (method)" if automatic and not name.startswith(standings.CONSENSUS) else ""


def _board_table(scored: pd.DataFrame, title: str, whose: str, viewer: str | None) -> Table:
    board = standings.leaderboard(scored)
    shown = {
        "Rank": [number(rank, ".0f") for rank in board["rank"]],
        "Player": [name + _remark(name, automatic, viewer) for name, automatic in board["automatic"].items()],
        "Medal": board["medal"].to_numpy(),
        "Cases": board["cases"].to_numpy(),
    }
    for label, name in (("Skill", "skill"), ("Interval skill", "interval_skill"), ("RPS skill", "rps_skill")):
        shown[label] = [number(skill, ".1%") for skill in board[name]]
    caption = f"Skill is the share of persistence's penalty that is avoided, on {whose}. Medals go to people."
    return Table(title, pd.DataFrame(shown), board, caption)


class Results:
    def __init__(self, book: ScoreBook, seat: Seat, units: str) -> None:
        self._book, self._seat, self._units = book, seat, units
        self._shown: object = None
        rounds = {"Overall": 0} | {f"Round {each}": each for each in range(1, seat.rounds + 1)}
        self._round = pn.widgets.Select(label="Standings", options=rounds, **styled(width=130))
        self._round.param.watch(lambda _: self.refresh(), "value")
        self._board = TableView("standings", {"synthetic": seat.synthetic}, 3, "large" if seat.is_teacher else "")
        self._skill = TableView("widths", {"synthetic": seat.synthetic})
        self._charts = [ChartCanvas(190, 48), ChartCanvas(190, 48)]
        self._habits = column(
            row(*(chart.view for chart in self._charts)),
            row(self._skill.view),
            flex=3,
            least_width=330,
            visible=not seat.is_teacher,
        )
        export = csv_download("All entries (CSV)", "entries", self._scored, {"synthetic": seat.synthetic})
        self.view = column(row(self._round, export), row(self._board.view, self._habits))
        self.refresh()

    def _scored(self) -> pd.DataFrame:
        return standings.with_penalties(self._book.entries(self._seat))

    def refresh(self) -> None:
        entries, chosen = self._book.entries(self._seat), self._round.value
        if self._shown == (len(entries), chosen):
            return
        self._shown = (len(entries), chosen)
        scored = standings.with_penalties(standings.with_consensus(entries))
        self.view.visible = not scored.empty
        if scored.empty:
            return
        part = scored[scored["round"] == chosen] if chosen else scored
        whose = "all the cases; a rank needs them all" if self._seat.is_teacher else "the cases that you have answered"
        waiting = Table(f"Round {chosen}", pd.DataFrame(), pd.DataFrame(), "You have not reached this round.")
        self._board.show(
            waiting
            if part.empty
            else _board_table(part, f"Round {chosen}" if chosen else "Leaderboard", whose, self._seat.name)
        )
        if not self._seat.is_teacher:
            self._show_habits(scored[scored["name"] == self._seat.name])

    def _show_habits(self, own: pd.DataFrame) -> None:
        entries = own.assign(synthetic=self._seat.synthetic, name="own")
        show_each(self._charts, plot.contest_habits.definition(entries, "own", units=self._units).figures)
        numbers = standings.width_error_correlations(own)
        shown = numbers.map(number, pattern=".2f").set_axis(["Pearson", "Spearman"], axis=1)
        shown.insert(
            0, "Correlation with your error", ["Your widths", "Widths by season and place only", "Widths by √QPF only"]
        )
        caption = "Beat the other rows, and you knew which days were hard. It needs four cases."
        self._skill.show(Table("Were you wide on the right days?", shown, numbers, caption))
