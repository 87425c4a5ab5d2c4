import json

import numpy as np
import pytest
from builders import station_cases

import qpfexplore as qx
from qpfexplore.cli import main
from qpfexplore.sources.store.write import write_dataset

SPLIT = {"split": "2020-03-01"}


def perfect_ensemble(members):
    """Always wet, so that nothing ties, and the observation is one more member."""
    cases, rng = station_cases(days=1000, stations=10, members=members, gaps=0), np.random.default_rng(0)
    drawn = (1 + cases["qpf"].values[..., None]) * rng.lognormal(0, 0.4, (*cases["qpf"].shape, members + 1))
    cases["obs"][:], cases["members"][:] = drawn[..., 0], drawn[..., 1:]
    return cases


def test_a_perfect_ensemble_covers_what_it_promises_and_gets_no_warning():
    result = qx.verify(perfect_ensemble(51), methods="raw", **SPLIT)
    assert result.table()["hit_rate"].item() == pytest.approx(0.95, abs=0.007)
    assert result.warnings() == []


def test_a_small_perfect_ensemble_is_judged_by_what_its_range_can_cover():
    result = qx.verify(perfect_ensemble(11), methods="raw", **SPLIT)
    assert result.table()["hit_rate"].item() == pytest.approx(10 / 12, abs=0.012)
    (warning,) = result.warnings()
    assert warning.startswith("11 members are too few for a 95% interval") and "8.3%" in warning


@pytest.mark.parametrize(("every", "fair_tail"), [(1, "16.7%"), (2, "9.6%")])
def test_a_perfect_ensemble_is_judged_by_the_members_that_are_present(every, fair_tail):
    cases = perfect_ensemble(51)
    cases["members"][::every, ..., 5:] = np.nan
    (warning,) = qx.verify(cases, methods="raw", **SPLIT).warnings()
    assert warning.startswith("5 members are too few") and f"passed {fair_tail} of the time" in warning


@pytest.mark.parametrize(("side", "other", "factor"), [("above", "below", 1.6), ("below", "above", 0.6)])
@pytest.mark.parametrize("heavy", [False, True])
def test_each_tail_is_warned_of_where_it_fails(side, other, factor, heavy):
    cases = perfect_ensemble(51)
    spoiled = (cases["qpf"] >= 6.35) == heavy
    result = qx.verify(cases.assign(obs=cases["obs"].where(~spoiled, factor * cases["obs"])), methods="raw", **SPLIT)
    board, said = result.leaderboard().iloc[0], " ".join(result.warnings())
    assert board["heavy_n"] == (cases["qpf"].sel(time=slice("2020-03-01", None)) >= 6.35).sum()
    assert (board[f"heavy_share_{side}"] > 0.15) == heavy
    assert f"fall {side} the interval" in said and f"fall {other}" not in said
    assert f"Overall: Raw ensemble {board[f'share_{side}']:.1%}." in said
    assert (
        f"In heavy rain (QPF of 6.35 mm or more): Raw ensemble {board[f'heavy_share_{side}']:.1%}." in said
    ) == heavy
    rates = [board[f"heavy_{name}"] for name in ("hit_rate", "share_below", "share_above")]
    assert ("clearly below 95%: Raw ensemble {:.1%} ({:.1%} below, {:.1%} above)".format(*rates) in said) == heavy


def test_a_good_hit_rate_does_not_hide_the_upper_tail_in_east_africa(real_data):
    result = qx.verify(qx.open_cases(real_data / "east_africa/stations.csv.gz"), methods="blend", split="2011-02-01")
    assert result.table()["hit_rate"].item() > 0.96
    assert "above the interval clearly more often than the promised 2.5%. Overall: Blend" in result.warnings()[0]


def test_the_command_line_and_the_report_give_both_tails_and_the_warnings(tmp_path, capsys):
    cases = perfect_ensemble(51).isel(time=slice(300))
    write_dataset(cases.assign(obs=2 * cases["obs"]), tmp_path / "cases.nc")
    command = ["verify", str(tmp_path / "cases.nc"), "--methods", "raw,m4", "--split", "2020-03-01"]
    assert main([*command, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["uncertainty"] == "guarded"
    assert main([*command, "--report", str(tmp_path / "report.html")]) == 0
    for text in (capsys.readouterr().out, (tmp_path / "report.html").read_text()):
        assert printed["warnings"][0] in text
        assert all(f"{printed['methods']['raw'][name]:.1%}" in text for name in ("share_above", "share_below"))
    assert main([*command, "--uncertainty", "block"]) == 0
    assert "Quote the guarded kind" in capsys.readouterr().out


@pytest.mark.parametrize(("column", "first_start"), [("date", "2019-12-30T18"), ("init_time", "2020-01-01")])
@pytest.mark.parametrize("as_arrays", [False, True])
def test_a_missing_lead_is_warned_of_and_can_be_stated(column, first_start, as_arrays):
    data = station_cases(stations=1).squeeze(drop=True).rename(time=column).drop_attrs()
    data = data if as_arrays else data.to_dataframe().reset_index()
    unstated, stated = qx.open_cases(data), qx.open_cases(data, lead=30)
    assert "--lead HOURS" in unstated.attrs["notes"] and "no lead found" not in stated.attrs["notes"]
    assert (stated["lead"].item(), stated["time"].values[0]) == (30, np.datetime64(first_start))
    assert ["--lead HOURS" in " ".join(qx.verify(each).warnings()) for each in (unstated, stated)] == [True, False]


def test_a_stated_lead_does_not_overrule_the_datas_own(tmp_path, capsys):
    write_dataset(station_cases(), tmp_path / "cases.nc")
    for lead, status, cause in (("24", 0, ""), ("48", 2, "its own lead (24 h)"), ("-6", 2, "give hours")):
        assert main(["verify", str(tmp_path / "cases.nc"), "--lead", lead]) == status
        assert cause in capsys.readouterr().err
