"""Read and write a user's design as versioned JSON. A stratification has format 1, and a tree of strata format 2."""

import json
from os import PathLike
from typing import Any, NamedTuple

from qpfexplore.messages import InputError
from qpfexplore.sources.decode.files import local_path

DESIGN_FORMAT_KEY = "qpfexplore_design_format"
STRATIFICATION_FORMAT = 1
TREE_FORMAT = 2


class StoredDesign(NamedTuple):
    """What a design's file holds. The settings have not been checked yet."""

    version: int
    name: object
    settings: dict[str, Any]


def design_as_json(version: int, name: str, settings: dict[str, Any]) -> str:
    return json.dumps({DESIGN_FORMAT_KEY: version, "name": name, **settings}, indent=2)


def read_design(path: str | PathLike[str]) -> StoredDesign:
    """Read a design's file, after checking that it is one, and of a format that this release can read."""
    stored = json.loads(local_path(path).read_bytes())
    version = None
    if isinstance(stored, dict):
        version = stored.pop(DESIGN_FORMAT_KEY, None)
    if version is None:
        raise InputError("this is no design; save one from the Strata tab, or with Stratification.save")
    if version > TREE_FORMAT:
        raise InputError(f"it has design format {version}, but this release reads {TREE_FORMAT}")
    return StoredDesign(version, stored.pop("name", ""), stored)
