"""Named columns, a row a case, to amounts over (time, lead, station)."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from qpfexplore.messages import InputError
from qpfexplore.sources.common.names import NAMES, name_key, named
from qpfexplore.sources.common.reading import Reading, counted
from qpfexplore.sources.common.units import known_amount_unit, shared_units, split_header
from qpfexplore.sources.decode.cells import cell_text
from qpfexplore.sources.decode.limits import require_within
from qpfexplore.sources.understand.amount import Amount
from qpfexplore.sources.understand.period import HOUR
from qpfexplore.sources.understand.places.layout import station_layout
from qpfexplore.sources.understand.places.positions import checked_degrees, position_labels
from qpfexplore.sources.understand.roles import Roles, amount_roles
from qpfexplore.sources.understand.tables import columns
from qpfexplore.sources.understand.tables.dates import holds_dates, parse_times
from qpfexplore.sources.understand.times import TIME_ROLES, Clock, duration, lead_units, may_be_valid, starts_and_stamps

DIMS = ("time", "lead", "station", "member")
MAX_EMPTY_BYTES = 2**30
Axis = tuple[np.ndarray, np.ndarray]
"""Each row's place along an axis, and the axis's labels."""


def amounts_in_rows(table: pd.DataFrame, roles: Roles, origin: str, reading: Reading) -> dict[str, Amount]:
    if table.empty:
        raise InputError("the table has a header but no rows; add a row a case")
    numeric = [name for role in (*amount_roles(roles), "lat", "lon", "lead") for name in roles.get(role, [])]
    decimal = reading.decimal or columns.decimal_mark(table[list(dict.fromkeys(numeric))])
    names = {role: "+".join(roles[role]) for role in TIME_ROLES if role in roles}
    starts, stamps = _row_times(table, roles, names, decimal, reading)
    times = stamps if starts is None else starts
    stations, lat_lon = _stations(table, roles, decimal)
    axes = [pd.factorize(times, sort=True), pd.factorize((stamps - times) / HOUR, sort=True), stations]
    if "member" in roles:
        axes.append(columns.labels(table[roles["member"][0]], "member"))
    shape = tuple(len(labels) for _, labels in axes)
    _require_room(shape, len(table), sum(len(roles[role]) for role in amount_roles(roles)), reading)
    cell = np.ravel_multi_index([places for places, _ in axes], shape)
    values = {name: columns.numbers(table[name], decimal) for role in amount_roles(roles) for name in roles[role]}
    kept = _without_repeats(cell, values, axes, table.index, reading)

    case = (cell // shape[3] if "member" in roles else cell)[kept]
    filled = np.zeros(shape[0] * shape[1], bool)
    filled[case // shape[2]] = True
    grid_starts = np.where(filled.reshape(shape[:2]), axes[0][1][:, None], np.datetime64("NaT", "s"))
    is_plain = name_key(names.get("time", "")) not in NAMES["time"] and may_be_valid(names, reading)
    clock = Clock(
        DIMS[:2],
        grid_starts + duration(axes[1][1]),
        None if starts is None else grid_starts,
        None,
        is_plain,
        has_gaps=True,
    )
    layout = station_layout(stations[1], *_positions(stations, lat_lon, times, reading))
    shared, amounts = _stated_in_columns(table, roles, decimal, reading), {}
    for role in amount_roles(roles):
        own, members = roles[role], None
        if role == "members" and "member" in roles:
            cube, members = np.full(shape, np.nan), axes[3][1]
            cube.flat[cell[kept]] = values[own[0]][kept]
        elif role == "members":
            cube = np.full((len(own), *shape), np.nan)
            members = np.array([split_header(name)[0] for name in own])
            for layer, name in zip(cube, own, strict=True):
                layer.reshape(-1)[case] = values[name][kept]
            cube = np.moveaxis(cube, 0, -1)
        elif "member" in roles:
            cube = _one_a_case(values[own[0]][kept], case, shape[:3], table[own[0]].iloc[kept])
        else:
            cube = np.full(shape, np.nan)
            cube.reshape(-1)[case] = values[own[0]][kept]
        stated = {name: split_header(name)[1] for name in own}
        units = shared_units(stated) if role == "members" else stated[own[0]]
        variable = xr.Variable(DIMS[: cube.ndim], cube, shared | ({"units": units} if units else {}))
        amounts[role] = Amount(own[0], origin, variable, clock, layout, members)
    return amounts


def _one_a_case(values: np.ndarray, case: np.ndarray, shape: tuple[int, ...], column: pd.Series) -> np.ndarray:
    """Where members are rows, the other amounts are repeated on them, or left empty."""
    flat, known = np.full(np.prod(shape), np.nan), ~np.isnan(values)
    flat[case[known]] = values[known]
    if (differs := known & (flat[case] != values)).any():
        raise InputError(
            f"{columns.place(column, int(np.argmax(differs)))}: the value differs between the members of this case; "
            "make it the same, or name the members' amounts with --var members=NAME"
        )
    return flat.reshape(shape)


def _times(table: pd.DataFrame, names: list[str], reading: Reading) -> np.ndarray:
    if len(names) == 1:
        return parse_times(table[names[0]], reading.date_order)
    group = table.groupby(names, sort=False, dropna=False, observed=True).ngroup().to_numpy()
    distinct = table[names].iloc[np.unique(group, return_index=True)[1]]
    texts = [_joined_time(*map(cell_text, row)) for row in distinct.itertuples(index=False)]
    return parse_times(pd.Series(texts, distinct.index, name="+".join(names)), reading.date_order)[group]


def _joined_time(*parts: str) -> str:
    day, clock = ("-".join(parts[:3]), ":".join(parts[3:])) if len(parts) > 2 else parts
    clock = re.sub(r"(?i)^(\d\d?)(\d\d)z?$", r"\1:\2", clock)
    return f"{day.removesuffix(' 00:00:00')} {clock}"


def _row_times(
    table: pd.DataFrame, roles: Roles, names: dict[str, str], decimal: str, reading: Reading
) -> tuple[np.ndarray | None, np.ndarray]:
    valid = roles.get("valid_time", [])
    is_spare = len(names) == 3 and len(valid) == 1 and "valid_time" not in reading.variables
    if is_spare and not holds_dates(table[valid[0]]):  # such as a flag named "valid"
        del names["valid_time"], reading.understood["valid_time"]
    found = {role: _times(table, roles[role], reading) for role in names if role != "lead"}
    has_units = False
    if "lead" in names:
        column, units = table[names["lead"]], lead_units(names["lead"])
        found["lead"] = columns.lead_hours(column, units, decimal)
        has_units = bool(units or column.dtype.kind == "m" or re.search("[a-zA-Z:]", cell_text(column.iloc[0])))
    return starts_and_stamps(found, names, has_units, reading)


def _stations(table: pd.DataFrame, roles: Roles, decimal: str) -> tuple[Axis, list[np.ndarray]]:
    """The stations in order of their names, and each row's latitude and longitude if there are any."""
    placed = ("lat", "lon") if "lat" in roles and "lon" in roles else ()
    lat_lon = [checked_degrees(columns.degrees(table[roles[role][0]], decimal), role, wrap=True) for role in placed]
    if "station" in roles:
        places, labels = columns.labels(table[roles["station"][0]])
    elif lat_lon:
        if (unplaced := np.isnan(lat_lon[0] + lat_lon[1])).any():
            where = columns.place(table[roles["lat"][0]], int(np.argmax(unplaced)))
            raise InputError(f"{where}: the position is missing; fill it in, or add --var station=NAME")
        places, distinct = pd.factorize(lat_lon[0] + 1j * lat_lon[1])
        labels = position_labels(distinct.real, distinct.imag)
    else:
        places, labels = np.zeros(len(table), int), np.array(["point"])
    labels, rank = np.unique(labels, return_inverse=True)
    return (rank[places], labels), lat_lon


