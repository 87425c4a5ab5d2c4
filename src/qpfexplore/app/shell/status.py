"""Where the page says what it is waiting for, and what went wrong."""

from __future__ import annotations

import panel as pn

from qpfexplore.app.bridge.controls import text_pane
from qpfexplore.compiled import COMPILING, is_compiling
from qpfexplore.jobs import Step
from qpfexplore.markup import Html, tag


def step_in_words(step: Step) -> Html:
    if is_compiling():
        step = Step(COMPILING)
    value = "" if step.share is None else f' value="{step.share:.2f}"'
    return tag("span", f"{step.text}… ", Html(f"<progress{value}></progress>"))


class Status:
    """The line at the top of the page."""

    def __init__(self) -> None:
        self.view = text_pane(
            margin=(0, 8), styles={"position": "sticky", "top": "0", "z-index": "5"}, css_classes=["status"]
        )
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
        self._usual_styles = dict(body.styles)

    @property
    def is_shown(self) -> bool:
        return self._pane is not None and self._pane.visible

    def show(self, words: Html) -> None:
        if self._pane is None:
            covering = {"position": "absolute", "inset": "4px 8px", "visibility": "visible", "width": "auto"}
            self._pane = text_pane(styles=covering, margin=0, sizing_mode=None, css_classes=["placeholder"])
            self._body.append(self._pane)
            hidden = {"position": "relative", "visibility": "hidden", "min-height": "70px"}
            self._body.styles = self._usual_styles | hidden
        self._pane.object = tag("div", tag("b", self._subject), " ", words, kind="waiting")

    def dim(self) -> None:
        """For a part that still shows the picture of earlier choices."""
        self._body.styles = self._usual_styles | {"opacity": "0.35"}

    def hide(self) -> None:
        if self._pane is not None:
            self._pane.visible = False
        if self._body.styles != self._usual_styles:
            self._body.styles = self._usual_styles
