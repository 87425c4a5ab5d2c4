"""Say what a file holds, how it was understood, and what would be made of it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import warnings_in
from qpfexplore.messages import InputError, counted, format_range
from qpfexplore.sources.accounting import account_for_inputs
from qpfexplore.sources.check.idle_options import note_idle_options
from qpfexplore.sources.check.pairs import summarise_pairs
from qpfexplore.sources.check.strict import refuse_doubts_if_strict
from qpfexplore.sources.check.timing import DAY_ENDS
from qpfexplore.sources.cleaning import load_small_amounts
from qpfexplore.sources.common.reading import errors_naming_file
from qpfexplore.sources.decode.files import PathLike, Paths
from qpfexplore.sources.inputs import Inputs
from qpfexplore.sources.into_memory import MemoryDestination, parse_opening_keywords
from qpfexplore.sources.log import Log
from qpfexplore.sources.options import ByRole, Options, PairingOptions
from qpfexplore.sources.pipeline import make_cases, plan_cases
from qpfexplore.sources.scanning import OptionInput, scan_files
from qpfexplore.sources.understand.amount import Amount
from qpfexplore.sources.understand.field import HOUR, Field, fields_of
from qpfexplore.sources.understand.roles import AMOUNT_ROLES


def inspect_file(
    path: PathLike,
    *,
    obs: Paths | None = None,
    variable: ByRole = None,
    units: ByRole = None,
    period: ByRole = None,
    fields: bool = True,
    **table_options: Any,
) -> dict[str, Any]:
    """Say how any file that ``open_cases`` or ``prepare`` reads is understood, as plain data that JSON can hold.

    Parameters
    ----------
    path
        A file, or a folder or a pattern of files.
    obs
        Observations that are kept apart, to see how they pair with it.
    variable, units, period, **table_options
        As ``variables``, ``units``, ``period`` and the other options of ``open_cases`` for reading and pairing,
        such as ``ignore`` and ``keep``.
    fields
        Whether to describe each field, which reads them all.

    Returns
    -------
    dict
        ``ledger`` has each dimension, coordinate, variable and column, with its ``state``, what it was ``taken_for``
        and the ``evidence``. ``plan`` gives the cases' places, period, QPF and spread, and ``pairs`` compares the
        forecasts with their observations. If no cases can be made, ``refusal`` says why.
        ``fields`` are in time order. Each has ``start`` and ``end`` (the accumulation period, UTC), ``shape``,
        ``max_mm``, ``hours``, ``run``, ``kind``, ``member``, ``name``, ``grid`` and ``missing_fraction``. ``amounts``
        gives each variable's role, units, period, times and places, and ``understood`` the name that fills each role.
        ``passed_over`` counts the other fields by reason. ``notes`` says what was assumed, and ``doubts`` are the
        warnings among those. ``synthetic`` says whether the data is marked as made up.

    Raises
    ------
    InputError
        If the file is damaged or holds no total precipitation.
    """
    source = OptionInput.from_source(path)
    variables = table_options.pop("variables", variable)
    options, pairing_options = parse_opening_keywords(variables=variables, units=units, period=period, **table_options)
    with errors_naming_file(path), _scan_for_inspection(source, obs, options, pairing_options) as inputs:
        if not _has_obs(inputs):  # forecasts alone are read as prepare would read them
            defaults = replace(pairing_options.defaults, running_on_few_steps=True)
            pairing_options = replace(pairing_options, defaults=defaults)
        load_small_amounts(inputs)
        account_for_inputs(inputs, pairing_options)
        contents = _describe_contents(inputs, lists_fields=fields)
        outcome = _try_to_make_cases(inputs, pairing_options, source.title)
        refuse_doubts_if_strict(options, inputs.log)

    understood = {key: value for key, value in inputs.reading.understood.items() if key not in ("period", DAY_ENDS)}
    if obs is None:  # the option that a lone file was read for is of no interest, so "qpf.time" becomes "time"
        understood = {key.rpartition(".")[2]: value for key, value in understood.items()}
    return {
        "file": str(path),
        **contents,
        **outcome,
        "understood": understood,
        "synthetic": inputs.is_synthetic,
        "ledger": inputs.log.ledger_rows(),
        "notes": inputs.log.notes,
        "doubts": warnings_in(inputs.log.notes),
    }


def _has_obs(inputs: Inputs) -> bool:
    return bool(inputs.amounts.get("obs") or inputs.grib_fields.get("obs"))


def _is_at_stations(amount: Amount) -> bool:
    return "station" in amount.layout.sizes


def _scan_for_inspection(
    source: OptionInput, obs: Paths | None, options: Options, pairing_options: PairingOptions
) -> Inputs:
    """Scan the source as forecasts, perhaps with observations. If that fails, scan it as observations alone."""

    def scan_as(sources: dict[str, OptionInput]) -> Inputs:
        """Scan afresh, and leave no file open after a refusal."""
        inputs = Inputs(options, Log(), obs_apart=len(sources) > 1)
        try:
            scan_files(inputs, sources, pairing_options.defaults)
        except InputError:
            inputs.open_files.close()
            raise
        return inputs

    if obs is not None:
        return scan_as({"": source, "obs": OptionInput.from_source(obs)})
    try:
        inputs = scan_as({"": source})
    except InputError as error_as_forecasts:
        try:
            return scan_as({"obs": source})
        except InputError:
            raise error_as_forecasts from None
    is_lone_grid = list(inputs.amounts) == ["qpf"] and not _is_at_stations(inputs.amounts["qpf"][0])
    if is_lone_grid:  # it may be a forecast or an analysis, so it is read as prepare would read it
        inputs.open_files.close()
        return scan_as({"qpf": source})
    return inputs


def _describe_contents(inputs: Inputs, *, lists_fields: bool) -> dict[str, Any]:
    """Outline each role's amounts and each option's GRIB messages. With ``lists_fields``, describe every field too."""
    amounts_by_role = {role: amounts for role, amounts in inputs.amounts.items() if role in AMOUNT_ROLES}
    # Cases can be verified with no period. But a grid alone is meant for pairing, which needs one.
    is_at_stations = any(_is_at_stations(amounts[0]) for amounts in amounts_by_role.values())
    needs_period = len(amounts_by_role) <= 1 and not is_at_stations
    if needs_period:
        inputs.assume_periods()
    elif lists_fields:
        with suppress(InputError):
            inputs.assume_periods()

    field_descriptions: list[dict[str, Any]] = []
    if lists_fields:
        for field in _fields_with_known_periods(amounts_by_role, inputs):
            field_descriptions.extend(_describe_field(field))
    field_descriptions.sort(key=lambda field: (field["end"], field["start"], field["member"] or ""))
    return {
        "amounts": {role: _outline_amounts(amounts) for role, amounts in amounts_by_role.items()},
        "coded": {option: _outline_grib_fields(fields) for option, fields in inputs.grib_fields.items() if fields},
        "fields": field_descriptions,
        "passed_over": dict(inputs.unused_grib_counts),
    }


def _fields_with_known_periods(amounts_by_role: dict[str, list[Amount]], inputs: Inputs) -> list[Field]:
    """Return the fields of the amounts whose period is known, and then those of the GRIB files."""
    fields = []
    for role, amounts in amounts_by_role.items():
        for amount in amounts:
            if amount.spans is not None:
                fields += fields_of(amount, role)
    for grib_fields in inputs.grib_fields.values():
        fields += grib_fields
    return fields


def _try_to_make_cases(inputs: Inputs, pairing_options: PairingOptions, title: str) -> dict[str, Any]:
    """Say what ``verify`` would make of the files. The plan is carried out only if there are observations."""
    outcome: dict[str, Any] = {"plan": {}, "pairs": {}, "refusal": None}
    has_obs = _has_obs(inputs)
    has_starts = any(amount.clock.has_starts for amount in inputs.forecast_amounts())
    is_forecast = has_starts or inputs.grib_fields.get("ensemble")
    was_read_as_cases = "" in inputs.given_options
    if not was_read_as_cases or not (has_obs or is_forecast):
        note_idle_options(inputs.options, inputs.log)
        return outcome

    destination = MemoryDestination(title, lazy=None)
    try:
        destination.load_amounts(inputs)
        plan = plan_cases(inputs, pairing_options, destination)
        outcome["plan"] = plan.describe()
        if has_obs:
            cases = make_cases(inputs, plan, destination)
            assert isinstance(cases, xr.Dataset)
            outcome["pairs"] = summarise_pairs(cases)
        else:
            note_idle_options(inputs.options, inputs.log)
    except InputError as error:
        outcome["refusal"] = str(error)
    return outcome


def _outline_amounts(amounts: list[Amount]) -> dict[str, Any]:
    """Summarise the amounts of one role. The times and leads are those of them all, and the rest is the first's."""
    first = amounts[0]
    times = np.concatenate([amount.clock.stamps.ravel() for amount in amounts])
    times = times[~np.isnat(times)]
    member_count = 0
    if first.members is not None:
        member_count = len(first.members)
    return {
        "name": first.name,
        "units": first.unit.name,
        "period": first.describe_period(),
        "valid": [f"{np.datetime_as_string(time, 's')}Z" for time in (times.min(), times.max())],
        "leads": sorted({lead for amount in amounts for lead in amount.clock.leads.tolist()}),
        "members": member_count,
        "places": str(first.layout.geometry[0]),
    }


