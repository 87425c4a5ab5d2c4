"""A kept result is always the one that would have been computed."""

import io
import os
import subprocess
import sys
import zipfile
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from builders import PastErrors, sample, slow, station_cases
from hypothesis import given
from hypothesis import strategies as st
from polygons import box, collection, feature

import qpfexplore as qx
from qpfexplore.app.shell import upload
from qpfexplore.app.shell.pictures import PICTURES
from qpfexplore.cli import main
from qpfexplore.methods.registry import BUILT_IN_METHODS
from qpfexplore.result_cache import names
from qpfexplore.result_cache.entries import read_entry, write_entry
from qpfexplore.result_cache.keeping import MEMORY


def cases():
    return station_cases(days=120, stations=3, members=4, leads=(24, 48)).copy(deep=True)


def afresh(compute):
    with mock.patch.dict(os.environ, QPFEXPLORE_CACHE="off"):
        return compute()


def in_full(result):
    """Everything that a user can get from a result."""
    if isinstance(result, xr.Dataset):
        return result
    words = {"words": [result.conclusion(), *result.warnings()], "labels": str(result.labels)}
    maps = result.maps().rename({name: f"map_{name}" for name in result.maps()})
    return result.scores(["lead", "category"]).merge(maps, compat="equals").assign_attrs(words)


