"""Roles that a column's cells show, whatever its name: units, a zone, an hour, a period's other end, an element."""

import re
import shlex

import numpy as np
import pandas as pd

from qpfexplore.messages import InputError, counted
from qpfexplore.sources.common.names import NAMES, name_key, speaks_of_precipitation, words_of
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.common.units import known_amount_unit, split_header
from qpfexplore.sources.understand import local_time
from qpfexplore.sources.understand.ledger import VALUES
from qpfexplore.sources.understand.parts import part_of
from qpfexplore.sources.understand.quantities import speaks_of_another_quantity
from qpfexplore.sources.understand.roles import Roles, amount_roles, with_a_role, without_a_role
from qpfexplore.sources.understand.tables.columns import distinct_texts, lead_hours, parse_cells
from qpfexplore.sources.understand.tables.dates import holds_dates, parse_times
from qpfexplore.sources.understand.tables.row_times import PERIOD_END, PERIOD_START, TIME_ZONE, written_times
from qpfexplore.sources.understand.times import duration, lead_units, to_the_whole_hour

CLOCK_TIME = re.compile(r"(?i)\d\d?:[0-5]\d(:\d\d)? ?([ap]m|z|utc)?|[0-2]\d[0-5]\d ?(z|utc)")
LONGEST_LEAD, LONGEST_PERIOD = np.timedelta64(400, "D"), np.timedelta64(31, "D")
_START_WORDS = {"start", "begin", "beginning", "from", "since", "von", "beginn", "debut", "inicio", "bgn"}
_END_WORDS = {"end", "ending", "stop", "to", "until", "bis", "ende", "fin", "fim"}
_KEY_ROLES = ("time", "valid_time", "lead", "station", "lat", "lon", "member")


def free_columns(table: pd.DataFrame, roles: Roles, reading: Reading) -> list[str]:
    single = table.columns[~table.columns.duplicated(keep=False)]
    return [name for name in without_a_role(single, roles) if reading.ledger.is_open(name)]


def key_columns(roles: Roles) -> list[str]:
    return list(dict.fromkeys(name for role in _KEY_ROLES for name in roles.get(role, [])))


def with_only_precipitation(table: pd.DataFrame, roles: Roles, reading: Reading) -> pd.DataFrame:
    """A long table may hold several elements, one a row. Only those rows are kept that a column calls precipitation."""
    for name in free_columns(table, roles, reading):
        texts = distinct_texts(table[name], 200) if table[name].dtype.kind not in "fiubmM" else None
        wet = [text for text in texts or [] if speaks_of_precipitation(text) and not speaks_of_another_quantity(text)]
        wet = [text for text in wet if not part_of(text, {})] or wet
        if texts and len(texts) > 1 and len(wet) == 1 and table.duplicated(key_columns(roles)).any():
            is_kept = parse_cells(table[name], wet[0].__eq__, bool)
            reading.ledger.use(name, f"says which rows are precipitation ({wet[0]})", VALUES)
            reading.note(
                f"the {counted(int(is_kept.sum()), 'row')} whose {name} is {wet[0]} are read; "
                f"--select {shlex.quote(f'{name}=VALUE')} keeps others"
            )
            return table[is_kept]
    return table


def add_roles_by_cells(table: pd.DataFrame, roles: Roles, reading: Reading) -> None:
    for add in (_add_units, _add_zones, _add_clock_time, _add_second_dates):
        before = with_a_role(roles)
        add(table, roles, free_columns(table, roles, reading), reading)
        for role, found in roles.items():
            for name in set(found) - before:
                reading.ledger.use(name, role, VALUES)


def _text_columns(table: pd.DataFrame, free: list[str], most: int) -> dict[str, list[str]]:
    found = {name: distinct_texts(table[name], most) for name in free if table[name].dtype.kind not in "fiubmM"}
    return {name: texts for name, texts in found.items() if texts}


def _add_units(table: pd.DataFrame, roles: Roles, free: list[str], reading: Reading) -> None:
    """IN is also Indiana and M a gap, and metres measure much else. So such cells need the column's name to agree."""
    if "units" in roles or reading.variables.get("units") == "none":
        return
    amounts = [name for role in amount_roles(roles) for name in roles[role]]
    for name, texts in _text_columns(table, free, 4).items():
        units = [known_amount_unit(text) for text in texts]
        says_units = any(word.startswith(("unit", "uom", "einheit", "unidad")) for word in words_of(name))
        is_of_another = speaks_of_another_quantity(name) or any(
            name_key(other) in name_key(name) for other in free if other != name and len(name_key(other)) > 2
        )
        are_plain = all(text.islower() or len(text) > 2 for text in texts) and not {"m", "cm"} & set(units)
        if all(units) and (says_units or are_plain) and not is_of_another:
            roles["units"] = [name]
            if not all(split_header(amount)[1] for amount in amounts):
                reading.note(f"the units are taken from the column {name}; --units says otherwise")
            return


def _add_zones(table: pd.DataFrame, roles: Roles, free: list[str], reading: Reading) -> None:
    for name, texts in _text_columns(table, free, 100).items():
        if all(text == local_time.exact_zone_in(text) or text.upper() in ("UTC", "GMT") for text in texts):
            roles[TIME_ZONE] = [name]
            return


def _add_clock_time(table: pd.DataFrame, roles: Roles, free: list[str], reading: Reading) -> None:
    """Where a date has several rows, and a column of clock times tells them apart."""
    role = "valid_time" if "valid_time" in roles else "time"
    clocks = [name for name, texts in _text_columns(table, free, 1440).items() if all(map(CLOCK_TIME.fullmatch, texts))]
    keys = key_columns(roles)
    if (
        len(clocks) == 1
        and len(roles[role]) in (1, 3)
        and role not in reading.variables
        and table.duplicated(keys).any()
    ):
        roles[role] = [*roles[role], clocks[0]]
        reading.note(f"{clocks[0]} is taken as the time of day")


