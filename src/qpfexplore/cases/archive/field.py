"""One precipitation field in a file: what is known of it before its values are read."""

import hashlib
import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from qpfexplore.cases.archive.grid import Grid
from qpfexplore.cases.value_checks import MISSING_CODES, SLIGHTLY_NEGATIVE_MM
from qpfexplore.messages import InputError

HOUR = timedelta(hours=1)
Period = tuple[datetime, datetime]


class Unusable(InputError):
    """A sound field that is not a precipitation total, or whose meaning is not certain."""


@dataclass(frozen=True, eq=False)
class Field:
    path: Path
    name: str
    grid: Grid
    run: datetime | None
    start: datetime
    end: datetime
    decode: Callable[[], np.ndarray]
    """The values over the grid, in the file's units."""
    mm_per_unit: float
    digest: str
    """Equal for copies of a field."""
    kind: str = "amount"
    """``amount``, or an ensemble's published ``mean`` or ``spread``."""
    member: str = ""
    model: str = ""

    @property
    def period(self) -> Period:
        return self.start, self.end

    def read(self) -> np.ndarray:
        """Amounts in mm, with NaN where they are missing."""
        with blaming(self.path):
            values = np.asarray(self.decode(), np.float32)
        for code in MISSING_CODES:
            if code > 0:
                values[values == np.float32(code)] = np.nan
        values[values >= 1e9] = np.nan
        values *= np.float32(self.mm_per_unit)
        # Negative codes, such as MRMS's -1 and -3, mark missing data.
        values[values < SLIGHTLY_NEGATIVE_MM] = np.nan
        return np.maximum(values, 0, out=values)


@dataclass
class Contents:
    fields: list[Field] = field(default_factory=list)
    passed_over: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Hints:
    """The user's word on what a file does not say."""

    variable: str | None = None
    units: str | None = None
    period: str | None = None

    def stated_period(self, run: datetime | None, stamp: datetime) -> Period:
        if self.period == "running":
            if run is None:
                raise Unusable("running totals need a forecast start; add a forecast_reference_time")
            return run, stamp
        hours, _, marks = str(self.period).partition(":")
        length = float(hours) * HOUR
        return (stamp, stamp + length) if marks == "start" else (stamp - length, stamp)

    def __post_init__(self) -> None:
        if self.period not in (None, "running"):
            hours, _, marks = str(self.period).partition(":")
            if not (hours.replace(".", "", 1).isdecimal() and 0 < float(hours) < 1e5 and marks in ("", "start")):
                raise InputError(f"--period cannot be {self.period!r}; use HOURS, HOURS:start or running")


def digest_of(*parts: object) -> str:
    content = b"|".join(part if isinstance(part, bytes) else repr(part).encode() for part in parts)
    return hashlib.sha256(content).hexdigest()[:20]


def check_hours(value: float, option: str) -> timedelta:
    if not (math.isfinite(value) and 0 <= value < 1e5):
        raise InputError(f"{option} cannot be {value:g}; give hours, from 0 up")
    return timedelta(seconds=round(value * 3600))


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Turn every failure into one line that starts with the file's name."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # the file libraries raise nearly every type for damaged files
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise InputError(f"{path}: cannot be read ({cause}); check that it is whole and readable") from error
