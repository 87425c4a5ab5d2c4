"""Run methods over the data and gather their sums."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import category_labels
from qpfexplore.cases.layout import coords_over, point_count, space_dims, space_shape
from qpfexplore.cases.tiles import Block
from qpfexplore.jobs import report
from qpfexplore.messages import InputError, Progress
from qpfexplore.methods.base import Method
from qpfexplore.methods.distribution import DistributionMethod
from qpfexplore.methods.hpc.stratification import Stratification
from qpfexplore.methods.probabilistic.raw_ensemble import RawEnsemble
from qpfexplore.methods.registry import METHODS
from qpfexplore.methods.runs.experiment import Experiment, Run
from qpfexplore.methods.runs.issuing import attrs_of_whole_run
from qpfexplore.methods.yours.given import Given
from qpfexplore.parallel import map_in_order
from qpfexplore.verification.case_counts import CaseCounts
from qpfexplore.verification.report import Verification, own_copy
from qpfexplore.verification.scores.distributions import DISTRIBUTION_TERMS, RULES
from qpfexplore.verification.scores.persistence import Observed
from qpfexplore.verification.scores.sums import CASE_TERMS, CATEGORIES, INTERVAL_TERMS, BlockSums, References, sum_block
from qpfexplore.verification.selection import EVERYTHING, Selection


def run_verification(
    experiment: Experiment,
    methods: Sequence[Method],
    level: float,
    *,
    selection: Selection = EVERYTHING,
    maps: bool = True,
    distribution_scores: bool = True,
    progress: Progress | None = None,
) -> Verification:
    """The scores of distributions cost more than those of the intervals, so they can be left out."""
    with_distributions = distribution_scores and any(isinstance(method, DistributionMethod) for method in methods)
    key = ("verify", tuple(methods), level, selection, bool(maps), with_distributions)
    verify = partial(_verify, experiment, methods, level, selection, maps, with_distributions, progress)
    result = experiment.keep(key, verify, (Verification, CaseCounts))
    if progress:  # a result that was kept has reported none
        total = len(experiment.leads) * point_count(experiment.cases)
        progress(total, total)
    return own_copy(result)


def _verify(
    experiment: Experiment,
    methods: Sequence[Method],
    level: float,
    selection: Selection,
    maps: bool,
    with_distributions: bool,
    progress: Progress | None,
) -> Verification:
    """Forecast each lead a block at a time, and add up the terms of every score by start and by point."""
    cases = experiment.cases
    lead_count, points = len(experiment.leads), point_count(cases)
    terms = [*CASE_TERMS, *INTERVAL_TERMS]
    if with_distributions:
        terms += DISTRIBUTION_TERMS
    windows = [selection.windows(each, experiment.starts) for each in experiment.windows]
    rows = np.unique(np.concatenate([each.rows for each in windows]))
    wanted_points = selection.points(cases)
    by_start = np.zeros((len(methods), lead_count, CATEGORIES, rows.size, len(terms)))
    by_point = np.zeros((len(methods), lead_count, points if maps else 0, len(terms)))
    counts = CaseCounts()
    for lead_index, lead_windows in enumerate(windows):
        if not lead_windows:
            continue
        run = experiment.run(methods, lead_index, level, lead_windows, progress)
        done = lead_index * points
        report("Scoring", done, lead_count * points)
        for sums in _block_sums(experiment, lead_index, run, wanted_points, with_distributions):
            by_start[:, lead_index][:, :, np.searchsorted(rows, run.windows.rows)] += sums.by_start
            counts.add(sums.counts)
            if maps:
                by_point[:, lead_index, sums.points] = sums.by_point
            done += sums.points.size
            report("Scoring", done, lead_count * points, progress)
    if not by_start[..., 0].any():
        raise _why_nothing_was_verified(experiment, methods, selection)
    for index, method in enumerate(methods):
        lacking = [terms.index(term) for term in _terms_lacking(method, with_distributions)]
        by_start[index, ..., lacking] = np.nan
        by_point[index, ..., lacking] = np.nan

    labels = {method.id: method.label for method in methods}
    shared = {"method_id": list(labels), "lead": cases["lead"].variable.copy(), "term": terms}
    starts = {"category": ("category", category_labels(), {"units": "mm"}), "time": experiment.starts[rows]}
    return Verification(
        xr.DataArray(by_start, shared | starts, ("method_id", "lead", "category", "time", "term")),
        _on_map(cases, by_point, shared) if maps else None,
        labels,
        attrs_of_whole_run(experiment, methods, level, range(lead_count)) | counts.attrs(methods, selection),
        counts,
        _ids_of(Stratification, methods),
        _ids_of(RawEnsemble, methods),
    )


def _ids_of(kind: type, methods: Sequence[Method]) -> list[str]:
    return [method.id for method in methods if isinstance(method, kind)]


def _block_sums(
    experiment: Experiment, lead_index: int, run: Run, wanted: np.ndarray | None, with_distributions: bool
) -> Iterator[BlockSums]:
    blocks = experiment.blocks(lead_index, run.needs, wanted)
    references: Sequence[References | None] = [None] * len(blocks)
    if with_distributions:
        references = _references(experiment, lead_index, run, blocks)
    return map_in_order(partial(sum_block, run), list(zip(blocks, references, strict=True)))


def _terms_lacking(method: Method, with_distributions: bool) -> list[str]:
    """Only a regression has an interval of the absolute error, and only a distribution has its own scores."""
    lacking = []
    if not isinstance(method, Stratification):
        lacking += ["ae_hit", "fallback"]
    if with_distributions and not isinstance(method, DistributionMethod):
        lacking += RULES
    return lacking


def _references(experiment: Experiment, lead_index: int, run: Run, blocks: list[Block]) -> list[References]:
    climatology = experiment.run([METHODS["climatology"]], lead_index, run.level, run.windows)
    lead = experiment.leads[lead_index]
    return [References(lead, climatology, Observed.within(experiment.all_leads, block.window)) for block in blocks]


def _on_map(cases: xr.Dataset, by_point: np.ndarray, coords: dict) -> xr.DataArray:
    space = space_dims(cases)
    values = by_point.reshape(*by_point.shape[:2], *space_shape(cases), -1)
    positions = copy.deepcopy(coords_over(cases, *space))  # the result is kept, and the cases may be changed
    return xr.DataArray(values, coords | positions, ("method_id", "lead", *space, "term"))


def _why_nothing_was_verified(experiment: Experiment, methods: Sequence[Method], selection: Selection) -> InputError:
    if selection != EVERYTHING:
        return selection.nothing_left()
    if given := [method.label for method in methods if isinstance(method, Given)]:
        return InputError(
            f"no case that the scheme '{experiment.training.describe()}' verifies is covered by {' and '.join(given)} "
            "and all other methods; choose a --split date within the given intervals"
        )
    return InputError(
        f"no case could be verified with the scheme '{experiment.training.describe()}': a point needs "
        f"{experiment.min_cases} complete training cases and a later observation; try another scheme or --min-cases"
    )
