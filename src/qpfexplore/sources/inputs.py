"""Gather the amounts and GRIB fields of all the files of one reading, by their roles."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from qpfexplore.cases.credit import credit_in
from qpfexplore.messages import InputError, join_shortened
from qpfexplore.sources.common.reading import Reading, errors_naming_file
from qpfexplore.sources.decode.arrays import open_arrays, open_groups
from qpfexplore.sources.decode.files import file_kind
from qpfexplore.sources.log import Log, kind_of_note
from qpfexplore.sources.options import Options
from qpfexplore.sources.pair.series import Series, usual_step
from qpfexplore.sources.understand.amount import FORECAST_ROLES, Amount, Source
from qpfexplore.sources.understand.arrays.groups import with_groups
from qpfexplore.sources.understand.field import HOUR, Field, fields_of
from qpfexplore.sources.understand.given_as import GIVEN_AS, amounts_for_role, is_predictor, keys_behind, variables_for
from qpfexplore.sources.understand.keeping import attach_kept
from qpfexplore.sources.understand.ledger import ATTRIBUTES, STATED, USED, Ledger
from qpfexplore.sources.understand.period_assumed import assume_periods
from qpfexplore.sources.understand.source import ARRAY_KINDS, read_table, understand

InputItem: TypeAlias = Path | xr.Dataset | pd.DataFrame
"""One file, or data in memory that stands in for one."""
ENSEMBLE_OPTIONS = ("ensemble", "mean", "spread")
"""The options that take an ensemble's files."""
MOST_SIMILAR_NOTES = 2
"""Where many files have the same kind of note, only so many are shown."""
_GRIB_KINDS_FOR_OPTION = {
    "qpf": ("amount", "mean"),
    "obs": ("amount", "mean"),
    "mean": ("mean", "amount"),
    "spread": ("spread", "amount"),
}
"""The kinds of GRIB field that can serve each option, best first."""
_OPTION_FOR_ROLE = {"qpf": "qpf", "obs": "obs", "members": "ensemble", "spread": "ensemble"}


