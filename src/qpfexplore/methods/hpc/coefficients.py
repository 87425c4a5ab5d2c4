"""Every stratum's regression at every point."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import coords_over, point_count, space_dims, space_shape
from qpfexplore.cases.tiles import Block
from qpfexplore.methods.hpc.class_sums import FIT_FIELDS
from qpfexplore.methods.hpc.regression import Regressions
from qpfexplore.methods.runs.results import with_grid_mapping
from qpfexplore.parallel import map_in_order


def _block_fits(regressions: Regressions, rows: slice, block: Block) -> tuple[np.ndarray, np.ndarray]:
    return block.points, np.concatenate([regressions.fit(tile.at_starts(rows)) for tile in block.tiles()])


def coefficient_dataset(
    cases: xr.Dataset, regressions: Regressions, blocks_by_lead: Sequence[list[Block]], rows: slice = slice(None)
) -> xr.Dataset:
    """Every stratum's regression on some starts, over (lead, *space, stratum)."""
    fits = np.empty((len(blocks_by_lead), point_count(cases), len(regressions.strata), len(FIT_FIELDS)))
    for lead_index, blocks in enumerate(blocks_by_lead):
        for points, values in map_in_order(partial(_block_fits, regressions, rows), blocks):
            fits[lead_index, points] = values
    fits = fits.reshape(fits.shape[0], *space_shape(cases), *fits.shape[2:])
    dims = ("lead", *space_dims(cases), "stratum")
    coords = {**coords_over(cases, *dims), "stratum": [stratum.label() for stratum in regressions.strata]}
    return with_grid_mapping(xr.Dataset({name: (dims, fits[..., i]) for i, name in enumerate(FIT_FIELDS)}, coords))
