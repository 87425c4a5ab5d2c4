"""What the views of a live contest share."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import panel as pn

from qpfexplore.app.bridge.controls import TOUCH_STYLE, widget_options
from qpfexplore.contest.live.book import LiveContest
from qpfexplore.contest.live.scoring import LiveResults, live_results


class ResultsView:
    """A view that follows the contest's results. A subclass sets ``view``, and draws in ``show``."""

    view: pn.viewable.Viewable

    def __init__(self, contest: LiveContest) -> None:
        self.contest = contest
        self.attrs = {"synthetic": contest.seat.is_synthetic}
        self._shown_revision: Hashable = None
        self._is_drawing = False

    def show(self, results: LiveResults) -> None:
        raise NotImplementedError

    def revision(self) -> Hashable:
        """Return a value that changes whenever the view must be drawn again."""
        return self.contest.revision()

    def refresh(self) -> None:
        """Draw again if the results have changed, as they do at a deadline and with each observation."""
        if self.revision() != self._shown_revision:
            self.redraw()

    def redraw(self, *_: object) -> None:
        """Draw for the present results and choices. Filling a menu may change its choice, which needs no more."""
        if self._is_drawing:
            return
        self._is_drawing = True
        try:
            revision = self.revision()
            self._shown_revision = None  # If drawing fails, the next refresh tries again, and says why.
            self.show(live_results(self.contest))
            self._shown_revision = revision
        finally:
            self._is_drawing = False


def touch_menu(label: str, width: int = 170, **options: Any) -> pn.widgets.Select:
    return pn.widgets.Select(label=label, **widget_options(width=width, stylesheets=[TOUCH_STYLE], **options))


def offer(menu: pn.widgets.Select, options: dict[str, Any], default: Any) -> None:
    """Fill a menu with values by their labels. It keeps its choice, unless that is no longer among them."""
    value = menu.value
    if value not in options.values():
        value = default
    menu.param.update(options=options, value=value)


def typing_box(label: str, **options: Any) -> pn.widgets.TextInput:
    """Make a box whose text is in ``value_input`` as soon as it is typed.

    Numbers are typed in these too, since a number box drops a decimal comma, and so reads 2,5 as 25.
    """
    options = widget_options(stylesheets=[TOUCH_STYLE], **options)
    return pn.widgets.TextInput(label=label, **options)


def fill(box: pn.widgets.TextInput, text: str) -> None:
    box.param.update(value=text, value_input=text)
