"""Read a saved model. The file holds arrays and settings, never code."""

from __future__ import annotations

import json
from os import PathLike

import xarray as xr

from qpfexplore.messages import InputError, tell
from qpfexplore.methods.base import Method
from qpfexplore.methods.distribution import DistributionMethod
from qpfexplore.methods.registry import METHODS
from qpfexplore.methods.saved.migration import from_version_1, from_version_2, from_version_3
from qpfexplore.methods.saved.model import MODEL_FORMAT_ATTR, MODEL_FORMAT_VERSION, Model
from qpfexplore.methods.trees.strata_tree import StrataTree
from qpfexplore.sources.decode.arrays import open_own_file
from qpfexplore.sources.decode.files import local_path
from qpfexplore.sources.store.conventions import undo_cf_conventions

BUILT_IN_CLASSES = {type(method).__name__: type(method) for method in METHODS.values()} | {"StrataTree": StrataTree}


def _restore_method(attrs: dict, user_method: DistributionMethod | None) -> Method:
    """Return the method that a model was fitted with: the user's own, or a built-in one made from its settings."""
    class_name = attrs["method_kind"]
    if user_method is None and class_name in BUILT_IN_CLASSES:
        return BUILT_IN_CLASSES[class_name](**json.loads(attrs["method_settings"]))
    if user_method is not None and type(user_method).__name__ == class_name:
        return user_method
    raise InputError(f"it was fitted by the class {class_name}; open it in Python, with method={class_name}(...)")


def _load_dataset(path: str | PathLike[str]) -> xr.Dataset:
    """Load a model's file, after checking that it is one, and of a format that this release can read."""
    with open_own_file(local_path(path)) as stored:
        version = stored.attrs.get(MODEL_FORMAT_ATTR)
        if version is None:
            raise InputError("this is not a model; make one with `qpfexplore fit`, and name it before the data")
        if version > MODEL_FORMAT_VERSION:
            raise InputError(f"it has model format {version}, but this release reads {MODEL_FORMAT_VERSION}; upgrade")
        return undo_cf_conventions(stored.load(), ("stratum", "summary"))


def open_model(path: str | PathLike[str], *, method: DistributionMethod | None = None) -> Model:
    """Read what ``Model.save`` or ``qpfexplore fit`` wrote, in this release or any earlier one.

    Parameters
    ----------
    path : path
        The model's file.
    method : DistributionMethod, optional
        For a model of your own subclass, the instance that it was fitted with: the file holds no code.

    Returns
    -------
    Model
    """
    try:
        dataset = _load_dataset(path)
        version = dataset.attrs[MODEL_FORMAT_ATTR]
        fitted_method = _restore_method(dataset.attrs, method)
        if version == 1:
            dataset = from_version_1(fitted_method, dataset)
            tell(f"{path} has model format 1, which kept no range of its training. Fit it again to flag cases outside.")
        if version <= 2:
            dataset = from_version_2(dataset)
        if version <= 3:
            dataset = from_version_3(dataset)
        return Model(fitted_method, dataset)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, RuntimeError, KeyError, TypeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or repr(error)
        raise InputError(f"{path}: cannot be read as a model ({cause}); check the path, or fit it again") from error
