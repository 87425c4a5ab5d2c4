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
from qpfexplore.methods.trees.splits import Split
from qpfexplore.methods.trees.strata_tree import StrataTree, tree_from_settings
from qpfexplore.methods.user.given import Given
from qpfexplore.plot.score_maps import COEFFICIENT_MAPS, score_map_menu
from qpfexplore.verification.comparison.point_tests import CORRECTIONS
from qpfexplore.verification.scores.definitions import headline_scores
from qpfexplore.verification.scores.scoring_options import BY_AREA
from qpfexplore.verification.uncertainty.intervals import GUARDED, INTERVAL_KINDS

MAX_OWN_METHODS = 6
LONGEST_METHOD_NAME = 30
DESIGN_NAME = "Your design"
FIRST_DESIGN = "m2"
"""The method that the designer starts from."""
TREE_NAME = "Your tree"
FIRST_TREE = StrataTree(TREE_NAME, splits=(Split("", "qpf", 2.5), Split("n", "qpf", 0.25)))
"""The tree that its designer starts from, with about the dry, light and heavier strata of Method 2."""
BEST_OF_HPC = ""
"""The opponent that stands for whichever of HPC's six has the lowest interval score."""
OwnDesign = Stratification | StrataTree
COEFFICIENTS = {"slope": "slope", "intercept": "intercept", "mse": "mse", "training_n": "own_n"}
"""Each coefficient's name in a link, and its name in the result of ``coefficient_maps``."""


def map_menu() -> dict[str, str]:
    """Return all that Explore can map, by label: the scores, and then the regression's coefficients."""
    coefficients = {COEFFICIENT_MAPS[name].label: link_name for link_name, name in COEFFICIENTS.items()}
    return score_map_menu() | coefficients


def _compact_json(settings: object) -> str:
    return json.dumps(settings, separators=(",", ":"))


def _changed_settings(method: OwnDesign) -> dict[str, Any]:
    """Return only the settings that differ from the defaults, which keeps links short."""
    if isinstance(method, StrataTree):
        return method.settings()
    defaults = Stratification("usual").settings()
    return {name: value for name, value in method.settings().items() if value != defaults[name]}


def linked_design(name: object, settings: dict[str, Any]) -> Stratification:
    """Make a design from the settings in a link. A link leaves out the default units, so they need no warning."""
    return from_settings(name, {"units": "in", **settings})


def design_of(text: str) -> Stratification:
    """Read the JSON of ``State.design``, which is empty until the visitor changes something."""
    if not text:
        return Stratification.starting_from(FIRST_DESIGN, DESIGN_NAME)
    return linked_design(DESIGN_NAME, dict(json.loads(text)))


def tree_of(text: str) -> StrataTree:
    """Read the JSON of ``State.tree``, which is empty until the visitor changes something."""
    if not text:
        return FIRST_TREE
    return tree_from_settings(TREE_NAME, dict(json.loads(text)))


