"""Verify some methods: forecast every case out of sample, and gather the sums that the scores are made from."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import category_labels
from qpfexplore.cases.layout import coords_over, point_count, space_dims, space_shape
from qpfexplore.jobs import report
from qpfexplore.messages import InputError, Progress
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
from qpfexplore.verification.result import Verification, copy_for_user
from qpfexplore.verification.scores.persistence import ObservedBlock
from qpfexplore.verification.scores.sums import CATEGORIES, BlockSums, BlockToSum, StatisticsToSum, sum_block
from qpfexplore.verification.selection import EVERYTHING, Selection


def run_verification(
    experiment: Experiment,
    methods: Sequence[Method],
    level: float,
    *,
    selection: Selection,
    maps: bool,
    distribution_scores: bool,
    progress: Progress | None,
) -> Verification:
    """Verify the methods, or fetch the result if it has been kept. The arguments are those of ``qx.verify``."""
    with_distributions = distribution_scores and any(isinstance(method, DistributionMethod) for method in methods)
    statistics = StatisticsToSum.for_all_scores(with_distributions=with_distributions)
    verifier = _Verifier(experiment, methods, level, selection, statistics, bool(maps), progress)
    key = ("verify", tuple(methods), level, selection, bool(maps), tuple(statistics.names))
    result = experiment.keep(key, verifier.verify, (Verification, CaseCounts))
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
    counts: CaseCounts

    def add(self, lead_index: int, forecast_rows: np.ndarray, sums: BlockSums) -> None:
        rows = np.searchsorted(self.rows, forecast_rows)
        self.by_start[:, lead_index][:, :, rows] += sums.by_start
        for tree_id, by_stratum in sums.by_stratum.items():
            self.by_stratum[tree_id][:, lead_index][:, :, rows] += by_stratum
        self.counts.add(sums.counts)
        if self.by_point is not None:
            self.by_point[:, lead_index, sums.points] = sums.by_point

    def mark_undefined(self, method_index: int, column: int) -> None:
        """Put NaN in place of a statistic that a method does not have, so that its scores are NaN too."""
        for by_start in (self.by_start, *self.by_stratum.values()):
            by_start[method_index, ..., column] = np.nan
        if self.by_point is not None:
            self.by_point[method_index, ..., column] = np.nan


@dataclass(frozen=True)
class _Verifier:
    """One verification, as a few steps that share its settings."""

    experiment: Experiment
    methods: Sequence[Method]
    level: float
    selection: Selection
    statistics: StatisticsToSum
    with_maps: bool
    progress: Progress | None

    @property
    def step_count(self) -> int:
        """Progress is counted in points at each lead."""
        return len(self.experiment.leads) * point_count(self.experiment.cases)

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
        for lead_index, windows in enumerate(windows_by_lead):
            if not windows:
                continue
            run = self.selection.applied_to(
                experiment.run(self.methods, lead_index, self.level, windows, self.progress)
            )
            steps_done = lead_index * point_count(experiment.cases)
            report("Scoring", steps_done, self.step_count)
            for sums in self._sum_blocks(lead_index, run, wanted_points):
                totals.add(lead_index, run.windows.rows, sums)
                steps_done += sums.points.size
                report("Scoring", steps_done, self.step_count, self.progress)
        return totals

    def _empty_totals(self, rows: np.ndarray) -> _Totals:
        methods_and_leads = (len(self.methods), len(self.experiment.leads))
        column_count = len(self.statistics.columns)
        by_start = np.zeros((*methods_and_leads, CATEGORIES, rows.size, column_count))
        by_point = None
        if self.with_maps:
            by_point = np.zeros((*methods_and_leads, point_count(self.experiment.cases), column_count))
        by_stratum = {
            tree.id: np.zeros((*methods_and_leads, len(tree.paths), rows.size, column_count))
            for tree in trees_among(self.methods)
        }
        return _Totals(rows, by_start, by_point, by_stratum, CaseCounts())

    def _sum_blocks(self, lead_index: int, run: Run, wanted_points: np.ndarray | None) -> Iterator[BlockSums]:
        """Sum one lead's blocks in parallel, with the reference forecasts where some score needs them."""
        experiment = self.experiment
        blocks = experiment.blocks(lead_index, run.needs, wanted_points)
        if self.statistics.of_references:
            climatology = experiment.run([METHODS["climatology"]], lead_index, run.level, run.windows)
            tasks = [
                BlockToSum(block, climatology, ObservedBlock.within(experiment.all_leads, block.window))
                for block in blocks
            ]
        else:
            tasks = [BlockToSum(block) for block in blocks]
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
        start_coords = {
            "category": ("category", category_labels(), {"units": "mm"}),
            "time": experiment.starts[totals.rows],
        }
        start_dims = ("method_id", "lead", "category", "time", "statistic")
        by_point = None
        if totals.by_point is not None:
            by_point = _laid_over_space(experiment.cases, totals.by_point, shared_coords)
        by_stratum = {}
        for tree in trees_among(self.methods):
            strata = ("stratum", stratum_labels(tree.splits, tree.paths), {"long_name": f"stratum of {tree.label}"})
            coords = shared_coords | {"stratum": strata, "time": start_coords["time"]}
            dims = ("method_id", "lead", "stratum", "time", "statistic")
            by_stratum[tree.id] = xr.DataArray(totals.by_stratum[tree.id], coords, dims)
        attrs = attrs_of_whole_run(experiment, self.methods, self.level, range(len(experiment.leads)))
        return Verification(
            _by_start=xr.DataArray(totals.by_start, shared_coords | start_coords, start_dims),
            _by_point=by_point,
            _by_stratum=by_stratum,
            labels=labels,
            attrs=attrs | totals.counts.attrs(self.methods, self.selection),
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


def _laid_over_space(cases: xr.Dataset, by_point: np.ndarray, coords: dict) -> xr.DataArray:
    """Give sums over (method, lead, point, statistic) the cases' own dimensions of space in place of the points."""
    space = space_dims(cases)
    values = by_point.reshape(*by_point.shape[:2], *space_shape(cases), -1)
    positions = copy.deepcopy(coords_over(cases, *space))  # the result is kept, and the user may change the cases
    return xr.DataArray(values, coords | positions, ("method_id", "lead", *space, "statistic"))
