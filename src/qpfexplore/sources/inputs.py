"""Understand all the files of one reading. ``open_cases``, ``prepare`` and ``inspect`` all start here."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from qpfexplore.cases.credit import credit_in
from qpfexplore.messages import InputError
from qpfexplore.sources.common.reading import Reading, blaming, listing, named_setting
from qpfexplore.sources.common.summary import Summary
from qpfexplore.sources.decode.arrays import open_arrays
from qpfexplore.sources.decode.files import file_kind
from qpfexplore.sources.pair.catalogue import ensemble_among
from qpfexplore.sources.pair.merging import merged
from qpfexplore.sources.pair.series import Series, usual_step
from qpfexplore.sources.understand.amount import FORECAST_ROLES, Amount, Source
from qpfexplore.sources.understand.field import HOUR, Field, fields_of
from qpfexplore.sources.understand.period import Period
from qpfexplore.sources.understand.period_evidence import assume_periods, settle_periods
from qpfexplore.sources.understand.roles import AMOUNT, AMOUNT_ROLES, KEY_ROLES, matching
from qpfexplore.sources.understand.source import ARRAY_KINDS, read_table, understand
from qpfexplore.sources.understand.values import Survey, clean_amount, combined

Item: TypeAlias = Path | xr.Dataset | pd.DataFrame
# What a file may be given as: each role that it then fills, with those of the file's own that can fill it, best first.
GIVEN_AS: dict[str, dict[str, tuple[str, ...]]] = {
    "qpf": {"qpf": ("qpf", "ensemble_mean", "obs")},
    "ensemble": {"members": ("members",), "ensemble_mean": ("ensemble_mean",), "spread": ("spread",)},
    "mean": {"ensemble_mean": ("ensemble_mean", "qpf")},
    "spread": {"spread": ("spread", "qpf")},
    "obs": {"obs": ("obs", "qpf", "ensemble_mean")},
}
SMALL_BYTES = 2**28


class Inputs:
    """Amounts and GRIB fields by role. On leaving, its files are closed."""

    def __init__(self, reading: Reading, summary: Summary) -> None:
        self.files = ExitStack()
        self.reading, self.summary = reading, summary
        self.amounts: dict[str, list[Amount]] = defaultdict(list)
        self.grib: dict[str, list[Field]] = defaultdict(list)
        self.passed_over: Counter[str] = Counter()
        self.attrs: dict[str, Any] = {}
        self.surveys: dict[str, Survey] = {}
        self.is_synthetic = False
        self.credit: dict[str, str] = {}
        self._matched: set[tuple[str, str]] = set()
        self._archived: set[str] = set()
        self.given: set[str] = set()
        """What the files so far were given as."""

    def __enter__(self) -> Inputs:
        return self

    def __exit__(self, *_: object) -> None:
        self.files.close()

    def add(self, item: Item, given_as: str = "", origin: str = "", *, with_ensemble: bool = False) -> None:
        """Raises InputError, naming the file, unless it holds something for the role that it was given as."""
        origin = origin or (str(item) if isinstance(item, Path) else f"the {type(item).__name__}")
        variables = variables_for(self.reading.variables, given_as)
        if self.reading.obs_apart and not given_as:
            variables.pop("obs", None)
        reading = replace(self.reading, variables=variables, given_as=given_as, remarks=[], understood={})
        with blaming(origin):
            kind = file_kind(item) if isinstance(item, Path) else ""
            if isinstance(item, Path) and kind == "grib":
                self._add_grib(item, given_as)
            else:
                source = understand(self._decoded(item, kind, reading), origin, reading)
                self._add_source(source, given_as, with_ensemble)
                self._matched |= set(reading.variables.items())
        if given_as not in self.given:
            self.given.add(given_as)
            prefix = f"{given_as}." if given_as else ""
            self.reading.understood.update({prefix + key: value for key, value in reading.understood.items()})

    def _decoded(self, item: Item, kind: str, reading: Reading) -> xr.Dataset | pd.DataFrame:
        if not isinstance(item, Path):
            return item
        if kind in ARRAY_KINDS:
            return self.files.enter_context(open_arrays(item, kind, reading.max_bytes))
        return read_table(item, kind, reading)

    def _add_source(self, source: Source, given_as: str, with_ensemble: bool) -> None:
        amounts = source.amounts
        if with_ensemble and amounts.keys() & {"members", "spread"}:
            amounts = {role: each for role, each in amounts.items() if role in FORECAST_ROLES}
        elif given_as:
            amounts = amounts_for_role(amounts, given_as)
        for role, amount in amounts.items():
            self.amounts[role].append(amount)
        self.attrs = source.attrs | self.attrs if given_as != "obs" else self.attrs
        self.is_synthetic |= source.is_synthetic
        self.credit = credit_in(self.credit, source.attrs)

    def add_archive(self, given_as: str, name: str, attrs: Mapping[str, Any]) -> None:
        """It is read elsewhere, but its labels count here, and the settings may name it."""
        self.given.add(given_as)
        self._archived.add(name)
        self._matched |= set(variables_for(self.reading.variables, given_as).items())
        self.is_synthetic |= bool(attrs.get("synthetic"))
        self.credit = credit_in(self.credit, attrs)

    def _require_settings_used(self) -> None:
        """A slip in an option must not pass for a setting that was obeyed."""
        names = {amount.name for amounts in self.amounts.values() for amount in amounts} | self._archived
        for flag, setting in (("--units", self.reading.units), ("--period", self.reading.period)):
            if unknown := setting.keys() - {"", *GIVEN_AS, *AMOUNT_ROLES, *names}:
                raise InputError(f"{flag} has no role {min(unknown)!r}; use one of {listing([*GIVEN_AS, 'members'])}")
        for key, name in self.reading.variables.items():
            files, _, role = key.rpartition(".")
            is_known = role in ("", AMOUNT, *GIVEN_AS, *AMOUNT_ROLES, *KEY_ROLES) or role.startswith("spread_")
            if not is_known or (files and files not in self.given):
                raise InputError(
                    f"--var has no role {key!r} here; the roles are {listing([*KEY_ROLES, *AMOUNT_ROLES])}"
                )
            if role in KEY_ROLES and not any(own == role and matching(name, [found]) for own, found in self._matched):
                raise InputError(f"--var {key}={name} matches nothing in the files; `qpfexplore inspect` lists names")

    def _add_grib(self, path: Path, given_as: str) -> None:
        from qpfexplore.sources.understand.grib.fields import scan_grib  # ecCodes is slow to load

        fields, passed_over = scan_grib(path, bool(self.reading.period.keys() & {"", given_as or "qpf", "ensemble"}))
        self.passed_over += passed_over
        for reason in (reason for reason in passed_over if not reason.endswith("is not total precipitation")):
            self.summary.leave_out(reason, str(path))
        if given_as in ("", "ensemble"):
            self.grib[given_as] += fields
            return
        for kind in {"mean": ("mean", "amount"), "spread": ("spread", "amount")}.get(given_as, ("amount", "mean")):
            if chosen := [field for field in fields if field.kind == kind]:
                self.grib[given_as] += (
                    [replace(one, kind=given_as) for one in chosen] if given_as in ("mean", "spread") else chosen
                )
                return
        raise InputError(f"it holds an ensemble's {fields[0].kind}, not a {given_as}; give it to --ensemble")

    def settle(self, *, is_raw: bool = False) -> None:
        """Decide the periods, now that all the files are known. ``is_raw`` is for a model's own output."""
        self._require_settings_used()
        if unsorted := self.grib.pop("", []):
            ensemble = ensemble_among(unsorted)
            for field in unsorted:
                self.grib["ensemble" if field in ensemble else "qpf"].append(field)
        if len({amount.values.attrs.get("member") for amount in self.amounts.get("qpf", [])}) > 1 and not is_raw:
            self.amounts["members"] += self.amounts.pop("qpf")  # a numbered file for each
        is_used = settle_periods(self.amounts, self.reading, is_raw)
        self.reading.understood["period"] = {
            role: each[0].describe_period() for role, each in self.amounts.items() if role in AMOUNT_ROLES
        }
        if any(self.grib.values()):
            self._settle_grib(is_used)

    def _settle_grib(self, bare_is_used: bool) -> None:
        from qpfexplore.sources.understand.grib.fields import UNCODED, with_period

        bare_is_used |= any(one.name == UNCODED for fields in self.grib.values() for one in fields)
        for role, fields in self.grib.items():
            named = named_setting(self.reading.period, "members" if role == "ensemble" else role)
            takers = {one for one in fields if named or one.name == UNCODED or not bare_is_used}
            if takers and (text := named or self.reading.period.get("")):
                moved = with_period(
                    [one for one in fields if one in takers], Period.parse(text), are_forecasts=role != "obs"
                )
                self.grib[role] = [one for one in fields if one not in takers] + moved

    def assume_periods(self) -> None:
        """Pairing needs every period."""
        step = usual_step(Series(fields) for fields in self.grib.values())
        assume_periods(self.amounts, step / HOUR if step else None, self.reading)

    def load_if_small(self) -> None:
        """Reading a small variable at once is far quicker than a field at a time."""
        room = SMALL_BYTES
        for amount in (amount for amounts in self.amounts.values() for amount in amounts):
            if amount.clock.stamps.size > 1 and (room := room - amount.values.nbytes) > 0:
                with suppress(OSError, RuntimeError, ValueError):  # a damaged field is then skipped alone
                    amount.values = amount.values.compute()

    def clean(self, amounts: list[Amount], role: str) -> None:
        """Read the values, bring them to mm, and join the files of one role where their places allow it."""
        surveys = []
        for amount in amounts:
            with blaming(amount.origin):
                surveys.append(clean_amount(amount, self.reading, is_predictor=role not in AMOUNT_ROLES))
        self.surveys[role] = combined(surveys)
        with blaming(amounts[0].origin):
            self.amounts[role] = merged(amounts, self.reading)

    def fields(self, *given_as: str) -> list[Field]:
        roles = dict.fromkeys(role for each in given_as for role in GIVEN_AS[each])
        of_amounts = [
            field for role in roles for amount in self.amounts.get(role, []) for field in fields_of(amount, role)
        ]
        return of_amounts + [field for each in given_as for field in self.grib.get(each, [])]


def variables_for(variables: Mapping[str, str], given_as: str) -> dict[str, str]:
    """``obs.time`` is the time in the files of observations. A name with no role is every file's precipitation."""
    own = {key.partition(".")[2]: name for key, name in variables.items() if key.startswith(f"{given_as}.")}
    shared = {role: name for role, name in variables.items() if "." not in role}
    if not given_as:
        return {role or AMOUNT: name for role, name in shared.items()}
    amount = shared.get(given_as) or shared.get("")
    kept = (*KEY_ROLES, *(("members", "ensemble_mean", "spread") if given_as == "ensemble" else ()))
    return {role: name for role, name in shared.items() if role in kept} | ({AMOUNT: amount} if amount else {}) | own


def amounts_for_role(amounts: dict[str, Amount], given_as: str) -> dict[str, Amount]:
    chosen = {
        role: amounts[own] for role, choices in GIVEN_AS[given_as].items() for own in choices[::-1] if own in amounts
    }
    if given_as == "ensemble" and not chosen and "qpf" in amounts:  # a file for each member
        return {"members": amounts["qpf"]}
    if not chosen:
        raise InputError(f"it holds {' and '.join(amounts)}, and no {given_as}; give it to another option")
    return chosen
