"""How many members a model was trained with, and whether a forecast has about as many."""

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import ENSEMBLE_SPREAD, SIZE_ATTR, spread_source
from qpfexplore.messages import span
from qpfexplore.methods.base import Method
from qpfexplore.methods.probabilistic.raw_ensemble import RawEnsemble, too_few_members

STARTS_COUNTED = 50
"""The members of a long record take long to read, so its usual size comes from this many starts."""
ALIKE = 0.75
"""Two sizes pass for the same while the smaller is at least this share of the larger."""


def _members_present(cases: xr.Dataset) -> np.ndarray:
    """For each case that has any; nothing where the data does not tell."""
    if "members" in cases:
        present = cases["members"].count("member").values
        return present[present > 0]
    if SIZE_ATTR in cases.attrs:
        return np.array([cases.attrs[SIZE_ATTR]])
    return np.empty(0, int)


def size_attrs(history: xr.Dataset) -> dict[str, int]:
    """The median number of members in training, where that is known."""
    step = max(1, history.sizes["time"] // STARTS_COUNTED)
    present = _members_present(history.isel(time=slice(None, None, step)))
    return {SIZE_ATTR: int(np.median(present))} if present.size else {}


def _how_many(present: np.ndarray, odd: np.ndarray) -> str:
    sizes = span(present[odd].min(), present[odd].max())
    return sizes if odd.all() else f"{sizes} in {odd.sum():,} of its {odd.size:,} cases"


def size_warnings(model: xr.Dataset, method: Method, cases: xr.Dataset, level: float) -> list[str]:
    """For a method that reads the ensemble, its mean or its spread."""
    is_raw = isinstance(method, RawEnsemble)
    if not is_raw and SIZE_ATTR not in model.attrs:
        return []
    present = _members_present(cases)
    if not present.size and spread_source(cases) != ENSEMBLE_SPREAD:
        present = np.array([1])
    if is_raw:
        too_few = np.isin(present, [size for size in np.unique(present) if too_few_members(size, level)])
        if not too_few.any():
            return []
        return [
            f"The forecast has too few members for a {100 * level:g}% interval ({_how_many(present, too_few)}), so "
            f"{method.label} gives their whole range, which covers less."
        ]
    trained = int(model.attrs[SIZE_ATTR])
    unlike = np.minimum(present, trained) < ALIKE * np.maximum(present, trained)
    if not unlike.any():
        return []
    return [
        f"The model was fitted on {trained} members, and the forecast has {_how_many(present, unlike)}. The mean and "
        "spread of another number of members behave otherwise, so these intervals may not keep their level."
    ]
