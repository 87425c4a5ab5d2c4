import numpy as np
import pytest
import statsmodels.api as sm
from arch.bootstrap import CircularBlockBootstrap
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats
from statsmodels.stats.proportion import proportion_confint
from statsmodels.stats.weightstats import DescrStatsW

import qpfexplore as qx
from qpfexplore.verification.uncertainty.dependence import variance_inflation


def ar1(rng, count=1000, coefficient=0.6):
    return signal.lfilter([1], [1, -coefficient], rng.normal(size=count + 50))[50:]


def interval(series, kind, **settings):
    return qx.confidence_interval(series, uncertainty=qx.Uncertainty(kind=kind, **settings))


def assert_close(found, expected, share_of_width):
    np.testing.assert_allclose(found, np.ravel(expected), atol=share_of_width * np.ptp(expected))


@given(hits=st.integers(0, 60), misses=st.integers(2, 60), confidence=st.floats(0.5, 0.999))
def test_proportions_equal_statsmodels(hits, misses, confidence):
    for kind, theirs in [("wald", "normal"), ("wilson", "wilson")]:
        expected = proportion_confint(hits, hits + misses, 1 - confidence, theirs)
        np.testing.assert_allclose(
            interval([1] * hits + [0] * misses, kind, confidence=confidence), expected, atol=1e-9
        )


def test_wilson_on_a_perfect_record():
    assert interval([1] * 20, "wilson") == pytest.approx((0.83887, 1), abs=1e-5)


def test_normal_intervals_equal_statsmodels():
    series = ar1(np.random.default_rng(0))
    plain, r1 = DescrStatsW(series).zconfint_mean(), sm.tsa.acf(series)[1]
    np.testing.assert_allclose(interval(series, "normal"), plain)
    assert np.ptp(interval(series, "inflated")) / np.ptp(plain) == pytest.approx(np.sqrt((1 + r1) / (1 - r1)))
    assert variance_inflation(np.tile([1.0, -1.0], 20)) == 1


@pytest.mark.parametrize("kind", ["percentile", "bca"])
def test_iid_bootstraps_agree_with_scipy(kind):
    series = np.random.default_rng(1).lognormal(0, 1.3, 80)
    expected = stats.bootstrap((series,), np.mean, method=kind, n_resamples=60_000, rng=2).confidence_interval
    assert_close(interval(series, kind, replicates=60_000), expected, 0.025)


def test_block_bootstrap_of_a_ratio_agrees_with_arch():
    pairs = np.exp(np.column_stack([ar1(np.random.default_rng(seed), 400) for seed in (3, 4)]) / 2)
    theirs = CircularBlockBootstrap(20, pairs, seed=5)
    expected = theirs.conf_int(lambda rows: rows[:, 0].sum() / rows[:, 1].sum(), 20_000, method="percentile")
    settings = qx.Uncertainty(kind="block", replicates=20_000)
    assert_close(
        qx.confidence_interval(pairs, uncertainty=settings, statistic=lambda m: m[..., 0] / m[..., 1]), expected, 0.025
    )


def test_the_ar_bootstrap_agrees_with_series_simulated_by_statsmodels():
    rng = np.random.default_rng(6)
    series = signal.lfilter([1], [1, -0.4, -0.3], rng.normal(size=600))
    fit = sm.tsa.AutoReg(series, 2).fit()
    process = sm.tsa.ArmaProcess.from_coeffs(fit.params[1:])
    simulated = process.generate_sample((4000, 600), fit.sigma2**0.5, rng.standard_normal, axis=1, burnin=200)
    assert_close(
        interval(series, "ar", replicates=20_000), series.mean() + np.quantile(simulated.mean(1), [0.025, 0.975]), 0.05
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "least", "most"),
    [
        ("guarded", 0.935, 0.98),
        ("inflated", 0.925, 0.975),
        ("ar", 0.925, 0.975),
        ("block", 0.90, 0.975),
        ("normal", 0.6, 0.75),
        ("percentile", 0.6, 0.75),
        ("bca", 0.6, 0.75),
    ],
)
def test_coverage_under_ar1_errors(kind, least, most):
    rng = np.random.default_rng(2010)
    low, high = np.array([interval(ar1(rng), kind, replicates=400, seed=seed) for seed in range(1000)]).T
    coverage = np.mean((low < 0) & (high > 0))
    assert least <= coverage <= most


def test_a_seed_fixes_the_result():
    series = ar1(np.random.default_rng(0))
    assert interval(series, "block") == interval(series, "block") != interval(series, "block", seed=1)
