"""The state of reading one file: the options that apply to it, and what has been learned about it so far."""

import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from qpfexplore.messages import CannotWrite, ClusterError, InputError
from qpfexplore.sources.common.kept import Kept
from qpfexplore.sources.common.units import split_header
from qpfexplore.sources.log import Log
from qpfexplore.sources.options import Options, key_for
from qpfexplore.sources.understand.ledger import Ledger

_LONGEST_CAUSE = 200


@dataclass
class Reading:
    """What the rules of the reader share while they work on one file, and where they put their notes and warnings."""

    options: Options = field(default_factory=Options)
    log: Log = field(default_factory=Log)
    variables: Mapping[str, str] = field(default_factory=dict)
    """The name stated for each role in this file, by ``--var`` or by the format of the file's producer."""
    given_as: str = ""
    """The option that the file was given to, such as ``obs`` for ``--obs``. Empty if the file may hold every role."""
    obs_apart: bool = False
    """Whether the observations are in other files than the forecasts."""
    remarks: list[str] = field(default_factory=list)
    """Titles and comments around a table, which may state its units."""
    understood: dict[str, object] = field(default_factory=dict)
    """The name or names found for each role, the units, and the unused names. The cases keep this as an attribute."""
    ledger: Ledger = field(default_factory=Ledger)
    roles_by_format: set[str] = field(default_factory=set)
    """The roles in ``variables`` that come from the producer's format, and not from the user."""
    is_the_only_forecast: bool = False
    lead_without_units: str = ""
    """The name of the lead, if it was taken as hours only because nothing gave its units."""
    sums: dict[str, dict[str, Mapping]] = field(default_factory=dict)
    """For each amount that is a sum, such as ``cp+lsp``: the name and attributes of each term."""
    names_to_keep: dict[str, str] = field(default_factory=dict)
    """For each variable that is to be kept, its name in the cases and its name in this file."""
    kept: dict[str, Kept] = field(default_factory=dict)
    """Those variables, once they have been read, by their names in the cases."""

    @property
    def is_paired_with_others(self) -> bool:
        """Whether the file's times and places must match those of other files."""
        return bool(self.given_as or self.obs_apart)

    @property
    def _messages_name_the_option(self) -> bool:
        """Whether messages must say which option's files they are about. For the only forecasts they need not."""
        return bool(self.given_as) and not self.is_the_only_forecast

    def note(self, text: str) -> None:
        self.log.note(self._format_message(text))

    def warn(self, text: str) -> None:
        self.log.warn(self._format_message(text))

    def _format_message(self, text: str) -> str:
        """Put the text on one line, after a prefix such as ``obs:`` where that is needed."""
        if self._messages_name_the_option:
            text = f"{self.given_as}: {text}"
        return " ".join(text.split())

    def var_option(self, role: str, name: str) -> str:
        """Write the option that gives a name this role in this file alone, such as ``--var obs.time=date``."""
        key = role
        if self._messages_name_the_option:
            key = f"{self.given_as}.{role}"
        setting = shlex.quote(f"{key}={name}")
        return f"--var {setting}"

    def terms_of(self, name: str) -> dict[str, Mapping]:
        """Return the terms of the sum with this name, which may end with its units. Empty if it is not a sum."""
        return self.sums.get(name) or self.sums.get(split_header(name)[0], {})

    def obey(self, option: str, key: str = "") -> None:
        """Record that an option had an effect. The user is told of those that had none."""
        self.log.obeyed.add((option, key))

    def said_of(self, option: str, role: str, *names: str) -> str | None:
        """Return an option's setting for this role or for one of these names, and record that it was used.

        After ``--units obs=in``, the option ``units`` gives ``in`` for the role ``obs``, and None for any other.
        """
        settings = getattr(self.options, option)
        key = key_for(settings, role, *names)
        if key is None:
            return None
        self.obey(option, key)
        return settings[key]

    def said_of_all(self, option: str) -> str | None:
        """Return the setting that was given with no role, as in ``--units in``, and record that it was used."""
        return self.said_of(option, "")


@contextmanager
def errors_naming_file(name: object) -> Iterator[None]:
    """Turn any failure that a file may have caused into an ``InputError`` of one line, starting with its name."""
    try:
        yield
    except (CannotWrite, ClusterError):
        raise
    except InputError as error:
        line = " ".join(str(error).splitlines())
        if not line.startswith(f"{name}: "):
            line = f"{name}: {line}"
        raise InputError(line) from error.__cause__
    except PermissionError as error:
        raise InputError(f"{name}: permission denied; make the file readable") from error
    except MemoryError as error:
        raise InputError(f"{name}: too large for the memory; split it, or store it as NetCDF or Zarr") from error
    except Exception as error:  # the file libraries raise nearly every type for damaged files
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:_LONGEST_CAUSE]
        raise InputError(f"{name}: cannot be read ({cause}); check that it is whole, or write it again") from error
