"""Before a contest is played: making it, and joining it."""

from __future__ import annotations

import secrets
from functools import partial

import panel as pn
import param

from qpfexplore.app.bridge.controls import TOUCH_STYLE, button, column, parameter_widget, row, text_pane, widget_options
from qpfexplore.app.bridge.draft import Draft, draft_tags
from qpfexplore.app.shell.one_off_task import OneOffTask
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.status import Status
from qpfexplore.app.shell.view import Choices, View
from qpfexplore.app.tabs.contest.live.setup import LiveLobby
from qpfexplore.cases.credit import credit_line
from qpfexplore.contest.drawing import can_play, draw_contest
from qpfexplore.contest.entries import MAX_PLAYER_NAME_LENGTH
from qpfexplore.contest.score_book import ScoreBook
from qpfexplore.markup import Html, tag
from qpfexplore.messages import InputError
from qpfexplore.methods.runs.experiment import make_experiment

CONTEST_RULES = tag(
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
NOTE_FOR_TEACHERS = tag(
    "div",
    tag("h3", "For a teacher"),
    tag(
        "p",
        "The cases come from the data, lead and training scheme in the sidebar. The same seed draws the same cases.",
    ),
)


class Lobby(param.Parameterized):
    """The rules, and the settings and buttons that make a new contest."""

    title = param.String("Forecast contest", label="Title")
    rounds = param.Integer(3, bounds=(1, 12), label="Rounds")
    per_round = param.Integer(5, bounds=(1, 20), label="Cases a round")
    seed = param.Integer(0, bounds=(0, 10**9), label="Seed")

    def __init__(self, state: State, status: Status, book: ScoreBook) -> None:
        super().__init__(seed=secrets.randbelow(10**6))
        self._book = book
        self._state = state
        self._creation_task = OneOffTask(status, lambda id_and_key: self._open_seat(*id_and_key))
        self._live_lobby = LiveLobby(book.path, status, self._open_seat)
        play_alone = button("Play alone", partial(self._request_contest, is_solo=True), color="primary", width=190)
        make_for_class = button(
            "Make a contest for a class",
            partial(self._request_contest, is_solo=False),
            color="primary",
            width=190,
            align="end",
        )
        title_box = parameter_widget(self.param["title"], width=200)
        number_boxes = [parameter_widget(self.param[name], width=110) for name in ("rounds", "per_round", "seed")]
        self.view = column(
            text_pane(CONTEST_RULES, max_width=760),
            play_alone,
            text_pane(NOTE_FOR_TEACHERS, margin=(24, 8, 0, 8)),
            row(title_box, *number_boxes, make_for_class),
            self._live_lobby.view,
        )

    def _request_contest(self, *, is_solo: bool) -> None:
        view = View(Choices.from_state(self._state))
        self._creation_task.request(partial(self._create_contest, view, self.param.values(), is_solo))

    def _create_contest(self, view: View, settings: dict, is_solo: bool) -> tuple[str, str]:
        """Draw and store a contest, on a thread. Return its id, and the key of its teacher or of its only player."""
        workspace = view.workspace
        experiment = make_experiment(workspace.cases, **view.settings)
        drawn = draw_contest(
            experiment,
            [method for method in view.methods.values() if can_play(method)],
            experiment.lead_index(view.lead),
            workspace.places.describe,
            rounds=settings["rounds"],
            per_round=settings["per_round"],
            seed=settings["seed"],
        )
        description = _describe_contest_data(view)
        contest_id, teacher_key = self._book.create(settings["title"], description, workspace.synthetic, drawn)
        if is_solo:
            return contest_id, self._book.join(contest_id, "You")
        return contest_id, teacher_key

    def _open_seat(self, contest_id: str, key: str) -> None:
        self._state.param.update(contest=contest_id, key=key)


def _describe_contest_data(view: View) -> str:
    """Say what the cases are, as in "Your data, 24-hour totals, 48 h ahead", and add the data's credit."""
    attrs = view.workspace.cases.attrs
    facts = []
    if view.workspace.title:
        facts.append(view.workspace.title)
    if attrs.get("accumulation_hours"):
        facts.append(f"{attrs['accumulation_hours']:g}-hour totals")
    if view.lead:
        facts.append(f"{view.lead:g} h ahead")
    sentences = [", ".join(facts), credit_line(attrs).rstrip(".")]
    return ". ".join(sentence for sentence in sentences if sentence)


def join_form(state: State, status: Status, book: ScoreBook, rules: Html) -> pn.Column:
    """Ask for a name, and give its owner a seat. A name that was being typed outlasts a reload."""
    name_box = pn.widgets.TextInput(
        label="Your name",
        max_length=MAX_PLAYER_NAME_LENGTH,
        tags=draft_tags("name"),
        **widget_options(width=220, stylesheets=[TOUCH_STYLE]),
    )

    def restore_name(draft: dict) -> None:
        drafted_name = draft.get("name")
        if isinstance(drafted_name, str) and not name_box.value_input:
            name_box.value = drafted_name[:MAX_PLAYER_NAME_LENGTH]

    def join() -> None:
        """Join under the typed name, only once even if the button is clicked twice."""
        try:
            has_joined = book.seat(state.contest, state.key).player_id is not None
            if not has_joined:
                state.key = book.join(state.contest, name_box.value_input or name_box.value)
        except InputError as error:
            status.warn("join", error)
        else:
            status.set("join", None)

    name_box.param.watch(lambda _: join(), "enter_pressed")
    return column(
        row(name_box, button("Join", join, color="primary", width=90, align="end", stylesheets=[TOUCH_STYLE])),
        text_pane(rules, max_width=760),
        *Draft(f"name for {state.contest}", restore_name).views,
    )
