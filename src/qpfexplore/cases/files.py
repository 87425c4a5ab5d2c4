"""Find a local file and tell its kind from its content."""

import gzip
import os
import re
import zlib
from pathlib import Path

from qpfexplore.cases.limits import require_within
from qpfexplore.messages import InputError

MAX_UNPACKED_BYTES = 2**30
_GZIP = b"\x1f\x8b"
HDF5 = b"\x89HDF\r\n\x1a\n"
_SIGNATURES = {
    "netcdf": (b"CDF\x01", b"CDF\x02", b"CDF\x05", HDF5),
    "xlsx": (b"PK\x03\x04",),
    "xls": (b"\xd0\xcf\x11\xe0",),
    "parquet": (b"PAR1\x15", b"PAR1\x00"),  # with the next byte, since a column may be named PAR1
}
_UNREADABLE = {
    (b"GRIB",): "GRIB holds single fields, not cases; pair them with `qpfexplore prepare`",
    (b"%PDF", b"\x89PNG", b"\xff\xd8\xff"): "this is a document or a picture; give NetCDF, Zarr or a table",
    (b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", _GZIP): "this compression is not supported; unpack the file first",
}


def local_path(source: str | os.PathLike[str]) -> Path:
    text = os.fspath(source)
    if re.match(r"[A-Za-z][\w+.:-]+://", text):
        raise InputError("only local files are read; download it and give its path")
    # An absolute path, so that no library further down can take the name for an address.
    return Path(text).expanduser().absolute()


def is_zarr_store(path: Path) -> bool:
    return any((path / marker).is_file() for marker in ("zarr.json", ".zgroup", ".zmetadata"))


def file_kind(path: Path) -> str:
    """One of ``zarr``, ``netcdf``, ``xlsx``, ``xls``, ``parquet`` and ``text``."""
    if not path.exists():
        raise InputError("no such file; check the path")
    if path.is_dir():
        if is_zarr_store(path):
            return "zarr"
        raise InputError("this folder is not a Zarr store; give a NetCDF file, a Zarr store or a table")
    head = first_bytes(path, 8)
    for signatures, complaint in _UNREADABLE.items():
        if head.startswith(signatures):
            raise InputError(complaint)
    return next((kind for kind, signatures in _SIGNATURES.items() if head.startswith(signatures)), "text")


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == _GZIP


def first_bytes(path: Path, count: int) -> bytes:
    """At most ``count`` bytes of a file, after undoing gzip."""
    try:
        with gzip.open(path) if is_gzipped(path) else path.open("rb") as file:
            return file.read(count)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"the gzip data is damaged or cut short ({error}); copy the file again") from error


def unpacked_bytes(path: Path, max_bytes: int | None = None) -> bytes:
    content = first_bytes(path, min(MAX_UNPACKED_BYTES, max_bytes or MAX_UNPACKED_BYTES) + 1)
    require_within(len(content), max_bytes, "the file")
    if len(content) > MAX_UNPACKED_BYTES:
        raise InputError("over 1 GB is too much to unpack in memory; split the file, or use plain NetCDF or Zarr")
    return content
