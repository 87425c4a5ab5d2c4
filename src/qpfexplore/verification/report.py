"""The result of verifying some methods on the same cases."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from qpfexplore.cases.amounts import HEAVY_CATEGORY
from qpfexplore.cases.layout import SEASONS, season_numbers
from qpfexplore.messages import InputError
from qpfexplore.methods.results import with_grid_mapping
from qpfexplore.verification import ranking
from qpfexplore.verification.scores import SCORES, score_named
from qpfexplore.verification.scoring import as_table, scored
from qpfexplore.verification.uncertainty import Resampler, Uncertainty, UncertaintyLike

GROUPINGS = ("lead", "season", "category", "intensity", "time")


@dataclass(frozen=True, repr=False, eq=False)
class Verification:
    """Scores of several methods, out of sample and on the cases that all of them could forecast. See ``verify``."""

    _by_start: xr.DataArray
    """Sums over (method_id, lead, category, time, term)."""
    _by_point: xr.DataArray | None
    """Sums over (method_id, lead, *space, term)."""
    labels: dict[str, str]
    attrs: dict

    @property
    def nbytes(self) -> int:
        return self._by_start.nbytes + (0 if self._by_point is None else self._by_point.nbytes)

    def scores(self, by: str | Sequence[str] = (), *, uncertainty: UncertaintyLike | None = None) -> xr.Dataset:
        """Each score over ``method_id`` and any of ``lead``, ``season``, ``category``, ``intensity`` and ``time``.

        ``category`` is the QPF's; ``intensity`` is ``heavy`` from 0.25 inch. With an ``uncertainty``, each score's
        interval is under its name plus ``_ci``.
        """
        names = [by] if isinstance(by, str) else list(by)
        if uncertainty and "time" in names:
            raise InputError("intervals resample the starts, so they cannot be given by time; drop one of the two")
        return scored(self._grouped(names), SCORES, uncertainty, pool="time" not in names).assign_attrs(self.attrs)

    def maps(self, *, pool_leads: bool = False) -> xr.Dataset:
        """Each score at each point and lead."""
        if self._by_point is None:
            raise InputError("this verification kept no maps; run it with maps=True")
        sums = self._by_point.sum("lead", skipna=False) if pool_leads else self._by_point
        return with_grid_mapping(scored(sums, SCORES, pool=False).assign_attrs(self.attrs))

    def table(self, *, uncertainty: UncertaintyLike | None = None) -> pd.DataFrame:
        """The pooled scores, a row a method."""
        return as_table(self.scores(uncertainty=uncertainty))

    def leaderboard(self, *, uncertainty: UncertaintyLike | None = "block") -> pd.DataFrame:
        """The pooled scores and the hit rate in heavy rain, best interval score first."""
        heavy = as_table(self.scores("intensity", uncertainty=uncertainty).sel(intensity="heavy"))
        heavy = heavy.filter(regex="^(n|hit_rate.*)$").add_prefix("heavy_")
        return self.table(uncertainty=uncertainty).join(heavy).sort_values("interval_score", kind="stable")

    def difference(
        self, first: str, second: str, *, score: str = "interval_score", uncertainty: UncertaintyLike = "block"
    ) -> tuple[float, float, float]:
        """The pooled score of ``first`` less that of ``second``, then the bounds of this paired difference."""
        if unknown := {first, second} - set(self.labels):
            raise InputError(f"methods {sorted(unknown)} were not verified; choose from {', '.join(self.labels)}")
        resampler, statistic = self._resampler(score, uncertainty, [first, second])
        low, high = resampler.interval(lambda sums: statistic(sums) @ [1, -1])
        return float(statistic(resampler.total) @ [1, -1]), float(low), float(high)

    def conclusion(self, *, uncertainty: UncertaintyLike = "block") -> str:
        """One sentence on what the interval scores support, by a block bootstrap of all paired differences."""
        settings = replace(Uncertainty.of(uncertainty), kind="block")
        resampler, statistic = self._resampler("interval_score", settings, list(self.labels))
        if len(self.labels) < 2:
            return "Only one method was verified, so there is nothing to compare."
        if resampler.count < ranking.FEWEST_STARTS:
            return f"No clear difference: {resampler.count} verified starts are too few to tell methods apart."
        estimates = statistic(resampler.total)
        # Method 3 can overflow when it extrapolates far; an endless interval is simply worse.
        finite, worse = np.isfinite(estimates), np.ones(estimates.size, bool)
        if not finite.any():
            return "No method has a finite interval score, so there is nothing to compare."
        worse[finite] = ranking.clearly_worse(
            estimates[finite], statistic(resampler.resampled)[:, finite], settings.confidence
        )
        estimates[~finite] = np.inf
        sentence = ranking.conclusion(list(self.labels.values()), estimates, worse, "interval score")
        synthetic = "On this synthetic data, which is no evidence about real forecasts: "
        return synthetic + sentence if self.attrs.get("synthetic") else sentence

    def __repr__(self) -> str:
        columns = ["n", "hit_rate", "mean_width", "interval_score"]
        return f"{heading(self.attrs)}\n{self.table()[columns].round(4)}"

    def _resampler(self, score: str, uncertainty: UncertaintyLike, ids: list[str]) -> tuple[Resampler, partial]:
        sums, described = self._grouped([]).sel(method_id=ids).transpose("time", ...), score_named(score)
        terms = sums["term"].values.tolist()
        if described.needs not in terms:
            raise InputError(f"none of the verified methods has the score {score!r}")
        return Resampler(sums.values, uncertainty), partial(described.of, terms=terms)

    def _grouped(self, names: list[str]) -> xr.DataArray:
        """Sums over (method_id, *groups, time, term)."""
        if unknown := set(names) - set(GROUPINGS):
            raise InputError(f"scores cannot be grouped by {sorted(unknown)}; choose from {', '.join(GROUPINGS)}")
        sums = self._by_start if "lead" in names else self._by_start.sum("lead", skipna=False)
        if "intensity" in names:
            heavy = np.arange(sums.sizes["category"]) >= HEAVY_CATEGORY
            sums = sums * xr.DataArray([~heavy, heavy], {"intensity": ["light", "heavy"]}, ("intensity", "category"))
        sums = sums if "category" in names else sums.sum("category", skipna=False)
        if "season" in names:
            inside = season_numbers(sums["time"].values) % 4 == np.arange(4)[:, None]
            sums = sums * xr.DataArray(inside, {"season": list(SEASONS)}, ("season", "time"))
        return sums.transpose("method_id", *(name for name in names if name != "time"), "time", "term")


def heading(attrs: dict) -> str:
    data = str(attrs.get("title", "Cases"))
    if attrs.get("synthetic") and "synthetic" not in data.lower():
        data += " (synthetic)"
    return ", ".join(
        filter(None, [f"{data}: {100 * attrs['level']:g}% intervals", attrs["training"], attrs["selection"]])
    )


def heavy_rain_warning(result: Verification, units: str = "mm") -> str:
    scores = result.scores("intensity", uncertainty="block")
    return ranking.heavy_rain_warning(scores, result.labels, result.attrs["level"], units)
