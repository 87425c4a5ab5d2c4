"""The command line: argument parsing and printing only."""

from __future__ import annotations

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version
from typing import NoReturn

from qpfexplore.cli import fit, inspect, predict, prepare, sample, serve, verify
from qpfexplore.messages import InputError

COMMANDS = (serve, verify, fit, predict, prepare, inspect, sample)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}; see '{self.prog} --help'\n")


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _Parser(prog="qpfexplore", description="Error bars for precipitation forecasts.")
    parser.add_argument("--version", action="version", version=f"qpfexplore {version('qpfexplore')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for command in COMMANDS:
        command.register(commands)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    options = parser.parse_args(arguments)
    try:
        options.run(options)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (InputError, OSError) as error:
        message, source = " ".join(str(error).split()), next(iter(getattr(options, "data", [])), "")
        about_model = message.startswith(f"{getattr(options, 'model', None)}:")
        if source and not about_model and os.path.basename(source.rstrip("/")) not in message:
            message = f"{source}: {message}"
        print(f"qpfexplore: {message}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0
