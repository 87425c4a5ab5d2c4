"""Write the next version of a store from the last one and the staged fields. The last one is only read."""

import os
import shutil
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
import zarr

from qpfexplore.cases.layout import LONG_NAMES, amount_attrs
from qpfexplore.sources.common.chunking import CHUNK_SIDE_CELLS
from qpfexplore.sources.common.kept import kept_names_in
from qpfexplore.sources.pair.recipes import ForecastKey
from qpfexplore.sources.store.layers import LayerNames
from qpfexplore.sources.store.write import ignoring_zarr_specification_warnings
from qpfexplore.sources.understand.given_as import is_predictor

GRID_STARTS_PER_CHUNK = 32
_MOST_DOUBLINGS_OF_STARTS = 7
DIGEST_GROUP = "sources"
"""The Zarr group whose attributes record what each part of each forecast was made from."""
_BYTES_PER_BAND = 2**27
_FLOAT32_BYTES = 4


class StagedPart(NamedTuple):
    """The fields of one forecast, or its observations, waiting in a file or in memory to go into the store."""

    key: ForecastKey
    part: str
    """``forecast`` or ``obs``. It replaces all of that part's variables, whether or not it has layers for them."""
    layer_names: LayerNames
    values: Path | np.ndarray

    def read(self) -> np.ndarray:
        """Return the values over (layer, *space)."""
        if isinstance(self.values, Path):
            return np.load(self.values, mmap_mode="r")
        return self.values


_ChunkChanges = list[tuple[int, StagedPart]]
"""What is staged for one chunk of starts at one lead, each with the index of its start within the chunk."""


