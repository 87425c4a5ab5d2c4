"""qpfexplore serve, and the same arguments for ``panel serve``."""

from __future__ import annotations

import argparse
import functools
import os
from typing import TYPE_CHECKING

from qpfexplore.cli.common import add_data_arguments, add_given_argument, opening_options, read_data, read_given
from qpfexplore.contest.score_book import PATH_VARIABLE

if TYPE_CHECKING:
    from qpfexplore.app.dashboard import Dashboard
    from qpfexplore.app.shell.workspace import Workspace


def _add_app_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser)
    add_given_argument(parser)
    parser.add_argument("--score-book", metavar="FILE", help="the SQLite file that keeps contests")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _add_app_arguments(parser)
    parser.add_argument("--port", type=int, default=5006)
    parser.add_argument("--no-show", action="store_true", help="do not open a browser")
    parser.add_argument("--address", default="127.0.0.1", help="the address to listen on (default: loopback)")
    parser.add_argument(
        "--allow-websocket-origin", action="append", default=[], metavar="HOST[:PORT]", help="a name that visitors use"
    )


def _set_up(options: argparse.Namespace) -> Workspace | None:
    if options.score_book:
        os.environ[PATH_VARIABLE] = os.path.abspath(options.score_book)
    if not (options.data or options.obs or options.given):
        return None
    # First, so that bad input is refused before the plotting libraries load.
    cases, given = read_data(options), read_given(options)
    from qpfexplore.app.shell.workspace import Workspace, opening_call

    opened_by = opening_call(options.data, opening_options(options)) if options.data else "qx.open_sample()"
    return Workspace(cases, opened_by, own=given)


def run(options: argparse.Namespace) -> None:
    own = _set_up(options)
    from qpfexplore.app.launch import serve

    serve(
        own,
        port=options.port,
        address=options.address,
        origins=options.allow_websocket_origin,
        show=not options.no_show,
    )


@functools.cache
def _set_up_once(*arguments: str) -> Workspace | None:
    parser = argparse.ArgumentParser(prog="panel serve dashboards/app.py --args")
    _add_app_arguments(parser)
    return _set_up(parser.parse_args(arguments))


def page_from_arguments(*arguments: str) -> Dashboard:
    """``panel serve`` runs its script for every visitor; they share the data."""
    from qpfexplore.app.launch import whole_page_for

    return whole_page_for(_set_up_once(*arguments))
