"""Training schemes: which earlier starts train the forecast of each start."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qpfexplore.cases.dates import DAY, DateLike, format_time, parse_date
from qpfexplore.cases.layout import season_numbers, valid_times
from qpfexplore.messages import InputError

SCHEMES = ("split", "seasonal", "rolling", "expanding")


@dataclass(frozen=True)
class Windows:
    """Start ``rows[i]`` is forecast from the starts ``first[i]:stop[i]``. All three ascend."""

    rows: np.ndarray
    first: np.ndarray
    stop: np.ndarray

    def __getitem__(self, index: np.ndarray | slice) -> Windows:
        return Windows(self.rows[index].copy(), self.first[index].copy(), self.stop[index].copy())

    def __len__(self) -> int:
        return self.rows.size

    def nearest(self, row: int) -> Windows:
        """Only the forecast start that is nearest to this one."""
        position = int(np.abs(self.rows - row).argmin())
        return self[position : position + 1]


@dataclass(frozen=True)
class Training:
    """A scheme with its settings. None uses an observation that was not yet made when the forecast started."""

    scheme: str
    split: np.datetime64 | None = None
    window_days: float = 90

    @classmethod
    def choose(
        cls, starts: np.ndarray, scheme: str | None, split: DateLike | None, window_days: float | None
    ) -> Training:
        """Check what the user gave, and fill the rest with what suits the record's length."""
        if scheme is None:
            scheme = "split" if split is not None else "rolling" if window_days is not None else _suited(starts)
        if scheme not in SCHEMES:
            raise InputError(f"training scheme {scheme!r} is not known; use one of {', '.join(SCHEMES)}")
        if split is not None and scheme != "split":
            raise InputError(f"a split date has no meaning in the {scheme} scheme; drop it or use --training split")
        if window_days is not None and scheme != "rolling":
            raise InputError(f"a window has no meaning in the {scheme} scheme; drop it or use --training rolling")
        if window_days is not None and not 0 < window_days < 100_000:
            raise InputError(f"a window of {window_days} days cannot be used; give a positive number, such as 90")
        if scheme == "split":
            return cls(scheme, default_split(starts) if split is None else parse_date(split, "the split"))
        return cls(scheme, window_days=window_days or 90)

    def describe(self) -> str:
        if self.split is not None:
            return f"split at {format_time(self.split)}"
        if self.scheme == "rolling":
            return f"rolling {self.window_days:g} days"
        if self.scheme == "expanding":
            return "expanding, on every earlier observation"
        return "same season, one year before"

    def training_rows(self, starts: np.ndarray, lead: float, issued: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A forecast that starts at the time ``issued[i]`` is trained on the ``starts[first[i]:stop[i]]``."""
        valid = valid_times(starts, lead)
        known = np.searchsorted(valid, issued)
        if self.split is not None:
            return np.zeros_like(known), np.minimum(np.searchsorted(valid, self.split), known)
        if self.scheme == "seasonal":
            seasons, season_issued = season_numbers(starts), season_numbers(issued)
            stop = np.searchsorted(seasons, season_issued - 3)
            return np.searchsorted(seasons, season_issued - 4), np.minimum(stop, known)
        if self.scheme == "rolling":
            return np.searchsorted(valid, issued - self._window_length), known
        return np.zeros_like(known), known

    @property
    def _window_length(self) -> np.timedelta64:
        return np.timedelta64(round(self.window_days * 86400), "s")

    def windows(self, starts: np.ndarray, lead: float) -> Windows:
        first, stop = self.training_rows(starts, lead, starts)
        verified = stop > first
        if self.split is not None:
            verified &= starts >= self.split
        if self.scheme == "rolling":
            verified &= starts - self._window_length >= starts[0]
        rows = np.flatnonzero(verified)
        return Windows(rows, first[rows], stop[rows])

    def nothing_to_verify(self, starts: np.ndarray) -> InputError:
        remedy = {
            "split": "choose a --split date inside the record",
            "seasonal": "it needs more than a year, so use --training rolling or --split DATE",
            "rolling": "shorten --window-days or use --split DATE",
            "expanding": "it needs a start that comes after an observation",
        }[self.scheme]
        record = f"{format_time(starts[0])} to {format_time(starts[-1])}"
        return InputError(f"the scheme '{self.describe()}' leaves nothing to verify in the record {record}; {remedy}")


def _suited(starts: np.ndarray) -> str:
    """Two years can spare one for a split; less is better used by rolling, if a window fits twice."""
    return "rolling" if 180 <= (starts[-1] - starts[0]) / DAY < 700 else "split"


def default_split(starts: np.ndarray) -> np.datetime64:
    """Hold out a year or a fifth of a long record, whichever is more, and a third of a short one."""
    days = (starts[-1] - starts[0]) / DAY
    held_out = max(364, days / 5) if days >= 700 else days / 3
    return np.datetime64(starts[-1] - int(held_out) * DAY, "D").astype("datetime64[s]")
