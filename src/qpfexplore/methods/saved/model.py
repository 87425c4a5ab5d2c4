"""A method fitted once and applied to later forecasts: HPC's daily product."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from qpfexplore.cases.box_sums import surroundings_of
from qpfexplore.cases.credit import credit_in
from qpfexplore.cases.dates import DateLike, parse_date
from qpfexplore.cases.layout import NO_SPREAD, provenance, spread_source, valid_times
from qpfexplore.cases.long_names import described
from qpfexplore.cases.surroundings import Surroundings
from qpfexplore.cases.tiles import Block, Needs, Tile, blocks
from qpfexplore.cases.traces import qpf_with_dry_below, with_dry_below
from qpfexplore.docstrings import with_shared_docs
from qpfexplore.messages import InputError, tell
from qpfexplore.methods.base import Intervals, Method, check_level
from qpfexplore.methods.distribution import Distribution, DistributionMethod, Parameters, Predictors, Trained
from qpfexplore.methods.hpc.class_sums import FIT_FIELDS
from qpfexplore.methods.hpc.levels import level_attrs
from qpfexplore.methods.hpc.regression import Regressions
from qpfexplore.methods.hpc.stratification import Stratification
from qpfexplore.methods.runs.method_warnings import with_warnings
from qpfexplore.methods.runs.pooled import forecast_tile
from qpfexplore.methods.runs.results import Details, Fields, IntervalStore, stack_fields
from qpfexplore.methods.saved.ensemble_size import size_warnings
from qpfexplore.methods.saved.matching import matching_leads, matching_points, new_station_warnings, require_inputs
from qpfexplore.methods.saved.neighbourhood import (
    lacking_other_leads,
    network_positions,
    other_lead_warnings,
    station_warnings,
)
from qpfexplore.methods.schemes.training_range import REGRESSION_INPUTS
from qpfexplore.methods.yours.own import Borrowed
from qpfexplore.parallel import map_in_order
from qpfexplore.sources.opening import as_cases
from qpfexplore.sources.store.write import write_dataset

MODEL_FORMAT_ATTR, MODEL_FORMAT_VERSION = "qpfexplore_model_format", 3
Issuer = Callable[..., Intervals]
"""Takes a tile, then the arrays that belong to its points."""


class Model:
    """A method trained once, to apply to later forecasts. ``fit`` makes one, and ``open_model`` reads one.

    Attributes
    ----------
    method
        The method, with its ``id``, ``label`` and settings.
    dataset : xarray.Dataset
        What it learnt, as plain arrays. For HPC's methods these are ``intercept``, ``slope``, ``mse`` and ``n`` over
        (lead, *space, stratum).
    """

    def __init__(self, method: Method, dataset: xr.Dataset, trained: Sequence[Trained] = ()) -> None:
        self.method, self.dataset = method, dataset
        # A user's method may have learnt more than arrays, and then lives in memory alone.
        self._in_memory = [] if all(_is_plain(each, method) for each in trained) else list(trained)

    def __repr__(self) -> str:
        attrs = self.dataset.attrs
        return f"<Model {self.method.id} of {attrs.get('title', 'cases')}, trained on {attrs['training']}>"

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model as versioned CF NetCDF: arrays and settings, never code.

        Parameters
        ----------
        path : path
            What is there is replaced only once the new file is whole.
        """
        if self._in_memory:
            raise InputError(
                f"{self.method.label} keeps what it learnt in objects, and a model's file holds only arrays; use this "
                "model from memory, or subclass DistributionMethod and return a dict of arrays from train"
            )
        write_dataset(self.dataset, path)

    @with_shared_docs
    def predict(
        self,
        cases: xr.Dataset,
        *,
        level: float = 0.95,
        quantiles: Sequence[float] = (),
        thresholds: Sequence[float] = (),
        newest: bool = False,
        equal_cover: bool = False,
    ) -> xr.Dataset:
        """Give forecasts their intervals.

        Parameters
        ----------
        cases : xarray.Dataset
            From ``open_cases``, at any of the model's leads and points. No observations are needed. A method that
            pools its points also serves new stations.
        {level}
        {details}
        newest : bool
            Only the newest start. The runs just before it still serve a method that reads them.
        {equal_cover}

        Returns
        -------
        xarray.Dataset
            ``qpf``, ``lower``, ``upper`` and the predicted absolute error ``ae``, in mm over (time, lead, *space), and
            ``quantiles`` and ``probability`` if asked. ``outside_training`` is 1 where an input is larger than in any
            training case, so that the interval cannot be vouched for. The attribute ``method_warnings`` says how the
            forecast differs from the training. Under the model's ``dry_below``, the QPF is taken and given as 0.
        """
        check_level(level)
        details = Details(True, tuple(quantiles), tuple(thresholds)).checked([self.method])
        cases, issued = as_cases(cases), slice(None)
        if newest:
            earliest_read = valid_times(cases["time"].values[-1], -cases["lead"].max().item())
            cases, issued = cases.sel(time=slice(earliest_read, None)), slice(-1, None)
        cases = cases.assign(qpf=qpf_with_dry_below(cases, self._dry_below))
        pooled = self.method if isinstance(self.method, DistributionMethod) else None
        uses_spread = pooled is None or pooled.needs_spread
        needs = Needs(require_inputs(self.dataset, cases, uses_spread))
        leads = matching_leads(self.dataset, cases)
        points = matching_points(self.dataset, cases, serves_new=bool(pooled and pooled.serves_new_points))

        warnings = new_station_warnings(cases, points)
        if uses_spread or needs.extras:
            warnings += size_warnings(self.dataset, self.method, cases.isel(time=issued), level)
        positions = None
        if pooled and pooled.looks_around:
            positions = network_positions(self.dataset, cases, points)
            warnings += station_warnings(self.dataset, cases, points)

        store, lacking_by_lead = IntervalStore(cases, [self.method.id], details), {}
        for lead_index, (lead, own_index) in enumerate(zip(cases["lead"].values.tolist(), leads, strict=True)):
            pieces = blocks(cases, lead_index, predictor=self.dataset.attrs["predictor"], needs=needs)
            around = None
            if positions is not None:  # surroundings are large, so they are gathered for one lead at a time
                around = self._surroundings(cases, lead, own_index, positions)
                lacking_by_lead[lead] = lacking_other_leads(around, issued)
            issue = self._issuer(own_index, level, equal_cover, around)
            local = self._at_points(own_index)
            work = [(block, [each[points[block.points]] for each in local]) for block in pieces]
            for found in map_in_order(partial(_predict_block, issue, details), work):
                store.put(lead_index, np.arange(cases.sizes["time"]), found)
        warnings += other_lead_warnings(self.method.label, lacking_by_lead)
        for warning in warnings:
            tell(warning)
        attrs = with_warnings(self._product_attrs(cases, level, equal_cover), warnings)
        result = store.dataset(attrs, [self.method]).isel(method_id=0)
        return described(result.assign(qpf=cases["qpf"].copy(deep=False).drop_encoding())).isel(time=issued)

    @property
    def _dry_below(self) -> float:
        return float(self.dataset.attrs["dry_below"])

    def _product_attrs(self, cases: xr.Dataset, level: float, equal_cover: bool) -> dict[str, Any]:
        inherited = ("method", "training", "synthetic", "accumulation_hours")
        attrs = provenance(cases) | {name: self.dataset.attrs[name] for name in inherited if name in self.dataset.attrs}
        attrs |= credit_in(cases.attrs, self.dataset.attrs)
        attrs |= {"method_labels": json.dumps({self.method.id: self.method.label}), "level": level}
        if self._dry_below:
            attrs["dry_below"] = self._dry_below
        if isinstance(self.method, Stratification):
            attrs |= level_attrs(level, equal_cover)
        return attrs

    def _surroundings(self, cases: xr.Dataset, lead: float, own_index: int, positions: np.ndarray) -> Surroundings:
        """Of one lead, which is at ``own_index`` in the model."""
        other_leads = self._trained(own_index).parameters["other_leads"]
        forecast = cases.drop_vars("obs", errors="ignore")
        return surroundings_of(forecast, lead, other_leads=other_leads, positions=positions)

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
        """The distributions that some amounts of QPF would get. With no neighbourhood, ``spatial`` gives blend's.

        Parameters
        ----------
        qpf : array_like
            In mm.
        spread : array_like, optional
            In mm. ``emos``, ``blend`` and ``spatial`` need it.
        ensemble_mean : array_like, optional
            In mm. By default the QPF stands in for it.
        lead : float, optional
            In hours; by default the first.
        point : int
            The station's or cell's number, in flat order.
        time : date, optional
            The forecast's start; by default the end of training.

        Returns
        -------
        Distribution
            With a case for each QPF.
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
        qpf = with_dry_below(qpf, self._dry_below)
        if ensemble_mean is None:
            mean = qpf
        starts = np.full(qpf.size, parse_date(time or self.dataset.attrs["trained_until"], "the time"))
        cases = Predictors(qpf, spread, mean, starts, np.zeros(qpf.size, int), self._local(index)[[point]])
        trained = self._trained(index)
        return Distribution(trained.method, trained.parameters, cases, provenance(self.dataset))

    def _at_points(self, lead_index: int) -> list[np.ndarray]:
        """What belongs to each point, as arrays over (point, ...). A pooled method's last row serves new points."""
        if not isinstance(self.method, Stratification):
            local, nothing = self._local(lead_index), getattr(self.method, "no_history", None) or 0
            return [np.pad(local, ((0, 1), (0, 0)), constant_values=nothing)]
        fits = np.stack([self.dataset[name].values[lead_index] for name in FIT_FIELDS], axis=-1)
        largest = [self.dataset[f"largest_{name}"].values[lead_index].ravel() for name in REGRESSION_INPUTS]
        return [fits.reshape(-1, *fits.shape[-2:]), np.column_stack(largest)]

    def _local(self, lead_index: int) -> np.ndarray:
        return self.dataset["local"].values[lead_index].reshape(-1, self.dataset.sizes["summary"])

    def _trained(self, lead_index: int) -> Trained:
        if self._in_memory:
            return self._in_memory[lead_index]
        assert isinstance(self.method, DistributionMethod)
        prefix = f"lead{lead_index}_"
        parameters = {
            str(name).removeprefix(prefix): each.values
            for name, each in self.dataset.items()
            if str(name).startswith(prefix)
        }
        return Trained(self.method, parameters)

    def _issuer(self, lead_index: int, level: float, equal_cover: bool, around: Surroundings | None) -> Issuer:
        if isinstance(self.method, Stratification):
            regressions = Regressions([self.method], self.dataset.attrs["min_cases"], equal_cover)
            return partial(_by_regression, regressions, level)
        return partial(_by_distribution, self._trained(lead_index), around, level)


