"""An ``Experiment`` is some cases with a training scheme. It is the one place that runs methods over the data.

For each lead it prepares a ``Run``, which holds the trained methods, and then maps that over the blocks of the cases.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import AmountRange
from qpfexplore.cases.box_sums import gather_surroundings
from qpfexplore.cases.dates import DateLike, format_time, parse_date
from qpfexplore.cases.layout import index_of_lead, predictor_names, provenance, require_observations, valid_times
from qpfexplore.cases.places import PointLabels
from qpfexplore.cases.surroundings import Surroundings
from qpfexplore.cases.tiles import NO_EXTRA_INPUTS, Block, ExtraInputs, Tile, blocks, point_block
from qpfexplore.cases.traces import check_dry_below, qpf_with_dry_below
from qpfexplore.jobs import report
from qpfexplore.messages import InputError, Progress, tell
from qpfexplore.methods.base import Forecaster, Intervals, Method, check_level
from qpfexplore.methods.distribution import DistributionMethod, Trained
from qpfexplore.methods.hpc.levels import level_attrs
from qpfexplore.methods.hpc.regression import MIN_CASES, Regressions
from qpfexplore.methods.hpc.strata import Design, designs_among
from qpfexplore.methods.runs.method_warnings import position_warnings, with_warnings
from qpfexplore.methods.runs.pooled import PooledForecaster, extra_inputs_of, read_pool, train_refits
from qpfexplore.methods.schemes.refits import Refit, refit_schedule
from qpfexplore.methods.schemes.training import Training, Windows
from qpfexplore.methods.trees.data_checks import hindsight_warnings
from qpfexplore.methods.trees.method import trees_among
from qpfexplore.methods.trees.splits import Split
from qpfexplore.methods.user.given import Given, GivenForecaster
from qpfexplore.parallel import active_cluster, map_in_order
from qpfexplore.result_cache.keeping import CasesRead, keep, keep_dataset
from qpfexplore.sources.common.reading import errors_naming_file
from qpfexplore.sources.opening import as_cases
from qpfexplore.sources.pair.given_match import GivenIndices, doubts_about, match_given

Result = TypeVar("Result")


@dataclass(frozen=True)
class Run:
    """All that a worker needs to forecast the tiles of one lead."""

    ids: list[str]
    forecasters: list[Forecaster]
    lead: float
    windows: Windows
    level: float
    needs: ExtraInputs = NO_EXTRA_INPUTS
    verified_qpf: AmountRange | None = None
    """Every case is forecast, but only those with a QPF in this range are scored."""

    def __call__(self, tile: Tile) -> list[Intervals]:
        """Forecast a tile, and return each method's intervals in the order of ``ids``."""
        results: dict[str, Intervals] = {}
        for forecaster in self.forecasters:
            results |= forecaster.forecast(tile, self.windows, self.level)
        return [results[method_id] for method_id in self.ids]

    def with_surroundings(self, surroundings: Surroundings | None) -> Run:
        """Return the same run, with these surroundings for the methods that look around a point."""
        forecasters = list(self.forecasters)
        for index, forecaster in enumerate(forecasters):
            if isinstance(forecaster, PooledForecaster) and forecaster.method.looks_around:
                forecasters[index] = replace(forecaster, surroundings=surroundings)
        return replace(self, forecasters=forecasters)


def _restore_surroundings(run: Run, gather: Callable[[], Surroundings]) -> Run:
    return run.with_surroundings(gather())


def require_training_data(cases: xr.Dataset, predictor: str) -> None:
    require_observations(cases)
    if predictor not in predictor_names(cases):
        raise InputError(f"predictor {predictor!r} is not in the data; it has {', '.join(predictor_names(cases))}")


def _require_selected_from(all_leads: xr.Dataset, cases: xr.Dataset) -> None:
    """Raise an error unless the cases are ``all_leads`` with, at most, some leads left out."""
    leads = cases["lead"].values
    has_the_leads = np.isin(leads, all_leads["lead"].values).all()
    if not has_the_leads or not all_leads["qpf"].sel(lead=leads).equals(cases["qpf"]):
        raise InputError("all_leads must be the cases that these were selected from, with the same starts and points")


