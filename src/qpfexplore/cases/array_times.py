"""Put the variables of a Dataset on ascending axes of forecast start and lead."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from qpfexplore.cases.columns import lead_hours
from qpfexplore.cases.dates import TIME_DTYPE, from_model_calendar, parse_times
from qpfexplore.cases.limits import require_within
from qpfexplore.cases.reading import Reading, counted
from qpfexplore.cases.roles import Roles
from qpfexplore.cases.units import split_header
from qpfexplore.messages import InputError

Amounts = dict[str, xr.Variable]


def arrange_times(data: xr.Dataset, amounts: Amounts, roles: Roles, reading: Reading) -> xr.Dataset:
    timing = {dim for role in ("time", "valid_time", "lead") for name in roles.get(role, []) for dim in data[name].dims}
    if "time" in roles and "lead" in roles:  # then an axis of valid times is only that of the observations
        timing = {*data[roles["time"][0]].dims, *data[roles["lead"][0]].dims}
    require_within(math.prod(data.sizes[dim] for dim in timing) * 16, reading.max_bytes, "its starts and leads")
    starts, leads = xr.broadcast(*map(xr.DataArray, _starts_and_leads(data, roles, reading)))
    dims = tuple(map(str, starts.dims))
    obs = amounts.pop("obs") if "obs" in amounts and not set(dims) <= set(amounts["obs"].dims) else None
    for role, variable in amounts.items():
        if lacking := [dim for dim in dims if dim not in variable.dims]:
            raise InputError(f"{roles[role][0]} lacks the dimension {lacking[0]}; give it for every start and lead")
    times, hours, index = _case_index(starts.values.ravel(), leads.values.ravel(), reading)
    per_case = sum(variable.nbytes for variable in amounts.values()) // starts.size
    require_within(index.size * per_case, reading.max_bytes, "its arrays over all starts and leads")
    repeats = _repeats(starts.values.ravel(), leads.values.ravel(), index, times, hours)
    index = _without_conflicts(index, repeats, amounts, starts, (times, hours), reading)
    arranged = {role: _taken(variable, dims, index) for role, variable in amounts.items()}
    if obs is not None:
        arranged["obs"] = _by_valid_time(data, obs, roles["obs"][0], (times, hours), reading)
    cases = xr.Dataset(arranged, {"time": times, "lead": hours})
    return cases if (filled := (index >= 0).any(axis=1)).all() else cases.isel(time=filled)


def _dates(array: xr.DataArray, reading: Reading) -> xr.Variable:
    if " since " in str(array.attrs.get("units")) and array.dtype.kind in "fiu":
        array = xr.decode_cf(xr.Dataset({"dates": array.variable.to_base_variable()}))["dates"].rename(array.name)
    values = np.asarray(array.values)
    if hasattr(values.flat[0], "calendar"):
        values = from_model_calendar(values)
    elif values.dtype.kind != "M":
        values = parse_times(pd.Series(values.ravel(), name=array.name), reading.date_order).reshape(values.shape)
    return xr.Variable(array.dims, values.astype(TIME_DTYPE))


def _hours(array: xr.DataArray) -> xr.Variable:
    units = array.attrs.get("units") or split_header(str(array.name))[1]
    hours = lead_hours(pd.Series(array.values.ravel(), name=array.name), units and str(units))
    return xr.Variable(array.dims, hours.reshape(array.shape))


def _duration(hours: np.ndarray) -> np.ndarray:
    return np.asarray(np.round(hours * 3600)).astype("timedelta64[s]")


def _starts_and_leads(data: xr.Dataset, roles: Roles, reading: Reading) -> tuple[xr.Variable, xr.Variable]:
    times = _dates(data[(roles.get("time") or roles["valid_time"])[0]], reading)
    if "lead" in roles:
        leads = _hours(data[roles["lead"][0]])
        if "time" not in roles:
            return times - xr.Variable(leads.dims, _duration(leads.values)), leads
        if "valid_time" not in reading.variables:
            reading.understood.pop("valid_time", None)
        return times, leads
    forecast_dims = {dim for role in ("qpf", "spread", "members") if role in roles for dim in data[roles[role][0]].dims}
    if "time" in roles and "valid_time" in roles and set(data[roles["valid_time"][0]].dims) <= forecast_dims:
        name = roles["valid_time"][0]
        return times, _hours(xr.DataArray(_dates(data[name], reading) - times, name=name))
    reading.note_missing_lead()
    return times, xr.Variable((), 0.0)


def _case_index(starts: np.ndarray, leads: np.ndarray, reading: Reading) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The two axes, and for each (time, lead) the flat position of its first field in the source, or -1."""
    dated = np.flatnonzero(~np.isnat(starts))
    if not len(dated):
        raise InputError("every time is missing; name the forecast start with --var time=NAME")
    if undated := len(starts) - len(dated):
        reading.note(f"{counted(undated, 'field')} dropped: the time is missing or not a day of the real calendar")
    times, rows = np.unique(starts[dated], return_inverse=True)
    hours, columns = np.unique(leads[dated], return_inverse=True)
    if len(times) * len(hours) > 100 * len(dated):
        raise InputError(f"{len(times):,} starts and {len(hours):,} leads hardly ever pair up; round them to cycles")
    require_within(len(times) * len(hours) * 8, reading.max_bytes, "its starts and leads")
    index = np.full((len(times), len(hours)), -1)
    cells, first = np.unique(rows * len(hours) + columns, return_index=True)
    index.flat[cells] = dated[first]
    return times, hours, index


