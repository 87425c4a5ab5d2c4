"""One day's entry in a live contest, and what makes it valid."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from qpfexplore.contest.entries import TENTHS, require_ten_tenths
from qpfexplore.contest.live.elements import ELEMENT_NAMES, TEMPERATURES, earthly_range
from qpfexplore.messages import InputError

BOUND_COLUMNS = ("tmax_lower", "tmax_upper", "tmin_lower", "tmin_upper")
FORECAST_COLUMNS = (*BOUND_COLUMNS, *TENTHS)
Interval = tuple[float, float]


@dataclass(frozen=True)
class LiveForecast:
    """The 50% intervals for the maximum and the minimum, and the tenths for rain. Guidance may lack some of them."""

    tmax: Interval | None
    tmin: Interval | None
    tenths: tuple[int, ...] | None

    @classmethod
    def from_row(cls, row: Any) -> LiveForecast:
        """Make a forecast from the values of ``FORECAST_COLUMNS``, in which None marks what is not forecast."""
        return cls(_part_or_none(row[:2]), _part_or_none(row[2:4]), _part_or_none(row[4:]))

    def as_row(self) -> tuple[float | None, ...]:
        """Return the values of ``FORECAST_COLUMNS``."""
        no_interval = (None, None)
        return *(self.tmax or no_interval), *(self.tmin or no_interval), *(self.tenths or [None] * len(TENTHS))

    @property
    def is_complete(self) -> bool:
        return None not in (self.tmax, self.tmin, self.tenths)

    def check(self, temperature_units: str) -> None:
        """Refuse what can only be a slip, and say which."""
        if not (self.tmax or self.tmin or self.tenths):
            raise InputError("nothing is filled in")
        for element, interval in zip(TEMPERATURES, (self.tmax, self.tmin), strict=True):
            if interval:
                _check_interval(interval, element, temperature_units)
        if self.tmax and self.tmin and self.tmin[0] > self.tmax[1]:
            raise InputError("the minimum's interval lies wholly above the maximum's; are they swapped?")
        if self.tenths:
            if None in self.tenths:
                raise InputError("each of the six categories of rain needs its tenths, even if they are 0")
            require_ten_tenths(self.tenths)


def _part_or_none(values: Any) -> Any:
    if all(value is None for value in values):
        return None
    return tuple(values)


def _check_interval(interval: Interval, element: str, units: str) -> None:
    name = ELEMENT_NAMES[element]
    if None in interval:
        raise InputError(f"both ends of the {name}'s interval are needed")
    coldest, hottest = earthly_range(element, units)
    if not all(coldest <= bound <= hottest for bound in interval):
        raise InputError(f"the {name}'s interval must lie between {coldest:g} and {hottest:g} {units}")
    lower, upper = interval
    if lower > upper:
        raise InputError(f"the {name}'s interval runs from {lower:g} down to {upper:g}; give the lower end first")
