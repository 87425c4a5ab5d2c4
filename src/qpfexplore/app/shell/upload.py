"""The upload page: send files, see how they were understood, correct that, and go on with them."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import panel as pn
import param
import xarray as xr

from qpfexplore.app.bridge.chart_canvas import ChartCanvas
from qpfexplore.app.bridge.controls import button, column, parameter_widget, row, text_pane
from qpfexplore.app.bridge.file_picker import MAX_UPLOAD_BYTES, FilePicker, UploadReceiver
from qpfexplore.app.shell.isolated_reading import MAX_UNPACKED_UPLOAD_BYTES, read_isolated
from qpfexplore.app.shell.ledger_menus import (
    Corrections,
    LedgerMenus,
    LedgerRows,
    corrections_as_options,
    names_to_keep,
)
from qpfexplore.app.shell.one_off_task import OneOffTask
from qpfexplore.app.shell.status import Status
from qpfexplore.app.shell.workspace import Workspace, opening_call
from qpfexplore.cases.dates import format_time
from qpfexplore.cases.layout import STORED_WARNING_PREFIX, notes_in, roles_understood_in
from qpfexplore.jobs import report
from qpfexplore.markup import Html, data_alert, table, tag
from qpfexplore.messages import InputError, join_shortened
from qpfexplore.plot.pairs import pairs_chart
from qpfexplore.result_cache.keeping import PRIVATE_ATTR
from qpfexplore.sources.options import parse_role_settings

FIND_IT = "(find it)"
AMOUNT_UNIT_CHOICES = {
    FIND_IT: "",
    "mm": "mm",
    "inches": "in",
    "metres": "m",
    "tenths of a mm": "0.1mm",
    "hundredths of an inch": "0.01in",
}
LEAD_UNIT_CHOICES = {FIND_IT: "", "hours": "hours", "days": "days", "minutes": "minutes", "seconds": "seconds"}
SPREAD_CHOICES = {"(no)": "", "from earlier runs": "lagged", "from 3 x 3 cells": "neighbourhood"}

PLAIN_FIELDS = ("date_order", "decimal", "duplicates", "encoding", "sheet", "make_spread")
"""The form's fields whose text goes to ``open_cases`` as it is."""
TIME_FIELDS = ("period", "time_zone", "time_of_day")
CODE_FIELDS = ("missing_code", "dry_code")
"""These, like the ``TIME_FIELDS``, take a list of pairs such as "obs=-1"."""
UNITS_FIELD_BY_ROLE = {"": "units", "obs": "obs_units", "lead": "lead_units"}
FIELD_EXAMPLES = {
    "period": "obs=24:start",
    "time_zone": "obs=Europe/Berlin",
    "time_of_day": "obs=06:00",
    "missing_code": "obs=99.99",
    "dry_code": "obs=-1",
    "select": "element=PRCP",
    "other_roles": "members=CTR,P*",
}
UPLOAD_INTRODUCTION = (
    "Forecasts as tables (CSV, TSV, Excel or Parquet), NetCDF or GRIB, in one file or many, "
    f"with the observations in them or apart. At most {MAX_UPLOAD_BYTES / 1e6:.0f} MB of each, "
    f"and {MAX_UNPACKED_UPLOAD_BYTES / 1e9:g} GB unpacked. Only you see them, "
    "and only until you close or reload this page."
)


class Form(param.Parameterized):
    """The uploaded files, and all that the visitor has said about them. Any change has them read again."""

    paths = param.List()
    obs_paths = param.List()
    corrections = param.Dict({})
    stated_lead = param.Number(None, bounds=(0, 1e4), label="Or state the lead (h)")
    other_roles = param.String(label="Other roles")
    units = param.Selector(objects=AMOUNT_UNIT_CHOICES, label="Amounts are in")
    obs_units = param.Selector(objects=AMOUNT_UNIT_CHOICES, label="Observed units")
    lead_units = param.Selector(objects=LEAD_UNIT_CHOICES, label="Leads are in")
    period = param.String(label="Period")
    time_zone = param.String(label="Time zone")
    time_of_day = param.String(label="Hour of a plain date")
    missing_code = param.String(label="Code for a gap")
    dry_code = param.String(label="Code for dry")
    select = param.String(label="Rows to keep")
    accumulation_hours = param.Number(None, bounds=(0, 1e4), label="Sum to (h)")
    make_spread = param.Selector(objects=SPREAD_CHOICES, label="Make a spread")
    date_order = param.Selector(objects={FIND_IT: "", "day first": "dmy", "month first": "mdy"}, label="Date order")
    decimal = param.Selector(objects={FIND_IT: "", "point": ".", "comma": ","}, label="Decimal mark")
    duplicates = param.Selector(objects=["refuse", "drop"], label="Conflicting duplicates")
    encoding = param.String(label="Encoding")
    sheet = param.String(label="Sheet")


