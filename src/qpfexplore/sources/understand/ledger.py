"""Each thing in a file, what it was taken for, and on what evidence."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

USED, BESIDE_THE_POINT, UNEXPLAINED = "used", "beside the point", "unexplained"
# Kinds of evidence, strongest first. A producer's format ranks with attributes.
STATED, ATTRIBUTES, FORMAT, VALUES, NAME = "stated", "attributes", "format", "values", "name"
_EVIDENCE_IN_WORDS = {
    STATED: "as stated",
    ATTRIBUTES: "by its attributes",
    FORMAT: "by the file's format",
    VALUES: "by its values",
    NAME: "by its name",
}


@dataclass(frozen=True)
class Entry:
    name: str
    kind: str
    """``column``, ``dimension``, ``coordinate``, ``variable``, ``group``, or GRIB's ``field``."""
    state: str = UNEXPLAINED
    taken_for: str = ""
    """The role of what is used; otherwise what it seems to be."""
    evidence: str = ""
    has_message: bool = False


@dataclass
class Ledger:
    """Everything starts as unexplained, so what no rule takes up cannot go unmentioned."""

    origin: str = ""
    entries: dict[str, Entry] = field(default_factory=dict)

    def enter(self, name: str, kind: str) -> None:
        self.entries.setdefault(name, Entry(name, kind))

    def use(self, name: str, role: str, evidence: str) -> None:
        self._change(name, state=USED, taken_for=role, evidence=evidence)

    def set_aside(self, name: str, what_it_is: str, evidence: str) -> None:
        self._change(name, state=BESIDE_THE_POINT, taken_for=what_it_is, evidence=evidence)

    def doubt(self, name: str, what_it_may_be: str) -> None:
        """It stays unexplained, and a message of its own names it."""
        self._change(name, state=UNEXPLAINED, taken_for=what_it_may_be, evidence="", has_message=True)

    def reopen(self, name: str) -> None:
        """Take back what a name suggested, since the values say otherwise."""
        self._change(name, state=UNEXPLAINED, taken_for="", evidence="")

    def _change(self, name: str, **changes: str | bool) -> None:
        # What the reader itself made, such as a sum of parts, is not in the file and has no entry.
        if name in self.entries:
            self.entries[name] = replace(self.entries[name], **changes)  # type: ignore[arg-type]

    def is_open(self, name: str) -> bool:
        """Whether no rule has yet said anything of it."""
        entry = self.entries.get(name)
        return entry is not None and entry.state == UNEXPLAINED and not entry.has_message

    def is_unused(self, name: str) -> bool:
        """Whether it is in the file, and plays no part."""
        return name in self.entries and self.entries[name].state != USED

    def open_names(self) -> list[str]:
        return [name for name in self.entries if self.is_open(name)]

    def evidence_for(self, name: str) -> str:
        return self.entries.get(name, Entry(name, "")).evidence

    def take_in(self, other: Ledger) -> None:
        """Add what another file of the same option holds beside."""
        for name, entry in other.entries.items():
            self.entries.setdefault(name, entry)


@dataclass(frozen=True)
class RowGroup:
    """Entries that are shown on one line, such as fifty members."""

    names: list[str]
    state: str
    taken_for: str
    evidence: str

    @property
    def evidence_in_words(self) -> str:
        return _EVIDENCE_IN_WORDS.get(self.evidence, "")

    @property
    def explanation(self) -> str:
        return ", ".join(filter(None, [self.taken_for, self.evidence_in_words]))


def grouped_rows(rows: list[dict[str, str]]) -> list[RowGroup]:
    """From the rows of ``Log.ledger_rows`` for one file, in their order."""
    groups: dict[tuple[str, str, str], list[str]] = {}
    for row in rows:
        groups.setdefault((row["state"], row["taken_for"], row["evidence"]), []).append(row["name"])
    return [RowGroup(names, *key) for key, names in groups.items()]
