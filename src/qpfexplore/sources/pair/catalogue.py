"""Sort the fields of many files into runs and members."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import TypeVar

import numpy as np

from qpfexplore.messages import InputError
from qpfexplore.sources.log import Log
from qpfexplore.sources.pair.series import Series
from qpfexplore.sources.understand.field import Field

Key = TypeVar("Key")
_PACKING_STEP_MM = 0.13


@dataclass
class EnsembleRun:
    members: dict[str, Series] = field(default_factory=dict)
    mean: Series = field(default_factory=lambda: Series([]))
    spread: Series = field(default_factory=lambda: Series([]))
    has_members_by_path: bool = False
    """Whether some members have no number, and only their files' names tell them apart."""


def grouped(fields: Iterable[Field], key: Callable[[Field], Key]) -> dict[Key, list[Field]]:
    groups = defaultdict(list)
    for one in fields:
        groups[key(one)].append(one)
    return groups


def by_run(fields: Iterable[Field], log: Log) -> dict[datetime, list[Field]]:
    runs = grouped(fields, lambda one: one.run)
    for one in runs.get(None, []):
        log.skip(f"{one.path}: it gives no forecast start; add a forecast_reference_time or forecast_period")
    return {run: runs[run] for run in sorted(filter(None, runs))}


def one_series(fields: Iterable[Field], role: str, log: Log) -> Series:
    """Copies count once. Where fields for one period disagree, none is believed."""
    kept = []
    for first, *others in grouped(fields, lambda one: one.period).values():
        if rival := next((other for other in others if not _same(first, other, log)), None):
            log.leave_out(f"two different {role} fields cover one period", f"{first.path} and {rival.path}")
            if role != "observed":
                log.warn(
                    f"some files give different {role} fields for one run and period, which are left out; "
                    "if they are different runs, name their starts with --var time=NAME. If the files hold none, add "
                    "the coordinate forecast_reference_time to each, or to a table a column init_time"
                )
        else:
            kept.append(first)
    return Series(kept)


def _values(one: Field, log: Log) -> np.ndarray:
    try:
        return one.read()[0]
    except InputError as error:
        log.skip(error)
        return np.full(one.grid.shape, np.nan)


def _same(first: Field, second: Field, log: Log) -> bool:
    if first.digest == second.digest:
        return True
    if (first.grid.shape, first.members) != (second.grid.shape, second.members):
        return False
    return np.allclose(_values(first, log), _values(second, log), atol=_PACKING_STEP_MM, equal_nan=True)


def ensemble_runs(fields: list[Field], log: Log) -> dict[datetime, EnsembleRun]:
    runs = {}
    for run, of_run in by_run(fields, log).items():
        kinds = grouped(of_run, lambda one: one.kind)
        members = grouped(_labelled(kinds["amount"]), lambda one: one.member)
        series = {label: one_series(members[label], "member", log) for label in sorted(members)}
        mean, spread = (one_series(kinds[kind], kind, log) for kind in ("mean", "spread"))
        is_by_path = False
        if len(series) > 1:
            series = _without_copies(series, log)
            is_by_path = bool(series.keys() - {one.member for one in kinds["amount"]})
            is_by_path &= not any(one.members for one in kinds["amount"])
        runs[run] = EnsembleRun(series, mean, spread, is_by_path)
    return runs


def ensemble_among(fields: list[Field]) -> set[Field]:
    """Those that are numbered, or a mean or spread; else all, if files of several members repeat a period."""
    if marked := {one for one in fields if one.member or one.kind != "amount"}:
        return marked if len({(one.member, one.kind) for one in marked}) > 1 else set()
    groups = grouped(fields, lambda one: (one.run, one.period)).values()
    return set(fields) if any(len({one.digest for one in group}) > 1 for group in groups) else set()


def _labelled(fields: list[Field]) -> list[Field]:
    """The fields of one run, each with a label that is the same for all periods of a member."""
    if len({one.path for one in fields}) == 1:
        return [one if one.member else replace(one, member="00") for one in fields]
    if len({one.member for one in fields}) == 1:  # no numbers, or one number for all
        by_path = fields
    else:
        by_path = [one for one in fields if not one.member]
        if len({one.model for one in fields}) > 1 and _has_clashes(fields):
            fields = [replace(one, member=f"{one.model}-{one.member}") if one.member else one for one in fields]
    labels, unnumbered = _path_labels(by_path), set(by_path)

    def relabelled(one: Field) -> Field:
        """A copy under another name must still be known as one."""
        return replace(one, member=labels[one.path] or one.member or "00", encoded=one.encoded or one.digest)

    return [relabelled(one) if one in unnumbered else one for one in fields]


def _has_clashes(fields: list[Field]) -> bool:
    groups = grouped(fields, lambda one: (one.member, one.period)).values()
    return any(len({one.model for one in group}) > 1 for group in groups)


def _path_labels(fields: list[Field]) -> dict[Path, str]:
    """The parts of each path that differ between files for the same period, so not its date or lead."""
    words = _words({one.path for one in fields})
    varying = set()
    for group in grouped(fields, lambda one: one.period).values():
        for position in range(max(len(words[one.path]) for one in group)):
            if len({tuple(words[one.path][position : position + 1]) for one in group}) > 1:
                varying.add(position)
    return {path: "-".join(part for i, part in enumerate(parts) if i in varying) for path, parts in words.items()}


def _words(paths: set[Path]) -> dict[Path, list[str]]:
    """The paths, cut as finely as leaves them all the same number of parts."""
    for word in (r"\d+|[^\W\d_]+", r"[^\W_]+", r"[^./\\]+"):
        words = {path: re.findall(word, str(path).removesuffix(".gz")) for path in paths}
        if len({len(parts) for parts in words.values()}) == 1:
            return words
    return {path: list(path.parts[::-1]) for path in paths}


def _without_copies(members: dict[str, Series], log: Log) -> dict[str, Series]:
    """A member whose every field is another's is a copy, unless it is dry, as true members can be alike then."""
    kept: dict[str, Series] = {}
    seen: set[str] = set()
    for label, series in sorted(members.items(), key=lambda item: -len(item[1].fields)):
        fields = list(series.fields.values())
        if all(one.digest in seen for one in fields) and any((_values(one, log) > 0).any() for one in fields):
            log.leave_out("it is a copy of another member", str(fields[0].path))
        else:
            kept[label] = series
            seen.update(one.digest for one in fields)
    return dict(sorted(kept.items()))
