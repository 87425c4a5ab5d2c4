"""The distribution of the observation Y given one QPF X, with the dry and the wet cases modelled apart.

After Herr and Krzysztofowicz (2005) and the NWS note on the conditional CDF of precipitation (docs/methods.md).
"""

from __future__ import annotations

import hashlib
import threading
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
import scipy
from cachetools import LRUCache, cached
from scipy import special

from qpfexplore.cases.amounts import MEASURABLE, ON_EDGE
from qpfexplore.cases.tiles import Tile
from qpfexplore.messages import InputError
from qpfexplore.methods.distribution import Distribution, DistributionMethod, Parameters, Predictors
from qpfexplore.methods.probabilistic.marginals import MARGINALS, Marginal, fit_marginal, fit_truncated

DRY_FORMS = ("exponential", "densities")
FEWEST_FOR_A_MARGINAL = 3
WET_FROM = MEASURABLE * ON_EDGE
TRACE_LEVELS = np.linspace(0, 1, 201)
QPF_CLASSES = 3
FEWEST_AT_A_SITE, REMEMBERED_SITES = 20, 8192


def measurable(amounts: np.ndarray) -> np.ndarray:
    return np.where(amounts >= WET_FROM, amounts, 0).astype(float)


def wet_and_dry_pairs(history: Tile) -> tuple[np.ndarray, np.ndarray]:
    known = history.complete()
    return measurable(history.qpf[known]), measurable(history.obs[known])


def _qpf_class(qpf: np.ndarray) -> np.ndarray:
    """0 for none, 1 for a trace and 2 for a measurable amount."""
    return (qpf > 0).astype(int) + (qpf >= WET_FROM)


def fit_traces(history: Tile) -> np.ndarray:
    """The quantiles of the observations that count as dry, over (class of QPF, level). Analyses hold many traces."""
    dry = history.complete() & (history.obs < WET_FROM)
    traces, classes = history.obs[dry].astype(float), _qpf_class(history.qpf[dry])
    table = np.zeros((QPF_CLASSES, TRACE_LEVELS.size))
    for each in np.unique(classes):
        table[each] = np.quantile(traces[classes == each], TRACE_LEVELS)
    return table


def fit_decay(a: float, x: np.ndarray, dry: np.ndarray) -> float:
    """The b of P(Y = 0 | x) = a exp(-b x), by maximum likelihood on the cases with x > 0."""
    total, wet = x[dry].sum(), x[~dry]

    def loss(log_b: float) -> float:
        return np.exp(log_b) * total - np.log1p(-a * np.exp(-np.exp(log_b) * wet)).sum()

    return float(np.exp(scipy.optimize.minimize_scalar(loss, bounds=(-9, 4), method="bounded").x))


