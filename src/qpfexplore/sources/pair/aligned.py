"""The fast path: amounts that line up already become cases as whole arrays, and lazy values stay lazy."""

from datetime import timedelta

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import all_valid_times, valid_times
from qpfexplore.messages import InputError, join_shortened
from qpfexplore.sources.inputs import ENSEMBLE_OPTIONS, Inputs
from qpfexplore.sources.log import Log
from qpfexplore.sources.options import DEFAULT_LAGGED_RUNS, PairingOptions
from qpfexplore.sources.pair.cubes import arrange_by_start_and_lead, flip_grid_axes, take_fields
from qpfexplore.sources.pair.destination import Destination
from qpfexplore.sources.pair.kept import add_kept_to_aligned_cases
from qpfexplore.sources.pair.observations import Observations
from qpfexplore.sources.pair.plan_record import CasePlan
from qpfexplore.sources.pair.recipes import BEFORE_THE_RUN, period_of
from qpfexplore.sources.pair.spread import fill_in_qpf_and_spread
from qpfexplore.sources.pair.totals import Totals
from qpfexplore.sources.understand.amount import FORECAST_ROLES, Amount
from qpfexplore.sources.understand.field import HOUR
from qpfexplore.sources.understand.given_as import is_predictor
from qpfexplore.sources.understand.places.layout import Layout
from qpfexplore.sources.xarray_internals import is_in_memory


def do_amounts_line_up(
    inputs: Inputs, options: PairingOptions, layout: Layout | None, obs: Observations | None, destination: Destination
) -> bool:
    """Return whether the forecasts need no sums, differences or regridding, and their observations can be found.

    Without ``obs``, only observations that share the forecasts' times count as found.
    """
    if not _are_forecasts_ready(inputs, options, layout, destination):
        return False
    forecast = inputs.forecast_amounts()[0]
    has_obs = inputs.amounts.get("obs") or inputs.grib_and_archive_fields("obs")
    if not has_obs:
        return _has_one_period_length(forecast)
    if do_obs_share_forecast_times(inputs):
        return True
    return obs is not None and _is_any_period_observed(obs, forecast)


def do_obs_share_forecast_times(inputs: Inputs) -> bool:
    """Return whether the observations are one array of the forecasts' period and places, so that times pair them."""
    forecast = inputs.forecast_amounts()[0]
    obs_amounts = inputs.amounts.get("obs", [])
    if len(obs_amounts) != 1 or inputs.grib_and_archive_fields("obs"):
        return False
    obs = obs_amounts[0]
    if obs.is_cumulative or not _have_same_periods(forecast, obs):
        return False
    if _are_obs_filed_with_forecasts(inputs):
        return True
    # With no period they cannot be paired in any other way, and their places are compared when the cases are made.
    may_share_places = obs.layout is forecast.layout or forecast.spans is None
    return _has_one_period_length(forecast) and not obs.clock.has_starts and may_share_places


def _are_forecasts_ready(
    inputs: Inputs, options: PairingOptions, layout: Layout | None, destination: Destination
) -> bool:
    """Return whether the forecasts' arrays can become cases as they are, whatever the observations are like."""
    forecasts = inputs.forecast_amounts()
    if not forecasts or not _has_one_array_per_role(inputs):
        return False
    first = forecasts[0]
    if not _are_plain_totals_of_like_periods(forecasts) or _do_options_ask_for_pairing(options, first):
        return False
    if destination.is_streaming and not (first.hours and _is_everything_in_memory(inputs)):
        return False
    if first.spans is None:  # with no period there is no other path to take
        return True
    return _share_places_and_runs(forecasts, layout)


def _are_plain_totals_of_like_periods(forecasts: list[Amount]) -> bool:
    """Return whether none of the amounts is a running total, and all have periods like the first one's."""
    return all(not amount.is_cumulative and _have_same_periods(forecasts[0], amount) for amount in forecasts)


def _do_options_ask_for_pairing(options: PairingOptions, forecast: Amount) -> bool:
    """Return whether the user asks for a delay, for more lagged runs, or for periods other than the forecast's own."""
    if options.delay or options.lagged_runs != DEFAULT_LAGGED_RUNS:
        return True
    if not options.period_length:
        return False
    return options.period_length / HOUR != forecast.hours


def _share_places_and_runs(forecasts: list[Amount], layout: Layout | None) -> bool:
    """Return whether all the amounts lie at the cases' places, and have the same runs.

    If the runs differ, each QPF must look for the ensemble run that goes with it.
    """
    return all(amount.layout is layout and _have_same_runs(forecasts[0], amount) for amount in forecasts)


