"""From understood inputs to arrays of cases. What lines up already is kept as it is; the rest is paired by field."""

from collections import Counter
from datetime import timedelta

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import MADE_SPREADS
from qpfexplore.messages import InputError
from qpfexplore.sources.common.reading import counted, listing
from qpfexplore.sources.inputs import Inputs
from qpfexplore.sources.pair.cubes import as_cube
from qpfexplore.sources.pair.in_memory import by_valid_time, observation_plan, observed, paired_forecasts
from qpfexplore.sources.pair.observations import Observations
from qpfexplore.sources.pair.recipes import NO_OBSERVATIONS, label, pairing_of
from qpfexplore.sources.pair.spread import with_spread
from qpfexplore.sources.ready import NO_LEAD, at_lead
from qpfexplore.sources.understand.amount import FORECAST_ROLES, Amount
from qpfexplore.sources.understand.field import HOUR
from qpfexplore.sources.understand.places.layout import Layout, layout_of
from qpfexplore.sources.understand.places.stations import Stations


def joined(inputs: Inputs, length: timedelta | None, make_spread: str | None, lead: float | None) -> xr.Dataset:
    """Its attributes give the accumulation period, if that is known, and the source of the spread."""
    reading = inputs.reading
    inputs.settle()
    for role, amounts in list(inputs.amounts.items()):
        inputs.clean(amounts, role)
    if "obs" in inputs.given:
        if "obs" in inputs.surveys and not inputs.surveys["obs"].present:
            raise InputError(
                f"every value of {inputs.amounts['obs'][0].name} is missing; check --obs and --var obs=NAME"
            )
        inputs.assume_periods()
    forecasts = [amount for role in FORECAST_ROLES for amount in inputs.amounts.get(role, [])]
    if forecasts and not forecasts[0].clock.has_starts and lead is None:
        reading.note(NO_LEAD)
    cases = _as_they_are(inputs, forecasts, length, lead)
    if cases is None:
        cases = _field_by_field(inputs, forecasts, length, make_spread, lead)
    by_valid_times = "obs" in cases and inputs.amounts.get("obs") and not inputs.amounts["obs"][0].clock.has_starts
    if "obs" in inputs.given or (by_valid_times and forecasts[0].clock.has_starts):
        _report_pairs(cases, inputs)
    if "spread_source" in inputs.attrs and "spread" in cases and not make_spread:
        cases.attrs["spread_source"] = inputs.attrs["spread_source"]
    return with_spread(cases, make_spread, reading)


def _same_spans(first: Amount, second: Amount) -> bool:
    one, other = first.spans, second.spans
    if one is None or other is None:
        return one is other
    return np.array_equal(one, other, equal_nan=True) or (first.hours is not None and first.hours == second.hours)


def _is_cumulative(amount: Amount) -> bool:
    return bool(amount.period and amount.period.is_cumulative)


def _as_they_are(
    inputs: Inputs, forecasts: list[Amount], length: timedelta | None, lead: float | None
) -> xr.Dataset | None:
    """None unless the forecasts need no sums, differences or regridding."""
    reading, obs = inputs.reading, inputs.amounts.get("obs", [])
    are_several = any(each[1:] for role, each in inputs.amounts.items() if role != "obs")
    if are_several or inputs.grib["qpf"] or inputs.grib["ensemble"]:
        return None
    first, is_apart = forecasts[0], "obs" in inputs.given
    has_other_length = length and length / HOUR != first.hours
    if has_other_length or any(_is_cumulative(each) or not _same_spans(first, each) for each in forecasts):
        return None
    alike = len(obs) == 1 and _same_spans(first, obs[0]) and not _is_cumulative(obs[0]) and not inputs.grib["obs"]
    if first.spans is not None and not first.hours and (is_apart or not alike):
        return None
    if _observed_places(inputs, first.layout) is not first.layout:
        return None
    beside = alike and not is_apart and obs[0].clock.has_starts == first.clock.has_starts
    cases = _aligned({role: each[0] for role, each in inputs.amounts.items() if role != "obs" or beside}, inputs)
    cases.attrs = {"accumulation_hours": first.hours} if first.hours else {}
    if beside or not (obs or inputs.grib["obs"]):
        return cases
    cases = at_lead(cases, lead, reading) if is_apart else cases
    if not is_apart and obs[0].spans is None and first.spans is None and obs[0].layout.sizes != first.layout.sizes:
        raise InputError(f"{obs[0].name} lies at other points than {first.name}; give it to --obs")
    if alike and not obs[0].clock.has_starts and (obs[0].layout is first.layout or first.spans is None):
        return cases.assign(obs=by_valid_time(cases, as_cube(obs[0], reading)))
    inputs.assume_periods()
    if not first.hours:
        return None
    plan = observation_plan(cases, Observations(inputs.fields("obs"), inputs.summary), first.hours * HOUR)
    if not any(plan.values()):
        return None
    return _with_obs(cases.assign_attrs(accumulation_hours=first.hours), plan, first.layout, inputs)


