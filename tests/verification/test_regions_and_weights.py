"""Scores weighted by cell area, and scores by polygon. The cases are synthetic."""

import functools
import json

import numpy as np
import pyproj
import pytest
import xarray as xr
from builders import sample, station_cases
from polygons import AWKWARD_NAME, HALVES, box, collection, feature
from sklearn.metrics import roc_auc_score

import qpfexplore as qx
from qpfexplore.cases import tiles
from qpfexplore.cases.cell_areas import relative_cell_areas
from qpfexplore.cli import main
from qpfexplore.sources.store.write import write_dataset
from qpfexplore.verification import runner

SPLIT = {"split": "2020-05-01"}
STATIONS = station_cases(days=220, stations=12, leads=(24, 48))


def on_a_grid(lat, lon):
    shape = (220, 2, len(lat), len(lon))
    stations = station_cases(days=220, stations=len(lat) * len(lon), leads=(24, 48))
    dims = ("time", "lead", "lat", "lon")
    variables = {name: (dims, values.values.reshape(shape), {"units": "mm"}) for name, values in stations.items()}
    coords = {"time": stations["time"], "lead": stations["lead"], "lat": lat, "lon": lon}
    return qx.open_cases(xr.Dataset(variables, coords, stations.attrs))


GRID = on_a_grid([0.0, 20, 40, 60, 80], [170.0, 176, 182, 188])
NESTED = collection(feature("Whole", box(160, -5, -160, 85)), feature("North-east", box(180, 30, 190, 85)))


@functools.cache
def weighted():
    return qx.verify(GRID, "m4,emos", weights="area", thresholds=[5], regions=NESTED, **SPLIT)


@functools.cache
def by_case():
    issued = qx.intervals(GRID, "emos", thresholds=[5], **SPLIT).isel(method_id=0, threshold=0)
    score = xr.apply_ufunc(qx.interval_score, issued["lower"], issued["upper"], GRID["obs"], kwargs={"level": 0.95})
    return issued.assign(score=score, event=GRID["obs"] >= 5).where(score.notnull())


def test_weighted_scores_are_xarrays_weighted_means_and_counts_stay_counts():
    weights = np.cos(np.radians(GRID["lat"]))
    table = weighted().table()
    plain = qx.verify(GRID, "m4,emos", **SPLIT)
    assert table["interval_score"]["emos"] == pytest.approx(by_case()["score"].weighted(weights).mean().item())
    assert table["interval_score"]["emos"] != pytest.approx(plain.table()["interval_score"]["emos"], rel=1e-3)
    assert table[["n", "n_outside_training"]].equals(plain.table()[["n", "n_outside_training"]])
    assert (weighted().difference("m4", "emos", by="lead")["n"] == plain.scores("lead")["n"][0]).all()
    xr.testing.assert_allclose(weighted().maps(), plain.maps())
    assert "weighted by cell area" in weighted().conclusion() and "weighted" not in plain.conclusion()


def test_the_scores_at_a_threshold_are_weighted_too():
    cases = by_case().assign(weight=np.cos(np.radians(GRID["lat"]))).to_dataframe().dropna(subset="score")
    found = weighted().threshold_scores().sel(method_id="emos", threshold=5)
    brier = np.average((cases["probability"] - cases["event"]) ** 2, weights=cases["weight"])
    area = roc_auc_score(cases["event"], cases["probability"], sample_weight=cases["weight"])
    assert (found["brier"].item(), found["roc_area"].item()) == pytest.approx((brier, area), abs=1e-5)


def test_areas_are_exact_on_an_uneven_grid_that_reaches_the_pole():
    areas = relative_cell_areas(on_a_grid([90.0, 80, 50], [350.0, 0, 20])).reshape(3, 3)
    heights = -np.diff(np.sin(np.radians([90, 85, 65, 35])))
    np.testing.assert_allclose(areas, np.outer(heights, [10, 15, 20]))


