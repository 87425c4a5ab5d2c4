"""``qpfexplore verify``: score methods out of sample, and print the leaderboard."""

from __future__ import annotations

import argparse
from collections.abc import Sequence

import xarray as xr

import qpfexplore as qx
from qpfexplore.cli.data_arguments import add_data_arguments, read_data
from qpfexplore.cli.method_arguments import (
    add_given_argument,
    add_level_arguments,
    add_regions_argument,
    add_selection_arguments,
    add_training_arguments,
    given_files,
    read_given_methods,
    read_selection,
    training_keywords,
)
from qpfexplore.cli.outputs import add_cdo_argument, check_outputs, progress_bar
from qpfexplore.cli.parser import numbers
from qpfexplore.cli.verify_text import as_json, as_text
from qpfexplore.messages import InputError, tell, without_notes
from qpfexplore.methods.base import Method
from qpfexplore.methods.registry import BUILT_IN_METHODS, resolve_methods
from qpfexplore.methods.runs.experiment import make_experiment
from qpfexplore.methods.runs.method_warnings import method_warnings_in
from qpfexplore.methods.runs.pooled import extra_variables_of
from qpfexplore.methods.trees.method import trees_among
from qpfexplore.parallel import on_cluster
from qpfexplore.result_cache.keeping import pin
from qpfexplore.sources.store.write import write_dataset, write_text
from qpfexplore.verification.groupings import GROUPINGS, parse_groupings
from qpfexplore.verification.scores.scoring_options import BY_AREA, ScoringOptions
from qpfexplore.verification.uncertainty.intervals import GUARDED, INTERVAL_KINDS, Uncertainty

PRINTED_GROUPINGS = [name for name in GROUPINGS if name != "time"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser)
    parser.add_argument(
        "--methods", metavar="IDS", help=f"of {','.join(BUILT_IN_METHODS)}, or a design's .json (default: HPC's six)"
    )
    add_given_argument(parser)
    add_training_arguments(parser, default_scheme="one that suits the record's length")
    add_level_arguments(parser)
    add_selection_arguments(parser)
    further = parser.add_argument_group("further scores")
    further.add_argument("--thresholds", type=numbers, metavar="MM", help="score reaching these amounts, e.g. 25,50")
    further.add_argument("--weights", choices=[BY_AREA], help="weight each case by the area of its grid cell")
    add_regions_argument(further)
    further.add_argument(
        "--by", metavar="GROUPS", help=f"also score by {', '.join(PRINTED_GROUPINGS)}; by region if there are --regions"
    )
    parser.add_argument(
        "--uncertainty", choices=[*INTERVAL_KINDS, "none"], default=GUARDED, help="kind of the scores' intervals"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the bootstrap")
    parser.add_argument("--report", metavar="OUT.html", help="write one self-contained page")
    parser.add_argument("--json", action="store_true", help="print only JSON")
    parser.add_argument("--intervals", metavar="OUT.nc", help="write every interval, selected or not")
    parser.add_argument("--maps", metavar="OUT.nc", help="write the scores at each point")
    add_cdo_argument(parser)
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this dask.distributed scheduler")


def run(options: argparse.Namespace) -> None:
    with on_cluster(options.scheduler):
        _verify(options)


def _read_cases(options: argparse.Namespace, methods: Sequence[Method]) -> xr.Dataset:
    """Open the data with only the variables that these methods read. A cluster's workers read their own parts."""
    extras = None
    if options.predictor.startswith("spread"):
        extras = {options.predictor, *extra_variables_of(methods)}
    lazy = None
    if options.scheduler:
        lazy = True
    # Pinned, so that --intervals uses the methods as they were trained for the scores.
    return pin(read_data(options, lazy=lazy, extras=extras))


def _read_groupings(options: argparse.Namespace, methods: Sequence[Method]) -> list[str]:
    """Read ``--by``, and refuse before the long wait what could not be given after it."""
    if options.by is None and options.regions:
        return ["region"]
    groupings = list(dict.fromkeys((options.by or "").replace(",", " ").split()))
    if not set(groupings) <= set(PRINTED_GROUPINGS):
        raise InputError(f"--by {options.by!r} is not known; choose from {', '.join(PRINTED_GROUPINGS)}")
    if "region" in groupings and not options.regions:
        raise InputError("--by region needs the regions; give them with --regions FILE.geojson")
    if "stratum" in groupings and not trees_among(methods):
        raise InputError("--by stratum needs a tree of strata among the methods; for HPC's, use --by category")
    return parse_groupings(groupings)


def _verify(options: argparse.Namespace) -> None:
    """Check the options, verify, write the files that were asked for, and print the result."""
    inputs = [*options.data, *options.obs, *given_files(options)]
    if options.regions:
        inputs.append(options.regions)
    check_outputs([options.intervals, options.maps, options.report], inputs)
    methods = resolve_methods(options.methods, read_given_methods(options))
    selection = read_selection(options)
    groupings = _read_groupings(options, methods)
    scoring = ScoringOptions.checked(options.thresholds, options.weights, options.regions)
    uncertainty = None
    if options.uncertainty != "none":
        uncertainty = Uncertainty(kind=options.uncertainty, seed=options.seed)
    cases = _read_cases(options, methods)

    # The scheme is named before the long wait, but only once it is known to leave something to verify.
    training = make_experiment(cases, **training_keywords(options)).training
    tell(f"Training: {training.scheme} ({training.describe()}).")
    settings = {"level": options.level, "equal_cover": options.equal_cover, **training_keywords(options)}
    with_maps = bool(options.maps or options.report)
    further = {"thresholds": scoring.thresholds, "weights": options.weights, "regions": scoring.regions}
    with progress_bar("Verifying") as progress:
        result = qx.verify(
            cases, methods, selection=selection, maps=with_maps, progress=progress, **further, **settings
        )

    if options.maps:
        write_dataset(result.maps(), options.maps, for_cdo=options.cdo)
    if options.intervals:
        with without_notes(method_warnings_in(result.attrs)):  # these are printed below, with the other warnings
            intervals = qx.intervals(cases, methods, **settings)
        write_dataset(intervals, options.intervals, for_cdo=options.cdo)
    if options.report:
        from qpfexplore.app.report import report_page  # only now, since the plotting libraries are slow to load

        write_text(report_page(result, cases, methods, uncertainty or Uncertainty(), groupings), options.report)
    if options.json:
        print(as_json(result, groupings, uncertainty))
    else:
        print(as_text(result, groupings, uncertainty))
