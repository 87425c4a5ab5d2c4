"""A store of cases that grows. Fields are staged in a folder beside it, and a whole new version is swapped in."""

from __future__ import annotations

import json
import shutil
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from filelock import FileLock, Timeout

from qpfexplore.cases.credit import credit_in
from qpfexplore.cases.layout import (
    COORD_ATTRS,
    ENSEMBLE_SIZE_ATTR,
    FORMAT_ATTR,
    FORMAT_VERSION,
    coords_over,
    notes_in,
    space_dims,
)
from qpfexplore.messages import InputError, tell
from qpfexplore.parallel import on_this_machine
from qpfexplore.sources.common.reading import errors_naming_file
from qpfexplore.sources.decode.arrays import open_own_file
from qpfexplore.sources.decode.files import is_zarr_store
from qpfexplore.sources.log import kind_of_note
from qpfexplore.sources.pair.recipes import ForecastKey
from qpfexplore.sources.store.assembly import DIGEST_GROUP, Assembly, StagedPart
from qpfexplore.sources.store.contents import find_forecasts_with_values
from qpfexplore.sources.store.conventions import undo_cf_conventions
from qpfexplore.sources.store.layers import Layers
from qpfexplore.sources.store.replacing import explaining_write_errors, require_writable_folder
from qpfexplore.sources.store.swap import swap_in
from qpfexplore.sources.store.work_folder import WorkFolder
from qpfexplore.sources.store.write import write_new_netcdf
from qpfexplore.sources.understand.field import digest_of
from qpfexplore.sources.understand.places.grid import EARTH_RADIUS_KM, unit_vectors
from qpfexplore.sources.understand.places.layout import Layout, Places
from qpfexplore.sources.understand.places.stations import Stations
from qpfexplore.stopping import if_stopped, remove_for_good, uninterrupted

COMMIT_ABOVE_BYTES = 2**31
"""A Zarr store gets a new version whenever so much has been staged."""
MOST_BYTES_STAGED_IN_MEMORY = 2**28
_VARIABLE_OF_PART = {"forecast": "qpf", "obs": "obs"}
"""For each part of a forecast, the variable that shows whether a store has it."""
EMPTY_OBS_PART = "empty"
"""The part under which a store records observations that were fetched and had no values, so as not to fetch again."""
UNUSABLE_FORECAST_PART = "unusable"
"""The same, for forecasts."""
_RECENT_STARTS = 30
_SAME_STATION_KM = 0.1
_SAME_CELL_SHARE = 0.05


@contextmanager
def open_locked_store(path: Path) -> Iterator[Store]:
    """Open a store for writing, after waiting for any other run. Its work folder is tidied before and after."""
    require_writable_folder(path)
    lock = FileLock(path.with_name(f".{path.name}.lock"))
    with explaining_write_errors(path):
        try:
            lock.acquire(timeout=0)
        except Timeout:
            tell(f"Waiting for another run that is writing {path}.")
            lock.acquire()
    tidy = WorkFolder(path).keep_only_staged_fields
    try:
        tidy()
        with if_stopped(tidy), closing(Store(path)) as store:
            yield store
    finally:
        tidy()
        lock.release()


