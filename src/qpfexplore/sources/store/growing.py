"""A store of cases that grows. Fields are staged in a folder beside it, and a whole new version is swapped in."""

from __future__ import annotations

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from filelock import FileLock, Timeout

from qpfexplore.cases.credit import credit_in
from qpfexplore.cases.layout import (
    COORD_ATTRS,
    FORMAT_ATTR,
    FORMAT_VERSION,
    SIZE_ATTR,
    coords_over,
    notes_in,
    space_dims,
)
from qpfexplore.messages import InputError, tell
from qpfexplore.sources.common.reading import blaming
from qpfexplore.sources.decode.files import is_zarr_store
from qpfexplore.sources.pair.recipes import Key
from qpfexplore.sources.store.assembly import LEDGER_GROUP, TIME_RUN, Assembly, Staged
from qpfexplore.sources.store.conventions import as_written
from qpfexplore.sources.store.swap import recover, swap_in
from qpfexplore.sources.store.write import write_dataset
from qpfexplore.sources.understand.field import digest_of
from qpfexplore.sources.understand.places.grid import EARTH_RADIUS_KM, unit_vectors
from qpfexplore.sources.understand.places.layout import Layout, Places
from qpfexplore.sources.understand.places.stations import Stations

COMMIT_ABOVE_BYTES = 2**31
_PARTS = {"forecast": ("qpf", "spread", "ensemble_mean", "members"), "obs": ("obs",)}
EMPTY = "empty"
"""The ledger's part for observations that were fetched and had no values."""
Layers = dict[tuple[str, str], np.ndarray]


@contextmanager
def locked_store(path: Path) -> Iterator[Store]:
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: its folder does not exist; make it first")
    lock = FileLock(path.with_name(f".{path.name}.lock"))
    try:
        lock.acquire(timeout=0)
    except Timeout:
        tell(f"Waiting for another run that is writing {path}.")
        lock.acquire()
    try:
        recover(path, _work_folder(path) / "old")
        store = Store(path)
        try:
            yield store
        finally:
            store.close()
    finally:
        lock.release()


def _work_folder(path: Path) -> Path:
    return path.with_name(f".{path.name}.work")


