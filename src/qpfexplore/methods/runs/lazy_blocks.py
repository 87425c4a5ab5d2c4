"""Join the dask arrays that the blocks of one lead give."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from qpfexplore.cases.tiles import Block


def join_blocks(lead_blocks: Sequence[Block], arrays: Sequence[Any], row_axis: int) -> Any:
    """Join an array for each block into one that covers all of space. A grid's columns are the axis after its rows."""
    import dask.array

    # Chunks of different widths are cut into different bands of rows, so each strip of columns is joined first.
    strips = defaultdict(list)
    for block, array in zip(lead_blocks, arrays, strict=True):
        first_column = tuple(part.start for part in block.window[1:])  # empty for stations
        strips[first_column].append(array)
    strip_arrays = [dask.array.concatenate(strip, row_axis) for strip in strips.values()]
    if len(strip_arrays) == 1:
        return strip_arrays[0]
    return dask.array.concatenate(strip_arrays, row_axis + 1)
