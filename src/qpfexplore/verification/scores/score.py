"""A score: a formula of the sums of some statistics, with all that is needed to show it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, Literal

import numpy as np

from qpfexplore.messages import InputError
from qpfexplore.methods.base import Method
from qpfexplore.verification.scores.statistic import (
    AS_BAD_AS_SEEN,
    ForecastKind,
    NextMiss,
    Statistic,
    Sums,
    sums_by_name,
)

COUNT = Statistic("count", lambda cases: np.ones(cases.absolute_error.shape), ForecastKind.QPF, AS_BAD_AS_SEEN)
"""1 for every case, so its sum is the number of cases."""
UNWEIGHTED_COUNT = replace(COUNT, name="unweighted count")
"""Where cases are weighted, the sum of COUNT is their total weight, and this one still counts them."""
ROUNDING_SHARE = 1e-11
"""A variance under this share of the mean square is what rounding leaves of a constant."""


class Colours(Enum):
    """The colour scale of a score's map. Red is always the worse end."""

    FROM_ZERO = auto()
    ABOUT_ZERO = auto()
    ABOUT_LEVEL = auto()
    """White is the level that the intervals promise."""
    ABOUT_AE_LEVEL = auto()
    """White is the level that the intervals of the absolute error promise."""
    ABOUT_TAIL = auto()
    """White is the share that the intervals promise to miss on one side, (1 - level) / 2."""


@dataclass(frozen=True, kw_only=True)
class Score:
    """One score. Most are made by ``mean_of``, ``share_of`` or ``skill_against``."""

    label: str
    units: str
    """``"mm"``, or ``"1"`` for a pure number."""
    statistics: tuple[Statistic, ...]
    """The first is the one that the score is about."""
    formula: Callable[..., np.ndarray]
    """Takes the sum of each of the ``statistics``, in their order."""
    divisor: Statistic | None = None
    """For a score that is a sum of values divided by a count, that count."""
    limits: tuple[float, float] = (0, math.inf)
    """The least and the greatest value that the score can have."""
    is_proportion: bool = False
    """Whether it is the share of the ``divisor``'s cases in which something happened."""
    difference_of: tuple[Score, ...] = ()
    """For one forecast's score less another's, those two scores."""
    extreme_cases: tuple[tuple[float, ...], ...] = ()
    """For a score of events that is no simple share, what the best and worst cases add to its ``statistics``."""

    better: Literal["lower", "higher"] | None = "lower"
    """None where neither end is better, as for a bias."""
    in_percent: bool = False
    colours: Colours = Colours.FROM_ZERO
    short_label: str = ""
    """For the head of a column; by default the label."""
    map_label: str = ""
    """For the title of a map; by default the label."""
    map_caption: str = ""
    """One sentence on how to read its map."""
    is_headline: bool = True
    """Whether it has a column in the leaderboard, and a place in the dashboard's menu of scores to compare."""
    in_map_menu: bool = True
    """Whether the dashboard offers its map. ``plot.score_map`` draws any score."""

    def from_sums(self, sums: np.ndarray, names: Iterable[str]) -> np.ndarray:
        """Return the score from sums over (..., statistic), which have these names. It is NaN where undefined."""
        with np.errstate(divide="ignore", invalid="ignore"):
            value = self._apply_formula(sums_by_name(sums, names))
        return np.where(np.isfinite(value), value, np.nan)

    def _apply_formula(self, sums: Sums) -> np.ndarray:
        return self.formula(*(sums[statistic.name] for statistic in self.statistics))

    def can_be_made_from(self, names: Iterable[str]) -> bool:
        """Tell whether sums of these names include all that the formula takes."""
        return {statistic.name for statistic in self.statistics} <= set(names)

    @property
    def is_mean(self) -> bool:
        """Whether the score is a mean over the cases, so that each case has a score of its own."""
        return self.divisor is COUNT

    @property
    def next_miss(self) -> NextMiss:
        """What one more miss could add. That is known only for a sum of values, and not for, say, a correlation."""
        if self.divisor is None:
            return AS_BAD_AS_SEEN
        return self.statistics[0].next_miss

    @property
    def needs_distribution(self) -> bool:
        return any(statistic.needs is ForecastKind.DISTRIBUTION for statistic in self.statistics)

    @property
    def label_in_a_sentence(self) -> str:
        """The label without its first capital, unless it starts with an abbreviation such as CRPS."""
        if self.label[:2].isupper():
            return self.label
        return self.label[0].lower() + self.label[1:]

    def require_defined_for(self, methods: Iterable[Method]) -> None:
        """Refuse a method that does not forecast what this score needs."""
        for method in methods:
            if all(statistic.is_defined_for(method) for statistic in self.statistics):
                continue
            reason = "fits no regression"
            if self.needs_distribution:
                reason = "gives only an interval"
            raise InputError(
                f"{method.label} {reason}, so it has no {self.label_in_a_sentence}; choose another score or method"
            )


def mean_of(statistic: Statistic, *, label: str, units: str, **details: Any) -> Score:
    """Define the mean of a statistic over the cases. ``details`` are any other fields of ``Score``."""
    return Score(
        label=label,
        units=units,
        statistics=(statistic, COUNT),
        formula=lambda total, count: total / count,
        divisor=COUNT,
        **details,
    )


def share_of(statistic: Statistic, *, label: str, **details: Any) -> Score:
    """Define the share of the cases in which a yes-or-no statistic is true."""
    return mean_of(statistic, label=label, units="1", limits=(0, 1), is_proportion=True, in_percent=True, **details)


def skill_against(reference: str, statistic: Statistic, *, label: str) -> Score:
    """Define 1 - score / reference's score. It is 1 for a perfect forecast, and 0 for one as good as the reference."""
    return Score(
        label=f"{label} skill against {reference}",
        units="1",
        statistics=(statistic, statistic.of_reference(reference)),
        formula=lambda own_total, reference_total: 1 - own_total / reference_total,
        limits=(-math.inf, 1),
        better="higher",
        in_percent=True,
        colours=Colours.ABOUT_ZERO,
        is_headline=False,
        in_map_menu=False,
    )


def _centred_sum_of_squares(total: np.ndarray, squares: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Return Σ(x - mean)². It is NaN for a constant, whose rounding errors must not be correlated with anything."""
    centred = squares - total**2 / count
    return np.where(centred > ROUNDING_SHARE * squares, centred, np.nan)


def pearson_from_sums(
    x: np.ndarray, x_squared: np.ndarray, y: np.ndarray, y_squared: np.ndarray, xy: np.ndarray, count: np.ndarray
) -> np.ndarray:
    """Return Pearson's correlation from the sums Σx, Σx², Σy, Σy² and Σxy over ``count`` cases."""
    centred_products = xy - x * y / count
    x_variation = _centred_sum_of_squares(x, x_squared, count)
    y_variation = _centred_sum_of_squares(y, y_squared, count)
    return np.clip(centred_products / np.sqrt(x_variation * y_variation), -1, 1)
