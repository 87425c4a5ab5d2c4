"""Fill the manual's reference pages from the code, as MkDocs builds them."""

import contextlib
import inspect
import io
import re

import qpfexplore as qx
from qpfexplore.cli import COMMANDS, main


def _help(command: str) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
        main([command, "--help"])
    return f"## {command}\n\n```text\n{printed.getvalue()}```"


def _docstring(public: object, name: str, page: str) -> str:
    """A class shows only the members that the page's table calls public."""
    row = re.search(rf"(?m)^\| `{name}` \|(.*)", page)
    members = [each for each in re.findall(r"`(\w+)`", row[1] if row else "") if hasattr(public, each)]
    module = inspect.getmodule(public)
    assert module
    return f"::: {module.__name__}.{name}\n    options:\n      members: {members}"


def on_page_markdown(markdown: str, **_: object) -> str:
    if "<!-- help -->" in markdown:
        return markdown.replace("<!-- help -->", "\n\n".join(map(_help, COMMANDS)))
    if "<!-- docstrings -->" not in markdown:
        return markdown
    parts = []
    for heading, package in (("qx", qx), ("qx.plot", qx.plot)):
        parts += [f"## {heading}", *(_docstring(getattr(package, name), name, markdown) for name in package.__all__)]
    return markdown.replace("<!-- docstrings -->", "\n\n".join(parts))
