"""Colour scales. Red is the worse end of those that have one."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import matplotlib as mpl
import numpy as np
from matplotlib.ticker import MaxNLocator

from qpfexplore.cases.amounts import MEASURABLE, category_of, mm_per

RAIN_STEPS = {"mm": (0.25, 1, 2.5, 5, 10, 20, 35, 50, 100), "in": (0.01, 0.05, 0.1, 0.25, 0.5, 1, 1.5, 2, 4)}
RAIN_COLOURS = (
    *("#ffffff", "#dff2c4", "#aedfb0", "#6cc6b8", "#3aa6c4"),
    *("#237fb8", "#2557a3", "#3b3391", "#5d1d7d", "#2b0a3d"),
)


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
    named_ticks: tuple[tuple[float, str], ...] = ()
    steps: tuple[float, ...] = ()
    """For a stepped scale, the least value of each colour but the first."""
    is_share: bool = False
    is_category: bool = False

    def shades(self, values: np.ndarray) -> np.ndarray:
        """Where values lie between ``low`` and ``high``."""
        if not self.steps:
            return values
        return np.where(np.isnan(values), np.nan, category_of(values, self.steps) + 0.5).astype(np.float32)

    def ticks(self) -> tuple[tuple[float, str], ...]:
        if self.named_ticks:
            return self.named_ticks
        places = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(self.low, self.high)
        inside = [float(f"{each:.10g}") for each in places if self.low - 1e-9 <= each <= self.high + 1e-9]
        return tuple((each, f"{100 * each:.4g}%" if self.is_share else f"{each:,.6g}") for each in inside)

    @classmethod
    def rain(cls, units: str) -> Scale:
        """In the steps of a precipitation chart, with dry left white. No step is red, which means worse."""
        steps = RAIN_STEPS[units]
        ticks = tuple((index + 1.0, f"{step:g}") for index, step in enumerate(steps))
        return cls(0, len(steps) + 1, RAIN_COLOURS, ticks, (MEASURABLE / mm_per(units), *steps[1:]))

    @classmethod
    def categories(cls, colours: Mapping[str, str]) -> Scale:
        ticks = tuple((float(index), name) for index, name in enumerate(colours))
        return cls(-0.5, len(colours) - 0.5, tuple(colours.values()), ticks, is_category=True)

    @classmethod
    def spanning(
        cls, values: np.ndarray, *, from_zero: bool = False, top: float = 98, high_is_worse: bool = False
    ) -> Scale:
        """A sequential scale over the bulk of the values, also where they are constant or all missing."""
        known = values[np.isfinite(values)]
        known = known[:: 1 + known.size // 20_000]
        low, high = np.percentile(known, [100 - top, top]) if known.size else (0, 1)
        low = 0 if from_zero else low
        return cls.sequential(
            float(low), float(high if high > low else max(known.max(), low + 1)), high_is_worse=high_is_worse
        )

    @classmethod
    def sequential(cls, low: float, high: float, *, high_is_worse: bool = False) -> Scale:
        return cls(low, high, _palette("OrRd" if high_is_worse else "GnBu", 0.02))

    @classmethod
    def diverging(cls, low: float, centre: float, high: float, *, high_is_worse: bool = False) -> Scale:
        """Red is the worse end."""
        return cls(
            low, high, _palette("RdBu_r" if high_is_worse else "RdBu", 0, round((centre - low) / (high - low), 4))
        )

    @classmethod
    def about_level(cls, level: float) -> Scale:
        return replace(cls.diverging(max(0, level - 2 * (1 - level)), level, 1), is_share=True)

    @classmethod
    def about_tail(cls, level: float) -> Scale:
        tail = (1 - level) / 2
        return replace(cls.diverging(0, tail, min(5 * tail, 1), high_is_worse=True), is_share=True)