def _repeats(
    starts: np.ndarray, leads: np.ndarray, index: np.ndarray, times: np.ndarray, hours: np.ndarray
) -> list[tuple[int, int, int]]:
    """The flat position, the time index and the lead index of each field whose key came before."""
    later = np.setdiff1d(np.flatnonzero(~np.isnat(starts)), index)
    return [(int(at), int(times.searchsorted(starts[at])), int(hours.searchsorted(leads[at]))) for at in later]


def _without_conflicts(
    index: np.ndarray,
    repeats: list[tuple[int, int, int]],
    amounts: Amounts,
    starts: xr.DataArray,
    axes: tuple[np.ndarray, np.ndarray],
    reading: Reading,
) -> np.ndarray:
    def field(variable: xr.Variable, position: int) -> xr.Variable:
        return variable.isel(dict(zip(starts.dims, np.unravel_index(position, starts.shape), strict=True)))

    kept = index.copy()
    for position, row, column in repeats:
        if not all(field(each, position).equals(field(each, index[row, column])) for each in amounts.values()):
            kept[row, column] = -1
            if reading.duplicates != "drop" or (kept < 0).all():
                raise InputError(
                    f"time {pd.Timestamp(axes[0][row]):%Y-%m-%d %H:%M}, lead {axes[1][column]:g} h is repeated "
                    "with conflicting values; correct that, or add --duplicates drop to leave such keys out"
                )
    if dropped := int((kept != index).sum()):
        reading.note(f"{counted(dropped, 'repeated key')} with conflicting values dropped")
    if merged := sum(int(kept[row, column] >= 0) for _, row, column in repeats):
        reading.note(f"{counted(merged, 'repeated field')} merged with an identical one")
    return kept


def _taken(variable: xr.Variable, dims: tuple[str, ...], index: np.ndarray) -> xr.Variable:
    """The fields at these flat positions along ``dims``, over (time, lead, ...), and NaN where the position is -1."""
    others = [dim for dim in variable.dims if dim not in dims]
    values = variable.transpose(*dims, *others).data
    if len(dims) == 2 and values.shape[:2] == index.shape and (index.ravel() == np.arange(index.size)).all():
        return xr.Variable(("time", "lead", *others), values, variable.attrs)
    source_shape = values.shape[: len(dims)]
    fields = [_lead_fields(values, source_shape, column) for column in index.T]
    return xr.Variable(("time", "lead", *others), np.stack(fields, axis=1), variable.attrs)


def _lead_fields(values: np.ndarray, source_shape: tuple[int, ...], positions: np.ndarray) -> np.ndarray:
    present = positions >= 0
    if len(source_shape) > 1 and present.any():
        # One lead usually lies along one row or column of the source, which dask can slice cheaply.
        where = np.unravel_index(np.where(present, positions, positions[present][0]), source_shape)
        picks = [int(axis[0]) if (axis == axis[0]).all() else axis for axis in where]
        if sum(isinstance(pick, np.ndarray) for pick in picks) == 1:
            line = values[tuple(slice(None) if isinstance(pick, np.ndarray) else pick for pick in picks)]
            along = next(pick for pick in picks if isinstance(pick, np.ndarray))
            return _lead_fields(line, line.shape[:1], np.where(present, along, -1))
    fields = values.reshape(-1, *values.shape[len(source_shape) :])[np.maximum(positions, 0)]
    return fields if present.all() else np.where(present.reshape(-1, *[1] * (fields.ndim - 1)), fields, np.nan)


def _by_valid_time(
    data: xr.Dataset, obs: xr.Variable, name: str, axes: tuple[np.ndarray, np.ndarray], reading: Reading
) -> xr.Variable:
    """Observations that have no lead, paired with each forecast by its valid time."""
    clocks = [coord for coord in data[name].coords.values() if coord.ndim == 1 and _holds_dates(coord)]
    clocks = [coord for coord in clocks if coord.name in obs.dims] or clocks
    if len(clocks) != 1:
        raise InputError(f"{name} has neither the forecast's dimensions nor one axis of valid times; give it either")
    observed = pd.DatetimeIndex(_dates(clocks[0], reading).values)
    dated = np.flatnonzero(observed.notna())
    if observed[dated].has_duplicates:
        repeated = observed[dated][observed[dated].duplicated()][0]
        raise InputError(f"{name} has the time {repeated:%Y-%m-%d %H:%M} twice; keep one observation a time")
    valid = axes[0][:, None] + _duration(axes[1])
    index = np.append(dated, -1)[observed[dated].get_indexer(valid.ravel())].reshape(valid.shape)
    require_within(index.size * obs.nbytes // len(observed), reading.max_bytes, f"{name} at every start and lead")
    if (index < 0).all():
        raise InputError(
            f"no time of {name} equals a forecast's start + lead; stamp observations with the end of their period"
        )
    reading.note(
        f"{name} has no lead, so its times are taken as valid times; "
        f"{int((index >= 0).sum()):,} of {index.size:,} forecasts have one at start + lead"
    )
    return _taken(obs, (str(clocks[0].dims[0]),), index)


def _holds_dates(coord: xr.DataArray) -> bool:
    undecoded = " since " in str(coord.attrs.get("units"))
    return coord.dtype.kind == "M" or undecoded or hasattr(coord.values.flat[0], "calendar")
