"""Dates as users give them, and as they are shown."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from qpfexplore.messages import InputError

DAY = np.timedelta64(1, "D")
DateLike = str | date | np.datetime64
_EARLIEST, _LATEST = np.datetime64("1700-01-01", "s"), np.datetime64("2250-01-01", "s")


def parse_date(value: DateLike, what: str) -> np.datetime64:
    try:
        stamp = pd.to_datetime(value, format="ISO8601", utc=True)
    except (ValueError, TypeError):
        stamp = pd.NaT
    if stamp is pd.NaT:
        raise InputError(f"{what} {value!r} is not a date; write it as 2015-01-31 or 2015-01-31T12:00")
    return np.datetime64(stamp.tz_localize(None), "s")


def format_time(time: np.datetime64) -> str:
    return str(np.datetime_as_string(time, "m")).removesuffix("T00:00")


@dataclass(frozen=True)
class Starts:
    """A span of forecast starts, with both its ends."""

    first: np.datetime64 = _EARLIEST
    last: np.datetime64 = _LATEST

    @classmethod
    def between(cls, first: DateLike | None, last: DateLike | None) -> Starts:
        """A ``last`` with no hour takes in its whole day."""
        begin = _EARLIEST if first is None else parse_date(first, "the first date")
        end = _LATEST if last is None else parse_date(last, "the last date")
        if end == end.astype("datetime64[D]") and ":" not in str(last):
            end += DAY - np.timedelta64(1, "s")
        return cls(max(begin, _EARLIEST), min(end, _LATEST))

    def holds(self, starts: np.ndarray | np.datetime64) -> np.ndarray:
        return np.logical_and(starts >= self.first, starts <= self.last)
