"""Arguments and printing that several commands share."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr
from tqdm import tqdm

from qpfexplore.cases.read import open_cases
from qpfexplore.cases.sample import sample_path
from qpfexplore.messages import InputError, Progress
from qpfexplore.methods.regression import MIN_CASES


def add_data_arguments(parser: argparse.ArgumentParser, *, required: bool = False) -> None:
    what = "a table, NetCDF file or Zarr store of cases" + ("" if required else " (default: the synthetic sample)")
    parser.add_argument("data", nargs=None if required else "?", metavar="DATA", help=what)
    group = parser.add_argument_group("reading DATA")
    group.add_argument("--var", action="append", default=[], metavar="ROLE=NAME", help="e.g. qpf=HRES, members=CTR,P*")
    group.add_argument("--units", choices=("mm", "in", "m"), help="units of the amounts")
    group.add_argument("--lead", type=float, metavar="HOURS", help="the lead of data that has none")
    group.add_argument("--duplicates", choices=("refuse", "drop"), default="refuse", help="conflicting repeated keys")
    group.add_argument("--date-order", choices=("dmy", "mdy"), help="how to read a date like 03/04/2020")
    group.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,")
    group.add_argument("--encoding", help="a table's text encoding, e.g. cp1252")
    group.add_argument("--sheet", help="the sheet of an Excel file")


def add_fitting_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--predictor", default="spread", metavar="NAME", help="spread, or a spread_* variable")
    parser.add_argument("--min-cases", type=int, default=MIN_CASES, metavar="N", help="fewest cases that make a fit")


def reading_options(options: argparse.Namespace) -> dict[str, Any]:
    variables = {}
    for pair in options.var:
        role, _, name = pair.partition("=")
        if not role or not name:
            raise InputError(f"--var {pair!r} is not ROLE=NAME; write, for example, --var qpf=HRES")
        variables[role.strip()] = name.strip()
    names = ("units", "lead", "duplicates", "date_order", "decimal", "encoding", "sheet")
    settings = {name: getattr(options, name) for name in names}
    return {"variables": variables or None, **settings}


def read_data(options: argparse.Namespace, *, lazy: bool | None = None) -> xr.Dataset:
    return open_cases(options.data or sample_path(), lazy=lazy, **reading_options(options))


def check_outputs(outputs: list[str | None], inputs: list[str | None]) -> None:
    """Refuse before the work starts, so that no input is overwritten and no long run is wasted."""
    taken = {Path(name).resolve() for name in inputs if name}
    for name in filter(None, outputs):
        path = Path(name).resolve()
        if path in taken:
            raise InputError(f"{name} is already an input or output of this command; choose another name")
        if not path.parent.is_dir():
            raise InputError(f"cannot write {name}: its folder does not exist; make it first")
        taken.add(path)


@contextmanager
def progress_bar(what: str) -> Iterator[Progress]:
    with tqdm(desc=what, delay=2, leave=False, disable=None, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:

        def advance(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield advance
