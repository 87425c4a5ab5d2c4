"""Transforms, pooling within a radius, design files and the search for edges."""

import json

import numpy as np
import pyproj
import pytest
import statsmodels.api as sm
import xarray as xr
from builders import sample, station_cases
from drawn_records import drawn_stations
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import qpfexplore as qx
from qpfexplore.cases import tiles
from qpfexplore.cli import main
from qpfexplore.methods.hpc.stratification import HPC_METHODS
from qpfexplore.sources.store.write import write_dataset

CASES = station_cases(days=260, stations=7)
GRID = sample(lead=[0], time=slice(150), y=slice(4, 14), x=slice(28, 40))
SCALES = {
    "none": (lambda x: x, lambda y: y),
    "sqrt": (np.sqrt, np.square),
    "log": (lambda x: np.log(x + 0.254), lambda y: np.exp(y) - 0.254),
}


def km_from(cases, point):
    lon = cases["lon"].values
    lat = cases["lat"].values
    return pyproj.Geod(a=6371e3, f=0).inv(lon * 0 + lon[point], lat * 0 + lat[point], lon, lat)[2] / 1000


@settings(max_examples=18, phases=[Phase.generate])
@given(
    transform=st.sampled_from(list(SCALES)),
    radius_km=st.sampled_from([0, 150, 400]),
    with_dry=st.booleans(),
    window=st.sampled_from([None, 120]),
    point=st.integers(0, 6),
)
def test_a_design_issues_statsmodels_interval_on_the_pooled_cases(transform, radius_km, with_dry, window, point):
    design = qx.Stratification("d", edges=[6], units="mm", transform=transform, radius_km=radius_km, with_dry=with_dry)
    case = CASES.isel(station=point, lead=0).to_dataframe().dropna().query("0 < qpf < 6")["2020-08-01":].iloc[0]
    start = case.name
    nearby = CASES.isel(station=km_from(CASES, point) <= radius_km).to_dataframe().reset_index().dropna()
    if window:
        training = {"window_days": window}
        days_since_valid = (start - nearby["time"]).dt.days - 1
        is_training = days_since_valid.between(1, window)
    else:
        training = {"split": "2020-07-01"}
        is_training = nearby["time"] < "2020-06-30"
    is_in_stratum = (nearby["qpf"] < 6) & (with_dry | (nearby["qpf"] > 0))
    pooled = nearby[is_training & is_in_stratum]
    scale, unscale = SCALES[transform]
    line = sm.OLS(scale(abs(pooled["obs"] - pooled["qpf"])), sm.add_constant(scale(pooled["spread"]))).fit()
    expected = unscale(line.get_prediction([1, scale(case["spread"])]).summary_frame()["obs_ci_upper"].item())

    issued = qx.intervals(CASES, methods=["m3", design], **training).sel(method_id="d", time=start).isel(station=point)
    assert issued["ae_upper"].item() == pytest.approx(expected)
    fit = qx.fit_at(CASES, design, point=point, start=start, **training)
    assert [fit.n, fit.slope] == pytest.approx([len(pooled), line.params.iloc[1]])
    assert (fit.cases["role"] != "verified").sum() == len(pooled)


@pytest.mark.parametrize("training", [{"split": "2022-03-01"}, {"window_days": 60}])
def test_how_the_grid_is_cut_changes_nothing_within_a_radius(training, monkeypatch):
    methods = ["m4", *(qx.Stratification.starting_from("hybrid", f"r{km}", radius_km=km) for km in (200, 450))]
    uncut = qx.intervals(GRID, methods=methods, **training)
    alone = qx.intervals(GRID, methods=methods[1], **training)
    monkeypatch.setattr(tiles, "TILE_CASES", 600)
    xr.testing.assert_equal(qx.intervals(GRID.chunk(y=3, x=5), methods=methods, **training).compute(), uncut)
    xr.testing.assert_equal(alone["upper"], uncut["upper"].sel(method_id=["r200"]))
    outside = (uncut["outside_training"] == 1).sum(["time", "lead", "y", "x"]).values
    assert outside[0] > outside[1] > outside[2]


@pytest.mark.parametrize("method", HPC_METHODS, ids=lambda method: method.id)
def test_a_design_that_starts_from_a_method_is_that_method(method, tmp_path):
    qx.Stratification.starting_from(method.id, units="mm").save(tmp_path / "design.json")
    issued = qx.intervals(CASES, methods=[method, tmp_path / "design.json"])["upper"]
    np.testing.assert_array_equal(issued[0], issued[1])


