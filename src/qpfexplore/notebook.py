"""What is done only in a notebook: a progress bar in the cell."""

import functools
import inspect
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from qpfexplore.markup import Html, tag

PATIENCE_SECONDS, REFRESH_SECONDS = 1.0, 0.3
_ONE_BAR = threading.Lock()
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def in_notebook() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel")


class _Bar(threading.Thread):
    """Drawn from a thread of its own, so that it also shows while one long step runs."""

    def __init__(self, what: str) -> None:
        super().__init__(daemon=True)
        self._what, self.finished = what, threading.Event()
        self._share: float | None = None

    def advance(self, done: int, total: int) -> None:
        self._share = done / max(total, 1)

    def _doing(self) -> str:
        from qpfexplore.compiled import COMPILING, is_compiling  # numba is slow to load, and reading needs none

        return COMPILING if is_compiling() else self._what

    def run(self) -> None:
        from IPython.display import HTML, display

        began, handle = time.monotonic(), None
        while not self.finished.wait(REFRESH_SECONDS if handle else PATIENCE_SECONDS):
            value = "" if self._share is None else f' value="{self._share:.2f}"'
            bar = Html(f"<progress{value}></progress>")
            line: Any = HTML(tag("div", f"{self._doing()}… ", bar, f" {time.monotonic() - began:.0f} s"))
            if handle:
                handle.update(line)
            else:
                handle = display(line, display_id=True)
        if handle:
            handle.update(HTML(""))


def shows_progress(what: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Show a bar while a function takes long. If it has the argument ``progress``, the bar follows that.

    A caller's own ``progress`` takes the bar's place, and the dashboard's threads show theirs on the page.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        reports = "progress" in inspect.signature(function).parameters

        @functools.wraps(function)
        def with_a_bar(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            is_elsewhere = threading.current_thread() is not threading.main_thread()
            if kwargs.get("progress") or is_elsewhere or not in_notebook() or not _ONE_BAR.acquire(blocking=False):
                return function(*args, **kwargs)
            bar = _Bar(what)
            if reports:
                kwargs["progress"] = bar.advance
            try:
                bar.start()
                return function(*args, **kwargs)
            finally:
                bar.finished.set()
                _ONE_BAR.release()
                bar.join()

        return with_a_bar

    return decorate