@dataclass(frozen=True)
class MetaGaussian(DistributionMethod):
    """F(y | x) = p0(x) + (1 - p0(x)) N((N^-1(G(y)) - rho N^-1(F(x))) / sqrt(1 - rho^2)) for a wet QPF x.

    After Herr and Krzysztofowicz (2005) and the NWS note on the conditional CDF of precipitation. Dry means under
    0.01 inch; within that share, the amounts are distributed as the training's traces were.

    Parameters
    ----------
    id, label, description : str
        Its name in results, its name in figures (by default the id), and one sentence for the dashboard.
    marginal : {"weibull", "gamma", "lognormal", "empirical"}
        The family of F and G, the distributions of wet forecasts and wet observations.
    dry_form : {"exponential", "densities"}
        p0(x) is a exp(-b x), or Herr and Krzysztofowicz's p10 h(x) / (p10 h(x) + p11 f(x)).
    per_site : bool
        Fit each station or cell to its own cases, as the NWS note does. A site with fewer than 20 training cases in
        which both were wet gets the fit to all sites pooled.

    Examples
    --------
    >>> MetaGaussian("with gamma", marginal="gamma", dry_form="densities").label
    'with gamma'
    """

    _: KW_ONLY
    marginal: str = "weibull"
    dry_form: str = "exponential"
    per_site: bool = False
    reads = ()
    no_history = np.nan

    def __post_init__(self) -> None:
        super().__post_init__()
        for value, choices in ((self.marginal, MARGINALS), (self.dry_form, DRY_FORMS)):
            if value not in choices:
                raise InputError(f"{value!r} is not known to the meta-Gaussian method; use one of {', '.join(choices)}")

    @property
    def _density_kind(self) -> str:
        return "weibull" if self.marginal == "empirical" else self.marginal

    def localise(self, history: Tile) -> np.ndarray:
        """By site: the QPFs, then the observations. A site is fitted when it is first asked for a forecast."""
        if not self.per_site:
            return super().localise(history)
        return np.hstack([np.where(history.complete(), each, np.nan) for each in (history.qpf, history.obs)])

    def site_fit(self, record: np.ndarray) -> Parameters | None:
        """From one row of ``localise``; None where the site has too few wet cases."""
        return _site_fit(replace(self, per_site=False), record) if _has_own_fit(record[None])[0] else None

    def largest_inputs(self, pooled: np.ndarray, local: np.ndarray) -> np.ndarray:
        if not self.per_site:
            return super().largest_inputs(pooled, local)
        own = np.fmax.reduce(np.hsplit(local, 2)[0], axis=1, initial=0)
        return np.where(_has_own_fit(local)[:, None], own[:, None], pooled)

    def _by_site(self, pooled: Parameters, cases: Predictors) -> Iterator[tuple[np.ndarray, Distribution]]:
        """Each site's cases, and their distributions."""
        order = np.argsort(cases.point, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(cases.point[order])) + 1) if order.size else ():
            fit = self.site_fit(cases.local[cases.point[rows[0]]]) or pooled
            yield rows, Distribution(replace(self, per_site=False), fit, cases[rows])

    def train(self, history: Tile) -> Parameters:
        x, y = wet_and_dry_pairs(history)
        both, forecast_only, observed_only = (x > 0) & (y > 0), (x > 0) & (y == 0), (x == 0) & (y > 0)
        shares = np.array([both.mean(), forecast_only.mean(), observed_only.mean(), np.mean((x == 0) & (y == 0))])

        def wet(amounts: np.ndarray, subset: np.ndarray) -> np.ndarray:
            chosen = amounts[subset if subset.sum() >= FEWEST_FOR_A_MARGINAL else amounts > 0]
            return chosen if chosen.size else np.array([MEASURABLE])

        fit = {
            "p11_p10_p01_p00": shares,
            "forecast_both_wet": fit_marginal(self.marginal, wet(x, both)),
            "observed_both_wet": fit_truncated(self.marginal, wet(y, both), WET_FROM),
            "observed_after_dry": fit_truncated(self.marginal, wet(y, observed_only), WET_FROM),
            "wet_from": np.array(WET_FROM),
            "traces": fit_traces(history),
            "densities": np.array([fit_marginal(self._density_kind, wet(x, each)) for each in (forecast_only, both)]),
        }
        u, v = self.normal_scores(fit, x[both], y[both])
        rho = np.corrcoef(u, v)[0, 1] if u.size >= FEWEST_FOR_A_MARGINAL and np.ptp(u) and np.ptp(v) else 0
        a = np.mean(y[x == 0] == 0) if (x == 0).any() else 1.0
        return fit | {
            "rho": np.array(np.clip(rho, -0.999, 0.999)),
            "a_b": np.array([a, fit_decay(a, x[x > 0], y[x > 0] == 0)]),
        }

    def marginal_of(self, fit: Parameters, name: str) -> Marginal:
        """An observation's marginal starts where wet does; otherwise part of the chance of rain would be dry."""
        return Marginal(self.marginal, fit[name], float(fit["wet_from"]) if name.startswith("observed") else 0)

    def normal_scores(self, fit: Parameters, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Gauges in inches put many amounts on the threshold itself: they get the middle of their share.
        on_threshold = np.count_nonzero(y < 1.01 * MEASURABLE) / max(y.size, 1)
        observed = np.maximum(
            self.marginal_of(fit, "observed_both_wet").normal_score(y), special.ndtri(on_threshold / 2)
        )
        return self.marginal_of(fit, "forecast_both_wet").normal_score(x), observed

    def dry_probability(self, fit: Parameters, x: np.ndarray) -> np.ndarray:
        (a, b), (p11, p10, _, _) = fit["a_b"], fit["p11_p10_p01_p00"]
        if self.dry_form == "exponential":
            return a * np.exp(-b * x)
        if not (p11 and p10):
            return np.where(x > 0, float(not p11), a)
        h, f = (Marginal(self._density_kind, each).log_density(np.maximum(x, MEASURABLE)) for each in fit["densities"])
        return np.where(x > 0, special.expit(np.log(p10 / p11) + np.maximum(h, -1e300) - np.maximum(f, -1e300)), a)

    def _parts(self, fit: Parameters, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, Marginal, Marginal]:
        """p0(x), the mean and deviation of the observation's normal score, then G and H_Y."""
        centre = fit["rho"] * self.marginal_of(fit, "forecast_both_wet").normal_score(x)
        after_wet = self.marginal_of(fit, "observed_both_wet")
        after_dry = self.marginal_of(fit, "observed_after_dry")
        return self.dry_probability(fit, x), centre, float(np.sqrt(1 - fit["rho"] ** 2)), after_wet, after_dry

    def quantiles(self, parameters: Parameters, cases: Predictors, levels: np.ndarray) -> np.ndarray:
        if self.per_site:
            found = np.empty((cases.qpf.size, levels.size))
            for rows, site in self._by_site(parameters, cases):
                found[rows] = site.quantile(levels)
            return found
        # All traces of QPF get the same forecast, so one amount stands for them.
        qpf, case = np.unique(np.where(_qpf_class(cases.qpf) == 1, WET_FROM / 2, cases.qpf), return_inverse=True)
        x, classes = measurable(qpf), _qpf_class(qpf)
        dry, centre, deviation, after_wet, after_dry = self._parts(parameters, x[:, None])
        if_wet = np.maximum(levels - dry, 0) / np.maximum(1 - dry, 1e-300)
        quantiles = after_wet.quantile(special.ndtr(centre + deviation * special.ndtri(if_wet)))
        quantiles[x == 0] = after_dry.quantile(if_wet[x == 0])
        if_dry = levels / np.maximum(dry, 1e-300)
        for each, traces in enumerate(parameters["traces"]):
            chosen = (classes == each)[:, None] & (if_dry <= 1)
            quantiles[chosen] = np.interp(if_dry[chosen], TRACE_LEVELS, traces)
        return quantiles[case]

    def cdf(self, forecast: Distribution, amounts: np.ndarray) -> np.ndarray:
        if self.per_site:
            found = np.empty(amounts.shape)
            for rows, site in self._by_site(forecast.parameters, forecast.cases):
                found[rows] = site.cdf(amounts[rows])
            return found
        x = measurable(forecast.cases.qpf)[:, None]
        dry, centre, deviation, after_wet, after_dry = self._parts(forecast.parameters, x)
        wet, if_wet = x[:, 0] > 0, np.empty(amounts.shape)
        if_wet[wet] = special.ndtr((special.ndtri(after_wet.cdf(amounts[wet])) - centre[wet]) / deviation)
        if_wet[~wet] = after_dry.cdf(amounts[~wet])
        classes, if_dry = _qpf_class(forecast.cases.qpf), np.empty(amounts.shape)
        for each, traces in enumerate(forecast.parameters["traces"]):
            if_dry[classes == each] = np.interp(amounts[classes == each], traces, TRACE_LEVELS)
        return dry * if_dry + (1 - dry) * if_wet


def _has_own_fit(local: np.ndarray) -> np.ndarray:
    qpf, obs = np.hsplit(local, 2)
    return ((qpf >= WET_FROM) & (obs >= WET_FROM)).sum(axis=1) >= FEWEST_AT_A_SITE


def _record_key(method: MetaGaussian, record: np.ndarray) -> tuple:
    return method.marginal, hashlib.sha256(record.astype(float).tobytes()).digest()


@cached(LRUCache(REMEMBERED_SITES), _record_key, threading.Lock())
def _site_fit(method: MetaGaussian, record: np.ndarray) -> Parameters:
    qpf, obs = np.hsplit(record[None], 2)
    return method.train(Tile(np.arange(qpf.size), np.zeros(1, int), qpf, np.zeros_like(qpf), obs))
