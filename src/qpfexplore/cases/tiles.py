"""Cut the cases of one lead into pieces of space, each with its whole record of starts.

A *block* is the unit of reading and of parallel work. It is cut again into *tiles*, which are small enough for a core's
cache, and which are what the methods see.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import AmountRange, is_within
from qpfexplore.cases.layout import point_lat_lon, space_dims, space_shape
from qpfexplore.cases.member_summary import MEMBER_SUMMARY, summarise_members, variable_behind
from qpfexplore.cases.nearby import Neighbours, NeighbourSearch, cartesian_km, window_around
from qpfexplore.cases.surroundings import Surroundings
from qpfexplore.cases.user_variables import as_numbers
from qpfexplore.jobs import checkpoint

BLOCK_CASES = 1_000_000
LAZY_BLOCK_CASES = 8_000_000
BLOCK_VALUES = 32_000_000
"""Where each case makes many values, such as members, blocks are cut smaller so that their results hold no more."""
TILE_CASES = 65_000


@dataclass(frozen=True)
class Tile:
    """Some points at one lead, as plain arrays in mm over (point, start). Grids and stations look alike here."""

    starts: np.ndarray
    points: np.ndarray
    """The flat index of each point in the whole dataset."""
    qpf: np.ndarray
    spread: np.ndarray
    obs: np.ndarray
    ensemble_mean: np.ndarray | None = None
    members: np.ndarray | None = None
    """Over (point, start, member)."""
    around: Tile | None = None
    """For regressions that pool within a radius: all the points within reach of these."""
    neighbours: Neighbours | None = None
    """Each point's neighbours, as rows of ``around``."""
    surroundings: Surroundings | None = None
    """For methods that read the forecast over hundreds of km, where single points would be too many."""
    user_variables: dict[str, np.ndarray] = field(default_factory=dict)
    """For trees of strata: the user's own predictors, by name."""
    member_summary: np.ndarray | None = None
    """What ``summarise_members`` gives, over (point, start, 2)."""

    def arrays(self) -> dict[str, Any]:
        """Return the amounts that the tile has, by name."""
        arrays = {"qpf": self.qpf, "spread": self.spread, "obs": self.obs}
        if self.ensemble_mean is not None:
            arrays["ensemble_mean"] = self.ensemble_mean
        if self.members is not None:
            arrays["members"] = self.members
        if self.member_summary is not None:
            arrays[MEMBER_SUMMARY] = self.member_summary
        return arrays

    def mean_or_qpf(self) -> np.ndarray:
        """Return the ensemble mean, or the QPF where there is none."""
        if self.ensemble_mean is None:
            return self.qpf
        return np.where(np.isfinite(self.ensemble_mean), self.ensemble_mean, self.qpf)

    def at_points(self, index: slice | np.ndarray) -> Tile:
        """Return some of the points, in contiguous memory and without their neighbours."""
        arrays: dict = {name: np.ascontiguousarray(array[index]) for name, array in self.arrays().items()}
        arrays["user_variables"] = {name: values[index] for name, values in self.user_variables.items()}
        return replace(self, points=self.points[index], around=None, neighbours=None, **arrays)

    def at_starts(self, index: slice | np.ndarray) -> Tile:
        """Return some of the starts, for the neighbours too."""
        arrays = {name: array[:, index] for name, array in self.arrays().items()}
        arrays["user_variables"] = {name: values[:, index] for name, values in self.user_variables.items()}
        if self.around:
            arrays["around"] = self.around.at_starts(index)
        return replace(self, starts=self.starts[index], **arrays)

    def observed_only_for(self, qpf_range: AmountRange | None) -> Tile:
        """Withhold the observations of the cases whose QPF is outside a range, so that those cannot be scored."""
        if qpf_range is None:
            return self
        return replace(self, obs=np.where(is_within(self.qpf, qpf_range), self.obs, np.nan))

    def complete(self) -> np.ndarray:
        """Mark the cases that can train: those with a QPF, a spread and an observation."""
        return np.isfinite(self.qpf + self.spread + self.obs)


