"""What a contest asks, and what counts as an answer or a name."""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass

import numpy as np

from qpfexplore.messages import InputError

TENTHS = tuple(f"tenths_{category}" for category in range(1, 7))
LARGEST_AMOUNT = 5000
LONGEST_NAME = 30


@dataclass(frozen=True)
class Question:
    """All that a player may know before answering, in mm."""

    number: int
    round: int
    qpf: float
    spread: float
    recent: tuple[float, ...]
    """The latest observations, oldest first. The last is persistence's forecast."""


@dataclass(frozen=True)
class Outcome:
    obs: float
    start: str
    place: str
    season_width: float
    """The error that the place and the time of year alone suggest."""


@dataclass(frozen=True)
class Entry:
    """A 50% interval in mm, and the six categories' probabilities in tenths."""

    lower: float
    upper: float
    tenths: tuple[int, ...]

    def __post_init__(self) -> None:
        if not 0 <= self.lower <= self.upper <= LARGEST_AMOUNT:
            raise InputError(f"an interval needs 0 ≤ lower ≤ upper ≤ {LARGEST_AMOUNT} mm; check its two ends")
        if (
            len(self.tenths) != len(TENTHS)
            or any(each not in range(11) for each in self.tenths)
            or sum(self.tenths) != 10
        ):
            raise InputError(
                f"the six chances must be whole tenths that add up to 10, and these make {sum(self.tenths)}"
            )


def in_tenths(probabilities: np.ndarray) -> tuple[int, ...]:
    """Rounding the cumulative probabilities keeps the total at 10, and is what the RPS rewards."""
    return tuple(np.diff(np.rint(10 * np.cumsum(probabilities)), prepend=0).astype(int).tolist())


def tidy_name(name: str) -> str:
    visible = "".join(char for char in " ".join(name.split()) if unicodedata.category(char)[0] != "C").strip()
    if not name_key(visible) or len(visible) > LONGEST_NAME:
        raise InputError(f"a name needs 1 to {LONGEST_NAME} characters; type another")
    return visible


def name_key(name: str) -> str:
    """Names that differ only in case, spacing or the form of their letters are one name."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())
