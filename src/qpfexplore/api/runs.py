"""The public functions that run methods over all the cases."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Unpack

import xarray as xr

from qpfexplore.api.settings import TrainingSettings
from qpfexplore.cases.amounts import MEASURABLE
from qpfexplore.cases.dates import DateLike
from qpfexplore.cases.traces import check_dry_below
from qpfexplore.docstrings import with_shared_docs
from qpfexplore.messages import Progress, tell
from qpfexplore.methods.hpc.regression import MIN_CASES
from qpfexplore.methods.registry import MethodLike, MethodsLike, resolve_method, resolve_methods
from qpfexplore.methods.runs.experiment import Experiment, make_experiment, require_training_data
from qpfexplore.methods.runs.issuing import interval_dataset
from qpfexplore.methods.runs.method_warnings import method_warnings_in
from qpfexplore.methods.runs.results import DistributionDetails
from qpfexplore.methods.saved.fitting import fit_model
from qpfexplore.methods.saved.model import Model
from qpfexplore.methods.saved.training_period import TrainingPeriod
from qpfexplore.notebook import shows_progress
from qpfexplore.sources.decode.geojson import RegionsLike
from qpfexplore.sources.opening import as_cases
from qpfexplore.verification.comparison.best_map import best_method_dataset
from qpfexplore.verification.comparison.paired import paired_map
from qpfexplore.verification.diagnostics.calibration import calibration_dataset
from qpfexplore.verification.qpf.correlations import correlation_dataset
from qpfexplore.verification.result import Verification
from qpfexplore.verification.runner import run_verification
from qpfexplore.verification.scores.scoring_options import ScoringOptions
from qpfexplore.verification.selection import EVERYTHING, Selection
from qpfexplore.verification.uncertainty.intervals import GUARDED, UncertaintyLike


def _compute_or_fetch(compute: Callable[..., xr.Dataset], experiment: Experiment, *arguments: Hashable) -> xr.Dataset:
    """Return ``compute(experiment, *arguments)``, or a copy of the result that was kept from the same call."""
    return experiment.keep_dataset((compute.__name__, *arguments), partial(compute, experiment, *arguments))


@shows_progress("Verifying")
@with_shared_docs
def verify(
    cases: xr.Dataset,
    methods: MethodsLike = None,
    *,
    level: float = 0.95,
    selection: Selection = EVERYTHING,
    thresholds: Sequence[float] | None = None,
    weights: str | None = None,
    regions: RegionsLike = None,
    maps: bool = True,
    distribution_scores: bool = True,
    progress: Progress | None = None,
    **settings: Unpack[TrainingSettings],
) -> Verification:
    """Score methods out of sample, on the cases that all of them could forecast.

    A case is a hit when lower <= obs <= upper. The interval score is width + (2 / alpha) * distance outside, with
    alpha = 1 - level (Winkler 1972).

    Parameters
    ----------
    {cases}
    {methods}
    {level}
    {selection}
    thresholds : sequence of float, optional
        In mm. An event is an amount that reaches one, and ``Verification.threshold_scores`` scores each.
    weights : {"area"}, optional
        Weight each case by the area of its grid cell. By default all count alike.
    regions : path or GeoJSON, optional
        Polygons, each named by its property "name", for the scores ``by="region"``.
    maps : bool
        False saves the memory of the sums at each point.
    distribution_scores : bool
        False leaves out CRPS, RPS and the Brier score, which take longer than all the others.
    {progress}
    {settings}

    Returns
    -------
    Verification

    Examples
    --------
    >>> import qpfexplore as qx
    >>> qx.verify(qx.open_sample(), "m0,m4").scores(by="season")["hit_rate"].shape
    (2, 4)
    """
    options = ScoringOptions.checked(thresholds, weights, regions)
    experiment = make_experiment(cases, **settings)
    return run_verification(
        experiment,
        resolve_methods(methods),
        level,
        selection=selection,
        maps=maps,
        distribution_scores=distribution_scores,
        progress=progress,
        options=options,
    )


@shows_progress("Forecasting")
@with_shared_docs
def intervals(
    cases: xr.Dataset,
    methods: MethodsLike = None,
    *,
    level: float = 0.95,
    quantiles: Sequence[float] = (),
    thresholds: Sequence[float] = (),
    progress: Progress | None = None,
    **settings: Unpack[TrainingSettings],
) -> xr.Dataset:
    """Every interval that the methods would have issued, out of sample.

    A regression predicts the absolute error ae = b0 + b1 * spread, and puts the upper end of its prediction interval
    on both sides of the QPF (Im, Brill and Danaher 2006). Other methods give their alpha / 2 and 1 - alpha / 2
    quantiles.

    Parameters
    ----------
    {cases}
    {methods}
    {level}
    {details}
    {progress}
    {settings}

    Returns
    -------
    xarray.Dataset
        ``lower`` and ``upper`` in mm over (method_id, time, lead, *space); NaN where none was issued.
        ``outside_training`` is 1 where an input is larger than in any training case. Regressions add ``ae``,
        ``ae_lower``, ``ae_upper`` and the ``fit`` that served each case.

    Examples
    --------
    >>> import qpfexplore as qx
    >>> qx.intervals(qx.open_sample().sel(lead=12), "m4")["upper"].dims
    ('method_id', 'time', 'lead', 'y', 'x')
    """
    details = DistributionDetails(quantiles=tuple(quantiles), thresholds=tuple(thresholds))
    issued = interval_dataset(make_experiment(cases, **settings), resolve_methods(methods), level, details, progress)
    for warning in method_warnings_in(issued.attrs):
        tell(warning)
    return issued


@shows_progress("Testing each point")
@with_shared_docs
def difference_map(
    cases: xr.Dataset,
    first: MethodLike,
    second: MethodLike,
    *,
    lead: float | None = None,
    score: str = "interval_score",
    correction: str = "fdr",
    confidence: float = 0.95,
    uncertainty: str = GUARDED,
    level: float = 0.95,
    selection: Selection = EVERYTHING,
    **settings: Unpack[TrainingSettings],
) -> xr.Dataset:
    """Test the paired difference between two methods at each point.

    Parameters
    ----------
    {cases}
    first, second : str or method
        The difference is the first's score less the second's.
    lead : float, optional
        In hours; by default each lead gets its map.
    score : str
        Any score that is a mean over the cases, such as ``interval_score``, ``hit_rate``, ``mean_width`` or ``crps``.
    correction : {"fdr", "bonferroni", "none"}
        For the many tests of each lead's map; ``fdr`` is Benjamini and Hochberg's false discovery rate.
    confidence : float
        One less the size of the test.
    uncertainty : {"guarded", "inflated"}
        The second is the textbook's t test with variance inflation, which marks the wrong method on a short record.
    {level}
    {selection}
    {settings}

    Returns
    -------
    xarray.Dataset
        ``difference``, ``p_value``, ``significant`` and ``n`` over (lead, *space).

    Examples
    --------
    >>> import qpfexplore as qx
    >>> qx.difference_map(qx.open_sample().sel(lead=12), "m4", "m0")["significant"].dims
    ('lead', 'y', 'x')
    """
    experiment = make_experiment(cases, **settings)
    pair = tuple(resolve_methods([first, second]))
    lead_indices = tuple(range(len(experiment.leads)))
    if lead is not None:
        lead_indices = (experiment.lead_index(lead),)
    return _compute_or_fetch(
        paired_map, experiment, pair, lead_indices, level, selection, score, correction, confidence, uncertainty
    )


@shows_progress("Testing each point")
@with_shared_docs
def best_method_map(
    cases: xr.Dataset,
    methods: MethodsLike = None,
    *,
    lead: float | None = None,
    confidence: float = 0.95,
    level: float = 0.95,
    selection: Selection = EVERYTHING,
    **settings: Unpack[TrainingSettings],
) -> xr.Dataset:
    """The method with the lowest interval score at each point, and whether the record shows it to be the best.

    The leader is tested against each other method as in ``difference_map``. The p-values allow for its being picked
    after the fact (Bonferroni), and then for the many points (Benjamini and Hochberg).

    Parameters
    ----------
    {cases}
    {methods}
    {lead}
    confidence : float
        One less the false discovery rate.
    {level}
    {selection}
    {settings}

    Returns
    -------
    xarray.Dataset
        Over space: the ``leader``, as an index along ``method_id``; ``n``; and the ``evidence``, which is 2 where it
        clearly beats all the others, 1 where it clearly beats some, and 0 where its lead could be chance.

    Examples
    --------
    >>> import qpfexplore as qx
    >>> qx.best_method_map(qx.open_sample(), "m0,m3")["evidence"].dims
    ('y', 'x')
    """
    experiment = make_experiment(cases, **settings)
    chosen_methods = tuple(resolve_methods(methods))
    lead_index = experiment.lead_index(lead)
    return _compute_or_fetch(best_method_dataset, experiment, chosen_methods, lead_index, level, confidence, selection)


@shows_progress("Correlating")
@with_shared_docs
def error_correlations(
    cases: xr.Dataset,
    methods: MethodsLike = None,
    *,
    level: float = 0.95,
    selection: Selection = EVERYTHING,
    uncertainty: UncertaintyLike | None = GUARDED,
    **settings: Unpack[TrainingSettings],
) -> xr.Dataset:
    """Whether wide intervals go with large errors, beyond what the season or the QPF alone would tell.

    The season-only baseline is that of Hamill and Wilks (1995). For their table by forecast cycle, give
    ``selection=Selection(cycles=0)`` and the like.

    Parameters
    ----------
    {cases}
    {methods}
    {level}
    {selection}
    {uncertainty}
    {settings}

    Returns
    -------
    xarray.Dataset
        ``pearson`` and ``spearman`` correlation with the absolute error, over ``signal``: each method's width, the
        spread, a width that knows only the place and season, and the square root of the QPF.

    Examples
    --------
    >>> import qpfexplore as qx
    >>> qx.error_correlations(qx.open_sample(), "m4")["signal"].values.tolist()
    ['width of m4', 'spread', 'season only', 'QPF only']
    """
    experiment = make_experiment(cases, **settings)
    return _compute_or_fetch(
        correlation_dataset, experiment, tuple(resolve_methods(methods)), level, selection, uncertainty
    )


@shows_progress("Checking the probabilities")
@with_shared_docs
def calibration(
    cases: xr.Dataset,
    methods: MethodsLike = "blend",
    *,
    threshold: float = MEASURABLE,
    seed: int = 0,
    selection: Selection = EVERYTHING,
    station: str | None = None,
    lat: float | None = None,
    lon: float | None = None,
    point: int | None = None,
    **settings: Unpack[TrainingSettings],
) -> xr.Dataset:
    """Whether the probabilities of methods with a whole distribution come true: at all points, or at one.

    The probability integral transform (PIT) is the forecast's CDF at the observation. Where the CDF jumps, as it does
    at 0, the case is placed at random within the jump.

    Parameters
    ----------
    {cases}
    {methods}
    threshold : float
        In mm; the event for the reliability is to reach it.
    seed : int
        For the random places within jumps.
    {selection}
    {place}
    {settings}

    Returns
    -------
    xarray.Dataset
        The ``pit`` histogram; ``forecast_probability``, ``observed_frequency``, ``forecasts`` and ``brier`` of the
        event; and for six categories the mean ``category_probability`` beside the ``category_frequency``.

    Examples
    --------
    >>> import qpfexplore as qx
    >>> qx.calibration(qx.open_sample().sel(lead=12), "emos")["pit"].shape
    (1, 10)
    """
    experiment = make_experiment(cases, **settings)
    is_for_all_points = station is None and lat is None and lon is None and point is None
    if is_for_all_points:
        return _compute_or_fetch(
            calibration_dataset, experiment, tuple(resolve_methods(methods)), threshold, seed, selection
        )
    # One point's result is not kept. It is quick, and there would be an entry for each click on the map.
    point = experiment.places.locate(station=station, lat=lat, lon=lon, point=point)
    return calibration_dataset(experiment, resolve_methods(methods), threshold, seed, selection, point)


@shows_progress("Fitting")
@with_shared_docs
def fit(
    cases: xr.Dataset,
    method: MethodLike,
    *,
    training: str | None = None,
    split: DateLike | None = None,
    window_days: float | None = None,
    start: DateLike | None = None,
    predictor: str = "spread",
    min_cases: int = MIN_CASES,
    dry_below: float = 0,
    progress: Progress | None = None,
) -> Model:
    """Train one method as a scheme would for the next forecast, to apply it to later ones.

    By default it trains on all the cases, which is what ``verify`` tests under ``training="expanding"``.

    Parameters
    ----------
    {cases}
    {method}
    training, split, window_days
        The scheme, as for ``verify``. ``window_days`` alone trains on that many days, as ``rolling`` does.
    start : date, optional
        The start of the forecast to train for; no observation from then on is used. By default it is just after the
        last observation.
    predictor : str
        The spread to regress on: ``spread``, or a variable named ``spread_*``.
    min_cases : int
        The fewest cases that make a fit.
    {dry_below}
    {progress}

    Returns
    -------
    Model

    Examples
    --------
    >>> import qpfexplore as qx
    >>> qx.fit(qx.open_sample(), "metagaussian").distribution(10.0).members(20).shape
    (1, 20)
    """
    cases = as_cases(cases)
    chosen_method = resolve_method(method)
    require_training_data(cases, predictor)
    period = TrainingPeriod.choose(cases, training, split, window_days, start)
    return fit_model(cases, chosen_method, period, predictor, min_cases, check_dry_below(dry_below), progress)
