"""Check that some cases have the predictors that a tree splits on, and warn of what could mislead."""

import numpy as np
import xarray as xr

from qpfexplore.cases.dates import format_time, parse_date
from qpfexplore.cases.user_variables import TEXT_KINDS, as_numbers, is_category, require_user_variable
from qpfexplore.messages import InputError, join_shortened
from qpfexplore.methods.trees.method import Tree
from qpfexplore.methods.trees.predictors import BUILT_IN, predictor_named


def _require_predictor(tree: Tree, name: str, cases: xr.Dataset) -> None:
    try:
        predictor_named(name, cases)
    except InputError as error:
        raise InputError(f"{tree.label} splits on {name}, but {error}") from None


def require_predictors(tree: Tree, cases: xr.Dataset) -> None:
    """Refuse training cases that lack any predictor that a tree splits on."""
    for name in {split.predictor for split in tree.splits} & set(BUILT_IN):
        _require_predictor(tree, name, cases)
    require_user_variables(tree, cases)


def require_user_variables(tree: Tree, cases: xr.Dataset) -> None:
    """Refuse cases that lack one of the user's variables, or that have it in another form or in other units."""
    for split in tree.splits:
        name = split.predictor
        if name in BUILT_IN:
            continue
        _require_predictor(tree, name, cases)
        variable = require_user_variable(cases, name)
        if is_category(variable) and not isinstance(split.at, tuple):
            raise InputError(f"{tree.label} splits {name} at a number, but the data's {name} has categories")
        if isinstance(split.at, tuple) and not is_category(variable):
            raise InputError(f"{tree.label} splits {name} by categories, but the data's {name} is a number")
        units = str(variable.attrs.get("units", ""))
        if split.units and units and units != split.units:
            raise InputError(f"{tree.label} splits {name} in {split.units}, but the data's is in {units}; convert it")


def _is_missing(variable: xr.Variable) -> xr.Variable:
    if variable.dtype.kind in TEXT_KINDS:
        return xr.Variable(variable.dims, np.isnan(as_numbers(variable)))
    if is_category(variable):
        return xr.DataArray(variable).isin(np.atleast_1d(variable.attrs["flag_values"])).variable == 0
    return ~(abs(variable) < np.inf)


def user_variable_warnings(tree: Tree, cases: xr.Dataset) -> list[str]:
    """Warn of forecasts that lack a variable of the user's, and of categories that the tree names in vain."""
    warnings = []
    for name in tree.user_variables:
        missing_count = int((_is_missing(cases.variables[name]) & cases["qpf"].variable.notnull()).sum())
        if missing_count:
            warnings.append(
                f"{name} is missing for {missing_count:,} of the forecasts. {tree.label} puts those with the cases "
                "under its edge, or outside the categories that it names."
            )
        named: set[str] = set()
        for split in tree.splits:
            if split.predictor == name and isinstance(split.at, tuple):
                named.update(split.at)
        absent = named - set(predictor_named(name, cases).categories)
        if absent:
            warnings.append(
                f"{tree.label} asks whether {name} is {join_shortened(sorted(absent))}, which it never is here."
            )
    return warnings


def hindsight_warnings(tree: Tree, first_start: np.datetime64) -> list[str]:
    """Warn if a tree's splits were chosen on observations from the time that it now forecasts."""
    if not tree.grown_until or first_start > parse_date(tree.grown_until, "grown_until"):
        return []
    return [
        f"{tree.label} was grown on observations up to {tree.grown_until}, and here forecasts from "
        f"{format_time(first_start)} on. If these are the same cases, its scores are flattered; grow it under this "
        "training scheme."
    ]
