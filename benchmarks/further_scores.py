"""What thresholds, weights, regions, fractions and past dates cost, beside a run without them. The data is synthetic.

python benchmarks/further_scores.py CONUS32
"""

import logging
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from timing import best_time

# isort: split
from polygons import box, collection, feature

import qpfexplore as qx

REGION_SIDE_DEGREES = 5


def report(label: str, seconds: float, baseline: float) -> None:
    print(f"{label}: {seconds:.2f} s, {seconds / baseline:.2f} times the {baseline:.2f} s without", flush=True)


def save_and_open(model: qx.Model) -> None:
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder, "model.nc"))
        qx.open_model(Path(folder, "model.nc"))


def main(path: str) -> None:
    cases = qx.open_cases(path).load()
    corners = [(west, south) for west in range(-125, -65, 5) for south in range(25, 50, 5)]
    squares = [box(*corner, *np.add(corner, REGION_SIDE_DEGREES).tolist()) for corner in corners]
    regions = collection(*(feature(f"square {number}", square) for number, square in enumerate(squares)))

    hpc = partial(qx.verify, cases, maps=False)
    baseline = best_time(hpc)
    report("HPC's six, weighted by area", best_time(partial(hpc, weights="area")), baseline)
    report(f"HPC's six, in {len(squares)} regions", best_time(partial(hpc, regions=regions)), baseline)

    emos = partial(qx.verify, cases, "emos", maps=False)
    baseline = best_time(emos, 2)
    report(
        "emos, with two thresholds' scores",
        best_time(lambda: emos(thresholds=[10, 25]).threshold_scores(), 2),
        baseline,
    )

    of_qpf = partial(qx.qpf_scores, cases, thresholds=[10, 25])
    baseline = best_time(of_qpf)
    report(
        "the QPF's scores, with three neighbourhoods", best_time(partial(of_qpf, neighbourhoods=[1, 5, 17])), baseline
    )

    model = qx.fit(cases, "emos")
    without_past_dates = qx.Model(model.method, model.dataset.drop_dims(["past_date", "kept_point"]))
    baseline = best_time(partial(save_and_open, without_past_dates))
    report("an emos model with its past dates, saved and opened", best_time(partial(save_and_open, model)), baseline)


if __name__ == "__main__":
    logging.getLogger("qpfexplore").setLevel(logging.ERROR)
    main(sys.argv[1])
