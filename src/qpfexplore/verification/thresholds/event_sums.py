"""The sums of one threshold's event, laid out so that the usual scores, groups and paired differences apply."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from qpfexplore.verification.groupings import group_numbers
from qpfexplore.verification.scores.definitions import ERROR, SQUARED_ERROR
from qpfexplore.verification.scores.score import COUNT, UNWEIGHTED_COUNT
from qpfexplore.verification.scores.statistic import Statistic, ending_of_name
from qpfexplore.verification.thresholds.chances import ChanceTable, RankedCases

SHARED_BY_THRESHOLDS = (COUNT.name, UNWEIGHTED_COUNT.name, ERROR.name, SQUARED_ERROR.name)
"""The guarded interval also reads the errors, to judge how many cases of a start would be missed together."""


def sums_at_threshold(sums: xr.DataArray, threshold: float) -> xr.DataArray:
    """Pick one threshold's statistics from sums over (..., statistic), and take the threshold out of their names."""
    ending = ending_of_name(threshold=threshold)
    names = [name for name in sums["statistic"].values.tolist() if name.endswith((ending, *SHARED_BY_THRESHOLDS))]
    return sums.sel(statistic=names).assign_coords(statistic=[name.removesuffix(ending) for name in names])


def _rank_sums(table: ChanceTable, group_of_cell: np.ndarray, statistics: Sequence[Statistic]) -> np.ndarray:
    """Return sums over (lead, start, statistic). A case is ranked among those whose (lead, start) is in its group."""
    sums = np.zeros((group_of_cell.size, len(statistics)))
    cell_of_row = np.ravel_multi_index((table.lead, table.start), group_of_cell.shape)
    group_of_row = group_of_cell.ravel()[cell_of_row]
    for group in np.unique(group_of_row):
        rows = np.flatnonzero(group_of_row == group)
        cases = RankedCases(table[rows])
        for column, statistic in enumerate(statistics):
            values = cases.table.weight * statistic.values(cases)
            sums[:, column] += np.bincount(cell_of_row[rows], values, len(sums))
    return sums.reshape(*group_of_cell.shape, -1)


def with_rank_sums(
    sums: xr.DataArray, tables: Mapping[str, ChanceTable], groupings: Sequence[str], statistics: Sequence[Statistic]
) -> xr.DataArray:
    """Add statistics of ranks to one threshold's sums. They are NaN for a method that has no table.

    The tables know no categories, so all the categories become one. The ``groupings`` must not need them.
    """
    pooled = sums.sum("category", skipna=False, keepdims=True)
    group_of_cell = group_numbers(pooled, groupings)
    added = np.full((*pooled.shape[:-1], len(statistics)), np.nan)
    for index, method_id in enumerate(pooled["method_id"].values):
        if method_id in tables:
            added[index, :, 0] = _rank_sums(tables[method_id], group_of_cell, statistics)
    names = [*pooled["statistic"].values.tolist(), *(statistic.name for statistic in statistics)]
    coords = {**pooled.drop_vars("statistic").coords, "statistic": names}
    return xr.DataArray(np.concatenate([pooled.values, added], axis=-1), coords, pooled.dims)
