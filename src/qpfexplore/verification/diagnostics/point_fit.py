"""One regression at one point: its cases, its equation, its diagnostics and why its stratum was chosen."""

from __future__ import annotations

import math
from collections.abc import Sequence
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
from qpfexplore.markup import Html, for_notebook_cell, tag
from qpfexplore.messages import InputError
from qpfexplore.methods.base import Intervals
from qpfexplore.methods.hpc.class_sums import FIT_FIELDS
from qpfexplore.methods.hpc.levels import ae_level
from qpfexplore.methods.hpc.regression_kernels import HYBRID_SWITCH, LOG_OFFSET, THIN_FALLBACK
from qpfexplore.methods.hpc.strata import Rule, Stratum
from qpfexplore.methods.hpc.stratification import Stratification
from qpfexplore.methods.runs.experiment import Experiment
from qpfexplore.methods.runs.pooled import extra_inputs_of
from qpfexplore.methods.schemes.training import Windows
from qpfexplore.verification.basis import scope_attrs
from qpfexplore.verification.cautions import data_warnings
from qpfexplore.verification.diagnostics.autocorrelation import time_step
from qpfexplore.verification.diagnostics.fitted_line import Line, Sample
from qpfexplore.verification.diagnostics.residuals import Diagnostics, diagnose_residuals, verdict_table
from qpfexplore.verification.diagnostics.stratum_choice import choose_strata, rule_for
from qpfexplore.verification.scores.rules import side_of_interval
from qpfexplore.verification.selection import EVERYTHING, Selection
from qpfexplore.verification.table_cells import hits_and_misses

MIN_CASES_TO_DIAGNOSE = 3
CASE_COLUMNS = ["role", "qpf", "spread", "obs", "ae", "predicted_ae", "residual", "lower", "upper", "outcome"]


