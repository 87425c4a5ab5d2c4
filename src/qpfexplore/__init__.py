"""Error bars for precipitation forecasts. What ``__all__`` names is public and stays working; the rest is not."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qpfexplore.api import (
    calibration,
    difference_map,
    error_correlations,
    field_uncertainty,
    fit,
    intervals,
    qpf_scores,
    screen_predictors,
    verify,
)
from qpfexplore.messages import InputError
from qpfexplore.methods.distribution import Distribution, DistributionMethod
from qpfexplore.methods.metagaussian import MetaGaussian
from qpfexplore.methods.model import Model
from qpfexplore.methods.model_file import open_model
from qpfexplore.methods.strata import Stratification
from qpfexplore.sample.weather import generate_sample
from qpfexplore.sources.bundled import open_innsbruck, open_sample
from qpfexplore.sources.inspection import inspect_file
from qpfexplore.sources.opening import open_cases, source_names
from qpfexplore.sources.preparation import prepare
from qpfexplore.verification.report import Verification
from qpfexplore.verification.rules import interval_penalty, interval_score, ranked_probability_score, skill_score
from qpfexplore.verification.selection import Selection
from qpfexplore.verification.uncertainty import Uncertainty, confidence_interval

if TYPE_CHECKING:
    from os import PathLike

    import panel as pn
    import xarray as xr

__all__ = [
    "Distribution",
    "DistributionMethod",
    "InputError",
    "MetaGaussian",
    "Model",
    "Selection",
    "Stratification",
    "Uncertainty",
    "Verification",
    "calibration",
    "confidence_interval",
    "dashboard",
    "difference_map",
    "error_correlations",
    "field_uncertainty",
    "fit",
    "generate_sample",
    "inspect_file",
    "interval_penalty",
    "interval_score",
    "intervals",
    "open_cases",
    "open_innsbruck",
    "open_model",
    "open_sample",
    "prepare",
    "qpf_scores",
    "ranked_probability_score",
    "screen_predictors",
    "skill_score",
    "source_names",
    "verify",
]


def dashboard(cases: xr.Dataset | str | PathLike[str] | None = None) -> pn.viewable.Viewer:
    """The app, to show in a notebook or to mark ``.servable()``. With no cases, on the synthetic sample."""
    from qpfexplore.app.launch import make_dashboard

    return make_dashboard(cases)
