"""What every method is, and what it gives."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from qpfexplore.cases.tiles import Tile
from qpfexplore.messages import InputError
from qpfexplore.methods.distribution import Distribution
from qpfexplore.methods.schemes.training import Windows


class Method(Protocol):
    @property
    def id(self) -> str: ...
    @property
    def label(self) -> str: ...
    @property
    def description(self) -> str: ...
    def __hash__(self) -> int: ...


@dataclass(frozen=True)
class Intervals:
    """One method's forecasts for a tile, over (point, forecast start); NaN where it has none."""

    lower: np.ndarray
    upper: np.ndarray
    outside_training: np.ndarray
    """1 where an input is larger than any in training, 0 where none is, and -1 where that is not known."""
    details: dict[str, np.ndarray] = field(default_factory=dict)
    """What only some methods have, such as ``ae`` and ``fit`` for a regression."""
    distributions: list[tuple[tuple[np.ndarray, ...], Distribution]] = field(default_factory=list)
    """For a method that has them: the (point, start) index of some cases, and their distributions."""


class Forecaster(Protocol):
    """One or more methods, ready to forecast any tile of one lead."""

    def forecast(self, tile: Tile, windows: Windows, level: float) -> dict[str, Intervals]: ...


def check_level(level: float, what: str = "level") -> None:
    if not 0 < level < 1:
        raise InputError(f"{what} {level} is not between 0 and 1; write 95% as 0.95")
