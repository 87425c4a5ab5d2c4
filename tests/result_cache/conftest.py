import pytest

from qpfexplore.jobs import computing
from qpfexplore.result_cache import folder, keeping


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """The cache as a user has it, empty and in a folder of its own. Returns that folder."""
    monkeypatch.setenv("QPFEXPLORE_CACHE", "disk")
    monkeypatch.setattr(folder, "user_cache_path", lambda *_, **__: tmp_path / "cache")
    keeping.MEMORY.clear()
    yield folder.cache_folder()
    keeping.MEMORY.clear()


@pytest.fixture
def computed(monkeypatch):
    """A list that grows by one for each result that was not found kept."""
    counts = []
    monkeypatch.setattr(keeping, "computing", lambda: counts.append(1) or computing())
    return counts
