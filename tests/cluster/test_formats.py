"""Both commands that take a scheduler, on each input format, with real worker processes. All the data is synthetic."""

import gzip
import json

import pytest
import xarray as xr
from builders import station_cases, with_own_predictors
from grib_archive import write_archive
from stand_ins import REGION, write_published

import qpfexplore as qx
from qpfexplore.cli import main
from qpfexplore.sources import cleaning
from qpfexplore.sources.store.write import write_dataset

pytestmark = [pytest.mark.slow, pytest.mark.version_sensitive]
CASES = station_cases(days=60, stations=3, members=3, gaps=0)
PLAIN = CASES.drop_attrs(deep=False)
TABLE = CASES[["qpf", "spread", "obs"]].to_dataframe().reset_index()


def gzipped(path):
    PLAIN.to_netcdf(path, engine="netcdf4")
    path.write_bytes(gzip.compress(path.read_bytes()))


def in_groups(path):
    xr.DataTree.from_dict({"forecast": PLAIN.drop_vars("obs"), "analysis": PLAIN[["obs"]]}).to_netcdf(path)


def a_file_a_month(path):
    path.mkdir()
    for month, part in PLAIN.groupby("time.month"):
        part.to_netcdf(path / f"{month}.nc")


WRITERS = {
    "ours.nc": lambda path: write_dataset(CASES, path),
    "ours.zarr": lambda path: write_dataset(CASES, path),
    "plain.nc": PLAIN.to_netcdf,
    "classic.nc": lambda path: PLAIN.to_netcdf(path, format="NETCDF3_CLASSIC"),
    "plain.nc.gz": gzipped,
    "groups.nc": in_groups,
    "months": a_file_a_month,
    "plain.zarr": lambda path: PLAIN.to_zarr(path, zarr_format=2, consolidated=False),
    "table.csv": lambda path: TABLE.to_csv(path, index=False),
    "table.parquet": TABLE.to_parquet,
    "table.xlsx": lambda path: TABLE.to_excel(path, index=False),
    "grib": None,
}


@pytest.fixture(params=WRITERS)
def data(request, tmp_path):
    """The arguments that name it for verify, and those for prepare."""
    if request.param == "grib":
        write_archive(tmp_path, days=16)
        ensemble, obs = str(tmp_path / "ensemble"), str(tmp_path / "obs")
        return [ensemble, "--obs", obs], ["--ensemble", ensemble, "--obs", obs]
    path = tmp_path / request.param
    WRITERS[request.param](path)
    return [str(path)], ["--qpf", str(path), "--obs", str(path), "--period", "24"]


def test_verify_gives_the_same_scores_and_files(data, cluster, tmp_path, capsys):
    scores, tasks_before = {}, cluster.scheduler.n_tasks
    for place, extra in {"here": [], "there": ["--scheduler", cluster.scheduler_address]}.items():
        files = ["--intervals", str(tmp_path / f"{place}.nc"), "--maps", str(tmp_path / f"{place}.maps.nc")]
        settings = ["--methods", "m4,easyuq", "--min-cases", "5", "--training", "split", "--uncertainty", "none"]
        assert main(["verify", *data[0], *settings, "--json", *files, *extra]) == 0
        scores[place] = json.loads(capsys.readouterr().out)["methods"]
    assert cluster.scheduler.n_tasks > tasks_before
    assert all(scores["there"][method] == pytest.approx(scores["here"][method]) for method in ("m4", "easyuq"))
    for suffix in ("nc", "maps.nc"):
        written = [xr.load_dataset(tmp_path / f"{place}.{suffix}", decode_timedelta=False) for place in scores]
        xr.testing.assert_allclose(*written)


def test_a_tree_on_the_users_variables_is_grown_and_verified_alike(cluster, tmp_path, capsys):
    write_dataset(with_own_predictors(station_cases(days=300, stations=8)), tmp_path / "cases.nc")
    data = [str(tmp_path / "cases.nc"), "--split", "2020-08-01"]
    scores = {}
    for place, extra in {"here": [], "there": ["--scheduler", cluster.scheduler_address]}.items():
        tree = str(tmp_path / f"{place}.json")
        assert main(["grow", *data, "-o", tree, *extra]) == 0
        assert "cape" in capsys.readouterr().out
        assert main(["verify", *data, "--methods", tree, "--json", "--uncertainty", "none", *extra]) == 0
        scores[place] = json.loads(capsys.readouterr().out)["methods"]["tree"]
    assert qx.StrataTree.load(tmp_path / "here.json") == qx.StrataTree.load(tmp_path / "there.json")
    assert scores["there"] == pytest.approx(scores["here"])


def assert_prepares_the_same(sources, cluster, folder):
    assert main(["prepare", *sources, "-o", str(folder / "here.zarr")]) == 0
    assert main(["prepare", *sources, "-o", str(folder / "there.nc"), "--scheduler", cluster.scheduler_address]) == 0
    xr.testing.assert_equal(qx.open_cases(folder / "here.zarr"), qx.open_cases(folder / "there.nc"))


def test_prepare_gives_the_same_store(data, cluster, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(cleaning, "SMALL_BYTES", 0)  # so that the workers read even these small files
    assert_prepares_the_same(data[1], cluster, tmp_path)
    assert "Skipped" not in caplog.text and "workers could not read" not in caplog.text


def test_prepare_from_an_archive(cluster, tmp_path):
    write_published("gefs", tmp_path / "gefs.zarr", 2)
    region = f"--region={','.join(map(str, REGION))}"
    assert_prepares_the_same(["--ensemble", str(tmp_path / "gefs.zarr"), region, "--leads", "24"], cluster, tmp_path)
