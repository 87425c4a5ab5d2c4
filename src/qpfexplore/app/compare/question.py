"""What the pages of the Compare tab have in common."""

from __future__ import annotations

from qpfexplore.app.state import FILTERS, SETUP, Choices
from qpfexplore.app.tab import Tab
from qpfexplore.cases.amounts import mm_per
from qpfexplore.verification.scores import SCORES

COMPARED = (*SETUP, *FILTERS, "uncertainty")


class Question(Tab):
    def shown_when(self) -> dict[str, str]:
        return {"tab": "compare", "question": self.key}


def score_scale(choices: Choices) -> tuple[float, str]:
    """What to divide the chosen score by, and the units that it then has."""
    return (mm_per(choices.units), choices.units) if SCORES[choices.score].units == "mm" else (0.01, "%")
