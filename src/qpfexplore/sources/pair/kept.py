"""Bring the kept variables of all the files to the cases' starts, leads and places, with their values unchanged."""

from __future__ import annotations

import shlex
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from qpfexplore.messages import InputError, counted, join_with_and
from qpfexplore.sources.common.kept import Kept, cannot_keep, codes_in, flag_attrs, kept_names_in, name_in_cases
from qpfexplore.sources.common.reading import Reading, errors_naming_file
from qpfexplore.sources.decode.limits import NUMBER_BYTES, require_within
from qpfexplore.sources.inputs import Inputs
from qpfexplore.sources.log import Log
from qpfexplore.sources.pair.cubes import arrange_by_start_and_lead, flip_grid_axes
from qpfexplore.sources.pair.merging import merge_amounts
from qpfexplore.sources.pair.recipes import ForecastKey, period_of
from qpfexplore.sources.pair.regrid import Regridder
from qpfexplore.sources.understand.amount import FORECAST_ROLES, Amount
from qpfexplore.sources.understand.field import HOUR
from qpfexplore.sources.understand.keeping import require_few_classes
from qpfexplore.sources.understand.period import NUMPY_HOUR
from qpfexplore.sources.understand.places.layout import Layout, Places
from qpfexplore.sources.understand.times import Clock
from qpfexplore.sources.xarray_internals import is_in_memory

_USUAL_MISSING_CODES = (-999, -999.9, -9999, -9999.9, -99999, -32767, -32768, 99999, 32767)
_MOST_BYTES_TO_LOAD = 2**26


@dataclass(frozen=True)
class KeptPart:
    """One file's share of a kept variable, with the forecast whose times and places it has."""

    kept: Kept
    forecast: Amount
    role: str

    @property
    def sizes(self) -> dict[str, int]:
        """The forecast's dimensions of time and then of space."""
        clock = self.forecast.clock
        return dict(zip(clock.dims, clock.stamps.shape, strict=True)) | self.forecast.layout.sizes

    @property
    def clock(self) -> Clock:
        """The forecast's times, with each stamp moved to the end of its period, which is where leads count to."""
        clock = self.forecast.clock
        ends = clock.stamps
        spans = self.forecast.spans
        if spans is not None:
            ends = spans[1]
        return Clock(clock.dims, ends, clock.starts, has_gaps=True)


@dataclass(frozen=True)
class KeptVariable:
    """A kept variable in all the files that have it. Their codes for any classes have been made to agree."""

    name: str
    parts: list[KeptPart]

    def attrs(self, dtype: np.dtype) -> dict[str, Any]:
        """Return its units and description, and the meanings of any codes, for values of this type."""
        attrs: dict[str, Any] = {}
        for part in self.parts:
            attrs = part.kept.attrs | attrs
        return attrs | flag_attrs(self.parts[0].kept.final_codes, dtype)


def gather_kept_variables(inputs: Inputs, stored_cases: xr.Dataset | None) -> list[KeptVariable]:
    """Collect the kept variables from the files' forecasts. Call this before those are joined."""
    parts_by_name = defaultdict(list)
    for role in FORECAST_ROLES:
        for forecast in inputs.amounts.get(role, []):
            for name, kept in forecast.kept.items():
                parts_by_name[name].append(KeptPart(kept, forecast, role))

    variables = []
    for name, parts in parts_by_name.items():
        _warn_of_files_without(name, parts, inputs)
        stored_attrs = None
        if stored_cases is not None and name in stored_cases:
            stored_attrs = stored_cases[name].attrs
        with errors_naming_file(parts[0].forecast.origin):
            variable = make_kept_variable(name, parts, stored_attrs)
        _warn_of_undeclared_gaps(variable, inputs.log)
        variables.append(variable)
    value_count = sum(np.prod(list(part.sizes.values())) for parts in parts_by_name.values() for part in parts)
    require_within(NUMBER_BYTES * int(value_count), inputs.options.max_bytes, "the kept variables")
    return variables


