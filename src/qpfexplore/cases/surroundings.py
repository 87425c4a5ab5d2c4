"""What is forecast around each point, at its own lead and at others, and what fell there in the past.

One pass over the cases sums them in boxes. The sums are whole numbers, and so exact: neither a store's chunks nor the
order in which they are read can change a result.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from qpfexplore.cases.boxes import Boxes
from qpfexplore.cases.layout import point_count, point_lat_lon, valid_times
from qpfexplore.cases.tiles import Block, blocks
from qpfexplore.compiled import kernel
from qpfexplore.parallel import map_in_order

SCALES_KM = (60, 120, 240, 480)
MIDDLE = 1
"""The scale at which the other leads and the past are read."""
LARGEST_WITHIN = 1.25
"""In scales."""
STATISTICS = ("mean root", "root of the mean", "largest root")
OTHER_LEADS = ("the lead before", "the lead after", "an earlier run")
PAST = ("observed root", "observed", "observed, weighted to downpours", "forecast root")
LARGEST_TERM = 2000.0


def _forecast_terms(qpf: np.ndarray) -> list[np.ndarray]:
    return [np.sqrt(qpf), qpf]


def _past_terms(qpf: np.ndarray, obs: np.ndarray) -> list[np.ndarray]:
    return [np.sqrt(obs), obs, obs**1.5 / 10, np.sqrt(qpf)]


def _unit(boxes: Boxes) -> float:
    """As fine as the fullest box's sum leaves room for in 32 bits."""
    return max(2.0**-16, 2.0 ** math.ceil(math.log2(boxes.points.max() * LARGEST_TERM / 2**31)))


@kernel
def _summed(terms: np.ndarray, box: np.ndarray, count: int, unit: float) -> np.ndarray:
    """From (term, start, point) to (box, start, column): the cases, each term's sum, and the first term's largest."""
    sums = np.zeros((count, terms.shape[1], len(terms) + 2), np.int32)
    for start in range(terms.shape[1]):
        for point in range(box.size):
            if np.isfinite(terms[0, start, point] + terms[-1, start, point]):
                own = sums[box[point], start]
                own[0] += 1
                for term in range(len(terms)):
                    steps = np.int32(min(terms[term, start, point], LARGEST_TERM) / unit + 0.5)
                    own[1 + term] += steps
                    if term == 0:
                        own[-1] = max(own[-1], steps)
    return sums


Terms = Callable[..., list[np.ndarray]]
Numbering = tuple[np.ndarray, float]
"""The box of each of a block's points, and the unit of the sums."""


def _block_sums(terms: Terms, names: Sequence[str], work: tuple[Block, list[Numbering]]) -> list[tuple]:
    (block, numberings), found = work, []
    fields = xr.Dataset({name: block.fields[name] for name in names}).compute(scheduler="synchronous")
    amounts = [np.maximum(fields[name].values.astype(np.float32), 0).reshape(block.starts.size, -1) for name in names]
    values = np.stack(terms(*amounts))
    for box, unit in numberings:
        touched, renumbered = np.unique(box, return_inverse=True)
        found.append((touched, _summed(values, renumbered, touched.size, unit)))
    return found


def _box_sums(
    cases: xr.Dataset, lead_index: int, lattices: Sequence[Boxes], terms: Terms, names: Sequence[str] = ("qpf",)
) -> list[np.ndarray]:
    work = [
        (block, [(each.of_point[block.points], _unit(each)) for each in lattices])
        for block in blocks(cases, lead_index)
    ]
    totals: list[np.ndarray] = []
    for found in map_in_order(partial(_block_sums, terms, names), work):
        totals = totals or [np.zeros((each.points.size, *found[0][1].shape[1:]), np.int32) for each in lattices]
        for total, (touched, sums) in zip(totals, found, strict=True):
            total[touched, :, :-1] += sums[..., :-1]
            total[touched, :, -1] = np.maximum(total[touched, :, -1], sums[..., -1])
    return totals


@kernel
def _smoothed(sums: np.ndarray, unit: float, weights: tuple, point: np.ndarray, row: np.ndarray) -> np.ndarray:
    """STATISTICS over (case, statistic); NaN where nothing is forecast within reach."""
    (first, box, weight), found = weights, np.full((point.size, 3), np.nan, np.float32)
    near = math.exp(-0.5 * LARGEST_WITHIN**2)
    for case in range(point.size):
        count = roots = amounts = 0.0
        largest = 0
        for entry in range(first[point[case]], first[point[case] + 1] if row[case] >= 0 else 0):
            own, closeness = box[entry], weight[entry]
            count += closeness * sums[own, row[case], 0]
            roots += closeness * sums[own, row[case], 1]
            amounts += closeness * sums[own, row[case], 2]
            largest = max(largest, sums[own, row[case], 3] * (closeness >= near))
        if count > 0:
            found[case, 0], found[case, 1] = unit * roots / count, math.sqrt(unit * amounts / count)
            found[case, 2] = unit * largest
    return found


