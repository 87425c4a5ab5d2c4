"""Print the table of docs/scenarios.md: how often the scenarios' 81% interval holds the mean over an area.

Run it as ``python benchmarks/area_cover.py FOLDER``, with the folder of real records that findings.py reads.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from findings import RECORDS, as_markdown, open_record

import qpfexplore as qx
from qpfexplore.cases.layout import space_dims

MEMBERS = 51
INTERVAL_RANKS = [4, 46]
"""The 5th and the 47th of 51 members should hold 42 observations in 52."""


def cover_by_lead(cases: xr.Dataset, members: xr.DataArray) -> np.ndarray:
    """Return the per cent of starts at which the interval held the mean over the points that were observed."""
    is_scored = cases["obs"].notnull() & members.notnull().all("member")
    totals = members.where(is_scored).sum(space_dims(cases)).values
    observed = cases["obs"].where(is_scored).sum(space_dims(cases), min_count=1).values
    lower, upper = np.moveaxis(np.sort(totals)[..., INTERVAL_RANKS], -1, 0)
    return 100 * ((lower <= observed) & (observed <= upper)).sum(axis=0) / np.isfinite(observed).sum(axis=0)


def forms_of(cases: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """Yield the cases as they are and, if they have an ensemble, with less and less of it."""
    if "members" not in cases:
        yield "past dates", cases
        return
    yield "its ensemble", cases
    yield "past dates, given mean and spread", cases.drop_vars(["members", "member"])
    yield "past dates, given the QPF alone", qx.open_cases(cases[["qpf", "obs"]].drop_attrs(deep=False))


def in_words(cover: np.ndarray) -> str:
    if cover.size > 2:
        return f"{cover.min():.0f} to {cover.max():.0f}"
    return ", ".join(f"{each:.0f}" for each in cover)


def table(folder: Path) -> pd.DataFrame:
    rows = {}
    for record in [name for name in RECORDS if name != "Frankfurt"]:  # one station has no area
        whole, split = open_record(folder, record)
        for form, cases in forms_of(whole):
            made = {name: qx.scenarios(cases, name, members=MEMBERS, split=split) for name in ("blend", "spatial")}
            row = {f"`{name}`": in_words(cover_by_lead(cases, members)) for name, members in made.items()}
            same_rank = made["blend"].copy(data=np.sort(made["blend"].values))
            rows[f"{record}, by {form}"] = row | {"`blend` at one rank": in_words(cover_by_lead(cases, same_rank))}
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    print(as_markdown(table(Path(sys.argv[1]))))
