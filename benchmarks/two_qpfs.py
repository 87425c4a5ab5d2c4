"""How often the intervals of compare_qpfs hold the long-run difference, on short records drawn from real ones.

python benchmarks/two_qpfs.py FOLDER [RECORDS]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import qpfexplore as qx

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from drawn_records import two_qpfs_coverage


def main(folder: str, records: str = "400") -> None:
    frankfurt = qx.open_cases(Path(folder) / "frankfurt.csv")
    east_africa = qx.open_cases(Path(folder) / "east_africa/stations.csv.gz").sel(lead=[24])
    runs = [("Frankfurt", frankfurt, starts, 1) for starts in (60, 120, 365)] + [("East Africa", east_africa, 60, 5)]
    rates = {
        (name, starts): two_qpfs_coverage(np.random.default_rng(0), cases, starts, int(records), spell=spell)
        for name, cases, starts, spell in runs
    }
    print((100 * pd.DataFrame(rates)).round(1).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
