"""Growing a tree finds what is there, invents little, and sees nothing that is verified."""

import numpy as np
import pytest
from builders import station_cases, with_own_predictors

import qpfexplore as qx
from qpfexplore.cli import main

PLAIN = station_cases(days=420, stations=8, leads=(24, 48))
CASES = with_own_predictors(PLAIN)
SPLIT = {"split": "2020-11-01"}


@pytest.fixture(scope="module")
def tree():
    return qx.grow_strata(CASES, max_strata=4, **SPLIT)


def test_it_finds_the_users_variable_that_matters_and_no_other(tree):
    first = tree.splits[0]
    assert (first.predictor, first.units) == ("cape", "J/kg") and 1050 <= first.at <= 1350
    assert tree.user_variables == ("cape",) and 2 <= len(tree.paths) <= 4
    _, _, high = qx.verify(CASES, [tree, qx.StrataTree("one")], **SPLIT).difference("tree", "one")
    assert high < 0


def test_it_finds_a_regime_and_says_that_it_must_be_known_in_time(caplog):
    cases = CASES.assign(obs=PLAIN["obs"].where(CASES["regime"] != "zonal flow", 5 * PLAIN["obs"]))
    tree = qx.grow_strata(cases, max_strata=2, **SPLIT)
    assert tree.rules()["rule"].tolist() == ["regime not zonal_flow", "regime zonal_flow"]
    assert "known when each forecast was made" in caplog.text


def test_the_rules_count_every_training_case(tree):
    rules = tree.rules()
    is_training = CASES["time"] + CASES["lead"] * np.timedelta64(1, "h") < np.datetime64(SPLIT["split"])
    is_stormy = CASES["cape"] >= tree.splits[0].at
    is_case = CASES["obs"].notnull() & is_training
    assert rules["cases"].sum() == is_case.sum()
    assert rules["cases"][rules["path"].str.startswith("y")].sum() == (is_case & is_stormy).sum()
    assert rules["share_above"].between(0.01, 0.04).all()
    first = rules.loc[1]
    assert (
        first["summary"] == f"{first['rule']}: {first['cases']:,} cases, {first['share_above']:.1%} above (synthetic)"
    )
    assert tree.rules(CASES, level=0.5, **SPLIT)["share_above"].between(0.15, 0.3).all()
    with pytest.raises(qx.InputError, match="need the cases"):
        tree.rules(level=0.5)


@pytest.mark.parametrize("scheme", [SPLIT, {"window_days": 200}])
def test_nothing_that_is_verified_changes_the_tree(scheme):
    first_verified = np.datetime64(scheme.get("split", "2020-07-19"))
    was_known = CASES["time"] + CASES["lead"] * np.timedelta64(1, "h") < first_verified
    changed = CASES.assign(obs=CASES["obs"].where(was_known, 80 * (CASES["noise"] > 0)))
    trees = [qx.grow_strata(cases, max_strata=3, **scheme) for cases in (CASES, changed)]
    assert trees[0].splits and trees[0] == trees[1] and trees[0].rules().equals(trees[1].rules())
    assert "flattered" not in " ".join(qx.verify(CASES, trees[0], **scheme).warnings())


def test_verifying_on_the_cases_that_it_was_grown_on_is_warned_of(tree):
    assert "its scores are flattered" in " ".join(qx.verify(CASES, tree, split="2020-06-01").warnings())


def test_a_suggestion_adds_one_split_that_helps_or_none():
    stump = qx.StrataTree(splits=[("", "qpf", 2)])
    suggested = stump.suggest_split(CASES, 2, **SPLIT)
    assert [(split.path, split.predictor) for split in suggested.splits] == [("", "qpf"), ("y", "cape")]
    assert suggested.grown_until == "2020-10-31"
    assert stump.suggest_split(CASES, predictors="noise,regime", **SPLIT) == stump


