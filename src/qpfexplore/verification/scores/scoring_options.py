"""What a verification is asked for beside its usual scores: thresholds, weights and regions."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from qpfexplore.cases.cell_areas import relative_cell_areas
from qpfexplore.cases.polygons import Regions
from qpfexplore.messages import InputError
from qpfexplore.sources.decode.geojson import RegionsLike, read_regions
from qpfexplore.verification.thresholds.definitions import check_thresholds

BY_AREA = "area"


@dataclass(frozen=True)
class ScoringOptions:
    """The keywords ``thresholds``, ``weights`` and ``regions`` of ``qx.verify``, checked and read."""

    thresholds: tuple[float, ...] = ()
    is_weighted: bool = False
    regions: Regions | None = None

    @classmethod
    def checked(cls, thresholds: Sequence[float] | None, weights: str | None, regions: RegionsLike) -> ScoringOptions:
        if weights is not None and not (isinstance(weights, str) and weights == BY_AREA):
            raise InputError(f"the only weights are {BY_AREA!r}, for the area of each grid cell; or leave them out")
        amounts: tuple[float, ...] = ()
        if thresholds is not None and np.size(thresholds):
            amounts = check_thresholds(thresholds)
        if regions is not None:
            regions = read_regions(regions)
        return cls(amounts, weights is not None, regions)

    @property
    def key(self) -> Hashable:
        """What stands for these options in the name of a kept result."""
        if self.regions is None:
            return self.thresholds, self.is_weighted
        return self.thresholds, self.is_weighted, self.regions.digest

    @property
    def attrs(self) -> dict[str, Any]:
        if self.is_weighted:
            return {"weights": BY_AREA}
        return {}

    def point_weights(self, cases: xr.Dataset, is_selected: np.ndarray | None) -> np.ndarray | None:
        """Return each point's weight, or None where all count alike.

        The selected points' weights average 1, so that the guarded interval can still take one more miss for a 1.
        """
        if not self.is_weighted:
            return None
        areas = relative_cell_areas(cases)
        if is_selected is None or not is_selected.any():
            return areas / areas.mean()
        return areas / areas[is_selected].mean()


USUAL_SCORING = ScoringOptions()
