"""The base class of methods that forecast a whole distribution, with what they are given and what they return."""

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
from qpfexplore.methods.quantile_grid import GRID_LEVELS, GRID_WEIGHTS, cdf_from_quantiles, crps_from_quantiles

Parameters = dict[str, np.ndarray]
"""What training finds, by name. They are plain arrays, so that a model can be saved as NetCDF."""
MAX_TRAINING_CASES = 15_000
DRY_SAMPLING_WEIGHT = 0.3
"""A case's chance of joining a training sample is proportional to this plus the square root of its QPF in mm."""
CROSSING_TOLERANCE_MM = 1e-6


@dataclass(frozen=True)
class Predictors:
    """What is known of some cases when their forecasts are made. Every array but ``local`` has a row for each case."""

    qpf: np.ndarray
    spread: np.ndarray
    mean: np.ndarray
    """The ensemble mean, or the QPF where there is none."""
    starts: np.ndarray
    point: np.ndarray
    """Each case's row in ``local``."""
    local: np.ndarray
    """The summary that ``localise`` made of each point's own training cases, over (point, summary)."""
    members: np.ndarray | None = None
    nearby: np.ndarray | None = None
    """What is forecast around each case, for a method that looks around."""
    named: dict[str, np.ndarray] = field(default_factory=dict)
    """For a tree of strata: each case's position and the user's own variables, by name."""
    member_summary: np.ndarray | None = None
    """The share of the members that is wet, and their mean absolute difference as a multiple of their spread."""

    def __getitem__(self, index: slice | np.ndarray) -> Predictors:
        """Select some of the cases. ``local`` is by point, so it stays whole."""
        selected = {}
        for name, values in vars(self).items():
            if name not in ("local", "named") and values is not None:
                selected[name] = values[index]
        named = {name: values[index] for name, values in self.named.items()}
        return Predictors(local=self.local, named=named, **selected)

    @classmethod
    def of(cls, tile: Tile, index: tuple[np.ndarray, ...], local: np.ndarray) -> Predictors:
        """Gather the predictors of some of a tile's cases. ``index`` holds their points and their starts."""
        points, rows = index
        qpf = tile.qpf[index].astype(float)
        spread = tile.spread[index].astype(float)
        starts = tile.starts[rows]
        mean = qpf
        if tile.ensemble_mean is not None:
            mean = tile.ensemble_mean[index]
        mean = np.where(np.isfinite(mean), mean, qpf)
        members = None
        if tile.members is not None:
            members = tile.members[index].astype(float)
        nearby = None
        if tile.surroundings:
            nearby = tile.surroundings.forecasts_around(tile.points, points, starts)
        member_summary = None
        if tile.member_summary is not None:
            member_summary = tile.member_summary[index]
        return cls(qpf, spread, mean, starts, points, local, members, nearby, member_summary=member_summary)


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
    """The variables that it uses beside the QPF and the spread, where the data has them."""
    needs_spread: ClassVar[bool] = False
    """Whether it reads the spread. If so, a spread beyond its training is flagged."""
    looks_around: ClassVar[bool] = False
    """Whether it reads what is forecast around a point, as ``Predictors.nearby``."""
    no_history: ClassVar[float | None] = None
    """What fills ``localise``'s summary for a point with no training cases. Without it, a new station is refused."""
    forgets: ClassVar[bool] = True
    """Whether training leaves out the cases from before the scheme's window."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "label", self.label or self.id)

    def localise(self, history: Tile) -> np.ndarray:
        """Summarise each point's own training cases, over (point, summary). Forecasts get this as ``cases.local``."""
        return np.zeros((history.points.size, 1))

    def read_cases(self, tile: Tile, index: tuple[np.ndarray, ...], local: np.ndarray) -> Predictors:
        """Gather what ``quantiles`` is told of some of a tile's cases. ``index`` holds their points and starts."""
        return Predictors.of(tile, index, local)

    @property
    def serves_new_points(self) -> bool:
        """Whether a saved model can forecast at a station that it was not trained on."""
        uses_point_history = type(self).localise is not DistributionMethod.localise
        return self.no_history is not None or not uses_point_history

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
        """Return the top of the training range over (point, input), or as one row for all points.

        ``pooled`` has each input's largest value among all the pooled points, which is the default answer.
        """
        return pooled[None]

    def cdf(self, forecast: Distribution, amounts: np.ndarray) -> np.ndarray:
        """Return P(Y <= amount), for amounts over (case, amount) that are not negative."""
        return cdf_from_quantiles(forecast.on_grid, GRID_LEVELS, amounts)

    def crps(self, forecast: Distribution, obs: np.ndarray) -> np.ndarray:
        """Return each case's CRPS in mm. Override this, or ``cdf``, where there is an exact formula."""
        return crps_from_quantiles(forecast.on_grid, GRID_LEVELS, GRID_WEIGHTS, obs)

    def crps_above(self, forecast: Distribution, obs: np.ndarray, threshold: float) -> np.ndarray:
        """Return the CRPS after every amount under the threshold, forecast or observed, is raised to it."""
        raised_quantiles = np.maximum(forecast.on_grid, threshold)
        return crps_from_quantiles(raised_quantiles, GRID_LEVELS, GRID_WEIGHTS, np.maximum(obs, threshold))


@dataclass(frozen=True, eq=False)
class Trained:
    """A copy of a method after one training, with the parameters that the training found."""

    method: DistributionMethod
    parameters: Parameters


@cache
def _tell_of_crossing_once(label: str) -> None:
    tell(f"{label} gave quantiles that fall as the level rises; they are put in order.")


