"""The roles of a table's columns. Where the names do not settle them, the cells may."""

import re

import pandas as pd

from qpfexplore.messages import InputError, listing
from qpfexplore.sources.common.names import (
    MEMBER_DIMS,
    NAMES,
    PLAIN_TIMES,
    PRECIPITATION,
    TIMES,
    name_key,
    named,
    words_of,
)
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.common.units import hours_per_unit, shared_units, split_header
from qpfexplore.sources.decode.cells import cell_text
from qpfexplore.sources.understand.ledger import VALUES
from qpfexplore.sources.understand.local_time import says_utc, vague_zone_in
from qpfexplore.sources.understand.roles import (
    AMOUNT,
    Roles,
    add_lone_amount,
    find_roles,
    precipitation_among,
    require_roles,
    with_a_role,
    without_a_role,
    without_other_quantities,
)
from qpfexplore.sources.understand.tables.columns import distinct_texts
from qpfexplore.sources.understand.tables.dates import holds_dates, parse_times

_MEMBER_LABELS = (*MEMBER_DIMS, "memberid", "membername", "membernumber", "ensmember", "mem", "mbr")
_CLOCK = re.compile(r"\d\d?(:\d\d(:\d\d)?)? ?([ap]m|z|utc|[-+]\d\d:?\d\d)?|\d{3,4} ?(z|utc)?", re.IGNORECASE)
_AMOUNT_NAMES = (*NAMES["qpf"], *NAMES["obs"], *NAMES["spread"], *NAMES["ensemble_mean"])
_PLACE_WORDS = {"station", "site", "gauge", "gage", "basin", "catchment", "location", "code"}


