"""A result says what it rests on: when, which cases, which level, and whether traces count as dry."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from builders import station_cases
from hypothesis import given
from hypothesis import strategies as st
from scores_by_hand import case_scores

import qpfexplore as qx
from qpfexplore.cli import main
from qpfexplore.sources.store.write import write_dataset
from qpfexplore.verification.basis import period_attrs

CASES = station_cases(days=500, stations=4, leads=(24, 48))
SPLIT = {"split": "2020-05-01"}
SPRING = qx.Selection(first="2021-02-10", last="2021-04-20")


def warning_with(words, result):
    (found,) = [each for each in result.warnings() if words in each]
    return found


def with_traces(cases):
    dry = cases["qpf"] == 0
    return cases.assign(qpf=cases["qpf"].where(~dry | (cases["time"].dt.day % 2 == 0), 0.1))


@pytest.mark.parametrize("methods", ["m0,m4", "m4"])
def test_a_verdict_names_its_period_leads_level_and_selection(methods):
    verdict = qx.verify(CASES, methods=methods, level=0.9, selection=SPRING, **SPLIT).conclusion()
    for part in ("90% intervals", "leads 24 and 48 h", "starts 2021-02-10 to 2021-04-20", "split at 2020-05-01"):
        assert part in verdict
    assert "selection: from 2021-02-10 to 2021-04-20" in verdict
    assert "only part of the year (February to April)" in verdict


def test_the_period_is_that_of_the_cases_scored_and_a_whole_year_needs_no_excuse():
    assert "part of the year" not in qx.verify(CASES, **SPLIT).conclusion()
    summer_gauges = CASES.assign(obs=CASES["obs"].where(CASES["time"] < np.datetime64("2020-09-01")))
    for result in (qx.verify(summer_gauges, **SPLIT), qx.difference_map(summer_gauges, "m0", "m4", **SPLIT)):
        assert (result.attrs["period"], result.attrs["months"]) == ("2020-05-01 to 2020-08-31", "May to August")


@given(st.sets(st.integers(1, 12), min_size=1))
def test_the_months_in_words_are_exactly_those_seen(months):
    words = period_attrs(np.array([f"2020-{month:02d}-15" for month in months], "datetime64[ns]"))["months"]
    named = set()
    for span in filter(None, re.split(", | and ", words)):
        first, last = (pd.Timestamp(f"1 {name} 2020").month for name in (span.split()[0], span.split()[-1]))
        named |= {(first - 1 + step) % 12 + 1 for step in range((last - first) % 12 + 1)}
    assert named == (months if len(months) < 12 else set())


def test_both_maps_take_a_lead_and_a_selection_and_say_which(caplog):
    expected = qx.verify(CASES.sel(lead=[48]), methods="m0,m4", selection=SPRING, **SPLIT).maps().squeeze("lead")
    best = qx.best_method_map(CASES, methods="m0,m4", lead=48, selection=SPRING, **SPLIT)
    tested = qx.difference_map(CASES, "m0", "m4", lead=48, selection=SPRING, **SPLIT).squeeze("lead")
    scores = expected["interval_score"].values
    np.testing.assert_array_equal(best["leader"], scores.argmin(axis=0))
    np.testing.assert_allclose(tested["difference"], scores[0] - scores[1])
    for result in (best, tested):
        assert (result.attrs["leads"], result.attrs["period"]) == ("lead 48 h", "2021-02-10 to 2021-04-20")
    assert not caplog.text
    qx.best_method_map(CASES, **SPLIT)
    assert "this is for the first, 24 h" in caplog.text


def test_cases_that_one_method_lacks_are_counted_with_what_they_do_to_the_others_score():
    new_gauge = (CASES["station"] == "S3") & (CASES["time"] < np.datetime64("2020-04-25"))
    cases = CASES.assign(obs=CASES["obs"].where(~new_gauge))
    alone, both = (qx.verify(cases, methods=methods, **SPLIT) for methods in ("emos", "emos,m4"))
    own, shared = alone.table().loc["emos"], both.table().loc["emos"]
    lost = int(own["n"] - shared["n"])
    warning = warning_with("leave out", both)
    assert lost > 0 and f"leave out {lost} of {own['n']:,.0f} cases: Method 4 lacks an interval for {lost}." in warning
    assert f"EMOS would score {own['interval_score']:.1f} mm; here it scores {shared['interval_score']:.1f}" in warning
    assert "left_out" not in alone.attrs
    assert warning.startswith(qx.difference_map(cases, "emos", "m4", **SPLIT).attrs["left_out"])


def test_cases_with_no_spread_are_counted():
    cases = CASES.assign(spread=CASES["spread"].where(CASES["time"] != np.datetime64("2020-08-01")))
    observed = int(cases["obs"].sel(time="2020-08-01").count())
    assert f"{observed} observed cases cannot be scored" in warning_with("no spread", qx.verify(cases, **SPLIT))


@pytest.mark.parametrize("on_disk", [False, True])
def test_dry_below_is_the_same_as_a_qpf_of_0_and_leaves_the_cases_alone(on_disk):
    cases = with_traces(CASES)
    cases["qpf"][-1, 0, :2] = [0.254, np.nan]  # on the edge, and missing
    before, zeroed = cases.copy(deep=True), cases.assign(qpf=cases["qpf"].where(~(cases["qpf"] < 0.254), 0))
    methods = ["m0", "m3", "hybrid", "emos", qx.Stratification("near", radius_km=300)]
    found = qx.intervals(cases.chunk() if on_disk else cases, methods=methods, dry_below=0.254, **SPLIT)
    xr.testing.assert_equal(found.compute(), qx.intervals(zeroed, methods=methods, **SPLIT))
    xr.testing.assert_identical(cases, before)
    assert qx.fit_at(cases, "m1", point=0, qpf=0.1, dry_below=0.254, **SPLIT).stratum == "0 ≤ QPF < 0.254 mm"


@pytest.mark.parametrize("amount", [-1, np.nan, np.inf, "0.254"])
def test_dry_below_must_be_an_amount(amount):
    for run in (qx.verify, lambda cases, **settings: qx.fit(cases, method="m4", **settings)):
        with pytest.raises(qx.InputError, match="dry_below"):
            run(CASES, dry_below=amount)


def test_common_traces_are_pointed_out_until_they_are_dry():
    cases = with_traces(CASES)
    verified = cases.sel(time=slice(SPLIT["split"], None))
    qpf = verified["qpf"].where(verified["obs"].notnull())
    share = float(((qpf > 0) & (qpf < 0.254)).sum() / qpf.count())
    assert f"{share:.0%} of the QPFs" in warning_with("--dry-below", qx.verify(cases, **SPLIT))
    dry = qx.verify(cases, dry_below=0.254, **SPLIT)
    assert "QPF under 0.254 mm taken as dry" in dry.conclusion()
    for quiet in (dry, qx.verify(CASES, **SPLIT), qx.verify(cases, methods="emos", **SPLIT)):
        assert "Traces" not in " ".join(quiet.warnings())


@pytest.mark.parametrize("level", [0.5, 0.8, 0.95])
def test_hpcs_level_implies_a_wider_cover_and_equal_cover_keeps_the_level(level):
    """The absolute errors are Gaussian about a line, as the regression assumes."""
    cases, rng = station_cases(days=3000, stations=8, gaps=0), np.random.default_rng(0)
    shape = cases["qpf"].shape
    cases["qpf"][:], cases["spread"][:] = 100, rng.uniform(0, 5, shape)
    cases["obs"][:] = 100 + rng.choice([-1, 1], shape) * (10 + cases["spread"].values + rng.normal(0, 2, shape))
    own, equal = (qx.verify(cases, methods="m1", level=level, split="2023-01-01", equal_cover=e) for e in (False, True))
    assert own.table()["hit_rate"].item() == pytest.approx(own.attrs["implied_cover"], abs=0.012)
    assert f"implies a cover of {50 * (1 + level):g}%" in own.conclusion()
    assert equal.table()["hit_rate"].item() == pytest.approx(level, abs=0.012)
    assert "at equal cover" in equal.conclusion()


def test_at_equal_cover_only_hpcs_bounds_change_and_all_are_scored_at_the_level():
    expected = xr.concat(
        [qx.intervals(CASES, methods=name, level=level, **SPLIT) for name, level in (("hybrid", 0.6), ("emos", 0.8))],
        "method_id",
        data_vars="all",
    )
    scores = case_scores(expected["lower"], expected["upper"], CASES["obs"], 0.8)["interval_score"]
    result = qx.verify(CASES, methods="hybrid,emos", level=0.8, equal_cover=True, **SPLIT)
    np.testing.assert_allclose(result.table()["interval_score"], scores.mean(["time", "lead", "station"]))
    with pytest.raises(qx.InputError, match="cover of 50% or more"):
        qx.verify(CASES, level=0.4, equal_cover=True, **SPLIT)


@pytest.mark.parametrize(
    ("methods", "settings", "cover"),
    [
        ("m4,climatology", {}, "97.5%"),
        ("m4", {"level": 0.5}, "75%"),
        ("m0,m4", {}, None),
        ("emos,climatology", {"level": 0.5}, None),
        ("m4,climatology", {"level": 0.5, "equal_cover": True}, None),
    ],
)
def test_the_level_is_warned_of_where_it_would_mislead(methods, settings, cover):
    said = re.findall(r"should cover (\S+%)", " ".join(qx.verify(CASES, methods=methods, **settings).warnings()))
    assert said == ([cover] if cover else [])


def test_the_command_line_takes_the_settings_and_says_them(tmp_path, capsys):
    write_dataset(cases := with_traces(CASES), tmp_path / "cases.nc")
    command = ["verify", str(tmp_path / "cases.nc"), "--methods", "m0,m4", "--training", "expanding", "--level", "0.8"]
    command += ["--dry-below", "0.254", "--equal-cover"]
    result = qx.verify(cases, methods="m0,m4", training="expanding", level=0.8, dry_below=0.254, equal_cover=True)
    assert main([*command, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["methods"]["m4"]["interval_score"] == pytest.approx(result.table()["interval_score"]["m4"])
    assert (printed["conclusion"], printed["leads"], printed["dry_below"]) == (result.conclusion(), [24, 48], 0.254)
    assert main([*command, "--uncertainty", "none", "--report", str(tmp_path / "report.html")]) == 0
    report = (tmp_path / "report.html").read_text()
    for text in (capsys.readouterr().out, report):
        assert f"at equal cover; leads 24 and 48 h; starts {result.attrs['period']}" in text
    assert "Paired differences" in report and "at 4 of the 4 points" in report


def test_east_africa_as_the_methods_page_gives_it(real_data):
    cases, split = qx.open_cases(real_data / "east_africa/stations.csv.gz"), {"split": "2011-02-01"}
    warning = warning_with("leave out", qx.verify(cases, methods="blend,m4", **split))
    assert "52 of 4,086 cases: Method 4 lacks" in warning and "45.5 mm; here it scores 43.3" in warning
    for dry_below, expected in ((0, (0.22, -0.03, 0.56)), (0.254, (-1.27, -1.53, -0.95))):
        result = qx.verify(cases, methods="hybrid,m4", dry_below=dry_below, **split)
        assert result.difference("hybrid", "m4", score="mean_width") == pytest.approx(expected, abs=0.005)
    own, equal = (qx.verify(cases, methods="m4,climatology", level=0.5, equal_cover=e, **split) for e in (False, True))
    assert own.conclusion().startswith("Climatology has the best interval score, clearly better")
    assert equal.conclusion().startswith("There is no clear difference")
