"""A tree is a method like any other: written, edited, verified, saved and applied. All the cases are synthetic."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from builders import sample, station_cases, with_own_predictors
from hypothesis import given, settings
from hypothesis import strategies as st

import qpfexplore as qx
from qpfexplore.cases import tiles
from qpfexplore.sources.store.write import write_dataset

STORED = Path(__file__).parents[2] / "stored"
CASES = with_own_predictors(station_cases(days=500, stations=5, leads=(24, 48), members=4, step="12h"))
SPLIT = {"split": "2020-07-01"}
TREE = qx.StrataTree(
    splits=[("", "cape", 1200, "J/kg"), ("n", "regime", ["zonal flow"]), ("y", "qpf", 2), ("yy", "lat", 47)]
)
QUESTIONS = {
    ("qpf", 2.5): CASES["qpf"] >= 2.5,
    ("spread", 0.7): CASES["spread"] >= 0.7,
    ("ensemble_mean", 1.0): CASES["ensemble_mean"] >= 1,
    ("season", ("JJA",)): CASES["time"].dt.season == "JJA",
    ("cycle", (12,)): CASES["time"].dt.hour == 12,
    ("lat", 47.0): CASES["lat"] >= 47,
    ("lon", 9.0): CASES["lon"] >= 9,
    ("noise", -0.5): CASES["noise"] >= -0.5,
    ("regime", ("blocked", "trough")): CASES["regime"] != "zonal flow",
}


@st.composite
def trees(draw):
    tree = qx.StrataTree(lines=draw(st.sampled_from(["full", "plain"])))
    for question in draw(st.lists(st.sampled_from(list(QUESTIONS)), max_size=6)):
        tree = tree.divide(draw(st.integers(1, len(tree.paths))), *question)
    return tree


def cases_in(tree, path):
    """Follow a path's answers with xarray alone."""
    answers = {question[0]: is_yes for question, is_yes in QUESTIONS.items()}
    is_in = CASES["obs"].notnull() & (CASES["time"] >= np.datetime64(SPLIT["split"]))
    for split in tree.splits:
        if path.startswith(split.path) and path != split.path:
            is_in = is_in & (answers[split.predictor] == (path[len(split.path)] == "y"))
    return is_in


@settings(max_examples=12)
@given(tree=trees())
def test_any_tree_scores_each_case_in_its_own_stratum_and_survives_its_file(tree, tmp_path):
    issued = qx.intervals(CASES, tree, quantiles=[0.001, 0.3, 0.999], **SPLIT).isel(method_id=0)
    by_stratum = qx.verify(CASES, tree, maps=False, distribution_scores=False, **SPLIT).scores("stratum")
    assert by_stratum["n"].values.ravel().tolist() == [cases_in(tree, path).sum() for path in tree.paths]
    widths = [(issued["upper"] - issued["lower"]).where(cases_in(tree, path)).mean().item() for path in tree.paths]
    assert by_stratum["mean_width"].values.ravel() == pytest.approx(widths, nan_ok=True)
    quantiles = issued["quantiles"].sel(time=slice(SPLIT["split"], None))
    assert (quantiles >= 0).all() and (quantiles.diff("level") >= 0).all()
    tree.save(tmp_path / "tree.json")
    assert qx.StrataTree.load(tmp_path / "tree.json") == tree


def test_rules_are_in_words():
    tree = qx.StrataTree(splits=[("", "qpf", 5), ("y", "nearby_max", 0.25), ("n", "qpf", 1.27), ("nn", "cycle", [0])])
    assert tree.rules()["summary"].tolist() == [
        "QPF under 1.27 mm, cycle not 00Z",
        "QPF under 1.27 mm, cycle 00Z",
        "QPF from 1.27 mm to 5 mm",
        "QPF of 5 mm or more, dry all around (under 0.25 mm)",
        "QPF of 5 mm or more, largest QPF nearby of 0.25 mm or more",
    ]
    assert tree.rules(units="in").loc[1, "rule"] == "QPF under 0.05 in, cycle not 00Z"
    assert TREE.rules().loc[5, "rule"] == "cape of 1200 J/kg or more, QPF of 2 mm or more, latitude of 47° or more"


