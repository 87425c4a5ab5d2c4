"""The interface of methods that forecast a whole distribution."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from qpfexplore.cases.amounts import CATEGORY_EDGES, ON_EDGE
from qpfexplore.cases.tiles import Tile
from qpfexplore.messages import InputError, tell
from qpfexplore.methods.quantile_grid import GRID, GRID_WEIGHTS, cdf_from_quantiles, crps_from_quantiles

Parameters = dict[str, np.ndarray]
"""What training finds. Plain arrays, so that a model is saved as NetCDF."""
MAX_TRAINING_CASES = 15_000
CROSSING = 1e-6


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
    nearby: np.ndarray | None = None
    """What is forecast around each case, for a method that looks around."""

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
        nearby = tile.surroundings.forecasts(tile.points, index[0], starts) if tile.surroundings else None
        return cls(qpf, spread, np.where(np.isfinite(mean), mean, qpf), starts, index[0], local, members, nearby)


@dataclass(frozen=True)
class DistributionMethod(ABC):
    """The base of a method that forecasts a whole distribution. A subclass needs ``train`` and ``quantiles``.

    It is trained on all points pooled, at each refit of the training scheme. Each refit trains a copy of the object,
    on that window's cases alone.

    Parameters
    ----------
    id : str
        Its name in results.
    label : str, optional
        Its name in figures; by default the id.
    description : str, optional
        One sentence for the dashboard.
    """

    id: str
    label: str = ""
    description: str = ""
    reads: ClassVar[tuple[str, ...]] = ("ensemble_mean",)
    """Variables used beside the QPF and the spread, where the data has them."""
    needs_spread: ClassVar[bool] = False
    looks_around: ClassVar[bool] = False
    no_history: ClassVar[float | None] = None
    """What fills ``localise``'s summary for a point with no training cases. Without it, a new station is refused."""
    forgets: ClassVar[bool] = True
    """Whether training leaves out the cases from before the scheme's window."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "label", self.label or self.id)

    def localise(self, history: Tile) -> np.ndarray:
        """A summary of each point's own training cases, over (point, summary)."""
        return np.zeros((history.points.size, 1))

    @property
    def serves_new_points(self) -> bool:
        return self.no_history is not None or type(self).localise is DistributionMethod.localise

    @abstractmethod
    def train(self, history: Tile) -> Parameters:
        """Learn from the cases of one training window.

        Parameters
        ----------
        history
            The arrays ``qpf``, ``spread``, ``obs`` and ``ensemble_mean`` (or None), in mm over (point, start), and the
            times ``starts``. ``history.complete()`` marks the cases with nothing missing.

        Returns
        -------
        dict
            Whatever ``quantiles`` needs. Only a dict of arrays can be saved in a model's file.
        """

    @abstractmethod
    def quantiles(self, parameters: Parameters, cases: Predictors, levels: np.ndarray) -> np.ndarray:
        """Forecast some cases.

        Parameters
        ----------
        parameters : dict
            What ``train`` returned.
        cases
            The arrays ``qpf``, ``spread`` and ``mean`` (the ensemble's, or else the QPF) in mm, and ``starts``.
        levels : numpy.ndarray
            Ascending, between 0 and 1.

        Returns
        -------
        numpy.ndarray
            Amounts in mm, over (case, level).
        """

    def largest_inputs(self, pooled: np.ndarray, local: np.ndarray) -> np.ndarray:
        """The top of the training range over (point, input), given the pooled points' own."""
        return pooled[None]

    def cdf(self, forecast: Distribution, amounts: np.ndarray) -> np.ndarray:
        """P(Y <= amount), for amounts over (case, amount) that are not negative."""
        return cdf_from_quantiles(forecast.on_grid, GRID, amounts)

    def crps(self, forecast: Distribution, obs: np.ndarray) -> np.ndarray:
        return crps_from_quantiles(forecast.on_grid, GRID, GRID_WEIGHTS, obs)


@dataclass(frozen=True, eq=False)
class Trained:
    """A copy of a method after one training, with what that returned."""

    method: DistributionMethod
    parameters: Parameters


@cache
def _note_crossing(label: str) -> None:
    tell(f"{label} gave quantiles that fall as the level rises; they are put in order.")


def _checked(quantiles: ArrayLike, shape: tuple[int, int], label: str) -> np.ndarray:
    quantiles = np.asarray(quantiles, float)
    if quantiles.shape != shape:
        raise InputError(
            f"{label}'s quantiles have the shape {quantiles.shape}; for {shape[0]} cases and {shape[1]} levels "
            f"return {shape}"
        )
    if np.isnan(quantiles).any():
        quantiles = np.where(np.isnan(quantiles).any(axis=1, keepdims=True), np.nan, quantiles)
    if (quantiles[:, 1:] < quantiles[:, :-1] - CROSSING).any():
        _note_crossing(label)
        return np.sort(quantiles, axis=1)
    return quantiles


