"""Variables that a user keeps beside the amounts, such as CAPE or a weather regime, for a tree of strata to split on.

One is either a number or a *category*: text, true and false, or codes that the CF attribute ``flag_meanings`` names.
"""

import zlib
from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from qpfexplore.cases.layout import LONG_NAMES
from qpfexplore.messages import InputError

MOST_CATEGORIES = 50
"""A variable with more distinct texts than this is a remark or an identifier, and no set of categories."""
NUMBER_KINDS = "fiu"
TEXT_KINDS = "bOSTU"
"""The kinds of NumPy type whose values are taken as the names of categories."""


def _has_a_value_for_each_case(variable: xr.Variable, cases: xr.Dataset) -> bool:
    is_over_cases = bool(variable.dims) and set(variable.dims) <= set(cases["qpf"].dims)
    return is_over_cases and variable.dtype.kind in NUMBER_KINDS + TEXT_KINDS


def user_variable_names(cases: xr.Dataset) -> list[str]:
    """Return the data variables that are none of our amounts, and that have a number or a text for each case."""
    names = sorted(str(name) for name in cases.data_vars if name not in LONG_NAMES)
    return [name for name in names if _has_a_value_for_each_case(cases.variables[name], cases)]


def require_user_variable(cases: xr.Dataset, name: str) -> xr.Variable:
    """Return a data variable or a coordinate, or say why it cannot serve as a predictor."""
    if name in LONG_NAMES:
        raise InputError(f"{name!r} cannot be a predictor, since it is not one number known when a forecast is made")
    if name not in cases.variables:
        raise InputError(f"the data has no variable {name!r}; read it from your files with --keep (keep= in Python)")
    variable = cases.variables[name]
    if not _has_a_value_for_each_case(variable, cases):
        dims = ", ".join(map(str, cases["qpf"].dims))
        raise InputError(f"{name!r} cannot be a predictor; it must hold numbers or text over some of {dims}")
    return variable


def is_category(variable: xr.Variable) -> bool:
    return variable.dtype.kind in TEXT_KINDS or {"flag_values", "flag_meanings"} <= set(variable.attrs)


def category_name(value: object) -> str:
    """Spell a category as ``flag_meanings`` does, with underscores for blanks."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return "_".join(str(value).split())


def category_numbers(names: Iterable[str]) -> np.ndarray:
    """Return a number for each category that follows from its name alone, or NaN for an empty name.

    Two files may give the same category different codes, and a saved tree must read both alike.
    """
    numbers: list[float] = []
    for name in names:
        if name:
            numbers.append(zlib.crc32(name.encode()))
        else:
            numbers.append(np.nan)
    return np.array(numbers, float)


def _categories_and_positions(variable: xr.Variable) -> tuple[list[str], np.ndarray]:
    """Return the names of the categories, and each value's position among them; -1 for a missing or unnamed value."""
    values = variable.values.ravel()
    if variable.dtype.kind in TEXT_KINDS:
        positions, texts = pd.factorize(values)
        return [category_name(text) for text in texts], positions
    names = str(variable.attrs["flag_meanings"]).split()
    codes = pd.Index(np.atleast_1d(variable.attrs["flag_values"]).astype(float))
    if len(names) != codes.size or not codes.is_unique:
        raise InputError(f"flag_meanings {' '.join(names)!r} must have one name for each of its distinct flag_values")
    return names, codes.get_indexer(values.astype(float))


def category_names(variable: xr.Variable) -> list[str]:
    """Return the categories that a variable can take, in alphabetical order. Codes are not read for this."""
    if variable.dtype.kind not in TEXT_KINDS:
        return sorted(str(variable.attrs["flag_meanings"]).split())
    names, _ = _categories_and_positions(variable)
    return sorted(set(names) - {""})


def as_numbers(variable: xr.Variable) -> np.ndarray:
    """Return a variable's values as floats, with NaN for a missing one. A category gives its ``category_numbers``."""
    if not is_category(variable):
        values = variable.values.astype(float)
        return np.where(np.isfinite(values), values, np.nan)
    names, positions = _categories_and_positions(variable)
    return category_numbers([*names, ""])[positions].reshape(variable.shape)
