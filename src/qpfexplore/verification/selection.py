"""Which cases are scored. Training is never affected."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import AmountRange
from qpfexplore.cases.dates import DateLike, Starts
from qpfexplore.cases.layout import SEASONS, cycle_hours, season_numbers
from qpfexplore.cases.region import Region, check_region, points_inside
from qpfexplore.messages import InputError
from qpfexplore.methods.runs.experiment import Run
from qpfexplore.methods.schemes.training import Windows


def _check_qpf_range(given: Any) -> AmountRange | None:
    """Return a range with None for an open end, or None if it leaves out nothing."""
    refusal = InputError(f"qpf={given!r} is no range of amounts; give a low and a higher one in mm, as in (6.35, None)")
    if isinstance(given, str):
        raise refusal
    try:
        given_low, given_high = given
        low = float(given_low or 0)
        high = math.inf if given_high is None else float(given_high)
    except (TypeError, ValueError):
        raise refusal from None
    if not 0 <= low < high:
        raise refusal
    if math.isfinite(high):
        return low or None, high
    if low:
        return low, None
    return None


def _describe_qpf_range(low: float | None, high: float | None) -> str:
    if high is None:
        return f"QPF of {low:g} mm or more"
    if low is None:
        return f"QPF under {high:g} mm"
    return f"QPF from {low:g} to {high:g} mm"


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Which cases are scored. Training is never affected.

    Parameters
    ----------
    first, last : date, optional
        The earliest and latest forecast start. A ``last`` with no hour takes in its whole day.
    seasons : str or sequence of str
        Of ``DJF``, ``MAM``, ``JJA`` and ``SON``, by the start. By default all.
    region : tuple of float, optional
        West, south, east and north, in degrees.
    cycles : int or sequence of int
        The starts' hours of the day, in UTC. By default all.
    qpf : tuple of float, optional
        The QPF from which, and the one under which, cases are scored, in mm. None leaves an end open, so
        ``(6.35, None)`` is heavy rain. There is no choice by what was observed, since that rewards crying wolf.

    Examples
    --------
    >>> Selection(seasons="JJA", region=(-105, 25, -80, 37)).seasons
    ('JJA',)
    """

    first: DateLike | None = None
    last: DateLike | None = None
    seasons: str | Sequence[str] = ()
    region: Region | None = None
    cycles: int | Sequence[int] = ()
    qpf: AmountRange | None = None

    def __post_init__(self) -> None:
        """Check the choices, and store them as tuples, so that a selection can name a kept result."""
        seasons = self.seasons
        if isinstance(seasons, str):
            seasons = [seasons]
        seasons = tuple(seasons)
        unknown_seasons = set(seasons) - set(SEASONS)
        if unknown_seasons:
            raise InputError(f"seasons {sorted(unknown_seasons)} are not known; choose from {', '.join(SEASONS)}")
        object.__setattr__(self, "seasons", seasons)

        cycles = np.atleast_1d(self.cycles).tolist()
        if not set(cycles) <= set(range(24)):
            raise InputError(f"cycles {cycles} are not hours of the day; give whole numbers from 0 to 23")
        object.__setattr__(self, "cycles", tuple(int(hour) for hour in cycles))

        if self.region is not None:
            object.__setattr__(self, "region", check_region(self.region))
        if self.qpf is not None:
            object.__setattr__(self, "qpf", _check_qpf_range(self.qpf))

    def starts(self, starts: np.ndarray) -> np.ndarray:
        """Tell which of these forecast starts are selected."""
        season_of_start = np.take(SEASONS, season_numbers(starts) % len(SEASONS))
        is_selected = np.isin(season_of_start, self.seasons or SEASONS)
        if self.cycles:
            is_selected &= np.isin(cycle_hours(starts), self.cycles)
        return is_selected & Starts.between(self.first, self.last).holds(starts)

    def windows(self, windows: Windows, starts: np.ndarray) -> Windows:
        """Keep only the selected forecasts of a training scheme. Each keeps its whole training window."""
        return windows[self.starts(starts)[windows.rows]]

    def applied_to(self, run: Run) -> Run:
        """Return a run that verifies only the selected amounts. Its ``windows`` must be the selected ones already."""
        return replace(run, verified_qpf=self.qpf)

    def points(self, cases: xr.Dataset) -> np.ndarray | None:
        """Tell which points are in the region, or return None if there is no region and all are selected."""
        if self.region is None:
            return None
        return points_inside(cases, self.region)

    def describe(self) -> str:
        """Put the selection into words, such as "from 2015-01-01 DJF+MAM 00Z". It is empty for all cases."""
        parts = []
        if self.first:
            parts.append(f"from {self.first}")
        if self.last:
            parts.append(f"to {self.last}")
        if self.seasons:
            parts.append("+".join(self.seasons))
        if self.cycles:
            parts.append("+".join(f"{hour:02d}Z" for hour in np.atleast_1d(self.cycles)))
        if self.region is not None:
            parts.append("region " + ", ".join(f"{edge:g}" for edge in self.region))
        if self.qpf is not None:
            parts.append(_describe_qpf_range(*self.qpf))
        return " ".join(parts)

    def nothing_left(self) -> InputError:
        return InputError(f"no verified case is left by the selection '{self.describe()}'; widen it")


EVERYTHING = Selection()