def _warn_of_files_without(name: str, parts: list[KeptPart], inputs: Inputs) -> None:
    lacking = [forecast.origin for forecast in inputs.amounts[parts[0].role] if name not in forecast.kept]
    if lacking:
        inputs.log.warn(f"{name} is not in {counted(len(lacking), 'file')} (first: {lacking[0]}), so it has gaps")


def make_kept_variable(name: str, parts: list[KeptPart], stored_attrs: dict | None = None) -> KeptVariable:
    """Check that the files and any store mean the same by a name, and give each class one code in them all."""
    all_attrs = [stored_attrs or {}, *(part.kept.attrs for part in parts)]
    units = sorted({str(attrs["units"]) for attrs in all_attrs if attrs.get("units")})
    if len(units) > 1:
        raise cannot_keep(name, f"it comes in {units[0]} and in {units[1]}; convert it to one unit first")

    codes = codes_in(stored_attrs or {})
    is_stored_as_numbers = stored_attrs is not None and not codes
    if codes or any(part.kept.code_of_meaning for part in parts):
        if is_stored_as_numbers or any(_holds_plain_numbers(part.kept) for part in parts):
            raise cannot_keep(name, "it has classes in one file or store, and plain numbers in another")
        codes = _extend_codes(name, codes, [part.kept for part in parts])
    return KeptVariable(name, [replace(part, kept=replace(part.kept, final_codes=codes)) for part in parts])


def _holds_plain_numbers(kept: Kept) -> bool:
    """Return whether a file has numbers that name no classes. A column that is empty throughout could be either."""
    return not kept.code_of_meaning and bool(kept.values.notnull().any())


def _extend_codes(name: str, stored_codes: dict[str, float], all_kept: list[Kept]) -> dict[str, float]:
    """Give a code to each class that the store lacks: the file's own if that is free, and otherwise the next."""
    codes = dict(stored_codes)
    for kept in all_kept:
        for meaning, code in kept.code_of_meaning.items():
            if kept.has_own_codes and meaning not in codes and code not in codes.values():
                codes[meaning] = code
    new_meanings = {meaning for kept in all_kept for meaning in kept.code_of_meaning} - codes.keys()
    for meaning in sorted(new_meanings):
        codes[meaning] = max(codes.values(), default=-1.0) + 1
    if new_meanings:
        require_few_classes(name, len(codes))
    return codes


def _warn_of_undeclared_gaps(variable: KeptVariable, log: Log) -> None:
    """Warn if the lowest or highest value looks like a code for a gap. It stays, since it may be a true value."""
    for part in variable.parts:
        kept = part.kept
        is_cheap_to_read = not kept.values.chunks and kept.values.nbytes <= _MOST_BYTES_TO_LOAD
        if kept.code_of_meaning or not (is_in_memory(kept.values) or is_cheap_to_read):
            continue
        with errors_naming_file(part.forecast.origin):
            values = kept.decode(kept.values.values)
        for extreme in (np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)):
            if np.isclose(extreme, _USUAL_MISSING_CODES, rtol=1e-6).any():
                setting = shlex.quote(f"{variable.name}={extreme:g}")
                log.warn(
                    f"{variable.name} holds {extreme:g}, which is kept as a value; "
                    f"if it marks a gap, add --missing-code {setting}"
                )
                return


def with_settled_periods(variable: KeptVariable, inputs: Inputs) -> KeptVariable:
    """Give each part the period that its forecast got after the files were joined, which may move its valid times."""
    parts = []
    for part in variable.parts:
        if part.forecast.spans is None:
            relatives = [*inputs.amounts[part.role], *(other.forecast for other in variable.parts)]
            period = next((amount.period for amount in relatives if amount.period), None)
            part = replace(part, forecast=replace(part.forecast, period=period))
        parts.append(part)
    return replace(variable, parts=parts)


def require_stored_variables(variables: list[KeptVariable], stored_cases: xr.Dataset) -> None:
    """Refuse forecasts that lack a variable of the store, since they would blank it wherever they replace others."""
    lacking = sorted(set(kept_names_in(stored_cases)) - {variable.name for variable in variables})
    if lacking:
        raise InputError(
            f"the store keeps {join_with_and(lacking)}, so its new forecasts must too; "
            f"add --keep {shlex.quote(','.join(lacking))}, or choose a new output"
        )


