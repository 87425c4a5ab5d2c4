"""Intervals and regression coefficients as labelled datasets."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import coords_over, point_count, space_dims, space_shape
from qpfexplore.cases.tiles import Block
from qpfexplore.messages import InputError
from qpfexplore.methods.base import Intervals, Method
from qpfexplore.methods.class_sums import FIT_FIELDS
from qpfexplore.methods.distribution import Distribution, DistributionMethod
from qpfexplore.methods.experiment import Experiment, Run
from qpfexplore.methods.regression import Regressions
from qpfexplore.parallel import map_in_order

Fields = dict[str, np.ndarray]
LAST_DIMS = {"quantiles": ("level",), "probability": ("threshold",)}
ATTRS: dict[str, dict[str, object]] = {
    "lower": {"long_name": "lower bound of the QPF interval", "units": "mm"},
    "upper": {"long_name": "upper bound of the QPF interval", "units": "mm"},
    "ae": {"long_name": "predicted absolute error", "units": "mm"},
    "ae_lower": {"long_name": "lower bound of the absolute error", "units": "mm"},
    "ae_upper": {"long_name": "upper bound of the absolute error", "units": "mm"},
    "quantiles": {"long_name": "quantile of precipitation", "units": "mm"},
    "probability": {"long_name": "probability of reaching the threshold", "units": "1"},
    "fit": {"long_name": "index along stratum of the fit that served the case; -1 for none"},
    "fit_reason": {
        "long_name": "why that fit served; -1 for none",
        "flag_values": np.arange(4, dtype=np.int16),
        "flag_meanings": "own_stratum thin_fallback hybrid_switch thin_fallback_and_hybrid_switch",
    },
}


def _missing(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    return np.full(shape, np.nan if dtype.kind == "f" else -1, dtype)


@dataclass(frozen=True)
class Details:
    """What to work out from a whole distribution, beside its interval."""

    ae: bool = False
    quantiles: tuple[float, ...] = ()
    thresholds: tuple[float, ...] = ()

    def checked(self, methods: Sequence[Method]) -> Details:
        if (self.quantiles or self.thresholds) and not any(isinstance(m, DistributionMethod) for m in methods):
            raise InputError("a regression gives no quantiles or probabilities; choose a method such as blend")
        if not all(0 <= threshold < np.inf for threshold in self.thresholds):
            raise InputError(f"thresholds {list(self.thresholds)} must be amounts of 0 or more")
        return self

    def of(self, result: Intervals) -> Fields:
        fields = {"lower": result.lower, "upper": result.upper, **result.details}
        if result.details:
            return fields
        wanted: dict[str, tuple[tuple[int, ...], Callable[[Distribution], np.ndarray]]] = {}
        if self.ae:
            wanted["ae"] = ((), Distribution.expected_error)
        if self.quantiles:
            wanted["quantiles"] = ((len(self.quantiles),), lambda forecast: forecast.quantile(self.quantiles))
        if self.thresholds:
            wanted["probability"] = ((len(self.thresholds),), lambda forecast: forecast.exceedance(self.thresholds))
        for name, (extra, compute) in wanted.items():
            fields[name] = _missing((*result.lower.shape, *extra), result.lower.dtype)
            for index, forecast in result.distributions:
                fields[name][index] = compute(forecast)
        return fields


ONLY_INTERVALS = Details()


def stack_fields(results: Sequence[Intervals], details: Details) -> Fields:
    """Each field over (method, point, start, ...), missing for the methods that lack it."""
    each = [details.of(result) for result in results]
    samples = {name: array for fields in each for name, array in fields.items()}
    return {
        name: np.stack([fields[name] if name in fields else _missing(like.shape, like.dtype) for fields in each])
        for name, like in samples.items()
    }


class IntervalStore:
    """Gathers tiles into one dataset over (method_id, time, lead, *space)."""

    def __init__(self, cases: xr.Dataset, ids: Sequence[str], details: Details) -> None:
        self.cases, self.ids, self.details = cases, list(ids), details
        self.fields: Fields = {}

    def put(self, lead_index: int, rows: np.ndarray, pieces: Iterable[tuple[np.ndarray, Fields]]) -> None:
        shape = (len(self.ids), self.cases.sizes["time"], self.cases.sizes["lead"], point_count(self.cases))
        for points, fields in pieces:
            for name, values in fields.items():
                if name not in self.fields:
                    self.fields[name] = _missing((*shape, *values.shape[3:]), values.dtype)
                self.fields[name][:, rows[:, None], lead_index, points] = values.swapaxes(1, 2)

    def dataset(self, regressions: Regressions | None, attrs: dict) -> xr.Dataset:
        dims = ("time", "lead", *space_dims(self.cases))
        shape = (len(self.ids), *self.cases["qpf"].shape)
        variables = {
            name: (
                ("method_id", *dims, *LAST_DIMS.get(name, ())),
                values.reshape(*shape, *values.shape[values.ndim - (name in LAST_DIMS) :]),
                ATTRS[name],
            )
            for name, values in self.fields.items()
        }
        coords: dict = {"method_id": self.ids, **coords_over(self.cases, *dims)}
        if self.details.quantiles:
            coords["level"] = list(self.details.quantiles)
        if self.details.thresholds:
            coords["threshold"] = ("threshold", list(self.details.thresholds), {"units": "mm"})
        if regressions:
            coords["stratum"] = [stratum.label() for stratum in regressions.strata]
        return with_grid_mapping(xr.Dataset(variables, coords, attrs))


def with_grid_mapping(result: xr.Dataset) -> xr.Dataset:
    if "crs" in result.coords:
        for variable in result.data_vars.values():
            variable.attrs["grid_mapping"] = "crs"
    return result


def over_space(cases: xr.Dataset, fields: Fields) -> xr.Dataset:
    """Values in flat order, on the grid or at the stations of the cases."""
    dims, shape = space_dims(cases), space_shape(cases)
    variables = {name: (dims, values.reshape(shape)) for name, values in fields.items()}
    return with_grid_mapping(xr.Dataset(variables, coords_over(cases, *dims)))


def _block_intervals(details: Details, run: Run, block: Block) -> list[tuple[np.ndarray, Fields]]:
    return [(tile.points, stack_fields(run(tile), details)) for tile in block.tiles()]


def _whole_block(details: Details, run: Run, block: Block) -> Fields:
    """Each field over (method, time, 1, *the block's rectangle, ...), at all starts."""
    pieces, fields = [found for _, found in _block_intervals(details, run, block)], {}
    for name in pieces[0]:
        issued = np.concatenate([piece[name] for piece in pieces], axis=1).swapaxes(1, 2)
        whole = _missing((len(issued), block.starts.size, *issued.shape[2:]), issued.dtype)
        whole[:, run.windows.rows] = issued
        fields[name] = whole.reshape(
            *whole.shape[:2], 1, *(part.stop - part.start for part in block.window), *whole.shape[3:]
        )
    return fields


def _lazy_fields(experiment: Experiment, methods: Sequence[Method], level: float, details: Details) -> Fields:
    """For dask-backed cases, whose intervals would not fit in memory either: a task a block."""
    import dask
    import dask.array

    by_lead = []
    for lead_index in range(len(experiment.leads)):
        run = experiment.run(methods, lead_index, level)
        like, bands = _whole_block(details, run, experiment.point_block(lead_index, 0, run.extras)), defaultdict(list)
        for block in experiment.blocks(lead_index, run.extras):
            # Inside a partial, dask leaves the block alone, so that it is read only by its own task.
            task = dask.delayed(partial(_whole_block, details, run, block), pure=False)()
            bands[block.window[1:2] and block.window[1].start].append(
                (task, [part.stop - part.start for part in block.window])
            )
        lead = {}
        for name, sample in like.items():
            head, tail = sample.shape[:3], sample.shape[3 + len(space_dims(experiment.cases)) :]
            strips = [
                dask.array.concatenate(
                    [dask.array.from_delayed(task[name], (*head, *size, *tail), sample.dtype) for task, size in band], 3
                )
                for band in bands.values()
            ]
            lead[name] = dask.array.concatenate(strips, 4) if len(strips) > 1 else strips[0]
        by_lead.append(lead)
    return {name: dask.array.concatenate([lead[name] for lead in by_lead], 2) for name in by_lead[0]}


def interval_dataset(
    experiment: Experiment, methods: Sequence[Method], level: float, details: Details = ONLY_INTERVALS
) -> xr.Dataset:
    store = IntervalStore(experiment.cases, [method.id for method in methods], details.checked(methods))
    if experiment.cases["qpf"].chunks:
        store.fields = _lazy_fields(experiment, methods, level, details)
        return store.dataset(experiment.regressions(methods), {**experiment.attrs(), "level": level})
    for lead_index in range(len(experiment.leads)):
        run = experiment.run(methods, lead_index, level)
        for pieces in experiment.map(partial(_block_intervals, details), run, lead_index):
            store.put(lead_index, run.windows.rows, pieces)
    return store.dataset(experiment.regressions(methods), {**experiment.attrs(), "level": level})


def day_dataset(
    experiment: Experiment, method: Method, lead_index: int, row: int, level: float, details: Details
) -> xr.Dataset:
    """One start's cases and intervals, over space alone."""
    windows = experiment.windows[lead_index].nearest(row)
    day = experiment.cases.isel(time=windows.rows, lead=[lead_index])
    store = IntervalStore(day, [method.id], details)
    run = experiment.run([method], lead_index, level, windows)
    for pieces in experiment.map(partial(_block_intervals, details), run, lead_index):
        store.put(0, np.array([0]), pieces)
    result = store.dataset(None, {**experiment.attrs(), "level": level}).assign(qpf=day["qpf"], obs=day["obs"])
    return result.isel(method_id=0, time=0, lead=0).compute()


def _block_fits(regressions: Regressions, rows: slice, block: Block) -> tuple[np.ndarray, np.ndarray]:
    return block.points, np.concatenate([regressions.fit(tile.at_starts(rows)) for tile in block.tiles()])


def coefficient_dataset(
    cases: xr.Dataset, regressions: Regressions, blocks_by_lead: Sequence[list[Block]], rows: slice = slice(None)
) -> xr.Dataset:
    """Every stratum's regression on some starts, over (lead, *space, stratum)."""
    fits = np.empty((len(blocks_by_lead), point_count(cases), len(regressions.strata), len(FIT_FIELDS)))
    for lead_index, blocks in enumerate(blocks_by_lead):
        for points, values in map_in_order(partial(_block_fits, regressions, rows), blocks):
            fits[lead_index, points] = values
    fits = fits.reshape(fits.shape[0], *space_shape(cases), *fits.shape[2:])
    dims = ("lead", *space_dims(cases), "stratum")
    coords = {**coords_over(cases, *dims), "stratum": [stratum.label() for stratum in regressions.strata]}
    return with_grid_mapping(xr.Dataset({name: (dims, fits[..., i]) for i, name in enumerate(FIT_FIELDS)}, coords))


def point_series(experiment: Experiment, method: Method, lead_index: int, point: int, level: float) -> xr.Dataset:
    """One point's cases and intervals, over its forecast starts."""
    run = experiment.run([method], lead_index, level)
    tile = experiment.point(lead_index, point, run.extras)
    (result,), cases = run(tile), tile.at_starts(run.windows.rows)
    fields = {"qpf": cases.qpf, "spread": cases.spread, "obs": cases.obs, "lower": result.lower, "upper": result.upper}
    return xr.Dataset({name: ("time", values[0]) for name, values in fields.items()}, {"time": cases.starts})
