"""Keep the inputs that do not depend on a tree's splits, so that an edited tree is scored quickly."""

import weakref
from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

import numpy as np
import xxhash

from qpfexplore.cases.surroundings import Surroundings
from qpfexplore.result_cache.memory import SharedCache

Inputs = TypeVar("Inputs")
_RECENT = SharedCache(64 * 2**20)
"""A cache of its own, since the tiles of a large grid would push whole results out of the usual one."""


def recall(
    surroundings: Surroundings, arrays: Iterable[np.ndarray], settings: Hashable, compute: Callable[[], Inputs]
) -> Inputs:
    """Return what ``compute`` makes of just these surroundings, arrays and settings. Nobody may change it."""
    digest = xxhash.xxh3_128()
    for array in arrays:
        digest.update(repr((array.shape, array.dtype)).encode())
        digest.update(np.ascontiguousarray(array).view(np.uint8).data)
    # A weak reference lets the surroundings go, and then equals no other.
    return _RECENT.get((weakref.ref(surroundings), digest.digest(), settings), compute)
