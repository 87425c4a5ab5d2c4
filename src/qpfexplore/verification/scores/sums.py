"""Add up the statistics of one block's verified cases, by forecast start and by point.

Every score is a formula of these sums, so no interval has to be kept.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from qpfexplore.cases.amounts import CATEGORY_EDGES, category_of
from qpfexplore.cases.tiles import Block, Tile
from qpfexplore.methods.base import Intervals
from qpfexplore.methods.runs.experiment import Run
from qpfexplore.methods.trees.method import Tree
from qpfexplore.verification.case_counts import CaseCounts
from qpfexplore.verification.regions import BlockRegions
from qpfexplore.verification.scores.case_values import ReferenceForecasts, case_values, has_regression
from qpfexplore.verification.scores.definitions import IS_AE_HIT, IS_FALLBACK, SCORES, UNWEIGHTED_OUTSIDE_TRAINING
from qpfexplore.verification.scores.persistence import ObservedBlock, last_known_times
from qpfexplore.verification.scores.rules import penalty_per_mm_outside
from qpfexplore.verification.scores.score import UNWEIGHTED_COUNT
from qpfexplore.verification.scores.scored_cases import QpfCases
from qpfexplore.verification.scores.scoring_options import ScoringOptions
from qpfexplore.verification.scores.statistic import ForecastKind, Statistic, distinct_statistics
from qpfexplore.verification.scores.sum_kernels import (
    INTERVAL_KERNEL_STATISTICS,
    QPF_KERNEL_STATISTICS,
    sum_interval_statistics,
    sum_qpf_statistics,
    sum_values,
)
from qpfexplore.verification.thresholds.chances import tally_chances
from qpfexplore.verification.thresholds.definitions import (
    EVENT_CHANCE,
    OBSERVED_EVENT,
    at_each_threshold,
    summed_statistics,
)

Tallies = dict[tuple[str, float], "scipy.sparse.csr_array"]
"""What ``tally_chances`` gives, by the method's id and the threshold."""
CATEGORIES = CATEGORY_EDGES.size + 1
NOT_VERIFIED = np.int8(-1)
"""Stands in place of the category of a case that must not be added."""


def verified_cases(tile: Tile, run: Run, intervals: list[Intervals]) -> tuple[Tile, np.ndarray]:
    """Return the tile at its forecast starts, and which of those cases are verified, over (point, start).

    A case is verified if it has a QPF, a spread and an observation, and an interval from every method.
    """
    rows = run.windows.rows
    forecast_starts: slice | np.ndarray = rows
    if rows.size and rows[-1] - rows[0] + 1 == rows.size:
        forecast_starts = slice(rows[0], rows[-1] + 1)  # a slice is quicker to take than a list of rows
    cases = tile.at_starts(forecast_starts).at_points(slice(None))  # at_points makes the arrays contiguous
    cases = cases.observed_only_for(run.verified_qpf)
    is_verified = cases.complete()
    for method_intervals in intervals:
        is_verified &= ~np.isnan(method_intervals.upper)
    return cases, is_verified


class VerifiedTile(NamedTuple):
    """One tile with every method's forecasts for it."""

    whole_record: Tile
    """At all starts, including those that only train."""
    intervals: list[Intervals]
    """One for each method."""
    cases: Tile
    """At the forecast starts alone, as the intervals are."""
    is_verified: np.ndarray
    """Over (point, forecast start)."""


def verified_tiles(run: Run, block: Block, counts: CaseCounts) -> Iterator[VerifiedTile]:
    """Forecast each tile of a block in turn, and count its cases into ``counts``."""
    for tile in block.tiles():
        intervals = run(tile)
        cases, is_verified = verified_cases(tile, run, intervals)
        counts.add_tile(run, cases, intervals, is_verified)
        yield VerifiedTile(tile, intervals, cases, is_verified)