def _aligned(amounts: dict[str, Amount], inputs: Inputs) -> xr.Dataset:
    first = next(amounts[role] for role in FORECAST_ROLES if role in amounts)
    for amount in amounts.values():
        if amount.layout.sizes.keys() != first.layout.sizes.keys():
            raise InputError(
                f"{amount.name} is over {listing(amount.layout.sizes)} and {first.name} over "
                f"{listing(first.layout.sizes)}; give both at the same points"
            )
    cubes = {role: as_cube(amount, inputs.reading) for role, amount in amounts.items()}
    for role in cubes.keys() - {*FORECAST_ROLES, "obs"}:
        cubes[role].attrs = {
            key: value for key, value in amounts[role].values.attrs.items() if key in ("units", "long_name") and value
        }
    return xr.merge([cube.to_dataset(name=role) for role, cube in cubes.items()], compat="no_conflicts", join="outer")


def _observed_places(inputs: Inputs, own: Layout) -> Layout:
    """A grid is verified at the gauges. Anything else is verified at its own places."""
    gauges = [amount.layout for amount in inputs.amounts.get("obs", []) if "station" in amount.layout.sizes]
    return gauges[0] if gauges and "obs" in inputs.given and "station" not in own.sizes else own


def _field_by_field(
    inputs: Inputs, forecasts: list[Amount], length: timedelta | None, make_spread: str | None, lead: float | None
) -> xr.Dataset:
    reading, summary = inputs.reading, inputs.summary
    inputs.assume_periods()
    qpf, ensemble = inputs.fields("qpf"), inputs.fields("ensemble")
    grids = Counter(one.grid for one in ensemble or qpf)
    own = forecasts[0].layout if forecasts else layout_of(grids.most_common(1)[0][0])
    layout = _observed_places(inputs, own)
    if not qpf and all(one.kind == "mean" for one in ensemble):
        qpf, ensemble = ensemble, []
    on_own_grid = make_spread == "neighbourhood" and layout is not own
    pairing = pairing_of(qpf, ensemble, Observations(inputs.fields("obs"), summary), summary)
    pairing.made_spread = make_spread if on_own_grid else None if ensemble else "none"
    if not (length := length or pairing.accumulation()):
        raise InputError("; ".join(["the forecasts give no period to pair", *summary.reasons()[:2]]))
    cases = paired_forecasts(pairing, length, layout, summary, reading.max_bytes)
    cases.attrs = {"accumulation_hours": length / HOUR}
    if on_own_grid:
        cases.attrs["spread_source"] = MADE_SPREADS["neighbourhood"]
    if pairing.made_spread == "none":
        del cases["spread"]
    if not qpf:
        del cases["qpf"]
    if dropped := [role for role in inputs.amounts if role.startswith("spread_")]:
        reading.note(f"{listing(dropped)} left out, since a predictor cannot be summed or differenced")
    if not pairing.obs.fields:
        return cases
    cases = at_lead(cases, lead, reading) if "obs" in inputs.given else cases
    return _with_obs(cases, observation_plan(cases, pairing.obs, length), layout, inputs)


def _with_obs(cases: xr.Dataset, plan: dict, layout: Layout, inputs: Inputs) -> xr.Dataset:
    cases["obs"] = observed(cases, plan, layout, inputs.summary)
    if "lat" in cases.coords or "station" not in cases.dims:
        return cases
    # Forecasts that only name their stations take the gauges' positions.
    gauges, places = inputs.fields("obs")[0].grid, layout.geometry[0]
    if isinstance(gauges, Stations) and isinstance(places, Stations) and np.isfinite(gauges.lat).any():
        index = gauges.find(places)[0]
        for name, degrees in (("lat", gauges.lat), ("lon", gauges.lon)):
            cases.coords[name] = ("station", np.append(degrees, np.nan)[index])
    return cases


def _report_pairs(cases: xr.Dataset, inputs: Inputs) -> None:
    role = next(role for role in FORECAST_ROLES if role in cases)
    forecast = cases[role].notnull().any("member") if role == "members" else cases[role].notnull()
    seen = forecast & cases["obs"].notnull() if "obs" in cases else forecast & False
    made, paired = (each.sum(forecast.dims[2:]).to_series() for each in (forecast, seen))
    if not paired.any():
        ends = [run + lead * HOUR for run, lead in made.index[made > 0]] or [made.index[0][0]]
        inputs.assume_periods()
        raise Observations(inputs.fields("obs"), inputs.summary).nothing_paired(min(ends), max(ends))
    for key in made.index[(made > 0) & (paired == 0)]:
        inputs.summary.leave_out(NO_OBSERVATIONS, label(key))
    inputs.reading.note(
        f"{paired.sum():,} of {counted(made.sum(), 'forecast value')} paired with an observation of the same period "
        "and place"
    )
