"""Say how each stratum did on the training cases, each of which is forecast from the folds that do not hold it."""

from __future__ import annotations

from typing import Any

import numpy as np

from qpfexplore.cases.dates import format_time
from qpfexplore.cases.layout import leads_in_words
from qpfexplore.messages import format_range
from qpfexplore.methods.quantile_grid import interval_tails
from qpfexplore.methods.runs.experiment import Experiment
from qpfexplore.methods.trees.method import Tree, fit_branches
from qpfexplore.methods.trees.stratum_fit import StratumFit
from qpfexplore.methods.trees.training_cases import TrainingCases

MEASURES = ("cases", "share_below", "share_above", "mean_width")


def sum_held_out(fit: StratumFit, level: float) -> np.ndarray:
    """Return the weighted sums of a stratum's cases, its misses below, its misses above and its widths."""
    lower, upper = fit.held_out_amounts(interval_tails(level)).T
    return np.array([np.ones(fit.obs.size), fit.obs < lower, fit.obs > upper, upper - lower]) @ fit.weights


def measure_strata(tree: Tree, training: TrainingCases, level: float) -> np.ndarray:
    """Return the MEASURES over (stratum, measure), for all leads together. A stratum with no cases has NaN shares."""
    counts = np.zeros(len(tree.paths))
    sums = np.zeros((len(tree.paths), len(MEASURES)))
    for lead, table in training.tables.items():
        counts += lead.count_cases(table).by_start.sum(axis=1)
        fits = fit_branches(table, tree.splits)
        for stratum, path in enumerate(tree.paths):
            if not path or fits[path] is not fits[path[:-1]]:
                sums[stratum] += sum_held_out(fits[path], level)
    with np.errstate(invalid="ignore"):
        return np.column_stack([counts, sums[:, 1:] / sums[:, :1]])


def training_attrs(experiment: Experiment, training: TrainingCases, level: float) -> dict[str, Any]:
    """Return the attributes that say which cases these numbers are from."""
    period = format_range(format_time(training.starts[0]), format_time(training.starts[-1]))
    scheme = f"cross-validated, before the verified period of '{experiment.training.describe()}'"
    attrs = experiment.attrs([], level) | {
        "period": period,
        "leads": leads_in_words(training.leads),
        "training": scheme,
    }
    del attrs["method_labels"]
    return attrs
