"""The result of verifying some methods on the same cases."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from qpfexplore.cases.amounts import HEAVY_CATEGORY
from qpfexplore.cases.layout import SEASONS, season_numbers
from qpfexplore.messages import InputError
from qpfexplore.methods.results import with_grid_mapping
from qpfexplore.verification import cautions, ranking
from qpfexplore.verification.contrasts import Contrasts
from qpfexplore.verification.scores import SCORES, score_named
from qpfexplore.verification.scoring import as_table, scored
from qpfexplore.verification.uncertainty import GUARDED, Uncertainty, UncertaintyLike

GROUPINGS = ("lead", "season", "category", "intensity", "time")
TAILS = {name: SCORES[name] for name in ("hit_rate", "share_below", "share_above")}


@dataclass(frozen=True, repr=False, eq=False)
class Verification:
    """Scores of several methods, out of sample and on the cases that all of them could forecast. See ``verify``."""

    _by_start: xr.DataArray
    """Sums over (method_id, lead, category, time, term)."""
    _by_point: xr.DataArray | None
    """Sums over (method_id, lead, *space, term)."""
    labels: dict[str, str]
    attrs: dict
    _members: dict[str, int] = field(default_factory=dict)
    """For a method that is the ensemble itself, its size."""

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
        found = scored(self._grouped(names), SCORES, uncertainty, pool="time" not in names, level=self.attrs["level"])
        return found.assign_attrs(self.attrs)

    def maps(self, *, pool_leads: bool = False) -> xr.Dataset:
        """Each score at each point and lead."""
        if self._by_point is None:
            raise InputError("this verification kept no maps; run it with maps=True")
        sums = self._by_point.sum("lead", skipna=False) if pool_leads else self._by_point
        return with_grid_mapping(scored(sums, SCORES, pool=False).assign_attrs(self.attrs))

    def table(self, *, uncertainty: UncertaintyLike | None = None) -> pd.DataFrame:
        """The pooled scores, a row a method."""
        return as_table(self.scores(uncertainty=uncertainty))

    def leaderboard(self, *, uncertainty: UncertaintyLike | None = GUARDED) -> pd.DataFrame:
        """The pooled scores, then the hit rate and its two tails in heavy rain; best interval score first."""
        heavy = as_table(self._tails(uncertainty).sel(intensity="heavy")).drop(columns="n_outside_training")
        board = self.table(uncertainty=uncertainty).join(heavy.add_prefix("heavy_"))
        return board.sort_values("interval_score", kind="stable")

    def difference(
        self, first: str, second: str, *, score: str = "interval_score", uncertainty: UncertaintyLike = GUARDED
    ) -> tuple[float, float, float]:
        """The pooled score of ``first`` less that of ``second``, then the bounds of this paired difference."""
        if unknown := {first, second} - set(self.labels):
            raise InputError(f"methods {sorted(unknown)} were not verified; choose from {', '.join(self.labels)}")
        return self._contrasts([first, second], score, uncertainty).first_less_second()

    def conclusion(self, *, uncertainty: UncertaintyLike = GUARDED) -> str:
        """What the interval scores support, by all the paired differences at once, in words.

        Where the record is too short to name one best method, it says about how long a one that would take. A textbook
        kind of ``uncertainty`` gives a block bootstrap, which a short record misleads.
        """
        settings = Uncertainty.of(uncertainty)
        if len(self.labels) < 2:
            return "Only one method was verified, so there is nothing to compare."
        if settings.kind != GUARDED:
            settings = replace(settings, kind="block")
        contrasts = self._contrasts(list(self.labels), "interval_score", settings)
        sentence = ranking.conclusion(list(self.labels.values()), contrasts)
        synthetic = "On this synthetic data, which is no evidence about real forecasts: "
        return synthetic + sentence if self.attrs.get("synthetic") else sentence

    def warnings(self, *, units: str = "mm") -> list[str]:
        """What to know before quoting the scores, a sentence each.

        Doubts about the data come first. The others name the methods that clearly miss too often above the interval,
        below it, or in heavy rain, and say where the lead is 0. ``units`` is ``mm`` or ``in``.
        """
        overall = scored(self._grouped([]), TAILS, GUARDED)
        heavy = self._tails(GUARDED).sel(intensity="heavy")
        found = cautions.miss_warnings(overall, heavy, self.labels, self._members, self.attrs["level"], units)
        return cautions.data_warnings(self.attrs) + found + ([cautions.NO_LEAD] if 0 in self._by_start["lead"] else [])

    def __repr__(self) -> str:
        columns = ["n", "hit_rate", "share_below", "share_above", "mean_width", "interval_score"]
        return f"{heading(self.attrs)}\n{self.table()[columns].round(4).to_string()}"

    def _tails(self, uncertainty: UncertaintyLike | None) -> xr.Dataset:
        return scored(self._grouped(["intensity"]), TAILS, uncertainty)

    def _contrasts(self, ids: list[str], score: str, uncertainty: UncertaintyLike) -> Contrasts:
        if score_named(score).needs not in self._by_start["term"].values:
            raise InputError(f"none of the verified methods has the score {score!r}")
        return Contrasts(self._by_start.sel(method_id=ids), score_named(score), self.attrs["level"], uncertainty)

    def _grouped(self, names: list[str]) -> xr.DataArray:
        """Sums over (method_id, *groups, time, term)."""
        if unknown := set(names) - set(GROUPINGS):
            raise InputError(f"scores cannot be grouped by {sorted(unknown)}; choose from {', '.join(GROUPINGS)}")
        sums = self._by_start if "lead" in names else self._by_start.sum("lead", skipna=False)
        if "intensity" in names:
            heavy = np.arange(sums.sizes["category"]) >= HEAVY_CATEGORY
            groups = xr.DataArray([~heavy, heavy], {"intensity": ["light", "heavy"]}, ("intensity", "category"))
            sums = sums.where(groups, 0)
        sums = sums if "category" in names else sums.sum("category", skipna=False)
        if "season" in names:
            inside = season_numbers(sums["time"].values) % 4 == np.arange(4)[:, None]
            sums = sums.where(xr.DataArray(inside, {"season": list(SEASONS)}, ("season", "time")), 0)
        return sums.transpose("method_id", *(name for name in names if name != "time"), "time", "term")


def heading(attrs: dict) -> str:
    data = str(attrs.get("title", "Cases"))
    if attrs.get("synthetic") and "synthetic" not in data.lower():
        data += " (synthetic)"
    return ", ".join(
        filter(None, [f"{data}: {100 * attrs['level']:g}% intervals", attrs["training"], attrs["selection"]])
    )


def all_warnings(result: Verification, uncertainty: UncertaintyLike | None, units: str = "mm") -> list[str]:
    """The result's own, and one on the kind of interval that is shown with it."""
    textbook = uncertainty and Uncertainty.of(uncertainty).kind != GUARDED
    return result.warnings(units=units) + ([cautions.TEXTBOOK] if textbook else [])