CALLS = {
    "verify": lambda data: qx.verify(data, methods="m4,emos,raw"),
    "difference_map": lambda data: qx.difference_map(data, "m4", "emos"),
    "best_method_map": lambda data: qx.best_method_map(data, lead=24),
    "calibration": lambda data: qx.calibration(data, methods="emos"),
    "error_correlations": lambda data: qx.error_correlations(data, methods="m4"),
    "qpf_scores": qx.qpf_scores,
    "field_uncertainty": qx.field_uncertainty,
    "screen_predictors": qx.screen_predictors,
    "compare_qpfs": lambda data: qx.compare_qpfs(data, "ensemble_mean"),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_result_comes_back_whole_from_memory_and_from_disk(name, cache, computed):
    expected = in_full(afresh(lambda: CALLS[name](cases())))
    CALLS[name](cases())
    computed.clear()
    xr.testing.assert_identical(in_full(CALLS[name](cases())), expected)
    MEMORY.clear()
    xr.testing.assert_identical(in_full(CALLS[name](cases())), expected)
    assert not computed


def test_thresholds_and_regions_come_back_whole_from_disk(cache, computed):
    def further_scores(regions):
        result = qx.verify(cases(), methods="m4,emos", thresholds=[2], regions=regions)
        return [result.threshold_scores("region"), result.threshold_curves(), result.scores("region")]

    everywhere = collection(feature("Basin", box(-180, -90, 180, 90)))
    expected = further_scores(everywhere)
    MEMORY.clear()
    computed.clear()
    for found, first_time in zip(further_scores(everywhere), expected, strict=True):
        xr.testing.assert_identical(found, first_time)
    assert not computed
    renamed = collection(feature("Office", box(-180, -90, 180, 90)))
    assert further_scores(renamed)[0]["region"].item() == "Office"


@pytest.mark.parametrize(
    "method", [*list(BUILT_IN_METHODS)[6:11], *slow("spatial"), "climatology", "metagaussian-site"]
)
def test_a_fit_read_from_disk_serves_every_point_and_every_selection_of_leads(method, cache, monkeypatch):
    expected = afresh(lambda: qx.intervals_at(cases(), method, point=1, lead=48))
    qx.intervals(cases(), methods=method)
    MEMORY.clear()
    monkeypatch.setattr("qpfexplore.methods.runs.experiment.train_refits", None)
    xr.testing.assert_identical(qx.intervals_at(cases().sel(lead=[48]), method, point=1, all_leads=cases()), expected)


def doubled(name, **where):
    def change(data):
        data[name][where] *= 2

    return change


CHANGES = {
    "observations": doubled("obs", time=slice(100, 110)),
    "training alone": doubled("obs", time=slice(30)),
    "another lead": doubled("qpf", lead=1),
    "the ensemble mean": doubled("ensemble_mean"),
    "a member": doubled("members", member=0),
    "positions": doubled("lat"),
    "the title": lambda data: data.attrs.update(title="Other"),
    "names": lambda data: data.coords.update({"station": list("xyz")}),
    "dates": lambda data: data.coords.update({"time": data["time"] + np.timedelta64(90, "D")}),
}


@pytest.mark.parametrize("change", CHANGES)
def test_cases_that_are_changed_in_place_get_a_new_result(change, cache):
    data, verify = cases(), CALLS["verify"]
    before = in_full(verify(data)).copy(deep=True)
    CHANGES[change](data)
    after = in_full(verify(data))
    assert not after.identical(before)
    xr.testing.assert_identical(after, in_full(afresh(lambda: verify(data))))
    xr.testing.assert_identical(in_full(verify(cases())), before)


@pytest.mark.parametrize("start", [0, 2, -1])
def test_one_changed_value_of_a_large_grid_changes_its_digest(start):
    """A large grid is digested a start at a time, which the stations above are too few to reach."""
    grid = sample(time=slice(5)).copy(deep=True)
    before = names.lead_digest(grid, 0)
    grid["obs"][{"time": start, "lead": 0, "y": -1, "x": -1}] = 123.0
    assert names.lead_digest(grid, 0) != before


@pytest.mark.parametrize(
    "settings",
    [
        {"level": 0.8},
        {"split": "2020-03-01"},
        {"window_days": 40},
        {"min_cases": 70},
        {"dry_below": 1},
        {"equal_cover": True},
        {"distribution_scores": False},
        {"selection": qx.Selection(first="2020-04-10")},
        {"methods": [qx.Stratification("mine", edges=[1], units="mm"), qx.MetaGaussian("it")]},
        {"methods": [qx.Stratification("mine", edges=[5], units="mm"), qx.MetaGaussian("it", marginal="gamma")]},
    ],
    ids=lambda settings: next(iter(settings)),
)
def test_other_settings_get_a_new_result(settings, cache):
    usual = {"methods": [qx.Stratification("mine", edges=[5], units="mm"), qx.MetaGaussian("it")]}
    before, after = (in_full(qx.verify(cases(), **each)) for each in (usual, usual | settings))
    assert not after.identical(before)
    xr.testing.assert_identical(after, in_full(afresh(lambda: qx.verify(cases(), **usual | settings))))


def test_other_code_computes_afresh(cache, computed, monkeypatch):
    qx.verify(cases())
    monkeypatch.setattr(names, "code_version", lambda: "another")
    qx.verify(cases())
    assert len(computed) == 2


def test_the_codes_version_follows_any_edit_of_the_source(monkeypatch):
    read_bytes = Path.read_bytes
    assert names._source_digest() in names.code_version()
    monkeypatch.setattr(Path, "read_bytes", lambda file: read_bytes(file) + b"#" * (file.name == "emos.py"))
    assert names._source_digest() not in names.code_version()


def test_what_a_user_does_to_a_result_does_not_reach_the_next(cache):
    for _ in range(2):
        result, tested = qx.verify(cases()), qx.difference_map(cases(), "m4", "m0")
        fit = qx.metagaussian_fit(cases(), lead=24)
        assert result.attrs["level"] == 0.95 and result.maps()["n"].all() and tested["n"].all()
        assert fit.parameters["a_b"].all()
        result.maps()["n"][:] = tested["n"][:] = fit.parameters["a_b"][:] = result.attrs["level"] = 0


def test_a_users_own_method_and_a_store_on_disk_are_not_kept_between_calls(cache, computed):
    own, lazy = PastErrors(), cases().chunk()
    for compute in (lambda: qx.intervals(cases(), methods=own), lambda: qx.verify(lazy)):
        compute()
        computed.clear()
        compute()
        assert computed
    assert not cache.exists()


ENTRY = {"numbers": np.arange(40.0), "names": np.array(["a", "b"], object), "settings": (slice(1, 3), {2.5}, None)}


@given(st.data())
def test_a_damaged_entry_is_never_read_as_another(data):
    write_entry(whole := io.BytesIO(), "name", ENTRY, ())
    damaged = bytearray(whole.getvalue())
    for place in data.draw(st.lists(st.integers(0, len(damaged) - 1), min_size=1, max_size=3)):
        damaged[place] ^= data.draw(st.integers(1, 255))
    try:
        found = read_entry(io.BytesIO(damaged), "name", ())
    except Exception:
        return
    assert repr(found) == repr(ENTRY)


def flip_a_bit(entry, _other):
    content = bytearray(entry.read_bytes())
    content[len(content) // 2] ^= 1
    entry.write_bytes(content)


def plant_a_pickle(entry, _other):
    class Trap:
        def __reduce__(self):
            return Path.touch, (entry.with_name("unpickled"),)

    with zipfile.ZipFile(entry) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    np.save(pickled := io.BytesIO(), np.array([Trap()]))
    with zipfile.ZipFile(entry, "w") as archive:
        for name, content in (members | {"0.npy": pickled.getvalue()}).items():
            archive.writestr(name, content)


@pytest.mark.parametrize(
    "damage",
    [
        flip_a_bit,
        plant_a_pickle,
        lambda entry, _other: entry.write_bytes(entry.read_bytes()[:1000]),
        lambda entry, other: entry.write_bytes(other.read_bytes()),
    ],
)
def test_a_damaged_entry_is_computed_again_and_mended(damage, cache, computed):
    expected = in_full(qx.verify(cases()))
    (entry,) = cache.iterdir()
    qx.verify(cases(), level=0.5)
    damage(entry, *set(cache.iterdir()) - {entry})
    computed.clear()
    for _ in range(2):
        MEMORY.clear()
        xr.testing.assert_identical(in_full(qx.verify(cases())), expected)
    assert len(computed) == 1 and len(list(cache.iterdir())) == 2


def test_the_folder_keeps_its_bound_and_drops_what_was_used_longest_ago(cache, computed, monkeypatch):
    qx.verify(cases(), level=0.5)
    (entry,) = cache.iterdir()
    monkeypatch.setenv("QPFEXPLORE_CACHE_MB", str(2.5 * entry.stat().st_size / 1e6))
    for level in (0.6, 0.5, 0.7, 0.5):
        MEMORY.clear()
        qx.verify(cases(), level=level)
    assert len(computed) == 3 and len(list(cache.iterdir())) == 2


def test_a_folder_that_cannot_be_written_costs_one_note(cache, caplog):
    cache.parent.write_text("a file where the folder should be")
    assert all(qx.verify(cases(), level=level).table()["n"].all() for level in (0.5, 0.6))
    assert caplog.text.count("kept in memory only") == 1


@pytest.mark.parametrize(("mode", "computations"), [("off", 2), ("memory", 1)])
def test_the_disk_or_the_whole_cache_is_switched_off(mode, computations, cache, computed, monkeypatch):
    monkeypatch.setenv("QPFEXPLORE_CACHE", mode)
    qx.verify(cases())
    qx.verify(cases())
    assert len(computed) == computations and not cache.exists()


@pytest.mark.parametrize("variable", ["QPFEXPLORE_CACHE", "QPFEXPLORE_CACHE_MB"])
def test_a_setting_that_is_not_understood_is_refused(variable, cache, monkeypatch):
    monkeypatch.setenv(variable, "lots")
    with pytest.raises(qx.InputError, match=f"{variable}=lots"):
        qx.verify(cases())


def test_clearing_empties_memory_and_disk_and_spares_other_files(cache, computed, capsys):
    qx.verify(cases())
    (cache / "mine.txt").touch()
    assert main(["cache", "show"]) == main(["cache", "clear"]) == 0
    shown, cleared = capsys.readouterr().out.splitlines()
    assert "1 result," in shown and "0 results" in cleared and [each.name for each in cache.iterdir()] == ["mine.txt"]
    qx.verify(cases())
    assert len(computed) == 2


@pytest.mark.slow
def test_nothing_of_an_upload_reaches_the_disk(cache, tmp_path):
    cases()[["qpf", "spread", "obs", "ensemble_mean"]].to_dataframe().to_csv(tmp_path / "mine.csv")
    app = qx.dashboard(station_cases(days=30))
    before = set(cache.iterdir())
    app._use_upload(upload._read(upload.Form(paths=[tmp_path / "mine.csv"]).param.values()).workspace)
    app.state.param.update(dry_below=0.1, left_out=["spatial"])
    for view in ({"tab": "strata"}, {"tab": "compare"}, {"question": "pair"}, {"question": "signals"}):
        app.state.param.update(**view)
        assert app.status.view.object == ""
    assert set(cache.iterdir()) == before


@pytest.mark.slow
def test_after_a_fill_a_new_server_trains_and_scores_nothing(cache, tmp_path, monkeypatch):
    cases().to_netcdf(file := tmp_path / "class.nc")
    assert main(["cache", "fill", str(file), "--training", "split", "--training", "seasonal"]) == 0
    MEMORY.clear()
    PICTURES.clear()
    monkeypatch.setattr("qpfexplore.methods.runs.experiment.train_refits", None)
    monkeypatch.setattr("qpfexplore.verification.runner.sum_block", None)
    app = qx.dashboard(file)
    for view in ({"method": "spatial", "lead": 48}, {"tab": "compare"}, {"tab": "distribution"}, {"tab": "strata"}):
        app.state.param.update(**view)
        assert app.status.view.object == ""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the variable XDG_CACHE_HOME is Linux's")
def test_a_second_process_finds_the_result_in_the_platforms_cache_folder(tmp_path):
    cases().to_netcdf(tmp_path / "cases.nc")
    settings = {name: value for name, value in os.environ.items() if name != "QPFEXPLORE_CACHE"}
    command = [sys.executable, "-m", "qpfexplore", "verify", tmp_path / "cases.nc", "--methods", "m4,emos"]

    def printed_and_entries():
        printed = subprocess.check_output(command, env=settings | {"XDG_CACHE_HOME": str(tmp_path)})
        return printed, {entry.name: entry.stat().st_ino for entry in (tmp_path / "qpfexplore/results").iterdir()}

    first = printed_and_entries()
    assert first[1] and printed_and_entries() == first
