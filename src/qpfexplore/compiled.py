"""The one way that kernels are compiled.

They release the GIL and are run from thread pools. numba's own parallel loops are not used: its default pool
aborts the process when two server threads enter it.
"""

from collections.abc import Callable
from typing import TypeVar

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., object])
COMPILING = "Compiling the numerical code, on this first run only"


class _Compilations(event.Listener):
    """numba compiles one kernel at a time, with those that it calls. Loading one from its cache is no compilation."""

    under_way = 0

    def on_start(self, _event: event.Event) -> None:
        self.under_way += 1

    def on_end(self, _event: event.Event) -> None:
        self.under_way -= 1


_compilations = _Compilations()
event.register("numba:compile", _compilations)


def is_compiling() -> bool:
    return _compilations.under_way > 0


def kernel(function: Function) -> Function:
    return numba.njit(function, cache=True, nogil=True, error_model="numpy")


def inlined(function: Function) -> Function:
    """A step of a kernel's inner loop."""
    return numba.njit(function, inline="always", error_model="numpy")


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that the processor adds several terms at once."""
    return numba.njit(function, cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})
