"""Totals from each archive's layout, against xarray. All the values are synthetic."""

import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from archive_helpers import forecast_options
from stand_ins import FIRST_DAY, REGION, forecast_totals, observed_totals

import qpfexplore as qx
from qpfexplore.cli import main
from qpfexplore.sources.archives.names import KNOWN_ARCHIVES

ACROSS_THE_CHANGE_OF_STEP = {"gefs": 246, "ifs-ens": 150, "aifs-ens": 150, "gfs": 126}


def prepared(output, **options):
    qx.prepare(**{"region": REGION, "accumulation_hours": 12, "output": output} | options)
    return qx.open_cases(output)


def assert_forecasts(cases, rates, length=12):
    """Check the stored QPF, and any members and spread, against totals that xarray makes from the rates."""
    totals = forecast_totals(rates, cases["lead"].values, length).sel({dim: cases[dim] for dim in cases["qpf"].dims})
    if "ensemble_member" in totals.dims:
        np.testing.assert_allclose(cases["members"], totals.transpose(*cases["qpf"].dims, ...), rtol=1e-5, atol=1e-6)
        np.testing.assert_allclose(cases["spread"], totals.std("ensemble_member", ddof=1), rtol=1e-4)
        totals = totals.mean("ensemble_member")
    np.testing.assert_allclose(cases["qpf"], totals, rtol=1e-5, atol=1e-6, equal_nan=False)


def assert_observed(cases, rates, length=12):
    assert cases["obs"].count()
    np.testing.assert_allclose(cases["obs"], observed_totals(rates, cases, length), rtol=2e-5)


@pytest.mark.parametrize("name", ACROSS_THE_CHANGE_OF_STEP)
@pytest.mark.parametrize("is_local", [False, True])
def test_forecasts_and_each_chunk_once(name, is_local, published, server, tmp_path):
    source = f"{server.url}/{name}.zarr"
    requests_per_chunk = {1}
    if is_local:
        source = f"{published[0]}/{name}.zarr"
        requests_per_chunk = set()
    options = forecast_options(name, source)
    cases = prepared(tmp_path / "cases.zarr", leads=[12, ACROSS_THE_CHANGE_OF_STEP[name]], **options)
    assert cases["qpf"].shape == (len(published[1][name]), 2, 4, 5)
    assert_forecasts(cases, published[1][name])
    assert ("ECMWF Terms of Use" in cases.attrs["license"]) == ("ifs" in name) and "CC-BY" in cases.attrs["license"]
    assert ("interpolated from a grid of 0.5 degrees" in cases.attrs.get("notes", "")) == (name == "gefs")
    assert set(server.chunks().values()) == requests_per_chunk


@pytest.mark.parametrize(("name", "chunks"), [("mrms", 2 * 2 * 3), ("imerg", 2 * 2)])
def test_analyses_across_chunks_of_time_and_space(name, chunks, published, server, tmp_path):
    sources = {"ensemble": f"{server.url}/gefs.zarr", "obs": f"{server.url}/{name}.zarr"}
    cases = prepared(tmp_path / "cases.zarr", leads=[12, 18, 48], **sources)
    assert_observed(cases, published[1][name])
    requests = [(path, span) for path, span in server.sent if f"{name}.zarr/precipitation_surface/c/" in path]
    assert len(requests) == len(set(requests))
    assert sum(name in path for path, _ in server.chunks()) == chunks


def test_a_predictor_cannot_be_kept_from_an_archive(server, tmp_path):
    with pytest.raises(qx.InputError, match="only precipitation is read from an archive"):
        prepared(tmp_path / "cases.zarr", leads=[24], ensemble=f"{server.url}/gefs.zarr", keep="CAPE")


def test_two_stores_of_one_name_are_kept_apart(published, own_server, tmp_path):
    for name in ("gefs", "imerg"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "latest.zarr").symlink_to(published[0] / f"{name}.zarr")
    sources = {"ensemble": f"{own_server.url}/gefs/latest.zarr", "obs": f"{own_server.url}/imerg/latest.zarr"}
    cases = prepared(tmp_path / "cases.zarr", leads=[24], **sources)
    assert_forecasts(cases, published[1]["gefs"])
    assert_observed(cases, published[1]["imerg"])


