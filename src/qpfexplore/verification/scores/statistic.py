"""A statistic: one number for each case, which can be added up over any group of cases.

Only the sums are kept. They take little memory, they can be gathered from many workers, and resampling them by
forecast start gives every score its confidence interval.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from qpfexplore.methods.base import Method
from qpfexplore.methods.distribution import DistributionMethod
from qpfexplore.methods.hpc.stratification import Stratification

Sums = Mapping[str, np.ndarray]
"""The sums of some statistics, by each statistic's name."""
REFERENCES = ("persistence", "climatology")


class ForecastKind(Enum):
    """What a method must forecast for a statistic to be defined. It also decides which cases ``per_case`` is given."""

    QPF = "a QPF"
    """``per_case`` gets ``QpfCases``."""
    INTERVAL = "an interval"
    """It gets ``IntervalCases``. Every method has an interval."""
    REGRESSION = "a regression of the absolute error"
    """It gets ``IntervalCases`` with their ``details``."""
    DISTRIBUTION = "a whole distribution"
    """It gets ``DistributionCases``."""


@dataclass(frozen=True)
class NextMiss:
    """What one more miss could add to a statistic's sum, even if the record holds no such miss.

    The guarded confidence interval allows for this much; see ``uncertainty/next_miss.py``.
    """

    at_most: float = 0
    """For a bounded statistic, the most that one case can add."""
    per_mm_outside: Callable[[float], float] | None = None
    """For a statistic that penalises a miss by its distance, the penalty for each mm, as a function of the level."""
    rests_on_few_days: bool = False
    """Whether a few days make most of the sum, so that one forecast's worst day could reverse a comparison."""
    times_worst_seen: float = 0
    """Where rare storms make the sum, the next may pull this many times as far as the worst so far, and either way."""


AS_BAD_AS_SEEN = NextMiss()
"""Nothing is known beforehand, so the interval allows only for another start as bad as the worst in the record."""
AT_MOST_ONE = NextMiss(at_most=1)
"""For a statistic between 0 and 1, such as a count of misses."""


@dataclass(frozen=True)
class Statistic:
    """The value of one case, and what must be known to add it up and to judge its uncertainty."""

    name: str
    per_case: Callable[..., np.ndarray]
    """Takes some cases (see ``scored_cases.py``) and the ``parameters``, and returns one value for each case."""
    needs: ForecastKind
    next_miss: NextMiss
    parameters: Mapping[str, float] = field(default_factory=dict)
    reference: str | None = None
    """One of the REFERENCES, where that forecast is scored in place of the method's own."""

    def values(self, cases: object) -> np.ndarray:
        return self.per_case(cases, **self.parameters)

    def at(self, **parameters: float) -> Statistic:
        """Return the same statistic with its parameters set, as in ``OBSERVED_EVENT.at(threshold=25.4)``."""
        return replace(self, name=self.name + ending_of_name(**parameters), parameters=parameters)

    def of_reference(self, reference: str) -> Statistic:
        """Return the same statistic for a reference forecast on the same cases, which a skill score divides by."""
        if self.needs is not ForecastKind.DISTRIBUTION:
            raise ValueError(f"{self.name} is no statistic of a distribution, so {reference} has no value of it")
        if reference not in REFERENCES:
            raise ValueError(f"the reference {reference!r} is not known; choose from {', '.join(REFERENCES)}")
        return replace(self, name=f"{self.name} of {reference}", reference=reference)

    def is_defined_for(self, method: Method) -> bool:
        if self.reference:
            return True
        if self.needs is ForecastKind.REGRESSION:
            return isinstance(method, Stratification)
        if self.needs is ForecastKind.DISTRIBUTION:
            return isinstance(method, DistributionMethod)
        return True


def ending_of_name(**parameters: float) -> str:
    """Return what ``Statistic.at`` adds to a statistic's name, such as " at threshold 25.4"."""
    return " at " + ", ".join(f"{name} {value!r}" for name, value in parameters.items())


def distinct_statistics(statistics: Iterable[Statistic]) -> list[Statistic]:
    """Return each statistic once, in order. Sums are found by name, so two definitions may not share one."""
    by_name: dict[str, Statistic] = {}
    for statistic in statistics:
        first_of_that_name = by_name.setdefault(statistic.name, statistic)
        if first_of_that_name != statistic:
            raise ValueError(f"two different statistics are named {statistic.name!r}; rename one")
    return list(by_name.values())


def sums_by_name(sums: np.ndarray, names: Iterable[str]) -> Sums:
    """Split an array over (..., statistic) into one array over (...) for each statistic's name."""
    return dict(zip(names, np.moveaxis(sums, -1, 0), strict=True))