def test_areas_on_a_projected_grid_are_those_of_proj():
    cases = sample(time=slice(2), lead=[0])
    projection = pyproj.Proj(pyproj.CRS.from_cf(cases["crs"].attrs))
    expected = 1 / projection.get_factors(cases["lon"].values.ravel(), cases["lat"].values.ravel()).areal_scale
    areas = relative_cell_areas(cases)
    assert np.ptp(expected) > 0.03
    np.testing.assert_allclose(areas / areas.mean(), expected / expected.mean(), rtol=0.005)


def test_a_region_scores_as_the_same_box_selected_even_where_regions_overlap():
    by_region = weighted().scores("region", uncertainty="guarded")
    selection = qx.Selection(region=(180, 30, 190, 85))
    selected = qx.verify(GRID, "m4,emos", weights="area", thresholds=[5], selection=selection, **SPLIT)
    for name in ("n", "interval_score", "crps_skill_climatology", "share_above"):
        np.testing.assert_allclose(by_region[name].sel(region="North-east"), selected.scores()[name])
        np.testing.assert_allclose(by_region[name].sel(region="Whole"), weighted().scores()[name])
    in_region = weighted().threshold_scores("region")["twcrps"].sel(region="North-east")
    np.testing.assert_allclose(in_region, selected.threshold_scores()["twcrps"])
    assert "The regions overlap or touch at 6 points, counted in each of them." in weighted().warnings()


def test_the_results_do_not_depend_on_how_a_store_is_cut(tmp_path, monkeypatch):
    write_dataset(GRID, tmp_path / "cases.zarr")
    monkeypatch.setattr(tiles, "TILE_CASES", 500)
    lazy = qx.open_cases(tmp_path / "cases.zarr", lazy=True).chunk(lat=2, lon=3)
    result = qx.verify(lazy, "m4,emos", weights="area", thresholds=[5], regions=NESTED, **SPLIT)
    xr.testing.assert_allclose(result.scores(["region", "lead"]), weighted().scores(["region", "lead"]))
    xr.testing.assert_allclose(result.threshold_scores("lead"), weighted().threshold_scores("lead"))


def test_an_empty_region_is_named_and_has_no_score(caplog):
    silent = STATIONS.assign(obs=STATIONS["obs"].where(STATIONS["lon"] < 9))
    regions = collection(*HALVES["features"], feature("Sea", box(-30, 0, -20, 5)))
    result = qx.verify(silent, "m0,m4", regions=regions, **SPLIT)
    scores = result.scores("region", uncertainty="guarded").sel(method_id="m4")
    assert scores["region"].values.tolist() == [AWKWARD_NAME, "East", "Sea"]
    assert scores["interval_score"].notnull().values.tolist() == [True, False, False]
    for words in ("lies in 1 region, so no score: Sea.", "verified at the points of 1 region, so no score: East."):
        assert caplog.text.count(words) == 1 and any(words in warning for warning in result.warnings())
    assert result.difference("m0", "m4", by="region").attrs["groups_tested"] == 1


def test_a_changed_file_of_the_same_name_is_not_answered_from_the_kept_results(tmp_path):
    counts = []
    for east in (8, 20):
        (tmp_path / "basin.geojson").write_text(json.dumps(feature("Basin", box(0, 40, east, 50))))
        counts.append(
            qx.verify(STATIONS, "m0", regions=tmp_path / "basin.geojson", **SPLIT).scores("region")["n"].item()
        )
    assert 0 < counts[0] < counts[1]


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda: qx.verify(STATIONS, weights="area"), "a station has no area"),
        (lambda: qx.verify(GRID, weights="population"), "the only weights are 'area'"),
        (lambda: qx.verify(GRID, weights=GRID["lat"]), "the only weights are 'area'"),
        (lambda: qx.verify(STATIONS.drop_vars(["lat", "lon"]), regions=HALVES), "need latitudes and longitudes"),
        (lambda: qx.verify(STATIONS, regions=feature("a", box(45, 5, 49, 13))), "no point lies in any region.*first"),
        (lambda: qx.verify(STATIONS, "m0", **SPLIT).scores("region"), "has no regions"),
        (lambda: weighted().scores(["region", "category"]), "both region and amount"),
    ],
)
def test_what_cannot_be_given_is_refused_with_its_cause(ask, cause):
    with pytest.raises(qx.InputError, match=cause):
        ask()


