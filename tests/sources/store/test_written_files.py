"""Other programs must be able to read what this one writes."""

import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr
from builders import sample, station_cases
from compliance_checker.suite import CheckSuite

import qpfexplore as qx
from qpfexplore.cli import main
from qpfexplore.sources.store.write import write_dataset

COMMANDS = [
    "verify cases.nc --methods m4,easyuq --intervals intervals.nc --maps maps.nc",
    "verify cases.nc --methods m4,easyuq --intervals cdo_intervals.nc --maps cdo_maps.nc --cdo",
    "fit cases.nc --method m4 -o m4.nc",
    "fit cases.nc --method easyuq -o easyuq.nc",
    "predict m4.nc cases.nc -o product.nc",
    "predict easyuq.nc cases.nc -o chances.nc --quantiles 0.1,0.9 --thresholds 1",
    "predict easyuq.nc cases.nc -o cdo_chances.nc --quantiles 0.1,0.9 --thresholds 1 --cdo",
    "predict easyuq.nc cases.nc -o members.nc --members 5",
    "predict easyuq.nc cases.nc -o cdo_members.nc --members 3 --newest --cdo",
    "prepare --qpf cases.nc --obs cases.nc -o prepared.nc",
]
CHECKERS_HABIT = "Coordinate variable 'time' should have standard_name='time', found: 'forecast_reference_time'"


def _cases(kind):
    if kind == "projected":
        whole = sample(time=slice(120), lead=[0])
        return whole.isel(dict.fromkeys(whole["qpf"].dims[2:], slice(8, 12)))
    stations = station_cases(days=120, stations=6, members=3).assign_attrs(accumulation_hours=6)
    if kind == "stations":
        return stations
    grid = stations.drop_vars(["lat", "lon", "station"]).coarsen(station=3).construct(station=("lat", "lon"))
    return qx.open_cases(grid.assign_coords(lat=[40.0, 41], lon=[1.0, 2, 3]))


@pytest.fixture(scope="module", params=["stations", "degrees", "projected"])
def folder(request, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("written"))
        write_dataset(cases := _cases(request.param), "cases.nc")
        xr.testing.assert_equal(qx.open_cases("cases.nc"), cases)
        assert [main(command.split()) for command in COMMANDS] == [0] * len(COMMANDS)
    return folder


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_every_file_passes_the_ioos_checker_and_states_its_period(folder):
    suite = CheckSuite()
    suite.load_all_available_checkers()
    for path in folder.glob("*.nc"):
        with suite.load_dataset(str(path)) as file:
            assert (file.accumulation_hours, file.accumulation_period) == (6, "6 hours")
            ((results, errors),) = suite.run_all(file, [file.Conventions.lower().replace("-", ":")]).values()
        failed = [result for result in results if np.ptp(np.array(result.value, int)) or result.value is False]
        complaints = {message for result in failed for message in result.msgs or [result.name]} - {CHECKERS_HABIT}
        assert (path.name, errors, complaints) == (path.name, {}, set())


def test_time_is_labelled_as_the_start_and_the_valid_time_is_given(folder):
    for name in ("cases", "prepared", "intervals", "product", "chances"):
        written = xr.load_dataset(folder / f"{name}.nc", decode_timedelta=False)
        assert written["time"].attrs["standard_name"] == "forecast_reference_time"
        assert written.coords["valid_time"].attrs["standard_name"] == "time"
        assert (written["valid_time"] == written["time"] + written["lead"] * np.timedelta64(1, "h")).all()
    assert "valid_time" not in qx.open_cases(folder / "cases.nc").variables


def test_labels_and_models_read_back(folder):
    with xr.open_dataset(folder / "intervals.nc") as intervals, xr.open_dataset(folder / "product.nc") as product:
        assert intervals["upper"].sel(method_id="easyuq").dims[:2] == ("time", "lead")
        cases = qx.open_cases(folder / "cases.nc")
        np.testing.assert_allclose(product["upper"], qx.fit(cases, method="m4").predict(cases)["upper"])


@pytest.mark.skipif(not shutil.which("cdo"), reason="CDO is not installed")
def test_cdo_opens_the_flat_form(folder):
    for path in folder.glob("cdo_*.nc"):
        done = subprocess.run(["cdo", "-s", "showname", path], capture_output=True, text=True, check=True)
        with xr.open_dataset(path) as written:
            assert (set(done.stdout.split()), done.stderr) == (set(written.data_vars) - {"crs"}, "")
