"""Read a visitor's file in a process of its own.

A damaged file can abort the compiled libraries that parse it, and a long parse holds the GIL. Neither may reach
the other visitors.
"""

from __future__ import annotations

import json
import pickle
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

import xarray as xr

from qpfexplore.cases.read import open_cases, source_names
from qpfexplore.messages import InputError

MAX_UNPACKED_BYTES = 10**9
MAX_SECONDS = 600
_TURNS = threading.Semaphore(2)
"""A reading can take several times MAX_UNPACKED_BYTES of memory."""
Result = tuple[list[str], xr.Dataset | str]
"""The file's columns or variables, and its cases or what is wrong with it."""


def read_isolated(path: Path, options: dict[str, Any]) -> Result:
    command = [sys.executable, "-P", "-m", __name__, str(path), json.dumps(options)]
    try:
        with _TURNS:
            return pickle.loads(subprocess.run(command, capture_output=True, timeout=MAX_SECONDS, check=True).stdout)
    except subprocess.SubprocessError:
        return [], f"{path.name}: the reader crashed or took over {MAX_SECONDS} s; check the file, or save it as CSV"


def _read(path: Path, options: dict[str, Any]) -> Result:
    names: list[str] = []
    try:
        names = source_names(path, max_bytes=MAX_UNPACKED_BYTES, **options)
        return names, open_cases(path, max_bytes=MAX_UNPACKED_BYTES, **options)
    except InputError as error:
        return names, str(error).replace(str(path), path.name)


if __name__ == "__main__":
    pickle.dump(_read(Path(sys.argv[1]), json.loads(sys.argv[2])), sys.stdout.buffer)
