"""The public functions that run methods on cases. Data comes first; settings are keywords."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypedDict, Unpack

import xarray as xr

from qpfexplore.cases.amounts import CATEGORY_EDGES, MEASURABLE, mm_per
from qpfexplore.messages import InputError, Progress
from qpfexplore.methods.base import Method
from qpfexplore.methods.experiment import Experiment, require_training_data
from qpfexplore.methods.issuing import interval_dataset
from qpfexplore.methods.model import Model
from qpfexplore.methods.model_fitting import fit_model
from qpfexplore.methods.registry import MethodsLike, resolve
from qpfexplore.methods.regression import MIN_CASES
from qpfexplore.methods.results import Details
from qpfexplore.methods.training import DateLike, Training
from qpfexplore.sources.opening import as_cases
from qpfexplore.verification.calibration import calibration_dataset
from qpfexplore.verification.correlations import correlation_dataset
from qpfexplore.verification.paired import paired_map
from qpfexplore.verification.qpf_quality import field_uncertainty_dataset, qpf_score_dataset, screening_dataset
from qpfexplore.verification.report import Verification
from qpfexplore.verification.runner import run_verification
from qpfexplore.verification.selection import EVERYTHING, Selection
from qpfexplore.verification.uncertainty import GUARDED, UncertaintyLike


class TrainingSettings(TypedDict, total=False):
    """How methods are trained.

    ``training`` is ``split``, ``seasonal`` or ``rolling``; ``split`` (a date) or ``window_days`` alone implies its
    scheme, and with none of them one is picked to suit the record. ``predictor`` names the spread to regress on, and
    ``min_cases`` is the fewest cases that make a fit.
    """

    training: str | None
    split: DateLike | None
    window_days: float | None
    predictor: str
    min_cases: int


def make_experiment(
    cases: xr.Dataset,
    *,
    training: str | None = None,
    split: DateLike | None = None,
    window_days: float | None = None,
    predictor: str = "spread",
    min_cases: int = MIN_CASES,
) -> Experiment:
    cases = as_cases(cases)
    scheme = Training.choose(cases["time"].values, training, split, window_days)
    return Experiment(cases, scheme, predictor=predictor, min_cases=min_cases)


def verify(
    cases: xr.Dataset,
    *,
    methods: MethodsLike = None,
    level: float = 0.95,
    selection: Selection = EVERYTHING,
    maps: bool = True,
    progress: Progress | None = None,
    **settings: Unpack[TrainingSettings],
) -> Verification:
    """Score methods (HPC's six by default) out of sample, on the cases that all of them could forecast.

    A case is a hit when lower <= obs <= upper. The interval score is width + (2 / alpha) * distance outside.
    ``maps=False`` saves the memory of the sums at each point.

    >>> import qpfexplore as qx
    >>> qx.verify(qx.open_sample(), methods="m0,m4").scores(by="season")["hit_rate"].shape
    (2, 4)
    """
    experiment = make_experiment(cases, **settings)
    return run_verification(experiment, resolve(methods), level, selection=selection, maps=maps, progress=progress)


def intervals(
    cases: xr.Dataset,
    *,
    methods: MethodsLike = None,
    level: float = 0.95,
    quantiles: Sequence[float] = (),
    thresholds: Sequence[float] = (),
    **settings: Unpack[TrainingSettings],
) -> xr.Dataset:
    """Out-of-sample ``lower`` and ``upper`` in mm over (method_id, time, lead, *space); NaN where none was issued.

    ``outside_training`` is 1 where an input is larger than in any training case. Regressions add the predicted
    absolute error ``ae`` = b0 + b1 * spread, its prediction interval ``ae_lower`` to ``ae_upper``, and the ``fit`` that
    served each case (Im, Brill and Danaher 2006). A method with a whole distribution can add its ``quantiles``, and the
    ``probability`` of reaching each of the ``thresholds`` (mm).

    >>> import qpfexplore as qx
    >>> qx.intervals(qx.open_sample().sel(lead=12), methods="m4")["upper"].dims
    ('method_id', 'time', 'lead', 'y', 'x')
    """
    details = Details(quantiles=tuple(quantiles), thresholds=tuple(thresholds))
    return interval_dataset(make_experiment(cases, **settings), resolve(methods), level, details)


def difference_map(
    cases: xr.Dataset,
    first: str | Method,
    second: str | Method,
    *,
    score: str = "interval_score",
    correction: str = "fdr",
    confidence: float = 0.95,
    uncertainty: str = GUARDED,
    level: float = 0.95,
    selection: Selection = EVERYTHING,
    **settings: Unpack[TrainingSettings],
) -> xr.Dataset:
    """``difference`` (first less second), ``p_value`` and ``significant`` at each lead and point.

    The test is that of the ``guarded`` interval. ``uncertainty="inflated"`` gives the textbook's paired t test with
    variance inflation, which marks the wrong method on a short record. Each lead's map is corrected by
    ``fdr`` (Benjamini and Hochberg), ``bonferroni`` or ``none``.

    >>> import qpfexplore as qx
    >>> qx.difference_map(qx.open_sample().sel(lead=12), "m4", "m0")["significant"].dims
    ('lead', 'y', 'x')
    """
    experiment, pair = make_experiment(cases, **settings), resolve([first, second])
    test: dict = {"score": score, "correction": correction, "confidence": confidence, "uncertainty": uncertainty}
    maps = [paired_map(experiment, pair, index, level, selection, **test) for index in range(len(experiment.leads))]
    return xr.concat(maps, experiment.cases["lead"], data_vars="all", coords="minimal", compat="override")


def error_correlations(
    cases: xr.Dataset,
    *,
    methods: MethodsLike = None,
    level: float = 0.95,
    selection: Selection = EVERYTHING,
    uncertainty: UncertaintyLike | None = GUARDED,
    **settings: Unpack[TrainingSettings],
) -> xr.Dataset:
    """``pearson`` and ``spearman`` correlation with the absolute error, of each method's width, of the spread, and
    of two baselines: a width that knows only the place and the season (Hamill and Wilks 1995), and the square root of
    the QPF.

    >>> import qpfexplore as qx
    >>> qx.error_correlations(qx.open_sample(), methods="m4")["signal"].values.tolist()
    ['width of m4', 'spread', 'season only', 'QPF only']
    """
    experiment = make_experiment(cases, **settings)
    return correlation_dataset(
        experiment, resolve(methods), range(len(experiment.leads)), level, selection, uncertainty
    )


def qpf_scores(
    cases: xr.Dataset,
    *,
    thresholds: Sequence[float] | None = None,
    units: str = "mm",
    selection: Selection = EVERYTHING,
    uncertainty: UncertaintyLike | None = GUARDED,
) -> xr.Dataset:
    """The QPF's ``mean_error`` (QPF - observed), ``mae`` and ``rmse`` in mm, and for each threshold (in ``units``)
    its ``frequency_bias`` (forecast / observed events) and ``pod`` (share of observed events that were forecast).

    >>> import qpfexplore as qx
    >>> qx.qpf_scores(qx.open_sample(), thresholds=[1], units="in")["threshold"].item()
    25.4
    """
    amounts = CATEGORY_EDGES if thresholds is None else [threshold * mm_per(units) for threshold in thresholds]
    return qpf_score_dataset(as_cases(cases), list(amounts), selection, uncertainty)


def field_uncertainty(
    cases: xr.Dataset, *, score: str = "mean_error", confidence: float = 0.95, selection: Selection = EVERYTHING
) -> xr.Dataset:
    """Gilleland's three normal intervals of ``mean_error``, ``mae`` or ``rmse``: ``within_field`` for each start,
    ``between_field`` from all cases pooled, and ``average`` from the starts' own scores. All assume independence.

    >>> import qpfexplore as qx
    >>> qx.field_uncertainty(qx.open_sample())["within_field_ci"].dims
    ('time', 'bound')
    """
    return field_uncertainty_dataset(as_cases(cases), score, selection, confidence)


def screen_predictors(
    cases: xr.Dataset, *, selection: Selection = EVERYTHING, uncertainty: UncertaintyLike | None = GUARDED
) -> xr.Dataset:
    """``spread`` and every ``spread_*``, best first: pooled ``correlation`` with AE, and its ``correlation_map``.

    >>> import qpfexplore as qx
    >>> qx.screen_predictors(qx.open_sample())["predictor"].values.tolist()
    ['spread', 'spread_rh700', 'spread_z500']
    """
    return screening_dataset(as_cases(cases), selection, uncertainty)


def calibration(
    cases: xr.Dataset,
    *,
    methods: MethodsLike = "blend",
    threshold: float = MEASURABLE,
    seed: int = 0,
    **settings: Unpack[TrainingSettings],
) -> xr.Dataset:
    """The ``pit`` histogram (ties broken at random), the reliability of reaching ``threshold`` mm
    (``forecast_probability``, ``observed_frequency``, ``forecasts``, ``brier``), and for the six categories the mean
    ``category_probability`` beside the observed ``category_frequency``.

    >>> import qpfexplore as qx
    >>> qx.calibration(qx.open_sample().sel(lead=12), methods="emos")["pit"].shape
    (1, 10)
    """
    experiment = make_experiment(cases, **settings)
    return calibration_dataset(experiment, resolve(methods), range(len(experiment.leads)), threshold, seed=seed)


def fit(cases: xr.Dataset, *, method: str | Method, predictor: str = "spread", min_cases: int = MIN_CASES) -> Model:
    """Train one method on all the cases given, to apply it to later forecasts.

    >>> import qpfexplore as qx
    >>> qx.fit(qx.open_sample(), method="metagaussian").distribution(10.0).members(20).shape
    (1, 20)
    """
    cases, methods = as_cases(cases), resolve(method)
    if len(methods) != 1:
        raise InputError(f"a model holds one method, not {method!r}; fit each in turn")
    require_training_data(cases, predictor)
    return fit_model(cases, methods[0], predictor, min_cases)
