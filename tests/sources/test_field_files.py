"""Files as users have them, with their right values. They are in the folder ``field`` beside the real data."""

import numpy as np
import pytest

import qpfexplore as qx
from qpfexplore.cases.layout import warnings_in


@pytest.fixture(autouse=True)
def in_the_field_folder(real_data, monkeypatch):
    if not (real_data.parent / "field").is_dir():
        pytest.skip("they read users' kinds of file, from the folder 'field' beside the real data")
    monkeypatch.chdir(real_data.parent / "field")


@pytest.fixture
def prepared(tmp_path_factory):
    def run(**settings):
        output = tmp_path_factory.mktemp("store") / "cases.zarr"
        qx.prepare(output=output, **settings)
        return qx.open_cases(output)

    return run


@pytest.fixture(params=["open_cases", "prepare"])
def paired(request, prepared):
    """Both ways in must give the same."""
    if request.param == "open_cases":
        return qx.open_cases
    return lambda forecasts, **settings: (
        prepared(qpf=forecasts, **settings)
        if "two-files" in forecasts or "brazil" in forecasts
        else prepared(ensemble=forecasts, **settings)
    )


def near(value, within=0.02):
    return pytest.approx(value, abs=within)


def total(array):
    return float(array.astype(float).sum())


def doubts(cases):
    return " ".join(warnings_in(cases.attrs.get("notes", "").splitlines()))


def first(cases):
    return np.datetime_as_string(cases["time"].values[0], "h")


def fields(path, **settings):
    return qx.inspect_file(path, **settings)["fields"]


def test_running_totals_beside_six_hour_observations():

    cases = qx.open_cases("running-totals/a.nc")
    assert total(cases["qpf"]) == near(3053.43)


def test_one_falling_value(paired):
    cases = paired("one-falling-value/tp2.nc")
    assert total(cases["qpf"]) == near(183.48) and int(cases["members"].isnull().sum()) >= 1


def test_era5_land_restarts_at_midnight(prepared):
    obs = prepared(ensemble="era5-land/ens.grib2", obs="era5-land/era5land.nc", grid="obs")["obs"]
    assert (float(obs.mean()), float(obs.max())) == (near(0.26, 0.005), near(14.5, 0.05))


@pytest.mark.parametrize("name", ["era5.nc", "era5.grib"])
def test_era5_as_cfgrib_saves_it(paired, name):
    obs = paired("era5-cfgrib/ens.grib2", obs=f"era5-cfgrib/{name}")["obs"]
    assert obs.values[:, :, 0, 0].ravel() == near([6, 6, 6, 6])


def test_era5_every_sixth_hour(paired):
    assert "hourly" in doubts(paired("era5-every-6h/e.grib2", obs="era5-every-6h/era5.nc"))


def test_gefs_buckets(paired):
    assert total(paired("gefs-buckets/gefs.nc", accumulation_hours=24)["qpf"].sel(lead=24)) == near(233.07)


def test_weatherbench(paired):
    cases = paired("weatherbench/ens.nc", obs="weatherbench/era5.nc", accumulation_hours=24)
    assert total(cases["qpf"].sel(lead=48)) == near(1524.04)


def test_a_pattern_does_not_take_the_observation():
    cases = qx.open_cases("obs-as-member/a.csv", variables={"obs": "PCP24.obs", "members": "PCP24.*"})
    assert cases.sizes["member"] == 3 and "takes 3" in cases.attrs["notes"]
    # Between its members' own 2.5% and 97.5% points it would be 25.0; raw gives their whole range.
    assert qx.verify(cases, methods="raw").table()["interval_score"].item() == near(23.86)


@pytest.mark.parametrize(("name", "variables"), [("a.csv", {}), ("b.csv", {"lead": "lead_day"})])
def test_leads_in_days(name, variables):
    assert qx.open_cases(f"lead-in-days/{name}", variables=variables)["lead"].values.tolist() == [24, 120, 240]


def test_a_date_that_is_the_valid_date():
    cases = qx.open_cases("valid-date/a.csv")
    assert (cases.sizes["time"], first(cases)) == (60, "2023-03-01T00")


def test_naming_the_valid_time_does_not_hide_the_start():
    assert qx.open_cases("named-valid-time/a.csv", variables={"valid_time": "value_time"})["lead"].item() == 120


def test_met():
    assert qx.open_cases("met/orank06.txt")["lead"].values.tolist() == [6]
    for name in ("orank.txt", "e.stat"):
        cases = qx.open_cases(f"met/{name}")
        assert cases["lead"].values.tolist() == [24, 48]
        assert (total(cases["obs"]), total(cases["members"])) == (near(791.90), near(5843.09))
    (field,) = fields("met/pcp.nc")
    assert (field["start"][:13], field["end"][:13], field["max_mm"]) == ("2023-03-01T00", "2023-03-02T00", 11)


def test_verif():
    assert "members" not in qx.open_cases("verif/probabilities.txt")
    for kind in ("txt", "nc"):
        assert total(qx.open_cases(f"verif/inches.{kind}")["members"]) == near(5843.09, 0.2)
        cases = qx.open_cases(f"verif/unixtime.{kind}")
        assert (cases["obs"].count(), first(cases), total(cases["obs"])) == (360, "2023-03-01T00", near(791.90))


