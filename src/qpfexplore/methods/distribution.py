"""The interface of methods that forecast a whole distribution."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from qpfexplore.cases.amounts import CATEGORY_EDGES, ON_EDGE
from qpfexplore.cases.tiles import Tile
from qpfexplore.messages import InputError
from qpfexplore.methods.quantile_grid import GRID, GRID_WEIGHTS, cdf_from_quantiles, crps_from_quantiles

Parameters = dict[str, np.ndarray]
"""What training finds. Plain arrays, so that a model is saved as NetCDF."""
MAX_TRAINING_CASES = 15_000


@dataclass(frozen=True)
class Predictors:
    """What is known when some forecasts are made; one value a case."""

    qpf: np.ndarray
    spread: np.ndarray
    mean: np.ndarray
    """The ensemble mean, or the QPF where there is none."""
    starts: np.ndarray
    point: np.ndarray
    """Each case's row in ``local``."""
    local: np.ndarray
    """What ``localise`` made of each point's own training cases."""
    members: np.ndarray | None = None

    def __getitem__(self, index: slice | np.ndarray) -> Predictors:
        per_case = {
            name: values[index] for name, values in vars(self).items() if name != "local" and values is not None
        }
        return Predictors(local=self.local, **per_case)

    @classmethod
    def of(cls, tile: Tile, index: tuple[np.ndarray, ...], local: np.ndarray) -> Predictors:
        qpf = tile.qpf[index].astype(float)
        mean = qpf if tile.ensemble_mean is None else tile.ensemble_mean[index]
        members = None if tile.members is None else tile.members[index].astype(float)
        spread, starts = tile.spread[index].astype(float), tile.starts[index[1]]
        return cls(qpf, spread, np.where(np.isfinite(mean), mean, qpf), starts, index[0], local, members)


@dataclass(frozen=True)
class DistributionMethod(ABC):
    """Trained on the points pooled. A subclass needs ``train`` and ``quantiles``; the rest follows from them."""

    id: str
    label: str = ""
    description: str = ""
    reads: ClassVar[tuple[str, ...]] = ("ensemble_mean",)
    """Variables used beside the QPF and the spread, where the data has them."""
    needs_spread: ClassVar[bool] = False
    forgets: ClassVar[bool] = True
    """Whether training leaves out the cases from before the scheme's window."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "label", self.label or self.id)

    def localise(self, history: Tile) -> np.ndarray:
        """A summary of each point's own training cases, over (point, summary)."""
        return np.zeros((history.points.size, 1))

    @abstractmethod
    def train(self, history: Tile) -> Parameters: ...

    @abstractmethod
    def quantiles(self, parameters: Parameters, cases: Predictors, levels: np.ndarray) -> np.ndarray:
        """Over (case, level); the levels ascend."""

    def cdf(self, forecast: Distribution, amounts: np.ndarray) -> np.ndarray:
        """P(Y <= amount), for amounts over (case, amount) that are not negative."""
        return cdf_from_quantiles(forecast.on_grid, GRID, amounts)

    def crps(self, forecast: Distribution, obs: np.ndarray) -> np.ndarray:
        return crps_from_quantiles(forecast.on_grid, GRID, GRID_WEIGHTS, obs)


@dataclass(frozen=True, repr=False, eq=False)
class Distribution:
    """The predictive distributions of some cases, in mm. Each result has a row a case."""

    method: DistributionMethod
    parameters: Parameters
    cases: Predictors

    def __repr__(self) -> str:
        return f"<Distribution of {self.cases.qpf.size} cases by {self.method.label}>"

    @cached_property
    def on_grid(self) -> np.ndarray:
        return self.quantile(GRID)

    def quantile(self, levels: ArrayLike) -> np.ndarray:
        levels = np.atleast_1d(np.asarray(levels, float))
        if not ((levels > 0) & (levels < 1)).all():
            raise InputError(f"quantile levels {levels.tolist()} must lie between 0 and 1")
        if (np.diff(levels) >= 0).all():
            return self.method.quantiles(self.parameters, self.cases, levels)
        return self.quantile(np.sort(levels))[:, np.argsort(np.argsort(levels))]

    def cdf(self, amounts: ArrayLike) -> np.ndarray:
        """P(Y <= amount), for a list of amounts or a row of them for each case."""
        amounts = np.atleast_2d(np.asarray(amounts, float))
        amounts = np.broadcast_to(amounts, (self.cases.qpf.size, amounts.shape[1]))
        return np.where(amounts < 0, 0, self.method.cdf(self, np.maximum(amounts, 0)))

    def exceedance(self, amounts: ArrayLike) -> np.ndarray:
        """P(Y >= amount)."""
        return 1 - self.cdf(np.asarray(amounts, float) * ON_EDGE - 1e-12)

    def category_probabilities(self) -> np.ndarray:
        """For the six categories with edges 0.01, 0.10, 0.25, 0.50 and 1.00 inch."""
        return np.diff(1 - self.exceedance(CATEGORY_EDGES), prepend=0, append=1).clip(min=0)

    def members(self, count: int, *, seed: int | None = None) -> np.ndarray:
        """An ensemble: the quantiles at i / (count + 1), or with a ``seed``, at random levels that all cases share."""
        if seed is None:
            return self.quantile(np.arange(1, count + 1) / (count + 1))
        return self.quantile(np.random.default_rng(seed).uniform(1e-9, 1, count))

    def crps(self, obs: ArrayLike) -> np.ndarray:
        return self.method.crps(self, np.broadcast_to(np.asarray(obs, float), self.cases.qpf.shape).copy())

    def expected_error(self) -> np.ndarray:
        """The mean of |Y - QPF|: what a regression calls the predicted absolute error."""
        return np.abs(self.on_grid - self.cases.qpf[:, None]) @ GRID_WEIGHTS


def training_sample(history: Tile, local: np.ndarray) -> tuple[Predictors, np.ndarray, np.ndarray]:
    """Predictors, observations and weights. Past a limit it is a seeded sample that favours the rare wet forecasts."""
    index = np.nonzero(history.complete())
    weights = np.ones(index[0].size)
    if weights.size > MAX_TRAINING_CASES:
        interest = 0.3 + np.sqrt(history.qpf[index].astype(float))
        chance = np.minimum(interest * MAX_TRAINING_CASES / interest.sum(), 1)
        kept = np.random.default_rng(0).random(chance.size) < chance
        index, weights = (index[0][kept], index[1][kept]), 1 / chance[kept]
    return Predictors.of(history, index, local), history.obs[index].astype(float), weights / weights.mean()
