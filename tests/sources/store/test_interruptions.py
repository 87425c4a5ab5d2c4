import multiprocessing
import os
import shutil
import signal
from pathlib import Path

import grib_archive as ga
import pytest
import xarray as xr

import qpfexplore as qx
from qpfexplore import prepare
from qpfexplore.sources.pair import totals
from qpfexplore.sources.store import assembly, growing, swap

pytestmark = [
    pytest.mark.skipif(not hasattr(os, "fork"), reason="this system lacks fork and SIGKILL"),
    pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning"),
]


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stores")
    files = ga.write_archive(folder, days=4)
    files = {"ensemble": files["ensemble"], "obs": files["obs"]}
    prepare(**{role: paths[1:3] for role, paths in files.items()}, output=folder / "before.zarr")
    prepare(**files, output=folder / "after.zarr")
    return files, folder / "before.zarr", folder / "after.zarr"


def started(work):
    def run():
        import dask

        # The parent's pool of threads does not survive a fork.
        with dask.config.set(scheduler="synchronous"):
            work()

    process = multiprocessing.get_context("fork").Process(target=run, daemon=True)
    process.start()
    return process


@pytest.mark.parametrize(
    ("owner", "name", "calls", "expected"),
    [
        (growing.Store, "stage", 3, "before"),
        (assembly.Assembly, "_overlay", 4, "before"),
        (assembly.Assembly, "write", 1, "before"),
        (swap, "_exchange", 1, "after"),
    ],
)
def test_a_kill_leaves_a_whole_store_and_the_same_command_resumes(
    stores, tmp_path, monkeypatch, owner, name, calls, expected
):
    files, before, after = stores
    output, original, made = Path(shutil.copytree(before, tmp_path / "cases.zarr")), getattr(owner, name), []

    def fatal(*arguments):
        made.append(original(*arguments))
        if len(made) == calls:
            os.kill(os.getpid(), signal.SIGKILL)

    with monkeypatch.context() as patch:
        patch.setattr(owner, name, fatal)
        process = started(lambda: prepare(**files, output=output))
    process.join(60)
    assert process.exitcode == -signal.SIGKILL
    xr.testing.assert_equal(qx.open_cases(output), qx.open_cases(before if expected == "before" else after))
    if name != "stage":
        monkeypatch.delattr(totals.Totals, "total")  # nothing is computed twice
    prepare(**files, output=output)
    xr.testing.assert_equal(qx.open_cases(output), qx.open_cases(after))
    assert not list(tmp_path.glob(".*.work"))


def test_two_runs_at_once_both_land(stores, tmp_path):
    files, _, after = stores
    halves = [{role: paths[first::2] for role, paths in files.items()} for first in (0, 1)]
    for process in [started(lambda half=half: prepare(**half, output=tmp_path / "o.zarr")) for half in halves]:
        process.join(60)
    xr.testing.assert_equal(qx.open_cases(tmp_path / "o.zarr"), qx.open_cases(after))


def test_committing_in_steps_with_plain_renames_gives_the_same_store(stores, tmp_path, monkeypatch):
    files, _, after = stores
    monkeypatch.setattr(growing, "COMMIT_ABOVE_BYTES", 3000)
    monkeypatch.setattr(swap, "_exchange", lambda *_: False)
    prepare(**files, output=tmp_path / "o.zarr")
    xr.testing.assert_equal(qx.open_cases(tmp_path / "o.zarr"), qx.open_cases(after))