def other_dates(table: pd.DataFrame, free: list[str], reading: Reading) -> dict[str, np.ndarray]:
    """The free columns that hold a date in every row, as they are written."""
    found = {}
    for name in free:
        if table[name].dtype.kind != "f" and holds_dates(table[name]):
            try:
                found[name] = parse_times(table[name], reading.options.date_order)
            except InputError:
                continue
    return found


def _add_second_dates(table: pd.DataFrame, roles: Roles, free: list[str], reading: Reading) -> None:
    """A second column of dates may end the period that the first begins, or be the valid time to a start."""
    if "lead" not in roles and roles.keys() >= {"time", "valid_time"} and _are_one_period(table, roles, reading):
        roles[PERIOD_START] = roles.pop("time")
        return
    dates = other_dates(table, free, reading)
    if not dates:
        return
    if roles.keys() & set(_KEY_ROLES[:3]) == {"time"} and reading.given_as != "obs":
        _add_start_or_valid_time(table, roles, dates, reading)
    stamps, own_name = _stamps(table, roles, reading)
    for name, times in dates.items():
        if name not in with_a_role(roles) and not roles.keys() & {PERIOD_START, PERIOD_END}:
            role = _edge_of_period(name, times, own_name, stamps, roles)
            roles |= {role: [name]} if role else {}


def _as_written(table: pd.DataFrame, names: list[str], reading: Reading) -> np.ndarray:
    column, rows = written_times(table, names)
    return parse_times(column, reading.options.date_order)[rows]


def _stamps(table: pd.DataFrame, roles: Roles, reading: Reading) -> tuple[np.ndarray, str]:
    """The time that each row is for, and the name of the column that says so, if one does."""
    role = "valid_time" if "valid_time" in roles else "time"
    times = _as_written(table, roles[role], reading)
    if role == "valid_time" or "lead" not in roles:
        return times, roles[role][0]
    lead = roles["lead"][0]
    hours = lead_hours(table[lead], lead_units(lead, reading), reading.options.decimal or ".")
    return times + duration(hours), ""


def _is_named_as_a_forecasts_start(name: str) -> bool:
    return name_key(name) in NAMES["time"] and not name_key(name).startswith("start")


def _are_one_period(table: pd.DataFrame, roles: Roles, reading: Reading) -> bool:
    """Whether what was taken for a start and a valid time are the two ends of an observation's period."""
    first = roles["time"][0]
    if reading.given_as != "obs" or _is_named_as_a_forecasts_start(first) or "time" in reading.variables:
        return False
    begins, ends = (_as_written(table, roles[role], reading) for role in ("time", "valid_time"))
    return _edge_of_period(first, begins, roles["valid_time"][0], ends, roles) == PERIOD_START


def _edge_of_period(name: str, times: np.ndarray, own_name: str, stamps: np.ndarray, roles: Roles) -> str | None:
    """Whether these times begin or end each row's period: by the names, or since each period begins as one ends."""
    role, begins, ends = (PERIOD_START, times, stamps) if times[0] < stamps[0] else (PERIOD_END, stamps, times)
    begins, ends = to_the_whole_hour(begins), to_the_whole_hour(ends)
    if not ((begins < ends) & (ends - begins <= LONGEST_PERIOD)).all():
        return None
    earlier, later = (name, own_name) if role == PERIOD_START else (own_name, name)
    if _START_WORDS & set(words_of(earlier)) or _END_WORDS & set(words_of(later)):
        return role
    # The same instants in another zone would also follow on, but would overlap if the rows were closer than that.
    distinct_begins, distinct_ends = np.unique(begins), np.unique(ends)
    step = np.diff(distinct_ends).min() if distinct_ends.size > 3 else None
    zones = {(local_time.vague_zone_in(each), local_time.says_utc(each)) for each in (name, own_name)}
    follow_on = np.isin(distinct_begins, distinct_ends).mean() > 0.5 and np.median(ends - begins) == step
    return role if follow_on and len(zones) == 1 and "lead" not in roles else None


def _add_start_or_valid_time(table: pd.DataFrame, roles: Roles, dates: dict[str, np.ndarray], reading: Reading) -> None:
    """For forecasts with one time and no lead. The earlier column is the start, and the later the valid time."""
    own_name, own = roles["time"][0], _as_written(table, roles["time"], reading)
    is_a_start = _is_named_as_a_forecasts_start(own_name) or "time" in reading.variables
    for name, times in sorted(dates.items(), key=lambda item: item[1][0], reverse=is_a_start):
        is_later = bool((times >= own).all())
        leads = np.unique(times - own if is_later else own - times)
        are_whole_minutes = not (leads % np.timedelta64(1, "m")).any()
        is_a_lead = (
            leads[0] >= np.timedelta64(0) and np.timedelta64(0) < leads[-1] <= LONGEST_LEAD and are_whole_minutes
        )
        is_when_it_was_saved = is_later and (times == times[0]).all() and not (own == own[0]).all()
        if not is_a_lead or is_when_it_was_saved:
            continue
        if (is_a_start and is_later) or (not is_a_start and table.duplicated(key_columns(roles)).any()):
            start, valid = (roles["time"], [name]) if is_later else ([name], roles["time"])
            roles["time"], roles["valid_time"] = start, valid
            reading.note(
                f"{start[0]} is taken as the start and {valid[0]} as the valid time; "
                "--var time=NAME and --var valid_time=NAME say otherwise"
            )
            return
