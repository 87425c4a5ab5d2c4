"""The Python behind a view, folded until it is asked for."""

from __future__ import annotations

from qpfexplore.app.bridge.actions import action_attributes, enrol
from qpfexplore.app.bridge.controls import text_pane
from qpfexplore.markup import Html, tag


class PythonPane:
    def __init__(self, code: str = "") -> None:
        self.view = text_pane(css_classes=["recipe"], margin=(18, 8))
        self._token, self._is_unfolded = enrol(self), False
        self._code = ""
        self.show(code)

    def act(self, _verb: str) -> None:
        """The browser folds and unfolds it. New code replaces the whole pane, and so must come in the same state."""
        self._is_unfolded = not self._is_unfolded

    def show(self, code: str) -> None:
        if code == self._code:
            return
        self._code = code
        opening = "<details open>" if self._is_unfolded else "<details>"
        summary = f"<summary {action_attributes(self._token, 'fold')}><b>This view in Python</b></summary>"
        self.view.object = Html(f"{opening}{summary}{tag('pre', code)}</details>")
