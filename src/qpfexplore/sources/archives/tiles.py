"""Which of an archive's chunks in space the target needs, and what each gives to each of its places."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qpfexplore.sources.archives.archive import Archive
from qpfexplore.sources.pair.regrid import Regridder


@dataclass(frozen=True)
class Tile:
    window: dict[str, slice]
    """The part of one chunk that is used, in the archive's own order."""
    targets: np.ndarray
    weights: sparse.csr_array
    """Over (targets, the window's cells)."""


def tiles_for(archive: Archive, regridder: Regridder) -> list[Tile]:
    (places, order), dims = archive.amount.layout.geometry, archive.amount.space_dims
    shares = regridder.shares()
    cells = [
        np.arange(size, dtype=np.int32)[way][ascending]
        for ascending, size, way in zip(
            np.unravel_index(shares.col, places.shape), places.shape, order.values(), strict=True
        )
    ]
    chunk = np.ravel_multi_index(
        [along // archive.chunks[dim] for along, dim in zip(cells, dims, strict=True)], places.shape
    )
    by_chunk, tiles = np.argsort(chunk, kind="stable"), []
    for own in np.split(by_chunk, np.flatnonzero(np.diff(chunk[by_chunk])) + 1):
        positions = np.array([along[own] for along in cells])
        first, stop = positions.min(axis=1), positions.max(axis=1) + 1
        targets, row = np.unique(shares.row[own], return_inverse=True)
        column = np.ravel_multi_index(tuple(positions - first[:, None]), stop - first)
        weights = sparse.csr_array((shares.data[own], (row, column)), shape=(targets.size, np.prod(stop - first)))
        tiles.append(Tile(dict(zip(dims, map(slice, first.tolist(), stop.tolist()), strict=True)), targets, weights))
    return tiles
