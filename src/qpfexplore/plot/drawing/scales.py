"""Colour scales. Red is the worse end of those that have one."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import matplotlib as mpl
import numpy as np


@functools.cache
def _palette(name: str, start: float, centre: float | None = None) -> tuple[str, ...]:
    """64 colours; with ``centre``, the colour map's middle falls at that share of the scale."""
    places = (np.arange(64) + 0.5) / 64
    shades = start + (1 - start) * places if centre is None else np.interp(places, [0, centre, 1], [0.03, 0.5, 0.92])
    return tuple(mpl.colors.to_hex(colour) for colour in mpl.colormaps[name](shades))


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    palette: tuple[str, ...]

    @classmethod
    def spanning(cls, values: np.ndarray, *, from_zero: bool = False, top: float = 98) -> Scale:
        """A sequential scale over the bulk of the values, also where they are constant or all missing."""
        known = values[np.isfinite(values)]
        known = known[:: 1 + known.size // 20_000]
        low, high = np.percentile(known, [100 - top, top]) if known.size else (0, 1)
        low = 0 if from_zero else low
        return cls.sequential(float(low), float(high if high > low else max(known.max(), low + 1)))

    @classmethod
    def sequential(cls, low: float, high: float) -> Scale:
        return cls(low, high, _palette("YlGnBu", 0.02))

    @classmethod
    def diverging(cls, low: float, centre: float, high: float, *, high_is_worse: bool = False) -> Scale:
        """Red is the worse end."""
        return cls(
            low, high, _palette("RdBu_r" if high_is_worse else "RdBu", 0, round((centre - low) / (high - low), 4))
        )

    @classmethod
    def about_level(cls, level: float) -> Scale:
        return cls.diverging(max(0, level - 2 * (1 - level)), level, 1)

    @classmethod
    def about_tail(cls, level: float) -> Scale:
        tail = (1 - level) / 2
        return cls.diverging(0, tail, min(5 * tail, 1), high_is_worse=True)
