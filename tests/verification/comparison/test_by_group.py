"""Where is A better? Differences by group, a selection by amount, and the steps from Method 4."""

import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr
from builders import station_cases, with_own_predictors
from drawn_records import drawn_verification
from scores_by_hand import case_scores

import qpfexplore as qx

CASES = with_own_predictors(station_cases(days=900, stations=4, leads=(24, 48), members=4, step="12h"))
SPLIT = {"split": "2020-07-01"}
TREE = qx.StrataTree(splits=[("", "cape", 1200)])
HEAVY = qx.Selection(qpf=(6.35, None))
IS_HEAVY = CASES["qpf"] >= 6.35


@pytest.fixture(scope="module")
def result():
    return qx.verify(CASES, ["m3", "m4", TREE], **SPLIT)


@pytest.fixture(scope="module")
def by_hand():
    issued = qx.intervals(CASES, ["m3", TREE], **SPLIT)
    scores = case_scores(issued["lower"], issued["upper"], CASES["obs"], 0.95)["interval_score"]
    return scores.sel(method_id="tree") - scores.sel(method_id="m3")


@pytest.mark.parametrize(
    ("group", "is_in"),
    [
        ({"intensity": "heavy"}, IS_HEAVY),
        ({"category": "2.54–6.35"}, (CASES["qpf"] >= 2.54) & ~IS_HEAVY),
        ({"season": "SON", "lead": 48}, (CASES["time"].dt.season == "SON") & (CASES["lead"] == 48)),
        ({"cycle": "12Z"}, CASES["time"].dt.hour == 12),
        ({"stratum": "2: cape of 1200 or more"}, CASES["cape"] >= 1200),
        ({"time": "2020-08-01T00"}, CASES["time"] == np.datetime64("2020-08-01")),
    ],
    ids=lambda value: "+".join(value) if isinstance(value, dict) else "",
)
def test_a_groups_difference_is_the_mean_over_its_cases(result, by_hand, group, is_in):
    found = result.difference("tree", "m3", by=list(group)).sel(group)
    assert found["difference"].item() == pytest.approx(by_hand.where(is_in).mean().item())
    assert found["n"].item() == by_hand.where(is_in).count()
    assert np.isnan(found["low"].item()) == ("time" in group)


def test_a_groups_bounds_are_those_of_its_selection_widened_for_the_groups(result):
    found = result.difference("m3", "m4", by="intensity")
    heavy = qx.verify(CASES, "m3,m4", selection=HEAVY, **SPLIT)
    expected = heavy.difference("m3", "m4", uncertainty=qx.Uncertainty(confidence=0.975))
    assert found.sel(intensity="heavy")[["difference", "low", "high"]].to_array().values == pytest.approx(expected)
    assert found.attrs["groups_tested"] == 2 and found.attrs["period"] == result.attrs["period"]
    assert (found["significant"] == ((found["low"] > 0) | (found["high"] < 0))).all()


@pytest.mark.parametrize(
    ("by", "cause"), [("basin", "cannot be grouped"), (["stratum", "category"], "both stratum"), ("stratum", "a tree")]
)
def test_a_grouping_that_cannot_be_made_is_named(by, cause):
    with pytest.raises(qx.InputError, match=cause):
        qx.verify(CASES.isel(time=slice(80)), "m3,m4").difference("m3", "m4", by=by)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "split", "starts"),
    [("frankfurt.csv", "2010-01-01", 365), ("east_africa/stations.csv.gz", "2010-12-01", 90)],
)
@pytest.mark.parametrize("pair", [("m4", "m3"), ("tree", "m3")])
def test_the_bounds_of_all_amounts_hold_at_once_on_real_records(real_data, file, split, starts, pair):
    whole = qx.verify(qx.open_cases(real_data / file), ["m3", "m4", qx.StrataTree()], split=split, maps=False)
    truth = whole.difference(*pair, by="category")["difference"]
    rng = np.random.default_rng(0)
    misses = 0
    for _ in range(300):
        found = drawn_verification(rng, whole, starts, spell=5).difference(*pair, by="category")
        misses += bool(((truth < found["low"]) | (truth > found["high"])).any())
    print(f"{file}, {pair}: some bound missed in {misses / 300:.1%} of the records")
    assert misses / 300 < 0.08


