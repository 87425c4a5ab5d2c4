"""Do the intervals of the scores at a threshold keep their error rates on short real records?

python benchmarks/rare_events.py FOLDER [RECORDS]    (it holds frankfurt.csv, east_africa/ and grids/)
"""

import logging
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from findings import as_markdown, open_record

import qpfexplore as qx

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from event_records import band_coverage, event_coverage, fss_coverage, scorecard_coverage

# The record, its split, the two methods, the threshold in mm, the starts in a drawn record, and those in a spell.
TRIALS = [
    ("Frankfurt", "2010-01-01", "blend,raw", 5, 120, 1),
    ("Frankfurt", "2010-01-01", "blend,raw", 10, 365, 1),
    ("East Africa", "2011-01-01", "blend,raw", 25, 30, 5),
    ("East Africa", "2011-01-01", "blend,raw", 50, 90, 5),
    ("Africa grid", "2011-12-01", "blend,emos", 25, 365, 5),
    ("US grid", "2001-04-01", "blend,emos", 10, 60, 5),
]
PATCHES = {
    "Africa grid": {"lat": slice(7, 13), "lon": slice(23, 29)},
    "US grid": {"y": slice(10, 30), "x": slice(40, 60)},
}


def trial(
    folder: Path, records: int, name: str, split: str, methods: str, threshold: float, starts: int, spell: int
) -> dict[str, str]:
    """Return the per cent of drawn records in which each interval held the truth."""
    cases, _ = open_record(folder, name)
    cases = cases.isel(PATCHES.get(name, {}))
    whole = qx.verify(cases, methods, split=split, thresholds=[threshold], maps=False)
    rng = np.random.default_rng(0)
    shares = event_coverage(rng, whole, starts, records, spell=spell)
    shares["consistency band"] = band_coverage(rng, whole, starts, records, spell=spell)
    shares |= scorecard_coverage(rng, whole, starts, records, spell=spell)
    if name in PATCHES:
        shares |= fss_coverage(rng, cases, threshold, starts, records, spell=spell)
    return {label: f"{100 * share:.0f}".replace("nan", "") for label, share in shares.items()}


if __name__ == "__main__":
    logging.getLogger("qpfexplore").setLevel(logging.ERROR)
    record_count = int(sys.argv[2]) if len(sys.argv) > 2 else 300
    columns = {}
    for settings in TRIALS:
        name, _, _, threshold, starts, _ = settings
        columns[f"{name}, {threshold} mm, {starts} starts"] = trial(Path(sys.argv[1]), record_count, *settings)
    print(as_markdown(pd.DataFrame(columns)))