def test_a_lagged_spread_reaches_back_before_the_first_date(published, server, tmp_path):
    cases = prepared(tmp_path / "c.zarr", qpf=f"{server.url}/gfs.zarr", leads=[24], first="2024-01-25T12:00")
    totals = forecast_totals(published[1]["gfs"], [24, 30], 12).sel(lat=cases["lat"], lon=cases["lon"]).values
    np.testing.assert_allclose(cases["spread"][0, 0], np.sqrt(0.21) * abs(totals[2, 0] - totals[1, 1]), atol=1e-5)
    assert cases.sizes["time"] == 1


def test_own_gauges_against_an_archive_fetch_only_their_chunks(published, server, tmp_path):
    days = FIRST_DAY + pd.to_timedelta([1, 2, 3], "D")
    gauges = pd.DataFrame({"valid_time": days, "station": "A", "lat": 47.52, "lon": -120.95, "obs_mm": [1, 0, 7]})
    gauges.to_csv(tmp_path / "gauges.csv", index=False)
    options = {"obs": tmp_path / "gauges.csv", "period": "24", "leads": [24], "accumulation_hours": 24}
    cases = prepared(tmp_path / "cases.nc", ensemble=f"{server.url}/gefs.zarr", **options)
    expected = forecast_totals(published[1]["gefs"], [24], 24).sel(lat=47.5, lon=-121).mean("ensemble_member")
    np.testing.assert_allclose(cases["qpf"][..., 0], expected, rtol=1e-5)
    assert cases["obs"].values.ravel().tolist() == [1, 0, 7] and server.chunks().total() == 3
    assert qx.prepare(ensemble=f"{server.url}/gefs.zarr", output=tmp_path / "cases.nc").chunks == 0

    around = prepared(tmp_path / "one.zarr", qpf=f"{server.url}/gfs.zarr", make_spread="neighbourhood", **options)
    cells = forecast_totals(published[1]["gfs"], [24], 24).sel(lat=slice(47.75, 47.25), lon=slice(-121.25, -120.75))
    np.testing.assert_allclose(around["spread"][..., 0], cells.std(["lat", "lon"], ddof=1), rtol=1e-4)


@pytest.mark.parametrize("variable", [None, "total_precipitation"])
@pytest.mark.parametrize("region", [(-4, 40, 4, 46), (176, -3, -176, 3)])
def test_weatherbench_by_name_across_both_seams(variable, region, tmp_path):
    rng, space = np.random.default_rng(0), {"longitude": np.arange(240) * 1.5, "latitude": np.arange(121) * 1.5 - 90}
    starts, leads = pd.date_range("2020-01-01", periods=2, freq="12h"), pd.to_timedelta(range(0, 25, 6), "h")
    axes = {"time": starts, "number": [1, 2, 3], "prediction_timedelta": leads, **space}
    steps = xr.DataArray(rng.random((2, 3, 5, 240, 121), "float32") / 500, axes)
    steps = steps.where(steps["prediction_timedelta"] > leads[0])
    ensemble = xr.Dataset(
        {"total_precipitation_6hr": steps, "total_precipitation": steps.cumsum("prediction_timedelta")}
    )
    ensemble["total_precipitation_24hr"] = steps.rolling(prediction_timedelta=4).sum()
    times = pd.date_range("2019-12-01", "2020-01-05", freq="6h")
    era5 = xr.DataArray(rng.random((times.size, 240, 121), "float32") / 500, {"time": times, **space})
    stores = {
        "wb2-ens": ensemble.chunk(time=1, number=2, prediction_timedelta=2),
        "era5": era5.to_dataset(name="total_precipitation_6hr").chunk(time=8),
    }
    for name, data in stores.items():
        data.to_zarr(tmp_path / KNOWN_ARCHIVES[name].where.removeprefix("gs://"), zarr_format=2, consolidated=True)
    options = {"leads": [12, 24], "region": region}
    if variable:
        options["variables"] = {"ensemble": variable}
    cases = prepared(tmp_path / "cases.zarr", ensemble="archive:wb2-ens", obs="archive:era5", **options)
    at = {"latitude": cases["lat"], "longitude": cases["lon"] % 360}
    members = 1000 * steps.rolling(prediction_timedelta=2).sum().isel(prediction_timedelta=[2, 4]).sel(at)
    order = ("time", "prediction_timedelta", "lat", "lon", "number")
    np.testing.assert_allclose(cases["members"], members.transpose(*order), atol=1e-5)
    observed = 1000 * era5.rolling(time=2).sum().sel(at).sel(time=starts[1] + leads[4])
    np.testing.assert_allclose(cases["obs"][1, 1], observed.transpose("lat", "lon"), rtol=1e-5)
    assert cases.sizes["lon"] == 5 and "Copernicus" in cases.attrs["attribution"]
    assert "TIGGE data, for research purposes only" in cases.attrs["license"] and "CC-BY" not in cases.attrs["license"]


