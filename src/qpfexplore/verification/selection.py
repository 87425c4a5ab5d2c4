"""Which cases are scored. Training is never affected."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from qpfexplore.cases.dates import DateLike, Starts
from qpfexplore.cases.layout import SEASONS, cycle_hours, season_numbers
from qpfexplore.cases.region import Region, check_region, points_inside
from qpfexplore.messages import InputError
from qpfexplore.methods.schemes.training import Windows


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

    def __post_init__(self) -> None:
        seasons = (self.seasons,) if isinstance(self.seasons, str) else tuple(self.seasons)
        if unknown := set(seasons) - set(SEASONS):
            raise InputError(f"seasons {sorted(unknown)} are not known; choose from {', '.join(SEASONS)}")
        object.__setattr__(self, "seasons", seasons)
        cycles = np.atleast_1d(self.cycles).tolist()
        if not set(cycles) <= set(range(24)):
            raise InputError(f"cycles {cycles} are not hours of the day; give whole numbers from 0 to 23")
        object.__setattr__(self, "cycles", tuple(map(int, cycles)))
        if self.region is not None:
            object.__setattr__(self, "region", check_region(self.region))

    def starts(self, starts: np.ndarray) -> np.ndarray:
        kept = np.isin(np.take(SEASONS, season_numbers(starts) % 4), self.seasons or SEASONS)
        if self.cycles:
            kept &= np.isin(cycle_hours(starts), self.cycles)
        return kept & Starts.between(self.first, self.last).holds(starts)

    def windows(self, windows: Windows, starts: np.ndarray) -> Windows:
        return windows[self.starts(starts)[windows.rows]]

    def points(self, cases: xr.Dataset) -> np.ndarray | None:
        return None if self.region is None else points_inside(cases, self.region)

    def describe(self) -> str:
        parts = [f"{word} {date}" for word, date in (("from", self.first), ("to", self.last)) if date]
        region = "" if self.region is None else "region " + ", ".join(f"{edge:g}" for edge in self.region)
        cycles = "+".join(f"{hour:02d}Z" for hour in np.atleast_1d(self.cycles))
        return " ".join(filter(None, [*parts, "+".join(self.seasons), cycles, region]))

    def nothing_left(self) -> InputError:
        return InputError(f"no verified case is left by the selection '{self.describe()}'; widen it")


EVERYTHING = Selection()