class Inputs:
    """All that the files of one reading hold. As a context manager, it closes the files on leaving.

    Tables and arrays give whole ``amounts``. GRIB files and archives give fields, one for each period.
    """

    def __init__(self, options: Options, log: Log, *, obs_apart: bool = False) -> None:
        self.open_files = ExitStack()
        self.options = options
        self.log = log
        self.reading = Reading(options, log, options.variables, obs_apart=obs_apart)
        """The reading of the files together. Each file also gets one of its own."""
        self.amounts: dict[str, list[Amount]] = defaultdict(list)
        """For each role, an amount from each file that has it."""
        self.grib_fields: dict[str, list[Field]] = defaultdict(list)
        """For each option, the fields of its GRIB files."""
        self.archived_fields: dict[str, list[Field]] = defaultdict(list)
        """For each option, the fields that its archives have. Their values have not been fetched."""
        self.archived_names: set[str] = set()
        """The names of the archives' variables."""
        self.unused_grib_counts: Counter[str] = Counter()
        """The number of GRIB messages that were passed over, by reason."""
        self.attrs: dict[str, Any] = {}
        """The global attributes of the forecasts' files. Where they differ, the first file's stand."""
        self.is_synthetic = False
        self.credit: dict[str, str] = {}
        self.notes_by_kind: dict[str, list[str]] = defaultdict(list)
        """For each kind of note, one from each file that had it."""
        self.forecast_options: set[str] = set()
        """All the options whose forecasts are to be read, whether or not they have been yet."""
        self.given_options: set[str] = set()
        """The options that the files so far were given to."""

    def __enter__(self) -> Inputs:
        return self

    def __exit__(self, *_: object) -> None:
        self.open_files.close()

    def add(self, item: InputItem, given_as: str = "", origin: str = "", *, with_ensemble: bool = False) -> None:
        """Understand one file, and keep what it holds for the option ``given_as``.

        If it holds nothing for that option, raise an InputError that starts with ``origin``, which is by default the
        file's path. ``with_ensemble`` lets a file of ``--qpf`` give its members or spread too.
        """
        origin = origin or _describe_item(item)
        variables = variables_for(self.options.variables, given_as, with_ensemble=with_ensemble)
        if self.reading.obs_apart and not given_as:
            variables.pop("obs", None)
        reading = Reading(self.options, Log(), variables, given_as, self.reading.obs_apart, ledger=Ledger(origin))
        reading.is_the_only_forecast = self.forecast_options == {given_as}
        if given_as not in self.given_options:
            self.log.ledgers[given_as] = reading.ledger  # so that a refusal can show what the file holds
        with errors_naming_file(origin):
            if isinstance(item, Path) and file_kind(item) == "grib":
                self._add_grib(item, reading)
            else:
                source = understand(self._decode(item, reading), origin, reading)
                self._add_source(source, [given_as], with_ensemble, reading)
        self._keep_log_of_file(reading, [given_as])

    def add_with_observations(self, path: Path, given_to: Collection[str], *, with_ensemble: bool) -> bool:
        """Read just once a file that was given both as forecasts and to ``--obs``.

        Return False, and keep nothing, if it does not hold something for each of the options ``given_to``.
        """
        variables = variables_for(self.options.variables, "")
        reading = Reading(self.options, Log(), variables, ledger=Ledger(str(path)))
        try:
            with errors_naming_file(path):
                if file_kind(path) == "grib":
                    return False
                source = understand(self._decode(path, reading), str(path), reading)
                if "obs" not in source.amounts:
                    return False
                self._add_source(source, given_to, with_ensemble, reading)
        except InputError:
            return False
        self._keep_log_of_file(reading, given_to)
        return True

    def add_archive(self, given_as: str, name: str, attrs: Mapping[str, Any]) -> None:
        """Register an archive's variable name and credit without reading its data."""
        self.given_options.add(given_as)
        self.archived_names.add(name)
        self.is_synthetic |= bool(attrs.get("synthetic"))
        self.credit = credit_in(self.credit, attrs)

    def assume_periods(self) -> None:
        """Give an accumulation period to each amount that states none, since pairing needs them all."""
        grib_step = usual_step(Series(fields) for fields in self.grib_fields.values())
        grib_step_hours = None
        if grib_step:
            grib_step_hours = grib_step / HOUR
        assume_periods(self.amounts, grib_step_hours, self.reading)

    def all_amounts(self) -> list[Amount]:
        return [amount for amounts in self.amounts.values() for amount in amounts]

    def forecast_amounts(self) -> list[Amount]:
        """Return the amounts of the QPF and then those of the ensemble."""
        return [amount for role in FORECAST_ROLES for amount in self.amounts.get(role, [])]

    def grib_and_archive_fields(self, *given_as: str) -> list[Field]:
        """Return the fields of these options that belong to no amount, and so can only be read one at a time."""
        fields = []
        for option in given_as:
            fields += self.grib_fields.get(option, [])
            fields += self.archived_fields.get(option, [])
        return fields

    def fields_for(self, *given_as: str) -> list[Field]:
        """Return all the fields that serve these options. The amounts' periods must be known by now."""
        roles = dict.fromkeys(role for option in given_as for role in GIVEN_AS[option])
        fields = []
        for role in roles:
            for amount in self.amounts.get(role, []):
                fields += fields_of(amount, role)
        return fields + self.grib_and_archive_fields(*given_as)

    def _decode(self, item: InputItem, reading: Reading) -> xr.Dataset | pd.DataFrame:
        """Read a table, or open a file of arrays together with its groups. Data in memory is returned as it is."""
        if not isinstance(item, Path):
            return item
        kind = file_kind(item)
        if kind not in ARRAY_KINDS:
            return read_table(item, kind, reading)
        root = self.open_files.enter_context(open_arrays(item, kind, self.options.max_bytes))
        groups = open_groups(item, kind, root, self.options.max_bytes)
        for group in groups.values():
            self.open_files.enter_context(group)
        return with_groups(root, groups, reading)

    def _keep_log_of_file(self, reading: Reading, given_to: Collection[str]) -> None:
        """Add a file's notes and ledger to those of the whole reading, once the file is known to be of use."""
        reading.log.notes = self._select_notes_to_show(reading.log.notes)
        self.log.take_in(reading.log)
        self.log.ledgers.setdefault(reading.given_as, reading.ledger).take_in(reading.ledger)
        is_first_of_its_option = not self.given_options.issuperset(given_to)
        if is_first_of_its_option:
            for key, value in reading.understood.items():
                if reading.given_as:
                    key = f"{reading.given_as}.{key}"
                self.reading.understood[key] = value
        self.given_options.update(given_to)

    def _select_notes_to_show(self, notes: list[str]) -> list[str]:
        """Drop those of a file's notes that have been said already, or that several files have had the like of."""
        new_notes = [note for note in notes if note not in self.log.notes]
        one_note_per_kind = {kind_of_note(note): note for note in new_notes}
        for kind, note in one_note_per_kind.items():
            self.notes_by_kind[kind].append(note)
        return [note for note in new_notes if len(self.notes_by_kind[kind_of_note(note)]) <= MOST_SIMILAR_NOTES]

    def _add_source(self, source: Source, given_to: Collection[str], with_ensemble: bool, reading: Reading) -> None:
        """Keep the amounts of a table or a file of arrays that these options take, with its attributes and credit."""
        wanted_amounts: dict[str, Amount] = {}
        for option in given_to:
            wanted_amounts |= self._select_amounts(source.amounts, option, with_ensemble)
        for role, amount in source.amounts.items():
            if amount not in wanted_amounts.values():
                _note_unused_amount(role, amount, reading)
        forecasts = [wanted_amounts[role] for role in FORECAST_ROLES if role in wanted_amounts]
        if forecasts:
            attach_kept(forecasts[0], reading)
        for role, amount in wanted_amounts.items():
            self.amounts[role].append(amount)

        if reading.given_as != "obs":
            self.attrs = source.attrs | self.attrs
        self.is_synthetic |= source.is_synthetic
        self.credit = credit_in(self.credit, source.attrs)
        for key in keys_behind(reading.variables, self.options, reading.given_as):
            reading.obey("variables", key)

    def _select_amounts(self, amounts: dict[str, Amount], option: str, with_ensemble: bool) -> dict[str, Amount]:
        """Return those of a file's amounts that an option takes, each under the role that it is to fill."""
        if not option:
            if self.reading.obs_apart:
                return {role: amount for role, amount in amounts.items() if role != "obs"}
            return amounts
        if option == "obs":
            return amounts_for_role(amounts, option)
        predictors = {role: amount for role, amount in amounts.items() if is_predictor(role)}
        has_ensemble = "members" in amounts or "spread" in amounts
        if option == "qpf" and with_ensemble and has_ensemble:
            forecasts = {role: amount for role, amount in amounts.items() if role in FORECAST_ROLES}
            return forecasts | predictors
        return amounts_for_role(amounts, option) | predictors

    def _add_grib(self, path: Path, reading: Reading) -> None:
        """Keep the fields of a GRIB file that its option takes, and enter the others in its ledger."""
        from qpfexplore.sources.understand.grib.fields import scan_grib  # ecCodes is slow to load
        from qpfexplore.sources.understand.grib.meaning import OTHER_QUANTITY

        fields, unused_counts = scan_grib(path, reading)
        self.unused_grib_counts += unused_counts
        for reason in unused_counts:
            name = reason.removesuffix(OTHER_QUANTITY)
            reading.ledger.enter(name, "field")
            if reason.endswith(OTHER_QUANTITY):
                reading.ledger.set_aside(name, "another quantity", ATTRIBUTES)
            else:
                reading.ledger.set_aside(name, "no usable total", ATTRIBUTES)
                self.log.leave_out(reason, str(path))

        wanted_fields = _select_grib_fields(fields, reading.given_as)
        _enter_grib_fields_in_ledger(fields, wanted_fields, reading)
        if reading.given_as in ("mean", "spread"):  # the user's word overrides what the messages are coded as
            wanted_fields = [replace(field, kind=reading.given_as) for field in wanted_fields]
        self.grib_fields[reading.given_as] += wanted_fields


