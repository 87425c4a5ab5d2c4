"""Where is one method better than another? Paired differences in groups of cases, corrected for their number.

``sums`` are over (method_id, lead, class, time, statistic), for just the two methods.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from qpfexplore.verification.comparison.ranking import FEWEST_STARTS
from qpfexplore.verification.groupings import only_group, sums_by_group
from qpfexplore.verification.score_tables import case_counts
from qpfexplore.verification.scores.score import Score
from qpfexplore.verification.thresholds.definitions import OBSERVED_EVENT
from qpfexplore.verification.thresholds.rare_events import has_enough_events
from qpfexplore.verification.uncertainty.contrasts import Contrasts
from qpfexplore.verification.uncertainty.intervals import Uncertainty


class GroupedPair:
    """One score of two methods in each group of cases. Its arrays are over the groups."""

    def __init__(self, sums: xr.DataArray, groupings: Sequence[str], score: Score, level: float | None) -> None:
        self._sums = sums
        self._groupings = groupings
        self._score = score
        self._level = level
        grouped = sums_by_group(sums, groupings)
        of_first = grouped.isel(method_id=0, drop=True)
        counts_by_start = case_counts(of_first)
        if "time" in groupings:
            self.counts = counts_by_start.transpose(*groupings)
            self.can_be_judged = np.zeros(self.counts.shape, bool)
            totals = grouped.transpose("method_id", *groupings, "statistic")
        else:
            self.counts = counts_by_start.sum("time")
            self.can_be_judged = (counts_by_start > 0).sum("time").values >= FEWEST_STARTS
            if OBSERVED_EVENT.name in sums["statistic"]:
                self.can_be_judged &= has_enough_events(of_first, score).values
            totals = grouped.sum("time", skipna=False)
        self.first_scores, self.second_scores = score.from_sums(totals.values, sums["statistic"].values.tolist())

    @property
    def test_count(self) -> int:
        return int(self.can_be_judged.sum())

    def differences(self, settings: Uncertainty) -> xr.Dataset:
        """Return the first's score less the second's, with bounds that each hold at the confidence of ``settings``."""
        low = np.full(self.counts.shape, np.nan)
        high = np.full(self.counts.shape, np.nan)
        for position in map(tuple, np.argwhere(self.can_be_judged)):
            in_group = only_group(self._sums, dict(zip(self._groupings, position, strict=True)))
            contrasts = Contrasts(in_group, self._score, self._level, settings)
            _, low[position], high[position] = contrasts.first_less_second()

        first_id, second_id = self._sums["method_id"].values
        in_units = {"units": self._score.units}
        with np.errstate(invalid="ignore"):
            difference = self.first_scores - self.second_scores
        variables = {
            "difference": (difference, {"long_name": f"{self._score.label}, {first_id} less {second_id}", **in_units}),
            "low": (low, {"long_name": "Lower confidence bound of the difference", **in_units}),
            "high": (high, {"long_name": "Upper confidence bound of the difference", **in_units}),
            "significant": ((low > 0) | (high < 0), {"long_name": "Whether the bounds leave out 0", "units": "1"}),
            "n": (self.counts.values.astype(np.int64), {"long_name": "Verified cases", "units": "1"}),
        }
        return xr.Dataset({name: (self.counts.dims, *parts) for name, parts in variables.items()}, self.counts.coords)


def attrs_of_tests(sums: xr.DataArray, settings: Uncertainty, test_count: int) -> dict:
    """Return the attributes that name the two methods, and say for how many tests their bounds are widened."""
    first_id, second_id = sums["method_id"].values
    attrs = {"uncertainty": settings.kind, "confidence": settings.confidence, "correction": "bonferroni"}
    return attrs | {"groups_tested": test_count, "first": str(first_id), "second": str(second_id)}


def differences_by_group(
    sums: xr.DataArray, groupings: Sequence[str], score: Score, level: float | None, settings: Uncertainty
) -> xr.Dataset:
    """Make the result of ``Verification.difference(by=...)``."""
    pair = GroupedPair(sums, groupings, score, level)
    differences = pair.differences(settings.for_many(pair.test_count))
    return differences.assign_attrs(attrs_of_tests(sums, settings, pair.test_count))
