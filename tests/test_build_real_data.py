"""The script that builds the real records, on made-up files in the publishers' layouts and on the records themselves.

The censored logistic peer is here too, since the first of those records is what it is checked on.
"""

import csv
import dataclasses
import gzip
import runpy
import sys
from pathlib import Path

import build_real_data as script
import numpy as np
import pandas as pd
import pytest
import rdata
import scoringrules
import xarray as xr

import qpfexplore as qx

RECORDS = {record.name: record for record in script.RECORDS}


def amounts(*shape, seed=0):
    return np.random.default_rng(seed).gamma(0.7, 4, shape).round(2)


def write_r(sources, **objects):
    for name, value in objects.items():
        rdata.write_rda(sources / f"{name}.rda", {name: value})


def write_rain(sources, rain):
    """R keeps dates as days since 1970 with the class Date, which rdata cannot write unaided."""
    days = (rain["date"] - pd.Timestamp("1970-01-01")).dt.days.astype(float)
    contents = rdata.conversion.convert_python_to_r_data({"rain": rain.assign(date=days)}, file_type="rda")
    column = contents.object.value[0].value[0]
    converter = rdata.conversion.ConverterFromPythonToR()
    column.attributes = converter.convert_to_r_attributes({"class": "Date"})
    column.info.attributes = column.info.object = True
    rdata.unparser.unparse_file(sources / "rain.rda", contents, file_type="rda")


def frankfurt_source(sources):
    rain = pd.DataFrame(amounts(4, 53), columns=["obs", *script.FRANKFURT_FORECASTS])
    rain.insert(0, "date", pd.to_datetime(["2007-01-06", "2007-01-07", "2007-01-31", "2007-02-01"]))
    write_rain(sources, rain)
    return rain


def east_africa_source(sources):
    """Each month has a row to keep at either lead, one at another lead, and two with the same key."""
    for name in script.EAST_AFRICA_MONTHS:
        month = name.removesuffix(".txt")
        rows = pd.DataFrame({"FCdate": int(f"{month}0112"), "step": [72, 24, 48, 24, 24], "lat": 1.5, "lon": 36.0})
        rows["STAT_ID"] = [63001, 63001, 63001, 63002, 63002]
        rows["VT"] = int(f"{month}01") + rows["step"] // 24
        rows = rows.join(pd.DataFrame(amounts(5, 53), columns=["OBS", *script.EAST_AFRICA_FORECASTS]))
        rows.to_csv(sources / name, sep="\t", index=False)


def us_source(sources):
    """A grid of 3 x 4 cells less one corner, with its points in no order."""
    rows, columns = np.divmod(np.random.default_rng(0).permutation(11), 4)
    lon, lat = script.US_PROJECTION(-700_000 + 60_000.0 * columns, 200_000 + 60_000.0 * rows, inverse=True)
    qpf, obs = amounts(5, 11), amounts(5, 11, seed=1)
    obs[2, 3] = np.nan
    write_r(sources, GFSNAMfcstEx=qpf, GFSNAMobsEx=obs, GFSNAMlocEx=pd.DataFrame({"Lat": lat, "Lon": lon}))
    return rows, columns, qpf, obs


def write_fold(path, variable, values):
    coords = {"time": np.arange(len(values)), "lat": np.arange(3), "lon": np.arange(-25, -21.5)}
    xr.DataArray(values, coords, name=variable).to_netcdf(path)


def africa_source(sources):
    qpf, obs = amounts(1461, 3, 4) + 0.002, amounts(1461, 3, 4, seed=1)
    for names, variable, values in [
        (script.AFRICA_FORECASTS, "val_preds", qpf),
        (script.AFRICA_OBSERVATIONS, "val_tar", obs),
    ]:
        for name, fold in zip(names, np.split(values, [365, 731, 1096]), strict=True):
            write_fold(sources / name, variable, fold)
    return qpf, obs


def brazil_source(sources):
    (sources / "gefs.csv").write_text(
        "date_ref,date_forecast,ana_code,mean_precipitation\n2023-01-04,2023-01-05,A,1.50\n"
    )
    (sources / "merge.csv").write_text("date_ref,ana_code,mean_precipitation\n2023-01-05,A,2.25\n")


@pytest.fixture
def sources(tmp_path):
    (tmp_path / "sources").mkdir()
    return tmp_path / "sources"


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "built"


@pytest.fixture
def run(sources, folder, capsys):
    return lambda: (script.main([str(sources), str(folder)]), capsys.readouterr().out)


def test_frankfurt_keeps_every_day_and_amount(sources, folder, run):
    rain = frankfurt_source(sources)
    run()
    built = pd.read_csv(folder / "frankfurt.csv", parse_dates=["date"])
    pd.testing.assert_frame_equal(built, rain, check_dtype=False)
    assert qx.open_cases(folder / "frankfurt.csv").sizes["member"] == 51


