"""The ways in which a time stamp can stand for an accumulation period, as ``--period`` writes them."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from qpfexplore.messages import InputError
from qpfexplore.sources.understand.times import Clock, duration

HOUR = np.timedelta64(1, "h")
EPOCH = np.datetime64("1970-01-01", "ns")
PERIOD_CHOICES = "HOURS, HOURS:start, HOURS:middle, step, running, reset:HOURS or reset:HOURS+OFFSET"
_A_MOMENT = 1 / 3600
_NUMBER = r"(\d{1,5}(?:\.\d*)?|\.\d+)"


@dataclass(frozen=True)
class Period:
    kind: str
    """``end``, ``start`` or ``middle`` of a fixed period; ``step``; ``running``; or ``reset``, on a cycle."""
    hours: float = 0
    offset: float = 0
    is_carried_over: bool = False
    """For running totals that began before the forecast did. What they hold at its start is then subtracted."""

    @classmethod
    def parse(cls, text: str) -> Period:
        if text in ("running", "step"):
            return cls(text)
        if (fixed := re.fullmatch(rf"{_NUMBER}h?(?::(start|middle|end))?", text)) and float(fixed[1]):
            return cls(fixed[2] or "end", float(fixed[1]))
        if (cycle := re.fullmatch(rf"reset:{_NUMBER}(?:\+{_NUMBER})?", text)) and float(cycle[1]):
            return cls("reset", float(cycle[1]), float(cycle[2] or 0))
        raise InputError(f"--period cannot be {text!r}; use {PERIOD_CHOICES}")

    def __str__(self) -> str:
        if self.kind == "reset":
            return f"reset:{self.hours:g}" + (f"+{self.offset:g}" if self.offset else "")
        return f"{self.hours:g}:{self.kind}".removesuffix(":end") if self.hours else self.kind

    def describe(self) -> str:
        fixed = f"{self.hours:g} h totals whose time is their {self.kind}"
        cycle = f"totals that restart every {self.hours:g} h" + (f" from hour {self.offset:g}" if self.offset else "")
        return {"running": "running totals", "step": "totals since the time before", "reset": cycle}.get(
            self.kind, fixed
        )

    @property
    def is_cumulative(self) -> bool:
        return self.kind in ("running", "reset")

    def spans(self, clock: Clock) -> np.ndarray:
        """A cycle counts from the forecast's start, or for observations from 00 UTC."""
        stamps, length = clock.stamps, duration(self.hours)
        first, last = (stamps, stamps) if clock.bounds is None else clock.bounds
        if self.kind in ("end", "start", "middle"):
            end = {"end": last, "start": first + length, "middle": stamps + length / 2}[self.kind]
            return np.array([end - length, end])
        origin = EPOCH if clock.starts is None else clock.starts
        elapsed = np.nan_to_num((last - origin) / HOUR)
        earliest = 0 if clock.starts is not None else elapsed[~np.isnat(last)].min()
        if self.kind == "reset":
            begun = (np.ceil((elapsed - self.offset) / self.hours) - 1) * self.hours + self.offset
            begun = np.maximum(begun, 0)
        elif self.kind == "step":
            known = np.unique(np.r_[earliest, elapsed[~np.isnat(last)]])
            begun = known[np.maximum(np.searchsorted(known, elapsed) - 1, 0)]
        else:
            # A gauge's counter began before its record did, so its first reading is subtracted too.
            if self.is_carried_over or clock.starts is None:
                earliest = earliest - _A_MOMENT
            begun = np.full(elapsed.shape, earliest)
        return np.array([origin + duration(begun), last])
