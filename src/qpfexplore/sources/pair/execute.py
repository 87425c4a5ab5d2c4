"""The pipeline's fourth step: make the planned cases, at once if they line up and otherwise a forecast at a time."""

import numpy as np
from cachetools import LRUCache

from qpfexplore.sources.inputs import Inputs
from qpfexplore.sources.log import Log
from qpfexplore.sources.pair.aligned import make_aligned_cases
from qpfexplore.sources.pair.destination import Destination, PairingWork
from qpfexplore.sources.pair.kept import KeptFields
from qpfexplore.sources.pair.plan_record import CasePlan
from qpfexplore.sources.pair.recipes import UNUSABLE_FORECAST, ForecastKey, forecast_label, period_of
from qpfexplore.sources.pair.series import Terms
from qpfexplore.sources.pair.totals import Totals

RECENT_OBS_BYTES = 2**27
"""So much is kept of the latest observed totals, since forecasts from several runs share each."""
_FLOAT64_BYTES = 8


def execute_plan(plan: CasePlan, inputs: Inputs, destination: Destination) -> None:
    """Make the forecasts and observations of the plan, and hand them to the destination."""
    aligned_cases = None
    kept_fields = {}
    if plan.recipe_finder is None:
        aligned_cases = make_aligned_cases(plan, inputs, may_get_obs_later=destination.is_streaming)
    else:
        kept_fields = {
            variable.name: KeptFields(variable, plan.places, plan.stated_lead, inputs.reading) for variable in plan.kept
        }
    work = destination.begin(plan, inputs, aligned_cases)
    if work.keys:
        _pair_forecast_by_forecast(work, plan, kept_fields, destination, inputs.log)


def _pair_forecast_by_forecast(
    work: PairingWork, plan: CasePlan, kept_fields: dict[str, KeptFields], destination: Destination, log: Log
) -> None:
    """Read, regrid and sum each forecast and each observed total that the destination lacks."""
    recipes = {key: recipe for key, recipe in sorted(work.recipes.items()) if destination.lacks_forecast(key, recipe)}
    obs_terms = {key: terms for key, terms in _find_obs_terms(work, plan).items() if destination.lacks_obs(key, terms)}
    # Each reader has its own cache, so that the members do not push out an analysis that several leads share.
    forecast_reader = Totals(plan.places, log)
    obs_reader = Totals(plan.places, log)
    if destination.is_streaming:
        forecast_reader.read_ahead(terms for recipe in recipes.values() for terms in recipe.all_terms())
        obs_reader.read_ahead(obs_terms.values())
    bytes_per_total = _FLOAT64_BYTES * int(np.prod(plan.places.shape))
    recent_obs: LRUCache[tuple, np.ndarray | None] = LRUCache(1 + RECENT_OBS_BYTES // bytes_per_total)

    for key in destination.visit(work.keys):
        if key in recipes:
            forecast = forecast_reader.make_forecast(recipes[key])
            if forecast is None:
                log.leave_out(UNUSABLE_FORECAST, forecast_label(key))
            else:
                forecast.variables.update({name: fields.read(key) for name, fields in kept_fields.items()})
                destination.add_forecast(key, recipes[key], forecast)
        if key in obs_terms and destination.accepts_obs(key):
            terms = obs_terms[key]
            cache_key = tuple(terms)
            if cache_key not in recent_obs:
                recent_obs[cache_key] = obs_reader.total(terms)
            total = recent_obs[cache_key]
            if total is not None:
                destination.add_obs(key, terms, total)


def _find_obs_terms(work: PairingWork, plan: CasePlan) -> dict[ForecastKey, Terms]:
    """Return the observed fields that make up each forecast's period, for those forecasts that have any."""
    if work.obs is None or plan.period_length is None:
        return {}
    obs_terms = {}
    for key in work.keys:
        run, _ = key
        terms = work.obs.terms(run, period_of(key, plan.period_length))
        if terms:
            obs_terms[key] = terms
    return obs_terms