@dataclass(frozen=True)
class UploadReading:
    """What came of one attempt to read an upload."""

    report: Html
    """How the files were understood, or why they were refused. It is empty while there are no files."""
    ledger_rows: LedgerRows
    corrections: Corrections
    workspace: Workspace | None = None


class UploadPage:
    """The page behind *Upload a file…*. ``on_accept`` gets the data once the visitor is content with its reading."""

    def __init__(self, status: Status, on_accept: Callable[[Workspace], None]) -> None:
        self._on_accept = on_accept
        self._form = Form()
        self._workspace: Workspace | None = None
        self._receivers: list[UploadReceiver] = []
        """These are held so that their folders last as long as the page."""

        self._upload_news = text_pane()
        self._obs_picker_slot = column(button("Observations are apart", self._offer_obs_picker, width=190))
        self._ledger_menus = LedgerMenus(lambda corrections: setattr(self._form, "corrections", corrections))
        settings_heading = text_pane(tag("h3", "What the files do not say"))
        self._settings = column(settings_heading, _settings_widgets(self._form), visible=False)
        self._accept_button = button(
            "Use this data", self._accept, color="primary", width=140, disabled=True, visible=False
        )
        self._pairs_chart = ChartCanvas(210, 48)
        self._pairs_chart.view.visible = False
        self._report = text_pane(css_classes=["understood"])
        self.view = column(
            text_pane(tag("div", tag("h3", "Open your own data"), tag("p", UPLOAD_INTRODUCTION))),
            row(self._make_picker("Your file", "paths", given_as=""), self._obs_picker_slot),
            self._upload_news,
            row(
                column(self._ledger_menus.view, self._settings, flex=3, least_width=340),
                column(self._accept_button, row(self._pairs_chart.view), self._report, flex=2, least_width=320),
            ),
        )

        self._reading_task = OneOffTask(status, self._show_reading)
        self._form.param.watch(lambda *_: self._read_again(), list(self._form.param))

    def _make_picker(self, label: str, field: str, given_as: str) -> FilePicker:
        """Make a file chooser whose files go in this field of the form."""

        def use_files(event: Any) -> None:
            """Take new files, and forget the roles that were stated for those they replace."""
            other_corrections = {
                (file, name): role for (file, name), role in self._form.corrections.items() if file != given_as
            }
            self._form.param.update({field: event.new, "corrections": other_corrections, "other_roles": ""})

        picker = FilePicker(label=label, margin=(8, 8), height=28)
        receiver = UploadReceiver(picker)
        receiver.param.watch(lambda event: setattr(self._upload_news, "object", tag("p", event.new)), "news")
        receiver.param.watch(use_files, "paths")
        self._receivers.append(receiver)
        return picker

    def _offer_obs_picker(self) -> None:
        self._obs_picker_slot[:] = [self._make_picker("Observations", "obs_paths", given_as="obs")]

    def _read_again(self) -> None:
        self._accept_button.disabled = True
        self._reading_task.request(partial(_read, self._form.param.values()))

    def _show_reading(self, reading: UploadReading) -> None:
        """Show the report and the ledger. If there are cases, draw them too, and let the visitor go on."""
        self._report.object = reading.report
        self._workspace = reading.workspace
        self._ledger_menus.show(reading.ledger_rows, reading.corrections)
        has_files = bool(reading.report)
        self._settings.visible = has_files
        self._accept_button.visible = has_files
        self._accept_button.disabled = reading.workspace is None
        self._pairs_chart.view.visible = reading.workspace is not None
        if reading.workspace:
            self._pairs_chart.show(pairs_chart(reading.workspace.cases))

    def _accept(self) -> None:
        if self._workspace:
            self._on_accept(self._workspace)


