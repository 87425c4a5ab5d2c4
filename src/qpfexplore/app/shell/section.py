"""Keeps a part of the page in step with the state: computed on a thread, shown on the page's own loop."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Any

import panel as pn

from qpfexplore.app.bridge.controls import text_pane
from qpfexplore.app.bridge.page import in_one_message, later, nudge, on_page, served_document
from qpfexplore.markup import Html, tag
from qpfexplore.messages import LOG, InputError, Progress

# Many more threads than cores, so that quick work never queues behind another visitor's slow work.
THREADS = ThreadPoolExecutor(64, "qpfexplore")
PATIENCE_SECONDS = 0.4


class Status:
    """The line that says what is being computed and what went wrong."""

    def __init__(self) -> None:
        self.view = text_pane(
            margin=(0, 8), styles={"position": "sticky", "top": "0", "z-index": "5"}, css_classes=["status"]
        )
        self._messages: dict[object, Html] = {}

    def set(self, owner: object, message: Html | None) -> None:
        if self._messages.get(owner) == message:
            return
        self._messages = {key: text for key, text in {**self._messages, owner: message}.items() if text}
        self.view.object = "".join(dict.fromkeys(self._messages.values()))

    def clear(self) -> None:
        for owner in list(self._messages):
            self.set(owner, None)

    def warn(self, owner: object, text: object) -> None:
        sentence = str(text)
        self.set(owner, tag("p", sentence[:1].upper() + sentence[1:], kind="warning"))


class Section:
    def __init__(
        self,
        state: Any,
        status: Status,
        shown_when: Mapping[str, str],
        depends: Sequence[str],
        compute: Callable[[Any, Progress], Any],
        show: Callable[[Any], None],
        body: pn.viewable.Viewable,
    ) -> None:
        """``compute`` gets ``state.choices()`` and must touch no widget.

        ``body`` is hidden when it fails, so that no stale picture misleads.
        """
        self._state, self._status, self._shown_when, self._depends = state, status, shown_when, depends
        self._compute, self._show, self._body = compute, show, body
        self._document = served_document()
        self._wanted: object = None
        self._running: Future | None = None
        self._reported, self._has_shown = 0.0, False
        state.param.watch(lambda *_: self.refresh(), [*depends, *shown_when])

    def _shown(self) -> bool:
        return all(getattr(self._state, name) == value for name, value in self._shown_when.items())

    def _key(self) -> object:
        return [getattr(self._state, name) for name in self._depends]

    def refresh(self, *, wait_seconds: float = 0) -> None:
        if not self._shown():
            self._status.set(self, None)
            return
        if self._running or self._wanted == self._key():
            return
        self._wanted, choices = self._key(), self._state.choices()
        self._reported = time.monotonic()
        future = self._running = THREADS.submit(self._compute, choices, self._report)
        if self._document is None:
            while not wait([future], PATIENCE_SECONDS).done:
                self._show_progress(future, None)
            self._finish(future)
        elif wait_seconds and wait([future], wait_seconds).done:
            self._finish(future)
        else:
            still_working = partial(on_page, self._document, partial(self._show_progress, future, None))
            later(self._document, 1000 * PATIENCE_SECONDS, still_working)
            future.add_done_callback(lambda _: on_page(self._document, partial(self._finish, future)))

    def _report(self, done: int, total: int) -> None:
        if self._document is not None and time.monotonic() - self._reported > PATIENCE_SECONDS:
            self._reported = time.monotonic()
            on_page(self._document, partial(self._show_progress, self._running, done / total))

    def _show_progress(self, future: Future | None, share: float | None) -> None:
        if future and not future.done() and self._shown():
            bar = Html("<progress></progress>" if share is None else f'<progress value="{share:.2f}"></progress>')
            self._status.set(self, tag("p", "Working… ", bar, kind="note working"))

    def _finish(self, future: Future) -> None:
        self._running = None
        if self._wanted != self._key():
            self._wanted = None
            self.refresh()
            return
        with in_one_message(self._document, adds_figures=not self._has_shown):
            try:
                self._show(future.result())
            except Exception as error:
                if not isinstance(error, InputError):
                    LOG.exception("A view failed")
                self._wanted, self._body.visible = None, False
                self._status.warn(self, error if isinstance(error, InputError) else f"This view failed: {error!r}")
            else:
                self._has_shown = self._body.visible = True
                self._status.set(self, None)
        nudge(self._document, self._status.view)
