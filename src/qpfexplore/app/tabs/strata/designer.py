"""Edit a stratification, and see at once how it does against an opponent.

The design lives in ``State.design``. The form and the histogram each change it there, and then follow it.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import panel as pn

from qpfexplore import plot
from qpfexplore.api.point_diagnostics import qpf_histogram
from qpfexplore.app.bridge.chart_canvas import DragCanvas
from qpfexplore.app.bridge.controls import button, choice_buttons, column, row, text_pane, widget_options
from qpfexplore.app.bridge.patched_components import TextBox
from qpfexplore.app.shell.one_off_task import OneOffTask
from qpfexplore.app.shell.state import DESIGN_NAME, State, design_of
from qpfexplore.app.shell.status import Status
from qpfexplore.app.shell.view import Choices, View
from qpfexplore.app.tabs.strata.gain_steps import draw_gain_steps, gain_steps_section
from qpfexplore.app.tabs.strata.keeping import KeepingRow
from qpfexplore.app.tabs.strata.trials import Trial, TrialHistory, draw_trial, draw_trial_map, record_design
from qpfexplore.app.tabs.tab import Tab
from qpfexplore.jobs import report
from qpfexplore.markup import tag
from qpfexplore.messages import InputError
from qpfexplore.methods.hpc.strata import MAX_RADIUS_KM
from qpfexplore.methods.hpc.stratification import Stratification
from qpfexplore.plot.drawing.chart import Chart
from qpfexplore.plot.strata import HANDLE_HEIGHT

EDGE_DRAG_PIXELS = 25
EDGE_TAP_PIXELS = 8
"""How near to an edge a drag must begin, or a click must be, to mean that edge."""
ROOM_ABOVE_HANDLES = 1.1
"""The histogram's y axis ends at this multiple of its handles' height."""
NO_METHOD = ""
"""The blank in *Start from*. It stands for a design that has been changed, so that any method can be chosen afresh."""


class DesignerTab(Tab):
    """A form and a histogram with edges to drag, beside the design's score and its map."""

    key = "designer"
    title = "Design your own"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        self._is_updating_widgets = False
        self._history = TrialHistory(state, "design")
        self._edge_search = OneOffTask(status, self._use_suggested_edges)
        self._message = text_pane(css_classes=["found"])
        editor = column(
            self._build_form(),
            self._histogram_section(),
            KeepingRow(state, self._message, "My design", "design.json", lambda name: self._design.changed(name)).view,
            self._message,
            flex=5,
            least_width=400,
        )
        designer = row(editor, self._build_results(), margin=(6, 0, 0, 0))
        self.view = self.lay_out(designer, gain_steps_section(self, _draw_gain_steps))
        self._update_form()
        state.param.watch(lambda *_: self._update_form(), ["design", "units"])

    @property
    def _design(self) -> Stratification:
        """The present design, with its edges in the visitor's units."""
        return design_of(self.state.design).changed(units=self.state.units)

    def _build_form(self) -> pn.Column:
        """Build the menu of methods to start from, the box of edges, and the widgets for the other settings."""
        self._start_menu = pn.widgets.Select(label="Start from", **widget_options(width=120))
        self._update_start_menu()
        self.state.param.watch(lambda _: self._update_start_menu(), "custom")
        self._start_menu.param.watch(lambda event: self._start_from(event.new), "value")
        self._edges_box = TextBox(**widget_options())
        self._edges_box.param.watch(self._use_typed_edges, "value")
        suggest = button("Suggest edges", self._request_suggestion, width=115, align="end")

        cumulative = choice_buttons({"Cumulative": True, "Disjoint": False}, True, align="end")
        transforms = {"No transform": "none", "Square root": "sqrt", "Logarithm": "log"}
        transform = choice_buttons(transforms, "none", align="end")
        radius = pn.widgets.FloatInput(
            label="Pool within (km)",
            start=0,
            end=MAX_RADIUS_KM,
            step=50,
            visible=bool(self.workspace.frame),
            **widget_options(width=110),
        )
        with_dry = pn.widgets.Checkbox(label="Dry cases train too", **widget_options(width=150))
        hybrid = pn.widgets.Checkbox(label="The hybrid's switch", **widget_options(width=150))
        self._setting_widgets = {
            "cumulative": cumulative,
            "transform": transform,
            "radius_km": radius,
            "with_dry": with_dry,
            "hybrid": hybrid,
        }
        for name, widget in self._setting_widgets.items():
            widget.param.watch(partial(self._use_setting, name), "value")
        return column(
            row(self._start_menu, self._edges_box, suggest), row(cumulative, transform, radius), row(with_dry, hybrid)
        )

    def _histogram_section(self) -> pn.layout.ListPanel:
        self._histogram = DragCanvas("x", self._move_edge, self._add_or_remove_edge, 320, least_width=340)
        hint = text_pane(tag("p", "Drag an edge, click to add one, or click its ✕ to remove it."), margin=(8, 8, 0, 8))
        body = column(hint, row(self._histogram.view))
        return self.section("The histogram", _draw_histogram, self._histogram.show, body)

    def _build_results(self) -> pn.Column:
        """Lay out the design's score above the map of its difference from the opponent."""
        self._verdict = text_pane(css_classes=["design"])
        score = self.section("Your design's score", draw_trial, self._show_trial, column(self._verdict, min_height=150))
        results = column(score, flex=4, least_width=340)
        if self.workspace.frame:
            canvas = self.point_map(260)
            results.append(self.section("The difference at each point", draw_trial_map, canvas.show, row(canvas.view)))
        return results

    def _show_trial(self, trial: Trial) -> None:
        self._history.remember(trial)
        self._verdict.object = tag("div", trial.verdict, self._history.write_caution(trial))

    def _stratifications(self) -> list[Stratification]:
        return [method for method in self.state.methods.values() if isinstance(method, Stratification)]

    def _update_start_menu(self) -> None:
        self._start_menu.options = {"–": NO_METHOD} | {method.label: method.id for method in self._stratifications()}

    def _update_form(self) -> None:
        """Make the form show the present design, without taking that for the visitor's own changes."""
        design = self._design
        self._is_updating_widgets = True
        self._edges_box.param.update(value=_edges_as_text(design), label=f"Edges ({design.units})")
        for name, widget in self._setting_widgets.items():
            widget.value = getattr(design, name)
        self._start_menu.value = self._id_of_method_like(design)
        self._is_updating_widgets = False

    def _id_of_method_like(self, design: Stratification) -> str:
        """Return the first method that differs from the design in nothing but its name and units, if there is one."""
        for method in self._stratifications():
            if method.changed(DESIGN_NAME, units=design.units) == design:
                return method.id
        return NO_METHOD

    def _start_from(self, method_id: str) -> None:
        method = self.state.methods.get(method_id)
        if not self._is_updating_widgets and isinstance(method, Stratification):
            self.state.set_design(method)

    def _use_typed_edges(self, event: Any) -> None:
        self._change_design(edges=event.new.replace(",", " ").split())

    def _use_setting(self, name: str, event: Any) -> None:
        value = event.new
        if value is None:  # A number box has been emptied.
            value = 0
        self._change_design(**{name: value})

    def _change_design(self, **settings: Any) -> None:
        """Change some of the design's settings. If they are refused, say why, and put the form back."""
        if self._is_updating_widgets:
            return
        try:
            self.state.set_design(self._design.changed(units=self.state.units, **settings))
        except InputError as error:
            self._message.object = tag("p", f"Not changed: {error}.", kind="warning")
            self._update_form()
        else:
            self._message.object = ""

    def _edge_near(self, log_amount: float, reach_pixels: float) -> float | None:
        """Return the edge nearest to a place on the histogram's logarithmic axis, or None if none is within reach."""
        edges = np.array(self._design.edges)
        pixels_per_decade, _ = self._histogram.pixels_per_unit()
        pixels_away = np.abs(np.log10(edges) - log_amount) * pixels_per_decade
        if pixels_away.size and pixels_away.min() < reach_pixels:
            return float(edges[pixels_away.argmin()])
        return None

    def _move_edge(self, log_from: float, log_to: float) -> None:
        dragged_edge = self._edge_near(log_from, EDGE_DRAG_PIXELS)
        if dragged_edge is not None:
            other_edges = set(self._design.edges) - {dragged_edge}
            self._change_design(edges=sorted(other_edges | {_round_amount_at(log_to)}))

    def _add_or_remove_edge(self, log_amount: float, height: float) -> None:
        """Add an edge where there is none. A click on an edge removes it only above the bars, where its ✕ is."""
        edges = set(self._design.edges)
        tapped_edge = self._edge_near(log_amount, EDGE_TAP_PIXELS)
        if tapped_edge is None:
            self._change_design(edges=sorted(edges | {_round_amount_at(log_amount)}))
            return
        _, axis_top = self._histogram.figure.limits("y")
        highest_bar = axis_top / ROOM_ABOVE_HANDLES / HANDLE_HEIGHT
        if height > highest_bar:
            self._change_design(edges=sorted(edges - {tapped_edge}))

    def _request_suggestion(self) -> None:
        view = View(Choices.from_state(self.state))
        self._edge_search.request(partial(_suggest_edges, view))

    def _use_suggested_edges(self, suggestion: Stratification) -> None:
        """Give the design the edges that cross-validation found, and say which they are."""
        self._change_design(edges=suggestion.changed(units=self.state.units).edges)
        if suggestion.edges:
            finding = f"found the edges {_edges_as_text(suggestion)} {suggestion.units}"
        else:
            finding = "found no edge that clearly helps"
        self._message.object = tag(
            "p", f"Cross-validation on the training cases of all leads {finding}.", kind="caption"
        )


def _draw_histogram(view: View) -> Chart:
    histogram = view.run("histogram", qpf_histogram)
    return view.draw(plot.design_edges, histogram, record_design(view))


def _draw_gain_steps(view: View) -> Chart | None:
    return draw_gain_steps(view, record_design)


def _suggest_edges(view: View) -> Stratification:
    """Return the design with the edges that cross-validation on the training cases prefers. This runs on a thread."""
    report("Cross-validating edges")
    design = design_of(view.design).changed(units=view.units)
    return design.suggest_edges(view.all_leads, level=view.level, **view.settings_for_all_leads)


def _round_amount_at(log_amount: float) -> float:
    """Return the amount at a place on the logarithmic axis, to two significant figures."""
    return float(f"{10**log_amount:.2g}")


def _edges_as_text(design: Stratification) -> str:
    return ", ".join(f"{edge:g}" for edge in design.edges)
