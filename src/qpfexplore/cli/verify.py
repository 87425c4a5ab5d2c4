"""qpfexplore verify"""

from __future__ import annotations

import argparse
import json
import math

from qpfexplore.api import make_experiment
from qpfexplore.cases.write import write_dataset
from qpfexplore.cli.common import add_data_arguments, check_outputs, progress_bar, read_data
from qpfexplore.messages import tell
from qpfexplore.methods.registry import METHODS, resolve
from qpfexplore.methods.regression import MIN_CASES
from qpfexplore.methods.results import interval_dataset
from qpfexplore.methods.training import SCHEMES
from qpfexplore.verification.report import Verification, run_verification


def register(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser("verify", help="score methods out of sample")
    add_data_arguments(parser)
    parser.add_argument("--methods", metavar="IDS", help=f"of {','.join(METHODS)} (default: HPC's six)")
    parser.add_argument("--training", choices=SCHEMES, help="default: one that suits the record's length")
    parser.add_argument("--split", metavar="DATE", help="train before this date and verify from it")
    parser.add_argument("--window-days", type=float, metavar="N", help="length of the rolling window (default: 90)")
    parser.add_argument("--level", type=float, default=0.95, help="nominal coverage of the intervals")
    parser.add_argument("--min-cases", type=int, default=MIN_CASES, metavar="N", help="fewest cases that make a fit")
    parser.add_argument("--json", action="store_true", help="print only JSON")
    parser.add_argument("--intervals", metavar="OUT.nc", help="write every interval")
    parser.add_argument("--maps", metavar="OUT.nc", help="write the scores at each point")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    check_outputs([options.intervals, options.maps], [options.data])
    methods = resolve(options.methods)
    settings = {name: getattr(options, name) for name in ("training", "split", "window_days", "min_cases")}
    experiment = make_experiment(read_data(options), **settings)
    tell(f"Training: {experiment.training.scheme} ({experiment.training.describe()}).")
    with progress_bar("Verifying") as progress:
        result = run_verification(experiment, methods, options.level, maps=bool(options.maps), progress=progress)
    if options.maps:
        write_dataset(result.maps(), options.maps)
    if options.intervals:
        write_dataset(interval_dataset(experiment, methods, options.level), options.intervals)
    print(_as_json(result) if options.json else result)


def _as_json(result: Verification) -> str:
    methods = {
        method_id: {name: value if math.isfinite(value) else None for name, value in row.items()}
        for method_id, row in result.table().to_dict("index").items()
    }
    about = {name: result.attrs.get(name) for name in ("title", "training", "level", "predictor")}
    return json.dumps({**about, "synthetic": bool(result.attrs.get("synthetic")), "methods": methods}, indent=2)
