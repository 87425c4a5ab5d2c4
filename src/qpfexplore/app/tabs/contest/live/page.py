"""The page of a seat in a live contest: a bar of views, of which the teacher has more than a player."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Protocol

import panel as pn

from qpfexplore.app.bridge.controls import button, column, row, text_pane
from qpfexplore.app.bridge.patched_components import InstantButtonGroup
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.status import Status
from qpfexplore.app.tabs.contest.live.class_view import ClassView
from qpfexplore.app.tabs.contest.live.entry_view import EntryView
from qpfexplore.app.tabs.contest.live.guidance_view import GuidanceView
from qpfexplore.app.tabs.contest.live.habits_view import HabitsView
from qpfexplore.app.tabs.contest.live.observations_view import ObservationsView
from qpfexplore.app.tabs.contest.live.rules_text import REHEARSAL_NOTE, describe_rules
from qpfexplore.app.tabs.contest.live.standings_view import StandingsView
from qpfexplore.app.tabs.tab import TAB_STYLE
from qpfexplore.contest.live.book import LiveContest
from qpfexplore.markup import tag


class _View(Protocol):
    view: pn.viewable.Viewable

    def refresh(self) -> None: ...


class _RulesView:
    def __init__(self, contest: LiveContest) -> None:
        self.view = text_pane(describe_rules(contest.rules), max_width=760)

    def refresh(self) -> None:
        """Do nothing, since a contest's rules are fixed."""


class LivePage:
    """Builds each view when it is first opened, and keeps the open one up to date. The link says which that is."""

    def __init__(self, contest: LiveContest, state: State, status: Status) -> None:
        self._contest = contest
        self._state = state
        self._view_makers = _views_of_seat(contest, status)
        self._views: dict[str, _View] = {}
        titles = list(self._view_makers)
        opening_title = titles[0]
        if state.contest_view in titles:
            opening_title = state.contest_view
        self._bar = InstantButtonGroup(
            options=titles,
            value=opening_title,
            margin=(0, 0, 6, 0),
            stylesheets=[TAB_STYLE],
            sizing_mode="stretch_width",
        )
        self._bar.param.watch(lambda _: self._follow_bar(), "value")
        self._clock = text_pane(css_classes=["clock"], flex=1, least_width=200, align="center")
        clock_row = row(self._clock)
        if contest.is_rehearsal and contest.seat.is_teacher:
            clock_row.append(button("Pass the next deadline", self._pass_deadline, width=170, align="center"))
        self._body = column()
        self.view = column(clock_row, self._bar, self._body)
        self.refresh()

    def _follow_bar(self) -> None:
        self._state.contest_view = self._bar.value
        self.refresh()

    def _pass_deadline(self) -> None:
        self._contest.pass_deadline()
        self.refresh()

    def refresh(self) -> None:
        """Show the chosen view as the contest now stands, and the time that the deadlines go by."""
        open_title = self._bar.value
        is_new = open_title not in self._views
        if is_new:
            self._views[open_title] = self._view_makers[open_title]()
        self._views[open_title].refresh()
        for title, view in self._views.items():
            view.view.visible = title == open_title
        if is_new:
            self._body.append(self._views[open_title].view)

        contest = self._contest
        holder = contest.seat.player_name or "The teacher"
        now = contest.rules.format_instant(contest.now())
        clock_note = f"By the server's clock it is {now}."
        if contest.is_rehearsal:
            clock_note = f"{REHEARSAL_NOTE} It stands at {now}."
        self._clock.object = tag("p", tag("b", holder), ". ", clock_note, kind="caption")


def _views_of_seat(contest: LiveContest, status: Status) -> dict[str, Callable[[], _View]]:
    """Return a function that makes each of a seat's views, by the view's title."""
    shared_views: dict[str, Callable[[], _View]] = {
        "Standings": partial(StandingsView, contest),
        "Habits": partial(HabitsView, contest),
        "Rules": partial(_RulesView, contest),
    }
    if not contest.seat.is_teacher:
        return {"Entry": partial(EntryView, contest), **shared_views}
    return {
        "Class": partial(ClassView, contest),
        "Observations": partial(ObservationsView, contest, status),
        "Guidance": partial(GuidanceView, contest, status),
        **shared_views,
    }
