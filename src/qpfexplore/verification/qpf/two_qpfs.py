"""Score two QPFs on the same cases, and give their paired differences.

This follows Figure 1 and Table 3 of Gilleland, *Confidence intervals for forecast verification*.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from qpfexplore.cases.long_names import with_long_names
from qpfexplore.cases.tiles import Tile
from qpfexplore.messages import InputError
from qpfexplore.verification.qpf.definitions import ERROR_SCORES, qpf_statistics
from qpfexplore.verification.qpf.fractions import FRACTION_SCORES, fraction_sums
from qpfexplore.verification.qpf.record_sums import (
    CaseValues,
    attrs_of_sums,
    event_sums_by_threshold,
    qpf_case_values,
    sum_record,
)
from qpfexplore.verification.score_tables import scores_from_sums
from qpfexplore.verification.scores.score import Score
from qpfexplore.verification.scores.statistic import Statistic
from qpfexplore.verification.selection import Selection
from qpfexplore.verification.thresholds.definitions import EVENT_SCORES, OBSERVED_EVENT
from qpfexplore.verification.thresholds.rare_events import (
    event_starts,
    with_note_on_rare_events,
    without_rare_intervals,
)
from qpfexplore.verification.uncertainty.intervals import Uncertainty

SECOND_PREFIX = "second "
"""Starts the name of each statistic of the second QPF."""
DIFFERENCE = "difference"


def _case_values_of_both(statistics: Sequence[Statistic], tile: Tile) -> CaseValues:
    """Work out the statistics of both QPFs, on the cases that both have. The tile holds the second as its spread."""
    second_qpf = tile.spread
    obs = np.where(np.isfinite(tile.qpf + second_qpf), tile.obs, np.nan)
    first_values = qpf_case_values(statistics, replace(tile, obs=obs))
    second_values = qpf_case_values(statistics, replace(tile, qpf=second_qpf, obs=obs))
    return first_values | {SECOND_PREFIX + name: values for name, values in second_values.items()}


def _renamed_for_second(statistic: Statistic) -> Statistic:
    return replace(statistic, name=SECOND_PREFIX + statistic.name)


def _of_second_qpf(score: Score) -> Score:
    score = replace(score, statistics=tuple(map(_renamed_for_second, score.statistics)))
    if score.divisor:
        score = replace(score, divisor=_renamed_for_second(score.divisor))
    return score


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
    leads (Bonferroni). An event that is too rare gets neither.
    """
    interval_count = sums.isel(time=0, statistic=0).size
    joint_uncertainty = uncertainty.for_many(interval_count)
    second_scores = {name: _of_second_qpf(score) for name, score in scores.items()}
    differences = {name: _first_less_second(score) for name, score in scores.items()}
    by_forecast = []
    for forecast_scores in (scores, second_scores, differences):
        joint = scores_from_sums(sums, forecast_scores, joint_uncertainty)
        joint_intervals = {f"{name}_joint_ci": joint[f"{name}_ci"] for name in scores}
        of_forecast = scores_from_sums(sums, forecast_scores, uncertainty).assign(joint_intervals)
        if OBSERVED_EVENT.name in sums["statistic"]:
            of_forecast = without_rare_intervals(of_forecast, sums, forecast_scores)
        by_forecast.append(of_forecast)
    result = xr.concat(by_forecast, "forecast", data_vars="all")
    return result.assign(n=result["n"].isel(forecast=0))


def _fraction_sums_of_both(
    paired: xr.Dataset, thresholds: Sequence[float], neighbourhoods: Sequence[int], selection: Selection
) -> xr.DataArray:
    """Return the sums of both QPFs' fractions, in which only the cells that both have take part."""
    if selection.qpf:
        raise InputError("two QPFs' fractions cannot be selected by the QPF, since there are two; drop qpf=")
    obs = paired["obs"].where(paired["qpf"].notnull() & paired["second"].notnull())
    first = fraction_sums(paired.assign(obs=obs), thresholds, neighbourhoods, selection)
    second = fraction_sums(paired.assign(qpf=paired["second"], obs=obs), thresholds, neighbourhoods, selection)
    second_names = [SECOND_PREFIX + name for name in second["statistic"].values]
    return xr.concat([first, second.assign_coords(statistic=second_names)], "statistic")


def two_qpfs_dataset(
    paired: xr.Dataset,
    names: Sequence[str],
    thresholds: Sequence[float],
    neighbourhoods: Sequence[int],
    by_lead: bool,
    selection: Selection,
    uncertainty: Uncertainty,
) -> xr.Dataset:
    """Make the result of ``qx.compare_qpfs``, from cases that have the second QPF as the variable ``second``."""
    if len({*names, DIFFERENCE}) != 3:
        raise InputError(f"names {list(names)} must be two different ones, and neither {DIFFERENCE!r}")
    case_values = partial(_case_values_of_both, qpf_statistics(thresholds))

    def at_each_lead_or_pooled(add_up: Callable[[xr.Dataset], xr.DataArray]) -> xr.DataArray:
        if not by_lead:
            return add_up(paired)
        return xr.concat([add_up(paired.isel(lead=[index])) for index in range(paired.sizes["lead"])], paired["lead"])

    sums = at_each_lead_or_pooled(lambda cases: sum_record(cases, case_values, selection, predictor="second").by_start)
    event_sums = event_sums_by_threshold(sums, thresholds)
    result = _score_both_and_difference(sums, ERROR_SCORES, uncertainty)
    result = result.merge(_score_both_and_difference(event_sums, EVENT_SCORES, uncertainty).drop_vars("n"))
    if neighbourhoods:
        sum_fractions = partial(
            _fraction_sums_of_both, thresholds=thresholds, neighbourhoods=neighbourhoods, selection=selection
        )
        fraction_scores = _score_both_and_difference(
            at_each_lead_or_pooled(sum_fractions), FRACTION_SCORES, uncertainty
        )
        result = result.merge(fraction_scores.drop_vars("n"))
    result = result.assign(event_starts=event_starts(event_sums)).assign_coords(forecast=[*names, DIFFERENCE])
    return with_note_on_rare_events(with_long_names(result).assign_attrs(attrs_of_sums(paired, sums, selection)))