def _rows_before(starts: np.ndarray, hours: float) -> np.ndarray:
    """The row of the start so many hours before each; -1 where there is none."""
    wanted = valid_times(starts, -hours)
    rows = np.searchsorted(starts, wanted).clip(max=starts.size - 1)
    return np.where(starts[rows] == wanted, rows, -1)


def other_leads_of(cases: xr.Dataset, lead: float) -> np.ndarray:
    """The hours of OTHER_LEADS, or NaN. An earlier run is read at the lead that is valid at the same time."""
    leads, starts = np.sort(cases["lead"].values.astype(float)), cases["time"].values
    before, after = leads[leads < lead], leads[leads > lead]
    matches = np.array([np.count_nonzero(_rows_before(starts, each - lead) >= 0) for each in after])
    earlier_run = after[matches >= max(matches.max(initial=0) / 2, 1)]
    return np.array([each[0] if each.size else np.nan for each in (before[::-1], after, earlier_run)])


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

    @classmethod
    def of(
        cls,
        cases: xr.Dataset,
        lead: float,
        *,
        all_leads: xr.Dataset | None = None,
        other_leads: np.ndarray | None = None,
    ) -> Surroundings:
        """``other_leads`` are those that a model was trained with; by default the nearest that ``all_leads`` has."""
        all_leads, nowhere = cases if all_leads is None else all_leads, np.full(point_count(cases), np.nan)
        lattices = [Boxes(*point_lat_lon(cases) or (nowhere, nowhere), scale) for scale in SCALES_KM]
        starts, middle, index = cases["time"].values, [lattices[MIDDLE]], cases["lead"].values.tolist().index(lead)
        wanted = other_leads_of(all_leads, lead) if other_leads is None else other_leads
        sums = {
            each: _box_sums(all_leads, other_index, middle, _forecast_terms)[0]
            for other_index, each in enumerate(all_leads["lead"].values.tolist())
            if each in wanted
        }
        hours_earlier = (0, 0, wanted[-1] - lead)
        others = [
            (sums[each], _rows_before(starts, hours)) if each in sums else None
            for each, hours in zip(wanted, hours_earlier, strict=True)
        ]
        past = _box_sums(cases, index, middle, _past_terms, ("qpf", "obs"))[0] if "obs" in cases else None
        return cls(starts, lattices, _box_sums(cases, index, lattices, _forecast_terms), wanted, others, past)

    @property
    def nbytes(self) -> int:
        sums = [*self.forecast, *(each[0] for each in self.others if each), self.past]
        return sum({id(each): each.nbytes for each in sums if each is not None}.values())

    def forecasts(self, points: np.ndarray, point: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """For the cases at ``points[point]`` and ``starts``: STATISTICS at each scale, then OTHER_LEADS' mean roots."""
        rows, columns, elsewhen = np.searchsorted(self.starts, starts), [], []
        for boxes, sums in zip(self.lattices, self.forecast, strict=True):
            matrix = boxes.weights(points)
            weights = (matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)
            columns.append(_smoothed(sums, _unit(boxes), weights, point, rows))
            for other in self.others if boxes is self.lattices[MIDDLE] else ():
                missing = np.full((rows.size, 1), np.nan, np.float32)
                elsewhen.append(
                    _smoothed(other[0], _unit(boxes), weights, point, other[1][rows])[:, :1] if other else missing
                )
        return np.hstack([*columns, *elsewhen])

    def climate(self, points: np.ndarray, starts: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """Sums over these starts alone, each times ``basis`` (start, function), for a typical point nearby.

        Over (point, 1 + PAST, function); the first is of the cases themselves.
        """
        assert self.past is not None
        boxes = self.lattices[MIDDLE]
        weights = boxes.weights(points)
        used, rows = np.unique(weights.indices), np.searchsorted(self.starts, starts)
        sums = self.past[used[:, None], rows, :-1].swapaxes(1, 2) @ basis
        sums[:, 1:] *= _unit(boxes)
        smoothed = weights[:, used] @ sums.reshape(used.size, -1) / (weights @ boxes.points)[:, None]
        return smoothed.reshape(points.size, *sums.shape[1:])