def test_a_branch_is_divided_moved_and_merged():
    moved = TREE.divide("y", "qpf", 4)
    assert moved.paths == TREE.paths and moved.splits[2].at == 4
    assert TREE.merge(5) == TREE.merge("yy") and TREE.merge(5).paths == ["nn", "ny", "yn", "yy"]
    assert TREE.merge("y").paths == ["nn", "ny", "y"] and TREE.merge("").paths == [""]
    with pytest.raises(qx.InputError, match="from 1 to 5"):
        TREE.merge(6)


@pytest.mark.parametrize(
    ("splits", "cause"),
    [
        ("qpf", "must be a list"),
        ([("", "qpf")], "is no split"),
        ([("x", "qpf", 1)], "made of y and n"),
        ([("y", "qpf", 1)], "no branch 'y'"),
        ([("", "qpf", 1), ("", "qpf", 2)], "split twice"),
        ([("", "qpf", 0)], "above 0 mm"),
        ([("", "qpf", float("nan"))], "finite edge"),
        ([("", "qpf", ["wet"])], "split at a number"),
        ([("", "season", 2)], "by its categories"),
        ([("", "season", ["summer"])], "no category summer"),
        ([("y" * depth, "qpf", depth + 1) for depth in range(9)], "at most 8 splits deep"),
    ],
)
def test_a_bad_tree_is_named(splits, cause):
    with pytest.raises(qx.InputError, match=cause):
        qx.StrataTree(splits=splits)


@pytest.mark.parametrize(
    ("cases", "cause"),
    [
        (CASES.drop_vars("cape"), "splits on cape, but the data has no predictor"),
        (CASES.assign(cape=CASES["cape"].assign_attrs(units="kJ/kg")), "in J/kg, but the data's is in kJ/kg"),
        (CASES.assign(regime=CASES["noise"]), "by categories, but the data's regime is a number"),
        (CASES.assign(cape=CASES["regime"]), "at a number, but the data's cape has categories"),
        (CASES.drop_vars(["lat", "lon"]), "has no positions"),
    ],
)
def test_data_that_does_not_suit_a_tree_is_refused(cases, cause):
    with pytest.raises(qx.InputError, match=cause):
        qx.verify(cases, TREE, **SPLIT)


def test_missing_values_answer_no_and_are_counted_in_a_warning():
    gappy = CASES.assign(cape=CASES["cape"].where(CASES["station"] != "S0"), regime=("time", ["calm"] * 500))
    result = qx.verify(gappy, TREE, **SPLIT)
    as_zero = qx.verify(gappy.assign(cape=gappy["cape"].fillna(0)), TREE, **SPLIT)
    assert result.table().equals(as_zero.table())
    warnings = " ".join(result.warnings())
    assert (
        "cape is missing for 1,000 of the forecasts" in warnings and "regime is zonal_flow, which it never" in warnings
    )


def test_a_saved_model_issues_what_was_verified_whatever_codes_the_regimes_have(tmp_path):
    qx.fit(CASES, TREE, **SPLIT).save(tmp_path / "model.nc")
    model = qx.open_model(tmp_path / "model.nc")
    assert model.method == TREE
    forecast = CASES.sel(time=slice(SPLIT["split"], None)).drop_vars("obs").isel(station=slice(None, None, -1))
    codes = [{"trough": 7, "zonal flow": 3, "blocked": 0}[name] for name in forecast["regime"].values]
    flags = {"flag_values": [0, 3, 7], "flag_meanings": "blocked zonal_flow trough"}
    product = model.predict(forecast.assign(regime=("time", codes, flags)))
    verified = qx.intervals(CASES, TREE, **SPLIT).sel(
        method_id="tree", time=product["time"], station=product["station"]
    )
    np.testing.assert_allclose(product["upper"], verified["upper"], rtol=1e-6)
    with pytest.raises(qx.InputError, match="needs whole forecasts"):
        model.distribution(5, spread=1)


