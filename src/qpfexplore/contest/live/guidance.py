"""Read a table of guidance, such as model output statistics (MOS), into entries for the contest."""

from __future__ import annotations

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from qpfexplore.contest.entries import TENTHS
from qpfexplore.contest.live.elements import ELEMENT_NAMES, RAIN, TEMPERATURES, certain_tenths, rain_category
from qpfexplore.contest.live.findings import Findings, keep_days
from qpfexplore.contest.live.forecasts import FORECAST_COLUMNS, LiveForecast
from qpfexplore.contest.live.rules import LiveRules
from qpfexplore.contest.live.tables import ELEMENT_COLUMNS, ELEMENT_SPELLINGS, Column, read_daily_table
from qpfexplore.messages import InputError, counted

SIDE_SPELLINGS = {"lower": ("lower", "low", "lo"), "upper": ("upper", "high", "hi")}


def _guidance_columns() -> dict[str, Column]:
    """Return the columns of a full entry, and those of single values."""
    columns = {}
    for element in TEMPERATURES:
        for side, endings in SIDE_SPELLINGS.items():
            spellings = [name + ending for name in ELEMENT_SPELLINGS[element] for ending in endings]
            columns[f"{element}_{side}"] = Column(spellings, element)
    for name in TENTHS:
        columns[name] = Column([name.replace("_", "")], None)
    return columns | ELEMENT_COLUMNS | {RAIN: Column([*ELEMENT_SPELLINGS[RAIN], "qpf"], RAIN)}


def read_guidance(path: Path, rules: LiveRules, date_order: str | None, findings: Findings) -> dict[date, LiveForecast]:
    """Return the guidance for each of the contest's days that the table has."""
    table = read_daily_table(path, _guidance_columns(), rules, date_order, findings).dropna(how="all")
    table = keep_days(table, table.index.isin(pd.DatetimeIndex(rules.days)), "not forecast in the contest", findings)
    if table.empty:
        raise InputError(f"{path.name} has no guidance for a day of the contest; date each row by the day it forecasts")
    if (table[RAIN] < 0).any():
        raise InputError(f"{path.name}: the rain of {table[RAIN].idxmin().date()} is below 0")

    for element in TEMPERATURES:
        bounds = np.column_stack([table[element], table[element]])
        table = _fill_from_single_values(table, element, [f"{element}_lower", f"{element}_upper"], bounds, findings)
    tenths = certain_tenths(rain_category(table[RAIN], rules.rain_units))
    table = _fill_from_single_values(table, RAIN, list(TENTHS), tenths, findings)

    forecasts = {}
    entries = table[list(FORECAST_COLUMNS)]
    for day, *values in entries.astype(object).where(entries.notna(), None).itertuples():
        forecast = LiveForecast.from_row(values)
        try:
            forecast.check(rules.temperature_units)
        except InputError as error:
            raise InputError(f"{path.name}, {day.date()}: {error}") from None
        forecasts[day.date()] = forecast
    return forecasts


def _fill_from_single_values(
    table: pd.DataFrame, element: str, columns: list[str], certain_forecasts: np.ndarray, findings: Findings
) -> pd.DataFrame:
    """Where a day has one value in place of an interval or tenths, take that value as certain, and say so."""
    lacks_columns = table[columns].isna().all(axis=1).to_numpy()
    has_single_value = table[element].notna().to_numpy()
    is_filled = lacks_columns & has_single_value
    name = ELEMENT_NAMES[element]
    if is_filled.any():
        days = counted(int(is_filled.sum()), "day")
        findings.notes.append(f"on {days} the {name} is a single value, which is scored as a claim of certainty")
    is_absent = lacks_columns & ~has_single_value
    if is_absent.any():
        days = counted(int(is_absent.sum()), "day")
        findings.notes.append(f"on {days} there is no {name}, which is scored as persistence")
    table = table.copy()
    table.loc[is_filled, columns] = certain_forecasts[is_filled]
    return table
