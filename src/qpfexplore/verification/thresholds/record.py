"""All that a verification knows of one threshold, and the scores and paired differences that follow from it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from qpfexplore.messages import InputError
from qpfexplore.verification.comparison.by_group import differences_by_group
from qpfexplore.verification.groupings import CLASS_OF_GROUPING, sums_by_group
from qpfexplore.verification.score_tables import scores_from_sums
from qpfexplore.verification.scores.definitions import score_named
from qpfexplore.verification.scores.score import Score
from qpfexplore.verification.scores.statistic import Statistic
from qpfexplore.verification.thresholds.chances import ChanceTable
from qpfexplore.verification.thresholds.definitions import (
    HELD_OUT_BRIER,
    RECALIBRATED_BRIER,
    THRESHOLD_SCORES,
    economic_value,
)
from qpfexplore.verification.thresholds.event_sums import with_rank_sums
from qpfexplore.verification.thresholds.rare_events import event_starts, without_rare_intervals
from qpfexplore.verification.uncertainty.intervals import Uncertainty, UncertaintyLike

VALUE = "value"


def threshold_score_named(name: str, cost_loss: float | None = None) -> Score:
    """Look up a score at a threshold. The economic value alone also takes a ratio of cost to loss."""
    if name != VALUE and cost_loss is not None:
        raise InputError(f"cost_loss= belongs to the score {VALUE!r}; drop it, or give score={VALUE!r}")
    if name != VALUE:
        return score_named(name, THRESHOLD_SCORES)
    if cost_loss is None or not 0 < cost_loss < 1:
        raise InputError("the economic value needs a ratio of cost to loss between 0 and 1, such as cost_loss=0.1")
    return economic_value(float(cost_loss))


def _with_held_out_recalibration(sums: xr.DataArray) -> xr.DataArray:
    """Put the recalibration on other starts in place of the one on the same starts.

    The truth lies between the two, so the interval of a score that recalibrates must span those of both.
    """
    swapped = sums.copy()
    swapped.loc[{"statistic": RECALIBRATED_BRIER.name}] = sums.sel(statistic=HELD_OUT_BRIER.name, drop=True)
    return swapped


@dataclass(frozen=True)
class ThresholdRecord:
    """One threshold's sums, and its tables of chances."""

    sums: xr.DataArray
    """Over (method_id, lead, class, time, statistic), with the classes that the ``groupings`` need."""
    tables: Mapping[str, ChanceTable]
    """By the id of each method that has a distribution."""
    groupings: Sequence[str] = ()

    @property
    def can_rank(self) -> bool:
        """Whether there are chances, and their tables can tell the groups apart."""
        return bool(self.tables) and not {*CLASS_OF_GROUPING, "time"} & set(self.groupings)

    def _sums_with(self, statistics: Sequence[Statistic]) -> xr.DataArray:
        if not statistics or not self.can_rank:
            return self.sums
        return with_rank_sums(self.sums, self.tables, self.groupings, statistics)

    def _missing_statistics(self, scores: Sequence[Score]) -> list[Statistic]:
        """List what these scores take from the tables, since the sums do not have it."""
        names = self.sums["statistic"].values
        missing = {each.name: each for score in scores for each in score.statistics if each.name not in names}
        if RECALIBRATED_BRIER.name in missing:
            missing[HELD_OUT_BRIER.name] = HELD_OUT_BRIER
        return list(missing.values())

    def scores(self, definitions: Mapping[str, Score], uncertainty: UncertaintyLike | None) -> xr.Dataset:
        """Return those of the scores that can be made, over (method_id, *groupings), with ``event_starts``."""
        sums = sums_by_group(self._sums_with(self._missing_statistics(list(definitions.values()))), self.groupings)
        scores = scores_from_sums(sums, definitions, uncertainty, pool_starts="time" not in self.groupings)
        recalibrating = {name: each for name, each in definitions.items() if RECALIBRATED_BRIER in each.statistics}
        if uncertainty and recalibrating and self.can_rank:
            held_out = scores_from_sums(_with_held_out_recalibration(sums), recalibrating, uncertainty)
            for name in recalibrating:
                bounds = scores[f"{name}_ci"].values
                held_out_bounds = held_out[f"{name}_ci"].values
                bounds[..., 0] = np.minimum(bounds, held_out_bounds)[..., 0]
                bounds[..., 1] = np.maximum(bounds, held_out_bounds)[..., 1]
        scores = without_rare_intervals(scores, sums, definitions)
        return scores.assign(event_starts=event_starts(sums.isel(method_id=0, drop=True)))

    def differences(self, score: Score, settings: Uncertainty) -> xr.Dataset:
        """Return the paired difference in each group, for a record of just two methods."""
        sums = self._sums_with(self._missing_statistics([score]))
        if not score.can_be_made_from(sums["statistic"].values):
            raise InputError(
                f"the {score.label_in_a_sentence} ranks all of a start's cases together, so it can be grouped only by "
                "lead, season or cycle; use a Selection for the rest"
            )
        differences = differences_by_group(sums, self.groupings, score, None, settings)
        if RECALIBRATED_BRIER not in score.statistics:
            return differences
        held_out = differences_by_group(_with_held_out_recalibration(sums), self.groupings, score, None, settings)
        differences["low"].values = np.minimum(differences["low"].values, held_out["low"].values)
        differences["high"].values = np.maximum(differences["high"].values, held_out["high"].values)
        differences["significant"].values = ((differences["low"] > 0) | (differences["high"] < 0)).values
        return differences