def _has_one_array_per_role(inputs: Inputs) -> bool:
    """Return whether each of the forecasts' roles is a single array, and whatever was given as an ensemble is one."""
    if inputs.grib_and_archive_fields("qpf", *ENSEMBLE_OPTIONS):
        return False
    if any(len(amounts) > 1 for role, amounts in inputs.amounts.items() if role != "obs"):
        return False
    if "ensemble" not in inputs.given_options and "spread" not in inputs.given_options:
        return True
    # What was given as an ensemble and is none takes the slow path, which says what it lacks.
    member_amounts = inputs.amounts.get("members", [])
    has_members = any(amount.members is not None and len(amount.members) > 1 for amount in member_amounts)
    has_central_forecast = "qpf" in inputs.amounts or "ensemble_mean" in inputs.amounts
    return has_members or ("spread" in inputs.amounts and has_central_forecast)


def _is_everything_in_memory(inputs: Inputs) -> bool:
    are_amounts_loaded = all(is_in_memory(amount.values) for amount in inputs.all_amounts())
    return are_amounts_loaded and not inputs.archived_names and not inputs.grib_and_archive_fields("obs")


def _has_one_period_length(amount: Amount) -> bool:
    """Return whether all its periods are equally long. That is taken to be so if it states none."""
    return amount.spans is None or bool(amount.hours)


def _have_same_periods(first: Amount, second: Amount) -> bool:
    """Return whether their periods are the very same, or all of one length, or unstated in both."""
    first_spans = first.spans
    second_spans = second.spans
    if first_spans is None or second_spans is None:
        return first_spans is None and second_spans is None
    if np.array_equal(first_spans, second_spans, equal_nan=True):
        return True
    return first.hours is not None and first.hours == second.hours


def _have_same_runs(first: Amount, second: Amount) -> bool:
    return second.clock is first.clock or np.array_equal(second.clock.runs, first.clock.runs)


def _are_obs_filed_with_forecasts(inputs: Inputs) -> bool:
    """Return whether the observations came in the forecasts' files, and go by start and lead just as those do."""
    obs_amounts = inputs.amounts.get("obs")
    if not obs_amounts or inputs.reading.obs_apart:
        return False
    return obs_amounts[0].clock.has_starts == inputs.forecast_amounts()[0].clock.has_starts


def _is_any_period_observed(obs: Observations, forecast: Amount) -> bool:
    """Return whether the observations make up at least one of the forecast's periods."""
    spans = forecast.spans
    if spans is None or not forecast.hours:
        return False
    runs = forecast.clock.starts
    if runs is None:
        runs = spans[0]
    times_of_fields = np.array([runs, *spans]).astype("datetime64[s]").reshape(3, -1).T.tolist()
    return any(obs.terms(run, (start, end)) for run, start, end in times_of_fields if end)


def make_aligned_cases(plan: CasePlan, inputs: Inputs, *, may_get_obs_later: bool) -> xr.Dataset:
    """Make cases of amounts that line up. ``may_get_obs_later`` is for a store, which a later run may add to."""
    forecast = inputs.forecast_amounts()[0]
    obs_amounts = inputs.amounts.get("obs", [])
    are_obs_filed_alike = plan.obs is None and _are_obs_filed_with_forecasts(inputs)
    amounts_by_role = {
        role: amounts[0] for role, amounts in inputs.amounts.items() if role != "obs" or are_obs_filed_alike
    }
    cases = _join_roles(amounts_by_role, inputs)
    cases = add_kept_to_aligned_cases(cases, plan.kept, inputs.reading)

    if plan.stated_lead is not None:
        starts = valid_times(cases["time"].values, -plan.stated_lead)
        cases = cases.assign_coords(time=starts, lead=[float(plan.stated_lead)])
    elif plan.period_length and forecast.clock.has_starts:
        is_paired_by_period = not are_obs_filed_alike and (may_get_obs_later or inputs.reading.obs_apart)
        cases = _drop_periods_before_the_run(cases, plan.period_length, is_paired_by_period, inputs.log)

    if plan.obs is not None:
        cases["obs"] = _sum_obs_to_forecast_periods(cases, plan, forecast.layout, inputs.log)
    elif obs_amounts and not are_obs_filed_alike:
        obs = obs_amounts[0]
        if obs.layout.sizes != forecast.layout.sizes:
            raise InputError(f"{obs.name} lies at other points than {forecast.name}; give it to --obs")
        cases["obs"] = _look_up_obs_by_valid_time(cases, arrange_by_start_and_lead(obs, inputs.reading))
    return fill_in_qpf_and_spread(cases, plan.made_spread)


