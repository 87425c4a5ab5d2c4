"""qpfexplore fit"""

import argparse

from qpfexplore.api.runs import fit
from qpfexplore.cli.common import add_data_arguments, add_fitting_arguments, check_outputs, read_data
from qpfexplore.messages import tell
from qpfexplore.methods.registry import KNOWN


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser, required=True)
    parser.add_argument("--method", required=True, metavar="ID", help=f"one of {', '.join(KNOWN)}, or a design's .json")
    parser.add_argument("-o", "--output", required=True, metavar="MODEL.nc")
    add_fitting_arguments(parser)


def run(options: argparse.Namespace) -> None:
    check_outputs([options.output], [*options.data, *options.obs, options.method])
    model = fit(read_data(options), method=options.method, predictor=options.predictor, min_cases=options.min_cases)
    model.save(options.output)
    tell(f"Wrote {model.method.id}, trained on {model.dataset.attrs['training']}, to {options.output}.")
