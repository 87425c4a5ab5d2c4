"""What a place's past weather gives a contest: an automatic player, and the widths that the season alone suggests.

A ``record`` has a row for each day, under a ``DatetimeIndex``, and a column for each element.
"""

from __future__ import annotations

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

from qpfexplore.contest.entries import TENTHS, round_to_tenths
from qpfexplore.contest.live.elements import (
    CATEGORIES,
    ELEMENT_NAMES,
    ELEMENTS,
    RAIN,
    TMAX,
    TMIN,
    earthly_range,
    rain_category,
)
from qpfexplore.contest.live.findings import Findings, keep_days
from qpfexplore.contest.live.rules import LiveRules
from qpfexplore.contest.live.tables import ELEMENT_COLUMNS, read_daily_table
from qpfexplore.messages import InputError, counted
from qpfexplore.methods.probabilistic.seasons import DAYS_A_YEAR
from qpfexplore.verification.qpf.correlations import season_only_errors

SEASON_HALF_WIDTH_DAYS = 30
MIN_DAYS_IN_SEASON = 40
"""With fewer days than this at a time of year, the record says nothing about it."""
PRIOR_DAYS = 10
"""After rain like persistence's, the season's overall frequencies count for this many further days."""
RUNNING_MEAN = "21D"
MIN_DAYS_IN_RUNNING_MEAN = 11
MOST_IMPOSSIBLE_SHARE = 0.02
WIDTH_PER_SD = 2 * special.ndtri(0.75)
"""The width of a Gaussian's central 50% interval."""


def read_record(path: Path, rules: LiveRules, date_order: str | None, findings: Findings) -> pd.DataFrame:
    """Read a climate record. It keeps only days that are known by the first deadline, so it gives no answer away."""
    record = read_daily_table(path, ELEMENT_COLUMNS, rules, date_order, findings)
    newest_known_day = rules.days[0] - rules.persistence_lag(RAIN)
    record = keep_days(record, record.index <= pd.Timestamp(newest_known_day), "not before the contest", findings)
    record = _without_impossible_values(record, rules, findings).dropna(how="all")

    covers_some_day = False
    for element in ELEMENTS:
        uncovered_count = sum(values_in_season(record[element], day).empty for day in rules.days)
        covers_some_day |= uncovered_count < len(rules.days)
        if uncovered_count:
            findings.warnings.append(
                f"the record has too few values of the {ELEMENT_NAMES[element]} for the time of year of "
                f"{counted(uncovered_count, 'day')}, on which the blend is scored as persistence"
            )
    if not covers_some_day:
        raise InputError(
            f"{path.name} has under {MIN_DAYS_IN_SEASON} earlier days at the contest's time of year; "
            "give a year or more of daily values"
        )
    return record


def _without_impossible_values(record: pd.DataFrame, rules: LiveRules, findings: Findings) -> pd.DataFrame:
    """Set aside a few values that cannot be true. Many of them mean wrong units or columns, and are refused."""
    record = record.copy()

    def set_aside(elements: list[str], is_faulty: pd.Series, fault: str, remedy: str) -> None:
        count = int(is_faulty.sum())
        if not count:
            return
        fault = f"{fault} on {counted(count, 'day')}, first on {is_faulty.idxmax().date()}"
        if count > MOST_IMPOSSIBLE_SHARE * record[elements[0]].count():
            raise InputError(f"{fault}; {remedy}")
        findings.notes.append(f"{fault}, and is taken as missing there")
        record.loc[is_faulty, elements] = np.nan

    for element, name in ELEMENT_NAMES.items():
        units = rules.units_of(element)
        lowest, highest = earthly_range(element, units)
        is_impossible = (record[element] < lowest) | (record[element] > highest)
        fault = f"the {name} is outside {lowest:g} to {highest:.0f} {units}"
        set_aside([element], is_impossible, fault, "give whole units, and name them in the header, as tmax (°F)")
    set_aside([TMAX, TMIN], record[TMIN] > record[TMAX], "the minimum is above the maximum", "are they swapped?")
    return record


