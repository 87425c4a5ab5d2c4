"""Train one method on a period of the cases, and make a ``Model`` of what it learns."""

from __future__ import annotations

import dataclasses
import itertools
import json
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from qpfexplore.cases.box_sums import gather_surroundings
from qpfexplore.cases.layout import coords_over, point_count, provenance, space_dims, space_shape
from qpfexplore.cases.surroundings import Surroundings
from qpfexplore.cases.tiles import Block, Tile, blocks
from qpfexplore.cases.traces import is_trace, qpf_with_dry_below, trace_warnings
from qpfexplore.messages import InputError, Progress, tell
from qpfexplore.methods.base import Method
from qpfexplore.methods.distribution import DistributionMethod, Trained
from qpfexplore.methods.hpc.coefficients import coefficient_dataset
from qpfexplore.methods.hpc.empty_strata import empty_strata_warnings
from qpfexplore.methods.hpc.regression import Regressions
from qpfexplore.methods.hpc.stratification import Stratification
from qpfexplore.methods.runs.method_warnings import position_warnings
from qpfexplore.methods.runs.pooled import extra_inputs_of, read_pool, train_pooled
from qpfexplore.methods.saved.ensemble_size import size_attrs
from qpfexplore.methods.saved.lead_models import parameter_variables
from qpfexplore.methods.saved.model import MODEL_FORMAT_ATTR, MODEL_FORMAT_VERSION, Model
from qpfexplore.methods.saved.past_dates import past_variables, rows_to_keep
from qpfexplore.methods.saved.training_period import TrainingPeriod
from qpfexplore.methods.scenarios.past_weather import PastWeather, Sample, join_samples, points_to_keep, sample_tile
from qpfexplore.methods.schemes.training_range import REGRESSION_INPUTS, regression_training_range
from qpfexplore.methods.trees.data_checks import user_variable_warnings
from qpfexplore.methods.trees.strata_tree import StrataTree
from qpfexplore.methods.user.given import Given
from qpfexplore.parallel import map_in_order


def _summarise_block(summarise: Callable[[Tile], np.ndarray], block: Block) -> tuple[np.ndarray, np.ndarray]:
    return block.points, np.concatenate([summarise(tile) for tile in block.tiles()])


def _over_space(cases: xr.Dataset, points: Sequence[np.ndarray], summaries: Sequence[np.ndarray]) -> np.ndarray:
    """Join the summaries of some blocks or tiles, which have these points, over (*space, summary)."""
    flat_order = np.argsort(np.concatenate(points))
    return np.concatenate(summaries)[flat_order].reshape(*space_shape(cases), -1)


def _summarise_points(
    cases: xr.Dataset, summarise: Callable[[Tile], np.ndarray], lead_blocks: list[Block]
) -> np.ndarray:
    """Apply a function that summarises each point of a tile to one whole lead. The result is over (*space, summary)."""
    points, summaries = zip(*map_in_order(partial(_summarise_block, summarise), lead_blocks), strict=True)
    return _over_space(cases, points, summaries)


def _fit_regressions(history: xr.Dataset, method: Stratification, predictor: str, min_cases: int) -> xr.Dataset:
    """Return a stratification's coefficients over (lead, *space, stratum), with each point's training range."""
    needs = extra_inputs_of([method], history)
    blocks_by_lead = [
        blocks(history, lead_index, predictor=predictor, needs=needs) for lead_index in range(history.sizes["lead"])
    ]
    dataset = coefficient_dataset(history, Regressions([method], min_cases), blocks_by_lead)
    if not (dataset["n"] >= min_cases).any():
        raise InputError(
            f"none of the {point_count(history):,} points has the {min_cases} complete cases that a fit needs"
        )
    find_range = partial(regression_training_range, radius_km=method.radius_km)
    largest = np.stack([_summarise_points(history, find_range, lead_blocks) for lead_blocks in blocks_by_lead])
    for column, name in enumerate(REGRESSION_INPUTS):
        dataset[f"largest_{name}"] = (("lead", *space_dims(history)), largest[..., column])
    return dataset


def _localise_and_sample(
    method: DistributionMethod, surroundings: Surroundings | None, sample: Callable[[Tile], Sample], block: Block
) -> list[tuple[np.ndarray, np.ndarray, Sample]]:
    """Return each tile's points, their summaries and their past weather, so that the block is read only once."""
    return [
        (tile.points, method.localise(dataclasses.replace(tile, surroundings=surroundings)), sample(tile))
        for tile in block.tiles()
    ]


