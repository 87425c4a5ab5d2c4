"""Read a saved model. The file holds arrays and settings, never code."""

from __future__ import annotations

import json
from os import PathLike

import xarray as xr

from qpfexplore.messages import InputError, tell
from qpfexplore.methods.model import MODEL_FORMAT_ATTR, MODEL_FORMAT_VERSION, Model
from qpfexplore.methods.model_migration import from_version_1
from qpfexplore.methods.registry import METHODS
from qpfexplore.sources.decode.files import is_zarr_store, local_path
from qpfexplore.sources.store.conventions import as_written

KINDS = {type(method).__name__: type(method) for method in METHODS.values()}


def open_model(path: str | PathLike[str]) -> Model:
    """Read what ``Model.save`` or ``qpfexplore fit`` wrote."""
    try:
        file = local_path(path)
        options: dict = {"engine": "zarr", "consolidated": False} if is_zarr_store(file) else {"engine": "netcdf4"}
        with xr.open_dataset(file, decode_timedelta=False, **options) as stored:
            version = stored.attrs.get(MODEL_FORMAT_ATTR)
            if version is None:
                raise InputError("this is not a model; make one with `qpfexplore fit`, and name it before the data")
            if version > MODEL_FORMAT_VERSION:
                raise InputError(
                    f"it has model format {version}, but this release reads {MODEL_FORMAT_VERSION}; upgrade"
                )
            dataset = as_written(stored.load(), ("stratum", "summary"))
        method = KINDS[dataset.attrs["method_kind"]](**json.loads(dataset.attrs["method_settings"]))
        if version == 1:
            dataset = from_version_1(method, dataset)
            tell(f"{path} has model format 1, which kept no range of its training. Fit it again to flag cases outside.")
        return Model(method, dataset)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, RuntimeError, KeyError, TypeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or repr(error)
        raise InputError(f"{path}: cannot be read as a model ({cause}); check the path, or fit it again") from error