def test_s3_is_read_without_credentials(published, server, tmp_path, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", server.url)
    server.folder = published[0].parent
    cases = prepared(tmp_path / "cases.zarr", ensemble=f"s3://{published[0].name}/gefs.zarr", leads=[24])
    assert_forecasts(cases, published[1]["gefs"])
    assert "authorization" not in server.headers_seen


@pytest.mark.skipif(sys.version_info >= (3, 12), reason="they try a refusal that only Python 3.11 gives")
def test_a_name_says_in_one_line_that_it_needs_a_newer_python(tmp_path, capsys):
    assert main(["prepare", "--ensemble", "archive:gefs", "-o", str(tmp_path / "cases.zarr")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "archive:gefs" in line and "Python 3.12" in line


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ensemble": "archive:gfes"}, "no archive has that name.*archive:gefs"),
        ({"ensemble": "{}/gfs.zarr"}, "give it to --qpf"),
        ({"qpf": "{}/gefs.zarr"}, "give it to --ensemble"),
        ({"qpf": "{}/mrms.zarr"}, "no forecast starts"),
        ({"ensemble": "{}/gefs.zarr", "obs": "{}/gfs.zarr"}, "forecasts, not analyses"),
        ({"ensemble": "{}/nothing.zarr"}, "cannot be opened as a Zarr store"),
        ({"ensemble": "ftp://127.0.0.1/gefs.zarr"}, "ftp:// is not read"),
        ({"ensemble": ["archive:wb2-ens", "more.nc"]}, "one archive"),
        ({"ensemble": "{}/gefs.zarr", "first": "2025-01-01"}, "runs from 2024-01-25 to 2024-01-27"),
        ({"ensemble": "{}/gefs.zarr", "first": "2024-02-01", "last": "2024-01-01"}, "is after"),
        ({"ensemble": "{}/gefs.zarr", "obs": "{}/mrms.zarr", "region": (0, 40, 4, 44)}, "shares no place"),
        ({"ensemble": "{}/gefs.zarr", "obs": "{}/mrms.zarr", "leads": [360]}, "no forecast pairs"),
    ],
)
def test_a_mistake_is_named_before_anything_is_fetched(options, cause, server, tmp_path):
    addresses = {key: value.format(server.url) for key, value in options.items() if isinstance(value, str)}
    options = options | addresses
    with pytest.raises(qx.InputError, match=cause):
        prepared(tmp_path / "cases.zarr", **options)
    assert not server.chunks() and not (tmp_path / "cases.zarr").exists()


def test_only_prepare_opens_an_address(server):
    for source in (f"{server.url}/gefs.zarr", "archive:wb2-ens"):
        with pytest.raises(qx.InputError, match="only local files"):
            qx.open_cases(source)
    assert not server.sent
