"""Residual diagnostics of one fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import category_labels, category_of
from qpfexplore.cases.long_names import described
from qpfexplore.markup import Html, number, table, tag
from qpfexplore.verification.diagnostics import assumptions
from qpfexplore.verification.diagnostics.assumptions import ROUNDING, Residuals, Verdict
from qpfexplore.verification.diagnostics.autocorrelation import correlogram
from qpfexplore.verification.diagnostics.fitted_line import Line, Sample
from qpfexplore.verification.scores.sums import CATEGORIES


@dataclass(frozen=True)
class Diagnostics:
    fitted: np.ndarray
    residuals: np.ndarray
    standardised: np.ndarray
    """The residuals over the scatter at their spread."""
    correlogram: xr.Dataset
    mse_by_category: np.ndarray
    verdicts: list[Verdict]

    def dataset(self, times: np.ndarray, transform: str) -> xr.Dataset:
        units, squared = ("mm", "mm2") if transform == "none" else ("1", "1")
        tests = {
            "test": [each.test for each in self.verdicts],
            "p_value": [each.p_value for each in self.verdicts],
            "verdict": [each.outcome for each in self.verdicts],
            "finding": [each.sentence for each in self.verdicts],
        }
        numbers = {
            "fitted": ("time", self.fitted, "fitted absolute error", units),
            "residual": ("time", self.residuals, "residual", units),
            "standardised": ("time", self.standardised, "residual over the scatter at its spread", "1"),
            "mse_by_category": ("category", self.mse_by_category, "mean squared residual", squared),
        }
        variables: dict[str, tuple] = {name: ("assumption", values) for name, values in tests.items()}
        for name, (dim, values, long_name, unit) in numbers.items():
            variables[name] = (dim, values, {"long_name": long_name, "units": unit})
        coords = {
            "assumption": [each.assumption for each in self.verdicts],
            "time": times,
            "category": category_labels(),
        }
        return described(self.correlogram.merge(xr.Dataset(variables, coords)))


def diagnose(
    line: Line, cases: Sample, verified: Sample, verified_residuals: np.ndarray, step: np.timedelta64
) -> Diagnostics:
    fitted = line.fitted(cases.spread)
    residuals = line.scaled(cases.ae) - fitted
    residuals[np.abs(residuals) < ROUNDING] = 0
    category = category_of(cases.qpf)
    counts = np.bincount(category, minlength=CATEGORIES)
    mse = np.bincount(category, residuals**2, CATEGORIES) / np.where(counts, counts, np.nan)
    training = Residuals(residuals, line.scaled(cases.spread), cases.times, step)
    later = Residuals(verified_residuals, line.scaled(verified.spread), verified.times, step)
    lags, standardised = correlogram(training.in_time(residuals)), assumptions.standardised(training)
    verdicts = [
        assumptions.mean_zero(training, later),
        assumptions.equal_variance(training),
        assumptions.uncorrelated(lags),
        assumptions.normal(training, standardised),
    ]
    return Diagnostics(fitted, residuals, standardised, lags, mse, verdicts)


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
