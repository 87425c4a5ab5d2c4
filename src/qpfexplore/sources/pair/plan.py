"""The pipeline's third step: choose the cases' places, period, leads, spread and predictors. No value is read here."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from qpfexplore.cases.layout import ENSEMBLE_SPREAD, MADE_SPREADS, spread_source
from qpfexplore.messages import InputError, counted, join_shortened
from qpfexplore.sources.accounting import NO_LEAD_NOTE
from qpfexplore.sources.check.timing import DAY_ENDS
from qpfexplore.sources.common.kept import cannot_keep, name_in_cases
from qpfexplore.sources.inputs import ENSEMBLE_OPTIONS, Inputs
from qpfexplore.sources.log import Log
from qpfexplore.sources.options import DEFAULT_LAGGED_RUNS, PairingOptions
from qpfexplore.sources.pair.aligned import do_amounts_line_up, do_obs_share_forecast_times
from qpfexplore.sources.pair.destination import Destination
from qpfexplore.sources.pair.kept import (
    KeptVariable,
    kept_through_pairing,
    require_stored_variables,
    with_settled_periods,
)
from qpfexplore.sources.pair.observations import Observations
from qpfexplore.sources.pair.plan_record import CasePlan
from qpfexplore.sources.pair.recipes import RecipeFinder
from qpfexplore.sources.pair.spread import MEAN_AS_QPF, describe_made_spread
from qpfexplore.sources.pair.target import choose_places
from qpfexplore.sources.understand.field import HOUR, Field
from qpfexplore.sources.understand.given_as import is_predictor
from qpfexplore.sources.understand.places.stations import Stations

_HOURS_FROM_DATE_TO_END_OF_DAY = {"start": 24, "middle": 12}
"""For daily totals, by the part of its period that a date marks. It is 0 where the date marks the end."""


def make_plan(inputs: Inputs, options: PairingOptions, destination: Destination, kept: list[KeptVariable]) -> CasePlan:
    """Decide what the cases will be, and whether the amounts line up or must be paired a forecast at a time."""
    if inputs.reading.obs_apart or destination.is_streaming or options.period_length:
        inputs.assume_periods()
    destination.find_archived_fields(inputs)
    places, layout = choose_places(inputs, options, destination)
    stated_lead = _resolve_stated_lead(inputs, options)
    made_spread = _choose_made_spread(inputs, options, destination)

    # Amounts on the same rows need no period, so none is assumed until it is known to be needed.
    obs = None
    is_aligned = do_amounts_line_up(inputs, options, layout, None, destination)
    if not is_aligned:
        inputs.assume_periods()
        obs = Observations(inputs.fields_for("obs"), inputs.log)
        is_aligned = do_amounts_line_up(inputs, options, layout, obs, destination)

    predictors = tuple(role for role in inputs.amounts if is_predictor(role))
    kept = [with_settled_periods(variable, inputs) for variable in kept]
    if destination.existing_cases is not None and _has_forecasts(inputs):
        require_stored_variables(kept, destination.existing_cases)
    if is_aligned:
        recipe_finder = None
        period_length = _own_period_length(inputs)
        if do_obs_share_forecast_times(inputs):
            obs = None
    else:
        assert obs is not None
        recipe_finder = _make_recipe_finder(inputs, options, obs, made_spread, stated_lead, inputs.log)
        recipe_finder.needs_spread = destination.is_streaming
        period_length = _choose_period_length(recipe_finder, options, destination, inputs.log)
        kept = kept_through_pairing(kept, places, period_length, options.delay, inputs)
        _report_predictors_left_out(predictors, inputs)
        predictors = ()

    plan = CasePlan(
        options=options,
        places=places,
        layout=layout,
        period_length=period_length,
        stated_lead=stated_lead,
        has_qpf=bool(inputs.amounts.get("qpf") or inputs.grib_and_archive_fields("qpf")),
        made_spread=made_spread,
        spread_source=_describe_spread_source(inputs, options, destination, made_spread),
        predictors=predictors,
        kept=kept,
        obs=obs,
        recipe_finder=recipe_finder,
    )
    _note_stand_ins_and_idle_options(plan, inputs)
    _record_gauge_day(inputs)
    _note_daylight_saving_days(inputs)
    return plan


def _report_predictors_left_out(predictors: tuple[str, ...], inputs: Inputs) -> None:
    """Note the ``spread_*`` that pairing loses. Refuse if the user asked to keep one."""
    for name in map(name_in_cases, inputs.options.keep):
        if name in predictors:
            raise cannot_keep(name, "a spread cannot be summed or regridded")
    if predictors:
        inputs.log.note(f"{join_shortened(predictors)} left out, since a predictor cannot be summed or regridded")


def _has_forecasts(inputs: Inputs) -> bool:
    return bool(inputs.forecast_amounts() or inputs.grib_and_archive_fields("qpf", *ENSEMBLE_OPTIONS))


def _resolve_stated_lead(inputs: Inputs, options: PairingOptions) -> float | None:
    """Return ``--lead`` if some forecasts have no lead. If all have their own, refuse one that contradicts them."""
    clocks = [amount.clock for amount in inputs.forecast_amounts()]
    if any(not clock.has_starts for clock in clocks):
        if options.lead is None:
            inputs.log.note(NO_LEAD_NOTE)
        return options.lead

    if options.lead is not None and options.leads is None:
        fields = inputs.grib_and_archive_fields("qpf", "ensemble")
        file_leads = {(field.end - field.run) / HOUR for field in fields if field.run}
        for clock in clocks:
            file_leads.update(clock.leads.tolist())
        if options.lead not in file_leads or len(file_leads - {0}) > 1:
            leads_text = join_shortened(f"{lead:g}" for lead in sorted(file_leads))
            raise InputError(f"it has its own lead ({leads_text} h); leave --lead out")
    return None


def _choose_made_spread(inputs: Inputs, options: PairingOptions, destination: Destination) -> str | None:
    """Return the kind of spread to make from the QPF, or None if an ensemble gives the spread.

    The user's choice comes first, then the ensemble's own spread, then the kind that a store began with.
    """
    if options.make_spread:
        if "ensemble" in inputs.given_options and "qpf" not in inputs.given_options:
            raise InputError("--make-spread is for one forecast; give that as --qpf")
        return options.make_spread
    if _is_meant_to_give_spread(inputs) or not _has_forecasts(inputs):
        return None
    if destination.existing_cases is not None:
        return destination.existing_made_spread or "none"
    if options.defaults.lagged_spread and _is_grid_with_overlapping_runs(inputs, options):
        return "lagged"
    return "none"


def _is_meant_to_give_spread(inputs: Inputs) -> bool:
    """Return whether the inputs have members or a published spread, or were given as if they had."""
    member_amounts = inputs.amounts.get("members", [])
    is_one_member = False
    if len(member_amounts) == 1:
        labels = member_amounts[0].members
        is_one_member = labels is not None and len(labels) == 1
    if member_amounts and not is_one_member:
        return True
    if inputs.amounts.get("spread") or "ensemble" in inputs.given_options or "spread" in inputs.given_options:
        return True
    return any(field.kind != "mean" for field in inputs.grib_and_archive_fields(*ENSEMBLE_OPTIONS))


def _is_grid_with_overlapping_runs(inputs: Inputs, options: PairingOptions) -> bool:
    """Return whether the forecast is gridded, and a trial finds at least one period that several runs cover."""
    all_places = [amount.layout.geometry[0] for amount in inputs.forecast_amounts()]
    all_places += [field.grid for field in inputs.grib_and_archive_fields("qpf")]
    if any(isinstance(places, Stations) for places in all_places):
        return False
    # The trial's logs are thrown away, since the user did not ask for it.
    obs = Observations(inputs.fields_for("obs"), Log())
    trial = _make_recipe_finder(inputs, options, obs, "lagged", options.lead, Log())
    period_length = options.period_length or trial.choose_period_length()
    if not period_length:
        return False
    return trial.can_make_any_forecast(period_length)


def _describe_spread_source(
    inputs: Inputs, options: PairingOptions, destination: Destination, made_spread: str | None
) -> str:
    """Return the text of the cases' attribute ``spread_source``."""
    if made_spread == "lagged":
        return f"{options.lagged_runs} runs of the QPF"
    if made_spread:
        return MADE_SPREADS[made_spread]
    if destination.existing_cases is not None:
        # An ensemble that is added to a store of made spreads must be described as such, so that it is refused.
        brings_another_kind = _has_forecasts(inputs) and destination.has_made_spread
        if not brings_another_kind:
            return spread_source(destination.existing_cases)
    if "spread" in inputs.amounts:  # it may have been made when the file was written
        return str(inputs.attrs.get("spread_source", ENSEMBLE_SPREAD))
    return ENSEMBLE_SPREAD


