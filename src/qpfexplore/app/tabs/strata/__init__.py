"""The Strata tab: what does each way of stratifying buy, and can I design a better one?"""

from __future__ import annotations

from qpfexplore.app.bridge.controls import column
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.status import Status
from qpfexplore.app.tabs.strata.designer import DesignerTab
from qpfexplore.app.tabs.strata.six_fits import SixFitsTab
from qpfexplore.app.tabs.strata.six_maps import SixMapsTab
from qpfexplore.app.tabs.strata.tree_designer import TreeDesignerTab
from qpfexplore.app.tabs.tab import Tab, TabSwitcher


class StrataTab(Tab):
    """A second bar of tabs: HPC's six methods on maps, the same at one point, and the two designers."""

    key = "strata"
    title = "Strata"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        self.switcher = TabSwitcher(
            state, status, "strata_view", (SixMapsTab, SixFitsTab, DesignerTab, TreeDesignerTab)
        )
        self.view = column(self.switcher.bar, self.switcher.body)
