"""The net under a rebuild: it must be silent when nothing changed, and name each thing that did."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from builders import station_cases
from net.differences import differences
from net.inputs import Input, find_inputs
from net.records import flattened

ROOT = Path(__file__).parents[1]
CASES = xr.Dataset({"qpf": (("time", "station"), [[1.0, np.nan], [3, 4]], {"units": "mm"})}, {"station": ["A", "B"]})


def record(cases=CASES, outcome="done", messages="first\nsecond"):
    return {"outcome": outcome, **flattened({"cases": cases}), "messages": messages}


def with_qpf(values):
    return CASES.copy(data={"qpf": np.array(values, float)})


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        (record(CASES.copy(deep=True)), []),
        (
            record(with_qpf([[1.5, np.nan], [3, 9]])),
            ["cases, qpf: 2 of 4 values changed, most at {'time': 1, 'station': 1}: from 4.0 to 9.0"],
        ),
        (
            record(with_qpf([[np.nan, 2], [3, 4]])),
            ["cases, qpf: 1 of 4 values became missing", "cases, qpf: 1 of 4 values are no longer missing"],
        ),
        (
            record(CASES.assign_coords(station=["A", "C"])),
            ["cases, station: 1 of 2 values changed, first at {'station': 1}: from B to C"],
        ),
        (
            record(CASES.isel(time=[0])),
            ["cases, qpf: its sizes were {'time': 2, 'station': 2}, and are {'time': 1, 'station': 2}"],
        ),
        (
            record(CASES.transpose()),
            [
                "cases, qpf: its dimensions were in the order ('time', 'station'), "
                "and are in the order ('station', 'time')"
            ],
        ),
        (record(CASES.astype("float32")), ["cases, qpf: its type was float64, and is float32"]),
        (record(CASES.assign(obs=("time", [0, 1]))), ["cases, obs: + an array over {'time': 2}"]),
        (record(CASES.drop_attrs()), ["cases, attribute units of qpf: - mm"]),
        (record(CASES.assign_attrs(notes="mm is assumed")), ["cases, attribute notes: + mm is assumed"]),
        (record(messages="first\nthird"), ["messages: - second", "messages: + third"]),
        (record(xr.Dataset(), "InputError: no"), ["outcome: - done", "outcome: + InputError: no"]),
    ],
)
def test_each_kind_of_difference_is_named(new, expected):
    assert list(differences(record(), new)) == expected


def test_the_last_bit_counts_unless_a_tolerance_is_given():
    nudged = record(with_qpf([[1, np.nan], [3, np.nextafter(4, 5)]]))
    assert len(list(differences(record(), nudged))) == 1
    assert list(differences(record(), nudged, tolerance=1e-12)) == []


def test_a_single_number_is_compared_too():
    old, new = (record(xr.Dataset({"crs": number})) for number in (0, 1))
    assert list(differences(old, new)) == ["cases, crs: 1 of 1 values changed, most at {}: from 0 to 1"]


def test_options_become_the_commands_flags():
    source = Input("any", options={"variables": {"qpf": "HRES"}, "period": {"obs": "24"}, "make_spread": "none"})
    assert source.flags() == ["--var=qpf=HRES", "--period=obs=24", "--make-spread=none"]


def test_every_file_is_an_input_and_is_paired_with_its_folders_observations(tmp_path, capsys):
    for name in ("data/README.md", "data/a.csv", "field/new/forecasts.nc", "field/new/gauges.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
        (tmp_path / name).touch()
    assert [source.name for source in find_inputs(tmp_path / "data")] == [
        "the sample",
        "data/a.csv",
        "field/new/forecasts.nc",
        "field/new/forecasts.nc --obs=new/gauges.csv",
        "field/new/gauges.csv",
    ]
    assert "Not compared, since it is missing: data/frankfurt.csv" in capsys.readouterr().err


@pytest.mark.slow
def test_a_changed_score_and_a_changed_message_are_listed_and_nothing_else(tmp_path):
    repository = tmp_path / "repository"
    for folder in ("src", "scripts", "data"):
        shutil.copytree(ROOT / folder, repository / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for arguments in ("init", "add .", "-c user.name=Test -c user.email=test@example.org commit -m Before"):
        subprocess.run(["git", *arguments.split()], cwd=repository, check=True, capture_output=True)
    for file, old, new in [
        ("cli/fit.py", "trained on", "fitted to"),
        ("methods/probabilistic/emos.py", "POWER = 2 / 3", "POWER = 1 / 2"),
    ]:
        path = repository / "src/qpfexplore" / file
        path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    (tmp_path / "data").mkdir()
    station_cases(days=40).to_dataframe().to_csv(tmp_path / "data/synthetic.csv")

    command = ["scripts/compare_commits.py", "HEAD", "--real-data", tmp_path / "data", "--only", "synthetic"]
    done = subprocess.run([sys.executable, *command], cwd=repository, capture_output=True, encoding="utf-8")
    assert done.returncode == 1, done.stderr
    heading, *lines, _ = done.stdout.splitlines()
    assert heading == "data/synthetic.csv"
    steps = {line.strip().partition(":")[0] for line in lines}
    assert steps == {"the commands verify, fit and predict", "verify emos", "fit and predict emos"}
    for expected in ("messages: + Wrote m4, fitted to", "intervals, upper:", "leaderboard, crps:", "product, upper:"):
        assert expected in done.stdout
