"""Find a local file and tell its kind from its content."""

import gzip
import os
import re
import zlib
from pathlib import Path

from qpfexplore.messages import InputError

MAX_UNPACKED_BYTES = 2**30
_GZIP = b"\x1f\x8b"
_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n\x1a\n")
_UNREADABLE = {
    (b"GRIB",): "GRIB holds single fields, not cases; pair them with `qpfexplore prepare`",
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "this is a spreadsheet or a zip archive; save or unpack the table as CSV",
    (b"PAR1",): "this is a Parquet file; save the table as CSV",
    (b"%PDF", b"\x89PNG", b"\xff\xd8\xff"): "this is a document or a picture; give NetCDF, Zarr or CSV",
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
    """One of ``zarr``, ``netcdf`` and ``text``."""
    if not path.exists():
        raise InputError("no such file; check the path")
    if path.is_dir():
        if is_zarr_store(path):
            return "zarr"
        raise InputError("this folder is not a Zarr store; give a NetCDF file, a Zarr store or a table")
    head = unpacked_bytes(path, 8)
    for signatures, complaint in _UNREADABLE.items():
        if head.startswith(signatures):
            raise InputError(complaint)
    return "netcdf" if head.startswith(_NETCDF) else "text"


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == _GZIP


def unpacked_bytes(path: Path, count: int | None = None) -> bytes:
    """The first ``count`` bytes of a file, or all of them, after undoing gzip."""
    try:
        with gzip.open(path) if is_gzipped(path) else path.open("rb") as file:
            content = file.read(count or MAX_UNPACKED_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"the gzip data is damaged or cut short ({error}); copy the file again") from error
    if len(content) > MAX_UNPACKED_BYTES:
        raise InputError("over 1 GB is too much to unpack in memory; split the file, or use plain NetCDF or Zarr")
    return content