def index_forecasts(keys: Collection[ForecastKey], cases: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Return the index in the cases of each forecast's start, and of its lead."""
    runs = pd.DatetimeIndex([run for run, _ in keys]).as_unit("ns")
    leads = np.array([lead for _, lead in keys])
    return cases.indexes["time"].get_indexer(runs), cases.indexes["lead"].get_indexer(leads)


def choose_starts_per_chunk(space_shape: tuple[int, ...]) -> int:
    """Return a chunk's length along time. A few stations get long chunks, since each chunk is a file."""
    if len(space_shape) > 1:
        return GRID_STARTS_PER_CHUNK
    station_count = space_shape[0]
    doublings = int(np.log2(max(1, CHUNK_SIDE_CELLS * CHUNK_SIDE_CELLS // station_count)))
    return GRID_STARTS_PER_CHUNK * 2 ** min(doublings, _MOST_DOUBLINGS_OF_STARTS)


@dataclass
class Assembly:
    """The makings of a store's next version. Chunks that do not change are shared with the last by hard links."""

    frame: xr.Dataset
    """The next version's coordinates and attributes, with no variables."""
    space_dims: tuple[str, ...]
    old_cases: xr.Dataset | None
    old_folder: Path | None
    """The last version's folder, if its chunks may be shared."""
    staged_parts: list[StagedPart]
    predictor_attrs: dict[str, dict]
    kept_attrs: dict[str, dict]
    """The attributes of this run's kept variables. Their classes include those that are stored already."""

    def write(self, folder: Path, digests: dict[str, str]) -> None:
        """Write the whole next version into a new folder."""
        variable_names = self._variable_names()
        with ignoring_zarr_specification_warnings():
            self.frame.to_zarr(folder, mode="w", consolidated=False, zarr_format=3)
            group = zarr.open_group(folder)
            for name in variable_names:
                self._fill_array(self._create_array(group, name), name, folder)
            zarr.consolidate_metadata(folder)
            # The digests come after consolidation, so that opening the cases never has to parse them.
            zarr.create_group(folder / DIGEST_GROUP, attributes={"digests": digests})

    @cached_property
    def _starts_per_chunk(self) -> int:
        return choose_starts_per_chunk(tuple(self.frame.sizes[dim] for dim in self.space_dims))

    @cached_property
    def _changes(self) -> dict[tuple[str, int, int], _ChunkChanges]:
        """The staged parts, by their part, the index of their chunk of starts, and the index of their lead."""
        start_indices, lead_indices = index_forecasts([staged.key for staged in self.staged_parts], self.frame)
        changes = defaultdict(list)
        for staged, start, lead in zip(self.staged_parts, start_indices.tolist(), lead_indices.tolist(), strict=True):
            chunk, start_in_chunk = divmod(start, self._starts_per_chunk)
            changes[staged.part, chunk, lead].append((start_in_chunk, staged))
        return changes

    def _variable_names(self) -> list[str]:
        """Return the old and the staged variables: the amounts in their usual order, ``spread_*``, and those kept."""
        names: set[str] = set()
        for layer_names in {staged.layer_names for staged in self.staged_parts}:
            names.update(name for name, _ in layer_names)
        kept_names = names & self.kept_attrs.keys()
        if self.old_cases is not None:
            names.update(str(name) for name in self.old_cases.data_vars)
            qpf_dims = self.old_cases["qpf"].dims
            kept_names.update(name for name in kept_names_in(self.old_cases) if self.old_cases[name].dims == qpf_dims)
        amount_names = [name for name in LONG_NAMES if name in names]
        return amount_names + sorted(filter(is_predictor, names)) + sorted(kept_names)

    def _create_array(self, group: zarr.Group, name: str) -> zarr.Array:
        """Create an empty variable. A chunk holds some starts, one lead, a tile of places and all the members."""
        points_per_dim = CHUNK_SIDE_CELLS
        if len(self.space_dims) == 1:  # a tile of stations has as many points as one of a grid
            points_per_dim = CHUNK_SIDE_CELLS * CHUNK_SIDE_CELLS
        chunk_sizes = {"time": self._starts_per_chunk, "lead": 1}
        for dim in self.space_dims:
            chunk_sizes[dim] = min(self.frame.sizes[dim], points_per_dim)
        if name == "members":
            chunk_sizes["member"] = self.frame.sizes["member"]
        dims = tuple(chunk_sizes)
        return group.create_array(
            name,
            shape=tuple(self.frame.sizes[dim] for dim in dims),
            chunks=tuple(chunk_sizes.values()),
            dtype="float32",
            fill_value=np.nan,
            dimension_names=dims,
            attributes=self._variable_attrs(name),
        )

    def _variable_attrs(self, name: str) -> dict[str, Any]:
        """Return a variable's CF attributes. A predictor keeps those that it was first stored with."""
        attrs: dict[str, Any]
        if name in LONG_NAMES:
            attrs = dict(amount_attrs(name, self.frame))
        elif not is_predictor(name):
            attrs = self._attrs_of_kept_variable(name)
        elif self.old_cases is not None and name in self.old_cases:
            attrs = dict(self.old_cases[name].attrs)
        else:
            attrs = {key: str(value) for key, value in self.predictor_attrs[name].items()}
        auxiliary_coords = [str(coord) for coord in self.frame.coords if coord not in self.frame.dims]
        if auxiliary_coords:
            attrs["coordinates"] = " ".join(auxiliary_coords)
        if "crs" in auxiliary_coords:
            attrs["grid_mapping"] = "crs"
        return attrs

    def _attrs_of_kept_variable(self, name: str) -> dict[str, Any]:
        """Return the stored attributes with this run's over them, as plain values that JSON can hold."""
        attrs = self.kept_attrs.get(name, {})
        if self.old_cases is not None and name in self.old_cases:
            attrs = self.old_cases[name].attrs | attrs
        return {key: np.asarray(value).tolist() for key, value in attrs.items()}

    def _old_indices(self, dim: str) -> np.ndarray:
        """Return the index in the last version of each label of the next, or -1."""
        if self.old_cases is None or dim not in self.old_cases.dims:
            return np.full(self.frame.sizes.get(dim, 0), -1)
        return self.old_cases.indexes[dim].get_indexer(self.frame.indexes[dim])

    def _fill_array(self, array: zarr.Array, name: str, folder: Path) -> None:
        """Fill a variable, a chunk of starts and a lead at a time. Share what is unchanged, and rewrite the rest."""
        part = "obs" if name == "obs" else "forecast"
        is_old_variable = self.old_cases is not None and name in self.old_cases
        all_old_starts = self._old_indices("time")
        for lead, old_lead in enumerate(self._old_indices("lead")):
            for chunk, first_start in enumerate(range(0, all_old_starts.size, self._starts_per_chunk)):
                old_starts = all_old_starts[first_start : first_start + self._starts_per_chunk]
                has_old_values = is_old_variable and old_lead >= 0 and (old_starts >= 0).any()
                changes = self._changes[part, chunk, lead]
                if has_old_values and not changes and self._can_share_chunks(array, name, old_starts, first_start):
                    assert self.old_folder
                    _share_chunks(self.old_folder / f"{name}/c/{chunk}/{old_lead}", folder / f"{name}/c/{chunk}/{lead}")
                elif has_old_values or changes:
                    for rows in _split_into_bands(array):
                        block = np.full((old_starts.size, rows.stop - rows.start, *array.shape[3:]), np.nan, np.float32)
                        if has_old_values:
                            self._copy_old_values(block, name, old_starts, old_lead, rows)
                        self._overlay(block, name, changes, rows)
                        array[first_start : first_start + old_starts.size, lead, rows] = block

    def _can_share_chunks(self, array: zarr.Array, name: str, old_starts: np.ndarray, first_start: int) -> bool:
        """Return whether the old chunks hold these very starts, and are laid out in the same way."""
        if self.old_folder is None or self.old_cases is None:
            return False
        unmoved_starts = np.arange(first_start, first_start + old_starts.size)
        unmoved_starts[unmoved_starts >= self.old_cases.sizes["time"]] = -1
        if not np.array_equal(old_starts, unmoved_starts):
            return False
        old_variable = self.old_cases[name]
        return (old_variable.shape[2:], old_variable.encoding["chunks"]) == (array.shape[2:], array.chunks)

    def _copy_old_values(
        self, block: np.ndarray, name: str, old_starts: np.ndarray, old_lead: int, rows: slice
    ) -> None:
        """Copy the last version's values into a block over (start, row, ...)."""
        assert self.old_cases is not None
        is_old = old_starts >= 0
        first, last = old_starts[is_old][[0, -1]]
        old_values = self.old_cases.variables[name][first : last + 1, old_lead, rows].values
        if name == "members":  # new members go after the old ones
            block[is_old, ..., : old_values.shape[-1]] = old_values
        else:
            block[is_old] = old_values

    def _overlay(self, block: np.ndarray, name: str, changes: _ChunkChanges, rows: slice) -> None:
        """Write the staged values of one variable into a block over (start, row, ...)."""
        # Most forecasts have the same layers, and are written together.
        for layer_names, group in groupby(changes, key=lambda change: change[1].layer_names):
            similar_changes = list(group)
            starts = [start for start, _ in similar_changes]
            block[starts] = np.nan
            layers = [index for index, (variable, _) in enumerate(layer_names) if variable == name]
            if not layers:
                continue
            if name == "members":
                labels = [label for variable, label in layer_names if variable == name]
                members = self.frame.indexes["member"].get_indexer(labels)
                for start, staged in similar_changes:
                    block[start][..., members] = np.moveaxis(staged.read()[layers, rows], 0, -1)
            else:
                block[starts] = [staged.read()[layers[0], rows] for _, staged in similar_changes]


def _split_into_bands(array: zarr.Array) -> list[slice]:
    """Cut the first dimension of space into bands of whole chunks, each as tall as the memory allows."""
    starts_per_chunk, _, rows_per_chunk, *_ = array.chunks
    row_count = array.shape[2]
    values_per_row = int(np.prod(array.shape[3:]))
    bytes_per_row_of_chunks = _FLOAT32_BYTES * starts_per_chunk * rows_per_chunk * values_per_row
    rows_per_band = rows_per_chunk * max(1, _BYTES_PER_BAND // bytes_per_row_of_chunks)
    return [slice(first, min(first + rows_per_band, row_count)) for first in range(0, row_count, rows_per_band)]


def _share_chunks(old_folder: Path, new_folder: Path) -> None:
    if old_folder.exists():  # chunks that are all missing are not stored
        shutil.copytree(old_folder, new_folder, copy_function=_link_or_copy)


def _link_or_copy(old_file: str, new_file: str) -> None:
    try:
        os.link(old_file, new_file)
    except OSError:  # this file system has no hard links
        shutil.copyfile(old_file, new_file)
