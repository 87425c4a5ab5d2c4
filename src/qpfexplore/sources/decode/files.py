"""Find local files and tell their kind from their content."""

import glob
import gzip
import mmap
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

from qpfexplore.messages import InputError
from qpfexplore.sources.common.reading import blaming
from qpfexplore.sources.decode.limits import require_within

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]
MAX_UNPACKED_BYTES = 2**30
_INDEX_SUFFIXES = (".idx", ".index", ".gbx9", ".ncx4")
_GZIP = b"\x1f\x8b"
HDF5 = b"\x89HDF\r\n\x1a\n"
_SIGNATURES = {
    "netcdf": (b"CDF\x01", b"CDF\x02", b"CDF\x05", HDF5),
    "xlsx": (b"PK\x03\x04",),
    "xls": (b"\xd0\xcf\x11\xe0",),
    "parquet": (b"PAR1\x15", b"PAR1\x00"),  # with the next byte, since a column may be named PAR1
}
_UNREADABLE = {
    (b"%PDF", b"\x89PNG", b"\xff\xd8\xff"): "this is a document or a picture; give GRIB, NetCDF, Zarr or a table",
    (b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", _GZIP): "this compression is not supported; unpack the file first",
}


def is_address(text: str) -> bool:
    return bool(re.match(r"[A-Za-z][\w+.:-]+://", text))


def local_path(source: str | os.PathLike[str]) -> Path:
    text = os.fspath(source)
    if is_address(text) or (text.startswith("archive:") and not os.path.exists(text)):
        raise InputError("only local files are read here; download it, or give a Zarr archive to `qpfexplore prepare`")
    # An absolute path, so that no library further down can take the name for an address.
    return Path(text).expanduser().absolute()


def is_zarr_store(path: Path) -> bool:
    return any((path / marker).is_file() for marker in ("zarr.json", ".zgroup", ".zmetadata"))


def find_files(sources: Paths) -> list[Path]:
    """The files and Zarr stores that these names, folders and patterns stand for, each once."""
    found: dict[Path, Path] = {}
    for source in [sources] if isinstance(sources, str | os.PathLike) else sources:
        with blaming(source):
            path = local_path(source)
            matches = [path] if path.exists() else map(Path, sorted(glob.glob(str(path), recursive=True)))
            if not (files := [file for match in matches for file in _files_in(match)]):
                raise InputError("no such file, or none in that folder; check the path")
        for file in files:
            found.setdefault(file.resolve(), Path(os.path.normpath(file)))
    return list(found.values())


def _files_in(path: Path) -> list[Path]:
    if not path.is_dir() or is_zarr_store(path):
        return [path] if path.is_file() or path.is_dir() else []
    entries = (each for each in sorted(path.iterdir()) if each.name[0] != "." and each.suffix not in _INDEX_SUFFIXES)
    return [file for entry in entries for file in _files_in(entry)]


def file_kind(path: Path) -> str:
    """One of ``zarr``, ``netcdf``, ``grib``, ``xlsx``, ``xls``, ``parquet`` and ``text``."""
    if path.is_dir():
        return "zarr"
    head = first_bytes(path, 2**16)
    for signatures, complaint in _UNREADABLE.items():
        if head.startswith(signatures):
            raise InputError(complaint)
    # A bulletin's header may come before the first GRIB message.
    otherwise = "grib" if re.search(rb"(?s)GRIB...[\x01\x02]", head) else "text"
    return next((kind for kind, signatures in _SIGNATURES.items() if head.startswith(signatures)), otherwise)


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


@contextmanager
def file_content(path: Path) -> Iterator[bytes | mmap.mmap]:
    """The bytes of a file, without holding a large one in memory."""
    if is_gzipped(path):
        status = path.stat()
        yield _unpacked(path, status.st_mtime_ns, status.st_size)
        return
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        yield content


@lru_cache(maxsize=1)
def _unpacked(path: Path, *_version: int) -> bytes:
    return unpacked_bytes(path)
