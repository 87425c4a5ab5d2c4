"""List the built-in methods, and turn whatever a user gives as ``methods=`` into method objects."""

from collections.abc import Iterable, Sequence
from os import PathLike
from typing import Any

from qpfexplore.messages import InputError
from qpfexplore.methods.base import Method
from qpfexplore.methods.design_files import TREE_FORMAT, read_design
from qpfexplore.methods.distribution import DistributionMethod
from qpfexplore.methods.hpc.stratification import HPC_METHODS, Stratification
from qpfexplore.methods.probabilistic.blend import Blend
from qpfexplore.methods.probabilistic.climatology import Climatology
from qpfexplore.methods.probabilistic.csgd import Csgd
from qpfexplore.methods.probabilistic.easyuq import EasyUQ
from qpfexplore.methods.probabilistic.emos import Emos
from qpfexplore.methods.probabilistic.metagaussian import MetaGaussian
from qpfexplore.methods.probabilistic.raw_ensemble import RawEnsemble
from qpfexplore.methods.probabilistic.spatial import Spatial
from qpfexplore.methods.trees.strata_tree import StrataTree
from qpfexplore.methods.user.adapters import adapt_user_method
from qpfexplore.methods.user.given import Given
from qpfexplore.sources.common.reading import errors_naming_file

REGISTERED: tuple[Method, ...] = (
    *HPC_METHODS,
    MetaGaussian("metagaussian", "Meta-Gaussian", "A distribution from the QPF alone, with dry and wet cases apart."),
    Emos("emos", "EMOS", "Censored regression on QPF, ensemble mean and spread."),
    Csgd("csgd", "CSGD", "Scheuerer and Hamill's censored shifted gamma; the usual baseline."),
    EasyUQ("easyuq", "EasyUQ", "Isotonic regression on the ensemble mean, or else the QPF."),
    Blend("blend", "Blend", "The average of three distributions; quick, and as good where points are few."),
    Spatial("spatial", "Spatial", "Recommended: the Blend, corrected by the rain that is forecast nearby."),
    RawEnsemble("raw", "Raw ensemble", "The members as they are; a reference."),
    Climatology("climatology", "Climatology", "Past observations at that time of year; a reference."),
)
METHODS = {method.id: method for method in REGISTERED}
"""The methods that are offered for every comparison, by id."""
AT_EACH_SITE = MetaGaussian(
    "metagaussian-site", "Meta-Gaussian by site", "The meta-Gaussian, fitted at each site apart.", per_site=True
)
BUILT_IN_METHODS = METHODS | {AT_EACH_SITE.id: AT_EACH_SITE}
"""Every built-in method. The meta-Gaussian by site is too slow on a grid to run unless it is named."""
MethodLike = Any
"""An id, a design's file, a method, an object with ``train`` and ``quantiles``, or a scikit-learn regressor."""
MethodsLike = MethodLike | Iterable[MethodLike] | None


def _load_design(path: str | PathLike[str]) -> Stratification | StrataTree:
    with errors_naming_file(path):
        is_tree = read_design(path).version == TREE_FORMAT
    if is_tree:
        return StrataTree.load(path)
    return Stratification.load(path)


def _resolve_entry(entry: MethodLike, methods_by_id: dict[str, Method]) -> Method:
    """Turn one entry of ``methods=`` into a method."""
    if isinstance(entry, Given) and entry.id.lower() in BUILT_IN_METHODS:
        raise InputError(f"{entry.id!r} is the id of a built-in method; give your intervals another name")
    if isinstance(entry, Stratification | DistributionMethod | Given):
        return entry
    if isinstance(entry, PathLike):
        return _load_design(entry)
    if not isinstance(entry, str):
        return adapt_user_method(entry)
    if entry.lower().endswith(".json"):
        return _load_design(entry)
    for method_id in (entry, entry.lower()):
        if method_id in methods_by_id:
            return methods_by_id[method_id]
    raise InputError(f"method {entry!r} is not known; choose from {', '.join(methods_by_id)}")


def _list_entries(methods: MethodsLike) -> Iterable[MethodLike]:
    """Return the separate entries of ``methods=``."""
    if methods is None:
        return HPC_METHODS
    if isinstance(methods, str):
        return [name.strip() for name in methods.split(",") if name.strip()]
    # A scikit-learn forest is one method, although it iterates over its trees.
    if not isinstance(methods, Iterable) or hasattr(methods, "predict"):
        return [methods]
    return methods


def resolve_methods(methods: MethodsLike, beside: Sequence[Method] = ()) -> list[Method]:
    """Return the methods that ids, a comma-separated text or objects stand for. None stands for HPC's six.

    The methods ``beside`` are added at the end, unless their ids were listed earlier. No method is returned twice.
    """
    methods_by_id = {method.id: method for method in beside} | BUILT_IN_METHODS
    chosen: dict[str, Method] = {}
    for entry in (*_list_entries(methods), *beside):
        method = _resolve_entry(entry, methods_by_id)
        first_of_that_id = chosen.setdefault(method.id, method)
        if first_of_that_id != method:
            raise InputError(f"two different methods are named {method.id!r}; rename one")
    if not chosen:
        raise InputError(f"no method was chosen; choose from {', '.join(BUILT_IN_METHODS)}")
    return list(chosen.values())


def resolve_method(method: MethodLike) -> Method:
    """Resolve an argument that must stand for exactly one method."""
    first, *others = resolve_methods(method)
    if others:
        raise InputError(f"this takes one method, not {method!r}; take each in turn")
    return first