def _check_quantiles(quantiles: ArrayLike, shape: tuple[int, int], label: str) -> np.ndarray:
    """Check the quantiles that a method returned, over (case, level), and sort any that cross.

    A case that lacks any quantile loses all of them, so that it has no forecast at all.
    """
    quantiles = np.asarray(quantiles, float)
    if quantiles.shape != shape:
        raise InputError(
            f"{label}'s quantiles have the shape {quantiles.shape}; for {shape[0]} cases and {shape[1]} levels "
            f"return {shape}"
        )
    if np.isnan(quantiles).any():
        is_incomplete = np.isnan(quantiles).any(axis=1, keepdims=True)
        quantiles = np.where(is_incomplete, np.nan, quantiles)
    if (quantiles[:, 1:] < quantiles[:, :-1] - CROSSING_TOLERANCE_MM).any():
        _tell_of_crossing_once(label)
        return np.sort(quantiles, axis=1)
    return quantiles


@dataclass(frozen=True, repr=False, eq=False)
class Distribution:
    """The predictive distributions of some cases, in mm, from ``Model.distribution`` or ``distributions_at``."""

    method: DistributionMethod
    parameters: Parameters
    cases: Predictors
    attrs: dict = field(default_factory=dict)
    """The attributes of the data, kept for its synthetic mark and its credit."""

    def __repr__(self) -> str:
        return f"<Distribution of {self.cases.qpf.size} cases by {self.method.label}>"

    @cached_property
    def on_grid(self) -> np.ndarray:
        """The quantiles at GRID_LEVELS, from which the CDF and the CRPS are worked out by default."""
        return self.quantile(GRID_LEVELS)

    def quantile(self, levels: ArrayLike) -> np.ndarray:
        """Return the amounts that are not exceeded with these chances.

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
        if not (np.diff(levels) >= 0).all():  # a method is always given ascending levels
            rank_of_level = np.argsort(np.argsort(levels))
            return self.quantile(np.sort(levels))[:, rank_of_level]
        quantiles = self.method.quantiles(self.parameters, self.cases, levels)
        return _check_quantiles(quantiles, (self.cases.qpf.size, levels.size), self.method.label)

    def cdf(self, amounts: ArrayLike) -> np.ndarray:
        """Return P(Y <= amount), the chance that no more than each amount falls.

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
        """Return P(Y >= amount), the chance that each amount is reached.

        Parameters
        ----------
        amounts : array_like
            In mm: a list for all cases, or a row for each.

        Returns
        -------
        numpy.ndarray
            Over (case, amount).
        """
        just_below = np.asarray(amounts, float) * ON_EDGE - 1e-12  # the second term is for an amount of 0
        return 1 - self.cdf(just_below)

    def category_probabilities(self) -> np.ndarray:
        """Return the chances of Hamill and Wilks's six categories, with edges 0.01, 0.10, 0.25, 0.50 and 1.00 inch.

        Returns
        -------
        numpy.ndarray
            Over (case, category).
        """
        below_edges = 1 - self.exceedance(CATEGORY_EDGES)
        return np.diff(below_edges, prepend=0, append=1).clip(min=0)

    def members(self, count: int, *, seed: int | None = None) -> np.ndarray:
        """Make an ensemble, whose i-th member is the quantile at i / (count + 1).

        A member has the same rank in every case, so their sums over cases are too uncertain; ``scenarios`` mends that.

        Parameters
        ----------
        count : int
            How many members.
        seed : int, optional
            With a seed, the levels are drawn at random instead. All cases share them.

        Returns
        -------
        numpy.ndarray
            In mm, over (case, member).
        """
        if seed is None:
            return self.quantile(np.arange(1, count + 1) / (count + 1))
        return self.quantile(np.random.default_rng(seed).uniform(1e-9, 1, count))

    def crps(self, obs: ArrayLike, *, above: float = 0) -> np.ndarray:
        """Return the continuous ranked probability score: twice the integral of the pinball loss over all levels.

        Parameters
        ----------
        obs : array_like
            In mm: one for all cases, or one for each.
        above : float
            In mm. For the threshold-weighted CRPS, which judges only the amounts above this.

        Returns
        -------
        numpy.ndarray
            In mm, one a case. Lower is better.
        """
        obs_by_case = np.broadcast_to(np.asarray(obs, float), self.cases.qpf.shape).copy()
        if above:
            return self.method.crps_above(self, obs_by_case, above)
        return self.method.crps(self, obs_by_case)

    def expected_error(self) -> np.ndarray:
        """Return the mean of |Y - QPF|, which is what a regression calls the predicted absolute error."""
        return np.abs(self.on_grid - self.cases.qpf[:, None]) @ GRID_WEIGHTS


def training_sample(
    history: Tile, local: np.ndarray, most_cases: int = MAX_TRAINING_CASES
) -> tuple[Predictors, np.ndarray, np.ndarray]:
    """Return the predictors, observations and weights of the complete cases. The weights have a mean of 1.

    If the cases are too many, a seeded sample of about ``most_cases`` is drawn. It favours the rare wet forecasts, and
    each case is weighted by the inverse of its chance of being drawn, so that the sample stays fair.
    """
    points, rows = np.nonzero(history.complete())
    weights = np.ones(points.size)
    if weights.size > most_cases:
        priority = DRY_SAMPLING_WEIGHT + np.sqrt(history.qpf[points, rows].astype(float))
        chance = np.minimum(priority * most_cases / priority.sum(), 1)
        is_drawn = np.random.default_rng(0).random(chance.size) < chance
        points = points[is_drawn]
        rows = rows[is_drawn]
        weights = 1 / chance[is_drawn]
    obs = history.obs[points, rows].astype(float)
    return Predictors.of(history, (points, rows), local), obs, weights / weights.mean()
