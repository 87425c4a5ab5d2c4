"""Amounts of precipitation: how they are shown, and the categories that they fall in."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from qpfexplore.cases.layout import MM_PER_INCH
from qpfexplore.messages import InputError

MEASURABLE = 0.01 * MM_PER_INCH
"""The least amount that counts as wet, in mm."""
CATEGORY_EDGES = np.array([0.01, 0.10, 0.25, 0.50, 1.00]) * MM_PER_INCH
"""The edges between the six categories of Hamill and Wilks (1995), in mm."""
HEAVY_CATEGORY = 3
"""The first category that counts as heavy rain: from 0.25 inch."""
ON_EDGE = 1 - 1e-6
"""Edges are multiplied by this before an amount is compared with them.

An amount within one part in a million of an edge is then on it, so that float32, inches and mm agree.
"""
AmountRange = tuple[float | None, float | None]
"""The low and the high end in mm. None leaves an end open."""


def mm_per(units: str) -> float:
    """Return the number of mm in one of these units."""
    if units == "mm":
        return 1.0
    if units == "in":
        return MM_PER_INCH
    raise InputError(f"units {units!r} are not known here; use 'mm' or 'in'")


def category_of(amount: ArrayLike, edges: Sequence[float] | np.ndarray = CATEGORY_EDGES) -> np.ndarray:
    """Return each amount's category, which is the number of edges that it reaches. Both are in mm."""
    amount = np.asarray(amount)
    category = np.zeros(amount.shape, np.int8)
    for edge in edges:
        category += amount >= float(edge) * ON_EDGE
    return category


def is_within(amount: np.ndarray, amounts: AmountRange) -> np.ndarray:
    """Tell which amounts reach the low end of a range, and stay under its high end."""
    low, high = amounts
    is_inside = amount >= (low or 0) * ON_EDGE
    if high is not None:
        is_inside &= amount < high * ON_EDGE
    return is_inside


def format_amount(mm: float, units: str) -> str:
    return f"{mm / mm_per(units):.4g}"


def category_labels(units: str = "mm") -> list[str]:
    """Name the six categories, which in mm run from "< 0.254" to "≥ 25.4"."""
    edges = [format_amount(edge, units) for edge in CATEGORY_EDGES]
    middle_labels = [f"{low}–{high}" for low, high in itertools.pairwise(edges)]
    return [f"< {edges[0]}", *middle_labels, f"≥ {edges[-1]}"]
