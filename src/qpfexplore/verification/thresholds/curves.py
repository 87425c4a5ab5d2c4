"""The curves of an event's chances: reliability with its consistency band, the ROC, and the economic value."""

from __future__ import annotations

import numpy as np
import xarray as xr

from qpfexplore.jobs import checkpoint
from qpfexplore.verification.thresholds.chances import (
    COARSE_STEP_COUNT,
    COST_LOSS_RATIOS,
    RankedCases,
    chance_steps,
    isotonic_frequencies,
    step_of,
)
from qpfexplore.verification.thresholds.definitions import economic_value
from qpfexplore.verification.thresholds.rare_events import FEWEST_EVENT_STARTS
from qpfexplore.verification.thresholds.record import ThresholdRecord
from qpfexplore.verification.uncertainty.dependence import long_run_inflation
from qpfexplore.verification.uncertainty.intervals import Uncertainty

CURVE_CHANCES = chance_steps(COARSE_STEP_COUNT)
"""The chances at which every curve is given."""
BAND_REPLICATES = 400
RANGES_OF_CHANCE = (0.02, 0.1, 0.3, 0.6)
"""The edges of the ranges in which dependence is measured apart. Low chances cover whole maps, and high ones storms."""
LONG_NAMES = {
    "recalibrated": "observed frequency, by isotonic regression on the chance",
    "consistency_band": "where a calibrated forecast's curve would lie",
    "forecast_share": "share of the cases with this chance",
    "detection_rate": "share of the events that had at least this chance",
    "false_alarm_rate": "share of the non-events that had at least this chance",
}


def _cases_as_one(cases: RankedCases) -> np.ndarray:
    """Return, for each of the CURVE_CHANCES, how many cases tell only as much as one independent case would.

    Nearby points and days share their surprises. So this is the variance of the starts' summed surprises, divided by
    what it would be for independent cases.
    """
    table = cases.table
    _, start = np.unique(table.start, return_inverse=True)
    range_count = len(RANGES_OF_CHANCE) + 1
    range_of_row = np.searchsorted(RANGES_OF_CHANCE, table.chance, side="right")
    # Surprises are measured from the curve, so that a forecast's miscalibration does not widen its own band.
    expected = cases.recalibrated
    surprises = np.zeros((start.max() + 1, range_count))
    np.add.at(surprises, (start, range_of_row), table.weight * (table.happened - expected))
    variance = long_run_inflation(surprises) * (surprises**2).sum(axis=0)
    if_independent = np.bincount(range_of_row, table.weight * expected * (1 - expected), range_count)
    ratio = np.divide(variance, if_independent, out=np.ones(range_count), where=if_independent > 0)
    return np.fmax(ratio, 1)[np.searchsorted(RANGES_OF_CHANCE, CURVE_CHANCES, side="right")]


def _consistency_band(cases: RankedCases, step: np.ndarray, settings: Uncertainty) -> np.ndarray:
    """Return bounds over (chance, bound), from curves of outcomes that are drawn with the forecast's own chances."""
    weight = cases.table.weight
    cases_by_step = np.bincount(step, weight, CURVE_CHANCES.size)
    mean_chance = np.bincount(step, weight * cases.chance, CURVE_CHANCES.size) / np.maximum(cases_by_step, 1e-300)
    independent_cases = cases_by_step / _cases_as_one(cases)
    rng = np.random.default_rng(settings.seed)
    curves = np.empty((BAND_REPLICATES, CURVE_CHANCES.size))
    for replicate in range(BAND_REPLICATES):
        # A count such as 2.3 becomes 3 three times in ten, and otherwise 2.
        counts = np.floor(independent_cases + rng.random(CURVE_CHANCES.size)).astype(int)
        curves[replicate] = isotonic_frequencies(rng.binomial(counts, np.minimum(mean_chance, 1)), counts)
    tail = (1 - settings.confidence) / 2
    return np.quantile(curves, [tail, 1 - tail], axis=0).T


def _share_from_each_step_up(by_step: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return by_step[::-1].cumsum()[::-1] / by_step.sum()


def _curves_of_method(cases: RankedCases, band_settings: Uncertainty | None) -> xr.Dataset:
    """Return one method's curves over ``chance``. The reliability curve has gaps at chances that it never gave."""
    checkpoint()
    table = cases.table
    step = step_of(table.chance, COARSE_STEP_COUNT)

    def add_by_step(values: np.ndarray) -> np.ndarray:
        return np.bincount(step, table.weight * values, CURVE_CHANCES.size)

    events = add_by_step(table.happened)
    non_events = add_by_step(~table.happened)
    cases_or_nan = np.where(events + non_events > 0, events + non_events, np.nan)
    band = np.full((CURVE_CHANCES.size, 2), np.nan)
    if band_settings:
        band = np.where(np.isnan(cases_or_nan)[:, None], np.nan, _consistency_band(cases, step, band_settings))
    curves = {
        "recalibrated": add_by_step(cases.recalibrated) / cases_or_nan,
        "consistency_band": band,
        "forecast_share": (events + non_events) / table.weight.sum(),
        "detection_rate": _share_from_each_step_up(events),
        "false_alarm_rate": _share_from_each_step_up(non_events),
    }
    variables = {}
    for name, values in curves.items():
        variables[name] = (("chance", "bound")[: values.ndim], values, {"long_name": LONG_NAMES[name], "units": "1"})
    chances = ("chance", CURVE_CHANCES, {"long_name": "forecast chance", "units": "1"})
    return xr.Dataset(variables, {"chance": chances, "bound": ["low", "high"]})


def _value_curves(record: ThresholdRecord, settings: Uncertainty) -> xr.Dataset:
    """Return ``value`` and its interval over (method_id, cost_loss), with the count of cases and of event starts."""
    scores = record.scores({str(ratio): economic_value(ratio) for ratio in COST_LOSS_RATIOS}, settings)
    ratios = xr.DataArray(list(COST_LOSS_RATIOS), dims="cost_loss", attrs={"long_name": "cost / loss", "units": "1"})
    curves = scores[["n", "event_starts"]]
    for ending in ("", "_ci"):
        by_ratio = xr.concat([scores[f"{ratio}{ending}"] for ratio in COST_LOSS_RATIOS], ratios)
        curves[f"value{ending}"] = by_ratio.transpose("method_id", ...)
    return curves


def curves_at_threshold(record: ThresholdRecord, settings: Uncertainty) -> xr.Dataset:
    """Make one threshold's part of ``Verification.threshold_curves``, from a record of methods with chances."""
    values = _value_curves(record, settings)
    band_settings = None
    if values["event_starts"] >= FEWEST_EVENT_STARTS:
        band_settings = settings
    by_method = [_curves_of_method(RankedCases(table), band_settings) for table in record.tables.values()]
    return xr.concat(by_method, xr.DataArray(list(record.tables), dims="method_id")).merge(values)
