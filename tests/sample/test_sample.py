import numpy as np
import pytest
import xarray as xr

import qpfexplore as qx
from qpfexplore.sources.bundled import sample_path


@pytest.mark.slow
def test_the_bundled_sample_is_what_the_generator_makes():
    made, stored = qx.generate_sample(), qx.open_sample()
    assert sample_path().stat().st_size <= 10e6
    assert stored.attrs["synthetic"] == 1
    for name in made:
        # Another processor may round a few values to the neighbouring step.
        assert np.isclose(made[name], stored[name], rtol=1e-5, equal_nan=True).mean() > 0.999


def test_the_sample_looks_like_weather():
    cases = qx.open_sample()
    error, winter = abs(cases["obs"] - cases["qpf"]), cases["time"].dt.season == "DJF"
    assert 0.7 < (cases["obs"] == 0).sum() / cases["obs"].count() < 0.9
    assert (error.mean(["time", "y", "x"]).diff("lead") > 0).all()
    assert 0.5 < xr.corr(error[winter], cases["spread"][winter], "time").median() < 0.8
    northwest = cases["obs"].where((cases["lat"] > 43) & (cases["lon"] < -121))
    assert northwest[winter].mean() > 3 * northwest[cases["time"].dt.season == "JJA"].mean()
    assert xr.corr(cases["obs"], cases["obs"].shift(x=1)) > 0.5


def test_fill_codes_and_negatives_written_into_a_copy_are_still_caught(tmp_path):
    copy = qx.open_sample().isel(time=slice(9)).drop_encoding()
    copy["obs"][0, 0, 12, 30], copy["qpf"][0, 0, 12, 30] = -9999, -0.01
    copy.to_netcdf(tmp_path / "copy.nc")
    case = qx.open_cases(tmp_path / "copy.nc").isel(time=0, lead=0, y=12, x=30)
    assert np.isnan(case["obs"]) and case["qpf"] == 0
    assert case.attrs["synthetic"] == 1
