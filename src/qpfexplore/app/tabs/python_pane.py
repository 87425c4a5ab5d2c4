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
        """The browser has folded or unfolded it. It is written again, since new code may have crossed the click."""
        self._is_unfolded = not self._is_unfolded
        self._write()

    def show(self, code: str) -> None:
        if code != self._code:
            self._code = code
            self._write()

    def _write(self) -> None:
        opening = "<details open>" if self._is_unfolded else "<details>"
        summary = f"<summary {action_attributes(self._token, 'fold')}><b>This view in Python</b></summary>"
        self.view.object = Html(f"{opening}{summary}{tag('pre', self._code)}</details>")
