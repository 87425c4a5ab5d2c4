"""``qpfexplore grow``: grow a tree of strata on the training cases, print its rules, and save it as a method."""

import argparse

import qpfexplore as qx
from qpfexplore.cli.data_arguments import add_data_arguments, read_data
from qpfexplore.cli.method_arguments import add_training_arguments, training_keywords
from qpfexplore.cli.outputs import check_outputs, progress_bar
from qpfexplore.messages import tell
from qpfexplore.parallel import on_cluster
from qpfexplore.verification.basis import basis_sentences


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser)
    parser.add_argument("-o", "--output", required=True, metavar="TREE.json", help="for --methods and fit --method")
    parser.add_argument("--max-strata", type=int, default=12, metavar="N", help="the most strata (default: 12)")
    parser.add_argument("--predictors", metavar="NAMES", help="those to try, e.g. qpf,spread,season (default: all)")
    parser.add_argument("--name", default="tree", help="the tree's id in results (default: tree)")
    add_training_arguments(parser, default_scheme="one that suits the record's length, as for verify")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="read the cases on this dask.distributed scheduler")


def run(options: argparse.Namespace) -> None:
    """Grow the tree, write it, and print a line for each stratum."""
    check_outputs([options.output], [*options.data, *options.obs])
    lazy = None
    if options.scheduler:
        lazy = True
    with on_cluster(options.scheduler), progress_bar("Growing") as progress:
        tree = qx.grow_strata(
            read_data(options, lazy=lazy),
            max_strata=options.max_strata,
            predictors=options.predictors,
            name=options.name,
            progress=progress,
            **training_keywords(options),
        )
    tree.save(options.output)
    for number, summary in tree.rules()["summary"].items():
        print(f"{number:2d}. {summary}")
    print(basis_sentences(tree.attrs))
    tell(f"Wrote {tree.id} to {options.output}. Verify it with the same training.")
