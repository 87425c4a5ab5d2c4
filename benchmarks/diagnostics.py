"""How often each residual diagnostic cries wolf, on synthetic errors that break only the other assumptions."""

import itertools
import sys
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from residual_worlds import ASSUMPTIONS, BREAKS, alarm_rates

RECORDS = int(sys.argv[1]) if len(sys.argv) > 1 else 500
rows = {}
for size, present in itertools.product(range(4), (1, 0.23)):
    for broken in itertools.combinations(BREAKS, size):
        rows[", ".join(broken) or "none", f"{present:.0%}"] = alarm_rates(
            np.random.default_rng(0), RECORDS, broken, present
        )
table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["broken", "days present"])
print(table.map("{:.1%}".format).to_string())
for column in table:
    sound = [ASSUMPTIONS.get(column.split(" bars")[0], "") not in broken.split(", ") for broken, _ in table.index]
    print(f"{column}: false alarms {table[column][sound].min():.1%} to {table[column][sound].max():.1%}")
