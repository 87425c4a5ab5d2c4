"""The distribution methods, against their papers' figures and against independent libraries."""

from itertools import product

import numpy as np
import pytest
import scoringrules
import statsmodels.api as sm
import xarray as xr
from builders import sample, station_cases
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats
from sklearn.isotonic import IsotonicRegression

import qpfexplore as qx
from qpfexplore.methods.probabilistic.easyuq import _fit_never_rising
from qpfexplore.methods.probabilistic.emos import fit_censored
from qpfexplore.methods.probabilistic.marginals import FAMILIES, MARGINALS, fit_marginal, fit_truncated
from qpfexplore.methods.probabilistic.metagaussian import DRY_FORMS, fit_decay
from qpfexplore.methods.probabilistic.quantile_regression import fit_quantile_regression

CASES = station_cases(days=400, stations=6, members=9, gaps=0)
SPLIT = {"split": "2020-10-01"}
TRAIN = CASES.sel(time=slice(None, "2020-09-29"))
TEST = CASES.sel(time=slice("2020-10-01", None))
DISTRIBUTION_METHODS = ["metagaussian", "emos", "csgd", "easyuq", "blend", "raw", "climatology"]
VARIANTS = [
    qx.MetaGaussian(f"{kind} {form}", marginal=kind, dry_form=form) for kind, form in product(MARGINALS, DRY_FORMS)
]
EDGES = np.array([0.01, 0.1, 0.25, 0.5, 1]) * 25.4


def series(qpf, obs):
    """Make one station's cases from its QPFs and observations."""
    cases = station_cases(days=len(qpf), stations=1)
    cases["qpf"][:, 0, 0] = qpf
    cases["obs"][:, 0, 0] = obs
    return cases


@pytest.mark.parametrize("method", [*VARIANTS, "emos", "csgd", "easyuq", "blend", "climatology"], ids=str)
def test_the_cdf_and_the_quantiles_describe_one_distribution(method):
    forecast = qx.fit(TRAIN, method=method).distribution([0, 0.3, 4, 25], spread=[0.1, 0.5, 2, 8])
    levels = np.linspace(0.01, 0.99, 50)
    quantiles = forecast.quantile(levels)
    assert (quantiles >= 0).all() and (np.diff(quantiles) >= 0).all()
    assert (forecast.cdf(quantiles + 1e-9) >= levels - 0.021).all()
    assert (forecast.cdf(quantiles - 1e-9) <= levels + 0.021).all()
    np.testing.assert_allclose(forecast.category_probabilities().sum(axis=1), 1)
    obs = np.array([0, 2, 3, 40.0])
    exact = scoringrules.crps_ensemble(obs, forecast.quantile((np.arange(4000) + 0.5) / 4000), estimator="qd")
    np.testing.assert_allclose(forecast.crps(obs), exact, rtol=0.01, atol=0.005)


@given(seed=st.integers(0, 99), days=st.integers(14, 40), shift=st.sampled_from([0, 3, 30, 1e3]), flat=st.booleans())
def test_thin_dry_or_constant_records_still_give_ordered_intervals(seed, days, shift, flat):
    cases = station_cases(seed, days=days + 3, stations=1, members=3, gaps=0)
    cases = cases.assign(obs=np.maximum(cases["obs"] - shift, 0) + flat * (seed % 2), qpf=cases["qpf"] * (not flat))
    issued = qx.intervals(
        cases, methods=[*DISTRIBUTION_METHODS, VARIANTS[seed % 8]], split=cases["time"].values[days]
    ).isel(time=-1)
    assert ((issued["lower"] >= 0) & (issued["lower"] <= issued["upper"]) & (issued["upper"] < 1e4)).all()


def test_the_papers_counts():
    wet = np.random.default_rng(0).gamma(1, 5, (2, 868)) + 0.3
    fit = qx.fit(
        series(wet[0] * np.repeat([1, 0, 1, 0], [236, 69, 64, 499]), wet[1] * (np.arange(868) < 305)),
        method="metagaussian",
    )
    forecast = fit.distribution(0)
    np.testing.assert_allclose(forecast.parameters["p11_p10_p01_p00"], [0.2719, 0.0737, 0.0795, 0.5749], atol=5e-5)
    assert forecast.cdf(0).item() == pytest.approx(0.8785, abs=5e-5)


def test_the_decay_on_the_papers_table():
    counts = [99, 67, 62, 46, 18, 4, 3, 1]
    dry = [45, 12, 4, 3, 0, 0, 0, 0]
    x = np.repeat([0.05, 0.175, 0.375, 0.75, 1.25, 1.75, 2.25, 2.75], counts)
    is_dry = np.concatenate([np.arange(count) < zeros for count, zeros in zip(counts, dry, strict=True)])
    assert fit_decay(0.8785, x, is_dry) == pytest.approx(7.7, abs=0.05)


@pytest.mark.parametrize("kind", FAMILIES)
def test_marginals_equal_scipy(kind):
    amounts = np.random.default_rng(1).gamma(0.8, 6, 300) + 0.254
    np.testing.assert_allclose(
        fit_marginal(kind, amounts), np.array(getattr(stats, FAMILIES[kind]).fit(amounts, floc=0))[[0, 2]], rtol=1e-4
    )


