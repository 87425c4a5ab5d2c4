import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from qpfexplore.result_cache.memory import SharedCache


def test_visitors_who_ask_together_share_one_computation():
    cache, runs, release = SharedCache(), [], threading.Event()
    with ThreadPoolExecutor(8) as pool:
        answers = [pool.submit(cache.get, "key", lambda: runs.append(release.wait()) or object()) for _ in range(8)]
        release.set()
    assert len(runs) == len({answer.result() for answer in answers}) == 1


def test_the_bound_holds_and_failures_are_not_kept():
    cache = SharedCache(10 * 2**20)
    first = [cache.get(key, lambda: np.empty(4 * 2**20, "u1")) for key in "abc"]
    assert cache.get("c", list) is first[2]
    assert cache.get("a", list) == []
    assert cache.get("huge", lambda: np.empty(2**25, "u1")).size == 2**25
    with pytest.raises(ZeroDivisionError):
        cache.get("bad", lambda: 1 / 0)
    assert cache.get("bad", lambda: 5) == 5
