"""Figures for a live contest, after Figures 2 to 5 and Table 3 of Hamill and Wilks (1995)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from qpfexplore.cases.amounts import category_labels
from qpfexplore.contest.live import climate, habits
from qpfexplore.contest.live.elements import ELEMENT_NAMES, RAIN
from qpfexplore.contest.live.rules import LiveRules, dates_between
from qpfexplore.contest.live.scoring import SCORED_COLUMNS
from qpfexplore.contest.standings import TAIL_SHARE, checked
from qpfexplore.plot.contest import paired_bars
from qpfexplore.plot.drawing.chart import Chart, chart_title
from qpfexplore.plot.drawing.figure import Panels, figure
from qpfexplore.plot.drawing.layers import BLUE, GREY, INK, SKY, as_numbers, dots, guide, line, misses, segments

IDEAL_SHARES = (TAIL_SHARE, 1 - 2 * TAIL_SHARE, TAIL_SHARE)
PANEL_SIZE = (400, 320)
COMMON_YEAR = dates_between(date(2001, 1, 1), date(2001, 12, 31))
WEEKS_A_YEAR = 52


@figure
def live_habits(entries: pd.DataFrame, player: str, element: str) -> Panels:
    """Draw a live contest player's forecasts against what happened, their calibration, and their widths and errors.

    Parameters
    ----------
    entries : pandas.DataFrame
        A live contest's *All entries (CSV)*, as ``pandas.read_csv`` gives it.
    player : str
        A player's name, as it stands in ``entries``.
    element : str
        ``"tmax"``, ``"tmin"`` or ``"rain"``.

    {layout}
    """
    days = habits.verified_forecasts(checked(entries, SCORED_COLUMNS), player, element)
    attrs = {"synthetic": "synthetic" in days and days["synthetic"].any()}
    return Panels(habit_charts(days, attrs), columns=3)


def habit_charts(days: pd.DataFrame, attrs: Mapping) -> list[Chart]:
    """Draw the three panels of ``live_habits`` from a player's ``verified_forecasts``."""
    player, element, units = days[["name", "element", "units"]].iloc[0]
    if element == RAIN:
        scatter = _error_scatter(days, "Spread and error", "SD of the forecast (categories)", "Error (categories)")
        charts = [_rain_in_time(days, units), _rain_calibration(days, units), scatter]
    else:
        scatter = _error_scatter(days, "Width and error", f"Width ({units})", f"Error ({units})")
        charts = [_intervals_in_time(days, units), _interval_calibration(days), scatter]
    subject = f"{player}, {ELEMENT_NAMES[element]}"
    return [replace(chart, title=chart_title(chart.title, attrs, subject), size=PANEL_SIZE) for chart in charts]


def _date_limits(days: pd.DataFrame) -> tuple[float, float]:
    """Leave a day's room at each end, so that even a single day gets an axis of dates."""
    ends = days["day"].to_numpy()[[0, -1]] + np.array([-1, 1], "timedelta64[D]")
    first, last = as_numbers(ends)
    return first, last


def _intervals_in_time(days: pd.DataFrame, units: str) -> Chart:
    dates = days["day"].to_numpy()
    obs = days["obs"].to_numpy()
    is_within = days["obs"].between(days["lower"], days["upper"]).to_numpy()
    layers = [
        segments("50% interval", dates, days["lower"], dates, days["upper"], SKY, line_width=5, line_cap="square"),
        dots("observed within", dates[is_within], obs[is_within], INK, size=5),
        misses("observed outside", dates[~is_within], obs[~is_within]),
    ]
    caption = "About half of the observations should lie on their bars."
    return Chart("Day by day", "Day", f"Temperature ({units})", layers, caption, xlim=_date_limits(days), dates=True)


def _rain_in_time(days: pd.DataFrame, units: str) -> Chart:
    dates = days["day"].to_numpy()
    # The axis counts the categories from 0.
    middle = days["middle"] - 1
    layers = [
        segments("mean ± SD", dates, middle - days["width"], dates, middle + days["width"], SKY, line_width=5),
        dots("forecast mean", dates, middle, BLUE, marker="square", size=5),
        dots("observed", dates, days["outcome"] - 1, INK, size=5),
    ]
    return Chart(
        "Day by day",
        "Day",
        f"Rain ({units})",
        layers,
        "A long bar is a day on which the tenths were spread widely.",
        xlim=_date_limits(days),
        yticks=category_labels(units),
        dates=True,
    )


def _interval_calibration(days: pd.DataFrame) -> Chart:
    sides = habits.shares_by_side(days)
    shares = {"found": sides["share"].to_numpy(), "ideal": IDEAL_SHARES}
    caption = "Too few within means too narrow. An observation on a bound counts as within."
    return paired_bars("Where it fell", "Observation and interval", list(sides.index), shares, caption)


def _rain_calibration(days: pd.DataFrame, units: str) -> Chart:
    categories = habits.shares_by_category(days)
    shares = {"mean chance": categories["forecast"].to_numpy(), "observed": categories["observed"].to_numpy()}
    caption = "In the long run the pairs should match."
    return paired_bars("Chances", f"Rain ({units})", category_labels(units), shares, caption)


def _error_scatter(days: pd.DataFrame, title: str, xlabel: str, ylabel: str) -> Chart:
    tips = {"Day": days["day"].dt.strftime("%a %d %b").to_numpy(str), xlabel: days["width"], ylabel: days["error"]}
    caption = "The error is that of the forecast's middle. It rises to the right if the hard days were foreseen."
    layers = [dots("a day", days["width"], days["error"], size=7, alpha=0.5).with_tips(tips)]
    return Chart(title, xlabel, ylabel, layers, caption)


def seasonal_variability(record: pd.DataFrame, rules: LiveRules, element: str, attrs: Mapping) -> Chart:
    """Draw how much an element varies about its three-week mean in each week of the year, and mark the contest."""
    units = rules.units_of(element)
    departures = climate.departures_from_running_mean(record, element, units)
    week_of_year = np.minimum((departures.index.day_of_year - 1) // 7 + 1, WEEKS_A_YEAR)
    weekly_sd = np.sqrt((departures**2).groupby(week_of_year).mean())
    smoothed_sd = climate.seasonal_sd(departures, COMMON_YEAR)
    top = 1.15 * np.nanmax([*weekly_sd, *smoothed_sd, 0.1])
    first_week, last_week = [_position_in_weeks(day) for day in (rules.days[0], rules.days[-1])]
    layers = [
        guide("the contest's ends", [first_week] * 3 + [last_week] * 2, [0, top, np.nan, 0, top], INK),
        dots("a week", weekly_sd.index.to_numpy(float), weekly_sd.to_numpy(), GREY, size=5),
        line("season alone", [_position_in_weeks(day) for day in COMMON_YEAR], smoothed_sd, BLUE),
    ]
    if element == RAIN:
        units = "categories"
    return Chart(
        chart_title("Variability by season", attrs, ELEMENT_NAMES[element]),
        "Week of the year",
        f"SD ({units})",
        layers,
        "The record's scatter about a three-week mean. Following the line takes no insight into the day.",
        xlim=(0, WEEKS_A_YEAR + 1),
        ylim=(0, top),
    )


def _position_in_weeks(day: date) -> float:
    """Return a day's place on an axis where the middle of the year's first week, 4 January, is at 1."""
    return 1 + (day.timetuple().tm_yday - 4) / 7