class Store:
    """A Zarr store or NetCDF file of cases, which need not exist yet. Call ``expect``, stage parts, and ``commit``.

    For each part of each forecast it keeps a digest of what that was made from, so that a later run can tell what has
    changed without reading it.
    """

    target: Places
    """The places of the cases. ``expect`` sets it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.cases: xr.Dataset | None = None
        """The current version, opened lazily, or None if there is none yet."""
        self.predictor_attrs: dict[str, dict] = {}
        self.kept_attrs: dict[str, dict] = {}
        self._work = WorkFolder(path)
        self._is_zarr = path.suffix.lower() != ".nc"
        self._staged_parts: list[StagedPart] = []
        self._staged_bytes = 0
        self._next_attrs: dict[str, Any] = {}
        self._digests: dict[str, dict[ForecastKey, str]] = {
            part: {} for part in (*_VARIABLE_OF_PART, EMPTY_OBS_PART, UNUSABLE_FORECAST_PART)
        }
        self._open_cases()
        if self.cases is not None:
            with errors_naming_file(self.path):
                self._read_digests(self.cases)

    def close(self) -> None:
        if self.cases is not None:
            self.cases.close()

    def stored_places(self) -> Places:
        if self.cases is None:
            raise InputError(f"{self.path} does not exist yet; give --qpf or --ensemble files to start it")
        sizes = {dim: self.cases.sizes[dim] for dim in space_dims(self.cases)}
        return Layout(sizes, xr.Dataset(coords=coords_over(self.cases, *sizes))).geometry[0]

    def expect(self, target: Places, attrs: dict[str, Any]) -> None:
        """Set the places and attributes of the cases to come. Refuse any that are unlike those already stored."""
        self.target = target
        self._places_digest = digest_of(*(axis.tobytes() for axis in target.centres()))
        self._next_attrs = {"Conventions": "CF-1.10", FORMAT_ATTR: FORMAT_VERSION, "title": self.path.stem, **attrs}
        if self.cases is None:
            return
        stored_attrs = self.cases.attrs
        self._require_like_stored(target, attrs, stored_attrs)
        self.target = self.stored_places()
        self._next_attrs = attrs | stored_attrs | credit_in(stored_attrs, attrs)

    def add_notes(self, notes: list[str]) -> None:
        """Add notes in place of earlier runs' notes of the same kind, so that a daily run does not pile them up."""
        if not notes:
            return
        new_kinds = {kind_of_note(note) for note in notes}
        earlier_notes = [note for note in notes_in(self._next_attrs) if kind_of_note(note) not in new_kinds]
        self._next_attrs["notes"] = "\n".join([*earlier_notes, *notes])

    def record_ensemble_size(self, member_count: int) -> None:
        """Record the size of the ensemble, for a store that keeps no members. The first size recorded stands."""
        self._next_attrs.setdefault(ENSEMBLE_SIZE_ATTR, member_count)

    def keys(self, part: str) -> list[ForecastKey]:
        """Return the forecasts, stored or staged, that have this part."""
        return list(self._digests[part])

    def usual_places(self, part: str) -> int:
        """Return the largest number of places that have a value at any recent start, at the first lead."""
        name = _VARIABLE_OF_PART[part]
        if self.cases is None or name not in self.cases:
            return 0
        recent_values = self.cases.variables[name][-_RECENT_STARTS:, 0].values
        return int(np.isfinite(recent_values).reshape(len(recent_values), -1).sum(axis=1).max())

    def digest(self, part: str, key: ForecastKey) -> str | None:
        """Return the digest of what this part of a forecast was made from, or None if the store lacks the part."""
        return self._digests[part].get(key)

    def record(self, part: str, key: ForecastKey, digest: str) -> None:
        self._digests[part][key] = digest

    def stage(self, part: str, key: ForecastKey, digest: str, layers: Layers) -> None:
        """Save a part in the work folder, where it outlives a kill. Its file gets its name only once it is whole."""
        path = self._path_of_staged_part(part, key, digest)
        with explaining_write_errors(self.path):
            self._work.path.mkdir(exist_ok=True)
            np.save(self._work.partial_field, layers.values)
            path.with_suffix(".json").write_text(json.dumps(layers.names))
            self._work.partial_field.replace(path)
        self.take_up_staged_part(part, key, digest)

    def take_up_staged_part(self, part: str, key: ForecastKey, digest: str) -> bool:
        """Take up a part that this run, or an interrupted one, staged from the same fields. Return whether one did."""
        path = self._path_of_staged_part(part, key, digest)
        if not path.exists():
            return False
        layer_names = tuple(tuple(name) for name in json.loads(path.with_suffix(".json").read_text()))
        self._staged_parts.append(StagedPart(key, part, layer_names, path))
        self._staged_bytes += path.stat().st_size
        self.record(part, key, digest)
        return True

    def stage_if_changed(self, part: str, key: ForecastKey, layers: Layers) -> bool:
        """Stage a part unless the store has these very values, and return whether it was staged.

        This is for what is quick to make again, so it may wait in memory.
        """
        digest = layers.digest()
        if self.digest(part, key) == digest:
            return False
        if self._staged_bytes > MOST_BYTES_STAGED_IN_MEMORY:
            self.stage(part, key, digest, layers)
        else:
            self._staged_parts.append(StagedPart(key, part, layers.names, layers.values))
            self._staged_bytes += layers.values.nbytes
            self.record(part, key, digest)
        return True

    @property
    def is_due_for_commit(self) -> bool:
        """Whether much has been staged. A NetCDF file waits until the end, since it is rewritten whole."""
        return self._is_zarr and self._staged_bytes > COMMIT_ABOVE_BYTES

    def commit(self, check_cases: Callable[[xr.Dataset], None] | None = None) -> None:
        """Make a new version with all that is staged. If ``check_cases`` refuses it, the last version stays."""
        if self._staged_parts:
            self._write_next_version()
            if check_cases:
                self._check_next_version(check_cases)
            self.close()
            with explaining_write_errors(self.path):
                self._publish_next_version()
            self._staged_parts = []
            self._staged_bytes = 0
            self._open_cases()
        with if_stopped(partial(remove_for_good, self._work.path)):
            shutil.rmtree(self._work.path, ignore_errors=True)

    def _open_cases(self) -> None:
        """Open the current version, if there is one. Refuse to touch anything that ``prepare`` did not make."""
        if not self.path.exists():
            return
        if self._is_zarr and self.path.is_dir() and not any(self.path.iterdir()):
            return
        with errors_naming_file(self.path):
            if self._is_zarr:
                has_right_format = is_zarr_store(self.path)
            else:
                has_right_format = self.path.is_file()
            if has_right_format:
                file = open_own_file(self.path)
                self.cases = undo_cf_conventions(file, ("member",))
                self.cases.set_close(file.close)
            if self.cases is None or "qpf_source" not in self.cases.attrs:
                raise InputError("it exists, and was not made by prepare; choose a new name")

    def _read_digests(self, cases: xr.Dataset) -> None:
        """Read what each part was made from. A NetCDF file does not record that, so its parts get empty digests."""
        if self._is_zarr and (self.path / DIGEST_GROUP).exists():
            attrs: Any = zarr.open_group(self.path / DIGEST_GROUP, mode="r").attrs
            for entry, digest in attrs["digests"].items():
                part, run, lead = entry.split()
                self._digests[part][datetime.fromisoformat(run), float(lead)] = digest
        else:
            for part, name in _VARIABLE_OF_PART.items():
                self._digests[part] = dict.fromkeys(find_forecasts_with_values(cases, name), "")

    def _digests_by_entry(self) -> dict[str, str]:
        """Return the digests as they are stored, under entries such as ``"obs 2020-01-31T12:00:00 24.0"``."""
        runs = {run for digests in self._digests.values() for run, _ in digests}
        text_of_run = {run: run.isoformat() for run in runs}  # formatted once, though many entries share a run
        entries = {}
        for part, digests in self._digests.items():
            for (run, lead), digest in digests.items():
                entries[f"{part} {text_of_run[run]} {lead!r}"] = digest
        return entries

    def _require_like_stored(self, target: Places, attrs: dict[str, Any], stored_attrs: dict[str, Any]) -> None:
        """Refuse cases of another accumulation period, at other places, or with another kind of QPF or spread."""
        stored_hours = stored_attrs["accumulation_hours"]
        if stored_hours != attrs["accumulation_hours"]:
            raise InputError(
                f"{self.path}: its accumulation period is {stored_hours:g} h, not {attrs['accumulation_hours']:g} h; "
                f"add --accumulation-hours {stored_hours:g}, or choose a new output"
            )
        if not _are_same_places(self.stored_places(), target):
            raise InputError(
                f"{self.path}: its grid is the {self.stored_places()}, not the {target}; "
                "add --grid store, or choose a new output"
            )
        for name in ("qpf", "spread"):
            stored_source = stored_attrs[f"{name}_source"]
            new_source = attrs[f"{name}_source"]
            if stored_source != new_source:
                raise InputError(
                    f"{self.path}: its {name} comes from {stored_source}, not {new_source}; "
                    "give the same kinds of files as before, or choose a new output"
                )

    def _path_of_staged_part(self, part: str, key: ForecastKey, digest: str) -> Path:
        return self._work.path / f"{digest_of(part, key, digest, self._places_digest)}.npy"

    def _write_next_version(self) -> None:
        """Write the next version in the work folder. It is Zarr even if the store is a NetCDF file."""
        # Only chunks that Assembly wrote are known to be encoded as it encodes them, and so can be shared.
        old_folder = None
        if (self.path / DIGEST_GROUP).exists():
            old_folder = self.path
        assembly = Assembly(
            self._make_next_frame(),
            self.target.dims,
            self.cases,
            old_folder,
            self._staged_parts,
            self.predictor_attrs,
            self.kept_attrs,
        )
        with explaining_write_errors(self.path):
            self._work.path.mkdir(exist_ok=True)
            assembly.write(self._work.next_zarr, self._digests_by_entry())

    def _make_next_frame(self) -> xr.Dataset:
        """Return the next version's coordinates and attributes: every start, lead and member, stored or staged."""
        old_labels = {}
        if self.cases is not None:
            old_labels = {dim: index.tolist() for dim, index in self.cases.indexes.items()}
        new_keys = [staged.key for staged in self._staged_parts]
        new_runs = {run for run, _ in new_keys}
        new_leads = {lead for _, lead in new_keys}
        new_members: set[str] = set()
        for layer_names in {staged.layer_names for staged in self._staged_parts}:
            new_members.update(label for name, label in layer_names if name == "members")

        coords: dict[str, Any] = {
            "time": np.unique(np.array([*old_labels.get("time", []), *new_runs], "datetime64[ns]")),
            "lead": np.unique(np.array([*old_labels.get("lead", []), *new_leads], float)),
            **self.target.coords(),
        }
        members = list(dict.fromkeys([*old_labels.get("member", []), *sorted(new_members)]))
        if members:
            coords["member"] = np.array(members)
        frame = xr.Dataset(coords=coords, attrs=self._next_attrs)
        for name in COORD_ATTRS.keys() & frame.coords.keys():
            frame[name].attrs = COORD_ATTRS[name]
        return frame

    def _check_next_version(self, check_cases: Callable[[xr.Dataset], None]) -> None:
        """Run the check. If it refuses, the staged fields go too, so that no later run takes them up."""
        try:
            with xr.open_dataset(self._work.next_zarr, engine="zarr", decode_timedelta=False) as cases:
                check_cases(cases)
        except InputError:
            shutil.rmtree(self._work.path, ignore_errors=True)
            raise

    def _publish_next_version(self) -> None:
        """Put the next version in the store's place, in one step."""
        if self._is_zarr:
            with uninterrupted():
                swap_in(self._work.next_zarr, self.path, self._work.old_zarr)
        else:
            with on_this_machine(), xr.open_zarr(self._work.next_zarr, decode_timedelta=False) as cases:
                write_new_netcdf(cases, self._work.next_netcdf)
            self._work.next_netcdf.replace(self.path)


def _are_same_places(first: Places, second: Places) -> bool:
    """Return whether they have the same shape and names, and the same positions to within rounding."""
    if first.shape != second.shape:
        return False
    if isinstance(first, Stations) and isinstance(second, Stations) and (first.names != second.names).any():
        return False
    offsets = np.abs(unit_vectors(*first.centres()) - unit_vectors(*second.centres()))
    largest_offset_km = np.nan_to_num(offsets).max() * EARTH_RADIUS_KM
    if isinstance(first, Stations):
        return bool(largest_offset_km < _SAME_STATION_KM)
    return bool(largest_offset_km < _SAME_CELL_SHARE * first.spacing_km)
