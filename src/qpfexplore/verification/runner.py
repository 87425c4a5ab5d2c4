"""Verify some methods: forecast every case out of sample, and gather the sums that the scores are made from."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import category_labels
from qpfexplore.cases.layout import coords_over, point_count, space_dims, space_shape
from qpfexplore.cases.tiles import Block
from qpfexplore.jobs import report
from qpfexplore.messages import InputError, Progress, tell
from qpfexplore.methods.base import Method
from qpfexplore.methods.distribution import DistributionMethod
from qpfexplore.methods.hpc.stratification import Stratification
from qpfexplore.methods.probabilistic.raw_ensemble import RawEnsemble
from qpfexplore.methods.registry import METHODS
from qpfexplore.methods.runs.experiment import Experiment, Run
from qpfexplore.methods.runs.issuing import attrs_of_whole_run
from qpfexplore.methods.trees.method import trees_among
from qpfexplore.methods.trees.words import stratum_labels
from qpfexplore.methods.user.given import Given
from qpfexplore.parallel import map_in_order
from qpfexplore.verification.case_counts import CaseCounts
from qpfexplore.verification.regions import RegionsOfPoints
from qpfexplore.verification.result import Verification, copy_for_user, region_warnings
from qpfexplore.verification.scores.persistence import ObservedBlock
from qpfexplore.verification.scores.scoring_options import USUAL_SCORING, ScoringOptions
from qpfexplore.verification.scores.sums import (
    CATEGORIES,
    BlockSums,
    BlockToSum,
    StatisticsToSum,
    Tallies,
    add_tallies,
    sum_block,
)
from qpfexplore.verification.selection import EVERYTHING, Selection
from qpfexplore.verification.thresholds.chances import ChanceTable, step_count_for
from qpfexplore.verification.thresholds.results import ThresholdResults

PARTS_OF_A_RESULT = (Verification, CaseCounts, ThresholdResults, ChanceTable, RegionsOfPoints)
"""The classes that the cache of results must know, to write one and read it back."""
MOST_BYTES_BY_REGION = 4e9


def run_verification(
    experiment: Experiment,
    methods: Sequence[Method],
    level: float,
    *,
    selection: Selection,
    maps: bool,
    distribution_scores: bool,
    progress: Progress | None,
    options: ScoringOptions = USUAL_SCORING,
) -> Verification:
    """Verify the methods, or fetch the result if it has been kept. The arguments are those of ``qx.verify``."""
    has_distributions = any(isinstance(method, DistributionMethod) for method in methods)
    statistics = StatisticsToSum.for_all_scores(
        options, has_distributions=has_distributions, distribution_scores=distribution_scores
    )
    verifier = _Verifier(experiment, methods, level, selection, options, statistics, bool(maps), progress)
    key = ("verify", tuple(methods), level, selection, options.key, bool(maps), tuple(statistics.names))
    result = experiment.keep(key, verifier.verify, PARTS_OF_A_RESULT)
    for warning in region_warnings(result):
        tell(warning)
    if progress:  # a result that was kept has reported no progress yet
        progress(verifier.step_count, verifier.step_count)
    return copy_for_user(result)


@dataclass
class _Totals:
    """The sums of all the blocks so far."""

    rows: np.ndarray
    """The starts that some lead forecasts, as indices along the cases' time."""
    by_start: np.ndarray
    """Over (method, lead, category, row, statistic)."""
    by_point: np.ndarray | None
    """Over (method, lead, point, statistic), if maps are wanted."""
    by_stratum: dict[str, np.ndarray]
    """For each tree's id, over (method, lead, stratum, row, statistic)."""
    by_region: np.ndarray | None
    """Over (method, lead, region, row, statistic), if there are regions."""
    mapped_columns: list[int]
    """Which of the statistics ``by_point`` has."""
    counts: CaseCounts = field(default_factory=CaseCounts)
    chances: dict[tuple[str, float], list[ChanceTable]] = field(default_factory=dict)
    """Each lead's table, by the method's id and the threshold."""

    def add(self, lead_index: int, forecast_rows: np.ndarray, task: BlockToSum, sums: BlockSums) -> None:
        rows = np.searchsorted(self.rows, forecast_rows)
        self.by_start[:, lead_index][:, :, rows] += sums.by_start
        for tree_id, by_stratum in sums.by_stratum.items():
            self.by_stratum[tree_id][:, lead_index][:, :, rows] += by_stratum
        if self.by_region is not None and task.regions:
            self.by_region[:, lead_index][:, task.regions.present[:, None], rows] += sums.by_region
        self.counts.add(sums.counts)
        if self.by_point is None:
            return
        at_points = sums.by_point
        if at_points.shape[-1] > len(self.mapped_columns):
            at_points = at_points[..., self.mapped_columns]
        self.by_point[:, lead_index, sums.points] = at_points

    def add_chances(self, lead_index: int, forecast_rows: np.ndarray, tallies: Tallies, step_count: int) -> None:
        """Take the tallies of a whole lead."""
        rows = np.searchsorted(self.rows, forecast_rows)
        for key, tally in tallies.items():
            self.chances.setdefault(key, []).append(ChanceTable.of_tally(tally, lead_index, rows, step_count))

    def mark_undefined(self, method_index: int, column: int) -> None:
        """Put NaN in place of a statistic that a method does not have, so that its scores are NaN too."""
        for by_start in (self.by_start, *self.by_stratum.values(), self.by_region):
            if by_start is not None:
                by_start[method_index, ..., column] = np.nan
        if self.by_point is not None and column in self.mapped_columns:
            self.by_point[method_index, ..., self.mapped_columns.index(column)] = np.nan


