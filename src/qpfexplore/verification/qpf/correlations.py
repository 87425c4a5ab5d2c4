"""Do wide intervals come with large errors, beyond what the season or the QPF alone would tell?"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import scipy
import xarray as xr

from qpfexplore.cases.layout import point_count
from qpfexplore.cases.long_names import described
from qpfexplore.cases.tiles import Block, thinned
from qpfexplore.methods.base import Method
from qpfexplore.methods.probabilistic.seasons import annual_harmonics
from qpfexplore.methods.runs.experiment import Experiment, Run
from qpfexplore.methods.schemes.refits import refit_periods
from qpfexplore.methods.schemes.training import Training, Windows
from qpfexplore.verification.case_counts import CaseCounts
from qpfexplore.verification.qpf.quality import correlation_terms
from qpfexplore.verification.score_tables import scored
from qpfexplore.verification.scores.definitions import correlation_with_ae
from qpfexplore.verification.scores.sums import verified_tiles
from qpfexplore.verification.selection import Selection
from qpfexplore.verification.uncertainty.intervals import UncertaintyLike

MAX_RANKED = 400_000
"""Ranks need all cases at once, so larger data is thinned to a seeded choice of points."""


def season_only_errors(starts: np.ndarray, ae: np.ndarray, later: np.ndarray) -> np.ndarray:
    """Each point's error at the ``later`` starts, as annual harmonics fitted to its errors at ``starts`` predict it.

    Two harmonics given a year or more, else one. The cases that are judged must not be among those fitted: leaving
    out only each case itself would make the fit lean away from it, and the correlation negative.
    """
    count = 2 if np.ptp(starts) >= np.timedelta64(360, "D") else 1
    fitted, wanted = (np.column_stack([np.ones(t.size), annual_harmonics(t, count)]) for t in (starts, later))
    size = fitted.shape[1]
    outer = (fitted[:, :, None] * fitted[:, None, :]).reshape(starts.size, -1)
    # A light ridge keeps the harmonics tame where the cases cover little of the year.
    normal = (np.isfinite(ae) @ outer).reshape(-1, size, size) + np.diag([1e-9] + [1.0] * (size - 1))
    coefficients = np.linalg.solve(normal, (np.nan_to_num(ae) @ fitted)[..., None])[..., 0]
    return np.maximum(coefficients @ wanted.T, 0)


def _season_only(training: Training, windows: Windows, starts: np.ndarray, ae: np.ndarray) -> np.ndarray:
    """Over (point, forecast start): refitted as the pooled methods are, on all the errors that were known by then."""
    periods, widths = refit_periods(windows, starts, training), np.empty((len(ae), len(windows)))
    for period in np.unique(periods):
        served = windows[periods == period]
        known = slice(served.stop[0])
        widths[:, periods == period] = season_only_errors(starts[known], ae[:, known], starts[served.rows])
    return widths


def _block_columns(training: Training, run: Run, block: Block) -> tuple[list[np.ndarray], CaseCounts]:
    """Columns of start, AE, spread, the season-only width, the QPF and each method's width; and the cases counted."""
    found, counts = [], CaseCounts()
    for tile, results, cases, common in verified_tiles(run, block, counts):
        ae = np.abs(tile.obs - tile.qpf).astype(float)
        rows = np.broadcast_to(run.windows.rows, common.shape)
        season = _season_only(training, run.windows, tile.starts, ae)
        widths = [each.upper - each.lower for each in results]
        columns = [rows, ae[:, run.windows.rows], cases.spread, season, cases.qpf, *widths]
        found.append(np.array([column[common] for column in columns]))
    return found, counts


def correlate(
    rows: np.ndarray, ae: np.ndarray, signals: Mapping[str, np.ndarray], uncertainty: UncertaintyLike | None
) -> xr.Dataset:
    """Pearson and Spearman correlation of each signal with the error. ``rows`` numbers each case's start."""
    found = xr.Dataset()
    for name, scale in (("pearson", np.asarray), ("spearman", scipy.stats.rankdata)):
        error = scale(ae)
        terms = [correlation_terms(scale(values), error) for values in signals.values()]
        sums = np.array([[np.bincount(rows, each) for each in own.values()] for own in terms]).swapaxes(1, 2)
        labelled = xr.DataArray(sums, {"signal": list(signals), "term": list(terms[0])}, ("signal", "time", "term"))
        result = scored(labelled, {name: correlation_with_ae(f"{name.title()} correlation with AE", "x")}, uncertainty)
        found = found.assign(result.data_vars).assign_attrs(result.attrs)
    return found


def correlation_dataset(
    experiment: Experiment,
    methods: Sequence[Method],
    lead_indices: Sequence[int],
    level: float,
    selection: Selection,
    uncertainty: UncertaintyLike | None,
) -> xr.Dataset:
    wanted, pieces, counts = selection.points(experiment.cases), [], CaseCounts()
    wanted = np.ones(point_count(experiment.cases), bool) if wanted is None else wanted
    for lead_index in lead_indices:
        run = experiment.run(
            methods, lead_index, level, selection.windows(experiment.windows[lead_index], experiment.starts)
        )
        if run.windows:
            chosen = thinned(wanted, MAX_RANKED // (len(run.windows) * len(lead_indices)))
            job = partial(_block_columns, experiment.training)
            for block_pieces, block_counts in experiment.map(job, run, lead_index, chosen):
                pieces += block_pieces
                counts.add(block_counts)
    if not counts.scored:
        raise selection.nothing_left()
    rows, ae, spread, season, qpf, *widths = np.concatenate(pieces, axis=1)
    signals = {f"width of {method.id}": width for method, width in zip(methods, widths, strict=True)}
    signals |= {experiment.predictor: spread, "season only": season, "QPF only": np.sqrt(qpf)}
    found = described(correlate(rows.astype(int), ae, signals, uncertainty))
    return found.assign_attrs(experiment.attrs(methods, level) | counts.attrs(methods, selection))
