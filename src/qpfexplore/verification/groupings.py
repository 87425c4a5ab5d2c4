"""Group a verification's sums by lead, season, cycle, amount, stratum, region or start.

The sums are over (method_id, lead, class, time, statistic). The dimension of the classes is ``category``, of the
QPF; ``stratum``, of a tree; or ``region``.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import HEAVY_CATEGORY
from qpfexplore.cases.layout import SEASONS, cycle_hours, season_numbers
from qpfexplore.messages import InputError

GROUPINGS = ("lead", "season", "cycle", "category", "intensity", "stratum", "region", "time")
CLASS_OF_GROUPING = {"category": "amount", "intensity": "amount", "stratum": "stratum", "region": "region"}
"""The groupings that divide the cases of one start and lead. Only one such class can be used at a time."""


def parse_groupings(by: str | Sequence[str]) -> list[str]:
    """Return one grouping or several as a list, after checking that they can be made."""
    if isinstance(by, str):
        by = [by]
    groupings = list(by)
    unknown = set(groupings) - set(GROUPINGS)
    if unknown:
        raise InputError(f"scores cannot be grouped by {sorted(unknown)}; choose from {', '.join(GROUPINGS)}")
    classes = sorted({CLASS_OF_GROUPING[name] for name in groupings if name in CLASS_OF_GROUPING}, reverse=True)
    if len(classes) > 1:
        raise InputError(
            f"scores cannot be grouped by both {classes[0]} and {classes[1]}; use Selection(qpf=...) for an amount, or "
            "Selection(region=...) for a box"
        )
    return groupings


def _categories_of_each_intensity(sums: xr.DataArray) -> xr.DataArray:
    is_heavy = np.arange(sums.sizes["category"]) >= HEAVY_CATEGORY
    return xr.DataArray([~is_heavy, is_heavy], {"intensity": ["light", "heavy"]}, ("intensity", "category"))


def _starts_of_each_season(sums: xr.DataArray) -> xr.DataArray:
    season_of_start = season_numbers(sums["time"].values) % len(SEASONS)
    is_in_season = season_of_start == np.arange(len(SEASONS))[:, None]
    return xr.DataArray(is_in_season, {"season": list(SEASONS)}, ("season", "time"))


def _starts_of_each_cycle(sums: xr.DataArray) -> xr.DataArray:
    hour_of_start = cycle_hours(sums["time"].values)
    cycles = np.unique(hour_of_start)
    labels = [f"{hour:02d}Z" for hour in cycles]
    return xr.DataArray(hour_of_start == cycles[:, None], {"cycle": labels}, ("cycle", "time"))


MEMBERS_OF_GROUPS = {
    "intensity": _categories_of_each_intensity,
    "season": _starts_of_each_season,
    "cycle": _starts_of_each_cycle,
}
"""For each grouping that is no dimension of the sums, what marks its members over (group, that dimension)."""


def sums_by_group(sums: xr.DataArray, groupings: Sequence[str]) -> xr.DataArray:
    """Return the sums over (method_id, *groupings, time, statistic).

    The starts stay apart, since a confidence interval resamples them. A grouping that cuts across them, such as the
    season, becomes a new dimension in which each group has zeros at the starts of the others.
    """
    class_dim = sums.dims[2]
    if "lead" not in groupings:
        sums = sums.sum("lead", skipna=False)
    if "intensity" in groupings:
        sums = sums.where(_categories_of_each_intensity(sums), 0)
    if class_dim not in groupings:
        sums = sums.sum([class_dim], skipna=False)
    for name in ("season", "cycle"):
        if name in groupings:
            sums = sums.where(MEMBERS_OF_GROUPS[name](sums), 0)
    group_dims = [name for name in groupings if name != "time"]
    return sums.transpose("method_id", *group_dims, "time", "statistic")


def group_numbers(sums: xr.DataArray, groupings: Sequence[str]) -> np.ndarray:
    """Number the groups of lead, season and cycle, and return the number of each (lead, start)."""
    numbers = np.zeros((sums.sizes["lead"], sums.sizes["time"]), int)
    if "lead" in groupings:
        numbers += np.arange(sums.sizes["lead"])[:, None]
    for name in ("season", "cycle"):
        if name in groupings:
            is_member = MEMBERS_OF_GROUPS[name](sums).values
            numbers = numbers * len(is_member) + is_member.argmax(axis=0)
    return numbers


def only_group(sums: xr.DataArray, position: Mapping[str, int]) -> xr.DataArray:
    """Return the sums of one group, which is given by its index in each grouping. They keep all their dimensions."""
    is_kept = {dim: np.ones(size, bool) for dim, size in sums.sizes.items()}
    for name, index in position.items():
        if name in MEMBERS_OF_GROUPS:
            members = MEMBERS_OF_GROUPS[name](sums)[index]
            is_kept[members.dims[0]] &= members.values
        else:
            is_kept[name] &= np.arange(sums.sizes[name]) == index
    return sums.isel(is_kept)
