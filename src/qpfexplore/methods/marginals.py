"""Distributions of wet amounts, for the meta-Gaussian method."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special, stats

FAMILIES = {"weibull": stats.weibull_min, "gamma": stats.gamma, "lognormal": stats.lognorm}
MARGINALS = (*FAMILIES, "empirical")
SURE = 1e-9


def fit_marginal(kind: str, amounts: np.ndarray) -> np.ndarray:
    """Shape and scale by maximum likelihood; for ``empirical``, the amounts and their Weibull plotting positions."""
    if kind == "empirical":
        values, counts = np.unique(amounts, return_counts=True)
        return np.array([values, (counts.cumsum() - (counts - 1) / 2) / (amounts.size + 1)])
    logs = np.log(amounts)
    if logs.std() < 0.01:  # too alike for a shape: an exponential, or a lognormal about as wide
        return np.array([1, amounts.mean()])
    if kind == "lognormal":
        return np.array([logs.std(), np.exp(logs.mean())])
    if kind == "gamma":
        return np.array(stats.gamma.fit(amounts, floc=0))[[0, 2]]
    # scipy's general fit finds the same Weibull, by a search that is too slow for refitting.
    shape = optimize.brentq(lambda k: special.softmax(k * logs) @ logs - 1 / k - logs.mean(), 0.01, 1e6)
    return np.array([shape, np.exp((special.logsumexp(shape * logs) - np.log(logs.size)) / shape)])


@dataclass(frozen=True)
class Marginal:
    kind: str
    fitted: np.ndarray

    def _of(self, function: str, values: np.ndarray) -> Any:
        return getattr(FAMILIES[self.kind], function)(values, self.fitted[0], scale=self.fitted[1])

    def cdf(self, amounts: np.ndarray) -> np.ndarray:
        if self.kind != "empirical":
            return self._of("cdf", amounts)
        values, positions = self.fitted
        return np.where(amounts >= values[-1], 1, np.interp(amounts, np.r_[0, values], np.r_[0, positions]))

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        if self.kind != "empirical":
            return self._of("ppf", np.minimum(levels, 1 - SURE))
        return np.interp(levels, np.r_[0, self.fitted[1]], np.r_[0, self.fitted[0]])

    def log_density(self, amounts: np.ndarray) -> np.ndarray:
        return self._of("logpdf", amounts)

    def normal_score(self, amounts: np.ndarray) -> np.ndarray:
        """The normal quantile transform. An empirical marginal knows nothing beyond its outermost cases."""
        low, high = self.fitted[1, [0, -1]] if self.kind == "empirical" else (SURE, 1 - SURE)
        return special.ndtri(np.clip(self.cdf(amounts), low, high))
