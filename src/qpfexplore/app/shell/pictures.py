"""Draw what a part of the page shows, and share it among all the visitors who have made the same choices.

A *picture* is whatever a section's draw function returns: any mix of figures, tables and text. It is cached under the
values of only those choices that the function reads, so a change of any other choice costs nothing.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from qpfexplore.app.shell.calls import RecordedCall
from qpfexplore.app.shell.view import Choices, View
from qpfexplore.jobs import Job, NotKept
from qpfexplore.messages import InputError
from qpfexplore.result_cache.memory import SharedCache

DrawFunction = Callable[[View], Any]
"""A function at the top level of a module, which depends on nothing but what it reads from the view."""
PICTURE_CACHE_BYTES = 128 * 2**20
PICTURES = SharedCache(PICTURE_CACHE_BYTES)
_CHOICES_EVER_READ: dict[DrawFunction, set[str]] = defaultdict(set)
_DRAWN_IN_STAGES: set[DrawFunction] = set()


@dataclass(frozen=True)
class Picture:
    """What a draw function returned, with what it depends on and how it was made."""

    content: Any
    refusal: str
    """Why there is no content, if the choices allow none."""
    choices_read: dict[str, Hashable]
    calls: tuple[RecordedCall, ...]
    missing_method_count: int
    """How many slow methods it leaves out, if it is a preview."""
    nbytes: int
    """Its size, as the cache counts it."""

    @property
    def has_all_methods(self) -> bool:
        return self.missing_method_count == 0

    def is_valid_for(self, choices: Choices) -> bool:
        """Tell whether these choices would give the same picture."""
        return all(choices.values[name] == value for name, value in self.choices_read.items())


def choices_read_by(draw: DrawFunction) -> list[str]:
    """Return the names of all the choices that a function has read so far, for any visitor."""
    # The set is copied because a running job may be adding to it.
    return sorted(_CHOICES_EVER_READ[draw].copy())


def shared_picture(draw: DrawFunction, choices: Choices, max_slow_methods: int | None = None) -> Picture:
    """Return the picture for these choices from the cache, drawing it first if no visitor has had it."""
    while True:
        key = _cache_key(draw, choices, max_slow_methods)
        picture = PICTURES.get(key, partial(_draw_picture, draw, choices, max_slow_methods))
        # Another visitor's picture may have read a choice that the key did not yet hold. The next key will hold it.
        if picture.is_valid_for(choices):
            return picture


def let_go_first(draw: DrawFunction, view: View) -> None:
    """Wait for another section's picture, which would come later if the two were drawn at once."""
    shared_picture(draw, view.choices)


def cached_picture(draw: DrawFunction, choices: Choices) -> Picture | None:
    """Return the picture for these choices if it is in the cache, without drawing or waiting."""
    picture: Picture | None = PICTURES.peek(_cache_key(draw, choices, None))
    if picture and picture.is_valid_for(choices):
        return picture
    return None


def shown_in_stages(draw: DrawFunction) -> DrawFunction:
    """Mark a function that passes its methods through ``View.ready_methods``, so that quick ones are shown first."""
    _DRAWN_IN_STAGES.add(draw)
    return draw


def draw_in_stages(draw: DrawFunction, choices: Choices, job: Job) -> Iterator[Picture]:
    """Yield a picture of the quick methods, then one more as each slow method is added. The last has them all.

    Only the last is yielded if the function is not marked ``shown_in_stages``, or if nothing needs computing.
    """
    if draw in _DRAWN_IN_STAGES and not _needs_no_computing(draw, choices, job):
        for max_slow_methods in itertools.count():
            preview = shared_picture(draw, choices, max_slow_methods)
            if not preview.has_all_methods:
                yield preview
            if preview.missing_method_count <= 1:
                break
    yield shared_picture(draw, choices)


def _needs_no_computing(draw: DrawFunction, choices: Choices, job: Job) -> bool:
    """Try to draw the final picture from kept results alone, and tell whether that worked."""
    try:
        with job.with_kept_results_only():
            shared_picture(draw, choices)
    except NotKept:
        return False
    return True


def _draw_picture(draw: DrawFunction, choices: Choices, max_slow_methods: int | None) -> Picture:
    """Run a draw function. A refusal of the choices is a picture too, so that it is cached like any other."""
    view = View(choices, max_slow_methods, on_read=_CHOICES_EVER_READ[draw].add)
    content = None
    refusal = ""
    try:
        content = draw(view)
    except InputError as error:
        refusal = str(error)
    missing_method_count = 0 if refusal else len(view.methods_to_come)
    return Picture(content, refusal, view.choices_read, view.calls.recorded, missing_method_count, view.calls.map_bytes)


def _cache_key(draw: DrawFunction, choices: Choices, max_slow_methods: int | None) -> Hashable:
    values = tuple((name, choices.values[name]) for name in choices_read_by(draw))
    return choices.workspace.serial_number, draw, max_slow_methods, values