def _settings_widgets(form: Form) -> pn.Row:
    """Make a menu or a box for each reading option. An empty text box shows an example."""
    widgets = []
    for name in (*UNITS_FIELD_BY_ROLE.values(), *FIELD_EXAMPLES, "stated_lead", "accumulation_hours", *PLAIN_FIELDS):
        options: dict[str, Any] = {"width": 150}
        if name in FIELD_EXAMPLES:
            options["placeholder"] = FIELD_EXAMPLES[name]
        widgets.append(parameter_widget(form.param[name], **options))
    return row(*widgets)


def _read(form_values: dict[str, Any]) -> UploadReading:
    """Read the form's files with its options. This runs on a thread."""
    paths = form_values["paths"]
    obs_paths = form_values["obs_paths"]
    corrections = form_values["corrections"]
    if not paths:
        return UploadReading(Html(), [], {})
    report("Reading the files")
    options = _reading_options(form_values)
    ledger_rows, cases_or_message = read_isolated(paths, obs_paths, options)
    if isinstance(cases_or_message, str):
        return UploadReading(_refusal(cases_or_message), ledger_rows, corrections)
    # The mark keeps the results for these cases off the disk.
    private_cases = cases_or_message.assign_attrs({PRIVATE_ATTR: 1})
    try:
        workspace = Workspace(private_cases, opening_call(paths, {"obs": obs_paths, **options}))
    except InputError as error:
        return UploadReading(_refusal(str(error)), ledger_rows, corrections)
    return UploadReading(_describe_reading(workspace), ledger_rows, corrections, workspace)


def _reading_options(form_values: dict[str, Any]) -> dict[str, Any]:
    """Turn the form into the keywords of ``open_cases``."""
    options = {name: form_values[name].strip() or None for name in PLAIN_FIELDS}
    # Semicolons, spaces or commas part one pair from the next. Among codes a comma does not: it lists one role's codes.
    for name in TIME_FIELDS:
        options[name] = parse_role_settings(re.split(r"[;,\s]+", form_values[name]))
    for name in CODE_FIELDS:
        options[name] = parse_role_settings(re.split(r"[;\s]+", form_values[name]), join_repeats=True)
    variables, ignored_names = corrections_as_options(form_values["corrections"])
    return options | {
        "variables": variables | parse_role_settings(form_values["other_roles"].split(";")),
        "ignore": ignored_names,
        "keep": names_to_keep(form_values["corrections"]),
        "select": [condition for condition in form_values["select"].split(";") if condition.strip()],
        "units": {role: form_values[field] for role, field in UNITS_FIELD_BY_ROLE.items() if form_values[field]},
        "lead": form_values["stated_lead"],
        "accumulation_hours": form_values["accumulation_hours"],
    }


def _refusal(message: str) -> Html:
    """Word a refusal for this page. The reader's messages speak of the command line's options."""
    return tag("p", message, Html("<br>"), "The menus and boxes here stand for the --options.", kind="warning")


def _describe_reading(workspace: Workspace) -> Html:
    """Say how many cases were read, with any doubts about them, their units, and the reader's notes."""
    cases = workspace.cases
    paired_count = int((cases["qpf"] + cases["obs"]).count())
    leads = join_shortened(f"{lead:g}" for lead in workspace.leads)
    summary = (
        f"{paired_count:,} cases at {workspace.places.count:,} point(s), from "
        f"{format_time(workspace.starts[0])} to {format_time(workspace.starts[-1])}, at leads of {leads} h."
    )
    notes = [
        tag("p", note, kind="note") for note in notes_in(cases.attrs) if not note.startswith(STORED_WARNING_PREFIX)
    ]
    heading = tag("h3", "How it was understood")
    return tag("div", heading, tag("p", summary), data_alert(cases), _amounts_table(cases), Html("<br>"), *notes)


def _amounts_table(cases: xr.Dataset) -> Html:
    """List each amount's units, period and largest value, by which a visitor can spot wrong units."""
    understood = roles_understood_in(cases.attrs)
    units_by_role = understood.get("units", {}) | understood.get("obs.units", {})
    period_by_role = understood.get("period", {})
    rows = []
    for role, units in units_by_role.items():
        if role in cases:
            rows.append([role, units, period_by_role.get(role, ""), f"{float(cases[role].max()):.4g}"])
    if not rows:
        return Html()
    return table(["Amount", "Units", "Period", "Largest, as mm"], rows)
