"""Choose a stratification's edges by blocked cross-validation.

The search uses only cases that were observed before the first verified forecast, so it cannot flatter the scores.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import mm_per
from qpfexplore.cases.dates import DAY
from qpfexplore.cases.layout import point_count
from qpfexplore.cases.tiles import Block, Tile, thin_points
from qpfexplore.messages import InputError
from qpfexplore.methods.base import check_level
from qpfexplore.methods.hpc.regression import Regressions
from qpfexplore.methods.hpc.strata import Design
from qpfexplore.methods.runs.experiment import Experiment
from qpfexplore.methods.runs.pooled import extra_inputs_of
from qpfexplore.methods.schemes.cross_validation import sure_gain
from qpfexplore.methods.schemes.training_range import REGRESSION_INPUTS
from qpfexplore.parallel import map_in_order

FOLDS = 5
GAP_AROUND_FOLD = 2 * DAY
"""Weather lasts, so the starts this near to a held-out fold do not train its forecasts."""
MOST_SEARCH_CASES = 300_000
MOST_SUGGESTED_EDGES = 8
LEAST_GAIN = 0.002
"""Another edge must lower the interval score by this share."""
CHANCE_OF_A_FALSE_EDGE = 0.05
"""The chance that any of the candidates seems to help clearly although none does (Bonferroni)."""
CANDIDATE_EDGES = {
    "mm": (0.25, 0.5, 1, 1.5, 2, 3, 5, 7.5, 10, 15, 20, 30, 50, 75),
    "in": (0.01, 0.02, 0.05, 0.1, 0.15, 0.25, 0.35, 0.5, 0.75, 1, 1.5, 2, 3),
}
FIRST_BIN_MM = 0.1
BINS_A_DECADE = 5


def _read_tiles(rows: slice, block: Block) -> list[Tile]:
    return [tile.at_starts(rows) for tile in block.tiles()]


def _training_tiles(experiment: Experiment, design: Design, lead_index: int, most_cases: int) -> list[Tile]:
    """Read the cases that the search may use. A large grid is represented by a seeded choice of its points."""
    rows = experiment.rows_before_verification(lead_index)
    most_points = most_cases // max(rows.stop, 1)
    is_sampled = thin_points(np.ones(point_count(experiment.cases), bool), most_points)
    sampled_blocks = experiment.blocks(lead_index, extra_inputs_of([design], experiment.cases), is_sampled)
    tiles = []
    for block_tiles in map_in_order(partial(_read_tiles, rows), sampled_blocks):
        tiles += block_tiles
    return tiles


def _held_out_scores(regressions: Regressions, level: float, tile: Tile) -> np.ndarray:
    """Forecast each fold of a tile's starts from the others, and return the interval scores over (design, start).

    Sums can be compared, since every design falls back to the fit on all cases, and so forecasts the same cases.
    """
    totals = np.zeros((len(regressions.ids), tile.starts.size))
    unknown_range = np.full((tile.points.size, len(REGRESSION_INPUTS)), np.nan)
    for fold_rows in np.array_split(np.arange(tile.starts.size), FOLDS):
        if not fold_rows.size:
            continue
        is_before = tile.starts < tile.starts[fold_rows[0]] - GAP_AROUND_FOLD
        is_after = tile.starts > tile.starts[fold_rows[-1]] + GAP_AROUND_FOLD
        fits = regressions.fit(tile.at_starts(is_before | is_after))
        held_out = replace(tile, around=None).at_starts(fold_rows)
        intervals_by_design = regressions.apply(fits, unknown_range, held_out, level)
        for index, intervals in enumerate(intervals_by_design.values()):
            width = intervals.upper - intervals.lower
            miss = np.maximum(np.maximum(intervals.lower - held_out.obs, held_out.obs - intervals.upper), 0)
            totals[index, fold_rows] = np.nansum(width + 2 / (1 - level) * miss, axis=0, dtype=float)
    return totals


def _cross_validate(experiment: Experiment, tiles: list[Tile], designs: Sequence[Design], level: float) -> np.ndarray:
    """Return the held-out interval scores over (design, start), summed over all the tiles of all the leads."""
    with_distinct_ids = [replace(design, id=str(index)) for index, design in enumerate(designs)]
    regressions = experiment.regressions(with_distinct_ids)
    totals = np.zeros((len(designs), experiment.starts.size))
    for scores in map_in_order(partial(_held_out_scores, regressions, level), tiles):
        totals[:, : scores.shape[1]] += scores
    return totals


def search_edges(experiment: Experiment, design: Design, lead_indices: Sequence[int], level: float) -> Sequence[float]:
    """Start from no edges, and add the candidate with the surest gain for as long as one clearly helps."""
    check_level(level)
    tiles = []
    for lead_index in lead_indices:
        tiles += _training_tiles(experiment, design, lead_index, MOST_SEARCH_CASES // len(lead_indices))
    best = replace(design, edges=[])
    (best_scores,) = _cross_validate(experiment, tiles, [best], level)
    if not best_scores.any():
        raise InputError("there are too few cases before the verified period to cross-validate; split at a later date")
    has_cases = best_scores > 0
    largest_qpf = max(tile.qpf.max(initial=0, where=tile.complete()) for tile in tiles) / mm_per(design.units)
    while len(best.edges) < MOST_SUGGESTED_EDGES:
        untried = [edge for edge in CANDIDATE_EDGES[design.units] if edge < largest_qpf and edge not in best.edges]
        if not untried:
            break
        trials = [replace(design, edges=sorted([*best.edges, edge])) for edge in untried]
        scores = _cross_validate(experiment, tiles, trials, level)
        gains = (best_scores - scores)[:, has_cases]
        sure_gains = np.array([sure_gain(gain, CHANCE_OF_A_FALSE_EDGE / len(trials)) for gain in gains])
        clearly_helps = (sure_gains > 0) & (gains.sum(axis=1) > LEAST_GAIN * best_scores.sum())
        if not clearly_helps.any():
            break
        winner = np.where(clearly_helps, sure_gains, 0).argmax()
        best = trials[winner]
        best_scores = scores[winner]
    return best.edges


def training_histogram(experiment: Experiment, lead_index: int) -> xr.DataArray:
    """Count the wet QPFs that the search may use, in logarithmic bins. The first bin also takes all smaller ones."""
    tiles = _training_tiles(experiment, Design("any"), lead_index, MOST_SEARCH_CASES)
    qpf = np.concatenate([tile.qpf[tile.complete()] for tile in tiles])
    wet_qpf = np.maximum(qpf[qpf > 0], FIRST_BIN_MM)
    decades = np.log10(wet_qpf.max(initial=1) / FIRST_BIN_MM)
    bin_count = int(BINS_A_DECADE * decades) + 2
    bin_edges = FIRST_BIN_MM * 10 ** ((np.arange(bin_count + 1) - 0.5) / BINS_A_DECADE)
    counts, _ = np.histogram(wet_qpf, bin_edges)

    coords = {"low": ("bin", bin_edges[:-1], {"units": "mm"}), "high": ("bin", bin_edges[1:], {"units": "mm"})}
    attrs = experiment.attrs([]) | {"lead": experiment.leads[lead_index]}
    attrs |= {"long_name": "wet forecasts in training", "units": "1"}
    return xr.DataArray(counts, coords, "bin", "cases", attrs)
