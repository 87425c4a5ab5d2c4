"""What a reader must know before quoting a leaderboard."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import mm_per
from qpfexplore.cases.layout import CHECK, ENSEMBLE_SPREAD, NO_SPREAD
from qpfexplore.messages import span
from qpfexplore.methods.probabilistic.raw_ensemble import least_tail, too_few_members
from qpfexplore.methods.quantile_grid import ROUNDING
from qpfexplore.methods.runs.method_warnings import method_warnings_in
from qpfexplore.verification.basis import promises_more_than_level
from qpfexplore.verification.case_counts import CaseCounts
from qpfexplore.verification.wording import heavy_rain_title, with_interval, with_tails

NO_LEAD = (
    "The lead is 0, so training and persistence use observations up to each valid time, which a real forecast would "
    "not have had. State the lead with --lead HOURS (lead= in open_cases)."
)
TEXTBOOK = (
    "This textbook kind of confidence interval is too narrow on short, skewed records, and can favour the wrong "
    "method. Quote the guarded kind."
)
SIDES = {"share_above": "above", "share_below": "below"}
MISLEADING_LEVEL = 0.9
"""Up to this level, the cover that HPC's regressions imply is five points or more above it."""


def data_warnings(attrs: Mapping[str, Any]) -> list[str]:
    """Doubts about how the data was read, methods made elsewhere, and a spread that is no ensemble's."""
    found = [f"{CHECK}{each}." for each in str(attrs.get("data_warnings", "")).splitlines()]
    found += method_warnings_in(attrs)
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


def left_out_warnings(
    attrs: Mapping[str, Any], counts: CaseCounts, scores: Mapping[str, float], labels: Mapping[str, str], units: str
) -> list[str]:
    """How many cases were not scored, and what that does to the best interval score among those that it changes."""
    if "left_out" not in attrs:
        return []
    has_more = [each for each in labels if counts.lacking[each] < counts.left_out and np.isfinite(scores[each])]
    if not has_more:
        return [attrs["left_out"]]
    best = min(has_more, key=scores.__getitem__)
    own_count = counts.scored + counts.left_out - counts.lacking[best]
    own_score = (scores[best] * counts.scored + counts.left_out_scores[best]) / own_count
    alone, here = (with_interval(each / mm_per(units)) for each in (own_score, scores[best]))
    return [
        f"{attrs['left_out']} On all {own_count:,} of its own cases, {labels[best]} would score {alone} "
        f"{units}; here it scores {here}."
    ]


def level_warnings(attrs: Mapping[str, Any], beside_other_methods: bool) -> list[str]:
    """Where HPC's own meaning of the level would mislead: beside methods that mean the cover, or at a low level."""
    if not promises_more_than_level(attrs) or not (beside_other_methods or attrs["level"] <= MISLEADING_LEVEL):
        return []
    level, cover = (f"{100 * attrs[name]:g}%" for name in ("level", "implied_cover"))
    text = f"HPC's level belongs to the absolute error, so at {level} its QPF interval should cover {cover}."
    if beside_other_methods:
        text += f" The other methods promise {level}, so they are not compared like for like."
    return [f"{text} For equal cover, use --equal-cover (equal_cover=True in Python, HPC's level in the app)."]


def _too_often(scores: xr.Dataset, name: str, promised: np.ndarray, labels: Mapping[str, str]) -> str:
    found = scores.isel(method_id=scores[f"{name}_ci"].sel(bound="low").values > promised).sortby(name, ascending=False)
    shares = zip(found["method_id"].values, found[name].values, strict=True)
    return ", ".join(f"{labels[method_id]} {share:.1%}" for method_id, share in shares)


def _too_few_hits(scores: xr.Dataset, promised: np.ndarray, labels: Mapping[str, str]) -> str:
    found = scores.isel(method_id=scores["hit_rate_ci"].sel(bound="high").values < promised).sortby("hit_rate")
    tails = zip(found["method_id"].values, found["share_below"].values, found["share_above"].values, strict=True)
    return ", ".join(f"{labels[method_id]} {with_tails(below, above)}" for method_id, below, above in tails)


def _fair_tail(members: Mapping[tuple[bool, int], int], level: float, *, heavy_only: bool) -> float:
    """How often perfect ensembles of the sizes that these cases have would be passed, on each side."""
    sizes = [(size, count) for (is_heavy, size), count in members.items() if is_heavy or not heavy_only]
    total = sum(count for _, count in sizes)
    return sum(count * least_tail(size, level) for size, count in sizes) / max(total, 1)


def _small_ensemble_warning(label: str, counts: CaseCounts, level: float) -> list[str]:
    small = [(size, count) for (_, size), count in counts.members.items() if too_few_members(size, level)]
    if not small:
        return []
    sizes = span(min(small)[0], max(small)[0])
    case_count = sum(count for _, count in small)
    where = "" if case_count == counts.scored else f", and {case_count:,} of the {counts.scored:,} cases have no more"
    fair_tail = _fair_tail(counts.members, level, heavy_only=False)
    return [
        f"{sizes} members are too few for a {100 * level:g}% interval{where}. {label} gives their whole range. "
        f"A perfect ensemble with the members that are present would be passed {fair_tail:.1%} of the time on each "
        "side, and it is judged by that."
    ]


def miss_warnings(
    overall: xr.Dataset,
    heavy: xr.Dataset,
    labels: Mapping[str, str],
    raw_ids: Collection[str],
    counts: CaseCounts,
    level: float,
    units: str,
) -> list[str]:
    """Name the methods that clearly miss more often than promised, on each side and in heavy rain.

    The methods ``raw_ids`` are the ensemble itself, and are judged by what perfect members could do in each case.
    """
    tail, is_raw = (1 - level) / 2, np.isin(list(labels), list(raw_ids))
    promised_overall = np.where(is_raw, _fair_tail(counts.members, level, heavy_only=False), tail)
    promised_heavy = np.where(is_raw, _fair_tail(counts.members, level, heavy_only=True), tail)
    promise, found = f"{100 * tail:g}%", []
    if is_raw.any() and promised_overall.max() > tail + ROUNDING:
        promise += f" (for the raw ensemble, {promised_overall.max():.1%})"
    for name, side in SIDES.items():
        named = {
            "Overall": _too_often(overall, name, promised_overall, labels),
            heavy_rain_title(units): _too_often(heavy, name, promised_heavy, labels),
        }
        if parts := [f"{scope}: {methods}." for scope, methods in named.items() if methods]:
            opening = f"Observations fall {side} the interval clearly more often than the promised {promise}."
            found.append(" ".join([opening, *parts]))
    if short := _too_few_hits(heavy, 1 - 2 * promised_heavy, labels):
        found.append(f"{heavy_rain_title(units)} the hit rate is clearly below {100 * level:g}%: {short}.")
    for method_id in raw_ids:
        found += _small_ensemble_warning(labels[method_id], counts, level)
    return found
