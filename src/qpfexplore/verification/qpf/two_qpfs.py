"""Score two QPFs on the same cases, and give their paired differences.

This follows Figure 1 and Table 3 of Gilleland, *Confidence intervals for forecast verification*.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from qpfexplore.cases.long_names import with_long_names
from qpfexplore.cases.tiles import Tile
from qpfexplore.messages import InputError
from qpfexplore.verification.qpf.definitions import ERROR_SCORES, EVENT_SCORES, OBSERVED_EVENT, qpf_statistics
from qpfexplore.verification.qpf.record_sums import (
    CaseValues,
    attrs_of_sums,
    check_thresholds,
    event_sums_by_threshold,
    qpf_case_values,
    sum_record,
)
from qpfexplore.verification.score_tables import scores_from_sums
from qpfexplore.verification.scores.score import Score
from qpfexplore.verification.scores.statistic import Statistic
from qpfexplore.verification.selection import Selection
from qpfexplore.verification.uncertainty.intervals import Uncertainty

SECOND_PREFIX = "second "
"""Starts the name of each statistic of the second QPF."""
DIFFERENCE = "difference"
FEWEST_EVENT_STARTS = 10
"""With fewer starts that have an observed event, a threshold's intervals miss their error rate and are withheld."""


def _case_values_of_both(statistics: Sequence[Statistic], tile: Tile) -> CaseValues:
    """Work out the statistics of both QPFs, on the cases that both have. The tile holds the second as its spread."""
    second_qpf = tile.spread
    obs = np.where(np.isfinite(tile.qpf + second_qpf), tile.obs, np.nan)
    first_values = qpf_case_values(statistics, replace(tile, obs=obs))
    second_values = qpf_case_values(statistics, replace(tile, qpf=second_qpf, obs=obs))
    return first_values | {SECOND_PREFIX + name: values for name, values in second_values.items()}


def _of_second_qpf(score: Score) -> Score:
    renamed = [replace(statistic, name=SECOND_PREFIX + statistic.name) for statistic in score.statistics]
    return replace(score, statistics=tuple(renamed))


def _first_less_second(score: Score) -> Score:
    """Define the difference as a score of its own, so that it gets its confidence interval as any other does."""
    second_score = _of_second_qpf(score)
    sums_of_each = len(score.statistics)

    def difference(*sums: np.ndarray) -> np.ndarray:
        return score.formula(*sums[:sums_of_each]) - score.formula(*sums[sums_of_each:])

    least, greatest = score.limits
    return replace(
        score,
        statistics=score.statistics + second_score.statistics,
        formula=difference,
        limits=(least - greatest, greatest - least),
        is_proportion=False,
        difference_of=(score, second_score),
    )


def _score_both_and_difference(sums: xr.DataArray, scores: Mapping[str, Score], uncertainty: Uncertainty) -> xr.Dataset:
    """Return the scores over (forecast, ...): the first QPF's, the second's, and their difference.

    Each has a plain interval and a joint one. The joint ones share their error rate among all the thresholds and
    leads (Bonferroni).
    """
    interval_count = sums.isel(time=0, statistic=0).size
    joint_uncertainty = uncertainty.for_many(interval_count)
    second_scores = {name: _of_second_qpf(score) for name, score in scores.items()}
    differences = {name: _first_less_second(score) for name, score in scores.items()}
    by_forecast = []
    for forecast_scores in (scores, second_scores, differences):
        joint = scores_from_sums(sums, forecast_scores, joint_uncertainty)
        joint_intervals = {f"{name}_joint_ci": joint[f"{name}_ci"] for name in scores}
        by_forecast.append(scores_from_sums(sums, forecast_scores, uncertainty).assign(joint_intervals))
    result = xr.concat(by_forecast, "forecast", data_vars="all")
    return result.assign(n=result["n"].isel(forecast=0))


def _score_events(sums: xr.DataArray, thresholds: Sequence[float], uncertainty: Uncertainty) -> xr.Dataset:
    """Return the scores at each threshold, without intervals where the event is too rare for them."""
    event_sums = event_sums_by_threshold(sums, thresholds, prefixes=("", SECOND_PREFIX))
    scores = _score_both_and_difference(event_sums, EVENT_SCORES, uncertainty).drop_vars("n")
    event_starts = (event_sums.sel(statistic=OBSERVED_EVENT.name, drop=True) > 0).sum("time")
    for name in list(scores):
        if str(name).endswith("_ci"):
            scores[name] = scores[name].where(event_starts >= FEWEST_EVENT_STARTS)
    scores["event_starts"] = event_starts.assign_attrs(long_name="starts with an observed event", units="1")
    return scores


def two_qpfs_dataset(
    paired: xr.Dataset,
    names: Sequence[str],
    thresholds: Sequence[float],
    by_lead: bool,
    selection: Selection,
    uncertainty: Uncertainty,
) -> xr.Dataset:
    """Make the result of ``qx.compare_qpfs``, from cases that have the second QPF as the variable ``second``."""
    check_thresholds(thresholds)
    if len({*names, DIFFERENCE}) != 3:
        raise InputError(f"names {list(names)} must be two different ones, and neither {DIFFERENCE!r}")
    case_values = partial(_case_values_of_both, qpf_statistics(thresholds))

    def sum_both(cases: xr.Dataset) -> xr.DataArray:
        return sum_record(cases, case_values, selection, predictor="second").by_start

    if by_lead:
        sums_of_each_lead = [sum_both(paired.isel(lead=[index])) for index in range(paired.sizes["lead"])]
        sums = xr.concat(sums_of_each_lead, paired["lead"])
    else:
        sums = sum_both(paired)
    event_scores = _score_events(sums, thresholds, uncertainty)
    error_scores = _score_both_and_difference(sums, ERROR_SCORES, uncertainty)
    result = error_scores.merge(event_scores).assign_coords(forecast=[*names, DIFFERENCE])
    return with_long_names(result).assign_attrs(attrs_of_sums(paired, sums, selection))
