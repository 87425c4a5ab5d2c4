"""Where a player answers one case at a time: first the briefing, then the entry, and only then what fell."""

from __future__ import annotations

from collections.abc import Callable

import panel as pn

from qpfexplore import plot
from qpfexplore.app.bridge.chart_canvas import DragCanvas
from qpfexplore.app.bridge.controls import TOUCH_STYLE, button, column, row, text_pane, widget_options
from qpfexplore.app.bridge.draft import Draft, draft_tags
from qpfexplore.app.bridge.page import run_on_page, served_document
from qpfexplore.app.bridge.patched_components import NumberBox
from qpfexplore.app.bridge.tenths_pad import TenthsPad
from qpfexplore.app.tabs.contest.feedback import explain_penalties
from qpfexplore.app.tabs.contest.tenths import describe_tenths_total, no_tenths, read_drafted_tenths
from qpfexplore.cases.amounts import category_labels, mm_per
from qpfexplore.contest.entries import MAX_BOUND_MM, ContestEntry, ContestQuestion
from qpfexplore.contest.score_book import ScoreBook
from qpfexplore.contest.seats import Seat
from qpfexplore.contest.standings import add_penalties
from qpfexplore.markup import Html, tag
from qpfexplore.messages import InputError

BOUND_NAMES = ("Lower", "Upper")
"""These label the two boxes, and name their fields in a draft."""
BOX_STEP_BY_UNITS = {"mm": 0.5, "in": 0.01}
DRAG_DECIMALS_BY_UNITS = {"mm": 1, "in": 2}
NOT_SUBMITTED = "Your entry is back as you left it. It is not submitted: check it, then press Submit."


