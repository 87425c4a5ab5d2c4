"""Do the intervals of a live contest's Habits hold the truth, on terms drawn from real records?

python benchmarks/live_contest.py FOLDER [TERMS]    (it holds frankfurt.csv)
"""

import logging
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import qpfexplore as qx

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from drawn_terms import clemson, ensemble_history, melbourne, temperature_history, term_error_rates


def main(folder: Path, terms: int) -> None:
    logging.getLogger("qpfexplore").setLevel(logging.ERROR)
    rng = np.random.default_rng(2)
    histories = {
        "Clemson maximum, no insight": temperature_history(rng, clemson("tmax"), insight=0),
        "Clemson minimum, no insight": temperature_history(rng, clemson("tmin"), insight=0),
        "Clemson minimum, insight": temperature_history(rng, clemson("tmin"), insight=0.5),
        "Melbourne maximum, no insight": temperature_history(rng, melbourne(), insight=0),
        "Frankfurt rain": ensemble_history(qx.open_cases(folder / "frankfurt.csv")),
        "Innsbruck rain": ensemble_history(qx.open_innsbruck()),
    }
    rates = {}
    for name, history in histories.items():
        for weeks in (4, 13, 26):
            for has_record in (True, False):
                rates[name, weeks, has_record] = term_error_rates(rng, history, weeks, terms, has_record=has_record)
    table = pd.DataFrame(rates).T.rename_axis(["player", "weeks", "has a record"])
    print(f"% of {terms} terms in which an interval held the truth, or a verdict was given")
    print((100 * table).round(1).to_string())


if __name__ == "__main__":
    term_count = int(sys.argv[2]) if len(sys.argv) > 2 else 500
    main(Path(sys.argv[1]), term_count)
