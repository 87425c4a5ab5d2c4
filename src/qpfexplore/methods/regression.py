"""The regression behind every stratification (Im, Brill and Danaher 2006), for several methods in one pass."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from qpfexplore.cases.amounts import ON_EDGE
from qpfexplore.cases.tiles import Tile
from qpfexplore.messages import InputError
from qpfexplore.methods.base import Intervals
from qpfexplore.methods.class_sums import FIT_FIELDS
from qpfexplore.methods.regression_kernels import OUTPUTS, fit_strata, forecast_cases
from qpfexplore.methods.strata import ALL, Stratification, Stratum
from qpfexplore.methods.training import Windows
from qpfexplore.methods.training_range import REGRESSION_INPUTS, outside_range, outside_windows

MIN_CASES = 10


@functools.lru_cache(maxsize=32)
def _t_by_df(level: float, largest: int) -> np.ndarray:
    return special.stdtrit(np.arange(largest + 1), (1 + level) / 2)


class Regressions:
    """The rules of some stratifications, laid out as the tables that the kernels read."""

    def __init__(self, methods: Sequence[Stratification], min_cases: int = MIN_CASES) -> None:
        if min_cases < 3:
            raise InputError(f"a regression needs at least 3 cases, not min_cases={min_cases}")
        self.ids, self.min_cases = [method.id for method in methods], int(min_cases)
        rules = [method.rules() for method in methods]
        serving = [s for own in rules for rule in own for s in rule.chain]
        # Those that only cap a fit on logarithms come last.
        self.strata: list[Stratum] = list(dict.fromkeys([*serving, *(s.untransformed() for s in serving)]))
        self._untransformed = np.array([self.strata.index(s.untransformed()) for s in self.strata])

        ranges = [*self.strata, *(rule.serves for own in rules for rule in own)]
        bounds = sorted({edge for s in ranges for edge in (s.low, s.high)} - {0, math.inf})
        tiny = np.finfo(float).smallest_normal
        self._edges = np.array([tiny, *(bound * ON_EDGE for bound in bounds), math.inf])
        smallest = np.array([0, *self._edges[:-1]])
        self._log_shift = smallest.size if any(s.log for s in self.strata) else 0
        held = [np.flatnonzero(s.holds(smallest)) + s.log * self._log_shift for s in self.strata]
        self._spans = np.array([(slots[0], slots[-1] + 1) for slots in held])

        self._chains = np.empty((len(methods), smallest.size, 3), np.int64)
        self._caps = np.empty((len(methods), smallest.size))
        for method, own in enumerate(rules):
            for rule in own:
                served = rule.serves.holds(smallest)
                self._chains[method, served] = [self.strata.index(s) for s in (*rule.chain, ALL, ALL)[:3]]
                self._caps[method, served] = rule.cap

    def fit(self, tile: Tile) -> np.ndarray:
        """Every stratum on all of the tile's starts, over (point, stratum, FIT_FIELDS); only n where too thin."""
        fits = fit_strata(*_inputs(tile), self._edges, self._spans, self._log_shift)
        fits[fits[..., 0] < self.min_cases, 1:] = np.nan
        return fits

    def forecast(self, tile: Tile, windows: Windows, level: float) -> dict[str, Intervals]:
        table = np.column_stack([windows.rows, windows.first, windows.stop])
        no_fits = np.empty((0, 0, len(FIT_FIELDS)))
        return self._run(tile, table, _t_by_df(level, tile.starts.size), no_fits, outside_windows(tile, windows))

    def apply(self, fits: np.ndarray, largest: np.ndarray, tile: Tile, level: float) -> dict[str, Intervals]:
        """Forecast every start of a tile from fits made earlier, on inputs up to ``largest`` at each point."""
        table = np.zeros((tile.starts.size, 3), np.int64)
        table[:, 0] = np.arange(tile.starts.size)
        t_by_df = _t_by_df(level, int(np.nan_to_num(fits[..., 0]).max()))
        outside = outside_range(tile, REGRESSION_INPUTS, largest)
        return self._run(tile, table, t_by_df, np.array(fits, float, order="C"), outside)

    def _run(
        self, tile: Tile, table: np.ndarray, t_by_df: np.ndarray, fits: np.ndarray, outside: np.ndarray
    ) -> dict[str, Intervals]:
        plan = (self._edges, self._spans, self._log_shift, self._untransformed, self._chains, self._caps)
        qpf, spread, obs = _inputs(tile)
        amounts, choices = forecast_cases(qpf, spread, obs, table, *plan, self.min_cases, t_by_df, fits)
        results = {}
        for method_id, own, (fit, reason) in zip(self.ids, amounts, choices, strict=True):
            details = dict(zip(OUTPUTS, own, strict=True), fit=fit, fit_reason=reason)
            results[method_id] = Intervals(details.pop("lower"), details.pop("upper"), outside, details)
        return results


def _inputs(tile: Tile) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    # One memory layout means one compilation.
    qpf, spread, obs = (np.require(array, requirements=["C", "W"]) for array in (tile.qpf, tile.spread, tile.obs))
    return qpf, spread, obs