class Experiment:
    """Some cases, with the training scheme and the settings under which methods forecast them.

    If the cases are only some of a dataset's leads, ``all_leads`` is that dataset. A method such as ``spatial`` then
    still reads the other leads. In the attributes ``cases`` and ``all_leads``, ``dry_below`` is already applied.
    """

    def __init__(
        self,
        cases: xr.Dataset,
        training: Training,
        *,
        predictor: str = "spread",
        min_cases: int = MIN_CASES,
        dry_below: float = 0,
        equal_cover: bool = False,
        all_leads: xr.Dataset | None = None,
    ) -> None:
        require_training_data(cases, predictor)
        self.training = training
        self.predictor = predictor
        self.min_cases = min_cases
        self.dry_below = check_dry_below(dry_below)
        self.equal_cover = bool(equal_cover)

        # A CasesRead tells the cache of results which cases a result depends on.
        self._cases_read = CasesRead.all_of(cases)
        self.cases = self._apply_dry_below(cases, self._cases_read)
        if all_leads is None:
            self._all_leads_as_given = cases
            self._all_leads_read = self._cases_read
            self.all_leads = self.cases
        else:
            self._all_leads_as_given = as_cases(all_leads)
            self._all_leads_read = CasesRead.all_of(self._all_leads_as_given)
            if self._all_leads_read.contents is not self._cases_read.contents:
                _require_selected_from(self._all_leads_as_given, cases)
            self.all_leads = self._apply_dry_below(self._all_leads_as_given, self._all_leads_read)

        self.starts: np.ndarray = cases["time"].values
        self.leads: list[float] = cases["lead"].values.tolist()
        self.windows = [training.windows(self.starts, lead) for lead in self.leads]
        if not any(self.windows):
            raise training.nothing_to_verify(self.starts)

    def remember(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        """Compute something that is quick to make again, and keep it only while these very cases are in use."""
        leads = (self._cases_read.leads, self._all_leads_read.leads)
        return self._cases_read.contents.remember((leads, self.dry_below, key), compute)

    def keep(self, key: Hashable, compute: Callable[[], Result], kinds: Sequence[type]) -> Result:
        """Compute a whole result, or fetch it from the cache of results.

        ``key`` must hold all that it depends on beside this experiment. ``kinds`` lists the classes that it is made of.
        """
        return keep([self._cases_read, self._all_leads_read], self._full_key(key), compute, kinds)

    def keep_dataset(self, key: Hashable, compute: Callable[[], xr.Dataset]) -> xr.Dataset:
        """Do as ``keep`` does, for a result that is a dataset."""
        return keep_dataset([self._cases_read, self._all_leads_read], self._full_key(key), compute)

    def _full_key(self, key: Hashable) -> Hashable:
        return key, self._training_settings, self.equal_cover

    @property
    def _training_settings(self) -> Hashable:
        return self.training, self.predictor, self.min_cases, self.dry_below

    def _cases_read_by(self, method: DistributionMethod, lead_index: int) -> list[CasesRead]:
        """Return the cases that a fit at one lead depends on.

        For most methods that is the one lead, so a kept fit also serves other selections that have this lead.
        """
        own_lead = replace(self._cases_read, leads=(self.leads[lead_index],))
        if method.looks_around:
            return [own_lead, self._all_leads_read]
        return [own_lead]

    def _apply_dry_below(self, cases: xr.Dataset, cases_read: CasesRead) -> xr.Dataset:
        """Return the cases with small QPFs set to 0. Experiments on the same cases share that copy of the QPF."""
        if not self.dry_below:
            return cases
        key = ("qpf", cases_read.leads, self.dry_below)
        return cases.assign(qpf=cases_read.contents.remember(key, partial(qpf_with_dry_below, cases, self.dry_below)))

    @property
    def places(self) -> PointLabels:
        return self.remember("places", lambda: PointLabels(self.cases))

    def lead_index(self, lead: float | None) -> int:
        """Return the index of a lead in hours, or of the first for None. The lead must have something to verify."""
        if lead is None:
            index = 0
            if len(self.leads) > 1:
                tell(f"No lead was given, so this is for the first, {self.leads[0]:g} h; lead= chooses another.")
        else:
            index = index_of_lead(self.cases, lead)
        if not self.windows[index]:
            raise self.training.nothing_to_verify(self.starts)
        return index

    def row(self, lead_index: int, start: DateLike | None) -> int:
        """Return the row of a start that the scheme forecasts, or of the last for None.

        A date with no hour stands for that day's first start.
        """
        rows = self.windows[lead_index].rows
        if start is None:
            return int(rows[-1])
        time = parse_date(start, "the start")
        forecast_starts = self.starts[rows]
        is_match = (forecast_starts == time) | (forecast_starts.astype("datetime64[D]") == time)
        if not is_match.any():
            nearest = format_time(forecast_starts[np.abs(forecast_starts - time).argmin()])
            raise InputError(
                f"the scheme '{self.training.describe()}' forecasts no start {format_time(time)}; "
                f"the nearest that it does is {nearest}"
            )
        return int(rows[is_match][0])

    def regressions(self, designs: Sequence[Design]) -> Regressions:
        return Regressions(designs, self.min_cases, self.equal_cover)

    def training_rows(self, lead_indices: Iterable[int]) -> dict[int, slice]:
        """For each of these leads that has something to verify, return all the starts that train any forecast."""
        rows_by_lead = {}
        for lead_index in lead_indices:
            windows = self.windows[lead_index]
            if windows:
                rows_by_lead[lead_index] = slice(windows.first[0], windows.stop[-1])
        return rows_by_lead

    def rows_before_verification(self, lead_index: int) -> slice:
        """Return the starts of one lead whose observations were known before the first forecast that is verified."""
        cutoff = self.training.split
        if cutoff is None:
            cutoff = self.first_forecast_start
        valid = valid_times(self.starts, self.leads[lead_index])
        return slice(0, int(np.searchsorted(valid, cutoff)))

    @property
    def first_forecast_start(self) -> np.datetime64:
        return self.starts[min(windows.rows[0] for windows in self.windows if windows)]

    def pooled_forecaster(
        self, method: DistributionMethod, lead_index: int, progress: Progress | None = None
    ) -> PooledForecaster:
        """Train a distribution method for all of one lead's refits, or fetch those from the cache of results."""

        def train() -> list[Refit]:
            pool = self.pool(method, lead_index)
            schedule = refit_schedule(self.windows[lead_index], pool, self.training, self.min_cases)
            if not method.forgets:
                schedule = [replace(refit, history=slice(0, refit.history.stop)) for refit in schedule]
            return train_refits(method, pool, schedule, progress)

        key = ("trained", method, self._training_settings)
        refits = keep(self._cases_read_by(method, lead_index), key, train, (Refit, Trained, Split, type(method)))
        return PooledForecaster(method, refits, self.surroundings(method, lead_index))

    def pool(self, method: DistributionMethod, lead_index: int) -> Tile:
        """Read the pooled points on which a distribution method is trained, at all starts."""
        pool = read_pool(self.cases, lead_index, self.predictor, extra_inputs_of([method], self.cases))
        return replace(pool, surroundings=self.surroundings(method, lead_index))

    def surroundings(self, method: DistributionMethod, lead_index: int) -> Surroundings | None:
        """Return what is forecast around each point at one lead, if the method reads that."""
        if not method.looks_around:
            return None
        key = ("surroundings", self.dry_below)
        return keep(self._cases_read_by(method, lead_index), key, self._surroundings_gatherer(lead_index), None)

    def _surroundings_gatherer(self, lead_index: int) -> Callable[[], Surroundings]:
        return partial(gather_surroundings, self.cases, self.leads[lead_index], all_leads=self.all_leads)

    def run_maker(self, run: Run, lead_index: int) -> Callable[[], Run]:
        """Return a function that gives the run, to put in a dask graph.

        Surroundings are too large to send to a cluster, so there a worker gathers them again from the cases.
        """
        has_surroundings = any(
            isinstance(forecaster, PooledForecaster) and forecaster.surroundings for forecaster in run.forecasters
        )
        if not has_surroundings or active_cluster() is None:
            return partial(replace, run)  # replacing nothing gives the run as it is
        return partial(_restore_surroundings, run.with_surroundings(None), self._surroundings_gatherer(lead_index))

    def run(
        self,
        methods: Sequence[Method],
        lead_index: int,
        level: float,
        windows: Windows | None = None,
        progress: Progress | None = None,
    ) -> Run:
        """Get the methods ready for one lead: for all its forecast starts, or for some of its ``windows``."""
        check_level(level)
        needs = extra_inputs_of(methods, self.cases)
        forecasters: list[Forecaster] = []
        designs = designs_among(methods)
        if designs:
            forecasters.append(self.regressions(designs))
        for method in methods:
            if isinstance(method, Given):
                method.require_level(level)
                index_in_all_leads = self._all_leads_read.leads.index(self.leads[lead_index])
                forecasters.append(GivenForecaster(method, self._match_given(method), index_in_all_leads))
            elif isinstance(method, DistributionMethod):
                forecasters.append(self.pooled_forecaster(method, lead_index, progress))
        report("Forecasting")
        if windows is None:
            windows = self.windows[lead_index]
        return Run([method.id for method in methods], forecasters, self.leads[lead_index], windows, level, needs)

    def blocks(
        self, lead_index: int, needs: ExtraInputs = NO_EXTRA_INPUTS, wanted: np.ndarray | None = None
    ) -> list[Block]:
        return blocks(self.cases, lead_index, predictor=self.predictor, needs=needs, wanted=wanted)

    def point(self, lead_index: int, point: int, needs: ExtraInputs = NO_EXTRA_INPUTS) -> Tile:
        """Read one point's whole record."""
        return next(self.point_block(lead_index, point, needs).tiles())

    def point_block(self, lead_index: int, point: int, needs: ExtraInputs = NO_EXTRA_INPUTS) -> Block:
        return point_block(self.cases, lead_index, point, predictor=self.predictor, needs=needs)

    def map(
        self, job: Callable[[Run, Block], Result], run: Run, lead_index: int, wanted: np.ndarray | None = None
    ) -> Iterator[Result]:
        """Call ``job(run, block)`` on each block of a lead in parallel, and yield the results in order."""
        return map_in_order(partial(job, run), self.blocks(lead_index, run.needs, wanted))

    def attrs(self, methods: Sequence[Method], level: float | None = None) -> dict[str, Any]:
        """Return the attributes that tell where a result came from, with any warnings about its methods."""
        attrs = {**provenance(self.cases), "training": self.training.describe(), "predictor": self.predictor}
        attrs["method_labels"] = json.dumps({method.id: method.label for method in methods})
        if self.dry_below:
            attrs["dry_below"] = self.dry_below
        if level is not None:
            attrs["level"] = level
            if designs_among(methods):
                attrs |= level_attrs(level, self.equal_cover)
        warnings = []
        for method in methods:
            if isinstance(method, Given):
                warnings += self._warnings_about_given(method, level)
        for tree in trees_among(methods):
            warnings += hindsight_warnings(tree, self.first_forecast_start)
        warnings += position_warnings(methods, self.cases)
        return with_warnings(attrs, warnings)

    def _match_given(self, method: Given) -> GivenIndices:
        """Match intervals made elsewhere to the cases.

        All the leads are used, since values for a lead that was not selected are no sign of a mistake.
        """
        with errors_naming_file(method.file or method.label):
            return self.remember(("matched", method), lambda: match_given(method.values, self.all_leads))

    def _warnings_about_given(self, method: Given, level: float | None) -> list[str]:
        """Return the caution that all intervals made elsewhere get, and any doubts about how these fit the cases."""

        def find_doubts() -> list[str]:
            rows_by_lead = [self.training.windows(self.starts, lead).rows for lead in self._all_leads_read.leads]
            return doubts_about(method.values, self._match_given(method), self._all_leads_as_given, rows_by_lead)

        doubts = self.remember(("doubts", method, self.training), find_doubts)
        return [method.caution(level), *(f"{method.label} {doubt}" for doubt in doubts)]


def make_experiment(
    cases: xr.Dataset,
    *,
    training: str | None = None,
    split: DateLike | None = None,
    window_days: float | None = None,
    predictor: str = "spread",
    min_cases: int = MIN_CASES,
    dry_below: float = 0,
    equal_cover: bool = False,
    all_leads: xr.Dataset | None = None,
) -> Experiment:
    """Make an experiment from the cases and the settings that the public functions take."""
    cases = as_cases(cases)
    scheme = Training.choose(cases["time"].values, training, split, window_days)
    return Experiment(
        cases,
        scheme,
        predictor=predictor,
        min_cases=min_cases,
        dry_below=dry_below,
        equal_cover=equal_cover,
        all_leads=all_leads,
    )
