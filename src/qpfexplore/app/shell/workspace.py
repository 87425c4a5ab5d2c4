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

from qpfexplore.app.shell.first_view import first_views
from qpfexplore.cases.layout import cycle_hours, is_synthetic, require_observations
from qpfexplore.cases.places import Places
from qpfexplore.cases.tiles import Needs, point_block
from qpfexplore.messages import InputError
from qpfexplore.methods.base import Method
from qpfexplore.methods.registry import METHODS, MethodsLike, resolve
from qpfexplore.methods.runs.experiment import Experiment
from qpfexplore.methods.schemes.training import Training
from qpfexplore.methods.yours.given import Given
from qpfexplore.plot.drawing.frame import map_frame
from qpfexplore.result_cache.keeping import pin

USUAL_LEVEL = 0.95
MOST_POINTS_TO_SEARCH = 100_000
_SERIALS = itertools.count()


def opening_call(paths: Sequence[str | PathLike[str]], options: Mapping[str, object]) -> str:
    """The Python that opens a file. Visitors see it, so it has the file's name and not its folder."""

    def named(files: Any) -> str | list[str]:
        names = [Path(file).name for file in ([files] if isinstance(files, str) else files)]
        return names if names[1:] else names[0]

    stated = {
        name: named(value) if name == "obs" else value for name, value in options.items() if value and value != "refuse"
    }
    return f"qx.open_cases({named(paths)!r}{''.join(f', {name}={value!r}' for name, value in stated.items())})"


def _at_a_level(method: Method) -> Method:
    """A visitor can change the level, and given intervals do not change with it."""
    return replace(method, level=USUAL_LEVEL) if isinstance(method, Given) and method.level is None else method


def _own_methods(own: MethodsLike) -> list[Method]:
    if own is None or (isinstance(own, list | tuple) and not own):
        return []
    return [_at_a_level(each) for each in resolve(own)]


def _methods_on_offer(cases: xr.Dataset, own: list[Method]) -> dict[str, Method]:
    """The built-in ones that these cases allow, and then the user's own, by id."""
    built_in = [each for each in METHODS.values() if each.id != "raw" or "members" in cases]
    methods = {each.id: each for each in resolve(built_in, own)}
    labels = [each.label for each in methods.values()]
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"two methods have the label {label!r}; give yours another")
    return methods


class Workspace:
    def __init__(
        self, cases: xr.Dataset, opened_by: str = "qx.open_cases(your_data)", *, own: MethodsLike = None
    ) -> None:
        """Nothing else may change the ``cases`` from now on."""
        self.opened_by = opened_by
        require_observations(cases)
        self.cases, self.synthetic, self.serial = pin(cases), is_synthetic(cases), next(_SERIALS)
        self.title = str(cases.attrs.get("title", "Your data"))
        self.starts: np.ndarray = cases["time"].values
        self.cycles: list[int] = np.unique(cycle_hours(self.starts)).tolist()
        self.leads: list[float] = cases["lead"].values.tolist()
        self.at_lead = {
            lead: pin(cases.isel(lead=slice(index, index + 1)), selected_from=cases)
            for index, lead in enumerate(self.leads)
        }
        self.own = _own_methods(own)
        self.methods = _methods_on_offer(cases, self.own)
        self.frame, self.places = map_frame(cases), Places(cases)
        self.training = Training.choose(self.starts, None, None, None)
        self.usual_view, self.first_view = first_views(cases, self.training.windows(self.starts, self.leads[0]))
        if self.awaits_observations:
            self.usual_view = self.first_view = replace(self.usual_view, row=self.starts.size - 1)
        if any(isinstance(each, Given) for each in self.own):
            Experiment(cases, self.training).attrs(self.own)  # refuse a mismatch at once

    @cached_property
    def points_with_data(self) -> int | None:
        """None for cases on disk, which would have to be read through."""
        if self.cases["qpf"].chunks:
            return None
        qpf, obs = self.cases["qpf"].values, self.cases["obs"].values
        return int((np.isfinite(qpf) & np.isfinite(obs)).any(axis=(0, 1)).sum())

    @cached_property
    def awaits_observations(self) -> bool:
        """Whether the newest start is a live forecast, whose longest lead has no observation yet."""
        newest = self.cases[["qpf", "obs"]].isel(time=-1, lead=-1)
        return bool(newest["qpf"].count() and not newest["obs"].count())

    @cached_property
    def has_second_qpf(self) -> bool:
        """Whether the ensemble mean is another forecast than the QPF."""
        if "ensemble_mean" not in self.cases:
            return False
        tile = point_block(self.cases, 0, self.usual_view.point, needs=Needs(("ensemble_mean",))).read()
        return tile.ensemble_mean is not None and bool((np.abs(tile.ensemble_mean - tile.qpf) > 0.01).any())

    def place_keywords(self, point: int) -> dict[str, Any]:
        """How to name a point to the public functions: by its station or position, if that finds it soon and surely."""
        if self.places.count <= MOST_POINTS_TO_SEARCH:
            keywords: dict[str, Any] = self.places.keywords(point)
            if self.places.locate(**keywords) == point:
                return keywords
        return {"point": point}
