"""Free closed pages at a quiet moment.

Five seconds after any page has gone, Panel runs Python's full garbage collection. With a class's pages open, that
stops the whole server for half a second, and phones come and go all through a lesson.
"""

from __future__ import annotations

import gc
import time
from contextlib import suppress

import panel as pn

from qpfexplore.jobs import seconds_since_an_answer

PANELS_TASK = "gc.collect"
QUIET_SECONDS, LONGEST_DELAY_SECONDS = 5, 120


class QuietCollection:
    """Takes over Panel's collection whenever one is due. If Panel renames its task, it simply runs as before."""

    def __init__(self) -> None:
        self._due_since: float | None = None

    def __call__(self) -> None:
        now = time.monotonic()
        with suppress(KeyError):  # no page has gone
            pn.state.cancel_task(PANELS_TASK)
            self._due_since = self._due_since or now
        if self._due_since is None:
            return
        if seconds_since_an_answer() > QUIET_SECONDS or now - self._due_since > LONGEST_DELAY_SECONDS:
            self._due_since = None
            gc.collect()


_collection = QuietCollection()


def collect_garbage_when_quiet() -> None:
    """For a server that has only our pages. Panel schedules the task once, however often it is asked."""
    pn.state.schedule_task("qpfexplore garbage", _collection, period="1s")
