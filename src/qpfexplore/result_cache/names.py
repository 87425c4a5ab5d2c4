"""The name under which a result is kept: a digest of all that could change it."""

from __future__ import annotations

import dataclasses
import functools
import json
from datetime import date
from importlib.metadata import version
from numbers import Integral, Real
from pathlib import Path

import numpy as np
import xarray as xr
import xxhash

NUMERICAL_LIBRARIES = ("numba", "numpy", "scipy", "statsmodels", "xarray")


class NoLastingName(Exception):
    """The result rests on something that cannot be described, such as the code of a user's own method."""


def _source_digest() -> str:
    package, digest = Path(__file__).parents[1], xxhash.xxh3_128()
    for file in sorted(package.rglob("*.py")):
        digest.update(file.relative_to(package).as_posix().encode() + file.read_bytes())
    return digest.hexdigest()


_SOURCE_DIGEST = _source_digest()
"""Taken now, since a file that is edited later is not the code that runs."""


@functools.cache
def code_version() -> str:
    return " ".join([_SOURCE_DIGEST, *map(version, NUMERICAL_LIBRARIES)])


def _described(setting: object) -> object:
    """A setting as plain lists, texts and numbers."""
    if setting is None or isinstance(setting, str | bool):
        return setting
    if isinstance(setting, Integral):
        return int(setting)
    if isinstance(setting, Real):  # a window of 90.0 days is one of 90
        number = float(setting)
        return int(number) if number.is_integer() else number
    if isinstance(setting, np.datetime64 | date):
        return repr(setting)
    if isinstance(setting, list | tuple | range):
        return [_described(each) for each in setting]
    kind = type(setting)
    is_ours = kind.__module__.startswith("qpfexplore.")
    # A class that is compared by identity holds more than its fields tell, such as a user's regressor.
    if is_ours and dataclasses.is_dataclass(setting) and kind.__eq__ is not object.__eq__:
        fields = [getattr(setting, field.name) for field in dataclasses.fields(setting)]
        return [kind.__qualname__, *map(_described, fields)]
    raise NoLastingName


def settings_text(settings: object) -> str:
    return json.dumps(_described(settings))


def result_name(settings: str, case_digests: list[str]) -> str:
    return xxhash.xxh3_128_hexdigest(json.dumps([code_version(), settings, case_digests]).encode())


def _attrs_text(attrs: dict) -> str:
    # numpy abbreviates a long array's repr.
    return repr([(name, value.tolist() if isinstance(value, np.ndarray) else value) for name, value in attrs.items()])


def lead_digest(cases: xr.Dataset, lead_index: int) -> str:
    """Of every value, coordinate and attribute at one lead. It is the same whatever other leads the cases have."""
    digest = xxhash.xxh3_128(_attrs_text(cases.attrs).encode())
    for name in sorted(cases.variables, key=str):
        variable = cases.variables[name].isel(lead=lead_index, missing_dims="ignore")
        values = variable.values
        digest.update(repr((name, variable.dims, values.shape, values.dtype, _attrs_text(variable.attrs))).encode())
        if values.dtype.kind in "OT":
            digest.update(repr(values.tolist()).encode())
            continue
        # One start's field lies in one piece, so nothing is copied. A short one is not worth a call of its own.
        pieces = values if values.ndim > 1 and values[:1].size > 500 else [values]
        for piece in pieces:
            digest.update(np.ascontiguousarray(piece).view(np.uint8).data)
    return digest.hexdigest()
