"""Confidence intervals of any score, from its sums at each forecast start.

Whole starts are resampled, all points together, so spatial dependence is kept. After Gilleland, *Confidence
intervals for forecast verification*.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import special

from qpfexplore.messages import InputError
from qpfexplore.methods.base import check_level
from qpfexplore.methods.quantile_grid import sample_quantiles
from qpfexplore.verification.uncertainty.dependence import variance_inflation
from qpfexplore.verification.uncertainty.guarded import GuardedSeries

GUARDED = "guarded"
KINDS = {
    GUARDED: "Guarded",
    "wald": "Wald",
    "wilson": "Wilson",
    "normal": "Normal",
    "percentile": "iid percentile",
    "bca": "iid BCa",
    "inflated": "Normal, inflated",
    "block": "Circular block",
    "ar": "Parametric AR",
}
FOR_PROPORTIONS = ("wald", "wilson")
FOR_DEPENDENCE = (GUARDED, "inflated", "block", "ar")
MAX_AR_ORDER = 10
Statistic = Callable[[np.ndarray], np.ndarray]
"""From sums with the terms along the last axis, to scores over the axes before it."""


@dataclass(frozen=True, kw_only=True)
class Uncertainty:
    """How a score's confidence interval is made. Wherever one is asked for, the name of its ``kind`` will do too.

    Parameters
    ----------
    kind : str
        ``guarded`` (empirical likelihood, after Owen 1988) keeps its error rate on short, skewed records. The kinds
        of Gilleland's *Confidence intervals for forecast verification* do not: ``wald``, ``wilson``, ``normal``,
        ``percentile``, ``bca``, ``inflated``, ``block`` and ``ar``.
    confidence : float
        The share of records in which the interval should hold the truth.
    replicates, seed : int
        For the bootstraps; ``guarded`` draws nothing at random.
    block_length : int, optional
        In forecast starts; by default floor(sqrt(n)).

    Examples
    --------
    >>> Uncertainty(kind="bca", confidence=0.99).replicates
    2000
    """

    kind: str = GUARDED
    confidence: float = 0.95
    replicates: int = 2000
    block_length: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"uncertainty {self.kind!r} is not known; choose from {', '.join(KINDS)}")
        check_level(self.confidence, "confidence")
        if self.replicates < 2 or self.seed < 0 or (self.block_length is not None and self.block_length < 1):
            raise InputError(f"{self} needs 2 or more replicates, a block of 1 or more and a seed of 0 or more")

    @classmethod
    def of(cls, given: UncertaintyLike) -> Uncertainty:
        return given if isinstance(given, Uncertainty) else cls(kind=given)


UncertaintyLike = str | Uncertainty


def proportion_interval(share: np.ndarray, trials: np.ndarray, kind: str, confidence: float) -> np.ndarray:
    z = special.ndtri((1 + confidence) / 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        pull = z**2 / trials if kind == "wilson" else 0
        half = z * np.sqrt((share * (1 - share) + pull / 4) / trials)
        return np.clip((share + pull / 2 + np.array([-half, half])) / (1 + pull), 0, 1)


def _percentile_bounds(replicates: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Along the first axis; each score may have levels of its own."""
    shape = (len(levels), *replicates.shape[1:])
    by_score = replicates.reshape(len(replicates), -1).T
    own_levels = np.broadcast_to(levels, shape).reshape(len(levels), -1).T
    return sample_quantiles(by_score, own_levels, margin=0.0).T.reshape(shape)


