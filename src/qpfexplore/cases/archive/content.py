"""The bytes of an input file, without holding a large one in memory."""

import mmap
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

from qpfexplore.cases.files import is_gzipped, unpacked_bytes


@contextmanager
def file_content(path: Path) -> Iterator[bytes | mmap.mmap]:
    status = path.stat()
    if not status.st_size or is_gzipped(path):
        yield _unpacked(path, status.st_mtime_ns, status.st_size)
        return
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        yield content


@lru_cache(maxsize=1)
def _unpacked(path: Path, *_version: int) -> bytes:
    return unpacked_bytes(path)
