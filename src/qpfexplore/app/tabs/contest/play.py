"""One case at a time: the briefing, the entry, and only then what fell."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from qpfexplore import plot
from qpfexplore.app.bridge.chart_canvas import DragCanvas
from qpfexplore.app.bridge.controls import TOUCH_STYLE, button, column, row, styled, text_pane
from qpfexplore.app.bridge.draft import Draft, field
from qpfexplore.app.bridge.page import NumberBox, on_page, served_document
from qpfexplore.app.bridge.tenths_pad import TenthsPad
from qpfexplore.cases.amounts import category_labels, category_of, mm_per
from qpfexplore.contest.entries import LARGEST_AMOUNT, TENTHS, Entry
from qpfexplore.contest.score_book import ScoreBook, Seat
from qpfexplore.contest.standings import with_penalties
from qpfexplore.markup import Html, tag
from qpfexplore.messages import InputError

NOT_SUBMITTED = "Your entry is back as you left it. It is not submitted: check it, then press Submit."


def explanation(case: pd.Series, units: str) -> Html:
    per, category = mm_per(units), int(category_of(case["obs"]))
    width = case["upper"] - case["lower"]
    outside = max(case["lower"] - case["obs"], case["obs"] - case["upper"], 0)
    side = "below" if case["obs"] < case["lower"] else "above" if outside else "within"
    gaps = np.abs(np.cumsum(case[list(TENTHS)].to_numpy(int)) - 10 * (np.arange(len(TENTHS)) >= category))[:-1]
    interval = (
        f" = 1 + the width, {width:.4g} mm, + 4 × the distance outside, {outside:.4g} mm. "
        f"It fell {side} your {case['lower'] / per:.4g} to {case['upper'] / per:.4g} {units}. "
        f"Persistence got {case['persistence_penalty']:.4g}."
    )
    chances = (
        f" = {' + '.join(f'{gap}²' for gap in gaps)}: at each edge between two ranges, the tenths that you put "
        f"on its wrong side. It fell in {category_labels(units)[category]} {units}. "
        f"Persistence got {case['persistence_rps']:.0f}."
    )
    return tag(
        "div",
        tag("h3", f"Observed: {case['obs'] / per:.4g} {units}"),
        tag("p", tag("b", f"Penalty {case['penalty']:.4g}"), interval),
        tag("p", tag("b", f"Ranked probability score (RPS) {case['rps']:.0f}"), chances),
        tag("p", tag("small", f"Lower is better for both. {case['place']}, start {case['start']}.")),
        kind="note",
    )


def drafted_amount(typed: object, drafted_units: object, units: str) -> float | None:
    """Read an interval's end that a browser handed back, in the present units. Give None if it is no such amount."""
    if not isinstance(typed, str) or drafted_units not in ("mm", "in"):
        return None
    try:
        amount_mm = float(typed) * mm_per(str(drafted_units))
    except ValueError:
        return None
    if not 0 <= amount_mm <= LARGEST_AMOUNT:
        return None
    return round(amount_mm / mm_per(units), 6)


def drafted_tenths(placed: object) -> list[int]:
    """Read the tenths that a browser handed back, which need not add up to ten yet. Anything else gives zeros."""
    if isinstance(placed, list) and len(placed) == len(TENTHS) and all(count in range(11) for count in placed):
        return [int(count) for count in placed]
    return [0] * len(TENTHS)


