"""Every score of a method, and the statistics that they are made from.

To add a score, define its statistic here and add an entry to ``SCORES``. Tables, maps, paired differences, confidence
intervals, the command line and the dashboard all read that one dictionary. docs/extending.md has an example.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qpfexplore.messages import InputError
from qpfexplore.methods.hpc.regression_kernels import THIN_FALLBACK
from qpfexplore.verification.scores.rules import interval_score, penalty_per_mm_outside
from qpfexplore.verification.scores.score import (
    COUNT,
    Colours,
    Score,
    mean_of,
    pearson_from_sums,
    share_of,
    skill_against,
)
from qpfexplore.verification.scores.scored_cases import IntervalCases
from qpfexplore.verification.scores.statistic import AS_BAD_AS_SEEN, AT_MOST_ONE, ForecastKind, NextMiss, Statistic

QPF = ForecastKind.QPF
INTERVAL = ForecastKind.INTERVAL
REGRESSION = ForecastKind.REGRESSION
DISTRIBUTION = ForecastKind.DISTRIBUTION

# Statistics of the QPF and the spread, which are the same for every method.

ERROR = Statistic("error", lambda cases: cases.error, QPF, AS_BAD_AS_SEEN)
ABSOLUTE_ERROR = Statistic("absolute error", lambda cases: cases.absolute_error, QPF, AS_BAD_AS_SEEN)
SQUARED_ERROR = Statistic("squared error", lambda cases: cases.absolute_error**2, QPF, NextMiss(rests_on_few_days=True))
SPREAD = Statistic("spread", lambda cases: cases.spread, QPF, AS_BAD_AS_SEEN)
SQUARED_SPREAD = Statistic("squared spread", lambda cases: cases.spread**2, QPF, AS_BAD_AS_SEEN)
SPREAD_TIMES_AE = Statistic("spread times AE", lambda cases: cases.spread * cases.absolute_error, QPF, AS_BAD_AS_SEEN)

# Statistics of an interval.

IS_BELOW = Statistic("is below", lambda cases: cases.obs < cases.lower, INTERVAL, AT_MOST_ONE)
IS_ABOVE = Statistic("is above", lambda cases: cases.obs > cases.upper, INTERVAL, AT_MOST_ONE)
UPPER_BOUND = Statistic("upper bound", lambda cases: cases.upper, INTERVAL, AS_BAD_AS_SEEN)
WIDTH = Statistic("width", lambda cases: cases.width, INTERVAL, AS_BAD_AS_SEEN)
SQUARED_WIDTH = Statistic("squared width", lambda cases: cases.width**2, INTERVAL, AS_BAD_AS_SEEN)
WIDTH_TIMES_AE = Statistic("width times AE", lambda cases: cases.width * cases.absolute_error, INTERVAL, AS_BAD_AS_SEEN)
OUTSIDE_TRAINING = Statistic("outside training", lambda cases: cases.outside_training, INTERVAL, AT_MOST_ONE)
UNWEIGHTED_OUTSIDE_TRAINING = replace(OUTSIDE_TRAINING, name="unweighted outside training")
INTERVAL_SCORE = Statistic(
    "interval score",
    lambda cases: interval_score(cases.lower, cases.upper, cases.obs, level=cases.level),
    INTERVAL,
    NextMiss(per_mm_outside=penalty_per_mm_outside),
)

# Statistics of one of HPC's regressions.


def _is_ae_inside_its_interval(cases: IntervalCases) -> np.ndarray:
    return (cases.details["ae_lower"] <= cases.absolute_error) & (cases.absolute_error <= cases.details["ae_upper"])


def _had_too_thin_a_stratum(cases: IntervalCases) -> np.ndarray:
    return (cases.details["fit_reason"] & THIN_FALLBACK).astype(bool)


IS_AE_HIT = Statistic("is an AE hit", _is_ae_inside_its_interval, REGRESSION, AT_MOST_ONE)
IS_FALLBACK = Statistic("is a fallback", _had_too_thin_a_stratum, REGRESSION, AT_MOST_ONE)

# Statistics of a whole distribution. The RPS (Epstein 1969) adds up the squared errors of the chances at the five
# edges between categories. The first edge is measurable precipitation, so its term alone is that event's Brier score.

CRPS = Statistic("CRPS", lambda cases: cases.forecast.crps(cases.obs), DISTRIBUTION, AS_BAD_AS_SEEN)
RPS = Statistic("RPS", lambda cases: cases.squared_errors_at_edges.sum(axis=-1), DISTRIBUTION, AS_BAD_AS_SEEN)
BRIER = Statistic("Brier score", lambda cases: cases.squared_errors_at_edges[:, 0], DISTRIBUTION, AT_MOST_ONE)


def correlation_with_ae(
    signal: Statistic, squared_signal: Statistic, signal_times_ae: Statistic, *, label: str, **details: Any
) -> Score:
    """Define Pearson's correlation of a signal, such as the spread, with the QPF's absolute error."""
    return Score(
        label=label,
        units="1",
        statistics=(signal, squared_signal, ABSOLUTE_ERROR, SQUARED_ERROR, signal_times_ae, COUNT),
        formula=pearson_from_sums,
        limits=(-1, 1),
        better="higher",
        colours=Colours.ABOUT_ZERO,
        is_headline=False,
        **details,
    )


SCORES: dict[str, Score] = {
    "hit_rate": Score(
        label="Hit rate",
        units="1",
        statistics=(IS_BELOW, IS_ABOVE, COUNT),
        formula=lambda below, above, count: (count - below - above) / count,
        divisor=COUNT,
        limits=(0, 1),
        is_proportion=True,
        better="higher",
        in_percent=True,
        colours=Colours.ABOUT_LEVEL,
        map_caption="White is the level; red is too few hits.",
    ),
    "mean_width": mean_of(
        WIDTH,
        label="Mean width",
        units="mm",
        short_label="Width",
        map_label="Interval width",
        map_caption="Red is wide. Narrow is better, if the hit rate holds.",
    ),
    "interval_score": mean_of(
        INTERVAL_SCORE,
        label="Interval score",
        units="mm",
        map_caption="Width plus a penalty for each miss. Red is worse.",
    ),
    "share_below": share_of(
        IS_BELOW,
        label="Share below",
        short_label="Below",
        colours=Colours.ABOUT_TAIL,
        map_caption="White is as promised; red is too many below the interval.",
    ),
    "share_above": share_of(
        IS_ABOVE,
        label="Share above",
        short_label="Above",
        colours=Colours.ABOUT_TAIL,
        map_caption="White is as promised; red is too many above the interval.",
    ),
    "ae_hit_rate": share_of(
        IS_AE_HIT,
        label="Hit rate of the AE interval",
        better="higher",
        colours=Colours.ABOUT_AE_LEVEL,
        is_headline=False,
        in_map_menu=False,
    ),
    "share_fallback": share_of(
        IS_FALLBACK,
        label="Share of fallbacks",
        map_caption="Share of forecasts whose own stratum had too few cases.",
        is_headline=False,
    ),
    "spread_ae_correlation": correlation_with_ae(
        SPREAD,
        SQUARED_SPREAD,
        SPREAD_TIMES_AE,
        label="Spread-AE correlation",
        map_caption="Blue: large spread goes with large error.",
    ),
    "width_ae_correlation": correlation_with_ae(
        WIDTH, SQUARED_WIDTH, WIDTH_TIMES_AE, label="Width-AE correlation", in_map_menu=False
    ),
    "crps": mean_of(CRPS, label="CRPS", units="mm", in_map_menu=False),
    "rps": mean_of(RPS, label="RPS", units="1", is_headline=False, in_map_menu=False),
    "brier": mean_of(BRIER, label="Brier score", units="1", limits=(0, 1), is_headline=False, in_map_menu=False),
    "crps_skill_persistence": skill_against("persistence", CRPS, label="CRPS"),
    "crps_skill_climatology": skill_against("climatology", CRPS, label="CRPS"),
    "rps_skill_persistence": skill_against("persistence", RPS, label="RPS"),
    "rps_skill_climatology": skill_against("climatology", RPS, label="RPS"),
    "brier_skill_persistence": skill_against("persistence", BRIER, label="Brier"),
    "brier_skill_climatology": skill_against("climatology", BRIER, label="Brier"),
}
"""By the name that a score has in results, in the order of their columns."""

SHOWN_FIRST = ("interval_score", "hit_rate", "share_below", "share_above", "mean_width")
"""The leaderboard and the menus start with these. The other scores follow in their own order."""


def scores_in_reading_order() -> dict[str, Score]:
    first_scores = {name: SCORES[name] for name in SHOWN_FIRST}
    return first_scores | SCORES


def headline_scores() -> dict[str, Score]:
    """Return the scores that the leaderboard shows and that the dashboard offers for comparing two methods."""
    return {name: score for name, score in scores_in_reading_order().items() if score.is_headline}


def score_named(name: str, scores: Mapping[str, Score] = SCORES) -> Score:
    if name not in scores:
        raise InputError(f"score {name!r} is not known; choose from {', '.join(scores)}")
    return scores[name]