def test_lognormal_marginals_give_the_papers_closed_form_and_bayes_rule():
    x, y = np.exp(np.random.default_rng(2).multivariate_normal([2.5, 2.6], [[0.5, 0.3], [0.3, 0.6]], 600).T)
    dry = np.arange(600) < 100
    x[dry] = 0.3 + x[dry] / 4
    method = qx.MetaGaussian("it", marginal="lognormal", dry_form="densities")
    forecast = qx.fit(series(x, y * ~dry), method=method).distribution(6.0)
    u = np.log(x[~dry])
    v = np.log(y[~dry])
    h, f = (stats.norm.pdf(np.log(6), logs.mean(), logs.std()) for logs in (np.log(x[dry]), u))
    p0 = 100 * h / (100 * h + 500 * f)
    rho = np.corrcoef(u, v)[0, 1]
    score = rho * (np.log(6) - u.mean()) / u.std() + np.sqrt(1 - rho**2) * special.ndtri(0.8)
    assert forecast.cdf(0).item() == pytest.approx(p0)
    assert forecast.quantile(p0 + 0.8 * (1 - p0)).item() == pytest.approx(np.exp(v.mean() + v.std() * score))
    assert np.mean(forecast.members(2000, seed=1) == 0) == pytest.approx(p0, abs=0.04)


@pytest.mark.parametrize("kind", FAMILIES)
def test_a_truncated_fit_finds_the_distribution_that_was_cut(kind):
    amounts = getattr(stats, FAMILIES[kind]).rvs(0.7, scale=1.5, size=40_000, random_state=0)
    np.testing.assert_allclose(fit_truncated(kind, amounts[amounts >= 0.5], 0.5), [0.7, 1.5], rtol=0.06)


@pytest.mark.parametrize("method", VARIANTS, ids=lambda method: method.id)
def test_the_metagaussian_keeps_the_chance_of_rain_and_of_a_trace(method):
    rng = np.random.default_rng(5)
    obs = rng.choice([0, 0.1, 1], 4000, p=[0.5, 0.2, 0.3]) * (0.254 + rng.gamma(0.4, 1, 4000).clip(max=2))
    forecast = qx.fit(series(np.zeros(4000), obs), method=method).distribution(0)
    assert forecast.exceedance(0.254).item() == pytest.approx(np.mean(obs >= 0.254))
    assert forecast.cdf(0).item() == pytest.approx(np.mean(obs == 0), abs=0.005)
    assert forecast.quantile(0.6).item() == pytest.approx(np.quantile(obs, 0.6), rel=0.05)


