"""The row with which a visitor keeps a design as a method, or saves it to a file."""

from __future__ import annotations

from collections.abc import Callable

import panel as pn

from qpfexplore.app.bridge.controls import button, row, widget_options
from qpfexplore.app.bridge.patched_components import TextBox
from qpfexplore.app.shell.state import OwnDesign, State
from qpfexplore.app.tabs.downloads import download_button
from qpfexplore.markup import tag
from qpfexplore.messages import InputError


class KeepingRow:
    """A box for the name, and two buttons. ``design_named`` returns the present design under a given name."""

    def __init__(
        self, state: State, message: pn.pane.HTML, name: str, filename: str, design_named: Callable[[str], OwnDesign]
    ) -> None:
        self._state = state
        self._message = message
        self._design_named = design_named
        self._name_box = TextBox(label="Name of the method", value=name, **widget_options(width=170))
        keep = button("Keep as a method", self._keep_as_method, color="primary", width=140, align="end")
        save = download_button("Save to a file", filename, lambda: self._design().as_json().encode())
        self.view = row(self._name_box, keep, save)

    def _design(self) -> OwnDesign:
        return self._design_named(self._name_box.value.strip())

    def _keep_as_method(self) -> None:
        """Add the design to the visitor's methods, in place of any of theirs with that name, and choose it."""
        try:
            new_method = self._design()
            other_methods = [method for method in self._state.own_methods() if method.id != new_method.id]
            self._state.set_own_methods([*other_methods, new_method])
        except InputError as error:
            self._message.object = tag("p", str(error), kind="warning")
        else:
            self._state.method = new_method.id
            news = f"{new_method.id} is now in every tab, and in this page's address."
            self._message.object = tag("p", news, kind="note")
