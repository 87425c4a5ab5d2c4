"""Did a player's widths foretell their errors, and did they do so better than the season alone?

The intervals are the jackknife's, on Fisher's scale. They are never narrower than the textbook's, and are widened for
dependence from day to day and for differences between terms. docs/live-contest.md gives their measured error rates.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from qpfexplore.contest.live.elements import RAIN, TMAX, TMIN
from qpfexplore.contest.live.habits import CONFIDENCE, verified_forecasts
from qpfexplore.contest.live.scoring import SCORED_COLUMNS
from qpfexplore.contest.standings import DECIMALS_FOR_TIES, checked
from qpfexplore.verification.qpf.correlations import seasonal_predictors
from qpfexplore.verification.uncertainty.dependence import long_run_inflation

MIN_DAYS = 15
"""With fewer verified days there is no correlation, since its interval would hold nearly every value."""
OWN = "own widths"
SEASON = "season alone"
DIFFERENCE = "own less season"
BEYOND_SEASON = "own, season removed"
KINDS = ("pearson", "spearman")
SD_BETWEEN_TERMS = {TMAX: 0.06, TMIN: 0.06, RAIN: 0.12}
"""On Fisher's scale. A wet term differs from a dry one, and a stormy from a calm, in ways that its days cannot show."""
HALF_A_YEAR = pd.Timedelta(days=183)
LARGEST_CORRELATION = 0.999
"""Keeps Fisher's transform finite."""
LEAST_VARIATION = 1e-7
"""A series whose standard deviation is under this is taken as constant, and has no correlation."""


class _Estimate(NamedTuple):
    value: float
    low: float
    high: float


def live_width_skill(entries: pd.DataFrame, player: str, element: str) -> pd.DataFrame:
    """Correlate a live contest player's widths with their errors, beside the season's (Hamill and Wilks 1995).

    Parameters
    ----------
    entries : pandas.DataFrame
        A live contest's *All entries (CSV)*, as ``pandas.read_csv`` gives it.
    player : str
        A player's name, as it stands in ``entries``.
    element : str
        ``"tmax"``, ``"tmin"`` or ``"rain"``. For rain, the width is the standard deviation of the forecast over the six
        categories, and the error is in categories.

    Returns
    -------
    pandas.DataFrame
        The columns ``pearson`` and ``spearman``, each with the ``_low`` and ``_high`` ends of its 95% interval. The
        rows are the player's ``own widths``, widths by the ``season alone``, the difference ``own less season``, and
        the partial correlation ``own, season removed``. All are NaN with under 15 verified days. ``attrs`` has the
        number of ``days``, where the season's widths come from as ``season``, and the ``verdict`` in words.
    """
    return width_skill(verified_forecasts(checked(entries, SCORED_COLUMNS), player, element))


def has_season_from_record(days: pd.DataFrame) -> bool:
    return bool(days["season_width"].notna().all())


def _annual_cycle(days: pd.DataFrame) -> np.ndarray:
    """Return a constant and annual harmonics over (day, predictor): one harmonic, or two beyond half a year."""
    harmonic_count = 1
    if days["day"].iloc[-1] - days["day"].iloc[0] > HALF_A_YEAR:
        harmonic_count = 2
    return seasonal_predictors(days["day"].to_numpy(), harmonic_count)


def _fitted(predictors: np.ndarray, values: np.ndarray) -> np.ndarray:
    coefficients, *_ = np.linalg.lstsq(predictors, values)
    return predictors @ coefficients


def season_alone(days: pd.DataFrame) -> np.ndarray:
    """Return widths that vary only with the season: the climate record's, or else the player's own, smoothed.

    Neither is fitted to the errors that it is judged on. One term has too few errors to fit a season to.
    """
    if has_season_from_record(days):
        return days["season_width"].to_numpy(float)
    return _fitted(_annual_cycle(days), days["width"].to_numpy(float)).round(DECIMALS_FOR_TIES)


def width_skill(days: pd.DataFrame) -> pd.DataFrame:
    """Make the table of ``live_width_skill`` from a player's ``verified_forecasts``."""
    columns = [kind + end for kind in KINDS for end in ("", "_low", "_high")]
    table = pd.DataFrame(np.nan, pd.Index([OWN, SEASON, DIFFERENCE, BEYOND_SEASON], name="widths"), columns)
    if len(days) >= MIN_DAYS:
        series = np.column_stack([days["width"], season_alone(days), days["error"]])
        sd_between_terms = SD_BETWEEN_TERMS[days["element"].iloc[0]]
        annual_cycle = _annual_cycle(days)
        table[:] = np.hstack([_estimates(series, annual_cycle, kind, sd_between_terms) for kind in KINDS])
    season = "the slow trend of the player's own widths"
    if has_season_from_record(days):
        season = "the climate record"
    table.attrs = {"days": len(days), "season": season, "verdict": _verdict(table, len(days))}
    return table


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    if min(first.std(), second.std()) < LEAST_VARIATION:
        return np.nan
    return float((first - first.mean()) @ (second - second.mean()) / (first.size * first.std() * second.std()))


