"""Compare: which method is better, and is the difference real?"""

from __future__ import annotations

from qpfexplore.app.bridge.controls import column
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.status import Status
from qpfexplore.app.tabs.compare.kinds import Kinds
from qpfexplore.app.tabs.compare.pair import Pair
from qpfexplore.app.tabs.compare.ranking import Ranking
from qpfexplore.app.tabs.compare.signals import Signals
from qpfexplore.app.tabs.tab import Switcher, Tab


class Compare(Tab):
    key, title = "compare", "Compare"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        self.switcher = Switcher(state, status, "question", (Ranking, Pair, Kinds, Signals))
        self.view = column(self.switcher.bar, self.switcher.body)