def test_harp():
    assert first(qx.open_cases("harp/f.csv")).startswith("2019-02-17")


def test_observations_that_are_all_zero():
    cases = qx.open_cases("obs-all-zero/a.csv")
    assert "every observation" in qx.verify(cases, methods="m0").warnings()[0]


def test_cf_conventions(prepared):
    assert fields("cf/hour.nc", period="6")[0]["end"].endswith("T12:00:00Z")
    assert first(qx.open_cases("cf/frt.nc")) == "2024-01-01T00"
    assert all((one["max_mm"] or 0) < 999 for one in fields("cf/range.nc"))
    assert any(one["missing_fraction"] for one in fields("cf/range.nc"))
    assert fields("cf/mean.nc", units="mm", period="6")[0]["hours"] == 6
    assert fields("cf/wgrib2.nc")[0]["run"]
    cases = prepared(qpf="cf/km.nc")
    assert (cases["lat"].values[0, 0], cases["lon"].values[0, 0]) == (near(52), near(10))


@pytest.mark.parametrize(("kind", "pairs", "observed"), [("csv", 360, 791.90), ("nc", 480, 1474.20)])
def test_two_files(paired, kind, pairs, observed):
    cases = paired(f"two-files/fc.{kind}", obs=f"two-files/obs.{kind}")
    assert ((cases["qpf"] + cases["obs"]).count(), total(cases["obs"])) == (pairs, near(observed))


def test_grib_against_gauges(paired):
    obs = paired("gauges/e.grib2", obs="gauges/gauges.csv")["obs"].values
    assert sorted(obs[np.isfinite(obs)]) == near([0, 3.2])


def test_units_by_role():
    cases = qx.open_cases("mixed-units/a.csv", units={"qpf": "m"}, period="6")
    assert (total(cases["qpf"]), total(cases["obs"])) == (near(922.54), near(172.31))
    # Its tp never falls with lead, so left alone it is differenced, and then agrees with the observations.
    assert total(qx.open_cases("mixed-units/a.csv", units={"qpf": "m"})["qpf"]) == near(213.11)
    assert "metres" in doubts(qx.open_cases("mixed-units/a.csv"))


def test_dates_with_no_name():
    assert qx.open_cases("unnamed-index/a.csv")["obs"].count() == 60
    for kind in ("csv", "txt"):
        cases = qx.open_cases(f"unnamed-index/rain.{kind}")
        assert (cases["obs"].count(), cases.sizes["member"]) == (199, 11)


def test_open_meteo():
    cases = qx.open_cases("open-meteo/om.csv")
    assert (cases.sizes["time"], cases.sizes["member"], total(cases["members"])) == (60, 5, near(839.94))
    cut = qx.open_cases("open-meteo/cut_om.csv")
    assert (
        cut["members"].isnull().sum() == 2
        and "2 impossible values" in doubts(cut)
        and "valid 2023-04-29" in doubts(cut)
    )


@pytest.mark.parametrize(("name", "hours"), [("six.nc", 6), ("day.nc", 24)])
def test_sums_made_by_cdo(name, hours):
    assert "odd" in " ".join(qx.inspect_file(f"cdo/{name}")["notes"])
    assert {one["hours"] for one in fields(f"cdo/{name}", period=str(hours))} == {hours}


@pytest.mark.parametrize(
    ("path", "count", "start", "largest"),
    [
        ("nws/QPF.20220822_0700.nc.gz", 44, "2022-08-22T06", 12.7),
        ("nws/qpe.20220803_1200.nc.gz", 1, "2022-08-03T06", 1.27),
        ("nws/abrfc_qpe_01hr_2025102413Z.nc.gz", 1, "2025-10-24T12", 27.31),
        ("capa", 1, "2023-12-17T06", 158.5),
    ],
)
def test_national_services(path, count, start, largest):
    found = fields(path)
    assert (len(found), found[0]["start"][:13]) == (count, start)
    assert max(one["max_mm"] or 0 for one in found) == near(largest, 0.05)


def test_puerto_ricos_mercator_grid(prepared):
    cases = prepared(qpf="nws/pr.grib2")
    assert cases["qpf"].shape[2:] == (225, 339)
    assert (float(cases["lat"].max()), float(cases["lon"].max()) % 360) == (near(19.522), near(296.016))


def test_grib1_members():
    assert len({one["member"] for one in fields("grib1-members/enda.grib")}) == 10


@pytest.mark.slow
def test_brazil(real_data, paired):
    gefs, merge = (str(real_data / f"brazil/{name}.csv.gz") for name in ("gefs", "merge"))
    cases = paired(gefs, obs=merge)
    both = cases["qpf"].notnull() & cases["obs"].notnull()
    assert both.sum() == 75_840
    assert (total(cases["qpf"].where(both)), total(cases["obs"].where(both))) == (
        near(385_124.2, 0.1),
        near(319_452.1, 0.1),
    )


def test_the_neighbourhood_gives_the_spread_of_the_us_grid(real_data):
    given = qx.open_cases(real_data / "grids/us.nc")
    made = qx.open_cases(real_data / "grids/us.nc", make_spread="neighbourhood")
    np.testing.assert_allclose(made["spread"], given["spread"], atol=0.011)