def _correlations(series: np.ndarray, annual_cycle: np.ndarray, kind: str) -> np.ndarray:
    """Return the error's correlation with the widths, with the season's, and with the widths given the season.

    ``series`` is over (day, 3): the player's widths, the season's, and the errors.
    """
    if kind == "spearman":
        series = scipy.stats.rankdata(series, axis=0)
    widths, season_widths, errors = series.T
    residuals = series - _fitted(np.column_stack([annual_cycle, season_widths]), series)
    beyond_season = _correlation(residuals[:, 0], residuals[:, 2])
    return np.array([_correlation(widths, errors), _correlation(season_widths, errors), beyond_season])


def _fisher_z(correlations: np.ndarray) -> np.ndarray:
    return np.arctanh(np.clip(correlations, -LARGEST_CORRELATION, LARGEST_CORRELATION))


def _estimates(series: np.ndarray, annual_cycle: np.ndarray, kind: str, sd_between_terms: float) -> np.ndarray:
    """Return the table's four rows for one kind of correlation, over (row, estimate and its two bounds)."""
    day_count = len(series)
    correlations = _correlations(series, annual_cycle, kind)
    is_kept = ~np.eye(day_count, dtype=bool)
    without_each_day = np.array([_correlations(series[kept], annual_cycle[kept], kind) for kept in is_kept])
    # If all the variation is on one day, nothing is left without it, and the correlation counts as 0.
    jackknife_z = _fisher_z(np.nan_to_num(without_each_day))

    degrees_of_freedom = day_count - 3 - np.array([0, 0, annual_cycle.shape[1]])
    variances = np.maximum((day_count - 1) * jackknife_z.var(axis=0), 1 / degrees_of_freedom)
    standard_errors = np.sqrt(variances * long_run_inflation(jackknife_z) + sd_between_terms**2)
    half_widths = scipy.special.stdtrit(degrees_of_freedom, (1 + CONFIDENCE) / 2) * standard_errors
    lows = np.minimum(np.tanh(_fisher_z(correlations) - half_widths), correlations)
    highs = np.maximum(np.tanh(_fisher_z(correlations) + half_widths), correlations)
    own, season, beyond_season = map(_Estimate, correlations, lows, highs)

    shared_noise = np.nan_to_num(_correlation(jackknife_z[:, 0], jackknife_z[:, 1]))
    return np.array([own, season, _difference(own, season, shared_noise), beyond_season])


def _difference(first: _Estimate, second: _Estimate, correlation: float) -> _Estimate:
    """Combine the intervals of two estimates whose errors have this correlation into that of their difference."""

    def combined(first_reach: float, second_reach: float) -> float:
        variance = first_reach**2 + second_reach**2 - 2 * correlation * first_reach * second_reach
        return float(np.sqrt(np.maximum(variance, 0)))

    value = first.value - second.value
    reach_down = combined(first.value - first.low, second.high - second.value)
    reach_up = combined(first.high - first.value, second.value - second.low)
    return _Estimate(value, value - reach_down, value + reach_up)


def _verdict(table: pd.DataFrame, day_count: int) -> str:
    """Say what Spearman's intervals show. Ranks decide, since one bad bust can sway Pearson's."""
    if day_count < MIN_DAYS:
        return f"This needs {MIN_DAYS} verified days, and has {day_count}."
    if np.isnan(table.at[OWN, "spearman"]):
        return "The widths or the errors never varied, so the one cannot foretell the other."
    knows_more_than_the_season = table.at[BEYOND_SEASON, "spearman_low"] > 0
    if knows_more_than_the_season and table.at[DIFFERENCE, "spearman_low"] > 0:
        return "The widths foretold the errors better than the season alone."
    if knows_more_than_the_season:
        return "The widths knew something that the season does not, but are not clearly better than the season alone."
    if table.at[DIFFERENCE, "spearman_high"] < 0:
        return "The season alone foretold the errors better than these widths."
    return f"These {day_count} days cannot tell whether the widths foretold the errors better than the season alone."
