"""The result of verifying some methods on the same cases."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import overload

import pandas as pd
import xarray as xr

from qpfexplore.cases.layout import index_of_lead, leads_in_words
from qpfexplore.cases.long_names import with_long_names
from qpfexplore.cases.traces import trace_warnings
from qpfexplore.docstrings import with_shared_docs
from qpfexplore.markup import for_notebook_cell, frame_table, tag
from qpfexplore.messages import InputError
from qpfexplore.methods.base import require_two_methods
from qpfexplore.methods.runs.method_warnings import method_warnings_in
from qpfexplore.methods.runs.results import with_grid_mapping
from qpfexplore.verification import cautions
from qpfexplore.verification.basis import basis_sentences
from qpfexplore.verification.case_counts import CaseCounts
from qpfexplore.verification.comparison import ranking
from qpfexplore.verification.comparison.by_group import differences_by_group
from qpfexplore.verification.comparison.reversals import describe_reversals
from qpfexplore.verification.comparison.scorecard import scorecard_dataset
from qpfexplore.verification.groupings import parse_groupings, sums_by_group
from qpfexplore.verification.regions import RegionsOfPoints
from qpfexplore.verification.score_tables import as_table, case_counts, scores_from_sums
from qpfexplore.verification.scores.definitions import SCORES, score_named
from qpfexplore.verification.scores.score import Score
from qpfexplore.verification.table_cells import leaderboard_cells
from qpfexplore.verification.thresholds.definitions import THRESHOLD_SCORES
from qpfexplore.verification.thresholds.rare_events import too_few_events_in_words
from qpfexplore.verification.thresholds.record import VALUE, threshold_score_named
from qpfexplore.verification.thresholds.results import ThresholdResults
from qpfexplore.verification.uncertainty.contrasts import Contrasts
from qpfexplore.verification.uncertainty.intervals import GUARDED, Uncertainty, UncertaintyLike

HIT_AND_MISS_SCORES = {name: SCORES[name] for name in ("hit_rate", "share_below", "share_above")}
"""The hit rate, and the shares that miss on either side of it."""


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
    """Sums over (method_id, lead, category, time, statistic)."""
    _by_point: xr.DataArray | None
    """Sums over (method_id, lead, *space, statistic), unless the maps were left out."""
    _by_stratum: dict[str, xr.DataArray]
    """For each tree's id, sums over (method_id, lead, stratum, time, statistic)."""
    _by_region: xr.DataArray | None
    """Sums over (method_id, lead, region, time, statistic), if regions were given."""
    _regions: RegionsOfPoints | None
    _thresholds: ThresholdResults
    labels: dict[str, str]
    attrs: dict
    _counts: CaseCounts
    _regression_ids: list[str]
    _raw_ids: list[str]
    """The ids of the methods that are the ensemble itself."""
    _kept_scores: dict = field(default_factory=dict)
    """The scores that were asked for so far. Several charts draw on the same ones, whose intervals take a while."""

    @property
    def nbytes(self) -> int:
        """About how much memory the result takes, for the cache that keeps it."""
        parts = [self._by_start, self._by_region, *self._by_stratum.values(), self._thresholds]
        by_start_bytes = sum(part.nbytes for part in parts if part is not None)
        if self._by_point is None:
            return by_start_bytes
        return by_start_bytes + 2 * self._by_point.nbytes  # the maps' scores are kept beside their sums

    @with_shared_docs
    def scores(self, by: str | Sequence[str] = (), *, uncertainty: UncertaintyLike | None = None) -> xr.Dataset:
        """Every score, pooled or by groups of cases.

        Parameters
        ----------
        by : str or sequence of str
            Any of ``lead``, ``season``, ``cycle`` (the start's hour, as Hamill and Wilks 1995 stratify), ``category``
            (of the QPF), ``intensity`` (``heavy`` from 0.25 inch), ``stratum`` (of the first tree among the methods),
            ``region`` and ``time``.
        {uncertainty}

        Returns
        -------
        xarray.Dataset
            Over ``method_id`` and the groups. With an ``uncertainty``, each score's interval is under its name plus
            ``_ci``.
        """
        groupings = _groupings_for(by, uncertainty)

        def compute() -> xr.Dataset:
            sums = self._sums_by(groupings)
            pool_starts = "time" not in groupings
            return scores_from_sums(sums, SCORES, uncertainty, pool_starts=pool_starts, level=self.attrs["level"])

        return self._kept((*groupings, uncertainty), compute)

    @with_shared_docs
    def threshold_scores(
        self, by: str | Sequence[str] = (), *, uncertainty: UncertaintyLike | None = GUARDED
    ) -> xr.Dataset:
        """The scores of reaching each of the ``thresholds`` that ``verify`` was given.

        Parameters
        ----------
        by : str or sequence of str
            The groups, as for ``scores``. The ROC area and the parts of the Brier score can be grouped only by
            ``lead``, ``season`` and ``cycle``, and are otherwise left out.
        {uncertainty}

        Returns
        -------
        xarray.Dataset
            Over (method_id, threshold) and the groups. A method with a distribution has ``twcrps`` and ``brier``, the
            ``_skill`` of each against the method ``climatology``, ``roc_area``, and the parts of the Brier score:
            ``miscalibration`` - ``discrimination`` + ``uncertainty``. The QPF's own ``csi``, ``ets``, ``far``, ``pod``
            and ``frequency_bias`` are the same for all methods. Each interval is under the name plus ``_ci``. With
            fewer than 10 ``event_starts`` there is none, and the attribute ``too_few_events`` says so.
        """
        groupings = _groupings_for(by, uncertainty)
        compute = partial(self._thresholds.scores, self._sums_for(groupings), groupings, uncertainty)
        return self._kept(("thresholds", *groupings, uncertainty), compute)

    @with_shared_docs
    def threshold_curves(self, *, uncertainty: UncertaintyLike = GUARDED) -> xr.Dataset:
        """The reliability curve, the ROC and the economic value of each method that has a distribution.

        Parameters
        ----------
        {uncertainty}

        Returns
        -------
        xarray.Dataset
            Over (method_id, threshold), and then over ``chance``: the ``recalibrated`` frequency, its
            ``consistency_band``, the ``forecast_share``, and the ROC's ``detection_rate`` and ``false_alarm_rate``.
            Over ``cost_loss``: the ``value`` of protecting whenever the chance reaches that ratio, and ``value_ci``.
        """
        settings = Uncertainty.of(uncertainty)
        return self._kept(("curves", settings), partial(self._thresholds.curves, self._by_start, settings))

    def maps(self, *, lead: float | None = None, pool_leads: bool = False) -> xr.Dataset:
        """Every score at each point.

        Parameters
        ----------
        lead : float, optional
            In hours; by default each lead gets its map.
        pool_leads : bool
            Score all leads together.

        Returns
        -------
        xarray.Dataset
            Over (method_id, lead, *space).
        """
        if self._by_point is None:
            raise InputError("this verification kept no maps; run it with maps=True")
        if lead is not None and pool_leads:
            raise InputError("maps are either for one lead or for all leads pooled; drop lead= or pool_leads=")
        by_point = self._by_point

        def compute() -> xr.Dataset:
            sums = by_point
            if pool_leads:
                sums = sums.sum("lead", skipna=False)
            return with_grid_mapping(scores_from_sums(sums, SCORES, pool_starts=False))

        maps = self._kept(("maps", pool_leads), compute)
        if lead is None:
            return maps
        return maps.isel(lead=[index_of_lead(maps, lead)]).assign_attrs(leads=leads_in_words([lead]))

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
        heavy_rain = as_table(self._tails_in_heavy_rain(uncertainty)).drop(columns="n_outside_training")
        board = self.table(uncertainty=uncertainty).join(heavy_rain.add_prefix("heavy_"))
        return board.sort_values("interval_score", kind="stable")

    @overload
    def difference(
        self,
        first: str,
        second: str,
        *,
        score: str = ...,
        threshold: float | None = ...,
        cost_loss: float | None = ...,
        uncertainty: UncertaintyLike = ...,
    ) -> tuple[float, float, float]: ...

    @overload
    def difference(
        self,
        first: str,
        second: str,
        *,
        by: str | Sequence[str],
        score: str = ...,
        threshold: float | None = ...,
        cost_loss: float | None = ...,
        uncertainty: UncertaintyLike = ...,
    ) -> xr.Dataset: ...

    @with_shared_docs
    def difference(
        self,
        first: str,
        second: str,
        *,
        by: str | Sequence[str] = (),
        score: str = "interval_score",
        threshold: float | None = None,
        cost_loss: float | None = None,
        uncertainty: UncertaintyLike = GUARDED,
    ) -> tuple[float, float, float] | xr.Dataset:
        """The paired difference between two methods' scores: pooled, or in each group of cases.

        Parameters
        ----------
        first, second : str
            Their ids.
        by : str or sequence of str
            The groups, as for ``scores``. The strata are those of the first of the two that is a tree.
        score : str
            A column of ``table``. With a ``threshold``, one of ``threshold_scores``, or the economic ``"value"``.
        threshold : float, optional
            In mm, and one of those that were verified. An event on fewer than 10 starts gets no bounds.
        cost_loss : float, optional
            For the economic value, the ratio of the cost of protection to the loss that it avoids.
        {uncertainty}

        Returns
        -------
        tuple of float, or xarray.Dataset
            The first's score less the second's, then its low and high bound. With ``by``, these are the variables
            ``difference``, ``low`` and ``high`` over the groups, beside ``n`` and whether each is ``significant``. The
            bounds then hold for all the groups at once (Bonferroni), and a group with under 10 starts has none.
        """
        pair = self._require_verified(first, second)
        groupings = parse_groupings(by)
        is_only_at_thresholds = score not in SCORES and score in (*THRESHOLD_SCORES, VALUE)
        if threshold is not None or cost_loss is not None or is_only_at_thresholds:
            definition = threshold_score_named(score, cost_loss)
            sums = self._sums_for(groupings, pair).sel(method_id=pair)
            differences = self._thresholds.differences(
                sums, groupings, definition, threshold, Uncertainty.of(uncertainty)
            )
            if cost_loss is not None:
                differences.attrs["cost_loss"] = cost_loss
            if groupings:
                return with_long_names(differences).assign_attrs(self.attrs, score=score)
            return differences["difference"].item(), differences["low"].item(), differences["high"].item()
        if not groupings:
            return self._contrasts(pair, score, uncertainty).first_less_second()
        sums = self._sums_for(groupings, pair).sel(method_id=pair)
        differences = differences_by_group(
            sums, groupings, self._require_score(score), self.attrs["level"], Uncertainty.of(uncertainty)
        )
        return with_long_names(differences).assign_attrs(self.attrs, score=score)

    @with_shared_docs
    def scorecard(
        self, first: str, second: str, *, by: str = "category", uncertainty: UncertaintyLike = GUARDED
    ) -> xr.Dataset:
        """One method against another in every main score, at each lead, for all cases and in each group of them.

        The scores are the interval score, the width and the two tails. Where both methods have a distribution they
        add the CRPS, and the threshold-weighted CRPS and Brier score at each threshold. Lower is better in all.

        Parameters
        ----------
        first, second : str
            Their ids.
        by : {"category", "intensity", "season", "cycle", "stratum", "region"}
            The groups, as for ``scores``.
        {uncertainty}

        Returns
        -------
        xarray.Dataset
            Over (score, lead, ``by``): the scores ``first`` and ``second``, their ``difference`` and its ``percent``
            of the second, ``low``, ``high``, ``n``, and whether it is ``significant``. The bounds are widened for
            the number of cells (Bonferroni). A cell with under 10 starts, or under 10 with an event, has none.
        """
        pair = self._require_verified(first, second)
        require_two_methods(pair)
        groupings = parse_groupings(by)
        if len(groupings) != 1 or groupings[0] in ("lead", "time"):
            raise InputError("a scorecard has the leads already, and one more grouping, such as by='season'")
        settings = Uncertainty.of(uncertainty)

        def compute() -> xr.Dataset:
            return scorecard_dataset(
                self._by_start.sel(method_id=pair),
                self._sums_for(groupings, pair).sel(method_id=pair),
                groupings[0],
                self._thresholds.amounts,
                self.attrs["level"],
                settings,
            )

        return self._kept(("scorecard", *pair, *groupings, settings), compute)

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
        verdict = ranking.describe_ranking(list(self.labels.values()), contrasts)
        text = " ".join([verdict, *winner_changes(self, settings.confidence), basis_sentences(self.attrs)])
        if self.attrs.get("synthetic"):
            return f"On this synthetic data, which is no evidence about real forecasts: {text}"
        return text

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
        overall = scores_from_sums(self._sums_by([]), HIT_AND_MISS_SCORES, GUARDED)
        heavy_rain = self._tails_in_heavy_rain(GUARDED)
        level = self.attrs["level"]
        warnings = [
            *cautions.data_warnings(self.attrs),
            *cautions.miss_warnings(overall, heavy_rain, self.labels, self._raw_ids, self._counts, level, units),
            *_warnings_that_could_change_the_winner(self, units),
        ]
        warnings += region_warnings(self) + threshold_warnings(self, units)
        if 0 in self._by_start["lead"]:
            warnings.append(cautions.LEAD_ZERO_WARNING)
        return warnings

    def __repr__(self) -> str:
        columns = ["n", "hit_rate", "share_below", "share_above", "mean_width", "interval_score"]
        return "\n".join([heading(self.attrs), self.table()[columns].round(4).to_string(), basis_sentences(self.attrs)])

    def _repr_html_(self) -> str:
        """Show the leaderboard, the conclusion and the warnings in a notebook."""
        board = self.leaderboard()
        return for_notebook_cell(
            tag("h3", heading(self.attrs)),
            frame_table(leaderboard_cells(board, self.labels, "mm")),
            tag("p", f"{board['n'].iloc[0]:,} unseen cases. In brackets, 95% confidence intervals.", kind="caption"),
            tag("p", self.conclusion(), kind="note"),
            *(tag("p", warning, kind="warning") for warning in self.warnings()),
        )

    def _kept(self, key: Hashable, compute: Callable[[], xr.Dataset]) -> xr.Dataset:
        """Return a copy of some scores, with what they rest on. They are computed only the first time."""
        if key not in self._kept_scores:
            self._kept_scores[key] = with_long_names(compute())
        return self._kept_scores[key].copy(deep=True).assign_attrs(self.attrs)

    def _require_verified(self, *methods: object) -> list[str]:
        """Return the ids of some methods, which may be given in place of their ids."""
        method_ids = [str(getattr(method, "id", method)) for method in methods]
        unknown = set(method_ids) - set(self.labels)
        if unknown:
            raise InputError(f"methods {sorted(unknown)} were not verified; choose from {', '.join(self.labels)}")
        return method_ids

    def _tails_in_heavy_rain(self, uncertainty: UncertaintyLike | None) -> xr.Dataset:
        return scores_from_sums(self._sums_by(["intensity"]), HIT_AND_MISS_SCORES, uncertainty).sel(intensity="heavy")

    def _require_score(self, name: str) -> Score:
        score = score_named(name)
        if not score.can_be_made_from(self._by_start["statistic"].values):
            raise InputError(f"none of the verified methods has the score {name!r}")
        return score

    def _contrasts(self, method_ids: list[str], score_name: str, uncertainty: UncertaintyLike) -> Contrasts:
        score = self._require_score(score_name)
        return Contrasts(self._by_start.sel(method_id=method_ids), score, self.attrs["level"], uncertainty)

    def _sums_for(self, groupings: Sequence[str], method_ids: Sequence[str] = ()) -> xr.DataArray:
        """Return the sums that these groupings are made from.

        Strata are those of the first tree among the ``method_ids``, or else of the first that was verified.
        """
        if "region" in groupings:
            if self._by_region is None:
                raise InputError(
                    "this verification has no regions; run it with regions= (--regions) and a GeoJSON file"
                )
            return self._by_region
        if "stratum" not in groupings:
            return self._by_start
        for method_id in (*method_ids, *self.labels):
            if method_id in self._by_stratum:
                return self._by_stratum[method_id]
        raise InputError("scores by stratum need a tree of strata among the methods; for HPC's, group by category")

    def _sums_by(self, groupings: Sequence[str]) -> xr.DataArray:
        return sums_by_group(self._sums_for(groupings), groupings)


