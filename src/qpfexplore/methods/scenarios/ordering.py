"""Decide how the members of some cases are ordered, and say so in words."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from qpfexplore.cases.dates import format_time
from qpfexplore.cases.layout import point_count, positions_or_nan
from qpfexplore.cases.nearby import cartesian_km
from qpfexplore.cases.tiles import ExtraInputs
from qpfexplore.messages import InputError, format_range, tell
from qpfexplore.methods.base import Method
from qpfexplore.methods.distribution import DistributionMethod
from qpfexplore.methods.scenarios.past_weather import MISSING, PastWeather
from qpfexplore.methods.scenarios.ranks import fields_of_members
from qpfexplore.methods.scenarios.templates import EnsembleTemplate, PastTemplate, Places, Template

MOST_MEMBERS = 1000
GREATEST_SEED = 2**31 - 1


def _require_whole_number(name: str, value: object, least: int, greatest: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= greatest:
        raise InputError(f"{name} must be a whole number from {least} to {greatest:,}, not {value!r}")


def check_request(method: Method, members: int, seed: int) -> None:
    """Refuse a method that has no quantiles to deal out, or an impossible number of members or seed."""
    if not isinstance(method, DistributionMethod):
        raise InputError(f"{method.id} gives only an interval, so it makes no members; choose a method such as blend")
    _require_whole_number("members", members, 1, MOST_MEMBERS)
    _require_whole_number("the seed", seed, 0, GREATEST_SEED)


def cartesian_positions(cases: xr.Dataset) -> np.ndarray:
    return cartesian_km(*positions_or_nan(cases))


@dataclass(frozen=True)
class Ordering:
    """All that orders the members of some cases, at every lead."""

    templates: list[Template]
    """One for each lead."""
    places: Places
    fields: np.ndarray
    """Which random field each member gets, over (start, member)."""
    seed: int
    attrs: dict[str, Any]
    raw_member_count: int = 0
    """How many raw members the templates read."""

    @property
    def member_count(self) -> int:
        return self.fields.shape[1]

    def added_to(self, needs: ExtraInputs) -> ExtraInputs:
        """Return what a block must read for a method and for this ordering, and how many values a case will make."""
        if self.raw_member_count and "members" not in needs.extras:
            needs = replace(needs, extras=(*needs.extras, "members"))
        return replace(needs, values_per_case=max(self.member_count, self.raw_member_count))


def order_by_ensemble(cases: xr.Dataset, count: int, seed: int) -> Ordering:
    raw_count = cases.sizes["member"]
    basis = f"the ranks of the {raw_count} raw members"
    if count < raw_count:
        basis = f"the ranks of the first {count} of the {raw_count} raw members"
    if count > raw_count:
        basis += ", which are used again in turn"
    attrs = {
        "ordering": "ensemble copula coupling",
        "ordering_basis": f"{basis}; smooth random fields settle ties and missing members",
        "seed": seed,
    }
    places = Places(cartesian_positions(cases), np.full(point_count(cases), MISSING))
    templates: list[Template] = [EnsembleTemplate()] * cases.sizes["lead"]
    fields = fields_of_members(cases["time"].values, count, seed)
    return Ordering(templates, places, fields, seed, attrs, raw_count)


def _describe_dates(past: PastWeather, dates: np.ndarray) -> str:
    """Say what the shuffle rests on, and how many starts were short of dates. ``dates`` is over (start, member)."""
    used = past.starts[np.unique(dates[dates != MISSING])]
    if not used.size:
        return "smooth random fields alone, since no date was observed before these starts"
    period = format_range(format_time(used[0]), format_time(used[-1]))
    basis = f"the observations of the earlier starts whose forecasts were most alike, from {period}"
    distinct_counts = np.array([np.unique(row[row != MISSING]).size for row in dates])
    is_short = distinct_counts < dates.shape[1]
    if is_short.any():
        basis += f"; {is_short.sum():,} of the {is_short.size:,} starts had under {dates.shape[1]} of those"
        basis += " and use them again in turn"
    if not distinct_counts.all():
        basis += f", or smooth random fields for the {(distinct_counts == 0).sum():,} that had none"
    return basis


def order_by_past_dates(
    cases: xr.Dataset,
    past: PastWeather,
    dates: np.ndarray,
    *,
    kept_xyz: np.ndarray,
    kept_row: np.ndarray | None,
    is_issued: np.ndarray,
    seed: int,
) -> Ordering:
    """Make the ordering from the ``dates`` chosen over (start, member), and tell the user that it stands in.

    ``kept_row`` gives each point's row in ``past``. It is None if ``past`` was read from these very cases.
    """
    basis = _describe_dates(past, dates[is_issued])
    tell(f"The forecasts have no raw members, so members are ordered by past dates (the Schaake shuffle): {basis}.")
    dates_are_starts = kept_row is None
    if kept_row is None:
        kept_row = np.full(point_count(cases), MISSING)
    templates: list[Template] = [
        PastTemplate.of(dates, obs, kept_xyz, dates_are_starts=dates_are_starts) for obs in past.obs
    ]
    fields = fields_of_members(cases["time"].values, dates.shape[1], seed)
    attrs = {"ordering": "Schaake shuffle", "ordering_basis": basis, "seed": seed}
    return Ordering(templates, Places(cartesian_positions(cases), kept_row), fields, seed, attrs)