@dataclass(frozen=True)
class StatisticsToSum:
    """The statistics of a verification, grouped by how they are worked out. The kernels' own are always summed."""

    of_each_method: list[Statistic]
    of_references: list[Statistic]
    unweighted: list[Statistic]
    """The counts that must stay counts where the cases are weighted."""
    tallied_thresholds: tuple[float, ...]
    """Those at which each distribution's chances are tallied too."""

    @classmethod
    def for_all_scores(
        cls, options: ScoringOptions, *, has_distributions: bool, distribution_scores: bool
    ) -> StatisticsToSum:
        """Choose the statistics of the usual scores, with or without those of distributions, and of any thresholds."""
        in_kernels = [*QPF_KERNEL_STATISTICS, *INTERVAL_KERNEL_STATISTICS]
        in_scores = [statistic for score in SCORES.values() for statistic in score.statistics]
        others = distinct_statistics(in_kernels + in_scores)[len(in_kernels) :]
        if not (has_distributions and distribution_scores):
            others = [statistic for statistic in others if statistic.needs is not ForecastKind.DISTRIBUTION]
        others += at_each_threshold(summed_statistics(with_chances=has_distributions), options.thresholds)
        unweighted = []
        if options.is_weighted:
            unweighted = [UNWEIGHTED_COUNT, UNWEIGHTED_OUTSIDE_TRAINING]
        tallied_thresholds: tuple[float, ...] = ()
        if has_distributions:
            tallied_thresholds = options.thresholds
        return cls(
            of_each_method=[statistic for statistic in others if not statistic.reference],
            of_references=[statistic for statistic in others if statistic.reference],
            unweighted=unweighted,
            tallied_thresholds=tallied_thresholds,
        )

    @property
    def columns(self) -> list[Statistic]:
        """All of them, in the order of the last axis of the sums."""
        in_kernels = [*QPF_KERNEL_STATISTICS, *INTERVAL_KERNEL_STATISTICS]
        return [*in_kernels, *self.of_each_method, *self.of_references, *self.unweighted]

    @property
    def mapped_columns(self) -> list[int]:
        """The indices of the columns that are kept at each point. Maps have no thresholds, and need no weights."""
        return [
            index
            for index, statistic in enumerate(self.columns)
            if "threshold" not in statistic.parameters and statistic not in self.unweighted
        ]

    @property
    def names(self) -> list[str]:
        return [statistic.name for statistic in self.columns]


@dataclass(frozen=True)
class BlockToSum:
    """One worker's task: a block, and whatever else its sums need."""

    block: Block
    step_count: int
    """How finely chances are tallied."""
    weights: np.ndarray | None = None
    """One for each of the block's points."""
    regions: BlockRegions | None = None
    climatology: Run | None = None
    observed: ObservedBlock | None = None
    """This and ``climatology`` are for the skill against the references."""

    def reference_forecasts(self) -> ReferenceForecasts | None:
        if self.climatology is None or self.observed is None:
            return None
        forecast_starts = self.block.starts[self.climatology.windows.rows]
        persistence = self.observed.latest(last_known_times(forecast_starts, self.climatology.lead))
        return ReferenceForecasts(self.climatology, self.block.points, persistence)


@dataclass
class BlockSums:
    """What one block adds to a verification."""

    points: np.ndarray
    by_start: np.ndarray
    """Over (method, category, forecast start, statistic)."""
    by_point: np.ndarray
    """Over (method, point, statistic)."""
    by_stratum: dict[str, np.ndarray]
    """For each tree's id, over (method, stratum, forecast start, statistic)."""
    by_region: np.ndarray | None
    """Over (method, region in the block, forecast start, statistic)."""
    tallies: Tallies
    counts: CaseCounts


class _TileValues(NamedTuple):
    """The statistics of a tile's cases that no kernel works out, each over (statistic, point, start)."""

    of_each_method: list[np.ndarray]
    of_references: np.ndarray | None
    unweighted: list[np.ndarray]
    weights: np.ndarray | None
    """Over (point,)."""


