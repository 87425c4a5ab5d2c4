"""What a contest asks, and what counts as a valid answer or player's name."""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass

import numpy as np

from qpfexplore.messages import InputError

TENTHS = tuple(f"tenths_{category}" for category in range(1, 7))
"""The columns that hold a player's probabilities, in tenths, for the six categories of amount."""
MAX_BOUND_MM = 5000
MAX_PLAYER_NAME_LENGTH = 30


@dataclass(frozen=True)
class ContestQuestion:
    """All that a player may know about a case before answering. Amounts are in mm."""

    number: int
    round: int
    qpf: float
    spread: float
    recent: tuple[float, ...]
    """The latest observations, oldest first. The last is persistence's forecast."""


@dataclass(frozen=True)
class ContestOutcome:
    """What a player learns about a case only after answering."""

    obs: float
    start: str
    place: str
    season_width: float
    """The error that the place and the time of year alone suggest, as a baseline for a player's widths."""


@dataclass(frozen=True)
class ContestEntry:
    """An answer to one case: a 50% interval in mm, and the six categories' probabilities in tenths."""

    lower: float
    upper: float
    tenths: tuple[int, ...]

    def __post_init__(self) -> None:
        """Refuse an interval that is out of order, and tenths that are no probability distribution."""
        if not 0 <= self.lower <= self.upper <= MAX_BOUND_MM:
            raise InputError(f"an interval needs 0 ≤ lower ≤ upper ≤ {MAX_BOUND_MM} mm; check its two ends")
        require_ten_tenths(self.tenths)


def require_ten_tenths(counts: tuple[int, ...]) -> None:
    """Refuse chances that are no probability distribution in whole tenths."""
    total = sum(counts)
    if not are_whole_tenths(counts) or total != 10:
        raise InputError(f"the six chances must be whole tenths that add up to 10, and these make {total:g}")


def are_whole_tenths(counts: tuple[int, ...] | list[int]) -> bool:
    """Tell whether there is a whole number from 0 to 10 for each category, whatever their sum."""
    return len(counts) == len(TENTHS) and all(count in range(11) for count in counts)


def round_to_tenths(probabilities: np.ndarray) -> tuple[int, ...]:
    """Round the categories' probabilities to whole tenths.

    It is the cumulative probabilities that are rounded. That keeps the total at 10, and they are what the ranked
    probability score judges.
    """
    cumulative_tenths = np.rint(10 * np.cumsum(probabilities))
    tenths = np.diff(cumulative_tenths, prepend=0)
    return tuple(tenths.astype(int).tolist())


def tidy_player_name(name: str) -> str:
    """Return a name with single spaces and no invisible characters. Refuse one that is then empty or too long."""
    single_spaced = " ".join(name.split())
    # Unicode's categories that start with C are the control and formatting characters, such as a zero-width space.
    characters = [character for character in single_spaced if not unicodedata.category(character).startswith("C")]
    visible_name = "".join(characters).strip()
    if not player_name_key(visible_name) or len(visible_name) > MAX_PLAYER_NAME_LENGTH:
        raise InputError(f"a name needs 1 to {MAX_PLAYER_NAME_LENGTH} characters; type another")
    return visible_name


def player_name_key(name: str) -> str:
    """Reduce a name to the form in which it must be unique: "Ann Lee" and "ANNLEE" both give "annlee".

    Names that differ only in case, in spacing or in the form of their letters would pass for each other on a board.
    """
    plain_letters = unicodedata.normalize("NFKC", name).casefold()
    return "".join(plain_letters.split())
