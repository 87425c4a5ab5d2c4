"""What a result rests on: its period, leads, level, selection and training, as attributes and then in words."""

from __future__ import annotations

import calendar
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from qpfexplore.cases.dates import format_time
from qpfexplore.cases.layout import leads_in_words
from qpfexplore.messages import format_range, join_with_and
from qpfexplore.verification.selection import EVERYTHING, Selection


def _part_of_year(starts: np.ndarray) -> str:
    """Name the months that have a start, as in "February to May and October". It is empty if all twelve do."""
    months = set((starts.astype("datetime64[M]").astype(int) % 12).tolist())  # January is 0
    runs_of_months = []
    for first in sorted(months):
        if (first - 1) % 12 in months:
            continue
        last = first
        while (last + 1) % 12 in months:
            last = (last + 1) % 12
        runs_of_months.append(format_range(calendar.month_name[first + 1], calendar.month_name[last + 1]))
    if not runs_of_months:
        return ""
    return join_with_and(runs_of_months)


def period_attrs(starts: np.ndarray) -> dict[str, str]:
    """Return the attributes ``period``, from the first start to the last, and ``months``, empty for a whole year."""
    if not starts.size:
        return {}
    return {
        "period": format_range(format_time(starts.min()), format_time(starts.max())),
        "months": _part_of_year(starts),
    }


def scope_attrs(starts: np.ndarray, leads: Iterable[float], selection: Selection = EVERYTHING) -> dict[str, str]:
    """Return the attributes that say which starts, leads and selection a result's scored cases come from."""
    return {**period_attrs(starts), "leads": leads_in_words(leads), "selection": selection.describe()}


def promises_more_than_level(attrs: Mapping[str, Any]) -> bool:
    """Tell whether the result has HPC's regressions with their own meaning of the level.

    They apply the level to the absolute error, so their intervals of the QPF should cover more than the level.
    """
    return "ae_level" in attrs and attrs["ae_level"] == attrs.get("level")


def _level_in_words(attrs: Mapping[str, Any]) -> str:
    intervals = f"{100 * attrs['level']:g}% intervals"
    if promises_more_than_level(attrs):
        return f"{intervals} (for HPC's regressions that implies a cover of {100 * attrs['implied_cover']:g}%)"
    if "ae_level" in attrs:
        return f"{intervals} at equal cover"
    return intervals


def _period_in_words(period: str) -> str:
    if " to " in period:
        return f"starts {period}"
    return f"start {period}"


def describe_basis(attrs: Mapping[str, Any]) -> str:
    """Say in one line what a result rests on, as in "95% intervals; lead 24 h; starts ...; training: ..."."""
    parts = []
    if "level" in attrs:
        parts.append(_level_in_words(attrs))
    if attrs.get("accumulation_hours") and "period" in attrs:
        parts.append(f"{attrs['accumulation_hours']:g} h totals")
    if attrs.get("leads"):
        parts.append(attrs["leads"])
    if "period" in attrs:
        parts.append(_period_in_words(attrs["period"]))
    if attrs.get("selection"):
        parts.append(f"selection: {attrs['selection']}")
    if attrs.get("weights"):
        parts.append("weighted by cell area")
    if "training" in attrs:
        parts.append(f"training: {attrs['training']}")
    if attrs.get("predictor", "spread") != "spread":
        parts.append(f"predictor {attrs['predictor']}")
    if attrs.get("dry_below"):
        parts.append(f"QPF under {attrs['dry_below']:g} mm taken as dry")
    return "; ".join(parts)


def basis_sentences(attrs: Mapping[str, Any]) -> str:
    """Say the same in sentences that follow a verdict, so that the verdict can be quoted alone."""
    text = f"This is for {describe_basis(attrs)}."
    if attrs.get("months"):
        text += f" It has seen only part of the year ({attrs['months']}), and may not hold in other months."
    return text
