"""Error bars for precipitation forecasts. ``plot`` and what ``__all__`` names are public; the rest is not."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from qpfexplore.api.closer import (
    coefficient_maps,
    distributions_at,
    fit_at,
    intervals_at,
    intervals_on,
    metagaussian_fit,
    qpf_histogram,
    strata_at,
)
from qpfexplore.api.qpf import compare_qpfs, field_uncertainty, qpf_scores, screen_predictors
from qpfexplore.api.runs import best_method_map, calibration, difference_map, error_correlations, fit, intervals, verify
from qpfexplore.contest.standings import contest_standings
from qpfexplore.messages import InputError
from qpfexplore.methods.distribution import Distribution, DistributionMethod
from qpfexplore.methods.given import given
from qpfexplore.methods.metagaussian import MetaGaussian
from qpfexplore.methods.model import Model
from qpfexplore.methods.model_file import open_model
from qpfexplore.methods.own import from_sklearn
from qpfexplore.methods.strata import Stratification
from qpfexplore.sample.weather import generate_sample
from qpfexplore.sources.bundled import open_innsbruck, open_sample
from qpfexplore.sources.inspection import inspect_file
from qpfexplore.sources.opening import open_cases, source_names
from qpfexplore.sources.preparation import prepare
from qpfexplore.verification.case_study import CaseDistributions, MetaGaussianFit
from qpfexplore.verification.many_tries import winners_advantage
from qpfexplore.verification.point_fit import PointFit
from qpfexplore.verification.report import Verification
from qpfexplore.verification.rules import interval_penalty, interval_score, ranked_probability_score, skill_score
from qpfexplore.verification.selection import Selection
from qpfexplore.verification.strata_at_point import StrataAtPoint
from qpfexplore.verification.uncertainty import Uncertainty, confidence_interval

if TYPE_CHECKING:
    from os import PathLike

    import panel as pn
    import xarray as xr

    from qpfexplore import plot as plot
    from qpfexplore.methods.registry import MethodsLike

__all__ = [
    "CaseDistributions",
    "Distribution",
    "DistributionMethod",
    "InputError",
    "MetaGaussian",
    "MetaGaussianFit",
    "Model",
    "PointFit",
    "Selection",
    "StrataAtPoint",
    "Stratification",
    "Uncertainty",
    "Verification",
    "best_method_map",
    "calibration",
    "coefficient_maps",
    "compare_qpfs",
    "confidence_interval",
    "contest_standings",
    "dashboard",
    "difference_map",
    "distributions_at",
    "error_correlations",
    "field_uncertainty",
    "fit",
    "fit_at",
    "from_sklearn",
    "generate_sample",
    "given",
    "inspect_file",
    "interval_penalty",
    "interval_score",
    "intervals",
    "intervals_at",
    "intervals_on",
    "metagaussian_fit",
    "open_cases",
    "open_innsbruck",
    "open_model",
    "open_sample",
    "prepare",
    "qpf_histogram",
    "qpf_scores",
    "ranked_probability_score",
    "screen_predictors",
    "skill_score",
    "source_names",
    "strata_at",
    "verify",
    "winners_advantage",
]


def dashboard(
    cases: xr.Dataset | str | PathLike[str] | None = None, *, methods: MethodsLike = None
) -> pn.viewable.Viewer:
    """The app, to show in a notebook or to mark ``.servable()``.

    Parameters
    ----------
    cases : xarray.Dataset or path, optional
        Forecasts with their observations; by default the synthetic sample.
    methods : list, optional
        Methods of your own, as for ``verify``. They join the built-in ones in every score, map and tab, and the app
        opens on the first.

    Returns
    -------
    panel.viewable.Viewer
    """
    from qpfexplore.app.launch import make_dashboard

    return make_dashboard(cases, methods)


def __getattr__(name: str) -> Any:
    """The plotting libraries take seconds to load, so ``plot`` waits until it is used."""
    if name == "plot":
        return importlib.import_module("qpfexplore.plot")
    raise AttributeError(f"module 'qpfexplore' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), "plot"})
