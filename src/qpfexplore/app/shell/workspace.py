"""One dataset and the results computed from it, shared by all its visitors. It holds nobody's choices."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from qpfexplore.cache import SharedCache
from qpfexplore.cases.layout import cycle_hours, is_synthetic, require_observations
from qpfexplore.cases.places import Places
from qpfexplore.cases.tiles import Needs, blocks, point_block
from qpfexplore.messages import InputError, Progress
from qpfexplore.methods.base import Method
from qpfexplore.methods.hpc.stratification import HPC_METHODS
from qpfexplore.methods.registry import METHODS, MethodsLike, resolve
from qpfexplore.methods.runs.experiment import Experiment
from qpfexplore.methods.runs.issuing import day_dataset
from qpfexplore.methods.runs.results import Details
from qpfexplore.methods.schemes.training import Training, Windows
from qpfexplore.methods.yours.given import Given
from qpfexplore.plot.drawing.frame import map_frame
from qpfexplore.verification.report import Verification
from qpfexplore.verification.runner import run_verification
from qpfexplore.verification.selection import Selection

Value = TypeVar("Value")
CACHE = SharedCache()
MOST_POINTS_FOR_SIX = 300_000
USUAL_LEVEL = 0.95
_SERIALS = itertools.count()


@dataclass(frozen=True)
class Setup:
    """The choices that every result depends on."""

    training: Training
    predictor: str
    lead_index: int
    level: float
    dry_below: float = 0
    equal_cover: bool = False


@dataclass(frozen=True)
class Overview:
    """The scores of a method and its companions: pooled, and at each point."""

    pooled: pd.DataFrame
    maps: xr.Dataset
    by_start: xr.DataArray
    """The interval score."""

    @property
    def nbytes(self) -> int:
        return self.maps.nbytes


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


class Workspace:
    def __init__(
        self, cases: xr.Dataset, opened_by: str = "qx.open_cases(your_data)", *, own: MethodsLike = None
    ) -> None:
        self.opened_by = opened_by
        require_observations(cases)
        self.cases, self.synthetic, self._serial = cases, is_synthetic(cases), next(_SERIALS)
        self.title = str(cases.attrs.get("title", "Your data"))
        self.starts: np.ndarray = cases["time"].values
        self.cycles: list[int] = np.unique(cycle_hours(self.starts)).tolist()
        self.leads: list[float] = cases["lead"].values.tolist()
        self.own = (
            []
            if own is None or (isinstance(own, list | tuple) and not own)
            else [_at_a_level(each) for each in resolve(own)]
        )
        built_in = [each for each in METHODS.values() if each.id != "raw" or "members" in cases]
        self.methods: dict[str, Method] = {each.id: each for each in resolve(built_in, self.own)}
        labels = [each.label for each in self.methods.values()]
        if twice := [label for label in labels if labels.count(label) > 1]:
            raise InputError(f"two methods have the label {twice[0]!r}; give yours another")
        self.frame, self.places = map_frame(cases), Places(cases)
        self.training = Training.choose(self.starts, None, None, None)
        self.first_point, telling_row = self._telling_case()
        self.first_row = self.starts.size - 1 if self.awaits_observations else telling_row
        if any(isinstance(each, Given) for each in self.own):
            Experiment(cases, self.training, remember=self.cached).attrs(self.own)  # refuse a mismatch at once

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
        tile = point_block(self.cases, 0, self.first_point, needs=Needs(("ensemble_mean",))).read()
        return tile.ensemble_mean is not None and bool((np.abs(tile.ensemble_mean - tile.qpf) > 0.01).any())

    def _telling_case(self) -> tuple[int, int]:
        """Where to open: a point with many wet forecasts (traces count little), on its wettest verified day."""
        windows = self.training.windows(self.starts, self.leads[0])
        rows = windows.rows if windows else np.arange(self.starts.size)
        pieces = blocks(self.cases, 0)
        for index in np.argsort(np.abs(np.arange(len(pieces)) - len(pieces) // 2)):
            tile = pieces[index].read()
            wet = np.where(tile.complete(), tile.qpf, 0)
            if wet[:, rows].any():
                point = int((np.minimum(wet, 1).sum(axis=1) * wet[:, rows].any(axis=1)).argmax())
                return int(tile.points[point]), int(
                    rows[np.minimum(wet[point], np.nan_to_num(tile.obs[point]))[rows].argmax()]
                )
        return 0, int(rows[-1])

    def cached(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        return CACHE.get((self._serial, key), compute)

    def experiment(self, setup: Setup) -> Experiment:
        return Experiment(
            self.cases,
            setup.training,
            predictor=setup.predictor,
            dry_below=setup.dry_below,
            equal_cover=setup.equal_cover,
            remember=self.cached,
        )

    def windows(self, setup: Setup) -> Windows:
        windows = self.experiment(setup).windows[setup.lead_index]
        if not windows:
            raise setup.training.nothing_to_verify(self.starts)
        return windows

    def forecast_row(self, setup: Setup, row: int) -> int:
        """The start nearest to this one that the scheme forecasts."""
        return int(self.windows(setup).nearest(row).rows[0])

    def train(self, setup: Setup, methods: Sequence[Method], progress: Progress) -> None:
        """Do the slow part first, with progress. Whatever comes next finds it in the cache."""
        self.windows(setup)
        self.experiment(setup).run(methods, setup.lead_index, setup.level, progress=progress)

    def companions(self, method: Method) -> tuple[Method, ...]:
        """HPC's six share their sums and their cases, so computing one computes all, and a switch costs nothing."""
        return HPC_METHODS if method in HPC_METHODS and self.places.count <= MOST_POINTS_FOR_SIX else (method,)

    def comparison(
        self,
        setup: Setup,
        methods: Sequence[Method],
        selection: Selection,
        progress: Progress | None,
        *,
        all_leads: bool = False,
        whole: bool = False,
    ) -> Verification:
        """Pooled scores only, on the selected cases."""

        def compute() -> Verification:
            leads = None if all_leads else [setup.lead_index]
            return run_verification(
                self.experiment(setup),
                methods,
                setup.level,
                lead_indices=leads,
                selection=selection,
                maps=False,
                whole=whole,
                progress=progress,
            )

        return self.cached(
            ("comparison", setup, tuple(methods), selection, whole, all_leads and len(self.leads) > 1), compute
        )

    def overview(self, setup: Setup, method: Method, progress: Progress | None = None) -> Overview:
        methods = self.companions(method)

        def compute() -> Overview:
            options: dict = {"lead_indices": [setup.lead_index], "whole": False, "progress": progress}
            result = run_verification(self.experiment(setup), methods, setup.level, **options)
            return Overview(result.table(), result.maps().astype(np.float32), result.scores("time")["interval_score"])

        return self.cached(("overview", setup, methods), compute)

    def day(self, setup: Setup, method: Method, row: int, details: Details) -> xr.Dataset:
        row = self.forecast_row(setup, row)
        return self.cached(
            ("day", setup, method, row, details),
            lambda: day_dataset(self.experiment(setup), method, setup.lead_index, row, setup.level, details),
        )
