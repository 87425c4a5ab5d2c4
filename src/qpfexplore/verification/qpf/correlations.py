"""Do wide intervals come with large errors, beyond what the season or the QPF alone would tell?"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import scipy
import xarray as xr

from qpfexplore.cases.layout import point_count
from qpfexplore.cases.long_names import with_long_names
from qpfexplore.cases.tiles import Block, thin_points
from qpfexplore.methods.base import Method
from qpfexplore.methods.probabilistic.seasons import annual_harmonics
from qpfexplore.methods.runs.experiment import Experiment, Run
from qpfexplore.methods.schemes.refits import refit_periods
from qpfexplore.methods.schemes.training import Training, Windows
from qpfexplore.verification.case_counts import CaseCounts
from qpfexplore.verification.qpf.definitions import signal_correlation
from qpfexplore.verification.qpf.record_sums import signal_case_values
from qpfexplore.verification.score_tables import scores_from_sums
from qpfexplore.verification.scores.sums import verified_tiles
from qpfexplore.verification.selection import Selection
from qpfexplore.verification.uncertainty.intervals import UncertaintyLike

MOST_RANKED_CASES = 400_000
"""Ranks need all cases at once, so larger data is thinned to a seeded choice of points."""
ABOUT_A_YEAR = np.timedelta64(360, "D")


def seasonal_predictors(starts: np.ndarray, harmonic_count: int) -> np.ndarray:
    """Return a constant and the annual sines and cosines, over (start, predictor)."""
    return np.column_stack([np.ones(starts.size), annual_harmonics(starts, harmonic_count)])


def season_only_errors(starts: np.ndarray, ae: np.ndarray, later: np.ndarray) -> np.ndarray:
    """Predict each point's absolute error at the ``later`` starts from the time of year alone.

    This is the baseline of Hamill and Wilks (1995). Annual harmonics are fitted by least squares to ``ae``, which is
    over (point, start): two of them given a year or more, and otherwise one. The result is over (point, later start).

    The cases that are judged must not be among those fitted. Leaving out only each case itself would make the fit
    lean away from it, and the correlation negative.
    """
    harmonic_count = 2 if np.ptp(starts) >= ABOUT_A_YEAR else 1
    predictors = seasonal_predictors(starts, harmonic_count)
    predictor_count = predictors.shape[1]

    # The normal equations X'X b = X'y of every point at once. Each point's X'X sums over its own observed starts.
    products = (predictors[:, :, None] * predictors[:, None, :]).reshape(starts.size, -1)
    xtx = (np.isfinite(ae) @ products).reshape(-1, predictor_count, predictor_count)
    xty = np.nan_to_num(ae) @ predictors
    # A light ridge on the harmonics keeps them tame where the cases cover little of the year.
    ridge = np.eye(predictor_count)
    ridge[0, 0] = 1e-9
    coefficients = np.linalg.solve(xtx + ridge, xty[..., None])[..., 0]
    return np.maximum(coefficients @ seasonal_predictors(later, harmonic_count).T, 0)


def _season_only_widths(training: Training, windows: Windows, starts: np.ndarray, ae: np.ndarray) -> np.ndarray:
    """Return the baseline over (point, forecast start), refitted when the pooled methods are, on all earlier errors."""
    period_of_forecast = refit_periods(windows, starts, training)
    widths = np.empty((len(ae), len(windows)))
    for period in np.unique(period_of_forecast):
        is_in_period = period_of_forecast == period
        forecasts = windows[is_in_period]
        known_by_then = slice(forecasts.stop[0])
        widths[:, is_in_period] = season_only_errors(
            starts[known_by_then], ae[:, known_by_then], starts[forecasts.rows]
        )
    return widths


def _block_columns(training: Training, run: Run, block: Block) -> tuple[list[np.ndarray], CaseCounts]:
    """Return an array over (column, verified case) for each tile, and the counts of the block's cases.

    The columns are the start's row, the absolute error, the spread, the season-only width, the QPF, and then each
    method's width.
    """
    counts = CaseCounts()
    by_tile = []
    for tile in verified_tiles(run, block, counts):
        record = tile.whole_record
        absolute_error = np.abs(record.obs - record.qpf).astype(float)
        columns = [
            np.broadcast_to(run.windows.rows, tile.is_verified.shape),
            absolute_error[:, run.windows.rows],
            tile.cases.spread,
            _season_only_widths(training, run.windows, record.starts, absolute_error),
            tile.cases.qpf,
            *(intervals.upper - intervals.lower for intervals in tile.intervals),
        ]
        by_tile.append(np.array([column[tile.is_verified] for column in columns]))
    return by_tile, counts


def _signal_sums(rows: np.ndarray, ae: np.ndarray, signals: Mapping[str, np.ndarray]) -> xr.DataArray:
    """Add up what each signal's correlation is made from, over (signal, time, statistic)."""
    by_signal = []
    for signal in signals.values():
        values_by_name = signal_case_values(signal, ae)
        by_signal.append([np.bincount(rows, weights=values) for values in values_by_name.values()])
    coords = {"signal": list(signals), "statistic": list(values_by_name)}
    return xr.DataArray(np.array(by_signal).swapaxes(1, 2), coords, ("signal", "time", "statistic"))


