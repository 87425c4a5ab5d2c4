"""Distribution methods under a training scheme: trained on the points pooled, and refitted now and then."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import point_count, point_lat_lon, standard_order
from qpfexplore.cases.surroundings import Surroundings
from qpfexplore.cases.tiles import Block, Needs, Tile, blocks, thinned
from qpfexplore.jobs import checkpoint, report
from qpfexplore.messages import InputError, Progress
from qpfexplore.methods.base import Intervals
from qpfexplore.methods.distribution import Distribution, DistributionMethod, Predictors, Trained
from qpfexplore.methods.hpc.strata import designs_among
from qpfexplore.methods.quantile_grid import interval_tails
from qpfexplore.methods.schemes.refits import Refit
from qpfexplore.methods.schemes.training import Windows
from qpfexplore.methods.schemes.training_range import UNKNOWN, largest_at_points, outside_range
from qpfexplore.parallel import map_in_order

MAX_POOLED_POINTS = 2000
LARGEST = "largest_training_inputs"
"""The parameter that every trained method gets beside its own."""


def extras_of(methods: Sequence[object]) -> set[str]:
    return {name for method in methods if isinstance(method, DistributionMethod) for name in method.reads}


def needs_of(methods: Sequence[object], cases: xr.Dataset) -> Needs:
    names = extras_of(methods)
    if "members" in names and "members" not in cases:
        raise InputError("the method raw needs ensemble members, and this data has only their spread; leave it out")
    radius = max((design.radius_km for design in designs_among(methods)), default=0)
    if radius and point_count(cases) > 1 and point_lat_lon(cases) is None:
        raise InputError("a radius needs latitudes and longitudes, and this data has none; set it to 0")
    return Needs(tuple(sorted(name for name in names if name in cases)), radius)


def _tiles(block: Block) -> list[Tile]:
    return list(block.tiles())


def read_pool(cases: xr.Dataset, lead_index: int, predictor: str, needs: Needs) -> Tile:
    """The points that training pools: all, or a seeded choice on a large grid."""
    rank = np.argsort(standard_order(cases))
    wanted = thinned(np.ones(rank.size, bool), MAX_POOLED_POINTS)[rank]
    needs = replace(needs, extras=tuple(name for name in needs.extras if name != "members"))
    pieces = blocks(cases, lead_index, predictor=predictor, needs=needs, wanted=wanted)
    tiles = [tile for found in map_in_order(_tiles, pieces) for tile in found]
    points = np.concatenate([tile.points for tile in tiles])
    arrays: dict = {name: np.concatenate([getattr(tile, name) for tile in tiles]) for name in tiles[0].arrays()}
    # Training draws cases at random, so neither the file's order of points nor a store's chunks may decide theirs.
    return Tile(tiles[0].starts, points, **arrays).at_points(np.argsort(rank[points]))


def _inputs(method: DistributionMethod, tile: Tile) -> tuple[str, ...]:
    """What a forecast is compared with its training by."""
    names = ["qpf", "spread"] if method.needs_spread else ["qpf"]
    if "ensemble_mean" in method.reads and tile.ensemble_mean is not None:
        names.append("ensemble_mean")
    return tuple(names)


def train_pooled(method: DistributionMethod, history: Tile) -> Trained:
    """A copy is trained on a copy. A method that keeps what it learns would otherwise forecast from its last window."""
    try:
        own = copy.deepcopy(method)
    except TypeError as error:
        raise InputError(f"{method.label} must be copied for each refit, and cannot be ({error})") from error
    learnt = own.train(history.at_points(np.arange(history.points.size)))
    if not isinstance(learnt, dict | None):
        raise InputError(f"{method.label}'s train returned a {type(learnt).__name__}; return a dict")
    return Trained(own, (learnt or {}) | {LARGEST: largest_at_points(history, _inputs(method, history)).max(axis=0)})


def _trained(method: DistributionMethod, history: Tile | None) -> Trained | None:
    return None if history is None else train_pooled(method, history)


def train_refits(
    method: DistributionMethod, pool: Tile, schedule: list[Refit], progress: Progress | None = None
) -> list[Refit]:
    refits, histories = [], [pool.at_starts(refit.history) if refit.enough else None for refit in schedule]
    report(f"Training {method.label}", 0, len(schedule))
    for refit, trained in zip(schedule, map_in_order(partial(_trained, method), histories), strict=True):
        refits.append(replace(refit, trained=trained))
        report(f"Training {method.label}", len(refits), len(schedule), progress)
    return refits


def forecast_tile(
    method: DistributionMethod,
    cases: Tile,
    groups: Sequence[tuple[np.ndarray, Trained, np.ndarray]],
    level: float,
) -> Intervals:
    """Intervals at every start of ``cases``. A group is a mask of those starts, with its training and local sums."""
    bounds = np.full((2, *cases.qpf.shape), np.nan, cases.qpf.dtype)
    known = np.isfinite(cases.qpf + cases.spread)
    if "members" in method.reads and cases.members is not None:
        known &= np.isfinite(cases.members).any(axis=-1)
    distributions, outside = [], np.full(cases.qpf.shape, UNKNOWN, np.int8)
    for starts, trained, local in groups:
        checkpoint()
        index, parameters = np.nonzero(known & starts), trained.parameters
        if index[0].size:
            forecast = Distribution(trained.method, parameters, Predictors.of(cases, index, local))
            bounds[:, index[0], index[1]] = forecast.quantile(interval_tails(level)).T
            distributions.append((index, forecast))
            if LARGEST in parameters:
                served, largest = cases.at_starts(starts), method.largest_inputs(parameters[LARGEST], local)
                outside[:, starts] = outside_range(served, _inputs(method, cases), largest)
    return Intervals(bounds[0], bounds[1], outside, distributions=distributions)


@dataclass(frozen=True)
class Pooled:
    method: DistributionMethod
    refits: list[Refit]
    surroundings: Surroundings | None = None

    def forecast(self, tile: Tile, windows: Windows, level: float) -> dict[str, Intervals]:
        tile = replace(tile, surroundings=self.surroundings)
        serving = np.searchsorted([refit.first_row for refit in self.refits], windows.rows, side="right") - 1
        groups = [
            (serving == index, refit.trained, refit.trained.method.localise(tile.at_starts(refit.history)))
            for index, refit in enumerate(self.refits)
            if refit.trained and index in serving
        ]
        return {self.method.id: forecast_tile(self.method, tile.at_starts(windows.rows), groups, level)}

    def serving(self, row: int) -> Refit:
        return next(refit for refit in reversed(self.refits) if refit.first_row <= row)
