"""Train one method on a period of the cases, as a model to keep."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from qpfexplore.cases.box_sums import surroundings_of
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
from qpfexplore.methods.runs.pooled import needs_of, read_pool, train_pooled
from qpfexplore.methods.saved.ensemble_size import size_attrs
from qpfexplore.methods.saved.model import MODEL_FORMAT_ATTR, MODEL_FORMAT_VERSION, Model, parameter_variables
from qpfexplore.methods.saved.training_period import TrainingPeriod
from qpfexplore.methods.schemes.training_range import REGRESSION_INPUTS, largest_in_training
from qpfexplore.methods.yours.given import Given
from qpfexplore.parallel import map_in_order


def _summarise_block(summarise: Callable[[Tile], np.ndarray], block: Block) -> tuple[np.ndarray, np.ndarray]:
    return block.points, np.concatenate([summarise(tile) for tile in block.tiles()])


def _summaries(cases: xr.Dataset, summarise: Callable[[Tile], np.ndarray], pieces: list[Block]) -> np.ndarray:
    """A summary of each point's cases at one lead, over (*space, summary)."""
    found = map_in_order(partial(_summarise_block, summarise), pieces)
    points, local = map(np.concatenate, zip(*found, strict=True))
    return local[np.argsort(points)].reshape(*space_shape(cases), -1)


def _fit_regressions(cases: xr.Dataset, method: Stratification, predictor: str, min_cases: int) -> xr.Dataset:
    needs = needs_of([method], cases)
    by_lead = [blocks(cases, index, predictor=predictor, needs=needs) for index in range(cases.sizes["lead"])]
    dataset = coefficient_dataset(cases, Regressions([method], min_cases), by_lead)
    if not (dataset["n"] >= min_cases).any():
        raise InputError(
            f"none of the {point_count(cases):,} points has the {min_cases} complete cases that a fit needs"
        )
    summarise = partial(largest_in_training, radius_km=method.radius_km)
    largest = np.stack([_summaries(cases, summarise, pieces) for pieces in by_lead])
    for index, name in enumerate(REGRESSION_INPUTS):
        dataset[f"largest_{name}"] = (("lead", *space_dims(cases)), largest[..., index])
    return dataset


def _localised(method: DistributionMethod, around: Surroundings | None, tile: Tile) -> np.ndarray:
    return method.localise(dataclasses.replace(tile, surroundings=around))


def _fit_distribution(
    cases: xr.Dataset,
    whole_record: xr.Dataset,
    method: DistributionMethod,
    predictor: str,
    min_cases: int,
    progress: Progress | None,
) -> tuple[xr.Dataset, list[Trained]]:
    """It trains on the ``cases``. A method that looks around also reads earlier runs, in the ``whole_record``."""
    needs, summaries, by_lead = needs_of([method], cases), [], []
    variables: dict[str, xr.Variable] = {}
    for index, lead in enumerate(cases["lead"].values):
        pool = read_pool(cases, index, predictor, needs)
        if pool.complete().sum() < min_cases:
            raise InputError(f"lead {lead:g} h has {pool.complete().sum()} complete cases, and a fit needs {min_cases}")
        around = surroundings_of(whole_record, float(lead)) if method.looks_around else None
        by_lead.append(trained := train_pooled(method, dataclasses.replace(pool, surroundings=around)))
        variables |= parameter_variables(index, trained.parameters)
        pieces = blocks(cases, index, predictor=predictor, needs=needs)
        summaries.append(_summaries(cases, partial(_localised, trained.method, around), pieces))
        if progress:
            progress(index + 1, cases.sizes["lead"])
    dims = ["lead", *space_dims(cases)]
    variables["local"] = xr.Variable([*dims, "summary"], np.stack(summaries))
    return xr.Dataset(variables, coords_over(cases, *dims)), by_lead


def _trace_warnings(history: xr.Dataset) -> list[str]:
    trains = history["qpf"].notnull() & history["obs"].notnull()
    counts = xr.Dataset({"traces": is_trace(history["qpf"]) & trains, "cases": trains}).sum().compute()
    return trace_warnings(int(counts["traces"]), int(counts["cases"]))


def fit_model(
    cases: xr.Dataset,
    method: Method,
    period: TrainingPeriod,
    predictor: str,
    min_cases: int,
    dry_below: float,
    progress: Progress | None = None,
) -> Model:
    if isinstance(method, Given):
        raise InputError(f"{method.label} was made elsewhere, so there is nothing to fit; verify it instead")
    trains = period.trains(cases, forgets=not isinstance(method, DistributionMethod) or method.forgets)
    cases = cases.assign(qpf=qpf_with_dry_below(cases, dry_below))
    if not trains.all():  # each lead's window has its own starts, so the observations outside it are withheld
        cases = cases.assign(obs=cases["obs"].variable.where(xr.Variable(("time", "lead"), trains)))
    rows = np.flatnonzero(trains.any(axis=1))
    history = cases.isel(time=slice(rows[0], rows[-1] + 1))

    warnings = position_warnings([method], history)
    if isinstance(method, DistributionMethod):
        dataset, trained = _fit_distribution(history, cases, method, predictor, min_cases, progress)
    else:
        assert isinstance(method, Stratification)
        dataset, trained = _fit_regressions(history, method, predictor, min_cases), []
        all_rows = dict.fromkeys(range(history.sizes["lead"]), slice(None))
        warnings += empty_strata_warnings([method], history, all_rows, predictor, min_cases)
        warnings += _trace_warnings(history)
    for warning in warnings:
        tell(warning)
    dataset.attrs = provenance(cases) | {
        MODEL_FORMAT_ATTR: MODEL_FORMAT_VERSION,
        "method": method.id,
        "method_kind": type(method).__name__,
        "method_settings": json.dumps(
            {each.name: getattr(method, each.name) for each in dataclasses.fields(method)}, default=repr
        ),
        "predictor": predictor,
        "inputs": " ".join(needs_of([method], cases).extras),
        "min_cases": min_cases,
        "dry_below": dry_below,
        **period.attrs(cases, trains),
        **size_attrs(history),
    }
    return Model(method, dataset, trained)
