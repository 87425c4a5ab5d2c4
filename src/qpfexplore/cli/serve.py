"""``qpfexplore serve``: open the dashboard. ``panel serve`` takes the same arguments after ``--args``."""

from __future__ import annotations

import argparse
import functools
import os
from typing import TYPE_CHECKING

from qpfexplore.cli.data_arguments import add_data_arguments, opening_keywords, read_data
from qpfexplore.cli.method_arguments import add_given_argument, add_regions_argument, read_given_methods
from qpfexplore.cli.parser import attach_negative_values
from qpfexplore.contest.score_book import PATH_VARIABLE

if TYPE_CHECKING:
    from qpfexplore.app.dashboard import Dashboard
    from qpfexplore.app.shell.workspace import Workspace


def _add_app_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser)
    add_given_argument(parser)
    add_regions_argument(parser)
    parser.add_argument("--score-book", metavar="FILE", help="the SQLite file that keeps contests")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _add_app_arguments(parser)
    parser.add_argument("--port", type=int, default=5006)
    parser.add_argument("--no-show", action="store_true", help="do not open a browser")
    parser.add_argument("--address", default="127.0.0.1", help="the address to listen on (default: loopback)")
    parser.add_argument(
        "--allow-websocket-origin", action="append", default=[], metavar="HOST[:PORT]", help="a name that visitors use"
    )


def _open_workspace(options: argparse.Namespace) -> Workspace | None:
    """Read the user's data for all visitors to share. Return None if there is none, and the sample is to be shown."""
    if options.score_book:
        os.environ[PATH_VARIABLE] = os.path.abspath(options.score_book)
    if not (options.data or options.obs or options.given or options.regions):
        return None
    # The data is read first, so that bad input is refused before the slow plotting libraries load.
    cases = read_data(options)
    given_methods = read_given_methods(options)
    from qpfexplore.app.shell.workspace import Workspace, opening_call

    opened_by = "qx.open_sample()"
    if options.data:
        opened_by = opening_call(options.data, opening_keywords(options))
    return Workspace(cases, opened_by, own=given_methods, regions=options.regions)


def run(options: argparse.Namespace) -> None:
    workspace = _open_workspace(options)
    from qpfexplore.app.launch import serve

    serve(
        workspace,
        port=options.port,
        address=options.address,
        origins=options.allow_websocket_origin,
        show=not options.no_show,
    )


@functools.cache
def _open_workspace_once(*arguments: str) -> Workspace | None:
    parser = argparse.ArgumentParser(prog="panel serve dashboards/app.py --args")
    _add_app_arguments(parser)
    return _open_workspace(parser.parse_args(attach_negative_values(arguments)))


def page_from_arguments(*arguments: str) -> Dashboard:
    """Make one visitor's page. ``panel serve`` runs its script for each of them, but the data is read only once."""
    from qpfexplore.app.launch import whole_page_for

    return whole_page_for(_open_workspace_once(*arguments))
