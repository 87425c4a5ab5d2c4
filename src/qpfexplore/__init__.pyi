from . import plot as plot
from .api.point_diagnostics import (
    coefficient_maps,
    distributions_at,
    fit_at,
    intervals_at,
    intervals_on,
    metagaussian_fit,
    qpf_histogram,
    strata_at,
)
from .api.qpf import compare_qpfs, field_uncertainty, qpf_scores, screen_predictors
from .api.runs import best_method_map, calibration, difference_map, error_correlations, fit, intervals, verify
from .api.scenarios import scenarios
from .api.strata import gain_steps, grow_strata, stratum_cases
from .app.notebook_entry import dashboard
from .contest.live.standings import live_standings
from .contest.live.width_skill import live_width_skill
from .contest.standings import contest_standings
from .messages import InputError
from .methods.distribution import Distribution, DistributionMethod
from .methods.hpc.stratification import Stratification
from .methods.probabilistic.metagaussian import MetaGaussian
from .methods.saved.model import Model
from .methods.saved.opening import open_model
from .methods.trees.strata_tree import StrataTree
from .methods.user.adapters import from_sklearn
from .methods.user.given import given
from .result_cache.keeping import clear_cache
from .sample.weather import generate_sample
from .sources.bundled import open_innsbruck, open_sample
from .sources.inspection import inspect_file
from .sources.opening import open_cases, source_names
from .sources.preparation import prepare
from .verification.comparison.selection_bias import winners_advantage
from .verification.diagnostics.case_study import CaseDistributions, MetaGaussianFit
from .verification.diagnostics.point_fit import PointFit
from .verification.diagnostics.strata_at_point import StrataAtPoint
from .verification.result import Verification
from .verification.scores.rules import interval_penalty, interval_score, ranked_probability_score, skill_score
from .verification.selection import Selection
from .verification.uncertainty.intervals import Uncertainty, confidence_interval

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
    "StrataTree",
    "Stratification",
    "Uncertainty",
    "Verification",
    "best_method_map",
    "calibration",
    "clear_cache",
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
    "gain_steps",
    "generate_sample",
    "given",
    "grow_strata",
    "inspect_file",
    "interval_penalty",
    "interval_score",
    "intervals",
    "intervals_at",
    "intervals_on",
    "live_standings",
    "live_width_skill",
    "metagaussian_fit",
    "open_cases",
    "open_innsbruck",
    "open_model",
    "open_sample",
    "prepare",
    "qpf_histogram",
    "qpf_scores",
    "ranked_probability_score",
    "scenarios",
    "screen_predictors",
    "skill_score",
    "source_names",
    "strata_at",
    "stratum_cases",
    "verify",
    "winners_advantage",
]
