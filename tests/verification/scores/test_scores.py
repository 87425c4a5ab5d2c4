import numpy as np
import pytest
import scoringrules
import xarray as xr
from builders import sample, station_cases

import qpfexplore as qx
from qpfexplore.cases import tiles

REFERENCE = {
    ("frankfurt.csv", "2015-01-01", 0, 721): [
        (0.9806, 7.332, 9.771),
        (0.9806, 7.518, 9.824),
        (0.9806, 6.938, 9.294),
        (0.9834, 5.444, 7.173),
        (0.9653, 5.457, 10.009),
        (0.9750, 6.885, 10.251),
    ],
    ("east_africa/stations.csv.gz", "2011-02-01", 24, 2026): [
        (0.9457, 17.458, 51.059),
        (0.9521, 18.614, 49.821),
        (0.9368, 17.461, 51.673),
        (0.9580, 19.071, 46.947),
        (0.9265, 15.874, 52.838),
        (0.9289, 16.640, 52.353),
    ],
}


@pytest.mark.parametrize("key", REFERENCE)
def test_reference_values(real_data, key):
    name, split, lead, count = key
    table = qx.verify(qx.open_cases(real_data / name).sel(lead=lead), split=split).table()
    assert (table["n"] == count).all()
    difference = table[["hit_rate", "mean_width", "interval_score"]].to_numpy() - REFERENCE[key]
    assert (np.abs(difference) <= [0.000051, 0.00051, 0.00051]).all()


def test_scores_equal_those_computed_from_the_intervals(monkeypatch):
    monkeypatch.setattr(tiles, "BLOCK_CASES", 900)
    monkeypatch.setattr(tiles, "TILE_CASES", 600)
    cases = station_cases(days=300, stations=7, leads=(24, 48))
    result, issued = qx.verify(cases, level=0.8), qx.intervals(cases, level=0.8)
    obs, lower, upper, spread, ae = xr.broadcast(
        cases["obs"], issued["lower"], issued["upper"], cases["spread"], abs(cases["obs"] - cases["qpf"])
    )
    each = xr.Dataset(
        {
            "hit_rate": (lower <= obs) & (obs <= upper),
            "share_below": obs < lower,
            "share_above": obs > upper,
            "ae_hit_rate": (issued["ae_lower"] <= ae) & (ae <= issued["ae_upper"]),
            "share_fallback": issued["fit_reason"] % 2,
            "mean_width": upper - lower,
            "interval_score": obs.copy(data=scoringrules.interval_score(obs.values, lower.values, upper.values, 0.2)),
        }
    ).where((obs + upper).notnull())
    space = ["time", "lead", "station"]
    heavy = each.where((cases["qpf"] >= 6.35) & (cases["qpf"] < 12.7)).mean(space)
    for found, expected in [
        (result.scores(), each.mean(space)),
        (result.maps(), each.mean("time")),
        (result.scores("lead"), each.mean(["time", "station"])),
        (result.scores("season").sel(season="JJA"), each.groupby("time.season").mean(space).sel(season="JJA")),
        (result.scores("category").isel(category=3), heavy),
    ]:
        for name in each:
            np.testing.assert_allclose(found[name], expected[name].transpose(*found[name].dims), err_msg=name)
    correlation = xr.corr(spread.where(upper.notnull()), ae, "time").transpose("method_id", ...)
    np.testing.assert_allclose(result.maps()["spread_ae_correlation"], correlation)


def test_a_grid_and_the_same_points_as_stations_agree():
    grid = sample(lead=[0], y=slice(12, 15), x=slice(20, 24))
    stations = grid.stack(station=["y", "x"], create_index=False).drop_vars(["x", "y", "crs"])
    stations = stations.assign_coords(station=[str(number) for number in range(12)])
    np.testing.assert_allclose(*(qx.verify(each).maps()["interval_score"].values.ravel() for each in (grid, stations)))
