"""Compare: which method is better, and is the difference real?"""

from __future__ import annotations

from qpfexplore.app.compare.kinds import Kinds
from qpfexplore.app.compare.pair import Pair
from qpfexplore.app.compare.ranking import Ranking
from qpfexplore.app.compare.signals import Signals
from qpfexplore.app.controls import button, column, control, row
from qpfexplore.app.section import Status
from qpfexplore.app.state import State
from qpfexplore.app.tab import Switcher, Tab


class Compare(Tab):
    key, title = "compare", "Compare"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        mapped = self.workspace.frame is not None
        filters = row(
            *(control(state.param[name], width=110, placeholder="YYYY-MM-DD") for name in ("first", "last")),
            control(state.param.season, width=80),
            control(state.param.cycle, width=70, visible=len(self.workspace.cycles) > 1),
            control(state.param.region, width=230, placeholder="type, or draw in A against B", visible=mapped),
            button(
                "Clear filters",
                lambda: state.param.update(first="", last="", season="all", cycle="all", region=""),
                width=95,
                align="end",
            ),
            control(state.param.uncertainty, width=150),
        )
        self.switcher = Switcher(state, status, "question", (Ranking, Pair, Kinds, Signals))
        self.view = column(filters, self.switcher.bar, self.switcher.body, self.recipe())
