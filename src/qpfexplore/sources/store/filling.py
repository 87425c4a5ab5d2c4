"""The pipeline's destination for ``prepare``: put into a store the forecasts and observations that it lacks."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import timedelta
from typing import Any

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import STORED_WARNING_PREFIX
from qpfexplore.messages import InputError, Progress
from qpfexplore.sources.archives.archive import Archive
from qpfexplore.sources.archives.download_plan import DownloadPlan
from qpfexplore.sources.archives.selection import Archives, WantedForecasts, add_archived_fields
from qpfexplore.sources.archives.size_limit import SizeLimit
from qpfexplore.sources.cleaning import load_small_amounts
from qpfexplore.sources.common.summary import Summary
from qpfexplore.sources.inputs import ENSEMBLE_OPTIONS, Inputs
from qpfexplore.sources.options import DEFAULT_LAGGED_RUNS, PairingOptions
from qpfexplore.sources.pair.destination import CaseCheck, Destination, PairingWork
from qpfexplore.sources.pair.observations import Observations
from qpfexplore.sources.pair.plan_record import CasePlan
from qpfexplore.sources.pair.recipes import (
    NO_OBSERVATIONS,
    ForecastKey,
    Recipe,
    forecast_digest,
    forecast_label,
    period_of,
    terms_digest,
    too_few_runs_reason,
)
from qpfexplore.sources.pair.series import Terms
from qpfexplore.sources.pair.target import window_around_stations
from qpfexplore.sources.pair.totals import ForecastValues
from qpfexplore.sources.store.contents import count_paired_cases
from qpfexplore.sources.store.growing import Store
from qpfexplore.sources.store.layers import Layers, split_into_forecasts, stack_layers
from qpfexplore.sources.store.members import decide_whether_to_keep_members
from qpfexplore.sources.understand.field import HOUR
from qpfexplore.sources.understand.places.layout import Places
from qpfexplore.sources.understand.places.stations import Stations


class StoreDestination(Destination):
    """Fills a store, and the summary that ``prepare`` returns.

    A part that is slow to read is known by a digest of its source fields, so that a later run need not read it again.
    Any other part is made afresh, and known by a digest of its values.
    """

    is_streaming = True

    def __init__(
        self,
        store: Store,
        summary: Summary,
        archives: Archives,
        options: PairingOptions,
        keep_members: bool | None,
        size_limit: SizeLimit,
        fetch_progress: Progress,
        fill_progress: Progress,
    ) -> None:
        self._store = store
        self._summary = summary
        self._archives = archives
        self._options = options
        self._keep_members_option = keep_members
        self._size_limit = size_limit
        self._fetch_progress = fetch_progress
        self._fill_progress = fill_progress
        self._cleanup = ExitStack()
        self._keeps_members = False
        self._is_strict = False
        self._has_kept_variables = False
        self._obs: Observations | None = None
        self._offered_keys: set[ForecastKey] = set()
        """The forecasts that this run's files make, whether or not the store has them already."""
        self._written_keys: set[ForecastKey] = set()
        """The forecasts that this run added or changed."""
        self._has_found_obs = bool(archives and store.keys("obs"))
        """Whether any forecast was paired. What is stored is not fetched again, so with archives that counts too."""
        self._temporary_notes: set[str] = set()
        """Notes of an archive's gaps, which a later run may fill. The store does not keep them."""
        self._lasting_notes: list[str] = []
        """Notes of changes in an archive's product. The store keeps these, as it does warnings."""

    def __enter__(self) -> StoreDestination:
        return self

    def __exit__(self, *failure: Any) -> None:
        self._cleanup.__exit__(*failure)

    @property
    def existing_cases(self) -> xr.Dataset | None:
        return self._store.cases

    def existing_places(self) -> Places:
        return self._store.stored_places()

    def load_amounts(self, inputs: Inputs) -> None:
        load_small_amounts(inputs)

    def find_archived_fields(self, inputs: Inputs) -> None:
        """Add to the inputs those of the archives' fields that the wanted starts and leads may need."""
        if not self._archives:
            return
        # A QPF may need runs from before the first start: an ensemble's, or its own for a lagged spread.
        lookback = timedelta(0)
        if "qpf" in inputs.given_options:
            lookback = self._options.delay + self._options.lagged_runs * 24 * HOUR
        wanted = WantedForecasts(self._options.starts, self._options.leads, lookback)

        fields = {"qpf": inputs.fields_for("qpf"), "ensemble": inputs.fields_for(*ENSEMBLE_OPTIONS), "obs": []}
        local_counts = {option: len(local_fields) for option, local_fields in fields.items()}
        add_archived_fields(fields, self._archives, wanted, self._store, self._summary)  # it appends to each list
        for option, local_count in local_counts.items():
            inputs.archived_fields[option] = fields[option][local_count:]

    def begin(self, plan: CasePlan, inputs: Inputs, aligned_cases: xr.Dataset | None) -> PairingWork:
        """Stage the cases that lined up, or else fetch what the recipes need. Return what is left to pair."""
        self._is_strict = inputs.options.strict
        self._has_kept_variables = bool(plan.kept)
        self._store.kept_attrs = {variable.name: variable.attrs(np.dtype(np.float32)) for variable in plan.kept}
        self._announce_plan_to_store(plan, inputs)
        if aligned_cases is None:
            return self._begin_with_recipes(plan, inputs)
        self._stage_aligned_cases(aligned_cases, plan)
        # This run's observations may also belong to forecasts that earlier runs stored.
        earlier_keys = sorted(set(self._store.keys("forecast")) - self._offered_keys)
        if "obs" not in inputs.given_options or not earlier_keys or self._summary.is_dry_run:
            return PairingWork.none()
        return PairingWork({}, plan.obs or Observations(inputs.fields_for("obs"), self._summary), earlier_keys)

    def lacks_forecast(self, key: ForecastKey, recipe: Recipe) -> bool:
        return not self._has_or_can_resume("forecast", key, self._source_digest_of_forecast(recipe))

    def lacks_obs(self, key: ForecastKey, terms: Terms) -> bool:
        return not self._has_or_can_resume("obs", key, _source_digest_of_obs(terms))

    def accepts_obs(self, key: ForecastKey) -> bool:
        return self._store.digest("forecast", key) is not None

    def add_forecast(self, key: ForecastKey, recipe: Recipe, forecast: ForecastValues) -> None:
        members = {}
        if self._keeps_members:
            members = forecast.members
        self._stage("forecast", key, stack_layers(forecast.variables, members), self._source_digest_of_forecast(recipe))

    def add_obs(self, key: ForecastKey, terms: Terms, total: np.ndarray) -> None:
        if not np.isnan(total).all():
            self._stage("obs", key, stack_layers({"obs": total}, {}), _source_digest_of_obs(terms))

    def visit(self, keys: list[ForecastKey]) -> Iterator[ForecastKey]:
        for done_count, key in enumerate(keys):
            self._fill_progress(done_count, len(keys))
            yield key
            if self._store.is_due_for_commit and not self._is_strict:  # a strict run publishes nothing unchecked
                self._commit()

    def finish(self, plan: CasePlan, inputs: Inputs, check_cases: CaseCheck) -> xr.Dataset | None:
        """Commit what is staged, count it for the summary, and check the store."""
        summary = self._summary
        store = self._store
        if summary.is_dry_run:
            summary.written = len(self._offered_keys)
            return None
        if "obs" in inputs.given_options:
            self._report_unobserved_forecasts(plan, inputs)
        if self._is_strict:
            self._commit(check_cases)
        else:
            self._commit()
        if store.cases is None:
            reasons = summary.reasons()[:3] or ["Check --leads"]
            raise InputError(". ".join(["nothing could be paired", *reasons]))

        summary.written = len(self._written_keys)
        summary.forecasts = len(store.keys("forecast"))
        summary.observed = len(store.keys("obs"))
        summary.paired_cells = count_paired_cases(store.cases, self._written_keys)
        if summary.paired_cells or self._is_strict:
            check_cases(store.cases)
        return store.cases

    def _announce_plan_to_store(self, plan: CasePlan, inputs: Inputs) -> None:
        """Tell the store what is coming. It refuses what is unlike its own cases."""
        if isinstance(plan.places, Stations) and len(plan.places.shape) > 1:
            raise InputError(
                "the forecast's grid has no positions; give it latitudes and longitudes, or a grid mapping"
            )
        assert plan.period_length is not None
        accumulation_hours = plan.period_length / HOUR
        attrs: dict[str, Any] = {
            "qpf_source": self._describe_qpf_source(plan),
            "spread_source": plan.spread_source,
            "accumulation_hours": accumulation_hours,
            "understood": json.dumps(inputs.reading.understood),
        }
        if inputs.is_synthetic:
            attrs["synthetic"] = 1
        self._store.expect(plan.places, attrs | inputs.credit)
        self._summary.accumulation_hours = accumulation_hours
        self._summary.target = str(plan.places)

    def _describe_qpf_source(self, plan: CasePlan) -> str:
        """Return the text of the attribute ``qpf_source``. A run that brings only observations keeps the store's."""
        brings_only_obs = plan.recipe_finder is not None and not plan.recipe_finder.has_forecasts
        if brings_only_obs and self._store.cases is not None:
            return self._store.cases.attrs["qpf_source"]
        if plan.has_qpf:
            return "QPF files"
        return "the ensemble mean"

    def _stage_aligned_cases(self, cases: xr.Dataset, plan: CasePlan) -> None:
        """Stage the wanted starts and leads of cases that needed no pairing. A forecast with no spread is left out."""
        cases = cases.isel(time=self._options.starts.holds(cases["time"].values))
        if self._options.leads:
            self._report_absent_leads(set(cases["lead"].values.tolist()))
            cases = cases.isel(lead=np.isin(cases["lead"].values, self._options.leads))
        forecast_count = cases.sizes["time"] * cases.sizes["lead"]
        self._decide_on_members([cases.sizes.get("member", 0)] * forecast_count)
        if not self._keeps_members:
            cases = cases.drop_dims("member", errors="ignore")
        self._store.predictor_attrs = {name: cases[name].attrs for name in plan.predictors}

        no_spread_reason = "the forecast has no spread"
        if plan.made_spread == "lagged":
            no_spread_reason = too_few_runs_reason(DEFAULT_LAGGED_RUNS)
        assert plan.layout is not None
        for forecast in split_into_forecasts(cases, plan.layout):
            if not forecast.has_spread:
                self._summary.leave_out(no_spread_reason, forecast_label(forecast.key))
                continue
            self._offered_keys.add(forecast.key)
            if self._summary.is_dry_run:
                continue
            self._stage("forecast", forecast.key, forecast.layers, source_digest=None)
            if forecast.obs_layers is not None:
                self._stage("obs", forecast.key, forecast.obs_layers, source_digest=None)

    def _begin_with_recipes(self, plan: CasePlan, inputs: Inputs) -> PairingWork:
        """Find each forecast's recipe, and fetch whatever the recipes need from archives."""
        assert plan.recipe_finder is not None and plan.period_length is not None
        recipes = dict(plan.recipe_finder.find_recipes(plan.period_length, self._summary))
        if recipes:
            self._report_absent_leads({lead for _, lead in recipes})
        self._decide_on_members([recipe.member_count for recipe in recipes.values()])

        download = DownloadPlan(self._places_to_fetch(plan), self._store, self._keeps_members, self._summary)
        self._cleanup.enter_context(download)
        download.add_missing_totals(recipes, plan.recipe_finder.obs, self._options.starts)
        objection = download.objection(self._size_limit, has_region=self._options.region is not None)
        self._lasting_notes = download.changes_of_product()
        for note in self._lasting_notes:
            self._summary.note(note)
        if self._summary.is_dry_run:
            self._summary.plan = download.describe()
            self._offered_keys = set(download.keys)
            if objection:
                self._summary.note(f"a real run would be refused: {objection}")
            return PairingWork.none()
        if objection:
            raise InputError(objection)

        notes_before_fetch = set(self._summary.notes)
        download.fetch(self._fetch_progress)
        self._temporary_notes = set(self._summary.notes) - notes_before_fetch
        recipes = download.recipes()
        self._offered_keys = set(recipes)
        if "obs" in self._archives:
            self._obs = download.observations()
        elif "obs" in inputs.given_options:
            self._obs = plan.obs
        return PairingWork(recipes, self._obs, sorted({*self._store.keys("forecast"), *recipes}))

    def _places_to_fetch(self, plan: CasePlan) -> dict[Archive, Places]:
        """Return the places to fetch from each archive. A neighbourhood spread needs the cells around stations too."""
        places = {archive: self._store.target for archives in self._archives.values() for archive in archives}
        if plan.made_spread == "neighbourhood":
            for archive in self._archives.get("qpf", []):
                places[archive] = window_around_stations(archive.amount.layout.geometry[0], self._store.target)
        return places

    def _report_absent_leads(self, available_leads: set[float]) -> None:
        reason = f"no forecast of {self._summary.accumulation_hours:g} h ends at that lead"
        for lead in sorted(set(self._options.leads or ()) - available_leads):
            self._summary.leave_out(reason, f"{lead:g} h")

    def _decide_on_members(self, member_counts: list[int]) -> None:
        self._keeps_members = decide_whether_to_keep_members(
            self._store, member_counts, self._keep_members_option, self._summary
        )

    def _source_digest_of_forecast(self, recipe: Recipe) -> str | None:
        """Return a digest of the recipe's fields if any is slow to read, and otherwise None."""
        if self._has_kept_variables:  # the recipe does not tell whether those have changed
            return None
        if any(_is_slow_to_read(terms) for terms in recipe.all_terms()):
            return forecast_digest(recipe, self._keeps_members)
        return None

    def _has_or_can_resume(self, part: str, key: ForecastKey, source_digest: str | None) -> bool:
        """Return whether the store has this part from the same fields. One that a stopped run staged is taken up."""
        if source_digest is None:
            return False
        if self._store.digest(part, key) != source_digest:
            if not self._store.take_up_staged_part(part, key, source_digest):
                return False
            self._written_keys.add(key)
        if part == "obs":
            self._has_found_obs = True
        return True

    def _stage(self, part: str, key: ForecastKey, layers: Layers, source_digest: str | None) -> None:
        """Stage one part of a forecast. With no digest of its sources, it is staged only if its values have changed."""
        if part == "obs":
            self._has_found_obs = True
        if source_digest is not None:
            self._store.stage(part, key, source_digest, layers)
            self._written_keys.add(key)
        elif self._store.stage_if_changed(part, key, layers):
            self._written_keys.add(key)

    def _commit(self, check_cases: CaseCheck | None = None) -> None:
        """Write the store's next version, with the notes that should stay with it."""
        lasting_warnings = [
            note
            for note in self._summary.notes
            if note.startswith(STORED_WARNING_PREFIX) and note not in self._temporary_notes
        ]
        self._store.add_notes([*self._lasting_notes, *lasting_warnings])
        self._store.commit(check_cases)

    def _report_unobserved_forecasts(self, plan: CasePlan, inputs: Inputs) -> None:
        """Name this run's forecasts that have no observations. Refuse if the observations paired with none at all."""
        assert plan.period_length is not None
        forecast_keys = self._store.keys("forecast")
        unobserved_keys = (self._offered_keys & set(forecast_keys)) - set(self._store.keys("obs"))
        for key in sorted(unobserved_keys):
            self._summary.leave_out(NO_OBSERVATIONS, forecast_label(key))
        if forecast_keys and not self._has_found_obs:
            obs = self._obs or plan.obs or Observations(inputs.fields_for("obs"), self._summary)
            periods = [period_of(key, plan.period_length) for key in forecast_keys]
            raise obs.nothing_paired([end for _, end in periods])


def _is_slow_to_read(terms: Terms) -> bool:
    return any(field.is_on_disk or field.encoded for _, field in terms)


def _source_digest_of_obs(terms: Terms) -> str | None:
    if _is_slow_to_read(terms):
        return terms_digest(terms)
    return None
