"""A visitor's page: its loop, and Panel's faults in sending changes to it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from typing import Any
from weakref import WeakSet

import panel as pn
from bokeh.models import UIElement
from panel.io.notebook import patch_inline_stylesheets

from qpfexplore.jobs import answering_a_visitor

TYPING_MILLISECONDS, NUDGE_MILLISECONDS = 120, 200
HTML_SENT_MILLISECONDS = 20
_TO_BE_NUDGED: WeakSet = WeakSet()


def served_document() -> Any:
    """The page's document on a server; None in a notebook or a script."""
    document = pn.state.curdoc
    return document if document is not None and document.session_context else None


def is_open(document: Any) -> bool:
    """Whether the page still has its visitor. Bokeh itself takes half a minute to notice that they have left."""
    if document is None:
        return True
    session = getattr(document.session_context, "session", None)
    if session is None:  # it is being built, or has been destroyed
        return document.session_context is not None
    has_loaded = pn.state._loaded.get(document, False)
    return session.connection_count > 0 or not has_loaded


def on_page(document: Any, callback: Callable[[], None]) -> None:
    """From any thread, run a callback with the page's lock, which Bokeh's models need. Nothing if the page is gone.

    It waits until the page has loaded, since Panel drops changes made between sending a page and its being drawn.
    With no server, it runs at once.
    """

    def register() -> None:
        if not document.session_context:
            return
        # The session holds them, and not this module, so that they go when it does.
        waiting = vars(document.session_context).setdefault("_qpfexplore_callbacks", [])
        if not waiting:
            document.add_next_tick_callback(partial(_run_waiting, document, waiting))
        waiting.append(callback)

    if document is None:
        callback()
        return
    with suppress(AttributeError):
        # By way of the server's own loop: Panel can lose a callback that a thread adds while it batches events.
        document.session_context.server_context.application_context.io_loop.add_callback(register)


def while_the_browser_loads(document: Any, callback: Callable[[], None]) -> None:
    """For a new page: send its HTML first, and do this while the browser reads the scripts, which takes as long.

    For a page that is there already, or with no server, it runs at once.
    """

    def unless_too_late() -> None:
        if document.session_context.session.connection_count:
            on_page(document, callback)
        else:
            with answering_a_visitor(), in_one_message(document, adds_figures=True):
                callback()

    if document is None or getattr(document.session_context, "session", None) is not None:
        callback()
    else:
        later(document, HTML_SENT_MILLISECONDS, unless_too_late)


def _run_waiting(document: Any, waiting: list[Callable[[], None]]) -> None:
    """The changes of all the callbacks that have gathered go in one message, since each message is dear."""
    callbacks = waiting.copy()
    waiting.clear()
    if not pn.state.loaded:
        for callback in callbacks:
            pn.state.onload(partial(on_page, document, callback))
        return
    with pn.io.hold(document), ExitStack() as even_if_one_fails:
        for callback in reversed(callbacks):
            even_if_one_fails.callback(callback)


@contextmanager
def in_one_message(document: Any, *, adds_figures: bool) -> Iterator[None]:
    """Bokeh would otherwise walk all the page's models for each figure that is added."""
    with pn.io.hold(document), document.models.freeze() if document and adds_figures else nullcontext():
        yield


def later(document: Any, milliseconds: float, callback: Callable[[], object]) -> None:
    document.add_timeout_callback(callback, milliseconds)


def repeatedly(milliseconds: int, callback: Callable[[], None]) -> None:
    if document := served_document():
        document.add_periodic_callback(callback, milliseconds)


def after_typing(action: Callable[[], object]) -> None:
    """Panel passes a click on at once, but waits 50 ms with the text that was typed just before it."""
    if document := served_document():
        later(document, TYPING_MILLISECONDS, action)
    else:
        action()


def nudge(document: Any, view: pn.viewable.Viewable) -> None:
    """Send a change that shows nowhere. Under load, Panel 1.9 can leave a message queued until the next one."""

    def send() -> None:
        _TO_BE_NUDGED.discard(document)
        view.tags = [not any(view.tags)]

    if document is not None and document not in _TO_BE_NUDGED:
        _TO_BE_NUDGED.add(document)
        later(document, NUDGE_MILLISECONDS, send)


class Text(pn.pane.HTML):
    __abstract = True  # so that Panel does not choose it for other people's strings

    def _update(self, ref: str, model: Any) -> None:
        """Send the text alone. Panel would also send its stylesheets again, in a notebook as links to a CDN."""
        model.text = self._transform_object(self.object)["object"]


class Buttons(pn.widgets.RadioButtonGroup):
    _debounce = 1  # Panel would wait 50 ms for further changes


class TextBox(pn.widgets.TextInput):
    def _process_event(self, event: Any) -> None:
        """On Enter, Panel 1.11 would put the typed text back over what the app had made of it."""
        self.enter_pressed = True


class NumberBox(pn.widgets.FloatInput):
    def _process_param_change(self, params: dict[str, Any]) -> dict[str, Any]:
        """Panel would show "NaN" in a box that is emptied."""
        emptied = {name: None for name in ("value", "value_throttled") if params.get(name, 0) is None}
        sent = super()._process_param_change(params)
        return sent | {name: None for name in emptied if name in sent}


class WrappingRow(pn.Row):
    def _compute_sizing_mode(self, children: Any, props: Any) -> dict[str, Any]:
        """Panel would make it as wide as all its items side by side, hidden ones too, and so overflow a phone."""
        sizing = super()._compute_sizing_mode(children, props)
        return {name: value for name, value in sizing.items() if name != "min_width"}


class Page(pn.Column):
    def _preprocess(self, root: Any, changed: Any = None, old_models: Any = None) -> None:
        """In a notebook, Panel's theme points whatever is added later to a CDN, even when asked to inline."""
        super()._preprocess(root, changed, old_models)
        if self._comms and pn.config.inline:
            for model in root.select({"type": UIElement}):
                patch_inline_stylesheets(model)
