"""The commands and the Python that the manual shows, run on synthetic files of the names that it uses.

Each score that `verify` prints is worked out again from its intervals. test_findings.py checks the manual's figures,
and sources/archives/test_two_weeks.py runs its lines for cron.
"""

import io
import json
import re
import shlex
import shutil
import subprocess
import tomllib
from contextlib import redirect_stdout
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from builders import station_cases
from grib_archive import write_archive
from mishaps import point_archives_at
from polygons import HALVES
from printed_tables import as_shown, verify_tables
from scores_by_hand import case_scores
from stand_ins import keep_to, serving, write_published

import qpfexplore as qx
from qpfexplore.cli import main
from qpfexplore.cli.data_arguments import read_data

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
HEAVY_RAIN_MM = 6.35
STARTED_BY_OTHER_TESTS = ("panel serve", "dask scheduler", "dask worker", "source .venv/bin/activate")


def blocks(page):
    """Return the language and the text of each block of shell or Python on a page."""
    return re.findall(r"(?ms)^```(sh|python)\n(.*?)^```", page.read_text())


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Write a folder of synthetic files, under the names that the manual uses."""
    folder = tmp_path_factory.mktemp("manual")
    cases = station_cases(days=170, stations=2).drop_attrs(deep=False)
    shift = cases["time"].values[100] - np.datetime64("2015-01-01")
    cases = cases.assign_coords(time=cases["time"] - shift)
    table = cases[["qpf", "spread", "obs"]].to_dataframe().reset_index()
    table.to_csv(folder / "cases.csv", index=False)
    table.rename(columns={"qpf": "model", "obs": "bucket"}).to_csv(folder / "odd.csv", index=False)
    theirs = table.assign(lower=0, upper=3 * table["qpf"]).drop(columns=["qpf", "spread", "obs"])
    theirs.to_csv(folder / "theirs.csv", index=False)
    gauges = table.assign(valid_time=table["time"] + np.timedelta64(1, "D"))[["valid_time", "station", "obs"]]
    gauges.to_csv(folder / "gauges.csv", index=False)
    cases[["qpf", "spread"]].to_netcdf(folder / "forecasts.nc")
    (folder / "basins.geojson").write_text(json.dumps(HALVES))
    write_archive(folder, days=40)
    for role, name in {"qpf": "wpc", "ensemble": "sref", "obs": "stage4"}.items():
        (folder / role).rename(folder / name)
    return folder


@pytest.fixture
def surroundings(page, files, tmp_path, monkeypatch, request):
    """Set up what the page's commands expect to find, and yield the addresses to put in place of those shown."""
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "here"))
    monkeypatch.setattr("qpfexplore.app.launch.serve", lambda own, **_: qx.dashboard(own and own.cases))
    if page.stem == "cache":
        monkeypatch.setenv("QPFEXPLORE_CACHE", "disk")
        monkeypatch.setattr("qpfexplore.result_cache.folder.user_cache_path", lambda *_, **__: tmp_path)
    shown = "".join(text for _, text in blocks(page))
    addresses = {"$HOME": "."}
    if "cases.zarr" in shown and "-o cases.zarr" not in shown:
        qx.open_cases("cases.csv").to_zarr("cases.zarr", zarr_format=2)
    if "--scheduler" in shown:
        from distributed import LocalCluster

        cluster = LocalCluster(n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None)
        request.addfinalizer(cluster.close)
        addresses["tcp://127.0.0.1:8786"] = cluster.scheduler_address
    with serving(tmp_path) as server:
        keep_to(server, monkeypatch)
        point_archives_at(server.url, monkeypatch.setitem)
        if "archive:" in shown:
            write_published("gefs", tmp_path / "gefs.zarr", 20)
            write_published("mrms", tmp_path / "mrms.zarr", 24 * 19)
        yield addresses


def pooled_scores(cases, issued, at_least_qpf):
    """Work out what verify should print for these 95% intervals."""
    scores = case_scores(issued["lower"], issued["upper"], cases["obs"], level=0.95)
    verified = scores["interval_score"].notnull().all("method_id") & (cases["qpf"] >= at_least_qpf)
    return scores.where(verified).mean(cases["obs"].dims).assign(n=verified.sum())


def check_what_verify_prints(arguments):
    """Run verify, and check each score that it prints against one worked out from the intervals that it issued."""
    cases = []

    def read_and_keep(*options, **settings):
        cases.append(read_data(*options, **settings))
        return cases[0]

    with mock.patch("qpfexplore.cli.verify.read_data", read_and_keep), redirect_stdout(io.StringIO()) as printed:
        assert main([*arguments, "--intervals", "issued.nc"]) == 0, arguments
    issued = xr.load_dataset("issued.nc", decode_timedelta=False)
    tables = verify_tables(printed.getvalue())
    assert sorted(tables[0].index) == sorted(issued["method_id"].values)
    for table, at_least_qpf in zip(tables, (0, HEAVY_RAIN_MM), strict=False):
        expected = pooled_scores(cases[0].compute(), issued, at_least_qpf)
        printed_scores = table.drop(columns="n_outside_training", errors="ignore").stack()
        for (method, score), number in printed_scores.items():
            assert expected.sel(method_id=method)[score].item() == as_shown(number), (arguments, method, score)


def run_command(line):
    """Run one line of shell from the manual, or check it as far as a test can."""
    program, *arguments = shlex.split(line, comments=True)
    if program == "qpfexplore" and arguments[0] == "verify":
        check_what_verify_prints(arguments)
    elif program == "qpfexplore":
        assert main(arguments) == 0, line
    elif program == "make":
        subprocess.run([program, "--dry-run", *arguments], cwd=ROOT, check=True, capture_output=True)
    elif program == "pip":
        extra = re.fullmatch(r"\.\[(\w+)]", arguments[-1])[1]
        assert extra in PROJECT["optional-dependencies"]
    else:
        assert line.startswith(STARTED_BY_OTHER_TESTS)


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.stem)
def test_what_a_page_shows_runs_and_prints_the_right_scores(page, surroundings):
    namespace = {"__name__": "builtins", "qx": qx, "cases": qx.open_cases("cases.csv")}
    for language, text in blocks(page):
        if language == "python":
            exec(text, namespace)
            continue
        for shown, real in surroundings.items():
            text = text.replace(shown, real)
        for line in text.replace("\\\n", " ").splitlines():
            run_command(line)


def test_the_files_that_the_manual_names_exist():
    text = "".join(page.read_text() for page in PAGES)
    named = re.findall(r"\b(?:benchmarks|scripts|tests|dashboards)/[\w/]+\.py", text)
    named += re.findall(r"\]\((docs/[^)#]+)", PAGES[0].read_text())
    assert len(named) > 20
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_citation_has_this_version():
    assert f"\nversion: {PROJECT['version']}\n" in (ROOT / "CITATION.cff").read_text()
