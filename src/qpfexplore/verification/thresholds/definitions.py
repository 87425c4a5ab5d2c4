"""The scores at a threshold, and the statistics that they are made from. ``Statistic.at`` sets the threshold.

Most statistics are worked out case by case. Those whose function takes ``RankedCases`` depend on how a case's chance
ranks among all the others, so they are worked out afterwards, from the table in ``chances.py``.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qpfexplore.cases.amounts import ON_EDGE
from qpfexplore.messages import InputError
from qpfexplore.verification.scores.definitions import DISTRIBUTION, QPF
from qpfexplore.verification.scores.score import COUNT, Score, mean_of, share_of, skill_against
from qpfexplore.verification.scores.scored_cases import DistributionCases, QpfCases
from qpfexplore.verification.scores.statistic import AT_MOST_ONE, NextMiss, Statistic

MADE_OF_STORMS = NextMiss(times_worst_seen=1.5)
"""For a statistic with no limit that a few storms make. benchmarks/rare_events.py checks the factor."""


def check_thresholds(thresholds: Any) -> tuple[float, ...]:
    """Return one threshold or several as plain numbers, each once, after checking that they are amounts above 0."""
    refusal = InputError(f"thresholds {thresholds!r} must be one or more amounts above 0, such as [10, 25]")
    try:
        amounts = np.array(thresholds, float, ndmin=1)
    except (TypeError, ValueError):
        raise refusal from None
    if amounts.ndim != 1 or not amounts.size or not ((amounts > 0) & np.isfinite(amounts)).all():
        raise refusal
    return tuple(dict.fromkeys(amounts.tolist()))


# Of the QPF itself, which says yes or no.


def _is_event_forecast(cases: QpfCases, threshold: float) -> np.ndarray:
    return cases.qpf >= threshold * ON_EDGE


def _is_event_observed(cases: QpfCases | DistributionCases, threshold: float) -> np.ndarray:
    return cases.obs >= threshold * ON_EDGE


def _is_event_detected(cases: QpfCases, threshold: float) -> np.ndarray:
    return _is_event_forecast(cases, threshold) & _is_event_observed(cases, threshold)


FORECAST_EVENT = Statistic("forecast event", _is_event_forecast, QPF, AT_MOST_ONE)
OBSERVED_EVENT = Statistic("observed event", _is_event_observed, QPF, AT_MOST_ONE)
DETECTED_EVENT = Statistic("detected event", _is_event_detected, QPF, AT_MOST_ONE)
EVENT_STATISTICS = (FORECAST_EVENT, OBSERVED_EVENT, DETECTED_EVENT)


HIT = (1, 1, 1, 1)
MISS = (0, 0, 1, 1)
FALSE_ALARM = (0, 1, 0, 1)
"""What each kind of case adds to the events that were detected, forecast and observed, and to the count."""
CONTINGENCY_TABLE = (DETECTED_EVENT, FORECAST_EVENT, OBSERVED_EVENT, COUNT)


def _equitable_threat(detected: np.ndarray, forecast: np.ndarray, observed: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Return the CSI of what is left when the hits that chance alone would give are taken away."""
    hits_by_chance = forecast * observed / n
    return (detected - hits_by_chance) / (forecast + observed - detected - hits_by_chance)


EVENT_SCORES = {
    "frequency_bias": Score(
        label="Frequency bias",
        units="1",
        statistics=(FORECAST_EVENT, OBSERVED_EVENT),
        formula=lambda forecast, observed: forecast / observed,
        divisor=OBSERVED_EVENT,
        better=None,
    ),
    "pod": Score(
        label="Probability of detection",
        units="1",
        statistics=(DETECTED_EVENT, OBSERVED_EVENT),
        formula=lambda detected, observed: detected / observed,
        divisor=OBSERVED_EVENT,
        limits=(0, 1),
        is_proportion=True,
        better="higher",
    ),
    "far": Score(
        label="False-alarm ratio",
        units="1",
        statistics=(DETECTED_EVENT, FORECAST_EVENT),
        formula=lambda detected, forecast: (forecast - detected) / forecast,
        divisor=FORECAST_EVENT,
        limits=(0, 1),
        is_proportion=True,
    ),
    "csi": Score(
        label="Critical success index",
        units="1",
        statistics=CONTINGENCY_TABLE,
        formula=lambda detected, forecast, observed, _count: detected / (forecast + observed - detected),
        extreme_cases=(HIT, MISS, FALSE_ALARM),
        divisor=OBSERVED_EVENT,
        limits=(0, 1),
        better="higher",
    ),
    "ets": Score(
        label="Equitable threat score",
        units="1",
        statistics=CONTINGENCY_TABLE,
        formula=_equitable_threat,
        extreme_cases=(HIT, MISS, FALSE_ALARM),
        divisor=OBSERVED_EVENT,
        limits=(-1 / 3, 1),
        better="higher",
    ),
}
EVENT_FREQUENCY = {"event_frequency": share_of(OBSERVED_EVENT, label="Frequency of the event", better=None)}

# Of a whole distribution.


def _squared_error_of_chance(cases: DistributionCases, threshold: float) -> np.ndarray:
    return (cases.chance_of(threshold) - _is_event_observed(cases, threshold)) ** 2


def _crps_above(cases: DistributionCases, threshold: float) -> np.ndarray:
    return cases.forecast.crps(cases.obs, above=threshold)


EVENT_CHANCE = Statistic("chance of the event", DistributionCases.chance_of, DISTRIBUTION, AT_MOST_ONE)
EVENT_BRIER = Statistic("Brier score of the event", _squared_error_of_chance, DISTRIBUTION, AT_MOST_ONE)
TWCRPS = Statistic("threshold-weighted CRPS", _crps_above, DISTRIBUTION, MADE_OF_STORMS)