def test_a_selection_by_amount_scores_just_those_cases_and_trains_on_all(result):
    heavy = qx.verify(CASES, ["m3", "m4", TREE], selection=HEAVY, **SPLIT)
    xr.testing.assert_allclose(heavy.scores(), result.scores("intensity").sel(intensity="heavy", drop=True))
    light = qx.verify(CASES, "m3", selection=qx.Selection(qpf=(None, 6.35)), **SPLIT)
    assert light.table()["n"].item() + heavy.table()["n"]["m3"] == result.table()["n"]["m3"]
    assert "selection: QPF of 6.35 mm or more" in heavy.conclusion() and "left_out" not in heavy.attrs


def test_every_function_that_takes_a_selection_follows_its_amounts():
    cases = CASES.sel(lead=[24])
    is_case = IS_HEAVY.sel(lead=[24]) & cases["obs"].notnull()
    is_verified = is_case.sel(time=slice(SPLIT["split"], None))
    heavy = {"selection": HEAVY, **SPLIT}
    assert qx.difference_map(cases, "m3", "m4", **heavy)["n"].sum() == is_verified.sum()
    assert qx.best_method_map(cases, "m3,m4", **heavy)["n"].sum() == is_verified.sum()
    assert qx.calibration(cases, TREE, **heavy)["n"].item() == is_verified.sum()
    assert qx.error_correlations(cases, "m3", **heavy)["n"].max() == is_verified.sum()
    at_point = is_verified.sel(station="S1").sum()
    assert qx.strata_at(cases, "m3", station="S1", **heavy).issued.sizes["time"] == at_point
    assert qx.fit_at(cases, "m3", station="S1", **heavy).verified.times.size == at_point
    assert qx.qpf_scores(cases, selection=HEAVY)["n"].item() == is_case.sum()
    assert qx.compare_qpfs(cases, "ensemble_mean", selection=HEAVY)["n"].item() == is_case.sum()


@pytest.mark.parametrize("qpf", [5, "12", (3, 1), (-1, 2), (1, 2, 3), (np.nan, None), ("wet", None), (None, 0)])
def test_a_bad_range_of_amounts_is_named(qpf):
    with pytest.raises(qx.InputError, match="no range of amounts"):
        qx.Selection(qpf=qpf)


def test_the_steps_lead_from_method_4_to_the_tree_and_add_up(result):
    steps = qx.gain_steps(CASES, TREE, **SPLIT)
    names = ["Method 4", "transform", "pooling", "empirical bounds", "fuller fits", "strata"]
    assert steps["step"].values.tolist() == names and "order matters" in steps.attrs["comment"]
    assert steps["interval_score"].values[[0, -1]] == pytest.approx(result.table()["interval_score"][["m4", "tree"]])
    assert steps["difference"].sum() == pytest.approx(result.difference("tree", "m4")[0])
    assert steps["high"].sel(step="strata") < 0

    on_roots = qx.Stratification.starting_from("m4", "roots", transform="sqrt")
    within_reach = on_roots.changed("all", radius_km=5000)
    known = qx.verify(CASES, ["m4", on_roots, within_reach], **SPLIT)
    widened = qx.Uncertainty(confidence=0.99)
    for step, pair in {"transform": ("roots", "m4"), "pooling": ("all", "roots")}.items():
        found = steps[["difference", "low", "high"]].sel(step=step).to_array().values
        assert found == pytest.approx(known.difference(*pair, uncertainty=widened), rel=1e-5)


def test_plain_lines_are_least_squares_on_roots():
    model = qx.fit(CASES.sel(lead=[24]), qx.StrataTree(lines="plain"))
    rows = CASES[["qpf", "spread", "obs"]].sel(lead=24).to_dataframe().dropna()
    ols = sm.OLS(np.sqrt(rows["obs"]), sm.add_constant(np.sqrt(rows[["qpf", "spread"]]))).fit()
    assert model.dataset["lead0_centre_lines"].values[0] == pytest.approx(ols.params.values, abs=0.01)


def test_a_stratification_has_only_the_steps_that_change_something():
    design = qx.Stratification.starting_from("m4", "mine", radius_km=300)
    assert qx.gain_steps(CASES, design, **SPLIT)["step"].values.tolist() == ["Method 4", "pooling"]
    for method, cause in {"m4": "no step between", "blend": "no design of strata"}.items():
        with pytest.raises(qx.InputError, match=cause):
            qx.gain_steps(CASES, method, **SPLIT)
