"""The words beside a point's scatter."""

from __future__ import annotations

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import format_amount, mm_per
from qpfexplore.methods.base import Method
from qpfexplore.methods.regression_kernels import LOG_OFFSET
from qpfexplore.methods.training import format_time
from qpfexplore.plots.markup import Html, number, table, tag
from qpfexplore.verification.point_fit import PointFit
from qpfexplore.verification.residuals import Diagnostics
from qpfexplore.verification.rules import side_of_interval


def _record(side: np.ndarray, which: str) -> str:
    below, above = np.count_nonzero(side < 0), np.count_nonzero(side > 0)
    return (
        f"Of {side.size} verified forecasts {which}, {side.size - below - above} were hits; {below} fell below and "
        f"{above} above the interval issued on their day."
    )


def fit_summary(fit: PointFit, place: str, units: str, predictor: str) -> Html:
    parts = [tag("h3", place), tag("p", fit.explanation(units))]
    if line := fit.line:
        per = 1 if line.stratum.log else mm_per(units)
        slope = line.slope if predictor == "spread" or line.stratum.log else line.slope / per
        left, right, scale = "AE", predictor, f" {units}²"
        if line.stratum.log:
            left, right, scale = "ln(AE + c)", f"ln({predictor} + c)", f"; in mm, c = {format_amount(LOG_OFFSET, 'mm')}"
        equation = f"{left} = {line.intercept / per:.3g} {'−' if slope < 0 else '+'} {abs(slope):.3g} × {right}"
        first, last = (format_time(time) for time in fit.training.times[[0, -1]])
        note = "" if line.ss_spread else " All spreads are equal, so only the intercept is fitted."
        details = f"n = {line.n:g}, MSE = {line.mse / per**2:.3g}{scale}. Trained on {first} to {last}.{note}"
        parts.append(tag("p", tag("b", equation), Html("<br>"), details))
    if fit.side.size:
        parts.append(tag("p", _record(fit.side, f"with {fit.rule.serves.label(units)}")))
    else:
        parts.append(tag("p", f"No forecast with {fit.rule.serves.label(units)} was verified here."))
    return tag("div", *parts)


def verdict_table(diagnostics: Diagnostics | None) -> Html:
    if diagnostics is None:
        return tag(
            "p", "There are too few cases here for residual diagnostics. Pick another point or scheme.", kind="note"
        )
    rows = []
    for verdict in diagnostics.verdicts:
        p_value = "p < 0.001" if verdict.p_value < 0.001 else f"p = {number(verdict.p_value, '.3f')}"
        test = verdict.test if np.isnan(verdict.p_value) else f"{verdict.test}, {p_value}"
        finding = tag("span", verdict.sentence, Html("<br>"), tag("small", test))
        rows.append([verdict.assumption, tag("span", verdict.outcome, kind=verdict.outcome.replace(" ", "-")), finding])
    return table(["Assumption", "Verdict", "What the residuals show"], rows)


def distribution_summary(series: xr.Dataset, method: Method, place: str) -> Html:
    side = side_of_interval(*(series[name].values for name in ("lower", "upper", "obs")))
    return tag(
        "div",
        tag("h3", place),
        tag("p", f"{method.label} forecasts a whole distribution, so it has no regression at this point to diagnose."),
        tag("p", _record(side, "here") if side.size else "No forecast was verified here."),
        tag("p", "The Distribution tab shows the chosen day in full."),
    )
