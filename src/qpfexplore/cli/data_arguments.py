"""The options that say which data to read and how, and what they become in Python."""

from __future__ import annotations

import argparse
from collections.abc import Collection
from typing import Any

import xarray as xr

import qpfexplore as qx
from qpfexplore.cases.layout import MADE_SPREADS
from qpfexplore.messages import InputError
from qpfexplore.sources.bundled import sample_path
from qpfexplore.sources.common.units import UNIT_CHOICES
from qpfexplore.sources.options import FLAGS_BY_ROLE, TABLE_OPTIONS, parse_role_settings
from qpfexplore.sources.understand.period import PERIOD_CHOICES

FILE_LIST: dict[str, Any] = {"nargs": "+", "action": "extend", "default": [], "metavar": "FILE"}
"""The settings of an option that takes one or more files, and may be repeated."""


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options with which a user states what a file leaves out or gets wrong."""
    group = parser.add_argument_group("what the files do not say, or say wrongly")
    repeated: dict[str, Any] = {"action": "append", "default": []}
    group.add_argument(
        "--var",
        **repeated,
        metavar="ROLE=NAME",
        help="e.g. qpf=HRES, qpf=A+B, members=CTR,P*, member=DIM, obs.station=id",
    )
    group.add_argument("--units", **repeated, metavar="[ROLE=]UNIT", help=f"{UNIT_CHOICES}; or lead=days|minutes")
    group.add_argument("--period", **repeated, metavar="[ROLE=]PERIOD", help=PERIOD_CHOICES)
    group.add_argument(
        "--time-zone", **repeated, metavar="[ROLE=]ZONE", help="of local times: Europe/Berlin, obs=-05:00"
    )
    group.add_argument(
        "--time-of-day", **repeated, metavar="[ROLE=]HH:MM", help="the hour that a plain date stands for"
    )
    group.add_argument("--missing-code", **repeated, metavar="[ROLE=]CODE", help="a value that marks a gap: obs=99.99")
    group.add_argument("--dry-code", **repeated, metavar="[ROLE=]CODE", help="a value that means no rain: obs=-1")
    group.add_argument("--select", **repeated, metavar="NAME=VALUE", help="the rows or labels to keep; != for the rest")
    group.add_argument("--ignore", **repeated, metavar="NAME", help="a column or variable that is beside the point")
    group.add_argument("--keep", **repeated, metavar="NAME", help="a predictor of your own to keep, such as CAPE")
    group.add_argument("--strict", action="store_true", help="refuse whatever would get a warning about the data")
    group.add_argument("--duplicates", choices=("refuse", "drop"), default="refuse", help="conflicting repeated keys")
    group.add_argument("--date-order", choices=("dmy", "mdy"), help="how to read a date like 03/04/2020")
    group.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,")
    group.add_argument("--encoding", help="a table's text encoding, e.g. cp1252")
    group.add_argument("--sheet", help="the sheet of an Excel file")


def add_pairing_arguments(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """Add the options for pairing forecasts with observations, and return their group for a command to add to."""
    group = parser.add_argument_group("pairing")
    group.add_argument("--obs", **FILE_LIST, help="observations that are kept apart from the forecasts")
    group.add_argument("--accumulation-hours", type=float, metavar="HOURS", help="sum or difference to this period")
    group.add_argument(
        "--make-spread", choices=MADE_SPREADS, help="for one forecast: from earlier runs, or 3 x 3 cells"
    )
    return group


def add_lead_argument(group: argparse._ArgumentGroup) -> None:
    group.add_argument("--lead", type=float, metavar="HOURS", help="the lead of data that has none")


def add_data_arguments(parser: argparse.ArgumentParser, *, required: bool = False) -> None:
    """Add DATA with all its options. Unless it is ``required``, the synthetic sample stands in for it."""
    formats = "tables, NetCDF, Zarr or GRIB: files, a folder or a pattern"
    if required:
        parser.add_argument("data", nargs="+", metavar="DATA", help=formats)
    else:
        parser.add_argument("data", nargs="*", metavar="DATA", help=f"{formats} (default: the synthetic sample)")
    add_lead_argument(add_pairing_arguments(parser))
    add_reading_arguments(parser)


def reading_keywords(options: argparse.Namespace) -> dict[str, Any]:
    """Turn the options of ``add_reading_arguments`` into keywords for ``open_cases`` and its like."""
    keywords: dict[str, Any] = {"variables": parse_role_settings(options.var)}
    for name in FLAGS_BY_ROLE:
        # A role may have several codes, but only one unit, period or time zone.
        keywords[name] = parse_role_settings(getattr(options, name), join_repeats=name.endswith("_code"))
    for name in ("select", "ignore", "keep", "strict", *TABLE_OPTIONS):
        keywords[name] = getattr(options, name)
    return keywords


def pairing_keywords(options: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(options, name) for name in ("lead", "accumulation_hours", "make_spread")}


def opening_keywords(options: argparse.Namespace) -> dict[str, Any]:
    """Return all the keywords for ``open_cases``."""
    for pair in options.var:
        role, _, name = pair.partition("=")
        if not role or not name:
            raise InputError(f"--var {pair!r} is not ROLE=NAME; write, for example, --var qpf=HRES")
    return {"obs": path_or_paths(options.obs), **reading_keywords(options), **pairing_keywords(options)}


def path_or_paths(paths: list[str]) -> str | list[str] | None:
    """Pass files on as a user of Python would write them: None for no file, and one file without a list."""
    if not paths:
        return None
    if len(paths) == 1:
        return paths[0]
    return paths


def read_data(
    options: argparse.Namespace, *, lazy: bool | None = None, extras: Collection[str] | None = None
) -> xr.Dataset:
    """Open DATA, or the sample if there is none. ``lazy`` and ``extras`` go to ``open_cases``."""
    if options.obs and not options.data:
        raise InputError("--obs needs forecasts; name them before it, as in: verify forecasts.csv --obs gauges.csv")
    source = path_or_paths(options.data) or sample_path()
    return qx.open_cases(source, lazy=lazy, extras=extras, **opening_keywords(options))
