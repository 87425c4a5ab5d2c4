"""Every built-in method, by id."""

from collections.abc import Iterable, Sequence
from os import PathLike
from typing import Any

from qpfexplore.messages import InputError
from qpfexplore.methods.base import Method
from qpfexplore.methods.distribution import DistributionMethod
from qpfexplore.methods.hpc.stratification import HPC_METHODS, Stratification
from qpfexplore.methods.probabilistic.blend import Blend
from qpfexplore.methods.probabilistic.climatology import Climatology
from qpfexplore.methods.probabilistic.easyuq import EasyUQ
from qpfexplore.methods.probabilistic.emos import Emos
from qpfexplore.methods.probabilistic.metagaussian import MetaGaussian
from qpfexplore.methods.probabilistic.raw_ensemble import RawEnsemble
from qpfexplore.methods.probabilistic.spatial import Spatial
from qpfexplore.methods.yours.given import Given
from qpfexplore.methods.yours.own import as_method

REGISTERED: tuple[Method, ...] = (
    *HPC_METHODS,
    MetaGaussian("metagaussian", "Meta-Gaussian", "A distribution from the QPF alone, with dry and wet cases apart."),
    Emos("emos", "EMOS", "Censored regression on QPF, ensemble mean and spread."),
    EasyUQ("easyuq", "EasyUQ", "Isotonic regression on the ensemble mean, or else the QPF."),
    Blend("blend", "Blend", "The average of three distributions; quick, and as good where points are few."),
    Spatial("spatial", "Spatial", "Recommended: the Blend, corrected by the rain that is forecast nearby."),
    RawEnsemble("raw", "Raw ensemble", "The members as they are; a reference."),
    Climatology("climatology", "Climatology", "Past observations at that time of year; a reference."),
)
METHODS = {method.id: method for method in REGISTERED}
AT_EACH_SITE = MetaGaussian(
    "metagaussian-site", "Meta-Gaussian by site", "The meta-Gaussian, fitted at each site apart.", per_site=True
)
KNOWN = METHODS | {AT_EACH_SITE.id: AT_EACH_SITE}
"""The last is too slow on a grid to be in every comparison, and runs only when it is named."""
MethodLike = Any
"""An id, a design's file, a method, an object with ``train`` and ``quantiles``, or a scikit-learn regressor."""
MethodsLike = MethodLike | Iterable[MethodLike] | None


def _method(entry: MethodLike, known: dict[str, Method]) -> Method:
    if isinstance(entry, Given) and entry.id.lower() in KNOWN:
        raise InputError(f"{entry.id!r} is the id of a built-in method; give your intervals another name")
    if isinstance(entry, Stratification | DistributionMethod | Given):
        return entry
    if isinstance(entry, PathLike) or (isinstance(entry, str) and entry.lower().endswith(".json")):
        return Stratification.load(entry)
    if not isinstance(entry, str):
        return as_method(entry)
    if (method := known.get(entry) or known.get(entry.lower())) is None:
        raise InputError(f"method {entry!r} is not known; choose from {', '.join(known)}")
    return method


def resolve(methods: MethodsLike, beside: Sequence[Method] = ()) -> list[Method]:
    """Methods from ids, a comma-separated string or objects, and then those ``beside``. None means HPC's six."""
    if isinstance(methods, str):
        methods = [name.strip() for name in methods.split(",") if name.strip()]
    elif methods is None:
        methods = HPC_METHODS
    elif not isinstance(methods, Iterable) or hasattr(methods, "predict"):  # a forest iterates over its trees
        methods = [methods]
    found: dict[str, Method] = {}
    for entry in (*methods, *beside):
        method = _method(entry, {each.id: each for each in beside} | KNOWN)
        if found.setdefault(method.id, method) != method:
            raise InputError(f"two different methods are named {method.id!r}; rename one")
    if not found:
        raise InputError(f"no method was chosen; choose from {', '.join(KNOWN)}")
    return list(found.values())


def resolve_one(method: MethodLike) -> Method:
    first, *others = resolve(method)
    if others:
        raise InputError(f"this takes one method, not {method!r}; take each in turn")
    return first
