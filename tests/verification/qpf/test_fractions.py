"""The fractions skill score, against the package scores and a plain loop. The cases are synthetic."""

import numpy as np
import pytest
import xarray as xr
from builders import sample, station_cases
from hypothesis import given, settings
from hypothesis import strategies as st
from scores.spatial import fss_2d

import qpfexplore as qx

LAND = sample(time=slice(60), lead=[0, 1], y=slice(10, 21), x=slice(14, 28))
COAST = sample(time=slice(30), lead=[0], y=slice(2, 11), x=slice(34, 44))


@pytest.mark.parametrize("side", [1, 3, 11])
def test_it_is_that_of_scores(side):
    assert LAND["obs"].notnull().all()
    expected = fss_2d(
        LAND["qpf"].reset_coords(drop=True),
        LAND["obs"].reset_coords(drop=True),
        event_threshold=2 - 1e-6,
        window_size=(side, side),
        spatial_dims=("y", "x"),
    )
    found = qx.qpf_scores(LAND, thresholds=[2, 10], neighbourhoods=[1, 3, 11]).sel(threshold=2, neighbourhood=side)
    low, high = found["fss_ci"].values
    assert low < found["fss"].item() == pytest.approx(expected.item()) and expected < high


def by_a_plain_loop(cases, threshold, is_scored):
    """Take squares of 3 x 3, and leave a missing cell out of both fractions."""
    qpf, obs = (cases[name].values[:, 0] for name in ("qpf", "obs"))
    error = worst = 0
    for start, row, column in np.argwhere(np.isfinite(qpf + obs) & is_scored):
        if 0 < row < qpf.shape[1] - 1 and 0 < column < qpf.shape[2] - 1:
            square = (start, slice(row - 1, row + 2), slice(column - 1, column + 2))
            is_complete = np.isfinite(qpf[square] + obs[square])
            forecast, observed = (np.mean(each[square][is_complete] >= threshold - 1e-6) for each in (qpf, obs))
            error += (forecast - observed) ** 2
            worst += forecast**2 + observed**2
    return 1 - error / worst


def test_missing_cells_are_left_out_and_a_selection_picks_the_middle_cells():
    assert COAST["obs"].isnull().any()
    north = float(COAST["lat"].mean())
    selection = qx.Selection(region=(-180, 0, 180, north), qpf=(0.5, None))
    found = qx.qpf_scores(COAST, thresholds=[1], neighbourhoods=[3], selection=selection)["fss"].item()
    is_scored = (COAST["lat"].values <= north) & (COAST["qpf"].values[:, 0] >= 0.5 - 1e-6)
    assert found == pytest.approx(by_a_plain_loop(COAST, 1, is_scored))


@settings(max_examples=5)
@given(starts=st.integers(15, 30), rows=st.integers(2, 9), columns=st.integers(3, 10))
def test_it_does_not_depend_on_how_a_store_is_cut(starts, rows, columns):
    keywords = {"thresholds": [1], "neighbourhoods": [3, 7], "uncertainty": None}
    in_chunks = qx.qpf_scores(COAST.chunk(time=starts, y=rows, x=columns), **keywords)
    xr.testing.assert_allclose(in_chunks["fss"], qx.qpf_scores(COAST, **keywords)["fss"])


def test_a_displaced_qpf_is_clearly_worse_but_less_so_in_a_wider_square():
    displaced = LAND.assign(qpf=LAND["qpf"].copy(data=np.roll(LAND["qpf"].values, 3, axis=-1)))
    compared = qx.compare_qpfs(LAND, displaced, thresholds=[2], neighbourhoods=[1, 9], by="lead")
    difference = compared.sel(forecast="difference", threshold=2).isel(lead=0)
    assert difference["fss_joint_ci"].sel(neighbourhood=1, bound="low") > 0
    assert difference["fss"][0] > difference["fss"][1] and difference["csi_ci"].sel(bound="low") > 0
    alone = qx.qpf_scores(displaced.isel(lead=[0]), thresholds=[2], neighbourhoods=[1, 9])
    for name in ("fss", "ets", "far", "far_ci"):
        np.testing.assert_allclose(compared[name].sel(forecast="second").isel(lead=0), alone[name], rtol=0.05)


@pytest.mark.parametrize("sides", [[2], [0], [13], [1.5], ["3"]])
def test_a_square_must_have_a_middle_and_fit_on_the_grid(sides):
    with pytest.raises(qx.InputError, match=r"odd numbers of cells.*no more than the 11"):
        qx.qpf_scores(LAND, neighbourhoods=sides)


def test_stations_have_no_fractions_and_none_are_made_unasked():
    with pytest.raises(qx.InputError, match="needs a grid"):
        qx.qpf_scores(station_cases(), neighbourhoods=[3])
    assert "fss" not in qx.qpf_scores(COAST)
