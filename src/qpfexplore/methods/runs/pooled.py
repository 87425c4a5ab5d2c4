"""Train distribution methods on all points pooled, and forecast from the refits of a training scheme."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import point_count, point_lat_lon, standard_order
from qpfexplore.cases.member_summary import variable_behind
from qpfexplore.cases.surroundings import Surroundings
from qpfexplore.cases.tiles import Block, ExtraInputs, Tile, blocks, thin_points
from qpfexplore.jobs import checkpoint, report
from qpfexplore.messages import InputError, Progress
from qpfexplore.methods.base import Intervals
from qpfexplore.methods.distribution import Distribution, DistributionMethod, Trained
from qpfexplore.methods.hpc.strata import designs_among
from qpfexplore.methods.quantile_grid import interval_tails
from qpfexplore.methods.schemes.refits import Refit
from qpfexplore.methods.schemes.training import Windows
from qpfexplore.methods.schemes.training_range import UNKNOWN, flag_outside_range, largest_at_points
from qpfexplore.methods.trees.data_checks import require_predictors
from qpfexplore.methods.trees.method import trees_among
from qpfexplore.parallel import map_in_order

MAX_POOLED_POINTS = 2000
TRAINING_RANGE_KEY = "largest_training_inputs"
"""Every trained method gets a parameter of this name beside its own, which holds the top of its training range."""


def _names_read_by(methods: Sequence[object]) -> set[str]:
    names: set[str] = set()
    for method in methods:
        if isinstance(method, DistributionMethod):
            names.update(method.reads)
    for tree in trees_among(methods):
        names.update(tree.user_variables)
    return names


def extra_variables_of(methods: Sequence[object]) -> set[str]:
    """Return the variables that any of the methods reads beside the QPF, the spread and the observation."""
    return {variable_behind(name) for name in _names_read_by(methods)}


def extra_inputs_of(methods: Sequence[object], cases: xr.Dataset) -> ExtraInputs:
    """Return what must be read for these methods, or raise an error if the cases lack what one cannot do without."""
    names = _names_read_by(methods)
    if "members" in names and "members" not in cases:
        raise InputError("the method raw needs ensemble members, and this data has only their spread; leave it out")
    radius_km = max((design.radius_km for design in designs_among(methods)), default=0)
    if radius_km and point_count(cases) > 1 and point_lat_lon(cases) is None:
        raise InputError("a radius needs latitudes and longitudes, and this data has none; set it to 0")
    user_variables: set[str] = set()
    for tree in trees_among(methods):
        require_predictors(tree, cases)
        user_variables.update(tree.user_variables)
    available_names = sorted(name for name in names - user_variables if variable_behind(name) in cases)
    return ExtraInputs(tuple(available_names), radius_km, tuple(sorted(user_variables)))


def _read_tiles(block: Block) -> list[Tile]:
    return list(block.tiles())


def read_pool(cases: xr.Dataset, lead_index: int, predictor: str, needs: ExtraInputs) -> Tile:
    """Read the points that training pools, as one tile: all of them, or a seeded choice on a large grid.

    They are chosen and returned in a standard order. Training draws cases at random, so neither the file's order of
    points nor a store's chunks may decide it.
    """
    rank_of_point = np.argsort(standard_order(cases))
    is_pooled = thin_points(np.ones(rank_of_point.size, bool), MAX_POOLED_POINTS)[rank_of_point]
    without_members = replace(needs, extras=tuple(name for name in needs.extras if name != "members"))
    pooled_blocks = blocks(cases, lead_index, predictor=predictor, needs=without_members, wanted=is_pooled)
    tiles = []
    for block_tiles in map_in_order(_read_tiles, pooled_blocks):
        tiles += block_tiles

    points = np.concatenate([tile.points for tile in tiles])
    arrays: dict = {}
    for name in tiles[0].arrays():
        arrays[name] = np.concatenate([getattr(tile, name) for tile in tiles])
    user_variables = {}
    for name in needs.user_variables:
        user_variables[name] = np.concatenate([tile.user_variables[name] for tile in tiles])
    pool = Tile(tiles[0].starts, points, **arrays, user_variables=user_variables)
    return pool.at_points(np.argsort(rank_of_point[points]))


def _range_inputs(method: DistributionMethod, tile: Tile) -> tuple[str, ...]:
    """Name the inputs by which a forecast is judged to be inside or outside the method's training range."""
    names = ["qpf"]
    if method.needs_spread:
        names.append("spread")
    if "ensemble_mean" in method.reads and tile.ensemble_mean is not None:
        names.append("ensemble_mean")
    return tuple(names)


