"""Where is one method better than another? Paired differences in groups of cases, corrected for their number."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from qpfexplore.verification.comparison.ranking import FEWEST_STARTS
from qpfexplore.verification.groupings import only_group, sums_by_group
from qpfexplore.verification.scores.score import COUNT, Score
from qpfexplore.verification.uncertainty.contrasts import Contrasts
from qpfexplore.verification.uncertainty.intervals import Uncertainty


def differences_by_group(
    sums: xr.DataArray, groupings: Sequence[str], score: Score, level: float, settings: Uncertainty
) -> xr.Dataset:
    """Make the result of ``Verification.difference(by=...)``, from the sums of just the two methods."""
    grouped = sums_by_group(sums, groupings)
    counts_by_start = grouped.isel(method_id=0, drop=True).sel(statistic=COUNT.name, drop=True)
    if "time" in groupings:
        counts = counts_by_start.transpose(*groupings)
        start_counts = counts > 0
        totals = grouped.transpose("method_id", *groupings, "statistic")
    else:
        counts = counts_by_start.sum("time")
        start_counts = (counts_by_start > 0).sum("time")
        totals = grouped.sum("time", skipna=False)
    first_scores, second_scores = score.from_sums(totals.values, sums["statistic"].values.tolist())

    is_tested = start_counts.values >= FEWEST_STARTS
    widened = settings.for_many(int(is_tested.sum()))
    low = np.full(counts.shape, np.nan)
    high = np.full(counts.shape, np.nan)
    for position in map(tuple, np.argwhere(is_tested)):
        in_group = only_group(sums, dict(zip(groupings, position, strict=True)))
        _, low[position], high[position] = Contrasts(in_group, score, level, widened).first_less_second()

    first_id, second_id = sums["method_id"].values
    in_units = {"units": score.units}
    with np.errstate(invalid="ignore"):
        difference = first_scores - second_scores
    variables = {
        "difference": (difference, {"long_name": f"{score.label}, {first_id} less {second_id}", **in_units}),
        "low": (low, {"long_name": "Lower confidence bound of the difference", **in_units}),
        "high": (high, {"long_name": "Upper confidence bound of the difference", **in_units}),
        "significant": ((low > 0) | (high < 0), {"long_name": "Whether the bounds leave out 0", "units": "1"}),
        "n": (counts.values.astype(np.int64), {"long_name": "Verified cases", "units": "1"}),
    }
    attrs = {"uncertainty": settings.kind, "confidence": settings.confidence, "correction": "bonferroni"}
    attrs |= {"groups_tested": int(is_tested.sum()), "first": str(first_id), "second": str(second_id)}
    return xr.Dataset({name: (counts.dims, *parts) for name, parts in variables.items()}, counts.coords, attrs)
