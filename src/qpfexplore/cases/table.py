"""Named columns, a row a case, to arrays over (time, lead, station)."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from qpfexplore.cases import columns
from qpfexplore.cases.chunking import MEMBER_DIMS
from qpfexplore.cases.dates import parse_times
from qpfexplore.cases.limits import require_within
from qpfexplore.cases.positions import checked_degrees, position_labels
from qpfexplore.cases.reading import Reading, counted
from qpfexplore.cases.roles import NAMES, PRECIPITATION, Roles, amount_roles, find_roles, name_key, named, require_roles
from qpfexplore.cases.units import shared_units, split_header
from qpfexplore.messages import InputError

KEYS = ("time", "lead", "station")
MAX_EMPTY_BYTES = 2**30
_MEMBER_LABELS = (*MEMBER_DIMS, "memberid", "membername", "membernumber", "ensmember", "mem", "mbr")
_ACCUMULATIONS = ("accumulation", "accumulationhours")
_CLOCK = re.compile(r"\d\d?(:\d\d(:\d\d)?)? ?([ap]m|z|utc|[-+]\d\d:?\d\d)?|\d{3,4}z?", re.IGNORECASE)


def arrange_table(table: pd.DataFrame, reading: Reading) -> xr.Dataset:
    """The table's amounts in the layout of cases, still unchecked and in their own units."""
    table = _with_plain_header(table)
    roles, member = _table_roles(table, reading)
    if table.empty:
        raise InputError("the table has a header but no rows; add a row a case")
    numeric = [name for role in (*amount_roles(roles), "lat", "lon", "lead") for name in roles.get(role, [])]
    decimal = reading.decimal or columns.decimal_mark(table[list(dict.fromkeys(numeric))])
    keys = _keys(table, roles, decimal, reading)
    sources = dict.fromkeys(name for role in amount_roles(roles) for name in roles[role])
    values = pd.DataFrame({name: columns.numbers(table[name], decimal) for name in sources}, index=table.index)
    if member:
        keys["member"] = columns.labels(table[member], "member")
    kept = _without_repeats(keys, values, reading)
    keys, values = keys[kept], values[kept]
    if member:
        keys, values, roles = _members_as_columns(keys, values, roles, reading)
    cases = _spread_out(keys, values, roles, reading).assign_coords(_station_positions(keys, reading))
    reading.remarks += [f"units: {cell}" for cell in sorted(_distinct_cells(table, "units", "unit"))]
    return cases.assign_attrs(_table_attrs(table, decimal, reading))


def column_names(table: pd.DataFrame) -> list[str]:
    return list(dict.fromkeys(_with_plain_header(table).columns))


def holds_cases(table: pd.DataFrame, reading: Reading) -> bool:
    """Whether there are rows, and columns for all the roles that are required."""
    try:
        _table_roles(_with_plain_header(table), reading)
    except InputError:
        return False
    return not table.empty


def _with_plain_header(table: pd.DataFrame) -> pd.DataFrame:
    if table.index.name != "line":
        levels = [name for name in table.index.names if name is not None and name not in table.columns]
        if not levels and isinstance(table.index, pd.DatetimeIndex) and not named(list(map(str, table)), ("time",)):
            table, levels = table.rename_axis("time"), ["time"]
        table = (table.reset_index(levels) if levels else table).reset_index(drop=True)
    table = table.set_axis([" ".join(str(name).split()) for name in table.columns], axis="columns")
    return table.loc[:, table.columns != ""]


def _table_roles(table: pd.DataFrame, reading: Reading) -> tuple[Roles, str | None]:
    """The roles, and the column that labels the members where each has a row of its own."""
    names = list(dict.fromkeys(table.columns))
    roles = find_roles(names, reading)
    free = [name for name in names if not any(name in found for found in roles.values())]
    single = table.loc[:, ~table.columns.duplicated(keep=False)]
    member = _member_column(single, roles, [name for name in free if name in single], reading)
    if not member and "qpf" not in roles and "obs" in roles and (plain := named(free, PRECIPITATION)):
        roles["qpf"] = plain[:1]
        reading.note(f"{plain[0]} is taken as the QPF; --var qpf=NAME chooses another column")
    for name in table.columns[table.columns.duplicated()]:
        if any(name in found for found in roles.values()):
            raise InputError(f"two columns are named {name!r}; rename or remove one")
    _join_date_and_clock(table, roles, [name for name in free if name in single])
    require_roles(roles, [name for name in names if name != member], reading)
    return roles, member