def test_too_many_regions_for_the_memory_are_refused_before_the_work(monkeypatch):
    monkeypatch.setattr(runner, "MOST_BYTES_BY_REGION", 40_000)
    with pytest.raises(qx.InputError, match="at most 1 at a time"):
        qx.verify(STATIONS, "m1", regions=HALVES, **SPLIT)


@pytest.fixture
def command(tmp_path):
    write_dataset(GRID, tmp_path / "cases.nc")
    regions = collection(*NESTED["features"], feature(AWKWARD_NAME, box(160, -5, 179, 50)))
    (tmp_path / "basins.geojson").write_text(json.dumps(regions))
    further = ["--thresholds", "5,500", "--weights", "area", "--regions", str(tmp_path / "basins.geojson")]
    return ["verify", str(tmp_path / "cases.nc"), "--methods", "m4,emos", "--split", SPLIT["split"], *further]


def test_the_command_prints_the_same_scores_as_text_and_as_json(command, capsys):
    assert main([*command, "--by", "region", "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    expected = weighted().scores("region")["interval_score"].sel(method_id="m4", region="North-east").item()
    assert document["groups"]["North-east"]["m4"]["interval_score"] == pytest.approx(expected)
    twcrps = weighted().threshold_scores()["twcrps"].sel(method_id="emos").item()
    assert document["thresholds"]["5"]["emos"]["twcrps"] == pytest.approx(twcrps)
    assert document["thresholds"]["500"]["emos"]["twcrps_ci"] == [None, None] and document["weights"] == "area"
    assert main(command) == 0
    text = capsys.readouterr().out
    for words in ("Scores by region", AWKWARD_NAME, "Reaching 5 mm, by region", f"{twcrps:.3g} [", "on only 0 starts"):
        assert words in text
    assert "Reaching 500 mm, by region. A confidence interval needs 10 starts" in text
    rows = text.partition("Scores by region")[2].splitlines()[2:6]
    assert [row.split()[0] for row in rows] == ["Whole", "Whole", "North-east", "North-east"]


def test_an_empty_region_is_not_counted_among_those_with_too_few_events():
    regions = collection(*NESTED["features"], feature("Sea", box(0, 0, 10, 10)))
    scores = qx.verify(GRID, "emos", thresholds=[500], regions=regions, **SPLIT).threshold_scores("region")
    assert "500 mm is rarer in 2 of the 2 groups with cases" in scores.attrs["too_few_events"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["--by", "region"], "--regions FILE"), (["--by", "basin"], "choose from lead"), (["--by", "stratum"], "a tree")],
)
def test_the_command_refuses_a_grouping_before_it_reads_the_data(arguments, cause, capsys):
    assert main(["verify", "missing.nc", *arguments]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.slow
def test_the_report_leads_with_the_scorecard_and_keeps_names_as_text(command, tmp_path):
    assert main([*command, "--report", str(tmp_path / "report.html")]) == 0
    body = (tmp_path / "report.html").read_text(encoding="utf-8").partition("<body>")[2]
    assert body.index("A clearly better") < body.index("best interval score")
    assert "=1+&lt;b&gt;$x$ {Río}" in body and "<b>$x$" not in body
    assert "Reaching 5 mm" in body and "Interval score by region" in body


@pytest.mark.slow
def test_a_cluster_gives_the_same(command, capsys):
    from distributed import LocalCluster

    documents = []
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        for extra in (["--scheduler", cluster.scheduler_address], []):
            assert main([*command, "--json", *extra]) == 0
            documents.append(json.loads(capsys.readouterr().out))
        assert cluster.scheduler.n_tasks
    there, here = documents
    assert there["groups"] == here["groups"] and there["thresholds"] == here["thresholds"]