class Play:
    def __init__(self, book: ScoreBook, seat: Seat, units: str, on_entry: Callable[[], None]) -> None:
        self._book, self._seat, self._units, self._on_entry = book, seat, units, on_entry
        self._heading, self._reply = text_pane(css_classes=["case"]), text_pane()
        self._chart = DragCanvas("y", self._dragged, lambda _x, y: self._dragged(y, y), 250, least_width=300)
        touch, step = {"stylesheets": [TOUCH_STYLE]}, 0.5 if units == "mm" else 0.01
        self._ends = [
            NumberBox(label=f"{end} ({units})", start=0, step=step, placeholder="", tags=field(end), **styled(**touch))
            for end in ("Lower", "Upper")
        ]
        document = served_document()
        for box in self._ends:
            # If Submit follows the typing at once, Panel reports the change without the lock that drawing needs.
            box.param.watch(lambda _: on_page(document, self._draw), "value")
        self._pad = TenthsPad(
            labels=category_labels(units), tenths=[0] * len(TENTHS), margin=(4, 8), sizing_mode="stretch_width"
        )
        self._pad.tags = field("tenths")
        self._pad.param.watch(lambda _: self._count(), "tenths")
        self._total, self._next = text_pane(align="center"), button("Next case", self._ask, color="primary", **touch)
        self._asking = text_pane(
            tag(
                "p",
                tag("b", "Your 50% interval."),
                " Drag on the chart; one chance in four of less, one in four of more.",
            )
        )
        self._boxes = row(*self._ends)
        self._form = column(
            text_pane(
                tag("p", tag("b", "Your chances."), f" Tap to place ten tenths on the ranges of amount ({units}).")
            ),
            self._pad,
            row(button("Submit (final)", self._submit, color="primary", width=150, **touch), self._total),
        )
        interval = column(self._asking, row(self._chart.view), self._boxes, flex=1, least_width=330)
        self._case = row(interval, column(self._form, self._reply, self._next, flex=1, least_width=330))
        self._decimals = 1 if units == "mm" else 2
        self._draft = Draft(f"entry of {seat.player} in {seat.contest}", self._restore)
        self._draft.follow_drags("Lower", "Upper", self._decimals)
        self.view = column(self._heading, self._case, *self._draft.views)
        self._ask()

    def _count(self) -> None:
        total = sum(self._pad.tenths)
        self._total.object = tag("span", f"{total} of 10 tenths placed", kind="fails" if total > 10 else "")

    def _dragged(self, began: float, ended: float) -> None:
        """The first drag draws the interval, and later ones move its nearer end. ``draft.js`` has this rule too."""
        if not self._form.visible:
            return
        ends = [box.value for box in self._ends]
        ends = [began, began] if None in ends else ends
        ends[int(np.argmin(np.abs(np.subtract(ends, began))))] = ended
        for box, end in zip(self._ends, sorted(ends), strict=True):
            box.value = round(max(end, 0), self._decimals)

    def _draw(self) -> None:
        if question := self._question:
            lower, upper = (box.value for box in self._ends)
            interval = None if None in (lower, upper) else (lower * mm_per(self._units), upper * mm_per(self._units))
            shown: dict = {"interval": interval, "units": self._units, "synthetic": self._seat.synthetic}
            self._chart.show(plot.briefing.definition(question.recent, question.qpf, question.spread, **shown))

    def _set_open(self, is_open: bool) -> None:
        self._form.visible = self._asking.visible = self._boxes.visible = is_open
        self._next.visible = not is_open

    def _ask(self) -> None:
        seat, per = self._seat, mm_per(self._units)
        question = self._question = self._book.next_question(seat)
        self._reply.object = ""
        self._set_open(True)
        if question is None:
            self._heading.object = tag("p", tag("b", seat.name), f": all {seat.cases} cases are answered.", kind="note")
            self._case.visible = False
            return
        where = f": case {question.number} of {seat.cases}, round {question.round} of {seat.rounds}. "
        facts = tag(
            "b", f"QPF {question.qpf / per:.3g} {self._units}, spread {question.spread / per:.2g} {self._units}."
        )
        self._heading.object = tag(
            "p", seat.name, where, Html("<br>"), facts, tag("small", " Keep this page's address to come back.")
        )
        for box in self._ends:
            box.value = None
        self._pad.tenths = [0] * len(TENTHS)
        self._draft.describe(case=question.number, units=self._units)
        self._draw()
        self._count()

    def _restore(self, draft: dict) -> None:
        """Put back what the player had filled in before the page was reloaded. This never submits anything."""
        ends = [drafted_amount(draft.get(end), draft.get("units"), self._units) for end in ("Lower", "Upper")]
        tenths = drafted_tenths(draft.get("tenths"))
        is_blank = ends == [None, None] and not any(tenths)
        if is_blank or self._question is None or not self._form.visible:
            return
        case_before = self._question.number - 1
        if draft.get("case") == self._question.number:
            # Whatever the player has filled in since the reload is newer than the draft.
            for box, end in zip(self._ends, ends, strict=True):
                if box.value is None:
                    box.value = end
            if not any(self._pad.tenths):
                self._pad.tenths = tenths
            self._reply.object = tag("p", NOT_SUBMITTED, kind="note")
        elif case_before and draft.get("case") == case_before:
            self._reply.object = tag("p", f"Case {case_before} was submitted. This is the next one.", kind="note")

    def _submit(self) -> None:
        if self._question is None or not self._form.visible:
            return
        try:
            if None in (ends := [box.value for box in self._ends]):
                raise InputError("both ends of the interval are needed")
            lower, upper = (round(end * mm_per(self._units), 4) for end in ends)
            self._book.enter(self._seat, self._question.number, Entry(lower, upper, tuple(self._pad.tenths)))
        except InputError as error:
            self._reply.object = tag("p", f"Not accepted: {error}.", kind="warning")
            self._next.visible = self._book.next_question(self._seat) != self._question
            return
        scored = with_penalties(self._book.entries(self._seat)).set_index(["name", "number"])
        self._reply.object = explanation(scored.loc[(self._seat.name, self._question.number)], self._units)
        self._set_open(False)
        self._on_entry()
