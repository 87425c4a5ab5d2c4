"""A tree of strata as a method: it fits each branch on all points pooled, and forecasts each case from its stratum."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cache, partial

import numpy as np

from qpfexplore.cases.dates import parse_date
from qpfexplore.cases.tiles import Tile
from qpfexplore.messages import InputError, counted
from qpfexplore.methods.distribution import DistributionMethod, Parameters, Predictors
from qpfexplore.methods.probabilistic.blend import KNOTS
from qpfexplore.methods.probabilistic.class_shifts import UPPER_KNOTS, recency
from qpfexplore.methods.trees.case_inputs import CaseInputs, read_predictors
from qpfexplore.methods.trees.climate import climate_sums
from qpfexplore.methods.trees.predictors import BUILT_IN
from qpfexplore.methods.trees.recent_inputs import recall
from qpfexplore.methods.trees.splits import Splits, branch_paths, cases_by_branch, parse_splits, stratum_paths
from qpfexplore.methods.trees.stratum_fit import ALL_FOLDS, StratumFit, amounts_at, errors_at_levels, scale_of
from qpfexplore.methods.trees.training_table import TrainingTable, make_training_table

LINES = ("full", "plain")
NO_OTHER_LEADS = np.full(3, np.nan)


def fit_branches(table: TrainingTable, splits: Splits) -> dict[str, StratumFit]:
    """Fit every branch, by its path. One with no cases gets its parent's fit."""
    members = cases_by_branch(splits, cache(table.inputs.values), table.obs.size)
    fits: dict[str, StratumFit] = {}
    for path in branch_paths(splits):
        parent = fits.get(path[:-1])  # None for the whole tree, which comes first
        if parent and not members[path].size:
            fits[path] = parent
        else:
            fits[path] = StratumFit(table, members[path], parent)
    return fits


@dataclass(frozen=True)
class Tree(DistributionMethod):
    """The settings of a tree, and how it is fitted. The public subclass ``StrataTree`` describes each setting."""

    id: str = "tree"
    _: KW_ONLY
    splits: Splits = ()
    lines: str = "full"
    grown_until: str = ""

    needs_spread = True
    looks_around = True
    no_history = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.id, str) or not self.id.strip():
            raise InputError("a tree needs a name")
        if self.lines not in LINES:
            raise InputError(f"lines={self.lines!r} is not known; choose from {', '.join(LINES)}")
        if self.grown_until:
            parse_date(self.grown_until, "grown_until")
        object.__setattr__(self, "splits", parse_splits(self.splits))
        object.__setattr__(self, "description", self.description or self._describe())

    def _describe(self) -> str:
        if not self.splits:
            return "One stratum, pooled over points, with bounds from its held-out errors."
        labels = dict.fromkeys(split.described.label for split in self.splits)
        return f"A tree of {counted(len(self.splits), 'split')}, on {', '.join(labels)}."

    @property
    def paths(self) -> list[str]:
        """The paths of the strata, in the order of their numbers."""
        return stratum_paths(self.splits)

    @property
    def user_variables(self) -> tuple[str, ...]:
        """The user's own variables that it splits on."""
        return tuple(sorted({split.predictor for split in self.splits} - set(BUILT_IN)))

    def localise(self, history: Tile) -> np.ndarray:
        return climate_sums(history)

    def read_cases(self, tile: Tile, index: tuple[np.ndarray, ...], local: np.ndarray) -> Predictors:
        return read_predictors(tile, index, local)

    def train(self, history: Tile) -> Parameters:
        """Fit the strata. Each parameter that is not shared has a row for each stratum."""
        assert history.surroundings
        arrays = [history.starts, history.points, *history.arrays().values(), *history.user_variables.values()]
        make_table = partial(make_training_table, history, is_plain=self.lines == "plain")
        table = recall(history.surroundings, arrays, (self.lines, *history.user_variables), make_table)
        fit_by_path = fit_branches(table, self.splits)
        fits = [fit_by_path[path] for path in self.paths]
        latest_rises = np.zeros((len(fits), KNOTS.size))
        latest_rises[:, UPPER_KNOTS] = np.maximum([fit.latest_rise[UPPER_KNOTS] for fit in fits], 0)
        error_quantiles = np.array([fit.quantiles for fit in fits])
        return table.shared_parameters | {
            "centre_lines": np.array([fit.centre_lines[ALL_FOLDS] for fit in fits]),
            "scale_lines": np.array([fit.scale_lines[ALL_FOLDS] for fit in fits]),
            "least_scales": np.array([fit.least_scale for fit in fits]),
            "error_quantiles": error_quantiles,
            "latest_quantiles": np.maximum.accumulate(error_quantiles + latest_rises, axis=1),
            "other_leads": NO_OTHER_LEADS,
        }

    def _cases_by_stratum(self, inputs: CaseInputs) -> list[np.ndarray]:
        members = cases_by_branch(self.splits, cache(inputs.values), inputs.cases.qpf.size)
        return [members[path] for path in self.paths]

    def strata_of(self, parameters: Parameters, cases: Predictors) -> np.ndarray:
        """Return each case's stratum, counted from 0."""
        strata = np.zeros(cases.qpf.size, np.int8)
        for stratum, index in enumerate(self._cases_by_stratum(CaseInputs(cases, parameters))):
            strata[index] = stratum
        return strata

    def quantiles(self, parameters: Parameters, cases: Predictors, levels: np.ndarray) -> np.ndarray:
        """Forecast each case from its stratum. Soon after training, the upper quantiles follow the latest errors."""
        inputs = CaseInputs(cases, parameters)
        centre_terms, scale_terms = inputs.line_terms(is_plain=self.lines == "plain")
        usual_errors = errors_at_levels(parameters["error_quantiles"], levels)
        latest_rises = errors_at_levels(parameters["latest_quantiles"], levels) - usual_errors
        weight_of_latest = recency(inputs.starts, parameters["last_start"])[inputs.start_of_case]
        quantiles = np.empty((cases.qpf.size, levels.size))
        for stratum, index in enumerate(self._cases_by_stratum(inputs)):
            centre = parameters["centre_lines"][stratum] @ centre_terms.take(index, axis=1)
            scale_line = parameters["scale_lines"][stratum]
            scale = scale_of(centre, scale_terms.take(index, axis=1), scale_line, parameters["least_scales"][stratum])
            errors = usual_errors[stratum] + weight_of_latest[index, None] * latest_rises[stratum]
            quantiles[index] = amounts_at(centre, scale, errors)
        return quantiles


def trees_among(methods: Sequence[object]) -> list[Tree]:
    return [method for method in methods if isinstance(method, Tree)]
