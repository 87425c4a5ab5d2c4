"""What a result rests on: its period, leads, level, selection and training, as attributes and then in words."""

from __future__ import annotations

import calendar
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from qpfexplore.cases.dates import format_time
from qpfexplore.messages import listed, span
from qpfexplore.verification.selection import EVERYTHING, Selection

MOST_LEADS_NAMED = 6


def _part_of_year(starts: np.ndarray) -> str:
    """The months that have a start, as in "February to May and October"; nothing if all twelve do."""
    months = set((starts.astype("datetime64[M]").astype(int) % 12).tolist())
    spans = []
    for first in sorted(month for month in months if (month - 1) % 12 not in months):
        last = first
        while (last + 1) % 12 in months:
            last = (last + 1) % 12
        spans.append(span(calendar.month_name[first + 1], calendar.month_name[last + 1]))
    return listed(spans) if spans else ""


def leads_in_words(leads: Iterable[float]) -> str:
    hours = [f"{lead:g}" for lead in sorted(leads)]
    if not hours:
        return ""
    if len(hours) == 1:
        return f"lead {hours[0]} h"
    if len(hours) > MOST_LEADS_NAMED:
        return f"{len(hours)} leads from {hours[0]} to {hours[-1]} h"
    return f"leads {listed(hours)} h"


def period_attrs(starts: np.ndarray) -> dict[str, str]:
    """``period`` runs from the first of these starts to the last. ``months`` is empty if they cover the year."""
    if not starts.size:
        return {}
    return {"period": span(format_time(starts.min()), format_time(starts.max())), "months": _part_of_year(starts)}


def scope_attrs(starts: np.ndarray, leads: Iterable[float], selection: Selection = EVERYTHING) -> dict[str, str]:
    """For a result whose scored cases have these starts and leads."""
    return {**period_attrs(starts), "leads": leads_in_words(leads), "selection": selection.describe()}


def promises_more_than_level(attrs: Mapping[str, Any]) -> bool:
    """Whether HPC's regressions are in the result with their own meaning of the level."""
    return "ae_level" in attrs and attrs["ae_level"] == attrs.get("level")


def _level_in_words(attrs: Mapping[str, Any]) -> str:
    intervals = f"{100 * attrs['level']:g}% intervals"
    if promises_more_than_level(attrs):
        return f"{intervals} (for HPC's regressions that implies a cover of {100 * attrs['implied_cover']:g}%)"
    if "ae_level" in attrs:
        return f"{intervals} at equal cover"
    return intervals


def basis(attrs: Mapping[str, Any]) -> str:
    """All that the attributes say of what a result rests on, as one line."""
    parts = []
    if "level" in attrs:
        parts.append(_level_in_words(attrs))
    if attrs.get("accumulation_hours") and "period" in attrs:
        parts.append(f"{attrs['accumulation_hours']:g} h totals")
    if attrs.get("leads"):
        parts.append(attrs["leads"])
    if "period" in attrs:
        parts.append(f"starts {attrs['period']}" if " to " in attrs["period"] else f"start {attrs['period']}")
    if attrs.get("selection"):
        parts.append(f"selection: {attrs['selection']}")
    if "training" in attrs:
        parts.append(f"training: {attrs['training']}")
    if attrs.get("predictor", "spread") != "spread":
        parts.append(f"predictor {attrs['predictor']}")
    if attrs.get("dry_below"):
        parts.append(f"QPF under {attrs['dry_below']:g} mm taken as dry")
    return "; ".join(parts)


def basis_sentences(attrs: Mapping[str, Any]) -> str:
    """To follow a verdict, so that it can be quoted alone."""
    text = f"This is for {basis(attrs)}."
    if attrs.get("months"):
        text += f" It has seen only part of the year ({attrs['months']}), and may not hold in other months."
    return text
