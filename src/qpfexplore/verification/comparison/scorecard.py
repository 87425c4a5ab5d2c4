"""A scorecard: one method against another in many scores, at each lead and in each group of cases."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from qpfexplore.cases.long_names import with_long_names
from qpfexplore.jobs import checkpoint
from qpfexplore.verification.comparison.by_group import GroupedPair, attrs_of_tests
from qpfexplore.verification.scores.definitions import SCORES
from qpfexplore.verification.scores.score import Score
from qpfexplore.verification.scores.statistic import NextMiss
from qpfexplore.verification.thresholds.definitions import MADE_OF_STORMS, THRESHOLD_SCORES
from qpfexplore.verification.thresholds.event_sums import sums_at_threshold
from qpfexplore.verification.uncertainty.intervals import Uncertainty

OVERALL_SCORES = ("interval_score", "crps", "mean_width", "share_below", "share_above")
SCORES_AT_EACH_THRESHOLD = ("twcrps", "brier")
"""Lower is better in all of these, so that one colour can mean "worse" in the whole picture."""
STRONGER_GUARDS = {"crps": MADE_OF_STORMS, "mean_width": NextMiss(times_worst_seen=1)}
"""Elsewhere these two are guarded only by what the record has shown, which is too little for many small cells."""
ALL_CASES = "all cases"


class CardScore(NamedTuple):
    """One of a scorecard's scores, and the threshold that it is taken at, if any."""

    name: str
    score: Score
    threshold: float | None = None

    @property
    def key(self) -> str:
        """Its label along the dimension ``score``, such as "crps" or "brier_25"."""
        if self.threshold is None:
            return self.name
        return f"{self.name}_{self.threshold:g}"

    @property
    def label(self) -> str:
        """Its heading in a picture. A threshold will be added there, which leaves room only for the short label."""
        if self.threshold is None:
            return self.score.label
        return self.score.short_label

    def pick_sums(self, sums: xr.DataArray) -> xr.DataArray:
        if self.threshold is None:
            return sums
        return sums_at_threshold(sums, self.threshold)


def _guarded_for_many_cells(name: str) -> Score:
    score = SCORES[name]
    if name not in STRONGER_GUARDS:
        return score
    main, *others = score.statistics
    return replace(score, statistics=(replace(main, next_miss=STRONGER_GUARDS[name]), *others))


def _both_have(sums: xr.DataArray, score: Score) -> bool:
    """Tell whether both methods have a score. The sums of a statistic that a method lacks are all NaN."""
    if not score.can_be_made_from(sums["statistic"].values):
        return False
    is_summed = sums.sel(statistic=score.statistics[0].name).notnull()
    return bool(is_summed.any(is_summed.dims[1:]).all())


def _scores_of_both(sums: xr.DataArray, thresholds: Sequence[float]) -> list[CardScore]:
    candidates = [CardScore(name, _guarded_for_many_cells(name)) for name in OVERALL_SCORES]
    for threshold in thresholds:
        candidates += [CardScore(name, THRESHOLD_SCORES[name], threshold) for name in SCORES_AT_EACH_THRESHOLD]
    return [each for each in candidates if _both_have(each.pick_sums(sums), each.score)]


def _cells(pair: GroupedPair, settings: Uncertainty) -> xr.Dataset:
    """Return a pair's differences, with each method's own score and the difference in per cent of the second's."""
    checkpoint()
    cells = pair.differences(settings)
    dims = cells["difference"].dims
    with np.errstate(divide="ignore", invalid="ignore"):
        percent = 100 * cells["difference"].values / pair.second_scores
    percent[np.isinf(percent)] = np.nan
    percent[cells["difference"].values == 0] = 0
    return cells.assign(first=(dims, pair.first_scores), second=(dims, pair.second_scores), percent=(dims, percent))


def _label_cells(card: xr.Dataset, scores: list[CardScore]) -> xr.Dataset:
    """Describe the variables and the scores. Units differ from score to score, so they become a coordinate."""
    for name in ("first", "second"):
        card[name].attrs = {"long_name": f"Score of the {name} method"}
    card["difference"].attrs = {"long_name": "The first method's score less the second's"}
    card["percent"].attrs = {"long_name": "The difference, as a share of the second's score", "units": "percent"}
    for name in ("low", "high"):
        del card[name].attrs["units"]
    return card.assign_coords(
        score_label=("score", [each.label for each in scores]),
        score_units=("score", [each.score.units for each in scores]),
        threshold=("score", [each.threshold or np.nan for each in scores]),
    )


def scorecard_dataset(
    all_sums: xr.DataArray,
    sums_for_groups: xr.DataArray,
    grouping: str,
    thresholds: Sequence[float],
    level: float,
    settings: Uncertainty,
) -> xr.Dataset:
    """Make the result of ``Verification.scorecard``, from the sums of just the two methods.

    ``all_sums`` serve the group of all cases, since regions may overlap or leave points out.
    """
    scores = _scores_of_both(all_sums, thresholds)
    pooled = [GroupedPair(each.pick_sums(all_sums), ["lead"], each.score, level) for each in scores]
    grouped = [GroupedPair(each.pick_sums(sums_for_groups), ["lead", grouping], each.score, level) for each in scores]
    test_count = sum(pair.test_count for pair in pooled + grouped)
    widened = settings.for_many(test_count)

    by_score = []
    for of_all_cases, in_groups in zip(pooled, grouped, strict=True):
        cells = _cells(in_groups, widened)
        name_for_all = ALL_CASES
        while name_for_all in cells[grouping]:  # a user's region may have that very name
            name_for_all += " together"
        first_row = _cells(of_all_cases, widened).expand_dims({grouping: [name_for_all]}, axis=1)
        joined = xr.concat([first_row, cells], grouping)
        joined[grouping].attrs = cells[grouping].attrs
        by_score.append(joined)
    card = xr.concat(by_score, xr.DataArray([each.key for each in scores], dims="score"))
    return with_long_names(_label_cells(card, scores)).assign_attrs(attrs_of_tests(all_sums, settings, test_count))
