"""Read what a tree needs of some cases: the predictors that it splits on, and the terms of its two lines.

A *root* is the square root of an amount.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from qpfexplore.cases.layout import SEASONS, cycle_hours, season_numbers
from qpfexplore.cases.surroundings import SCALES_KM
from qpfexplore.cases.tiles import Tile
from qpfexplore.cases.user_variables import category_numbers
from qpfexplore.methods.distribution import Parameters, Predictors
from qpfexplore.methods.trees.climate import HARMONICS, annual_basis, climate_coefficients
from qpfexplore.methods.trees.predictors import BUILT_IN
from qpfexplore.methods.trees.recent_inputs import recall

NEAR_AND_WIDE = (SCALES_KM.index(120), SCALES_KM.index(480))
NEARBY_COLUMNS = {"nearby_mean": 1, "nearby_max": 2, "nearby_wide_mean": 4, "nearby_wide_max": 5}
"""Where ``Predictors.nearby`` has each predictor's root. Its other two columns are the mean roots."""
NEARBY_COLUMN_COUNT = 6


def read_predictors(tile: Tile, index: tuple[np.ndarray, ...], local: np.ndarray) -> Predictors:
    """Gather some of a tile's cases, with the rain around them at two scales, their positions and user's variables."""
    points, rows = index
    cases = Predictors.of(replace(tile, surroundings=None, members=None), index, local)
    named = {name: values[index] for name, values in tile.user_variables.items()}
    if not tile.surroundings:
        return replace(cases, named=named)
    named["lat"], named["lon"] = tile.surroundings.positions(tile.points)[:, points]
    which_cases = (tile.points, points, tile.starts, rows)
    smooth = partial(tile.surroundings.own_lead_around, *which_cases, NEAR_AND_WIDE)
    nearby = recall(tile.surroundings, which_cases, "nearby", smooth)
    return replace(cases, nearby=nearby, named=named)


class CaseInputs:
    """The inputs of some cases. Each is worked out when it is first needed.

    ``climate`` has the parameters ``pooled_climate`` and ``seasonal``. Arrays of terms are over (term, case).
    """

    def __init__(self, cases: Predictors, climate: Parameters) -> None:
        self.cases = cases
        self._pooled_climate = climate["pooled_climate"]
        self._is_seasonal = bool(climate["seasonal"])
        self.start_of_case, self.starts = pd.factorize(cases.starts, sort=True)

    @cached_property
    def _nearby_roots(self) -> np.ndarray:
        """The summaries of the rain around, over (column, case). Where there are none, the QPF stands for all."""
        qpf_roots = np.sqrt(self.cases.qpf)
        if self.cases.nearby is None:
            return np.tile(qpf_roots, (NEARBY_COLUMN_COUNT, 1))
        return np.where(np.isnan(self.cases.nearby.T), qpf_roots, self.cases.nearby.T)

    @cached_property
    def _climate(self) -> np.ndarray:
        """The climate's terms at each case's point and time of year, over (term, case)."""
        coefficients = climate_coefficients(self.cases.local, self._pooled_climate, is_seasonal=self._is_seasonal)
        if not self._is_seasonal:
            return coefficients[..., 0].T[:, self.cases.point]
        basis = annual_basis(self.starts)[self.start_of_case]
        return np.einsum("ctf,cf->tc", coefficients[self.cases.point], basis)

    def values(self, name: str) -> np.ndarray:
        """Return each case's value of a predictor. It is NaN where it is missing."""
        cases = self.cases
        amounts = {"qpf": cases.qpf, "spread": cases.spread, "ensemble_mean": cases.mean}
        if name in amounts:
            return amounts[name]
        if name in NEARBY_COLUMNS:
            return self._nearby_roots[NEARBY_COLUMNS[name]] ** 2
        if name == "climate":
            return np.maximum(self._climate[0], 0)
        if name == "season":
            return category_numbers(SEASONS)[season_numbers(self.starts) % len(SEASONS)][self.start_of_case]
        if name == "cycle":
            return category_numbers(BUILT_IN[name].categories)[cycle_hours(self.starts)][self.start_of_case]
        if name not in cases.named:
            return np.full(cases.qpf.size, np.nan)
        if name == "lon":
            return (cases.named[name] + 180) % 360 - 180
        return cases.named[name]

    def line_terms(self, *, is_plain: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the terms of the line for the centre, and those of the line for the scale. Each begins with a 1.

        Plain lines read only the QPF and the spread, and have one scale for all cases.
        """
        cases = self.cases
        ones = np.ones(cases.qpf.size)
        qpf, mean, spread = np.sqrt([cases.qpf, cases.mean, np.abs(cases.spread)])
        if is_plain:
            return np.array([ones, qpf, spread]), ones[None]
        near_mean_root, near_mean, near_max, wide_mean_root, wide_mean, _ = self._nearby_roots
        usual_amount, usual_root, usual_error = self._climate
        climate = [np.sqrt(np.maximum(usual_amount, 0)), usual_root]
        first_harmonic = self._is_seasonal * annual_basis(self.starts).T[1::HARMONICS, self.start_of_case]
        nearby = [near_mean_root, near_mean, near_max, wide_mean_root, wide_mean]
        centre_terms = [ones, qpf, mean, spread, *nearby, *climate, usual_error, *first_harmonic]
        # The size of the errors rises steeply from a dry forecast and then levels off, as a fourth root does.
        scale_terms = [ones, *np.sqrt([spread, near_max, wide_mean]), *climate, *first_harmonic]
        return np.array(centre_terms), np.array(scale_terms)