def with_plain_header(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """With a pandas index as columns, and dates that have no name as ``time``."""
    if table.index.name not in ("line", "data row"):
        table = _with_its_index_as_columns(table)
    names = [" ".join(str(name).split()) for name in table.columns]
    is_unnamed = names[:1] in ([""], ["Unnamed: 0"], ["rownames"]) and not named(names, (*PLAIN_TIMES, *NAMES["time"]))
    stated = {reading.variables.get(role, "time") for role in ("time", "valid_time")}
    if is_unnamed and stated == {"time"} and holds_dates(table.iloc[:, 0]):
        names[0] = "time"
    for position in range(1, len(names)):
        if not names[position] and distinct_texts(table.iloc[:, position], 1) != []:
            names[position] = f"column {position + 1}"
    table = table.set_axis(names, axis="columns")
    return table.loc[:, table.columns != ""] if "" in names else table


def _with_its_index_as_columns(table: pd.DataFrame) -> pd.DataFrame:
    """An index with no name is dropped, unless it holds the table's times."""
    levels = [name for name in table.index.names if name is not None and name not in table.columns]
    if not levels and isinstance(table.index, pd.DatetimeIndex) and not named(list(map(str, table)), ("time",)):
        table, levels = table.rename_axis("time"), ["time"]
    if levels:
        table = table.reset_index(levels)
    return table.reset_index(drop=True)


def with_a_row_a_gauge(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Observations with a time and then a column for each gauge, as one row for each time and gauge."""
    names = list(table.columns)
    times, usual = named(names, TIMES), [name for spellings in NAMES.values() for name in spellings]
    gauges = [name for name in names if name not in times]
    has_roles = named(gauges, (*usual, "value", "amount")) or precipitation_among({name: {} for name in gauges})
    is_named = reading.variables.keys() & {AMOUNT, "obs"} or "variables" in table.attrs
    if (
        reading.given_as != "obs"
        or not times
        or not gauges[1:]
        or has_roles
        or is_named
        or len(set(names)) < len(names)
    ):
        return table
    if table.duplicated(times).any():  # then the rows are the gauges already
        return table
    for name in gauges:
        reading.ledger.use(name, "a gauge", VALUES)
    reading.note(f"each column is taken as a gauge: {listing(gauges, 6)}")
    unit = shared_units({name: split_header(name)[1] for name in gauges})
    table = table.rename(columns={name: split_header(name)[0].strip() for name in gauges})
    return table.melt(times, var_name="station", value_name=f"obs ({unit})" if unit else "obs", ignore_index=False)


def holds_cases(table: pd.DataFrame, reading: Reading) -> bool:
    """Whether there are rows, and columns for all the roles that are required."""
    try:
        table_roles(with_plain_header(table, reading), reading)
    except InputError:
        return False
    return not table.empty


def table_roles(table: pd.DataFrame, reading: Reading) -> Roles:
    """First by the user's word and the usual names. Each later rule sees only the columns that are still free."""
    names = list(dict.fromkeys(table.columns))
    candidates = without_other_quantities({name: {"units": split_header(name)[1]} for name in names}, reading)
    usable = [name for name in names if name in candidates or name_key(name) not in _AMOUNT_NAMES]
    roles = find_roles(usable, reading)
    repeated = set(table.columns[table.columns.duplicated()])
    ambiguous = repeated & with_a_role(roles)
    if ambiguous:
        raise InputError(f"two columns are named {min(ambiguous)!r}; rename or remove one")

    def free() -> list[str]:
        return [name for name in without_a_role(usable, roles) if name not in repeated]

    _add_lead_in_hours(roles, [name for name in names if name not in usable], reading)
    _add_plain_times(roles, free(), reading)
    if not roles.keys() & {"time", "valid_time"}:
        _add_times_by_cells(table, roles, free(), reading)
    _join_date_and_clock(table, roles, free())
    _add_member_rows(table, roles, free(), reading)
    if "member" not in roles:
        add_lone_amount(roles, {name: {} for name in free()}, reading)
    _add_station_by_a_word(table, roles, free(), reading)
    columns_of_units = named(free(), ("units", "unit"))
    if columns_of_units:
        roles.setdefault("units", columns_of_units[:1])
    require_roles(roles, names, reading, {name: {} for name in free()})
    return roles


def _add_station_by_a_word(table: pd.DataFrame, roles: Roles, free: list[str], reading: Reading) -> None:
    """For a name such as river_basin, where the times repeat and nothing else tells the places."""
    places = [name for name in free if words_of(name)[-1:] and words_of(name)[-1] in _PLACE_WORDS]
    places = [name for name in places if not {"weather", "quality", "qc", "model", "error"} & {*words_of(name)}]
    times = [name for role in ("time", "valid_time", "lead", "member") for name in roles.get(role, [])]
    if not roles.keys() & {"station", "lat"} and len(places) == 1 and times and table.duplicated(times).any():
        roles["station"] = places
        reading.note(f"{places[0]} is taken as the station; --var station=NAME chooses another")


def _add_lead_in_hours(roles: Roles, others: list[str], reading: Reading) -> None:
    """In forecast_hours, the second word is the units, and the first is no QPF."""
    leads = [name for name in others if name_key(name) in NAMES["qpf"] and hours_per_unit(split_header(name)[1] or "")]
    if leads and "lead" not in roles and "lead" not in reading.variables:
        roles["lead"] = leads[:1]


def _add_plain_times(roles: Roles, free: list[str], reading: Reading) -> None:
    plain, stated = named(free, PLAIN_TIMES)[:1], reading.variables.keys() & {"time", "valid_time"}
    has_no_valid_time = stated == {"valid_time"} and reading.variables["valid_time"] == "none"
    if "time" not in roles and (not stated or has_no_valid_time):
        parts = named(free, ("year", "month", "day"))
        by_day_of_year = named(free, ("year", "doy", "yday", "dayofyear"))
        if plain or (len(parts) == 3 and "valid_time" not in roles):
            roles["time"] = plain or parts
        elif len(by_day_of_year) == 2 and name_key(by_day_of_year[0]) == "year" and "valid_time" not in roles:
            roles["time"] = by_day_of_year
    elif plain and not roles.keys() & {"valid_time", "lead"} and not stated:
        roles["valid_time"] = plain  # beside a start that is named as such


def _add_times_by_cells(table: pd.DataFrame, roles: Roles, free: list[str], reading: Reading) -> None:
    """Where no name is known: one column of dates is the time, and of two the earlier is the start."""
    dated = _columns_of_dates(table, free)
    if len(dated) == 2:
        dated = _earlier_first(table, dated, reading)
    if len(dated) == 1 and "lead" in roles and "valid" in words_of(dated[0]):
        roles["valid_time"] = dated
    elif len(dated) in (1, 2):
        for role, name in zip(("time", "valid_time"), dated, strict=False):
            roles[role] = [name]
            reading.ledger.use(name, role, VALUES)
        taken_as = f"the start and {dated[1]} as the valid time" if len(dated) == 2 else "the time"
        reading.note(f"{dated[0]} is taken as {taken_as}; --var time=NAME and --var valid_time=NAME say otherwise")


def _columns_of_dates(table: pd.DataFrame, free: list[str]) -> list[str]:
    """Those that are named as dates come before others, and one in UTC before its copies in local time."""
    dated = [name for name in free if table[name].dtype.kind != "f" and holds_dates(table[name])]
    dated = [name for name in dated if {"date", "time", "datetime"} & {*words_of(name)}] or dated
    universal = [name for name in dated if says_utc(name)]
    if len(universal) == 1 and all(vague_zone_in(name) for name in dated if name not in universal):
        return universal
    return dated


def _earlier_first(table: pd.DataFrame, pair: list[str], reading: Reading) -> list[str]:
    """Empty unless one of the two is the earlier on every row."""
    first, second = (parse_times(table[name], reading.options.date_order) for name in pair)
    if (first <= second).all():
        return pair
    if (second <= first).all():
        return pair[::-1]
    return []


def _add_member_rows(table: pd.DataFrame, roles: Roles, free: list[str], reading: Reading) -> None:
    """Find members that are given as rows, and give the role ``members`` to the column of their amounts."""
    labels = roles.pop("member", None) or _member_labels(table, roles, free, reading)
    stated = roles.get("members") or roles.get(AMOUNT, [])
    if not labels or len(stated) > 1:
        return
    forecasts = roles.get("qpf", [])
    others = named(free, (*NAMES["qpf"], *PRECIPITATION, "value", "amount"))
    others = others or precipitation_among({name: {} for name in free})
    if stated:
        choices = stated
    elif others and "qpf" in reading.variables:
        choices = others
    else:
        choices = [*others, *forecasts]
    if not choices:
        return
    # A deterministic forecast is repeated on the rows of a case, so it has fewer distinct values.
    amount = max(choices, key=lambda name: table[name].nunique())
    roles.pop(AMOUNT, None)
    roles["members"], roles["member"] = [amount], labels[:1]
    if amount in forecasts:
        del roles["qpf"]
        other_forecasts = named(others, NAMES["qpf"])
        if other_forecasts:
            roles["qpf"] = other_forecasts[:1]
    reading.note(f"each row is one member, labelled by {labels[0]}, with its amount in {amount}")


def _member_labels(table: pd.DataFrame, roles: Roles, free: list[str], reading: Reading) -> list[str]:
    """The columns that could say, by their names, which member a row is."""
    if reading.variables.get("member") == "none":
        return []
    labels = [name for name in named(free, _MEMBER_LABELS) if table[name].nunique() > 1]
    if "spread" in roles:  # then no members are needed, and a bare "number" or "ens" is likelier something else
        return [name for name in labels if "member" in name_key(name)]
    return labels


def _join_date_and_clock(table: pd.DataFrame, roles: Roles, free: list[str]) -> None:
    """Extend a time role where the day and the hour are in separate columns."""
    for role in ("time", "valid_time"):
        found = roles.get(role, [])
        if len(found) not in (1, 3):  # one column, or a year, a month and a day
            continue
        stem = re.sub("(date|time)$", "", name_key(found[0])) if len(found) == 1 else ""
        if len(found) == 1 and _holds_clock_times(table, found[0]):
            days = named(free, (f"{stem}date",))[:1] or named(free, ("year", "month", "day"))
            roles[role] = [*days, *found]
        elif not _has_its_clock(table[found[0]]):
            clock_names = [f"{stem}time", f"{stem}hour"]
            if role == "time":
                clock_names += ["hour", "hh", "cycle"]
            clocks = [name for name in named(free, clock_names) if _holds_clock_times(table, name)]
            roles[role] = [*found, *clocks[:1]]
            if len(roles[role]) == 4:
                roles[role] += named(free, ("minute",))[:1]


def _holds_clock_times(table: pd.DataFrame, name: str) -> bool:
    return all(_CLOCK.fullmatch(cell_text(cell)) for cell in table[[name]].iloc[:50, 0])


def _has_its_clock(dates: pd.Series) -> bool:
    return any(re.search(r"[ T](?!00:00)\d\d?:\d\d", cell_text(cell)) for cell in dates.iloc[:50])
