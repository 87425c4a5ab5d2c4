"""Read, regrid and combine the fields of a recipe."""

import numpy as np
from cachetools import LRUCache

from qpfexplore.cases.archive.field import Field
from qpfexplore.cases.archive.grid import Grid
from qpfexplore.cases.archive.pairing import Recipe
from qpfexplore.cases.archive.periods import Terms
from qpfexplore.cases.archive.regrid import Regridder, Target
from qpfexplore.cases.archive.stations import Stations
from qpfexplore.cases.archive.summary import Summary
from qpfexplore.messages import InputError

PACKING_ERROR_MM = 1.0  # a difference of two packed totals falls no further below 0 than this
IMPLAUSIBLE_MM = 2000
OLDER_RUN_WEIGHT = 0.15 / 0.35
_CACHE_BYTES = 2**27


class Totals:
    def __init__(self, target: Target, summary: Summary) -> None:
        self._target, self._summary = target, summary
        self._regridders: dict[Grid, Regridder] = {}
        self._recent: LRUCache = LRUCache(max(2, _CACHE_BYTES // (4 * int(np.prod(target.shape)) + 500)))

    def _on_target(self, field: Field) -> np.ndarray:
        if field not in self._recent:
            if field.grid not in self._regridders:
                self._regridders[field.grid] = Regridder(field.grid, self._target)
                self._report_stations_outside(field.grid)
            if not self._regridders[field.grid].overlaps:
                raise InputError(f"{field.path}: its {field.grid} lies outside the target; check --grid and --region")
            self._recent[field] = self._regridders[field.grid](field.read())
        return self._recent[field]

    def _report_stations_outside(self, grid: Grid) -> None:
        if isinstance(self._target, Stations):
            for name in self._target.names[grid.cell_of(*self._target.centres()) < 0]:
                self._summary.leave_out(f"the station lies outside the {grid}", str(name))

    def total(self, terms: Terms) -> np.ndarray | None:
        """None if there are no terms, or one cannot be read."""
        if not terms:
            return None
        total = np.zeros(self._target.shape, np.float32)
        try:
            for sign, field in terms:
                total += sign * self._on_target(field)
        except InputError as error:
            self._summary.skip(error)
            return None
        if (falling := total < -PACKING_ERROR_MM).any():
            reason = f"a running total falls by over {PACKING_ERROR_MM:g} mm (those cells only)"
            self._summary.leave_out(reason, str(terms[-1][1].path))
            total[falling] = np.nan
        if (total > IMPLAUSIBLE_MM).any():
            self._summary.note(f"{terms[-1][1].path} gives totals over {IMPLAUSIBLE_MM} mm; check its units")
        return np.maximum(total, 0)

    def forecast(self, recipe: Recipe) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]] | None:
        """A forecast's variables and its members, or None if too little of it can be read."""
        qpf, mean, spread = map(self.total, (recipe.qpf, recipe.mean, recipe.spread))
        members = {name: total for name, terms in recipe.members.items() if (total := self.total(terms)) is not None}
        earlier = [total for terms in recipe.earlier if (total := self.total(terms)) is not None]
        if len(members) >= 2:
            mean, spread = mean_and_spread(list(members.values()))
        elif qpf is not None and earlier and len(earlier) == len(recipe.earlier):
            spread = lagged_spread([qpf, *earlier])
        qpf = qpf if recipe.qpf else mean
        if qpf is None or spread is None:
            return None
        return {"qpf": qpf, "spread": spread} | ({} if mean is None else {"ensemble_mean": mean}), members


def mean_and_spread(members: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    stack = np.ma.masked_invalid(np.array(members, np.float64), copy=False)
    return stack.mean(axis=0).filled(np.nan), stack.std(axis=0, ddof=1).filled(np.nan)


def lagged_spread(runs: list[np.ndarray]) -> np.ndarray:
    """Equations 6 and 7 of Hamill and Wilks (1995), for runs given newest first."""
    weights = OLDER_RUN_WEIGHT ** np.arange(len(runs))
    mean = np.average(runs, axis=0, weights=weights)
    return np.sqrt(np.average((np.array(runs) - mean) ** 2, axis=0, weights=weights) / (len(runs) - 1))
