"""The buttons and tick boxes that choose methods: HPC's six first, and then the others."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import panel as pn

from qpfexplore.app.bridge.controls import WIDGET_STYLE, buttons, row, text_pane
from qpfexplore.app.shell.state import State
from qpfexplore.markup import tag
from qpfexplore.methods.base import Method
from qpfexplore.methods.distribution import DistributionMethod
from qpfexplore.methods.hpc.stratification import HPC_METHODS, Stratification

GROUPS = ("HPC's", "Others")
OFFERED_IN: dict[str, type] = {
    **dict.fromkeys(("explore", "forecast", "pair", "kinds", "signals"), object),
    "fits": Stratification,
    "distribution": DistributionMethod,
}
"""The kind of method whose button does something in each view. The other views have no buttons."""
WRAPPING_BOXES = ".bk-input-group { flex-wrap: wrap; }"


def _grouped(methods: list[Method]) -> list[dict[str, str]]:
    """For each of GROUPS, its methods' ids by their labels."""
    return [{each.label: each.id for each in methods if (each in HPC_METHODS) == is_hpc} for is_hpc in (True, False)]


def _labelled_groups(make_widget: Callable[[], pn.widgets.Widget]) -> tuple[list[pn.widgets.Widget], list[pn.Row]]:
    widgets = [make_widget() for _ in GROUPS]
    rows = []
    for name, widget in zip(GROUPS, widgets, strict=True):
        label = text_pane(tag("h4", name), sizing_mode=None, width=46, margin=(9, 0, 0, 6))
        rows.append(row(label, widget, sizing_mode=None, styles={"flex-wrap": "nowrap", "max-width": "100%"}))
    return widgets, rows


class MethodButtons:
    def __init__(self, state: State) -> None:
        self._state, self._is_following = state, False
        self._buttons, self._rows = _labelled_groups(lambda: buttons({}, None, styles={"flex": "1 1 auto"}))
        self.view = row(*self._rows, css_classes=["methods"], styles={"column-gap": "14px"})
        self._follow()
        for group in self._buttons:
            group.param.watch(self._pressed, "value")
        state.param.watch(lambda *_: self._follow(), ["method", "custom", "tab", "question", "strata_view"])

    def _pressed(self, event: Any) -> None:
        if not self._is_following and event.new is not None:
            self._state.method = event.new

    def _follow(self) -> None:
        state, kind = self._state, OFFERED_IN.get(self._state.view)
        offered = [each for each in state.methods.values() if kind and isinstance(each, kind)]
        self._is_following = True
        for group, line, options in zip(self._buttons, self._rows, _grouped(offered), strict=True):
            line.visible = bool(options)
            if options and group.options != options:
                group.options = options
            group.value = state.method if state.method in options.values() else None
        self._is_following = False


def method_tick_boxes(state: State) -> pn.Row:
    """Which methods the leaderboard has."""
    style = {"margin": (7, 6, 3, 6), "stylesheets": [WIDGET_STYLE, WRAPPING_BOXES], "styles": {"flex": "1 1 auto"}}
    groups, rows = _labelled_groups(lambda: pn.widgets.CheckBoxGroup(inline=True, **style))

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
    return row(*rows, styles={"column-gap": "14px"})
