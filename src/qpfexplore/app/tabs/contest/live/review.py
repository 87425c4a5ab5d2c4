"""The teacher's input is checked before it is stored. With a warning, it waits until they have agreed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import panel as pn

from qpfexplore.app.bridge.controls import button, column, row, text_pane, widget_options
from qpfexplore.app.bridge.file_picker import FilePicker, UploadReceiver
from qpfexplore.app.shell.one_off_task import OneOffTask
from qpfexplore.app.shell.status import Status
from qpfexplore.contest.live.findings import Findings
from qpfexplore.markup import Html, tag
from qpfexplore.messages import InputError

DATE_ORDERS = {"as the other dates show": "", "day first": "dmy", "month first": "mdy"}


@dataclass(frozen=True)
class Proposal:
    """Input that has been checked, and is ready to be stored."""

    findings: Findings
    save: Callable[[], str]
    """Stores it, and returns a sentence that says what was stored."""


class Review:
    """Shows what came of the teacher's last input. ``on_saved`` is called once that is in the score book."""

    def __init__(self, on_saved: Callable[[], None]) -> None:
        self._on_saved = on_saved
        self._waiting_proposal: Proposal | None = None
        self._report = text_pane(css_classes=["review"])
        save_anyway = button("Save anyway", self._save_anyway, color="primary", width=120)
        self._buttons = row(save_anyway, button("Discard", self.clear, width=90), visible=False)
        self.view = column(self._report, self._buttons)

    def consider(self, propose: Callable[[], Proposal]) -> None:
        """Check some input, and store it unless it is refused or has a warning."""
        self.show_outcome(_outcome_of(propose))

    def show_outcome(self, outcome: Proposal | InputError) -> None:
        self.clear()
        if isinstance(outcome, InputError):
            self._report.object = tag("p", f"Not saved: {outcome}.", kind="warning")
        elif outcome.findings.warnings:
            self._waiting_proposal = outcome
            self._buttons.visible = True
            warnings = tag("div", tag("b", "Not saved yet. Check this first:"), _as_list(outcome.findings.warnings))
            self._report.object = tag("div", tag("div", warnings, kind="warning"), _as_list(outcome.findings.notes))
        else:
            self._save(outcome)

    def say(self, news: str) -> None:
        self.clear()
        self._report.object = tag("p", news)

    def clear(self) -> None:
        """Forget any input that waits, as when the teacher types something else."""
        self._waiting_proposal = None
        self._report.object = ""
        self._buttons.visible = False

    def _save_anyway(self) -> None:
        if self._waiting_proposal:
            self._save(self._waiting_proposal)

    def _save(self, proposal: Proposal) -> None:
        try:
            summary = proposal.save()
        except InputError as error:
            self.show_outcome(error)
            return
        self._on_saved()
        self.clear()
        self._report.object = tag("div", tag("p", summary, kind="note"), _as_list(proposal.findings.notes))


def _outcome_of(propose: Callable[[], Proposal]) -> Proposal | InputError:
    try:
        return propose()
    except InputError as error:
        return error


def _as_list(remarks: list[str]) -> Html:
    if not remarks:
        return Html()
    return tag("ul", *(tag("li", f"{remark}.") for remark in remarks))


class ReviewedUpload:
    """A file chooser with its own review. ``propose`` reads and checks the file, on a thread."""

    def __init__(
        self, label: str, status: Status, propose: Callable[[Path], Proposal], on_saved: Callable[[], None]
    ) -> None:
        self._label = label
        self._propose = propose
        self._review = Review(on_saved)
        self._reading_task = OneOffTask(status, self._show_outcome)
        self._picker_slot = column()
        self.view = column(self._picker_slot, self._review.view)
        self._offer_new_picker()

    def _offer_new_picker(self) -> None:
        """Start afresh, since a browser does not report the same file a second time, even once it has been mended."""
        picker = FilePicker(label=self._label, margin=(8, 8), sizing_mode="stretch_width")
        self._receiver = UploadReceiver(picker)
        self._receiver.param.watch(lambda event: self._review.say(event.new), "news")
        self._receiver.param.watch(lambda event: self._read(event.new), "paths")
        self._picker_slot[:] = [picker]

    def _read(self, paths: list[Path]) -> None:
        if len(paths) == 1:
            self._reading_task.request(partial(_outcome_of, partial(self._propose, paths[0])))
        elif paths:
            self._show_outcome(InputError("choose one file at a time"))

    def _show_outcome(self, outcome: Proposal | InputError) -> None:
        self._offer_new_picker()
        self._review.show_outcome(outcome)


def date_order_menu() -> pn.widgets.Select:
    return pn.widgets.Select(label="Read a date such as 01/02/2027", options=DATE_ORDERS, **widget_options(width=200))