def _fit_distribution(
    history: xr.Dataset,
    whole_record: xr.Dataset,
    method: DistributionMethod,
    past_rows: np.ndarray,
    predictor: str,
    min_cases: int,
    progress: Progress | None,
) -> tuple[xr.Dataset, list[Trained]]:
    """Train a distribution method at each lead of ``history``, and return the model's dataset and the trainings.

    A method that looks around also reads the runs just before the history, which ``whole_record`` still has. The
    model keeps the weather of the starts ``past_rows``, by which it can order members.
    """
    needs = extra_inputs_of([method], history)
    variables: dict[str, xr.Variable] = {}
    trained_by_lead = []
    local_by_lead = []
    past_by_lead = []
    kept_points = points_to_keep(history, past_rows.size)
    sample = partial(sample_tile, np.sort(kept_points), past_rows)
    for lead_index, lead in enumerate(history["lead"].values):
        pool = read_pool(history, lead_index, predictor, needs)
        case_count = pool.complete().sum()
        if case_count < min_cases:
            raise InputError(f"lead {lead:g} h has {case_count} complete cases, and a fit needs {min_cases}")
        surroundings = None
        if method.looks_around:
            surroundings = gather_surroundings(whole_record, float(lead))
        trained = train_pooled(method, dataclasses.replace(pool, surroundings=surroundings))
        trained_by_lead.append(trained)
        variables |= parameter_variables(lead_index, trained.parameters)
        # The pool may be only some of the points, and every point needs its summary.
        lead_blocks = blocks(history, lead_index, predictor=predictor, needs=needs)
        by_block = map_in_order(partial(_localise_and_sample, trained.method, surroundings, sample), lead_blocks)
        points, summaries, samples = zip(*itertools.chain.from_iterable(by_block), strict=True)
        local_by_lead.append(_over_space(history, points, summaries))
        past_by_lead.append(join_samples(samples, kept_points))
        if progress:
            progress(lead_index + 1, history.sizes["lead"])
    dims = ["lead", *space_dims(history)]
    variables["local"] = xr.Variable([*dims, "summary"], np.stack(local_by_lead))
    variables |= past_variables(PastWeather.of(history["time"].values[past_rows], past_by_lead))
    return xr.Dataset(variables, coords_over(history, *dims)), trained_by_lead


def _regression_warnings(history: xr.Dataset, method: Stratification, predictor: str, min_cases: int) -> list[str]:
    """Warn of strata that the training leaves empty, and of a QPF that is often a trace."""
    all_rows = dict.fromkeys(range(history.sizes["lead"]), slice(None))
    warnings = empty_strata_warnings([method], history, all_rows, predictor, min_cases)
    is_paired = history["qpf"].notnull() & history["obs"].notnull()
    counts = xr.Dataset({"traces": is_trace(history["qpf"]) & is_paired, "cases": is_paired}).sum().compute()
    return warnings + trace_warnings(int(counts["traces"]), int(counts["cases"]))


def _method_attrs(method: DistributionMethod | Stratification) -> dict[str, str]:
    """Return the attributes from which ``open_model`` makes the method again."""
    settings = {field.name: getattr(method, field.name) for field in dataclasses.fields(method)}
    if isinstance(method, StrataTree):
        settings |= method.settings()
    return {
        "method": method.id,
        "method_kind": type(method).__name__,
        "method_settings": json.dumps(settings, default=repr),
    }


def fit_model(
    cases: xr.Dataset,
    method: Method,
    period: TrainingPeriod,
    predictor: str,
    min_cases: int,
    dry_below: float,
    progress: Progress | None = None,
) -> Model:
    """Train a method on the cases of one period, tell the user of any warnings, and return it as a model."""
    if isinstance(method, Given):
        raise InputError(f"{method.label} was made elsewhere, so there is nothing to fit; verify it instead")
    assert isinstance(method, DistributionMethod | Stratification)
    forgets = isinstance(method, Stratification) or method.forgets
    is_training = period.training_mask(cases, forgets=forgets)
    cases = cases.assign(qpf=qpf_with_dry_below(cases, dry_below))
    if not is_training.all():  # each lead's window has its own starts, so the observations outside it are withheld
        cases = cases.assign(obs=cases["obs"].variable.where(xr.Variable(("time", "lead"), is_training)))
    rows = np.flatnonzero(is_training.any(axis=1))
    history = cases.isel(time=slice(rows[0], rows[-1] + 1))

    warnings = position_warnings([method], history)
    trained: list[Trained] = []
    if isinstance(method, DistributionMethod):
        past_rows = rows_to_keep(history, period)
        dataset, trained = _fit_distribution(history, cases, method, past_rows, predictor, min_cases, progress)
        if isinstance(method, StrataTree):
            warnings += user_variable_warnings(method, history)
    else:
        dataset = _fit_regressions(history, method, predictor, min_cases)
        warnings += _regression_warnings(history, method, predictor, min_cases)
    for warning in warnings:
        tell(warning)
    dataset.attrs = provenance(cases) | {
        MODEL_FORMAT_ATTR: MODEL_FORMAT_VERSION,
        **_method_attrs(method),
        "predictor": predictor,
        "inputs": " ".join(extra_inputs_of([method], cases).extras),
        "min_cases": min_cases,
        "dry_below": dry_below,
        **period.attrs(cases, is_training),
        **size_attrs(history),
    }
    return Model(method, dataset, trained)
