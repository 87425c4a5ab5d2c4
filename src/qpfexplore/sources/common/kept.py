"""A variable that the user asks to keep beside the amounts, such as CAPE or a weather regime.

It has the times and places of the forecast in its file. But it is no amount, so none of the rules for rain see it.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import LONG_NAMES
from qpfexplore.messages import InputError

_OUR_COORDINATES = ("time", "lead", "lat", "lon", "station", "member", "valid_time", "crs")
_OUR_PREDICTORS = ("season", "cycle", "climate")
_OUR_PREFIX = "nearby"
_STORE_NAMES = ("sources", "zarr.json")
_UNITS_IN_BRACKETS = re.compile(r"(?P<name>.+?)[\s_]*[(\[][^()\[\]]*[)\]]")
_STORABLE_NAME = re.compile(r"(?!__)\w[^/\\\x00-\x1f\x7f]{0,199}")
_FILL_MAGNITUDE = 1e30  # NetCDF's default fill value is 9.97e36
_CODE_TOLERANCE = 1e-6  # single precision changes a code by less than this share


@dataclass(frozen=True, eq=False)
class Kept:
    """One file's values of a kept variable. They may still be on disk, so ``decode`` is applied as they are read."""

    values: xr.Variable
    attrs: dict[str, str] = field(default_factory=dict)
    """Its units and description."""
    code_of_meaning: dict[str, float] = field(default_factory=dict)
    """For a variable of classes, the number that stands for each in ``values``."""
    has_own_codes: bool = False
    """Whether the file chose those numbers. Otherwise the reader numbered the file's texts."""
    missing_codes: tuple[float, ...] = ()
    limits: tuple[float, float] = (-np.inf, np.inf)
    final_codes: dict[str, float] = field(default_factory=dict)
    """The number that stands for each class in the cases, on which all the files and any store must agree."""

    @property
    def dtype(self) -> np.dtype:
        """The type of the decoded values. Single precision stays so, as it does for amounts."""
        if self.values.dtype == np.float32:
            return np.dtype(np.float32)
        return np.dtype(float)

    def decode(self, stored: np.ndarray) -> np.ndarray:
        """Return some of the file's values as floats, with NaN for gaps, and with the cases' codes for classes."""
        values = np.array(stored, self.dtype)
        is_missing = (np.abs(values) >= _FILL_MAGNITUDE) | (values < self.limits[0]) | (values > self.limits[1])
        for code in self.missing_codes:
            is_missing |= np.abs(values - code) <= _CODE_TOLERANCE * abs(code)
        values[is_missing] = np.nan
        if self.code_of_meaning.items() <= self.final_codes.items():
            return values
        recoded = np.full_like(values, np.nan)
        for meaning, code in self.code_of_meaning.items():
            recoded[values == code] = self.final_codes[meaning]
        return recoded


def name_in_cases(spelling: str) -> str:
    """Return a name without any units in brackets, so that "CAPE (J/kg)" gives "CAPE"."""
    name = " ".join(spelling.split())
    match = _UNITS_IN_BRACKETS.fullmatch(name)
    if match:
        return match["name"]
    return name


def objection_to_name(name: str) -> str | None:
    """Say why a variable of the cases cannot have this name, or return None if it can."""
    if name in (*LONG_NAMES, *_OUR_COORDINATES, *_OUR_PREDICTORS, *_STORE_NAMES):
        return f"qpfexplore uses the name {name} itself"
    if name.startswith(_OUR_PREFIX):
        return f"qpfexplore uses the names that start with {_OUR_PREFIX} itself"
    if not _STORABLE_NAME.fullmatch(name):
        return "a name in NetCDF or Zarr must start with a letter or a digit, have no slash, and be short"
    return None


def cannot_keep(name: str, reason: str) -> InputError:
    return InputError(f"cannot keep {name}: {reason}")


def codes_in(attrs: Mapping[str, Any]) -> dict[str, float]:
    """Return the code of each class by CF's ``flag_values`` and ``flag_meanings``. Empty if those do not fit."""
    codes = np.ravel(attrs.get("flag_values", []))
    meanings = str(attrs.get("flag_meanings", "")).split()
    if codes.dtype.kind in "UO":  # some programs write the list as text
        codes = np.array(re.findall(r"-?\d+\.?\d*", " ".join(map(str, codes))), float)
    if len(codes) != len(meanings) or len(set(meanings)) != len(meanings):
        return {}
    return dict(zip(meanings, codes.astype(float).tolist(), strict=True))


def flag_attrs(code_of_meaning: Mapping[str, float], dtype: np.dtype) -> dict[str, Any]:
    """Return CF's attributes for these classes, or none if there are no classes."""
    if not code_of_meaning:
        return {}
    return {"flag_values": np.array(list(code_of_meaning.values()), dtype), "flag_meanings": " ".join(code_of_meaning)}


def kept_names_in(cases: xr.Dataset) -> list[str]:
    """Return the variables of a Dataset of cases that are neither amounts nor ``spread_*``, and could be kept."""
    if "qpf" not in cases:
        return []
    names = []
    for name, variable in cases.data_vars.items():
        is_ours = objection_to_name(str(name)) is not None or str(name).startswith("spread_")
        lies_like_qpf = set(variable.dims) <= set(cases["qpf"].dims)
        if not is_ours and lies_like_qpf and variable.dtype.kind not in "mM":
            names.append(str(name))
    return names
