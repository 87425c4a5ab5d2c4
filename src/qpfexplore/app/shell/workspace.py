"""One dataset and its methods, shared by all its visitors. It holds nobody's choices."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from qpfexplore.app.shell.first_view import choose_first_views
from qpfexplore.cases.layout import cycle_hours, is_synthetic, require_observations
from qpfexplore.cases.places import PointLabels
from qpfexplore.cases.polygons import Regions
from qpfexplore.cases.tiles import ExtraInputs, point_block
from qpfexplore.messages import InputError, tell
from qpfexplore.methods.base import Method
from qpfexplore.methods.registry import METHODS, MethodsLike, resolve_methods
from qpfexplore.methods.runs.experiment import Experiment
from qpfexplore.methods.schemes.training import Training
from qpfexplore.methods.user.given import Given
from qpfexplore.plot.drawing.frame import map_frame
from qpfexplore.result_cache.keeping import pin
from qpfexplore.sources.decode.geojson import RegionsLike, read_regions
from qpfexplore.verification.regions import RegionsOfPoints

USUAL_LEVEL = 0.95
MAX_POINTS_TO_SEARCH = 100_000
SAME_AMOUNT_MM = 0.01
"""Two forecasts that differ by no more than this are taken for the same one."""
_SERIAL_NUMBERS = itertools.count()


class Workspace:
    """The cases, the methods on offer, and the facts about them that the tabs ask for.

    ``opened_by`` is the Python that opens the cases, for *This view in Python*. ``own`` is the user's own methods.
    Nothing may change the ``cases`` once they are here, since results are kept for them.
    """

    def __init__(
        self,
        cases: xr.Dataset,
        opened_by: str = "qx.open_cases(your_data)",
        *,
        own: MethodsLike = None,
        regions: RegionsLike = None,
    ) -> None:
        require_observations(cases)
        self.cases = pin(cases)
        self.opened_by = opened_by
        self.synthetic = is_synthetic(cases)
        self.serial_number = next(_SERIAL_NUMBERS)
        """This stands for the workspace in the keys of cached pictures."""
        self.title = str(cases.attrs.get("title", "Your data"))
        self.starts: np.ndarray = cases["time"].values
        self.cycles: list[int] = np.unique(cycle_hours(self.starts)).tolist()
        self.leads: list[float] = cases["lead"].values.tolist()
        self.cases_by_lead = {
            lead: pin(cases.isel(lead=slice(index, index + 1)), selected_from=cases)
            for index, lead in enumerate(self.leads)
        }

        self.own = _resolve_own_methods(own)
        self.methods = _methods_on_offer(cases, self.own)
        self.frame = map_frame(cases)
        """How the points lie on a map, or None if there can be no map."""
        self.regions: Regions | None = None
        if regions is not None:
            self.regions = read_regions(regions)
            for note in RegionsOfPoints.find(self.regions, cases).notes:  # this also refuses regions that miss the data
                tell(note)
        self.places = PointLabels(cases)
        self.training = Training.choose(self.starts, None, None, None)

        windows = self.training.windows(self.starts, self.leads[0])
        self.usual_view, self.first_view = choose_first_views(cases, windows)
        if self.awaits_observations:
            self.usual_view = replace(self.usual_view, row=self.starts.size - 1)
            self.first_view = self.usual_view
        if any(isinstance(method, Given) for method in self.own):
            # This refuses given intervals that do not match the cases, before any visitor comes.
            Experiment(cases, self.training).attrs(self.own)

    @cached_property
    def points_with_data(self) -> int | None:
        """How many points have a QPF with its observation. None for cases on disk, which would have to be read."""
        if self.cases["qpf"].chunks:
            return None
        is_paired = np.isfinite(self.cases["qpf"].values) & np.isfinite(self.cases["obs"].values)
        return int(is_paired.any(axis=(0, 1)).sum())

    @cached_property
    def awaits_observations(self) -> bool:
        """Whether the newest start is a live forecast, whose longest lead has no observation yet."""
        newest = self.cases[["qpf", "obs"]].isel(time=-1, lead=-1)
        return bool(newest["qpf"].count() and not newest["obs"].count())

    @cached_property
    def has_second_qpf(self) -> bool:
        """Whether the ensemble mean is another forecast than the QPF, judged at the usual view's point."""
        if "ensemble_mean" not in self.cases:
            return False
        tile = point_block(self.cases, 0, self.usual_view.point, needs=ExtraInputs(("ensemble_mean",))).read()
        if tile.ensemble_mean is None:
            return False
        return bool((np.abs(tile.ensemble_mean - tile.qpf) > SAME_AMOUNT_MM).any())

    def place_keywords(self, point: int) -> dict[str, Any]:
        """Return the keywords that name a point to the public functions.

        They give its station or position if a search is quick and finds that same point, and otherwise its index.
        """
        if self.places.count <= MAX_POINTS_TO_SEARCH:
            keywords: dict[str, Any] = self.places.keywords(point)
            if self.places.locate(**keywords) == point:
                return keywords
        return {"point": point}


def opening_call(paths: Sequence[str | PathLike[str]], options: Mapping[str, object]) -> str:
    """Write the Python that opens these files. Visitors see it, so it has the files' names and not their folders."""
    arguments = [repr(_file_names(paths))]
    for name, value in options.items():
        # "refuse" is the default for duplicates, and every other default is empty.
        if not value or value == "refuse":
            continue
        if name == "obs":
            value = _file_names(value)
        arguments.append(f"{name}={value!r}")
    return f"qx.open_cases({', '.join(arguments)})"


def _file_names(paths: Any) -> str | list[str]:
    """Return one file's name, or a list of the names of several."""
    if isinstance(paths, str):
        paths = [paths]
    names = [Path(path).name for path in paths]
    if len(names) > 1:
        return names
    return names[0]


def _resolve_own_methods(own: MethodsLike) -> list[Method]:
    """Turn the ``methods`` of ``qx.dashboard`` into a list, which may be empty."""
    if own is None or (isinstance(own, list | tuple) and not own):
        return []
    return [_with_fixed_level(method) for method in resolve_methods(own)]


def _with_fixed_level(method: Method) -> Method:
    """Fix the level of given intervals that state none. A visitor can change the level, and they would not follow."""
    if isinstance(method, Given) and method.level is None:
        return replace(method, level=USUAL_LEVEL)
    return method


def _methods_on_offer(cases: xr.Dataset, own_methods: list[Method]) -> dict[str, Method]:
    """Return the built-in methods that these cases allow, and then the user's own, by id."""
    built_in = [method for method in METHODS.values() if method.id != "raw" or "members" in cases]
    methods = {method.id: method for method in resolve_methods(built_in, own_methods)}
    labels = [method.label for method in methods.values()]
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"two methods have the label {label!r}; give yours another")
    return methods
