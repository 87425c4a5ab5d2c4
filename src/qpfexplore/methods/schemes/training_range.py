"""Which forecasts lie outside what a method was trained on: an input is larger than in any training case.

No method can vouch for its interval there. Some extrapolate, and others stop growing. Only the large side is
watched, since amounts end at 0 on the other.
"""

from __future__ import annotations

import numpy as np

from qpfexplore.cases.amounts import ON_EDGE
from qpfexplore.cases.tiles import Tile
from qpfexplore.compiled import kernel
from qpfexplore.methods.schemes.training import Windows

REGRESSION_INPUTS = ("qpf", "spread")
UNKNOWN = -1


def largest_at_points(history: Tile, names: tuple[str, ...]) -> np.ndarray:
    """Each input's largest value in the complete cases, over (point, input); -inf where there are none."""
    complete, arrays = history.complete(), history.arrays()
    columns = [np.fmax.reduce(arrays[name], axis=1, where=complete, initial=-np.inf) for name in names]
    return np.column_stack(columns).astype(float)


def outside_range(cases: Tile, names: tuple[str, ...], largest: np.ndarray) -> np.ndarray:
    """1 or 0 over (point, start), for ``largest`` over (point, input). UNKNOWN where that is NaN."""
    arrays, outside = cases.arrays(), np.zeros(cases.qpf.shape, bool)
    for name, limit in zip(names, largest.T, strict=True):
        outside |= arrays[name] * ON_EDGE > limit[:, None]
    return np.where(np.isnan(largest).any(axis=1, keepdims=True), UNKNOWN, outside).astype(np.int8)


@kernel
def _mark_records(
    values: np.ndarray, trained: np.ndarray, rows: np.ndarray, first: np.ndarray, stop: np.ndarray, marks: np.ndarray
) -> None:
    """Mark the starts whose value tops all in their window. The cost does not grow with the window's length."""
    for point in range(values.shape[0]):
        top, top_row, seen = -np.inf, -1, 0
        for column in range(rows.size):
            if top_row < first[column]:  # the largest has left the window, so look through it afresh
                top, top_row, seen = -np.inf, values.shape[1], first[column]
            for row in range(max(seen, first[column]), stop[column]):
                if trained[point, row] >= top:
                    top, top_row = trained[point, row], row
            seen = stop[column]
            marks[point, column] |= values[point, rows[column]] * ON_EDGE > top


@kernel
def _largest_nearby(values: np.ndarray, first: np.ndarray, index: np.ndarray) -> np.ndarray:
    found = np.full((first.size - 1, values.shape[1]), -np.inf, values.dtype)
    for point in range(len(found)):
        for other in index[first[point] : first[point + 1]]:
            for row in range(values.shape[1]):
                found[point, row] = max(found[point, row], values[other, row])
    return found


def _training_inputs(tile: Tile, radius_km: float) -> list[np.ndarray]:
    """Each input's largest value among the cases that train each point, over (point, start); -inf for none."""
    source = tile.around if radius_km and tile.around else tile
    complete = source.complete()
    inputs = [np.ascontiguousarray(np.where(complete, getattr(source, name), -np.inf)) for name in REGRESSION_INPUTS]
    if source is tile or tile.neighbours is None:
        return inputs
    near = tile.neighbours.within(radius_km)
    return [_largest_nearby(each, near.first, near.index) for each in inputs]


def largest_in_training(history: Tile, radius_km: float) -> np.ndarray:
    """For a regression, over (point, input)."""
    return np.column_stack([each.max(axis=1) for each in _training_inputs(history, radius_km)]).astype(float)


def outside_windows(tile: Tile, windows: Windows, radius_km: float) -> np.ndarray:
    """1 or 0 over (point, forecast start), each start against its own window."""
    marks = np.zeros((tile.points.size, len(windows)), np.int8)
    for name, trained in zip(REGRESSION_INPUTS, _training_inputs(tile, radius_km), strict=True):
        values = np.require(getattr(tile, name), requirements=["C", "W"])
        _mark_records(values, trained, windows.rows, windows.first, windows.stop, marks)
    return marks
