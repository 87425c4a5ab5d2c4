"""Do the work of ``open_cases``: run the pipeline into one Dataset, which is in memory or backed by dask."""

import json
from collections.abc import Collection
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import ENSEMBLE_SPREAD, FORMAT_ATTR, FORMAT_VERSION, notes_in
from qpfexplore.messages import InputError
from qpfexplore.sources.accounting import NO_LEAD_NOTE
from qpfexplore.sources.check.pairs import report_pairs
from qpfexplore.sources.cleaning import load_or_chunk_amounts
from qpfexplore.sources.common.reading import errors_naming_file
from qpfexplore.sources.decode.foreign import plain_hours
from qpfexplore.sources.decode.limits import require_within
from qpfexplore.sources.finishing import add_cf_attributes, chunk_cases, keep_only_extras
from qpfexplore.sources.inputs import Inputs
from qpfexplore.sources.log import Log
from qpfexplore.sources.options import OPEN_CASES_DEFAULTS, Options, PairingOptions, parse_period_length
from qpfexplore.sources.pair.cubes import flip_grid_axes
from qpfexplore.sources.pair.destination import CaseCheck, Destination, PairingWork
from qpfexplore.sources.pair.merging import MOST_BYTES_IN_MEMORY
from qpfexplore.sources.pair.plan_record import CasePlan
from qpfexplore.sources.pair.recipes import ForecastKey, Recipe
from qpfexplore.sources.pair.series import Terms
from qpfexplore.sources.pair.spread import NO_EARLIER_RUN, derive_spread
from qpfexplore.sources.pair.totals import ForecastValues
from qpfexplore.sources.pipeline import make_cases, plan_cases, understand_inputs
from qpfexplore.sources.ready import open_ready_cases
from qpfexplore.sources.scanning import OptionInput, PathsOrData
from qpfexplore.sources.understand.field import HOUR
from qpfexplore.sources.understand.places.layout import layout_of
from qpfexplore.sources.understand.places.stations import Stations
from qpfexplore.sources.xarray_internals import file_closer_of

_KEPT_ATTRS = ("institution", "source", "history", "references")
_FLOAT64_BYTES = 8


def read_into_memory(
    log: Log,
    source: PathsOrData,
    *,
    obs: PathsOrData | None = None,
    lazy: bool | None = None,
    extras: Collection[str] | None = None,
    **keywords: Any,
) -> xr.Dataset:
    """Read cases as ``open_cases`` does, with its keywords.

    The caller gives the log, so that it can show the ledger of what the files hold even after a refusal.
    """
    forecast_input = OptionInput.from_source(source)
    obs_input = None
    if obs is not None:
        obs_input = OptionInput.from_source(obs)
    with errors_naming_file(forecast_input.name):
        options, pairing_options = parse_opening_keywords(**keywords)
    if options.max_bytes is not None:
        lazy = False

    is_one_file = obs_input is None and not forecast_input.has_several_items
    asks_for_changes = options.changes_the_reading or pairing_options.period_length or pairing_options.make_spread
    with errors_naming_file(forecast_input.name):
        cases = open_ready_cases(
            forecast_input,
            options,
            log,
            may_use_as_is=is_one_file and not asks_for_changes,
            lead=pairing_options.lead,
            lazy=lazy,
            extras=extras,
        )
    if cases is None:
        cases = _run_pipeline(forecast_input, obs_input, options, pairing_options, log, lazy)

    close_files = file_closer_of(cases)  # the copies that are made below would lose it
    with errors_naming_file(forecast_input.name):
        cases = keep_only_extras(cases, extras)
    if lazy:
        cases = chunk_cases(cases)
    if log.notes:
        cases = _add_notes(cases, log.notes)
    cases.set_close(close_files)
    return cases


def parse_opening_keywords(
    *,
    accumulation_hours: float | None = None,
    make_spread: str | None = None,
    lead: float | None = None,
    **reading_keywords: Any,
) -> tuple[Options, PairingOptions]:
    """Check the keywords of ``open_cases``, and sort them into those for reading and those for pairing."""
    period_length = parse_period_length(plain_hours(accumulation_hours))
    options = Options.from_keywords(**reading_keywords)
    return options, PairingOptions(OPEN_CASES_DEFAULTS, period_length, make_spread, plain_hours(lead))


