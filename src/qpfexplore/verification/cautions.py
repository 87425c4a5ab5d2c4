"""What a reader must know before quoting a leaderboard."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import CHECK, ENSEMBLE_SPREAD, NO_SPREAD
from qpfexplore.verification.wording import heavy_rain_title, with_tails

NO_LEAD = (
    "The lead is 0, so training and persistence use observations up to each valid time, which a real forecast would "
    "not have had. State the lead with --lead HOURS (lead= in open_cases)."
)
TEXTBOOK = (
    "This textbook kind of confidence interval is too narrow on short, skewed records, and can favour the wrong "
    "method. Quote the guarded kind."
)
SIDES = {"share_above": "above", "share_below": "below"}


def data_warnings(attrs: Mapping[str, object]) -> list[str]:
    """Doubts about how the data was read, methods made elsewhere, and a spread that is no ensemble's."""
    found = [f"{CHECK}{each}." for each in str(attrs.get("data_warnings", "")).splitlines()]
    found += str(attrs.get("method_warnings", "")).splitlines()
    source = (
        attrs.get("spread_source", ENSEMBLE_SPREAD) if attrs.get("predictor", "spread") == "spread" else ENSEMBLE_SPREAD
    )
    if source == NO_SPREAD:
        found.append(
            "There is no ensemble, so HPC's methods fit the intercept alone: a constant error in each stratum."
        )
    elif source != ENSEMBLE_SPREAD:
        found.append(f"The spread is no ensemble's: it is made from {source}.")
    return found


def _too_often(scores: xr.Dataset, name: str, promised: np.ndarray, labels: Mapping[str, str]) -> str:
    found = scores.isel(method_id=scores[f"{name}_ci"].sel(bound="low").values > promised).sortby(name, ascending=False)
    shares = zip(found["method_id"].values, found[name].values, strict=True)
    return ", ".join(f"{labels[method_id]} {share:.1%}" for method_id, share in shares)


def _too_few_hits(scores: xr.Dataset, promised: np.ndarray, labels: Mapping[str, str]) -> str:
    found = scores.isel(method_id=scores["hit_rate_ci"].sel(bound="high").values < promised).sortby("hit_rate")
    tails = zip(found["method_id"].values, found["share_below"].values, found["share_above"].values, strict=True)
    return ", ".join(f"{labels[method_id]} {with_tails(below, above)}" for method_id, below, above in tails)


def miss_warnings(
    overall: xr.Dataset,
    heavy: xr.Dataset,
    labels: Mapping[str, str],
    members: Mapping[str, int],
    level: float,
    units: str,
) -> list[str]:
    """Name the methods that clearly miss more often than promised, on each side and in heavy rain.

    Even a perfect ensemble of m ``members`` is passed 1 / (m + 1) of the time on each side, and is judged by that.
    """
    tail = (1 - level) / 2
    least = {name: 1 / (count + 1) for name, count in members.items() if 1 / (count + 1) > tail * (1 + 1e-9)}
    promised, found = np.array([least.get(name, tail) for name in labels]), []
    for name, side in SIDES.items():
        scopes = {"Overall": overall, heavy_rain_title(units): heavy}
        named = {scope: _too_often(scores, name, promised, labels) for scope, scores in scopes.items()}
        if parts := [f"{scope}: {methods}." for scope, methods in named.items() if methods]:
            opening = f"Observations fall {side} the interval clearly more often than the promised {100 * tail:g}%."
            found.append(" ".join([opening, *parts]))
    if short := _too_few_hits(heavy, 1 - 2 * promised, labels):
        found.append(f"{heavy_rain_title(units)} the hit rate is clearly below {100 * level:g}%: {short}.")
    for name, share in least.items():
        found.append(
            f"{members[name]} members are too few for a {100 * level:g}% interval. {labels[name]} gives their whole "
            f"range, which a perfect ensemble would pass {share:.1%} of the time on each side, and is judged by that."
        )
    return found
