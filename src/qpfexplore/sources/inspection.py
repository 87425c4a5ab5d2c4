"""Say what a file holds, and how it was understood."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from qpfexplore.messages import InputError
from qpfexplore.sources.common.reading import ByRole, Reading, blaming, by_role
from qpfexplore.sources.common.summary import Summary
from qpfexplore.sources.decode.files import PathLike, find_files
from qpfexplore.sources.inputs import Inputs
from qpfexplore.sources.understand.amount import Amount
from qpfexplore.sources.understand.field import HOUR, Field, fields_of
from qpfexplore.sources.understand.roles import AMOUNT_ROLES


def inspect_file(
    path: PathLike, *, variable: ByRole = None, units: ByRole = None, period: ByRole = None, **table_options: Any
) -> dict[str, Any]:
    """How any file that ``open_cases`` or ``prepare`` reads is understood, as plain data that JSON can hold.

    Parameters
    ----------
    path
        One file.
    variable, units, period, **table_options
        As ``variables``, ``units``, ``period`` and the table options of ``prepare``.

    Returns
    -------
    dict
        ``fields`` are in time order. Each has ``start`` and ``end`` (the accumulation period, UTC), ``shape``,
        ``max_mm``, ``hours``, ``run``, ``kind``, ``member``, ``name``, ``grid`` and ``missing_fraction``. ``amounts``
        gives each variable's role, units, period, times and places, and ``understood`` the name that fills each role.
        ``passed_over`` counts the other fields by reason, and ``notes`` says what was assumed.

    Raises
    ------
    InputError
        If the file is damaged or holds no total precipitation.
    """
    file, *others = find_files(path)
    if others:
        raise InputError(f"{path}: these are {len(others) + 1} files; give one")
    reading = Reading(by_role(variable), by_role(units), by_role(period), **table_options)
    with Inputs(reading, Summary("")) as inputs, blaming(path):
        _add(inputs, file, str(path))
        inputs.settle(is_raw=True)
        amounts = {role: each[0] for role, each in inputs.amounts.items() if role in AMOUNT_ROLES}
        # Cases can be verified with no period. A grid alone is for pairing, which needs one.
        can_do_without = len(amounts) > 1 or any("station" in each.layout.sizes for each in amounts.values())
        with suppress(*[InputError] * can_do_without):
            inputs.assume_periods()
        inputs.load_if_small()
        fields = [one for role, each in amounts.items() if each.spans is not None for one in fields_of(each, role)]
        fields += [one for each in inputs.grib.values() for one in each]
        described = sorted(
            (each for one in fields for each in _described(one)),
            key=lambda one: (one["end"], one["start"], one["member"] or ""),
        )
        return {
            "file": str(path),
            "understood": {
                key.rpartition(".")[2]: value for key, value in reading.understood.items() if key != "period"
            },
            "amounts": {role: _outline(amount) for role, amount in amounts.items()},
            "fields": described,
            "passed_over": dict(inputs.passed_over),
            "notes": reading.notes,
        }


def _add(inputs: Inputs, file: Path, origin: str) -> None:
    """As forecasts, perhaps with observations; failing that, as observations alone."""
    try:
        inputs.add(file, "", origin)
    except InputError as error:
        try:
            inputs.add(file, "obs", origin)
        except InputError:
            raise error from None
    if list(inputs.amounts) == ["qpf"] and "station" not in inputs.amounts["qpf"][0].layout.sizes:
        # A grid alone may be either, so it is read as prepare would.
        for found in (inputs.amounts, inputs.reading.notes, inputs.reading.understood):
            found.clear()
        inputs.add(file, "qpf", origin)


def _outline(amount: Amount) -> dict[str, Any]:
    stamps, starts = amount.clock.stamps, amount.clock.starts
    dated = ~np.isnat(stamps)
    return {
        "name": amount.name,
        "units": amount.unit.name,
        "period": amount.describe_period(),
        "valid": [f"{np.datetime_as_string(pick(stamps[dated]), 's')}Z" for pick in (np.min, np.max)],
        "leads": [] if starts is None else np.unique((stamps - starts)[dated] / np.timedelta64(1, "h")).tolist(),
        "members": 0 if amount.members is None else len(amount.members),
        "places": str(amount.layout.geometry[0]),
    }


def _iso(time: datetime | None) -> str | None:
    return f"{time.isoformat()}Z" if time else None


def _described(field: Field) -> Iterator[dict[str, Any]]:
    layers = field.read()[0].reshape(*field.grid.shape, -1)
    for index, member in enumerate(field.members or [field.member]):
        largest = np.fmax.reduce(layers[..., index], axis=None)
        yield {
            "start": _iso(field.start),
            "end": _iso(field.end),
            "shape": list(field.grid.shape),
            "max_mm": None if np.isnan(largest) else round(float(largest), 4),
            "hours": (field.end - field.start) / HOUR,
            "run": _iso(field.run),
            "kind": "member" if member and field.kind == "amount" else field.kind,
            "member": member or None,
            "name": field.name,
            "grid": str(field.grid),
            "missing_fraction": round(float(np.isnan(layers[..., index]).mean()), 4),
        }
