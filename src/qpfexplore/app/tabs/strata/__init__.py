"""Strata: what does each way of stratifying buy, and can I design a better one?"""

from __future__ import annotations

from qpfexplore.app.bridge.controls import column
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.status import Status
from qpfexplore.app.tabs.strata.designer import Designer
from qpfexplore.app.tabs.strata.six_fits import SixFits
from qpfexplore.app.tabs.strata.six_maps import SixMaps
from qpfexplore.app.tabs.tab import Switcher, Tab


class Strata(Tab):
    key, title = "strata", "Strata"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        self.switcher = Switcher(state, status, "strata_view", (SixMaps, SixFits, Designer))
        self.view = column(self.switcher.bar, self.switcher.body)