def _first_forecast_role(roles: dict | xr.Dataset) -> str:
    """Return ``qpf``, or if there is none, the role of the ensemble that stands in for it."""
    return next(role for role in FORECAST_ROLES if role in roles)


def _join_roles(amounts_by_role: dict[str, Amount], inputs: Inputs) -> xr.Dataset:
    """Make one Dataset of the amounts, over every start and lead that any of them has."""
    forecast = amounts_by_role[_first_forecast_role(amounts_by_role)]
    for amount in amounts_by_role.values():
        if amount.layout.sizes.keys() != forecast.layout.sizes.keys():
            raise InputError(
                f"{amount.name} is over {join_shortened(amount.layout.sizes)} and {forecast.name} over "
                f"{join_shortened(forecast.layout.sizes)}; give both at the same points"
            )
    cubes = {role: arrange_by_start_and_lead(amount, inputs.reading) for role, amount in amounts_by_role.items()}
    for role in filter(is_predictor, cubes):
        attrs = amounts_by_role[role].values.attrs
        cubes[role].attrs = {key: attrs[key] for key in ("units", "long_name") if attrs.get(key)}
    return xr.merge([cube.to_dataset(name=role) for role, cube in cubes.items()], compat="no_conflicts", join="outer")


def _drop_periods_before_the_run(
    cases: xr.Dataset, period_length: timedelta, is_paired_by_period: bool, log: Log
) -> xr.Dataset:
    """Drop the leads that are shorter than the period, such as the step 0 that models write and that forecasts nothing.

    A table that has its own observations may count its leads in any way, so there they are kept if they hold rain.
    """
    leads = cases["lead"].values
    is_too_short = leads < period_length / HOUR
    if is_too_short.all() or not is_too_short.any():
        return cases
    early_forecasts = cases[_first_forecast_role(cases)].isel(lead=is_too_short)
    if early_forecasts.isnull().all():
        return cases
    if not is_paired_by_period and (early_forecasts > 0).any():
        return cases
    for lead in leads[is_too_short]:
        log.leave_out(BEFORE_THE_RUN, f"+{lead:g} h")
    return cases.isel(lead=~is_too_short)


def _sum_obs_to_forecast_periods(cases: xr.Dataset, plan: CasePlan, layout: Layout, log: Log) -> xr.Variable:
    """Return the observed totals over (time, lead, *space). Each is read once, however many forecasts share it."""
    assert plan.obs is not None and plan.period_length is not None
    runs = cases["time"].values.astype("datetime64[s]").tolist()
    leads = cases["lead"].values.tolist()
    terms_of_forecasts = []
    for run in runs:
        for lead in leads:
            terms = plan.obs.terms(run, period_of((run, lead), plan.period_length))
            terms_of_forecasts.append(tuple(terms or ()))

    reader = Totals(plan.places, log)
    totals: list[np.ndarray] = []
    position_in_totals = {}
    for distinct_terms in dict.fromkeys(terms_of_forecasts):
        total = reader.total(list(distinct_terms))
        if total is not None:
            position_in_totals[distinct_terms] = len(totals)
            totals.append(total)
    if not totals:  # there must be a field to take the shape from
        totals.append(np.full(plan.places.shape, np.nan))
    flat_positions = [position_in_totals.get(terms, -1) for terms in terms_of_forecasts]
    positions = np.reshape(flat_positions, (len(runs), len(leads)))

    values = flip_grid_axes(np.array(totals), layout, leading_axes=1)
    lazy_forecasts = [array for array in cases.data_vars.values() if array.chunks]
    if lazy_forecasts:  # the observations get the same chunks of space
        chunks = {dim: lazy_forecasts[0].chunksizes[dim] for dim in layout.sizes}
        values = xr.Variable(("field", *layout.sizes), values).chunk(chunks).data
    return xr.Variable(("time", "lead", *layout.sizes), take_fields(values, values.shape[:1], positions))


def _look_up_obs_by_valid_time(cases: xr.Dataset, obs: xr.DataArray) -> xr.Variable:
    """Return the observations over (time, lead, *space).

    ``obs`` has the forecasts' places and period. Its times are valid times, and its only lead is 0.
    """
    forecast_valid_times = all_valid_times(cases).values
    positions = obs.indexes["time"].get_indexer(forecast_valid_times.ravel()).reshape(forecast_valid_times.shape)
    return xr.Variable(obs.dims, take_fields(obs.data[:, 0], obs.shape[:1], positions))
