"""How arrays are cut up, on disk and for dask: a lead and a tile of space at a time, with the whole record."""

import math

import xarray as xr

from qpfexplore.sources.common.names import MEMBER_DIMS, NAMES, TIMES, name_key

TILE = 64
MAX_CHUNK_BYTES = 2**26
_ONE_AT_A_TIME = (*NAMES["lead"], "methodid")


def case_chunks(array: xr.DataArray) -> dict[str, int]:
    chunks = {str(dim): max(1, size) for dim, size in array.sizes.items()}
    keys = {dim: name_key(dim) for dim in chunks}
    space = [dim for dim, key in keys.items() if key not in (*_ONE_AT_A_TIME, *TIMES, *MEMBER_DIMS)]
    for dim, key in keys.items():
        if key in _ONE_AT_A_TIME:
            chunks[dim] = 1
        elif dim in space:
            chunks[dim] = min(chunks[dim], TILE if len(space) > 1 else TILE * TILE)
    # A long record or a large ensemble is cut along time as well, so that no chunk is large.
    for dim in [dim for dim, key in keys.items() if key in TIMES] + space:
        pieces = math.ceil(math.prod(chunks.values()) * array.dtype.itemsize / MAX_CHUNK_BYTES)
        chunks[dim] = math.ceil(chunks[dim] / max(1, pieces))
    return chunks
