"""A variable that the user keeps reaches the cases unchanged, on its own start, lead and place, or is refused."""

import grib_archive as ga
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from builders import station_cases

import qpfexplore as qx
from qpfexplore.app.shell.ledger_menus import KEPT, add_correction, corrections_as_options, names_to_keep
from qpfexplore.cli import main
from qpfexplore.messages import InputError
from qpfexplore.sources import cleaning
from qpfexplore.sources.opening import as_cases
from qpfexplore.sources.store.write import write_dataset

STARTS = pd.date_range("2020-01-01", periods=6)
LEADS = [24.0, 48.0]
STATIONS = ["a", "b", "c"]
REGIMES = np.array(["zonal", "Atlantic ridge", "zonal", "blocked", "none", "blocked"])
BOTH = ["CAPE", "regime"]


def forecasts(places=None):
    """Return arrays in which CAPE differs in every case, is often negative, and rises with lead like a total."""
    coords = {"time": STARTS, "lead": LEADS} | (places or {"station": STATIONS})
    dims = tuple(coords)
    shape = tuple(len(labels) for labels in coords.values())
    rng = np.random.default_rng(0)
    qpf = rng.gamma(2, 3, shape).round(1)
    variables = {
        "qpf": (dims, qpf, {"units": "mm"}),
        "spread": (dims, qpf / 4, {"units": "mm"}),
        "obs": (dims, (qpf * rng.uniform(0.8, 1.2, shape)).round(1), {"units": "mm"}),
        "CAPE": (dims, np.arange(qpf.size).reshape(shape) * 125.0 - 1500, {"units": "J/kg"}),
        "regime": ("time", REGIMES),
    }
    return xr.Dataset(variables, coords, {"accumulation_hours": 24})


def grid():
    """Return forecasts on a grid that runs from north to south."""
    data = forecasts({"lat": [48.0, 47.0, 46.0], "lon": [7.0, 8.0, 9.0, 10.0]})
    return data.assign(height=(("lon", "lat"), np.arange(12).reshape(4, 3) * 100))


def table(data=None):
    """Return the forecasts as shuffled rows."""
    rows = (data or forecasts()).to_dataframe().reset_index().rename(columns={"CAPE": "CAPE (J/kg)"})
    return rows.assign(accumulation_hours=24).sample(frac=1, random_state=1)


def gauges(**positions):
    times = pd.date_range("2020-01-02", periods=7)
    rows = pd.MultiIndex.from_product([times, STATIONS], names=["time", "station"]).to_frame(index=False)
    rows = rows.assign(obs=np.random.default_rng(2).gamma(2, 3, len(rows)), accumulation_hours=24)
    return rows.assign(**{name: np.tile(degrees, len(times)) for name, degrees in positions.items()})


def meanings(codes):
    """Return the text of each start's code."""
    meaning_of = dict(zip(codes.attrs["flag_values"].tolist(), codes.attrs["flag_meanings"].split(), strict=True))
    return [meaning_of.get(code) for code in codes.values.reshape(len(codes), -1)[:, 0].tolist()]


def assert_kept(cases, expected=None):
    expected = expected or forecasts()
    labels = {dim: expected[dim].values for dim in expected["qpf"].dims}
    assert cases["CAPE"].dims == cases["qpf"].dims and cases["CAPE"].dtype.kind == "f"
    np.testing.assert_array_equal(cases["CAPE"].sel(labels), expected["CAPE"])
    assert cases["CAPE"].attrs["units"] == "J/kg"
    assert meanings(cases["regime"]) == [regime.replace(" ", "_") for regime in expected["regime"].values]


def saved(data, path):
    if path.suffix == ".csv":
        table(data).to_csv(path, index=False)
    elif path.suffix == ".zarr":
        data.assign(regime=data["regime"].astype(object)).to_zarr(path, zarr_format=2)
    else:
        data.to_netcdf(path)
    return path


@pytest.mark.parametrize("keep", [BOTH, "CAPE (J/kg), regime"])
def test_shuffled_rows_land_on_their_own_cases(keep):
    cases = qx.open_cases(table(), keep=keep)
    assert_kept(cases)
    assert cases["regime"].attrs["flag_meanings"] == "Atlantic_ridge blocked none zonal"
    assert cases["regime"].attrs["flag_values"].tolist() == [0, 1, 2, 3]
    xr.testing.assert_equal(cases.drop_vars(BOTH), qx.open_cases(table()))
    assert "unexplained" not in cases.attrs["notes"]


