"""The public functions that judge the QPF itself. Nothing is trained here."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import partial

import xarray as xr

from qpfexplore.cases.amounts import CATEGORY_EDGES, mm_per
from qpfexplore.cases.layout import index_of_lead
from qpfexplore.docstrings import with_shared_docs
from qpfexplore.messages import InputError
from qpfexplore.notebook import shows_progress
from qpfexplore.result_cache.keeping import CasesRead, keep_dataset
from qpfexplore.sources.opening import as_cases
from qpfexplore.verification.qpf.common_cases import on_common_cases
from qpfexplore.verification.qpf.fractions import check_neighbourhoods
from qpfexplore.verification.qpf.quality import field_uncertainty_dataset, qpf_score_dataset, screening_dataset
from qpfexplore.verification.qpf.two_qpfs import two_qpfs_dataset
from qpfexplore.verification.selection import EVERYTHING, Selection
from qpfexplore.verification.thresholds.definitions import check_thresholds
from qpfexplore.verification.uncertainty.intervals import GUARDED, Uncertainty, UncertaintyLike


def _thresholds_in_mm(thresholds: Sequence[float] | None, units: str) -> tuple[float, ...]:
    if thresholds is None:
        return tuple(CATEGORY_EDGES.tolist())
    return tuple(threshold * mm_per(units) for threshold in check_thresholds(thresholds))


def _compute_or_fetch(compute: Callable[..., xr.Dataset], cases: xr.Dataset, *settings: Hashable) -> xr.Dataset:
    """Return ``compute(cases, *settings)``, or a copy of the result that was kept from the same call."""
    return keep_dataset([CasesRead.all_of(cases)], (compute.__name__, *settings), partial(compute, cases, *settings))


@shows_progress("Scoring")
@with_shared_docs
def qpf_scores(
    cases: xr.Dataset,
    *,
    thresholds: Sequence[float] | None = None,
    units: str = "mm",
    neighbourhoods: Sequence[int] | None = None,
    selection: Selection = EVERYTHING,
    uncertainty: UncertaintyLike | None = GUARDED,
) -> xr.Dataset:
    """The QPF's own errors, on the whole record.

    Parameters
    ----------
    {cases}
    thresholds : sequence of float, optional
        An event is an amount that reaches one. By default 0.01, 0.10, 0.25, 0.50 and 1.00 inch.
    units : {"mm", "in"}
        Those of ``thresholds``. Results are in mm.
    {neighbourhoods}
    {selection}
    {uncertainty}

    Returns
    -------
    xarray.Dataset
        ``mean_error`` (QPF - observed), ``mae`` and ``rmse``; and over ``threshold``, ``frequency_bias`` (forecast
        events / observed events), ``pod`` (the share of observed events that were forecast), ``far`` (the share of
        forecast events that did not come), ``csi``, ``ets`` and any ``fss``. A threshold that was reached on fewer
        than 10 starts (``event_starts``) gets no interval, and the attribute ``too_few_events`` says so.

    Examples
    --------
    >>> import qpfexplore as qx
    >>> qx.qpf_scores(qx.open_sample(), thresholds=[1], units="in")["threshold"].item()
    25.4
    """
    cases = as_cases(cases)
    thresholds = _thresholds_in_mm(thresholds, units)
    sides = check_neighbourhoods(neighbourhoods, cases)
    return _compute_or_fetch(qpf_score_dataset, cases, thresholds, sides, selection, uncertainty)


@shows_progress("Comparing")
@with_shared_docs
def compare_qpfs(
    first: xr.Dataset,
    second: xr.Dataset | str,
    *,
    names: Sequence[str] | None = None,
    thresholds: Sequence[float] | None = None,
    units: str = "mm",
    neighbourhoods: Sequence[int] | None = None,
    by: str | None = None,
    selection: Selection = EVERYTHING,
    uncertainty: UncertaintyLike = GUARDED,
) -> xr.Dataset:
    """Two QPFs' scores on the cases that they share, and the paired difference of each.

    Two scores whose intervals overlap can still clearly differ (Gilleland, *Confidence intervals for forecast
    verification*, Figure 1 and Table 3). An interval in ``_ci`` holds for its own threshold and lead. Those in
    ``_joint_ci`` hold for all k of them at once, since each is made at the confidence 1 - alpha / k (Bonferroni): use
    them for a claim such as "the first is better at some threshold".

    Parameters
    ----------
    first : xarray.Dataset
        Cases with observations, as ``open_cases`` gives them.
    second : xarray.Dataset or str
        Other cases, on the same grid or with stations in common; any observations in them must be the first's. Or the
        name of a variable of ``first``, such as ``"ensemble_mean"``.
    names : pair of str, optional
        What to call the two.
    thresholds : sequence of float, optional
        An event is an amount that reaches one. By default 0.01, 0.10, 0.25, 0.50 and 1.00 inch.
    units : {"mm", "in"}
        Those of ``thresholds``. Results are in mm.
    {neighbourhoods}
    by : {"lead"}, optional
        Score each lead apart. By default leads are pooled.
    {selection}
    {uncertainty}

    Returns
    -------
    xarray.Dataset
        The scores of ``qpf_scores`` over ``forecast``: the first, the second, and the ``difference``, first less
        second. A threshold that was reached on fewer than 10 starts (``event_starts``) gets no interval.

    Examples
    --------
    >>> import qpfexplore as qx
    >>> cases = qx.open_sample().sel(lead=[12])
    >>> wetter = cases.assign(qpf=cases["qpf"] * 1.2)
    >>> qx.compare_qpfs(cases, wetter, names=["raw", "wetter"])["frequency_bias_joint_ci"].dims
    ('forecast', 'threshold', 'bound')
    """
    cases = as_cases(first)
    if by not in (None, "lead"):
        raise InputError(f"two QPFs cannot be compared by {by!r}; use by='lead', or a selection")
    if not isinstance(second, str):
        paired = on_common_cases(cases, as_cases(second))
        default_names = ("first", "second")
    elif second in cases and cases[second].dims == cases["qpf"].dims:
        paired = cases.assign(second=cases[second])
        default_names = ("QPF", second.replace("_", " "))
    else:
        raise InputError(f"the cases have no forecast {second!r} beside the QPF; give a second set of cases")
    names = tuple(names or default_names)
    thresholds = _thresholds_in_mm(thresholds, units)
    sides = check_neighbourhoods(neighbourhoods, paired)
    by_lead = by == "lead"
    uncertainty = Uncertainty.of(uncertainty)
    return _compute_or_fetch(two_qpfs_dataset, paired, names, thresholds, sides, by_lead, selection, uncertainty)


@shows_progress("Scoring")
@with_shared_docs
def field_uncertainty(
    cases: xr.Dataset, *, score: str = "mean_error", confidence: float = 0.95, selection: Selection = EVERYTHING
) -> xr.Dataset:
    """Gilleland's three normal intervals of a score of many fields. All assume independence.

    Parameters
    ----------
    {cases}
    score : {"mean_error", "mae", "rmse"}
        Of the QPF.
    confidence : float
        Of the intervals, which are mean ± z * standard deviation / sqrt(n).
    {selection}

    Returns
    -------
    xarray.Dataset
        In mm, each with its ``_ci``: ``within_field`` for each start, ``between_field`` from all cases pooled, and
        ``average`` from the starts' own scores.

    Examples
    --------
    >>> import qpfexplore as qx
    >>> qx.field_uncertainty(qx.open_sample())["within_field_ci"].dims
    ('time', 'bound')
    """
    return _compute_or_fetch(field_uncertainty_dataset, as_cases(cases), score, selection, confidence)


@shows_progress("Correlating")
@with_shared_docs
def screen_predictors(
    cases: xr.Dataset,
    *,
    lead: float | None = None,
    selection: Selection = EVERYTHING,
    uncertainty: UncertaintyLike | None = GUARDED,
) -> xr.Dataset:
    """Rank ``spread`` and every ``spread_*`` by how well it follows the QPF's absolute error.

    Parameters
    ----------
    {cases}
    lead : float, optional
        In hours; by default all leads are pooled.
    {selection}
    {uncertainty}

    Returns
    -------
    xarray.Dataset
        Over ``predictor``, best first: Pearson's pooled ``correlation``, and the ``correlation_map`` at each point.

    Examples
    --------
    >>> import qpfexplore as qx
    >>> qx.screen_predictors(qx.open_sample())["predictor"].values.tolist()
    ['spread', 'spread_rh700', 'spread_z500']
    """
    cases = as_cases(cases)
    if lead is None:
        return _compute_or_fetch(screening_dataset, cases, selection, uncertainty)
    at_lead = cases.isel(lead=[index_of_lead(cases, lead)])
    screened = _compute_or_fetch(screening_dataset, at_lead, selection, uncertainty)
    return screened.assign_coords(lead=at_lead["lead"][0])
