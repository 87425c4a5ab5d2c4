"""qpfexplore prepare"""

import argparse
import re

from qpfexplore.cases.archive import prepare
from qpfexplore.cases.archive.inputs import ROLES
from qpfexplore.cli.common import progress_bar
from qpfexplore.messages import tell

_FILES = {
    "qpf": "the forecast (default: the ensemble mean)",
    "ensemble": "members, or a mean and spread (default: a spread from earlier runs of the QPF)",
    "obs": "analyses; leave out for today's forecast",
    "mean": "a published ensemble mean that is not coded as one",
    "spread": "a published ensemble spread that is not coded as one",
}


def register(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser("prepare", help="pair GRIB and NetCDF files into a store of cases, or add to one")
    # So that argparse takes a region such as -105,25,-80,37 for a value, and not for an option.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    files = parser.add_argument_group("files, folders or patterns")
    for role, what in _FILES.items():
        files.add_argument(f"--{role}", nargs="+", action="extend", default=[], metavar="FILE", help=what)
    parser.add_argument("-o", "--output", required=True, metavar="CASES.zarr", help="a Zarr store, or a .nc file")
    when = parser.add_argument_group("pairing")
    when.add_argument("--delay", type=float, default=0, metavar="HOURS", help="least age of the ensemble run (0)")
    when.add_argument("--accumulation-hours", type=float, metavar="HOURS", help="default: the QPF's step")
    when.add_argument("--leads", type=float, nargs="+", metavar="HOURS", help="keep only these leads")
    when.add_argument("--lagged-runs", type=int, default=2, metavar="N", help="runs in a spread with no ensemble (2)")
    when.add_argument("--keep-members", action=argparse.BooleanOptionalAction, help="default: if under 2 GB")
    where = parser.add_argument_group("target")
    where.add_argument("--grid", help="ensemble (default), qpf, obs, store, or a file on the wanted grid")
    where.add_argument("--region", metavar="W,S,E,N", help="cut to this box, in degrees")
    where.add_argument("--stations", metavar="CSV", help="sample at these places: station, lat, lon")
    hints = parser.add_argument_group("what the files do not say; each may be repeated with ROLE= in front")
    hints.add_argument("--var", action="append", default=[], metavar="NAME", help="NetCDF variable, e.g. obs=rain")
    hints.add_argument("--units", action="append", default=[], help="NetCDF units, e.g. obs=in")
    hints.add_argument("--period", action="append", default=[], help="HOURS, HOURS:start or running")
    parser.set_defaults(run=run)


def _by_role(settings: list[str]) -> dict[str, str]:
    for_all = {role: setting for setting in settings if "=" not in setting for role in ROLES}
    return for_all | dict(setting.split("=", 1) for setting in settings if "=" in setting)


def run(options: argparse.Namespace) -> None:
    same_name = ("output", "accumulation_hours", "leads", "lagged_runs", "keep_members", "grid", "region", "stations")
    with progress_bar("Preparing") as progress:
        summary = prepare(
            **{name: getattr(options, name) for name in (*ROLES, *same_name)},
            delay_hours=options.delay,
            variables=_by_role(options.var),
            units=_by_role(options.units),
            period=_by_role(options.period),
            progress=progress,
        )
    tell(str(summary))