def add_kept_to_aligned_cases(cases: xr.Dataset, variables: list[KeptVariable], reading: Reading) -> xr.Dataset:
    """Add each variable over all the cases' starts, leads and places. It is lazy if its forecast is."""
    for variable in variables:
        try:
            amount, *on_other_grids = merge_amounts(
                [_as_amount(variable.name, part) for part in variable.parts], reading
            )
            if on_other_grids:
                raise InputError("its files differ in their grids or their kinds of time")
            cube = arrange_by_start_and_lead(amount, reading)
        except InputError as error:
            raise cannot_keep(variable.name, str(error)) from None
        labels = {dim: cases.indexes[dim] for dim in ("time", "lead", "station") if dim in cases.indexes}
        values = cube.reindex(labels).variable
        if not values.chunks:
            values = values.copy(data=np.array(values.values, order="C"))  # a broadcast view cannot be written to
        values.attrs = variable.attrs(values.dtype)
        # An elevation, say, may have come along with the places as a coordinate too.
        cases = cases.drop_vars(variable.name, errors="ignore").assign({variable.name: values})
    return cases


def _as_amount(name: str, part: KeptPart) -> Amount:
    """Decode a part and repeat it over its forecast's dimensions, so that it can be joined and arranged like one."""
    kept = part.kept
    sizes = part.sizes
    if part.forecast.values.chunks:
        chunks = {dim: part.forecast.values.chunksizes[dim] for dim in sizes}
        stored = kept.values.chunk({dim: chunks[str(dim)] for dim in kept.values.dims})
        decoded = xr.Variable(stored.dims, stored.data.map_blocks(kept.decode, dtype=kept.dtype))
        values = decoded.set_dims(sizes).chunk(chunks)
    else:
        values = xr.Variable(kept.values.dims, kept.decode(kept.values.values)).set_dims(sizes)
    return Amount(name, part.forecast.origin, values, part.clock, part.forecast.layout)


def kept_through_pairing(
    variables: list[KeptVariable], places: Places, period_length: timedelta, delay: timedelta, inputs: Inputs
) -> list[KeptVariable]:
    """Return the variables that have one value for each forecast, where forecasts are made one by one.

    Any other is refused if the user asked for it, and left out with a note if it only came along with some cases.
    """
    fitting = []
    for variable in variables:
        try:
            _require_to_fit_pairing(variable, period_length, delay, inputs)
            _make_samplers(variable, places)
        except InputError:
            if variable.name in map(name_in_cases, inputs.options.keep):
                raise
            inputs.log.note(f"{variable.name} left out, since it has no one value for each of the new cases")
        else:
            fitting.append(variable)
    return fitting


def _make_samplers(variable: KeptVariable, target: Places) -> dict[Layout, Regridder]:
    """Return, for each layout of its files, what picks the variable's values at the cases' places."""
    samplers = {}
    for layout in {part.forecast.layout for part in variable.parts}:
        samplers[layout] = Regridder(layout.geometry[0], target, Log())
        if samplers[layout].sampled_cells is None:
            raise cannot_keep(
                variable.name,
                "the cases are on another grid, and a kept variable is never averaged; "
                "choose its own grid with --grid, or stations",
            )
    return samplers