@pytest.mark.parametrize("scheme", ["rolling", "expanding"])
def test_no_later_observation_changes_an_earlier_interval(scheme):
    was_known = CASES["time"] + CASES["lead"] * np.timedelta64(1, "h") < np.datetime64("2020-06-10")
    changed = CASES.assign(obs=CASES["obs"].where(was_known, 3 * CASES["obs"] + 5))
    before, after = (qx.intervals(cases, TREE, training=scheme)["upper"] for cases in (CASES, changed))
    xr.testing.assert_equal(before.sel(time=slice("2020-06-09")), after.sel(time=slice("2020-06-09")))
    assert before.sel(time=slice("2020-06-09")).notnull().any() and (after > before).isel(time=-1).all()


def test_a_store_in_chunks_gives_the_same_tree_and_scores_as_memory(tmp_path, monkeypatch):
    cases = with_own_predictors(sample(lead=[0], time=slice(160), y=slice(8, 14), x=slice(30, 38))).drop_vars("regime")
    cases["elevation"] = cases["lat"].reset_coords(drop=True).T * 30
    tree = qx.grow_strata(cases, max_strata=3)
    edited = tree.divide(1, "elevation", 1050).divide(1, "nearby_mean", 0.5).divide(1, "climate", 0.6)
    expected = qx.verify(cases, edited).scores("stratum")
    write_dataset(cases, tmp_path / "cases.zarr")
    monkeypatch.setattr(tiles, "TILE_CASES", 700)
    lazy = qx.open_cases(tmp_path / "cases.zarr", lazy=True).chunk(y=4, x=3)
    assert tree.user_variables and qx.grow_strata(lazy, max_strata=3).rules().round(5).equals(tree.rules().round(5))
    xr.testing.assert_allclose(qx.verify(lazy, edited).scores("stratum"), expected, rtol=1e-4)
    xr.testing.assert_allclose(qx.intervals(lazy, edited).compute(), qx.intervals(cases, edited), rtol=1e-4, atol=1e-5)


def test_a_strata_own_cases_say_where_and_when_it_occurs():
    stratum = qx.stratum_cases(CASES, TREE, 5, lead=24, **SPLIT)
    at_lead = CASES.sel(lead=24, time=slice("2020-06-29T12"))
    is_case = at_lead["obs"].notnull()
    is_in = is_case & (at_lead["cape"] >= 1200) & (at_lead["qpf"] >= 2) & (at_lead["lat"] >= 47)
    assert stratum.attrs["cases"] == stratum.sizes["case"] == is_in.sum() > 20
    assert np.sort(stratum["obs"]) == pytest.approx(np.sort(at_lead["obs"].values[is_in.values]))
    assert stratum["share"].values == pytest.approx((is_in.sum("time") / is_case.sum("time")).values)
    assert stratum["monthly_share"].sel(month="Feb") == is_in.loc["2020-02"].sum() / is_case.loc["2020-02"].sum()
    assert stratum["monthly_share"].sel(month="Dec").isnull()
    assert stratum.attrs["share_above"] == pytest.approx((stratum["obs"] > stratum["upper"]).mean())
    assert stratum["split_cases"].sum() == (is_case & (at_lead["cape"] >= 1200) & (at_lead["qpf"] >= 2)).sum()


def test_each_kind_of_design_file_names_its_own_reader(tmp_path):
    with pytest.raises(qx.InputError, match=r"StrataTree\.load"):
        qx.Stratification.load(STORED / "v2/design.json")
    with pytest.raises(qx.InputError, match=r"Stratification\.load"):
        qx.StrataTree.load(STORED / "v1/design.json")
    edited = json.loads((STORED / "v2/design.json").read_text()) | {"splits": []}
    (tmp_path / "edited.json").write_text(json.dumps(edited))
    with pytest.raises(qx.InputError, match="delete 'measured'"):
        qx.verify(CASES, tmp_path / "edited.json")
