"""The pipeline's second step: with all the files known, decide what no one file could, and say what is unexplained."""

from dataclasses import replace

import numpy as np

from qpfexplore.messages import InputError, counted, join_shortened
from qpfexplore.sources.common.kept import cannot_keep, name_in_cases
from qpfexplore.sources.common.names import NAMES_BY_ROLE, name_key
from qpfexplore.sources.common.units import split_header
from qpfexplore.sources.inputs import MOST_SIMILAR_NOTES, Inputs
from qpfexplore.sources.options import FLAGS_BY_ROLE, PairingOptions
from qpfexplore.sources.pair.catalogue import find_ensemble_fields
from qpfexplore.sources.understand.amount import Amount
from qpfexplore.sources.understand.codes import VALUE_BY_CODE_OPTION
from qpfexplore.sources.understand.ensemble_evidence import weigh_ensemble
from qpfexplore.sources.understand.given_as import GIVEN_AS, is_predictor
from qpfexplore.sources.understand.keeping import spellings_of
from qpfexplore.sources.understand.ledger import Ledger
from qpfexplore.sources.understand.period import Period
from qpfexplore.sources.understand.period_evidence import settle_periods
from qpfexplore.sources.understand.roles import AMOUNT, AMOUNT_ROLES, KEY_ROLES
from qpfexplore.sources.understand.times import Clock, duration

NO_LEAD_NOTE = (
    "no lead found, so times are taken as valid times and the lead as 0, which trains on observations that a real "
    "forecast would not have had; --lead HOURS states it, and --var lead=NAME names it"
)
_LONGEST_NAME_SHOWN = 200


def account_for_inputs(inputs: Inputs, pairing_options: PairingOptions) -> None:
    """Settle which files make an ensemble, when each run started, and each amount's accumulation period."""
    # A slip in an option must not pass for a setting that was obeyed.
    _require_known_roles_in_flags(inputs)
    _require_known_roles_in_var(inputs)
    _require_selections_to_match(inputs)
    _require_kept_names(inputs)

    _count_omitted_notes(inputs)
    _separate_ensemble_from_qpf(inputs)
    _take_starts_from_time_units(inputs)
    weigh_ensemble(inputs.amounts, inputs.reading)
    if pairing_options.lead is not None:
        _prepare_for_stated_lead(inputs, pairing_options)
    is_bare_period_used = settle_periods(inputs.amounts, inputs.reading, pairing_options.defaults)
    if any(inputs.grib_fields.values()):
        _settle_grib_periods(inputs, is_bare_period_used)
    inputs.reading.understood["period"] = {
        role: amounts[0].describe_period() for role, amounts in inputs.amounts.items() if role in AMOUNT_ROLES
    }
    _note_unexplained_names(inputs)


def _require_known_roles_in_flags(inputs: Inputs) -> None:
    """Refuse a flag such as ``--units osb=in``, whose key is neither a role nor the name of an amount."""
    amount_names = {amount.name for amount in inputs.all_amounts()} | inputs.archived_names
    parts_of_sums: set[str] = set()
    for name in amount_names:
        name_without_units = split_header(name)[0]
        parts_of_sums.update(name_without_units.split("+"))

    for option in FLAGS_BY_ROLE:
        unknown_keys = getattr(inputs.options, option).keys() - {"", *GIVEN_AS, *AMOUNT_ROLES, *amount_names}
        if option in VALUE_BY_CODE_OPTION:  # each part of a sum may have missing and dry codes of its own
            obeyed_keys = {key for obeyed_option, key in inputs.log.obeyed if obeyed_option == option}
            unknown_keys -= parts_of_sums | obeyed_keys
        if unknown_keys:
            flag = option.replace("_", "-")
            known_roles = join_shortened([*GIVEN_AS, "members"])
            raise InputError(f"--{flag} has no role {min(unknown_keys)!r}; use one of {known_roles}")


def _require_known_roles_in_var(inputs: Inputs) -> None:
    """Refuse a ``--var`` whose role is unknown, or that names a time, lead or place which no file has."""
    for key, name in inputs.options.variables.items():
        option, _, role = key.rpartition(".")  # "obs.station" is the station in the files of --obs
        is_known_role = role in ("", AMOUNT, *GIVEN_AS, *AMOUNT_ROLES, *KEY_ROLES) or is_predictor(role)
        if not is_known_role or (option and option not in inputs.given_options):
            raise InputError(
                f"--var has no role {key!r} here; the roles are {join_shortened([*KEY_ROLES, *AMOUNT_ROLES])}"
            )
        if role in KEY_ROLES and ("variables", key) not in inputs.log.obeyed:
            raise InputError(f"--var {key}={name} matches nothing in the files; `qpfexplore inspect` lists names")


