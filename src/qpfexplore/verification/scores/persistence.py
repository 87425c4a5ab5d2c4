"""A forecast to beat: the newest observation that had been made, whichever lead's case holds it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import category_of
from qpfexplore.cases.layout import valid_times
from qpfexplore.compiled import kernel


def last_known_times(starts: np.ndarray, lead: float) -> np.ndarray:
    """The latest valid time that a forecast may look back on: its start, but at lead 0 not its own answer."""
    return starts if lead > 0 else starts - np.timedelta64(1, "s")


@dataclass(frozen=True)
class Observed:
    """The observations of a rectangle of space at every lead, not yet read if the cases are lazy."""

    starts: np.ndarray
    leads: list[float]
    obs: xr.Variable

    @classmethod
    def within(cls, cases: xr.Dataset, window: tuple[slice, ...]) -> Observed:
        return cls(cases["time"].values, cases["lead"].values.tolist(), cases.variables["obs"][:, :, *window])

    def _by_lead(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Valid times, and amounts over (time, point). One lead is in memory at a time."""
        for index, lead in enumerate(self.leads):
            amounts = self.obs[:, index].compute(scheduler="synchronous").values
            yield valid_times(self.starts, lead), amounts.reshape(self.starts.size, -1)

    def latest(self, deadlines: np.ndarray) -> np.ndarray:
        """Each point's newest observation by each of some ascending times, over (point, time); 0 before its first."""
        latest = np.zeros((deadlines.size, math.prod(self.obs.shape[2:])))
        age = np.full(latest.shape, np.inf)
        for valid, amounts in self._by_lead():
            _keep_newer(np.require(amounts, float, ["C", "W"]), _seconds(valid), _seconds(deadlines), latest, age)
        return latest.T

    def record(self) -> tuple[np.ndarray, np.ndarray]:
        """For a single point: the valid times, ascending, and the amounts of all that was observed."""
        times, amounts = (np.concatenate(each).ravel() for each in zip(*self._by_lead(), strict=True))
        known = np.isfinite(amounts)
        distinct, first = np.unique(times[known], return_index=True)
        return distinct, amounts[known][first]


def _seconds(times: np.ndarray) -> np.ndarray:
    return times.astype("datetime64[s]").astype(np.int64)


@kernel
def _keep_newer(
    amounts: np.ndarray, valid: np.ndarray, deadlines: np.ndarray, latest: np.ndarray, age: np.ndarray
) -> None:
    newest, row = np.full(amounts.shape[1], -1), 0
    for column, deadline in enumerate(deadlines):
        while row < valid.size and valid[row] <= deadline:
            newest[np.isfinite(amounts[row])] = row
            row += 1
        for point, own in enumerate(newest):
            if own >= 0 and deadline - valid[own] < age[column, point]:
                latest[column, point], age[column, point] = amounts[own, point], deadline - valid[own]


def persistence_scores(latest: np.ndarray, obs: np.ndarray) -> np.ndarray:
    """Persistence is certain, so its CRPS is its absolute error and its RPS the number of categories it is out."""
    forecast, observed = category_of(latest), category_of(obs)
    return np.array([np.abs(latest - obs), np.abs(forecast - observed), (forecast > 0) != (observed > 0)], float)
