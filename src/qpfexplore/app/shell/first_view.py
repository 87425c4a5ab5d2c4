"""Where the dashboard opens: on a point and a day that have something to show."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
import xarray as xr

from qpfexplore.api.settings import TYPICAL_QPF
from qpfexplore.cases.tiles import Tile, blocks
from qpfexplore.methods.hpc.regression import MIN_CASES
from qpfexplore.methods.hpc.stratification import HPC_METHODS
from qpfexplore.methods.schemes.training import Windows
from qpfexplore.verification.diagnostics.autocorrelation import correlogram, on_time_axis, time_step
from qpfexplore.verification.diagnostics.serving import rule_for

FEWEST_LAGS = 4
"""A PACF with fewer cannot show where the dependence ends."""
POINTS_TRIED, QPFS_TRIED = 12, (TYPICAL_QPF, 8.0, 15.0)


@dataclass(frozen=True)
class FirstView:
    point: int
    row: int
    amount: float = TYPICAL_QPF


def first_views(cases: xr.Dataset, windows: Windows) -> tuple[FirstView, FirstView]:
    """The wettest point on its wettest verified day, and then a view whose residual diagnostics can speak.

    They differ where gaps leave the first with next to no PACF. Links are written as changes from the first.
    """
    rows = windows.rows if windows else np.arange(cases.sizes["time"])
    pieces = blocks(cases, 0)
    for index in np.argsort(np.abs(np.arange(len(pieces)) - len(pieces) // 2)):
        tile = pieces[index].read()
        wet = np.where(tile.complete(), tile.qpf, 0)
        # Traces count little, and a point needs a wet forecast that is verified.
        wetness = np.minimum(wet, 1).sum(axis=1) * wet[:, rows].any(axis=1)
        if wetness.any():
            wettest = np.argsort(-wetness, kind="stable")[: min(POINTS_TRIED, np.count_nonzero(wetness))]
            return _views_among(tile.at_points(wettest), rows, windows)
    return (FirstView(0, int(rows[-1])),) * 2


def _views_among(wettest: Tile, rows: np.ndarray, windows: Windows) -> tuple[FirstView, FirstView]:
    forecast_and_observed = np.where(wettest.complete(), np.minimum(wettest.qpf, wettest.obs), 0)
    wettest_rows = rows[forecast_and_observed[:, rows].argmax(axis=1)]
    usual = FirstView(int(wettest.points[0]), int(wettest_rows[0]))
    if not windows:
        return usual, usual
    lags_of: dict[FirstView, int] = {}
    for amount, index in itertools.product(QPFS_TRIED, range(wettest.points.size)):
        day = windows.nearest(wettest_rows[index])
        history = wettest.at_points(slice(index, index + 1)).at_starts(slice(day.first[0], day.stop[0]))
        lags_of[FirstView(int(wettest.points[index]), int(wettest_rows[index]), amount)] = _pacf_lags(history, amount)
        if lags_of[usual] >= FEWEST_LAGS:
            break
    return usual, max(lags_of, key=lags_of.__getitem__)


def _pacf_lags(history: Tile, amount: float) -> int:
    """Of Method 4's residuals. The line is fitted here, since the page must not wait for the kernels to compile."""
    stratum = rule_for(HPC_METHODS[4], amount).chain[0]
    trains = (history.complete() & stratum.holds(history.qpf))[0]
    if trains.sum() < MIN_CASES:
        return 0
    errors = np.abs(history.obs - history.qpf)[0, trains].astype(float)
    predictors = np.column_stack([np.ones(errors.size), history.spread[0, trains]])
    residuals = errors - predictors @ np.linalg.lstsq(predictors, errors)[0]
    series = on_time_axis(history.starts[trains], residuals, time_step(history.starts))
    return int(correlogram(series)["pacf"].count())
