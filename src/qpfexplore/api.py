"""The public functions that run methods on cases. Data comes first; settings are keywords."""

from __future__ import annotations

from typing import TypedDict, Unpack

import xarray as xr

from qpfexplore.cases.read import as_cases
from qpfexplore.messages import Progress
from qpfexplore.methods.experiment import Experiment
from qpfexplore.methods.registry import MethodsLike, resolve
from qpfexplore.methods.regression import MIN_CASES
from qpfexplore.methods.results import interval_dataset
from qpfexplore.methods.training import DateLike, Training
from qpfexplore.verification.report import Verification, run_verification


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
    return run_verification(make_experiment(cases, **settings), resolve(methods), level, maps=maps, progress=progress)


def intervals(
    cases: xr.Dataset, *, methods: MethodsLike = None, level: float = 0.95, **settings: Unpack[TrainingSettings]
) -> xr.Dataset:
    """Out-of-sample ``lower`` and ``upper`` in mm over (method_id, time, lead, *space); NaN where none was issued.

    Regressions add the predicted absolute error ``ae`` = b0 + b1 * spread, its prediction interval ``ae_lower`` to
    ``ae_upper``, and the ``fit`` that served each case (Im, Brill and Danaher 2006).

    >>> import qpfexplore as qx
    >>> qx.intervals(qx.open_sample().sel(lead=12), methods="m4")["upper"].dims
    ('method_id', 'time', 'lead', 'y', 'x')
    """
    return interval_dataset(make_experiment(cases, **settings), resolve(methods), level)