def test_east_africa_drops_other_leads_and_every_row_of_a_repeated_key(sources, folder, run):
    east_africa_source(sources)
    may = sources / "201105.txt"  # some months are published with commas and quoted names
    pd.read_csv(may, sep="\t").to_csv(may, index=False, quoting=csv.QUOTE_NONNUMERIC)
    _, printed = run()
    built = pd.read_csv(folder / "east_africa/stations.csv.gz")
    assert built["step"].tolist() == [24, 72] * 9
    assert set(built["STAT_ID"]) == {63001}
    assert "Dropped 9 rows at leads other" in printed
    assert "Dropped all 18 rows that share" in printed


@pytest.mark.parametrize("turned", [False, True])
def test_us_points_land_in_their_cells(sources, folder, run, turned):
    rows, columns, qpf, obs = us_source(sources)
    if turned:
        write_r(sources, GFSNAMfcstEx=qpf.T, GFSNAMobsEx=obs.T)
    _, printed = run()
    built = xr.load_dataset(folder / "grids/us.nc", decode_timedelta=False).sel(lead=0)
    np.testing.assert_allclose(built["qpf"].values[:, rows, columns], qpf, rtol=1e-6)
    np.testing.assert_allclose(built["obs"].values[:, rows, columns], obs, rtol=1e-6)
    assert built.isel(y=2, x=3).to_dataarray().isnull().all()
    corner = qpf[:, (rows < 2) & (columns < 2)]
    np.testing.assert_allclose(built["spread"][:, 0, 0], corner.std(axis=1, ddof=1), rtol=1e-6)
    assert "placeholders" in printed
    assert "The spread is ours" in printed
    assert qx.open_cases(folder / "grids/us.nc").sizes["time"] == 5


def test_africa_joins_the_folds_in_order_and_rounds_them(sources, folder, run):
    qpf, obs = africa_source(sources)
    _, printed = run()
    built = xr.load_dataset(folder / "grids/africa.nc", decode_timedelta=False).sel(lead=24)
    np.testing.assert_allclose(built["qpf"], qpf[:1460].round(2), atol=1e-4)
    np.testing.assert_allclose(built["obs"], obs[:1460], atol=1e-4)
    assert built["time"][-1] == np.datetime64("2014-11-30T06")
    assert "Kept the first 1,460 of 1,461 days" in printed
    assert qx.open_cases(folder / "grids/africa.nc").sizes["time"] == 1460


def test_brazil_is_only_compressed(sources, folder, run):
    brazil_source(sources)
    run()
    for name in ("gefs.csv", "merge.csv"):
        assert gzip.decompress((folder / f"brazil/{name}.gz").read_bytes()) == (sources / name).read_bytes()


def test_a_record_is_skipped_with_the_name_of_the_file_that_it_lacks(sources, folder, run):
    east_africa_source(sources)
    (sources / "201102.txt").unlink()
    status, printed = run()
    assert f"East Africa: skipped, since {sources} lacks 201102.txt\n" in printed
    assert status == 1
    assert not folder.exists()


def test_the_verdict_and_the_exit_status_follow_the_fingerprint(sources, run, monkeypatch):
    brazil_source(sources)
    status, printed = run()
    assert status == 1
    assert "DIFFERS" in printed
    assert "forecasts: 1 here, 76,800 in ours" in printed

    like_the_stand_in = dataclasses.replace(RECORDS["Brazil"], ours={"forecasts": 1, "sum of observations": 2.25})
    monkeypatch.setattr(script, "RECORDS", [RECORDS["Frankfurt"], like_the_stand_in])
    status, printed = run()
    assert status == 0
    assert "1 of 2 records were built and agree" in printed


@pytest.mark.filterwarnings("ignore::UserWarning")  # rdata's, on a file that it does not know
@pytest.mark.parametrize(
    ("write", "name"),
    [
        (frankfurt_source, "rain.rda"),
        (east_africa_source, "201012.txt"),
        (africa_source, "subset_val_target_v2+time_fold2.nc"),
    ],
)
def test_a_web_page_saved_in_place_of_a_file_is_named_and_stops_no_other_record(sources, run, write, name):
    write(sources)
    brazil_source(sources)
    (sources / name).write_text("<!DOCTYPE html>\n<html></html>\n")
    _, printed = run()
    assert f"NOT BUILT: {name} " in printed
    assert "Brazil: built" in printed


