"""One variable of precipitation with its times, places, units and period, whatever format it came in."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from qpfexplore.sources.common.kept import Kept
from qpfexplore.sources.common.units import Unit
from qpfexplore.sources.understand.period import NUMPY_HOUR, Period
from qpfexplore.sources.understand.places.layout import Layout
from qpfexplore.sources.understand.times import Clock

FORECAST_ROLES = ("qpf", "ensemble_mean", "members", "spread")


@dataclass(eq=False)
class Amount:
    """One file's QPF, observations, members, mean or spread. The values may still be on disk.

    A *field* is its values at one start and valid time, over all its places.
    """

    name: str
    origin: str
    """The file that it came from."""
    values: xr.Variable
    """Over the clock's dimensions, then the layout's, then ``member`` for an ensemble. With the file's attributes."""
    clock: Clock
    layout: Layout
    members: np.ndarray | None = None
    """The labels of an ensemble's members."""
    unit: Unit = Unit("mm", 1)  # noqa: RUF009 (a tuple)
    period: Period | None = None
    """The accumulation period that each time stands for. If None, the clock's bounds apply, where it has any."""
    space_dims: tuple[str, ...] = ()
    """The file's own names for the layout's dimensions, if it is a file of arrays."""
    is_edited: bool = False
    """Whether the values differ from those of any one variable in the file, as after a sum of parts."""
    kept: dict[str, Kept] = field(default_factory=dict)
    """For a forecast, the variables of its file that the user keeps. They have its times and places."""

    @property
    def spans(self) -> np.ndarray | None:
        """When each field's period begins and ends, over (2, *the clock's dimensions). None if that is unknown."""
        if self.period:
            return self.period.spans(self.clock)
        return self.clock.bounds

    @property
    def is_cumulative(self) -> bool:
        """Whether the values are running totals, which may restart on a cycle."""
        return self.period is not None and self.period.is_cumulative

    @property
    def hours(self) -> float | None:
        """The length of the accumulation period. None if it is unknown, or differs between fields."""
        spans = self.spans
        if spans is None:
            return None
        begins, ends = spans
        has_field = ~np.isnat(self.clock.stamps)
        lengths = np.unique((ends - begins)[has_field]) / NUMPY_HOUR
        lengths = lengths[lengths > 0]
        if lengths.size != 1:
            return None
        return float(lengths[0])

    def describe_period(self) -> str:
        """Put the accumulation period in words, such as "6 h totals"."""
        if self.period:
            return self.period.describe()
        if self.spans is None:
            return "not stated"
        if self.hours:
            return f"{self.hours:g} h totals"
        return "as bounded"

    @property
    def mm_per_unit(self) -> np.ndarray:
        """The factor that turns each field's values into totals in mm. For a rate it depends on the field's period."""
        factor: float | np.ndarray = self.unit.mm
        spans = self.spans
        if self.unit.is_rate and spans is not None:
            begins, ends = spans
            factor = self.unit.mm * ((ends - begins) / NUMPY_HOUR)
        return np.broadcast_to(factor, self.clock.stamps.shape)


AmountsByRole = dict[str, list[Amount]]
"""The amounts of all the files that are being read. A role has one for each file that holds it."""


@dataclass
class Source:
    """What one file, Dataset or DataFrame holds: an amount for each role, and its global attributes."""

    amounts: dict[str, Amount]
    attrs: dict[str, Any] = field(default_factory=dict)
    is_synthetic: bool = False
