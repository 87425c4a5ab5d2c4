"""A method fitted once and applied to later forecasts: HPC's daily product."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from os import PathLike

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from qpfexplore.cases.layout import NO_SPREAD, provenance, spread_source
from qpfexplore.cases.tiles import Block, Tile, blocks
from qpfexplore.messages import InputError
from qpfexplore.methods.base import Intervals, Method, check_level
from qpfexplore.methods.class_sums import FIT_FIELDS
from qpfexplore.methods.distribution import Distribution, DistributionMethod, Parameters, Predictors
from qpfexplore.methods.model_match import matching_leads, matching_points, require_inputs
from qpfexplore.methods.pooled import forecast_tile
from qpfexplore.methods.regression import Regressions
from qpfexplore.methods.results import Details, Fields, IntervalStore, stack_fields
from qpfexplore.methods.strata import Stratification
from qpfexplore.methods.training import DateLike, parse_date
from qpfexplore.methods.training_range import REGRESSION_INPUTS
from qpfexplore.parallel import map_in_order
from qpfexplore.sources.opening import as_cases
from qpfexplore.sources.store.write import write_dataset

MODEL_FORMAT_ATTR, MODEL_FORMAT_VERSION = "qpfexplore_model_format", 2
Issuer = Callable[..., Intervals]
"""Takes a tile, then the arrays that belong to its points."""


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

        No observations are needed. ``outside_training`` is 1 where an input is larger than in any training case, so
        that the interval cannot be vouched for. A method with a whole distribution also gives its ``quantiles``, and
        the probability of reaching each of the ``thresholds`` (mm).
        """
        check_level(level)
        cases, predictor = as_cases(cases), self.dataset.attrs["predictor"]
        details = Details(True, tuple(quantiles), tuple(thresholds)).checked([self.method])
        uses_spread = not isinstance(self.method, DistributionMethod) or self.method.needs_spread
        extras = require_inputs(self.dataset, cases, uses_spread)
        leads, points = matching_leads(self.dataset, cases), matching_points(self.dataset, cases)
        store = IntervalStore(cases, [self.method.id], details)
        for lead_index, own_index in enumerate(leads):
            pieces = blocks(cases, lead_index, predictor=predictor, extras=extras)
            issue, local = self._issuer(own_index, level), self._at_points(own_index)
            work = [(block, [each[points[block.points]] for each in local]) for block in pieces]
            for found in map_in_order(partial(_predict_block, issue, details), work):
                store.put(lead_index, np.arange(cases.sizes["time"]), found)
        attrs = provenance(cases) | {
            name: self.dataset.attrs[name]
            for name in ("method", "training", "synthetic", "accumulation_hours")
            if name in self.dataset.attrs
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
        if spread is None and method.needs_spread and spread_source(self.dataset) != NO_SPREAD:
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

    def _at_points(self, lead_index: int) -> list[np.ndarray]:
        """What belongs to each point, as arrays over (point, ...)."""
        if not isinstance(self.method, Stratification):
            return [self._local(lead_index)]
        fits = np.stack([self.dataset[name].values[lead_index] for name in FIT_FIELDS], axis=-1)
        largest = [self.dataset[f"largest_{name}"].values[lead_index].ravel() for name in REGRESSION_INPUTS]
        return [fits.reshape(-1, *fits.shape[-2:]), np.column_stack(largest)]

    def _local(self, lead_index: int) -> np.ndarray:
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


def parameter_variables(lead_index: int, parameters: Parameters) -> dict[str, xr.Variable]:
    """One lead's parameters as a model's dataset holds them."""
    named = {f"lead{lead_index}_{name}": values for name, values in parameters.items()}
    return {name: xr.Variable([f"{name}_{axis}" for axis in range(each.ndim)], each) for name, each in named.items()}


def _by_regression(
    regressions: Regressions, level: float, tile: Tile, fits: np.ndarray, largest: np.ndarray
) -> Intervals:
    return regressions.apply(fits, largest, tile, level)[regressions.ids[0]]


def _by_distribution(
    method: DistributionMethod, fit: Parameters, level: float, tile: Tile, local: np.ndarray
) -> Intervals:
    return forecast_tile(method, tile, [(np.ones(tile.starts.size, bool), fit, local)], level)


def _predict_block(
    issue: Issuer, details: Details, work: tuple[Block, list[np.ndarray]]
) -> list[tuple[np.ndarray, Fields]]:
    (block, local), found = work, []
    for tile in block.tiles():
        own = np.searchsorted(block.points, tile.points)
        found.append((tile.points, stack_fields([issue(tile, *(each[own] for each in local))], details)))
    return found
