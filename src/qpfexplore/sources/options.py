"""Check and hold what the user stated about how to read the files and how to pair them. Nothing changes it later."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from numbers import Real
from pathlib import Path
from typing import Any

from qpfexplore.cases.dates import Starts
from qpfexplore.cases.layout import MADE_SPREADS
from qpfexplore.cases.region import Region
from qpfexplore.messages import InputError
from qpfexplore.sources.common.kept import cannot_keep, name_in_cases, objection_to_name
from qpfexplore.sources.common.units import hours_per_unit
from qpfexplore.sources.common.zones import clock_time, zone_named

ByRole = str | Mapping[str, str] | None
"""One setting for all amounts, or a setting for some roles. In a mapping, the key "" stands for all the rest."""
Codes = float | str | Sequence[float] | Mapping[str, Any] | None
"""One code or several, for all amounts or by role."""
Conditions = str | Sequence[str] | Mapping[str, Any] | None
"""Texts such as ``element=PRCP`` and ``flag!=X``, or a mapping from a name to the value or values to keep."""
FLAGS_BY_ROLE = ("units", "period", "time_zone", "time_of_day", "missing_code", "dry_code")
"""The options that may differ by role, as in ``--units obs=in``."""
EMPTY_CELL_CODE = "empty"
"""The code that stands for an empty cell, or for NaN in an array."""
DEFAULT_LAGGED_RUNS = 2
TABLE_OPTIONS = ("duplicates", "date_order", "decimal", "encoding", "sheet")
_OPTIONS_THAT_COVER_ROLE = {"members": ("ensemble",), "ensemble_mean": ("mean", "ensemble"), "spread": ("ensemble",)}
"""A setting such as ``--units ensemble=in`` names an option, and holds for each role that the option fills."""
_MOST_HOURS = 1e5
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^(\[]*[)\]])")


@dataclass(frozen=True)
class Condition:
    """One ``--select``: keep what has one of these values under this name, or what has none of them."""

    name: str
    values: str
    excludes: bool = False

    def __str__(self) -> str:
        if self.excludes:
            return f"{self.name}!={self.values}"
        return f"{self.name}={self.values}"


@dataclass(frozen=True)
class Options:
    """How the files are to be read. Each field is the keyword of ``open_cases`` that has its name."""

    variables: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    lead_units: str | None = None
    """What ``units`` said of the role ``lead``. The rest of that option is about amounts."""
    period: Mapping[str, str] = field(default_factory=dict)
    time_zone: Mapping[str, str] = field(default_factory=dict)
    time_of_day: Mapping[str, str] = field(default_factory=dict)
    missing_code: Mapping[str, str] = field(default_factory=dict)
    dry_code: Mapping[str, str] = field(default_factory=dict)
    select: tuple[Condition, ...] = ()
    ignore: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    strict: bool = False
    duplicates: str = "refuse"
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    max_bytes: int | None = None

    @classmethod
    def from_keywords(
        cls,
        *,
        select: Conditions = None,
        ignore: str | Iterable[str] | None = None,
        keep: str | Iterable[str] | None = None,
        **keywords: Any,
    ) -> Options:
        """Make the options from keywords, in any of the forms that the public functions take."""
        for name in keywords.keys() & {"variables", *FLAGS_BY_ROLE}:
            keywords[name] = _as_texts_by_role(keywords[name])
        keywords["lead_units"] = keywords.get("units", {}).pop("lead", None)
        if isinstance(ignore, str):
            ignore = [ignore]
        return cls(
            select=_parse_conditions(select), ignore=tuple(ignore or ()), keep=_parse_kept_names(keep), **keywords
        )

    def __post_init__(self) -> None:
        """Refuse a value that cannot be right, before any file is read."""
        _require_choice("--duplicates", self.duplicates, ("refuse", "drop"))
        _require_choice("--date-order", self.date_order or "dmy", ("dmy", "mdy"))
        _require_choice("--decimal", self.decimal or ".", (".", ","))
        if self.max_bytes is not None and self.max_bytes < 1:
            raise InputError(f"max_bytes cannot be {self.max_bytes}; give a positive number, or None for no limit")
        if self.lead_units is not None and hours_per_unit(self.lead_units) is None:
            raise InputError(f"--units lead= cannot be {self.lead_units!r}; use days, hours, minutes or seconds")
        for name in map(name_in_cases, self.keep):
            objection = objection_to_name(name)
            if objection:
                raise cannot_keep(name, f"{objection}; rename it in the file")
        for zone in self.time_zone.values():
            if zone_named(zone) is None:
                raise InputError(f"--time-zone cannot be {zone!r}; give a name such as Europe/Berlin, or -05:00")
        for time in self.time_of_day.values():
            if clock_time(time) is None:
                raise InputError(f"--time-of-day cannot be {time!r}; give HH:MM, such as 06:00")

    @property
    def changes_the_reading(self) -> bool:
        """Whether even cases that this program wrote must be read afresh."""
        settings_by_role = [getattr(self, name) for name in FLAGS_BY_ROLE]
        return any([self.variables, *settings_by_role, self.lead_units, self.select, self.ignore])


@dataclass(frozen=True)
class Defaults:
    """The choices in which ``prepare`` and ``open_cases`` differ when the user states nothing.

    They differ because ``prepare`` is for a model's raw output and for unattended runs.
    Users' programs rely on both sets.
    """

    lagged_spread: bool
    """One gridded forecast whose runs overlap gets a spread from them. A note offers the other ``--make-spread``."""
    running_on_few_steps: bool
    """Forecasts that never fall are running totals, even on few steps. A warning offers the other ``--period``."""
    skips_bad_files: bool
    """A file that cannot be used, or that contradicts another, is named and left out. ``--strict`` refuses it."""


OPEN_CASES_DEFAULTS = Defaults(lagged_spread=False, running_on_few_steps=False, skips_bad_files=False)
PREPARE_DEFAULTS = Defaults(lagged_spread=True, running_on_few_steps=True, skips_bad_files=True)


@dataclass(frozen=True)
class PairingOptions:
    """Which cases are wanted. The fields are the keywords of ``open_cases`` and ``prepare``."""

    defaults: Defaults = OPEN_CASES_DEFAULTS
    period_length: timedelta | None = None
    """The length of the accumulation periods, from ``accumulation_hours``."""
    make_spread: str | None = None
    lead: float | None = None
    """The lead of forecasts that have none."""
    leads: Sequence[float] | None = None
    """The leads to keep."""
    starts: Starts = field(default_factory=Starts)
    """The range of forecast starts to keep, from ``first`` and ``last``."""
    delay: timedelta = timedelta(0)
    """How long before the QPF an ensemble run must have started."""
    lagged_runs: int = DEFAULT_LAGGED_RUNS
    grid: str | None = None
    region: Region | None = None
    stations: Path | None = None

    def __post_init__(self) -> None:
        _require_choice("--make-spread", self.make_spread or "none", tuple(MADE_SPREADS))
        check_hours(self.lead or 0, "--lead")
        if self.lagged_runs < 2:
            raise InputError("--lagged-runs must be 2 or more")


def _as_texts_by_role(setting: Any) -> dict[str, str]:
    """Put a setting in one form: ``"in"`` becomes ``{"": "in"}``, and ``{"obs": [1, 2]}`` ``{"obs": "1,2"}``."""
    if isinstance(setting, Mapping):
        return {role: _as_text(value) for role, value in setting.items()}
    if setting is None or _as_text(setting) == "":
        return {}
    return {"": _as_text(setting)}


def _as_text(value: object) -> str:
    if isinstance(value, list | tuple | set):
        return ",".join(map(str, value))
    return str(value)


def _parse_kept_names(keep: str | Iterable[str] | None) -> tuple[str, ...]:
    """Split ``keep`` into single names, at the commas that are not within brackets."""
    if isinstance(keep, str):
        keep = [keep]
    names = []
    for text in keep or ():
        names += [" ".join(name.split()) for name in _COMMA_OUTSIDE_BRACKETS.split(str(text))]
    return tuple(dict.fromkeys(filter(None, names)))


def _parse_conditions(select: Conditions) -> tuple[Condition, ...]:
    """Parse ``select``, which is a mapping or texts such as ``element=PRCP`` and ``flag!=X``."""
    if isinstance(select, Mapping):
        return tuple(Condition(str(name), _as_text(values)) for name, values in select.items())
    if isinstance(select, str):
        select = [select]
    conditions = []
    for text in select or ():
        name, equals, values = text.partition("=")
        if not (name and equals):
            raise InputError(f"--select {text!r} is not NAME=VALUE or NAME!=VALUE; write, for example, element=PRCP")
        conditions.append(Condition(name.removesuffix("!").strip(), values.strip(), excludes=name.endswith("!")))
    return tuple(conditions)


def parse_role_settings(pairs: Iterable[str], *, join_repeats: bool = False) -> dict[str, str]:
    """Parse texts such as ``obs=in`` into a setting for each role. A text with no role gets the key "".

    If a role comes twice, its last value stands. With ``join_repeats``, its values are joined by commas instead.
    """
    settings: dict[str, str] = {}
    for pair in filter(str.strip, pairs):
        role, equals, value = (part.strip() for part in pair.partition("="))
        if not equals:
            value = role
            role = ""
        if join_repeats and role in settings:
            value = f"{settings[role]},{value}"
        settings[role] = value
    return settings


def key_for(settings: Mapping[str, str], role: str, *names: str) -> str | None:
    """Return the key under which the settings speak of this variable or role in particular, if they do.

    The variable's own ``names`` come first, then its role, and then an option that covers the role.
    """
    variable_names = [name for name in names if name]
    for key in (*variable_names, role, *_OPTIONS_THAT_COVER_ROLE.get(role, ())):
        if key in settings:
            return key
    return None


def _require_choice(flag: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{flag} cannot be {value!r}; use {' or '.join(choices)}")


def check_hours(value: float, option: str) -> timedelta:
    """Return an option's hours as a duration, to the second. Refuse anything but a sensible number from 0 up."""
    if not (isinstance(value, Real) and 0 <= value < _MOST_HOURS):
        raise InputError(f"{option} cannot be {value!r}; give hours, from 0 up")
    return timedelta(seconds=round(value * 3600))


def parse_period_length(hours: float | None) -> timedelta | None:
    """Return ``--accumulation-hours`` as a duration, or None if it was not given."""
    if hours is None:
        return None
    length = check_hours(hours, "--accumulation-hours")
    if not length:
        raise InputError("--accumulation-hours must be above 0")
    return length
