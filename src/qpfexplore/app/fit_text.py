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
    if fit.hit.size:
        hits = f"{fit.hit.sum()} of {fit.hit.size} verified forecasts with {fit.rule.serves.label(units)} were hits"
        parts.append(tag("p", f"{hits} ({fit.hit.mean():.0%}), each judged by the interval issued on its day."))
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
        rows.append([verdict.assumption, tag("span", verdict.outcome, kind=verdict.outcome), finding])
    return table(["Assumption", "Verdict", "What the residuals show"], rows)


def distribution_summary(series: xr.Dataset, method: Method, place: str) -> Html:
    count = series.sizes["time"]
    below, above = int((series["obs"] < series["lower"]).sum()), int((series["obs"] > series["upper"]).sum())
    record = (
        f"Of {count} verified forecasts here, {count - below - above} were hits, {below} had less and {above} had more."
    )
    return tag(
        "div",
        tag("h3", place),
        tag("p", f"{method.label} forecasts a whole distribution, so it has no regression at this point to diagnose."),
        tag("p", record if count else "No forecast was verified here."),
        tag("p", "The Distribution tab shows the chosen day in full."),
    )
