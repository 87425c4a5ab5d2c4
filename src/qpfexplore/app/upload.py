"""Upload a file, see how it was understood, correct that, and go."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import param

from qpfexplore.app.controls import button, column, control, row, text_pane
from qpfexplore.app.file_picker import MAX_UPLOAD_BYTES, FilePicker, Receiver
from qpfexplore.app.isolated_reading import MAX_UNPACKED_BYTES, read_isolated
from qpfexplore.app.section import Section, Status
from qpfexplore.app.workspace import Workspace, opening_call
from qpfexplore.cases.reading import listing
from qpfexplore.messages import InputError, Progress
from qpfexplore.methods.training import format_time
from qpfexplore.plots.markup import Html, table, tag

FOUND = "(find it)"
NAMED_ROLES = ("time", "valid_time", "lead", "station", "lat", "lon", "qpf", "obs", "spread")
SETTINGS = ("units", "date_order", "decimal", "duplicates", "encoding", "sheet")


def _role(label: str) -> param.Selector:
    return param.Selector(objects=[FOUND], label=label)


class Form(param.Parameterized):
    path = param.Parameter()
    time, valid_time, lead, station = _role("Start time"), _role("Valid time"), _role("Lead time"), _role("Station")
    lat, lon = _role("Latitude"), _role("Longitude")
    qpf, obs, spread = _role("QPF"), _role("Observation"), _role("Spread")
    stated_lead = param.Number(None, bounds=(0, 1e4), label="Or state the lead (h)")
    members = param.String(label="Members")
    units = param.Selector(objects={FOUND: "", "mm": "mm", "inches": "in", "metres": "m"}, label="Amounts are in")
    date_order = param.Selector(objects={FOUND: "", "day first": "dmy", "month first": "mdy"}, label="Date order")
    decimal = param.Selector(objects={FOUND: "", "point": ".", "comma": ","}, label="Decimal mark")
    duplicates = param.Selector(objects=["refuse", "drop"], label="Conflicting duplicates")
    encoding = param.String(label="Encoding")
    sheet = param.String(label="Sheet")

    def choices(self) -> dict[str, Any]:
        return self.param.values()


@dataclass(frozen=True)
class Outcome:
    report: Html
    names: list[str]
    workspace: Workspace | None = None


def _report(workspace: Workspace) -> Html:
    cases, starts = workspace.cases, workspace.starts
    understood = json.loads(cases.attrs.get("understood", "{}"))
    units, rows = understood.pop("units", {}), []
    for role, source in filter(lambda item: item[1], understood.items()):
        largest = f"{float(cases[role].max()):.4g}" if role in units and role in cases else ""
        rows.append([role, listing(source, 8) if isinstance(source, list) else source, units.get(role, ""), largest])
    leads = listing(f"{lead:g}" for lead in workspace.leads)
    summary = (
        f"{int((cases['qpf'] + cases['obs']).count()):,} cases at {workspace.places.count:,} point(s), from "
        f"{format_time(starts[0])} to {format_time(starts[-1])}, at leads of {leads} h."
    )
    notes = (tag("p", note, kind="note") for note in str(cases.attrs.get("notes", "")).splitlines())
    return tag(
        "div",
        tag("h3", "How it was understood"),
        tag("p", summary),
        *notes,
        table(["Role", "Read from", "Units", "Largest, as mm"], rows),
    )


def _read(values: dict[str, Any], _progress: Progress) -> Outcome:
    path: Path | None = values["path"]
    if path is None:
        return Outcome(Html(), [])
    options = {name: values[name].strip() or None for name in SETTINGS} | {"lead": values["stated_lead"]}
    variables = {role: values[role] for role in (*NAMED_ROLES, "members") if values[role] not in (FOUND, "")}
    names, cases = read_isolated(path, {"variables": variables, **options})
    if isinstance(cases, str):
        return _refusal(cases, names)
    try:
        workspace = Workspace(cases, opening_call(path, {"variables": variables, **options}))
    except InputError as error:
        return _refusal(str(error), names)
    return Outcome(_report(workspace), names, workspace)


def _refusal(message: str, names: list[str]) -> Outcome:
    return Outcome(tag("p", message, Html("<br>"), "The boxes above stand for the --options.", kind="warning"), names)


class Upload:
    def __init__(self, status: Status, on_accept: Callable[[Workspace], None]) -> None:
        form = self._form = Form()
        picker, news, self._report = (
            FilePicker(margin=(8, 8), height=28),
            text_pane(),
            text_pane(css_classes=["understood"]),
        )
        self._receiver = Receiver(picker)
        self._receiver.param.watch(lambda event: setattr(news, "object", tag("p", event.new)), "news")
        self._receiver.param.watch(
            lambda e: form.param.update(dict.fromkeys(NAMED_ROLES, FOUND), members="", path=e.new), "path"
        )
        self._workspace: Workspace | None = None
        self._go = button(
            "Use this data",
            lambda: on_accept(self._workspace) if self._workspace else None,
            color="primary",
            width=140,
            disabled=True,
        )
        about = (
            "A table with a row a case (CSV, TSV, Excel or Parquet) or NetCDF, with a time, a QPF, an observation, and "
            f"a spread or members. At most {MAX_UPLOAD_BYTES / 1e6:.0f} MB, and {MAX_UNPACKED_BYTES / 1e9:g} GB "
            "unpacked. Only you see it, and only until you close or reload this page."
        )
        self.view = column(
            text_pane(tag("div", tag("h3", "Open your own data"), tag("p", about))),
            picker,
            news,
            row(*(control(form.param[role]) for role in NAMED_ROLES)),
            row(
                control(form.param.stated_lead),
                control(form.param.members, placeholder="e.g. CTR,P*"),
                *(control(form.param[name]) for name in SETTINGS),
            ),
            self._go,
            self._report,
        )
        depends = [name for name in form.param if name != "name"]
        form.param.watch(lambda *_: setattr(self._go, "disabled", True), depends)
        self._section = Section(form, status, {}, depends, _read, self._show, self._report)

    def _show(self, outcome: Outcome) -> None:
        self._report.object, self._workspace = outcome.report, outcome.workspace
        self._go.disabled = outcome.workspace is None
        for role in NAMED_ROLES:
            self._form.param[role].objects = list(dict.fromkeys([FOUND, *outcome.names, getattr(self._form, role)]))
