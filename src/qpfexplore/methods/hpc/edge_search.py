"""Choose a stratification's edges by blocked cross-validation, on cases from before all that is verified."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import mm_per
from qpfexplore.cases.dates import DAY
from qpfexplore.cases.layout import point_count, valid_times
from qpfexplore.cases.tiles import Block, Tile, thinned
from qpfexplore.messages import InputError
from qpfexplore.methods.base import check_level
from qpfexplore.methods.hpc.regression import Regressions
from qpfexplore.methods.hpc.strata import Design
from qpfexplore.methods.runs.experiment import Experiment
from qpfexplore.methods.runs.pooled import needs_of
from qpfexplore.methods.schemes.training_range import REGRESSION_INPUTS
from qpfexplore.parallel import map_in_order

FOLDS, MOST_CASES, MOST_EDGES, LEAST_GAIN = 5, 300_000, 8, 0.002
HISTOGRAM_FROM, BINS_A_DECADE = 0.1, 5
GAP = 2 * DAY
"""Weather lasts, so the starts this near to a block do not train its forecasts."""
ROUND_AMOUNTS = {
    "mm": (0.25, 0.5, 1, 1.5, 2, 3, 5, 7.5, 10, 15, 20, 30, 50, 75),
    "in": (0.01, 0.02, 0.05, 0.1, 0.15, 0.25, 0.35, 0.5, 0.75, 1, 1.5, 2, 3),
}


def training_starts(experiment: Experiment, lead_index: int) -> slice:
    """Those whose observations were known before the first forecast that is verified."""
    first_verified = experiment.starts[experiment.windows[lead_index].rows[0]]
    limit = first_verified if experiment.training.split is None else experiment.training.split
    return slice(0, int(np.searchsorted(valid_times(experiment.starts, experiment.leads[lead_index]), limit)))


def _tiles(rows: slice, block: Block) -> list[Tile]:
    return [tile.at_starts(rows) for tile in block.tiles()]


def training_tiles(experiment: Experiment, design: Design, lead_index: int) -> list[Tile]:
    """A large grid is represented by a seeded choice of its points."""
    rows = training_starts(experiment, lead_index)
    wanted = thinned(np.ones(point_count(experiment.cases), bool), MOST_CASES // max(rows.stop, 1))
    pieces = experiment.blocks(lead_index, needs_of([design], experiment.cases), wanted)
    return [tile for found in map_in_order(partial(_tiles, rows), pieces) for tile in found]


def _held_out_scores(regressions: Regressions, level: float, tile: Tile) -> np.ndarray:
    """Each design's summed interval score. All fall back to the fit on all cases, so they forecast the same ones."""
    totals = np.zeros(len(regressions.ids))
    no_range = np.full((tile.points.size, len(REGRESSION_INPUTS)), np.nan)
    for held in (each for each in np.array_split(np.arange(tile.starts.size), FOLDS) if each.size):
        apart = (tile.starts < tile.starts[held[0]] - GAP) | (tile.starts > tile.starts[held[-1]] + GAP)
        block = replace(tile, around=None).at_starts(held)
        issued = regressions.apply(regressions.fit(tile.at_starts(apart)), no_range, block, level)
        for index, each in enumerate(issued.values()):
            outside = np.maximum(np.maximum(each.lower - block.obs, block.obs - each.upper), 0)
            totals[index] += np.nansum(each.upper - each.lower + 2 / (1 - level) * outside, dtype=float)
    return totals


def cross_validated(experiment: Experiment, tiles: list[Tile], designs: Sequence[Design], level: float) -> np.ndarray:
    regressions = experiment.regressions([replace(each, id=str(index)) for index, each in enumerate(designs)])
    return np.sum(list(map_in_order(partial(_held_out_scores, regressions, level), tiles)), axis=0)


def best_edges(experiment: Experiment, design: Design, lead_index: int, level: float) -> Sequence[float]:
    check_level(level)
    tiles, best = training_tiles(experiment, design, lead_index), replace(design, edges=[])
    (score,) = cross_validated(experiment, tiles, [best], level)
    if not score:
        raise InputError("there are too few cases before the verified period to cross-validate; split at a later date")
    largest = max(tile.qpf.max(initial=0, where=tile.complete()) for tile in tiles) / mm_per(design.units)
    while len(best.edges) < MOST_EDGES:
        untried = [edge for edge in ROUND_AMOUNTS[design.units] if edge < largest and edge not in best.edges]
        trials = [replace(design, edges=sorted([*best.edges, edge])) for edge in untried]
        scores = cross_validated(experiment, tiles, trials, level) if trials else np.array([score])
        if not scores.min() < (1 - LEAST_GAIN) * score:
            break
        best, score = trials[scores.argmin()], scores.min()
    return best.edges


def training_histogram(experiment: Experiment, lead_index: int) -> xr.DataArray:
    tiles = training_tiles(experiment, Design("any"), lead_index)
    qpf = np.concatenate([tile.qpf[tile.complete()] for tile in tiles])
    wet = np.maximum(qpf[qpf > 0], HISTOGRAM_FROM)
    count = int(BINS_A_DECADE * np.log10(wet.max(initial=1) / HISTOGRAM_FROM)) + 2
    bounds = HISTOGRAM_FROM * 10 ** ((np.arange(count + 1) - 0.5) / BINS_A_DECADE)
    coords = {name: ("bin", values, {"units": "mm"}) for name, values in (("low", bounds[:-1]), ("high", bounds[1:]))}
    attrs = experiment.attrs([]) | {"lead": experiment.leads[lead_index]}
    attrs |= {"long_name": "wet forecasts in training", "units": "1"}
    return xr.DataArray(np.histogram(wet, bounds)[0], coords, "bin", "cases", attrs)
