"""The command line. Each command reads its options, calls the public functions, and prints or writes the result."""

from __future__ import annotations

import argparse
import atexit
import gc
import io
import os
import shutil
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from importlib import import_module
from importlib.metadata import version

from qpfexplore.cli.parser import OneLineParser, attach_negative_values
from qpfexplore.messages import CannotWrite, ClusterError, InputError
from qpfexplore.stopping import end_on_signals, end_process, if_stopped

OBJECTS_BETWEEN_COLLECTIONS = 100_000
COMMANDS = {
    "serve": "open the dashboard in a browser",
    "verify": "score methods out of sample",
    "grow": "grow a tree of strata, and save it as a method",
    "fit": "train a method and save it",
    "predict": "apply a saved model to a forecast",
    "prepare": "pair forecasts and observations into a store of cases, or add to one",
    "inspect": "show what a file holds, and how it is understood",
    "cache": "show or clear the kept results, or compute them before a class",
    "sample": "write synthetic cases",
}
"""Each has a module of its name here, with the functions ``add_arguments`` and ``run``."""
FAILED = 2
PIPE_CLOSED = 1
INTERRUPTED = 130


def program() -> int:
    """Run ``main`` as a process of its own, with the settings that only a whole process may make."""
    end_on_signals()
    # Our own threads fill the cores, and those of the linear algebra library would only spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The garbage collector need not walk through the libraries while they load, or again at exit.
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    with if_stopped(partial(_remove_matplotlibs_folder, os.environ.get("MPLCONFIGDIR"))):
        status = main()
        if status or sys.argv[1:2] == ["serve"]:  # work that nobody waits for may still be running on other threads
            with suppress(OSError):
                sys.stdout.flush()
            end_process(status)
    return status


def _remove_matplotlibs_folder(users_own_folder: str | None) -> None:
    """Remove the temporary folder that Matplotlib makes under a read-only home. It does so only at an orderly exit."""
    folder = os.environ.get("MPLCONFIGDIR", "")
    if folder != users_own_folder and os.path.basename(folder).startswith("matplotlib-"):
        shutil.rmtree(folder, ignore_errors=True)


def _make_parser(arguments: Sequence[str]) -> argparse.ArgumentParser:
    """List all the commands, but load only the one that is named, since its libraries take seconds."""
    parser = OneLineParser(prog="qpfexplore", description="Error bars for precipitation forecasts.")
    parser.add_argument("--version", action="version", version=f"qpfexplore {version('qpfexplore')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command_parser = commands.add_parser(name, help=summary, description=summary)
        if arguments and arguments[0] == name:
            command = import_module(f"qpfexplore.cli.{name}")
            command.add_arguments(command_parser)
            command_parser.set_defaults(run=command.run)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status. A failure is reported in one line on standard error."""
    if arguments is None:
        arguments = sys.argv[1:]
    parser = _make_parser(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for a terminal that cannot show a station's name
    options = parser.parse_args(attach_negative_values(arguments))
    try:
        options.run(options)
        sys.stdout.flush()  # so that a full disk is reported like any other failure
    except BrokenPipeError:
        # The reader, such as `head`, has gone. Python would complain again at exit if the output still led there.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except (InputError, OSError) as error:
        print(f"qpfexplore: {_describe_failure(error, options)}", file=sys.stderr, flush=True)
        return FAILED
    except KeyboardInterrupt:
        return INTERRUPTED
    return 0


def _describe_failure(error: InputError | OSError, options: argparse.Namespace) -> str:
    """Put an error into one line. Bad input gets the name of the data's file in front, unless it names a file."""
    message = " ".join(str(error).split())
    if isinstance(error, CannotWrite | ClusterError):
        return message
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename or 'reading or writing failed'}: {error.strerror}"
    data_files = getattr(options, "data", [])
    if not data_files:
        return message
    names_the_model = message.startswith(f"{getattr(options, 'model', None)}:")
    names_the_data = os.path.basename(data_files[0].rstrip("/")) in message
    if names_the_model or names_the_data:
        return message
    return f"{data_files[0]}: {message}"