def _run_pipeline(
    forecast_input: OptionInput,
    obs_input: OptionInput | None,
    options: Options,
    pairing_options: PairingOptions,
    log: Log,
    lazy: bool | None,
) -> xr.Dataset:
    """Read and pair the files. If the cases are lazy, the files stay open until the cases are closed."""
    sources = {"": forecast_input}
    if obs_input is not None:
        sources["obs"] = obs_input
    destination = MemoryDestination(forecast_input.title, lazy)
    with Inputs(options, log, obs_apart=obs_input is not None) as inputs:
        understand_inputs(inputs, sources, pairing_options, destination, blamed_name=forecast_input.name)
        with errors_naming_file(forecast_input.name):
            plan = plan_cases(inputs, pairing_options, destination)
            cases = make_cases(inputs, plan, destination)
        assert cases is not None
        close_files = None
        if destination.is_lazy:
            close_files = inputs.open_files.pop_all().close
        cases.set_close(close_files)
    return cases


def _add_notes(cases: xr.Dataset, notes: list[str]) -> xr.Dataset:
    """Add this reading's notes to any that the cases came with."""
    # An earlier note that there is no lead is out of date once a lead has been stated.
    earlier_notes = [note for note in notes_in(cases.attrs) if note != NO_LEAD_NOTE or 0 in cases["lead"]]
    distinct_notes = dict.fromkeys([*earlier_notes, *notes])
    return cases.assign_attrs(notes="\n".join(distinct_notes))