def _groupings_for(by: str | Sequence[str], uncertainty: UncertaintyLike | None) -> list[str]:
    groupings = parse_groupings(by)
    if uncertainty and "time" in groupings:
        raise InputError("intervals resample the starts, so they cannot be given by time; drop one of the two")
    return groupings


# What follows is used by the command line and the dashboard. These are no methods, so that they do not become public.


def copy_for_user(result: Verification) -> Verification:
    """Copy a kept result for a user, who may change its labels or attributes. The sums and scores stay shared."""
    return replace(result, labels=dict(result.labels), attrs=dict(result.attrs))


def thresholds_of(result: Verification) -> tuple[float, ...]:
    return result._thresholds.amounts


def regions_of(result: Verification) -> RegionsOfPoints | None:
    return result._regions


def region_warnings(result: Verification) -> list[str]:
    """Say what was assumed in reading the regions, and which of them have no score."""
    if result._regions is None or result._by_region is None:
        return []
    counts = case_counts(result._by_region.isel(method_id=0)).sum(["lead", "time"])
    return [*result._regions.notes, *result._regions.unscored_warnings(counts.values)]


def threshold_warnings(result: Verification, units: str) -> list[str]:
    """Say which thresholds are too rare for intervals, and which methods give them no chance."""
    if not result._thresholds.amounts:
        return []
    warnings = [
        too_few_events_in_words(result.threshold_scores(), units),
        result._thresholds.without_chances_in_words(result.labels),
    ]
    return [warning for warning in warnings if warning]


