"""Compare: which method is better, and is the difference real?"""

from __future__ import annotations

from qpfexplore.app.compare.kinds import Kinds
from qpfexplore.app.compare.pair import Pair
from qpfexplore.app.compare.ranking import Ranking
from qpfexplore.app.compare.recipe import recipe
from qpfexplore.app.compare.signals import Signals
from qpfexplore.app.controls import button, column, control, row, text_pane
from qpfexplore.app.section import Status
from qpfexplore.app.state import FILTERS, SETUP, State
from qpfexplore.app.tab import Switcher, Tab
from qpfexplore.plots.markup import tag


class Compare(Tab):
    key, title = "compare", "Compare"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        mapped = self.workspace.frame is not None
        filters = row(
            *(control(state.param[name], width=110, placeholder="YYYY-MM-DD") for name in ("first", "last")),
            control(state.param.season, width=80),
            control(state.param.region, width=230, placeholder="type, or draw in A against B", visible=mapped),
            button(
                "Clear filters",
                lambda: state.param.update(first="", last="", season="all", region=""),
                width=95,
                align="end",
            ),
            control(state.param.uncertainty, width=150),
        )
        self.switcher = Switcher(state, status, "question", (Ranking, Pair, Kinds, Signals))
        code = text_pane(css_classes=["recipe"])
        self.section(
            [*SETUP, *FILTERS, "method", "against", "left_out", "score", "uncertainty", "correction", "question"],
            lambda choices, _: tag("div", tag("h3", "This view in Python"), tag("pre", recipe(choices))),
            lambda html: setattr(code, "object", html),
            code,
        )
        self.view = column(filters, self.switcher.bar, self.switcher.body, code)
