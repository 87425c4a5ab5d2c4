"""Runs that are damaged, or that do not say when they began. All the values are synthetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from rain_tables import as_arrays, doubts, forecasts, gauges, hourly_rain

import qpfexplore as qx

RAIN = hourly_rain(12)
STEPS, GAUGES = as_arrays(forecasts(RAIN, 6)).isel(time=slice(8)), gauges(RAIN, 6)


def test_a_damaged_file_of_running_totals_is_named(tmp_path):
    running = STEPS.assign(qpf=STEPS["qpf"].cumsum("lead").assign_attrs(units="mm")).drop_attrs(deep=False)
    encoding = {"qpf": {"chunksizes": (1, 1, 3), "fletcher32": True}}
    running.to_netcdf(tmp_path / "runs.nc", encoding=encoding)
    field = next(values for values in running["qpf"].values.reshape(-1, 3)[20:] if values.all()).tobytes()
    content = (tmp_path / "runs.nc").read_bytes()
    assert field in content
    (tmp_path / "runs.nc").write_bytes(content.replace(field, bytes(len(field)), 1))
    GAUGES.to_csv(tmp_path / "gauges.csv", index=False)
    files = {"qpf": tmp_path / "runs.nc", "obs": tmp_path / "gauges.csv", "output": tmp_path / "store"}
    with pytest.raises(qx.InputError, match=r"runs\.nc: cannot be read"):
        qx.prepare(**files, period={"qpf": "running"}, make_spread="none")


def test_the_remedy_for_runs_that_hold_no_start(tmp_path):
    starts, leads = pd.date_range("2023-03-02", periods=8), pd.to_timedelta(np.arange(6, 49, 6), "h")
    amounts = np.random.default_rng(0).gamma(0.5, 2, (8, 8, 3, 4))

    def read(with_starts):
        for number, start in enumerate(starts):
            axes = {"time": start + leads, "lat": [47.0, 47.7, 48.4], "lon": [7.0, 8.0, 9.0, 10.0]}
            run = xr.Dataset({"qpf": (tuple(axes), amounts[number], {"units": "mm"})}, axes)
            if with_starts:
                run = run.assign_coords(forecast_reference_time=start)
            run.to_netcdf(tmp_path / f"{number}.nc", encoding={"time": {"units": "hours since 1970-01-01"}})
        return qx.open_cases(tmp_path, obs=GAUGES, period={"qpf": "6"})

    assert "add the coordinate forecast_reference_time" in doubts(read(with_starts=False))[0]
    cases = read(with_starts=True)
    np.testing.assert_allclose(cases["qpf"].sel(station="A"), amounts[:, :, 0, 0], rtol=1e-5)
