"""Contest: can I set better intervals than the methods?"""

from __future__ import annotations

import panel as pn

from qpfexplore.app.bridge.page import repeatedly
from qpfexplore.app.contest.lobby import Lobby, invitation, join_form
from qpfexplore.app.contest.play import Play
from qpfexplore.app.contest.results import Results
from qpfexplore.app.controls import button, column, row, text_pane
from qpfexplore.app.recipes import contest_recipe
from qpfexplore.app.section import Status
from qpfexplore.app.state import State
from qpfexplore.app.tab import Tab
from qpfexplore.contest.score_book import ScoreBook, default_path
from qpfexplore.markup import tag
from qpfexplore.messages import InputError

REFRESH_MILLISECONDS = 4000


class Contest(Tab):
    key, title = "contest", "Contest"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        self._book, self.view = ScoreBook(default_path()), column()
        self._results: Results | None = None
        self._take_seat()
        state.param.watch(lambda *_: self._take_seat(), ["contest", "key", "units"])
        repeatedly(REFRESH_MILLISECONDS, self._follow)

    def _take_seat(self) -> None:
        self._results = None
        try:
            self.view[:] = (
                self._page()
                if self.state.contest
                else [Lobby(self.state, self.status, self._book).view, self._recipe(None)]
            )
        except InputError as error:
            self.view[:] = [text_pane(tag("p", f"Sorry, {error}.", kind="warning")), self._leave_button()]

    def _leave_button(self) -> pn.widgets.Button:
        return button("New contest", lambda: self.state.param.update(contest="", key=""), width=110)

    def _page(self) -> list[pn.viewable.Viewable]:
        state, book = self.state, self._book
        seat = book.seat(state.contest, state.key)
        badge = tag("span", "Synthetic", kind="badge") if seat.synthetic else ""
        heading = row(
            text_pane(tag("div", tag("h3", seat.title, " ", badge), tag("p", seat.about))), self._leave_button()
        )
        if not seat.is_teacher and seat.player is None:
            return [heading, join_form(state, self.status, book)]
        results = self._results = Results(book, seat, state.units)
        top = invitation(seat) if seat.is_teacher else Play(book, seat, state.units, results.refresh).view
        return [heading, top, results.view, self._recipe(None if seat.is_teacher else seat.name)]

    def _recipe(self, player: str | None) -> pn.pane.HTML:
        return text_pane(contest_recipe(player, self.state.units), css_classes=["recipe"], margin=(14, 8))

    def _follow(self) -> None:
        """Others' entries appear without a reload."""
        if self._results and self.state.tab == self.key:
            self._results.refresh()
