"""Whether forecast probabilities come true: PIT histogram, reliability, and mean probability by category."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import ON_EDGE, category_labels, category_of
from qpfexplore.cases.layout import point_count
from qpfexplore.cases.long_names import described
from qpfexplore.cases.tiles import Block, thinned
from qpfexplore.messages import InputError
from qpfexplore.methods.base import Method
from qpfexplore.methods.distribution import Distribution, DistributionMethod
from qpfexplore.methods.runs.experiment import Experiment, Run
from qpfexplore.verification.case_counts import CaseCounts
from qpfexplore.verification.scores.sums import CATEGORIES, verified_tiles
from qpfexplore.verification.selection import EVERYTHING

BINS = 10
MAX_CASES = 150_000
COLUMNS = ("pit", "probability", "event", "category")


def pit(forecast: Distribution, obs: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """F(obs), placed at random within a jump such as the one at 0, which would otherwise distort the histogram."""
    sides = np.column_stack([np.where(obs == 0, -1, obs * ON_EDGE), obs / ON_EDGE])
    before, after = forecast.cdf(sides).T
    return before + uniform * (after - before)


def _block_cases(threshold: float, seed: int, run: Run, block: Block) -> tuple[list[np.ndarray], CaseCounts]:
    """COLUMNS and the six categories' probabilities, over (method, column, case); and the cases counted."""
    found, counts = [], CaseCounts()
    for tile, results, cases, common in verified_tiles(run, block, counts):
        uniform = np.array([np.random.default_rng([seed, point]).random(common.shape[1]) for point in tile.points])
        columns = np.full((len(results), len(COLUMNS) + CATEGORIES, *common.shape), np.nan)
        for own, result in zip(columns, results, strict=True):
            for index, forecast in result.distributions:
                obs = np.nan_to_num(cases.obs[index]).astype(float)
                event = [forecast.exceedance(threshold)[:, 0], obs >= threshold * ON_EDGE, category_of(obs)]
                own[:, *index] = [pit(forecast, obs, uniform[index]), *event, *forecast.category_probabilities().T]
        found.append(columns[..., common])
    return found, counts


def _summary(columns: np.ndarray) -> xr.Dataset:
    pits, probability, event, category = columns[: len(COLUMNS)]
    group = np.minimum(probability * BINS, BINS - 1).astype(int)
    counts = np.bincount(group, minlength=BINS)
    divisor = np.where(counts, counts, np.nan)
    return xr.Dataset(
        {
            "n": pits.size,
            "pit": ("bin", np.histogram(np.clip(pits, 0, 1), BINS, (0, 1))[0] / pits.size),
            "forecasts": ("bin", counts),
            "forecast_probability": ("bin", np.bincount(group, probability, BINS) / divisor),
            "observed_frequency": ("bin", np.bincount(group, event, BINS) / divisor),
            "brier": np.mean((probability - event) ** 2),
            "category_probability": ("category", columns[len(COLUMNS) :].mean(axis=1)),
            "category_frequency": ("category", np.bincount(category.astype(int), minlength=CATEGORIES) / pits.size),
        },
        {"bin": (np.arange(BINS) + 0.5) / BINS, "category": category_labels()},
    )


def calibration_dataset(
    experiment: Experiment,
    methods: Sequence[Method],
    lead_indices: Sequence[int],
    threshold: float,
    *,
    seed: int = 0,
    point: int | None = None,
) -> xr.Dataset:
    if plain := [method.id for method in methods if not isinstance(method, DistributionMethod)]:
        raise InputError(f"{', '.join(plain)} gives only an interval, which has no calibration plots; leave it out")
    if not threshold > 0:
        raise InputError(f"a threshold of {threshold} is always reached; give an amount above 0")
    pieces, counts, points = [], CaseCounts(), np.arange(point_count(experiment.cases))
    for lead_index in (index for index in lead_indices if experiment.windows[index]):
        run, job = experiment.run(methods, lead_index, 0.5), partial(_block_cases, threshold, seed)
        if point is None:
            wanted = thinned(points >= 0, MAX_CASES // (len(run.windows) * len(lead_indices)))
            by_block = list(experiment.map(job, run, lead_index, wanted))
        else:
            by_block = [job(run, experiment.point_block(lead_index, point, run.needs))]
        for block_pieces, block_counts in by_block:
            pieces += block_pieces
            counts.add(block_counts)
    if not counts.scored:
        raise InputError("no forecast was verified here; choose another point or training scheme")
    summaries = [_summary(columns) for columns in np.concatenate(pieces, axis=-1)]
    result = xr.concat(summaries, xr.DataArray([method.id for method in methods], dims="method_id"), data_vars="all")
    attrs = experiment.attrs(methods) | counts.attrs(methods, EVERYTHING)
    if point is not None:
        attrs["place"] = experiment.places.describe(point)
    return described(result).assign_attrs(attrs, threshold=threshold)
