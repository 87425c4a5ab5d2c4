"""The controls beside the page: only those that the open tab uses."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import panel as pn

from qpfexplore.app.bridge.controls import amount_box, button, column, control, row, styled, text_pane
from qpfexplore.app.bridge.page import TextBox
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.status import Status
from qpfexplore.app.shell.url import nearest_row
from qpfexplore.cases.dates import format_time
from qpfexplore.markup import tag
from qpfexplore.messages import InputError
from qpfexplore.methods.hpc.stratification import HPC_METHODS, Stratification
from qpfexplore.verification.diagnostics.serving import rule_for

PAIRED_SETUP = ("lead", "level", "training", "split", "window_days", "dry_below", "units")
"""These go two to a row."""
SETUP = ("Set-up", *PAIRED_SETUP, "equal_cover", "predictor")
CASES = ("Cases scored", "first", "last", "season", "cycle", "region", "clear")
PLACE = ("Point", "point", "amount", "row")
# Names that start with a capital are headings.
USED_BY = {
    "explore": ("Maps", "left_map", "right_map", *PLACE, *SETUP),
    "maps": ("Maps", "strata_map", *SETUP),
    "fits": (*PLACE, *SETUP),
    "designer": SETUP,
    "ranking": ("Comparison", "method", "against", "uncertainty", *CASES, *SETUP),
    "pair": ("Comparison", "against", "score", "uncertainty", "correction", *CASES, *SETUP),
    "kinds": ("Comparison", "score", *CASES, *SETUP),
    "signals": ("Comparison", "against", "uncertainty", *CASES, *SETUP),
    "forecast": ("Case", "point", "row", "step", "threshold", *SETUP),
    "distribution": (
        *("Case", "point", "row", "step", "typed_qpf", "threshold", "against"),
        *("Meta-Gaussian", "marginal", "dry_form", "sites", *SETUP),
    ),
    "contest": tuple(name for name in SETUP if name not in ("level", "equal_cover")),
}
HALF_WIDTH = {*PAIRED_SETUP, "first", "last", "season", "cycle"}
ON_A_MAP = {"Maps", "left_map", "right_map", "strata_map", "region", "correction"}


class Sidebar:
    """A control is built when it is first needed."""

    def __init__(self, state: State, status: Status) -> None:
        self._state, self._status, self.view = state, status, row()
        self._built: dict[str, pn.viewable.Viewable] = {}
        self._shown: list[str] = []
        self._arrange()
        state.param.watch(lambda *_: self._arrange(), ["tab", "question", "strata_view", "training", "method"])

    def _is_of_use(self, name: str) -> bool:
        state, workspace = self._state, self._state.workspace
        shows_a_fit = state.tab == "strata" or isinstance(state.methods[state.method], Stratification)
        only_if = {
            "lead": len(workspace.leads) > 1,
            "predictor": len(state.param.predictor.objects) > 1,
            "cycle": len(workspace.cycles) > 1,
            "point": workspace.places.count > 1,
            "split": state.training == "split",
            "window_days": state.training == "rolling",
            "amount": shows_a_fit,
            "row": state.tab in ("forecast", "distribution") or (shows_a_fit and state.training != "split"),
            "threshold": state.tab != "forecast" or workspace.frame is not None,
        }
        return workspace.frame is not None if name in ON_A_MAP else only_if.get(name, True)

    def _arrange(self) -> None:
        state = self._state
        names = [name for name in USED_BY[state.view] if self._is_of_use(name)]
        names = [
            name
            for name, after in zip(names, [*names[1:], "X"], strict=True)
            if name[0].islower() or after[0].islower()
        ]
        if names != self._shown:
            for name in (name for name in names if name not in self._built):
                self._built[name] = self._build(name)
                self._built[name].styles = {"flex": "1 1 42%" if name in HALF_WIDTH else "1 1 90%", "min-width": "0"}
            self._shown, self.view.objects = names, [self._built[name] for name in names]

    def _build(self, name: str) -> pn.viewable.Viewable:
        state, workspace = self._state, self._state.workspace
        if name[0].isupper():
            return text_pane(tag("h4", name), margin=(10, 6, 0, 6))
        if name == "point":
            label = "Station, or lat, lon" if workspace.places.stations else "Point (lat, lon)"
            return self._typed(name, label, workspace.places.name, workspace.places.find)
        if name == "row":
            starts = workspace.starts
            return self._typed(
                name, "Forecast start", lambda at: format_time(starts[at]), lambda text: nearest_row(starts, text)
            )
        if name == "step":
            return column(
                row(
                    button("‹ Earlier", lambda: self._step(-1), width=88),
                    button("Later ›", lambda: self._step(1), width=88),
                )
            )
        if name == "clear":
            return button(
                "Clear filters", lambda: state.param.update(first="", last="", season="all", cycle="all", region="")
            )
        if name == "amount":
            return self._stratum()
        if name in ("threshold", "typed_qpf", "dry_below"):
            return amount_box(state.param[name])
        hints = {"first": "Y-M-D", "last": "Y-M-D", "region": "type, or draw in A against B"}
        return control(state.param[name], None, **({"placeholder": hints[name]} if name in hints else {}))

    def _step(self, by: int) -> None:
        self._state.row = int(np.clip(self._state.row + by, 0, self._state.workspace.starts.size - 1))

    def _typed(self, name: str, label: str, show: Callable[[int], str], find: Callable[[str], int]) -> TextBox:
        """A box that shows an index by its name, and takes a name for it."""
        state = self._state
        box = TextBox(label=label, value=show(getattr(state, name)), **styled())

        def entered(event: object) -> None:
            try:
                if box.value != show(getattr(state, name)):
                    setattr(state, name, find(box.value))
                    box.value = show(getattr(state, name))
            except InputError as error:
                self._status.warn(box, error)
            else:
                self._status.set(box, None)

        box.param.watch(entered, "value")
        state.param.watch(lambda event: setattr(box, "value", show(event.new)), name)
        return box

    def _stratum(self) -> pn.widgets.Select:
        """On the Strata tab, Method 4's categories serve for all: they are the finest."""
        state, box = self._state, pn.widgets.Select(label="Fit shown: forecasts with", **styled())

        def offer(*_: object) -> None:
            method = HPC_METHODS[4] if state.tab == "strata" else state.methods[state.method]
            if isinstance(method, Stratification):
                current, options = rule_for(method, state.amount), {}
                for rule in method.rules():
                    typical = round(min(rule.serves.low + 1, (rule.serves.low + rule.serves.high) / 2), 4)
                    options[rule.serves.label(state.units)] = state.amount if rule == current else typical
                box.param.update(options=options, value=state.amount)

        offer()
        box.param.watch(lambda event: setattr(state, "amount", event.new), "value")
        state.param.watch(offer, ["method", "units", "amount", "custom", "tab"])
        return box
