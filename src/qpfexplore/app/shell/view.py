"""What a tab works from: one visitor's choices at one moment, as arguments for the public functions."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import xarray as xr

from qpfexplore.api.runs import verify
from qpfexplore.app.shell.calls import Calls
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.workspace import Workspace
from qpfexplore.cases.dates import format_time
from qpfexplore.cases.region import check_region
from qpfexplore.methods.base import Method
from qpfexplore.methods.distribution import DistributionMethod
from qpfexplore.methods.hpc.stratification import HPC_METHODS
from qpfexplore.methods.schemes.training import Training, Windows
from qpfexplore.methods.yours.given import Given, reaches
from qpfexplore.verification.report import Verification
from qpfexplore.verification.selection import Selection

Result = TypeVar("Result")
SomeMethod = TypeVar("SomeMethod", bound=Method)
QUICKEST_FIRST = ("raw", "emos", "easyuq", "climatology", "metagaussian", "blend", "spatial")
"""The methods that are trained on all points pooled. A user's own comes after them."""
MOST_POINTS_FOR_SIX = 300_000


@dataclass(frozen=True)
class Choices:
    """The state at one moment, for a thread to work from while the visitor goes on."""

    workspace: Workspace
    methods: dict[str, Method]
    values: dict[str, Hashable]

    @classmethod
    def of(cls, state: State) -> Choices:
        return cls(state.workspace, state.methods, state.snapshot)


def _place_in_queue(method: Method) -> int:
    return QUICKEST_FIRST.index(method.id) if method.id in QUICKEST_FIRST else len(QUICKEST_FIRST)


class View:
    """Each of the state's parameters is an attribute. The view notes which are read, and which calls are made."""

    def __init__(
        self, choices: Choices, slow_methods: int | None = None, on_read: Callable[[str], None] | None = None
    ) -> None:
        """``slow_methods`` is how many of them ``ready`` lets through; by default all."""
        self._choices, self._slow_methods, self._on_read = choices, slow_methods, on_read
        self.workspace, self.calls = choices.workspace, Calls(choices.workspace.own)
        self.read: dict[str, Hashable] = {}
        self.to_come: list[Method] = []

    def __getattr__(self, name: str) -> Any:
        self.read[name] = self._choices.values[name]
        if self._on_read:
            self._on_read(name)
        return self.read[name]

    @cached_property
    def methods(self) -> dict[str, Method]:
        """All on offer, by id."""
        settings: dict[str, Any] = {"marginal": self.marginal, "dry_form": self.dry_form}
        if self.sites == "apart":
            settings |= {"per_site": True, "label": "Meta-Gaussian, sites apart"}
        offered = self._choices.methods if self.custom else self.workspace.methods
        return offered | {"metagaussian": replace(offered["metagaussian"], **settings)}  # type: ignore[type-var]

    @property
    def chosen(self) -> Method:
        return self.methods[self.method]

    @property
    def opponent(self) -> Method:
        return self.methods[self.against]

    @property
    def distributions(self) -> list[DistributionMethod]:
        methods = self.methods.values()
        return [each for each in methods if isinstance(each, DistributionMethod) and reaches(each, self.level)]

    def ready(self, methods: Sequence[SomeMethod]) -> list[SomeMethod]:
        """Those of the methods whose turn has come. The others are then in ``to_come``."""
        slow = [each for each in methods if isinstance(each, DistributionMethod) and not isinstance(each, Given)]
        if self._slow_methods is not None:
            count = self._slow_methods + (len(slow) == len(methods))  # there must be one to show
            self.to_come = [*sorted(slow, key=_place_in_queue)[count:]]
        return [each for each in methods if each not in self.to_come]

    @cached_property
    def scheme(self) -> Training:
        split = self.split if self.training == "split" else None
        window_days = self.window_days if self.training == "rolling" else None
        return Training.choose(self.workspace.starts, self.training, split, window_days)

    @cached_property
    def windows(self) -> Windows:
        windows = self.scheme.windows(self.workspace.starts, self.lead)
        if not windows:
            raise self.scheme.nothing_to_verify(self.workspace.starts)
        return windows

    @property
    def forecast_row(self) -> int:
        """The start nearest to the chosen one that the scheme forecasts."""
        return int(self.windows.nearest(self.row).rows[0])

    @property
    def start(self) -> str:
        return format_time(self.workspace.starts[self.forecast_row])

    @property
    def place(self) -> dict[str, Any]:
        return self.workspace.place_keywords(self.point)

    @cached_property
    def selection(self) -> Selection:
        return Selection(
            first=self.first.strip() or None,
            last=self.last.strip() or None,
            seasons=() if self.season == "all" else self.season,
            cycles=() if self.cycle == "all" else self.cycle,
            region=check_region(self.region) if self.region.strip() else None,
        )

    @cached_property
    def all_leads(self) -> xr.Dataset:
        return self.calls.name("data", self.workspace.cases, self.workspace.opened_by)

    @cached_property
    def cases(self) -> xr.Dataset:
        """At the chosen lead."""
        return self.calls.name("cases", self.workspace.at_lead[self.lead], self.all_leads, f".sel(lead=[{self.lead}])")

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The keywords that every function which trains takes."""
        settings: dict[str, Any] = {"training": self.scheme.scheme}
        if self.scheme.split is not None:
            settings["split"] = format_time(self.scheme.split)
        if self.scheme.scheme == "rolling":
            settings["window_days"] = self.scheme.window_days
        if self.predictor != "spread":
            settings["predictor"] = self.predictor
        if self.dry_below:
            settings["dry_below"] = self.dry_below
        if self.equal_cover:
            settings["equal_cover"] = True
        if len(self.workspace.leads) > 1:
            settings["all_leads"] = self.all_leads
        return self.calls.name("training", settings)

    def run(self, name: str, function: Callable[..., Result], /, *arguments: Any, **keywords: Any) -> Result:
        """Call a public function on the chosen lead's cases, under the chosen training."""
        return self.calls.make(name, function, self.cases, *arguments, **keywords, unpack=self.settings)

    def draw(self, figure: Any, /, *arguments: Any, **keywords: Any) -> Any:
        """A figure of amounts, in the chosen units."""
        return self.calls.draw(figure, *arguments, **keywords, units=self.units)

    def verified(self, name: str, methods: Sequence[Method], **keywords: Any) -> Verification:
        """The pooled scores of the intervals alone, unless the keywords ask for more."""
        listed = None if tuple(methods) == HPC_METHODS else methods
        usual = {"level": self.level, "maps": False, "distribution_scores": False}
        return self.run(name, verify, methods=listed, **usual | keywords)

    def mapped(self, method: Method) -> Verification:
        """With the scores at each point. HPC's six are verified together, so that a switch among them costs nothing."""
        if method not in HPC_METHODS:
            return self.verified("result", [method], maps=True)
        is_small = self.workspace.places.count <= MOST_POINTS_FOR_SIX
        return self.verified("hpc", HPC_METHODS if is_small else [method], maps=True)
