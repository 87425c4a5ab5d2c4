"""A method fitted once and applied to later forecasts: HPC's daily product."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Callable, Sequence
from functools import partial
from os import PathLike

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from qpfexplore.cases.layout import coords_over, point_count, provenance, space_dims, space_shape, valid_times
from qpfexplore.cases.read import as_cases
from qpfexplore.cases.tiles import Block, Tile, blocks
from qpfexplore.cases.write import write_dataset
from qpfexplore.messages import InputError
from qpfexplore.methods.base import Intervals, Method, check_level
from qpfexplore.methods.class_sums import FIT_FIELDS
from qpfexplore.methods.coefficients import coefficient_dataset
from qpfexplore.methods.distribution import Distribution, DistributionMethod, Parameters, Predictors
from qpfexplore.methods.model_match import matching_leads, matching_points, require_inputs
from qpfexplore.methods.pooled import extras_for, forecast_tile, read_pool
from qpfexplore.methods.regression import Regressions
from qpfexplore.methods.results import Details, Fields, IntervalStore, stack_fields
from qpfexplore.methods.strata import Stratification
from qpfexplore.methods.training import DateLike, format_time, parse_date
from qpfexplore.parallel import map_in_order

MODEL_FORMAT_ATTR, MODEL_FORMAT_VERSION = "qpfexplore_model_format", 1
Issuer = Callable[[Tile, np.ndarray], Intervals]


class Model:
    """What ``fit`` returns and ``open_model`` reads. ``dataset`` is all of it, as plain arrays."""

    def __init__(self, method: Method, dataset: xr.Dataset) -> None:
        self.method, self.dataset = method, dataset

    def __repr__(self) -> str:
        attrs = self.dataset.attrs
        return f"<Model {self.method.id} of {attrs.get('title', 'cases')}, trained on {attrs['training']}>"

    def save(self, path: str | PathLike[str]) -> None:
        """Write versioned CF NetCDF."""
        write_dataset(self.dataset, path)

    def predict(
        self,
        cases: xr.Dataset,
        *,
        level: float = 0.95,
        quantiles: Sequence[float] = (),
        thresholds: Sequence[float] = (),
    ) -> xr.Dataset:
        """``qpf``, ``lower``, ``upper`` and the predicted absolute error ``ae``, in mm over (time, lead, *space).

        No observations are needed. A method with a whole distribution also gives its ``quantiles``, and the
        probability of reaching each of the ``thresholds`` (mm).
        """
        check_level(level)
        cases, predictor = as_cases(cases), self.dataset.attrs["predictor"]
        details = Details(True, tuple(quantiles), tuple(thresholds)).checked([self.method])
        extras = require_inputs(self.dataset, cases)
        leads, points = matching_leads(self.dataset, cases), matching_points(self.dataset, cases)
        store = IntervalStore(cases, [self.method.id], details)
        for lead_index, own_index in enumerate(leads):
            pieces = blocks(cases, lead_index, predictor=predictor, extras=extras)
            issue, local = self._issuer(own_index, level), self._local(own_index)
            work = [(block, local[points[block.points]]) for block in pieces]
            for found in map_in_order(partial(_predict_block, issue, details), work):
                store.put(lead_index, np.arange(cases.sizes["time"]), found)
        attrs = provenance(cases) | {
            name: self.dataset.attrs[name] for name in ("method", "training", "synthetic") if name in self.dataset.attrs
        }
        regressions = Regressions([self.method]) if isinstance(self.method, Stratification) else None
        result = store.dataset(regressions, attrs | {"level": level}).isel(method_id=0)
        return result.assign(qpf=cases["qpf"].copy(deep=False).drop_encoding())

    def distribution(
        self,
        qpf: ArrayLike,
        *,
        spread: ArrayLike | None = None,
        ensemble_mean: ArrayLike | None = None,
        lead: float | None = None,
        point: int = 0,
        time: DateLike | None = None,
    ) -> Distribution:
        """The distributions for some amounts in mm, at one ``lead`` (the first) and ``point`` (a flat index).

        ``emos`` and ``blend`` need the ``spread``. The QPF stands in for an ensemble mean that is not given, and the
        end of training for the ``time``.
        """
        method, leads = self.method, self.dataset["lead"].values.tolist()
        if not isinstance(method, DistributionMethod) or "members" in method.reads:
            raise InputError(f"{method.id} makes no distribution from a QPF; fit metagaussian, emos, easyuq or blend")
        if spread is None and method.needs_spread:
            raise InputError(f"{method.id} needs the ensemble spread; give spread=")
        if lead is not None and lead not in leads:
            raise InputError(f"the model has no lead {lead} h; it has {leads}")
        index = 0 if lead is None else leads.index(lead)
        given = (qpf, 0 if spread is None else spread, qpf if ensemble_mean is None else ensemble_mean)
        qpf, spread, mean = amounts = np.array(np.broadcast_arrays(*(np.ravel(each) for each in given)), float)
        if not (amounts >= 0).all() or not 0 <= point < len(self._local(index)):
            raise InputError(f"amounts must be 0 or more, and the point one of 0 to {len(self._local(index)) - 1}")
        starts = np.full(qpf.size, parse_date(time or self.dataset.attrs["trained_until"], "the time"))
        cases = Predictors(qpf, spread, mean, starts, np.zeros(qpf.size, int), self._local(index)[[point]])
        return Distribution(method, self._parameters(index), cases)

    def _local(self, lead_index: int) -> np.ndarray:
        """What belongs to each point, over (point, ...)."""
        if isinstance(self.method, Stratification):
            fits = np.stack([self.dataset[name].values[lead_index] for name in FIT_FIELDS], axis=-1)
            return fits.reshape(-1, *fits.shape[-2:])
        return self.dataset["local"].values[lead_index].reshape(-1, self.dataset.sizes["summary"])

    def _parameters(self, lead_index: int) -> Parameters:
        prefix = f"lead{lead_index}_"
        return {
            str(name).removeprefix(prefix): each.values
            for name, each in self.dataset.items()
            if str(name).startswith(prefix)
        }

    def _issuer(self, lead_index: int, level: float) -> Issuer:
        if isinstance(self.method, Stratification):
            return partial(_by_regression, Regressions([self.method], self.dataset.attrs["min_cases"]), level)
        assert isinstance(self.method, DistributionMethod)
        return partial(_by_distribution, self.method, self._parameters(lead_index), level)


def _by_regression(regressions: Regressions, level: float, tile: Tile, fits: np.ndarray) -> Intervals:
    return regressions.apply(fits, tile, level)[regressions.ids[0]]


def _by_distribution(
    method: DistributionMethod, fit: Parameters, level: float, tile: Tile, local: np.ndarray
) -> Intervals:
    return forecast_tile(method, tile, [(np.array(True), fit, local)], level)


def _predict_block(issue: Issuer, details: Details, work: tuple[Block, np.ndarray]) -> list[tuple[np.ndarray, Fields]]:
    block, local = work
    return [
        (tile.points, stack_fields([issue(tile, local[np.searchsorted(block.points, tile.points)])], details))
        for tile in block.tiles()
    ]


def _localise_block(method: DistributionMethod, block: Block) -> tuple[np.ndarray, np.ndarray]:
    return block.points, np.concatenate([method.localise(tile) for tile in block.tiles()])


def _fit_distribution(cases: xr.Dataset, method: DistributionMethod, predictor: str, min_cases: int) -> xr.Dataset:
    extras, variables, summaries = extras_for([method], cases), {}, []
    for index, lead in enumerate(cases["lead"].values):
        pool = read_pool(cases, index, predictor, extras)
        if pool.complete().sum() < min_cases:
            raise InputError(f"lead {lead:g} h has {pool.complete().sum()} complete cases, and a fit needs {min_cases}")
        for name, values in method.train(pool).items():
            variables[f"lead{index}_{name}"] = ([f"lead{index}_{name}_{axis}" for axis in range(values.ndim)], values)
        pieces = map_in_order(
            partial(_localise_block, method), blocks(cases, index, predictor=predictor, extras=extras)
        )
        points, local = map(np.concatenate, zip(*pieces, strict=True))
        summaries.append(local[np.argsort(points)].reshape(*space_shape(cases), -1))
    dims = ["lead", *space_dims(cases)]
    return xr.Dataset(variables | {"local": ([*dims, "summary"], np.stack(summaries))}, coords_over(cases, *dims))


def fit_model(cases: xr.Dataset, method: Method, predictor: str, min_cases: int) -> Model:
    if isinstance(method, Stratification):
        by_lead = [blocks(cases, index, predictor=predictor) for index in range(cases.sizes["lead"])]
        dataset = coefficient_dataset(cases, Regressions([method], min_cases), by_lead)
        if not (dataset["n"] >= min_cases).any():
            raise InputError(
                f"none of the {point_count(cases):,} points has the {min_cases} complete cases that a fit needs"
            )
    else:
        assert isinstance(method, DistributionMethod)
        dataset = _fit_distribution(cases, method, predictor, min_cases)
    first, last = cases["time"].values[[0, -1]]
    dataset.attrs = provenance(cases) | {
        MODEL_FORMAT_ATTR: MODEL_FORMAT_VERSION,
        "method": method.id,
        "method_kind": type(method).__name__,
        "method_settings": json.dumps(dataclasses.asdict(method)),
        "predictor": predictor,
        "inputs": " ".join(extras_for([method], cases)),
        "min_cases": min_cases,
        "training": f"starts {format_time(first)} to {format_time(last)}",
        "trained_until": format_time(valid_times(last, float(cases["lead"].max()))),
    }
    if "accumulation_hours" in cases.attrs:
        dataset.attrs["accumulation_hours"] = cases.attrs["accumulation_hours"]
    return Model(method, dataset)