def _require_to_fit_pairing(variable: KeptVariable, period_length: timedelta, delay: timedelta, inputs: Inputs) -> None:
    """Refuse a variable that has no one value for a forecast of this period."""
    remedy = "leave out --keep"
    if any(fields for option, fields in inputs.archived_fields.items() if option != "obs"):
        raise cannot_keep(variable.name, f"nothing can be kept beside forecasts from an archive; {remedy}")

    hours = period_length / HOUR
    if any(_has_shorter_steps(part.forecast, hours) for part in variable.parts):
        raise cannot_keep(
            variable.name,
            f"the forecasts are summed to {hours:g} h, and it has a value for each of their shorter steps; "
            f"give forecasts of {hours:g} h with one value each, or {remedy}",
        )

    if all(part.role == "qpf" for part in variable.parts):
        return
    # The QPF may be paired with an earlier run of the ensemble, whose leads are not the cases'.
    qpf_runs = {field.run for field in inputs.fields_for("qpf")} - {None}
    own_runs = {run for part in variable.parts for run in part.clock.runs.astype("datetime64[s]").tolist()}
    if qpf_runs and (delay or not qpf_runs <= own_runs):
        raise cannot_keep(
            variable.name, f"it comes with the ensemble, whose runs are not the QPF's; put it with the QPF, or {remedy}"
        )


def _has_shorter_steps(forecast: Amount, hours: float) -> bool:
    """Return whether a period of this length takes in several of the forecast's steps."""
    clock = forecast.clock
    spans = forecast.spans
    if spans is not None and not forecast.is_cumulative:
        steps = (spans[1] - spans[0]) / NUMPY_HOUR
    elif clock.has_starts:
        steps = np.diff(clock.leads, prepend=0)
    else:
        steps = np.diff(clock.runs) / NUMPY_HOUR
    return bool(((steps > 0) & (steps < hours)).any())


class KeptFields:
    """Reads one kept variable a forecast at a time, at the cases' places."""

    def __init__(self, variable: KeptVariable, target: Places, stated_lead: float | None, reading: Reading) -> None:
        self._variable = variable
        self._target = target
        self._stated_lead = (stated_lead or 0) * HOUR
        self._reading = reading
        self._dtype = np.result_type(*(part.kept.dtype for part in variable.parts))
        self._samplers = _make_samplers(variable, target)

    @cached_property
    def _sources(self) -> dict[tuple[datetime, datetime], list[tuple[KeptPart, tuple[int, ...]]]]:
        """For each start and valid time, the parts that have it, and its index along their dimensions of time."""
        sources = defaultdict(list)
        for part in self._variable.parts:
            if part.kept.values.nbytes <= _MOST_BYTES_TO_LOAD:  # far quicker than a field at a time
                part = replace(part, kept=replace(part.kept, values=part.kept.values.compute()))
            clock = part.clock
            ends = np.asarray(clock.stamps, "datetime64[s]")
            starts = ends - np.timedelta64(self._stated_lead, "s")
            if clock.starts is not None:
                starts = np.asarray(clock.starts, "datetime64[s]")
            for index in np.ndindex(ends.shape):
                sources[starts[index].item(), ends[index].item()].append((part, index))
        return sources

    def read(self, key: ForecastKey) -> np.ndarray:
        """Return the values of one forecast. Several files may each have some of its places."""
        _, end = period_of(key, timedelta(0))
        values = np.full(self._target.shape, np.nan, self._dtype)
        is_disputed = np.zeros(values.shape, bool)
        for part, index in self._sources.get((key[0], end), []):
            new_values = self._read_part(part, index)
            is_disputed |= np.abs(new_values - values) > 1e-6 * np.abs(values)
            values = np.where(np.isnan(new_values), values, new_values)
        if is_disputed.any():
            name = self._variable.name
            if self._reading.options.duplicates != "drop":
                raise cannot_keep(
                    name,
                    f"it has two values for the start {key[0]:%Y-%m-%d %H:%M} and lead {key[1]:g} h; "
                    "give it in one file only, or add --duplicates drop",
                )
            self._reading.obey("duplicates")
            self._reading.note(f"{name} is missing where the files disagree on it")
            values[is_disputed] = np.nan
        return values

    def _read_part(self, part: KeptPart, index: tuple[int, ...]) -> np.ndarray:
        layout = part.forecast.layout
        stored = part.kept.values.isel(dict(zip(part.forecast.clock.dims, index, strict=True)), missing_dims="ignore")
        with errors_naming_file(part.forecast.origin):
            values = part.kept.decode(stored.set_dims(layout.sizes).values)
        return self._samplers[layout](flip_grid_axes(values, layout, leading_axes=0))
