"""One regression at one point, opened up: its cases, its bands and why it was chosen."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from qpfexplore.cases.amounts import format_amount, mm_per
from qpfexplore.cases.dates import format_time
from qpfexplore.cases.layout import predictor_attrs
from qpfexplore.cases.tiles import Tile
from qpfexplore.cases.traces import with_dry_below
from qpfexplore.docstrings import with_shared_docs
from qpfexplore.markup import Html, in_a_cell, tag
from qpfexplore.messages import InputError
from qpfexplore.methods.hpc.class_sums import FIT_FIELDS
from qpfexplore.methods.hpc.levels import ae_level
from qpfexplore.methods.hpc.regression_kernels import HYBRID_SWITCH, LOG_OFFSET, THIN_FALLBACK
from qpfexplore.methods.hpc.strata import Rule, Stratum
from qpfexplore.methods.hpc.stratification import Stratification
from qpfexplore.methods.runs.experiment import Experiment
from qpfexplore.methods.runs.pooled import needs_of
from qpfexplore.verification.basis import scope_attrs
from qpfexplore.verification.cautions import data_warnings
from qpfexplore.verification.diagnostics.autocorrelation import time_step
from qpfexplore.verification.diagnostics.fitted_line import Line, Sample
from qpfexplore.verification.diagnostics.residuals import Diagnostics, diagnose, verdict_table
from qpfexplore.verification.diagnostics.serving import rule_for, serving_fits
from qpfexplore.verification.scores.rules import side_of_interval
from qpfexplore.verification.wording import hits_and_misses

FEWEST_TO_DIAGNOSE = 3


@dataclass(frozen=True, repr=False, eq=False)
class PointFit:
    """The regression AE = intercept + slope * spread that serves one QPF at one point, lead and start.

    ``fit_at`` makes one. Under a ``transform``, both sides are square roots of mm, or ln(amount + 0.254 mm).

    Attributes
    ----------
    intercept, slope, mse : float
        In mm, 1 and mm²; NaN where the point has too few cases for any fit.
    n : int
        The training cases behind them.
    stratum : str
        The range of QPF that those cases come from.
    transform : str
        That of the fit: ``none``, ``sqrt`` or ``log``. A fallback may have none where the method has one.
    cases : pandas.DataFrame
        The training cases and the verified ones, by start. ``role`` says which; under ``rolling`` a start can be both.
        Under a radius, the training cases of other points have the role ``neighbour``.
        Amounts are in mm: ``qpf``, ``spread``, ``obs``, ``ae`` and the ``predicted_ae``; ``residual`` is on the scale
        of the fit. A verified case has the ``lower`` and ``upper`` that were issued for it, and its ``outcome``:
        ``below``, ``hit`` or ``above``.
    residuals : pandas.Series
        Those of the point's own training cases, which the diagnostics test.
    attrs : dict
        The place, lead, start and training.
    """

    method: Stratification
    rule: Rule
    level: float
    """That of the absolute error's interval."""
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
    attrs: dict = field(default_factory=dict)
    borrowed: Sample | None = None
    """Under a radius, the training cases of the other points."""
    where: dict = field(default_factory=dict)
    """The keywords that name its place."""

    @property
    def intercept(self) -> float:
        return self.line.intercept if self.line else math.nan

    @property
    def slope(self) -> float:
        return self.line.slope if self.line else math.nan

    @property
    def mse(self) -> float:
        return self.line.mse if self.line else math.nan

    @property
    def n(self) -> int:
        return int((self.line or self.candidates[0]).n)

    @property
    def stratum(self) -> str:
        return (self.line or self.candidates[0]).stratum.label("mm")

    @property
    def transform(self) -> str:
        return self.line.stratum.transform if self.line else "none"

    @property
    def residuals(self) -> pd.Series:
        cases, line = self.training, self.line
        values = line.scaled(cases.ae) - line.fitted(cases.spread) if line else np.full(cases.ae.size, np.nan)
        return pd.Series(values, pd.Index(cases.times, name="time"), name="residual")

    @property
    def cases(self) -> pd.DataFrame:
        on_line = self.line.band(self.training.spread, 0, prediction=False)[0] if self.line else np.nan
        training = self.training.table().assign(role="training", predicted_ae=on_line, residual=self.residuals.values)
        outcomes = np.array(["below", "hit", "above"])[self.side + 1]
        residuals = self.verified_residuals if self.line else np.nan
        verified = self.verified.table().assign(role="verified", residual=residuals, outcome=outcomes)
        columns = ["role", "qpf", "spread", "obs", "ae", "predicted_ae", "residual", "lower", "upper", "outcome"]
        borrowed = [self.borrowed.table().assign(role="neighbour")] if self.borrowed else []
        return pd.concat([training, verified, *borrowed]).reindex(columns=columns)

    @cached_property
    def diagnosis(self) -> Diagnostics | None:
        if self.line is None or self.training.ae.size < FEWEST_TO_DIAGNOSE:
            return None
        return diagnose(self.line, self.training, self.verified, self.verified_residuals, self.step)

    def diagnostics(self) -> xr.Dataset:
        """Test the four assumptions behind the interval: mean zero, equal variance, no correlation, a normal shape.

        Each test keeps its 5% size when the other three assumptions fail, as on precipitation they do. Each lag uses
        the pairs of cases that are really that far apart.

        Returns
        -------
        xarray.Dataset
            ``acf``, ``acf_bound``, ``pacf`` and ``pacf_bound`` over ``lag``; ``test``, ``p_value``, ``verdict`` and
            ``finding`` over ``assumption``; ``fitted``, ``residual`` and ``standardised`` over the training ``time``;
            and ``mse_by_category``. A verdict is ``fails``, ``not rejected`` or ``untested``.
        """
        if self.diagnosis is None:
            raise self.undiagnosed()
        return self.diagnosis.dataset(self.training.times, self.transform).assign_attrs(self.attrs)

    def undiagnosed(self) -> InputError:
        why = "The point has too few cases of its own to diagnose." if self.line else self.explanation()
        return InputError(f"{why} Choose another point or training scheme.")

    def equation(self, units: str = "mm") -> tuple[str, str]:
        """The line, and what it rests on."""
        line, predictor = self.line, self.attrs["predictor"]
        assert line
        per = mm_per(units) if self.transform == "none" else 1
        slope = line.slope if predictor == "spread" else line.slope / per
        left, right, scale = "AE", predictor, f" {units}²"
        if self.transform == "sqrt":
            left, right, scale = "√AE", f"√{predictor}", "; in mm"
        elif self.transform == "log":
            left, right, scale = "ln(AE + c)", f"ln({predictor} + c)", f"; in mm, c = {format_amount(LOG_OFFSET, 'mm')}"
        times = np.r_[self.training.times, self.borrowed.times] if self.borrowed else self.training.times
        first, last = format_time(times.min()), format_time(times.max())
        note = "" if line.ss_spread else " All spreads are equal, so only the intercept is fitted."
        return (
            f"{left} = {line.intercept / per:.3g} {'−' if slope < 0 else '+'} {abs(slope):.3g} × {right}",
            f"n = {line.n:g}, MSE = {line.mse / per**2:.3g}{scale}. Trained on {first} to {last}.{note}",
        )

    def record(self, units: str = "mm") -> str:
        return hits_and_misses(self.side, f"with {self.rule.serves.label(units)}")

    def heading(self) -> str:
        synthetic = " (synthetic)" if self.attrs.get("synthetic") else ""
        return f"{self.method.label}: {self.attrs['place']}, lead {self.attrs['lead']:g} h{synthetic}"

    def __repr__(self) -> str:
        return "\n".join([self.heading(), self.explanation(), *(self.equation() if self.line else ()), self.record()])

    def _repr_html_(self) -> str:
        warnings = (tag("p", each, kind="warning") for each in data_warnings(self.attrs))
        return in_a_cell(self.in_words(self.heading(), "mm"), verdict_table(self.diagnosis), *warnings)

    def in_words(self, heading: str, units: str) -> Html:
        parts = [tag("h3", heading), tag("p", self.explanation(units))]
        if self.line:
            equation, basis = self.equation(units)
            parts.append(tag("p", tag("b", equation), Html("<br>"), basis))
        return tag("div", *parts, tag("p", self.record(units)))

    @with_shared_docs
    def explanation(self, units: str = "mm") -> str:
        """Why this stratum serves the QPF: as its own, as a fallback from a thin one, or by the hybrid's switch.

        Parameters
        ----------
        {units}

        Returns
        -------
        str
        """
        own = self.candidates[0]
        if self.line is None:
            return f"No fit: this point has {self.candidates[-1].n:g} training cases, and a fit needs {self.min_cases}."
        text = f"Forecasts with {self.rule.serves.label(units)} get the fit on {self.line.stratum.label(units)}."
        if self.reason & THIN_FALLBACK:
            text += (
                f" This is a fallback: {own.stratum.label(units)} has {own.n:g} of the {self.min_cases} cases needed."
            )
        if self.borrowed:
            text += f" Of its cases, {self.borrowed.ae.size:,} are of other points within {self.method.radius_km:g} km."
        if self.method.hybrid and not self.rule.serves.zero:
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