def _require_selections_to_match(inputs: Inputs) -> None:
    for condition in inputs.options.select:
        if ("select", str(condition)) not in inputs.log.obeyed:
            raise InputError(f"--select {condition} matches no name in the files; `qpfexplore inspect` lists names")


def _require_kept_names(inputs: Inputs) -> None:
    """Refuse a ``--keep`` that no forecast's file could follow, and say why."""
    found_names = {name for amount in inputs.forecast_amounts() for name in amount.kept}
    found_names.update(filter(is_predictor, inputs.amounts))
    obs_ledger = inputs.log.ledgers.get("obs", Ledger())
    for name in map(name_in_cases, inputs.options.keep):
        if name in found_names:
            continue
        if inputs.archived_names and not inputs.forecast_amounts():
            reason = "only precipitation is read from an archive; give the forecasts and it as NetCDF, Zarr or a table"
        elif any(fields for option, fields in inputs.grib_fields.items() if option != "obs"):
            reason = "only precipitation is read from GRIB; give the forecasts and it as NetCDF, Zarr or a table"
        elif spellings_of(name, list(obs_ledger.entries)):
            reason = "it is only in the observations' files; if it is known at the start, put it with the forecasts"
        else:
            reason = "the forecasts' files have no such column or variable; `qpfexplore inspect` lists names"
        raise cannot_keep(name, reason)


def _count_omitted_notes(inputs: Inputs) -> None:
    """Where many files had the same kind of note, add to the last one shown how many more there were."""
    notes = inputs.log.notes
    for similar_notes in inputs.notes_by_kind.values():
        omitted_count = len(similar_notes) - MOST_SIMILAR_NOTES
        if omitted_count > 0:
            last_shown = notes.index(similar_notes[MOST_SIMILAR_NOTES - 1])
            notes[last_shown] += f" (and the like in {counted(omitted_count, 'more file')})"


def _separate_ensemble_from_qpf(inputs: Inputs) -> None:
    """Decide by their member numbers whether forecasts given to no option are a QPF or an ensemble."""
    unsorted_fields = inputs.grib_fields.pop("", [])
    ensemble_fields = find_ensemble_fields(unsorted_fields)
    for field in unsorted_fields:
        if field in ensemble_fields:
            inputs.grib_fields["ensemble"].append(field)
        else:
            inputs.grib_fields["qpf"].append(field)

    if "" not in inputs.given_options:
        return
    member_numbers = {amount.values.attrs.get("member") for amount in inputs.amounts.get("qpf", [])}
    if len(member_numbers) > 1:
        inputs.amounts["members"] += inputs.amounts.pop("qpf")
    elif member_numbers - {None} and "members" in inputs.amounts:
        _note_member_taken_as_qpf(inputs.amounts["qpf"][0], inputs)


def _note_member_taken_as_qpf(qpf: Amount, inputs: Inputs) -> None:
    """Say that a numbered member in a file of its own is taken as the QPF, since it may be the control instead.

    cfgrib saves ECMWF's control apart from the other members, and gives the high-resolution run the same number.
    """
    if all(qpf.origin != members.origin for members in inputs.amounts["members"]):
        inputs.log.note(
            f"{qpf.origin} is numbered as member {qpf.values.attrs['member']}, but is taken as the QPF and left out of "
            "the ensemble; if it is the control, give it with the others to `qpfexplore prepare --ensemble`"
        )


def _take_starts_from_time_units(inputs: Inputs) -> None:
    """Take each file's start from the origin of its "hours since ...", if the files are clearly separate runs.

    Some models write a file for each run, and record its start nowhere else. But any file has such an origin, so it
    counts only where files with different origins cover the same times.
    """
    clocks = {amount.clock for amount in inputs.forecast_amounts()}
    for clock in clocks:
        if clock.has_starts or clock.origin is None or (clock.stamps < clock.origin).any():
            return
    origins_and_times = {(clock.origin, time) for clock in clocks for time in clock.stamps.ravel()}
    distinct_times = {time for _, time in origins_and_times}
    do_runs_overlap = len(distinct_times) < len(origins_and_times)
    if not do_runs_overlap:
        return
    new_clocks = {clock: replace(clock, starts=np.full_like(clock.stamps, clock.origin)) for clock in clocks}
    _replace_clocks(inputs, new_clocks)
    inputs.log.note("the files overlap in time, so each is taken as one run, which starts at the origin of its times")