@dataclass(frozen=True)
class Block:
    """A rectangle of space at one lead. If the cases are lazy, it has not been read yet."""

    starts: np.ndarray
    window: tuple[slice, ...]
    """The rectangle, as a slice of each dimension of space."""
    points: np.ndarray
    fields: dict[str, xr.Variable]
    """The amounts over (time, *space), by their names in a ``Tile``."""
    wanted: np.ndarray | None = None
    """Marks the points that ``tiles`` yields. None means all."""
    halo: Halo | None = None
    user_fields: dict[str, xr.Variable] = field(default_factory=dict)
    """The user's own predictors, each over some of the amounts' dimensions."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.window)

    def read(self) -> Tile:
        """Read the whole block as one tile. Cases with no observations get NaN for them."""
        variables = dict(self.fields)
        if MEMBER_SUMMARY in variables:
            variables[MEMBER_SUMMARY] = summarise_members(variables[MEMBER_SUMMARY])
        # Blocks are the parallel tasks, so each reads its own chunks one after another.
        fields = xr.Dataset(variables).compute(scheduler="synchronous")
        is_single_precision = all(amounts.dtype == np.float32 for amounts in fields.values())
        dtype = np.float32 if is_single_precision else np.float64
        arrays: dict = {}
        for name in self.fields:
            shape = [self.starts.size, self.points.size]
            if name in ("members", MEMBER_SUMMARY):
                shape.append(-1)
            arrays[name] = fields[name].values.astype(dtype, copy=False).reshape(shape).swapaxes(0, 1)
        if "obs" not in arrays:
            arrays["obs"] = np.full_like(arrays["qpf"], np.nan)
        user_variables = {name: self._read_user_field(variable) for name, variable in self.user_fields.items()}
        return Tile(self.starts, self.points, **arrays, user_variables=user_variables)

    def _read_user_field(self, variable: xr.Variable) -> np.ndarray:
        """Read a variable as numbers over (point, start), repeating it along the dimensions that it lacks."""
        numbers = xr.Variable(variable.dims, as_numbers(variable.compute(scheduler="synchronous")))
        return numbers.set_dims(self.fields["qpf"].sizes).values.reshape(self.starts.size, self.points.size).T

    def tiles(self) -> Iterator[Tile]:
        """Read the block, and yield its wanted points a tile at a time. With a halo, they come with neighbours."""
        if self.halo is None:
            block_cases = self.read()
            for index in self._tile_indices():
                yield block_cases.at_points(index)
            return
        halo_cases = self.halo.block.read()
        search = NeighbourSearch(self.halo.xyz, self.halo.reach_km)
        for index in self._tile_indices():
            rows = np.searchsorted(halo_cases.points, self.points[index])
            neighbours = search.neighbours_of(rows)
            rows_in_reach, renumbered = np.unique(neighbours.index, return_inverse=True)
            yield replace(
                halo_cases.at_points(rows),
                around=halo_cases.at_points(rows_in_reach),
                neighbours=replace(neighbours, index=renumbered),
            )

    def _tile_indices(self) -> Iterator[slice | np.ndarray]:
        """Yield which of the block's points make each tile. Before each, the dashboard may stop or pause the work."""
        points_a_tile = max(1, TILE_CASES // self.starts.size)
        for first in range(0, self.points.size, points_a_tile):
            checkpoint()
            tile_points = slice(first, first + points_a_tile)
            if self.wanted is None:
                yield tile_points
            elif self.wanted[tile_points].any():
                yield first + np.flatnonzero(self.wanted[tile_points])


@dataclass(frozen=True)
class Halo:
    """A larger block that holds all within reach of a block's points, so that the block's edge changes no result."""

    block: Block
    xyz: np.ndarray
    """The Cartesian positions of its points, in km."""
    reach_km: float


@dataclass(frozen=True)
class ExtraInputs:
    """What some methods read beside each point's own QPF, spread and observation."""

    extras: tuple[str, ...] = ()
    """The names of more variables, such as ``ensemble_mean``."""
    reach_km: float = 0
    """The radius within which they read other points."""
    user_variables: tuple[str, ...] = ()
    values_per_case: int = 1
    """How many values will be made of each case."""


NO_EXTRA_INPUTS = ExtraInputs()


def chunk_slices(cases: xr.Dataset, dim: str, length_in_memory: int) -> list[slice]:
    """Cut a dimension as the store does, or else into pieces of this length."""
    edges = [*range(0, cases.sizes[dim], length_in_memory), cases.sizes[dim]]
    if dim in cases["qpf"].chunksizes:
        edges = np.cumsum([0, *cases["qpf"].chunksizes[dim]]).tolist()
    return [slice(first, stop) for first, stop in itertools.pairwise(edges)]


def chunk_rectangles(cases: xr.Dataset) -> Iterator[tuple[slice, ...]]:
    """Yield each of the store's chunks in space. Cases in memory are one rectangle."""
    return itertools.product(*(chunk_slices(cases, dim, cases.sizes[dim]) for dim in space_dims(cases)))


def _block_windows(cases: xr.Dataset, values_per_case: int) -> Iterator[tuple[slice, ...]]:
    """Yield rectangles that follow the store's chunks, cut into bands where a chunk's whole record is too large."""
    chunks = cases["qpf"].chunksizes
    most_cases = LAZY_BLOCK_CASES if chunks else BLOCK_CASES
    most_cases = min(most_cases, BLOCK_VALUES // values_per_case)

    # Stations have only rows, so their list of columns is empty.
    for rows, *columns in chunk_rectangles(cases):
        cases_a_row = cases.sizes["time"] * math.prod(part.stop - part.start for part in columns)
        row_count = rows.stop - rows.start
        band_count = math.ceil(row_count / max(1, most_cases // cases_a_row))
        rows_a_band = math.ceil(row_count / band_count)  # equal bands keep all the cores busy
        for first in range(rows.start, rows.stop, rows_a_band):
            yield (slice(first, min(first + rows_a_band, rows.stop)), *columns)


class _BlockCutter:
    """Cuts blocks out of one lead, with the variables and the halo that some methods need."""

    def __init__(self, cases: xr.Dataset, lead_index: int, predictor: str, needs: ExtraInputs) -> None:
        self._starts = cases["time"].values
        self._lead_index = lead_index
        self._shape = space_shape(cases)
        names_by_role = {"qpf": "qpf", "spread": predictor, "obs": "obs"}
        names_by_role |= {name: variable_behind(name) for name in needs.extras}
        self._fields = {role: cases.variables[name] for role, name in names_by_role.items() if name in cases.variables}
        self._user_fields = {name: cases.variables[name] for name in needs.user_variables}
        self._space_dims = space_dims(cases)
        self._reach_km = needs.reach_km
        self._xyz = None
        if needs.reach_km:
            positions = point_lat_lon(cases)
            if positions is not None:
                self._xyz = cartesian_km(*positions)

    def cut(self, window: tuple[slice, ...]) -> Block:
        """Return the block in a rectangle, with no halo."""
        indices = np.meshgrid(*(np.arange(part.start, part.stop) for part in window), indexing="ij")
        points = np.ravel_multi_index(indices, self._shape).ravel()
        fields = {name: amounts[(slice(None), self._lead_index, *window)] for name, amounts in self._fields.items()}
        indexers = {"lead": self._lead_index, **dict(zip(self._space_dims, window, strict=True))}
        user_fields = {name: each.isel(indexers, missing_dims="ignore") for name, each in self._user_fields.items()}
        return Block(self._starts, window, points, fields, user_fields=user_fields)

    def add_halo(self, block: Block) -> Block:
        """Give a block its halo, if the methods have a radius and the points have positions."""
        if self._xyz is None:
            return block
        larger_block = self.cut(window_around(self._xyz, block.points, self._reach_km, self._shape))
        return replace(block, halo=Halo(larger_block, self._xyz[larger_block.points], self._reach_km))


def blocks(
    cases: xr.Dataset,
    lead_index: int,
    *,
    predictor: str = "spread",
    needs: ExtraInputs = NO_EXTRA_INPUTS,
    wanted: np.ndarray | None = None,
) -> list[Block]:
    """Return blocks that cover one lead, or only the points that the flat mask ``wanted`` marks."""
    cutter = _BlockCutter(cases, lead_index, predictor, needs)
    lead_blocks = []
    for window in _block_windows(cases, needs.values_per_case):
        block = cutter.cut(window)
        if wanted is not None:
            is_wanted = wanted[block.points]
            if not is_wanted.any():
                continue
            block = replace(block, wanted=is_wanted)
        lead_blocks.append(cutter.add_halo(block))
    return lead_blocks


def point_block(
    cases: xr.Dataset,
    lead_index: int,
    point: int,
    *,
    predictor: str = "spread",
    needs: ExtraInputs = NO_EXTRA_INPUTS,
) -> Block:
    """Return one point's whole record as a block. Nothing beyond the point's reach will be read."""
    window = tuple(slice(int(index), int(index) + 1) for index in np.unravel_index(point, space_shape(cases)))
    cutter = _BlockCutter(cases, lead_index, predictor, needs)
    return cutter.add_halo(cutter.cut(window))


def thin_points(wanted: np.ndarray, most: int) -> np.ndarray:
    """Return a mask of at most so many of the wanted points, drawn with a fixed seed. At least one is kept."""
    shuffled = np.random.default_rng(0).permutation(np.flatnonzero(wanted))
    is_kept = np.zeros(wanted.size, bool)
    is_kept[shuffled[: max(most, 1)]] = True
    return is_kept
