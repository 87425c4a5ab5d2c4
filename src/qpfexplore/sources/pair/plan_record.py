"""Hold what was decided about the cases, as plain data."""

from dataclasses import dataclass
from datetime import timedelta

from qpfexplore.messages import join_shortened
from qpfexplore.sources.options import PairingOptions
from qpfexplore.sources.pair.kept import KeptVariable
from qpfexplore.sources.pair.observations import Observations
from qpfexplore.sources.pair.recipes import RecipeFinder
from qpfexplore.sources.understand.field import HOUR
from qpfexplore.sources.understand.places.layout import Layout, Places


@dataclass(frozen=True, kw_only=True)
class CasePlan:
    """The places, period, QPF and spread that the cases will have, and how their fields are to be found."""

    options: PairingOptions
    places: Places
    layout: Layout | None
    """The places in the order that a file has them, if they are one file's."""
    period_length: timedelta | None
    """It is None where the forecasts and their observations share rows, and state no period."""
    stated_lead: float | None
    """The lead in hours that the user gave to forecasts which have none of their own."""
    has_qpf: bool
    """Whether there is a QPF. If not, the ensemble mean serves as one."""
    made_spread: str | None
    """The kind of ``--make-spread``, or None where the spread is the ensemble's."""
    spread_source: str
    """Where the spread comes from, in words."""
    predictors: tuple[str, ...]
    kept: list[KeptVariable]
    """The user's own variables, from ``--keep``."""
    obs: Observations | None
    """The observed fields, of which there may be none. It is None where nothing needs pairing by period."""
    recipe_finder: RecipeFinder | None
    """It is None where the amounts line up as they are."""

    def describe(self) -> dict[str, str]:
        """Return the plan in words, as ``inspect`` shows it."""
        lines = {
            "places": str(self.places),
            "period": "not stated",
            "qpf": "the forecast",
            "spread": f"from {self.spread_source}",
        }
        if self.period_length:
            lines["period"] = f"{self.period_length / HOUR:g} h"
        if not self.has_qpf:
            lines["qpf"] = "the ensemble mean"
        if self.made_spread == "none":
            lines["spread"] = "none"
        if self.predictors:
            lines["predictors"] = join_shortened(self.predictors, 6)
        if self.kept:
            lines["kept"] = join_shortened([variable.name for variable in self.kept], 6)
        return lines
