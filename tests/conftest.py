import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from kernel_cache import up_to_date_cache
from skip_summary import pytest_terminal_summary  # noqa: F401

from qpfexplore.cli import OBJECTS_BETWEEN_COLLECTIONS

# Every core has a worker already. These libraries' own threads would spin while they wait for one, and make some
# tests three times as slow. The workers, and the servers that they start, inherit this.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
# A test that computes a result in two ways must not be handed the first one twice. Tests of the cache switch it on.
os.environ["QPFEXPLORE_CACHE"] = "off"
os.environ.setdefault("NUMBA_CACHE_DIR", str(up_to_date_cache()))
gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)

settings.register_profile(
    "quick", max_examples=30, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


def pytest_collection_finish():
    """The libraries are loaded by now, and the garbage collector need not walk them again and again."""
    gc.freeze()


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("QPFEXPLORE_REAL_DATA")
    if not folder:
        pytest.skip("they read other people's data, from a folder that QPFEXPLORE_REAL_DATA must name")
    return Path(folder).resolve()


@pytest.fixture
def set_clock(monkeypatch):
    """Give a function that sets the clock by which a live contest's deadlines pass."""
    return lambda instant: monkeypatch.setattr("qpfexplore.contest.live.clock.now", lambda: instant)


@pytest.fixture(scope="session", autouse=True)
def own_score_book(tmp_path_factory):
    """Keep the tests' contests out of the user's own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("QPFEXPLORE_SCORE_BOOK", str(tmp_path_factory.mktemp("book") / "contests.sqlite"))
        yield
