"""The same synthetic cases, written in each format and convention, read back equal by both ways in."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from builders import slow
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import qpfexplore as qx

HOUR = np.timedelta64(1, "h")
MM_PER = {"mm": 1, "in": 25.4, "m": 1000, "0.1mm": 0.1, "0.01in": 0.254}
WRITERS = {
    "csv": lambda data, path: table_of(data).to_csv(path, index=False),
    "semicolons": lambda data, path: table_of(data).to_csv(path, index=False, sep=";", decimal=","),
    "parquet": lambda data, path: table_of(data).to_parquet(path),
    "netcdf": lambda data, path: data.to_netcdf(path, engine="netcdf4"),
    "zarr": lambda data, path: data.to_zarr(path, zarr_format=2, consolidated=False),
}


def table_of(data):
    return data.to_dataframe().reset_index()


def weather(seed, days=14):
    """Three-hourly amounts at three gauges, and three members' forecasts of them for a day."""
    rng, start = np.random.default_rng(seed), np.datetime64("2021-02-20", "ns")
    places = {"station": ["007", "A", "NA"], "lat": ("station", [50.0, 51, 52]), "lon": ("station", [5.0, 6, -7])}
    fell = rng.gamma(0.6, 3, (8 * days, 3)).round(1)
    members = (fell.reshape(days, 8, 3, 1) * rng.lognormal(0, 0.3, (days, 8, 3, 3))).round(2)
    axes = {"time": start + 24 * HOUR * np.arange(days), "lead": np.arange(3, 25, 3), "member": [1, 2, 3]}
    return (
        xr.DataArray(members, axes | places, ("time", "lead", "station", "member"), name="precip"),
        xr.DataArray(
            fell, {"time": start + 3 * HOUR * np.arange(1, 8 * days + 1), **places}, ("time", "station"), name="precip"
        ),
    )


def in_convention(steps, dim, convention):
    """The amounts, and the --period that they need, if their values cannot show it."""
    running = steps.cumsum(dim)
    if convention == "running" and dim == "time":  # nothing says when a gauge's first total began
        running = xr.concat([0 * steps[:1].assign_coords(time=steps["time"][:1] - 3 * HOUR), running], dim)
    if convention == "running":
        return running, None if dim == "lead" else "running"
    if convention == "reset":
        cycle = 2 if dim == "lead" else 8
        before = running.shift({dim: 1}, 0).isel({dim: np.arange(steps.sizes[dim]) // cycle * cycle})
        return running - before.values, None
    if convention == "start":
        return steps.assign_coords({dim: steps[dim] - (3 if dim == "lead" else 3 * HOUR)}), "3:start"
    return steps, None


@pytest.mark.parametrize("way", ["open_cases", *slow("prepare")])
@settings(max_examples=20, phases=[Phase.generate])
@given(data=st.data())
def test_every_form_reads_back_equal(way, data):
    members, fell = weather(data.draw(st.integers(0, 1000)))
    hours, files, period, units = data.draw(st.sampled_from([6, 24])), {}, {}, {}
    with tempfile.TemporaryDirectory() as folder:
        for role, steps, dim in (("ensemble", members, "lead"), ("obs", fell, "time")):
            convention = data.draw(st.sampled_from(["steps", "running", "reset", "start"]))
            amounts, stated = in_convention(steps, dim, convention)
            period |= {role: stated} if stated else {}
            units[role], write = (
                data.draw(st.sampled_from(list(MM_PER))),
                WRITERS[data.draw(st.sampled_from(list(WRITERS)))],
            )
            amounts = (amounts / MM_PER[units[role]]).round(10).to_dataset()
            amounts = amounts.isel(station=slice(None, None, data.draw(st.sampled_from([1, -1]))))
            parts = (
                [slice(None)]
                if role == "obs"
                else data.draw(st.sampled_from([[slice(None)], [slice(7, None), slice(7)]]))
            )
            files[role] = [Path(folder, f"{role}{index}") for index in range(len(parts))]
            for part, path in zip(parts, files[role], strict=True):
                write(amounts.isel(time=part), path)
        options = {"obs": files["obs"], "period": period, "units": units, "accumulation_hours": hours}
        if way == "prepare":
            qx.prepare(ensemble=files["ensemble"], output=Path(folder, "cases.zarr"), **options)
        cases = (
            qx.open_cases(Path(folder, "cases.zarr"))
            if way == "prepare"
            else qx.open_cases(files["ensemble"], **options)
        )
    cases, count = cases.sel(lead=np.arange(hours, 25, hours), station=members["station"]), hours // 3
    np.testing.assert_array_equal(cases["time"], members["time"])
    np.testing.assert_allclose(cases["members"], members.coarsen(lead=count).sum(), atol=1e-3)
    np.testing.assert_allclose(cases["obs"].values.reshape(-1, 3), fell.coarsen(time=count).sum(), atol=1e-3)
    assert cases.attrs["accumulation_hours"] == hours and cases["lon"].values.tolist() == [5, 6, -7]


def test_a_large_table_reads_as_a_small_one_does(tmp_path, monkeypatch):
    members, _ = weather(0, days=800)
    table = table_of(members.to_dataset("member").rename({n: f"member_{n}" for n in (1, 2, 3)}))
    table = pd.concat([table.assign(station=table["station"] + suffix) for suffix in ("", "0", "1")])
    table.loc[5, "member_2"] = np.nan
    table.to_csv(tmp_path / "a.csv", index=False)
    assert (tmp_path / "a.csv").stat().st_size > 2**21
    quick = qx.open_cases(tmp_path / "a.csv")
    monkeypatch.setattr("qpfexplore.sources.understand.source.large_table", lambda *_: None)
    xr.testing.assert_identical(quick, qx.open_cases(tmp_path / "a.csv"))
    assert "007" in quick["station"] and "NA" in quick["station"]
