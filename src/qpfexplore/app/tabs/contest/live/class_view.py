"""The teacher's view of the class: who has joined, who has yet to enter, and the export of the whole contest."""

from __future__ import annotations

from qpfexplore.app.bridge.controls import column, row, section_heading, text_pane
from qpfexplore.app.tabs.contest.invitation import Invitation, LostLinks
from qpfexplore.app.tabs.downloads import download_button
from qpfexplore.contest.live.backup import export_contest
from qpfexplore.contest.live.book import LiveContest
from qpfexplore.contest.live.rules import format_day
from qpfexplore.contest.score_book import ScoreBook
from qpfexplore.markup import Html, tag

BACKUP_HINT = (
    "One file holds the whole contest. Keep a copy each week, away from the players, since it has the entries for open "
    "days too. To bring it back, on this server or another, choose Restore a live contest in the Contest tab."
)


class ClassView:
    """This may be on the projector, so it says who has entered, but not what."""

    def __init__(self, contest: LiveContest) -> None:
        self._contest = contest
        self._book = ScoreBook(contest.path)
        self._invitation = Invitation(self._book, contest.seat)
        self._lost_links = LostLinks(self._book, contest.seat)
        self._attendance = text_pane(css_classes=["attendance"])
        file_name = f"contest-{contest.seat.contest_id}.json"
        details = column(
            self._attendance,
            section_heading("Lost links"),
            self._lost_links.view,
            section_heading("Backup"),
            text_pane(tag("p", BACKUP_HINT, kind="caption")),
            row(download_button("Export the whole contest", file_name, lambda: export_contest(contest))),
            flex=2,
            least_width=320,
        )
        self.view = row(self._invitation.view, details)

    def refresh(self) -> None:
        self._invitation.refresh()
        self._lost_links.refresh()
        self._attendance.object = self._describe_attendance()

    def _describe_attendance(self) -> Html:
        rules = self._contest.rules
        open_days = rules.open_days(self._contest.now())
        if not open_days:
            return tag("p", "The last deadline has passed.")
        day = open_days[0]
        people = self._book.people(self._contest.seat)
        entered = self._contest.who_has_entered(day)
        absent = [name for name in people if name not in entered]
        heading = tag("h3", f"Entries for {format_day(day)} are due on {rules.format_instant(rules.deadline_for(day))}")
        progress = f"{len(people) - len(absent)} of {len(people)} have entered."
        if absent:
            progress += f" Not yet: {', '.join(absent)}."
        return tag("div", heading, tag("p", progress))