def _make_recipe_finder(
    inputs: Inputs, options: PairingOptions, obs: Observations, made_spread: str | None, lead: float | None, log: Log
) -> RecipeFinder:
    """Decide which fields serve as the QPF and which as the ensemble, and sort them into runs."""
    qpf_fields = inputs.fields_for("qpf")
    ensemble_fields = inputs.fields_for(*ENSEMBLE_OPTIONS)
    if made_spread:
        ensemble_fields = [field for field in ensemble_fields if field.kind != "spread"]
        if not qpf_fields and all(field.kind == "mean" for field in ensemble_fields):
            qpf_fields = ensemble_fields
            ensemble_fields = []
        elif "ensemble" in inputs.given_options:
            log.note("the files of --ensemble are not used, since --make-spread is given")
            ensemble_fields = []
    if lead is not None and any(field.run for field in (*qpf_fields, *ensemble_fields)):
        # Some files give their starts, so the others need true starts too.
        qpf_fields = [_fill_in_run(field, lead) for field in qpf_fields]
        ensemble_fields = [_fill_in_run(field, lead) for field in ensemble_fields]
    return replace(
        RecipeFinder.from_fields(qpf_fields, ensemble_fields, obs, log),
        stated_lead=lead or 0,
        delay=options.delay,
        lagged_runs=options.lagged_runs,
        made_spread=made_spread,
        starts=options.starts,
        leads=options.leads,
    )


