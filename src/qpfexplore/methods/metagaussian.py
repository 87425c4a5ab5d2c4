"""The distribution of the observation Y given one QPF X, with the dry and the wet cases modelled apart.

After Herr and Krzysztofowicz (2005) and the NWS note on the conditional CDF of precipitation (docs/methods.md).
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np
from scipy import optimize, special

from qpfexplore.cases.amounts import MEASURABLE, ON_EDGE
from qpfexplore.cases.tiles import Tile
from qpfexplore.messages import InputError
from qpfexplore.methods.distribution import Distribution, DistributionMethod, Parameters, Predictors
from qpfexplore.methods.marginals import MARGINALS, Marginal, fit_marginal

DRY_FORMS = ("exponential", "densities")
FEWEST_FOR_A_MARGINAL = 3


def measurable(amounts: np.ndarray) -> np.ndarray:
    return np.where(amounts >= MEASURABLE * ON_EDGE, amounts, 0).astype(float)


def wet_and_dry_pairs(history: Tile) -> tuple[np.ndarray, np.ndarray]:
    known = history.complete()
    return measurable(history.qpf[known]), measurable(history.obs[known])


def fit_decay(a: float, x: np.ndarray, dry: np.ndarray) -> float:
    """The b of P(Y = 0 | x) = a exp(-b x), by maximum likelihood on the cases with x > 0."""
    total, wet = x[dry].sum(), x[~dry]

    def loss(log_b: float) -> float:
        return np.exp(log_b) * total - np.log1p(-a * np.exp(-np.exp(log_b) * wet)).sum()

    return float(np.exp(optimize.minimize_scalar(loss, bounds=(-9, 4), method="bounded").x))


@dataclass(frozen=True)
class MetaGaussian(DistributionMethod):
    """F(y | x) = p0(x) + (1 - p0(x)) N((N^-1(G(y)) - rho N^-1(F(x))) / sqrt(1 - rho^2)) for a wet QPF x.

    ``marginal`` is ``weibull``, ``gamma``, ``lognormal`` or ``empirical``. ``dry_form`` gives p0(x): ``exponential``
    is a exp(-b x), and ``densities`` is Herr and Krzysztofowicz's p10 h(x) / (p10 h(x) + p11 f(x)).

    >>> MetaGaussian("with gamma", marginal="gamma", dry_form="densities").label
    'with gamma'
    """

    _: KW_ONLY
    marginal: str = "weibull"
    dry_form: str = "exponential"
    reads = ()
    dry_below = MEASURABLE * ON_EDGE

    def __post_init__(self) -> None:
        super().__post_init__()
        for value, choices in ((self.marginal, MARGINALS), (self.dry_form, DRY_FORMS)):
            if value not in choices:
                raise InputError(f"{value!r} is not known to the meta-Gaussian method; use one of {', '.join(choices)}")

    @property
    def _density_kind(self) -> str:
        return "weibull" if self.marginal == "empirical" else self.marginal

    def train(self, history: Tile) -> Parameters:
        x, y = wet_and_dry_pairs(history)
        both, forecast_only, observed_only = (x > 0) & (y > 0), (x > 0) & (y == 0), (x == 0) & (y > 0)
        shares = np.array([both.mean(), forecast_only.mean(), observed_only.mean(), np.mean((x == 0) & (y == 0))])

        def fitted(kind: str, amounts: np.ndarray, subset: np.ndarray) -> np.ndarray:
            chosen = amounts[subset if subset.sum() >= FEWEST_FOR_A_MARGINAL else amounts > 0]
            return fit_marginal(kind, chosen if chosen.size else np.array([MEASURABLE]))

        fit = {
            "p11_p10_p01_p00": shares,
            "forecast_both_wet": fitted(self.marginal, x, both),
            "observed_both_wet": fitted(self.marginal, y, both),
            "observed_after_dry": fitted(self.marginal, y, observed_only),
            "densities": np.array([fitted(self._density_kind, x, subset) for subset in (forecast_only, both)]),
        }
        u, v = self.normal_scores(fit, x[both], y[both])
        rho = np.corrcoef(u, v)[0, 1] if u.size >= FEWEST_FOR_A_MARGINAL and np.ptp(u) and np.ptp(v) else 0
        a = np.mean(y[x == 0] == 0) if (x == 0).any() else 1.0
        return fit | {
            "rho": np.array(np.clip(rho, -0.999, 0.999)),
            "a_b": np.array([a, fit_decay(a, x[x > 0], y[x > 0] == 0)]),
        }

    def normal_scores(self, fit: Parameters, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        forecast, observed = (Marginal(self.marginal, fit[name]) for name in ("forecast_both_wet", "observed_both_wet"))
        return forecast.normal_score(x), observed.normal_score(y)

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
        centre = fit["rho"] * Marginal(self.marginal, fit["forecast_both_wet"]).normal_score(x)
        after_wet, after_dry = (
            Marginal(self.marginal, fit[name]) for name in ("observed_both_wet", "observed_after_dry")
        )
        return self.dry_probability(fit, x), centre, float(np.sqrt(1 - fit["rho"] ** 2)), after_wet, after_dry

    def quantiles(self, parameters: Parameters, cases: Predictors, levels: np.ndarray) -> np.ndarray:
        x, case = np.unique(measurable(cases.qpf), return_inverse=True)
        dry, centre, deviation, after_wet, after_dry = self._parts(parameters, x[:, None])
        if_wet = np.maximum(levels - dry, 0) / np.maximum(1 - dry, 1e-300)
        quantiles = after_wet.quantile(special.ndtr(centre + deviation * special.ndtri(if_wet)))
        quantiles[x == 0] = after_dry.quantile(if_wet[x == 0])
        return quantiles[case]

    def cdf(self, forecast: Distribution, amounts: np.ndarray) -> np.ndarray:
        x = measurable(forecast.cases.qpf)[:, None]
        dry, centre, deviation, after_wet, after_dry = self._parts(forecast.parameters, x)
        wet, if_wet = x[:, 0] > 0, np.empty(amounts.shape)
        if_wet[wet] = special.ndtr((special.ndtri(after_wet.cdf(amounts[wet])) - centre[wet]) / deviation)
        if_wet[~wet] = after_dry.cdf(amounts[~wet])
        return dry + (1 - dry) * if_wet
