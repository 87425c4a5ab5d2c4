"""The controls beside the page: only those that the open view uses.

Most controls have the name of the ``State``'s parameter that they set. "step" is the buttons for an earlier or a later
start, and "clear" is the button that clears the filters.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import panel as pn

from qpfexplore.app.bridge.controls import amount_box, button, column, parameter_widget, row, text_pane, widget_options
from qpfexplore.app.bridge.patched_components import TextBox
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.status import Status
from qpfexplore.app.shell.url import nearest_row
from qpfexplore.cases.dates import format_time
from qpfexplore.markup import tag
from qpfexplore.messages import InputError
from qpfexplore.methods.hpc.stratification import HPC_METHODS, Stratification
from qpfexplore.verification.diagnostics.stratum_choice import rule_for

SETUP_CONTROLS = ("lead", "level", "training", "split", "window_days", "dry_below", "units", "equal_cover", "predictor")
FILTER_CONTROLS = ("first", "last", "qpf_from", "qpf_to", "season", "cycle", "region", "clear")
WEIGHTS_AND_FILTERS = ("weights", *FILTER_CONTROLS)
FIT_CONTROLS = ("point", "amount", "row")
CONTROLS_BY_VIEW: dict[str, dict[str, tuple[str, ...]]] = {
    "explore": {"Maps": ("left_map", "right_map"), "Point": FIT_CONTROLS, "Set-up": SETUP_CONTROLS},
    "maps": {"Maps": ("strata_map",), "Set-up": SETUP_CONTROLS},
    "fits": {"Point": FIT_CONTROLS, "Set-up": SETUP_CONTROLS},
    "designer": {"Opponent": ("rival",), "Set-up": SETUP_CONTROLS},
    "tree": {"Opponent": ("rival",), "Set-up": SETUP_CONTROLS},
    "ranking": {
        "Comparison": ("method", "against", "uncertainty"),
        "Cases scored": WEIGHTS_AND_FILTERS,
        "Set-up": SETUP_CONTROLS,
    },
    "pair": {
        "Comparison": ("against", "score", "by", "uncertainty", "correction"),
        "Cases scored": WEIGHTS_AND_FILTERS,
        "Set-up": SETUP_CONTROLS,
    },
    "heavy": {
        "Comparison": ("threshold", "against", "uncertainty"),
        "Cases scored": WEIGHTS_AND_FILTERS,
        "Set-up": tuple(name for name in SETUP_CONTROLS if name not in ("level", "equal_cover")),
    },
    "kinds": {"Comparison": ("score",), "Cases scored": WEIGHTS_AND_FILTERS, "Set-up": SETUP_CONTROLS},
    "signals": {"Comparison": ("against", "uncertainty"), "Cases scored": FILTER_CONTROLS, "Set-up": SETUP_CONTROLS},
    "forecast": {"Case": ("point", "row", "step", "threshold"), "Set-up": SETUP_CONTROLS},
    "distribution": {
        "Case": ("point", "row", "step", "typed_qpf", "threshold", "against"),
        "Meta-Gaussian": ("marginal", "dry_form", "sites"),
        "Set-up": SETUP_CONTROLS,
    },
    "contest": {"Set-up": ("lead", "training", "split", "window_days", "dry_below", "units", "predictor")},
}
"""For each tab's ``key``, the sidebar's headings with the controls under each."""
HALF_WIDTH_CONTROLS = {
    *("lead", "level", "training", "split", "window_days", "dry_below", "units"),
    *("first", "last", "season", "cycle", "qpf_from", "qpf_to"),
}
CONTROLS_NEEDING_A_MAP = {"left_map", "right_map", "strata_map", "region", "correction"}
AMOUNT_CONTROLS = {"threshold", "typed_qpf", "dry_below", "qpf_from", "qpf_to"}
PLACEHOLDERS = {"first": "Y-M-D", "last": "Y-M-D", "region": "type, or draw in A against B"}


class Sidebar:
    """Shows the controls of the open view. Each is built when it is first needed, and then kept."""

    def __init__(self, state: State, status: Status) -> None:
        self._state = state
        self._status = status
        self.view = row()
        self._items: dict[str, pn.viewable.Viewable] = {}
        """The headings and controls that have been built, by name."""
        self._arrange()
        state.param.watch(lambda *_: self._arrange(), ["tab", "question", "strata_view", "training", "method"])

    def _arrange(self) -> None:
        """Show the open view's controls that matter, under their headings. A heading with none is left out."""
        items = []
        for heading, names in CONTROLS_BY_VIEW[self._state.view].items():
            relevant_names = [name for name in names if self._is_relevant(name)]
            if relevant_names:
                items.append(self._get_or_build(heading, _build_heading))
                items += [self._get_or_build(name, self._build_control) for name in relevant_names]
        if items != self.view.objects:
            self.view.objects = items

    def _is_relevant(self, name: str) -> bool:
        """Tell whether a control would change anything, with this data and the other choices."""
        state = self._state
        workspace = state.workspace
        has_map = workspace.frame is not None
        if name in CONTROLS_NEEDING_A_MAP:
            return has_map
        shows_a_regression = state.tab == "strata" or isinstance(state.methods[state.method], Stratification)
        # Under a fixed split, every start has the same fit.
        fit_depends_on_start = shows_a_regression and state.training != "split"
        conditions = {
            "lead": len(workspace.leads) > 1,
            "predictor": len(state.param.predictor.objects) > 1,
            "cycle": len(workspace.cycles) > 1,
            "point": workspace.places.count > 1,
            "weights": has_map and not workspace.places.stations,
            "split": state.training == "split",
            "window_days": state.training == "rolling",
            "amount": shows_a_regression,
            "row": state.tab in ("forecast", "distribution") or fit_depends_on_start,
            "threshold": state.tab != "forecast" or has_map,
        }
        return conditions.get(name, True)

    def _get_or_build(self, name: str, build: Callable[[str], pn.viewable.Viewable]) -> pn.viewable.Viewable:
        """Return a heading or a control. A new one gets the whole width of the sidebar, or half of it."""
        if name not in self._items:
            item = build(name)
            width = "42%" if name in HALF_WIDTH_CONTROLS else "90%"
            item.styles = {"flex": f"1 1 {width}", "min-width": "0"}
            self._items[name] = item
        return self._items[name]

    def _build_control(self, name: str) -> pn.viewable.Viewable:
        """Build one of the special controls, or else the plain widget for the parameter of that name."""
        special_builders = {
            "point": self._build_point_box,
            "row": self._build_start_box,
            "step": self._build_step_buttons,
            "clear": self._build_clear_button,
            "amount": self._build_stratum_menu,
        }
        if name in special_builders:
            return special_builders[name]()
        parameter = self._state.param[name]
        if name in AMOUNT_CONTROLS:
            return amount_box(parameter)
        if name in PLACEHOLDERS:
            return parameter_widget(parameter, placeholder=PLACEHOLDERS[name])
        return parameter_widget(parameter)

    def _build_point_box(self) -> TextBox:
        places = self._state.workspace.places
        label = "Point (lat, lon)"
        if places.stations:
            label = "Station, or lat, lon"
        return self._build_index_box("point", label, places.name, places.find)

    def _build_start_box(self) -> TextBox:
        """Build the box that takes a date, and goes to the nearest start."""
        starts = self._state.workspace.starts

        def start_as_text(index: int) -> str:
            return format_time(starts[index])

        return self._build_index_box("row", "Forecast start", start_as_text, partial(nearest_row, starts))

    def _build_index_box(
        self, name: str, label: str, to_text: Callable[[int], str], from_text: Callable[[str], int]
    ) -> TextBox:
        """Build a box for a parameter that is an index, but that the visitor reads and types as a place or a date."""
        state = self._state

        def present_text() -> str:
            return to_text(getattr(state, name))

        box = TextBox(label=label, value=present_text(), **widget_options())

        def set_index(_event: object) -> None:
            """Look the typed text up, and replace it with the name of what was found."""
            try:
                if box.value != present_text():
                    setattr(state, name, from_text(box.value))
                    box.value = present_text()
            except InputError as error:
                self._status.warn(box, error)
            else:
                self._status.set(box, None)

        box.param.watch(set_index, "value")
        state.param.watch(lambda event: setattr(box, "value", to_text(event.new)), name)
        return box

    def _build_step_buttons(self) -> pn.Column:
        earlier = button("‹ Earlier", partial(self._move_start, -1), width=88)
        later = button("Later ›", partial(self._move_start, 1), width=88)
        return column(row(earlier, later))

    def _move_start(self, steps: int) -> None:
        last_row = self._state.workspace.starts.size - 1
        self._state.row = int(np.clip(self._state.row + steps, 0, last_row))

    def _build_clear_button(self) -> pn.widgets.Button:
        def clear_filters() -> None:
            self._state.param.update(
                first="", last="", season="all", cycle="all", region="", qpf_from=None, qpf_to=None
            )

        return button("Clear filters", clear_filters)

    def _build_stratum_menu(self) -> pn.widgets.Select:
        """Build the menu of the method's strata. It sets ``amount`` to a QPF that the chosen stratum serves."""
        state = self._state
        menu = pn.widgets.Select(label="Fit shown: forecasts with", **widget_options())

        def update_menu(*_: object) -> None:
            """Offer the chosen method's strata. On the Strata tab, Method 4's serve for all six, as the finest."""
            method = state.methods[state.method]
            if state.tab == "strata":
                method = HPC_METHODS[4]
            if isinstance(method, Stratification):
                menu.param.update(options=_qpf_by_stratum(method, state.amount, state.units), value=state.amount)

        update_menu()
        menu.param.watch(lambda event: setattr(state, "amount", event.new), "value")
        state.param.watch(update_menu, ["method", "units", "amount", "custom", "tab"])
        return menu


def _build_heading(text: str) -> pn.viewable.Viewable:
    return text_pane(tag("h4", text), margin=(10, 6, 0, 6))


def _qpf_by_stratum(method: Stratification, chosen_qpf: float, units: str) -> dict[str, float]:
    """Return a QPF in mm for each range of QPF that a method tells apart, by the range's label.

    The range that holds ``chosen_qpf`` keeps it. Any other gets 1 mm above its lower edge, or its middle if that
    is less.
    """
    chosen_rule = rule_for(method, chosen_qpf)
    qpf_by_label = {}
    for rule in method.rules():
        qpf_range = rule.serves
        if rule == chosen_rule:
            qpf = chosen_qpf
        else:
            middle = (qpf_range.low + qpf_range.high) / 2
            qpf = round(min(qpf_range.low + 1, middle), 4)
        qpf_by_label[qpf_range.label(units)] = qpf
    return qpf_by_label
