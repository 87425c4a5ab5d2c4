"""qpfexplore fit"""

import argparse

from qpfexplore.api.runs import fit
from qpfexplore.cli.common import add_data_arguments, add_fitting_arguments, check_outputs, read_data
from qpfexplore.messages import tell
from qpfexplore.methods.registry import KNOWN


def register(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser("fit", help="train a method on all the cases and save it")
    add_data_arguments(parser, required=True)
    parser.add_argument("--method", required=True, metavar="ID", help=f"one of {', '.join(KNOWN)}, or a design's .json")
    parser.add_argument("-o", "--output", required=True, metavar="MODEL.nc")
    add_fitting_arguments(parser)
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    check_outputs([options.output], [*options.data, *options.obs, options.method])
    model = fit(read_data(options), method=options.method, predictor=options.predictor, min_cases=options.min_cases)
    model.save(options.output)
    tell(f"Wrote {model.method.id}, trained on {model.dataset.attrs['training']}, to {options.output}.")
