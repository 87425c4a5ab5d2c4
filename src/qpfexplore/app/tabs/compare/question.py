"""What the pages of the Compare tab have in common."""

from __future__ import annotations

from qpfexplore.app.shell.state import FILTERS, SETUP
from qpfexplore.app.tabs.tab import Tab

COMPARED = (*SETUP, *FILTERS, "uncertainty")


class Question(Tab):
    def shown_when(self) -> dict[str, str]:
        return {"tab": "compare", "question": self.key}