@pytest.mark.parametrize(
    ("objects", "cause"),
    [
        ({"GFSNAMlocEx": pd.DataFrame({"Lat": [35.0, 35.2], "Lon": [-95.0, -95.3]})}, "do not lie on the expected"),
        ({"GFSNAMobsEx": amounts(5, 7)}, "lists 11 points"),
        ({"GFSNAMobsEx": amounts(4, 11)}, "has 5 times, but GFSNAMobsEx.rda has 4"),
    ],
)
def test_us_files_that_do_not_fit_together_are_refused(sources, run, objects, cause):
    us_source(sources)
    write_r(sources, **objects)
    assert cause in run()[1]


def test_a_short_fold_is_refused_since_it_would_shift_the_dates(sources, run):
    africa_source(sources)
    write_fold(sources / script.AFRICA_FORECASTS[1], "val_preds", amounts(300, 3, 4))
    assert "fold1.nc has 300 days" in run()[1]


def test_without_rdata_it_says_what_to_install(sources, run, monkeypatch):
    frankfurt_source(sources)
    monkeypatch.setitem(sys.modules, "rdata", None)
    assert "pip install rdata" in run()[1]


def test_the_help_names_every_file():
    for record in script.RECORDS:
        assert set(record.needs + record.makes) <= set(script.__doc__.split())


@pytest.mark.parametrize("name", RECORDS)
def test_the_fingerprints_are_those_of_our_records(real_data, name):
    assert RECORDS[name].differences(real_data) == []


def test_september_as_published_gives_our_september(real_data):
    built, _ = script.read_east_africa([real_data / "east_africa/201009-as-published.txt"])
    ours = pd.read_csv(real_data / "east_africa/stations.csv.gz")
    pd.testing.assert_frame_equal(built, ours[ours["FCdate"] < 2010100100], check_exact=True)


@pytest.mark.parametrize(("name", "tolerance"), [("us", 1e-5), ("africa", 0.011)])  # Africa's amounts are rounded
def test_the_recipe_gives_our_spread(real_data, name, tolerance):
    ours = xr.load_dataset(real_data / f"grids/{name}.nc", decode_timedelta=False).isel(lead=0)
    np.testing.assert_allclose(script.neighbourhood_spread(ours["qpf"].values), ours["spread"], rtol=0, atol=tolerance)


def test_the_projection_puts_our_us_cells_in_rows_and_columns(real_data):
    ours = xr.load_dataset(real_data / "grids/us.nc", decode_timedelta=False)
    east, north = script.US_PROJECTION(ours["lon"].values, ours["lat"].values)
    for metres, expected in zip((north, east), np.indices(east.shape), strict=True):
        cells, positions = script.us_axis(metres)
        np.testing.assert_array_equal(cells, expected)
        np.testing.assert_allclose(positions[cells], metres, rtol=0, atol=1)


@pytest.fixture(scope="module")
def peers():
    return runpy.run_path(str(Path(__file__).parents[1] / "benchmarks/peers.py"))


def test_the_peer_minimises_the_crps_of_a_censored_logistic(peers):
    obs, location, scale = np.array([[0, 0, 0.4, 3], [-1, 2, -0.5, 1], [0.5, 1, 2, 0.3]])
    quantiles = location[:, None] + scale[:, None] * np.log(1 / ((np.arange(20_000) + 0.5) / 20_000) - 1)
    expected = scoringrules.crps_ensemble(obs, np.maximum(quantiles, 0), estimator="qd")
    np.testing.assert_allclose(peers["_censored_logistic_crps"](obs, location, scale), expected, atol=1e-4)


def test_the_peers_refuse_an_ensemble_with_no_control_run(sources, folder, run, peers):
    frankfurt_source(sources)
    run()
    with pytest.raises(ValueError, match="one control run"):
        peers["peer_table"](qx.open_cases(folder / "frankfurt.csv").drop_sel(member="CTR"))


def test_the_censored_logistic_peer_gives_the_published_crps(real_data, peers):
    """Arnold, Walz, Ziegel and Gneiting sum over amounts 0.1 mm apart, which gives 0.001 less than the integral."""
    rows = peers["peer_table"](qx.open_cases(real_data / "frankfurt.csv"))
    verified = rows.index.get_level_values("time") >= "2015-01-01"
    obs = rows.loc[verified, "obs"].to_numpy()
    quantiles = peers["censored_logistic"](rows[~verified], rows[verified], (np.arange(5000) + 0.5) / 5000)
    assert quantiles.shape == (721, 5000)

    steps = np.arange(1501) / 10
    cdf = np.array([np.searchsorted(each, steps, side="right") for each in quantiles]) / 5000
    summed = 0.1 * ((cdf - (obs[:, None] <= steps)) ** 2).sum(axis=1)
    assert summed.mean() == pytest.approx(0.6474, abs=1e-4)
    assert scoringrules.crps_ensemble(obs, quantiles, estimator="qd").mean() == pytest.approx(0.6484, abs=1e-4)
