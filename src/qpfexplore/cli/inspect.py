"""qpfexplore inspect"""

import argparse
import json

from qpfexplore.cases.archive import inspect_file
from qpfexplore.messages import tell


def register(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser("inspect", help="list the precipitation fields of a GRIB or NetCDF file")
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument("--var", metavar="NAME", help="the NetCDF variable")
    parser.add_argument("--units", help="the NetCDF variable's units, whatever it says")
    parser.add_argument("--period", help="HOURS, HOURS:start or running, for fields that state no period")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    found = inspect_file(options.file, variable=options.var, units=options.units, period=options.period)
    for note in found["notes"]:
        tell(note)
    if options.json:
        print(json.dumps(found, indent=2))
        return
    for field in found["fields"]:
        what = " ".join(filter(None, (field["kind"], field["member"])))
        largest = "no values" if field["max_mm"] is None else f"up to {field['max_mm']:g} mm"
        print(
            f"{field['start']} to {field['end']} ({field['hours']:g} h): {what}, {largest}, "
            f"{field['missing_fraction']:.0%} missing, {field['grid']}"
        )
    for reason, count in found["passed_over"].items():
        print(f"Passed over {count}: {reason}")
