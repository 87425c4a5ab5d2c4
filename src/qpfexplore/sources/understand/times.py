"""When each field's forecast started, and what time it is stamped with."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from qpfexplore.messages import InputError, counted
from qpfexplore.sources.common.names import name_key, words_of
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.common.units import split_header

TIME_ROLES = ("time", "valid_time", "lead")
NO_TIME = np.datetime64("NaT", "ns")
_LEAD_UNITS = {24: "days", 1 / 60: "minutes", 1 / 3600: "seconds"}


@dataclass(frozen=True, eq=False)
class Clock:
    dims: tuple[str, ...]
    stamps: np.ndarray
    """Over ``dims``; NaT where there is no field."""
    starts: np.ndarray | None = None
    bounds: np.ndarray | None = None
    """Over (edge, *dims)."""
    may_be_valid: bool = False
    """Whether the times were taken as starts only for want of a name that says which they are."""
    has_gaps: bool = False
    """Whether a NaT needs no mention: it is a start and lead that no row has, or was left out with a note."""
    bounds_are_inferred: bool = False
    """Whether the bounds are our reading of the file, and not marked as bounds in it."""
    origin: np.datetime64 | None = None
    """The time that a file counts its times from, as in "hours since ..."."""

    @property
    def has_starts(self) -> bool:
        return self.starts is not None

    @property
    def leads(self) -> np.ndarray:
        """The distinct ones, in hours."""
        if self.starts is None:
            return np.empty(0)
        hours = np.unique((self.stamps - self.starts) / np.timedelta64(1, "h"))
        return hours[np.isfinite(hours)]

    @property
    def has_only_lead_zero(self) -> bool:
        return self.leads.tolist() == [0]

    @property
    def has_only_dates(self) -> bool:
        """Whether it has no leads, and all its times are at midnight."""
        return not self.has_starts and bool((self.runs == self.runs.astype("datetime64[D]")).all())

    @property
    def runs(self) -> np.ndarray:
        """The distinct starts, or the distinct times where there are no starts."""
        times = self.stamps if self.starts is None else self.starts
        return np.unique(np.asarray(times)[~np.isnat(times)])

    def shifted(self, shift: np.ndarray) -> Clock:
        bounds = None if self.bounds is None else self.bounds + shift
        return replace(self, stamps=self.stamps + shift, bounds=bounds)

    def as_valid_times(self) -> Clock:
        assert self.starts is not None
        return replace(self, stamps=self.starts, starts=self.starts - (self.stamps - self.starts), may_be_valid=False)


def duration(hours: ArrayLike) -> np.ndarray:
    """To the second. It works in place, since a table may have millions of leads."""
    count = np.array(hours, float)
    count *= 3600
    np.rint(count, out=count)
    count *= 1e9
    return count.astype("timedelta64[ns]")


def lead_units(name: str, reading: Reading, attribute: str = "") -> str | None:
    """By the user's word, else its attribute, else its name."""
    if reading.options.lead_units:
        reading.obey("lead_units")
        return reading.options.lead_units
    own = attribute or split_header(name)[1]
    if not own and (words_of(name)[-1:] == ["day"] or name_key(name).endswith("days")):
        return "days"
    return own


def starts_and_stamps(
    found: dict[str, np.ndarray], names: dict[str, str], lead_has_units: bool, reading: Reading
) -> tuple[np.ndarray | None, np.ndarray]:
    """From any of the start, the valid time and the lead in hours, all of one shape. All three must agree."""
    start, valid, lead = (found.get(role) for role in TIME_ROLES)
    if lead is not None and not lead_has_units and (start is None or valid is None):
        reading.lead_without_units = names["lead"]
    if start is None or (valid is None and lead is None):
        stamps = found.get("valid_time", start)
        assert stamps is not None
        return (None if lead is None else stamps - duration(lead)), stamps
    if valid is None:
        assert lead is not None
        return start, start + duration(lead)
    if lead is None:
        if (valid < start).any() and reading.given_as != "obs":
            return start, _without_times_before_the_start(start, valid, names, reading)
        return start, valid
    return _agreeing_times(start, valid, lead, names, lead_has_units, reading)


def _agreeing_times(
    start: np.ndarray,
    valid: np.ndarray,
    lead: np.ndarray,
    names: dict[str, str],
    lead_has_units: bool,
    reading: Reading,
) -> tuple[np.ndarray, np.ndarray]:
    """The starts and valid times, where a file gives the lead too. Refused if the three cannot be made to agree."""

    def same(first: np.ndarray, second: np.ndarray) -> bool:
        return bool(((first == second) | np.isnat(first) | np.isnat(second)).all())

    # One of the two times may be only a date.
    if same(start + duration(lead), valid) or same((start + duration(lead)).astype("datetime64[D]"), valid):
        return start, start + duration(lead)
    for factor, units in _LEAD_UNITS.items():
        if not lead_has_units and same(start + duration(lead * factor), valid):
            reading.note(f"{names['lead']} is in {units}, as {names['time']} and {names['valid_time']} show")
            return start, valid
    if same((valid - duration(lead)).astype("datetime64[D]"), start) and not same(valid.astype("datetime64[D]"), valid):
        return valid - duration(lead), valid
    at = np.argmax(start + duration(lead) != valid)
    start_text, valid_text = (np.datetime_as_string(np.ravel(times)[at], "m") for times in (start, valid))
    raise InputError(
        f"{names['time']} {start_text} + {names['lead']} {np.ravel(lead)[at]:g} h is not {names['valid_time']} "
        f"{valid_text}; correct them, or leave out the one that is wrong with --var time=none, --var lead=none or "
        f"--var valid_time=none"
    )


def _without_times_before_the_start(
    start: np.ndarray, valid: np.ndarray, names: dict[str, str], reading: Reading
) -> np.ndarray:
    """A forecast's series may begin with what was observed before it. If most of it does, the names are swapped."""
    is_forecast = valid > start
    is_one_run = (start == start.flat[0]).all()
    if not is_forecast.any() or (is_forecast.mean() < 0.5 and not is_one_run):
        raise InputError(f"{names['valid_time']} comes before {names['time']}; check --var time= and valid_time=")
    earlier = counted(np.unique(valid[~is_forecast]).size, "time")
    reading.note(f"{earlier} of {names['valid_time']} up to {names['time']} left out, since the forecast starts then")
    return np.where(is_forecast, valid, NO_TIME)


def to_the_whole_hour(edges: np.ndarray) -> np.ndarray:
    """A period that ends at 23:59 or 23:59:59, or begins at 00:00:01, does so at midnight."""
    hour = (edges + np.timedelta64(1, "m")).astype("datetime64[h]").astype(edges.dtype)
    return np.where(edges <= hour + np.timedelta64(1, "s"), hour, edges)


def may_be_valid(names: dict[str, str], reading: Reading) -> bool:
    return "lead" in names and "valid_time" not in names and "time" not in reading.variables
