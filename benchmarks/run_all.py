"""Every figure in docs/performance.md. Name scripts to run only those: python benchmarks/run_all.py latency"""

import subprocess
import sys
import tempfile
from pathlib import Path

SCRIPTS = [
    "whole_process",
    "national",
    "fit_times",
    "further_scores",
    "figures",
    "latency",
    "tree_designer",
    "leaderboard",
    "large_store",
    "large_table",
    "archives",
    "workers",
    "crowd",
    "classroom",
]

with tempfile.TemporaryDirectory() as folder:
    conus32 = str(Path(folder, "conus32.zarr"))
    subprocess.run([sys.executable, "-m", "qpfexplore", "sample", "--size", "conus32", "-o", conus32], check=True)
    # The arguments of each run of a script. Any other script runs once, with none.
    runs: dict[str, list[list[str]]] = {
        "latency": [[conus32], []],
        "classroom": [[conus32]],
        "further_scores": [[conus32]],
        "workers": [[conus32]],
        "whole_process": [[conus32]],
    }
    for script in sys.argv[1:] or SCRIPTS:
        for data in runs.get(script, [[]]):
            print(f"\n{script}", *(Path(name).name for name in data), flush=True)
            subprocess.run([sys.executable, Path(__file__).with_name(f"{script}.py"), *data], check=True)