def _prepare_for_stated_lead(inputs: Inputs, pairing_options: PairingOptions) -> None:
    """Put the forecasts that have no lead on valid times. The plan later finds their starts from the stated lead."""
    lead = pairing_options.lead or 0
    clocks = {amount.clock for amount in inputs.forecast_amounts()}
    leadless_clocks = {clock for clock in clocks if not clock.has_starts}
    # A file whose only lead is 0 has none worth the name. But prepare's --leads may be meant only as a filter.
    may_be_a_filter = pairing_options.leads is not None
    if lead and not may_be_a_filter and all(clock.has_only_lead_zero for clock in clocks):
        leadless_clocks = clocks

    if _are_times_named_as_starts(inputs):
        kind_of_time = "starts"
        shift = duration(lead)
    else:
        kind_of_time = "valid times"
        shift = duration(0)
    _replace_clocks(inputs, {clock: replace(clock.shifted(shift), starts=None) for clock in leadless_clocks})
    if leadless_clocks:
        inputs.log.note(f"the lead is {lead:g} h as stated, and the times are taken as {kind_of_time}")


def _are_times_named_as_starts(inputs: Inputs) -> bool:
    if "time" in inputs.options.variables:
        return True
    time_names = [str(inputs.reading.understood.get(key)) for key in ("time", "qpf.time", "ensemble.time")]
    return any(name_key(name) in NAMES_BY_ROLE["time"] for name in time_names)


def _replace_clocks(inputs: Inputs, new_clocks: dict[Clock, Clock]) -> None:
    for amount in inputs.all_amounts():
        amount.clock = new_clocks.get(amount.clock, amount.clock)


def _settle_grib_periods(inputs: Inputs, is_bare_period_used: bool) -> None:
    """Apply ``--period`` to the GRIB fields.

    ``--period obs=24`` applies to every field of ``--obs``. A bare ``--period 24``, with no role, applies to the
    messages that code no period. If no message and no other amount has a use for it, it applies to all the messages.
    """
    from qpfexplore.sources.understand.grib.fields import UNCODED, with_period  # ecCodes is slow to load

    for fields in inputs.grib_fields.values():
        if any(field.name == UNCODED for field in fields):
            is_bare_period_used = True

    for option, fields in inputs.grib_fields.items():
        role = "members" if option == "ensemble" else option
        period_for_role = inputs.reading.said_of("period", role)
        if period_for_role or not is_bare_period_used:
            fields_to_change = list(fields)
            unchanged_fields = []
        else:
            fields_to_change = [field for field in fields if field.name == UNCODED]
            unchanged_fields = [field for field in fields if field.name != UNCODED]
        if not fields_to_change:
            continue
        period_text = period_for_role or inputs.reading.said_of_all("period")
        if period_text:
            changed_fields = with_period(fields_to_change, Period.parse(period_text), are_forecasts=option != "obs")
            inputs.grib_fields[option] = unchanged_fields + changed_fields


def _note_unexplained_names(inputs: Inputs) -> None:
    """List the columns and variables that were neither used nor set aside for a reason."""
    for given_as, ledger in inputs.log.ledgers.items():
        names = ledger.open_names()
        if not names:
            continue
        is_the_only_forecast = inputs.forecast_options == {given_as}
        reading = replace(inputs.reading, given_as=given_as, is_the_only_forecast=is_the_only_forecast)
        offer_to_keep = ""
        if given_as != "obs" and any(ledger.entries[name].kind in ("column", "variable") for name in names):
            offer_to_keep = " --keep NAME keeps it as a predictor,"
        reading.note(
            f"unexplained, and not used: {', '.join(name[:_LONGEST_NAME_SHOWN] for name in names)}; "
            f"--var ROLE=NAME uses one,{offer_to_keep} and --ignore NAME says that it is beside the point"
        )