def test_a_saved_design_goes_to_verify_and_fit_and_its_model_needs_no_neighbours(tmp_path, capsys):
    design = qx.Stratification("mine", edges=[2], units="mm", transform="sqrt", radius_km=300)
    file, data, model = (str(tmp_path / name) for name in ("design.json", "cases.nc", "model.nc"))
    design.save(file)
    write_dataset(CASES.sel(time=slice(None, "2020-06-29")), data)
    assert main(["verify", data, "--methods", f"m4,{file}", "--json"]) == 0
    assert list(json.loads(capsys.readouterr().out)["methods"]) == ["m4", "mine"]
    assert main(["fit", data, "--method", file, "-o", model]) == 0
    later = {"time": slice("2020-07-01", None), "station": ["S3"]}
    expected = qx.intervals(CASES, methods=design, split="2020-07-01").isel(method_id=0).sel(later)
    for name in ("upper", "outside_training"):
        np.testing.assert_allclose(qx.open_model(model).predict(CASES.sel(later))[name], expected[name])


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"qpfexplore_design_format": 3}, "design format 3"),
        ({"cumulative": "false"}, "no setting of a design"),
        ({"radius": 100}, "no setting of a design"),
        ({"radius_km": -1}, "radius of -1"),
        ({"edges": [3, 2]}, "ascending"),
        ({"hybrid": True, "transform": "log"}, "takes no transform"),
    ],
)
def test_an_edited_design_file_is_not_misread(change, complaint, tmp_path):
    (tmp_path / "d.json").write_text(json.dumps(json.loads(qx.Stratification("d").as_json()) | change))
    with pytest.raises(qx.InputError, match=f"d.json: .*{complaint}"):
        qx.verify(CASES, methods=str(tmp_path / "d.json"))


def test_a_radius_needs_positions():
    with pytest.raises(qx.InputError, match="needs latitudes"):
        qx.verify(CASES.drop_vars(["lat", "lon"]), methods=qx.Stratification("d", radius_km=10))


def stepped(jump):
    """Make cases whose errors are ``jump`` times as large from a QPF of 5 mm on."""
    cases = station_cases(days=900, stations=6, gaps=0)
    rng = np.random.default_rng(1)
    cases["qpf"][:] = rng.uniform(2, 9, cases["qpf"].shape)
    cases["obs"][:] = cases["qpf"] + rng.uniform(0, 1, cases["qpf"].shape) * np.where(cases["qpf"] >= 5, jump, 1)
    return cases


@pytest.mark.parametrize("training", [{"split": "2021-09-01"}, {"window_days": 400}])
def test_the_search_finds_a_true_edge_invents_none_and_sees_nothing_that_is_verified(training):
    design = qx.Stratification("d", edges=[1], units="mm", cumulative=False)
    assert design.suggest_edges(stepped(6), **training).edges == (5,)
    verified = stepped(1)["time"] >= np.datetime64(training.get("split", "2021-02-03"))
    later_steps = stepped(1).assign(obs=stepped(60)["obs"].where(verified, stepped(1)["obs"]).transpose("time", ...))
    assert design.suggest_edges(later_steps, **training).edges == ()


def test_the_search_reads_all_leads_unless_it_is_given_one():
    leads = [stepped(step).assign_coords(lead=[hours]) for step, hours in ((1, 24), (6, 48))]
    cases = xr.concat(leads, "lead")
    design = qx.Stratification("d", units="mm", cumulative=False)
    assert design.suggest_edges(cases).edges == (5,)
    assert design.suggest_edges(cases, lead=24).edges == ()


def test_the_best_map_names_a_far_better_method_and_no_winner_among_equals():
    cases = stepped(8)
    good, twin = (qx.Stratification(name, edges=[5], units="mm", cumulative=False) for name in ("good", "twin"))
    best_map = qx.best_method_map(cases, methods=["m0", "m1", good], level=0.5)
    assert (best_map["leader"] == 2).all() and (best_map["evidence"] == 2).all()
    assert (qx.best_method_map(cases, methods=["m0", good, twin], level=0.5)["evidence"] == 1).all()
    assert (qx.best_method_map(cases, methods=[good, twin])["evidence"] == 0).all()


@pytest.mark.parametrize("starts", [60, 120])
def test_the_best_map_crowns_no_wrong_method_on_short_real_records(real_data, starts):
    cases = qx.open_cases(real_data / "frankfurt.csv")
    truth = qx.verify(cases, split="2010-01-01").table()["interval_score"].argmin()
    best_map = qx.best_method_map(
        drawn_stations(np.random.default_rng(0), cases, "2010-01-01", starts, 400), split="2010-01-01"
    )
    assert (best_map["leader"] != truth).any()
    assert ((best_map["evidence"] == 2) & (best_map["leader"] != truth)).sum() == 0


