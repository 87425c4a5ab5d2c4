"""Say what a forecast or analysis file holds."""

from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from qpfexplore.cases.archive.field import HOUR, Field, Hints, blaming
from qpfexplore.cases.archive.netcdf import close_files
from qpfexplore.cases.archive.scan import PathLike, scan_file
from qpfexplore.cases.files import local_path
from qpfexplore.messages import InputError


def inspect_file(
    path: PathLike, *, variable: str | None = None, units: str | None = None, period: str | None = None
) -> dict[str, Any]:
    """The precipitation fields of a GRIB or NetCDF file, in time order, as plain data that JSON can hold.

    Each of ``fields`` has ``start`` and ``end`` (the accumulation period, UTC), ``shape`` (rows, columns), ``max_mm``,
    ``hours``, ``run``, ``kind``, ``member``, ``name``, ``grid`` and ``missing_fraction``. ``passed_over`` counts the
    other fields by reason, and ``notes`` says what was assumed. The settings are as for ``prepare``.

    Raises InputError if the file is damaged or holds no total precipitation.
    """
    with blaming(Path(path)):
        if not (file := local_path(path)).is_file():
            raise InputError("no such file; give one GRIB or NetCDF file")
    try:
        contents = scan_file(file, Hints(variable, units, period))
        fields = sorted(contents.fields, key=lambda field: (field.end, field.start, field.member))
        described = [_described(field) for field in fields]
    finally:
        close_files()
    return {"file": str(path), "fields": described, "passed_over": dict(contents.passed_over), "notes": contents.notes}


def _iso(time: datetime | None) -> str | None:
    return f"{time.isoformat()}Z" if time else None


def _described(field: Field) -> dict[str, Any]:
    values = field.read()
    largest = np.fmax.reduce(values, axis=None)
    return {
        "start": _iso(field.start),
        "end": _iso(field.end),
        "shape": list(field.grid.shape),
        "max_mm": None if np.isnan(largest) else round(float(largest), 4),
        "hours": (field.end - field.start) / HOUR,
        "run": _iso(field.run),
        "kind": "member" if field.member and field.kind == "amount" else field.kind,
        "member": field.member or None,
        "name": field.name,
        "grid": str(field.grid),
        "missing_fraction": round(float(np.isnan(values).mean()), 4),
    }
