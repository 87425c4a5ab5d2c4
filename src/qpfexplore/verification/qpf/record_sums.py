"""Add up statistics of the QPF over the whole record. Nothing is trained, so every observed case counts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import AmountRange
from qpfexplore.cases.layout import point_count, provenance, require_observations
from qpfexplore.cases.tiles import Block, Tile, blocks
from qpfexplore.parallel import map_in_order
from qpfexplore.verification.basis import scope_attrs
from qpfexplore.verification.qpf.definitions import SIGNAL_STATISTICS, SignalCases
from qpfexplore.verification.scores.score import COUNT
from qpfexplore.verification.scores.scored_cases import QpfCases
from qpfexplore.verification.scores.statistic import Statistic
from qpfexplore.verification.selection import Selection
from qpfexplore.verification.thresholds.event_sums import sums_at_threshold

CaseValues = dict[str, np.ndarray]
"""Each statistic's values by its name, with 0 for the cases that do not count."""


def qpf_case_values(statistics: Sequence[Statistic], tile: Tile) -> CaseValues:
    """Work out statistics over (point, start), for the cases that have both a QPF and an observation."""
    is_complete = np.isfinite(tile.qpf + tile.obs)
    # An incomplete case is given no rain and no error, which adds nothing to any sum but the count.
    qpf = np.where(is_complete, tile.qpf, 0)
    obs = np.where(is_complete, tile.obs, 0)
    error = np.subtract(qpf, obs, dtype=float)
    cases = QpfCases(qpf, tile.spread, obs, error, np.abs(error))
    return _counting_only(is_complete, statistics, cases)


def signal_case_values(signal: np.ndarray, absolute_error: np.ndarray) -> CaseValues:
    """Work out what a correlation is made from, for the cases that have both a signal and an error."""
    is_complete = np.isfinite(signal + absolute_error)
    cases = SignalCases(
        signal=np.where(is_complete, signal, 0).astype(float),
        absolute_error=np.where(is_complete, absolute_error, 0).astype(float),
    )
    return _counting_only(is_complete, SIGNAL_STATISTICS, cases)


def _counting_only(is_complete: np.ndarray, statistics: Sequence[Statistic], cases: object) -> CaseValues:
    values = {COUNT.name: is_complete}
    for statistic in statistics:
        if statistic is not COUNT:
            values[statistic.name] = statistic.values(cases)
    return values


class _TileSums(NamedTuple):
    points: np.ndarray
    by_point: np.ndarray
    """Over (point, statistic)."""


def _sum_block(
    case_values: Callable[[Tile], CaseValues], rows: np.ndarray, qpf_range: AmountRange | None, block: Block
) -> tuple[dict[str, np.ndarray], list[_TileSums]]:
    """Return one block's sums at each of the starts ``rows``, by name, and each of its tiles' sums at each point."""
    by_start: dict[str, np.ndarray] = {}
    by_tile = []
    for tile in block.tiles():
        values_by_name = case_values(tile.at_starts(rows).observed_only_for(qpf_range))
        for name, values in values_by_name.items():
            by_start[name] = by_start.get(name, 0) + values.sum(axis=0)
        by_point = np.column_stack([values.sum(axis=1) for values in values_by_name.values()])
        by_tile.append(_TileSums(tile.points, by_point))
    return by_start, by_tile


class RecordSums(NamedTuple):
    """The sums of a whole record, with its leads pooled."""

    by_start: xr.DataArray
    """Over (time, statistic)."""
    by_point: np.ndarray
    """Over (point, statistic). It is empty unless maps were asked for."""


def sum_record(
    cases: xr.Dataset,
    case_values: Callable[[Tile], CaseValues],
    selection: Selection,
    predictor: str = "spread",
    *,
    maps: bool = False,
) -> RecordSums:
    """Add up ``case_values`` over the selected cases. Each tile has the variable ``predictor`` as its spread."""
    require_observations(cases)
    rows = np.flatnonzero(selection.starts(cases["time"].values))
    wanted_points = selection.points(cases)
    all_blocks = []
    for lead_index in range(cases.sizes["lead"]):
        all_blocks += blocks(cases, lead_index, predictor=predictor, wanted=wanted_points)

    by_start: dict[str, np.ndarray] = {}
    by_point = np.zeros((0, 0))
    for block_by_start, by_tile in map_in_order(partial(_sum_block, case_values, rows, selection.qpf), all_blocks):
        for name, sums in block_by_start.items():
            by_start[name] = by_start.get(name, 0) + sums
        if not maps:
            continue
        if not by_point.size:
            by_point = np.zeros((point_count(cases), len(by_start)))
        for tile in by_tile:
            by_point[tile.points] += tile.by_point
    if not by_start or not by_start[COUNT.name].any():
        raise selection.nothing_left()

    columns = np.column_stack(list(by_start.values())).astype(float)
    coords = {"time": cases["time"].values[rows], "statistic": list(by_start)}
    return RecordSums(xr.DataArray(columns, coords, ("time", "statistic")), by_point)


def event_sums_by_threshold(sums: xr.DataArray, thresholds: Sequence[float]) -> xr.DataArray:
    """Give the sums of events a dimension ``threshold``, in place of having the threshold in their names."""
    return xr.concat(
        [sums_at_threshold(sums, each) for each in thresholds], xr.DataArray(list(thresholds), dims="threshold")
    )


def attrs_of_sums(cases: xr.Dataset, sums: xr.DataArray, selection: Selection) -> dict:
    """Return what a result must say about the data, period, leads and selection behind these sums."""
    counts = sums.sel(statistic=COUNT.name).transpose("time", ...).values
    start_has_cases = counts.reshape(len(counts), -1).any(axis=1)
    return provenance(cases) | scope_attrs(sums["time"].values[start_has_cases], cases["lead"].values, selection)
