"""Withhold the confidence intervals of an event that is too rare for them, and say so.

Sums here are of one threshold or are over ``threshold``, and they still have their starts apart.
"""

from __future__ import annotations

from collections.abc import Mapping

import xarray as xr

from qpfexplore.cases.amounts import format_amount
from qpfexplore.messages import counted, join_with_and
from qpfexplore.verification.scores.score import COUNT, Score
from qpfexplore.verification.thresholds.definitions import OBSERVED_EVENT

FEWEST_EVENT_STARTS = 10
"""With fewer starts that have an observed event, a threshold's intervals miss their error rate."""
LEAST_WEIGHT = 1e-9
"""Two sums of weights that differ by less than this differ only by rounding."""


def _starts_with(sums: xr.DataArray) -> xr.DataArray:
    return (sums > LEAST_WEIGHT).sum("time")


def event_starts(sums: xr.DataArray) -> xr.DataArray:
    """Count the starts at which the event was observed somewhere. A storm at many points is still one storm."""
    starts = _starts_with(sums.sel(statistic=OBSERVED_EVENT.name, drop=True))
    return starts.assign_attrs(long_name="starts with an observed event", units="1")


def has_enough_events(sums: xr.DataArray, score: Score) -> xr.DataArray:
    """Tell where enough starts have an event, have a case without one, and add to what the score divides by."""
    observed = sums.sel(statistic=OBSERVED_EVENT.name, drop=True)
    needed = [observed, sums.sel(statistic=COUNT.name, drop=True) - observed]
    for part in (score, *score.difference_of):
        if part.divisor:
            needed.append(sums.sel(statistic=part.divisor.name, drop=True))
    fewest_starts = xr.concat([_starts_with(each) for each in needed], "needed").min("needed")
    return fewest_starts >= FEWEST_EVENT_STARTS


def without_rare_intervals(scores: xr.Dataset, sums: xr.DataArray, definitions: Mapping[str, Score]) -> xr.Dataset:
    """Put NaN in place of each interval that rests on too few events."""
    scores = scores.copy()
    for name, score in definitions.items():
        for interval_name in {f"{name}_ci", f"{name}_joint_ci"} & set(scores):
            scores[interval_name] = scores[interval_name].where(has_enough_events(sums, score))
    return scores


def too_few_events_in_words(scores: xr.Dataset, units: str = "mm") -> str:
    """Say why some of these scores have no interval, or return an empty text if all have one."""
    starts = scores["event_starts"]
    has_cases = (scores["n"] > 0).any(set(scores["n"].dims) - set(starts.dims)).broadcast_like(starts)
    rule = f"A confidence interval needs {FEWEST_EVENT_STARTS} starts with an event"
    sentences = []
    for threshold in scores["threshold"].values:
        at_threshold = starts.sel(threshold=threshold)
        is_scored = has_cases.sel(threshold=threshold)
        rare_count = int((is_scored & (at_threshold < FEWEST_EVENT_STARTS)).sum())
        amount = f"{format_amount(threshold, units)} {units}"
        if rare_count and at_threshold.size == 1:
            sentences.append(f"{amount} was reached on only {counted(at_threshold.item(), 'start')}")
        elif rare_count:
            sentences.append(f"{amount} is rarer in {rare_count:,} of the {int(is_scored.sum()):,} groups with cases")
    text = ""
    if sentences:
        text = f"Too few events. {rule}, and {join_with_and(sentences)}."

    for name in map(str, scores):
        if name.endswith("_ci"):
            has_score = scores[name.removesuffix("_ci").removesuffix("_joint")].notnull()
            if (has_score & scores[name].isnull() & (starts >= FEWEST_EVENT_STARTS)).any():
                return (
                    f"{text} An interval is withheld where fewer than {FEWEST_EVENT_STARTS} starts have a case with "
                    "no event or, for the false-alarm ratio, a forecast of one."
                ).strip()
    return text


def with_note_on_rare_events(scores: xr.Dataset) -> xr.Dataset:
    """Add the attribute ``too_few_events`` to scores that have intervals, if any of those were withheld."""
    note = too_few_events_in_words(scores)
    if not note or "bound" not in scores.dims:
        return scores
    return scores.assign_attrs(too_few_events=note)
