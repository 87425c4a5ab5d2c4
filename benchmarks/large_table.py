"""Time and peak memory of reading a large synthetic CSV, against pandas: python benchmarks/large_table.py [MB]"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

MEASURE = """
import sys, time
{setup}
for _ in range(2):
    started = time.perf_counter()
    {read}(sys.argv[1])
    print(time.perf_counter() - started, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
READERS = {
    "pandas": ("import pandas", "pandas.read_csv"),
    "qpfexplore": ("import qpfexplore", "qpfexplore.open_cases"),
}


def write_table(path: Path, megabytes: float, members: int) -> None:
    rng, stations = np.random.default_rng(0), 500
    days = int(megabytes * 1e6 / (2 * stations * (44 + 4.6 * (members or 1))))
    keys = pd.MultiIndex.from_product(
        [
            pd.date_range("2010-01-01", periods=days).strftime("%Y-%m-%d %H:%M"),
            [24, 48],
            [f"S{n:04d}" for n in range(stations)],
        ],
        names=["time", "lead", "station"],
    )
    signal = rng.gamma(0.5, 4, len(keys))
    names = ["qpf", "obs", *([f"member_{n}" for n in range(members)] or ["spread"])]
    table = pd.DataFrame({name: (signal * rng.lognormal(0, 0.5, len(keys))).round(2) for name in names}, keys)
    table.assign(lat=40.5, lon=-99.5).to_csv(path)


def measure(path: Path, setup: str, read: str) -> np.ndarray:
    """Seconds of a process's first and second reading, and its peak GB in the first; the median of three runs."""
    command = [sys.executable, "-c", MEASURE.format(setup=setup, read=read), str(path)]
    runs = [subprocess.run(command, capture_output=True, check=True).stdout.split() for _ in range(3)]
    return np.median(np.array(runs, float), axis=0)[[0, 2, 1]] / [1, 1, 1e6]


with tempfile.TemporaryDirectory() as folder:
    for members in (0, 50):
        write_table(path := Path(folder, "cases.csv"), float(sys.argv[1]) if sys.argv[1:] else 160, members)
        theirs, ours = (measure(path, *reader) for reader in READERS.values())
        parts = zip(("first reading, s", "second, s", "peak, GB"), ours, ours / theirs, strict=True)
        shown = "; ".join(f"{name} {value:.2f} ({ratio:.1f} times pandas')" for name, value, ratio in parts)
        print(f"{path.stat().st_size / 1e6:.0f} MB, {members} members: {shown}")
