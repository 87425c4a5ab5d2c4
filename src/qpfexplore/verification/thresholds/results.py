"""What a ``Verification`` keeps for its thresholds, and the results that it gives over all of them.

``sums`` are the verification's own, over (method_id, lead, class, time, statistic), for the methods in question.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import xarray as xr

from qpfexplore.cases.amounts import ON_EDGE
from qpfexplore.messages import InputError, join_with_and, tell
from qpfexplore.verification.scores.score import Score
from qpfexplore.verification.thresholds.chances import ChanceTable
from qpfexplore.verification.thresholds.curves import curves_at_threshold
from qpfexplore.verification.thresholds.definitions import THRESHOLD_SCORES
from qpfexplore.verification.thresholds.event_sums import sums_at_threshold
from qpfexplore.verification.thresholds.rare_events import with_note_on_rare_events
from qpfexplore.verification.thresholds.record import ThresholdRecord
from qpfexplore.verification.uncertainty.intervals import Uncertainty, UncertaintyLike


def choose_threshold(thresholds: Sequence[float], wanted: float | None) -> float:
    """Return the threshold that was asked for. If none was, there must be only one."""
    if wanted is None and len(thresholds) == 1:
        return float(thresholds[0])
    for threshold in thresholds:
        if wanted is not None and math.isclose(wanted, threshold, rel_tol=1 - ON_EDGE):
            return float(threshold)
    choices = ", ".join(f"{threshold:g}" for threshold in thresholds)
    raise InputError(f"choose threshold= from those that were scored, in mm: {choices}")


@dataclass(frozen=True)
class ThresholdResults:
    """The thresholds in mm, and the tables of their chances. Both are empty if none was asked for."""

    amounts: tuple[float, ...]
    tables: dict[tuple[str, float], ChanceTable]
    """By the id of a method with a distribution, and the threshold."""

    @property
    def nbytes(self) -> int:
        return sum(table.nbytes for table in self.tables.values())

    @property
    def ids_with_chances(self) -> list[str]:
        return list(dict.fromkeys(method_id for method_id, _ in self.tables))

    def _require_some(self) -> None:
        if not self.amounts:
            raise InputError("this verification has no thresholds; run it with, say, thresholds=[10, 25]")

    def _record_at(self, threshold: float, sums: xr.DataArray, groupings: Sequence[str]) -> ThresholdRecord:
        method_ids = [each for each in self.ids_with_chances if each in sums["method_id"]]
        tables = {method_id: self.tables[method_id, threshold] for method_id in method_ids}
        return ThresholdRecord(sums_at_threshold(sums, threshold), tables, groupings)

    def _at_each(self, compute: Callable[[float], xr.Dataset]) -> xr.Dataset:
        """Join the results of all the thresholds, and note where the event was too rare for intervals."""
        thresholds = xr.DataArray(list(self.amounts), dims="threshold")
        joined = xr.concat([compute(threshold) for threshold in self.amounts], thresholds, data_vars="all")
        return with_note_on_rare_events(joined.transpose("method_id", "threshold", ...))

    def scores(self, sums: xr.DataArray, groupings: Sequence[str], uncertainty: UncertaintyLike | None) -> xr.Dataset:
        self._require_some()
        return self._at_each(lambda each: self._record_at(each, sums, groupings).scores(THRESHOLD_SCORES, uncertainty))

    def curves(self, sums: xr.DataArray, settings: Uncertainty) -> xr.Dataset:
        self._require_some()
        if not self.tables:
            raise InputError("these methods give only intervals, and so no chances; verify one such as blend too")
        sums = sums.sel(method_id=self.ids_with_chances)
        return self._at_each(lambda each: curves_at_threshold(self._record_at(each, sums, []), settings))

    def differences(
        self, sums: xr.DataArray, groupings: Sequence[str], score: Score, wanted: float | None, settings: Uncertainty
    ) -> xr.Dataset:
        """Return two methods' paired difference at the ``wanted`` threshold, in each group."""
        self._require_some()
        threshold = choose_threshold(self.amounts, wanted)
        for method_id in sums["method_id"].values:
            if score.needs_distribution and method_id not in self.ids_with_chances:
                raise InputError(f"{method_id} gives only an interval, so it has no {score.label_in_a_sentence}")
        differences = self._record_at(threshold, sums, groupings).differences(score, settings)
        if not differences.attrs["groups_tested"]:
            tell(f"There are too few events of {threshold:g} mm to give this difference a confidence interval.")
        return differences.assign_attrs(threshold=threshold)

    def without_chances_in_words(self, labels: Mapping[str, str]) -> str:
        """Name the methods that give a threshold no chance, or return an empty text if all do."""
        names = [label for method_id, label in labels.items() if method_id not in self.ids_with_chances]
        if not names:
            return ""
        return (
            f"An interval gives no chance of reaching a threshold, so {join_with_and(names)} cannot have the "
            "threshold-weighted CRPS, the Brier score or the ROC."
        )
