"""What a comparison of several methods supports, in words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import CATEGORY_EDGES, HEAVY_CATEGORY, format_amount

FEWEST_STARTS = 10


def clearly_worse(estimates: np.ndarray, replicates: np.ndarray, confidence: float) -> np.ndarray:
    """Which methods score clearly higher than the lowest, by paired differences.

    The best is picked after seeing the data, so the threshold holds for all pairs at once: it is the bootstrap
    quantile of the largest standardised difference.
    """
    errors = replicates - estimates
    differences = errors[:, :, None] - errors[:, None, :]
    deviation, best = differences.std(axis=0), estimates.argmin()
    standardised = np.divide(np.abs(differences), deviation, out=np.zeros_like(differences), where=deviation > 0)
    threshold = np.quantile(standardised.max(axis=(1, 2)), confidence)
    return estimates - estimates[best] > threshold * deviation[best] + 1e-9 * abs(estimates[best])


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def conclusion(labels: Sequence[str], estimates: np.ndarray, worse: np.ndarray, score: str) -> str:
    best = int(estimates.argmin())
    tied = [labels[index] for index in np.argsort(estimates) if not worse[index] and index != best]
    if not worse.any():
        return f"There is no clear difference in {score} between {_listed([labels[best], *tied])}."
    if not tied:
        others = labels[1 - best] if len(labels) == 2 else "every other method's"
        return f"{labels[best]} has the best {score}, clearly better than {others}."
    rest = "the rest are clearly worse"
    return f"{labels[best]} has the best {score}, with no clear difference from {_listed(tied)}; {rest}."


def heavy_rain_warning(scores: xr.Dataset, labels: Mapping[str, str], level: float, units: str) -> str:
    """Names the methods whose hit rate in heavy rain is clearly below the level; empty if there are none."""
    heavy = scores.sel(intensity="heavy")
    short = heavy.isel(method_id=heavy["hit_rate_ci"].sel(bound="high").values < level).sortby("hit_rate")
    rates = zip(short["method_id"].values, short["hit_rate"].values, strict=True)
    named = [f"{labels[method_id]} {rate:.1%}" for method_id, rate in rates]
    edge = format_amount(CATEGORY_EDGES[HEAVY_CATEGORY - 1], units)
    return (
        f"In heavy rain (QPF ≥ {edge} {units}) the hit rate is clearly below {100 * level:g}%: {', '.join(named)}."
        * bool(named)
    )
