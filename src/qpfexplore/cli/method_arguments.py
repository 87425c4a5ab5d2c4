"""The options that say how methods are trained and which cases are scored, and what they become in Python."""

from __future__ import annotations

import argparse
from typing import Any

import qpfexplore as qx
from qpfexplore.cases.amounts import AmountRange
from qpfexplore.cases.region import check_region
from qpfexplore.messages import InputError
from qpfexplore.methods.base import Method
from qpfexplore.methods.hpc.regression import MIN_CASES
from qpfexplore.methods.schemes.training import SCHEMES


def add_given_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--given",
        action="append",
        default=[],
        metavar="NAME=FILE",
        help="intervals or quantiles made elsewhere, laid out as predict writes them; NAME becomes a method",
    )


def add_regions_argument(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--regions", metavar="FILE", help="GeoJSON polygons, such as basins, named by their 'name'")


def _given_names_and_files(options: argparse.Namespace) -> list[tuple[str, str]]:
    names_and_files = []
    for pair in options.given:
        name, _, file = pair.partition("=")
        if not name or not file:
            raise InputError(f"--given {pair!r} is not NAME=FILE; write, for example, --given theirs=theirs.csv")
        names_and_files.append((name.strip(), file))
    return names_and_files


def given_files(options: argparse.Namespace) -> list[str]:
    return [file for _, file in _given_names_and_files(options)]


def read_given_methods(options: argparse.Namespace) -> list[Method]:
    """Read the files of ``--given``. Of the options for reading the data, only ``--date-order`` applies."""
    return [qx.given(name, file, date_order=options.date_order) for name, file in _given_names_and_files(options)]


def add_level_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--level", type=float, default=0.95, help="of the intervals; HPC's implies a cover of (1 + level) / 2"
    )
    parser.add_argument(
        "--equal-cover", action="store_true", help="make HPC's regressions promise to cover the level, as the others do"
    )


def add_training_arguments(parser: argparse.ArgumentParser, *, default_scheme: str) -> None:
    """Add the options of the training scheme. ``default_scheme`` describes the command's default, for the help."""
    parser.add_argument("--training", choices=SCHEMES, help=f"default: {default_scheme}")
    parser.add_argument("--split", metavar="DATE", help="train before this date, for the starts from it on")
    parser.add_argument("--window-days", type=float, metavar="N", help="length of the rolling window (default: 90)")
    parser.add_argument("--predictor", default="spread", metavar="NAME", help="spread, or a spread_* variable")
    parser.add_argument("--min-cases", type=int, default=MIN_CASES, metavar="N", help="fewest cases that make a fit")
    parser.add_argument(
        "--dry-below", type=float, default=0, metavar="MM", help="take a QPF under this as 0; 0.254 makes traces dry"
    )


def training_keywords(options: argparse.Namespace) -> dict[str, Any]:
    names = ("training", "split", "window_days", "predictor", "min_cases", "dry_below")
    return {name: getattr(options, name) for name in names}


def add_selection_arguments(parser: argparse.ArgumentParser) -> None:
    """Add an option for each field of ``Selection``."""
    group = parser.add_argument_group("which cases are scored", "training still uses all of them")
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    group.add_argument("--from", dest="first", metavar="DATE", help="the first forecast start")
    group.add_argument("--to", dest="last", metavar="DATE", help="the last one; a plain date takes in its whole day")
    group.add_argument("--seasons", "--season", **several, metavar="SEASON", help="of the start, e.g. DJF,MAM")
    group.add_argument("--cycles", "--cycle", **several, metavar="HOUR", help="the start's hour in UTC, e.g. 0,12")
    group.add_argument("--region", metavar="W,S,E,N", help="only the points in this box, in degrees")
    group.add_argument("--qpf", metavar="LOW,HIGH", help="only QPFs from LOW to under HIGH mm; 6.35, is heavy rain")


def _split_at_commas(values: list[str]) -> list[str]:
    """Let a list be typed with spaces or with commas: both ``DJF MAM`` and ``DJF,MAM`` give two items."""
    return ",".join(values).replace(",", " ").upper().split()


def _cycle_hour(text: str) -> int:
    """Read an hour such as ``12``, or ``12Z`` as the results label it."""
    try:
        return int(text.removesuffix("Z"))
    except ValueError:
        raise InputError(f"--cycles {text!r} is not an hour of the day; give whole numbers from 0 to 23") from None


def _qpf_range(text: str | None) -> AmountRange | None:
    """Read ``LOW,HIGH``. Either may be left out, and a single amount is the low end."""
    if text is None:
        return None
    low, _, high = text.partition(",")
    try:
        return float(low.strip() or 0), float(high.strip() or "inf")
    except ValueError:
        raise InputError(f"--qpf {text!r} is not LOW,HIGH in mm; write, for example, 1,10 or 6.35,") from None


def read_selection(options: argparse.Namespace) -> qx.Selection:
    """Make the ``Selection`` that the options describe."""
    region = None
    if options.region is not None:
        region = check_region(options.region)
    return qx.Selection(
        first=options.first,
        last=options.last,
        seasons=_split_at_commas(options.seasons),
        cycles=[_cycle_hour(text) for text in _split_at_commas(options.cycles)],
        region=region,
        qpf=_qpf_range(options.qpf),
    )