def test_a_variable_that_cannot_be_tried_is_named(caplog):
    cases = PLAIN.assign(season=PLAIN["qpf"], remark=("time", [f"day {day}" for day in range(420)]))
    assert len(qx.grow_strata(cases, max_strata=1, **SPLIT).paths) == 1
    assert "season is not tried" in caplog.text and "remark is not tried" in caplog.text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"max_strata": 0}, "from 1 to 32"),
        ({"max_strata": 2.5}, "whole number"),
        ({"predictors": "obs"}, "cannot be a predictor"),
        ({"predictors": ["shear"]}, "no predictor 'shear'"),
        ({"predictors": "ensemble_mean"}, "no ensemble mean"),
        ({"predictors": []}, "no predictor was chosen"),
        ({"lines": "curved"}, "full, plain"),
        ({"training": "expanding"}, "too few to choose strata"),
    ],
)
def test_a_bad_request_is_named(options, cause):
    with pytest.raises(qx.InputError, match=cause):
        qx.grow_strata(CASES, **options)


@pytest.mark.parametrize("rain", [0, 1], ids=["a desert", "one station"])
def test_cases_with_little_to_learn_from_still_give_a_method(rain):
    cases = PLAIN.isel(station=[0], lead=[0], time=slice(40)).drop_vars(["lat", "lon"])
    cases = cases.assign({name: rain * cases[name] for name in ("qpf", "spread", "obs")})
    tree = qx.grow_strata(cases)
    assert tree.rules()["rule"].tolist() == ["All cases"]
    assert qx.verify(cases, tree).table()["hit_rate"].item() > 0.7


def test_the_commands_grow_verify_fit_and_predict_with_a_column_of_the_users(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = CASES.sel(lead=[24]).drop_vars("noise").to_dataframe().reset_index()
    table.to_csv("cases.csv", index=False)
    table.drop(columns="obs").tail(16).to_csv("today.csv", index=False)
    keep, split = ["--keep", "cape,regime"], ["--split", SPLIT["split"]]
    assert main(["grow", "cases.csv", *keep, *split, "--max-strata", "2", "-o", "tree.json"]) == 0
    assert " 2. cape of 1" in capsys.readouterr().out
    assert main(["verify", "cases.csv", *keep, *split, "--methods", "m3,tree.json"]) == 0
    assert "tree has the best interval score, clearly" in capsys.readouterr().out
    assert main(["fit", "cases.csv", *keep, "--method", "tree.json", "-o", "model.nc"]) == 0
    assert main(["predict", "model.nc", "today.csv", *keep, "-o", "today.nc"]) == 0
    assert main(["predict", "model.nc", "today.csv", "-o", "today.nc"]) == 2
    assert "tree splits on cape" in capsys.readouterr().err


@pytest.mark.slow
def test_meaningless_variables_are_seldom_split_on_in_real_records(real_data):
    records = {"frankfurt.csv": ("2013-01-01", 60), "east_africa/stations.csv.gz": ("2011-02-01", 40)}
    fooled = 0
    for file, (split, repeats) in records.items():
        cases = qx.open_cases(real_data / file, extras=["ensemble_mean"])
        for seed in range(repeats):
            rng = np.random.default_rng(seed)
            spells = rng.choice(list("ABCD"), cases.sizes["time"]).repeat(4)[: cases.sizes["time"]]
            noisy = cases.assign(
                noise=(cases["qpf"].dims, rng.normal(size=cases["qpf"].shape)), regime=("time", spells)
            )
            fooled += bool(qx.grow_strata(noisy, split=split).user_variables)
    print(f"{fooled} of 100 trees split on a meaningless variable")
    assert fooled <= 14


def test_suggested_edges_do_no_harm_to_a_logarithmic_design_in_east_africa(real_data):
    cases = qx.open_cases(real_data / "east_africa/stations.csv.gz")
    for cumulative in (True, False):
        design = qx.Stratification("logs", log=True, units="mm", cumulative=cumulative)
        assert design.suggest_edges(cases, split="2011-02-01").edges == ()
