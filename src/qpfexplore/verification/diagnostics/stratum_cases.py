"""Look into one branch of a tree: its training cases, where and when they occur, and the predictor at its edge."""

from __future__ import annotations

import calendar

import numpy as np
import xarray as xr

from qpfexplore.cases.user_variables import category_numbers
from qpfexplore.methods.quantile_grid import interval_tails
from qpfexplore.methods.runs.experiment import Experiment
from qpfexplore.methods.runs.results import dataset_over_space
from qpfexplore.methods.trees.held_out import sum_held_out, training_attrs
from qpfexplore.methods.trees.method import Tree, fit_branches
from qpfexplore.methods.trees.predictors import Predictor, predictor_named
from qpfexplore.methods.trees.splits import Split, cases_by_branch, split_of_branch, splits_above
from qpfexplore.methods.trees.stratum_fit import StratumFit, errors_at_levels
from qpfexplore.methods.trees.training_cases import Occurrence, TrainingCases
from qpfexplore.methods.trees.training_table import TrainingTable
from qpfexplore.methods.trees.words import rule_in_words

MOST_CASES_SHOWN = 1500
BIN_COUNT = 20
FIRST_AMOUNT_MM = 0.01
"""The histogram of an amount is logarithmic from here up. Its first bin also takes all smaller amounts."""


def _fair_sample(weights: np.ndarray) -> np.ndarray:
    """Pick cases so that each of the record's is as likely as any other, although the table favours wet ones."""
    rng = np.random.default_rng(0)
    kept = np.flatnonzero(rng.random(weights.size) * weights.max(initial=0) < weights)
    return np.sort(rng.permutation(kept)[:MOST_CASES_SHOWN])


def _case_variables(fit: StratumFit, level: float, *, is_empty: bool) -> dict[str, tuple]:
    """Return a sample of a fit's cases. A branch with no cases has its parent's fit, and gets none."""
    shown = _fair_sample(fit.weights)
    if is_empty:
        shown = shown[:0]
    cases = fit.table.inputs.cases
    lower, upper = fit.held_out_amounts(interval_tails(level))[shown].T
    amounts = {
        "qpf": (cases.qpf[fit.index[shown]], "precipitation forecast"),
        "obs": (fit.obs[shown], "observed precipitation"),
        "lower": (lower, "lower bound, fitted without this case"),
        "upper": (upper, "upper bound, fitted without this case"),
    }
    variables: dict[str, tuple] = {
        name: ("case", values, {"long_name": label, "units": "mm"}) for name, (values, label) in amounts.items()
    }
    error_attrs = {"long_name": "error of the square root, in units of its usual size", "units": "1"}
    return variables | {
        "error": ("case", fit.errors[shown], error_attrs),
        "start": ("case", cases.starts[fit.index[shown]]),
    }


def _shares(experiment: Experiment, counts: Occurrence, is_in_branch: np.ndarray) -> xr.Dataset:
    """Return the branch's share of the cases at each point and in each month. It is NaN where there are no cases."""
    month_of_start = experiment.starts[: counts.by_start.shape[1]].astype("datetime64[M]").astype(int) % 12
    by_month = np.array([np.bincount(month_of_start, of_stratum, 12) for of_stratum in counts.by_start])
    with np.errstate(invalid="ignore"):
        share = counts.by_point[is_in_branch].sum(axis=0) / counts.by_point.sum(axis=0)
        monthly_share = by_month[is_in_branch].sum(axis=0) / by_month.sum(axis=0)
    shares = dataset_over_space(experiment.cases, {"share": share})
    shares["share"].attrs |= {"long_name": "share of the point's training cases", "units": "1"}
    shares["monthly_share"] = ("month", monthly_share, {"long_name": "share of the month's cases", "units": "1"})
    return shares.assign_coords(month=list(calendar.month_abbr)[1:])


def _bin_edges(predictor: Predictor, values: np.ndarray, edge: float) -> np.ndarray:
    """Return bins that hold the values and the edge. Those of an amount are logarithmic."""
    if predictor.is_amount:
        wet = values[values > 0]
        lowest = max(wet.min(initial=edge), FIRST_AMOUNT_MM)
        if wet.size < values.size:
            lowest = FIRST_AMOUNT_MM
        return np.geomspace(min(lowest, edge) / 1.3, 1.3 * values.max(initial=edge), BIN_COUNT + 1)
    return np.histogram_bin_edges(np.r_[values, edge], BIN_COUNT)


def _split_histogram(table: TrainingTable, index: np.ndarray, split: Split, predictor: Predictor) -> xr.DataArray:
    """Count the cases that a split divides, by their value of its predictor."""
    values = table.inputs.values(split.predictor)[index]
    weights = table.weights[index]
    attrs = {"long_name": predictor.label, "predictor": predictor.name, "predictor_units": predictor.units}
    if isinstance(split.at, tuple):
        counts = [weights[values == number].sum() for number in category_numbers(predictor.categories)]
        is_yes = np.isin(predictor.categories, split.at)
        return xr.DataArray(counts, {"bin": list(predictor.categories), "is_yes": ("bin", is_yes)}, "bin", attrs=attrs)
    is_known = np.isfinite(values)
    edges = _bin_edges(predictor, values[is_known], split.at)
    histogram, _ = np.histogram(np.maximum(values[is_known], edges[0]), edges, weights=weights[is_known])
    coords = {"low": ("bin", edges[:-1]), "high": ("bin", edges[1:])}
    return xr.DataArray(histogram, coords, "bin", attrs=attrs | {"edge": split.at})


def stratum_dataset(experiment: Experiment, tree: Tree, path: str, lead_index: int, level: float) -> xr.Dataset:
    """Make the result of ``qx.stratum_cases``."""
    training = TrainingCases(experiment, tree, [lead_index])
    ((lead, table),) = training.tables.items()
    leading_splits = splits_above(tree.splits, path)
    members = cases_by_branch(leading_splits, table.inputs.values, table.obs.size)
    is_empty = not members[path].size
    fit = fit_branches(table, leading_splits)[path]
    counts = lead.count_cases(table)
    is_in_branch = np.array([stratum.startswith(path) for stratum in tree.paths])
    result = _shares(experiment, counts, is_in_branch).assign(_case_variables(fit, level, is_empty=is_empty))

    split = split_of_branch(tree.splits, path)
    if split:
        predictor = predictor_named(split.predictor, experiment.cases)
        result["split_cases"] = _split_histogram(table, members[split.path], split, predictor)

    weight, below, above, _ = sum_held_out(fit, level)
    if is_empty:
        weight = np.nan
    rule = rule_in_words(tree.splits, path)
    name = "Branch"
    if path in tree.paths:
        name = f"Stratum {tree.paths.index(path) + 1}"
    return result.assign_attrs(
        training_attrs(experiment, training, level),
        branch=name,
        place=f"{name} ({rule})",
        rule=rule,
        cases=int(counts.by_start[is_in_branch].sum()),
        share_below=below / weight,
        share_above=above / weight,
        error_bounds=errors_at_levels(fit.quantiles[None], interval_tails(level))[0].tolist(),
    )