def test_amounts_on_the_threshold_do_not_spoil_the_correlation():
    x, y = np.exp(np.random.default_rng(6).multivariate_normal([2, 0], [[1, 0.7], [0.7, 1]], 3000).T)
    exact, in_hundredths = (qx.fit(series(x, obs), method="metagaussian") for obs in (y, y // 0.254 * 0.254))
    rho = [model.distribution(1).parameters["rho"] for model in (exact, in_hundredths)]
    assert rho[1] == pytest.approx(rho[0], abs=0.03)


def test_the_censored_fit_equals_scipy():
    y = np.maximum(np.random.default_rng(3).logistic(0.4, 1.5, 500), 0)
    location, log_scale = fit_censored(np.ones((500, 1)), np.ones((500, 1)), y, np.ones(500), ridge=0)
    expected = stats.logistic.fit(stats.CensoredData.left_censored(y, y == 0))
    np.testing.assert_allclose([location, np.exp(log_scale)], expected, rtol=2e-3)


def test_the_regression_quantiles_agree_with_statsmodels():
    rng = np.random.default_rng(4)
    x = sm.add_constant(rng.normal(size=(4000, 3)))
    y = x @ [1, 2, 0, -1] + rng.exponential(size=4000)
    levels = np.array([0.3, 0.9])
    expected = [sm.QuantReg(y, x).fit(level).params for level in levels]
    np.testing.assert_allclose(fit_quantile_regression(x, y, np.ones(4000), levels), expected, atol=0.04)


@pytest.mark.parametrize("rows", [1, 2, 60])
def test_the_isotonic_kernel_equals_scipy(rows):
    rng = np.random.default_rng(7)
    falling = np.linspace(1, 0, rows)[:, None]
    shares = (falling + rng.normal(0, 0.3, (rows, 50))).round(1)
    mass = rng.uniform(0.1, 9, rows)
    expected = [optimize.isotonic_regression(column, weights=mass, increasing=False).x for column in shares.T]
    np.testing.assert_allclose(_fit_never_rising(shares, mass).T, expected, atol=1e-12)


def test_easyuq_equals_scikit_learn():
    x = TRAIN["ensemble_mean"].values.ravel()
    y = TRAIN["obs"].values.ravel()
    new = np.array([0, 0.7, 3.3, 12, 500])
    expected = [
        IsotonicRegression(increasing=False, out_of_bounds="clip").fit(x, y <= z).predict(new) for z in (0, 2.05, 9)
    ]
    np.testing.assert_allclose(
        qx.fit(TRAIN, method="easyuq").distribution(new).cdf([0, 2.05, 9]).T, expected, atol=1e-9
    )


def test_the_references_are_numpy_quantiles():
    issued = qx.intervals(
        CASES.isel(time=slice(TRAIN.sizes["time"] - 100, None)), methods="raw,climatology", **SPLIT
    ).sel(time=TEST["time"])
    np.testing.assert_allclose(issued["upper"][0], TEST["members"].quantile(0.975, "member", method="weibull"))
    np.testing.assert_allclose(issued["upper"][1, 5], TRAIN["obs"][-100:].quantile(0.975, "time", method="weibull"))
    with pytest.raises(qx.InputError, match="needs ensemble members"):
        qx.verify(CASES.drop_vars("members"), methods="raw")


def test_scores_and_skill_equal_scoringrules():
    table = qx.verify(CASES, methods="m4,raw,climatology", **SPLIT).table()
    obs = TEST["obs"].values.ravel()
    members = TEST["members"].values.reshape(-1, 9)
    chances = (np.digitize(members, EDGES)[..., None] == np.arange(6)).mean(axis=1)
    crps = scoringrules.crps_ensemble(obs, members, estimator="nrg").mean()
    yesterday = abs(CASES["obs"].diff("time")).sel(time=TEST["time"]).mean().item()
    expected = {
        "crps": crps,
        "rps": scoringrules.rps_score(np.digitize(obs, EDGES) + 1, chances).mean(),
        "brier": scoringrules.brier_score(1.0 * (obs >= 0.254), (members >= 0.254).mean(axis=1)).mean(),
        "crps_skill_persistence": 1 - crps / yesterday,
        "crps_skill_climatology": 1 - crps / table.loc["climatology", "crps"],
    }
    assert table.loc["raw", list(expected)].to_dict() == pytest.approx(expected)
    assert table.loc["m4", list(expected)].isna().all()


def test_a_true_ensemble_has_a_flat_pit_despite_its_zeros_and_is_reliable():
    cases = station_cases(days=900, stations=10, members=101, gaps=0)
    cases = cases.assign(obs=cases["members"].isel(member=0, drop=True)).isel(member=slice(1, None))
    calibration = qx.calibration(cases, methods="raw", threshold=1, split="2020-02-01").sel(method_id="raw")
    np.testing.assert_allclose(calibration["pit"], 0.1, atol=0.015)
    np.testing.assert_allclose(calibration["observed_frequency"], calibration["forecast_probability"], atol=0.08)
    np.testing.assert_allclose(calibration["category_probability"], calibration["category_frequency"], atol=0.015)


@pytest.mark.parametrize("method", ["m3", "hybrid", *DISTRIBUTION_METHODS])
def test_a_fitted_model_issues_the_intervals_of_the_split_scheme(method):
    expected = qx.intervals(CASES, methods=method, **SPLIT).sel(time=TEST["time"], method_id=method)
    issued = qx.fit(TRAIN, method=method).predict(TEST.drop_vars("obs"))
    xr.testing.assert_allclose(issued[["lower", "upper"]], expected[["lower", "upper"]])


def test_they_work_without_an_ensemble_mean_and_beat_climatology():
    table = qx.verify(
        station_cases(days=400), methods=[name for name in DISTRIBUTION_METHODS if name != "raw"], **SPLIT
    ).table()
    assert (table["crps_skill_climatology"].drop("climatology") > 0.25).all()


@pytest.mark.parametrize("method", ["metagaussian", "emos", "easyuq", "blend"])
def test_the_chance_of_no_rain_is_kept(method):
    calibration = qx.calibration(sample().sel(lead=12), methods=method, threshold=1e-6)
    forecast, observed = (
        (calibration[name] * calibration["forecasts"]).sum() for name in ("forecast_probability", "observed_frequency")
    )
    assert float(forecast) == pytest.approx(float(observed), rel=0.12)
    np.testing.assert_allclose(calibration["pit"], 0.1, atol=0.02)


def test_the_predicted_error_is_the_mean_distance_from_the_qpf():
    model = qx.fit(TRAIN, method="emos")
    today = TEST.isel(time=slice(5)).copy(deep=True)
    today["qpf"] += 6
    issued = model.predict(today, quantiles=(np.arange(2000) + 0.5) / 2000)
    np.testing.assert_allclose(issued["ae"], abs(issued["quantiles"] - today["qpf"]).mean("level"), rtol=0.01)


def test_a_typed_qpf_gets_that_qpfs_distribution():
    issued = qx.distributions_at(CASES, methods="metagaussian", point=0, qpf=17.0, **SPLIT)["metagaussian"]
    expected = qx.fit(TRAIN, method="metagaussian").distribution(17.0)
    np.testing.assert_allclose(issued.quantile([0.1, 0.9]), expected.quantile([0.1, 0.9]))