def _outline_grib_fields(fields: list[Field]) -> dict[str, Any]:
    """Summarise GRIB messages under the same keys as amounts."""
    period_hours = [(field.end - field.start) / HOUR for field in fields]
    range_of_hours = format_range(f"{min(period_hours):g}", f"{max(period_hours):g}")
    ends = [field.end for field in fields]
    return {
        "name": counted(len(fields), "GRIB field"),
        "units": "mm",
        "period": f"{range_of_hours} h totals",
        "valid": [_format_utc(min(ends)), _format_utc(max(ends))],
        "leads": sorted({(field.end - field.run) / HOUR for field in fields if field.run}),
        "members": len({field.member for field in fields} - {""}),
        "places": str(fields[0].grid),
    }


def _format_utc(time: datetime | None) -> str | None:
    if time is None:
        return None
    return f"{time.isoformat()}Z"


def _describe_field(field: Field) -> Iterator[dict[str, Any]]:
    """Read a field, and yield a description of each member that it holds, or of the field itself if it has none."""
    values_mm, _ = field.read()
    values_by_member = values_mm.reshape(*field.grid.shape, -1)
    for index, member in enumerate(field.members or [field.member]):
        values = values_by_member[..., index]
        largest = np.fmax.reduce(values, axis=None)  # as nanmax, but with no warning if all are missing
        max_mm = None
        if not np.isnan(largest):
            max_mm = round(float(largest), 4)
        kind = field.kind
        if member and kind == "amount":
            kind = "member"
        yield {
            "start": _format_utc(field.start),
            "end": _format_utc(field.end),
            "shape": list(field.grid.shape),
            "max_mm": max_mm,
            "hours": (field.end - field.start) / HOUR,
            "run": _format_utc(field.run),
            "kind": kind,
            "member": member or None,
            "name": field.name,
            "grid": str(field.grid),
            "missing_fraction": round(float(np.isnan(values).mean()), 4),
        }
