"""Upload a file, see how it was understood, correct that, and go."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import param
import xarray as xr

from qpfexplore.app.bridge.chart_canvas import ChartCanvas
from qpfexplore.app.bridge.controls import button, column, control, row, text_pane
from qpfexplore.app.bridge.file_picker import MAX_UPLOAD_BYTES, FilePicker, Receiver
from qpfexplore.app.shell.errand import Errand
from qpfexplore.app.shell.isolated_reading import MAX_UNPACKED_BYTES, read_isolated
from qpfexplore.app.shell.ledger_menus import Corrections, LedgerMenus, as_options
from qpfexplore.app.shell.status import Status
from qpfexplore.app.shell.workspace import Workspace, opening_call
from qpfexplore.cases.dates import format_time
from qpfexplore.cases.layout import WARNING, notes_in, understood_in
from qpfexplore.jobs import report
from qpfexplore.markup import Html, data_alert, table, tag
from qpfexplore.messages import InputError, listing
from qpfexplore.plot.pairs import pairs_chart
from qpfexplore.result_cache.keeping import PRIVATE_ATTR
from qpfexplore.sources.options import from_pairs

FOUND = "(find it)"
BY_ROLE = ("period", "time_zone", "time_of_day", "missing_code", "dry_code")
SETTINGS = ("date_order", "decimal", "duplicates", "encoding", "sheet", "make_spread")
UNITS = {
    FOUND: "",
    "mm": "mm",
    "inches": "in",
    "metres": "m",
    "tenths of a mm": "0.1mm",
    "hundredths of an inch": "0.01in",
}
LEAD_UNITS = {FOUND: "", **{units: units for units in ("hours", "days", "minutes", "seconds")}}
UNITS_BY_ROLE = {"": "units", "obs": "obs_units", "lead": "lead_units"}
SPREADS = {"(no)": "", "from earlier runs": "lagged", "from 3 x 3 cells": "neighbourhood"}


class Form(param.Parameterized):
    paths, obs_paths = param.List(), param.List()
    corrections = param.Dict({})
    stated_lead = param.Number(None, bounds=(0, 1e4), label="Or state the lead (h)")
    other_roles = param.String(label="Other roles")
    units = param.Selector(objects=UNITS, label="Amounts are in")
    obs_units = param.Selector(objects=UNITS, label="Observed units")
    lead_units = param.Selector(objects=LEAD_UNITS, label="Leads are in")
    period = param.String(label="Period")
    time_zone = param.String(label="Time zone")
    time_of_day = param.String(label="Hour of a plain date")
    missing_code = param.String(label="Code for a gap")
    dry_code = param.String(label="Code for dry")
    select = param.String(label="Rows to keep")
    accumulation_hours = param.Number(None, bounds=(0, 1e4), label="Sum to (h)")
    make_spread = param.Selector(objects=SPREADS, label="Make a spread")
    date_order = param.Selector(objects={FOUND: "", "day first": "dmy", "month first": "mdy"}, label="Date order")
    decimal = param.Selector(objects={FOUND: "", "point": ".", "comma": ","}, label="Decimal mark")
    duplicates = param.Selector(objects=["refuse", "drop"], label="Conflicting duplicates")
    encoding = param.String(label="Encoding")
    sheet = param.String(label="Sheet")


@dataclass(frozen=True)
class Outcome:
    report: Html
    ledger: list[dict[str, str]]
    corrections: Corrections
    workspace: Workspace | None = None


def _amounts_table(cases: xr.Dataset) -> Html:
    understood = understood_in(cases.attrs)
    units, periods = understood.get("units", {}) | understood.get("obs.units", {}), understood.get("period", {})
    rows = [
        [role, units[role], periods.get(role, ""), f"{float(cases[role].max()):.4g}"] for role in units if role in cases
    ]
    return table(["Amount", "Units", "Period", "Largest, as mm"], rows) if rows else Html()


def _report(workspace: Workspace) -> Html:
    cases, starts = workspace.cases, workspace.starts
    leads = listing(f"{lead:g}" for lead in workspace.leads)
    summary = (
        f"{int((cases['qpf'] + cases['obs']).count()):,} cases at {workspace.places.count:,} point(s), from "
        f"{format_time(starts[0])} to {format_time(starts[-1])}, at leads of {leads} h."
    )
    notes = [tag("p", note, kind="note") for note in notes_in(cases.attrs) if not note.startswith(WARNING)]
    heading = tag("h3", "How it was understood")
    return tag("div", heading, tag("p", summary), data_alert(cases), _amounts_table(cases), Html("<br>"), *notes)


def _options(values: dict[str, Any]) -> dict[str, Any]:
    """The form, as the arguments of ``open_cases``."""
    variables, ignored = as_options(values["corrections"])
    options = {name: values[name].strip() or None for name in SETTINGS}
    for name in BY_ROLE:
        separators = r"[;\s]+" if name.endswith("_code") else r"[;,\s]+"
        options[name] = from_pairs(re.split(separators, values[name]), joined=name.endswith("_code"))
    return options | {
        "variables": variables | from_pairs(values["other_roles"].split(";")),
        "ignore": ignored,
        "select": [condition for condition in values["select"].split(";") if condition.strip()],
        "units": {role: values[box] for role, box in UNITS_BY_ROLE.items() if values[box]},
        "lead": values["stated_lead"],
        "accumulation_hours": values["accumulation_hours"],
    }


def _read(values: dict[str, Any]) -> Outcome:
    if not values["paths"]:
        return Outcome(Html(), [], {})
    report("Reading the files")
    options = _options(values)
    ledger, cases = read_isolated(values["paths"], values["obs_paths"], options)
    try:
        if isinstance(cases, str):
            raise InputError(cases)
        opened_by = opening_call(values["paths"], {"obs": values["obs_paths"], **options})
        workspace = Workspace(cases.assign_attrs({PRIVATE_ATTR: 1}), opened_by)
    except InputError as error:
        refusal = tag(
            "p", str(error), Html("<br>"), "The menus and boxes here stand for the --options.", kind="warning"
        )
        return Outcome(refusal, ledger, values["corrections"])
    return Outcome(_report(workspace), ledger, values["corrections"], workspace)


class Upload:
    def __init__(self, status: Status, on_accept: Callable[[Workspace], None]) -> None:
        form = self._form = Form()
        self._news, self._report = text_pane(), text_pane(css_classes=["understood"])
        self._receivers: list[Receiver] = []
        self._apart = column(button("Observations are apart", self._ask_for_obs, width=190))
        self._workspace: Workspace | None = None
        self._go = button(
            "Use this data",
            lambda: on_accept(self._workspace) if self._workspace else None,
            color="primary",
            width=140,
            disabled=True,
        )
        self._ledger = LedgerMenus(lambda corrections: setattr(form, "corrections", corrections))
        self._pairs = ChartCanvas(210, 48)
        self._settings = column(text_pane(tag("h3", "What the files do not say")), _settings(form), visible=False)
        self._pairs.view.visible = self._go.visible = False
        about = (
            "Forecasts as tables (CSV, TSV, Excel or Parquet), NetCDF or GRIB, in one file or many, "
            f"with the observations in them or apart. At most {MAX_UPLOAD_BYTES / 1e6:.0f} MB of each, "
            f"and {MAX_UNPACKED_BYTES / 1e9:g} GB unpacked. Only you see them, "
            "and only until you close or reload this page."
        )
        self.view = column(
            text_pane(tag("div", tag("h3", "Open your own data"), tag("p", about))),
            row(self._picker("Your file", "paths", ""), self._apart),
            self._news,
            row(
                column(self._ledger.view, self._settings, flex=3, least_width=340),
                column(self._go, row(self._pairs.view), self._report, flex=2, least_width=320),
            ),
        )
        self._reading = Errand(status, self._show)
        form.param.watch(lambda *_: self._read_again(), list(form.param))

    def _read_again(self) -> None:
        self._go.disabled = True
        self._reading.request(partial(_read, self._form.param.values()))

    def _picker(self, label: str, box: str, given_as: str) -> FilePicker:
        def use(event: Any) -> None:
            kept = {key: role for key, role in self._form.corrections.items() if key[0] != given_as}
            self._form.param.update({box: event.new, "corrections": kept, "other_roles": ""})

        picker = FilePicker(label=label, margin=(8, 8), height=28)
        self._receivers.append(receiver := Receiver(picker))
        receiver.param.watch(lambda event: setattr(self._news, "object", tag("p", event.new)), "news")
        receiver.param.watch(use, "paths")
        return picker

    def _ask_for_obs(self) -> None:
        self._apart[:] = [self._picker("Observations", "obs_paths", "obs")]

    def _show(self, outcome: Outcome) -> None:
        self._report.object, self._workspace = outcome.report, outcome.workspace
        self._ledger.show(outcome.ledger, outcome.corrections)
        self._settings.visible = self._go.visible = bool(outcome.report)
        self._go.disabled = outcome.workspace is None
        self._pairs.view.visible = outcome.workspace is not None
        if outcome.workspace:
            self._pairs.show(pairs_chart(outcome.workspace.cases))


def _settings(form: Form) -> Any:
    examples = {
        "period": "obs=24:start",
        "time_zone": "obs=Europe/Berlin",
        "time_of_day": "obs=06:00",
        "missing_code": "obs=99.99",
        "dry_code": "obs=-1",
        "select": "element=PRCP",
        "other_roles": "members=CTR,P*",
    }
    names = (*UNITS_BY_ROLE.values(), *examples, "stated_lead", "accumulation_hours", *SETTINGS)
    hints: dict[str, dict[str, Any]] = {name: {"placeholder": example} for name, example in examples.items()}
    return row(*(control(form.param[name], width=150, **hints.get(name, {})) for name in names))
