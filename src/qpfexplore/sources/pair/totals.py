"""Read, regrid and combine the fields of a recipe."""

import numpy as np
from cachetools import LRUCache

from qpfexplore.cases.layout import WARNING
from qpfexplore.messages import InputError
from qpfexplore.sources.common.reading import counted
from qpfexplore.sources.common.summary import Summary
from qpfexplore.sources.pair.recipes import Recipe
from qpfexplore.sources.pair.regrid import Regridder
from qpfexplore.sources.pair.series import Terms
from qpfexplore.sources.pair.spread import lagged_spread, mean_and_spread, neighbourhood_spread
from qpfexplore.sources.understand.field import Field
from qpfexplore.sources.understand.places.layout import Places
from qpfexplore.sources.understand.places.stations import Stations
from qpfexplore.sources.understand.values import IMPOSSIBLE_MM

PACKING_ERROR_MM = 1.0  # a difference of two packed totals falls no further below 0 than this
_CACHE_BYTES = 2**28
Forecast = tuple[dict[str, np.ndarray], dict[str, np.ndarray]]
"""Its variables, and its members."""


class Totals:
    def __init__(self, target: Places, summary: Summary) -> None:
        self.target, self._summary = target, summary
        self._regridders: dict[Places, Regridder] = {}
        self._recent: LRUCache = LRUCache(_CACHE_BYTES, lambda values: min(values.nbytes + 500, _CACHE_BYTES // 2))

    def _regridder(self, field: Field) -> Regridder:
        if field.grid not in self._regridders:
            self._regridders[field.grid] = Regridder(field.grid, self.target, self._summary)
        if not self._regridders[field.grid].overlaps:
            raise InputError(
                f"{field.path}: its {field.grid} shares no place with the {self.target}; check names, positions, "
                "--grid and --region"
            )
        return self._regridders[field.grid]

    def _on_target(self, field: Field) -> np.ndarray:
        if field not in self._recent:
            regridder, (values, impossible) = self._regridder(field), field.read()
            if impossible.any():
                self._missing("a value is impossible", impossible, field, field.grid)
            self._recent[field] = regridder(values)
        return self._recent[field]

    def _missing(self, why: str, where: np.ndarray, field: Field, places: Places) -> None:
        index = np.unravel_index(where.argmax(), where.shape)[: len(places.shape)]
        first = (
            places.names[index]
            if isinstance(places, Stations)
            else "{1:.2f}, {0:.2f}".format(*places.lon_lat_at(*np.array(index)))
        )
        what = (
            f"{counted(int(where.sum()), 'value')} of {field.path} valid {field.end:%Y-%m-%d %H:%M} (first at {first})"
        )
        self._summary.leave_out(f"{why} (those places only)", what)

    def total(self, terms: Terms | None) -> np.ndarray | None:
        """None if there are no terms, or one cannot be read."""
        if not terms:
            return None
        try:
            total = sum(sign * self._on_target(field) for sign, field in terms)
        except InputError as error:
            self._summary.skip(error)
            return None
        assert isinstance(total, np.ndarray)
        if (falling := total < -PACKING_ERROR_MM).any():
            self._missing(f"a running total falls by over {PACKING_ERROR_MM:g} mm", falling, terms[-1][1], self.target)
            total[falling] = np.nan
        if (total > IMPOSSIBLE_MM).any():
            self._summary.note(f"{WARNING}{terms[-1][1].path} gives totals over {IMPOSSIBLE_MM} mm; check its units")
        return np.maximum(total, 0)

    def _members(self, recipe: Recipe) -> dict[str, np.ndarray]:
        members: dict[str, np.ndarray] = {}
        for name, terms in recipe.members.items():
            if (total := self.total(terms)) is not None:
                labels = terms[0][1].members
                own = [label if name in labels else f"{name}-{label}" for label in labels]
                members |= dict(zip(own, np.moveaxis(total, -1, 0), strict=True)) if own else {name: total}
        return members

    def forecast(self, recipe: Recipe) -> Forecast | None:
        """None if too little of it can be read."""
        qpf, mean, spread = map(self.total, (recipe.qpf, recipe.mean, recipe.spread))
        members = self._members(recipe)
        if len(members) >= 2:
            mean, spread = mean_and_spread(np.stack(list(members.values()), axis=-1))
        qpf = qpf if recipe.qpf else mean
        if qpf is None or np.isnan(qpf).all():
            return None
        earlier = [total for terms in recipe.earlier if (total := self.total(terms)) is not None]
        if recipe.earlier:
            spread = lagged_spread([qpf, *earlier]) if len(earlier) == len(recipe.earlier) else None
        elif recipe.made_spread:
            spread = (
                self._neighbourhood(recipe.qpf or recipe.mean, qpf)
                if recipe.made_spread == "neighbourhood"
                else 0 * qpf
            )
        if spread is None:
            return None
        return {"qpf": qpf, "spread": spread} | ({} if mean is None else {"ensemble_mean": mean}), members

    def _neighbourhood(self, terms: Terms, qpf: np.ndarray) -> np.ndarray | None:
        """At a station it is that of the forecast's own grid."""
        if len(self.target.shape) == 2:
            return neighbourhood_spread(qpf)
        if not terms or len(terms[0][1].grid.shape) != 2:
            raise InputError("--make-spread neighbourhood needs one gridded forecast; use --make-spread lagged")
        on_grid = Totals(terms[0][1].grid, self._summary).total(terms)
        return None if on_grid is None else self._regridder(terms[0][1])(neighbourhood_spread(on_grid))