def test_nothing_is_kept_unasked_and_the_note_offers_it():
    cases = qx.open_cases(table().rename(columns={"CAPE (J/kg)": "xi"}))
    assert set(cases.data_vars) == {"qpf", "spread", "obs"}
    assert "--keep NAME" in cases.attrs["notes"]


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("suffix", [".csv", ".nc", ".zarr"])
def test_files_in_memory_and_lazily(tmp_path, suffix, lazy):
    with qx.open_cases(saved(forecasts(), tmp_path / f"f{suffix}"), keep=BOTH, lazy=lazy) as cases:
        assert bool(cases["CAPE"].chunks) == lazy
        assert_kept(cases)


def test_a_grid_with_variables_over_some_dimensions_in_any_order():
    data = grid()
    muddled = data.isel(time=[3, 0, 5, 1, 4, 2]).transpose("lon", "lead", "lat", "time").set_coords("height")
    for source in (muddled, muddled.chunk(time=2)):
        cases = qx.open_cases(source, keep=[*BOTH, "height"])
        assert_kept(cases, data)
        assert "height" in cases.data_vars
        np.testing.assert_array_equal(cases["height"][2, 1], data["height"].T)


def test_a_list_of_records():
    records = xr.Dataset.from_dataframe(table().reset_index(drop=True).drop(columns="accumulation_hours"))
    assert_kept(qx.open_cases(records, keep=BOTH))


def test_forecasts_alone_and_with_observations_apart():
    alone = table().drop(columns="obs")
    assert_kept(qx.open_cases(alone, keep=BOTH))
    assert_kept(qx.open_cases(alone, obs=gauges(), keep=BOTH))


def test_gauges_take_the_value_of_their_cell():
    data = grid().drop_vars("obs")
    cases = qx.open_cases(data, obs=gauges(lat=[46.1, 47.9, 47.0], lon=[7.1, 9.8, 8.2]), keep=[*BOTH, "height"])
    np.testing.assert_array_equal(cases["CAPE"].sel(station="b"), data["CAPE"].sel(lat=48, lon=10))
    assert cases["height"][3, 1].values.tolist() == [200, 900, 400]
    assert meanings(cases["regime"])[:2] == ["zonal", "Atlantic_ridge"]


def test_it_is_not_differenced_with_running_totals():
    data = forecasts().drop_vars(["obs", "spread"]).drop_attrs(deep=False)
    cases = qx.open_cases(data.assign(qpf=data["qpf"].cumsum("lead")), period="running", keep=BOTH)
    np.testing.assert_allclose(cases["qpf"], data["qpf"])
    assert_kept(cases)


@pytest.mark.parametrize("options", [{"lead": 24}, {"period": "24:start"}, {"lead": 24, "period": "running"}])
def test_it_moves_with_a_forecast_that_has_no_lead(options):
    rows = pd.DataFrame({"valid_time": STARTS, "qpf": np.arange(6.0) ** 2, "CAPE": np.arange(6.0) ** 2})
    if options.get("period") == "running":
        rows["qpf"] = rows["qpf"].cumsum()
    cases = qx.open_cases(rows, keep="CAPE", **options)
    assert cases.sizes["time"] >= 5
    np.testing.assert_array_equal(cases["CAPE"], cases["qpf"])


def test_gaps_drop_no_case_and_codes_are_missing_only_if_stated():
    rows = table().sort_values(["time", "lead", "station"]).astype({"CAPE (J/kg)": object})
    rows.iloc[:3, rows.columns.get_loc("CAPE (J/kg)")] = ["", "M", "-9999"]
    cases = qx.open_cases(rows, keep="CAPE")
    np.testing.assert_array_equal(cases["CAPE"][0, 0], [np.nan, np.nan, -9999])
    assert cases["qpf"].notnull().all() and "--missing-code CAPE=-9999" in cases.attrs["notes"]
    cases = qx.open_cases(rows, keep="CAPE", missing_code={"CAPE": -9999})
    assert int(cases["CAPE"].isnull().sum()) == 3 and "--missing-code" not in cases.attrs["notes"]


def test_a_stray_word_among_numbers_gets_a_warning():
    rows = table().astype({"CAPE (J/kg)": object})
    rows.iloc[0, rows.columns.get_loc("CAPE (J/kg)")] = "err"
    with pytest.raises(InputError, match="'err' among its numbers"):
        qx.open_cases(rows, keep="CAPE", strict=True)
    assert int(qx.open_cases(rows, keep="CAPE", missing_code={"CAPE": "err"})["CAPE"].count()) == len(rows) - 1


