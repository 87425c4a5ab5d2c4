"""Pair field by field into arrays, as ``prepare`` does into a store."""

from datetime import timedelta

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import valid_times
from qpfexplore.messages import InputError
from qpfexplore.sources.common.summary import Summary
from qpfexplore.sources.decode.limits import require_within
from qpfexplore.sources.pair.cubes import taken
from qpfexplore.sources.pair.merging import MOST_BYTES
from qpfexplore.sources.pair.observations import Observations
from qpfexplore.sources.pair.recipes import UNUSABLE, Key, Pairing, label, period_of
from qpfexplore.sources.pair.series import Terms
from qpfexplore.sources.pair.totals import Totals
from qpfexplore.sources.understand.places.layout import Layout


def _in_layout(values: np.ndarray, layout: Layout, leading: int) -> np.ndarray:
    """From the ascending order in which places are paired, back to the file's."""
    return values[(*[slice(None)] * leading, *layout.geometry[1].values())]


def _require_room(size: int, max_bytes: int | None) -> None:
    require_within(size, max_bytes, "the paired cases")
    if size > MOST_BYTES:
        raise InputError(f"the paired cases would take {size / 1e9:.0f} GB; store them with `qpfexplore prepare`")


def paired_forecasts(
    pairing: Pairing, length: timedelta, layout: Layout, summary: Summary, max_bytes: int | None
) -> xr.Dataset:
    recipes, totals = dict(pairing.recipes(length, summary)), Totals(layout.geometry[0], summary)
    width = max((recipe.member_count for recipe in recipes.values()), default=0)
    cells = len({run for run, _ in recipes}) * len({lead for _, lead in recipes})
    _require_room(8 * cells * (width + 3) * int(np.prod(totals.target.shape)), max_bytes)
    forecasts = {}
    for key, recipe in recipes.items():
        if forecast := totals.forecast(recipe):
            forecasts[key] = forecast
        else:
            summary.leave_out(UNUSABLE, label(key))
    if not forecasts:
        raise InputError(". ".join(["nothing could be paired", *summary.reasons()[:3]]))
    (times, rows), (leads, columns) = (np.unique(axis, return_inverse=True) for axis in zip(*forecasts, strict=True))
    labels = {
        name: at for at, name in enumerate(dict.fromkeys(name for _, members in forecasts.values() for name in members))
    }
    shape, arrays = (len(times), len(leads), *totals.target.shape), {}
    for row, column, (variables, members) in zip(rows, columns, forecasts.values(), strict=True):
        for name, values in (
            variables | ({"members": np.stack(list(members.values()), -1)} if members else {})
        ).items():
            if name not in arrays:
                arrays[name] = np.full((*shape, len(labels)) if name == "members" else shape, np.nan, values.dtype)
            arrays[name][row, column][(..., [labels[each] for each in members]) if name == "members" else ...] = values
    dims = ("time", "lead", *layout.sizes, "member")
    coords = {"time": times.astype("datetime64[ns]"), "lead": leads, **layout.coords.coords}
    cases = xr.Dataset(
        {name: (dims[: each.ndim], _in_layout(each, layout, 2)) for name, each in arrays.items()}, coords
    )
    return cases.assign_coords(member=list(labels)) if labels else cases


def observation_plan(cases: xr.Dataset, obs: Observations, length: timedelta) -> dict[Key, Terms | None]:
    runs = cases["time"].values.astype("datetime64[s]").tolist()
    return {
        (run, lead): obs.terms(run, period_of((run, lead), length))
        for run in runs
        for lead in cases["lead"].values.tolist()
    }


def observed(cases: xr.Dataset, plan: dict[Key, Terms | None], layout: Layout, summary: Summary) -> xr.Variable:
    """Each period is read once, however many forecasts share it."""
    totals, found = Totals(layout.geometry[0], summary), {}
    for terms in dict.fromkeys(tuple(terms) for terms in plan.values() if terms):
        if (total := totals.total(list(terms))) is not None:
            found[terms] = total
    position = {terms: index for index, terms in enumerate(found)}
    index = np.reshape([position.get(tuple(terms or ()), -1) for terms in plan.values()], (cases.sizes["time"], -1))
    values = _in_layout(np.array(list(found.values()) or [np.full(totals.target.shape, np.nan)]), layout, 1)
    if chunked := [each for each in cases.data_vars.values() if each.chunks]:
        values = (
            xr.Variable(("field", *layout.sizes), values)
            .chunk({dim: chunked[0].chunksizes[dim] for dim in layout.sizes})
            .data
        )
    return xr.Variable(("time", "lead", *layout.sizes), taken(values, values.shape[:1], index))


def by_valid_time(cases: xr.Dataset, obs: xr.DataArray) -> xr.Variable:
    """For a cube of observations at the same places and of the same period, which has no leads."""
    valid = np.column_stack([valid_times(cases["time"].values, lead) for lead in cases["lead"].values])
    index = obs.indexes["time"].get_indexer(valid.ravel()).reshape(valid.shape)
    return xr.Variable(obs.dims, taken(obs.data[:, 0], obs.shape[:1], index))