def _fill_in_run(field: Field, lead_hours: float) -> Field:
    if field.run:
        return field
    return replace(field, run=field.end - lead_hours * HOUR)


def _own_period_length(inputs: Inputs) -> timedelta | None:
    hours = inputs.forecast_amounts()[0].hours
    if not hours:
        return None
    return hours * HOUR


def _choose_period_length(
    recipe_finder: RecipeFinder, options: PairingOptions, destination: Destination, log: Log
) -> timedelta:
    """Return the user's length, or else the one that pairs best. Observations alone take that of the store."""
    if recipe_finder.has_forecasts:
        period_length = options.period_length or recipe_finder.choose_period_length()
    else:
        period_length = options.period_length or destination.existing_period_length
    if not period_length:
        raise InputError("; ".join(["the forecasts give no period to pair", *log.reasons()[:2]]))
    _refuse_spread_that_would_be_summed(recipe_finder, period_length, options)
    return period_length


def _refuse_spread_that_would_be_summed(
    recipe_finder: RecipeFinder, period_length: timedelta, options: PairingOptions
) -> None:
    """Refuse if the published spread is all that keeps the forecasts from their observations.

    A 6 h QPF can be summed to meet daily gauges, but its 6 h spread cannot.
    """
    spread_lengths = recipe_finder.published_spread_lengths()
    if not spread_lengths or not recipe_finder.qpf_runs or recipe_finder.pairs_with_observations(period_length):
        return
    qpf_alone = replace(recipe_finder, ensemble_runs={}, made_spread="none")
    needed_length = options.period_length or qpf_alone.choose_period_length()
    if needed_length and needed_length not in spread_lengths and qpf_alone.pairs_with_observations(needed_length):
        raise InputError(
            f"the spread is for periods of {min(spread_lengths) / HOUR:g} h, and a spread cannot be summed to "
            f"{needed_length / HOUR:g} h; give the members, or verify without it by adding --var spread=none"
        )


def _note_stand_ins_and_idle_options(plan: CasePlan, inputs: Inputs) -> None:
    """Say what stands in for a missing QPF or spread, and which options for pairing had no effect."""
    options = plan.options
    log = inputs.log
    if not plan.has_qpf and _has_forecasts(inputs):
        log.note(MEAN_AS_QPF)
    if plan.made_spread:
        log.note(describe_made_spread(plan.made_spread, plan.spread_source, is_stated=bool(options.make_spread)))
    if options.lagged_runs != DEFAULT_LAGGED_RUNS and plan.made_spread != "lagged":
        log.note(f"--lagged-runs {options.lagged_runs} had no effect, since the spread is not made from earlier runs")
    if options.delay and (plan.made_spread or not plan.has_qpf):
        log.note(f"--delay {options.delay / HOUR:g} had no effect, since no QPF is paired with an ensemble")


def _record_gauge_day(inputs: Inputs) -> None:
    """Say that the observations' plain dates are taken as days in UTC, and record when such a day ends.

    The check of timing needs that to suggest the gauges' true hour, if it finds that a shift pairs better.
    """
    obs_amounts = inputs.amounts.get("obs", [])
    is_time_stated = any(option in ("time_zone", "time_of_day") for option, _ in inputs.log.obeyed)
    if not inputs.reading.obs_apart or not obs_amounts or is_time_stated:
        return
    obs = obs_amounts[0]
    if obs.period and obs.hours == 24 and obs.clock.has_only_dates:
        inputs.reading.understood[DAY_ENDS] = _HOURS_FROM_DATE_TO_END_OF_DAY.get(obs.period.kind, 0)
        inputs.log.note("the observations' dates are taken as 00 UTC; --time-of-day obs=HH:MM gives a gauge's hour")


def _note_daylight_saving_days(inputs: Inputs) -> None:
    """Say how often a gauge that is read by the local clock has a day of 23 h, in spring, or of 25 h, in autumn."""
    has_time_zone = any(option == "time_zone" for option, _ in inputs.log.obeyed)
    obs_amounts = inputs.amounts.get("obs", [])
    if not has_time_zone or not obs_amounts:
        return
    obs = obs_amounts[0]
    if not obs.period or obs.hours != 24:
        return
    hours_between_readings = np.diff(np.unique(obs.clock.stamps)) / np.timedelta64(1, "h")
    odd_day_count = int(np.isin(hours_between_readings, (23, 25)).sum())
    if odd_day_count:
        inputs.log.note(
            f"the clocks change on {counted(odd_day_count, 'day')}, whose totals of 23 or 25 h count as 24 h"
        )
