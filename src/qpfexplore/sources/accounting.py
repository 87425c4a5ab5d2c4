"""The second step: with all the files known, decide what no one file could, and say what is left unexplained."""

from dataclasses import replace

import numpy as np

from qpfexplore.messages import InputError, counted, listing
from qpfexplore.sources.common.names import NAMES, name_key
from qpfexplore.sources.common.units import split_header
from qpfexplore.sources.inputs import MOST_NOTES_ALIKE, Inputs
from qpfexplore.sources.options import FLAGS_BY_ROLE, PairingOptions
from qpfexplore.sources.pair.catalogue import ensemble_among
from qpfexplore.sources.understand.amount import Amount
from qpfexplore.sources.understand.codes import MEANINGS
from qpfexplore.sources.understand.ensemble_evidence import weigh_ensemble
from qpfexplore.sources.understand.given_as import GIVEN_AS, is_predictor
from qpfexplore.sources.understand.period import Period
from qpfexplore.sources.understand.period_evidence import settle_periods
from qpfexplore.sources.understand.roles import AMOUNT, AMOUNT_ROLES, KEY_ROLES
from qpfexplore.sources.understand.times import Clock, duration

NO_LEAD = (
    "no lead found, so times are taken as valid times and the lead as 0, which trains on observations that a real "
    "forecast would not have had; --lead HOURS states it, and --var lead=NAME names it"
)


def account(inputs: Inputs, pairing: PairingOptions) -> None:
    _require_known_roles(inputs)
    _count_notes_alike(inputs)
    _sort_into_ensembles(inputs)
    _take_starts_from_time_units(inputs)
    weigh_ensemble(inputs.amounts, inputs.reading)
    if pairing.lead is not None:
        _prepare_for_stated_lead(inputs, pairing)
    bare_period_is_used = settle_periods(inputs.amounts, inputs.reading, pairing.defaults)
    if any(inputs.grib.values()):
        _settle_grib_periods(inputs, bare_period_is_used)
    inputs.reading.understood["period"] = {
        role: each[0].describe_period() for role, each in inputs.amounts.items() if role in AMOUNT_ROLES
    }
    _name_the_unexplained(inputs)


def _require_known_roles(inputs: Inputs) -> None:
    """A slip in an option must not pass for a setting that was obeyed."""
    names = {amount.name for amounts in inputs.amounts.values() for amount in amounts} | inputs.archived_names
    parts = {part for name in names for part in split_header(name)[0].split("+")}
    for option in FLAGS_BY_ROLE:
        unknown = getattr(inputs.options, option).keys() - {"", *GIVEN_AS, *AMOUNT_ROLES, *names}
        if option in MEANINGS:  # each part of a sum may have codes of its own
            unknown -= parts | {key for obeyed, key in inputs.log.obeyed if obeyed == option}
        if unknown:
            flag = option.replace("_", "-")
            raise InputError(f"--{flag} has no role {min(unknown)!r}; use one of {listing([*GIVEN_AS, 'members'])}")
    for key, name in inputs.options.variables.items():
        files, _, role = key.rpartition(".")
        is_known = role in ("", AMOUNT, *GIVEN_AS, *AMOUNT_ROLES, *KEY_ROLES) or is_predictor(role)
        if not is_known or (files and files not in inputs.given):
            raise InputError(f"--var has no role {key!r} here; the roles are {listing([*KEY_ROLES, *AMOUNT_ROLES])}")
        if role in KEY_ROLES and ("variables", key) not in inputs.log.obeyed:
            raise InputError(f"--var {key}={name} matches nothing in the files; `qpfexplore inspect` lists names")
    for condition in inputs.options.select:
        if ("select", str(condition)) not in inputs.log.obeyed:
            raise InputError(f"--select {condition} matches no name in the files; `qpfexplore inspect` lists names")


def _count_notes_alike(inputs: Inputs) -> None:
    notes = inputs.log.notes
    for alike in inputs.notes_alike.values():
        if len(alike) > MOST_NOTES_ALIKE:
            more = counted(len(alike) - MOST_NOTES_ALIKE, "more file")
            notes[notes.index(alike[MOST_NOTES_ALIKE - 1])] += f" (and the like in {more})"


