"""Every figure of the dashboard, as an ordinary HoloViews or GeoViews object.

Each composes with ``*``, ``+`` and ``.opts``, and with hvplot figures of your own. ``save`` writes any of them as SVG,
PDF or PNG. What ``__all__`` names is public; the submodules are not.
"""

from qpfexplore.plot.confidence import difference, interval_kinds
from qpfexplore.plot.contest import briefing, contest_habits
from qpfexplore.plot.diagnostics import acf, mse_by_category, pacf, qq, residuals, residuals_against_fit
from qpfexplore.plot.distributions import cdf, metagaussian, pit, reliability, shares
from qpfexplore.plot.drawing.saving import save
from qpfexplore.plot.event_chances import reliability_curve, roc_curves, value_curves
from qpfexplore.plot.forecasts import forecast, forecast_map, intervals_against_qpf, intervals_in_time
from qpfexplore.plot.live_contest import live_habits
from qpfexplore.plot.one_stratum import split_edge, stratum
from qpfexplore.plot.qpf_events import fractions_skill, performance_diagram
from qpfexplore.plot.qpf_quality import field_errors, qpf_comparison
from qpfexplore.plot.regions import region_map
from qpfexplore.plot.regression import scatter, summary
from qpfexplore.plot.scenarios import area_mean
from qpfexplore.plot.score_maps import coefficient_map, difference_map, predictor_map, score_map
from qpfexplore.plot.scorecards import scorecard
from qpfexplore.plot.scores import level_curves, score_series, scores_by, tradeoff
from qpfexplore.plot.strata import best_map, design_edges, error_bounds, scatters
from qpfexplore.plot.trees import strata_tree
from qpfexplore.plot.where_better import differences_by, gain_steps

__all__ = [
    "acf",
    "area_mean",
    "best_map",
    "briefing",
    "cdf",
    "coefficient_map",
    "contest_habits",
    "design_edges",
    "difference",
    "difference_map",
    "differences_by",
    "error_bounds",
    "field_errors",
    "forecast",
    "forecast_map",
    "fractions_skill",
    "gain_steps",
    "interval_kinds",
    "intervals_against_qpf",
    "intervals_in_time",
    "level_curves",
    "live_habits",
    "metagaussian",
    "mse_by_category",
    "pacf",
    "performance_diagram",
    "pit",
    "predictor_map",
    "qpf_comparison",
    "qq",
    "region_map",
    "reliability",
    "reliability_curve",
    "residuals",
    "residuals_against_fit",
    "roc_curves",
    "save",
    "scatter",
    "scatters",
    "score_map",
    "score_series",
    "scorecard",
    "scores_by",
    "shares",
    "split_edge",
    "strata_tree",
    "stratum",
    "summary",
    "tradeoff",
    "value_curves",
]
