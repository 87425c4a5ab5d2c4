"""qpfexplore serve"""

import argparse
import os

from qpfexplore.cli.common import add_data_arguments, read_data, reading_options
from qpfexplore.contest.score_book import PATH_VARIABLE


def register(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser("serve", help="open the dashboard in a browser")
    add_data_arguments(parser)
    parser.add_argument("--port", type=int, default=5006)
    parser.add_argument("--no-show", action="store_true", help="do not open a browser")
    parser.add_argument("--address", default="127.0.0.1", help="the address to listen on (default: loopback)")
    parser.add_argument(
        "--allow-websocket-origin", action="append", default=[], metavar="HOST[:PORT]", help="a name that visitors use"
    )
    parser.add_argument("--score-book", metavar="FILE", help="the SQLite file that keeps contests")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    if options.score_book:
        os.environ[PATH_VARIABLE] = os.path.abspath(options.score_book)
    cases = read_data(options) if options.data else None
    from qpfexplore.app.launch import serve
    from qpfexplore.app.workspace import Workspace, opening_call

    serve(
        None if cases is None else Workspace(cases, opening_call(options.data, reading_options(options))),
        port=options.port,
        address=options.address,
        origins=options.allow_websocket_origin,
        show=not options.no_show,
    )
