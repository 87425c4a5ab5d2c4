"""The Contest tab: can I set better intervals than the methods?"""

from __future__ import annotations

import panel as pn

from qpfexplore.app.bridge.controls import button, column, row, text_pane
from qpfexplore.app.bridge.page import run_periodically, served_document
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.status import Status
from qpfexplore.app.tabs.contest.entry_form import EntryForm
from qpfexplore.app.tabs.contest.invitation import Invitation, LostLinks
from qpfexplore.app.tabs.contest.live.page import LivePage
from qpfexplore.app.tabs.contest.live.rules_text import describe_rules
from qpfexplore.app.tabs.contest.live.setup import RESTORING
from qpfexplore.app.tabs.contest.lobby import CONTEST_RULES, Lobby, join_form
from qpfexplore.app.tabs.contest.results import ContestResults
from qpfexplore.app.tabs.python_pane import PythonPane
from qpfexplore.app.tabs.tab import Tab
from qpfexplore.contest.live.book import LiveContest
from qpfexplore.contest.score_book import ScoreBook, default_score_book_path
from qpfexplore.contest.seats import Seat
from qpfexplore.markup import tag
from qpfexplore.messages import InputError

REFRESH_MILLISECONDS = 2500
PYTHON_FOR_THE_EXPORT = """import pandas as pd
import qpfexplore as qx

entries = pd.read_csv('entries.csv')  # from All entries (CSV), once a case has been answered
standings = qx.contest_standings(entries)
print(standings)
page = qx.plot.contest_habits(entries, {name}, units={units!r})"""
PYTHON_FOR_A_LIVE_EXPORT = """import pandas as pd
import qpfexplore as qx

entries = pd.read_csv('entries.csv', converters={{'name': str}})  # from All entries (CSV), under Standings
standings = qx.live_standings(entries)
print(standings)
print(qx.live_width_skill(entries, {name}, 'tmax'))
page = qx.plot.live_habits(entries, {name}, 'tmax')"""
"""These stand in for the page's own calls, which read the score book, and would give its answers away."""
STALE_LINK = (
    "This link opens no seat: it is cut short, or has been replaced. If you have joined, ask the teacher for yours."
)


class ContestTab(Tab):
    """Shows one of four pages: the lobby, the form to join a contest, the teacher's page or a player's.

    The link's ``contest`` and ``key`` decide which. The tab has no sections, since what it shows is in the score book.
    """

    key = "contest"
    title = "Contest"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        self._book = ScoreBook(default_score_book_path())
        self.view = column(styles={"max-width": "1500px", "margin": "0 auto", "width": "100%"})
        self._changing_parts: list[ContestResults | Invitation | LostLinks | LivePage] = []
        self._show_page()
        state.param.watch(lambda *_: self._show_page(), ["contest", "key", "units"])
        run_periodically(REFRESH_MILLISECONDS, self._refresh_changing_parts)

    def _show_page(self) -> None:
        """Build the page that the visitor's contest and key call for, or say why there is none."""
        self._changing_parts = []
        self.status.set(RESTORING, None)
        try:
            if self.state.contest:
                self.view[:] = self._contest_page(self._book.seat(self.state.contest, self.state.key))
            else:
                self.view[:] = [Lobby(self.state, self.status, self._book).view, self._python_pane(None)]
        except InputError as error:
            self.view[:] = [text_pane(tag("p", f"Sorry, {error}.", kind="warning")), self._leave_button()]

    def _contest_page(self, seat: Seat) -> list[pn.viewable.Viewable]:
        """Build the page of a teacher, of a player, or of someone who has yet to join."""
        title = _title_pane(seat)
        has_seat = seat.is_teacher or seat.player_id is not None
        if not has_seat:
            return [title, *self._joining_page(seat)]
        if seat.is_live:
            page = LivePage(LiveContest(self._book.path, seat), self.state, self.status)
            self._changing_parts = [page]
            python_pane = self._python_pane(seat.player_name, PYTHON_FOR_A_LIVE_EXPORT)
            leave_button = self._leave_button()
            # Leaving takes the key out of the address, and one slip would cost a seat that is needed all term.
            leave_button.visible = served_document() is None
            return [title, page.view, leave_button, python_pane]
        results = ContestResults(self._book, seat, self.state.units)
        if seat.is_teacher:
            invitation = Invitation(self._book, seat)
            lost_links = LostLinks(self._book, seat)
            self._changing_parts = [invitation, results, lost_links]
            body = row(invitation.view, column(results.view, lost_links.view, flex=2, least_width=340))
            return [title, body, self._leave_button(), self._python_pane(None)]
        self._changing_parts = [results]
        form = EntryForm(self._book, seat, self.state.units, on_entry=results.refresh)
        return [title, form.view, results.view, self._leave_button(), self._python_pane(seat.player_name)]

    def _joining_page(self, seat: Seat) -> list[pn.viewable.Viewable]:
        rules = CONTEST_RULES
        if seat.is_live:
            rules = describe_rules(LiveContest(self._book.path, seat).rules)
        form = join_form(self.state, self.status, self._book, rules)
        if self.state.key:
            return [text_pane(tag("p", STALE_LINK, kind="warning")), form]
        return [form]

    def _leave_button(self) -> pn.widgets.Button:
        def leave() -> None:
            self.state.param.update(contest="", key="", contest_view="")

        return button("Leave this contest", leave, width=150, margin=(16, 6))

    def _python_pane(self, player_name: str | None, code: str = PYTHON_FOR_THE_EXPORT) -> pn.pane.HTML:
        """Show the Python for this player's habits, or for the winner's if the visitor is no player."""
        name_code = "standings.index[0]"
        if player_name:
            name_code = repr(player_name)
        self.python = PythonPane(code.format(name=name_code, units=self.state.units))
        return self.python.view

    def _refresh_changing_parts(self) -> None:
        """Read the score book again while the tab is open, so that others' entries appear without a reload."""
        if self.state.tab != self.key:
            return
        try:
            for part in self._changing_parts:
                part.refresh()
        except InputError as error:
            self.status.warn(self, error)
        else:
            self.status.set(self, None)


def _title_pane(seat: Seat) -> pn.pane.HTML:
    badge = ""
    if seat.is_synthetic:
        badge = tag("span", "Synthetic", kind="badge")
    title = tag("h2", seat.title, " ", badge, kind="plain")
    return text_pane(tag("div", title, tag("p", seat.description, kind="caption")))
