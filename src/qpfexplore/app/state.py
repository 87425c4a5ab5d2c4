"""One visitor's choices."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import param

from qpfexplore.app.score_maps import MAP_CHOICES
from qpfexplore.app.workspace import Setup, Workspace
from qpfexplore.cases.layout import predictor_names
from qpfexplore.methods.base import Method
from qpfexplore.methods.training import SCHEMES, Training, default_split, format_time
from qpfexplore.plots.chart import Chart

SETUP = ("training", "split", "window_days", "predictor", "lead", "level", "units")
"""The parameters that nearly every picture depends on."""


class State(param.Parameterized):
    tab = param.Selector(objects=["explore"], check_on_set=False)
    method = param.Selector(label="Method", check_on_set=True)
    lead = param.Selector(label="Lead", check_on_set=True)
    level = param.Number(0.95, bounds=(0.01, 0.999), step=0.01, label="Level")
    training = param.Selector(objects=list(SCHEMES), label="Training")
    split = param.String(label="Split date")
    window_days = param.Integer(90, bounds=(1, 36500), label="Window (days)")
    predictor = param.Selector(label="Predictor", check_on_set=True)
    units = param.Selector(objects={"mm": "mm", "inches": "in"}, label="Units")
    point = param.Integer(0)
    row = param.Integer(0, doc="The chosen forecast start, as an index along time.")
    amount = param.Number(3.0, bounds=(0, 1e4), doc="A QPF in mm; Explore shows the stratum that serves it.")
    left_map = param.Selector(default="hit_rate", objects=MAP_CHOICES, label="Left map")
    right_map = param.Selector(default="mean_width", objects=MAP_CHOICES, label="Right map")

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self.workspace, self.methods = workspace, dict(workspace.methods)
        self.param.method.objects = {method.label: method.id for method in self.methods.values()}
        self.param.lead.objects = {f"{lead:g} h": lead for lead in workspace.leads}
        self.param.predictor.objects = predictor_names(workspace.cases)
        self.param.point.bounds = (0, workspace.places.count - 1)
        self.param.row.bounds = (0, workspace.starts.size - 1)
        self.param.update(
            method="m4",
            lead=workspace.leads[0],
            predictor="spread",
            training=workspace.training.scheme,
            split=format_time(default_split(workspace.starts)),
            point=workspace.first_point,
            row=workspace.first_row,
        )

    def choices(self) -> Choices:
        return Choices(self.workspace, dict(self.methods), self.param.values())


@dataclass(frozen=True)
class Choices:
    """The state at one moment, for a thread to work from while the visitor goes on."""

    workspace: Workspace
    methods: dict[str, Method]
    values: dict[str, Any]

    def __getattr__(self, name: str) -> Any:
        return self.values[name]

    @property
    def chosen(self) -> Method:
        return self.methods[self.method]

    @property
    def setup(self) -> Setup:
        split = self.split if self.training == "split" else None
        window = self.window_days if self.training == "rolling" else None
        training = Training.choose(self.workspace.starts, self.training, split, window)
        return Setup(training, self.predictor, self.workspace.leads.index(self.lead), self.level)

    def titled(self, title: str) -> str:
        return f"{title} · synthetic" if self.workspace.synthetic else title

    def labelled(self, chart: Chart, *details: str) -> Chart:
        return replace(chart, title=self.titled(" · ".join([chart.title, *details])))
