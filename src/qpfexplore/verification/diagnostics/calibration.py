"""Whether forecast probabilities come true: the PIT histogram, reliability, and the mean chance of each category."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import ON_EDGE, category_labels, category_of
from qpfexplore.cases.layout import point_count
from qpfexplore.cases.long_names import with_long_names
from qpfexplore.cases.tiles import Block, thin_points
from qpfexplore.messages import InputError
from qpfexplore.methods.base import Method
from qpfexplore.methods.distribution import Distribution, DistributionMethod
from qpfexplore.methods.runs.experiment import Experiment, Run
from qpfexplore.verification.case_counts import CaseCounts
from qpfexplore.verification.scores.sums import CATEGORIES, verified_tiles
from qpfexplore.verification.selection import EVERYTHING, Selection

BINS = 10
MAX_CASES = 150_000
"""Larger data is thinned to a seeded choice of points."""
COLUMN_COUNT = 4 + CATEGORIES
"""Each case has its PIT, the event's chance, whether it happened, the observed category, and each category's chance."""
ANY_LEVEL = 0.5
"""A run needs a level for its intervals, which are not used here."""


def randomised_pit(forecast: Distribution, obs: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Return the probability integral transform (PIT) of each case: the forecast's CDF at the observation.

    Where the CDF jumps, as it does at 0, a ``uniform`` random number places the case within the jump. Otherwise all
    the dry cases would pile up at one end of it and distort the histogram.
    """
    just_below = np.where(obs == 0, -1, obs * ON_EDGE)
    just_above = obs / ON_EDGE
    cdf_below, cdf_above = forecast.cdf(np.column_stack([just_below, just_above])).T
    return cdf_below + uniform * (cdf_above - cdf_below)


def _case_columns(forecast: Distribution, obs: np.ndarray, uniform: np.ndarray, threshold: float) -> list[np.ndarray]:
    """Return the COLUMN_COUNT values of each case."""
    return [
        randomised_pit(forecast, obs, uniform),
        forecast.exceedance(threshold)[:, 0],
        obs >= threshold * ON_EDGE,
        category_of(obs),
        *forecast.category_probabilities().T,
    ]


def _block_columns(threshold: float, seed: int, run: Run, block: Block) -> tuple[list[np.ndarray], CaseCounts]:
    """Return an array over (method, column, verified case) for each tile, and the counts of the block's cases."""
    counts = CaseCounts()
    by_tile = []
    for tile in verified_tiles(run, block, counts):
        start_count = tile.is_verified.shape[1]
        # Each point has its own seed, so that the result does not depend on how the points are cut into tiles.
        uniform = np.array([np.random.default_rng([seed, point]).random(start_count) for point in tile.cases.points])
        columns = np.full((len(tile.intervals), COLUMN_COUNT, *tile.is_verified.shape), np.nan)
        for method_columns, intervals in zip(columns, tile.intervals, strict=True):
            for (points, starts), forecast in intervals.distributions:
                obs = np.nan_to_num(tile.cases.obs[points, starts]).astype(float)
                method_columns[:, points, starts] = _case_columns(forecast, obs, uniform[points, starts], threshold)
        by_tile.append(columns[..., tile.is_verified])
    return by_tile, counts


def _summarise(columns: np.ndarray) -> xr.Dataset:
    """Bin one method's cases, given over (column, case)."""
    pit, event_chance, event_happened, observed_category = columns[:-CATEGORIES]
    category_chances = columns[-CATEGORIES:]
    case_count = pit.size
    pit_counts, _ = np.histogram(np.clip(pit, 0, 1), BINS, (0, 1))
    chance_bin = np.minimum(event_chance * BINS, BINS - 1).astype(int)
    cases_in_bin = np.bincount(chance_bin, minlength=BINS)
    cases_in_bin_or_nan = np.where(cases_in_bin, cases_in_bin, np.nan)
    cases_in_category = np.bincount(observed_category.astype(int), minlength=CATEGORIES)
    return xr.Dataset(
        {
            "n": case_count,
            "pit": ("bin", pit_counts / case_count),
            "forecasts": ("bin", cases_in_bin),
            "forecast_probability": ("bin", np.bincount(chance_bin, event_chance, BINS) / cases_in_bin_or_nan),
            "observed_frequency": ("bin", np.bincount(chance_bin, event_happened, BINS) / cases_in_bin_or_nan),
            "brier": np.mean((event_chance - event_happened) ** 2),
            "category_probability": ("category", category_chances.mean(axis=1)),
            "category_frequency": ("category", cases_in_category / case_count),
        },
        {"bin": (np.arange(BINS) + 0.5) / BINS, "category": category_labels()},
    )


def _gather_cases(
    experiment: Experiment,
    methods: Sequence[Method],
    threshold: float,
    seed: int,
    selection: Selection,
    point: int | None,
) -> tuple[list[np.ndarray], CaseCounts]:
    """Forecast the selected cases of every lead, at one point or at all, and return what ``_block_columns`` gives."""
    job = partial(_block_columns, threshold, seed)
    is_selected_point = selection.points(experiment.cases)
    if is_selected_point is None:
        is_selected_point = np.ones(point_count(experiment.cases), bool)
    if point is not None and not is_selected_point[point]:
        raise selection.nothing_left()
    counts = CaseCounts()
    by_tile = []
    for lead_index, all_windows in enumerate(experiment.windows):
        windows = selection.windows(all_windows, experiment.starts)
        if not windows:
            continue
        run = selection.applied_to(experiment.run(methods, lead_index, ANY_LEVEL, windows))
        if point is None:
            most_points = MAX_CASES // (len(windows) * len(experiment.leads))
            by_block = list(experiment.map(job, run, lead_index, thin_points(is_selected_point, most_points)))
        else:
            by_block = [job(run, experiment.point_block(lead_index, point, run.needs))]
        for block_tiles, block_counts in by_block:
            by_tile += block_tiles
            counts.add(block_counts)
    return by_tile, counts


def calibration_dataset(
    experiment: Experiment,
    methods: Sequence[Method],
    threshold: float,
    seed: int,
    selection: Selection,
    point: int | None = None,
) -> xr.Dataset:
    """Make the result of ``qx.calibration``, with all leads pooled."""
    interval_only = [method.id for method in methods if not isinstance(method, DistributionMethod)]
    if interval_only:
        raise InputError(
            f"{', '.join(interval_only)} gives only an interval, which has no calibration plots; leave it out"
        )
    if not threshold > 0:
        raise InputError(f"a threshold of {threshold} is always reached; give an amount above 0")
    by_tile, counts = _gather_cases(experiment, methods, threshold, seed, selection, point)
    if not counts.scored and selection != EVERYTHING:
        raise selection.nothing_left()
    if not counts.scored:
        raise InputError("no forecast was verified here; choose another point or training scheme")

    summaries = [_summarise(columns) for columns in np.concatenate(by_tile, axis=-1)]
    method_axis = xr.DataArray([method.id for method in methods], dims="method_id")
    result = xr.concat(summaries, method_axis, data_vars="all")
    attrs = experiment.attrs(methods) | counts.attrs(methods, selection)
    if point is not None:
        attrs["place"] = experiment.places.describe(point)
    return with_long_names(result).assign_attrs(attrs, threshold=threshold)