def _is_array(value: object) -> bool:
    return isinstance(value, np.ndarray | np.number) and value.dtype != object


def _is_plain(trained: Trained, untrained: Method) -> bool:
    """Whether all that it learnt is in its parameters, as arrays."""
    keeps_state = isinstance(untrained, Borrowed) or repr(vars(trained.method)) != repr(vars(untrained))
    return not keeps_state and all(map(_is_array, trained.parameters.values()))


def parameter_variables(lead_index: int, parameters: Parameters) -> dict[str, xr.Variable]:
    """One lead's parameters as a model's dataset holds them."""
    named = {f"lead{lead_index}_{name}": values for name, values in parameters.items() if _is_array(values)}
    return {name: xr.Variable([f"{name}_{axis}" for axis in range(each.ndim)], each) for name, each in named.items()}


def _by_regression(
    regressions: Regressions, level: float, tile: Tile, fits: np.ndarray, largest: np.ndarray
) -> Intervals:
    return regressions.apply(fits, largest, tile, level)[regressions.ids[0]]


def _by_distribution(
    trained: Trained, around: Surroundings | None, level: float, tile: Tile, local: np.ndarray
) -> Intervals:
    tile = replace(tile, surroundings=around)
    return forecast_tile(trained.method, tile, [(np.ones(tile.starts.size, bool), trained, local)], level)


def _predict_block(
    issue: Issuer, details: Details, work: tuple[Block, list[np.ndarray]]
) -> list[tuple[np.ndarray, Fields]]:
    (block, local), found = work, []
    for tile in block.tiles():
        own = np.searchsorted(block.points, tile.points)
        found.append((tile.points, stack_fields([issue(tile, *(each[own] for each in local))], details)))
    return found
