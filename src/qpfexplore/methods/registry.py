"""Every built-in method, by id."""

from collections.abc import Iterable

from qpfexplore.messages import InputError
from qpfexplore.methods.base import Method
from qpfexplore.methods.blend import Blend
from qpfexplore.methods.climatology import Climatology
from qpfexplore.methods.easyuq import EasyUQ
from qpfexplore.methods.emos import Emos
from qpfexplore.methods.metagaussian import MetaGaussian
from qpfexplore.methods.raw_ensemble import RawEnsemble
from qpfexplore.methods.strata import HPC_METHODS

REGISTERED: tuple[Method, ...] = (
    *HPC_METHODS,
    MetaGaussian("metagaussian", "Meta-Gaussian", "A distribution from the QPF alone, with dry and wet cases apart."),
    Emos("emos", "EMOS", "Censored regression on QPF, ensemble mean and spread."),
    EasyUQ("easyuq", "EasyUQ", "Isotonic regression on the ensemble mean, or else the QPF."),
    Blend("blend", "Blend", "Recommended: the average of three distributions."),
    RawEnsemble("raw", "Raw ensemble", "The members as they are; a reference."),
    Climatology("climatology", "Climatology", "Past observations at that time of year; a reference."),
)
METHODS = {method.id: method for method in REGISTERED}
MethodsLike = str | Method | Iterable[str | Method] | None


def resolve(methods: MethodsLike) -> list[Method]:
    """Methods from ids, a comma-separated string or objects. None means HPC's six."""
    if methods is None:
        return list(HPC_METHODS)
    if isinstance(methods, str):
        methods = [name.strip() for name in methods.split(",") if name.strip()]
    found: dict[str, Method] = {}
    for entry in methods if isinstance(methods, Iterable) else [methods]:
        method = METHODS.get(entry.lower()) if isinstance(entry, str) else entry
        if method is None:
            raise InputError(f"method {entry!r} is not known; choose from {', '.join(METHODS)}")
        if found.setdefault(method.id, method) != method:
            raise InputError(f"two different methods are named {method.id!r}; rename one")
    if not found:
        raise InputError(f"no method was chosen; choose from {', '.join(METHODS)}")
    return list(found.values())
