"""Judge the QPF itself, and how well each predictor follows its error."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr
from scipy import special

from qpfexplore.cases.layout import predictor_names
from qpfexplore.cases.long_names import with_long_names
from qpfexplore.cases.tiles import Tile
from qpfexplore.methods.base import check_level
from qpfexplore.methods.runs.results import dataset_over_space
from qpfexplore.verification.qpf.definitions import (
    ERROR_SCORES,
    ERROR_STATISTICS,
    ERROR_TO_THE_FOURTH,
    qpf_statistics,
    signal_correlation,
)
from qpfexplore.verification.qpf.fractions import FRACTION_SCORES, fraction_sums
from qpfexplore.verification.qpf.record_sums import (
    CaseValues,
    attrs_of_sums,
    event_sums_by_threshold,
    qpf_case_values,
    signal_case_values,
    sum_record,
)
from qpfexplore.verification.score_tables import scores_from_sums
from qpfexplore.verification.scores.definitions import SQUARED_ERROR, score_named
from qpfexplore.verification.scores.score import COUNT
from qpfexplore.verification.selection import Selection
from qpfexplore.verification.thresholds.definitions import EVENT_FREQUENCY, EVENT_SCORES
from qpfexplore.verification.thresholds.rare_events import (
    event_starts,
    with_note_on_rare_events,
    without_rare_intervals,
)
from qpfexplore.verification.uncertainty.intervals import UncertaintyLike


def qpf_score_dataset(
    cases: xr.Dataset,
    thresholds: Sequence[float],
    neighbourhoods: Sequence[int],
    selection: Selection,
    uncertainty: UncertaintyLike | None,
) -> xr.Dataset:
    """Make the result of ``qx.qpf_scores``."""
    sums = sum_record(cases, partial(qpf_case_values, qpf_statistics(thresholds)), selection).by_start
    error_scores = scores_from_sums(sums, ERROR_SCORES, uncertainty)
    event_sums = event_sums_by_threshold(sums, thresholds)
    sums_and_scores = [(event_sums, EVENT_SCORES | EVENT_FREQUENCY)]
    if neighbourhoods:
        sums_and_scores.append((fraction_sums(cases, thresholds, neighbourhoods, selection), FRACTION_SCORES))
    result = error_scores.assign(event_starts=event_starts(event_sums))
    for their_sums, definitions in sums_and_scores:
        scores = scores_from_sums(their_sums, definitions, uncertainty).drop_vars("n")
        result = result.merge(without_rare_intervals(scores, their_sums, definitions))
    return with_note_on_rare_events(with_long_names(result).assign_attrs(attrs_of_sums(cases, sums, selection)))


def _mean_with_normal_bounds(
    count: np.ndarray | int, total: np.ndarray, squares: np.ndarray, confidence: float
) -> np.ndarray:
    """Return mean ± z * standard deviation / sqrt(n) over (..., 3), as the mean, the low bound and the high bound."""
    z = special.ndtri((1 + confidence) / 2)
    mean = total / count
    degrees_of_freedom = np.where(count > 1, count - 1, np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        half_width = z * np.sqrt(np.maximum(squares / count - mean**2, 0) / degrees_of_freedom)
    return np.stack([mean, mean - half_width, mean + half_width], axis=-1)


def field_uncertainty_dataset(
    cases: xr.Dataset, score_name: str, selection: Selection, confidence: float
) -> xr.Dataset:
    """Make the result of ``qx.field_uncertainty``: Gilleland's three intervals of a score of many fields.

    Each is the normal interval of a mean. For the RMSE, that is the mean squared error, whose root is taken last.
    """
    score = score_named(score_name, ERROR_SCORES)
    check_level(confidence, "confidence")
    sums = sum_record(cases, partial(qpf_case_values, ERROR_STATISTICS), selection).by_start
    sums = sums[sums.sel(statistic=COUNT.name).values > 0]
    averaged = score.statistics[0]
    is_root_mean_square = averaged is SQUARED_ERROR
    its_square = ERROR_TO_THE_FOURTH if is_root_mean_square else SQUARED_ERROR
    count, total, squares = sums.sel(statistic=[COUNT.name, averaged.name, its_square.name]).values.T
    field_means = total / count
    estimates = {
        "within_field": _mean_with_normal_bounds(count, total, squares, confidence),
        "between_field": _mean_with_normal_bounds(count.sum(), total.sum(), squares.sum(), confidence),
        "average": _mean_with_normal_bounds(count.size, field_means.sum(), (field_means**2).sum(), confidence),
    }

    variables: dict[str, tuple] = {}
    for name, values in estimates.items():
        if is_root_mean_square:
            values = np.sqrt(np.maximum(values, 0))
        dims = ("time",) if name == "within_field" else ()
        variable_attrs = {"long_name": f"{score.label}, {name.replace('_', ' ')}", "units": "mm"}
        variables[name] = (dims, values[..., 0], variable_attrs)
        variables[f"{name}_ci"] = ((*dims, "bound"), values[..., 1:], variable_attrs)
    attrs = {**attrs_of_sums(cases, sums, selection), "score": score.label, "units": "mm", "confidence": confidence}
    return with_long_names(xr.Dataset(variables, {"time": sums["time"].values, "bound": ["low", "high"]}, attrs))


def _predictor_case_values(tile: Tile) -> CaseValues:
    return signal_case_values(tile.spread, np.abs(tile.obs - tile.qpf))


def screening_dataset(cases: xr.Dataset, selection: Selection, uncertainty: UncertaintyLike | None) -> xr.Dataset:
    """Make the result of ``qx.screen_predictors``: each predictor's correlation with the absolute error."""
    correlation = signal_correlation("Correlation with AE")
    predictors = predictor_names(cases)
    by_predictor = []
    for predictor in predictors:
        sums = sum_record(cases, _predictor_case_values, selection, predictor, maps=True)
        pooled = scores_from_sums(sums.by_start, {"correlation": correlation}, uncertainty)
        at_points = correlation.from_sums(sums.by_point, sums.by_start["statistic"].values.tolist())
        by_predictor.append(pooled.merge(dataset_over_space(cases, {"correlation_map": at_points})))
    predictor_axis = xr.DataArray(predictors, dims="predictor")
    result = xr.concat(by_predictor, predictor_axis, coords="minimal", compat="override", data_vars="all")
    below_any_correlation = -2
    best_first = result.sortby(-result["correlation"].fillna(below_any_correlation))
    return with_long_names(best_first).assign_attrs(attrs_of_sums(cases, sums.by_start, selection))