def test_the_rows_of_members_must_agree():
    rows = table().drop(columns="spread")
    members = pd.concat([rows.assign(member=number, qpf=rows["qpf"] * number) for number in (1, 2)], ignore_index=True)
    assert_kept(qx.open_cases(members, keep=BOTH))
    members.loc[0, "CAPE (J/kg)"] = 7
    with pytest.raises(InputError, match="only one can be kept"):
        qx.open_cases(members, keep="CAPE")


def test_a_part_of_the_time_is_both_used_and_kept():
    rows = table()
    rows = rows.assign(year=2020, month=1, day=rows["time"].dt.day).drop(columns="time")
    cases = qx.open_cases(rows, keep="day")
    assert cases["day"][:, 0, 0].values.tolist() == cases["time"].dt.day.values.tolist() == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(("data", "suffix"), [(forecasts(), ".csv"), (grid(), ".nc")])
def test_codes_mean_the_same_in_all_files(tmp_path, data, suffix):
    paths = [saved(data.isel(time=slice(first, first + 3)), tmp_path / f"{first}{suffix}") for first in (3, 0)]
    assert_kept(qx.open_cases(paths, keep=BOTH), data)


def test_a_files_own_codes_stay_and_those_of_another_file_follow_them(tmp_path):
    def coded(starts, codes, texts):
        attrs = {"flag_values": np.array([10, 20], np.int8), "flag_meanings": texts}
        data = forecasts().isel(time=starts).assign(regime=("time", np.array(codes, np.int8), attrs))
        return saved(data, tmp_path / f"{starts[0]}.nc")

    paths = [coded([0, 1], [20, 10], "wet dry"), coded([2, 3], [10, 20], "dry calm")]
    regime = qx.open_cases(paths, keep="regime")["regime"]
    assert regime[:, 0, 0].values.tolist() == [20, 10, 20, 21]
    assert meanings(regime) == ["dry", "wet", "dry", "calm"]


@pytest.mark.parametrize(("output", "small_bytes"), [("s.zarr", 2**28), ("s.nc", 2**28), ("s.zarr", 0)])
def test_a_store_grows_with_the_same_codes(tmp_path, monkeypatch, output, small_bytes):
    monkeypatch.setattr(cleaning, "SMALL_BYTES", small_bytes)  # with none, files are read a field at a time
    data = grid().drop_vars("obs")
    first = saved(data.isel(time=[0, 1, 2]), tmp_path / "first.nc")
    second = saved(data.isel(time=[3, 4, 5]), tmp_path / "second.nc")
    store = tmp_path / output
    qx.prepare(qpf=first, output=store, keep=BOTH)
    with pytest.raises(InputError, match="the store keeps CAPE"):
        qx.prepare(qpf=second, output=store)
    qx.prepare(qpf=second, output=store, keep=BOTH)
    qx.prepare(obs=saved(grid()[["obs", "regime"]], tmp_path / "obs.nc"), output=store)
    cases = qx.open_cases(store)
    assert_kept(cases, data)
    assert cases["regime"].attrs["flag_meanings"] == "Atlantic_ridge zonal blocked none"


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_written_cases_keep_their_variables_however_they_are_opened(tmp_path, suffix):
    path = tmp_path / f"cases{suffix}"
    write_dataset(qx.open_cases(table(), keep=BOTH), path)
    for options in ({}, {"keep": BOTH}, {"units": "mm"}, {"obs": gauges()}, {"extras": []}, {"lazy": True}):
        with qx.open_cases(path, **options) as cases:
            assert_kept(cases)
            assert cases.attrs["qpfexplore_cases_format"] == 1
    with pytest.raises(InputError, match="no such column"):
        qx.open_cases(path, keep="shear")


def test_sliced_cases_keep_their_variables():
    cases = qx.open_cases(forecasts(), keep=BOTH).assign(height=("station", [5.0, -2.0, 9.0]))
    sliced = as_cases(cases.sel(lead=48, station="b").isel(time=slice(None, None, -1)))
    assert_kept(sliced, forecasts().sel(lead=[48], station=["b"]))
    assert (sliced["height"] == -2).all()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("season", "uses the name season"),
        ("obs (mm)", "uses the name obs"),
        ("nearby_rain", "start with nearby"),
        ("u/v", "no slash"),
        ("shear", "no such column"),
        ("CAPE (kJ/kg)", "never converted"),
        ("observed", "it is read as obs"),
        ("remark", "72 distinct texts"),
    ],
)
def test_names_that_are_refused(name, cause):
    rows = table(forecasts({"station": list("abcdef")})).rename(columns={"obs": "observed"})
    with pytest.raises(InputError, match=cause):
        qx.open_cases(rows.assign(remark=[f"r{row}" for row in range(len(rows))]), keep=name)