class State(param.Parameterized):
    """Everything that one visitor has chosen. A link holds these by name, so the names must not change.

    The menus that depend on the data, or on the scores that are defined, are filled in ``__init__``.
    """

    tab = param.Selector(objects=["explore", "strata", "compare", "forecast", "distribution", "contest"])
    contest = param.String()
    key = param.String(doc="The visitor's seat in the contest.")
    contest_view = param.String(doc="The title of the open view of a live contest.")
    method = param.Selector(label="Method", check_on_set=True)
    against = param.Selector(label="Compare with", check_on_set=True)
    custom = param.String(doc="The visitor's own designs, as JSON.")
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
    left_map = param.Selector(label="Left map", check_on_set=True)
    right_map = param.Selector(label="Right map", check_on_set=True)
    strata_map = param.Selector(label="Maps of", check_on_set=True)
    strata_view = param.Selector(objects=["maps", "fits", "designer", "tree"])
    design = param.String(doc="The settings of the design in the making, as JSON.")
    tree = param.String(doc="The settings of the tree in the making, as JSON.")
    branch = param.String("y", doc="The path of the tree's chosen branch.")
    rival = param.Selector(label="Score against", check_on_set=True)
    show_steps = param.Integer(0, bounds=(0, 1), doc="Whether a designer shows what bought the gain.")
    tried = param.Integer(0, bounds=(0, 10**6), doc="How many designs the visitor has scored.")
    as_is = param.Integer(0, bounds=(0, 1), doc="Whether Forecast shows the chosen start even if it only trains.")
    threshold = param.Number(6.35, bounds=(0.001, 1e4), label="Threshold", doc="In mm.")
    typed_qpf = param.Number(None, bounds=(0, 1e4), label="Or type a QPF", doc="In mm.")
    marginal = param.Selector(objects=list(MARGINALS), label="Meta-Gaussian marginals")
    dry_form = param.Selector(
        objects={"a exp(−b x)": "exponential", "from densities": "densities"}, label="Its chance of no rain"
    )
    sites = param.Selector(objects={"all sites pooled": "pooled", "each site apart": "apart"}, label="Fitted to")
    question = param.Selector(objects=["ranking", "pair", "heavy", "kinds", "signals"])
    left_out = param.ListSelector(default=[], check_on_set=False, doc="Methods that the leaderboard leaves out.")
    score = param.Selector(label="Score", check_on_set=True)
    uncertainty = param.Selector(
        default=GUARDED, objects={label: kind for kind, label in INTERVAL_KINDS.items()}, label="Kind of interval"
    )
    correction = param.Selector(objects={label: name for name, label in CORRECTIONS.items()}, label="Correction")
    by = param.Selector(
        objects={"amount": "category", "season": "season", "lead": "lead", "stratum": "stratum"}, label="Groups of"
    )
    weights = param.Selector(objects={"all alike": "equal", "by cell area": BY_AREA}, label="Weights")
    qpf_from = param.Number(None, bounds=(0, 1e4), label="QPF from", doc="In mm.")
    qpf_to = param.Number(None, bounds=(0, 1e4), label="QPF under", doc="In mm.")
    first = param.String(label="From")
    last = param.String(label="To")
    season = param.Selector(objects=["all", *SEASONS], label="Season")
    cycle = param.Selector(label="Cycle", check_on_set=True)
    region = param.String(label="Region (W, S, E, N)")

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self.workspace = workspace
        self.choice_names = [name for name in self.param if name != "name"]
        self._fill_menus()
        self._set_opening_choices()

    def _fill_menus(self) -> None:
        """Offer the methods, leads, predictors and cycles of the data, and the scores that are defined."""
        workspace = self.workspace
        self._offer_methods(workspace.methods)
        self.param.lead.objects = {f"{lead:g} h": lead for lead in workspace.leads}
        self.param.predictor.objects = predictor_names(workspace.cases)
        if workspace.regions:
            self.param.by.objects = {**self.param.by.get_range(), "region": "region"}
        self.param.point.bounds = (0, workspace.places.count - 1)
        self.param.row.bounds = (0, workspace.starts.size - 1)
        self.param.cycle.objects = {"all": "all"} | {f"{hour:02d}Z": hour for hour in workspace.cycles}
        self.param.left_map.objects = map_menu()
        self.param.right_map.objects = map_menu()
        self.param.strata_map.objects = score_map_menu()
        self.param.score.objects = {score.label: name for name, score in headline_scores().items()}

    def _set_opening_choices(self) -> None:
        """Open on Method 4 against Method 0, or on the user's first own method against Method 4."""
        workspace = self.workspace
        self.param.update(
            method="m4",
            against="m0",
            rival=BEST_OF_HPC,
            cycle="all",
            lead=workspace.leads[0],
            predictor="spread",
            training=workspace.training.scheme,
            split=format_time(default_split(workspace.starts)),
            point=workspace.usual_view.point,
            row=workspace.usual_view.row,
            left_map="hit_rate",
            right_map="mean_width",
            strata_map="hit_rate",
            score="interval_score",
        )
        users_methods = [method for method in workspace.own if method.id not in METHODS]
        if not users_methods:
            return
        first_method = users_methods[0]
        self.param.update(method=first_method.id, against="m4")
        if isinstance(first_method, Given) and not first_method.reaches(USUAL_LEVEL):
            self.level = first_method.widest_level

    def _offer_methods(self, methods: dict[str, Method]) -> None:
        self.methods = dict(methods)
        for menu in ("method", "against"):
            self.param[menu].objects = {method.label: method.id for method in methods.values()}
        self.param.rival.objects = {"The best of HPC's six": BEST_OF_HPC} | self.param.method.get_range()

    def own_methods(self) -> list[OwnDesign]:
        """Return the designs that this visitor has saved, which other visitors do not see."""
        return [
            method
            for method in self.methods.values()
            if method.id not in self.workspace.methods and isinstance(method, OwnDesign)
        ]

    def set_own_methods(self, methods: list[OwnDesign]) -> None:
        """Offer these designs beside the shared methods, and put them into the link."""
        names_in_use = set()
        for shared_method in (METHODS | self.workspace.methods).values():
            names_in_use |= {shared_method.id.casefold(), shared_method.label.casefold()}
        for method in methods:
            if method.id.casefold() in names_in_use or len(method.id) > LONGEST_METHOD_NAME:
                raise InputError(
                    f"The name {method.id!r} is taken or longer than {LONGEST_METHOD_NAME} characters; choose another."
                )
        if len(methods) > MAX_OWN_METHODS:
            raise InputError(f"The app holds {MAX_OWN_METHODS} stratifications at most; reuse a name to replace one.")
        self._offer_methods(self.workspace.methods | {method.id: method for method in methods})
        self.custom = _compact_json([[method.id, _changed_settings(method)] for method in methods])

    def set_design(self, design: Stratification) -> None:
        self.design = _compact_json(_changed_settings(design))

    def set_tree(self, tree: StrataTree, branch: str) -> None:
        self.param.update(tree=_compact_json(tree.settings()), branch=branch)

    def go_to_first_view(self) -> None:
        """Choose the point and day that were picked to greet a visitor who comes with no link."""
        self.param.update(**asdict(self.workspace.first_view))

    @property
    def view(self) -> str:
        """The key of the open tab or, in a tab that has several views, of the open one."""
        if self.tab == "compare":
            return self.question
        if self.tab == "strata":
            return self.strata_view
        return self.tab

    @property
    def snapshot(self) -> dict[str, Hashable]:
        """Every choice by its name, frozen, so that a thread can read them while the visitor goes on choosing."""
        values = {name: getattr(self, name) for name in self.choice_names}
        return values | {"left_out": tuple(self.left_out)}
