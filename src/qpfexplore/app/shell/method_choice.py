"""The buttons and tick boxes that choose methods: HPC's six first, and then the others."""

from __future__ import annotations

from typing import Any

import panel as pn

from qpfexplore.app.bridge.controls import WIDGET_STYLE, choice_buttons, row
from qpfexplore.app.bridge.page import in_one_message, served_document
from qpfexplore.app.shell.state import State
from qpfexplore.methods.base import Method
from qpfexplore.methods.hpc.stratification import HPC_METHODS

METHOD_GROUP_NAMES = ("HPC's", "Others")
GROUP_STYLE = """
:host {{ display: flex; align-items: baseline; max-width: calc(100% - 12px); }}
:host::before {{ content: "{name}"; flex: none; margin-right: 6px; color: #5d6874; }}
:host::before {{ font-size: 10.5px; font-weight: 700; letter-spacing: 0.06em; text-transform: uppercase; }}
:host(:only-of-type)::before {{ display: none; }}
.bk-input-group {{ flex-wrap: wrap; }}
@media (max-width: 760px) {{
    :host {{ width: 100%; }} :host::before {{ width: 52px; }}
    .bk-btn-group, .bk-input-group {{ display: grid !important; grid-template-columns: repeat(3, 1fr); flex: 1; }}
    .bk-input-group {{ gap: 6px 3px; }} .bk-input-group > label {{ margin: 0 !important; }}
}}
"""
"""A group's name is drawn by CSS, and is no pane of its own, since each pane slows the page's opening."""


def _options_by_group(methods: list[Method]) -> list[dict[str, str]]:
    """Return the ids of HPC's methods by their labels, and then those of the others."""
    hpc_options = {method.label: method.id for method in methods if method in HPC_METHODS}
    other_options = {method.label: method.id for method in methods if method not in HPC_METHODS}
    return [hpc_options, other_options]


class MethodButtons:
    """The buttons above a tab, for the methods of one class: those that the tab can show.

    While a method of another class is chosen, the button of ``stand_in_id`` is pressed, if the tab has a stand-in.
    """

    def __init__(self, state: State, method_class: type, stand_in_id: str | None = None) -> None:
        self._state = state
        self._method_class = method_class
        self._stand_in_id = stand_in_id
        self._is_updating_widgets = False
        self._groups = [choice_buttons({}, None, GROUP_STYLE.format(name=name)) for name in METHOD_GROUP_NAMES]
        self.view = row(css_classes=["methods"], margin=(4, 0, 0, 2))
        self._update_buttons()
        for group in self._groups:
            group.param.watch(self._choose_method, "value")
        state.param.watch(lambda *_: self._update_buttons(), ["method", "custom"])

    def _choose_method(self, event: Any) -> None:
        if not self._is_updating_widgets and event.new is not None:
            with in_one_message(served_document(), adds_figures=False):
                self._state.method = event.new

    def _update_buttons(self) -> None:
        """Offer the present methods, and press the chosen one's button. A group with no methods is left out."""
        methods = [method for method in self._state.methods.values() if isinstance(method, self._method_class)]
        chosen_id = self._state.method
        if chosen_id not in [method.id for method in methods]:
            chosen_id = self._stand_in_id
        self._is_updating_widgets = True
        for group, options in zip(self._groups, _options_by_group(methods), strict=True):
            if group.options != options:
                group.options = options
            if chosen_id in options.values():
                group.value = chosen_id
            else:
                group.value = None
        self._is_updating_widgets = False
        groups_with_methods = [group for group in self._groups if group.options]
        if self.view.objects != groups_with_methods:
            self.view.objects = groups_with_methods


def method_tick_boxes(state: State) -> pn.Row:
    """Make the boxes that say which methods the leaderboard has. The state lists those that are left out."""
    groups = []
    for name in METHOD_GROUP_NAMES:
        stylesheets = [WIDGET_STYLE, GROUP_STYLE.format(name=name)]
        groups.append(pn.widgets.CheckBoxGroup(inline=True, margin=(6, 6, 3, 8), stylesheets=stylesheets))

    def update_boxes(*_: object) -> None:
        for group, options in zip(groups, _options_by_group(list(state.methods.values())), strict=True):
            ticked = [method_id for method_id in options.values() if method_id not in state.left_out]
            group.param.update(options=options, value=ticked)

    def update_left_out(event: Any) -> None:
        in_this_group = set(event.obj.options.values())
        unticked_here = in_this_group - set(event.new)
        unticked_elsewhere = set(state.left_out) - in_this_group
        unticked = unticked_here | unticked_elsewhere
        state.left_out = [method_id for method_id in state.methods if method_id in unticked]

    update_boxes()
    state.param.watch(update_boxes, "custom")
    for group in groups:
        group.param.watch(update_left_out, "value")
    return row(*groups)
