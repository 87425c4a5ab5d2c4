"""One regression at one point, opened up: its cases, its bands and why it was chosen."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from qpfexplore.cases.amounts import format_amount, mm_per
from qpfexplore.cases.tiles import Tile
from qpfexplore.methods.class_sums import FIT_FIELDS
from qpfexplore.methods.experiment import Experiment
from qpfexplore.methods.regression import Regressions
from qpfexplore.methods.regression_kernels import HYBRID_SWITCH, LOG_CAP, LOG_OFFSET, THIN_FALLBACK
from qpfexplore.methods.strata import Hybrid, Rule, Stratification, Stratum
from qpfexplore.methods.training_range import REGRESSION_INPUTS
from qpfexplore.verification.autocorrelation import time_step
from qpfexplore.verification.rules import side_of_interval


@dataclass(frozen=True)
class Line:
    """A fitted regression, on logarithms if its stratum is."""

    stratum: Stratum
    n: float
    intercept: float
    slope: float
    mse: float
    mean_spread: float
    ss_spread: float
    untransformed: Line | None = None
    """For a fit on logarithms, the fit that caps it."""

    def t_value(self, level: float) -> float:
        return float(special.stdtrit(self.n - (2 if self.ss_spread else 1), (1 + level) / 2))

    def scaled(self, amount: np.ndarray) -> np.ndarray:
        return np.log(amount + LOG_OFFSET) if self.stratum.log else amount

    def fitted(self, spread: np.ndarray) -> np.ndarray:
        return self.intercept + self.slope * self.scaled(spread)

    def band(self, spread: np.ndarray, level: float, *, prediction: bool) -> tuple[np.ndarray, np.ndarray]:
        """The band for a new case, or for the line itself, in mm. At level 0 both edges are the line."""
        leverage = 1 / self.n + (self.scaled(spread) - self.mean_spread) ** 2 / (self.ss_spread or math.inf)
        half = self.t_value(level) * np.sqrt(self.mse * (prediction + leverage))
        edges = self.fitted(spread) + np.array([-half, half])
        low, high = np.maximum(np.exp(np.minimum(edges, 50)) - LOG_OFFSET if self.stratum.log else edges, 0)
        return low, high

    def cap(self, spread: np.ndarray, level: float) -> np.ndarray | float:
        """The most that is issued as the AE or one of its bounds, in mm."""
        if self.untransformed is None:
            return math.inf
        return LOG_CAP * self.untransformed.band(spread, level, prediction=True)[1]


@dataclass(frozen=True)
class Sample:
    times: np.ndarray
    qpf: np.ndarray
    spread: np.ndarray
    ae: np.ndarray

    @classmethod
    def of(cls, tile: Tile, rows: np.ndarray) -> Sample:
        qpf, spread, obs = (array[0, rows].astype(float) for array in (tile.qpf, tile.spread, tile.obs))
        return cls(tile.starts[rows], qpf, spread, np.abs(obs - qpf))


@dataclass(frozen=True)
class PointFit:
    """The fit that serves one range of QPF at a point, for one forecast start."""

    method: Stratification
    rule: Rule
    level: float
    min_cases: int
    candidates: list[Line]
    """The fits on the rule's chain of strata."""
    line: Line | None
    """The one that serves; None where all are too thin."""
    reason: int
    training: Sample
    verified: Sample
    side: np.ndarray
    """Of its interval, for each verified case: -1 below, 0 inside and 1 above."""
    verified_residuals: np.ndarray
    """AE less the AE that was predicted at the time, on the scale of the fit."""
    step: np.timedelta64

    def explanation(self, units: str = "mm") -> str:
        own = self.candidates[0]
        if self.line is None:
            return f"No fit: this point has {self.candidates[-1].n:g} training cases, and a fit needs {self.min_cases}."
        text = f"Forecasts with {self.rule.serves.label(units)} get the fit on {self.line.stratum.label(units)}."
        if self.reason & THIN_FALLBACK:
            text += (
                f" This is a fallback: {own.stratum.label(units)} has {own.n:g} of the {self.min_cases} cases needed."
            )
        if isinstance(self.method, Hybrid) and not self.rule.serves.zero:
            text += " " + self._hybrid_choice(units)
        return text

    def _hybrid_choice(self, units: str) -> str:
        if math.isinf(self.rule.cap):
            return "The hybrid chose Method 4's fit: the top category has no upper edge E to limit the MSE."
        tried = next(line for line in self.candidates if line.n >= self.min_cases)
        t = tried.t_value(self.level)
        mse, limit = (value / mm_per(units) ** 2 for value in (tried.mse, (self.rule.cap / t) ** 2))
        chosen, relation = ("Method 0", "above") if self.reason & HYBRID_SWITCH else ("Method 4", "not above")
        return (
            f"The hybrid chose {chosen}'s fit: Method 4's MSE, {mse:.3g} {units}², is {relation} "
            f"(E / t)² = ({format_amount(self.rule.cap, units)} / {t:.2f})² = {limit:.3g} {units}²."
        )


