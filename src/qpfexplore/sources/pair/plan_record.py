"""What was decided about the cases, as plain data."""

from dataclasses import dataclass
from datetime import timedelta

from qpfexplore.messages import listing
from qpfexplore.sources.options import PairingOptions
from qpfexplore.sources.pair.observations import Observations
from qpfexplore.sources.pair.recipes import Pairing
from qpfexplore.sources.understand.field import HOUR
from qpfexplore.sources.understand.places.layout import Layout, Places


@dataclass(frozen=True)
class Plan:
    options: PairingOptions
    places: Places
    layout: Layout | None
    """The places as a file has them, if they are a file's."""
    length: timedelta | None
    """Of the periods. None where the forecasts and their observations share rows, and state none."""
    stated_lead: float | None
    """For forecasts that have none of their own."""
    has_qpf: bool
    """If not, the ensemble mean serves."""
    made_spread: str | None
    """A kind of ``--make-spread``, or None for the ensemble's."""
    spread_source: str
    predictors: tuple[str, ...]
    obs: Observations | None
    """None where there are none, or where they need no pairing by period."""
    pairing: Pairing | None
    """None where the amounts line up as they are."""

    def describe(self) -> dict[str, str]:
        lines = {
            "places": str(self.places),
            "period": f"{self.length / HOUR:g} h" if self.length else "not stated",
            "qpf": "the forecast" if self.has_qpf else "the ensemble mean",
            "spread": f"from {self.spread_source}",
        }
        if self.made_spread == "none":
            lines["spread"] = "none"
        if self.predictors:
            lines["predictors"] = listing(self.predictors, 6)
        return lines