def _sort_into_ensembles(inputs: Inputs) -> None:
    """Forecasts that were not given to --qpf or --ensemble are one or the other by their members' numbers."""
    unsorted = inputs.grib.pop("", [])
    ensemble = ensemble_among(unsorted)
    for field in unsorted:
        inputs.grib["ensemble" if field in ensemble else "qpf"].append(field)
    numbers = {amount.values.attrs.get("member") for amount in inputs.amounts.get("qpf", [])}
    if len(numbers) > 1 and "" in inputs.given:
        inputs.amounts["members"] += inputs.amounts.pop("qpf")
    elif numbers - {None} and "" in inputs.given and "members" in inputs.amounts:
        _note_a_member_as_the_qpf(inputs.amounts["qpf"][0], inputs)


def _note_a_member_as_the_qpf(qpf: Amount, inputs: Inputs) -> None:
    """cfgrib saves ECMWF's control apart from the other members, and gives its high-resolution run the same number."""
    if all(qpf.origin != members.origin for members in inputs.amounts["members"]):
        inputs.log.note(
            f"{qpf.origin} is numbered as member {qpf.values.attrs['member']}, but is taken as the QPF and left out of "
            "the ensemble; if it is the control, give it with the others to `qpfexplore prepare --ensemble`"
        )


def _take_starts_from_time_units(inputs: Inputs) -> None:
    """Some models write a file for each run, whose start is only the origin of "hours since ...".

    Any file has such an origin, so it counts only where files with different ones cover the same times.
    """
    forecasts = inputs.forecasts()
    clocks = {amount.clock for amount in forecasts}
    if any(clock.has_starts or clock.origin is None or (clock.stamps < clock.origin).any() for clock in clocks):
        return
    origins_and_times = {(clock.origin, time) for clock in clocks for time in clock.stamps.ravel()}
    if len({time for _, time in origins_and_times}) == len(origins_and_times):
        return
    _change_clocks(inputs, {clock: replace(clock, starts=np.full_like(clock.stamps, clock.origin)) for clock in clocks})
    inputs.log.note("the files overlap in time, so each is taken as one run, which starts at the origin of its times")


def _prepare_for_stated_lead(inputs: Inputs, pairing: PairingOptions) -> None:
    """Leave the forecasts that have no lead with valid times, to which the plan adds the stated lead."""
    lead = pairing.lead or 0
    time_names = [str(inputs.reading.understood.get(key)) for key in ("time", "qpf.time", "ensemble.time")]
    are_starts = "time" in inputs.options.variables or any(name_key(name) in NAMES["time"] for name in time_names)
    shift = duration(lead if are_starts else 0)
    clocks = {amount.clock for amount in inputs.forecasts()}
    may_only_filter = pairing.leads is not None
    if lead and not may_only_filter and all(clock.has_only_lead_zero for clock in clocks):
        leadless = clocks
    else:
        leadless = {clock for clock in clocks if not clock.has_starts}
    _change_clocks(inputs, {clock: replace(clock.shifted(shift), starts=None) for clock in leadless})
    if leadless:
        kind = "starts" if are_starts else "valid times"
        inputs.log.note(f"the lead is {lead:g} h as stated, and the times are taken as {kind}")


def _change_clocks(inputs: Inputs, changes: dict[Clock, Clock]) -> None:
    for amounts in inputs.amounts.values():
        for amount in amounts:
            amount.clock = changes.get(amount.clock, amount.clock)


def _settle_grib_periods(inputs: Inputs, bare_period_is_used: bool) -> None:
    """A ``--period`` with no role is for the messages that code none, or for all if nothing else has taken it."""
    from qpfexplore.sources.understand.grib.fields import UNCODED, with_period  # ecCodes is slow to load

    bare_period_is_used |= any(one.name == UNCODED for fields in inputs.grib.values() for one in fields)
    for option, fields in inputs.grib.items():
        named = inputs.reading.said_of("period", "members" if option == "ensemble" else option)
        takers = {one for one in fields if named or one.name == UNCODED or not bare_period_is_used}
        if not takers:
            continue
        text = named or inputs.reading.said_of_all("period")
        if text:
            taking = [one for one in fields if one in takers]
            moved = with_period(taking, Period.parse(text), are_forecasts=option != "obs")
            inputs.grib[option] = [one for one in fields if one not in takers] + moved


def _name_the_unexplained(inputs: Inputs) -> None:
    for given_as, ledger in inputs.log.ledgers.items():
        names = ledger.open_names()
        if names:
            is_the_only_forecast = inputs.forecast_options == {given_as}
            replace(inputs.reading, given_as=given_as, is_the_only_forecast=is_the_only_forecast).note(
                f"unexplained, and not used: {', '.join(name[:200] for name in names)}; "
                "--var ROLE=NAME uses one, and --ignore NAME says that it is beside the point"
            )
