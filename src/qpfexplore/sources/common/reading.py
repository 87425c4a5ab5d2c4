"""What the user asked of one reading, and what was made of the input."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import timedelta
from numbers import Real

from qpfexplore.cases.layout import WARNING
from qpfexplore.messages import InputError

ByRole = str | Mapping[str, str] | None
"""One setting for all amounts, or a setting for some roles. In a mapping, the key "" stands for all the rest."""
_OTHER_KEYS = {"members": ("ensemble",), "ensemble_mean": ("mean", "ensemble"), "spread": ("ensemble",)}


@dataclass
class Reading:
    variables: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    period: Mapping[str, str] = field(default_factory=dict)
    duplicates: str = "refuse"
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    max_bytes: int | None = None
    given_as: str = ""
    """The one role that the file was given for, such as ``obs``; empty where it may hold them all."""
    obs_apart: bool = False
    notes: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)  # text around a table, which may state its units
    understood: dict[str, object] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_choice("--duplicates", self.duplicates, ("refuse", "drop"))
        require_choice("--date-order", self.date_order or "dmy", ("dmy", "mdy"))
        require_choice("--decimal", self.decimal or ".", (".", ","))
        if self.max_bytes is not None and self.max_bytes < 1:
            raise InputError(f"max_bytes cannot be {self.max_bytes}; give a positive number, or None for no limit")

    def note(self, text: str, opening: str = "") -> None:
        text = " ".join(f"{opening}{self.given_as and f'{self.given_as}: '}{text}".split())
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        """For what may make the results wrong. It stays with the cases, and is shown beside every score."""
        self.note(text, WARNING)


def by_role(setting: ByRole | float) -> dict[str, str]:
    if isinstance(setting, Mapping):
        return {role: str(value) for role, value in setting.items()}
    return {} if setting in (None, "") else {"": str(setting)}


def from_pairs(pairs: Iterable[str]) -> dict[str, str]:
    """Texts such as ``obs=in``. One with no role stands for all the rest."""
    split = (pair.split("=", 1) if "=" in pair else ("", pair) for pair in pairs if pair.strip())
    return {role.strip(): value.strip() for role, value in split}


def named_setting(settings: Mapping[str, str], role: str, *names: str) -> str | None:
    """What was said of this role or variable in particular."""
    return next(
        (settings[key] for key in (*filter(None, names), role, *_OTHER_KEYS.get(role, ())) if key in settings), None
    )


def require_choice(flag: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{flag} cannot be {value!r}; use {' or '.join(choices)}")


def check_hours(value: float, option: str) -> timedelta:
    if not (isinstance(value, Real) and math.isfinite(value) and 0 <= value < 1e5):
        raise InputError(f"{option} cannot be {value!r}; give hours, from 0 up")
    return timedelta(seconds=round(value * 3600))


def check_length(hours: float | None) -> timedelta | None:
    if hours is not None and not check_hours(hours, "--accumulation-hours"):
        raise InputError("--accumulation-hours must be above 0")
    return None if hours is None else check_hours(hours, "--accumulation-hours")


@contextmanager
def blaming(name: object) -> Iterator[None]:
    """Turn every failure into one line that starts with the source's name."""
    try:
        yield
    except InputError as error:
        line = " ".join(str(error).splitlines())
        raise InputError(line if line.startswith(f"{name}: ") else f"{name}: {line}") from error.__cause__
    except PermissionError as error:
        raise InputError(f"{name}: permission denied; make the file readable") from error
    except MemoryError as error:
        raise InputError(f"{name}: too large for the memory; split it, or store it as NetCDF or Zarr") from error
    except Exception as error:  # the file libraries raise nearly every type for damaged files
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise InputError(f"{name}: cannot be read ({cause}); check that it is whole, or write it again") from error


def listing(names: Iterable[object], limit: int = 20) -> str:
    """Names for a one-line message, with the middle of a long list left out."""
    shown = [str(name)[:40] for name in names]
    return ", ".join(shown if len(shown) <= limit else [*shown[: limit - 2], "...", *shown[-2:]])


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
