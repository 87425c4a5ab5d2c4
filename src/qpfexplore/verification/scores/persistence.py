"""Persistence, a forecast to beat: the newest observation that had been made when the forecast started.

That observation may belong to a case of any lead, so all the leads are searched.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from qpfexplore.cases.amounts import ON_EDGE
from qpfexplore.cases.layout import valid_times
from qpfexplore.compiled import kernel


@dataclass(frozen=True)
class CertainForecast:
    """One amount for each case, as a distribution that gives that amount all the probability."""

    amounts: np.ndarray

    def crps(self, obs: ArrayLike, *, above: float = 0) -> np.ndarray:
        """Return the absolute error, which is what the CRPS comes to when there is no doubt."""
        return np.abs(np.maximum(self.amounts, above) - np.maximum(obs, above))

    def exceedance(self, amounts: ArrayLike) -> np.ndarray:
        is_reached = self.amounts[:, None] >= np.asarray(amounts, float) * ON_EDGE
        return is_reached.astype(float)

    def quantile(self, levels: ArrayLike) -> np.ndarray:
        return np.repeat(self.amounts[:, None], np.size(levels), axis=1)


def last_known_times(starts: np.ndarray, lead: float) -> np.ndarray:
    """Return the latest valid time that each forecast may look back on.

    That is its start. At lead 0 it is a second earlier, or the forecast would see its own answer.
    """
    if lead > 0:
        return starts
    return starts - np.timedelta64(1, "s")


@dataclass(frozen=True)
class ObservedBlock:
    """The observations of a rectangle of space at every lead. They are not read yet if the cases are lazy."""

    starts: np.ndarray
    leads: list[float]
    obs: xr.Variable
    """Over (time, lead, *space)."""

    @classmethod
    def within(cls, cases: xr.Dataset, window: tuple[slice, ...]) -> ObservedBlock:
        return cls(cases["time"].values, cases["lead"].values.tolist(), cases.variables["obs"][:, :, *window])

    def _read_each_lead(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield one lead's valid times, and its amounts over (time, point), so that only one is in memory."""
        for lead_index, lead in enumerate(self.leads):
            amounts = self.obs[:, lead_index].compute(scheduler="synchronous").values
            yield valid_times(self.starts, lead), amounts.reshape(self.starts.size, -1)

    def latest(self, deadlines: np.ndarray) -> np.ndarray:
        """Return each point's newest observation by each of some ascending times, over (point, deadline).

        It is 0 before the point's first observation.
        """
        point_count = math.prod(self.obs.shape[2:])
        latest = np.zeros((deadlines.size, point_count))
        age_seconds = np.full(latest.shape, np.inf)
        for valid, amounts in self._read_each_lead():
            amounts = np.require(amounts, float, ["C_CONTIGUOUS", "WRITEABLE"])
            _keep_newer(amounts, _as_seconds(valid), _as_seconds(deadlines), latest, age_seconds)
        return latest.T

    def record(self) -> tuple[np.ndarray, np.ndarray]:
        """Return all that was observed at a single point: the valid times, ascending, and their amounts."""
        times_by_lead, amounts_by_lead = zip(*self._read_each_lead(), strict=True)
        times = np.concatenate(times_by_lead)
        amounts = np.concatenate(amounts_by_lead).ravel()
        is_observed = np.isfinite(amounts)
        distinct_times, first_of_each = np.unique(times[is_observed], return_index=True)
        return distinct_times, amounts[is_observed][first_of_each]


def _as_seconds(times: np.ndarray) -> np.ndarray:
    return times.astype("datetime64[s]").astype(np.int64)


@kernel
def _keep_newer(
    amounts: np.ndarray, valid: np.ndarray, deadlines: np.ndarray, latest: np.ndarray, age_seconds: np.ndarray
) -> None:
    """Replace the ``latest`` amounts and their ages, over (deadline, point), where this lead has newer ones.

    ``amounts`` is over (valid time, point). Both kinds of time ascend, so one pass through each is enough.
    """
    newest_rows = np.full(amounts.shape[1], -1)
    next_row = 0
    for deadline_index, deadline in enumerate(deadlines):
        while next_row < valid.size and valid[next_row] <= deadline:
            newest_rows[np.isfinite(amounts[next_row])] = next_row
            next_row += 1
        for point, row in enumerate(newest_rows):
            if row >= 0 and deadline - valid[row] < age_seconds[deadline_index, point]:
                latest[deadline_index, point] = amounts[row, point]
                age_seconds[deadline_index, point] = deadline - valid[row]
