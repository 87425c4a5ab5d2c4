"""The predictors that a tree can split on: the built-in ones, and the user's own variables."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import (
    LONG_NAMES,
    NO_SPREAD,
    SEASONS,
    cycle_hours,
    point_count,
    point_lat_lon,
    spread_source,
)
from qpfexplore.cases.user_variables import (
    MOST_CATEGORIES,
    category_names,
    is_category,
    require_user_variable,
    user_variable_names,
)
from qpfexplore.messages import InputError, join_shortened

SHORT_LABELS = {
    "nearby_mean": "nearby mean",
    "nearby_max": "nearby max",
    "nearby_wide_mean": "wide mean",
    "nearby_wide_max": "wide max",
}


@dataclass(frozen=True)
class Predictor:
    """Something that is known of each case when its forecast is made."""

    name: str
    label: str
    """Its name in a sentence."""
    units: str = ""
    categories: tuple[str, ...] = ()
    """The values that it can take, if it is no number."""
    is_amount: bool = False
    """Whether it is an amount of rain in mm, which may be shown in inches."""

    @property
    def short_label(self) -> str:
        """Its name in a box of the tree's picture."""
        return SHORT_LABELS.get(self.name, self.label)


def _amount(name: str, label: str) -> Predictor:
    return Predictor(name, label, "mm", is_amount=True)


def cycle_name(hour: int) -> str:
    return f"{hour:02d}Z"


NEARBY = (
    _amount("nearby_mean", "mean QPF nearby"),
    _amount("nearby_max", "largest QPF nearby"),
    _amount("nearby_wide_mean", "mean QPF in a wide area"),
    _amount("nearby_wide_max", "largest QPF in a wide area"),
)
POSITION = (Predictor("lat", "latitude", "°"), Predictor("lon", "longitude", "°"))
BUILT_IN = {
    predictor.name: predictor
    for predictor in (
        _amount("qpf", "QPF"),
        _amount("spread", "spread"),
        _amount("ensemble_mean", "ensemble mean"),
        *NEARBY,
        _amount("climate", "usual amount"),
        Predictor("season", "season", categories=SEASONS),
        Predictor("cycle", "cycle", categories=tuple(map(cycle_name, range(24)))),
        *POSITION,
    )
}


def predictor_named(name: str, cases: xr.Dataset) -> Predictor:
    """Describe one predictor as these cases have it, or say why they do not."""
    if name == "cycle":
        hours = np.unique(cycle_hours(cases["time"].values))
        return Predictor(name, name, categories=tuple(map(cycle_name, hours)))
    if name == "ensemble_mean" and name not in cases:
        raise InputError("the data has no ensemble mean to split on; give an ensemble, or split on qpf")
    if name in ("lat", "lon") and point_lat_lon(cases) is None:
        raise InputError(f"the data has no positions, so it cannot be split on {name}")
    if name in BUILT_IN:
        return BUILT_IN[name]
    if name not in cases.variables:
        known = join_shortened([*BUILT_IN, *user_variable_names(cases)])
        raise InputError(
            f"the data has no predictor {name!r}; choose from {known}, or read your own with --keep (keep= in Python)"
        )
    variable = require_user_variable(cases, name)
    if is_category(variable):
        return Predictor(name, name, categories=tuple(category_names(variable)))
    return Predictor(name, name, str(variable.attrs.get("units", "")))


def predictors_in(cases: xr.Dataset) -> list[Predictor]:
    """Return every predictor that could tell some of these cases from others."""
    has_many_points = point_count(cases) > 1
    names = ["qpf"]
    if spread_source(cases) != NO_SPREAD:
        names.append("spread")
    if "ensemble_mean" in cases:
        names.append("ensemble_mean")
    if has_many_points and point_lat_lon(cases) is not None:
        names += [predictor.name for predictor in (*NEARBY, *POSITION)]
    if has_many_points:
        names.append("climate")
    names.append("season")
    if np.unique(cycle_hours(cases["time"].values)).size > 1:
        names.append("cycle")
    unusable = unusable_variables(cases)
    names += [name for name in user_variable_names(cases) if name not in unusable]
    return [predictor_named(name, cases) for name in names]


def unusable_variables(cases: xr.Dataset) -> dict[str, str]:
    """Return the user's variables that cannot be split on, each with the reason."""
    reasons = {}
    for name in user_variable_names(cases):
        if name in BUILT_IN:
            reasons[name] = "a built-in predictor has that name; rename it"
        elif len(predictor_named(name, cases).categories) > MOST_CATEGORIES:
            reasons[name] = f"it has over {MOST_CATEGORIES} categories"
    for name in sorted(set(map(str, cases.data_vars)) - {*LONG_NAMES, *user_variable_names(cases)}):
        if cases[name].dims:
            reasons[name] = "it does not have one number or text for each case"
    return reasons