def _days_from_time_of_year(dates: pd.Index, day: date) -> np.ndarray:
    """Return how many days each date lies after the nearest anniversary of ``day``, or before it."""
    days_apart = (dates.to_numpy("datetime64[D]") - np.datetime64(day)).astype(float)
    return (days_apart + DAYS_A_YEAR / 2) % DAYS_A_YEAR - DAYS_A_YEAR / 2


def values_in_season(values: pd.Series, day: date) -> pd.Series:
    """Return a record's values at a day's time of year, or none at all if they are too few."""
    is_in_season = np.abs(_days_from_time_of_year(values.index, day)) <= SEASON_HALF_WIDTH_DAYS
    in_season = values[is_in_season].dropna()
    if len(in_season) < MIN_DAYS_IN_SEASON:
        return in_season.iloc[:0]
    return in_season


def blend_forecast(
    values: pd.Series, element: str, units: str, day: date, persistence: float, lag: timedelta
) -> dict[str, float]:
    """Forecast from what followed in the record, ``lag`` after weather like persistence's, at this time of year.

    Return ``lower`` and ``upper``, or the ``TENTHS``, or nothing if the record is too short.
    """
    outcomes = values_in_season(values, day)
    earlier = values.reindex(outcomes.index - lag).to_numpy()
    is_pair = np.isfinite(earlier)
    if is_pair.sum() < MIN_DAYS_IN_SEASON:
        return {}
    outcomes = outcomes[is_pair]
    earlier = earlier[is_pair]
    if element == RAIN:
        was_alike = (rain_category(earlier, units) > 1) == (rain_category(persistence, units) > 1)
        tenths = _blend_tenths(rain_category(outcomes, units), was_alike)
        return dict(zip(TENTHS, tenths, strict=True))

    # The third predictor follows the season's warming or cooling across the window.
    predictors = np.column_stack([np.ones(earlier.size), earlier, _days_from_time_of_year(outcomes.index, day)])
    coefficients, *_ = np.linalg.lstsq(predictors, outcomes.to_numpy())
    residual_quartiles = np.quantile(outcomes.to_numpy() - predictors @ coefficients, [0.25, 0.75])
    lower, upper = (coefficients @ [1, persistence, 0] + residual_quartiles).round(1)
    return {"lower": lower, "upper": upper}


def _blend_tenths(categories: np.ndarray, was_alike: np.ndarray) -> tuple[int, ...]:
    """Return how often each category followed a day that was wet, or dry, as persistence's is."""
    is_in_category = categories[:, None] == CATEGORIES
    counts = is_in_category[was_alike].sum(axis=0) + PRIOR_DAYS * is_in_category.mean(axis=0)
    return round_to_tenths(counts / counts.sum())


def departures_from_running_mean(record: pd.DataFrame, element: str, units: str) -> pd.Series:
    """Return each day's departure from the mean of the three weeks around it. For rain it is in categories."""
    values = record[element]
    if element == RAIN:
        values = pd.Series(rain_category(values, units), values.index)
    running_mean = values.rolling(RUNNING_MEAN, center=True, min_periods=MIN_DAYS_IN_RUNNING_MEAN).mean()
    return (values - running_mean).dropna()


def seasonal_sd(departures: pd.Series, days: list[date]) -> np.ndarray:
    """Return the standard deviation of the departures at each day's time of year, smoothed by annual harmonics.

    It is NaN where the record has too few days.
    """
    if departures.empty:
        return np.full(len(days), np.nan)
    record_days = departures.index.to_numpy("datetime64[s]")
    wanted_days = np.array(days, "datetime64[s]")
    (variances,) = season_only_errors(record_days, departures.to_numpy()[None] ** 2, wanted_days)
    is_covered = [not values_in_season(departures, day).empty for day in days]
    return np.where(is_covered, np.sqrt(variances), np.nan)


def season_widths(record: pd.DataFrame, element: str, units: str, days: list[date]) -> np.ndarray:
    """Return the widths of a forecaster who knows only the season: a 50% interval's, or for rain the SD itself."""
    sd = seasonal_sd(departures_from_running_mean(record, element, units), days)
    if element == RAIN:
        return sd
    return WIDTH_PER_SD * sd
