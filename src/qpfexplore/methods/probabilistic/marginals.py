"""Distributions of wet amounts, for the meta-Gaussian method."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from scipy import special

from qpfexplore.jobs import checkpoint

FAMILIES = {"weibull": "weibull_min", "gamma": "gamma", "lognormal": "lognorm"}
"""Their names in scipy.stats, which is slow to load."""
MARGINALS = (*FAMILIES, "empirical")
SHAPE_RANGES = {"weibull": (0.3, 1e6), "gamma": (0.02, 1e6), "lognormal": (1e-3, 2.5)}
"""A truncated fit to few cases can otherwise drift to a tail so long that it has no meaning."""
MOST_FITTED = 2000
ALIKE = 0.01
SURE = 1e-9
GAMMA_SCORES = np.linspace(-6, 6, 601)


def fit_marginal(kind: str, amounts: np.ndarray) -> np.ndarray:
    """Shape and scale by maximum likelihood; for ``empirical``, the amounts and their Weibull plotting positions."""
    if kind == "empirical":
        values, counts = np.unique(amounts, return_counts=True)
        return np.array([values, (counts.cumsum() - (counts - 1) / 2) / (amounts.size + 1)])
    checkpoint()
    logs = np.log(amounts)
    if logs.std() < ALIKE:  # too alike for a shape: an exponential, or a lognormal about as wide
        return np.array([1, amounts.mean()])
    if kind == "lognormal":
        return np.array([logs.std(), np.exp(logs.mean())])
    if kind == "gamma":
        return np.array(scipy.stats.gamma.fit(amounts, floc=0))[[0, 2]]
    # scipy's general fit finds the same Weibull, by a search that is too slow for refitting.
    shape = scipy.optimize.brentq(lambda k: special.softmax(k * logs) @ logs - 1 / k - logs.mean(), 0.01, 1e6)
    return np.array([shape, np.exp((special.logsumexp(shape * logs) - np.log(logs.size)) / shape)])


def fit_truncated(kind: str, amounts: np.ndarray, least: float) -> np.ndarray:
    """As ``fit_marginal``, for amounts that were kept only because they reach ``least``."""
    plain = fit_marginal(kind, amounts)
    if kind == "empirical" or np.log(amounts).std() < ALIKE or Marginal(kind, plain).cdf(np.array(least)) < 1e-6:
        return plain
    if amounts.size > MOST_FITTED:
        amounts = np.quantile(amounts, (np.arange(MOST_FITTED) + 0.5) / MOST_FITTED)
    family = getattr(scipy.stats, FAMILIES[kind])

    def loss(logs: np.ndarray) -> float:
        checkpoint()  # this search holds the GIL, so a click elsewhere would wait for it
        shape, scale = np.exp(logs)
        reaching = max(family.sf(least, shape, scale=scale), SURE)
        return np.log(reaching) - np.maximum(family.logpdf(amounts, shape, scale=scale), -1e6).mean()

    bounds = np.log([SHAPE_RANGES[kind], (plain[1] / 1e3, plain[1] * 1e3)])
    with np.errstate(all="ignore"):
        return np.exp(scipy.optimize.minimize(loss, np.log(plain).clip(*bounds.T), method="L-BFGS-B", bounds=bounds).x)


@dataclass(frozen=True)
class Marginal:
    kind: str
    fitted: np.ndarray
    least: float = 0
    """The distribution is cut off below this amount."""

    def _of(self, function: str, values: np.ndarray) -> Any:
        return getattr(getattr(scipy.stats, FAMILIES[self.kind]), function)(
            values, self.fitted[0], scale=self.fitted[1]
        )

    def cdf(self, amounts: np.ndarray) -> np.ndarray:
        if self.kind != "empirical":
            return np.maximum(1 - self._of("sf", amounts) / self._of("sf", np.array(self.least)), 0)
        values, positions = self.fitted
        return np.where(amounts >= values[-1], 1, np.interp(amounts, np.r_[self.least, values], np.r_[0, positions]))

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        if self.kind == "empirical":
            return np.interp(levels, np.r_[0, self.fitted[1]], np.r_[self.least, self.fitted[0]])
        reaching = self._of("sf", np.array(self.least))
        if self.kind != "gamma":
            return self._of("isf", np.maximum(1 - levels, SURE) * reaching)
        # scipy inverts a gamma by iteration, which is too slow for every case of a grid.
        amounts = self._of("isf", special.ndtr(-GAMMA_SCORES) * reaching)
        return np.interp(special.ndtri(levels), GAMMA_SCORES, amounts)

    def log_density(self, amounts: np.ndarray) -> np.ndarray:
        return self._of("logpdf", amounts)

    def normal_score(self, amounts: np.ndarray) -> np.ndarray:
        """The normal quantile transform. An empirical marginal knows nothing beyond its outermost cases."""
        low, high = self.fitted[1, [0, -1]] if self.kind == "empirical" else (SURE, 1 - SURE)
        return special.ndtri(np.clip(self.cdf(amounts), low, high))
