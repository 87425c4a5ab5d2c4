"""Turn labelled sums into labelled scores, with their confidence intervals if those are asked for."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from qpfexplore.methods.schemes.training_range import UNKNOWN
from qpfexplore.verification.scores.definitions import OUTSIDE_TRAINING, UNWEIGHTED_OUTSIDE_TRAINING
from qpfexplore.verification.scores.score import COUNT, UNWEIGHTED_COUNT, Score
from qpfexplore.verification.scores.statistic import Statistic, sums_by_name
from qpfexplore.verification.uncertainty.intervals import GUARDED, Resampler, UncertaintyLike
from qpfexplore.verification.uncertainty.next_miss import per_start_difference_bounds, per_start_score_bounds


def _confidence_bounds(resampler: Resampler, score: Score, names: list[str], level: float | None) -> np.ndarray:
    """Return a score's confidence interval over (bound, ...), from sums whose statistics have these names."""
    if resampler.settings.kind == GUARDED and resampler.start_count >= 2:
        return _guarded_bounds(resampler, score, names, level)
    trials = None
    if score.is_proportion and score.divisor:
        trials = sums_by_name(resampler.total, names)[score.divisor.name]
    return resampler.textbook_interval(partial(score.from_sums, names=names), trials)


def _guarded_bounds_by_extreme_cases(resampler: Resampler, score: Score, names: list[str]) -> np.ndarray:
    """Make the guarded interval of a score that states its extreme cases, or of the difference of two such."""
    by_start = sums_by_name(resampler.by_start, names)
    if score.difference_of:
        possible = per_start_difference_bounds(score.difference_of[0], by_start, None)
    else:
        possible = per_start_score_bounds(score, by_start, None)
    # Among many starts with no event, the pull of one with an event may rightly reach past the score's limits.
    has_cases = by_start[COUNT.name] > 0
    bounds = resampler.guarded_interval(partial(score.from_sums, names=names), has_cases, possible, (-np.inf, np.inf))
    return np.clip(bounds, *score.limits)


def _guarded_bounds(resampler: Resampler, score: Score, names: list[str], level: float | None) -> np.ndarray:
    """Find which starts count towards the score and how bad one more could be, and make the guarded interval."""
    if score.extreme_cases:
        return _guarded_bounds_by_extreme_cases(resampler, score, names)
    by_start = sums_by_name(resampler.by_start, names)
    divisors = [by_start[(part.divisor or COUNT).name] for part in (score, *score.difference_of)]
    adds_to_divisor = np.any(np.greater(divisors, 0), axis=0)
    # A proportion such as the probability of detection learns nothing from a start with no event.
    if score.is_proportion or any(part.is_proportion for part in score.difference_of):
        has_cases = adds_to_divisor
    else:
        has_cases = by_start[COUNT.name] > 0

    score_of = partial(score.from_sums, names=names)
    possible = per_start_score_bounds(score, by_start, level)
    if score.next_miss.at_most:
        # Weight starts with an event by the inverse of their frequency.
        possible = possible * has_cases.sum(axis=0) / np.maximum(adds_to_divisor.sum(axis=0), 1)
    next_miss = score.statistics[0].next_miss
    possible = resampler.allow_for_next_storm(score_of, possible, next_miss.times_worst_seen)
    if next_miss.rests_on_few_days:
        # The worst day of either forecast might come again, and to that forecast alone.
        for part in score.difference_of:
            possible = np.fmax(possible, resampler.furthest_pull(partial(part.from_sums, names=names)))
    return resampler.guarded_interval(score_of, has_cases, possible, score.limits)


def _true_count(sums: xr.DataArray, statistic: Statistic, unweighted: Statistic) -> xr.DataArray:
    """Return the sum of a count. Where the cases are weighted, the unweighted one stands beside it."""
    if unweighted.name in sums["statistic"]:
        statistic = unweighted
    return sums.sel(statistic=statistic.name, drop=True)


def case_counts(sums: xr.DataArray) -> xr.DataArray:
    return _true_count(sums, COUNT, UNWEIGHTED_COUNT)


def scores_from_sums(
    sums: xr.DataArray,
    scores: Mapping[str, Score],
    uncertainty: UncertaintyLike | None = None,
    *,
    pool_starts: bool = True,
    level: float | None = None,
) -> xr.Dataset:
    """Return each of the ``scores`` that can be made from sums over (..., statistic), and the count of cases ``n``.

    With an ``uncertainty``, each score's confidence interval is under its name plus ``_ci``. ``level`` is that of the
    forecast intervals, where those are what is scored.
    """
    names = sums["statistic"].values.tolist()
    total = sums
    if pool_starts:
        total = sums.sum("time", skipna=False)
    count = case_counts(total)
    resampler = None
    if uncertainty:
        resampler = Resampler(sums.transpose("time", ...).values, uncertainty)

    variables: dict[str, tuple] = {}
    variables["n"] = (count.dims, count.values.astype(np.int64), {"long_name": "Verified cases", "units": "1"})
    for name, score in scores.items():
        if not score.can_be_made_from(names):
            continue
        attrs = {"long_name": score.label, "units": score.units}
        variables[name] = (count.dims, score.from_sums(total.values, names), attrs)
        if resampler:
            bounds = _confidence_bounds(resampler, score, names, level)
            variables[f"{name}_ci"] = ((*count.dims, "bound"), np.moveaxis(bounds, 0, -1), attrs)
    if OUTSIDE_TRAINING.name in names:
        # Where it is not known, each case counts as -1, and so does their sum.
        outside = _true_count(total, OUTSIDE_TRAINING, UNWEIGHTED_OUTSIDE_TRAINING)
        outside_count = np.maximum(outside.values, UNKNOWN).astype(np.int64)
        attrs = {"long_name": "Cases outside the training range", "units": "1"}
        variables["n_outside_training"] = (count.dims, outside_count, attrs)

    result = xr.Dataset(variables, count.coords)
    if resampler:
        result = result.assign_coords(bound=["low", "high"])
        result.attrs = {"uncertainty": resampler.settings.kind, "confidence": resampler.settings.confidence}
    return result


def as_table(scores: xr.Dataset) -> pd.DataFrame:
    """Return a column for each score, and for its interval two more, whose names end in ``_low`` and ``_high``."""
    columns: dict[str, xr.DataArray] = {}
    for name, values in scores.reset_coords(drop=True).data_vars.items():
        if "bound" not in values.dims:
            columns[str(name)] = values
            continue
        score_name = str(name).removesuffix("_ci")
        for bound in ("low", "high"):
            columns[f"{score_name}_{bound}"] = values.sel(bound=bound, drop=True)
    return xr.Dataset(columns).to_dataframe()
