import re

import pytest
from browser_tools import Visitor, chromium, served


@pytest.fixture(scope="package")
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture(scope="package")
def sample_app(tmp_path_factory):
    """HoloViews and Panel only log what goes wrong in a callback, so the server's log must stay clean."""
    folder = tmp_path_factory.mktemp("server")
    with (folder / "log").open("w") as log, served(stderr=log, cwd=folder) as (address, _):
        yield address
    assert not re.search("WARNING|ERROR|Traceback", (folder / "log").read_text()), (folder / "log").read_text()


@pytest.fixture
def visit(browser):
    """Open pages; none may log an error or ask another host."""
    visitors = []

    def open_page(address):
        visitors.append(Visitor(browser, address))
        return visitors[-1]

    yield open_page
    problems = [problem for visitor in visitors for problem in visitor.problems]
    for visitor in visitors:
        visitor.close()
    assert problems == []