@dataclass(frozen=True, repr=False, eq=False)
class PointFit:
    """The regression AE = intercept + slope * spread that is used for one QPF at one point, lead and start.

    ``fit_at`` makes one. AE is the absolute error of the QPF. Under a ``transform``, both sides are square roots of mm,
    or ln(amount + 0.254 mm).

    Attributes
    ----------
    intercept, slope, mse : float
        In mm, 1 and mm²; NaN where the point has too few cases for any fit.
    n : int
        The number of training cases in the fit.
    stratum : str
        The range of QPF that those cases come from.
    transform : str
        ``none``, ``sqrt`` or ``log``. A fallback stratum may have no transform although the method has one.
    cases : pandas.DataFrame
        The training cases and the verified ones, by start. ``role`` says which; under ``rolling`` a start can be both.
        Under a radius, the training cases of other points have the role ``neighbour``.
        Amounts are in mm: ``qpf``, ``spread``, ``obs``, ``ae`` and the ``predicted_ae``; ``residual`` is on the scale
        of the fit. A verified case has the ``lower`` and ``upper`` that were issued for it, and its ``outcome``:
        ``below``, ``hit`` or ``above``.
    residuals : pandas.Series
        The residuals of the point's own training cases, which the diagnostics test.
    attrs : dict
        The place, lead, start and training.
    """

    method: Stratification
    rule: Rule
    level: float
    """The level of the absolute error's interval."""
    min_cases: int
    candidates: list[Line]
    """The fits that the rule tries in turn, starting with that of the QPF's own stratum."""
    line: Line | None
    """The fit that is used; None where every candidate has too few cases."""
    reason: int
    """Why it is not the first candidate: the bits THIN_FALLBACK and HYBRID_SWITCH."""
    training: Sample
    verified: Sample
    side: np.ndarray
    """Where each verified observation fell: -1 below its interval, 0 inside it and 1 above it."""
    verified_residuals: np.ndarray
    """AE less the AE that was predicted at the time, on the scale of the fit."""
    step: np.timedelta64
    """The usual time between starts."""
    attrs: dict = field(default_factory=dict)
    borrowed: Sample | None = None
    """Under a radius, the training cases of the other points."""
    where: dict = field(default_factory=dict)
    """The keyword arguments that name its place, such as ``{"station": "S1"}``."""

    @property
    def intercept(self) -> float:
        if self.line is None:
            return math.nan
        return self.line.intercept

    @property
    def slope(self) -> float:
        if self.line is None:
            return math.nan
        return self.line.slope

    @property
    def mse(self) -> float:
        if self.line is None:
            return math.nan
        return self.line.mse

    @property
    def n(self) -> int:
        return int((self.line or self.candidates[0]).n)

    @property
    def stratum(self) -> str:
        return (self.line or self.candidates[0]).stratum.label("mm")

    @property
    def transform(self) -> str:
        if self.line is None:
            return "none"
        return self.line.stratum.transform

    @property
    def residuals(self) -> pd.Series:
        training = self.training
        if self.line is None:
            residuals = np.full(training.ae.size, np.nan)
        else:
            residuals = self.line.to_fit_scale(training.ae) - self.line.fitted(training.spread)
        return pd.Series(residuals, pd.Index(training.times, name="time"), name="residual")

    @property
    def cases(self) -> pd.DataFrame:
        """The training cases, the verified ones and any borrowed from neighbours, as one table."""
        predicted_ae: np.ndarray | float = np.nan
        verified_residuals: np.ndarray | float = np.nan
        if self.line:
            predicted_ae, _ = self.line.band(self.training.spread, level=0, prediction=False)
            verified_residuals = self.verified_residuals
        outcomes = np.array(["below", "hit", "above"])[self.side + 1]
        tables = [
            self.training.table().assign(role="training", predicted_ae=predicted_ae, residual=self.residuals.values),
            self.verified.table().assign(role="verified", residual=verified_residuals, outcome=outcomes),
        ]
        if self.borrowed:
            tables.append(self.borrowed.table().assign(role="neighbour"))
        return pd.concat(tables).reindex(columns=CASE_COLUMNS)

    @cached_property
    def diagnosis(self) -> Diagnostics | None:
        """The residual diagnostics; None where there is no fit, or the point has too few cases of its own."""
        if self.line is None or self.training.ae.size < MIN_CASES_TO_DIAGNOSE:
            return None
        return diagnose_residuals(self.line, self.training, self.verified, self.verified_residuals, self.step)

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
        return self.diagnosis.to_dataset(self.training.times, self.transform).assign_attrs(self.attrs)

    def undiagnosed(self) -> InputError:
        """Return the error that says why there are no diagnostics."""
        cause = "The point has too few cases of its own to diagnose."
        if self.line is None:
            cause = self.explanation()
        return InputError(f"{cause} Choose another point or training scheme.")

    def equation(self, units: str = "mm") -> tuple[str, str]:
        """Return two strings: the fitted equation, and a sentence with its n, MSE and training period."""
        line = self.line
        assert line
        predictor = self.attrs["predictor"]
        mm_per_unit: float = 1  # a transformed equation stays in mm
        if self.transform == "sqrt":
            response = "√AE"
            regressor = f"√{predictor}"
            mse_units = "; in mm"
        elif self.transform == "log":
            response = "ln(AE + c)"
            regressor = f"ln({predictor} + c)"
            mse_units = f"; in mm, c = {format_amount(LOG_OFFSET, 'mm')}"
        else:
            mm_per_unit = mm_per(units)
            response = "AE"
            regressor = predictor
            mse_units = f" {units}²"

        slope = line.slope
        if predictor != "spread":  # the spread changes units along with the AE, and other predictors do not
            slope = line.slope / mm_per_unit
        sign = "−" if slope < 0 else "+"
        equation = f"{response} = {line.intercept / mm_per_unit:.3g} {sign} {abs(slope):.3g} × {regressor}"
        details = f"n = {line.n:g}, MSE = {line.mse / mm_per_unit**2:.3g}{mse_units}. Trained on {self._period()}."
        if not line.ss_spread:
            details += " All spreads are equal, so only the intercept is fitted."
        return equation, details

    def _period(self) -> str:
        """Name the first and last start of the training cases, borrowed ones included."""
        times = self.training.times
        if self.borrowed:
            times = np.r_[times, self.borrowed.times]
        return f"{format_time(times.min())} to {format_time(times.max())}"

    def record(self, units: str = "mm") -> str:
        """Say in a sentence how many of the verified cases were hits and misses."""
        return hits_and_misses(self.side, f"with {self.rule.serves.label(units)}")

    def heading(self) -> str:
        heading = f"{self.method.label}: {self.attrs['place']}, lead {self.attrs['lead']:g} h"
        if self.attrs.get("synthetic"):
            heading += " (synthetic)"
        return heading

    def __repr__(self) -> str:
        lines = [self.heading(), self.explanation()]
        if self.line:
            lines += self.equation()
        return "\n".join([*lines, self.record()])

    def _repr_html_(self) -> str:
        warnings = [tag("p", warning, kind="warning") for warning in data_warnings(self.attrs)]
        return for_notebook_cell(self.in_words(self.heading(), "mm"), verdict_table(self.diagnosis), *warnings)

    def in_words(self, heading: str, units: str) -> Html:
        """Describe the fit in HTML: why its stratum was chosen, its equation, and its hits and misses."""
        parts = [tag("h3", heading), tag("p", self.explanation(units))]
        if self.line:
            equation, details = self.equation(units)
            parts.append(tag("p", tag("b", equation), Html("<br>"), details))
        return tag("div", *parts, tag("p", self.record(units)))

    @with_shared_docs
    def explanation(self, units: str = "mm") -> str:
        """Say why this stratum is used: it is the QPF's own, that has too few cases, or the hybrid switched.

        Parameters
        ----------
        {units}

        Returns
        -------
        str
        """
        if self.line is None:
            return f"No fit: this point has {self.candidates[-1].n:g} training cases, and a fit needs {self.min_cases}."
        text = f"Forecasts with {self.rule.serves.label(units)} get the fit on {self.line.stratum.label(units)}."
        if self.reason & THIN_FALLBACK:
            first_choice = self.candidates[0]
            text += (
                f" This is a fallback: {first_choice.stratum.label(units)} has {first_choice.n:g} of the "
                f"{self.min_cases} cases needed."
            )
        if self.borrowed:
            text += f" Of its cases, {self.borrowed.ae.size:,} are of other points within {self.method.radius_km:g} km."
        if self.method.hybrid and not self.rule.serves.zero:
            text += " " + self._explain_hybrid_choice(units)
        return text

    def _explain_hybrid_choice(self, units: str) -> str:
        """Set Method 4's MSE against the hybrid's limit, (E / t)², where E is the upper edge of the QPF's category."""
        upper_edge = self.rule.cap
        if math.isinf(upper_edge):
            return "The hybrid chose Method 4's fit: the top category has no upper edge E to limit the MSE."
        method_4_line = next(line for line in self.candidates if line.n >= self.min_cases)
        t = method_4_line.t_value(self.level)
        mse = method_4_line.mse / mm_per(units) ** 2
        limit = (upper_edge / t) ** 2 / mm_per(units) ** 2
        if self.reason & HYBRID_SWITCH:
            chosen_method = "Method 0"
            relation = "above"
        else:
            chosen_method = "Method 4"
            relation = "not above"
        return (
            f"The hybrid chose {chosen_method}'s fit: Method 4's MSE, {mse:.3g} {units}², is {relation} "
            f"(E / t)² = ({format_amount(upper_edge, units)} / {t:.2f})² = {limit:.3g} {units}²."
        )


