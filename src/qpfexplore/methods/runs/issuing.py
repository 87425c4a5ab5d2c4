"""Issue out-of-sample intervals as datasets: for the whole record, for one start or for one point."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import point_count, predictor_attrs
from qpfexplore.cases.long_names import with_long_names
from qpfexplore.cases.tiles import Block
from qpfexplore.messages import Progress
from qpfexplore.methods.base import Method
from qpfexplore.methods.hpc.empty_strata import empty_strata_warnings
from qpfexplore.methods.runs.experiment import Experiment, Run
from qpfexplore.methods.runs.lazy_blocks import join_blocks
from qpfexplore.methods.runs.method_warnings import with_warnings
from qpfexplore.methods.runs.results import (
    ONLY_INTERVALS,
    DistributionDetails,
    Fields,
    IntervalCollector,
    all_missing,
    stack_fields,
)
from qpfexplore.methods.trees.data_checks import user_variable_warnings
from qpfexplore.methods.trees.method import trees_among

# The axes of an array over (method, time, lead, *space). Stations have rows but no columns.
LEAD_AXIS = 2
ROW_AXIS = 3


def _forecast_tiles(details: DistributionDetails, run: Run, block: Block) -> list[tuple[np.ndarray, Fields]]:
    """Forecast a block, and return the points and the stacked fields of each of its tiles."""
    return [(tile.points, stack_fields(run(tile), details)) for tile in block.tiles()]


def _forecast_block(details: DistributionDetails, block: Block, run: Run) -> Fields:
    """Forecast a block as one chunk of the result: each field over (method, time, one lead, *space, ...).

    It has all the starts, with missing values at those that the scheme does not forecast.
    """
    fields_by_tile = [fields for _, fields in _forecast_tiles(details, run, block)]
    chunks = {}
    for name in fields_by_tile[0]:
        issued = np.concatenate([fields[name] for fields in fields_by_tile], axis=1).swapaxes(1, 2)
        method_count, _, points, *last_shape = issued.shape
        at_all_starts = all_missing((method_count, block.starts.size, points, *last_shape), issued.dtype)
        at_all_starts[:, run.windows.rows] = issued
        chunks[name] = at_all_starts.reshape(method_count, block.starts.size, 1, *block.shape, *last_shape)
    return chunks


def _lazy_fields_at_lead(experiment: Experiment, run: Run, lead_index: int, details: DistributionDetails) -> Fields:
    """Return one lead's fields as dask arrays, with a task for each block."""
    import dask
    import dask.array

    # One point is forecast at once, to learn which fields there are, and their types and shapes.
    examples = _forecast_block(details, experiment.point_block(lead_index, 0, run.needs), run)
    shared_run = dask.delayed(experiment.run_maker(run, lead_index), pure=False)()
    lead_blocks = experiment.blocks(lead_index, run.needs)
    # Inside a partial, dask leaves the block alone, so that it is read only by its own task.
    tasks = [dask.delayed(partial(_forecast_block, details, block), pure=False)(shared_run) for block in lead_blocks]
    fields = {}
    for name, example in examples.items():
        arrays = []
        for block, task in zip(lead_blocks, tasks, strict=True):
            shape = (*example.shape[:ROW_AXIS], *block.shape, *example.shape[ROW_AXIS + len(block.shape) :])
            arrays.append(dask.array.from_delayed(task[name], shape, example.dtype))
        fields[name] = join_blocks(lead_blocks, arrays, ROW_AXIS)
    return fields


def _lazy_fields(
    experiment: Experiment, methods: Sequence[Method], level: float, details: DistributionDetails
) -> Fields:
    """Return all the fields as dask arrays. Where the cases do not fit in memory, their intervals would not either."""
    import dask.array

    arrays_by_name = defaultdict(list)
    for lead_index in range(len(experiment.leads)):
        run = experiment.run(methods, lead_index, level)
        for name, array in _lazy_fields_at_lead(experiment, run, lead_index, details).items():
            arrays_by_name[name].append(array)
    return {name: dask.array.concatenate(by_lead, LEAD_AXIS) for name, by_lead in arrays_by_name.items()}


def attrs_of_whole_run(
    experiment: Experiment, methods: Sequence[Method], level: float | None, lead_indices: Iterable[int]
) -> dict[str, Any]:
    """Return the experiment's attributes, with the warnings that take a pass over all the cases."""
    rows = experiment.training_rows(lead_indices)
    warnings = empty_strata_warnings(methods, experiment.cases, rows, experiment.predictor, experiment.min_cases)
    for tree in trees_among(methods):
        warnings += user_variable_warnings(tree, experiment.cases)
    return with_warnings(experiment.attrs(methods, level), warnings)


def interval_dataset(
    experiment: Experiment,
    methods: Sequence[Method],
    level: float,
    details: DistributionDetails = ONLY_INTERVALS,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Return the intervals of all cases, over (method_id, time, lead, *space). They are lazy if the cases are."""
    collector = IntervalCollector(experiment.cases, [method.id for method in methods], details.checked(methods))
    attrs = attrs_of_whole_run(experiment, methods, level, range(len(experiment.leads)))
    if experiment.cases["qpf"].chunks:
        collector.fields = _lazy_fields(experiment, methods, level, details)
        return collector.to_dataset(attrs, methods)
    points_done = 0
    for lead_index in range(len(experiment.leads)):
        run = experiment.run(methods, lead_index, level, progress=progress)
        for tiles in experiment.map(partial(_forecast_tiles, details), run, lead_index):
            collector.add_tiles(lead_index, run.windows.rows, tiles)
            points_done += sum(points.size for points, _ in tiles)
            if progress:
                progress(points_done, len(experiment.leads) * point_count(experiment.cases))
    return collector.to_dataset(attrs, methods)


def day_dataset(
    experiment: Experiment, method: Method, lead_index: int, row: int, level: float, details: DistributionDetails
) -> xr.Dataset:
    """Return the QPF, observations and intervals over space, for the forecast start that is nearest to ``row``."""
    windows = experiment.windows[lead_index].nearest(row)
    day = experiment.cases.isel(time=windows.rows, lead=[lead_index])
    collector = IntervalCollector(day, [method.id], details)
    run = experiment.run([method], lead_index, level, windows)
    for tiles in experiment.map(partial(_forecast_tiles, details), run, lead_index):
        collector.add_tiles(lead_index=0, rows=np.array([0]), tiles=tiles)
    result = collector.to_dataset(experiment.attrs([method], level)).assign(qpf=day["qpf"], obs=day["obs"])
    return with_long_names(result.isel(method_id=0, time=0, lead=0).compute())


def point_series(experiment: Experiment, method: Method, lead_index: int, point: int, level: float) -> xr.Dataset:
    """Return one point's cases and intervals, over the starts that the scheme forecasts."""
    run = experiment.run([method], lead_index, level)
    tile = experiment.point(lead_index, point, run.needs)
    (result,) = run(tile)
    cases = tile.at_starts(run.windows.rows)
    fields = {"qpf": cases.qpf, "spread": cases.spread, "obs": cases.obs, "lower": result.lower, "upper": result.upper}
    variables = {name: ("time", values[0]) for name, values in fields.items()}
    attrs = experiment.attrs([method], level) | {"place": experiment.places.describe(point)}
    coords = {"time": cases.starts, "lead": experiment.leads[lead_index], "method_id": method.id}
    series = with_long_names(xr.Dataset(variables, coords, attrs))
    series["spread"].attrs = predictor_attrs(experiment.cases, experiment.predictor)
    return series
