"""Compare: which method is better, and is the difference real?"""

from __future__ import annotations

from qpfexplore.app.compare.kinds import Kinds
from qpfexplore.app.compare.pair import Pair
from qpfexplore.app.compare.ranking import Ranking
from qpfexplore.app.compare.signals import Signals
from qpfexplore.app.controls import column
from qpfexplore.app.section import Status
from qpfexplore.app.state import State
from qpfexplore.app.tab import Switcher, Tab


class Compare(Tab):
    key, title = "compare", "Compare"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        self.switcher = Switcher(state, status, "question", (Ranking, Pair, Kinds, Signals))
        self.view = column(self.switcher.bar, self.switcher.body, self.recipe())
