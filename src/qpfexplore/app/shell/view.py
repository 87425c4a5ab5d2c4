"""What a tab works from: one visitor's choices at one moment, as arguments for the public functions."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import xarray as xr

from qpfexplore.api.runs import verify
from qpfexplore.app.shell.calls import CallRecorder
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.workspace import Workspace
from qpfexplore.cases.dates import format_time
from qpfexplore.cases.polygons import Regions
from qpfexplore.cases.region import check_region
from qpfexplore.methods.base import Method
from qpfexplore.methods.distribution import DistributionMethod
from qpfexplore.methods.hpc.stratification import HPC_METHODS
from qpfexplore.methods.schemes.training import Training, Windows
from qpfexplore.methods.user.given import Given, offers_level
from qpfexplore.verification.result import Verification
from qpfexplore.verification.scores.scoring_options import BY_AREA
from qpfexplore.verification.selection import Selection

Result = TypeVar("Result")
SomeMethod = TypeVar("SomeMethod", bound=Method)
QUICKEST_FIRST = ("raw", "emos", "easyuq", "climatology", "metagaussian", "blend", "csgd", "spatial")
"""The order in which the slow methods, which are trained on all points pooled, join a picture."""
MAX_POINTS_TO_MAP_ALL_SIX = 300_000


@dataclass(frozen=True)
class Choices:
    """A copy of the state at one moment, for a thread to work from while the visitor goes on choosing."""

    workspace: Workspace
    methods: dict[str, Method]
    values: dict[str, Hashable]

    @classmethod
    def from_state(cls, state: State) -> Choices:
        return cls(state.workspace, state.methods, state.snapshot)


class View:
    """The argument of every draw function.

    Each of the ``State``'s parameters is an attribute, such as ``view.level`` or ``view.units``. The view notes which
    are read, so that the section is drawn again when one of them changes. It also notes, in ``calls``, which public
    functions are called, for *This view in Python*.

    ``max_slow_methods`` is how many slow methods ``ready_methods`` lets through; by default all. ``on_read`` is told
    the name of each choice as it is read.
    """

    def __init__(
        self, choices: Choices, max_slow_methods: int | None = None, on_read: Callable[[str], None] | None = None
    ) -> None:
        self.choices = choices
        self._max_slow_methods = max_slow_methods
        self._on_read = on_read
        self.workspace = choices.workspace
        self.calls = CallRecorder(choices.workspace.own)
        self.choices_read: dict[str, Hashable] = {}
        self.methods_to_come: list[Method] = []

    def __getattr__(self, name: str) -> Any:
        """Return one of the visitor's choices, and note that it was read."""
        value = self.choices.values[name]
        self.choices_read[name] = value
        if self._on_read:
            self._on_read(name)
        return value

    @cached_property
    def methods(self) -> dict[str, Method]:
        """All the methods on offer, by id. The meta-Gaussian one has the sidebar's settings."""
        settings: dict[str, Any] = {"marginal": self.marginal, "dry_form": self.dry_form}
        if self.sites == "apart":
            settings |= {"per_site": True, "label": "Meta-Gaussian, sites apart"}
        # Reading "custom" makes the picture depend on the visitor's own stratifications.
        if self.custom:
            methods = self.choices.methods
        else:
            methods = self.workspace.methods
        metagaussian = replace(methods["metagaussian"], **settings)  # type: ignore[type-var]
        return methods | {"metagaussian": metagaussian}

    @property
    def chosen_method(self) -> Method:
        """The method whose button is pressed."""
        return self.methods[self.method]

    @property
    def opponent(self) -> Method:
        """The method in the sidebar's *Compare with*."""
        return self.methods[self.against]

    @property
    def distribution_methods(self) -> list[DistributionMethod]:
        """The methods that give a whole distribution, and have an interval at the chosen level."""
        methods = self.methods.values()
        return [
            method for method in methods if isinstance(method, DistributionMethod) and offers_level(method, self.level)
        ]

    def ready_methods(self, methods: Sequence[SomeMethod]) -> list[SomeMethod]:
        """Return the quick methods, and those slow ones whose turn has come. The rest go in ``methods_to_come``."""
        if self._max_slow_methods is not None:
            slow_methods = sorted(filter(_is_slow, methods), key=_place_in_queue)
            ready_count = self._max_slow_methods
            if len(slow_methods) == len(methods):
                ready_count += 1  # Even the first preview needs one method to show.
            self.methods_to_come = list(slow_methods[ready_count:])
        return [method for method in methods if method not in self.methods_to_come]

    @cached_property
    def scheme(self) -> Training:
        """The chosen training scheme. Only its own setting is read, so that the others' cause no redrawing."""
        split = None
        window_days = None
        if self.training == "split":
            split = self.split
        elif self.training == "rolling":
            window_days = self.window_days
        return Training.choose(self.workspace.starts, self.training, split, window_days)

    @cached_property
    def windows(self) -> Windows:
        """The starts that the scheme forecasts at the chosen lead, each with the starts that train it."""
        windows = self.scheme.windows(self.workspace.starts, self.lead)
        if not windows:
            raise self.scheme.nothing_to_verify(self.workspace.starts)
        return windows

    @property
    def forecast_row(self) -> int:
        """The index along time of the start nearest to the chosen one, among those that the scheme forecasts."""
        return int(self.windows.nearest(self.row).rows[0])

    @property
    def start(self) -> str:
        """The start at ``forecast_row``, as the public functions take it."""
        return format_time(self.workspace.starts[self.forecast_row])

    @property
    def place(self) -> dict[str, Any]:
        """The keywords that name the chosen point to the public functions."""
        return self.workspace.place_keywords(self.point)

    @cached_property
    def selection(self) -> Selection:
        """The cases that the sidebar's filters leave to be scored."""
        filters: dict[str, Any] = {"first": self.first.strip() or None, "last": self.last.strip() or None}
        if self.season != "all":
            filters["seasons"] = self.season
        if self.cycle != "all":
            filters["cycles"] = self.cycle
        if self.region.strip():
            filters["region"] = check_region(self.region)
        return Selection(**filters, qpf=(self.qpf_from, self.qpf_to))

    @property
    def cases_scored(self) -> dict[str, Any]:
        """The keywords of ``verify`` that say which cases count, and how much."""
        if self.weights == BY_AREA:
            return {"selection": self.selection, "weights": BY_AREA}
        return {"selection": self.selection}

    @cached_property
    def regions(self) -> Regions | None:
        """The user's polygons, if the app was started with any."""
        regions = self.workspace.regions
        if regions is None:
            return None
        in_python = "your_regions"
        if regions.file_name:
            in_python = repr(regions.file_name)
        return self.calls.assign_value("regions", regions, in_python)

    @cached_property
    def all_leads(self) -> xr.Dataset:
        """The cases at every lead."""
        return self.calls.assign_value("data", self.workspace.cases, self.workspace.opened_by)

    @cached_property
    def cases(self) -> xr.Dataset:
        """The cases at the chosen lead."""
        cases = self.workspace.cases_by_lead[self.lead]
        return self.calls.assign_value("cases", cases, self.all_leads, f".sel(lead=[{self.lead}])")

    def _training_settings(self) -> dict[str, Any]:
        """Return the keywords that every function which trains takes, without those that are at their defaults."""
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
        return settings

    @cached_property
    def settings_for_all_leads(self) -> dict[str, Any]:
        """The training keywords that go with ``all_leads``."""
        return self.calls.assign_value("training", self._training_settings())

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The training keywords that go with the chosen lead's ``cases``."""
        settings = self._training_settings()
        if len(self.workspace.leads) > 1:
            settings["all_leads"] = self.all_leads
        return self.calls.assign_value("training", settings)

    def run(self, name: str, function: Callable[..., Result], /, *arguments: Any, **keywords: Any) -> Result:
        """Call a public function on the chosen lead's cases, under the chosen training.

        ``name`` is the variable that takes the result in *This view in Python*.
        """
        return self.calls.assign(name, function, self.cases, *arguments, **keywords, unpack=self.settings)

    def draw(self, figure: Any, /, *arguments: Any, **keywords: Any) -> Any:
        """Call a function of ``qx.plot`` in the chosen units. For one that takes no units, use ``calls.draw``."""
        if self.workspace.regions and "regions" in inspect.signature(figure).parameters:
            keywords["regions"] = self.regions
        return self.calls.draw(figure, *arguments, **keywords, units=self.units)

    def verify(self, name: str, methods: Sequence[Method], **keywords: Any) -> Verification:
        """Verify methods at the chosen level: only their intervals' pooled scores, unless keywords ask for more."""
        usual_keywords = {"level": self.level, "maps": False, "distribution_scores": False}
        keywords = usual_keywords | keywords
        if tuple(methods) == HPC_METHODS:
            # These are the default, so the Python need not list them.
            return self.run(name, verify, **keywords)
        return self.run(name, verify, methods=methods, **keywords)

    def verify_with_maps(self, method: Method) -> Verification:
        """Verify a method at each point too.

        HPC's six are verified together, so that a switch among them costs nothing, unless the grid is very large.
        """
        if method not in HPC_METHODS:
            return self.verify("result", [method], maps=True)
        if self.workspace.places.count > MAX_POINTS_TO_MAP_ALL_SIX:
            return self.verify("hpc", [method], maps=True)
        return self.verify("hpc", HPC_METHODS, maps=True)


def _is_slow(method: Method) -> bool:
    """Tell whether a method must be trained on all points pooled."""
    return isinstance(method, DistributionMethod) and not isinstance(method, Given)


def _place_in_queue(method: Method) -> int:
    """Rank a slow method by its speed. A user's own comes last, since its speed is unknown."""
    if method.id in QUICKEST_FIRST:
        return QUICKEST_FIRST.index(method.id)
    return len(QUICKEST_FIRST)