@dataclass(frozen=True)
class _Verifier:
    """One verification, as a few steps that share its settings."""

    experiment: Experiment
    methods: Sequence[Method]
    level: float
    selection: Selection
    options: ScoringOptions
    statistics: StatisticsToSum
    with_maps: bool
    progress: Progress | None

    @property
    def step_count(self) -> int:
        """Progress is counted in points at each lead."""
        return len(self.experiment.leads) * point_count(self.experiment.cases)

    @cached_property
    def regions(self) -> RegionsOfPoints | None:
        if self.options.regions is None:
            return None
        return RegionsOfPoints.find(self.options.regions, self.experiment.cases)

    def verify(self) -> Verification:
        totals = self._sum_all_leads()
        if not totals.counts.scored:
            raise self._why_nothing_was_verified()
        for method_index, method in enumerate(self.methods):
            for column, statistic in enumerate(self.statistics.columns):
                if not statistic.is_defined_for(method):
                    totals.mark_undefined(method_index, column)
        return self._as_result(totals)

    def _sum_all_leads(self) -> _Totals:
        """Forecast each lead's selected starts, a block of points at a time, and add up the statistics."""
        experiment = self.experiment
        windows_by_lead = [self.selection.windows(windows, experiment.starts) for windows in experiment.windows]
        totals = self._empty_totals(np.unique(np.concatenate([windows.rows for windows in windows_by_lead])))
        wanted_points = self.selection.points(experiment.cases)
        weights = self.options.point_weights(experiment.cases, wanted_points)
        chance_step_count = step_count_for(point_count(experiment.cases) * sum(map(len, windows_by_lead)))
        for lead_index, windows in enumerate(windows_by_lead):
            if not windows:
                continue
            run = self.selection.applied_to(
                experiment.run(self.methods, lead_index, self.level, windows, self.progress)
            )
            steps_done = lead_index * point_count(experiment.cases)
            report("Scoring", steps_done, self.step_count)
            blocks = experiment.blocks(lead_index, run.needs, wanted_points)
            tasks = [self._task_for(block, weights, chance_step_count) for block in blocks]
            tallies: Tallies = {}
            for task, sums in zip(tasks, self._sum_blocks(lead_index, run, tasks), strict=True):
                totals.add(lead_index, run.windows.rows, task, sums)
                add_tallies(tallies, sums.tallies)
                steps_done += sums.points.size
                report("Scoring", steps_done, self.step_count, self.progress)
            totals.add_chances(lead_index, run.windows.rows, tallies, chance_step_count)
        return totals

    def _empty_totals(self, rows: np.ndarray) -> _Totals:
        methods_and_leads = (len(self.methods), len(self.experiment.leads))
        column_count = len(self.statistics.columns)
        by_start = np.zeros((*methods_and_leads, CATEGORIES, rows.size, column_count))
        mapped_columns = self.statistics.mapped_columns
        by_point = None
        if self.with_maps:
            by_point = np.zeros((*methods_and_leads, point_count(self.experiment.cases), len(mapped_columns)))
        by_stratum = {
            tree.id: np.zeros((*methods_and_leads, len(tree.paths), rows.size, column_count))
            for tree in trees_among(self.methods)
        }
        by_region = None
        if self.regions:
            _require_room_for_regions(len(self.regions.names), by_start[:, :, 0].nbytes)
            by_region = np.zeros((*methods_and_leads, len(self.regions.names), rows.size, column_count))
        return _Totals(rows, by_start, by_point, by_stratum, by_region, mapped_columns)

    def _task_for(self, block: Block, weights: np.ndarray | None, chance_step_count: int) -> BlockToSum:
        """Give a block the weights and regions of its own points."""
        task = BlockToSum(block, chance_step_count)
        if weights is not None:
            task = replace(task, weights=weights[block.points])
        if self.regions:
            task = replace(task, regions=self.regions.within(block.points))
        return task

    def _sum_blocks(self, lead_index: int, run: Run, tasks: list[BlockToSum]) -> Iterator[BlockSums]:
        """Sum one lead's blocks in parallel, with the reference forecasts where some score needs them."""
        experiment = self.experiment
        if self.statistics.of_references:
            climatology = experiment.run([METHODS["climatology"]], lead_index, run.level, run.windows)
            tasks = [
                replace(
                    task,
                    climatology=climatology,
                    observed=ObservedBlock.within(experiment.all_leads, task.block.window),
                )
                for task in tasks
            ]
        return map_in_order(partial(sum_block, run, self.statistics, trees_among(self.methods)), tasks)

    def _as_result(self, totals: _Totals) -> Verification:
        """Label the sums, and note what they rest on."""
        experiment = self.experiment
        labels = {method.id: method.label for method in self.methods}
        shared_coords = {
            "method_id": list(labels),
            "lead": experiment.cases["lead"].variable.copy(),
            "statistic": self.statistics.names,
        }

        def by_class(sums: np.ndarray, dim: str, class_labels: list[str], **attrs: str) -> xr.DataArray:
            coords = shared_coords | {dim: (dim, class_labels, attrs), "time": experiment.starts[totals.rows]}
            return xr.DataArray(sums, coords, ("method_id", "lead", dim, "time", "statistic"))

        by_point = None
        if totals.by_point is not None:
            mapped_names = [self.statistics.names[column] for column in totals.mapped_columns]
            by_point = _laid_over_space(experiment.cases, totals.by_point, shared_coords | {"statistic": mapped_names})
        by_stratum = {}
        for tree in trees_among(self.methods):
            strata = stratum_labels(tree.splits, tree.paths)
            long_name = f"stratum of {tree.label}"
            by_stratum[tree.id] = by_class(totals.by_stratum[tree.id], "stratum", strata, long_name=long_name)
        by_region = None
        if self.regions and totals.by_region is not None:
            by_region = by_class(totals.by_region, "region", self.regions.names)
        chances = {key: ChanceTable.concatenate(tables) for key, tables in totals.chances.items()}
        attrs = attrs_of_whole_run(experiment, self.methods, self.level, range(len(experiment.leads)))
        return Verification(
            _by_start=by_class(totals.by_start, "category", category_labels(), units="mm"),
            _by_point=by_point,
            _by_stratum=by_stratum,
            _by_region=by_region,
            _regions=self.regions,
            _thresholds=ThresholdResults(self.options.thresholds, chances),
            labels=labels,
            attrs=attrs | totals.counts.attrs(self.methods, self.selection) | self.options.attrs,
            _counts=totals.counts,
            _regression_ids=[method.id for method in self.methods if isinstance(method, Stratification)],
            _raw_ids=[method.id for method in self.methods if isinstance(method, RawEnsemble)],
        )

    def _why_nothing_was_verified(self) -> InputError:
        if self.selection != EVERYTHING:
            return self.selection.nothing_left()
        scheme = self.experiment.training.describe()
        made_elsewhere = [method.label for method in self.methods if isinstance(method, Given)]
        if made_elsewhere:
            return InputError(
                f"no case that the scheme '{scheme}' verifies is covered by {' and '.join(made_elsewhere)} "
                "and all other methods; choose a --split date within the given intervals"
            )
        return InputError(
            f"no case could be verified with the scheme '{scheme}': a point needs {self.experiment.min_cases} "
            "complete training cases and a later observation; try another scheme or --min-cases"
        )


def _require_room_for_regions(region_count: int, bytes_a_region: int) -> None:
    """Refuse before the work starts if each region's sums, at every start and lead, would swamp the memory."""
    if region_count * bytes_a_region > MOST_BYTES_BY_REGION:
        raise InputError(
            f"the scores of {region_count:,} regions would take {region_count * bytes_a_region / 1e9:,.1f} GB; verify "
            f"at most {int(MOST_BYTES_BY_REGION // bytes_a_region):,} at a time, or fewer leads, starts or methods"
        )


def _laid_over_space(cases: xr.Dataset, by_point: np.ndarray, coords: dict) -> xr.DataArray:
    """Give sums over (method, lead, point, statistic) the cases' own dimensions of space in place of the points."""
    space = space_dims(cases)
    values = by_point.reshape(*by_point.shape[:2], *space_shape(cases), -1)
    positions = copy.deepcopy(coords_over(cases, *space))  # the result is kept, and the user may change the cases
    return xr.DataArray(values, coords | positions, ("method_id", "lead", *space, "statistic"))
