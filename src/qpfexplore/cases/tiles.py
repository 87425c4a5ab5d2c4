"""Cases cut into pieces: blocks, the unit of reading and of parallel work, and tiles, which fit a core's cache."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import point_lat_lon, space_dims, space_shape
from qpfexplore.cases.nearby import Neighbours, NeighbourSearch, in_space, window_around
from qpfexplore.cases.surroundings import Surroundings
from qpfexplore.jobs import checkpoint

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
    around: Tile | None = None
    """For methods that look beyond a point: all the points within their reach."""
    neighbours: Neighbours | None = None
    """Of each point, as rows of ``around``."""
    surroundings: Surroundings | None = None
    """For methods that read the forecast over hundreds of km, where single points would be too many."""

    def arrays(self) -> dict[str, Any]:
        names = ("qpf", "spread", "obs", "ensemble_mean", "members")
        return {name: array for name in names if (array := getattr(self, name)) is not None}

    def at_points(self, index: slice | np.ndarray) -> Tile:
        arrays: dict = {name: np.ascontiguousarray(array[index]) for name, array in self.arrays().items()}
        return replace(self, points=self.points[index], around=None, neighbours=None, **arrays)

    def at_starts(self, index: slice | np.ndarray) -> Tile:
        arrays = {name: array[:, index] for name, array in self.arrays().items()}
        around = self.around and self.around.at_starts(index)
        return replace(self, starts=self.starts[index], around=around, **arrays)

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
    halo: Halo | None = None

    def read(self) -> Tile:
        # Blocks are the parallel tasks, so each reads its own chunks one after another.
        fields = xr.Dataset(self.fields).compute(scheduler="synchronous")
        dtype = np.float32 if all(field.dtype == np.float32 for field in fields.values()) else np.float64
        arrays: dict = {}
        for name in self.fields:
            shape = (self.starts.size, self.points.size, -1)[: 3 if name == "members" else 2]
            arrays[name] = fields[name].values.astype(dtype, copy=False).reshape(shape).swapaxes(0, 1)
        if "obs" not in arrays:
            arrays["obs"] = np.full_like(arrays["qpf"], np.nan)
        return Tile(self.starts, self.points, **arrays)

    def tiles(self) -> Iterator[Tile]:
        whole = (self.halo.block if self.halo else self).read()
        search = self.halo and NeighbourSearch(self.halo.places, self.halo.reach_km)
        step = max(1, TILE_CASES // self.starts.size)
        for first in range(0, self.points.size, step):
            checkpoint()
            index: slice | np.ndarray = slice(first, first + step)
            if self.wanted is not None:
                index = first + np.flatnonzero(self.wanted[index])
                if not index.size:
                    continue
            if not search:
                yield whole.at_points(index)
                continue
            rows = np.searchsorted(whole.points, self.points[index])
            neighbours = search.of(rows)
            needed, renumbered = np.unique(neighbours.index, return_inverse=True)
            yield replace(
                whole.at_points(rows), around=whole.at_points(needed), neighbours=replace(neighbours, index=renumbered)
            )


@dataclass(frozen=True)
class Halo:
    """A larger block that holds all within reach of a block's points, so that its edge changes no result."""

    block: Block
    places: np.ndarray
    reach_km: float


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


@dataclass(frozen=True)
class Needs:
    """What some methods read beside each point's own QPF, spread and observation."""

    extras: tuple[str, ...] = ()
    reach_km: float = 0


NOTHING_MORE = Needs()


class _Cutter:
    def __init__(self, cases: xr.Dataset, lead_index: int, fields: dict[str, xr.Variable], reach_km: float) -> None:
        self._starts, self._lead_index, self._fields = cases["time"].values, lead_index, fields
        self._shape, self._reach_km = space_shape(cases), reach_km
        positions = point_lat_lon(cases) if reach_km else None
        self._places = positions and in_space(*positions)

    def _plain(self, window: tuple[slice, ...]) -> Block:
        axes = np.meshgrid(*(np.arange(part.start, part.stop) for part in window), indexing="ij")
        parts = {name: field[(slice(None), self._lead_index, *window)] for name, field in self._fields.items()}
        return Block(self._starts, window, np.ravel_multi_index(axes, self._shape).ravel(), parts)

    def block(self, window: tuple[slice, ...], wanted: np.ndarray | None = None) -> Block | None:
        block = self._plain(window)
        mask = None if wanted is None else wanted[block.points]
        if mask is not None and not mask.any():
            return None
        if self._places is None:
            return replace(block, wanted=mask)
        larger = self._plain(window_around(self._places, block.points, self._reach_km, self._shape))
        return replace(block, wanted=mask, halo=Halo(larger, self._places[larger.points], self._reach_km))


def blocks(
    cases: xr.Dataset,
    lead_index: int,
    *,
    predictor: str = "spread",
    needs: Needs = NOTHING_MORE,
    wanted: np.ndarray | None = None,
) -> list[Block]:
    """Blocks that cover one lead, or only the points that the flat mask ``wanted`` marks."""
    cutter = _Cutter(cases, lead_index, _fields(cases, predictor, needs.extras), needs.reach_km)
    return [block for window in _windows(cases) if (block := cutter.block(window, wanted))]


def point_block(
    cases: xr.Dataset,
    lead_index: int,
    point: int,
    *,
    predictor: str = "spread",
    needs: Needs = NOTHING_MORE,
) -> Block:
    """One point's whole record. Nothing beyond its reach is read."""
    window = tuple(slice(int(i), int(i) + 1) for i in np.unravel_index(point, space_shape(cases)))
    block = _Cutter(cases, lead_index, _fields(cases, predictor, needs.extras), needs.reach_km).block(window)
    assert block
    return block


def thinned(wanted: np.ndarray, most: int) -> np.ndarray:
    """A seeded choice of at most so many of the wanted points."""
    candidates, kept = np.flatnonzero(wanted), np.zeros(wanted.size, bool)
    kept[np.random.default_rng(0).permutation(candidates)[: max(most, 1)]] = True
    return kept
