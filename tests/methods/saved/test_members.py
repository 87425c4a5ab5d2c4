"""A saved model gives new forecasts members that add up. The cases are synthetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from builders import sample, slow, station_cases

import qpfexplore as qx
from qpfexplore.cli import main
from qpfexplore.methods.saved import past_dates
from qpfexplore.methods.scenarios import past_weather
from qpfexplore.sources.store.write import write_dataset

ENSEMBLE = station_cases(days=120, stations=5, leads=(24, 72), members=9)
NO_ENSEMBLE = ENSEMBLE.drop_vars(["members", "member"], errors="ignore")
BOTH = pytest.mark.parametrize("cases", [ENSEMBLE, NO_ENSEMBLE], ids=["ensemble", "past dates"])
SPLIT = "2020-04-01"


def new_forecasts(cases):
    return cases.drop_vars("obs").sel(time=slice(SPLIT, None))


@BOTH
@pytest.mark.parametrize("method", ["csgd", *slow("spatial")])
@pytest.mark.parametrize("newest", [[], ["--newest"]], ids=["all", "newest"])
def test_the_commands_write_the_members_that_scenarios_gave(cases, method, newest, tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    write_dataset(cases, "cases.nc")
    write_dataset(cases.drop_vars("obs"), "new.nc")
    assert main(f"fit cases.nc --method {method} --split {SPLIT} -o model.nc".split()) == 0
    assert main(["predict", "model.nc", "new.nc", "--members", "12", "--seed", "3", "-o", "out.nc", *newest]) == 0
    assert caplog.text.count("ordered by past dates") == ("members" not in cases)
    written = xr.load_dataset("out.nc", decode_timedelta=False)["members"].sel(time=slice(SPLIT, None))
    expected = qx.scenarios(cases, method, members=12, seed=3, split=SPLIT)
    assert written["member"].attrs["standard_name"] == "realization"
    assert written.attrs["ordering"] == expected.attrs["ordering"]
    assert written.sizes["time"] == (1 if newest else 29)
    np.testing.assert_allclose(written, expected.sel(time=written["time"]), rtol=1e-6)


def test_a_table_gets_a_column_for_each_member(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = qx.fit(ENSEMBLE, "emos", split=SPLIT)
    model.save("model.nc")
    write_dataset(new_forecasts(ENSEMBLE), "new.nc")
    assert main(["predict", "model.nc", "new.nc", "--members", "3", "-o", "out.csv"]) == 0
    expected = model.predict(new_forecasts(ENSEMBLE), members=3)["members"].values.reshape(-1, 3)
    np.testing.assert_allclose(pd.read_csv("out.csv")[["member_1", "member_2", "member_3"]], expected)


@BOTH
def test_a_lazy_forecast_gets_the_same_members_lazily(cases):
    model = qx.fit(cases, "emos", split=SPLIT)
    lazy = model.predict(new_forecasts(cases).chunk(station=2), members=6)["members"]
    assert lazy.chunks
    xr.testing.assert_identical(lazy.compute(), model.predict(new_forecasts(cases), members=6)["members"])


def test_a_forecast_may_have_other_stations_and_fewer_leads():
    wet = NO_ENSEMBLE.assign(obs=NO_ENSEMBLE["obs"] + 50)
    model = qx.fit(wet, "emos", split=SPLIT)
    forecast = new_forecasts(wet).isel(station=[3, 1, 1], lead=[1]).assign_coords(station=["S3", "S1", "new"])
    members = model.predict(forecast, members=30)["members"]
    anomalies = members - members.mean("member")
    assert xr.corr(anomalies.sel(station="new"), anomalies.sel(station="S1")) > 0.6
    assert xr.corr(anomalies.sel(station="S3"), anomalies.sel(station="S1")) < 0.4


def test_a_start_within_the_training_period_uses_no_later_date():
    members = qx.fit(NO_ENSEMBLE, "emos").predict(NO_ENSEMBLE.sel(time=["2020-02-01"]), members=60)["members"]
    assert "2020-01-01 to 2020-01-28;" in members.attrs["ordering_basis"]


def test_a_model_keeps_a_bounded_past_and_still_orders_every_point(monkeypatch):
    monkeypatch.setattr(past_dates, "USUAL_OBSERVATIONS", 3000)
    monkeypatch.setattr(past_weather, "MOST_OBSERVATIONS", 15_000)
    cases = sample(lead=[0], time=slice(260), y=slice(20), x=slice(20))
    model = qx.fit(cases.assign(obs=cases["obs"] + 50).isel(time=slice(250)), "emos")
    assert model.dataset["past_obs"].shape == (1, 150, 100)
    ranks = model.predict(cases.isel(time=slice(255, None)), members=40)["members"].values.argsort().argsort()
    next_door, far_off = (
        np.corrcoef(ranks[:, :, :, :-step].ravel(), ranks[:, :, :, step:].ravel())[0, 1] for step in (1, 15)
    )
    assert next_door > 0.6 and far_off < next_door - 0.2


@pytest.mark.parametrize(("method", "count", "cause"), [("m4", 5, "only an interval"), ("emos", 0, "whole number")])
def test_members_that_cannot_be_are_refused(method, count, cause):
    with pytest.raises(qx.InputError, match=cause):
        qx.fit(ENSEMBLE, method).predict(ENSEMBLE, members=count)
