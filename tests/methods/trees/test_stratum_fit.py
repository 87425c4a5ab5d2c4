"""A stratum's lines and errors, against statsmodels, SciPy and NumPy. All the cases are synthetic."""

import numpy as np
import pytest
import scipy.stats
import statsmodels.api as sm
from builders import station_cases, with_own_predictors
from hypothesis import given
from hypothesis import strategies as st

import qpfexplore as qx
from qpfexplore.methods.runs.experiment import make_experiment
from qpfexplore.methods.schemes.cross_validation import sure_gain
from qpfexplore.methods.trees import stratum_fit
from qpfexplore.methods.trees.stratum_fit import StratumFit, censored_quantiles
from qpfexplore.methods.trees.training_cases import TrainingCases

LEVELS = np.array([0.025, 0.1, 0.5, 0.9, 0.975])
CASES = station_cases(days=400, stations=6)
SPLIT = "2020-11-01"


def table_of(cases, lines="plain", **options):
    experiment = make_experiment(cases, split=SPLIT)
    (table,) = TrainingCases(experiment, qx.StrataTree(lines=lines), [0], **options).tables.values()
    return table


@given(seed=st.integers(0, 1000), count=st.integers(1, 300))
def test_with_no_dry_cases_the_quantiles_are_weibulls(seed, count):
    errors = np.sort(np.random.default_rng(seed).normal(size=count))
    found = censored_quantiles(errors, np.zeros(count, bool), np.ones(count), LEVELS)
    assert found == pytest.approx(np.quantile(errors, LEVELS, method="weibull"))


def test_with_dry_cases_they_are_kaplan_and_meiers_and_recover_the_hidden_errors():
    rng = np.random.default_rng(0)
    hidden, floor = rng.normal(size=20_000), rng.uniform(-3, 0.5, 20_000)
    order = np.argsort(np.maximum(hidden, floor))
    errors, is_dry = np.maximum(hidden, floor)[order], (hidden < floor)[order]
    found = censored_quantiles(errors, is_dry, np.ones(errors.size), LEVELS)
    turned_over = scipy.stats.ecdf(scipy.stats.CensoredData.right_censored(-errors, is_dry))
    assert turned_over.sf.evaluate(-found) == pytest.approx(LEVELS, abs=5e-4)
    assert found == pytest.approx(scipy.stats.norm.ppf(LEVELS), abs=0.08)


def test_each_case_is_forecast_by_least_squares_on_the_other_folds(monkeypatch):
    monkeypatch.setattr(stratum_fit, "RIDGE", 1e-9)
    table = table_of(CASES)
    fit = StratumFit(table, np.arange(table.obs.size), None)
    cases = table.inputs.cases
    terms = sm.add_constant(np.sqrt(np.column_stack([cases.qpf, cases.spread])))
    assert set(table.fold) == set(range(5))
    for fold in range(5):
        is_held_out = table.fold == fold
        ols = sm.OLS(np.sqrt(table.obs[~is_held_out]), terms[~is_held_out]).fit()
        assert fit.centre[is_held_out] == pytest.approx(ols.predict(terms[is_held_out]), abs=1e-6)


def test_a_cases_own_fold_is_not_in_its_points_climate():
    table = table_of(CASES, "full")
    start, station = table.inputs.cases.starts[0], table.inputs.cases.point[0] % 6
    flooded = CASES.copy(deep=True)
    flooded["obs"].loc[{"time": start}] += 100
    change = table_of(flooded, "full").inputs.values("climate") - table.inputs.values("climate")
    at_station = table.inputs.cases.point % 6 == station
    # Only the pooled climate, of which each point gets a little, has seen the flood.
    assert change[at_station & (table.fold == 0)].max() < change[at_station & (table.fold != 0)].min() / 4


def test_a_sample_of_the_cases_stays_fair():
    whole, sampled = table_of(CASES), table_of(CASES, most_cases=800)
    assert sampled.obs.size < 900 and sampled.obs.mean() > 1.4 * whole.obs.mean()
    assert np.average(sampled.obs, weights=sampled.weights) == pytest.approx(whole.obs.mean(), rel=0.1)


def test_a_thin_stratum_stays_near_its_parent_and_a_full_one_has_its_own_fit():
    table = table_of(with_own_predictors(CASES), user_variables=["cape"])
    parent = StratumFit(table, np.arange(table.obs.size), None)
    stormy = np.flatnonzero(table.inputs.values("cape") >= 1200)
    slopes = [StratumFit(table, index, parent).centre_lines[-1, 1] for index in (stormy[::40], stormy)]
    parents_slope = parent.centre_lines[-1, 1]
    assert abs(slopes[0] - parents_slope) < 0.2 * (slopes[1] - parents_slope)


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_each_stratum_keeps_its_level_with_bounds_that_are_not_symmetric(level):
    cases = with_own_predictors(station_cases(days=700, stations=25, seed=1))
    tree = qx.StrataTree(splits=[("", "cape", 1200), ("n", "qpf", 3), ("y", "qpf", 3)])
    by_stratum = qx.verify(cases, tree, split="2021-01-01", level=level, maps=False).scores("stratum")
    tail = (1 - level) / 2
    allowed = 4 * np.sqrt(tail / by_stratum["n"].values)
    assert (np.abs(by_stratum["share_above"].values - tail) < allowed).all()
    assert (by_stratum["share_below"].values < tail + allowed).all()
    issued = qx.intervals(cases, tree, split="2021-01-01", level=level, quantiles=[0.5]).isel(method_id=0, level=0)
    assert (issued["upper"] - issued["quantiles"]).mean() > 1.5 * (issued["quantiles"] - issued["lower"]).mean()


def test_the_sure_gain_is_students_bound_on_sums_over_blocks():
    gains = np.random.default_rng(0).normal(0.1, 1, 600)
    blocks = gains.reshape(40, 15).sum(axis=1)
    low = scipy.stats.ttest_1samp(blocks, 0, alternative="greater").confidence_interval(0.98).low
    assert sure_gain(gains, 0.02) == pytest.approx(40 * low)