CHANCE_SCORES = {
    "twcrps": mean_of(TWCRPS, label="Threshold-weighted CRPS", units="mm", short_label="twCRPS"),
    "twcrps_skill": skill_against("climatology", TWCRPS, label="Threshold-weighted CRPS"),
    "brier": mean_of(EVENT_BRIER, label="Brier score", units="1", limits=(0, 1), short_label="Brier"),
    "brier_skill": replace(skill_against("climatology", EVENT_BRIER, label="Brier"), short_label="Brier skill"),
}


def summed_statistics(*, with_chances: bool) -> list[Statistic]:
    """List what a verification adds up for each threshold. Without a distribution, there is only the QPF's part."""
    if not with_chances:
        return list(EVENT_STATISTICS)
    own = [EVENT_BRIER, TWCRPS]
    return [*EVENT_STATISTICS, EVENT_CHANCE, *own, *(statistic.of_reference("climatology") for statistic in own)]


def at_each_threshold(statistics: Sequence[Statistic], thresholds: Sequence[float]) -> list[Statistic]:
    return [statistic.at(threshold=threshold) for threshold in thresholds for statistic in statistics]


# Of how the chances rank. These functions take RankedCases.

RECALIBRATED_BRIER = Statistic(
    "Brier score after recalibration",
    lambda cases: (cases.recalibrated - cases.happened) ** 2,
    DISTRIBUTION,
    AT_MOST_ONE,
)
HELD_OUT_BRIER = replace(
    RECALIBRATED_BRIER,
    name="Brier score after recalibration on other starts",
    per_case=lambda cases: (cases.recalibrated_on_other_starts - cases.happened) ** 2,
)
"""Recalibrating on the very cases that are scored flatters the result, and doing so on others wrongs it."""
EVENT_PLACING = Statistic(
    "placing of an event", lambda cases: cases.happened * cases.placing, DISTRIBUTION, AT_MOST_ONE
)
NON_EVENT_PULL = Statistic(
    "pull of a non-event", lambda cases: ~cases.happened * (cases.placing - cases.roc_area), DISTRIBUTION, AT_MOST_ONE
)
"""These add up to 0. They are there so that the ROC area's interval feels the non-events of each start too."""


def _brier_of_climate(observed: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Return the Brier score of always forecasting the event's frequency in these very cases."""
    frequency = observed / count
    return frequency * (1 - frequency)


RANK_SCORES = {
    "miscalibration": Score(
        label="Miscalibration",
        units="1",
        statistics=(EVENT_BRIER, RECALIBRATED_BRIER, COUNT),
        formula=lambda brier, recalibrated, count: (brier - recalibrated) / count,
        divisor=COUNT,
        limits=(0, 1),
    ),
    "discrimination": Score(
        label="Discrimination",
        units="1",
        statistics=(RECALIBRATED_BRIER, OBSERVED_EVENT, COUNT),
        formula=lambda recalibrated, observed, count: _brier_of_climate(observed, count) - recalibrated / count,
        divisor=COUNT,
        limits=(0, 0.25),
        better="higher",
    ),
    "uncertainty": Score(
        label="Uncertainty",
        units="1",
        statistics=(OBSERVED_EVENT, COUNT),
        formula=_brier_of_climate,
        divisor=COUNT,
        limits=(0, 0.25),
        better=None,
    ),
    "roc_area": Score(
        label="ROC area",
        units="1",
        statistics=(EVENT_PLACING, NON_EVENT_PULL, OBSERVED_EVENT, COUNT),
        formula=lambda placings, pulls, observed, count: placings / observed + pulls / (count - observed),
        extreme_cases=((1, 0, 1, 1), (0, 0, 1, 1)),  # an event that is placed above every non-event, or below
        divisor=OBSERVED_EVENT,
        limits=(0, 1),
        better="higher",
    ),
}
"""The Brier score is miscalibration - discrimination + uncertainty (CORP: Dimitriadis, Gneiting and Jordan 2021)."""
THRESHOLD_SCORES = CHANCE_SCORES | RANK_SCORES | EVENT_SCORES | EVENT_FREQUENCY
"""By the name that a score has in ``Verification.threshold_scores``."""

PROTECTED = Statistic("protected", lambda cases, cost_loss: cases.chance >= cost_loss, DISTRIBUTION, AT_MOST_ONE)
LOSS_AVOIDED = Statistic(
    "loss avoided", lambda cases, cost_loss: cases.happened & (cases.chance >= cost_loss), DISTRIBUTION, AT_MOST_ONE
)


def economic_value(cost_loss: float) -> Score:
    """Define the value to a user who protects whenever the chance reaches the ratio of their cost to their loss.

    It is 0 for doing as well as by always or never protecting, and 1 for doing as well as by foresight (Richardson
    2000). Expenses are counted in losses.
    """

    def value(avoided: np.ndarray, protected: np.ndarray, observed: np.ndarray, count: np.ndarray) -> np.ndarray:
        with_forecast = cost_loss * protected + observed - avoided
        without_forecast = np.minimum(cost_loss * count, observed)
        with_foresight = cost_loss * observed
        return (without_forecast - with_forecast) / (without_forecast - with_foresight)

    return Score(
        label="Economic value",
        units="1",
        statistics=(LOSS_AVOIDED.at(cost_loss=cost_loss), PROTECTED.at(cost_loss=cost_loss), OBSERVED_EVENT, COUNT),
        formula=value,
        extreme_cases=(HIT, MISS, FALSE_ALARM),
        divisor=OBSERVED_EVENT,
        limits=(-math.inf, 1),
        better="higher",
    )
