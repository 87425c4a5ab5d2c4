"""Work that a visitor asks for once, such as reading an upload or drawing a contest's cases."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from qpfexplore.app.shell.worker import Worker


class Errand(Worker):
    _next_work: Callable[[], Any] | None = None

    def request(self, work: Callable[[], Any]) -> None:
        """Do this as soon as the running job has ended. That job's outcome is then out of date, and is not shown."""
        if self._job:
            self._next_work = work
        else:
            self._start(lambda _job: work())

    def _take_outcome(self, outcome: Future) -> None:
        if self._next_work:
            work, self._next_work = self._next_work, None
            self.request(work)
        else:
            self._present(outcome.result)
