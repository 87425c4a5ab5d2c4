"""What was paired, and what was not."""

from dataclasses import dataclass, field

from qpfexplore.cases.layout import WARNING, warnings_in
from qpfexplore.sources.common.reading import counted


@dataclass
class Summary:
    """A *forecast* here is one start at one lead, over all points."""

    output: str
    accumulation_hours: float = 0
    target: str = ""
    forecasts: int = 0
    """Forecasts in the store after this run."""
    observed: int = 0
    """Those of them that have observations."""
    written: int = 0
    """Forecasts that this run added or changed."""
    paired_cells: int = 0
    """Cases with a QPF, a spread and an observation, among the forecasts written."""
    left_out: dict[str, list[str]] = field(default_factory=dict)
    """The forecasts or fields that were left out, by reason."""
    skipped_files: list[str] = field(default_factory=list)
    """A line for each file that could not be used, with the reason."""
    notes: list[str] = field(default_factory=list)
    """What was assumed. Those that may make the results wrong start with ``warning:``."""
    is_dry_run: bool = False
    """If so, nothing was written, and ``written`` counts the forecasts that would be paired."""
    chunks: int = 0
    """Of archives: those fetched, or in a dry run those that would be."""
    chunk_bytes: int = 0
    """Their size unpacked. They travel compressed."""
    plan: list[str] = field(default_factory=list)
    """In a dry run, a line for each archive."""
    _listed: set[tuple[str, str]] = field(default_factory=set, repr=False, compare=False)

    def leave_out(self, reason: str, what: str) -> None:
        if (reason, what) not in self._listed:
            self._listed.add((reason, what))
            self.left_out.setdefault(reason, []).append(what)

    def skip(self, complaint: object) -> None:
        if str(complaint) not in self.skipped_files:
            self.skipped_files.append(str(complaint))

    def note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def take_in(self, other: "Summary") -> None:
        for reason, which in other.left_out.items():
            for what in which:
                self.leave_out(reason, what)
        for note in other.notes:
            self.note(note)

    def reasons(self) -> list[str]:
        left_out = [f"Left out {len(which)}, as {reason}: {_some(which)}" for reason, which in self.left_out.items()]
        return left_out + [f"Skipped {line}" for line in self.skipped_files]

    def __str__(self) -> str:
        outcome = (
            f"Wrote {counted(self.written, 'forecast')} with {self.paired_cells:,} paired cells. {self.output} holds "
            f"{counted(self.forecasts, 'forecast')} of {self.accumulation_hours:g} h totals, {self.observed:,} with "
            f"observations, on the {self.target}."
        )
        if self.is_dry_run:
            fetches = [f"Would fetch from {line}." for line in self.plan] or ["There is nothing to fetch."]
            pairs = f"Would pair {counted(self.written, 'forecast')} of {self.accumulation_hours:g} h totals"
            outcome = "\n".join([*fetches, f"{pairs} on the {self.target}. Nothing was written."])
        notes = [f"Note: {note}" for note in self.notes if not note.startswith(WARNING)]
        return "\n".join([*notes, *self.reasons(), outcome, *(f"Warning: {each}" for each in warnings_in(self.notes))])


def _some(names: list[str]) -> str:
    return ", ".join(names if len(names) <= 6 else [*names[:4], "...", names[-1]])
