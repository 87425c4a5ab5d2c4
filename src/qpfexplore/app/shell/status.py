"""Where the page says what it is waiting for, and what went wrong."""

from __future__ import annotations

import panel as pn

from qpfexplore.app.bridge.controls import text_pane
from qpfexplore.app.bridge.page import served_document
from qpfexplore.compiled import COMPILING, is_compiling
from qpfexplore.jobs import Step
from qpfexplore.markup import Html, tag

WAITING_STYLE = """
:host(.not-ready) { position: relative; min-height: 70px; }
:host(.not-ready) > :not(.placeholder) { visibility: hidden; opacity: 0; }
:host(.out-of-date) { opacity: 0.35; }
.placeholder { position: absolute !important; inset: 4px 8px; width: auto !important; height: auto !important; }
.placeholder { border: 1px dashed #c3cad2; border-radius: 6px; background: #fafbfc; }
"""


def step_in_words(step: Step) -> Html:
    if is_compiling():
        step = Step(COMPILING)
    value = "" if step.share is None else f' value="{step.share:.2f}"'
    return tag("span", f"{step.text}… ", Html(f"<progress{value}></progress>"))


class Status:
    """The line at the top of the page."""

    def __init__(self) -> None:
        stays_in_view = {"position": "sticky", "top": "0", "z-index": "5"}
        classes = ["status", "served"] if served_document() else ["status"]
        self.view = text_pane(margin=(0, 8), styles=stays_in_view, css_classes=classes)
        self._messages: dict[object, Html] = {}
        self._work: dict[object, Html] = {}

    def set(self, owner: object, message: Html | None) -> None:
        """It replaces whatever this owner said before."""
        self._work.pop(owner, None)
        self._messages = {key: text for key, text in {**self._messages, owner: message}.items() if text}
        self._write()

    def working(self, owner: object, words: Html) -> None:
        self._messages.pop(owner, None)
        self._work[owner] = tag("p", words, kind="note working")
        self._write()

    def warn(self, owner: object, text: object) -> None:
        sentence = str(text)
        self.set(owner, tag("p", sentence[:1].upper() + sentence[1:], kind="warning"))

    def clear(self) -> None:
        self._messages, self._work = {}, {}
        self._write()

    def _write(self) -> None:
        oldest_work = list(self._work.values())[:1]
        text = "".join(dict.fromkeys([*self._messages.values(), *oldest_work]))
        if text != self.view.object:
            self.view.object = text


class Placeholder:
    """Stands in for a part of the page until that is first drawn. The part keeps its size, so nothing jumps later."""

    def __init__(self, body: pn.layout.ListPanel, subject: str) -> None:
        self._body, self._subject = body, subject
        self._pane: pn.pane.HTML | None = None
        body.stylesheets = [WAITING_STYLE]

    @property
    def is_shown(self) -> bool:
        return "not-ready" in self._body.css_classes

    def show(self, words: Html) -> None:
        if self._pane is None:
            self._pane = text_pane(margin=0, sizing_mode=None, css_classes=["placeholder"])
            self._body.append(self._pane)
        self._pane.object = tag("div", tag("b", f"{self._subject}: "), words, kind="waiting")
        self._body.css_classes = ["not-ready"]

    def dim(self) -> None:
        """For a part that still shows the picture of earlier choices."""
        self._body.css_classes = ["out-of-date"]

    def hide(self) -> None:
        self._body.css_classes = []
        if self._pane is not None:
            self._pane.visible = False
