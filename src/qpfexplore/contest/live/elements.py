"""The three elements of the weather that are forecast, and their units."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpfexplore.cases.amounts import category_of, mm_per
from qpfexplore.contest.entries import TENTHS
from qpfexplore.messages import InputError

TMAX = "tmax"
TMIN = "tmin"
RAIN = "rain"
TEMPERATURES = (TMAX, TMIN)
ELEMENTS = (*TEMPERATURES, RAIN)
ELEMENT_NAMES = {TMAX: "maximum", TMIN: "minimum", RAIN: "rain"}
CATEGORIES = np.arange(1, len(TENTHS) + 1)
"""The categories of rain, counted from 1 for dry, as the paper counts them."""

CELSIUS = "°C"
FAHRENHEIT = "°F"
KELVIN = "K"
DEGREES_PER_CELSIUS = {CELSIUS: 1.0, FAHRENHEIT: 1.8, KELVIN: 1.0}
FREEZING_POINT = {CELSIUS: 0.0, FAHRENHEIT: 32.0, KELVIN: 273.15}
EARTHLY_TEMPERATURES_CELSIUS = (-90, 60)
EARTHLY_DAILY_RAIN_MM = 1900
"""These lie just beyond the world's records."""


def convert_temperature(temperature: Any, units: str, new_units: str) -> Any:
    """Convert a temperature, or an array of them."""
    celsius = (temperature - FREEZING_POINT[units]) / DEGREES_PER_CELSIUS[units]
    return celsius * DEGREES_PER_CELSIUS[new_units] + FREEZING_POINT[new_units]


def earthly_range(element: str, units: str) -> tuple[float, float]:
    """Return the lowest and the highest value that an element could have anywhere on Earth."""
    if element == RAIN:
        return 0, EARTHLY_DAILY_RAIN_MM / mm_per(units)
    lowest, highest = EARTHLY_TEMPERATURES_CELSIUS
    return convert_temperature(lowest, CELSIUS, units), convert_temperature(highest, CELSIUS, units)


def rain_category(amounts: ArrayLike, units: str) -> np.ndarray:
    """Return which of the CATEGORIES each amount is in. A missing amount gives NaN."""
    amounts_mm = np.asarray(amounts, float) * mm_per(units)
    return np.where(np.isnan(amounts_mm), np.nan, category_of(amounts_mm) + 1)


def certain_tenths(categories: ArrayLike) -> np.ndarray:
    """Return tenths over (..., category) that put all ten on these categories. A category of NaN gives NaN."""
    chosen = np.asarray(categories, float)[..., None]
    return np.where(np.isnan(chosen), np.nan, 10 * (chosen == CATEGORIES))


def typed_number(text: str, what: str) -> float:
    """Read a number as it is typed on any keyboard, with a point or a comma. An empty box gives NaN."""
    numeral = text.strip().replace(",", ".").replace("−", "-")
    if not numeral:
        return math.nan
    try:
        number = float(numeral)
    except ValueError:
        number = math.nan
    if not math.isfinite(number) or "_" in numeral:
        raise InputError(f"{what}, {text[:20]!r}, is not a number")
    return number