def correlate(
    rows: np.ndarray, ae: np.ndarray, signals: Mapping[str, np.ndarray], uncertainty: UncertaintyLike | None
) -> xr.Dataset:
    """Return Pearson's and Spearman's correlation of each signal with the absolute error.

    Every array has one value for each case, and ``rows`` numbers its start. Spearman's is Pearson's of the ranks.
    """
    ranked_signals = {name: scipy.stats.rankdata(signal) for name, signal in signals.items()}
    sums_by_kind = {
        "pearson": _signal_sums(rows, ae, signals),
        "spearman": _signal_sums(rows, scipy.stats.rankdata(ae), ranked_signals),
    }
    correlations = xr.Dataset()
    for kind, sums in sums_by_kind.items():
        scores = scores_from_sums(sums, {kind: signal_correlation(f"{kind.title()} correlation with AE")}, uncertainty)
        correlations = correlations.assign(scores.data_vars).assign_attrs(scores.attrs)
    return correlations


def correlation_dataset(
    experiment: Experiment,
    methods: Sequence[Method],
    level: float,
    selection: Selection,
    uncertainty: UncertaintyLike | None,
) -> xr.Dataset:
    """Make the result of ``qx.error_correlations``, with all leads pooled."""
    is_selected_point = selection.points(experiment.cases)
    if is_selected_point is None:
        is_selected_point = np.ones(point_count(experiment.cases), bool)
    counts = CaseCounts()
    by_tile = []
    for lead_index, windows in enumerate(experiment.windows):
        run = selection.applied_to(
            experiment.run(methods, lead_index, level, selection.windows(windows, experiment.starts))
        )
        if not run.windows:
            continue
        most_points = MOST_RANKED_CASES // (len(run.windows) * len(experiment.leads))
        wanted_points = thin_points(is_selected_point, most_points)
        job = partial(_block_columns, experiment.training)
        for block_tiles, block_counts in experiment.map(job, run, lead_index, wanted_points):
            by_tile += block_tiles
            counts.add(block_counts)
    if not counts.scored:
        raise selection.nothing_left()

    rows, ae, spread, season_only, qpf, *widths = np.concatenate(by_tile, axis=1)
    signals = {f"width of {method.id}": width for method, width in zip(methods, widths, strict=True)}
    signals |= {experiment.predictor: spread, "season only": season_only, "QPF only": np.sqrt(qpf)}
    correlations = with_long_names(correlate(rows.astype(int), ae, signals, uncertainty))
    return correlations.assign_attrs(experiment.attrs(methods, level) | counts.attrs(methods, selection))
