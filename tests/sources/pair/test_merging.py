"""Several tables of one amount become one record."""

import numpy as np
import pytest

import qpfexplore as qx

FORECASTS = "time,lead,station,qpf,spread\n2020-01-01,24,A,1,1\n2020-01-01,24,B,2,1\n2020-01-02,24,A,3,1\n"


@pytest.fixture
def read(tmp_path):
    def read_with_gauges(*gauge_tables, **options):
        (tmp_path / "forecasts.csv").write_text(FORECASTS)
        for number, table in enumerate(gauge_tables):
            (tmp_path / f"gauges{number}.csv").write_text(table)
        return qx.open_cases(tmp_path / "forecasts.csv", obs=str(tmp_path / "gauges*.csv"), **options)

    return read_with_gauges


def test_each_files_gauges_go_to_their_own_stations_and_days(read):
    cases = read(
        "valid_time,station,obs\n2020-01-02,B,20\n2020-01-03,B,40\n",
        "valid_time,station,obs (cm)\n2020-01-03,A,3\n2020-01-02,A,1\n",
    )
    np.testing.assert_array_equal(cases["obs"].sel(lead=24, station=["A", "B"]), [[10, 20], [30, 40]])


def test_files_that_disagree_are_refused_or_lose_only_that_value(read):
    first = "valid_time,station,obs\n2020-01-02,A,10\n2020-01-02,B,20\n2020-01-03,A,30\n"
    second = first.replace("B,20", "B,25")
    with pytest.raises(qx.InputError, match="another value than an earlier file for station B, valid 2020-01-02"):
        read(first, second)
    cases = read(first, second, duplicates="drop")
    np.testing.assert_array_equal(cases["obs"].sel(lead=24), [[10, np.nan], [30, np.nan]])
    assert "1 value of obs dropped: the files disagree" in cases.attrs["notes"]


def test_forecasts_that_only_name_their_stations_take_the_gauges_positions(read):
    six_hourly = [f"2020-01-01 {hour}:00" for hour in ("06", "12", "18")] + ["2020-01-02 00:00"]
    rows = [f"{time},{gauge}\n" for time in six_hourly for gauge in ("B,50,8,2", "A,40,-3,1")]
    cases = read("valid_time,station,lat,lon,obs\n" + "".join(rows), period={"qpf": "24", "obs": "6"})
    first_day = cases.isel(time=0, lead=0).sel(station=["A", "B"])
    assert [first_day[name].values.tolist() for name in ("lat", "lon", "obs")] == [[40, 50], [-3, 8], [4, 8]]
