"""The result of verifying some methods on the same cases."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from qpfexplore.cases.amounts import HEAVY_CATEGORY
from qpfexplore.cases.layout import SEASONS, cycle_hours, season_numbers
from qpfexplore.cases.long_names import described
from qpfexplore.cases.traces import trace_warnings
from qpfexplore.docstrings import with_shared_docs
from qpfexplore.markup import frame_table, in_a_cell, tag
from qpfexplore.messages import InputError
from qpfexplore.methods.runs.method_warnings import method_warnings_in
from qpfexplore.methods.runs.results import with_grid_mapping
from qpfexplore.verification import cautions
from qpfexplore.verification.basis import basis_sentences
from qpfexplore.verification.case_counts import CaseCounts
from qpfexplore.verification.comparison import ranking
from qpfexplore.verification.comparison.reversals import reversals
from qpfexplore.verification.score_tables import as_table, scored
from qpfexplore.verification.scores.definitions import SCORES, score_named
from qpfexplore.verification.uncertainty.contrasts import Contrasts
from qpfexplore.verification.uncertainty.intervals import GUARDED, Uncertainty, UncertaintyLike
from qpfexplore.verification.wording import leaderboard_cells

GROUPINGS = ("lead", "season", "cycle", "category", "intensity", "time")
TAILS = {name: SCORES[name] for name in ("hit_rate", "share_below", "share_above")}


@dataclass(frozen=True, repr=False, eq=False)
class Verification:
    """Scores of several methods, out of sample and on the cases that all of them could forecast.

    ``verify`` makes one. In a notebook it shows its leaderboard, its conclusion and its warnings.

    Attributes
    ----------
    labels : dict
        Each method's label, by id.
    attrs : dict
        The data's title, the training, the level, the ``period`` and ``leads`` that were scored, and the selection.
    """

    _by_start: xr.DataArray
    """Sums over (method_id, lead, category, time, term)."""
    _by_point: xr.DataArray | None
    """Sums over (method_id, lead, *space, term)."""
    labels: dict[str, str]
    attrs: dict
    _counts: CaseCounts
    _regression_ids: list[str]
    _raw_ids: list[str]
    """Of the methods that are the ensemble itself."""
    _scored: dict = field(default_factory=dict)
    """Several charts draw on the same scores, whose intervals take a while."""

    @property
    def nbytes(self) -> int:
        map_bytes = 0 if self._by_point is None else self._by_point.nbytes
        return self._by_start.nbytes + 2 * map_bytes  # the maps' scores are kept beside their sums

    @with_shared_docs
    def scores(self, by: str | Sequence[str] = (), *, uncertainty: UncertaintyLike | None = None) -> xr.Dataset:
        """Every score, pooled or by groups of cases.

        Parameters
        ----------
        by : str or sequence of str
            Any of ``lead``, ``season``, ``cycle`` (the start's hour, as Hamill and Wilks 1995 stratify), ``category``
            (of the QPF), ``intensity`` (``heavy`` from 0.25 inch) and ``time``.
        {uncertainty}

        Returns
        -------
        xarray.Dataset
            Over ``method_id`` and the groups. With an ``uncertainty``, each score's interval is under its name plus
            ``_ci``.
        """
        names = [by] if isinstance(by, str) else list(by)
        if uncertainty and "time" in names:
            raise InputError("intervals resample the starts, so they cannot be given by time; drop one of the two")
        if (key := (*names, uncertainty)) not in self._scored:
            pool, level = "time" not in names, self.attrs["level"]
            self._scored[key] = described(scored(self._grouped(names), SCORES, uncertainty, pool=pool, level=level))
        return self._scored[key].copy(deep=True).assign_attrs(self.attrs)

    def maps(self, *, pool_leads: bool = False) -> xr.Dataset:
        """Every score at each point.

        Parameters
        ----------
        pool_leads : bool
            Score all leads together.

        Returns
        -------
        xarray.Dataset
            Over (method_id, lead, *space).
        """
        if self._by_point is None:
            raise InputError("this verification kept no maps; run it with maps=True")
        key = ("maps", pool_leads, None)
        if key not in self._scored:
            sums = self._by_point.sum("lead", skipna=False) if pool_leads else self._by_point
            self._scored[key] = with_grid_mapping(described(scored(sums, SCORES, pool=False)))
        return self._scored[key].copy(deep=True).assign_attrs(self.attrs)

    @with_shared_docs
    def table(self, *, uncertainty: UncertaintyLike | None = None) -> pd.DataFrame:
        """The pooled scores.

        Parameters
        ----------
        {uncertainty}

        Returns
        -------
        pandas.DataFrame
            A row a method, with amounts in mm. An interval is in the columns that end in ``_low`` and ``_high``.
        """
        return as_table(self.scores(uncertainty=uncertainty))

    @with_shared_docs
    def leaderboard(self, *, uncertainty: UncertaintyLike | None = GUARDED) -> pd.DataFrame:
        """The pooled scores, then the hit rate and its two tails in heavy rain.

        Parameters
        ----------
        {uncertainty}

        Returns
        -------
        pandas.DataFrame
            As ``table`` gives, with columns that start with ``heavy_``; best interval score first.
        """
        heavy = as_table(self._tails(uncertainty).sel(intensity="heavy")).drop(columns="n_outside_training")
        board = self.table(uncertainty=uncertainty).join(heavy.add_prefix("heavy_"))
        return board.sort_values("interval_score", kind="stable")

    @with_shared_docs
    def difference(
        self, first: str, second: str, *, score: str = "interval_score", uncertainty: UncertaintyLike = GUARDED
    ) -> tuple[float, float, float]:
        """The paired difference between two methods' pooled scores.

        Parameters
        ----------
        first, second : str
            Their ids.
        score : str
            A column of ``table``.
        {uncertainty}

        Returns
        -------
        tuple of float
            The first's score less the second's, then its low and high bound.
        """
        if unknown := {first, second} - set(self.labels):
            raise InputError(f"methods {sorted(unknown)} were not verified; choose from {', '.join(self.labels)}")
        return self._contrasts([first, second], score, uncertainty).first_less_second()

    @with_shared_docs
    def conclusion(self, *, uncertainty: UncertaintyLike = GUARDED) -> str:
        """What the interval scores support, by all the paired differences at once, in words.

        Where the record is too short to name one best method, it says about how long a one that would take. It says
        where the winner clearly changes with the season, lead or amount, and ends with what it rests on. A textbook
        kind of ``uncertainty`` gives a block bootstrap, which a short record misleads.

        Parameters
        ----------
        {uncertainty}

        Returns
        -------
        str
        """
        settings = Uncertainty.of(uncertainty)
        if len(self.labels) < 2:
            return f"Only one method was verified, so there is nothing to compare. {basis_sentences(self.attrs)}"
        if settings.kind != GUARDED:
            settings = replace(settings, kind="block")
        contrasts = self._contrasts(list(self.labels), "interval_score", settings)
        verdict = ranking.conclusion(list(self.labels.values()), contrasts)
        sentence = " ".join([verdict, *winner_changes(self, settings.confidence), basis_sentences(self.attrs)])
        synthetic = "On this synthetic data, which is no evidence about real forecasts: "
        return synthetic + sentence if self.attrs.get("synthetic") else sentence

    @with_shared_docs
    def warnings(self, *, units: str = "mm") -> list[str]:
        """What to know before quoting the scores, a sentence each.

        Doubts about the data come first. The others name the methods that clearly miss too often above the interval,
        below it, or in heavy rain. They count the cases that were left out, and say where HPC's meaning of the level
        or traces may decide the outcome, where the lead is 0 and where a method was made elsewhere.

        Parameters
        ----------
        {units}

        Returns
        -------
        list of str
        """
        overall = scored(self._grouped([]), TAILS, GUARDED)
        heavy = self._tails(GUARDED).sel(intensity="heavy")
        raw_ids, level = self._raw_ids, self.attrs["level"]
        found = [
            *cautions.data_warnings(self.attrs),
            *cautions.miss_warnings(overall, heavy, self.labels, raw_ids, self._counts, level, units),
            *_what_may_decide(self, units),
        ]
        if 0 in self._by_start["lead"]:
            found.append(cautions.NO_LEAD)
        return found

    def __repr__(self) -> str:
        columns = ["n", "hit_rate", "share_below", "share_above", "mean_width", "interval_score"]
        return "\n".join([heading(self.attrs), self.table()[columns].round(4).to_string(), basis_sentences(self.attrs)])

    def _repr_html_(self) -> str:
        board = self.leaderboard()
        return in_a_cell(
            tag("h3", heading(self.attrs)),
            frame_table(leaderboard_cells(board, self.labels, "mm")),
            tag("p", f"{board['n'].iloc[0]:,} unseen cases. In brackets, 95% confidence intervals.", kind="caption"),
            tag("p", self.conclusion(), kind="note"),
            *(tag("p", each, kind="warning") for each in self.warnings()),
        )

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
        if "cycle" in names:
            hours = cycle_hours(sums["time"].values)
            inside = hours == np.unique(hours)[:, None]
            labels = [f"{hour:02d}Z" for hour in np.unique(hours)]
            sums = sums.where(xr.DataArray(inside, {"cycle": labels}, ("cycle", "time")), 0)
        return sums.transpose("method_id", *(name for name in names if name != "time"), "time", "term")


def own_copy(result: Verification) -> Verification:
    """For a user who may change its labels or attributes. It shares the sums, and the scores worked out from them."""
    return replace(result, labels=dict(result.labels), attrs=dict(result.attrs))


def winner_changes(result: Verification, confidence: float = 0.95) -> list[str]:
    """A sentence for each of season, lead and amount with which the best interval score clearly changes hands."""
    sums = result._by_start.sel(method_id=list(result.labels))
    return reversals(sums, list(result.labels.values()), result.attrs["level"], confidence)


def _what_may_decide(result: Verification, units: str) -> list[str]:
    """HPC's meaning of the level, the cases that were left out, and traces: each can turn a comparison."""
    counts, regression_ids = result._counts, result._regression_ids
    scores = result.table()["interval_score"].to_dict()
    found = cautions.level_warnings(result.attrs, beside_other_methods=len(regression_ids) < len(result.labels))
    found += cautions.left_out_warnings(result.attrs, counts, scores, result.labels, units)
    if regression_ids:
        found += trace_warnings(counts.traces, counts.scored, units)
    return found


def comparison_warnings(result: Verification, units: str) -> list[str]:
    """Those of its warnings that bear on which method is better, for a view that does not show them all."""
    return method_warnings_in(result.attrs) + _what_may_decide(result, units)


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