def _member_column(table: pd.DataFrame, roles: Roles, free: list[str], reading: Reading) -> str | None:
    """Find members that are given as rows, and give the role ``members`` to the column of their amounts."""
    labels = [name for name in named(free, _MEMBER_LABELS) if table[name].nunique() > 1]
    if "spread" in roles:  # then no members are needed, and a bare "number" or "ens" is likelier something else
        labels = [name for name in labels if "member" in name_key(name)]
    forecasts = [name for name in roles.get("qpf", []) if name in table]
    others = named(free, (*NAMES["qpf"], *PRECIPITATION, "value", "amount"))
    choices = roles.get("members") or (others if "qpf" in reading.variables and others else [*others, *forecasts])
    if not labels or not choices or len(roles.get("members", [])) > 1 or choices[0] not in table:
        return None
    # A deterministic forecast is repeated on the rows of a case, so it has fewer distinct values.
    amount = max(choices, key=lambda name: table[name].nunique())
    roles["members"] = [amount]
    if amount in forecasts:
        del roles["qpf"]
        roles |= {"qpf": rest[:1]} if (rest := named(others, NAMES["qpf"])) else {}
    reading.note(f"each row is one member, labelled by {labels[0]}, with its amount in {amount}")
    return labels[0]


def _members_as_columns(
    keys: pd.DataFrame, values: pd.DataFrame, roles: Roles, reading: Reading
) -> tuple[pd.DataFrame, pd.DataFrame, Roles]:
    case = keys.groupby(list(KEYS), sort=False).ngroup().to_numpy()
    member, labels = pd.factorize(keys["member"])
    amount = roles["members"][0]
    _require_room(tuple(keys[key].nunique() for key in KEYS), len(keys) // len(labels), len(labels), reading)
    shared = values.drop(columns=amount).groupby(case)
    for name, differs in (shared.max() > shared.min()).items():
        if differs.any():
            raise InputError(
                f"{columns.place(values[name], int(np.argmax(case == differs.idxmax())))}: the value differs between "
                "the members of this case; make it the same, or name the members' amounts with --var members=NAME"
            )
    wide = np.full((case.max() + 1, len(labels)), np.nan)
    wide[case, member] = values[amount]
    names = [f"{label} ({split_header(amount)[1] or ''})" for label in labels]
    values = pd.concat([shared.first(), pd.DataFrame(wide, columns=names)], axis="columns")
    return keys.drop_duplicates(list(KEYS)), values, roles | {"members": names}


def _join_date_and_clock(table: pd.DataFrame, roles: Roles, free: list[str]) -> None:
    """Extend a time role where the day and the hour are in separate columns."""

    def is_clock(name: str) -> bool:
        cells = [columns.cell_text(cell) for cell in table[[name]].iloc[:50, 0]]
        return all(_CLOCK.fullmatch(cell) for cell in cells)

    for role in ("time", "valid_time"):
        if len(found := roles.get(role, [])) not in (1, 3):
            continue
        stem = re.sub("(date|time)$", "", name_key(found[0])) if len(found) == 1 else ""
        if len(found) == 1 and is_clock(found[0]):
            days = named(free, (f"{stem}date",))[:1] or named(free, ("year", "month", "day"))
            roles[role] = [*days, *found]
        else:
            keys = (f"{stem}time", f"{stem}hour", *(("hour", "hh", "cycle") if role == "time" else ()))
            roles[role] = [*found, *[name for name in named(free, keys) if is_clock(name)][:1]]
            if len(roles[role]) == 4:
                roles[role] += named(free, ("minute",))[:1]


def _times(table: pd.DataFrame, names: list[str], reading: Reading) -> np.ndarray:
    if len(names) == 1:
        return parse_times(table[names[0]], reading.date_order)
    parts = zip(*(map(columns.cell_text, table[name]) for name in names), strict=True)
    joined = pd.Series([_joined_time(*part) for part in parts], table.index, name="+".join(names))
    return parse_times(joined, reading.date_order)


def _joined_time(*parts: str) -> str:
    day, clock = ("-".join(parts[:3]), ":".join(parts[3:])) if len(parts) > 2 else parts
    clock = re.sub(r"(?i)^(\d\d?)(\d\d)z?$", r"\1:\2", clock)
    return f"{day.removesuffix(' 00:00:00')} {clock}"


def _keys(table: pd.DataFrame, roles: Roles, decimal: str, reading: Reading) -> pd.DataFrame:
    keys = pd.DataFrame(index=table.index)
    keys["time"], keys["lead"] = _starts_and_leads(table, roles, decimal, reading)
    if "lat" in roles and "lon" in roles:
        for role in ("lat", "lon"):
            keys[role] = checked_degrees(columns.degrees(table[roles[role][0]], decimal), role, wrap=True)
    if "station" in roles:
        keys["station"] = columns.labels(table[roles["station"][0]])
    elif "lat" in keys:
        if (unplaced := keys[["lat", "lon"]].isna().any(axis="columns")).any():
            where = columns.place(table[roles["lat"][0]], int(np.argmax(unplaced)))
            raise InputError(f"{where}: the position is missing; fill it in, or add --var station=NAME")
        keys["station"] = position_labels(keys["lat"].to_numpy(), keys["lon"].to_numpy())
    else:
        keys["station"] = "point"
    return keys


def _starts_and_leads(table: pd.DataFrame, roles: Roles, decimal: str, reading: Reading) -> tuple[np.ndarray, ...]:
    times = _times(table, roles.get("time") or roles["valid_time"], reading)
    if "lead" in roles:
        name = roles["lead"][0]
        units = split_header(name)[1] or ("days" if name_key(name).endswith("days") else None)
        leads = columns.lead_hours(table[name], units, decimal)
        if "time" not in roles:
            return times - np.round(leads * 3600).astype("timedelta64[s]"), leads
        if "valid_time" not in reading.variables:
            reading.understood.pop("valid_time", None)
        return times, leads
    if "time" in roles and "valid_time" in roles:
        gaps = _times(table, roles["valid_time"], reading) - times
        return times, columns.lead_hours(pd.Series(gaps, table.index, name=roles["valid_time"][0]), None)
    reading.note_missing_lead()
    return times, np.zeros(len(table))


def _without_repeats(keys: pd.DataFrame, values: pd.DataFrame, reading: Reading) -> np.ndarray:
    """Which rows to keep."""
    case = keys.groupby([key for key in (*KEYS, "member") if key in keys], sort=False).ngroup().to_numpy()
    _, first_rows = np.unique(case, return_index=True)
    repeats = np.flatnonzero(first_rows[case] != np.arange(len(case)))
    repeated, original = values.iloc[repeats].to_numpy(), values.iloc[first_rows[case[repeats]]].to_numpy()
    conflicts = repeats[~((repeated == original) | (np.isnan(repeated) & np.isnan(original))).all(axis=1)]
    dropped = np.isin(case, case[conflicts])
    conflicting = counted(len(np.unique(case[conflicts])), "repeated key")
    if len(conflicts) and (reading.duplicates != "drop" or dropped.all()):
        key, lines = keys.iloc[conflicts[0]], keys.index[[first_rows[case[conflicts[0]]], conflicts[0]]]
        remedy = "correct them" if dropped.all() else "add --duplicates drop to leave them out"
        raise InputError(
            f"{conflicting} with conflicting values, such as time {key['time']:%Y-%m-%d %H:%M}, "
            f"lead {key['lead']:g} h, station {key['station']} "
            f"({keys.index.name or 'row'}s {lines[0]} and {lines[1]}); {remedy}, "
            "or name the column that tells them apart with --var station=NAME or --var lead=NAME"
        )
    if len(conflicts):
        reading.note(f"{counted(int(dropped.sum()), 'row')} dropped: {conflicting} with conflicting values")
    if merged := int((~dropped[repeats]).sum()):
        reading.note(f"{counted(merged, 'repeated row')} merged with an identical one")
    dropped[repeats] = True
    return ~dropped


def _spread_out(keys: pd.DataFrame, values: pd.DataFrame, roles: Roles, reading: Reading) -> xr.Dataset:
    codes, axes = zip(*(pd.factorize(keys[key], sort=True) for key in KEYS), strict=True)
    shape = tuple(map(len, axes))
    _require_room(shape, len(keys), sum(len(roles[role]) for role in amount_roles(roles)), reading)
    cases = xr.Dataset(coords={"time": axes[0].to_numpy(), "lead": axes[1].to_numpy(), "station": list(axes[2])})
    for role in amount_roles(roles):
        cube = np.full((*shape, len(roles[role])), np.nan)
        cube[codes] = values[roles[role]].to_numpy()
        stated = {name: split_header(name)[1] for name in roles[role]}
        units = shared_units(stated) if role == "members" else stated[roles[role][0]]
        attrs = {"units": units} if units else {}
        if role == "members":
            cases[role] = ((*KEYS, "member"), cube, attrs)
            cases.coords["member"] = [split_header(name)[0] for name in roles[role]]
        else:
            cases[role] = (KEYS, cube[..., 0], attrs)
    return cases


def _require_room(shape: tuple[int, ...], rows: int, width: int, reading: Reading) -> None:
    cells = shape[0] * shape[1] * shape[2]
    what = f"{shape[0]:,} times x {shape[1]:,} leads x {shape[2]:,} stations x {width:,} amounts, gaps included,"
    require_within(cells * width * 8, reading.max_bytes, what)
    if (cells - rows) * width * 8 > MAX_EMPTY_BYTES:
        raise InputError(
            f"{rows:,} rows are too sparse for {shape[0]:,} times x {shape[1]:,} leads x {shape[2]:,} stations, "
            f"which would take {cells * width * 8 / 1e9:,.1f} GB; round the times to forecast cycles, "
            "check --var station=NAME, or split the table"
        )


def _station_positions(keys: pd.DataFrame, reading: Reading) -> dict[str, tuple[str, np.ndarray]]:
    if "lat" not in keys:
        return {}
    stations = keys.sort_values("time", kind="stable").groupby("station")[["lat", "lon"]]
    moved = ((stations.max() - stations.min()) > 0.01).any(axis="columns")
    if moved.any():
        reading.note(
            f"{counted(int(moved.sum()), 'station')} with more than one position (first: {moved.idxmax()}); "
            "the latest is used"
        )
    return {role: ("station", stations.last()[role].to_numpy()) for role in ("lat", "lon")}


def _distinct_cells(table: pd.DataFrame, *keys: str) -> set[str]:
    found = table[named(list(dict.fromkeys(table.columns)), keys)]
    return {columns.cell_text(cell).lower() for _, column in found.items() for cell in column.unique()} - {""}


def _table_attrs(table: pd.DataFrame, decimal: str, reading: Reading) -> dict[str, object]:
    attrs: dict[str, object] = {}
    if _distinct_cells(table, "synthetic") - {"0", "0.0", "0,0", "false", "no"}:
        attrs["synthetic"] = 1
    cells = pd.Series([cell.replace(decimal, ".") for cell in _distinct_cells(table, *_ACCUMULATIONS)], dtype=object)
    with suppress(InputError):  # a column of that name may hold anything
        hours = np.unique(columns.lead_hours(cells, None))
        if len(hours) == 1:
            attrs["accumulation_hours"] = hours[0]
        elif len(hours) and named(list(table.columns), ("accumulationhours",)):
            reading.note(f"warning: the rows differ in accumulation_hours ({hours[0]:g} to {hours[-1]:g}); split them")
    return attrs
