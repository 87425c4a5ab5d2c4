"""Forecast the blocks of each lead, deal out their members, and gather those into one array."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import amount_attrs, coords_over
from qpfexplore.cases.tiles import Block, Tile
from qpfexplore.messages import Progress
from qpfexplore.methods.base import Intervals
from qpfexplore.methods.runs.lazy_blocks import join_blocks
from qpfexplore.methods.runs.results import DistributionDetails, all_missing
from qpfexplore.methods.scenarios.ordering import Ordering
from qpfexplore.methods.scenarios.ranks import deal_quantiles, random_fields
from qpfexplore.methods.scenarios.templates import Places, Template
from qpfexplore.parallel import map_in_order

MEMBER_ATTRS = {"standard_name": "realization", "long_name": "member", "units": "1"}
LEAD_AXIS = 1
ROW_AXIS = 2


class TileForecaster(Protocol):
    """One method at one lead. It is given arrays over (point, ...) of whatever it knows of the tile's points."""

    def forecast(self, tile: Tile, point_arrays: list[np.ndarray]) -> Intervals: ...


class LeadWork(NamedTuple):
    """What there is to forecast at one lead."""

    make_forecaster: Callable[[], TileForecaster]
    rows: np.ndarray
    """The starts that it forecasts."""
    blocks: list[Block]
    point_arrays: Sequence[np.ndarray] = ()
    """What it knows of all the points of the cases."""


class _Job(NamedTuple):
    """A block, with what is known of its own points alone, so that a worker is sent no more."""

    block: Block
    places: Places
    point_arrays: list[np.ndarray]


@dataclass(frozen=True)
class _Dealer:
    """All that the blocks of one lead share."""

    forecaster: TileForecaster
    template: Template
    rows: np.ndarray
    fields: np.ndarray
    seed: int

    def deal_tile(self, tile: Tile, places: Places, point_arrays: list[np.ndarray]) -> np.ndarray:
        """Return members over (point, forecast start, member)."""
        count = self.fields.shape[1]
        details = DistributionDetails(quantiles=tuple(np.arange(1, count + 1) / (count + 1)))
        members = details.fields_of(self.forecaster.forecast(tile, point_arrays))["quantiles"]
        noise = random_fields(places.xyz, count, self.seed).take(self.fields[self.rows], axis=1)
        deal_quantiles(members, *self.template.read(tile, self.rows, places, noise))
        return members


def _make_dealer(make_forecaster: Callable[[], TileForecaster], *shared: Any) -> _Dealer:
    return _Dealer(make_forecaster(), *shared)


def _chunk_shape(block: Block, member_count: int) -> tuple[int, ...]:
    return block.starts.size, 1, *block.shape, member_count


def _deal_block(dtype: np.dtype, job: _Job, dealer: _Dealer) -> np.ndarray:
    """Return a block's members over (time, one lead, *space, member). A start with no forecast has NaN."""
    block = job.block
    member_count = dealer.fields.shape[1]
    members = all_missing((block.starts.size, block.points.size, member_count), dtype)
    if dealer.rows.size:
        for tile in block.tiles():
            index = np.searchsorted(block.points, tile.points)
            places = Places(*(values[index] for values in job.places))
            dealt = dealer.deal_tile(tile, places, [values[index] for values in job.point_arrays])
            members[np.ix_(dealer.rows, index)] = dealt.swapaxes(0, 1)
    return members.reshape(_chunk_shape(block, member_count))


def _plan_lead(work: LeadWork, ordering: Ordering, lead_index: int) -> tuple[Callable[[], _Dealer], list[_Job]]:
    """Return a function that makes what a lead's blocks share, and a job for each block."""
    shared = (ordering.templates[lead_index], work.rows, ordering.fields, ordering.seed)
    jobs = []
    for block in work.blocks:
        places = Places(*(values[block.points] for values in ordering.places))
        jobs.append(_Job(block, places, [values[block.points] for values in work.point_arrays]))
    return partial(_make_dealer, work.make_forecaster, *shared), jobs


def _lazy_members(work_by_lead: Sequence[LeadWork], ordering: Ordering, dtype: np.dtype) -> Any:
    """Return a dask array with a task for each block."""
    import dask
    import dask.array

    arrays_by_lead = []
    for lead_index, work in enumerate(work_by_lead):
        make_dealer, jobs = _plan_lead(work, ordering, lead_index)
        dealer = dask.delayed(make_dealer, pure=False)()
        arrays = []
        for job in jobs:
            # Inside a partial, dask leaves the block alone, so that it is read only by its own task.
            task = dask.delayed(partial(_deal_block, dtype, job), pure=False)(dealer)
            arrays.append(dask.array.from_delayed(task, _chunk_shape(job.block, ordering.member_count), dtype))
        arrays_by_lead.append(join_blocks(work.blocks, arrays, ROW_AXIS))
    return dask.array.concatenate(arrays_by_lead, LEAD_AXIS)


def _fill_members(
    members: np.ndarray, work_by_lead: Sequence[LeadWork], ordering: Ordering, progress: Progress | None
) -> None:
    block_count = sum(len(work.blocks) for work in work_by_lead)
    blocks_done = 0
    for lead_index, work in enumerate(work_by_lead):
        make_dealer, jobs = _plan_lead(work, ordering, lead_index)
        chunks = map_in_order(partial(_deal_block, members.dtype, dealer=make_dealer()), jobs)
        for block, chunk in zip(work.blocks, chunks, strict=True):
            members[(slice(None), slice(lead_index, lead_index + 1), *block.window)] = chunk
            blocks_done += 1
            if progress:
                progress(blocks_done, block_count)


def deal_members(
    cases: xr.Dataset, work_by_lead: Sequence[LeadWork], ordering: Ordering, progress: Progress | None = None
) -> xr.DataArray:
    """Return members in mm over (time, lead, *space, member). They are lazy if the cases are."""
    qpf = cases["qpf"]
    dtype = np.promote_types(qpf.dtype, np.float32)
    if qpf.chunks:
        members = _lazy_members(work_by_lead, ordering, dtype)
    else:
        members = np.empty((*qpf.shape, ordering.member_count), dtype)
        _fill_members(members, work_by_lead, ordering, progress)
    coords: dict = coords_over(cases, *map(str, qpf.dims))
    coords["member"] = ("member", np.arange(1, ordering.member_count + 1, dtype=np.int32), MEMBER_ATTRS)
    attrs = amount_attrs("members", cases) | {"long_name": "precipitation of each scenario"} | ordering.attrs
    if "crs" in coords:
        attrs["grid_mapping"] = "crs"
    return xr.DataArray(members, coords, (*qpf.dims, "member"), "members", attrs)
