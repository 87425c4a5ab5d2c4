import gzip

import numpy as np
import pytest
import xarray as xr

import qpfexplore as qx
from qpfexplore import inspect_file, prepare
from qpfexplore.messages import InputError
from qpfexplore.sources.understand.places.grid import axis_grid

SINCE = {"units": "hours since 2021-01-01"}
SPACE = {"lat": [41.0, 40.0], "lon": [350.0, 351.0, 352.0]}
SHAPE = np.arange(1, 7).reshape(2, 3) / 6


def forecast(amounts, *, bounds=False, name="precip", **attrs):
    hours = 6.0 * np.arange(1, len(amounts) + 1)
    data = xr.Dataset(
        {name: (("time", "lat", "lon"), np.multiply.outer(amounts, SHAPE), {"units": "mm"} | attrs)},
        {"time": ("time", hours, SINCE), "forecast_reference_time": ((), 0.0, SINCE), **SPACE},
    )
    if bounds:
        data["time_bnds"] = ("time", "nv"), np.c_[hours - 3, hours + 3]
        data["time"].attrs["bounds"] = "time_bnds"
    return data


def seen(data, folder, **settings):
    data.to_netcdf(folder / "plain.nc")
    (folder / "packed").write_bytes(gzip.compress((folder / "plain.nc").read_bytes()))
    fields = inspect_file(folder / "packed", **settings)["fields"]
    return [(int(field["start"][11:13]), int(field["end"][11:13]), field["max_mm"]) for field in fields]


@pytest.mark.parametrize(
    ("data", "settings", "expected"),
    [
        (forecast([1, 2], bounds=True), {}, [(3, 9, 1), (9, 15, 2)]),
        (forecast([1e-3], bounds=True, units="kg m-2 s-1", cell_methods="time: mean"), {}, [(3, 9, 21.6)]),
        (forecast([4], bounds=True, units="mm/day"), {}, [(3, 9, 1)]),
        (forecast([2, 1], units="inches"), {}, [(0, 6, 50.8), (6, 12, 25.4)]),
        (forecast([1, 1, 3]), {}, [(0, 6, 1), (0, 12, 1), (0, 18, 3)]),
        (forecast([1], name="x"), {"variable": "x", "units": "cm", "period": "3:start"}, [(6, 9, 10)]),
    ],
)
def test_periods_and_units(tmp_path, data, settings, expected):
    assert seen(data, tmp_path, **settings) == expected


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (forecast([1]), "--period"),
        (forecast([2, 1], units="mm/h"), "rate with no time bounds"),
        (forecast([2, 1], standard_name="convective_precipitation_amount"), "--var"),
        (forecast([2, 1], cell_methods="time: maximum"), "not a total"),
        (forecast([2, 1]).expand_dims(height=[1, 2]), "dimension height"),
        (forecast([2, 1]).assign(rain=lambda data: data["precip"]), "could each be"),
    ],
)
def test_what_is_not_certain_is_refused(tmp_path, data, reason):
    with pytest.raises(InputError, match=reason):
        seen(data, tmp_path)


def test_running_totals_of_members_over_start_and_step(tmp_path):
    totals = np.multiply.outer([[[1, 3], [2, 6]], [[0, 1], [4, 4]]], SHAPE.T) / 1000
    coords = {"time": ("time", [0, 24], SINCE), "step": ("step", [6, 12], {"units": "hours"}), "number": [1, 2]}
    data = xr.Dataset({"tp": (("time", "number", "step", "lon", "lat"), totals, {"units": "m"})}, coords | SPACE)
    data.to_netcdf(tmp_path / "ensemble.nc")
    prepare(ensemble=tmp_path / "ensemble.nc", output=tmp_path / "cases.zarr")
    members = qx.open_cases(tmp_path / "cases.zarr")["members"].sel(lat=40, lon=-8)
    np.testing.assert_allclose(members, [[[1, 2], [2, 4]], [[0, 4], [1, 0]]], atol=1e-5)


@pytest.mark.parametrize("with_mapping", [True, False])
def test_a_store_on_a_rotated_or_curved_grid_grows(tmp_path, with_mapping):
    pole = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}
    grid = axis_grid(np.arange(3.0), np.arange(2.0), {"grid_mapping_name": "rotated_latitude_longitude", **pole})
    for day in (0, 1):
        data = forecast([day + 1.0], bounds=True, grid_mapping="crs").drop_vars(SPACE).rename(lat="y", lon="x")
        data["precip"] = data["precip"].expand_dims(member=2)
        for name in ("time", "forecast_reference_time"):
            data[name].attrs["units"] = f"hours since 2021-01-0{day + 1}"
        data = data.assign_coords(grid.coords()).drop_vars([] if with_mapping else ["crs"])
        data.to_netcdf(tmp_path / f"{day}.nc")
        prepare(ensemble=tmp_path / f"{day}.nc", output=tmp_path / "cases.zarr")
    cases = qx.open_cases(tmp_path / "cases.zarr")
    np.testing.assert_allclose(cases["qpf"][:, 0], [SHAPE, 2 * SHAPE], rtol=1e-6)
    assert (cases["lat"][0, 0].item(), cases["lon"][0, 0].item()) == pytest.approx((50, 10))
    assert ("crs" in cases.coords) == with_mapping
