"""Run methods over the data and gather their sums."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import category_labels
from qpfexplore.cases.layout import coords_over, point_count, space_dims, space_shape
from qpfexplore.cases.tiles import Block
from qpfexplore.messages import InputError, Progress
from qpfexplore.methods.base import Method
from qpfexplore.methods.distribution import DistributionMethod
from qpfexplore.methods.hpc.stratification import Stratification
from qpfexplore.methods.registry import METHODS
from qpfexplore.methods.runs.experiment import Experiment, Run
from qpfexplore.methods.runs.issuing import attrs_of_whole_run
from qpfexplore.methods.yours.given import Given
from qpfexplore.parallel import map_in_order
from qpfexplore.verification.case_counts import CaseCounts
from qpfexplore.verification.report import Verification
from qpfexplore.verification.scores.distributions import DISTRIBUTION_TERMS, RULES
from qpfexplore.verification.scores.persistence import Observed
from qpfexplore.verification.scores.sums import CASE_TERMS, CATEGORIES, INTERVAL_TERMS, References, sum_block
from qpfexplore.verification.selection import EVERYTHING, Selection


def run_verification(
    experiment: Experiment,
    methods: Sequence[Method],
    level: float,
    *,
    lead_indices: Sequence[int] | None = None,
    selection: Selection = EVERYTHING,
    maps: bool = True,
    whole: bool = True,
    progress: Progress | None = None,
) -> Verification:
    """With ``whole``, methods that give a distribution also get its scores, which costs more than the intervals'."""
    whole = whole and any(isinstance(method, DistributionMethod) for method in methods)
    cases = experiment.cases
    terms = [*CASE_TERMS, *INTERVAL_TERMS, *(DISTRIBUTION_TERMS if whole else ())]
    points = point_count(experiment.cases)
    leads = list(range(len(experiment.leads)) if lead_indices is None else lead_indices)
    windows = [selection.windows(experiment.windows[index], experiment.starts) for index in leads]
    rows, wanted = np.unique(np.concatenate([each.rows for each in windows])), selection.points(cases)
    by_start = np.zeros((len(methods), len(leads), CATEGORIES, rows.size, len(terms)))
    by_point = np.zeros((len(methods), len(leads), points if maps else 0, len(terms)))
    counts = CaseCounts()
    for column, lead_index in enumerate(leads):
        if not windows[column]:
            continue
        run, done = experiment.run(methods, lead_index, level, windows[column], progress), column * points
        blocks = experiment.blocks(lead_index, run.needs, wanted)
        references = _references(experiment, lead_index, run, blocks) if whole else [None] * len(blocks)
        for sums in map_in_order(partial(sum_block, run), list(zip(blocks, references, strict=True))):
            by_start[:, column][:, :, np.searchsorted(rows, run.windows.rows)] += sums.by_start
            counts.add(sums.counts)
            if maps:
                by_point[:, column, sums.points] = sums.by_point
            done += sums.points.size
            if progress:
                progress(done, len(leads) * points)
    if not by_start[..., 0].any():
        raise _too_thin(experiment, methods) if selection == EVERYTHING else selection.nothing_left()
    for index, method in enumerate(methods):
        lacking = [terms.index(term) for term in _terms_lacking(method, whole)]
        by_start[index, ..., lacking] = np.nan
        by_point[index, ..., lacking] = np.nan

    labels = {method.id: method.label for method in methods}
    shared = {"method_id": list(labels), "lead": cases["lead"].variable[leads], "term": terms}
    starts = {"category": ("category", category_labels(), {"units": "mm"}), "time": experiment.starts[rows]}
    return Verification(
        xr.DataArray(by_start, shared | starts, ("method_id", "lead", "category", "time", "term")),
        _on_map(cases, by_point, shared) if maps else None,
        labels,
        attrs_of_whole_run(experiment, methods, level, leads) | counts.attrs(methods, selection),
        counts,
        {method.id: type(method) for method in methods},
    )


def _terms_lacking(method: Method, whole: bool) -> list[str]:
    """Only a regression has an interval of the absolute error, and only a distribution has its own scores."""
    lacking = []
    if not isinstance(method, Stratification):
        lacking += ["ae_hit", "fallback"]
    if whole and not isinstance(method, DistributionMethod):
        lacking += RULES
    return lacking


def _references(experiment: Experiment, lead_index: int, run: Run, blocks: list[Block]) -> list[References]:
    climatology = experiment.run([METHODS["climatology"]], lead_index, run.level, run.windows)
    lead = experiment.leads[lead_index]
    return [References(lead, climatology, Observed.within(experiment.cases, block.window)) for block in blocks]


def _on_map(cases: xr.Dataset, by_point: np.ndarray, coords: dict) -> xr.DataArray:
    space = space_dims(cases)
    values = by_point.reshape(*by_point.shape[:2], *space_shape(cases), -1)
    return xr.DataArray(values, coords | coords_over(cases, *space), ("method_id", "lead", *space, "term"))


def _too_thin(experiment: Experiment, methods: Sequence[Method]) -> InputError:
    if given := [method.label for method in methods if isinstance(method, Given)]:
        return InputError(
            f"no case that the scheme '{experiment.training.describe()}' verifies is covered by {' and '.join(given)} "
            "and all other methods; choose a --split date within the given intervals"
        )
    return InputError(
        f"no case could be verified with the scheme '{experiment.training.describe()}': a point needs "
        f"{experiment.min_cases} complete training cases and a later observation; try another scheme or --min-cases"
    )
