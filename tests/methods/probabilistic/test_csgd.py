"""The censored shifted gamma, against published values and independent libraries."""

import numpy as np
import pytest
import scoringrules
import xarray as xr
from builders import station_cases
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import qpfexplore as qx
from qpfexplore.cases.member_summary import summarise_members
from qpfexplore.cli import main
from qpfexplore.methods.probabilistic.censored_gamma import CensoredGamma
from qpfexplore.methods.probabilistic.csgd import _Inputs, _Regression
from qpfexplore.methods.quantile_grid import GRID_LEVELS
from qpfexplore.sources.store.write import write_dataset

CASES = station_cases(days=300, stations=4, members=9)
SPLIT = "2020-08-01"
PUBLISHED_EMOS_AT_FRANKFURT = 0.6511


def one_distribution(shape, scale, shift):
    return CensoredGamma(*np.array([[shape], [scale], [shift]], float))


@pytest.mark.parametrize(
    ("obs", "shape", "scale", "shift", "expected"),
    [(0.7, 0.5, 0.5, 0.3, 0.5411044), (0, 0.5, 4, 0.3, 0.5346847), (12, 1.5, 6, 1, 3.3056726)],
)
def test_the_reference_values_of_the_crps(obs, shape, scale, shift, expected):
    assert one_distribution(shape, scale, shift).crps(np.array([obs], float)).item() == pytest.approx(
        expected, abs=1e-7
    )


@given(log_shape=st.floats(-3, 3), scale=st.floats(0.01, 50), shift=st.floats(0.001, 5), obs=st.floats(0, 300))
def test_the_distribution_equals_scipy_and_scoringrules(log_shape, scale, shift, obs):
    shape = 10**log_shape
    ours = one_distribution(shape, scale, shift)
    gamma = stats.gamma(shape, loc=-shift, scale=scale)
    amounts = np.array([[0, obs, shape * scale]])
    np.testing.assert_allclose(ours.cdf(amounts), gamma.cdf(amounts), atol=1e-10)
    np.testing.assert_allclose(ours.quantiles(GRID_LEVELS)[0], gamma.ppf(GRID_LEVELS).clip(min=0), rtol=1e-5, atol=1e-5)
    expected = scoringrules.crps_csg0(obs, shape=shape, scale=scale, shift=shift)
    assert ours.crps(np.array([obs])).item() == pytest.approx(expected, rel=1e-7, abs=1e-8)


def test_a_missing_observation_has_no_crps():
    assert np.isnan(one_distribution(0.5, 2, 0.1).crps(np.array([np.nan]))).all()


def test_the_gradient_of_the_fit_equals_finite_differences():
    rng = np.random.default_rng(0)
    inputs = _Inputs(rng.gamma(1, 1, (200, 6)), rng.gamma(1, 1, (200, 2)), rng.uniform(1, 3, 200))
    obs = rng.gamma(0.5, 6, 200).round()
    weights = rng.uniform(0.5, 2, 200)
    coefficients = rng.uniform(0.1, 0.6, 11)

    def loss(position):
        return _Regression(np.array([1.1, 1.9]), position, inputs).crps_and_gradient(obs, weights)

    expected = optimize.approx_fprime(coefficients, lambda position: loss(position)[0], 1e-7)
    np.testing.assert_allclose(loss(coefficients)[1], expected, rtol=1e-3)


@pytest.mark.slow
def test_the_fit_finds_a_distribution_of_its_own_form():
    cases = station_cases(days=2000, stations=2, gaps=0)
    mu = 0.5 + 1.4 * cases["qpf"].values
    shape = mu**2 / (1.5 * np.sqrt(mu) + 0.6 * cases["spread"].values) ** 2
    cases["obs"][:] = np.maximum(np.random.default_rng(1).gamma(shape, mu / shape) - 0.4, 0)
    best = scoringrules.crps_csg0(cases["obs"].values, shape=shape, scale=mu / shape, shift=0.4)[1500:].mean()
    found = qx.verify(cases, "csgd", split=cases["time"].values[1500]).table()["crps"].item()
    assert found == pytest.approx(best, rel=0.01)


@given(seed=st.integers(0, 99), count=st.integers(4, 12))
def test_the_summary_of_members_equals_a_count_of_all_pairs(seed, count):
    members = np.random.default_rng(seed).gamma(0.5, 2, count)
    with_gaps = xr.Variable("member", np.insert(members, [0, 2], np.nan))
    difference = np.abs(members[:, None] - members).mean()
    expected = [np.mean(members >= 0.254), difference / members.std(ddof=1)]
    np.testing.assert_allclose(summarise_members(with_gaps), expected, rtol=1e-5)


def test_the_share_of_wet_members_is_used_where_it_tells_more_than_the_mean():
    cases = station_cases(days=600, stations=2, members=4, gaps=0)
    rng = np.random.default_rng(2)
    are_all_wet = rng.random(cases["qpf"].shape) < 0.5
    cases["members"][:] = np.where(are_all_wet[..., None], [1, 1, 1, 1], [4, 0, 0, 0])
    for name in ("qpf", "ensemble_mean", "spread"):
        cases[name][:] = 1
    cases["obs"][:] = are_all_wet * rng.gamma(4, 1, are_all_wet.shape)
    with_members, without = (
        qx.verify(each, "csgd", split="2021-03-01").table()["crps"].item()
        for each in (cases, cases.drop_vars("members"))
    )
    assert with_members < 0.6 * without


def test_a_model_fitted_with_members_serves_a_forecast_that_lacks_them_and_says_so(caplog):
    model = qx.fit(CASES, "csgd", split=SPLIT)
    expected = model.predict(CASES)["upper"]
    assert "estimated from the mean" not in caplog.text
    found = model.predict(CASES.drop_vars(["members", "member"], errors="ignore"))["upper"]
    assert "estimated from the mean" in caplog.text
    assert float(abs(found - expected).mean()) < 0.05 * float(expected.mean())


def test_a_wet_station_gets_more_rain_than_a_dry_one_from_the_same_forecast():
    cases = station_cases(days=900, stations=2, gaps=0)
    cases["obs"][:, :, 1] *= 4
    model = qx.fit(cases, "csgd")
    dry, wet = (model.distribution(5, spread=2, point=point).quantile(0.5).item() for point in (0, 1))
    assert 2.5 < wet / dry < 4.5


def test_a_window_with_no_rain_and_no_spread_forecasts_none():
    cases = station_cases(days=60, stations=2)
    for name in ("qpf", "spread", "obs"):
        cases[name][:] = 0
    assert (qx.fit(cases, "csgd").predict(cases)["upper"] < 0.01).all()


@pytest.mark.slow
def test_the_command_and_lazy_cases_read_the_members_too(tmp_path):
    expected = qx.intervals(CASES, "csgd", split=SPLIT)["upper"]
    np.testing.assert_allclose(qx.intervals(CASES.chunk(station=3, member=4), "csgd", split=SPLIT)["upper"], expected)
    write_dataset(CASES, tmp_path / "cases.nc")
    assert main(f"verify {tmp_path}/cases.nc --methods csgd --split {SPLIT} --intervals {tmp_path}/out.nc".split()) == 0
    np.testing.assert_allclose(xr.load_dataset(tmp_path / "out.nc")["upper"], expected)


def test_at_frankfurt_it_comes_close_to_the_published_emos(real_data):
    crps = qx.verify(qx.open_cases(real_data / "frankfurt.csv"), "csgd", split="2015-01-01").table()["crps"].item()
    assert crps == pytest.approx(PUBLISHED_EMOS_AT_FRANKFURT, rel=0.015)