def _ar_means(series: np.ndarray, replicates: int, rng: np.random.Generator) -> np.ndarray:
    """Means of series simulated from the Gaussian AR(p) that Yule-Walker and AIC fit, less the series' mean."""
    from statsmodels.tsa.stattools import acovf, levinson_durbin

    if not np.isfinite(series).all() or not np.ptp(series):
        return np.zeros(replicates)
    count, longest = series.size, max(1, min(MAX_AR_ORDER, series.size // 4))
    covariances = acovf(series, nlag=longest, fft=False)
    *_, variances, coefficients = levinson_durbin(covariances, longest, isacov=True)
    variances = np.maximum(np.r_[covariances[0], variances[1:]], 1e-12 * covariances[0])
    order = int(np.argmin(count * np.log(variances) + 2 * np.arange(longest + 1)))
    # A simulated series' mean is a weighted sum of its Gaussian shocks, so it can be drawn without the series.
    in_mean = np.r_[np.ones(count), np.zeros(count)] / count
    weights = scipy.signal.lfilter([1], np.r_[1, -coefficients[1 : order + 1, order]], in_mean)
    return math.sqrt(variances[order] * (weights @ weights)) * rng.standard_normal(replicates)


class Resampler:
    """Sums over (start, ..., term), resampled once for all the scores that are asked of them."""

    def __init__(self, sums: np.ndarray, uncertainty: UncertaintyLike) -> None:
        self.settings = Uncertainty.of(uncertainty)
        self.sums = sums[np.nan_to_num(sums).any(axis=tuple(range(1, sums.ndim)))]
        self.count, self.total = len(self.sums), self.sums.sum(axis=0)

    @cached_property
    def resampled(self) -> np.ndarray:
        settings, count = self.settings, self.count
        length = (settings.block_length or math.isqrt(count)) if settings.kind == "block" else 1
        if length >= count > 1:
            raise InputError(f"a block of {length} starts is as long as the {count} verified; choose a shorter one")
        rng, flat, totals = np.random.default_rng(settings.seed), self.sums.reshape(count, -1), []
        for first in range(0, settings.replicates, 250):
            batch = min(250, settings.replicates - first)
            openings = rng.integers(count, size=(batch, -(-count // length), 1))
            drawn = ((openings + np.arange(length)) % count).reshape(batch, -1)[:, :count]
            times = np.bincount((drawn + count * np.arange(batch)[:, None]).ravel(), minlength=batch * count)
            totals.append(times.reshape(batch, count).astype(float) @ flat)
        return np.concatenate(totals).reshape(-1, *self.total.shape)

    def influence(self, statistic: Statistic) -> np.ndarray:
        """Jackknife pseudo-values about 0: the score as a time series, whose mean has the score's own variance."""
        return (self.count - 1) * (statistic(self.total) - statistic(self.total - self.sums))

    def guarded(self, statistic: Statistic, present: np.ndarray, possible: np.ndarray) -> GuardedSeries:
        """``present``, over (start, ...), is where a score has cases; ``possible`` is over (side, ...)."""
        with np.errstate(divide="ignore", invalid="ignore"):
            count = present.sum(axis=0)
            pseudo = np.where(present, self.influence(statistic) * (count - 1) / (self.count - 1), 0)
            # One value that is not finite spoils the mean, and so leaves that score with no interval.
            series = np.where(present, pseudo - pseudo.sum(axis=0) / count, np.nan)
        series[np.isinf(series)] = np.nan
        return GuardedSeries(series.reshape(self.count, -1).T, possible.reshape(2, -1), self.settings.block_length)

    def guarded_interval(
        self, statistic: Statistic, present: np.ndarray, possible: np.ndarray, limits: tuple[float, float]
    ) -> np.ndarray:
        """Over (bound, ...), for a score that cannot pass its ``limits``."""
        estimate = np.asarray(statistic(self.total))
        room = np.array([estimate - limits[0], limits[1] - estimate])
        reach = self.guarded(statistic, present, np.minimum(possible, room)).reach(self.settings.confidence)
        return np.clip(estimate + reach.reshape(room.shape), *limits)

    def interval(self, statistic: Statistic, trials: Statistic | None = None) -> np.ndarray:
        """A textbook interval, over (bound, ...). Wald and Wilson need a share's ``trials``, or give the normal."""
        kind, confidence = self.settings.kind, self.settings.confidence
        estimate = np.asarray(statistic(self.total))
        if kind in FOR_PROPORTIONS and trials:
            return proportion_interval(estimate, trials(self.total), kind, confidence)
        if self.count < 2:
            return np.full((2, *estimate.shape), np.nan)
        levels = np.array([1 - confidence, 1 + confidence]).reshape(2, *[1] * estimate.ndim) / 2
        influence = self.influence(statistic)
        if kind in ("percentile", "block", "bca"):
            replicates = statistic(self.resampled)
            levels = _bca_levels(levels, estimate, replicates, influence) if kind == "bca" else levels
            # A score that rests on one start looks certain in every resample that has it.
            bounds = np.where(np.isfinite(influence).all(axis=0), _percentile_bounds(replicates, levels), np.nan)
        elif kind == "ar":
            rng = np.random.default_rng(self.settings.seed)
            replicates = estimate + np.apply_along_axis(_ar_means, 0, influence, self.settings.replicates, rng)
            bounds = np.where(np.isfinite(influence).all(axis=0), _percentile_bounds(replicates, levels), np.nan)
        else:
            inflation = variance_inflation(influence) if kind == "inflated" else 1
            bounds = estimate + special.ndtri(levels) * np.sqrt(inflation * influence.var(axis=0, ddof=1) / self.count)
        if not trials:
            return bounds
        # A perfect record is perfect in every resample too, yet it is not certain.
        wilson = proportion_interval(estimate, trials(self.total), "wilson", confidence)
        return np.where((estimate == 0) | (estimate == 1), wilson, np.clip(bounds, 0, 1))


def _bca_levels(levels: np.ndarray, estimate: np.ndarray, replicates: np.ndarray, influence: np.ndarray) -> np.ndarray:
    centred = influence - influence.mean(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        below = ((replicates < estimate).sum(axis=0) + (replicates <= estimate).sum(axis=0)) / 2
        bias = special.ndtri(below / np.isfinite(replicates).sum(axis=0))
        acceleration = np.nan_to_num((centred**3).sum(axis=0) / (6 * (centred**2).sum(axis=0) ** 1.5))
        z = bias + special.ndtri(levels)
        adjusted = special.ndtr(bias + z / (1 - acceleration * z))
    return np.where(np.isfinite(adjusted), adjusted, levels)


def confidence_interval(
    series: ArrayLike, *, uncertainty: UncertaintyLike = GUARDED, statistic: Statistic | None = None
) -> tuple[float, float]:
    """The interval of the mean of a series in time order, or of any function of the means of several.

    A bare series does not tell what a miss would cost, so ``guarded`` allows only for a value as far out as any seen;
    for interval scores use ``verify``.

    Parameters
    ----------
    series : array_like
        One column, or with a ``statistic``, a column for each of its terms. Rows with a NaN are left out.
    uncertainty : str or Uncertainty
        The kind of interval. Wald and Wilson need a series of 0 and 1.
    statistic : callable, optional
        Takes the columns' means along its last axis.

    Returns
    -------
    tuple of float
        The low and the high bound.

    Examples
    --------
    >>> [round(bound, 5) for bound in confidence_interval([1] * 95 + [0] * 5, uncertainty="wilson")]
    [0.88825, 0.97846]
    """
    values = np.asarray(series, float)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or (statistic is None and values.shape[1] != 1):
        raise InputError(f"a series of shape {values.shape} needs one column, or a statistic of its columns")
    values = values[np.isfinite(values).all(axis=1)]
    resampler = Resampler(np.column_stack([values, np.ones(len(values))]), uncertainty)
    proportion = resampler.settings.kind in FOR_PROPORTIONS
    yes_or_no = not statistic and np.isin(values, (0, 1)).all()
    if proportion and not yes_or_no:
        raise InputError(f"the {resampler.settings.kind} interval is for a series of 0 and 1; use 'normal' or 'block'")
    if len(values) < 2:
        raise InputError(f"an interval needs at least 2 values, and the series has {len(values)}")

    def from_sums(sums: np.ndarray) -> np.ndarray:
        means = sums[..., :-1] / sums[..., -1:]
        return statistic(means) if statistic else means[..., 0]

    if resampler.settings.kind == GUARDED:
        possible, limits = (np.ones(2), (0, 1)) if yes_or_no else (np.zeros(2), (-np.inf, np.inf))
        low, high = resampler.guarded_interval(from_sums, np.ones(len(values), bool), possible, limits)
    else:
        low, high = resampler.interval(from_sums, (lambda sums: sums[..., -1]) if proportion else None)
    return float(low), float(high)