def winner_changes(result: Verification, confidence: float = 0.95) -> list[str]:
    """Return a sentence for each of season, lead and amount with which the best method clearly changes."""
    sums = result._by_start.sel(method_id=list(result.labels))
    return describe_reversals(sums, list(result.labels.values()), result.attrs["level"], confidence)


def misses_by_stratum(result: Verification, tree_id: str) -> xr.Dataset:
    """Return a tree's hits and misses in each of its strata, with intervals that hold for all the strata at once."""
    sums = sums_by_group(result._sums_for(["stratum"], [tree_id]).sel(method_id=[tree_id]), ["stratum"])
    uncertainty = Uncertainty().for_many(sums.sizes["stratum"])
    return scores_from_sums(sums, HIT_AND_MISS_SCORES, uncertainty).isel(method_id=0)


def _warnings_that_could_change_the_winner(result: Verification, units: str) -> list[str]:
    """Warn of HPC's meaning of the level, of the cases that were left out, and of traces."""
    counts = result._counts
    has_other_methods = len(result._regression_ids) < len(result.labels)
    interval_scores = result.table()["interval_score"].to_dict()
    warnings = cautions.level_warnings(result.attrs, beside_other_methods=has_other_methods)
    warnings += cautions.left_out_warnings(result.attrs, counts, interval_scores, result.labels, units)
    if result._regression_ids:
        warnings += trace_warnings(counts.traces, counts.scored, units)
    return warnings


def comparison_warnings(result: Verification, units: str, uncertainty: UncertaintyLike = GUARDED) -> list[str]:
    """Return the warnings that bear on which method is better, for a view that does not show them all."""
    warnings = method_warnings_in(result.attrs) + _warnings_that_could_change_the_winner(result, units)
    if Uncertainty.of(uncertainty).kind != GUARDED:
        warnings.insert(0, cautions.TEXTBOOK_CAUTION)
    return warnings


def all_warnings(result: Verification, uncertainty: UncertaintyLike | None, units: str = "mm") -> list[str]:
    """Return the result's own warnings, and one more if it is shown with a textbook kind of confidence interval."""
    warnings = result.warnings(units=units)
    if uncertainty and Uncertainty.of(uncertainty).kind != GUARDED:
        warnings.append(cautions.TEXTBOOK_CAUTION)
    return warnings


def heading(attrs: dict) -> str:
    """Name the data, the level, the training and any selection in one line."""
    title = str(attrs.get("title", "Cases"))
    if attrs.get("synthetic") and "synthetic" not in title.lower():
        title += " (synthetic)"
    parts = [f"{title}: {100 * attrs['level']:g}% intervals", attrs["training"], attrs["selection"]]
    return ", ".join(part for part in parts if part)
