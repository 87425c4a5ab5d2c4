import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", max_examples=30, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("QPFEXPLORE_REAL_DATA")
    if not folder:
        pytest.skip("QPFEXPLORE_REAL_DATA is not set")
    return Path(folder)


@pytest.fixture(scope="session", autouse=True)
def own_score_book(tmp_path_factory):
    """Keep the tests' contests out of the user's own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("QPFEXPLORE_SCORE_BOOK", str(tmp_path_factory.mktemp("book") / "contests.sqlite"))
        yield
