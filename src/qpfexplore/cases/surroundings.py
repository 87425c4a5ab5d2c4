"""What is forecast around each point, at its own lead and at others, and what fell there in the past."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qpfexplore.cases.boxes import Boxes
from qpfexplore.compiled import kernel, summing_kernel

SCALES_KM = (60, 120, 240, 480)
MIDDLE = 1
"""The scale at which the other leads and the past are read."""
LARGEST_WITHIN = 1.25
"""In scales."""
STATISTICS = ("mean root", "root of the mean", "largest root")
OTHER_LEADS = ("the lead before", "the lead after", "an earlier run")
PAST = ("observed root", "observed", "observed, weighted to downpours", "forecast root")
LARGEST_TERM = 2000.0


def unit_of(boxes: Boxes) -> float:
    """As fine as the fullest box's sum leaves room for in 32 bits."""
    return max(2.0**-16, 2.0 ** math.ceil(math.log2(boxes.points.max() * LARGEST_TERM / 2**31)))


@kernel
def _smoothed(sums: np.ndarray, unit: float, weights: tuple, point: np.ndarray, row: np.ndarray) -> np.ndarray:
    """STATISTICS over (case, statistic); NaN where nothing is forecast within reach."""
    (first, box, weight), found = weights, np.full((point.size, 3), np.nan, np.float32)
    near = math.exp(-0.5 * LARGEST_WITHIN**2)
    for case in range(point.size):
        if row[case] < 0:
            continue
        count = roots = amounts = 0.0
        largest = 0
        start = np.uint64(row[case])  # numba need not test an unsigned index for a minus sign
        for entry in range(np.uint64(first[point[case]]), np.uint64(first[point[case] + 1])):
            own, closeness = np.uint64(box[entry]), weight[entry]
            count += closeness * sums[own, start, 0]
            roots += closeness * sums[own, start, 1]
            amounts += closeness * sums[own, start, 2]
            largest = max(largest, sums[own, start, 3] * (closeness >= near))
        if count > 0:
            found[case, 0], found[case, 1] = unit * roots / count, math.sqrt(unit * amounts / count)
            found[case, 2] = unit * largest
    return found


@summing_kernel
def _sums_over_starts(past: np.ndarray, used: np.ndarray, rows: np.ndarray, functions: np.ndarray) -> np.ndarray:
    """Sum each term times each function over the starts, into (box, term, function). Boxes not used stay 0."""
    terms = past.shape[2] - 1  # the last column is a maximum, not a sum
    sums, series = np.zeros((len(past), terms, len(functions))), np.empty(rows.size)
    for box in used:
        for term in range(terms):
            for start in range(rows.size):
                series[start] = past[box, rows[start], term]
            for function in range(len(functions)):
                total = 0.0
                for start in range(rows.size):
                    total += series[start] * functions[function, start]
                sums[box, term, function] = total
    return sums


@dataclass(frozen=True, eq=False)
class Surroundings:
    starts: np.ndarray
    lattices: list[Boxes]
    forecast: list[np.ndarray]
    """Sums over (box, start, column), at each scale."""
    other_leads: np.ndarray
    others: list[tuple[np.ndarray, np.ndarray] | None]
    """For each of OTHER_LEADS: its sums, and which of their rows goes with each start."""
    past: np.ndarray | None

    @property
    def nbytes(self) -> int:
        sums = [*self.forecast, *(each[0] for each in self.others if each), self.past]
        return sum({id(each): each.nbytes for each in sums if each is not None}.values())

    def lacks_other_leads(self) -> np.ndarray:
        """Over (OTHER_LEADS, start): where a start has a forecast at its own lead, but none anywhere at that one."""
        lacking = np.tile(self.forecast[MIDDLE][..., 0].any(axis=0), (len(self.others), 1))
        for own, other in zip(lacking, self.others, strict=True):
            if other:
                sums, rows = other
                own &= (rows < 0) | (sums[..., 0].max(axis=0)[rows] == 0)
        return lacking

    def forecasts(self, points: np.ndarray, point: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """For the cases at ``points[point]`` and ``starts``: STATISTICS at each scale, then OTHER_LEADS' mean roots."""
        rows, columns, elsewhen = np.searchsorted(self.starts, starts), [], []
        for boxes, sums in zip(self.lattices, self.forecast, strict=True):
            matrix = boxes.weights(points)
            weights = (matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)
            columns.append(_smoothed(sums, unit_of(boxes), weights, point, rows))
            for other in self.others if boxes is self.lattices[MIDDLE] else ():
                missing = np.full((rows.size, 1), np.nan, np.float32)
                elsewhen.append(
                    _smoothed(other[0], unit_of(boxes), weights, point, other[1][rows])[:, :1] if other else missing
                )
        return np.hstack([*columns, *elsewhen])

    def climate(self, points: np.ndarray, starts: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """Sums over these starts alone, each times ``basis`` (start, function), for a typical point nearby.

        Over (point, 1 + PAST, function); the first is of the cases themselves.
        """
        assert self.past is not None
        boxes = self.lattices[MIDDLE]
        weights = boxes.weights(points)
        is_used = np.bincount(weights.indices, minlength=boxes.points.size) > 0
        rows = np.searchsorted(self.starts, starts)
        sums = _sums_over_starts(self.past, np.flatnonzero(is_used), rows, np.ascontiguousarray(basis.T))
        smoothed = weights @ sums.reshape(len(sums), -1) / (weights @ boxes.points)[:, None]
        smoothed = smoothed.reshape(points.size, *sums.shape[1:])
        smoothed[:, 1:] *= unit_of(boxes)
        return smoothed
