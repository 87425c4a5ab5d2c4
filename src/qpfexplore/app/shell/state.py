"""One visitor's choices."""

from __future__ import annotations

import json
from collections.abc import Hashable
from dataclasses import asdict
from typing import Any

import param

from qpfexplore.api.settings import TYPICAL_QPF
from qpfexplore.app.shell.workspace import USUAL_LEVEL, Workspace
from qpfexplore.cases.dates import format_time
from qpfexplore.cases.layout import SEASONS, predictor_names
from qpfexplore.messages import InputError
from qpfexplore.methods.base import Method
from qpfexplore.methods.hpc.stratification import Stratification, from_settings
from qpfexplore.methods.probabilistic.marginals import MARGINALS
from qpfexplore.methods.registry import METHODS
from qpfexplore.methods.schemes.training import SCHEMES, default_split
from qpfexplore.methods.yours.given import Given
from qpfexplore.plot.score_maps import COEFFICIENT_MAPS, SCORE_MAPS
from qpfexplore.verification.comparison.paired import CORRECTIONS, PAIRED_SCORES
from qpfexplore.verification.uncertainty.intervals import GUARDED, KINDS

MAX_OWN_METHODS = 6
DESIGN_NAME, FIRST_DESIGN = "Your design", "m2"
COEFFICIENTS = {"slope": "slope", "intercept": "intercept", "mse": "mse", "training_n": "own_n"}
"""By their names in a link."""
SCORE_CHOICES = {label: name for name, (label, _) in SCORE_MAPS.items()}
MAP_CHOICES = SCORE_CHOICES | {COEFFICIENT_MAPS[own][0]: name for name, own in COEFFICIENTS.items()}


def _compact(settings: object) -> str:
    return json.dumps(settings, separators=(",", ":"))


def _unusual(method: Stratification) -> dict[str, Any]:
    """Only what differs from the defaults, which keeps links short."""
    usual = Stratification("usual").settings()
    return {name: value for name, value in method.settings().items() if value != usual[name]}


def linked_design(name: object, settings: dict[str, Any]) -> Stratification:
    """A link leaves out the usual units on purpose, so they need no warning."""
    return from_settings(name, {"units": "in", **settings})


def design_of(text: str) -> Stratification:
    if not text:
        return Stratification.starting_from(FIRST_DESIGN, DESIGN_NAME)
    return linked_design(DESIGN_NAME, dict(json.loads(text)))


