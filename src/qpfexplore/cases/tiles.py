"""Cases cut into pieces: blocks, the unit of reading and of parallel work, and tiles, which fit a core's cache."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import space_dims, space_shape

BLOCK_CASES = 1_000_000
LAZY_BLOCK_CASES = 8_000_000
TILE_CASES = 65_000


@dataclass(frozen=True)
class Tile:
    """Some points at one lead, as plain arrays over (point, start). Grids and stations look alike here."""

    starts: np.ndarray
    points: np.ndarray
    """Flat index of each point in the whole dataset."""
    qpf: np.ndarray
    spread: np.ndarray
    obs: np.ndarray
    ensemble_mean: np.ndarray | None = None
    members: np.ndarray | None = None

    def arrays(self) -> dict[str, np.ndarray]:
        names = ("qpf", "spread", "obs", "ensemble_mean", "members")
        return {name: array for name in names if (array := getattr(self, name)) is not None}

    def at_points(self, index: slice | np.ndarray) -> Tile:
        arrays = {name: np.ascontiguousarray(array[index]) for name, array in self.arrays().items()}
        return replace(self, points=self.points[index], **arrays)

    def at_starts(self, index: slice | np.ndarray) -> Tile:
        arrays = {name: array[:, index] for name, array in self.arrays().items()}
        return replace(self, starts=self.starts[index], **arrays)

    def complete(self) -> np.ndarray:
        """Where a case can train: it has a QPF, a spread and an observation."""
        return np.isfinite(self.qpf + self.spread + self.obs)


@dataclass(frozen=True)
class Block:
    """A rectangle of space at one lead, not yet read if the cases are lazy."""

    starts: np.ndarray
    window: tuple[slice, ...]
    points: np.ndarray
    fields: dict[str, xr.Variable]
    wanted: np.ndarray | None = None

    def read(self) -> Tile:
        # Blocks are the parallel tasks, so each reads its own chunks one after another.
        fields = xr.Dataset(self.fields).compute(scheduler="synchronous")
        dtype = np.float32 if all(field.dtype == np.float32 for field in fields.values()) else np.float64
        arrays = {}
        for name in self.fields:
            shape = (self.starts.size, self.points.size, -1)[: 3 if name == "members" else 2]
            arrays[name] = fields[name].values.astype(dtype, copy=False).reshape(shape).swapaxes(0, 1)
        if "obs" not in arrays:
            arrays["obs"] = np.full_like(arrays["qpf"], np.nan)
        return Tile(self.starts, self.points, **arrays)

    def tiles(self) -> Iterator[Tile]:
        whole = self.read()
        step = max(1, TILE_CASES // self.starts.size)
        for first in range(0, self.points.size, step):
            index: slice | np.ndarray = slice(first, first + step)
            if self.wanted is not None:
                index = first + np.flatnonzero(self.wanted[index])
                if not index.size:
                    continue
            yield whole.at_points(index)


def _fields(cases: xr.Dataset, predictor: str, extras: tuple[str, ...]) -> dict[str, xr.Variable]:
    sources = {"qpf": "qpf", "spread": predictor, "obs": "obs"} | {name: name for name in extras}
    return {role: cases.variables[name] for role, name in sources.items() if name in cases.variables}


def _windows(cases: xr.Dataset) -> Iterator[tuple[slice, ...]]:
    """Rectangles that follow the store's chunks, cut into bands where a chunk's whole record would be too large."""
    chunks = cases["qpf"].chunksizes
    edges = [np.cumsum([0, *chunks.get(dim, [cases.sizes[dim]])]).tolist() for dim in space_dims(cases)]
    limit = LAZY_BLOCK_CASES if chunks else BLOCK_CASES
    for (top, bottom), *rest in itertools.product(*map(itertools.pairwise, edges)):
        row_cases = cases.sizes["time"] * int(np.prod([stop - start for start, stop in rest]))
        step = max(1, limit // row_cases)
        for first in range(top, bottom, step):
            yield (slice(first, min(first + step, bottom)), *(slice(*pair) for pair in rest))


def blocks(
    cases: xr.Dataset,
    lead_index: int,
    *,
    predictor: str = "spread",
    extras: tuple[str, ...] = (),
    wanted: np.ndarray | None = None,
) -> list[Block]:
    """Blocks that cover one lead, or only the points that the flat mask ``wanted`` marks."""
    shape = space_shape(cases)
    numbers = np.arange(np.prod(shape)).reshape(shape)
    fields = _fields(cases, predictor, extras)
    found = []
    for window in _windows(cases):
        points = numbers[window].ravel()
        mask = None if wanted is None else wanted[points]
        if mask is None or mask.any():
            parts = {name: field[(slice(None), lead_index, *window)] for name, field in fields.items()}
            found.append(Block(cases["time"].values, window, points, parts, mask))
    return found


def point_block(
    cases: xr.Dataset, lead_index: int, point: int, *, predictor: str = "spread", extras: tuple[str, ...] = ()
) -> Block:
    """One point's whole record. Nothing else is read."""
    window = tuple(slice(int(i), int(i) + 1) for i in np.unravel_index(point, space_shape(cases)))
    fields = _fields(cases, predictor, extras)
    parts = {name: field[(slice(None), lead_index, *window)] for name, field in fields.items()}
    return Block(cases["time"].values, window, np.array([point]), parts)


def thinned(wanted: np.ndarray, most: int) -> np.ndarray:
    """A seeded choice of at most so many of the wanted points."""
    candidates, kept = np.flatnonzero(wanted), np.zeros(wanted.size, bool)
    kept[np.random.default_rng(0).permutation(candidates)[: max(most, 1)]] = True
    return kept