def rule_for(method: Stratification, amount: float) -> Rule:
    return next(rule for rule in method.rules() if rule.serves.holds(np.array(amount)))


def serving_fits(regressions: Regressions, fits: np.ndarray, amount: float, level: float) -> dict[str, np.ndarray]:
    """Each method's (stratum, reason) at each point for a forecast of this amount, asked of the real kernel."""
    qpf = np.full((len(fits), 1), float(amount))
    probe = Tile(np.zeros(1, "datetime64[s]"), np.arange(len(fits)), qpf, np.zeros_like(qpf), qpf)
    no_range = np.full((len(fits), len(REGRESSION_INPUTS)), np.nan)
    return {
        method_id: np.array([result.details["fit"][:, 0], result.details["fit_reason"][:, 0]])
        for method_id, result in regressions.apply(fits, no_range, probe, level).items()
    }


def fit_at_point(
    experiment: Experiment, method: Stratification, lead_index: int, point: int, row: int, amount: float, level: float
) -> PointFit:
    tile, windows = experiment.point(lead_index, point), experiment.windows[lead_index]
    regressions, rule, day = Regressions([method], experiment.min_cases), rule_for(method, amount), windows.nearest(row)
    window = np.arange(day.first[0], day.stop[0])
    fits = regressions.fit(tile.at_starts(window))
    lines = [
        Line(stratum, **dict(zip(FIT_FIELDS, values.tolist(), strict=True)))
        for stratum, values in zip(regressions.strata, fits[0], strict=True)
    ]
    chosen, reason = serving_fits(regressions, fits, amount, level)[method.id][:, 0]
    line = lines[chosen] if chosen >= 0 else None
    if line and line.stratum.log:
        line = replace(line, untransformed=lines[regressions.strata.index(line.stratum.untransformed())])

    complete, qpf, obs = tile.complete()[0], tile.qpf[0], tile.obs[0, windows.rows]
    trains = complete & (line.stratum if line else rule.chain[0]).holds(qpf)
    result = regressions.forecast(tile, windows, level)[method.id]
    shown = (complete & rule.serves.holds(qpf))[windows.rows] & np.isfinite(result.upper[0])
    verified, predicted = Sample.of(tile, windows.rows[shown]), result.details["ae"][0, shown]
    return PointFit(
        method,
        rule,
        level,
        experiment.min_cases,
        candidates=[lines[regressions.strata.index(stratum)] for stratum in rule.chain],
        line=line,
        reason=int(reason),
        training=Sample.of(tile, window[trains[window]]),
        verified=verified,
        side=side_of_interval(result.lower[0], result.upper[0], obs)[shown],
        verified_residuals=line.scaled(verified.ae) - line.scaled(predicted) if line else np.empty(0),
        step=time_step(tile.starts),
    )