def _cases_of_neighbours(training: Tile, stratum: Stratum) -> Sample | None:
    """Return the training cases in a stratum that come from other points within the radius, if there are any points."""
    around = training.around
    if around is None or around.points.size == 1:
        return None
    is_other_point = around.points != training.points
    points, rows = np.nonzero(around.complete() & stratum.holds(around.qpf) & is_other_point[:, None])
    return Sample.from_tile(around, rows, points)


def _lines_by_stratum(strata: Sequence[Stratum], fits: np.ndarray) -> dict[Stratum, Line]:
    """Make a ``Line`` of each of one point's fits, which are over (stratum, FIT_FIELDS)."""
    lines = {}
    for stratum, fit in zip(strata, fits, strict=True):
        coefficients = dict(zip(FIT_FIELDS, fit.tolist(), strict=True))
        lines[stratum] = Line(stratum, **coefficients)
    return lines


def _verified_cases(tile: Tile, rows: np.ndarray, result: Intervals, rule: Rule) -> tuple[Sample, np.ndarray]:
    """Return the verified cases in a rule's range of QPF, and on which side of its interval each observation fell.

    ``result`` has the intervals that were issued at these ``rows`` (starts) of the one-point tile.
    """
    is_in_range = tile.complete()[0] & rule.serves.holds(tile.qpf[0])
    is_verified = is_in_range[rows] & np.isfinite(result.upper[0])
    issued = {
        "predicted_ae": result.details["ae"][0, is_verified],
        "ae_upper": result.details["ae_upper"][0, is_verified],
        "lower": result.lower[0, is_verified],
        "upper": result.upper[0, is_verified],
    }
    verified = replace(Sample.from_tile(tile, rows[is_verified]), issued=issued)
    sides = side_of_interval(result.lower[0], result.upper[0], tile.obs[0, rows])
    return verified, sides[is_verified]


