"""Cases with a training scheme: the one place that runs methods over the data."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import predictor_names, provenance
from qpfexplore.cases.tiles import Block, Tile, blocks, point_tile
from qpfexplore.messages import InputError
from qpfexplore.methods.base import Forecaster, Intervals, Method, check_level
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


class Experiment:
    def __init__(
        self, cases: xr.Dataset, training: Training, *, predictor: str = "spread", min_cases: int = MIN_CASES
    ) -> None:
        if "obs" not in cases:
            raise InputError("there are no observations to train on; name them with --var obs=NAME")
        if predictor not in predictor_names(cases):
            raise InputError(f"predictor {predictor!r} is not in the data; it has {', '.join(predictor_names(cases))}")
        self.cases, self.training, self.predictor, self.min_cases = cases, training, predictor, min_cases
        self.starts: np.ndarray = cases["time"].values
        self.leads: list[float] = cases["lead"].values.tolist()
        self.windows = [training.windows(self.starts, lead) for lead in self.leads]
        if not any(self.windows):
            raise training.nothing_to_verify(self.starts)

    def lead_index(self, lead: float | None) -> int:
        if lead is not None and lead not in self.leads:
            raise InputError(f"there is no lead {lead} h; the data has {', '.join(f'{x:g}' for x in self.leads)}")
        return 0 if lead is None else self.leads.index(lead)

    def regressions(self, methods: Sequence[Method]) -> Regressions | None:
        chosen = [method for method in methods if isinstance(method, Stratification)]
        return Regressions(chosen, self.min_cases) if chosen else None

    def run(self, methods: Sequence[Method], lead_index: int, level: float, windows: Windows | None = None) -> Run:
        """Get the methods ready for one lead: for all its forecast starts, or for some of its ``windows``."""
        check_level(level)
        forecasters: list[Forecaster] = []
        if regressions := self.regressions(methods):
            forecasters.append(regressions)
        windows = self.windows[lead_index] if windows is None else windows
        return Run([method.id for method in methods], forecasters, windows, level)

    def blocks(self, lead_index: int, extras: tuple[str, ...] = (), wanted: np.ndarray | None = None) -> list[Block]:
        return blocks(self.cases, lead_index, predictor=self.predictor, extras=extras, wanted=wanted)

    def point(self, lead_index: int, point: int, extras: tuple[str, ...] = ()) -> Tile:
        return point_tile(self.cases, lead_index, point, predictor=self.predictor, extras=extras)

    def map(
        self, job: Callable[[Run, Block], Result], run: Run, lead_index: int, wanted: np.ndarray | None = None
    ) -> Iterator[Result]:
        return map_in_order(partial(job, run), self.blocks(lead_index, run.extras, wanted))

    def attrs(self) -> dict[str, str | int]:
        """What a result must say about where it came from."""
        return {**provenance(self.cases), "training": self.training.describe(), "predictor": self.predictor}
