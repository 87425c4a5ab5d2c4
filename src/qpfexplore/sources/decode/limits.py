"""Refuse input that would unpack to more than ``max_bytes``, or that would have other files opened."""

import io
import math
import shutil
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from qpfexplore.messages import InputError

CELL_BYTES = 64  # a short Python string and the pointer to it
ROW_BYTES = 192  # the list of a row's cells, with its line number
_SELF_CONTAINED = "write it again as one plain NetCDF file"


def require_within(size: int, max_bytes: int | None, what: str) -> None:
    if max_bytes is not None and size > max_bytes:
        raise InputError(
            f"{what} would exceed the limit of {_size_text(max_bytes)} unpacked; give fewer times, stations or columns"
        )


def _size_text(size: int) -> str:
    for unit, factor in (("GB", 10**9), ("GiB", 2**30), ("MB", 10**6), ("MiB", 2**20)):
        if size >= factor and not size % factor:
            return f"{size // factor:,} {unit}"
    return f"{size:,} bytes"


def bounded_zip(content: bytes, max_bytes: int) -> bytes:
    """The archive with its members stored unpacked.

    Reading a member in one go inflates all of it, whatever size it declares. Copying it piecewise stops at that size.
    """
    stored, elements = io.BytesIO(), 0
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(stored, "w") as target:
        members = {member.filename: member for member in source.infolist()}
        require_within(sum(member.file_size for member in members.values()), max_bytes, "the workbook")
        for name, member in members.items():
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError("the workbook has an unusual compression; save it again as .xlsx or CSV")
            with source.open(member) as packed, target.open(name, "w") as unpacked:
                shutil.copyfileobj(packed, unpacked)
            xml = target.read(name)
            if b"<!ENTITY" in xml.replace(b"\0", b""):  # without the zeros of UTF-16
                raise InputError("the workbook declares XML entities; save it again as .xlsx or CSV")
            elements += xml.count(b"<") - xml.count(b"</")
            require_within(elements * CELL_BYTES, max_bytes, "the cells of the workbook")
    return stored.getvalue()


def require_small_arrays(variables: list[Any], max_bytes: int) -> None:
    """Judge netCDF4 variables by what they declare, since xarray loads coordinates as soon as it opens a file."""
    require_within(sum(map(_loaded_bytes, variables)), max_bytes, "its arrays")


def _loaded_bytes(variable: Any) -> int:
    chunks = variable.chunking()  # a chunk is unpacked whole, and may be larger than the array
    count = max(math.prod(map(int, variable.shape)), math.prod(chunks) if isinstance(chunks, list) else 0)
    if variable.dtype is str:
        return count * CELL_BYTES
    dtype = np.dtype(variable.dtype)
    return count * (max(dtype.itemsize, 8) if dtype.kind in "iu" else dtype.itemsize)  # integers become doubles


def require_self_contained(file: Path | io.BytesIO) -> None:
    """Refuse HDF5 whose links or arrays lead to other files, which the NetCDF library would follow."""
    import h5py

    with h5py.File(file, "r") as root:
        links: list[tuple[bytes, int]] = []
        root.id.links.visit(lambda name, link: links.append((name, link.type)), info=True)
        if any(kind != h5py.h5l.TYPE_HARD for _, kind in links):
            raise InputError(f"it has HDF5 links, which may lead to other files; {_SELF_CONTAINED}")
        groups = {root["/"].id}
        for name, _ in links:
            # The low-level interface, because even asking for the shape of a virtual array opens its sources.
            item = h5py.h5o.open(root.id, name)
            if isinstance(item, h5py.h5g.GroupID):
                if item in groups:
                    raise InputError(f"its HDF5 groups are linked twice or in a circle; {_SELF_CONTAINED}")
                groups.add(item)
            elif isinstance(item, h5py.h5d.DatasetID):
                storage = item.get_create_plist()
                if storage.get_layout() == h5py.h5d.VIRTUAL or storage.get_external_count():
                    raise InputError(f"it keeps values in other files; {_SELF_CONTAINED}")