@dataclass(frozen=True, repr=False, eq=False)
class Distribution:
    """The predictive distributions of some cases, in mm, from ``Model.distribution`` or ``distributions_at``."""

    method: DistributionMethod
    parameters: Parameters
    cases: Predictors
    attrs: dict = field(default_factory=dict)
    """Those of the data, for its synthetic mark and its credit."""

    def __repr__(self) -> str:
        return f"<Distribution of {self.cases.qpf.size} cases by {self.method.label}>"

    @cached_property
    def on_grid(self) -> np.ndarray:
        return self.quantile(GRID)

    def quantile(self, levels: ArrayLike) -> np.ndarray:
        """The amounts that are not exceeded with these chances.

        Parameters
        ----------
        levels : array_like
            Between 0 and 1.

        Returns
        -------
        numpy.ndarray
            In mm, over (case, level).
        """
        levels = np.atleast_1d(np.asarray(levels, float))
        if not ((levels > 0) & (levels < 1)).all():
            raise InputError(f"quantile levels {levels.tolist()} must lie between 0 and 1")
        if (np.diff(levels) >= 0).all():
            found = self.method.quantiles(self.parameters, self.cases, levels)
            return _checked(found, (self.cases.qpf.size, levels.size), self.method.label)
        return self.quantile(np.sort(levels))[:, np.argsort(np.argsort(levels))]

    def cdf(self, amounts: ArrayLike) -> np.ndarray:
        """P(Y <= amount).

        Parameters
        ----------
        amounts : array_like
            In mm: a list for all cases, or a row for each.

        Returns
        -------
        numpy.ndarray
            Over (case, amount).
        """
        amounts = np.atleast_2d(np.asarray(amounts, float))
        amounts = np.broadcast_to(amounts, (self.cases.qpf.size, amounts.shape[1]))
        return np.where(amounts < 0, 0, self.method.cdf(self, np.maximum(amounts, 0)))

    def exceedance(self, amounts: ArrayLike) -> np.ndarray:
        """P(Y >= amount).

        Parameters
        ----------
        amounts : array_like
            In mm: a list for all cases, or a row for each.

        Returns
        -------
        numpy.ndarray
            Over (case, amount).
        """
        return 1 - self.cdf(np.asarray(amounts, float) * ON_EDGE - 1e-12)

    def category_probabilities(self) -> np.ndarray:
        """The chances of Hamill and Wilks's six categories, with edges 0.01, 0.10, 0.25, 0.50 and 1.00 inch.

        Returns
        -------
        numpy.ndarray
            Over (case, category).
        """
        return np.diff(1 - self.exceedance(CATEGORY_EDGES), prepend=0, append=1).clip(min=0)

    def members(self, count: int, *, seed: int | None = None) -> np.ndarray:
        """An ensemble: the quantiles at i / (count + 1).

        Parameters
        ----------
        count : int
            How many members.
        seed : int, optional
            With one, the levels are drawn at random instead. All cases share them.

        Returns
        -------
        numpy.ndarray
            In mm, over (case, member).
        """
        if seed is None:
            return self.quantile(np.arange(1, count + 1) / (count + 1))
        return self.quantile(np.random.default_rng(seed).uniform(1e-9, 1, count))

    def crps(self, obs: ArrayLike) -> np.ndarray:
        """The continuous ranked probability score: twice the integral of the pinball loss over all levels.

        Parameters
        ----------
        obs : array_like
            In mm: one for all cases, or one for each.

        Returns
        -------
        numpy.ndarray
            In mm, one a case. Lower is better.
        """
        return self.method.crps(self, np.broadcast_to(np.asarray(obs, float), self.cases.qpf.shape).copy())

    def expected_error(self) -> np.ndarray:
        """The mean of |Y - QPF|: what a regression calls the predicted absolute error."""
        return np.abs(self.on_grid - self.cases.qpf[:, None]) @ GRID_WEIGHTS


def training_sample(
    history: Tile, local: np.ndarray, most: int = MAX_TRAINING_CASES
) -> tuple[Predictors, np.ndarray, np.ndarray]:
    """Predictors, observations and weights. Past a limit it is a seeded sample that favours the rare wet forecasts."""
    index = np.nonzero(history.complete())
    weights = np.ones(index[0].size)
    if weights.size > most:
        interest = 0.3 + np.sqrt(history.qpf[index].astype(float))
        chance = np.minimum(interest * most / interest.sum(), 1)
        kept = np.random.default_rng(0).random(chance.size) < chance
        index, weights = (index[0][kept], index[1][kept]), 1 / chance[kept]
    return Predictors.of(history, index, local), history.obs[index].astype(float), weights / weights.mean()
