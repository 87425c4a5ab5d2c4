"""Which cases are scored. Training is never affected."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import SEASONS, season_numbers
from qpfexplore.cases.region import Region, check_region, points_inside
from qpfexplore.messages import InputError
from qpfexplore.methods.training import DAY, DateLike, Windows, parse_date


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Score only the starts from ``first`` to ``last`` (a whole day, if it has no hour), in ``seasons``, at the
    points in ``region`` (west, south, east, north in degrees).

    >>> Selection(seasons="JJA", region=(-105, 25, -80, 37)).seasons
    ('JJA',)
    """

    first: DateLike | None = None
    last: DateLike | None = None
    seasons: str | Sequence[str] = ()
    region: Region | None = None

    def __post_init__(self) -> None:
        seasons = (self.seasons,) if isinstance(self.seasons, str) else tuple(self.seasons)
        if unknown := set(seasons) - set(SEASONS):
            raise InputError(f"seasons {sorted(unknown)} are not known; choose from {', '.join(SEASONS)}")
        object.__setattr__(self, "seasons", seasons)
        if self.region is not None:
            object.__setattr__(self, "region", check_region(self.region))

    def starts(self, starts: np.ndarray) -> np.ndarray:
        kept = np.isin(np.take(SEASONS, season_numbers(starts) % 4), self.seasons or SEASONS)
        if self.first is not None:
            kept &= starts >= parse_date(self.first, "the first date")
        if self.last is not None:
            last = parse_date(self.last, "the last date")
            whole_day = last == last.astype("datetime64[D]") and ":" not in str(self.last)
            kept &= starts < last + DAY if whole_day else starts <= last
        return kept

    def windows(self, windows: Windows, starts: np.ndarray) -> Windows:
        return windows[self.starts(starts)[windows.rows]]

    def points(self, cases: xr.Dataset) -> np.ndarray | None:
        return None if self.region is None else points_inside(cases, self.region)

    def describe(self) -> str:
        parts = [f"from {self.first}" * bool(self.first), f"to {self.last}" * bool(self.last), "+".join(self.seasons)]
        region = "" if self.region is None else "region " + ", ".join(f"{edge:g}" for edge in self.region)
        return " ".join(filter(None, [*parts, region]))

    def nothing_left(self) -> InputError:
        return InputError(f"no verified case is left by the selection '{self.describe()}'; widen it")


EVERYTHING = Selection()