def selected_at_point(experiment: Experiment, lead_index: int, point: int, selection: Selection) -> Windows:
    """Return the forecasts that a selection leaves to be verified at one point. It must leave some."""
    windows = selection.windows(experiment.windows[lead_index], experiment.starts)
    is_in_region = selection.points(experiment.cases)
    is_outside_region = is_in_region is not None and not is_in_region[point]
    if is_outside_region or not windows:
        raise selection.nothing_left()
    return windows


def fit_at_point(
    experiment: Experiment,
    method: Stratification,
    lead_index: int,
    point: int,
    row: int,
    amount: float,
    level: float,
    selection: Selection = EVERYTHING,
) -> PointFit:
    """Fit a method at one point for one start (``row``), and return the regression that it uses for one QPF.

    The ``selection`` chooses the verified cases, and leaves the fit as it is.
    """
    tile = experiment.point(lead_index, point, extra_inputs_of([method], experiment.cases))
    windows = experiment.windows[lead_index]
    regressions = experiment.regressions([method])
    amount = with_dry_below(amount, experiment.dry_below)
    rule = rule_for(method, amount)

    start_window = windows.nearest(row)
    training_rows = np.arange(start_window.first[0], start_window.stop[0])
    fits = regressions.fit(tile.at_starts(training_rows))
    lines = _lines_by_stratum(regressions.strata, fits[0])
    choice = choose_strata(regressions, fits, amount, level)[method.id]
    line = None
    stratum = rule.chain[0]
    if choice.stratum_index[0] >= 0:
        stratum = regressions.strata[choice.stratum_index[0]]
        line = lines[stratum]
        if stratum.transform != "none":
            line = replace(line, untransformed=lines[stratum.untransformed()])
    is_in_stratum = tile.complete()[0] & stratum.holds(tile.qpf[0])

    selected_windows = selected_at_point(experiment, lead_index, point, selection)
    result = regressions.forecast(tile, selected_windows, level)[method.id]
    verified, sides = _verified_cases(tile.observed_only_for(selection.qpf), selected_windows.rows, result, rule)
    verified_residuals = np.empty(0)
    if line:
        verified_residuals = line.to_fit_scale(verified.ae) - line.to_fit_scale(verified.issued["predicted_ae"])

    attrs = experiment.attrs([method], level) | {
        **scope_attrs(verified.times, [experiment.leads[lead_index]], selection),
        "place": experiment.places.describe(point),
        "lead": experiment.leads[lead_index],
        "start": format_time(experiment.starts[start_window.rows[0]]),
        "one_window": int(np.ptp(windows.first) == np.ptp(windows.stop) == 0),
        "predictor_units": predictor_attrs(experiment.cases, experiment.predictor)["units"],
    }
    return PointFit(
        method,
        rule,
        ae_level(level, experiment.equal_cover),
        experiment.min_cases,
        candidates=[lines[candidate] for candidate in rule.chain],
        line=line,
        reason=int(choice.reason[0]),
        training=Sample.from_tile(tile, training_rows[is_in_stratum[training_rows]]),
        verified=verified,
        side=sides,
        verified_residuals=verified_residuals,
        step=time_step(tile.starts),
        attrs=attrs,
        borrowed=_cases_of_neighbours(tile.at_starts(training_rows), stratum),
        where=experiment.places.keywords(point),
    )
