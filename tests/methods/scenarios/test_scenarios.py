"""Members that add up, out of sample. The cases are synthetic, except where a test reads real data."""

import numpy as np
import pytest
import xarray as xr
from area_cover import cover_by_lead, forms_of
from builders import slow, station_cases
from dask.callbacks import Callback
from hypothesis import given
from hypothesis import strategies as st
from lazy_store import cases_in_a_store, cases_in_memory, open_lazily  # noqa: F401  (two of them are fixtures)
from scipy import stats

import qpfexplore as qx
from qpfexplore.cases import tiles
from qpfexplore.cases.nearby import cartesian_km
from qpfexplore.methods.scenarios.past_weather import MISSING, PastWeather, encode
from qpfexplore.methods.scenarios.ranks import RANDOM_FIELD_KM, deal_quantiles, random_fields

ENSEMBLE = station_cases(days=120, stations=5, leads=(24, 72), members=9)
NO_ENSEMBLE = ENSEMBLE.drop_vars(["members", "member"], errors="ignore")
BOTH = pytest.mark.parametrize("given_cases", [ENSEMBLE, NO_ENSEMBLE], ids=["ensemble", "past dates"])
SPLIT = "2020-04-01"


def issued(cases, count=9, method="emos", **settings):
    return qx.scenarios(cases, method, members=count, **({"split": SPLIT} | settings)).sel(time=slice(SPLIT, None))


def never_disagree(members, template):
    """Tell whether no two members are in one order in the first array and in the opposite one in the second."""
    members, template = np.asarray(members), np.asarray(template)
    agreement = (members[..., None] - members[..., None, :]) * (template[..., None] - template[..., None, :])
    return not (agreement < 0).any()


@given(seed=st.integers(0, 999), count=st.integers(2, 30), gaps=st.sampled_from([0, 0.3, 1]))
def test_dealing_follows_the_template_and_then_the_tie_break(seed, count, gaps):
    rng = np.random.default_rng(seed)
    template = np.where(rng.random(count) < gaps, np.nan, rng.integers(0, 4, count))
    tie_break = rng.normal(size=count)
    ranks = np.arange(1.0, count + 1)
    deal_quantiles(ranks[None, None], template[None, None], tie_break[None, None])
    is_known = np.isfinite(template)
    assert sorted(ranks) == list(range(1, count + 1))
    assert (ranks[~is_known] == stats.rankdata(tie_break)[~is_known]).all()
    assert (stats.rankdata(ranks[is_known]) == stats.rankdata((100 * template + tie_break)[is_known])).all()


def test_the_random_fields_are_alike_nearby_and_unrelated_far_away():
    xyz = cartesian_km(np.zeros(4), np.array([0, 10, RANDOM_FIELD_KM, 4000]) / 111.2)
    fields = np.hstack([random_fields(xyz, 50, seed) for seed in range(60)])
    np.testing.assert_allclose(np.corrcoef(fields)[0], [1, 1, np.exp(-0.5), 0], atol=0.07)


@BOTH
@pytest.mark.parametrize("count", [1, 4, 9, 25])
def test_the_members_are_the_quantiles_in_another_order(given_cases, count):
    members = qx.scenarios(given_cases, "emos", members=count, split=SPLIT)
    expected = qx.intervals(given_cases, "emos", split=SPLIT, quantiles=np.arange(1, count + 1) / (count + 1))
    assert members.dims == ("time", "lead", "station", "member") and members.attrs["synthetic"] == 1
    np.testing.assert_array_equal(np.sort(members), expected["quantiles"][0])


@pytest.mark.parametrize("count", [4, 9, 25])
def test_with_an_ensemble_they_rank_as_its_members_do_even_where_some_are_missing(count, caplog):
    cases = ENSEMBLE.copy(deep=True)
    cases["members"][::2, :, 1:, 2] = np.nan
    members = issued(cases, count)
    assert never_disagree(members, cases["members"].sel(time=members["time"])[..., np.arange(count) % 9])
    assert members.notnull().all() and members.attrs["ordering"] == "ensemble copula coupling"
    assert "past dates" not in caplog.text


