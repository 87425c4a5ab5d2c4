"""Do the verdicts keep their error rates on short records of real scores?

python benchmarks/short_records.py FOLDER [RECORDS]    (it holds frankfurt.csv, east_africa/ and grids/)
"""

import logging
import sys
from pathlib import Path

import numpy as np
import xarray as xr

import qpfexplore as qx

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from drawn_records import drawn_stations, error_rates

KINDS = ("guarded", "block")
STATIONS, MAPS = 200, 40


def pooled_scores(name: str, cases: xr.Dataset, split: str, lengths: list[int], spell: int, records: int) -> None:
    whole = qx.verify(cases, methods="m0,m4,blend", split=split, maps=False)
    for starts in lengths:
        rates = [error_rates(np.random.default_rng(0), whole, starts, records, spell=spell, kind=k) for k in KINDS]
        cells = [f"{100 * rates[0][column]:.1f} ({100 * rates[1][column]:.0f})" for column in rates[0]]
        if name == "Frankfurt" and starts == lengths[0]:
            print("| % of records: guarded (block) | starts |", " | ".join(rates[0]), "|")
        print(f"| {name} | {starts} |", " | ".join(cells), "|", flush=True)


def maps(frankfurt: xr.Dataset) -> None:
    """Method 4 is truly the worse at every point, so a mark on a negative difference is a false one."""
    for starts in (60, 120, 365):
        rng, wrong = np.random.default_rng(0), {"guarded": [], "inflated": []}
        for _ in range(MAPS):
            cases = drawn_stations(rng, frankfurt, "2010-01-01", starts, STATIONS)
            for kind, counts in wrong.items():
                tested = qx.difference_map(cases, "m4", "m0", split="2010-01-01", uncertainty=kind)
                counts.append(int((tested["significant"] & (tested["difference"] < 0)).sum()))
        means = ", ".join(f"{kind} {np.mean(counts):.2f}" for kind, counts in wrong.items())
        print(f"{starts} days: of {STATIONS} points, marked with the wrong sign, mean of {MAPS} maps: {means}")


def main(folder: Path, records: int) -> None:
    logging.getLogger("qpfexplore").setLevel(logging.ERROR)
    frankfurt, africa = (qx.open_cases(folder / name) for name in ("frankfurt.csv", "east_africa/stations.csv.gz"))
    patch = qx.open_cases(folder / "grids/africa.nc").isel(lat=slice(8, 12), lon=slice(24, 28))
    pooled_scores("Frankfurt", frankfurt, "2010-01-01", [60, 120, 365, 1500], 1, records)
    pooled_scores("East Africa, all gauges", africa, "2011-01-01", [60, 365], 5, records)
    pooled_scores("Tropical Africa, 4 x 4 cells", patch, "2011-12-01", [60, 365], 5, records)
    maps(frankfurt)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 1000)
