"""What a part of the page shows, shared by all the visitors who have made the same choices."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from qpfexplore.app.shell.calls import Call
from qpfexplore.app.shell.view import Choices, View
from qpfexplore.jobs import Job, NotKept
from qpfexplore.messages import InputError
from qpfexplore.result_cache.memory import SharedCache

Draw = Callable[[View], Any]
"""A function of a module, which depends on nothing but what it reads from the view."""
PICTURES = SharedCache(128 * 2**20)
_EVER_READ: dict[Draw, set[str]] = defaultdict(set)
_SHOWN_IN_TURN: set[Draw] = set()


@dataclass(frozen=True)
class Picture:
    content: Any
    refusal: str
    """Why there is no content, if the choices allow none."""
    read: dict[str, Hashable]
    """The choices that it depends on."""
    calls: tuple[Call, ...]
    methods_to_come: int
    nbytes: int

    @property
    def is_whole(self) -> bool:
        return not self.methods_to_come

    def holds_for(self, choices: Choices) -> bool:
        return all(choices.values[name] == value for name, value in self.read.items())


def choices_read_by(draw: Draw) -> list[str]:
    """All that it has read for any visitor. A job adds to them as it runs."""
    return sorted(_EVER_READ[draw].copy())


def _drawn(draw: Draw, choices: Choices, slow_methods: int | None) -> Picture:
    view = View(choices, slow_methods, on_read=_EVER_READ[draw].add)
    content, refusal = None, ""
    try:
        content = draw(view)
    except InputError as error:
        refusal = str(error)
    to_come = 0 if refusal else len(view.to_come)
    return Picture(content, refusal, view.read, view.calls.made, to_come, view.calls.drawn_bytes)


def _key(draw: Draw, choices: Choices, slow_methods: int | None) -> Hashable:
    values = tuple((name, choices.values[name]) for name in choices_read_by(draw))
    return choices.workspace.serial, draw, slow_methods, values


def shared_picture(draw: Draw, choices: Choices, slow_methods: int | None = None) -> Picture:
    while True:
        picture = PICTURES.get(_key(draw, choices, slow_methods), partial(_drawn, draw, choices, slow_methods))
        # Another visitor's picture may have read a choice that the key did not yet hold. The next key will.
        if picture.holds_for(choices):
            return picture


def kept_picture(draw: Draw, choices: Choices) -> Picture | None:
    picture: Picture | None = PICTURES.peek(_key(draw, choices, None))
    return picture if picture and picture.holds_for(choices) else None


def shown_in_turn(draw: Draw) -> Draw:
    """Marks a function that takes its methods from ``View.ready``, and so can be shown before the slow ones are in."""
    _SHOWN_IN_TURN.add(draw)
    return draw


def pictures_in_turn(draw: Draw, choices: Choices, job: Job) -> Iterator[Picture]:
    """A picture of the quick methods, then one more as each slow one ends. The last is whole."""
    if draw in _SHOWN_IN_TURN and not _all_is_kept(draw, choices, job):
        for slow_methods in itertools.count():
            preview = shared_picture(draw, choices, slow_methods)
            if not preview.is_whole:
                yield preview
            if preview.methods_to_come <= 1:
                break
    yield shared_picture(draw, choices)


def _all_is_kept(draw: Draw, choices: Choices, job: Job) -> bool:
    try:
        with job.with_kept_results_only():
            shared_picture(draw, choices)
    except NotKept:
        return False
    return True
