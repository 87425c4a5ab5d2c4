"""Keeps a part of the page in step with the visitor's choices."""

from __future__ import annotations

import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any

import panel as pn

from qpfexplore.app.shell.calls import Call
from qpfexplore.app.shell.pictures import Draw, Picture, choices_read_by, kept_picture, pictures_in_turn
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.status import Placeholder, Status, step_in_words
from qpfexplore.app.shell.view import Choices
from qpfexplore.app.shell.worker import PATIENCE_SECONDS, Worker
from qpfexplore.jobs import Job, Step
from qpfexplore.messages import InputError

DIMMED_AFTER_SECONDS = 1.5


class Section(Worker):
    """``draw`` runs on a thread and must touch no widget. It runs again when any choice that it read has changed.

    ``body`` is hidden when it fails, so that no stale picture misleads.
    """

    def __init__(
        self,
        state: State,
        status: Status,
        subject: str,
        draw: Draw,
        show: Callable[[Any], None],
        body: pn.layout.ListPanel,
        *,
        is_in_view: Callable[[], bool],
        on_calls: Callable[[], None],
    ) -> None:
        super().__init__(status, self._show_picture)
        self._state, self._draw, self._fill, self._body = state, draw, show, body
        self._is_in_view, self._on_calls = is_in_view, on_calls
        self._placeholder = Placeholder(body, subject)
        self._shown: Picture | None = None
        self._asked_with, self._asked_at = Choices.of(state), 0.0

    @property
    def calls(self) -> tuple[Call, ...]:
        """Those that made what is shown."""
        return self._shown.calls if self._shown else ()

    def refresh(self, *, wait_seconds: float = 0) -> None:
        if self._job:
            is_nearly_done = time.monotonic() - self._asked_at < PATIENCE_SECONDS
            if is_nearly_done or self._job_is_of_use():
                return
            self._give_up()
        if not self._is_in_view():
            self._status.set(self, None)
            return
        choices = Choices.of(self._state)
        if self._shown and self._shown.is_whole and self._shown.holds_for(choices):
            self._placeholder.hide()
            return
        self._asked_with, self._asked_at = choices, time.monotonic()
        self._start(partial(self._work, choices), wait_seconds)
        if self._job:
            self.hold_place()

    def show_if_kept(self) -> bool:
        """Whether another visitor has had this picture, so that it could be shown with no wait."""
        picture = kept_picture(self._draw, Choices.of(self._state))
        if picture:
            self._present(lambda: picture)
        return picture is not None

    def hold_place(self) -> None:
        if not self._has_shown:
            self._placeholder.show(step_in_words(Step()))

    def _work(self, choices: Choices, job: Job) -> Picture:
        for picture in pictures_in_turn(self._draw, choices, job):
            if not picture.is_whole:
                self._post(partial(self._preview, job, picture))
        return picture

    def _job_is_of_use(self) -> bool:
        now, then = Choices.of(self._state).values, self._asked_with.values
        return self._is_in_view() and all(now[name] == then[name] for name in choices_read_by(self._draw))

    def _preview(self, job: Job, picture: Picture) -> None:
        if self._job is job and self._job_is_of_use():
            self._present(lambda: picture)

    def _still_working(self, job: Job) -> None:
        if not self._job_is_of_use():
            self._start_over()
        elif self._placeholder.is_shown:
            self._placeholder.show(step_in_words(job.step))
        else:
            super()._still_working(job)
            is_stale = self._shown is not None and not self._shown.holds_for(self._asked_with)
            if is_stale and time.monotonic() - self._asked_at > DIMMED_AFTER_SECONDS:
                self._placeholder.dim()

    def _take_outcome(self, outcome: Future) -> None:
        if self._job_is_of_use():
            self._present(outcome.result)
        else:
            self._start_over()

    def _start_over(self) -> None:
        self._give_up()
        self.refresh()

    def _show_picture(self, picture: Picture) -> None:
        if picture.refusal:
            raise InputError(picture.refusal)
        self._fill(picture.content)
        self._shown, self._body.visible = picture, True
        self._placeholder.hide()
        self._on_calls()

    def _fail(self, reason: object) -> None:
        super()._fail(reason)
        self._shown, self._body.visible = None, False
        self._placeholder.hide()
        self._on_calls()
