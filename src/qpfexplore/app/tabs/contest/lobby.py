"""Making a contest, inviting to it and joining it."""

from __future__ import annotations

import secrets
from functools import partial
from html import escape
from urllib.parse import urlsplit

import panel as pn
import param
import segno

from qpfexplore.app.bridge.controls import TOUCH_STYLE, button, column, control, row, styled, text_pane
from qpfexplore.app.bridge.draft import Draft, field
from qpfexplore.app.shell.errand import Errand
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.status import Status
from qpfexplore.app.shell.view import Choices, View
from qpfexplore.cases.credit import credit_line
from qpfexplore.contest.drawing import can_play, draw_contest
from qpfexplore.contest.entries import LONGEST_NAME
from qpfexplore.contest.score_book import ScoreBook, Seat
from qpfexplore.markup import Html, key_numbers, tag
from qpfexplore.messages import InputError
from qpfexplore.methods.runs.experiment import make_experiment

ONLY_HERE = "Phones cannot reach this address. Serve with --address, and open this page by the machine's name."
RULES = tag(
    "div",
    tag("h3", "Can you set better intervals than the methods?"),
    tag(
        "p",
        "You get past forecasts, without their date or place: a QPF, its spread and the recent "
        "weather. Give an interval that you think has an even chance of holding the observation, and your chances for "
        "six ranges of amount. Then you see what fell.",
    ),
    tag(
        "p", "Players and methods are ranked by their skill against persistence, which repeats the latest observation."
    ),
)


class Lobby(param.Parameterized):
    title = param.String("Forecast contest", label="Title")
    rounds = param.Integer(3, bounds=(1, 12), label="Rounds")
    per_round = param.Integer(5, bounds=(1, 20), label="Cases a round")
    seed = param.Integer(0, bounds=(0, 10**9), label="Seed")

    def __init__(self, state: State, status: Status, book: ScoreBook) -> None:
        super().__init__(seed=secrets.randbelow(10**6))
        self._book, self._state = book, state
        alone = button("Play alone", lambda: self._make(alone=True), color="primary", width=190)
        for_class = button(
            "Make a contest for a class", lambda: self._make(alone=False), color="primary", width=190, align="end"
        )
        settings = [
            control(self.param[name], width=200 if name == "title" else 110)
            for name in ("title", "rounds", "per_round", "seed")
        ]
        teacher = tag(
            "div",
            tag("h3", "For a teacher"),
            tag(
                "p",
                "The cases come from the data, lead and training scheme in the sidebar. "
                "The same seed draws the same cases.",
            ),
        )
        self.view = column(
            text_pane(RULES, max_width=760),
            alone,
            text_pane(teacher, margin=(24, 8, 0, 8)),
            row(*settings, for_class),
        )
        self._drawing = Errand(status, self._enter)

    def _make(self, *, alone: bool) -> None:
        self._drawing.request(partial(self._draw, View(Choices.of(self._state)), self.param.values(), alone))

    def _draw(self, view: View, values: dict, alone: bool) -> tuple[str, str]:
        workspace = view.workspace
        experiment = make_experiment(workspace.cases, **view.settings)
        size = {name: values[name] for name in ("rounds", "per_round", "seed")}
        methods = [each for each in view.methods.values() if can_play(each)]
        draw = draw_contest(experiment, methods, experiment.lead_index(view.lead), workspace.places.describe, **size)
        hours = workspace.cases.attrs.get("accumulation_hours")
        about = ", ".join(
            filter(
                None,
                [workspace.title, hours and f"{hours:g}-hour totals", view.lead and f"{view.lead:g} h ahead"],
            )
        )
        about = ". ".join(filter(None, [about, credit_line(workspace.cases.attrs).rstrip(".")]))
        contest, key = self._book.create(values["title"].strip()[:80] or "Contest", about, workspace.synthetic, draw)
        return contest, self._book.join(contest, "You") if alone else key

    def _enter(self, keys: tuple[str, str]) -> None:
        self._state.param.update(contest=keys[0], key=keys[1])


class Invitation:
    """For the projector: the code and the link that players join by, and how many have."""

    def __init__(self, book: ScoreBook, seat: Seat) -> None:
        self._book, self._seat, self._count = book, seat, text_pane(css_classes=["joined"])
        base = (pn.state.location.href if pn.state.location else "").partition("?")[0]
        link = f"{base}?tab=contest&contest={seat.contest}"
        code = segno.make(link, micro=False).svg_inline(omitsize=True, light="white", border=3, title="Scan to join")
        address = Html(f'<a href="{escape(link)}" target="_blank">{escape(link)}</a>')
        is_local = urlsplit(link).hostname in ("localhost", "127.0.0.1", "::1")
        joining = tag("div", Html(code), tag("p", "Scan, or join at ", address), kind="qr")
        advice = tag(
            "div",
            tag("p", ONLY_HERE, kind="warning") if is_local else "",
            tag("p", "Bookmark this page, and keep its address off the screen: it opens the answers.", kind="caption"),
        )
        self.view = column(
            text_pane(joining, css_classes=["invitation"]), self._count, text_pane(advice), flex=1, least_width=280
        )
        self.refresh()

    def refresh(self) -> None:
        self._count.object = key_numbers(("Players so far:", str(self._book.people(self._seat)), ""))


def join_form(state: State, status: Status, book: ScoreBook) -> pn.Column:
    """Ask for a name, and give its owner a seat. A name that was being typed outlasts a reload."""
    name = pn.widgets.TextInput(
        label="Your name", max_length=LONGEST_NAME, tags=field("name"), **styled(width=220, stylesheets=[TOUCH_STYLE])
    )

    def restore(draft: dict) -> None:
        typed = draft.get("name")
        if isinstance(typed, str) and not name.value_input:
            name.value = typed[:LONGEST_NAME]

    def join() -> None:
        try:
            if book.seat(state.contest, state.key).player is None:  # a double click joins once
                state.key = book.join(state.contest, name.value_input or name.value)
        except InputError as error:
            status.warn("join", error)
        else:
            status.set("join", None)

    name.param.watch(lambda _: join(), "enter_pressed")
    return column(
        text_pane(RULES, max_width=760),
        row(name, button("Join", join, color="primary", width=90, align="end", stylesheets=[TOUCH_STYLE])),
        *Draft(f"name for {state.contest}", restore).views,
    )