def test_members_that_tie_are_dealt_alike_at_neighbours_and_otherwise_under_another_seed():
    cases = ENSEMBLE.assign_coords(lat=("station", [45, 45.01, 0, -30, 70]), lon=("station", [5, 5, 60, 120, -90]))
    cases = cases.assign(members=0 * cases["members"], obs=cases["obs"] + 50)
    ranks = stats.rankdata(issued(cases, 30), axis=-1)
    correlations = np.corrcoef(np.moveaxis(ranks, 2, 0).reshape(5, -1))[0]
    assert correlations[1] > 0.98 and abs(correlations[2:]).max() < 0.5
    assert (ranks != stats.rankdata(issued(cases, 30, seed=1), axis=-1)).mean() > 0.8


def test_without_one_each_member_follows_one_past_date_at_every_place_and_lead(caplog):
    cases = NO_ENSEMBLE.isel(time=slice(79, None)).copy(deep=True)  # 9 starts have both leads observed by the split
    rng = np.random.default_rng(0)
    cases["obs"][:] = rng.permuted(np.ones(cases["obs"].shape).cumsum(axis=0), axis=0) + 20
    members = issued(cases)
    past_ranks = stats.rankdata(cases["obs"][:9], axis=0).reshape(9, -1)
    for one_start in members:
        member_ranks = stats.rankdata(one_start, axis=-1).reshape(-1, 9).T
        assert sorted(member_ranks.tolist()) == sorted(past_ranks.tolist())
    assert members.attrs["ordering"] == "Schaake shuffle" and "to 2020-03-28" in members.attrs["ordering_basis"]
    assert caplog.text.count("ordered by past dates") == 1


def test_a_gauge_with_no_past_follows_its_neighbour():
    cases = NO_ENSEMBLE.assign_coords(lat=("station", [45, 45.01, 0, -30, 70]), lon=("station", [5, 5, 60, 120, -90]))
    cases = cases.assign(obs=(cases["obs"] + 50).where(cases["station"] != "S0"))
    ranks = stats.rankdata(issued(cases, 30), axis=-1)
    correlations = np.corrcoef(np.moveaxis(ranks, 2, 0).reshape(5, -1))[0]
    assert correlations[1] > 0.85 and correlations[2:].max() < 0.5


def test_the_dates_are_the_nearest_forecasts_among_those_already_observed():
    rng = np.random.default_rng(0)
    qpf = encode(rng.gamma(1, 9, (2, 6, 40)))
    obs = np.ones_like(qpf)
    obs[..., 3] = MISSING
    chosen = PastWeather(np.arange(40), np.arange(6), qpf, obs).choose_dates(qpf[..., 37:], np.array([30, 2, 0]), 5)
    distances = np.linalg.norm((qpf[..., :30] - qpf[..., 37:38]).reshape(12, 30), axis=0)
    distances[3] = np.inf
    assert chosen[0].tolist() == np.argsort(distances)[:5].tolist()
    assert set(chosen[1]) == {0, 1} and (chosen[2] == MISSING).all()


@pytest.mark.parametrize("settings", [{"split": SPLIT}, {"window_days": 40}, {"training": "expanding"}], ids=str)
def test_no_observation_from_the_start_on_changes_its_members(settings):
    day = np.datetime64("2020-04-10")
    is_unseen = NO_ENSEMBLE["time"] + NO_ENSEMBLE["lead"] * np.timedelta64(1, "h") >= day
    changed = NO_ENSEMBLE.assign(obs=NO_ENSEMBLE["obs"].where(~is_unseen, NO_ENSEMBLE["obs"].values[::-1] * 3))
    before, after = (
        qx.scenarios(each, "emos", members=120, **settings).sel(time=slice(None, day))
        for each in (NO_ENSEMBLE, changed)
    )
    assert before.sel(time=day).notnull().all()
    xr.testing.assert_equal(before, after)


def test_a_short_record_uses_its_dates_again_and_says_so():
    members = qx.scenarios(NO_ENSEMBLE.isel(time=slice(20)), "emos", members=51, training="expanding")
    assert "had under 51" in members.attrs["ordering_basis"] and members[-1].notnull().all()


