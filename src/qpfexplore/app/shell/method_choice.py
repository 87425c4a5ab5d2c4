"""The buttons and tick boxes that choose methods: HPC's six first, and then the others."""

from __future__ import annotations

from typing import Any

import panel as pn

from qpfexplore.app.bridge.controls import WIDGET_STYLE, buttons, row
from qpfexplore.app.bridge.page import in_one_message, served_document
from qpfexplore.app.shell.state import State
from qpfexplore.methods.base import Method
from qpfexplore.methods.hpc.stratification import HPC_METHODS

GROUPS = ("HPC's", "Others")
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
"""A group's name is a style and no pane of its own, since each pane slows the page's opening."""


def _grouped(methods: list[Method]) -> list[dict[str, str]]:
    """For each of GROUPS, its methods' ids by their labels."""
    return [{each.label: each.id for each in methods if (each in HPC_METHODS) == is_hpc} for is_hpc in (True, False)]


class MethodButtons:
    """Of the methods of one kind: those whose button does something in a view."""

    def __init__(self, state: State, kind: type) -> None:
        self._state, self._kind, self._is_following = state, kind, False
        self._groups = [buttons({}, None, GROUP_STYLE.format(name=name)) for name in GROUPS]
        self.view = row(css_classes=["methods"], margin=(4, 0, 0, 2))
        self._follow()
        for group in self._groups:
            group.param.watch(self._pressed, "value")
        state.param.watch(lambda *_: self._follow(), ["method", "custom"])

    def _pressed(self, event: Any) -> None:
        if not self._is_following and event.new is not None:
            with in_one_message(served_document(), adds_figures=False):
                self._state.method = event.new

    def _follow(self) -> None:
        chosen = self._state.method
        offered = [each for each in self._state.methods.values() if isinstance(each, self._kind)]
        self._is_following = True
        for group, options in zip(self._groups, _grouped(offered), strict=True):
            if group.options != options:
                group.options = options
            group.value = chosen if chosen in options.values() else None
        self._is_following = False
        with_methods = [group for group in self._groups if group.options]
        if self.view.objects != with_methods:
            self.view.objects = with_methods


def method_tick_boxes(state: State) -> pn.Row:
    """Which methods the leaderboard has."""
    styles = [[WIDGET_STYLE, GROUP_STYLE.format(name=name)] for name in GROUPS]
    groups = [pn.widgets.CheckBoxGroup(inline=True, margin=(6, 6, 3, 8), stylesheets=each) for each in styles]

    def offer(*_: object) -> None:
        for group, options in zip(groups, _grouped(list(state.methods.values())), strict=True):
            group.param.update(options=options, value=[name for name in options.values() if name not in state.left_out])

    def ticked(event: Any) -> None:
        unticked = {*event.obj.options.values()} - {*event.new}
        others = {*state.left_out} - {*event.obj.options.values()}
        state.left_out = [name for name in state.methods if name in unticked | others]

    offer()
    state.param.watch(offer, "custom")
    for group in groups:
        group.param.watch(ticked, "value")
    return row(*groups)
