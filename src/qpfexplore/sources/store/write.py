"""Write files, all or nothing."""

import os
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import xarray as xr

from qpfexplore.messages import InputError
from qpfexplore.sources.common.chunking import case_chunks
from qpfexplore.sources.decode.files import is_zarr_store, local_path
from qpfexplore.sources.store.conventions import as_cf, flattened

_PACKING = ("dtype", "scale_factor", "add_offset", "_FillValue")


def write_dataset(ds: xr.Dataset, path: str | os.PathLike[str], *, for_cdo: bool = False) -> None:
    """Write Zarr if the path ends in ``.zarr``, and NetCDF otherwise. What was there is replaced only on success."""
    as_zarr = Path(path).suffix.lower() == ".zarr"
    with replacing(path, as_zarr=as_zarr) as new:
        fresh = _with_fresh_encodings(flattened(ds) if for_cdo else ds)
        if as_zarr:
            _write_zarr(fresh, new)
        else:
            _write_netcdf(as_cf(fresh), new)


def write_text(text: str, path: str | os.PathLike[str]) -> None:
    with replacing(path) as new:
        new.write_text(text, encoding="utf-8", newline="")


@contextmanager
def replacing(path: str | os.PathLike[str], *, as_zarr: bool = False) -> Iterator[Path]:
    """A scratch path to write to, which takes the place of ``path`` if all goes well."""
    try:
        target = local_path(path).resolve()
        _require_replaceable(target, as_zarr)
        scratch = Path(tempfile.mkdtemp(prefix=".writing-", dir=target.parent))
        try:
            yield scratch / "new"
            _swap_in(scratch / "new", target)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "NetCDF" not in str(error):
            raise
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be written ({cause}); choose a writable folder with free space") from error


def _require_replaceable(target: Path, as_zarr: bool) -> None:
    if not target.parent.is_dir():
        raise InputError(f"the folder {target.parent} does not exist; create it, or choose another path")
    if target.is_dir() and not (as_zarr and is_zarr_store(target)):
        raise InputError("this is a folder, and only a Zarr store is replaced, by another; choose a new name")
    if target.exists() and not target.is_dir() and not target.is_file():
        raise InputError("this is not a regular file; choose another path")


def _swap_in(new: Path, target: Path) -> None:
    if not (new.is_dir() and target.exists()):
        new.replace(target)
        return
    # A folder cannot be renamed over another. The old one waits outside the scratch folder, which is always removed.
    old = target.rename(target.with_name(f"{new.parent.name}-old"))
    try:
        new.rename(target)
    except BaseException:
        old.rename(target)
        raise
    if old.is_dir():
        shutil.rmtree(old, ignore_errors=True)
    else:
        old.unlink()


def _with_fresh_encodings(ds: xr.Dataset) -> xr.Dataset:
    """Keep packing, and forget the chunks, codecs and time units of whatever file the data came from."""
    ds = ds.copy()
    ds.encoding = {}
    for variable in ds.variables.values():
        old = variable.encoding
        packed = variable.dtype.kind == "f" and ("scale_factor" in old or "add_offset" in old)
        variable.encoding = {key: old[key] for key in _PACKING if key in old} if packed else {}
        if "dtype" in variable.encoding:  # by name, since NetCDF objects to the byte order that Zarr records
            variable.encoding["dtype"] = np.dtype(old["dtype"]).name
        if packed and "_FillValue" not in old and "missing_value" in old:
            variable.encoding["_FillValue"] = old["missing_value"]
        if "grid_mapping" in old:
            variable.attrs.setdefault("grid_mapping", old["grid_mapping"])
    return ds


def _write_netcdf(ds: xr.Dataset, path: Path) -> None:
    ds.attrs = {key: int(value) if isinstance(value, bool) else value for key, value in ds.attrs.items()}
    for name, variable in ds.variables.items():
        if variable.ndim and variable.size and variable.dtype.kind in "fiub" and name not in ds.dims:
            chunks = tuple(case_chunks(ds[name]).values())
            variable.encoding |= {"zlib": True, "complevel": 4, "shuffle": True, "chunksizes": chunks}
    ds.to_netcdf(path, engine="netcdf4")


def _write_zarr(ds: xr.Dataset, path: Path) -> None:
    for name, variable in list(ds.variables.items()):
        if variable.ndim and name not in ds.dims:
            chunks = case_chunks(ds[name])
            variable.encoding["chunks"] = tuple(chunks.values())
            if variable.chunks:
                variable.data = variable.chunk(chunks).data
    with warnings.catch_warnings():
        # zarr warns that its string types are not yet in the version 3 specification.
        warnings.filterwarnings("ignore", message=".*(Zarr V3 specification|Zarr format 3 specification).*")
        ds.to_zarr(path, mode="w", consolidated=False)