def _borrowed(history: Tile, stratum: Stratum) -> Sample | None:
    if (around := history.around) is None or around.points.size == 1:
        return None
    points, rows = np.nonzero(
        around.complete() & stratum.holds(around.qpf) & (around.points != history.points)[:, None]
    )
    return Sample.of(around, rows, points)


def fit_at_point(
    experiment: Experiment, method: Stratification, lead_index: int, point: int, row: int, amount: float, level: float
) -> PointFit:
    tile = experiment.point(lead_index, point, needs_of([method], experiment.cases))
    windows = experiment.windows[lead_index]
    regressions = experiment.regressions([method])
    amount = with_dry_below(amount, experiment.dry_below)
    rule = rule_for(method, amount)
    day = windows.nearest(row)
    window = np.arange(day.first[0], day.stop[0])
    fits = regressions.fit(tile.at_starts(window))
    lines = [
        Line(stratum, **dict(zip(FIT_FIELDS, values.tolist(), strict=True)))
        for stratum, values in zip(regressions.strata, fits[0], strict=True)
    ]
    chosen, reason = serving_fits(regressions, fits, amount, level)[method.id][:, 0]
    line = lines[chosen] if chosen >= 0 else None
    if line and line.stratum.transform != "none":
        line = replace(line, untransformed=lines[regressions.strata.index(line.stratum.untransformed())])

    complete, qpf, obs = tile.complete()[0], tile.qpf[0], tile.obs[0, windows.rows]
    stratum = line.stratum if line else rule.chain[0]
    trains = complete & stratum.holds(qpf)
    result = regressions.forecast(tile, windows, level)[method.id]
    shown = (complete & rule.serves.holds(qpf))[windows.rows] & np.isfinite(result.upper[0])
    predicted = result.details["ae"][0, shown]
    issued = {
        "predicted_ae": predicted,
        "ae_upper": result.details["ae_upper"][0, shown],
        "lower": result.lower[0, shown],
        "upper": result.upper[0, shown],
    }
    verified = replace(Sample.of(tile, windows.rows[shown]), issued=issued)
    attrs = experiment.attrs([method], level) | {
        **scope_attrs(verified.times, [experiment.leads[lead_index]]),
        "place": experiment.places.describe(point),
        "lead": experiment.leads[lead_index],
        "start": format_time(experiment.starts[day.rows[0]]),
        "one_window": int(np.ptp(windows.first) == np.ptp(windows.stop) == 0),
        "predictor_units": predictor_attrs(experiment.cases, experiment.predictor)["units"],
    }
    return PointFit(
        method,
        rule,
        ae_level(level, experiment.equal_cover),
        experiment.min_cases,
        candidates=[lines[regressions.strata.index(stratum)] for stratum in rule.chain],
        line=line,
        reason=int(reason),
        training=Sample.of(tile, window[trains[window]]),
        verified=verified,
        side=side_of_interval(result.lower[0], result.upper[0], obs)[shown],
        verified_residuals=line.scaled(verified.ae) - line.scaled(predicted) if line else np.empty(0),
        step=time_step(tile.starts),
        attrs=attrs,
        borrowed=_borrowed(tile.at_starts(window), stratum),
        where=experiment.places.keywords(point),
    )
