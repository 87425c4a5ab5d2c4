"""Find input files, and the precipitation fields in each."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path

from qpfexplore.cases.archive.field import Contents, Hints, blaming
from qpfexplore.cases.archive.netcdf import scan_netcdf
from qpfexplore.cases.files import first_bytes, is_zarr_store, local_path
from qpfexplore.messages import InputError

PathLike = str | os.PathLike[str]
Sources = PathLike | Iterable[PathLike]
_INDEX_SUFFIXES = (".idx", ".index", ".gbx9", ".ncx4")


def find_files(sources: Sources) -> list[Path]:
    """The files that these names, folders and patterns stand for, each once."""
    found: dict[Path, Path] = {}
    for source in [sources] if isinstance(sources, str | os.PathLike) else sources:
        with blaming(Path(source)):
            path = local_path(source)
            matches = [path] if path.exists() else map(Path, sorted(glob.glob(str(path), recursive=True)))
            if not (files := [file for match in matches for file in _files_in(match)]):
                raise InputError("no such file, or none in that folder; check the path")
        for file in files:
            found.setdefault(file.resolve(), Path(os.path.normpath(file)))
    return list(found.values())


def _files_in(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path] if path.is_file() else []
    entries = [] if is_zarr_store(path) else sorted(path.iterdir())
    wanted = (entry for entry in entries if not entry.name.startswith(".") and entry.suffix not in _INDEX_SUFFIXES)
    return [file for entry in wanted for file in _files_in(entry)]


def scan_file(path: Path, hints: Hints) -> Contents:
    """Raises InputError, naming the file, unless it holds at least one usable field."""
    with blaming(path):
        if first_bytes(path, 4).startswith((b"CDF", b"\x89HDF")):
            contents = scan_netcdf(path, hints)
        else:
            from qpfexplore.cases.archive.grib import scan_grib

            contents = scan_grib(path, hints)
        if not contents.fields and not contents.passed_over:
            raise InputError("this is not GRIB or NetCDF, or it is empty; give a forecast or analysis file")
        if not contents.fields:
            # A reason that holds a remedy is about precipitation, so it comes before the other quantities.
            reasons = sorted(contents.passed_over, key=lambda reason: "--" not in reason)[:3]
            raise InputError(f"no usable precipitation: {'; '.join(reasons)}; give a file of precipitation totals")
    return contents
