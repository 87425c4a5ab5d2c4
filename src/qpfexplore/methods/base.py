"""The interfaces that all methods share, and the intervals that they return."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from qpfexplore.cases.tiles import Tile
from qpfexplore.messages import InputError
from qpfexplore.methods.distribution import Distribution
from qpfexplore.methods.schemes.training import Windows


class Method(Protocol):
    """Any method, as results and the dashboard know it. It is hashable, so that its results can be kept."""

    @property
    def id(self) -> str: ...
    @property
    def label(self) -> str: ...
    @property
    def description(self) -> str: ...
    def __hash__(self) -> int: ...


@dataclass(frozen=True)
class Intervals:
    """One method's forecasts for a tile, in mm over (point, forecast start). They are NaN where it has none."""

    lower: np.ndarray
    upper: np.ndarray
    outside_training: np.ndarray
    """1 where an input is larger than any in training, 0 where none is, and -1 where that is not known."""
    details: dict[str, np.ndarray] = field(default_factory=dict)
    """The fields that only some methods have, such as ``ae`` and ``fit`` for a regression."""
    distributions: list[tuple[tuple[np.ndarray, ...], Distribution]] = field(default_factory=list)
    """For a distribution method, pairs of the (point, start) index of some cases and the distributions of those."""


class Forecaster(Protocol):
    """One or more methods, ready to forecast any tile of one lead."""

    def forecast(self, tile: Tile, windows: Windows, level: float) -> dict[str, Intervals]:
        """Forecast the starts of ``windows``, and return the intervals by method id."""


def require_two_methods(pair: Sequence[object]) -> None:
    """Refuse a comparison of anything but two different methods, which may be given by their ids."""
    if len(pair) != 2 or pair[0] == pair[1]:
        raise InputError("a comparison needs two different methods; choose another to compare with")


def check_level(level: float, what: str = "level") -> None:
    if not 0 < level < 1:
        raise InputError(f"{what} {level} is not between 0 and 1; write 95% as 0.95")