class _SumsByClass:
    """A block's sums by start, with its cases sorted into classes: categories of QPF, a tree's strata or regions."""

    def __init__(self, run: Run, statistics: StatisticsToSum, class_count: int) -> None:
        self._level = run.level
        self._method_count = len(run.ids)
        shape = (class_count, len(run.windows))
        self._of_qpf = np.zeros((*shape, len(QPF_KERNEL_STATISTICS)))
        self._of_intervals = np.zeros((self._method_count, *shape, len(INTERVAL_KERNEL_STATISTICS)))
        self._of_each_method = np.zeros((self._method_count, *shape, len(statistics.of_each_method)))
        self._of_references = np.zeros((*shape, len(statistics.of_references)))
        self._unweighted = np.zeros((self._method_count, *shape, len(statistics.unweighted)))

    def add_tile(self, classes: np.ndarray, tile: VerifiedTile, cases: QpfCases, values: _TileValues) -> np.ndarray:
        """Add the verified cases, and return their sums over (method, point, statistic)."""
        classes = np.where(tile.is_verified, classes, NOT_VERIFIED)
        weights = values.weights
        qpf_at_points = sum_qpf_statistics(classes, cases.spread, cases.error, self._of_qpf, weights)
        references_at_points = []
        if values.of_references is not None:
            references_at_points.append(sum_values(classes, values.of_references, self._of_references, weights))
        by_method = []
        for index, intervals in enumerate(tile.intervals):
            of_intervals = _sum_intervals(classes, cases, intervals, self._level, self._of_intervals[index], weights)
            columns = [qpf_at_points, of_intervals]
            if values.of_each_method:
                columns.append(sum_values(classes, values.of_each_method[index], self._of_each_method[index], weights))
            if values.unweighted:
                sum_values(classes, values.unweighted[index], self._unweighted[index], None)
            by_method.append(np.hstack(columns + references_at_points))
        return np.stack(by_method)

    def by_start(self) -> np.ndarray:
        """Return the sums over (method, class, forecast start, statistic)."""
        groups = [self._of_qpf, self._of_intervals, self._of_each_method, self._of_references, self._unweighted]
        return _side_by_side(self._method_count, groups)


def _tile_values(
    statistics: StatisticsToSum,
    references: ReferenceForecasts | None,
    tile: VerifiedTile,
    cases: QpfCases,
    level: float,
    weights: np.ndarray | None,
) -> _TileValues:
    of_references = None
    if references:
        of_references = references.case_values(statistics.of_references, tile.whole_record, cases)
    of_each_method = []
    if statistics.of_each_method:
        of_each_method = [case_values(statistics.of_each_method, cases, each, level) for each in tile.intervals]
    unweighted = []
    if statistics.unweighted:
        unweighted = [case_values(statistics.unweighted, cases, each, level) for each in tile.intervals]
    return _TileValues(of_each_method, of_references, unweighted, weights)


def add_tallies(total: Tallies, more: Tallies) -> None:
    for key, tally in more.items():
        if key in total:
            tally = total[key] + tally
        total[key] = tally


def _tally_tile(
    run: Run, statistics: StatisticsToSum, tile: VerifiedTile, values: _TileValues, step_count: int
) -> Tallies:
    """Tally the chances that each method with a distribution gave to each threshold."""
    points, starts = np.nonzero(tile.is_verified)
    weight = np.ones(points.size)
    if values.weights is not None:
        weight = values.weights[points]
    tallies = {}
    for threshold in statistics.tallied_thresholds:
        chance_row = statistics.of_each_method.index(EVENT_CHANCE.at(threshold=threshold))
        event_row = statistics.of_each_method.index(OBSERVED_EVENT.at(threshold=threshold))
        for method_id, intervals, of_method in zip(run.ids, tile.intervals, values.of_each_method, strict=True):
            if not intervals.distributions:
                continue
            chance = of_method[chance_row, points, starts]
            happened = of_method[event_row, points, starts] == 1
            tallies[method_id, threshold] = tally_chances(
                starts, chance, happened, weight, len(run.windows), step_count
            )
    return tallies


