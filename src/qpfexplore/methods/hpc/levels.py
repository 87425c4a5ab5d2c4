"""HPC's level belongs to the interval of the absolute error, and the QPF's interval covers more than that.

The QPF's interval uses only the upper bound of the absolute error, so it misses half as often as that interval does.
"""

from typing import TypeVar

import numpy as np

from qpfexplore.messages import InputError

Levels = TypeVar("Levels", float, np.ndarray)


def implied_cover(ae_level: Levels) -> Levels:
    """The share of observations that the QPF's interval holds, if the regression's assumptions do."""
    return (1 + ae_level) / 2


def ae_level(level: float, equal_cover: bool) -> float:
    """The level of the absolute error's interval. With ``equal_cover``, it is the one that implies ``level``."""
    if not equal_cover:
        return level
    if level < 0.5:
        raise InputError(
            f"HPC's intervals imply a cover of 50% or more, so equal cover has no level {level:g}; raise it"
        )
    return round(2 * level - 1, 14)


def level_attrs(level: float, equal_cover: bool) -> dict[str, float]:
    """What a result of HPC's regressions says of them, beside its ``level``."""
    own_level = ae_level(level, equal_cover)
    return {"ae_level": own_level, "implied_cover": round(implied_cover(own_level), 14)}