class Store:
    target: Places

    def __init__(self, path: Path) -> None:
        self.path, self._work = path, _work_folder(path)
        self._is_zarr = path.suffix.lower() != ".nc"
        self._staged: list[Staged] = []
        self._staged_bytes = 0
        self._attrs: dict[str, Any] = {}
        self.cases: xr.Dataset | None = None
        self._ledger: dict[str, str] = {}
        self._open()

    def _open(self) -> None:
        if not self.path.exists() or (self._is_zarr and self.path.is_dir() and not any(self.path.iterdir())):
            return
        with blaming(self.path):
            if is_zarr_store(self.path) if self._is_zarr else self.path.is_file():
                options: dict[str, Any] = {"engine": "zarr", "consolidated": False} if self._is_zarr else {}
                file = xr.open_dataset(self.path, decode_timedelta=False, cache=False, **options)
                self.cases = as_written(file, ("member",))
                self.cases.set_close(file.close)
            if self.cases is None or "qpf_source" not in self.cases.attrs:
                raise InputError("it exists, and was not made by prepare; choose a new name")
            if self._is_zarr and (self.path / LEDGER_GROUP).exists():
                attrs: Any = zarr.open_group(self.path / LEDGER_GROUP, mode="r").attrs
                self._ledger = dict(attrs["digests"])
            else:  # what is there is known, but not what it was made from
                self._ledger = {_entry(part, key): "" for part in _PARTS for key in _present(self.cases, part)}

    def close(self) -> None:
        if self.cases is not None:
            self.cases.close()

    def stored_target(self) -> Places:
        if self.cases is None:
            raise InputError(f"{self.path} does not exist yet; give --qpf or --ensemble files to start it")
        sizes = {dim: self.cases.sizes[dim] for dim in space_dims(self.cases)}
        return Layout(sizes, xr.Dataset(coords=coords_over(self.cases, *sizes))).geometry[0]

    def expect(self, target: Places, attrs: dict[str, Any]) -> None:
        """Say what will be added, which must be like what is there."""
        self.target, self._places = target, digest_of(*(axis.tobytes() for axis in target.centres()))
        self._attrs = {"Conventions": "CF-1.10", FORMAT_ATTR: FORMAT_VERSION, "title": self.path.stem, **attrs}
        if self.cases is None:
            return
        stored = self.cases.attrs
        if (hours := stored["accumulation_hours"]) != attrs["accumulation_hours"]:
            raise InputError(
                f"{self.path}: its accumulation period is {hours:g} h, not {attrs['accumulation_hours']:g} h; "
                f"add --accumulation-hours {hours:g}, or choose a new output"
            )
        if not _same_places(self.stored_target(), target):
            raise InputError(
                f"{self.path}: its grid is the {self.stored_target()}, not the {target}; "
                "add --grid store, or choose a new output"
            )
        for name in ("qpf", "spread"):
            if (source := stored[f"{name}_source"]) != attrs[f"{name}_source"]:
                raise InputError(
                    f"{self.path}: its {name} comes from {source}, not {attrs[f'{name}_source']}; "
                    "give the same kinds of files as before, or choose a new output"
                )
        notes = dict.fromkeys(line for each in (stored, attrs) for line in notes_in(each))
        joined = credit_in(stored, attrs) | ({"notes": "\n".join(notes)} if notes else {})
        self.target, self._attrs = self.stored_target(), attrs | stored | joined

    def record_ensemble_size(self, members: int) -> None:
        """For a store that keeps no members. The size that it was begun with stands."""
        self._attrs.setdefault(SIZE_ATTR, members)

    def keys(self, part: str) -> list[Key]:
        """The forecasts that have this part, ``forecast`` or ``obs``."""
        entries = (entry.split() for entry in self._ledger)
        return [(datetime.fromisoformat(run), float(lead)) for name, run, lead in entries if name == part]

    def digest(self, part: str, key: Key) -> str | None:
        return self._ledger.get(_entry(part, key))

    def holds(self, part: str, key: Key, digest: str) -> bool:
        return self.digest(part, key) == digest

    def record(self, part: str, key: Key, digest: str) -> None:
        self._ledger[_entry(part, key)] = digest

    def _file(self, part: str, key: Key, digest: str) -> Path:
        return self._work / f"{digest_of(part, key, digest, self._places)}.npy"

    def lacks(self, part: str, key: Key, digest: str) -> bool:
        return not (self.holds(part, key, digest) or self._file(part, key, digest).exists())

    def resume(self, part: str, key: Key, digest: str) -> bool:
        """Take up what an interrupted run staged from the same fields, if it did."""
        path = self._file(part, key, digest)
        if not path.exists():
            return False
        layers = tuple(map(tuple, json.loads(path.with_suffix(".json").read_text())))
        self._staged.append(Staged(key, path, _PARTS[part], layers))
        self._staged_bytes += path.stat().st_size
        self.record(part, key, digest)
        return True

    def stage(self, part: str, key: Key, digest: str, layers: Layers) -> None:
        self._work.mkdir(exist_ok=True)
        path = self._file(part, key, digest)
        path.with_suffix(".json").write_text(json.dumps(list(layers)))
        np.save(self._work / "partial.npy", np.array(list(layers.values()), np.float32))
        (self._work / "partial.npy").replace(path)
        self.resume(part, key, digest)

    def commit_if_large(self) -> None:
        if self._is_zarr and self._staged_bytes > COMMIT_ABOVE_BYTES:
            self.commit()

    def commit(self) -> None:
        if self._staged:
            new, spare = self._work / "next", self._work / "old"
            for leftover in (new, spare):
                shutil.rmtree(leftover, ignore_errors=True)
            # Only chunks that this module wrote are known to be encoded as it encodes them.
            folder = self.path if (self.path / LEDGER_GROUP).exists() else None
            Assembly(self._frame(), self.target.dims, self.cases, folder, self._staged).write(new, self._ledger)
            self.close()
            self._publish(new, spare)
            self._staged, self._staged_bytes, self._ledger = [], 0, {}
            self._open()
        shutil.rmtree(self._work, ignore_errors=True)

    def _publish(self, new: Path, spare: Path) -> None:
        if self._is_zarr:
            swap_in(new, self.path, spare)
        else:
            with xr.open_zarr(new, decode_timedelta=False) as cases:
                write_dataset(cases, self._work / "next.nc")
            (self._work / "next.nc").replace(self.path)

    def _frame(self) -> xr.Dataset:
        old = {} if self.cases is None else {dim: index.tolist() for dim, index in self.cases.indexes.items()}
        times, leads = zip(*(part.key for part in self._staged), strict=True)
        labels = sorted({member for part in self._staged for name, member in part.layers if name == "members"})
        coords: dict[str, Any] = {
            "time": np.unique(np.array([*old.get("time", []), *times], "datetime64[ns]")),
            "lead": np.unique(np.array([*old.get("lead", []), *leads], float)),
            **self.target.coords(),
        }
        if members := list(dict.fromkeys([*old.get("member", []), *labels])):
            coords["member"] = np.array(members)
        frame = xr.Dataset(coords=coords, attrs=self._attrs)
        for name in COORD_ATTRS.keys() & frame.coords.keys():
            frame[name].attrs = COORD_ATTRS[name]
        return frame


def _present(cases: xr.Dataset, part: str) -> list[Key]:
    if (name := _PARTS[part][0]) not in cases:
        return []
    present = cases[name].chunk(time=TIME_RUN, lead=1).notnull().any(cases[name].dims[2:]).to_series()
    return [(run.to_pydatetime(), float(lead)) for run, lead in present.index[present]]


def _entry(part: str, key: Key) -> str:
    return f"{part} {key[0].isoformat()} {key[1]!r}"


def _same_places(first: Places, second: Places) -> bool:
    if first.shape != second.shape:
        return False
    if isinstance(first, Stations) and isinstance(second, Stations) and (first.names != second.names).any():
        return False
    apart_km = (
        np.nan_to_num(np.abs(unit_vectors(*first.centres()) - unit_vectors(*second.centres()))).max() * EARTH_RADIUS_KM
    )
    return bool(apart_km < (0.1 if isinstance(first, Stations) else 0.05 * first.spacing_km))
