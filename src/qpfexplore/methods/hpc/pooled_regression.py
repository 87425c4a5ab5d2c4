"""One of HPC's regressions with all points pooled into one fit. It is a step on the way from Method 4 to a tree."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np

from qpfexplore.cases.tiles import Tile
from qpfexplore.methods.distribution import DistributionMethod, Parameters, Predictors
from qpfexplore.methods.hpc.regression import Regressions
from qpfexplore.methods.hpc.stratification import Stratification
from qpfexplore.methods.schemes.training_range import REGRESSION_INPUTS


def _as_one_point(qpf: np.ndarray, spread: np.ndarray, obs: np.ndarray) -> Tile:
    """Lay cases out as the record of a single point. A regression does not read their starts."""
    qpf, spread, obs = np.array([qpf, spread, obs], float)[:, None]
    return Tile(np.arange(qpf.size), np.zeros(1, int), qpf, spread, obs)


@dataclass(frozen=True)
class PooledRegression(DistributionMethod):
    """The quantile at a level is the bound of the central interval that ends there, so only intervals are scored."""

    _: KW_ONLY
    design: Stratification
    min_cases: int
    equal_cover: bool
    needs_spread = True

    @property
    def _regressions(self) -> Regressions:
        return Regressions([self.design], self.min_cases, self.equal_cover)

    def train(self, history: Tile) -> Parameters:
        is_complete = history.complete()
        pooled = _as_one_point(history.qpf[is_complete], history.spread[is_complete], history.obs[is_complete])
        return {"fits": self._regressions.fit(pooled)}

    def quantiles(self, parameters: Parameters, cases: Predictors, levels: np.ndarray) -> np.ndarray:
        tile = _as_one_point(cases.qpf, cases.spread, np.full(cases.qpf.size, np.nan))
        unknown_range = np.full((1, len(REGRESSION_INPUTS)), np.nan)
        columns = []
        for level in levels:
            central_level = round(abs(2 * level - 1), 12)
            (intervals,) = self._regressions.apply(parameters["fits"], unknown_range, tile, central_level).values()
            if level < 0.5:
                columns.append(intervals.lower[0])
            else:
                columns.append(intervals.upper[0])
        return np.column_stack(columns)
