"""The fractions skill score (Roberts and Lean 2008): is rain forecast in about the right place, if not the right cell?

A cell's *fraction* is the share of the cells in the square around it that reach a threshold. Only squares that lie
wholly on the grid are scored, and a cell with no QPF or no observation is left out of both fractions.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import ON_EDGE, is_within
from qpfexplore.cases.layout import space_shape
from qpfexplore.cases.tiles import BLOCK_CASES, chunk_rectangles, chunk_slices
from qpfexplore.jobs import checkpoint
from qpfexplore.messages import InputError
from qpfexplore.parallel import map_in_order
from qpfexplore.verification.scores.definitions import QPF
from qpfexplore.verification.scores.score import COUNT, Score
from qpfexplore.verification.scores.statistic import AS_BAD_AS_SEEN, Statistic
from qpfexplore.verification.selection import Selection
from qpfexplore.verification.thresholds.definitions import MADE_OF_STORMS, OBSERVED_EVENT


@dataclass(frozen=True)
class Fractions:
    """The forecast and the observed fraction around some cells."""

    forecast: np.ndarray
    observed: np.ndarray


FRACTION_ERROR = Statistic(
    "fractions' error", lambda cases: (cases.forecast - cases.observed) ** 2, QPF, MADE_OF_STORMS
)
WORST_FRACTION_ERROR = Statistic(
    "fractions' error with no overlap", lambda cases: cases.forecast**2 + cases.observed**2, QPF, AS_BAD_AS_SEEN
)
FRACTION_SCORES = {
    "fss": Score(
        label="Fractions skill score",
        units="1",
        statistics=(FRACTION_ERROR, WORST_FRACTION_ERROR),
        formula=lambda error, worst_error: 1 - error / worst_error,
        limits=(0, 1),
        better="higher",
    )
}
SUMMED = (COUNT, OBSERVED_EVENT, FRACTION_ERROR, WORST_FRACTION_ERROR)
"""The first counts the squares, and the second adds up their observed fractions."""


def check_neighbourhoods(sides: Any, cases: xr.Dataset) -> tuple[int, ...]:
    """Return the sides of the squares, each once, after checking that they have a middle cell and fit on the grid."""
    if sides is None or not np.size(sides):
        return ()
    shape = space_shape(cases)
    if len(shape) != 2:
        raise InputError("the fractions skill score needs a grid, and these are stations; leave neighbourhoods out")
    listed = np.ravel(sides).tolist()
    if not all(side in range(1, min(shape) + 1, 2) for side in listed):
        raise InputError(
            f"neighbourhoods {listed} must be odd numbers of cells along a side, such as 1, 3 and 9, and no more than "
            f"the {min(shape)} that this grid has"
        )
    return tuple(dict.fromkeys(int(side) for side in listed))


@dataclass(frozen=True)
class _Slab:
    """Some starts of one lead, over a rectangle and a margin around it. It has not been read yet."""

    rows: slice
    fields: dict[str, xr.Variable]
    """The forecast and the observation, over (time, row, column)."""
    is_scored: np.ndarray
    """Over (row, column): the selected cells of the rectangle itself."""


def _slabs(cases: xr.Dataset, margin: int, selection: Selection) -> Iterator[_Slab]:
    """Cut the selected cases into slabs. Each has a margin, so that the cuts change no fraction."""
    shape = space_shape(cases)
    is_selected = selection.points(cases)
    if is_selected is None:
        is_selected = np.ones(shape, bool)
    is_selected = is_selected.reshape(shape)
    is_selected_start = selection.starts(cases["time"].values)
    time_slices = chunk_slices(cases, "time", max(1, BLOCK_CASES // math.prod(shape)))
    for rectangle in chunk_rectangles(cases):
        with_margin = tuple(slice(max(part.start - margin, 0), part.stop + margin) for part in rectangle)
        is_scored = np.zeros(shape, bool)
        is_scored[rectangle] = is_selected[rectangle]
        is_scored = is_scored[with_margin].copy()
        for rows, lead_index in itertools.product(time_slices, range(cases.sizes["lead"])):
            if is_scored.any() and is_selected_start[rows].any():
                fields = {name: cases.variables[name][rows, lead_index, *with_margin] for name in ("qpf", "obs")}
                yield _Slab(rows, fields, is_scored)


def _running_counts(is_counted: np.ndarray) -> np.ndarray:
    """Return how many cells are marked above and to the left of each corner of a cell, over (time, row, column)."""
    counts = is_counted.cumsum(axis=1, dtype=np.int32).cumsum(axis=2, dtype=np.int32)
    return np.pad(counts, ((0, 0), (1, 0), (1, 0)))


def _counts_in_squares(running: np.ndarray, side: int) -> np.ndarray:
    """Return the count in each square that lies wholly inside, from ``_running_counts``."""
    return running[:, side:, side:] - running[:, :-side, side:] - running[:, side:, :-side] + running[:, :-side, :-side]


def _sum_starts(
    qpf: np.ndarray, obs: np.ndarray, is_scored: np.ndarray, thresholds: Sequence[float], sides: Sequence[int]
) -> np.ndarray:
    """Return the SUMMED statistics over (threshold, side, time, statistic), from arrays over (time, row, column)."""
    sums = np.zeros((len(thresholds), len(sides), len(qpf), len(SUMMED)))
    is_complete = np.isfinite(qpf + obs)
    running_cells = _running_counts(is_complete)
    for threshold_index, threshold in enumerate(thresholds):
        running_observed = _running_counts(is_complete & (obs >= threshold * ON_EDGE))
        running_forecast = _running_counts(is_complete & (qpf >= threshold * ON_EDGE))
        for side_index, side in enumerate(sides):
            checkpoint()
            if side > min(qpf.shape[1:]):
                continue
            middles = (slice(None), *(slice(side // 2, size - side // 2) for size in qpf.shape[1:]))
            is_counted = (is_scored & is_complete)[middles]
            share_of_one_cell = is_counted / np.maximum(_counts_in_squares(running_cells, side), 1)
            fractions = Fractions(
                forecast=share_of_one_cell * _counts_in_squares(running_forecast, side),
                observed=share_of_one_cell * _counts_in_squares(running_observed, side),
            )
            errors = [FRACTION_ERROR.values(fractions), WORST_FRACTION_ERROR.values(fractions)]
            values = [is_counted, fractions.observed, *errors]
            sums[threshold_index, side_index] = np.column_stack([each.sum(axis=(1, 2)) for each in values])
    return sums


def _sum_slab(thresholds: Sequence[float], sides: Sequence[int], selection: Selection, slab: _Slab) -> np.ndarray:
    """Read a slab, and sum a few of its starts at a time, so that the working arrays stay small."""
    fields = xr.Dataset(slab.fields).compute(scheduler="synchronous")
    starts_at_once = max(1, BLOCK_CASES // slab.is_scored.size)
    sums = []
    for first in range(0, fields.sizes["time"], starts_at_once):
        qpf, obs = (fields[name].values[first : first + starts_at_once] for name in ("qpf", "obs"))
        is_scored = slab.is_scored
        if selection.qpf:
            is_scored = is_scored & is_within(qpf, selection.qpf)
        sums.append(_sum_starts(qpf, obs, is_scored, thresholds, sides))
    return np.concatenate(sums, axis=2)


def fraction_sums(
    cases: xr.Dataset, thresholds: Sequence[float], sides: Sequence[int], selection: Selection
) -> xr.DataArray:
    """Return sums over (threshold, neighbourhood, time, statistic) for the selected starts, with the leads pooled."""
    slabs = list(_slabs(cases, max(sides) // 2, selection))
    sums = np.zeros((len(thresholds), len(sides), cases.sizes["time"], len(SUMMED)))
    for slab, slab_sums in zip(
        slabs, map_in_order(partial(_sum_slab, thresholds, sides, selection), slabs), strict=True
    ):
        sums[:, :, slab.rows] += slab_sums
    coords = {
        "threshold": list(thresholds),
        "neighbourhood": ("neighbourhood", list(sides), {"long_name": "side of the square, in cells", "units": "1"}),
        "time": cases["time"].values,
        "statistic": [statistic.name for statistic in SUMMED],
    }
    return xr.DataArray(sums, coords, list(coords)).isel(time=selection.starts(cases["time"].values))
