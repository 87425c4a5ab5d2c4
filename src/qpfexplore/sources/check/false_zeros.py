"""Zeros that are not dry weather: gaps that were stored as 0, and amounts that rounding has taken away.

The amounts here are over (start, lead, place), and are NaN where a case is not paired.
"""

import numpy as np

from qpfexplore.cases.dates import format_time
from qpfexplore.sources.common.runs import longest_run

WET_MM, FEWEST_CONTRADICTIONS, BY_CHANCE = 3, 8, 1e-8
DROUGHT_SHARE = 0.5
"""Forecasts that are too wet still have rain in a true drought, but less than this share of their usual amount."""
COARSE_MM, FEWEST_WET = 5, 20
"""Tenths of an inch, at 2.54 mm, are the coarsest steps in which rain is reported."""


def zeros_for_a_gap(name: str, amounts: np.ndarray, others: np.ndarray, starts: np.ndarray) -> str | None:
    """Warn of a stretch of starts in which these amounts are 0 everywhere, while the others are often wet.

    The rest of the record shows how often that happens by chance, as when a forecast misses a shower.
    """
    is_zero = np.count_nonzero(amounts > 0, axis=(1, 2)) == 0
    is_wet = np.count_nonzero(others >= WET_MM, axis=(1, 2)) > 0
    stretch = longest_run(is_zero)
    inside = np.count_nonzero(is_wet[stretch])
    missed_outside, wet_outside = np.count_nonzero(is_zero & is_wet) - inside, np.count_nonzero(is_wet) - inside
    chance = (missed_outside + 1) / (wet_outside + 2)
    if inside < FEWEST_CONTRADICTIONS or chance**inside > BY_CHANCE:
        return None
    if np.nanmean(others[stretch]) < DROUGHT_SHARE * np.nanmean(others):
        return None
    first, last = (format_time(starts[stretch][end]) for end in (0, -1))
    return (
        f"every {name} checked is 0 for the starts from {first} to {last}, though the other side of the pairs has "
        f"rain at {inside} of those; if that is a gap in the record, write it as missing"
    )


def coarse_rounding(name: str, amounts: np.ndarray) -> str | None:
    """Metres that are written with two decimals come in steps of 10 mm."""
    wet = amounts[amounts > 0]
    if wet.size < FEWEST_WET or not (amounts == 0).any() or wet.min() < COARSE_MM:
        return None
    steps = wet / wet.min()
    if not np.allclose(steps, steps.round(), atol=1e-3):
        return None
    return (
        f"every {name} checked is a multiple of {wet.min():.3g} mm, so lighter rain has been rounded away; "
        "check the units, or write the file with more decimals"
    )