class EntryForm:
    """A player's form for the next case: an interval on the left, and chances on the right.

    ``on_entry`` is called once an entry is in the score book.
    """

    def __init__(self, book: ScoreBook, seat: Seat, units: str, on_entry: Callable[[], None]) -> None:
        self._book = book
        self._seat = seat
        self._units = units
        self._on_entry = on_entry
        self._question: ContestQuestion | None = None

        self._heading = text_pane(css_classes=["case"])
        self._case = row(self._build_interval_side(), self._build_chances_side())
        self._draft = Draft(f"entry of {seat.player_id} in {seat.contest_id}", self._restore_draft)
        self._draft.follow_drags(*BOUND_NAMES, DRAG_DECIMALS_BY_UNITS[units])
        self.view = column(self._heading, self._case, *self._draft.views)
        self._ask_next_case()

    def _build_interval_side(self) -> pn.Column:
        """Build the chart that the interval is dragged on, above the boxes for its two bounds."""
        instruction = " Drag on the chart; one chance in four of less, one in four of more."
        self._interval_prompt = text_pane(tag("p", tag("b", "Your 50% interval."), instruction))
        # A tap counts as a drag that ends where it began.
        self._chart = DragCanvas(
            "y", self._move_nearer_end, lambda _x, y: self._move_nearer_end(y, y), 250, least_width=300
        )
        document = served_document()
        self._bound_boxes = []
        for name in BOUND_NAMES:
            box = NumberBox(
                label=f"{name} ({self._units})",
                start=0,
                step=BOX_STEP_BY_UNITS[self._units],
                placeholder="",
                tags=draft_tags(name),
                **widget_options(stylesheets=[TOUCH_STYLE]),
            )
            # If Submit follows the typing at once, Panel reports the change without the lock that drawing needs.
            box.param.watch(lambda _: run_on_page(document, self._draw_briefing), "value")
            self._bound_boxes.append(box)
        self._bounds_row = row(*self._bound_boxes)
        return column(self._interval_prompt, row(self._chart.view), self._bounds_row, flex=1, least_width=330)

    def _build_chances_side(self) -> pn.Column:
        """Build the pad for the tenths with *Submit*, and the reply with *Next case*, which take their place."""
        instruction = f" Tap to place ten tenths on the ranges of amount ({self._units})."
        prompt = text_pane(tag("p", tag("b", "Your chances."), instruction))
        self._pad = TenthsPad(
            labels=category_labels(self._units), tenths=no_tenths(), margin=(4, 8), sizing_mode="stretch_width"
        )
        self._pad.tags = draft_tags("tenths")
        self._pad.param.watch(lambda _: self._show_tenths_total(), "tenths")
        self._tenths_total = text_pane(align="center")
        submit = button("Submit (final)", self._submit, color="primary", width=150, stylesheets=[TOUCH_STYLE])
        self._chances_form = column(prompt, self._pad, row(submit, self._tenths_total))
        self._reply = text_pane()
        self._next_button = button("Next case", self._ask_next_case, color="primary", stylesheets=[TOUCH_STYLE])
        return column(self._chances_form, self._reply, self._next_button, flex=1, least_width=330)

    @property
    def _is_open(self) -> bool:
        """Whether the form takes an entry. It is closed from *Submit* until *Next case*."""
        return self._chances_form.visible

    def _set_open(self, is_open: bool) -> None:
        for part in (self._chances_form, self._interval_prompt, self._bounds_row):
            part.visible = is_open
        self._next_button.visible = not is_open

    def _interval_mm(self) -> tuple[float, float] | None:
        """Return the interval in the boxes, in mm, or None while either is empty."""
        lower, upper = [box.value for box in self._bound_boxes]
        if lower is None or upper is None:
            return None
        return lower * mm_per(self._units), upper * mm_per(self._units)

    def _ask_next_case(self) -> None:
        """Show the first case that the player has not answered, with an empty form."""
        seat = self._seat
        question = self._book.next_question(seat)
        self._question = question
        self._reply.object = ""
        self._set_open(True)
        if question is None:
            news = f": all {seat.case_count} cases are answered."
            self._heading.object = tag("p", tag("b", seat.player_name), news, kind="note")
            self._case.visible = False
            return
        self._heading.object = _describe_question(question, seat, self._units)
        for box in self._bound_boxes:
            box.value = None
        self._pad.tenths = no_tenths()
        self._draft.describe(case=question.number, units=self._units)
        self._draw_briefing()
        self._show_tenths_total()

    def _draw_briefing(self) -> None:
        """Draw the recent weather and the forecast, with the player's interval so far."""
        question = self._question
        if question is None:
            return
        briefing = plot.briefing.definition(
            question.recent,
            question.qpf,
            question.spread,
            interval=self._interval_mm(),
            units=self._units,
            synthetic=self._seat.is_synthetic,
        )
        self._chart.show(briefing)

    def _show_tenths_total(self) -> None:
        self._tenths_total.object = describe_tenths_total(self._pad.tenths)

    def _move_nearer_end(self, drag_start: float, drag_end: float) -> None:
        """Draw the interval with the first drag, and move its nearer end with each later one.

        ``draft.js`` has this rule too, for when the server does not answer.
        """
        if not self._is_open:
            return
        lower, upper = [box.value for box in self._bound_boxes]
        if lower is None or upper is None:
            fixed_end = drag_start
        elif abs(lower - drag_start) <= abs(upper - drag_start):
            fixed_end = upper
        else:
            fixed_end = lower
        for box, end in zip(self._bound_boxes, sorted([drag_end, fixed_end]), strict=True):
            box.value = round(max(end, 0), DRAG_DECIMALS_BY_UNITS[self._units])

    def _restore_draft(self, draft: dict) -> None:
        """Put back what the player had filled in before the page was reloaded. This never submits anything."""
        bounds = [_read_drafted_bound(draft.get(name), draft.get("units"), self._units) for name in BOUND_NAMES]
        tenths = read_drafted_tenths(draft.get("tenths"))
        is_blank = bounds == [None, None] and not any(tenths)
        if is_blank or self._question is None or not self._is_open:
            return
        previous_number = self._question.number - 1
        if draft.get("case") == self._question.number:
            # Whatever the player has filled in since the reload is newer than the draft.
            for box, bound in zip(self._bound_boxes, bounds, strict=True):
                if box.value is None:
                    box.value = bound
            if not any(self._pad.tenths):
                self._pad.tenths = tenths
            self._reply.object = tag("p", NOT_SUBMITTED, kind="note")
        elif previous_number > 0 and draft.get("case") == previous_number:
            self._reply.object = tag("p", f"Case {previous_number} was submitted. This is the next one.", kind="note")

    def _submit(self) -> None:
        """Store the entry and reveal what fell, or say why the entry is not accepted."""
        question = self._question
        if question is None or not self._is_open:
            return
        try:
            self._book.enter(self._seat, question.number, self._read_entry())
        except InputError as error:
            self._reply.object = tag("p", f"Not accepted: {error}.", kind="warning")
            # The case may have been answered on another page with the same seat. The player can then only go on.
            self._next_button.visible = self._book.next_question(self._seat) != question
            return
        scored_entries = add_penalties(self._book.entries(self._seat)).set_index(["name", "number"])
        own_entry = scored_entries.loc[(self._seat.player_name, question.number)]
        self._reply.object = explain_penalties(own_entry, self._units)
        self._set_open(False)
        self._on_entry()

    def _read_entry(self) -> ContestEntry:
        interval = self._interval_mm()
        if interval is None:
            raise InputError("both ends of the interval are needed")
        lower, upper = interval
        return ContestEntry(round(lower, 4), round(upper, 4), tuple(self._pad.tenths))


def _describe_question(question: ContestQuestion, seat: Seat, units: str) -> Html:
    """Say how far the player has come, and give the case's QPF and spread."""
    progress = f": case {question.number} of {seat.case_count}, round {question.round} of {seat.round_count}. "
    qpf = question.qpf / mm_per(units)
    spread = question.spread / mm_per(units)
    forecast = tag("b", f"QPF {qpf:.3g} {units}, spread {spread:.2g} {units}.")
    reminder = tag("small", " Keep this page's address to come back.")
    return tag("p", seat.player_name, progress, Html("<br>"), forecast, reminder)


def _read_drafted_bound(text: object, drafted_units: object, units: str) -> float | None:
    """Read an interval's end that a browser handed back, in the present units. Give None if it is no such amount."""
    if not isinstance(text, str) or drafted_units not in ("mm", "in"):
        return None
    try:
        amount_mm = float(text) * mm_per(str(drafted_units))
    except ValueError:
        return None
    if not 0 <= amount_mm <= MAX_BOUND_MM:
        return None
    return round(amount_mm / mm_per(units), 6)
