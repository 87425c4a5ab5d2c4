"""Persistence and climatology: skill against a weak reference is no skill."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from builders import station_cases
from hypothesis import given
from hypothesis import strategies as st

import qpfexplore as qx


@given(seed=st.integers(0, 99), leads=st.sets(st.sampled_from([0, 6, 24, 30, 72]), min_size=1), lazy=st.booleans())
def test_persistence_is_the_newest_observation_of_any_lead_made_by_the_start(seed, leads, lazy):
    cases = station_cases(seed, days=40, stations=2, leads=sorted(leads), gaps=0.3)
    valid = cases["time"] + cases["lead"] * np.timedelta64(1, "h")
    hours = (valid - cases["time"][0]) / np.timedelta64(1, "h")
    cases["obs"] = cases["obs"] * 0 + (hours * 7 % 11) * xr.DataArray([1, 2], dims="station")
    rows = cases[["obs"]].assign(valid=valid).to_dataframe().reset_index().dropna().sort_values("valid")
    errors = []
    for case in rows[rows["time"] >= "2020-01-25"].itertuples():
        made = rows[(rows["station"] == case.station) & (rows["valid"] <= case.time) & (rows["valid"] < case.valid)]
        errors.append(abs(made["obs"].iloc[-1] - case.obs))
    table = qx.verify(cases.chunk(station=1) if lazy else cases, methods="climatology", split="2020-01-25").table()
    persistence = table["crps"] / (1 - table["crps_skill_persistence"])
    assert persistence.item() == pytest.approx(np.mean(errors))


def knowing_only(cases, mean):
    """A QPF that is the true mean of the time, and knows nothing of the day's weather."""
    mean = np.broadcast_to(np.asarray(mean, float)[:, None, None], cases["qpf"].shape)
    cases["qpf"][:], cases["spread"][:] = mean, 1
    cases["obs"][:] = mean * np.random.default_rng(0).gamma(0.7, 1 / 0.7, mean.shape)
    return cases


@pytest.mark.parametrize("years", [1, 4])
@pytest.mark.parametrize("scheme", ["split", "rolling", "seasonal"])
def test_a_qpf_that_knows_only_the_calendar_of_a_monsoon_has_no_skill(years, scheme):
    cases = station_cases(days=365 * (years + 1), stations=20)
    monsoon = 0.3 + 12 * np.exp(-(((cases["time"].dt.dayofyear - 210) / 45) ** 2))
    last_year = cases["time"].values[-365]
    settings = {"split": last_year} if scheme == "split" else {"selection": qx.Selection(first=last_year)}
    table = qx.verify(knowing_only(cases, monsoon), methods="easyuq", training=scheme, **settings).table()
    assert -0.1 < table["crps_skill_climatology"].item() < 0.05


def test_nor_has_one_that_knows_only_the_time_of_day():
    cases = station_cases(days=2 * 500, stations=10, leads=(12,), step="12h")
    afternoons = np.where(cases["time"].dt.hour == 0, 8, 0.5)
    table = qx.verify(knowing_only(cases, afternoons), methods="easyuq", split="2021-02-01").table()
    assert abs(table["crps_skill_climatology"].item()) < 0.05


def test_climatology_is_the_points_own_or_else_that_of_all():
    cases = station_cases(days=4 * 365, stations=3, gaps=0)
    cases["obs"][:] = cases["time"].dt.month.values[:, None, None] * [1, 100, np.nan]
    forecast = qx.fit(cases, method="climatology").predict(cases.sel(time=["2023-07-16"]), quantiles=[0.25, 0.75])
    np.testing.assert_allclose(forecast["quantiles"].squeeze(), [[7, 7], [700, 700], [7, 700]], rtol=0.15)


def test_a_season_never_seen_gets_the_nearest_one():
    cases = station_cases(days=240, stations=1, gaps=0)
    cases["obs"][:, 0, 0] = np.arange(240)
    september = qx.fit(cases, method="climatology").distribution(0, time=pd.Timestamp("2020-09-20"))
    assert september.quantile([0.01, 0.99]).tolist() == [[180, 239]]


def test_persistence_is_as_many_categories_out_as_its_rps_says():
    cases = station_cases(days=60, stations=1, gaps=0)
    cases["obs"][:, 0, 0] = np.tile([0, 7], 30)
    table = qx.verify(cases, methods="climatology", split="2020-02-01").table().iloc[0]
    assert [table[rule] / (1 - table[f"{rule}_skill_persistence"]) for rule in ("rps", "brier")] == pytest.approx(
        [3, 1]
    )
