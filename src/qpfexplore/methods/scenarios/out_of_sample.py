"""Make the scenarios that a method would have issued under a training scheme."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from qpfexplore.cases.tiles import Tile
from qpfexplore.messages import Progress
from qpfexplore.methods.base import Intervals, Method
from qpfexplore.methods.runs.experiment import Experiment, Run
from qpfexplore.methods.runs.issuing import attrs_of_whole_run
from qpfexplore.methods.scenarios.dealing import LeadWork, deal_members
from qpfexplore.methods.scenarios.ordering import (
    Ordering,
    cartesian_positions,
    check_request,
    order_by_ensemble,
    order_by_past_dates,
)
from qpfexplore.methods.scenarios.past_weather import PastWeather, points_to_keep, read_samples

ANY_LEVEL = 0.5
"""A run is made for the level of an interval, on which its distributions do not depend."""


@dataclass(frozen=True)
class _RunForecaster:
    """A run of one method. It learns what it needs of each point from the tile itself."""

    run: Run

    def forecast(self, tile: Tile, point_arrays: list[np.ndarray]) -> Intervals:
        (intervals,) = self.run(tile)
        return intervals


def _make_forecaster(make_run: Callable[[], Run]) -> _RunForecaster:
    return _RunForecaster(make_run())


def _order_by_own_past(experiment: Experiment, count: int, seed: int) -> Ordering:
    """Order by earlier starts of the same cases. A date serves once the scheme may train on its longest lead."""
    cases = experiment.cases
    starts = experiment.starts
    past = PastWeather.of(starts, read_samples(cases, points_to_keep(cases, starts.size)))
    is_issued = np.zeros(starts.size, bool)
    for windows in experiment.windows:
        is_issued[windows.rows] = True
    _, known_counts = experiment.training.training_rows(starts, max(experiment.leads), starts)
    dates = past.choose_dates(past.qpf, known_counts * is_issued, count)
    kept_xyz = cartesian_positions(cases)[past.points]
    return order_by_past_dates(cases, past, dates, kept_xyz=kept_xyz, kept_row=None, is_issued=is_issued, seed=seed)


def scenario_array(
    experiment: Experiment, method: Method, count: int, seed: int, progress: Progress | None = None
) -> xr.DataArray:
    """Return members over (time, lead, *space, member), with attributes that say what they rest on."""
    check_request(method, count, seed)
    lead_indices = range(len(experiment.leads))
    runs = [experiment.run([method], lead_index, ANY_LEVEL, progress=progress) for lead_index in lead_indices]
    if "members" in experiment.cases:
        ordering = order_by_ensemble(experiment.cases, count, seed)
    else:
        ordering = _order_by_own_past(experiment, count, seed)
    work_by_lead = []
    for lead_index, run in enumerate(runs):
        make_forecaster = partial(_make_forecaster, experiment.run_maker(run, lead_index))
        lead_blocks = experiment.blocks(lead_index, ordering.added_to(run.needs))
        work_by_lead.append(LeadWork(make_forecaster, run.windows.rows, lead_blocks))
    members = deal_members(experiment.cases, work_by_lead, ordering, progress)
    attrs = attrs_of_whole_run(experiment, [method], None, lead_indices)
    return members.assign_coords(method_id=method.id).assign_attrs(attrs)
