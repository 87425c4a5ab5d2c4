"""A contest's leaderboard, and the charts of a player's own habits."""

from __future__ import annotations

import pandas as pd
import panel as pn

from qpfexplore import plot
from qpfexplore.app.bridge.chart_canvas import ChartCanvas
from qpfexplore.app.bridge.controls import column, row, widget_options
from qpfexplore.app.tabs.downloads import Table, TableView, csv_download
from qpfexplore.app.tabs.tab import show_each
from qpfexplore.contest import standings
from qpfexplore.contest.score_book import ScoreBook
from qpfexplore.contest.seats import Seat
from qpfexplore.markup import format_number

ALL_ROUNDS = 0


class ContestResults:
    """The standings as one seat may see them. A player gets their habits too, and a teacher larger type."""

    def __init__(self, book: ScoreBook, seat: Seat, units: str) -> None:
        self._book = book
        self._seat = seat
        self._units = units
        self._shown_count_and_round: tuple[int, int] | None = None
        attrs = {"synthetic": seat.is_synthetic}

        rounds = {f"Round {round_number}": round_number for round_number in range(1, seat.round_count + 1)}
        self._round_menu = pn.widgets.Select(
            label="Standings", options={"Overall": ALL_ROUNDS, **rounds}, **widget_options(width=130)
        )
        self._round_menu.param.watch(lambda _: self.refresh(), "value")
        download = csv_download("All entries (CSV)", "entries", self._entries_to_export, attrs)
        board_css_class = "large" if seat.is_teacher else ""
        self._board = TableView("standings", attrs, flex=3, css_class=board_css_class)

        self._habit_charts = [ChartCanvas(190), ChartCanvas(190)]
        self._width_correlations = TableView("widths", attrs)
        habits = column(
            row(*(chart.view for chart in self._habit_charts)),
            row(self._width_correlations.view),
            flex=3,
            least_width=330,
            visible=not seat.is_teacher,
        )
        self.view = column(row(self._round_menu, download), row(self._board.view, habits))
        self.refresh()

    def refresh(self) -> None:
        """Read the score book, and show the standings anew if there are more entries or another round is chosen."""
        entries = self._book.entries(self._seat)
        count_and_round = (len(entries), self._round_menu.value)
        if count_and_round == self._shown_count_and_round:
            return
        self._shown_count_and_round = count_and_round
        scored_entries = standings.add_penalties(standings.add_consensus(entries))
        self.view.visible = not scored_entries.empty
        if scored_entries.empty:
            return
        self._board.show(_board_table(scored_entries, self._round_menu.value, self._seat))
        if not self._seat.is_teacher:
            self._show_habits(scored_entries[scored_entries["name"] == self._seat.player_name])

    def _entries_to_export(self) -> pd.DataFrame:
        return standings.add_penalties(self._book.entries(self._seat))

    def _show_habits(self, player_entries: pd.DataFrame) -> None:
        """Show the player's calibration, and whether their wide intervals went with large errors."""
        # The plot takes an export, from whose names it strips a leading apostrophe. A fixed name is safe from that.
        as_exported = player_entries.assign(synthetic=self._seat.is_synthetic, name="own")
        habits = plot.contest_habits.definition(as_exported, "own", units=self._units)
        show_each(self._habit_charts, habits.figures)

        correlations = standings.width_error_correlations(player_entries)
        cells = correlations.map(format_number, pattern=".2f").set_axis(["Pearson", "Spearman"], axis=1)
        row_labels = ["Your widths", "Widths by season and place only", "Widths by √QPF only"]
        cells.insert(0, "Correlation with your error", row_labels)
        caption = "Beat the other rows, and you knew which days were hard. It needs four cases."
        self._width_correlations.show(Table("Were you wide on the right days?", cells, correlations, caption))


def _board_table(scored_entries: pd.DataFrame, round_number: int, seat: Seat) -> Table:
    """Rank the players over one round, or over ``ALL_ROUNDS``."""
    title = "Leaderboard"
    if round_number != ALL_ROUNDS:
        title = f"Round {round_number}"
        scored_entries = scored_entries[scored_entries["round"] == round_number]
    if scored_entries.empty:
        return Table(title, pd.DataFrame(), pd.DataFrame(), "You have not reached this round.")

    board = standings.rank_players(scored_entries)
    columns = {
        "Rank": [format_number(rank, ".0f") for rank in board["rank"]],
        "Player": [_label_player(name, is_automatic, seat) for name, is_automatic in board["automatic"].items()],
        "Medal": board["medal"].to_numpy(),
        "Cases": board["cases"].to_numpy(),
    }
    for label, name in (("Skill", "skill"), ("Interval skill", "interval_skill"), ("RPS skill", "rps_skill")):
        columns[label] = [format_number(skill, ".1%") for skill in board[name]]
    if seat.is_teacher:
        which_cases = "all the cases; a rank needs them all"
    else:
        which_cases = "the cases that you have answered"
    caption = f"Skill is the share of persistence's penalty that is avoided, on {which_cases}. Medals go to people."
    return Table(title, pd.DataFrame(columns), board, caption)


def _label_player(name: str, is_automatic: bool, seat: Seat) -> str:
    """Mark the viewer's own name, and those of the methods."""
    if name == seat.player_name:
        return f"{name} (you)"
    if is_automatic and not name.startswith(standings.CONSENSUS):
        return f"{name} (method)"
    return name
