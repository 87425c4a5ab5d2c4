"""Rows that have the same time, lead and station."""

import re
import shlex

import numpy as np
import pandas as pd

from qpfexplore.messages import InputError, counted, listing
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.decode.cells import cell_text
from qpfexplore.sources.understand.tables.dates import holds_dates
from qpfexplore.sources.understand.tables.row_places import Axis

_HOUR_AND_MINUTE = re.compile(r"([01]\d|2[0-4]):?[03]0")


def without_repeats(
    cell: np.ndarray, values: dict[str, np.ndarray], axes: list[Axis], table: pd.DataFrame, reading: Reading
) -> np.ndarray | slice:
    """Which rows to keep. ``cell`` is each row's flat place along the axes."""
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
    if len(conflicts) and (reading.options.duplicates != "drop" or dropped.all()):
        time, lead, station = (labels[places[conflicts[0]]] for places, labels in axes[:3])
        lines, pair = table.index, [first_row[cell[conflicts[0]]], conflicts[0]]
        raise InputError(
            f"{conflicting} with conflicting values, such as time {pd.Timestamp(time):%Y-%m-%d %H:%M}, "
            f"lead {lead:g} h, station {station} ({lines.name or 'row'}s {lines[pair[0]]} and {lines[pair[1]]}); "
            + _remedy(table, cell, pair, dropped, reading)
        )
    if len(conflicts):
        reading.obey("duplicates")
        reading.note(f"{counted(int(dropped.sum()), 'row')} dropped: {conflicting} with conflicting values")
    if merged := int((~dropped[repeats]).sum()):
        reading.note(f"{counted(merged, 'repeated row')} merged with an identical one")
    dropped[repeats] = True
    return ~dropped


def _remedy(table: pd.DataFrame, cell: np.ndarray, pair: list[int], dropped: np.ndarray, reading: Reading) -> str:
    """``pair`` are two rows that conflict. Dropping them is no remedy where a column tells the rows apart."""
    free = [name for name in table.columns[~table.columns.duplicated(keep=False)] if reading.ledger.is_open(name)]
    telling, differing = {}, []
    was_repeated = pd.Series(cell[dropped]).duplicated().mean()
    for name in free:
        codes, distinct = pd.factorize(table[name], use_na_sentinel=False)
        still_repeated = pd.DataFrame({"cell": cell, "code": codes})[dropped].duplicated().mean()
        if still_repeated < was_repeated and len(distinct) <= max(2, len(table) // 4):
            differing.append(name)
            if codes[pair[0]] != codes[pair[1]] and still_repeated < 0.1:
                telling[name] = len(distinct)
    if telling:
        name = min(telling, key=telling.__getitem__)
        first, second = (cell_text(table[name].iloc[row]) for row in pair)
        date = reading.understood.get("time")
        if isinstance(date, str) and _HOUR_AND_MINUTE.fullmatch(first) and _HOUR_AND_MINUTE.fullmatch(second):
            joined = reading.var_option("time", f"{date},{name}")
            return f"they differ in {name} ({first!r} and {second!r}); if that is the time of day, add {joined}"
        if holds_dates(table[name]):
            role = "time"
        else:
            role = "member" if reading.understood.keys() & {"station", "lat"} else "station"
        return (
            f"they differ in {name} ({first!r} and {second!r}), so keep one kind, as with "
            f"--select {shlex.quote(f'{name}={first}')}, or give that column its role with "
            f"{reading.var_option(role, name)} or the like"
        )
    if differing and dropped.mean() > 0.2:
        return (
            f"the rows differ in {listing(differing, 6)}, so give each of those its role with --var station=NAME, "
            "lead=NAME or member=NAME, or keep one of its values with --select NAME=VALUE"
        )
    remedy = "correct them" if dropped.all() else "add --duplicates drop to leave them out"
    return f"{remedy}, or name the column that tells them apart with --var station=NAME, lead=NAME or member=NAME"
