"""Gather the surroundings of some cases.

One pass over the cases sums them in boxes. The sums are whole numbers, and so exact: neither a store's chunks nor the
order in which they are read can change a result.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from qpfexplore.cases.boxes import Boxes
from qpfexplore.cases.layout import positions_or_nan, valid_times
from qpfexplore.cases.surroundings import LARGEST_TERM, MIDDLE, SCALES_KM, Surroundings, unit_of
from qpfexplore.cases.tiles import Block, blocks
from qpfexplore.compiled import kernel
from qpfexplore.parallel import map_in_order


def _forecast_terms(qpf: np.ndarray) -> list[np.ndarray]:
    return [np.sqrt(qpf), qpf]


def _past_terms(qpf: np.ndarray, obs: np.ndarray) -> list[np.ndarray]:
    return [np.sqrt(obs), obs, obs**1.5 / 10, np.sqrt(qpf)]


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


@kernel
def _add_block(totals: np.ndarray, touched: np.ndarray, sums: np.ndarray) -> None:
    """Add a block's sums to the totals of the boxes that it touches. The last column is a maximum."""
    last = sums.shape[2] - 1
    for own, box in enumerate(touched):
        for start in range(sums.shape[1]):
            for column in range(last):
                totals[box, start, column] += sums[own, start, column]
            totals[box, start, last] = max(totals[box, start, last], sums[own, start, last])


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
        (block, [(each.of_point[block.points], unit_of(each)) for each in lattices])
        for block in blocks(cases, lead_index)
    ]
    totals: list[np.ndarray] = []
    for found in map_in_order(partial(_block_sums, terms, names), work):
        totals = totals or [np.zeros((each.points.size, *found[0][1].shape[1:]), np.int32) for each in lattices]
        for total, (touched, sums) in zip(totals, found, strict=True):
            _add_block(total, touched, sums)
    return totals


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


def surroundings_of(
    cases: xr.Dataset,
    lead: float,
    *,
    all_leads: xr.Dataset | None = None,
    other_leads: np.ndarray | None = None,
    positions: np.ndarray | None = None,
) -> Surroundings:
    """``other_leads`` are those that a model was trained with; by default the nearest that ``all_leads`` has.

    ``positions`` stand in for the cases' own. They may go on past the cases' points, to others that have no forecast.
    """
    all_leads = cases if all_leads is None else all_leads
    lat, lon = positions_or_nan(cases) if positions is None else positions
    lattices = [Boxes(lat, lon, scale) for scale in SCALES_KM]
    starts = cases["time"].values
    middle = [lattices[MIDDLE]]
    index = cases["lead"].values.tolist().index(lead)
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
    return Surroundings(starts, lattices, _box_sums(cases, index, lattices, _forecast_terms), wanted, others, past)
