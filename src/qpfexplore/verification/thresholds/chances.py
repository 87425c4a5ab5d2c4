"""How often each chance of an event was forecast at each start, and whether the event followed.

The ROC and the recalibration of CORP rank a case among all the others, so no sum over single cases gives them. This
table does, and like the sums it can be gathered from many workers and resampled by start.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy

COST_LOSS_RATIOS = (0.005, 0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
"""Where the economic value is given. Each is the edge of a step, so rounding a chance never changes a decision."""
FINE_STEP_COUNT = 2**16
COARSE_STEP_COUNT = 400
MOST_CASES_IN_FINE_STEPS = 200_000
"""Up to this size the table has about a row for each case. Beyond it, coarse steps keep the table small."""
SMALL_CHANCES = (1e-16, 1e-2)
"""Rare events often get such chances, so there are further steps here. Anything smaller is lost in rounding."""
ROUNDING = 1 + 1e-11
"""So that 5 members in 50 make a chance of 0.1, and not just under."""
FOLD_COUNT = 5


def step_count_for(case_count: int) -> int:
    if case_count <= MOST_CASES_IN_FINE_STEPS:
        return FINE_STEP_COUNT
    return COARSE_STEP_COUNT


@cache
def chance_steps(step_count: int) -> np.ndarray:
    """Return the chances to which forecasts are rounded down. They crowd towards 0 and 1, where rare events need it."""
    even_in_angle = np.sin(np.linspace(0, np.pi / 2, step_count + 1)) ** 2
    even_in_logarithm = np.geomspace(*SMALL_CHANCES, step_count // 2, endpoint=False)
    return np.unique(np.r_[even_in_angle.round(12), even_in_logarithm, COST_LOSS_RATIOS])


def step_of(chances: np.ndarray, step_count: int) -> np.ndarray:
    return np.searchsorted(chance_steps(step_count), np.maximum(chances, 0) * ROUNDING, side="right") - 1


def tally_chances(
    start: np.ndarray, chance: np.ndarray, happened: np.ndarray, weight: np.ndarray, start_count: int, step_count: int
) -> scipy.sparse.csr_array:
    """Add up the weights of some cases, over (start, outcome). Two such tallies are joined by adding them.

    An *outcome* is twice the step of the chance, plus 1 if the event happened.
    """
    outcome = 2 * step_of(chance, step_count) + happened
    shape = (start_count, 2 * chance_steps(step_count).size)
    return scipy.sparse.coo_array((weight, (start, outcome)), shape).tocsr()


@dataclass(frozen=True, eq=False)
class ChanceTable:
    """One method's chances of one event. The cases of a lead and start that share chance and outcome make one row."""

    lead: np.ndarray
    start: np.ndarray
    """This and ``lead`` are indices along the verification's sums."""
    chance: np.ndarray
    happened: np.ndarray
    weight: np.ndarray
    """The number of cases, or the sum of their weights."""

    @classmethod
    def of_tally(cls, tally: scipy.sparse.csr_array, lead: int, starts: np.ndarray, step_count: int) -> ChanceTable:
        """Unpack one lead's tally, whose starts have these indices among those of all leads."""
        entries = tally.tocoo()
        step, happened = np.divmod(entries.col, 2)
        leads = np.full(step.size, lead, np.int16)
        chance = chance_steps(step_count)[step]
        return cls(leads, starts[entries.row].astype(np.int32), chance, happened.astype(bool), entries.data)

    @classmethod
    def concatenate(cls, tables: list[ChanceTable]) -> ChanceTable:
        columns_of_each = [vars(table).values() for table in tables]
        return cls(*(np.concatenate(column) for column in zip(*columns_of_each, strict=True)))

    def __getitem__(self, rows: np.ndarray) -> ChanceTable:
        return ChanceTable(*(column[rows] for column in vars(self).values()))

    @property
    def nbytes(self) -> int:
        return sum(column.nbytes for column in vars(self).values())


def isotonic_frequencies(events: np.ndarray, cases: np.ndarray) -> np.ndarray:
    """Return the event's frequency at each of some ascending chances, pooled just enough that it never falls.

    A chance with no case gets a frequency between those of its neighbours.
    """
    has_cases = cases > 0
    if not has_cases.any():
        return np.full(cases.shape, np.nan)
    fitted = scipy.optimize.isotonic_regression(events[has_cases] / cases[has_cases], weights=cases[has_cases]).x
    return np.interp(np.arange(cases.size), np.flatnonzero(has_cases), fitted)


class RankedCases:
    """What the statistics of ranks are told about a table's rows. Arrays are over those rows, or else by rank."""

    def __init__(self, table: ChanceTable) -> None:
        self.table = table
        self.chance = table.chance
        self.happened = table.happened
        self.distinct_chances, self.rank = np.unique(table.chance, return_inverse=True)
        self.events_by_rank = self._add_by_rank(table.happened)
        self.non_events_by_rank = self._add_by_rank(~table.happened)

    def _add_by_rank(self, is_counted: np.ndarray) -> np.ndarray:
        """Add up the weights of some rows, for each of the ``distinct_chances``."""
        return np.bincount(self.rank, self.table.weight * is_counted, self.distinct_chances.size)

    @cached_property
    def frequency_by_rank(self) -> np.ndarray:
        """The reliability curve: for each of the ``distinct_chances``, how often the event followed."""
        return isotonic_frequencies(self.events_by_rank, self.events_by_rank + self.non_events_by_rank)

    @property
    def recalibrated(self) -> np.ndarray:
        return self.frequency_by_rank[self.rank]

    @property
    def recalibrated_on_other_starts(self) -> np.ndarray:
        """The same by cross-validation. Starts are held out in spells, since neighbours share their weather."""
        distinct_starts, place_in_record = np.unique(self.table.start, return_inverse=True)
        spell_length = max(1, math.isqrt(distinct_starts.size) // 2)
        fold = place_in_record // spell_length % FOLD_COUNT
        recalibrated = np.empty(fold.size)
        for held_out in range(FOLD_COUNT):
            trains = fold != held_out
            frequencies = isotonic_frequencies(self._add_by_rank(trains & self.happened), self._add_by_rank(trains))
            recalibrated[~trains] = frequencies[self.rank[~trains]]
        return recalibrated

    @cached_property
    def placing(self) -> np.ndarray:
        """For an event, the share of non-events with a lower chance; for a non-event, of events with a higher one.

        Ties count half. The mean of either is the ROC area (DeLong, DeLong and Clarke-Pearson 1988).
        """
        events = self.events_by_rank
        non_events = self.non_events_by_rank
        with np.errstate(invalid="ignore"):
            non_events_below = (non_events.cumsum() - non_events / 2) / non_events.sum()
            events_above = 1 - (events.cumsum() - events / 2) / events.sum()
        return np.where(self.happened, non_events_below[self.rank], events_above[self.rank])

    @property
    def roc_area(self) -> float:
        event_weights = self.table.weight * self.happened
        with np.errstate(invalid="ignore"):
            return self.placing @ event_weights / event_weights.sum()
