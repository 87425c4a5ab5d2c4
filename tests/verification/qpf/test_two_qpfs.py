import numpy as np
import pytest
from builders import sample, station_cases
from drawn_records import two_qpfs_coverage
from scipy import stats

import qpfexplore as qx

CASES = station_cases(days=300, leads=(24, 48), members=4)
OTHER = CASES.assign(qpf=CASES["ensemble_mean"] * 1.3)


def test_each_qpf_has_its_own_scores_on_the_cases_that_both_have():
    gappy = OTHER.isel(time=slice(50, None), station=[2, 0]).drop_vars("obs")
    gappy["qpf"] = gappy["qpf"].where(gappy["spread"] < 3)
    found = qx.compare_qpfs(CASES, gappy, names=["a", "b"])
    shared = CASES.sel(time=gappy["time"], station=gappy["station"])
    for name, qpf in (("a", shared["qpf"].where(gappy["qpf"].notnull())), ("b", gappy["qpf"])):
        alone = qx.qpf_scores(shared.assign(qpf=qpf))
        for score in ("mean_error", "rmse", "rmse_ci", "frequency_bias", "pod"):
            np.testing.assert_allclose(found[score].sel(forecast=name), alone[score])
    np.testing.assert_allclose(found["pod"][2], found["pod"][0] - found["pod"][1])


def test_the_observations_may_come_with_either_qpf():
    with_first = qx.compare_qpfs(CASES, OTHER.drop_vars("obs"))
    with_second = qx.compare_qpfs(CASES.drop_vars("obs"), OTHER)
    np.testing.assert_array_equal(with_second["rmse"], with_first["rmse"])


def test_grids_with_no_positions_are_paired_only_if_their_axes_agree():
    grid = sample(lead=[0], time=slice(30), y=slice(10, 13), x=slice(30, 33)).drop_vars(["lat", "lon", "crs"])
    assert qx.compare_qpfs(grid, grid)["rmse"].sel(forecast="difference") == 0
    with pytest.raises(qx.InputError, match="not on the same grid"):
        qx.compare_qpfs(grid, grid.assign_coords(x=grid["x"] + 1e5))


def test_the_bca_interval_of_a_difference_is_scipys():
    one = CASES.isel(station=[0], lead=[0]).dropna("time")
    errors = [(one[name] - one["obs"]).values.ravel() for name in ("qpf", "ensemble_mean")]

    def difference(first, second, axis):
        return np.sqrt((first**2).mean(axis)) - np.sqrt((second**2).mean(axis))

    expected = stats.bootstrap(errors, difference, paired=True, rng=np.random.default_rng(0)).confidence_interval
    found = qx.compare_qpfs(one, "ensemble_mean", uncertainty=qx.Uncertainty(kind="bca", replicates=9999))
    np.testing.assert_allclose(found["rmse_ci"].sel(forecast="difference"), expected, atol=0.05 * np.ptp(expected))


def test_joint_intervals_share_their_error_among_thresholds_and_leads():
    found = qx.compare_qpfs(CASES, OTHER, thresholds=[1, 2, 500], by="lead")
    for name, count in (("frequency_bias", 6), ("mae", 2)):
        each = qx.Uncertainty(confidence=1 - 0.05 / count)
        single = qx.compare_qpfs(CASES, OTHER, thresholds=[1, 2, 500], by="lead", uncertainty=each)
        np.testing.assert_allclose(found[f"{name}_joint_ci"], single[f"{name}_ci"])
    assert found["frequency_bias_ci"].notnull().all(["forecast", "lead", "bound"]).values.tolist() == [
        True,
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("second", "complaint"),
    [
        (OTHER.assign(obs=OTHER["obs"].shift(time=1)), "observations differ"),
        (OTHER.assign_coords(lead=[6, 12]), "share no lead"),
        (OTHER.assign_attrs(accumulation_hours=6), "totals of 24 h and 6 h"),
        ("members", "no forecast 'members'"),
    ],
)
def test_unlike_cases_are_refused(second, complaint):
    with pytest.raises(qx.InputError, match=complaint):
        qx.compare_qpfs(CASES.assign_attrs(accumulation_hours=24), second)


def test_another_grid_is_refused():
    whole = sample(time=slice(20))
    with pytest.raises(qx.InputError, match="same grid"):
        qx.compare_qpfs(whole.isel(x=slice(10)), whole.isel(x=slice(1, 11)))


@pytest.mark.slow
def test_the_intervals_keep_their_error_rate_on_short_real_records(real_data):
    rates = two_qpfs_coverage(np.random.default_rng(0), qx.open_cases(real_data / "frankfurt.csv"), 120, 80)
    assert min(rates.values()) > 0.87
