"""Edit a stratification, and see at once how it does against Method 4."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import panel as pn

from qpfexplore import plot
from qpfexplore.api.closer import qpf_histogram
from qpfexplore.app.bridge.chart_canvas import DragCanvas
from qpfexplore.app.bridge.controls import button, buttons, column, row, styled, text_pane
from qpfexplore.app.bridge.page import TextBox
from qpfexplore.app.shell.errand import Errand
from qpfexplore.app.shell.state import DESIGN_NAME, State, design_of
from qpfexplore.app.shell.status import Status
from qpfexplore.app.shell.view import Choices, View
from qpfexplore.app.tabs.downloads import download
from qpfexplore.app.tabs.strata.trials import Trial, Trials, named_design, trial, trial_map
from qpfexplore.app.tabs.tab import Tab
from qpfexplore.jobs import report
from qpfexplore.markup import tag
from qpfexplore.messages import InputError
from qpfexplore.methods.hpc.strata import MAX_RADIUS_KM
from qpfexplore.methods.hpc.stratification import Stratification
from qpfexplore.plot.drawing.chart import Chart
from qpfexplore.plot.strata import HANDLE_HEIGHT

GRAB_PIXELS, HANDLE_PIXELS = 25, 8


def _rounded(place: float) -> float:
    """The amount at a place on the logarithmic axis, to two figures."""
    return float(f"{10**place:.2g}")


def _histogram(view: View) -> Chart:
    return view.draw(plot.design_edges, view.run("histogram", qpf_histogram), named_design(view))


def _suggested(view: View) -> Stratification:
    report("Cross-validating edges")
    design = design_of(view.design).changed(units=view.units)
    return design.suggest_edges(view.cases, level=view.level, **view.settings)


class Designer(Tab):
    key, title = "designer", "Design your own"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        self._is_following = False
        self._chart = DragCanvas("x", self._dragged, self._tapped, 320, least_width=340)
        self._trials, self._verdict = Trials(state), text_pane(css_classes=["design"])
        self._searching, self._found = Errand(status, self._take_edges), text_pane(css_classes=["found"])
        hint = text_pane(tag("p", "Drag an edge, click to add one, or click its ✕ to remove it."), margin=(8, 8, 0, 8))
        histogram = self.section("The histogram", _histogram, self._chart.show, column(hint, row(self._chart.view)))
        left = column(self._form(), histogram, self._keeping(), self._found, flex=5, least_width=400)
        score = self.section("Your design's score", trial, self._show_trial, column(self._verdict, min_height=150))
        right = column(score, flex=4, least_width=340)
        if self.workspace.frame:
            canvas = self.point_map(260)
            right.append(self.section("The difference from Method 4", trial_map, canvas.show, row(canvas.view)))
        self.view = self.framed(row(left, right, margin=(6, 0, 0, 0)))
        self._follow()
        state.param.watch(lambda *_: self._follow(), ["design", "units"])

    @property
    def _design(self) -> Stratification:
        return design_of(self.state.design).changed(units=self.state.units)

    def _form(self) -> pn.Column:
        start = pn.widgets.Select(label="Start from", **styled(width=120))
        self._start, self._edges = start, TextBox(**styled())
        self._offer_starts()
        self.state.param.watch(lambda _: self._offer_starts(), "custom")
        start.param.watch(lambda event: self._begin(event.new), "value")
        self._edges.param.watch(lambda event: self._change(edges=event.new.replace(",", " ").split()), "value")
        self._options = {
            "cumulative": buttons({"Cumulative": True, "Disjoint": False}, True, align="end"),
            "transform": buttons(
                {"No transform": "none", "Square root": "sqrt", "Logarithm": "log"}, "none", align="end"
            ),
            "radius_km": pn.widgets.FloatInput(
                label="Pool within (km)",
                start=0,
                end=MAX_RADIUS_KM,
                step=50,
                visible=bool(self.workspace.frame),
                **styled(width=110),
            ),
            "with_dry": pn.widgets.Checkbox(label="Dry cases train too", **styled(width=150)),
            "hybrid": pn.widgets.Checkbox(label="The hybrid's switch", **styled(width=150)),
        }
        for name, widget in self._options.items():
            widget.param.watch(partial(self._option_set, name), "value")
        suggest = button("Suggest edges", self._suggest, width=115, align="end")
        *main, with_dry, hybrid = self._options.values()
        return column(row(start, self._edges, suggest), row(*main), row(with_dry, hybrid))

    def _option_set(self, name: str, event: Any) -> None:
        self._change(**{name: 0 if event.new is None else event.new})  # a number box can be emptied

    def _keeping(self) -> pn.Row:
        self._name = TextBox(label="Name of the method", value="My design", **styled(width=170))
        saving = download("Save to a file", "design.json", lambda: self._named().as_json().encode())
        return row(self._name, button("Keep as a method", self._keep, color="primary", width=140, align="end"), saving)

    def _offer_starts(self) -> None:
        """The blank stands for a design that has been changed, so that any method can be chosen afresh."""
        methods = [each for each in self.state.methods.values() if isinstance(each, Stratification)]
        self._start.options = {"–": ""} | {each.label: each.id for each in methods}

    def _follow(self) -> None:
        design, self._is_following = self._design, True
        shown = ", ".join(f"{edge:g}" for edge in design.edges)
        self._edges.param.update(value=shown, label=f"Edges ({design.units})")
        for name, widget in self._options.items():
            widget.value = getattr(design, name)
        methods = [each for each in self.state.methods.values() if isinstance(each, Stratification)]
        self._start.value = next(
            (each.id for each in methods if each.changed(DESIGN_NAME, units=design.units) == design), ""
        )
        self._is_following = False

    def _begin(self, method_id: str) -> None:
        method = self.state.methods.get(method_id)
        if not self._is_following and isinstance(method, Stratification):
            self.state.set_design(method)

    def _change(self, **settings: Any) -> None:
        if self._is_following:
            return
        try:
            self.state.set_design(self._design.changed(units=self.state.units, **settings))
        except InputError as error:
            self._found.object = tag("p", f"Not changed: {error}.", kind="warning")
            self._follow()
        else:
            self._found.object = ""

    def _nearest_edge(self, place: float, pixels: float) -> float | None:
        edges = np.array(self._design.edges)
        apart = np.abs(np.log10(edges) - place) * self._chart.pixels_a_unit()[0]
        return float(edges[apart.argmin()]) if apart.size and apart.min() < pixels else None

    def _dragged(self, began: float, ended: float) -> None:
        if (edge := self._nearest_edge(began, GRAB_PIXELS)) is not None:
            self._change(edges=sorted({*self._design.edges} - {edge} | {_rounded(ended)}))

    def _tapped(self, place: float, height: float) -> None:
        edges, edge = {*self._design.edges}, self._nearest_edge(place, HANDLE_PIXELS)
        if edge is None:
            self._change(edges=sorted(edges | {_rounded(place)}))
        elif height > self._chart.figure.limits("y")[1] / 1.1 / HANDLE_HEIGHT:
            self._change(edges=sorted(edges - {edge}))

    def _suggest(self) -> None:
        self._searching.request(partial(_suggested, View(Choices.of(self.state))))

    def _take_edges(self, found: Stratification) -> None:
        self._change(edges=found.changed(units=self.state.units).edges)
        edges = ", ".join(f"{edge:g}" for edge in found.edges)
        outcome = f"found the edges {edges} {found.units}" if edges else "found no edge that helps"
        self._found.object = tag("p", f"Cross-validation on the training cases alone {outcome}.", kind="caption")

    def _show_trial(self, outcome: Trial) -> None:
        self._verdict.object = self._trials.with_caution(outcome)

    def _named(self) -> Stratification:
        return self._design.changed(self._name.value.strip())

    def _keep(self) -> None:
        try:
            kept = self._named()
            self.state.set_own_methods([*(each for each in self.state.own_methods() if each.id != kept.id), kept])
        except InputError as error:
            self._found.object = tag("p", str(error), kind="warning")
        else:
            self.state.method = kept.id
            self._found.object = tag("p", f"{kept.id} is now in every tab, and in this page's address.", kind="note")