def test_routes_that_cannot_carry_it_are_refused(tmp_path):
    data = grid().drop_vars(["obs", "spread"])
    with pytest.raises(InputError, match="summed to 48 h"):
        qx.open_cases(data, accumulation_hours=48, keep="CAPE")
    with pytest.raises(InputError, match="lies along level"):
        qx.open_cases(data.assign(CAPE=data["CAPE"].expand_dims(level=2)), keep="CAPE")
    with pytest.raises(InputError, match="only in the observations' files"):
        qx.open_cases(table().drop(columns="obs"), obs=gauges().assign(wind=3.0), keep="wind")
    path = saved(data, tmp_path / "f.nc")
    other_grid = saved(data.assign_coords(lon=data["lon"] + 0.4), tmp_path / "g.nc")
    with pytest.raises(InputError, match="never averaged"):
        qx.prepare(qpf=path, grid=other_grid, output=tmp_path / "s.zarr", keep="CAPE")
    other_units = data.assign(CAPE=data["CAPE"].assign_attrs(units="kJ/kg"))
    with pytest.raises(InputError, match="in J/kg and in kJ/kg"):
        qx.open_cases([path, saved(other_units, tmp_path / "k.nc")], keep="CAPE")


def test_it_is_refused_from_an_earlier_run_of_the_ensemble(tmp_path):
    data = grid()
    qpf = saved(data[["qpf"]], tmp_path / "qpf.nc")
    members = data["qpf"].expand_dims(member=[1, 2, 3]).rename("members")
    ensemble = saved(data[["CAPE"]].assign(members=members), tmp_path / "ensemble.nc")
    with pytest.raises(InputError, match="whose runs are not the QPF's"):
        qx.prepare(qpf=qpf, ensemble=ensemble, delay_hours=24, output=tmp_path / "s.zarr", keep="CAPE")


def test_grib_is_refused(tmp_path):
    path = tmp_path / "f.grib2"
    path.write_bytes(ga.message(ga.over(ga.FIRST_DAY, 6, 12), np.arange(30.0), ga.grib2_total(ga.REGULAR)))
    with pytest.raises(InputError, match="only precipitation is read from GRIB"):
        qx.open_cases(path, keep="CAPE")


def test_the_command_line_and_the_ledger(tmp_path):
    path = saved(forecasts(), tmp_path / "f.csv")
    ledger = {row["name"]: row for row in qx.inspect_file(path, keep="CAPE")["ledger"]}
    assert [ledger["CAPE (J/kg)"][key] for key in ("state", "taken_for", "evidence")] == ["used", "kept", "stated"]
    store = str(tmp_path / "s.zarr")
    main(["prepare", "--qpf", str(path), "--obs", str(path), "--keep", "CAPE,regime", "-o", store])
    assert_kept(qx.open_cases(store))


def test_the_upload_menus_keep_several_names():
    corrections = add_correction(add_correction({}, [], "", ["CAPE"], KEPT), [], "", ["regime"], KEPT)
    assert names_to_keep(corrections) == BOTH
    assert corrections_as_options(corrections) == ({}, [])


def test_cases_with_a_further_variable_are_still_summed_unless_it_is_asked_for(caplog):
    cases = station_cases(days=20, leads=(24, 48), members=3, gaps=0).assign_attrs(accumulation_hours=24)
    cases = cases.assign(cape=cases["qpf"].drop_attrs() * 100)
    summed = qx.open_cases(cases, accumulation_hours=48, variables={"obs": "none"})
    assert "cape" not in summed and "cape left out" in caplog.text
    with pytest.raises(qx.InputError, match="cannot keep cape"):
        qx.open_cases(cases, accumulation_hours=48, variables={"obs": "none"}, keep="cape")


@pytest.mark.parametrize(
    ("texts", "doubt"), [(["trough", "Trough"], "spell them alike"), (["1 234,5", "2 500,0"], "kept as classes")]
)
def test_classes_that_look_like_mistakes_get_a_warning(texts, doubt, caplog):
    table = station_cases(days=2, stations=1, gaps=0).to_dataframe().reset_index().assign(regime=texts)
    assert qx.open_cases(table, keep="regime")["regime"].attrs["flag_values"].size == 2
    assert doubt in caplog.text
