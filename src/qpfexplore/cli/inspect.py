"""qpfexplore inspect"""

import argparse
import json

from qpfexplore.cli.common import add_reading_arguments, reading_options
from qpfexplore.messages import tell
from qpfexplore.sources.common.reading import listing
from qpfexplore.sources.inspection import inspect_file

MOST_LISTED = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("--json", action="store_true", help="print JSON")
    add_reading_arguments(parser)


def run(options: argparse.Namespace) -> None:
    settings = reading_options(options)
    found = inspect_file(options.file, variable=settings.pop("variables"), **settings)
    for note in found["notes"]:
        tell(note)
    if options.json:
        print(json.dumps(found, indent=2))
        return
    for role, names in found["understood"].items():
        if names and role != "units":
            print(f"{role}: {listing(names, 8) if isinstance(names, list) else names}")
    for role, amount in found["amounts"].items():
        leads = f", leads {listing((f'{lead:g}' for lead in amount['leads']), 8)} h" if amount["leads"] else ", no lead"
        members = f", {amount['members']} members" if amount["members"] else ""
        print(
            f"{role} is in {amount['units']}; period: {amount['period']}; "
            f"valid {' to '.join(amount['valid'])}{leads}{members}; {amount['places']}"
        )
    shown = found["fields"][: MOST_LISTED if found["amounts"] else None]
    for field in shown:
        what = " ".join(filter(None, (field["kind"], field["member"])))
        largest = "no values" if field["max_mm"] is None else f"up to {field['max_mm']:g} mm"
        print(
            f"{field['start']} to {field['end']} ({field['hours']:g} h): {what}, {largest}, "
            f"{field['missing_fraction']:.0%} missing, {field['grid']}"
        )
    if more := len(found["fields"]) - len(shown):
        print(f"... and {more:,} more fields; --json lists them all")
    for reason, count in found["passed_over"].items():
        print(f"Passed over {count}: {reason}")
