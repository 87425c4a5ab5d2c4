"""Read the cases on which a tree may be grown and examined: those from before all that an experiment verifies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from qpfexplore.cases.dates import format_time
from qpfexplore.cases.layout import point_count, valid_times
from qpfexplore.cases.surroundings import Surroundings
from qpfexplore.cases.tiles import Block, ExtraInputs
from qpfexplore.messages import InputError
from qpfexplore.methods.distribution import Parameters
from qpfexplore.methods.runs.experiment import Experiment
from qpfexplore.methods.runs.pooled import extra_inputs_of, read_pool
from qpfexplore.methods.trees.method import Tree
from qpfexplore.methods.trees.training_table import MOST_CASES, TrainingTable, make_training_table
from qpfexplore.parallel import map_in_order

FEWEST_STARTS = 10


@dataclass(frozen=True)
class Occurrence:
    """How many training cases each stratum has at one lead."""

    by_point: np.ndarray
    """Over (stratum, point)."""
    by_start: np.ndarray
    """Over (stratum, start)."""


def _count_block(
    tree: Tree, parameters: Parameters, surroundings: Surroundings | None, rows: slice, block: Block
) -> tuple[np.ndarray, Occurrence]:
    """Sort a block's training cases into their strata, and return its points and their counts."""
    by_point = []
    by_start = np.zeros((len(tree.paths), rows.stop), int)
    for whole_record in block.tiles():
        tile = replace(whole_record.at_starts(rows), surroundings=surroundings)
        index = np.nonzero(tile.complete())
        strata = np.full(tile.qpf.shape, -1, np.int8)
        strata[index] = tree.strata_of(parameters, tree.read_cases(tile, index, tree.localise(tile)))
        is_in_stratum = strata == np.arange(len(tree.paths))[:, None, None]
        by_point.append(is_in_stratum.sum(axis=2))
        by_start += is_in_stratum.sum(axis=1)
    return block.points, Occurrence(np.hstack(by_point), by_start)


class TrainingLead:
    """One lead's cases from before the first verified forecast, as a tree with some settings reads them."""

    def __init__(self, experiment: Experiment, lead_index: int, tree: Tree) -> None:
        self._experiment = experiment
        self._lead_index = lead_index
        self._tree = tree
        self.lead = experiment.leads[lead_index]
        self.rows = experiment.rows_before_verification(lead_index)

    @cached_property
    def _needs(self) -> ExtraInputs:
        return extra_inputs_of([self._tree], self._experiment.cases)

    def table(self, user_variables: Sequence[str] = (), most_cases: int = MOST_CASES) -> TrainingTable | None:
        """Return the table of cases, with these variables beside the tree's own, or None if the cases are too few."""
        experiment = self._experiment
        needs = replace(self._needs, user_variables=tuple(sorted({*self._needs.user_variables, *user_variables})))

        def make_table() -> TrainingTable | None:
            pool = read_pool(experiment.cases, self._lead_index, experiment.predictor, needs)
            history = replace(pool.at_starts(self.rows), surroundings=self._surroundings)
            if history.complete().any(axis=0).sum() < FEWEST_STARTS:
                return None
            return make_training_table(history, is_plain=self._tree.lines == "plain", most_cases=most_cases)

        key = ("table", self.lead, self.rows.stop, experiment.predictor, needs, self._tree.lines, most_cases)
        return experiment.remember(key, make_table)

    @property
    def _surroundings(self) -> Surroundings | None:
        return self._experiment.surroundings(self._tree, self._lead_index)

    def count_cases(self, table: TrainingTable) -> Occurrence:
        """Count every training case, of which the table may hold only a sample."""
        experiment = self._experiment
        count_block = partial(_count_block, self._tree, table.shared_parameters, self._surroundings, self.rows)

        def count() -> Occurrence:
            by_point = np.zeros((len(self._tree.paths), point_count(experiment.cases)), int)
            by_start = np.zeros((len(self._tree.paths), self.rows.stop), int)
            for points, counts in map_in_order(count_block, experiment.blocks(self._lead_index, self._needs)):
                by_point[:, points] = counts.by_point
                by_start += counts.by_start
            return Occurrence(by_point, by_start)

        key = ("occurrence", self.lead, self.rows.stop, experiment.predictor, self._tree.splits)
        return experiment.remember(key, count)


class TrainingCases:
    """The training cases of some leads. A lead with too few is left out."""

    def __init__(
        self,
        experiment: Experiment,
        tree: Tree,
        lead_indices: Sequence[int],
        user_variables: Sequence[str] = (),
        most_cases: int = MOST_CASES,
    ) -> None:
        self.tables: dict[TrainingLead, TrainingTable] = {}
        for lead_index in lead_indices:
            lead = TrainingLead(experiment, lead_index, tree)
            table = lead.table(user_variables, most_cases)
            if table:
                self.tables[lead] = table
        if not self.tables:
            raise InputError(
                f"under the scheme '{experiment.training.describe()}', fewer than {FEWEST_STARTS} starts have been "
                "observed before the first verified forecast, which is too few to choose strata; split at a later date"
            )
        self.starts = np.unique(np.concatenate([table.inputs.starts for table in self.tables.values()]))
        self.leads = [lead.lead for lead in self.tables]
        last_valid = max(valid_times(table.inputs.starts[-1], lead.lead) for lead, table in self.tables.items())
        self.last_observed = format_time(last_valid)