def _positions(stations: Axis, lat_lon: list[np.ndarray], times: np.ndarray, reading: Reading) -> list[np.ndarray]:
    if not lat_lon:
        return []
    anywhere = np.empty((2, len(stations[1])))
    anywhere[0][stations[0]], anywhere[1][stations[0]] = lat_lon
    if all((one[stations[0]] == each).all() for one, each in zip(anywhere, lat_lon, strict=True)):
        return list(anywhere)
    order = slice(None) if (times[1:] >= times[:-1]).all() else np.argsort(times, kind="stable")
    by_station = pd.DataFrame({"lat": lat_lon[0][order], "lon": lat_lon[1][order]}).groupby(stations[0][order])
    if (moved := ((by_station.max() - by_station.min()) > 0.01).any(axis="columns")).any():
        reading.note(
            f"{counted(int(moved.sum()), 'station')} with more than one position "
            f"(first: {stations[1][moved.idxmax()]}); the latest is used"
        )
    return list(by_station.last().to_numpy().T)


def _without_repeats(
    cell: np.ndarray, values: dict[str, np.ndarray], axes: list[Axis], lines: pd.Index, reading: Reading
) -> np.ndarray | slice:
    """Which rows to keep."""
    if (cell[1:] > cell[:-1]).all():
        return slice(None)
    rows, first_row = np.arange(cell.size), np.empty(cell.max() + 1, int)
    first_row[cell[::-1]] = rows[::-1]
    if not (repeats := np.flatnonzero(first_row[cell] != rows)).size:
        return slice(None)
    originals = first_row[cell[repeats]]
    same = [
        (each[repeats] == each[originals]) | np.isnan(each[repeats]) & np.isnan(each[originals])
        for each in values.values()
    ]
    conflicts = repeats[~np.all(same, axis=0)]
    dropped = np.isin(cell, cell[conflicts])
    conflicting = counted(len(np.unique(cell[conflicts])), "repeated key")
    if len(conflicts) and (reading.duplicates != "drop" or dropped.all()):
        time, lead, station = (labels[places[conflicts[0]]] for places, labels in axes[:3])
        remedy = "correct them" if dropped.all() else "add --duplicates drop to leave them out"
        raise InputError(
            f"{conflicting} with conflicting values, such as time {pd.Timestamp(time):%Y-%m-%d %H:%M}, "
            f"lead {lead:g} h, station {station} ({lines.name or 'row'}s {lines[first_row[cell[conflicts[0]]]]} and "
            f"{lines[conflicts[0]]}); {remedy}, or name the column that tells them apart with --var station=NAME, "
            "lead=NAME or member=NAME"
        )
    if len(conflicts):
        reading.note(f"{counted(int(dropped.sum()), 'row')} dropped: {conflicting} with conflicting values")
    if merged := int((~dropped[repeats]).sum()):
        reading.note(f"{counted(merged, 'repeated row')} merged with an identical one")
    dropped[repeats] = True
    return ~dropped


