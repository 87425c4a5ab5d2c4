"""When a pooled method is trained afresh. HPC's regressions are cheap enough to be refitted for every start."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qpfexplore.cases.dates import DAY
from qpfexplore.cases.tiles import Tile
from qpfexplore.methods.distribution import Trained
from qpfexplore.methods.schemes.training import Training, Windows

REFIT_DAYS = 30
NEW_SHARE = 0.5
"""A fit is replaced early once the cases that it has not seen number this share of those that it has."""


@dataclass(frozen=True)
class Refit:
    """From start ``first_row`` on, forecasts come from this training on the starts ``history``."""

    first_row: int
    history: slice
    enough: bool
    trained: Trained | None = None
    """None until it is trained, and for good where there were not enough cases."""

    @property
    def nbytes(self) -> int:
        learnt = self.trained.parameters.values() if self.trained else ()
        return sum(getattr(each, "nbytes", 0) for each in learnt)


def refit_periods(windows: Windows, starts: np.ndarray, training: Training) -> np.ndarray:
    """A number for each start. A window that moves or grows is renewed every 30 days, or three times a window."""
    if training.scheme in ("split", "seasonal"):
        return windows.first
    elapsed = (starts[windows.rows] - starts[windows.rows[:1]]) / DAY
    return elapsed // min(REFIT_DAYS, training.window_days / 3)


def refit_schedule(windows: Windows, pool: Tile, training: Training, min_cases: int) -> list[Refit]:
    """A fit for each period, and more while a window fills again after a gap.

    The points of one start share their weather, so they cannot stand in for other days: a fit needs ``min_cases``
    starts too, or half of what the fullest window has if that is fewer.
    """
    per_start = pool.complete().sum(axis=0)
    cases_before, starts_before = np.r_[0, per_start.cumsum()], np.r_[0, (per_start > 0).cumsum()]
    cases = cases_before[windows.stop] - cases_before[windows.first]
    starts = starts_before[windows.stop] - starts_before[windows.first]
    fewest_starts = min(min_cases, math.ceil(starts.max(initial=0) / 2))
    enough = (cases >= min_cases) & (starts >= fewest_starts)
    periods = refit_periods(windows, pool.starts, training)

    def is_stale(fitted: int, now: int) -> bool:
        if periods[now] != periods[fitted]:
            return True
        unseen = cases_before[windows.stop[now]] - cases_before[windows.stop[fitted]]
        return bool(enough[now] and (not enough[fitted] or unseen >= NEW_SHARE * cases[fitted]))

    fresh: list[int] = []
    for now in range(len(windows)):
        if not fresh or is_stale(fresh[-1], now):
            fresh.append(now)
    return [Refit(int(windows.rows[i]), slice(windows.first[i], windows.stop[i]), bool(enough[i])) for i in fresh]
