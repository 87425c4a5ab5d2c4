"""What is forecast around each point, at its own lead and at others, and what fell there in the past.

``box_sums`` sums the cases in boxes. Here those sums are smoothed with Gaussian weights around the points that are
asked for. A *root* is the square root of an amount.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qpfexplore.cases.boxes import Boxes
from qpfexplore.compiled import kernel, summing_kernel

SCALES_KM = (60, 120, 240, 480)
CONTEXT_SCALE = 1
"""The index of the scale at which the other leads and the climate are read."""
LARGEST_WITHIN_SCALES = 1.25
"""The largest root is looked for within so many scales of the point."""
NEARBY_SUMMARIES = ("mean root", "root of the mean", "largest root")
CLIMATE_TERMS = ("observed root", "observed", "observed, weighted to downpours", "forecast root")

# The columns of a box's sums of forecasts.
CASE_COUNT, ROOT_SUM, AMOUNT_SUM, LARGEST_ROOT = range(4)
LARGEST_TERM = 2000.0
"""A larger term is summed as this, so that no sum can overflow."""
FINEST_UNIT = 2.0**-16


def unit_of_sums(boxes: Boxes) -> float:
    """Return the unit in which terms are summed: the finest power of 2 at which the fullest box fits in 32 bits."""
    largest_sum = boxes.points_in_box.max() * LARGEST_TERM
    return max(FINEST_UNIT, 2.0 ** math.ceil(math.log2(largest_sum / 2**31)))


def _weights_for_kernel(boxes: Boxes, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    matrix = boxes.weights(points)
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data


@kernel
def _smooth(sums: np.ndarray, unit: float, weights: tuple, point: np.ndarray, row: np.ndarray) -> np.ndarray:
    """Return the NEARBY_SUMMARIES around some cases, over (case, statistic). They are NaN where nothing is in reach.

    ``sums`` is over (box, start, column), and ``weights`` is a sparse matrix over (point, box), as its three arrays.
    ``point`` and ``row`` give each case's point and start; a row of -1 is a start that does not exist.
    """
    first_entry, box_of_entry, weight_of_entry = weights
    statistics = np.full((point.size, len(NEARBY_SUMMARIES)), np.nan, np.float32)
    least_weight_for_largest = math.exp(-0.5 * LARGEST_WITHIN_SCALES**2)
    for case in range(point.size):
        if row[case] < 0:
            continue
        count = roots = amounts = 0.0
        largest_root = 0
        start = np.uint64(row[case])  # numba need not test an unsigned index for a minus sign
        for entry in range(np.uint64(first_entry[point[case]]), np.uint64(first_entry[point[case] + 1])):
            box = np.uint64(box_of_entry[entry])
            weight = weight_of_entry[entry]
            count += weight * sums[box, start, CASE_COUNT]
            roots += weight * sums[box, start, ROOT_SUM]
            amounts += weight * sums[box, start, AMOUNT_SUM]
            is_near = weight >= least_weight_for_largest
            largest_root = max(largest_root, sums[box, start, LARGEST_ROOT] * is_near)  # a product needs no branch
        if count > 0:
            statistics[case, 0] = unit * roots / count
            statistics[case, 1] = math.sqrt(unit * amounts / count)
            statistics[case, 2] = unit * largest_root
    return statistics


@summing_kernel
def _sum_over_starts(sums: np.ndarray, boxes: np.ndarray, rows: np.ndarray, functions: np.ndarray) -> np.ndarray:
    """Sum each column times each function over the starts ``rows``, into (box, column, function).

    ``sums`` is over (box, start, column), and ``functions`` over (function, row). Boxes that are not listed stay 0.
    """
    column_count = sums.shape[2] - 1  # the last column is a maximum, not a sum
    totals = np.zeros((len(sums), column_count, len(functions)))
    series = np.empty(rows.size)
    for box in boxes:
        for column in range(column_count):
            for start in range(rows.size):
                series[start] = sums[box, rows[start], column]
            for function in range(len(functions)):
                total = 0.0
                for start in range(rows.size):
                    total += series[start] * functions[function, start]
                totals[box, column, function] = total
    return totals


class OtherLeadSums(NamedTuple):
    """The box sums of the forecasts at another lead."""

    sums: np.ndarray
    """Over (box, start, column)."""
    rows: np.ndarray
    """Which of their starts goes with each of ours; -1 for none."""


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The box sums of one lead, from which the rain around any of its cases can be read."""

    starts: np.ndarray
    boxes_by_scale: list[Boxes]
    forecast_sums: list[np.ndarray]
    """For each scale, over (box, start, column)."""
    other_leads: np.ndarray
    """The hours of the lead before, the lead after and an earlier run; NaN for one that is not read."""
    other_lead_sums: list[OtherLeadSums | None]
    climate_sums: np.ndarray | None
    """The sums of the CLIMATE_TERMS over (box, start, column), or None where there are no observations."""

    @property
    def nbytes(self) -> int:
        """The memory that the sums take. The lead after is often the earlier run's too, and is counted once."""
        arrays = [*self.forecast_sums, *(other.sums for other in self.other_lead_sums if other), self.climate_sums]
        bytes_by_array = {id(array): array.nbytes for array in arrays if array is not None}
        return sum(bytes_by_array.values())

    def lacks_other_leads(self) -> np.ndarray:
        """Mark, over (other lead, start), the starts that have a forecast but none anywhere at the other lead."""
        has_forecast = self.forecast_sums[CONTEXT_SCALE][..., CASE_COUNT].any(axis=0)
        is_lacking = np.tile(has_forecast, (len(self.other_lead_sums), 1))
        for index, other in enumerate(self.other_lead_sums):
            if other:
                is_empty = other.sums[..., CASE_COUNT].max(axis=0) == 0
                is_lacking[index] &= (other.rows < 0) | is_empty[other.rows]
        return is_lacking

    def forecasts_around(self, points: np.ndarray, point: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Return what is forecast around the cases at ``points[point]`` and ``starts``, over (case, column).

        The columns are the NEARBY_SUMMARIES at each scale, and then the mean root at each of the other leads.
        """
        rows = np.searchsorted(self.starts, starts)
        own_lead_columns = []
        other_lead_columns = []
        for scale, boxes in enumerate(self.boxes_by_scale):
            weights = _weights_for_kernel(boxes, points)
            unit = unit_of_sums(boxes)
            own_lead_columns.append(_smooth(self.forecast_sums[scale], unit, weights, point, rows))
            if scale != CONTEXT_SCALE:
                continue
            for other in self.other_lead_sums:
                if other:
                    mean_root = _smooth(other.sums, unit, weights, point, other.rows[rows])[:, :1]
                else:
                    mean_root = np.full((rows.size, 1), np.nan, np.float32)
                other_lead_columns.append(mean_root)
        return np.hstack([*own_lead_columns, *other_lead_columns])

    def own_lead_around(
        self, points: np.ndarray, point: np.ndarray, starts: np.ndarray, start: np.ndarray, scales: Sequence[int]
    ) -> np.ndarray:
        """Return the NEARBY_SUMMARIES at some scales, around the cases at ``points[point]`` and ``starts[start]``."""
        rows = np.searchsorted(self.starts, starts)[start]
        columns = []
        for scale in scales:
            boxes = self.boxes_by_scale[scale]
            weights = _weights_for_kernel(boxes, points)
            columns.append(_smooth(self.forecast_sums[scale], unit_of_sums(boxes), weights, point, rows))
        return np.hstack(columns)

    def positions(self, points: np.ndarray) -> np.ndarray:
        """Return positions over (latitude and longitude, point). A point with no position has NaN."""
        return self.boxes_by_scale[0].positions(points)

    def climate_around(self, points: np.ndarray, starts: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """Return sums over these starts for a typical point near each of ``points``, over (point, term, function).

        The terms are the number of cases and then the CLIMATE_TERMS. Each is multiplied by the functions in ``basis``,
        which is over (start, function), so that an annual cycle can be fitted from the sums.
        """
        assert self.climate_sums is not None
        boxes = self.boxes_by_scale[CONTEXT_SCALE]
        weights = boxes.weights(points)
        boxes_in_reach = np.flatnonzero(np.bincount(weights.indices, minlength=boxes.count) > 0)
        rows = np.searchsorted(self.starts, starts)
        totals = _sum_over_starts(self.climate_sums, boxes_in_reach, rows, np.ascontiguousarray(basis.T))
        points_in_reach = weights @ boxes.points_in_box
        per_point = weights @ totals.reshape(len(totals), -1) / points_in_reach[:, None]
        per_point = per_point.reshape(points.size, *totals.shape[1:])
        per_point[:, 1:] *= unit_of_sums(boxes)  # all but the number of cases
        return per_point