class State(param.Parameterized):
    tab = param.Selector(objects=["explore", "strata", "compare", "forecast", "distribution", "contest"])
    contest = param.String()
    key = param.String(doc="The visitor's seat in the contest.")
    method = param.Selector(label="Method", check_on_set=True)
    against = param.Selector(label="Compare with", check_on_set=True)
    custom = param.String(doc="The visitor's own stratifications, as JSON.")
    lead = param.Selector(label="Lead", check_on_set=True)
    level = param.Number(USUAL_LEVEL, bounds=(0.01, 0.999), step=0.01, label="Level")
    equal_cover = param.Selector(objects={"of the AE interval": 0, "equal cover": 1}, label="HPC's level")
    dry_below = param.Number(0, bounds=(0, 100), step=0.1, label="Dry below", doc="In mm.")
    training = param.Selector(objects=list(SCHEMES), label="Training")
    split = param.String(label="Split date")
    window_days = param.Integer(90, bounds=(1, 36500), label="Window (days)")
    predictor = param.Selector(label="Predictor", check_on_set=True)
    units = param.Selector(objects={"mm": "mm", "inches": "in"}, label="Units")
    point = param.Integer(0)
    row = param.Integer(0, doc="The chosen forecast start, as an index along time.")
    amount = param.Number(TYPICAL_QPF, bounds=(0, 1e4), doc="A QPF in mm; Explore shows the stratum that serves it.")
    left_map = param.Selector(default="hit_rate", objects=MAP_CHOICES, label="Left map")
    right_map = param.Selector(default="mean_width", objects=MAP_CHOICES, label="Right map")
    strata_map = param.Selector(default="hit_rate", objects=SCORE_CHOICES, label="Maps of")
    strata_view = param.Selector(objects=["maps", "fits", "designer"])
    design = param.String(doc="The settings of the design in the making, as JSON.")
    tried = param.Integer(0, bounds=(0, 10**6), doc="How many designs the visitor has scored.")
    as_is = param.Integer(0, bounds=(0, 1), doc="Whether Forecast shows the chosen start even if it only trains.")
    threshold = param.Number(6.35, bounds=(0.001, 1e4), label="Threshold", doc="In mm.")
    typed_qpf = param.Number(None, bounds=(0, 1e4), label="Or type a QPF", doc="In mm.")
    marginal = param.Selector(objects=list(MARGINALS), label="Meta-Gaussian marginals")
    dry_form = param.Selector(
        objects={"a exp(−b x)": "exponential", "from densities": "densities"}, label="Its chance of no rain"
    )
    sites = param.Selector(objects={"all sites pooled": "pooled", "each site apart": "apart"}, label="Fitted to")
    question = param.Selector(objects=["ranking", "pair", "kinds", "signals"])
    left_out = param.ListSelector(default=[], check_on_set=False, doc="Methods that the leaderboard leaves out.")
    score = param.Selector(objects={score.label: name for name, score in PAIRED_SCORES.items()}, label="Score")
    uncertainty = param.Selector(
        default=GUARDED, objects={label: kind for kind, label in KINDS.items()}, label="Kind of interval"
    )
    correction = param.Selector(objects={label: name for name, label in CORRECTIONS.items()}, label="Correction")
    first = param.String(label="From")
    last = param.String(label="To")
    season = param.Selector(objects=["all", *SEASONS], label="Season")
    cycle = param.Selector(label="Cycle", check_on_set=True)
    region = param.String(label="Region (W, S, E, N)")

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self.workspace = workspace
        self.choice_names = [name for name in self.param if name != "name"]
        self._offer(workspace.methods)
        self.param.lead.objects = {f"{lead:g} h": lead for lead in workspace.leads}
        self.param.predictor.objects = predictor_names(workspace.cases)
        self.param.point.bounds = (0, workspace.places.count - 1)
        self.param.row.bounds = (0, workspace.starts.size - 1)
        self.param.cycle.objects = {"all": "all"} | {f"{hour:02d}Z": hour for hour in workspace.cycles}
        own = next((each for each in workspace.own if each.id not in METHODS), None)
        self.param.update(
            method=own.id if own else "m4",
            against="m4" if own else "m0",
            level=own.widest_level if isinstance(own, Given) and not own.reaches(USUAL_LEVEL) else USUAL_LEVEL,
            cycle="all",
            lead=workspace.leads[0],
            predictor="spread",
            training=workspace.training.scheme,
            split=format_time(default_split(workspace.starts)),
            point=workspace.usual_view.point,
            row=workspace.usual_view.row,
        )

    def _offer(self, methods: dict[str, Method]) -> None:
        self.methods = dict(methods)
        for name in ("method", "against"):
            self.param[name].objects = {method.label: method.id for method in methods.values()}

    def own_methods(self) -> list[Stratification]:
        return [
            m for m in self.methods.values() if m.id not in self.workspace.methods and isinstance(m, Stratification)
        ]

    def set_own_methods(self, methods: list[Stratification]) -> None:
        taken = {
            name.casefold()
            for method in (METHODS | self.workspace.methods).values()
            for name in (method.id, method.label)
        }
        for method in methods:
            if method.id.casefold() in taken or len(method.id) > 30:
                raise InputError(f"The name {method.id!r} is taken or longer than 30 characters; choose another.")
        if len(methods) > MAX_OWN_METHODS:
            raise InputError(f"The app holds {MAX_OWN_METHODS} stratifications at most; reuse a name to replace one.")
        self._offer(self.workspace.methods | {method.id: method for method in methods})
        self.custom = _compact([[method.id, _unusual(method)] for method in methods])

    def set_design(self, design: Stratification) -> None:
        self.design = _compact(_unusual(design))

    def go_to_first_view(self) -> None:
        """For a visitor who comes with no link."""
        self.param.update(**asdict(self.workspace.first_view))

    @property
    def view(self) -> str:
        """The open tab, or the part of it that is open."""
        return {"compare": self.question, "strata": self.strata_view}.get(self.tab, self.tab)

    @property
    def snapshot(self) -> dict[str, Hashable]:
        values = {name: getattr(self, name) for name in self.choice_names}
        return values | {"left_out": tuple(self.left_out)}