def _strata_of_cases(tree: Tree, intervals: Intervals) -> np.ndarray:
    """Return the stratum of each case that a tree forecast, over (point, start)."""
    strata = np.full(intervals.upper.shape, NOT_VERIFIED)
    for index, forecast in intervals.distributions:
        strata[index] = tree.strata_of(forecast.parameters, forecast.cases)
    return strata


def sum_block(run: Run, statistics: StatisticsToSum, trees: Sequence[Tree], task: BlockToSum) -> BlockSums:
    """Forecast one block by every method, and add up the statistics of its verified cases.

    They are added by category of QPF, again by the strata of each of the ``trees``, which are among the methods, and
    again by region.
    """
    by_category = _SumsByClass(run, statistics, CATEGORIES)
    by_stratum = {tree: _SumsByClass(run, statistics, len(tree.paths)) for tree in trees}
    by_region = None
    if task.regions:
        by_region = _SumsByClass(run, statistics, task.regions.present.size)
    references = task.reference_forecasts()
    tallies: Tallies = {}
    counts = CaseCounts()
    points = []
    by_point = []
    for tile in verified_tiles(run, task.block, counts):
        cases = QpfCases.in_tile(tile.cases)
        in_block = np.searchsorted(task.block.points, tile.cases.points)
        weights = None
        if task.weights is not None:
            weights = task.weights[in_block]
        values = _tile_values(statistics, references, tile, cases, run.level, weights)
        points.append(tile.cases.points)
        by_point.append(by_category.add_tile(category_of(cases.qpf), tile, cases, values))
        for tree, sums in by_stratum.items():
            sums.add_tile(_strata_of_cases(tree, tile.intervals[run.ids.index(tree.id)]), tile, cases, values)
        if task.regions and by_region:
            for region_of_point in task.regions.layers[:, in_block]:
                by_region.add_tile(region_of_point[:, None], tile, cases, values)
        if statistics.tallied_thresholds:
            add_tallies(tallies, _tally_tile(run, statistics, tile, values, task.step_count))
    region_sums = None
    if by_region:
        region_sums = by_region.by_start()
    return BlockSums(
        np.concatenate(points),
        by_category.by_start(),
        np.concatenate(by_point, axis=1),
        {tree.id: sums.by_start() for tree, sums in by_stratum.items()},
        region_sums,
        tallies,
        counts,
    )


def _sum_intervals(
    category: np.ndarray,
    cases: QpfCases,
    intervals: Intervals,
    level: float,
    by_start: np.ndarray,
    weights: np.ndarray | None,
) -> np.ndarray:
    """Give one method's intervals to their kernel, and return its sums at each point."""
    if has_regression(intervals):
        interval_cases = cases.with_intervals(intervals, level)
        is_ae_hit = IS_AE_HIT.values(interval_cases)
        is_fallback = IS_FALLBACK.values(interval_cases)
    else:
        is_ae_hit = is_fallback = np.zeros(category.shape, bool)
    return sum_interval_statistics(
        category,
        cases.obs,
        cases.absolute_error,
        intervals.lower,
        intervals.upper,
        intervals.outside_training,
        is_ae_hit,
        is_fallback,
        penalty_per_mm_outside(level),
        by_start,
        weights,
    )


def _side_by_side(method_count: int, groups: Sequence[np.ndarray]) -> np.ndarray:
    """Join groups of sums along the statistics. A group that all the methods share is repeated for each."""
    for_each_method = [np.broadcast_to(sums, (method_count, *sums.shape[-3:])) for sums in groups]
    return np.concatenate(for_each_method, axis=-1)
