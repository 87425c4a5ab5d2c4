"""What the maps of differences and of the best method share: a test at each point, corrected for their number."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from qpfexplore.cases.layout import point_count
from qpfexplore.cases.tiles import Block
from qpfexplore.messages import InputError
from qpfexplore.methods.base import Method
from qpfexplore.methods.runs.experiment import Experiment, Run
from qpfexplore.verification.case_counts import CaseCounts
from qpfexplore.verification.scores.score import Score
from qpfexplore.verification.scores.sums import VerifiedTile, verified_tiles
from qpfexplore.verification.selection import Selection
from qpfexplore.verification.uncertainty.next_miss import miss_costs_to_difference

CORRECTIONS = {"fdr": "false discovery rate", "bonferroni": "Bonferroni", "none": "no correction"}
"""The ways to allow for testing many points, with their labels."""
STATSMODELS_NAMES = {"fdr": "fdr_bh", "bonferroni": "bonferroni"}

TileTest = Callable[[VerifiedTile, float], dict[str, np.ndarray]]
"""Takes a tile and the level. Returns named results, with one value for each of its points that has a verified case."""


class MethodBounds(NamedTuple):
    """One method's intervals, each over (point, start)."""

    lower: np.ndarray
    upper: np.ndarray


def possible_differences(
    score: Score, first: MethodBounds, second: MethodBounds, is_verified: np.ndarray, level: float
) -> np.ndarray:
    """Return how far one more case could lower, and raise, the first's score less the second's, over (side, point)."""
    penalty_at_level = score.next_miss.per_mm_outside
    if penalty_at_level is None:
        return np.full((2, len(is_verified)), float(score.next_miss.at_most))
    first_is_further_out_by = np.nan_to_num(np.hstack([first.upper - second.upper, second.lower - first.lower]))
    case_counts = np.hstack([is_verified, is_verified])
    return miss_costs_to_difference(first_is_further_out_by, case_counts, penalty_at_level(level))


def _test_block(test: TileTest, run: Run, block: Block) -> tuple[list[tuple[np.ndarray, dict]], CaseCounts]:
    """Return each tile's tested points with their results, and the counts of the block's cases."""
    counts = CaseCounts()
    results_by_tile = []
    for tile in verified_tiles(run, block, counts):
        tested_points = tile.cases.points[tile.is_verified.any(axis=1)]
        results_by_tile.append((tested_points, test(tile, run.level)))
    return results_by_tile, counts


def run_test_at_points(
    test: TileTest,
    result_names: Sequence[str],
    experiment: Experiment,
    methods: Sequence[Method],
    lead_index: int,
    level: float,
    selection: Selection,
) -> tuple[dict[str, np.ndarray], CaseCounts]:
    """Forecast one lead's selected cases and test each point. A point with no verified case has NaN for its results."""
    windows = selection.windows(experiment.windows[lead_index], experiment.starts)
    run = selection.applied_to(experiment.run(methods, lead_index, level, windows))
    counts = CaseCounts(leads={experiment.leads[lead_index]})
    results = {name: np.full(point_count(experiment.cases), np.nan) for name in result_names}
    if not windows:
        return results, counts
    wanted_points = selection.points(experiment.cases)
    for results_by_tile, block_counts in experiment.map(partial(_test_block, test), run, lead_index, wanted_points):
        counts.add(block_counts)
        for points, tile_results in results_by_tile:
            for name in result_names:
                results[name][points] = tile_results[name]
    return results, counts


def significant_points(p_values: np.ndarray, correction: str, alpha: float) -> np.ndarray:
    """Tell which points stand out after allowing for their number. A NaN is a point that was not tested."""
    from statsmodels.stats.multitest import multipletests

    if correction not in CORRECTIONS:
        raise InputError(f"correction {correction!r} is not known; choose from {', '.join(CORRECTIONS)}")
    is_tested = np.isfinite(p_values)
    is_significant = p_values <= alpha
    if correction != "none" and is_tested.any():
        is_rejected, *_ = multipletests(p_values[is_tested], alpha, STATSMODELS_NAMES[correction])
        is_significant[is_tested] = is_rejected
    return is_significant