def train_pooled(method: DistributionMethod, history: Tile) -> Trained:
    """Train a copy of the method on a copy of the cases.

    A method may keep what it learns on itself. Without the copy, it would forecast every start from its last window.
    """
    try:
        method_copy = copy.deepcopy(method)
    except TypeError as error:
        raise InputError(f"{method.label} must be copied for each refit, and cannot be ({error})") from error
    history_copy = history.at_points(np.arange(history.points.size))
    parameters = method_copy.train(history_copy)
    if parameters is None:
        parameters = {}
    if not isinstance(parameters, dict):
        raise InputError(f"{method.label}'s train returned a {type(parameters).__name__}; return a dict")
    largest_inputs = largest_at_points(history, _range_inputs(method, history)).max(axis=0)
    return Trained(method_copy, parameters | {TRAINING_RANGE_KEY: largest_inputs})


def _train_unless_thin(method: DistributionMethod, history: Tile | None) -> Trained | None:
    if history is None:
        return None
    return train_pooled(method, history)


def train_refits(
    method: DistributionMethod, pool: Tile, schedule: list[Refit], progress: Progress | None = None
) -> list[Refit]:
    """Train, in parallel, each refit of a schedule that has enough cases."""
    histories: list[Tile | None] = []
    for refit in schedule:
        if refit.has_enough_cases:
            histories.append(pool.at_starts(refit.history))
        else:
            histories.append(None)
    report(f"Training {method.label}", 0, len(schedule))
    refits = []
    for refit, trained in zip(schedule, map_in_order(partial(_train_unless_thin, method), histories), strict=True):
        refits.append(replace(refit, trained=trained))
        report(f"Training {method.label}", len(refits), len(schedule), progress)
    return refits


class ServedStarts(NamedTuple):
    """The starts of a tile that one training serves."""

    is_served: np.ndarray
    trained: Trained
    local: np.ndarray
    """What ``localise`` made of the tile's points in that training's window."""


def forecast_tile(method: DistributionMethod, cases: Tile, groups: Sequence[ServedStarts], level: float) -> Intervals:
    """Forecast each group of a tile's starts from its own training. A start in no group gets no forecast."""
    bounds = np.full((2, *cases.qpf.shape), np.nan, cases.qpf.dtype)
    outside = np.full(cases.qpf.shape, UNKNOWN, np.int8)
    has_inputs = np.isfinite(cases.qpf + cases.spread)
    if "members" in method.reads and cases.members is not None:
        has_inputs &= np.isfinite(cases.members).any(axis=-1)
    distributions: list[tuple[tuple[np.ndarray, ...], Distribution]] = []
    for is_served, trained, local in groups:
        checkpoint()
        points, rows = np.nonzero(has_inputs & is_served)
        if not points.size:
            continue
        predictors = trained.method.read_cases(cases, (points, rows), local)
        forecast = Distribution(trained.method, trained.parameters, predictors)
        bounds[:, points, rows] = forecast.quantile(interval_tails(level)).T
        distributions.append(((points, rows), forecast))
        if TRAINING_RANGE_KEY in trained.parameters:  # a model of format 1 has none
            largest = method.largest_inputs(trained.parameters[TRAINING_RANGE_KEY], local)
            served_cases = cases.at_starts(is_served)
            outside[:, is_served] = flag_outside_range(served_cases, _range_inputs(method, cases), largest)
    lower, upper = bounds
    return Intervals(lower, upper, outside, distributions=distributions)


@dataclass(frozen=True)
class PooledForecaster:
    """A distribution method with all its refits at one lead."""

    method: DistributionMethod
    refits: list[Refit]
    surroundings: Surroundings | None = None

    def forecast(self, tile: Tile, windows: Windows, level: float) -> dict[str, Intervals]:
        """Forecast each start of ``windows`` from the latest refit at or before it."""
        tile = replace(tile, surroundings=self.surroundings)
        first_rows = [refit.first_row for refit in self.refits]
        refit_of_start = np.searchsorted(first_rows, windows.rows, side="right") - 1
        groups = []
        for index, refit in enumerate(self.refits):
            if refit.trained and index in refit_of_start:
                local = refit.trained.method.localise(tile.at_starts(refit.history))
                groups.append(ServedStarts(refit_of_start == index, refit.trained, local))
        return {self.method.id: forecast_tile(self.method, tile.at_starts(windows.rows), groups, level)}

    def refit_for_start(self, row: int) -> Refit:
        """Return the refit that forecasts this start."""
        refits_so_far = [refit for refit in self.refits if refit.first_row <= row]
        return refits_so_far[-1]