def test_a_lead_with_nothing_to_train_on_has_no_members():
    cases = station_cases(days=40, stations=4, leads=(24, 1200))
    members = qx.scenarios(cases, "emos", members=5, split="2020-02-01").sel(time="2020-02-05")
    assert members.notnull().all(["station", "member"]).values.tolist() == [True, False]
    assert "random fields alone" in members.attrs["ordering_basis"]


@BOTH
def test_neither_chunks_nor_tiles_nor_the_order_of_stations_change_them(given_cases, monkeypatch):
    expected = issued(given_cases)
    xr.testing.assert_equal(issued(given_cases.isel(station=[3, 1, 4, 0, 2])).sortby("station"), expected)
    monkeypatch.setattr(tiles, "TILE_CASES", 1)
    lazy = issued(given_cases.chunk(station=2, time=50))
    assert lazy.chunks
    xr.testing.assert_identical(lazy.compute(), expected)


@pytest.mark.slow
def test_a_store_gives_the_same_members_a_small_block_at_a_time(cases, store, monkeypatch):
    expected = qx.scenarios(cases, "spatial", members=10, window_days=170)
    monkeypatch.setattr(tiles, "BLOCK_VALUES", 20_000)
    lazy = qx.scenarios(open_lazily(store), "spatial", members=10, window_days=170)
    sizes = []
    with Callback(posttask=lambda key, result, *_: sizes.append(np.size(result))):
        lazy[:, 0, 0, 0].compute()
    assert max(sizes) <= 20_000 and len(sizes) < 20
    xr.testing.assert_allclose(lazy.compute(), expected)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"method": "m4"}, "m4 gives only an interval"),
        ({"method": "emos,blend"}, "one method"),
        *[({"members": count}, "members must be a whole number") for count in (0, -3, 2.5, "9", True, 10**6)],
        ({"seed": -1}, "seed must be a whole number"),
    ],
)
def test_what_cannot_be_is_refused(arguments, cause):
    with pytest.raises(qx.InputError, match=cause):
        qx.scenarios(ENSEMBLE, **arguments)


def test_the_figure_draws_the_mean_over_the_observed_points():
    members = issued(ENSEMBLE)
    obs = ENSEMBLE["obs"].sel(time=members["time"], lead=72)
    chart = qx.plot.area_mean.definition(members, ENSEMBLE["obs"], lead=72, level=0.6)
    means = np.sort(members.sel(lead=72).where(obs.notnull()).mean("station"))
    interval, median, hits, misses = (layer.columns for layer in chart.layers)
    np.testing.assert_allclose([interval["y0"], median["y"], interval["y1"]], means[:, [1, 4, 7]].T)
    np.testing.assert_allclose(np.sort(np.r_[hits["y"], misses["y"]]), np.sort(obs.mean("station")))


def test_the_figure_draws_one_start_through_its_leads_and_refuses_what_it_cannot_draw():
    members = qx.scenarios(ENSEMBLE, "emos", members=9, split=SPLIT)
    _, median = qx.plot.area_mean.definition(members, start="2020-04-05", units="in").layers
    assert median.columns["x"].tolist() == [24, 72]
    np.testing.assert_allclose(
        25.4 * median.columns["y"], members.sel(time="2020-04-05").mean("station").median("member")
    )
    for arguments, cause in [
        ({"start": "2020-01-05"}, "no members were issued"),
        ({"lead": 24, "obs": ENSEMBLE["obs"][:5]}, "obs must be"),
        ({}, "choose lead="),
    ]:
        with pytest.raises(qx.InputError, match=cause):
            qx.plot.area_mean(members, **arguments)
    with pytest.raises(qx.InputError, match="is not that"):
        qx.plot.area_mean(ENSEMBLE["qpf"])


@pytest.mark.parametrize("method", slow("blend", "spatial"))
def test_the_mean_over_east_africas_gauges_is_covered_as_promised(method, real_data):
    for form, cases in forms_of(qx.open_cases(real_data / "east_africa/stations.csv.gz")):
        cover = cover_by_lead(cases, qx.scenarios(cases, method, members=51, split="2011-02-01"))
        assert ((cover >= 75) & (cover <= 87)).all(), form