def _describe_item(item: InputItem) -> str:
    if isinstance(item, Path):
        return str(item)
    return f"the {type(item).__name__}"


def _select_grib_fields(fields: list[Field], given_as: str) -> list[Field]:
    """Return the fields of the kind that serves this option best. An ensemble takes every kind."""
    if given_as in ("", "ensemble"):
        return fields
    for kind in _GRIB_KINDS_FOR_OPTION[given_as]:
        fields_of_kind = [field for field in fields if field.kind == kind]
        if fields_of_kind:
            return fields_of_kind
    raise InputError(f"it holds an ensemble's {fields[0].kind}, not a {given_as}; give it to --ensemble")


def _enter_grib_fields_in_ledger(fields: list[Field], wanted_fields: list[Field], reading: Reading) -> None:
    """Make one entry for each name and kind of field, which says whether it is used."""
    wanted_kinds = {field.kind for field in wanted_fields}
    for name, kind in dict.fromkeys((field.name, field.kind) for field in fields):
        entry_name = name
        if kind != "amount":
            entry_name = f"{name}, the ensemble's {kind}"
        reading.ledger.enter(entry_name, "field")
        if kind in wanted_kinds:
            reading.ledger.use(entry_name, reading.given_as or "forecasts", ATTRIBUTES)
        else:
            reading.ledger.set_aside(entry_name, f"not what --{reading.given_as} takes", STATED)


def _note_unused_amount(role: str, amount: Amount, reading: Reading) -> None:
    """Say that a file holds an amount which its option does not take, such as members in a file of ``--qpf``."""
    entries = reading.ledger.entries.values()
    names = [entry.name for entry in entries if entry.state == USED and entry.taken_for == role]
    if not names:
        names = [amount.name]
    for name in names:
        reading.ledger.set_aside(name, f"{role}, which is not asked of this file", STATED)
    option = _OPTION_FOR_ROLE.get(role)
    if role == "obs" and not reading.given_as and reading.obs_apart:
        reading.note(f"{amount.name} is not used, since the observations are those of --obs")
    elif option and reading.given_as != "obs":
        reading.note(
            f"the file also holds {role} ({join_shortened(names, 4)}), which only --{option} would take from it"
        )
