"""Describe one player's forecasts of one element: their middles, widths and errors, and where the weather fell."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from qpfexplore.cases.amounts import mm_per
from qpfexplore.contest.entries import TENTHS
from qpfexplore.contest.live.elements import CATEGORIES, ELEMENTS, RAIN, certain_tenths, rain_category
from qpfexplore.contest.standings import DECIMALS_FOR_TIES, category_shares
from qpfexplore.messages import InputError, join_shortened
from qpfexplore.verification.scores.rules import side_of_interval
from qpfexplore.verification.uncertainty.dependence import long_run_inflation
from qpfexplore.verification.uncertainty.textbook import proportion_interval

CONFIDENCE = 0.95
SHARE_SD_BETWEEN_TERMS = 0.045
"""A warm or a cold term moves the shares in a way that its own days cannot show."""
SIDES = {"below": -1, "within": 0, "above": 1}


def verified_forecasts(scored: pd.DataFrame, player: str, element: str) -> pd.DataFrame:
    """Return the days that a player entered and that have their observation, in order, with four more columns.

    For a temperature, ``outcome`` is the observation, and ``middle`` and ``width`` are the interval's. For rain,
    ``outcome`` is the observed category, and the other two are the mean and the standard deviation of the forecast over
    the categories (Hamill and Wilks 1995, Figure 5). ``error`` is the distance between the outcome and the middle.
    """
    if element not in ELEMENTS:
        raise InputError(f"the element {element!r} is not known; choose one of {', '.join(ELEMENTS)}")
    if not (scored["name"] == player).any():
        raise InputError(f"there is no player {player!r}; choose one of {join_shortened(scored['name'].unique())}")
    is_wanted = (scored["name"] == player) & (scored["element"] == element) & scored["entered"] & scored["obs"].notna()
    days = scored[is_wanted].assign(day=lambda rows: pd.to_datetime(rows["day"])).sort_values("day")
    if days.empty:
        raise InputError(f"{player} has no entry yet whose observation is in")
    if element == RAIN:
        chances = days[list(TENTHS)].to_numpy(float) / 10
        outcome = rain_category(days["obs"], days["units"].iloc[0])
        middle = chances @ CATEGORIES
        width = np.sqrt((chances * (CATEGORIES - middle[:, None]) ** 2).sum(axis=1))
    else:
        outcome = days["obs"]
        middle = (days["lower"] + days["upper"]) / 2
        width = days["upper"] - days["lower"]
    error = np.abs(outcome - middle)
    # Equal widths and errors must tie when they are ranked.
    return days.assign(
        outcome=outcome, middle=middle, width=width.round(DECIMALS_FOR_TIES), error=error.round(DECIMALS_FOR_TIES)
    )


def shares_by_side(days: pd.DataFrame) -> pd.DataFrame:
    """Count how often a temperature fell below, within and above the interval. One on a bound is within.

    Each ``share`` has Wilson's 95% interval, from ``low`` to ``high``, for as many days as count as independent,
    widened for the differences between terms.
    """
    sides = side_of_interval(days["lower"].to_numpy(), days["upper"].to_numpy(), days["obs"].to_numpy())
    fell_there = (sides[:, None] == list(SIDES.values())).astype(float)
    shares = fell_there.mean(axis=0)
    low, high = proportion_interval(shares, len(days) / long_run_inflation(fell_there), "wilson", CONFIDENCE)
    allowance = special.ndtri((1 + CONFIDENCE) / 2) * SHARE_SD_BETWEEN_TERMS
    low = np.maximum(shares - np.hypot(shares - low, allowance), 0)
    high = np.minimum(shares + np.hypot(high - shares, allowance), 1)
    columns = {"days": fell_there.sum(axis=0).astype(int), "share": shares, "low": low, "high": high}
    return pd.DataFrame(columns, pd.Index(SIDES, name="side"))


def shares_by_category(days: pd.DataFrame) -> pd.DataFrame:
    """Set the mean ``forecast`` chance of each category beside how often it was ``observed`` (the paper's Table 3)."""
    forecast, observed = category_shares(days.assign(obs=days["obs"] * mm_per(days["units"].iloc[0])))
    return pd.DataFrame({"forecast": forecast, "observed": observed}, pd.Index(CATEGORIES, name="category"))


def worked_rain_score(day: pd.Series) -> pd.DataFrame:
    """Work out one day's ranked probability score, with a column for each category, as the paper's Table 1 does."""
    forecast = day[list(TENTHS)].to_numpy(float)
    observed = certain_tenths(day["outcome"])
    rows = {
        "Forecast tenths": forecast,
        "Observed": observed,
        "Forecast, summed": forecast.cumsum(),
        "Observed, summed": observed.cumsum(),
        "Difference squared": (forecast.cumsum() - observed.cumsum()) ** 2,
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=list(CATEGORIES)).rename_axis("step")
