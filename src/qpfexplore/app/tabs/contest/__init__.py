"""Contest: can I set better intervals than the methods?"""

from __future__ import annotations

import panel as pn

from qpfexplore.app.bridge.controls import button, column, row, text_pane
from qpfexplore.app.bridge.page import repeatedly
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.status import Status
from qpfexplore.app.tabs.contest.lobby import Invitation, Lobby, join_form
from qpfexplore.app.tabs.contest.play import Play
from qpfexplore.app.tabs.contest.results import Results
from qpfexplore.app.tabs.python_pane import PythonPane
from qpfexplore.app.tabs.tab import Tab
from qpfexplore.contest.score_book import ScoreBook, default_path
from qpfexplore.markup import tag
from qpfexplore.messages import InputError

REFRESH_MILLISECONDS = 2500
FROM_THE_EXPORT = """import pandas as pd
import qpfexplore as qx

entries = pd.read_csv('entries.csv')  # from All entries (CSV), once a case has been answered
standings = qx.contest_standings(entries)
print(standings)
page = qx.plot.contest_habits(entries, {name}, units={units!r})"""
"""The page's own calls read the score book, and would give its answers away."""


class Contest(Tab):
    key, title = "contest", "Contest"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        self._book = ScoreBook(default_path())
        self.view = column(styles={"max-width": "1500px", "margin": "0 auto", "width": "100%"})
        self._live: list[Results | Invitation] = []
        self._take_seat()
        state.param.watch(lambda *_: self._take_seat(), ["contest", "key", "units"])
        repeatedly(REFRESH_MILLISECONDS, self._follow)

    def _take_seat(self) -> None:
        self._live = []
        try:
            self.view[:] = (
                self._page()
                if self.state.contest
                else [Lobby(self.state, self.status, self._book).view, self._recipe(None)]
            )
        except InputError as error:
            self.view[:] = [text_pane(tag("p", f"Sorry, {error}.", kind="warning")), self._leave_button()]

    def _leave_button(self) -> pn.widgets.Button:
        return button(
            "Leave this contest", lambda: self.state.param.update(contest="", key=""), width=150, margin=(16, 6)
        )

    def _page(self) -> list[pn.viewable.Viewable]:
        state, book = self.state, self._book
        seat = book.seat(state.contest, state.key)
        badge = tag("span", "Synthetic", kind="badge") if seat.synthetic else ""
        title = text_pane(
            tag("div", tag("h2", seat.title, " ", badge, kind="plain"), tag("p", seat.about, kind="caption"))
        )
        if not seat.is_teacher and seat.player is None:
            return [title, join_form(state, self.status, book)]
        results = Results(book, seat, state.units)
        if seat.is_teacher:
            self._live = [invitation := Invitation(book, seat), results]
            body = [row(invitation.view, column(results.view, flex=2, least_width=340))]
        else:
            self._live = [results]
            body = [Play(book, seat, state.units, results.refresh).view, results.view]
        return [title, *body, self._leave_button(), self._recipe(None if seat.is_teacher else seat.name)]

    def _recipe(self, player: str | None) -> pn.pane.HTML:
        name = repr(player) if player else "standings.index[0]"
        self.python = PythonPane(FROM_THE_EXPORT.format(name=name, units=self.state.units))
        return self.python.view

    def _follow(self) -> None:
        """Others' entries appear without a reload."""
        for each in self._live if self.state.tab == self.key else ():
            each.refresh()