def _require_room(shape: tuple[int, ...], rows: int, width: int, reading: Reading) -> None:
    cells = float(np.prod(shape, dtype=float))
    sizes = f"{shape[0]:,} times x {shape[1]:,} leads x {shape[2]:,} stations"
    width = width if len(shape) == 3 else 1
    require_within(int(cells * width * 8), reading.max_bytes, f"{sizes}, gaps included,")
    if (cells - rows) * width * 8 > MAX_EMPTY_BYTES:
        raise InputError(
            f"{rows:,} rows are too sparse for {sizes}, which would take {cells * width * 8 / 1e9:,.1f} GB; "
            "round the times to forecast cycles, check --var station=NAME, or split the table"
        )


def distinct_cells(table: pd.DataFrame, *keys: str) -> set[str]:
    found = table[named(list(dict.fromkeys(table.columns)), keys)]
    return {cell_text(cell).lower() for _, column in found.items() for cell in column.unique()} - {""}


def _stated_in_columns(table: pd.DataFrame, roles: Roles, decimal: str, reading: Reading) -> dict[str, str]:
    """The units and the period that hold for all the amounts."""
    attrs = {"period": table.attrs["period"]} if "period" in table.attrs else {}
    texts = distinct_cells(table, *map(name_key, roles.get("units", [])))
    if len(units := {known_amount_unit(text) for text in texts}) == 1 and None not in units:
        attrs["units"] = str(units.pop())
    else:
        reading.remarks += [f"units: {text}" for text in sorted(texts)]
    cells = [cell.replace(decimal, ".") for cell in distinct_cells(table, "accumulation", "accumulationhours")]
    with suppress(InputError):  # a column of that name may hold anything
        hours = np.unique(columns.lead_hours(pd.Series(cells, dtype=object), None))
        if len(hours) == 1 and hours[0]:
            attrs["period"] = f"{hours[0]:g}"
        elif len(hours) > 1 and named(list(table.columns), ("accumulationhours",)):
            reading.warn(f"the rows differ in accumulation_hours ({hours[0]:g} to {hours[-1]:g}); split them")
    return attrs