@pytest.mark.slow
def test_the_winners_advantage_is_what_the_luckiest_of_equal_methods_gains():
    class Jittered:
        def __init__(self, seed):
            self.id = f"j{seed}"
            self.seed = seed

        def train(self, history):
            return None

        def quantiles(self, _, cases, levels):
            return np.outer(np.random.default_rng(self.seed).uniform(1, 9, cases.qpf.size), levels)

    gains = []
    estimates = []
    cases = station_cases(days=400, stations=1)
    for trial in range(40):
        methods = [Jittered(8 * trial + index) for index in range(8)]
        result = qx.verify(cases, methods=methods, split="2020-02-01", level=0.5, maps=False)
        scores = result.table()["interval_score"]
        gains.append(scores.mean() - scores.min())
        estimates.append(qx.winners_advantage(result))
    assert np.mean(estimates) == pytest.approx(np.mean(gains), rel=0.2)
    assert qx.winners_advantage(qx.verify(cases, methods="m4")) == 0


def test_the_table_by_stratum_adds_up_to_the_points_scores():
    strata = qx.strata_at(CASES, station="S2", split="2020-06-01")
    maps = qx.verify(CASES, split="2020-06-01").maps().sel(station="S2", lead=24)
    sums = strata.table().groupby("method_id").sum()
    for name, score in (("below", "share_below"), ("above", "share_above"), ("fallbacks", "share_fallback")):
        np.testing.assert_allclose(sums[name] / sums["verified"], maps[score].sel(method_id=sums.index))
    row = strata.table().loc[("m4", "2.54 ≤ QPF < 6.35 mm")]
    fit = strata.fits["m4"]
    assert [row["n"], row["slope"], row["mse"]] == [fit.n, fit.slope, fit.mse]


def test_edges_without_units_are_inches_with_a_warning(caplog):
    for stated in (qx.Stratification("a", edges=[2, 10], units="mm"), qx.Stratification.starting_from("m4")):
        stated.changed(cumulative=False).changed(units="mm").changed(edges=[3])
    qx.Stratification("no edges")
    assert not caplog.text
    for design in (qx.Stratification("a", edges=[2, 10]), qx.Stratification.starting_from("m4", edges=[2, 10])):
        assert (design.edges, design.units) == ((2, 10), "in")
    assert caplog.text.count("2, 10 is taken as inches (50.8, 254 mm)") == 2


def test_empty_strata_are_named_by_verify_intervals_and_fit(caplog):
    cases = station_cases()
    split = {"split": "2020-05-01"}
    sound, in_inches = (qx.Stratification(units, edges=[4, 10], units=units) for units in ("mm", "in"))
    words = "4 ≤ QPF < 10 in has 0 and QPF ≥ 10 in has 0. So its edges make next to no difference"
    assert words in qx.verify(cases, methods=[sound, "m4", in_inches], **split).attrs["method_warnings"]
    assert "method_warnings" not in qx.verify(cases, methods=[sound, "m4"], **split).attrs
    qx.intervals(cases, methods=in_inches, **split)
    qx.fit(cases, method=in_inches)
    assert caplog.text.count(words) == 2


@pytest.mark.parametrize(
    ("method", "settings", "transform"),
    [("m3", {"log": False}, "none"), ("m1", {"log": True}, "log"), ("m3", {"log": False, "transform": "sqrt"}, "sqrt")],
)
def test_log_overrules_the_transform_that_a_design_starts_from(method, settings, transform):
    design = qx.Stratification.starting_from(method, **settings)
    assert (design.transform, design.log) == (transform, transform == "log")
    with pytest.raises(qx.InputError, match="contradicts"):
        design.changed(log=False, transform="log")


@pytest.mark.parametrize("method", [qx.Stratification("near", radius_km=300), "spatial"], ids=["radius", "spatial"])
def test_a_point_with_no_position_is_named_where_neighbours_count(method, caplog):
    cases = station_cases(days=60)
    cases = cases.assign_coords(lat=cases["lat"].where(cases["station"] != "S1"))
    words = "no position for 1 of the 3 points (S1)"
    assert any(words in warning for warning in qx.verify(cases, methods=method).warnings())
    qx.fit(cases, method=method)
    assert words in caplog.text
