"""qpfexplore verify"""

from __future__ import annotations

import argparse
import json
import math

from qpfexplore.cases.credit import credit_in, credit_line
from qpfexplore.cli.common import (
    add_cdo_argument,
    add_data_arguments,
    add_given_argument,
    add_level_arguments,
    add_training_arguments,
    check_outputs,
    given_files,
    progress_bar,
    read_data,
    read_given,
    training_options,
)
from qpfexplore.messages import tell
from qpfexplore.methods.registry import KNOWN, resolve
from qpfexplore.methods.runs.experiment import make_experiment
from qpfexplore.methods.runs.issuing import interval_dataset
from qpfexplore.methods.runs.pooled import extras_of
from qpfexplore.parallel import on_cluster
from qpfexplore.sources.store.write import write_dataset, write_text
from qpfexplore.verification.basis import basis_sentences
from qpfexplore.verification.report import Verification, all_warnings, heading
from qpfexplore.verification.runner import run_verification
from qpfexplore.verification.uncertainty.intervals import GUARDED, KINDS, Uncertainty
from qpfexplore.verification.wording import BOARD_TERMS, heavy_rain_cells, heavy_rain_title, leaderboard_cells

_PLAIN = str.maketrans({"–": "-", "−": "-"})
"""So that the table is the same on every terminal."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser)
    parser.add_argument(
        "--methods", metavar="IDS", help=f"of {','.join(KNOWN)}, or a design's .json (default: HPC's six)"
    )
    add_given_argument(parser)
    add_training_arguments(parser, default_scheme="one that suits the record's length")
    add_level_arguments(parser)
    parser.add_argument(
        "--uncertainty", choices=[*KINDS, "none"], default=GUARDED, help="kind of the scores' intervals"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the bootstrap")
    parser.add_argument("--report", metavar="OUT.html", help="write one self-contained page")
    parser.add_argument("--json", action="store_true", help="print only JSON")
    parser.add_argument("--intervals", metavar="OUT.nc", help="write every interval")
    parser.add_argument("--maps", metavar="OUT.nc", help="write the scores at each point")
    add_cdo_argument(parser)
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this dask.distributed scheduler")


def run(options: argparse.Namespace) -> None:
    with on_cluster(options.scheduler):
        _verify(options)


def _verify(options: argparse.Namespace) -> None:
    check_outputs(
        [options.intervals, options.maps, options.report], [*options.data, *options.obs, *given_files(options)]
    )
    methods = resolve(options.methods, read_given(options))
    uncertainty = None if options.uncertainty == "none" else Uncertainty(kind=options.uncertainty, seed=options.seed)
    extras = {options.predictor, *extras_of(methods)} if options.predictor.startswith("spread") else None
    cases = read_data(options, lazy=True if options.scheduler else None, extras=extras)
    experiment = make_experiment(cases, equal_cover=options.equal_cover, **training_options(options))
    tell(f"Training: {experiment.training.scheme} ({experiment.training.describe()}).")
    with progress_bar("Verifying") as progress:
        result = run_verification(
            experiment, methods, options.level, maps=bool(options.maps or options.report), progress=progress
        )
    if options.maps:
        write_dataset(result.maps(), options.maps, for_cdo=options.cdo)
    if options.intervals:
        write_dataset(interval_dataset(experiment, methods, options.level), options.intervals, for_cdo=options.cdo)
    if options.report:
        from qpfexplore.app.report import report_page

        write_text(report_page(result, experiment.cases, methods, uncertainty or Uncertainty()), options.report)
    print(_as_json(result, uncertainty) if options.json else _as_text(result, uncertainty).translate(_PLAIN))


def _as_text(result: Verification, uncertainty: Uncertainty | None) -> str:
    board = result.leaderboard(uncertainty=uncertainty)
    ids = {method_id: method_id for method_id in result.labels}
    lines = [f"{heading(result.attrs)}; {board['n'].iloc[0]:,} cases"]
    lines += [leaderboard_cells(board, ids, "mm").to_string(index=False), ""]
    if heavy := board["heavy_n"].iloc[0]:
        lines += [f"{heavy_rain_title('mm')}; {heavy:,} cases", heavy_rain_cells(board, ids).to_string(index=False), ""]
    lines.append(BOARD_TERMS)
    if uncertainty:
        lines += [f"In brackets: 95% confidence intervals ({KINDS[uncertainty.kind]}).", ""]
        lines.append(result.conclusion(uncertainty=uncertainty))
    else:
        lines.append(basis_sentences(result.attrs))
    lines += [f"Warning: {each}" for each in all_warnings(result, uncertainty)]
    return "\n".join([*lines, *filter(None, [credit_line(result.attrs)])])


def _as_json(result: Verification, uncertainty: Uncertainty | None) -> str:
    def plain(value: float | list[float]) -> object:
        return [plain(each) for each in value] if isinstance(value, list) else value if math.isfinite(value) else None

    scores = result.scores(uncertainty=uncertainty)
    methods = {
        method_id: {name: plain(values.sel(method_id=method_id).values.tolist()) for name, values in scores.items()}
        for method_id in result.labels
    }
    about = {name: scores.attrs.get(name) for name in ("title", "training", "level", "predictor", "uncertainty")}
    about |= {name: result.attrs.get(name) for name in ("period", "months", "implied_cover")}
    about |= {"leads": result.scores("lead")["lead"].values.tolist(), "dry_below": result.attrs.get("dry_below", 0)}
    about["conclusion"] = result.conclusion(uncertainty=uncertainty) if uncertainty else None
    about["warnings"] = all_warnings(result, uncertainty)
    return json.dumps(
        {**about, **credit_in(result.attrs), "synthetic": bool(result.attrs.get("synthetic")), "methods": methods},
        indent=2,
    )
