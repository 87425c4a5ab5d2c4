"""The Compare tab: which method is better, and is the difference real?"""

from __future__ import annotations

from qpfexplore.app.bridge.controls import column
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.status import Status
from qpfexplore.app.tabs.compare.heavy_rain import HeavyRainTab
from qpfexplore.app.tabs.compare.kinds import IntervalKindsTab
from qpfexplore.app.tabs.compare.pair import PairTab
from qpfexplore.app.tabs.compare.ranking import RankingTab
from qpfexplore.app.tabs.compare.signals import SignalsTab
from qpfexplore.app.tabs.tab import Tab, TabSwitcher

QUESTIONS = (RankingTab, PairTab, HeavyRainTab, IntervalKindsTab, SignalsTab)


class CompareTab(Tab):
    """A second bar of tabs, one for each question."""

    key = "compare"
    title = "Compare"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        self.switcher = TabSwitcher(state, status, "question", QUESTIONS)
        self.view = column(self.switcher.bar, self.switcher.body)
