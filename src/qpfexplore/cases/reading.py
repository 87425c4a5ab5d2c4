"""What the user asked of one reading, and what the readers made of the input."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real

from qpfexplore.messages import InputError


@dataclass
class Reading:
    variables: Mapping[str, str] = field(default_factory=dict)
    units: str | None = None
    duplicates: str = "refuse"
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    max_bytes: int | None = None
    lead: float | None = None
    notes: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)  # text around a table, which may state its units
    understood: dict[str, object] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _require_choice("--duplicates", self.duplicates, ("refuse", "drop"))
        _require_choice("--date-order", self.date_order or "dmy", ("dmy", "mdy"))
        _require_choice("--decimal", self.decimal or ".", (".", ","))
        if self.max_bytes is not None and self.max_bytes < 1:
            raise InputError(f"max_bytes cannot be {self.max_bytes}; give a positive number, or None for no limit")
        if self.lead is not None and not (isinstance(self.lead, Real) and 0 <= self.lead < 1e5):
            raise InputError(f"--lead cannot be {self.lead!r}; give hours, such as 24")

    def note_missing_lead(self) -> None:
        if self.lead is None:
            self.note(
                "no lead found, so times are taken as valid times and the lead as 0, which trains on observations that "
                "a real forecast would not have had; --lead HOURS states it, and --var lead=NAME names it"
            )

    def note(self, text: str) -> None:
        text = " ".join(text.split())
        if text not in self.notes:
            self.notes.append(text)

    def understand(self, role: str, names: list[str]) -> None:
        self.understood[role] = names[0] if len(names) == 1 else names


def _require_choice(flag: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{flag} cannot be {value!r}; use {' or '.join(map(repr, choices))}")


def listing(names: Iterable[object], limit: int = 20) -> str:
    """Names for a one-line message, with the middle of a long list left out."""
    shown = [str(name)[:40] for name in names]
    return ", ".join(shown if len(shown) <= limit else [*shown[: limit - 2], "...", *shown[-2:]])


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
