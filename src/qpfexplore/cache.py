"""Results shared between threads, within a bound on memory."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from contextlib import suppress
from typing import TypeVar

from cachetools import LRUCache

Value = TypeVar("Value")
CACHE_BYTES = 512 * 2**20
SMALLEST_ENTRY = 2**20
"""Small results are charged this much, which also bounds their number."""


class SharedCache:
    """Least recently used out first. Visitors who ask for the same thing at once wait for one computation."""

    def __init__(self, max_bytes: int = CACHE_BYTES) -> None:
        self._done: LRUCache = LRUCache(max_bytes, lambda value: max(getattr(value, "nbytes", 0), SMALLEST_ENTRY))
        self._running: dict[Hashable, Future] = {}
        self._lock = threading.Lock()

    def get(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        with self._lock:
            if key in self._done:
                return self._done[key]
            mine = key not in self._running
            future = self._running.setdefault(key, Future())
        if mine:
            try:
                future.set_result(compute())
            except BaseException as error:
                future.set_exception(error)
            with self._lock, suppress(ValueError):  # a result larger than the whole cache is not kept
                del self._running[key]
                if not future.exception():
                    self._done[key] = future.result()
        return future.result()
