"""Set up the search for a tree's splits: which predictors it may try, and on which cases."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from qpfexplore.cases.user_variables import MOST_CATEGORIES, category_numbers
from qpfexplore.jobs import report
from qpfexplore.messages import InputError, Progress, join_with_and, tell
from qpfexplore.methods.runs.experiment import Experiment
from qpfexplore.methods.trees.growth import Grower
from qpfexplore.methods.trees.method import Tree
from qpfexplore.methods.trees.predictors import (
    BUILT_IN,
    Predictor,
    predictor_named,
    predictors_in,
    unusable_variables,
)
from qpfexplore.methods.trees.splits import LONGEST_PATH, MOST_STRATA, Split, Splits, cases_by_branch, round_edge
from qpfexplore.methods.trees.training_cases import TrainingCases
from qpfexplore.methods.trees.training_table import MOST_CASES

MOST_CASES_OF_ALL_LEADS = 90_000
LEAST_SAMPLE_A_LEAD = 10_000
"""The search takes a sample of a large record. The leads share the first number, but each gets at least the second."""
MONTHS_FOR_SEASONS = 12
"""Seasons are tried only if training has every month. Otherwise a season's stratum would serve months it never saw."""


def _named_predictors(names: str | Sequence[str], cases: xr.Dataset) -> list[Predictor]:
    if isinstance(names, str):
        names = [name.strip() for name in names.split(",") if name.strip()]
    predictors = [predictor_named(name, cases) for name in dict.fromkeys(names)]
    if not predictors:
        raise InputError(
            f"no predictor was chosen; choose from {', '.join(each.name for each in predictors_in(cases))}"
        )
    for predictor in predictors:
        if len(predictor.categories) > MOST_CATEGORIES:
            raise InputError(f"{predictor.name} has over {MOST_CATEGORIES} categories; group them into fewer")
    return predictors


def _default_predictors(experiment: Experiment) -> list[Predictor]:
    """Return all the predictors that the cases have, and name any variable that has to be passed over."""
    for name, reason in unusable_variables(experiment.cases).items():
        tell(f"The variable {name} is not tried as a predictor, since {reason}.")
    predictors = predictors_in(experiment.cases)
    if experiment.predictor == "spread":
        return predictors
    # The methods' spread is then another variable, which is among the predictors under its own name and units.
    return [predictor for predictor in predictors if predictor.name != "spread"]


class TreeSearch:
    """A search that starts from a tree. ``names`` are those of the predictors to try, or None for all."""

    def __init__(self, experiment: Experiment, tree: Tree, names: str | Sequence[str] | None) -> None:
        self._tree = tree
        if names is None:
            predictors = _default_predictors(experiment)
        else:
            predictors = _named_predictors(names, experiment.cases)
        report("Reading the training cases")
        lead_count = len(experiment.leads)
        most_cases = min(max(MOST_CASES_OF_ALL_LEADS // lead_count, LEAST_SAMPLE_A_LEAD), MOST_CASES)
        user_variables = [predictor.name for predictor in predictors if predictor.name not in BUILT_IN]
        self.training = TrainingCases(experiment, tree, range(lead_count), user_variables, most_cases)
        months = set(self.training.starts.astype("datetime64[M]").astype(int) % 12)
        if names is None and len(months) < MONTHS_FOR_SEASONS:
            predictors = [predictor for predictor in predictors if predictor.name != "season"]
        self._grower = Grower(list(self.training.tables.values()), experiment.starts.size, predictors)

    def grow(self, max_strata: int, progress: Progress | None) -> Splits:
        return self._grower.grow(max_strata, progress)

    def next_split(self, path: str) -> Split | None:
        """Return the best split of any stratum in a branch, if it clearly helps."""
        if len(self._tree.paths) >= MOST_STRATA:
            raise InputError(f"a tree has at most {MOST_STRATA} strata; merge some")
        report("Cross-validating splits")
        for split in self._tree.splits:
            self._grower.accept(self._grower.propose(split))
        strata = [each for each in self._tree.paths if each.startswith(path) and len(each) < LONGEST_PATH]
        proposal = self._grower.best_proposal(strata)
        if proposal is None or not self._grower.clearly_helps(proposal.split, proposal.gain_by_start):
            return None
        return proposal.split


def middle_split(experiment: Experiment, tree: Tree, path: str, name: str) -> Split:
    """Return a split of a branch near the middle of its training cases at the first lead, for a user to move."""
    predictor = predictor_named(name, experiment.cases)
    user_variables = {name} - set(BUILT_IN)
    (table,) = TrainingCases(experiment, tree, [0], sorted(user_variables)).tables.values()
    values = table.inputs.values(name)[cases_by_branch(tree.splits, table.inputs.values, table.obs.size)[path]]
    values = values[np.isfinite(values)]
    above_least = values[values > values.min(initial=np.inf)]
    if not above_least.size:
        raise InputError(f"the {predictor.label} does not vary among these training cases, so it cannot split them")
    if predictor.categories:
        present = np.array(predictor.categories)[np.isin(category_numbers(predictor.categories), values)]
        return Split(path, name, tuple(present[present.size // 2 :].tolist()))
    middle = np.quantile(above_least, 0.5, method="lower")
    if predictor.is_amount:
        return Split(path, name, round_edge(middle))
    edge = round_edge(middle, np.ptp(values) / 20)
    if name in BUILT_IN:
        return Split(path, name, edge)
    return Split(path, name, edge, predictor.units)


def user_variable_reminder(tree: Tree) -> str:
    """Remind the user of the one thing that cross-validation cannot check. It is empty if there is no need."""
    if not tree.user_variables:
        return ""
    return (
        f"{tree.label} splits on {join_with_and(tree.user_variables)}. Its scores hold only if that was known when "
        "each forecast was made."
    )
