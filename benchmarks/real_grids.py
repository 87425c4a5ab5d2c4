"""Every method under every training scheme on the two real grids: python benchmarks/real_grids.py FOLDER"""

import logging
import sys
from pathlib import Path

import pandas as pd

import qpfexplore as qx

METHODS = "m0,m1,m2,m3,m4,hybrid,metagaussian,emos,easyuq,blend,spatial,climatology"
SPLITS = {"us": "2001-08-01", "africa": "2013-12-01"}

logging.getLogger("qpfexplore").setLevel(logging.ERROR)
columns = {}
for name, split in SPLITS.items():
    cases = qx.open_cases(Path(sys.argv[1], f"grids/{name}.nc"))
    for scheme in ("split", "rolling", "seasonal"):
        settings = {"training": scheme, "split": split if scheme == "split" else None}
        result = qx.verify(cases, methods=METHODS, maps=False, **settings)
        table = result.table()
        columns[f"{name}, {scheme}"] = [
            f"{row.interval_score:.2f} ({100 * row.share_below:.1f}, {100 * row.share_above:.1f})"
            for row in table.itertuples()
        ]
        print(f"{name}, {scheme}, {table['n'].iloc[0]:,} cases:", result.conclusion(), *result.warnings(), sep="\n")
print(pd.DataFrame(columns, METHODS.split(",")).to_csv(sep="|"))
