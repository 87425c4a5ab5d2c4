"""A result as a file: a zip of NumPy arrays, with their layout and the settings as JSON. Nothing is pickled."""

from __future__ import annotations

import dataclasses
import json
import zipfile
from collections import Counter
from collections.abc import Sequence
from typing import IO, Any

import numpy as np
import xarray as xr

LAYOUT = "layout.json"
SEQUENCES: dict[str, type] = {kind.__name__: kind for kind in (list, tuple, set)}
MAPPINGS: dict[str, type] = {kind.__name__: kind for kind in (dict, Counter)}
LABELLED: dict[str, Any] = {kind.__name__: kind for kind in (xr.Dataset, xr.DataArray)}


class NotStorable(Exception):
    """The result holds an object that is no array, number or text."""


def _numpy_taken_apart(value: Any, arrays: list[np.ndarray], kinds: Sequence[type]) -> list:
    """An array or a scalar is set aside in ``arrays``, and the layout gets its number there."""
    if value.dtype.kind == "O":  # station names, which NumPy would pickle
        return ["objects", [value.shape, [_taken_apart(each, arrays, kinds) for each in value.ravel()]]]
    if value.dtype.hasobject:
        raise NotStorable(value.dtype)
    arrays.append(np.asarray(value))
    return ["scalar" if isinstance(value, np.generic) else "array", len(arrays) - 1]


def _taken_apart(value: Any, arrays: list[np.ndarray], kinds: Sequence[type]) -> Any:
    """The value as JSON, with each part as [its kind, its content]. Its arrays go to the end of ``arrays``."""
    kind = type(value)

    def parts(values: Any) -> list:
        return [_taken_apart(each, arrays, kinds) for each in values]

    if value is None or kind in (str, int, float, bool):
        return value
    if kind is np.ndarray or isinstance(value, np.generic):
        return _numpy_taken_apart(value, arrays, kinds)
    if kind in SEQUENCES.values():
        return [kind.__name__, parts(value)]
    if kind in MAPPINGS.values():
        return [kind.__name__, parts(value.items())]
    if kind is slice:
        return ["slice", parts([value.start, value.stop, value.step])]
    if kind in LABELLED.values():
        return [kind.__name__, parts([value.to_dict(data="array", encoding=True)])]
    if isinstance(value, np.dtype) and not value.hasobject:  # in an encoding
        return ["dtype", value.str]
    if kind in kinds:
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return [kind.__name__, parts([fields])]
    raise NotStorable(kind)


def _put_together(layout: Any, archive: zipfile.ZipFile, kinds: dict[str, type]) -> Any:
    if not isinstance(layout, list):
        return layout
    kind, content = layout

    def parts(layouts: list) -> list:
        return [_put_together(each, archive, kinds) for each in layouts]

    if kind in ("array", "scalar"):
        with archive.open(f"{content}.npy") as file:
            array = np.lib.format.read_array(file, allow_pickle=False)
            if file.read():  # reading to the end also checks the sum
                raise ValueError("the array is longer than its header says")
        return array if kind == "array" else array[()]
    if kind == "objects":
        return np.fromiter(parts(content[1]), object).reshape(content[0])
    if kind == "dtype":
        return np.dtype(content)
    if kind in SEQUENCES:
        return SEQUENCES[kind](parts(content))
    if kind in MAPPINGS:
        return MAPPINGS[kind](dict(parts(content)))
    if kind == "slice":
        return slice(*parts(content))
    (fields,) = parts(content)
    if kind in LABELLED:
        return LABELLED[kind].from_dict(fields)
    return kinds[kind](**fields)


def write_entry(file: IO[bytes], name: str, result: object, kinds: Sequence[type]) -> None:
    """``kinds`` are the dataclasses that the result may hold."""
    arrays: list[np.ndarray] = []
    layout = json.dumps({"name": name, "result": _taken_apart(result, arrays, kinds)})
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(LAYOUT, layout)
        for index, array in enumerate(arrays):
            with archive.open(f"{index}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read_entry(file: IO[bytes], name: str, kinds: Sequence[type]) -> Any:
    """Raises if the file is damaged, which the zip's checksums show, or was written for another result."""
    with zipfile.ZipFile(file) as archive:
        layout = json.loads(archive.read(LAYOUT))
        if layout["name"] != name:
            raise ValueError("the entry was written under another name")
        return _put_together(layout["result"], archive, {kind.__name__: kind for kind in kinds})
