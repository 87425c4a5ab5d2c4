"""Labelled sums in, labelled scores out, with their intervals if asked."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from qpfexplore.methods.schemes.training_range import UNKNOWN
from qpfexplore.verification.scores.definitions import Score, by_name
from qpfexplore.verification.uncertainty.intervals import GUARDED, Resampler, UncertaintyLike
from qpfexplore.verification.uncertainty.next_miss import possible_starts


def _bounds(resampler: Resampler, score: Score, terms: list[str], level: float | None) -> np.ndarray:
    statistic = partial(score.of, terms=terms)
    if resampler.settings.kind != GUARDED or resampler.count < 2:
        return resampler.interval(statistic, score.trials_of(terms))
    by_start = by_name(resampler.sums, terms)
    of_shares = any(each.trials for each in (score, *score.parts))
    present = by_start[score.counted_in if of_shares and score.counted_in else "n"] > 0
    possible = possible_starts(score, by_start, level)
    if score.counted_in:  # a start with an event weighs as much more as such starts are rare in the series
        possible = possible * present.sum(axis=0) / np.maximum((by_start[score.counted_in] > 0).sum(axis=0), 1)
    # A few days make a squared error, and the worst of either forecast might come again to just one of them.
    for part in score.parts if score.needs == "ae2" else ():
        influence = resampler.influence(partial(part.of, terms=terms))
        possible = np.fmax(possible, np.fmax.reduce(np.abs(influence), axis=0))
    return resampler.guarded_interval(statistic, present, possible, score.limits)


def scored(
    sums: xr.DataArray,
    scores: Mapping[str, Score],
    uncertainty: UncertaintyLike | None = None,
    *,
    pool: bool = True,
    level: float | None = None,
) -> xr.Dataset:
    """Scores of sums over (..., term), pooled over ``time``. An interval is under the score's name plus ``_ci``.

    ``level`` is that of the forecast intervals, where those are scored.
    """
    terms = sums["term"].values.tolist()
    total = sums.sum("time", skipna=False) if pool else sums
    count = total.sel(term="n", drop=True)
    resampler = Resampler(sums.transpose("time", ...).values, uncertainty) if uncertainty else None
    variables: dict[str, tuple] = {
        "n": (count.dims, count.values.astype(np.int64), {"long_name": "Verified cases", "units": "1"})
    }
    for name, score in scores.items():
        if score.needs in terms:
            attrs = {"long_name": score.label, "units": score.units}
            variables[name] = (count.dims, score.of(total.values, terms), attrs)
            if resampler:
                bounds = _bounds(resampler, score, terms, level)
                variables[f"{name}_ci"] = ((*count.dims, "bound"), np.moveaxis(bounds, 0, -1), attrs)
    if "outside" in terms:
        outside = np.maximum(total.sel(term="outside").values, UNKNOWN).astype(np.int64)
        variables["n_outside_training"] = (
            count.dims,
            outside,
            {"long_name": "Cases outside the training range", "units": "1"},
        )
    result = xr.Dataset(variables, count.coords)
    if resampler:
        result = result.assign_coords(bound=["low", "high"])
        result.attrs = {"uncertainty": resampler.settings.kind, "confidence": resampler.settings.confidence}
    return result


def as_table(scores: xr.Dataset) -> pd.DataFrame:
    """A column a score, with its interval as the columns ``_low`` and ``_high``."""
    columns: dict[str, xr.DataArray] = {}
    for name, values in scores.reset_coords(drop=True).data_vars.items():
        if "bound" in values.dims:
            columns |= {f"{str(name).removesuffix('_ci')}_{b}": values.sel(bound=b, drop=True) for b in ("low", "high")}
        else:
            columns[str(name)] = values
    return xr.Dataset(columns).to_dataframe()
