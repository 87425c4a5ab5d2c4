"""Edit a stratification, and see at once how it does against Method 4."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import panel as pn
import param
import xarray as xr

from qpfexplore import plot
from qpfexplore.app.bridge.chart_canvas import DragCanvas
from qpfexplore.app.bridge.controls import button, buttons, column, row, styled, text_pane
from qpfexplore.app.bridge.page import TextBox
from qpfexplore.app.shell.section import Section
from qpfexplore.app.shell.state import DESIGN_NAME, SETUP, Choices, design_of
from qpfexplore.app.tabs.downloads import download
from qpfexplore.app.tabs.strata.trials import Trial, Trials, difference_map, trial
from qpfexplore.app.tabs.tab import Tab
from qpfexplore.markup import tag
from qpfexplore.messages import InputError, Progress
from qpfexplore.methods.hpc.edge_search import best_edges, training_histogram
from qpfexplore.methods.hpc.strata import MAX_RADIUS_KM
from qpfexplore.methods.hpc.stratification import Stratification
from qpfexplore.plot.drawing.chart import Chart
from qpfexplore.plot.strata import HANDLE_HEIGHT

GRAB_PIXELS, HANDLE_PIXELS = 25, 8


def _rounded(place: float) -> float:
    """The amount at a place on the logarithmic axis, to two figures."""
    return float(f"{10**place:.2g}")


def _histogram(choices: Choices, _progress: Progress) -> Chart:
    workspace, setup = choices.workspace, choices.setup
    workspace.windows(setup)
    counts: xr.DataArray = workspace.cached(
        ("histogram", setup), lambda: training_histogram(workspace.experiment(setup), setup.lead_index)
    )
    return plot.design_edges.definition(counts, design_of(choices.design), units=choices.units)


class _Search(param.Parameterized):
    order = param.Parameter(doc="Set to search for edges: the visitor's choices at that moment.")

    def choices(self) -> Choices:
        return self.order[0]


def _suggested(choices: Choices, _progress: Progress) -> Stratification:
    design, setup = design_of(choices.design).changed(units=choices.units), choices.setup
    edges = best_edges(choices.workspace.experiment(setup), design, setup.lead_index, setup.level)
    return design.changed(edges=edges, units=design.units)


class Designer:
    def __init__(self, tab: Tab) -> None:
        self._state, self._status, self._is_following = tab.state, tab.status, False
        self._chart = DragCanvas("x", self._dragged, self._tapped, 215, least_width=340)
        self._trials, self._verdict = Trials(tab.state), text_pane(css_classes=["design"])
        self._search, self._found = _Search(), text_pane(css_classes=["found"])
        self._searching = Section(self._search, tab.status, {}, ["order"], _suggested, self._take_edges, column())
        depends = [*SETUP, "design"]
        left = column(
            self._form(),
            tab.section(depends, _histogram, self._chart.show, row(self._chart.view)),
            self._keeping(),
            self._found,
            flex=5,
            least_width=400,
        )
        right = column(tab.section(depends, trial, self._show_trial, self._verdict), flex=4, least_width=340)
        if tab.workspace.frame:
            canvas = tab.point_map(230)
            right.append(tab.section(depends, difference_map, canvas.show, row(canvas.view)))
        self.view = row(left, right)
        self._follow()
        tab.state.param.watch(lambda *_: self._follow(), ["design", "units"])

    @property
    def _design(self) -> Stratification:
        return design_of(self._state.design).changed(units=self._state.units)

    def _form(self) -> pn.Column:
        workspace = self._state.workspace
        start = pn.widgets.Select(label="Start from", **styled(width=120))
        self._start, self._edges = start, TextBox(**styled())
        self._offer_starts()
        self._state.param.watch(lambda _: self._offer_starts(), "custom")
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
                visible=bool(workspace.frame),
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
        methods = [each for each in self._state.methods.values() if isinstance(each, Stratification)]
        self._start.options = {"–": ""} | {each.label: each.id for each in methods}

    def _follow(self) -> None:
        design, self._is_following = self._design, True
        shown = ", ".join(f"{edge:g}" for edge in design.edges)
        self._edges.param.update(value=shown, label=f"Edges ({design.units})")
        for name, widget in self._options.items():
            widget.value = getattr(design, name)
        methods = [each for each in self._state.methods.values() if isinstance(each, Stratification)]
        self._start.value = next(
            (each.id for each in methods if each.changed(DESIGN_NAME, units=design.units) == design), ""
        )
        self._is_following = False

    def _begin(self, method_id: str) -> None:
        method = self._state.methods.get(method_id)
        if not self._is_following and isinstance(method, Stratification):
            self._state.set_design(method)

    def _change(self, **settings: Any) -> None:
        if self._is_following:
            return
        try:
            self._state.set_design(self._design.changed(units=self._state.units, **settings))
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
        self._search.order = (self._state.choices(), object())

    def _take_edges(self, found: Stratification) -> None:
        self._change(edges=found.changed(units=self._state.units).edges)
        edges = ", ".join(f"{edge:g}" for edge in found.edges)
        outcome = f"found the edges {edges} {found.units}" if edges else "found no edge that helps"
        self._found.object = tag("p", f"Cross-validation on the training cases alone {outcome}.", kind="caption")

    def _show_trial(self, outcome: Trial) -> None:
        self._verdict.object = self._trials.verdict(outcome)

    def _named(self) -> Stratification:
        return self._design.changed(self._name.value.strip())

    def _keep(self) -> None:
        try:
            kept = self._named()
            self._state.set_own_methods([*(each for each in self._state.own_methods() if each.id != kept.id), kept])
        except InputError as error:
            self._found.object = tag("p", str(error), kind="warning")
        else:
            self._state.method = kept.id
            self._found.object = tag("p", f"{kept.id} is now in every tab, and in this page's address.", kind="note")
