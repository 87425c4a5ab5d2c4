"""Scan the files of each role, and choose the grid that they are brought to."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from qpfexplore.cases.archive.field import Field, Hints
from qpfexplore.cases.archive.grid import Grid
from qpfexplore.cases.archive.scan import PathLike, scan_file
from qpfexplore.cases.archive.summary import Summary
from qpfexplore.cases.files import local_path
from qpfexplore.messages import InputError, Progress

ROLES = ("qpf", "ensemble", "mean", "spread", "obs")
ByRole = str | Mapping[str, str] | None
"""One setting for all files, or a setting for some roles."""


def hints_by_role(*settings: ByRole) -> dict[str, Hints]:
    for setting in settings:
        if isinstance(setting, Mapping) and (unknown := set(setting) - set(ROLES)):
            raise InputError(f"{unknown.pop()!r} is not a role; use one of {', '.join(ROLES)}")
    return {role: Hints(*(one.get(role) if isinstance(one, Mapping) else one for one in settings)) for role in ROLES}


def scan_roles(
    files: dict[str, list[Path]], hints: dict[str, Hints], summary: Summary, progress: Progress
) -> dict[str, list[Field]]:
    fields: dict[str, list[Field]] = {role: [] for role in ROLES}
    jobs = [(role, path) for role in ROLES for path in files[role]]
    for done, (role, path) in enumerate(jobs):
        progress(done, len(jobs))
        try:
            fields[role] += _fields_for(role, path, hints[role], summary)
        except InputError as error:
            summary.skip(error)
    for role in ROLES:
        # With no observations the forecasts are still right, but with no QPF or ensemble they would be other ones.
        if files[role] and not fields[role] and role != "obs":
            complaint = next(line for line in summary.skipped_files if line.startswith(f"{files[role][0]}:"))
            raise InputError(complaint if len(files[role]) == 1 else f"no --{role} file can be used; {complaint}")
    fields["ensemble"] += fields.pop("mean") + fields.pop("spread")
    return fields


def _fields_for(role: str, path: Path, hints: Hints, summary: Summary) -> list[Field]:
    contents = scan_file(path, hints)
    for note in contents.notes:
        summary.note(f"{role}: {note}")
    for reason in contents.passed_over:
        if not reason.endswith("is not total precipitation"):
            summary.leave_out(reason, str(path))
    if role == "ensemble":
        return contents.fields
    for kind in {"mean": ("mean", "amount"), "spread": ("spread", "amount")}.get(role, ("amount", "mean")):
        if fields := [field for field in contents.fields if field.kind == kind]:
            return [replace(field, kind=role) for field in fields] if role in ("mean", "spread") else fields
    raise InputError(f"{path}: it holds an ensemble's {contents.fields[0].kind}, not a {role}; give it to --ensemble")


def chosen_grid(choice: PathLike | None, fields: dict[str, list[Field]], hints: Hints) -> Grid:
    """The commonest grid of a role's fields, or of another file's."""
    role = str(choice or ("ensemble" if fields["ensemble"] else "qpf"))
    if role not in fields and not local_path(role).is_file():
        raise InputError(f"--grid cannot be {role!r}; use ensemble, qpf, obs, store or a file of precipitation")
    candidates = fields[role] if role in fields else scan_file(local_path(role), hints).fields
    if not candidates:
        raise InputError(f"--grid {role} needs --{role} files; give some, or choose another grid")
    return Counter(field.grid for field in candidates).most_common(1)[0][0]
