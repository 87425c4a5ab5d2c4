"""Work for one page: it is done on a thread, and its outcome is shown on the page's own loop."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from qpfexplore.app.bridge.page import in_one_message, is_open, later, nudge, on_page, served_document
from qpfexplore.app.shell.status import Status, step_in_words
from qpfexplore.jobs import Job, Stopped, answering_a_visitor
from qpfexplore.messages import LOG, InputError

# Many more threads than cores, since most of them wait for a result that another is making.
THREADS = ThreadPoolExecutor(256, "qpfexplore")
_STARTER = ThreadPoolExecutor(1, "qpfexplore-starter")
HEAD_START_SECONDS = 0.04
PATIENCE_SECONDS = 0.4
"""Work that takes longer says what it is doing, and says it again this often."""


def _start_in_turn(work: Callable[[], Any]) -> Future:
    """Give each job a head start on the next. Twenty quick ones at once would spend their time fighting for the GIL."""
    outcome: Future = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    _STARTER.submit(lambda: wait([THREADS.submit(run)], HEAD_START_SECONDS))
    return outcome


def _was_stopped(outcome: Future) -> bool:
    return outcome.done() and isinstance(outcome.exception(), Stopped)


class Worker(ABC):
    """It runs one job at a time. A job that is given up, or whose page is closed, stops at its next checkpoint."""

    def __init__(self, status: Status, show: Callable[[Any], None]) -> None:
        self._status, self._show = status, show
        self._document = served_document()
        self._job: Job | None = None
        self._inbox: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._has_shown = False

    def _start(self, work: Callable[[Job], Any], wait_seconds: float = 0) -> None:
        job: Job = Job(lambda: self._job is job and is_open(self._document))
        self._job = job
        with answering_a_visitor():
            outcome = _start_in_turn(partial(job.run, partial(work, job)))
        if wait_seconds and wait([outcome], wait_seconds).done:
            self._finish(job, outcome)
            return
        outcome.add_done_callback(lambda _: self._post(partial(self._finish, job, outcome)))
        if self._document is None:
            self._wait_for(job)
        else:
            self._look_again_later(job, outcome, work)

    def _give_up(self) -> None:
        self._job = None
        self._status.set(self, None)

    def _post(self, callback: Callable[[], None]) -> None:
        """From any thread, have the page do something."""
        if self._document is None:
            self._inbox.put(callback)
        else:
            on_page(self._document, callback)

    def _wait_for(self, job: Job) -> None:
        """With no server there is no loop, so the caller's thread stands in for it."""
        try:
            while self._job is job:
                with suppress(Empty):
                    self._inbox.get(timeout=PATIENCE_SECONDS)()
                if self._job is job:
                    self._still_working(job)
        except KeyboardInterrupt:
            self._give_up()
            raise

    def _look_again_later(self, job: Job, outcome: Future, work: Callable[[Job], Any]) -> None:
        def look() -> None:
            if self._job is not job:
                return
            if _was_stopped(outcome) and is_open(self._document):  # the connection was lost, and is back
                self._start(work)
                return
            if not outcome.done():
                self._still_working(job)
            self._look_again_later(job, outcome, work)

        later(self._document, 1000 * PATIENCE_SECONDS, look)

    def _still_working(self, job: Job) -> None:
        self._status.working(self, step_in_words(job.step))

    def _finish(self, job: Job, outcome: Future) -> None:
        if self._job is not job or _was_stopped(outcome):
            return
        self._job = None
        self._take_outcome(outcome)

    @abstractmethod
    def _take_outcome(self, outcome: Future) -> None:
        """Present the outcome of the job that has just ended, or start another if that is out of date."""

    def _present(self, get_outcome: Callable[[], Any]) -> None:
        with answering_a_visitor(), in_one_message(self._document, adds_figures=not self._has_shown):
            try:
                self._show(get_outcome())
            except InputError as error:
                self._fail(error)
            except Exception as error:
                LOG.exception("A view failed")
                self._fail(f"This view failed: {error!r}")
            else:
                self._has_shown = True
                self._status.set(self, None)
        nudge(self._document, self._status.view)

    def _fail(self, reason: object) -> None:
        self._status.warn(self, reason)
