"""The one way that kernels are compiled.

They release the GIL and are run from thread pools. numba's own parallel loops are not used: its default pool
aborts the process when two server threads enter it.
"""

from collections.abc import Callable
from typing import TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    return numba.njit(function, cache=True, nogil=True, error_model="numpy")


def inlined(function: Function) -> Function:
    """A step of a kernel's inner loop."""
    return numba.njit(function, inline="always", error_model="numpy")


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that the processor adds several terms at once."""
    return numba.njit(function, cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})
