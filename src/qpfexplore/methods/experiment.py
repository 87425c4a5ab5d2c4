"""Cases with a training scheme: the one place that runs methods over the data."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from qpfexplore.cache import SharedCache
from qpfexplore.cases.layout import predictor_names, provenance
from qpfexplore.cases.tiles import Block, Tile, blocks, point_block
from qpfexplore.messages import InputError, Progress
from qpfexplore.methods.base import Forecaster, Intervals, Method, check_level
from qpfexplore.methods.distribution import DistributionMethod
from qpfexplore.methods.pooled import Pooled, extras_for, read_pool, train_refits
from qpfexplore.methods.refits import refit_schedule
from qpfexplore.methods.regression import MIN_CASES, Regressions
from qpfexplore.methods.strata import Stratification
from qpfexplore.methods.training import Training, Windows
from qpfexplore.parallel import map_in_order

Result = TypeVar("Result")


@dataclass(frozen=True)
class Run:
    """All that a worker needs to forecast the tiles of one lead."""

    ids: list[str]
    forecasters: list[Forecaster]
    windows: Windows
    level: float
    extras: tuple[str, ...] = ()

    def __call__(self, tile: Tile) -> list[Intervals]:
        results: dict[str, Intervals] = {}
        for forecaster in self.forecasters:
            results |= forecaster.forecast(tile, self.windows, self.level)
        return [results[method_id] for method_id in self.ids]


def require_training_data(cases: xr.Dataset, predictor: str) -> None:
    if "obs" not in cases:
        raise InputError("there are no observations to train on; name them with --var obs=NAME")
    if predictor not in predictor_names(cases):
        raise InputError(f"predictor {predictor!r} is not in the data; it has {', '.join(predictor_names(cases))}")


class Experiment:
    def __init__(
        self,
        cases: xr.Dataset,
        training: Training,
        *,
        predictor: str = "spread",
        min_cases: int = MIN_CASES,
        remember: Callable[[Hashable, Callable[[], Any]], Any] | None = None,
    ) -> None:
        """``remember`` keeps trained methods; the app shares one between experiments on the same cases."""
        self._remember = remember or SharedCache().get
        require_training_data(cases, predictor)
        self.cases, self.training, self.predictor, self.min_cases = cases, training, predictor, min_cases
        self.starts: np.ndarray = cases["time"].values
        self.leads: list[float] = cases["lead"].values.tolist()
        self.windows = [training.windows(self.starts, lead) for lead in self.leads]
        if not any(self.windows):
            raise training.nothing_to_verify(self.starts)

    def regressions(self, methods: Sequence[Method]) -> Regressions | None:
        chosen = [method for method in methods if isinstance(method, Stratification)]
        return Regressions(chosen, self.min_cases) if chosen else None

    def pooled(self, method: DistributionMethod, lead_index: int, progress: Progress | None = None) -> Pooled:
        def train() -> Pooled:
            pool = self.pool(method, lead_index)
            schedule = refit_schedule(self.windows[lead_index], pool, self.training, self.min_cases)
            if not method.forgets:
                schedule = [replace(refit, history=slice(0, refit.history.stop)) for refit in schedule]
            return Pooled(method, train_refits(method, pool, schedule, progress))

        return self._remember(("trained", method, lead_index, self.training, self.predictor, self.min_cases), train)

    def pool(self, method: DistributionMethod, lead_index: int) -> Tile:
        return read_pool(self.cases, lead_index, self.predictor, extras_for([method], self.cases))

    def run(
        self,
        methods: Sequence[Method],
        lead_index: int,
        level: float,
        windows: Windows | None = None,
        progress: Progress | None = None,
    ) -> Run:
        """Get the methods ready for one lead: for all its forecast starts, or for some of its ``windows``."""
        check_level(level)
        extras, regressions = extras_for(methods, self.cases), self.regressions(methods)
        forecasters: list[Forecaster] = [regressions] if regressions else []
        forecasters += [self.pooled(m, lead_index, progress) for m in methods if isinstance(m, DistributionMethod)]
        windows = self.windows[lead_index] if windows is None else windows
        return Run([method.id for method in methods], forecasters, windows, level, extras)

    def blocks(self, lead_index: int, extras: tuple[str, ...] = (), wanted: np.ndarray | None = None) -> list[Block]:
        return blocks(self.cases, lead_index, predictor=self.predictor, extras=extras, wanted=wanted)

    def point(self, lead_index: int, point: int, extras: tuple[str, ...] = ()) -> Tile:
        return next(self.point_block(lead_index, point, extras).tiles())

    def point_block(self, lead_index: int, point: int, extras: tuple[str, ...] = ()) -> Block:
        return point_block(self.cases, lead_index, point, predictor=self.predictor, extras=extras)

    def map(
        self, job: Callable[[Run, Block], Result], run: Run, lead_index: int, wanted: np.ndarray | None = None
    ) -> Iterator[Result]:
        return map_in_order(partial(job, run), self.blocks(lead_index, run.extras, wanted))

    def attrs(self) -> dict[str, str | int]:
        """What a result must say about where it came from."""
        return {**provenance(self.cases), "training": self.training.describe(), "predictor": self.predictor}
