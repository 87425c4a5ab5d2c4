"""A ``Model`` is a method that is fitted once and then applied to later forecasts, as in HPC's daily product."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from qpfexplore.cases.box_sums import gather_surroundings
from qpfexplore.cases.credit import credit_in
from qpfexplore.cases.dates import DateLike, parse_date
from qpfexplore.cases.layout import NO_SPREAD, provenance, spread_source, valid_times
from qpfexplore.cases.long_names import with_long_names
from qpfexplore.cases.surroundings import Surroundings
from qpfexplore.cases.tiles import ExtraInputs, blocks
from qpfexplore.cases.traces import qpf_with_dry_below, with_dry_below
from qpfexplore.docstrings import with_shared_docs
from qpfexplore.messages import InputError, tell
from qpfexplore.methods.base import Method, check_level
from qpfexplore.methods.distribution import Distribution, DistributionMethod, Predictors, Trained
from qpfexplore.methods.hpc.levels import level_attrs
from qpfexplore.methods.hpc.regression import Regressions
from qpfexplore.methods.hpc.stratification import Stratification
from qpfexplore.methods.runs.method_warnings import with_warnings
from qpfexplore.methods.runs.results import DistributionDetails, IntervalCollector
from qpfexplore.methods.saved.ensemble_size import size_warnings
from qpfexplore.methods.saved.lead_models import (
    DistributionAtLead,
    ModelAtLead,
    PointArrays,
    RegressionAtLead,
    is_plain_array,
    predict_block,
    read_parameters,
    read_regression_arrays,
    select_points,
)
from qpfexplore.methods.saved.matching import match_leads, match_points, new_station_warnings, require_inputs
from qpfexplore.methods.saved.neighbourhood import (
    find_lacking_leads,
    network_positions,
    other_lead_warnings,
    station_warnings,
)
from qpfexplore.methods.saved.past_dates import order_by_saved_dates
from qpfexplore.methods.scenarios.dealing import LeadWork, deal_members
from qpfexplore.methods.scenarios.ordering import Ordering, check_request, order_by_ensemble
from qpfexplore.methods.trees.data_checks import require_user_variables, user_variable_warnings
from qpfexplore.methods.trees.method import Tree
from qpfexplore.methods.user.adapters import Adapter
from qpfexplore.parallel import map_in_order
from qpfexplore.sources.opening import as_cases
from qpfexplore.sources.store.write import write_dataset

MODEL_FORMAT_ATTR = "qpfexplore_model_format"
MODEL_FORMAT_VERSION = 4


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
        self.method = method
        self.dataset = dataset
        # A user's method may have learnt more than arrays. Its training at each lead then lives in memory alone.
        self._in_memory: list[Trained] = []
        if not all(_can_be_saved(training, method) for training in trained):
            self._in_memory = list(trained)

    def __repr__(self) -> str:
        attrs = self.dataset.attrs
        return f"<Model {self.method.id} of {attrs.get('title', 'cases')}, trained on {attrs['training']}>"

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model as versioned CF NetCDF: arrays and settings, never code.

        Parameters
        ----------
        path : path
            A file that is there already is replaced only once the new one is complete.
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
        members: int | None = None,
        seed: int = 0,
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
        members : int, optional
            For such a method, how many members to add. They can be added up, as those of ``scenarios`` can. They are
            ordered by the forecast's raw members or, if it has none, by past dates that the model keeps.
        seed : int
            For the random fields that break ties among the members.
        newest : bool
            Issue only the newest start. A method that reads the runs just before it still gets those.
        {equal_cover}

        Returns
        -------
        xarray.Dataset
            ``qpf``, ``lower``, ``upper`` and the predicted absolute error ``ae``, in mm over (time, lead, *space), and
            ``quantiles``, ``probability`` and ``members`` if asked. ``outside_training`` is 1 where an input is larger
            than in any training case, so that the interval cannot be vouched for. The attribute ``method_warnings``
            says how the forecast differs from the training. Under the model's ``dry_below``, the QPF is taken and given
            as 0.
        """
        check_level(level)
        if members is not None:
            check_request(self.method, members, seed)
        details = DistributionDetails(ae=True, quantiles=tuple(quantiles), thresholds=tuple(thresholds)).checked(
            [self.method]
        )
        cases = as_cases(cases)
        issued_rows = slice(None)
        if newest:
            cases = _newest_runs(cases)
            issued_rows = slice(-1, None)
        cases = cases.assign(qpf=qpf_with_dry_below(cases, self._dry_below))
        issued = cases.isel(time=issued_rows)

        needs = ExtraInputs(require_inputs(self.dataset, cases, self._uses_spread))
        model_leads = match_leads(self.dataset, cases)
        model_points = match_points(self.dataset, cases, serves_new_points=self._serves_new_points)
        warnings = new_station_warnings(cases, model_points)
        if isinstance(self.method, Tree):
            require_user_variables(self.method, cases)
            needs = replace(needs, user_variables=self.method.user_variables)
            warnings += user_variable_warnings(self.method, issued)
        if self._uses_spread or needs.extras:
            warnings += size_warnings(self.dataset, self.method, issued, level)
        positions = None
        if self._looks_around:
            positions = network_positions(self.dataset, cases, model_points)
            warnings += station_warnings(self.dataset, cases, model_points)

        ordering = None
        if members is not None:
            ordering = self._order_members(issued, model_leads, model_points, members, seed)

        collector = IntervalCollector(cases, [self.method.id], details)
        member_work = []
        lacking_by_lead = {}
        for lead_index, lead in enumerate(cases["lead"].values.tolist()):
            model_lead = model_leads[lead_index]
            surroundings = None
            if positions is not None:  # surroundings are large, so they are gathered for one lead at a time
                surroundings = self._gather_surroundings(cases, lead, model_lead, positions)
                lacking_by_lead[lead] = find_lacking_leads(surroundings, issued_rows)
            model = self._at_lead(model_lead, level, equal_cover, surroundings)
            point_arrays = self._point_arrays(model_lead)
            lead_blocks = blocks(cases, lead_index, predictor=self.dataset.attrs["predictor"], needs=needs)
            jobs = [(block, select_points(point_arrays, model_points[block.points])) for block in lead_blocks]
            for tiles in map_in_order(partial(predict_block, model, details), jobs):
                collector.add_tiles(lead_index, np.arange(cases.sizes["time"]), tiles)
            if ordering:
                own_arrays = select_points(point_arrays, model_points)
                member_work.append(self._member_work(issued, lead_index, model, own_arrays, ordering.added_to(needs)))

        warnings += other_lead_warnings(self.method.label, lacking_by_lead)
        for warning in warnings:
            tell(warning)
        attrs = with_warnings(self._product_attrs(cases, level, equal_cover), warnings)
        product = collector.to_dataset(attrs, [self.method]).isel(method_id=0)
        product = product.assign(qpf=cases["qpf"].copy(deep=False).drop_encoding())
        product = with_long_names(product).isel(time=issued_rows)
        if ordering:
            product["members"] = deal_members(issued, member_work, ordering)
            product.attrs |= ordering.attrs
        return product

    def _order_members(
        self, cases: xr.Dataset, model_leads: list[int], model_points: np.ndarray, count: int, seed: int
    ) -> Ordering:
        if "members" in cases:
            return order_by_ensemble(cases, count, seed)
        return order_by_saved_dates(self.dataset, cases, model_leads, model_points, count, seed)

    def _member_work(
        self, cases: xr.Dataset, lead_index: int, model: ModelAtLead, point_arrays: PointArrays, needs: ExtraInputs
    ) -> LeadWork:
        """Return what it takes to deal the members of one lead, at every start of the cases."""
        lead_blocks = blocks(cases, lead_index, predictor=self.dataset.attrs["predictor"], needs=needs)
        make_model = partial(replace, model)  # replacing nothing gives the model as it is
        return LeadWork(make_model, np.arange(cases.sizes["time"]), lead_blocks, point_arrays)

    @property
    def _uses_spread(self) -> bool:
        return not isinstance(self.method, DistributionMethod) or self.method.needs_spread

    @property
    def _serves_new_points(self) -> bool:
        return isinstance(self.method, DistributionMethod) and self.method.serves_new_points

    @property
    def _looks_around(self) -> bool:
        return isinstance(self.method, DistributionMethod) and self.method.looks_around

    @property
    def _dry_below(self) -> float:
        return float(self.dataset.attrs["dry_below"])

    def _product_attrs(self, cases: xr.Dataset, level: float, equal_cover: bool) -> dict[str, Any]:
        """Return the attributes of a prediction: the forecast's, the model's, and the credit of both."""
        attrs = provenance(cases)
        for name in ("method", "training", "synthetic", "accumulation_hours"):
            if name in self.dataset.attrs:
                attrs[name] = self.dataset.attrs[name]
        attrs |= credit_in(cases.attrs, self.dataset.attrs)
        attrs |= {"method_labels": json.dumps({self.method.id: self.method.label}), "level": level}
        if self._dry_below:
            attrs["dry_below"] = self._dry_below
        if isinstance(self.method, Stratification):
            attrs |= level_attrs(level, equal_cover)
        return attrs

    def _gather_surroundings(
        self, cases: xr.Dataset, lead: float, model_lead: int, positions: np.ndarray
    ) -> Surroundings:
        """Gather the forecast around each point at one lead, with the same other leads as in training."""
        other_leads = self._trained(model_lead).parameters["other_leads"]
        forecast = cases.drop_vars("obs", errors="ignore")
        return gather_surroundings(forecast, lead, other_leads=other_leads, positions=positions)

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
        """Return the distributions that some amounts of QPF would get.

        These have no rain around them to read, so a model of ``spatial`` gives the distributions of ``blend``.

        Parameters
        ----------
        qpf : array_like
            In mm.
        spread : array_like, optional
            In mm. ``emos``, ``csgd``, ``blend`` and ``spatial`` need it.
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
        method = self.method
        if not isinstance(method, DistributionMethod) or "members" in method.reads:
            raise InputError(f"{method.id} makes no distribution from a QPF; fit a method such as emos or blend")
        if spread is None and method.needs_spread and spread_source(self.dataset) != NO_SPREAD:
            raise InputError(f"{method.id} needs the ensemble spread; give spread=")
        if isinstance(method, Tree):
            _check_tree_for_bare_amounts(method)
        model_lead = self._lead_index(lead)
        if spread is None:
            spread = 0
        mean = qpf if ensemble_mean is None else ensemble_mean
        amounts = np.array(np.broadcast_arrays(np.ravel(qpf), np.ravel(spread), np.ravel(mean)), float)
        local = self._local(model_lead)
        if not (amounts >= 0).all() or not 0 <= point < len(local):
            raise InputError(f"amounts must be 0 or more, and the point one of 0 to {len(local) - 1}")

        qpfs, spreads, means = amounts
        qpfs = with_dry_below(qpfs, self._dry_below)
        if ensemble_mean is None:
            means = qpfs
        starts = np.full(qpfs.size, parse_date(time or self.dataset.attrs["trained_until"], "the time"))
        cases = Predictors(qpfs, spreads, means, starts, point=np.zeros(qpfs.size, int), local=local[[point]])
        trained = self._trained(model_lead)
        return Distribution(trained.method, trained.parameters, cases, provenance(self.dataset))

    def _lead_index(self, lead: float | None) -> int:
        """Return the model's index of a lead in hours, or of its first for None."""
        if lead is None:
            return 0
        leads = self.dataset["lead"].values.tolist()
        if lead not in leads:
            raise InputError(f"the model has no lead {lead} h; it has {leads}")
        return leads.index(lead)

    def _point_arrays(self, model_lead: int) -> PointArrays:
        """Return what the model knows of each point. A pooled method gets a last row for new stations, numbered -1."""
        if isinstance(self.method, Stratification):
            return read_regression_arrays(self.dataset, model_lead)
        no_history = getattr(self.method, "no_history", None) or 0
        return [np.pad(self._local(model_lead), ((0, 1), (0, 0)), constant_values=no_history)]

    def _local(self, model_lead: int) -> np.ndarray:
        """Return the summaries that ``localise`` made in training, over (point, summary)."""
        return self.dataset["local"].values[model_lead].reshape(-1, self.dataset.sizes["summary"])

    def _trained(self, model_lead: int) -> Trained:
        if self._in_memory:
            return self._in_memory[model_lead]
        assert isinstance(self.method, DistributionMethod)
        return Trained(self.method, read_parameters(self.dataset, model_lead))

    def _at_lead(
        self, model_lead: int, level: float, equal_cover: bool, surroundings: Surroundings | None
    ) -> ModelAtLead:
        if isinstance(self.method, Stratification):
            return RegressionAtLead(Regressions([self.method], self.dataset.attrs["min_cases"], equal_cover), level)
        return DistributionAtLead(self._trained(model_lead), surroundings, level)


def _check_tree_for_bare_amounts(tree: Tree) -> None:
    """Refuse a tree whose strata a few amounts cannot tell apart, and say what is assumed for any other."""
    unknown = sorted({split.predictor for split in tree.splits} & {"lat", "lon", *tree.user_variables})
    if unknown:
        raise InputError(f"{tree.label} splits on {', '.join(unknown)}, so it needs whole forecasts; use predict")
    tell(f"{tree.label} reads the rain nearby, so the same QPF is taken to be forecast all around.")


def _newest_runs(cases: xr.Dataset) -> xr.Dataset:
    """Keep the newest start, and the earlier ones whose longest lead reaches it."""
    earliest = valid_times(cases["time"].values[-1], -cases["lead"].max().item())
    return cases.sel(time=slice(earliest, None))


def _can_be_saved(trained: Trained, untrained: Method) -> bool:
    """Return whether all that a method learnt is in its parameters, as arrays, and none of it on the object."""
    keeps_state = isinstance(untrained, Adapter) or repr(vars(trained.method)) != repr(vars(untrained))
    return not keeps_state and all(is_plain_array(value) for value in trained.parameters.values())