class MemoryDestination(Destination):
    """Collects the pipeline's forecasts and observations, and makes one Dataset of them at the end."""

    def __init__(self, title: str, lazy: bool | None) -> None:
        self._title = title
        self._lazy_option = lazy
        self.is_lazy = False
        self._aligned_cases: xr.Dataset | None = None
        self._forecasts: dict[ForecastKey, ForecastValues] = {}
        self._observed_totals: dict[ForecastKey, np.ndarray] = {}

    def load_amounts(self, inputs: Inputs) -> None:
        self.is_lazy = load_or_chunk_amounts(inputs, self._lazy_option)

    def begin(self, plan: CasePlan, inputs: Inputs, aligned_cases: xr.Dataset | None) -> PairingWork:
        """Keep the cases that lined up. If there are none, ask for every start at every lead, provided they fit."""
        self._aligned_cases = aligned_cases
        if plan.recipe_finder is None:
            return PairingWork.none()
        assert isinstance(plan.period_length, timedelta)
        recipes = dict(plan.recipe_finder.find_recipes(plan.period_length, inputs.log))
        runs, leads = _sorted_runs_and_leads(recipes)

        member_count = max((recipe.member_count for recipe in recipes.values()), default=0)
        fields_per_forecast = member_count + 3  # the QPF, the spread and the observation
        place_count = int(np.prod(plan.places.shape))
        byte_count = _FLOAT64_BYTES * len(runs) * len(leads) * fields_per_forecast * place_count
        require_within(byte_count, inputs.options.max_bytes, "the paired cases")
        if byte_count > MOST_BYTES_IN_MEMORY:
            raise InputError(
                f"the paired cases would take {byte_count / 1e9:.0f} GB; store them with `qpfexplore prepare`"
            )
        return PairingWork(recipes, plan.obs, [(run, lead) for run in runs for lead in leads])

    def add_forecast(self, key: ForecastKey, recipe: Recipe, forecast: ForecastValues) -> None:
        self._forecasts[key] = forecast

    def add_obs(self, key: ForecastKey, terms: Terms, total: np.ndarray) -> None:
        self._observed_totals[key] = total

    def finish(self, plan: CasePlan, inputs: Inputs, check_cases: CaseCheck) -> xr.Dataset:
        """Return the cases with their attributes, after saying what was paired and what was left out."""
        cases = self._aligned_cases
        if cases is None:
            cases = self._gather_cases(plan, inputs.log)
        if "lat" not in cases.coords and "station" in cases.dims and isinstance(plan.places, Stations):
            cases = cases.assign_coords(plan.places.coords())  # the plan may have positions from the gauges
        cases = cases.drop_attrs(deep=False).assign_attrs(self._global_attrs(plan, inputs))
        cases = add_cf_attributes(cases)

        report_pairs(cases, inputs)
        for line in inputs.log.reasons():
            if line.startswith("Skipped"):
                inputs.log.warn(line)
            else:
                inputs.log.note(line)
        check_cases(cases)
        return cases

    def _global_attrs(self, plan: CasePlan, inputs: Inputs) -> dict[str, object]:
        """Return the Dataset's attributes. The notes are left empty, since the checks may still add to them."""
        attrs: dict[str, object] = {key: inputs.attrs[key] for key in _KEPT_ATTRS if key in inputs.attrs}
        attrs |= inputs.credit
        if plan.period_length:
            attrs["accumulation_hours"] = plan.period_length / HOUR
        if plan.spread_source != ENSEMBLE_SPREAD or "spread_source" in inputs.attrs:
            attrs["spread_source"] = plan.spread_source
        attrs |= {"Conventions": "CF-1.10", FORMAT_ATTR: FORMAT_VERSION}
        attrs["title"] = str(inputs.attrs.get("title") or self._title)
        if inputs.is_synthetic:
            attrs["synthetic"] = 1
        return attrs | {"notes": "", "understood": json.dumps(inputs.reading.understood)}

    def _gather_cases(self, plan: CasePlan, log: Log) -> xr.Dataset:
        """Make a Dataset, over all their starts and leads, of the forecasts and observations that came one by one."""
        if not self._forecasts:
            raise InputError(". ".join(["nothing could be paired", *log.reasons()[:3]]))
        runs, leads = _sorted_runs_and_leads(self._forecasts)
        every_label = (label for forecast in self._forecasts.values() for label in forecast.members)
        member_labels = list(dict.fromkeys(every_label))
        arrays = self._fill_arrays(runs, leads, member_labels, plan.places.shape)
        if plan.obs is not None and plan.obs.fields:
            arrays.setdefault("obs", np.full_like(arrays["qpf"], np.nan))

        layout = plan.layout or layout_of(plan.places)
        dims = ("time", "lead", *layout.sizes, "member")
        variables = {
            name: (dims[: array.ndim], flip_grid_axes(array, layout, leading_axes=2)) for name, array in arrays.items()
        }
        # A kept variable, such as an elevation, may have come along with the places as a coordinate too.
        place_coords = layout.coords.drop_vars([variable.name for variable in plan.kept], errors="ignore").coords
        cases = xr.Dataset(variables, {"time": np.array(runs, "datetime64[ns]"), "lead": leads, **place_coords})
        for variable in plan.kept:
            cases[variable.name].attrs = variable.attrs(cases[variable.name].dtype)
        if member_labels:
            cases = cases.assign_coords(member=member_labels)
        if plan.made_spread and member_labels and not plan.has_qpf:
            # The QPF is the members' mean, which no field holds, so its spread could not be made earlier.
            cases["spread"] = derive_spread(cases, plan.made_spread)
        elif plan.made_spread == "lagged" and np.isnan(arrays["spread"]).all():
            raise InputError(NO_EARLIER_RUN)
        return cases

    def _fill_arrays(
        self, runs: list[datetime], leads: list[float], member_labels: list[str], space_shape: tuple[int, ...]
    ) -> dict[str, np.ndarray]:
        """Return an array over (start, lead, *space) for each variable. That of the members has a last axis more."""
        index_of_key = {(run, lead): (row, column) for row, run in enumerate(runs) for column, lead in enumerate(leads)}
        index_of_member = {label: index for index, label in enumerate(member_labels)}
        shape = (len(runs), len(leads), *space_shape)
        shape_with_members = (*shape, len(member_labels))
        arrays: dict[str, np.ndarray] = {}

        def array_for(name: str, array_shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
            if name not in arrays:
                arrays[name] = np.full(array_shape, np.nan, dtype)
            return arrays[name]

        for key, forecast in self._forecasts.items():
            index = index_of_key[key]
            for name, values in forecast.variables.items():
                array_for(name, shape, values.dtype)[index] = values
            for label, values in forecast.members.items():
                members = array_for("members", shape_with_members, values.dtype)[index]
                members[..., index_of_member[label]] = values
        for key in self._observed_totals.keys() & index_of_key.keys():
            total = self._observed_totals[key]
            array_for("obs", shape, total.dtype)[index_of_key[key]] = total
        return arrays


def _sorted_runs_and_leads(keys: Collection[ForecastKey]) -> tuple[list[datetime], list[float]]:
    runs = sorted({run for run, _ in keys})
    leads = sorted({lead for _, lead in keys})
    return runs, leads
