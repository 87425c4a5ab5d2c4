"""Reduce each case's ensemble to two numbers, so that a method can train on them without holding every member."""

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import MEASURABLE, ON_EDGE

MEMBER_SUMMARY = "member_summary"
"""The name under which a method asks for the summary. No dataset holds it: it is made from ``members`` when read."""


def variable_behind(name: str) -> str:
    """Return the variable of the cases from which a method's input of this name is read."""
    if name == MEMBER_SUMMARY:
        return "members"
    return name


def _summarise(members: np.ndarray) -> np.ndarray:
    """Do the work of ``summarise_members`` for an array whose last axis is the members."""
    ordered = np.sort(members, axis=-1)  # missing members go last
    count = np.isfinite(ordered).sum(axis=-1)
    np.nan_to_num(ordered, copy=False)
    total = ordered.sum(axis=-1, dtype=float)
    squares = np.einsum("...m,...m", ordered, ordered, dtype=float)
    # The i-th smallest of n members is above i - 1 others and below n - i, so no pair need be visited.
    by_rank = np.einsum("...m,m", ordered, np.arange(1.0, ordered.shape[-1] + 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        wet_share = (ordered >= MEASURABLE * ON_EDGE).sum(axis=-1) / count
        mean_difference = 2 * (2 * by_rank - (count + 1) * total) / count**2
        spread = np.sqrt((squares - total**2 / count) / (count - 1))
        difference_per_spread = np.where(spread > 0, np.clip(mean_difference / spread, 0, 2), np.nan)
    return np.stack([wet_share, difference_per_spread], axis=-1).astype(np.float32)


def summarise_members(members: xr.Variable) -> xr.Variable:
    """Return the share of the members that is wet, and their mean absolute difference as a multiple of their spread.

    The two replace the last dimension, and are NaN where the members cannot give them. Lazy members stay lazy.
    """
    if members.chunks:
        members = members.chunk({"member": -1})
    return xr.apply_ufunc(
        _summarise,
        members,
        input_core_dims=[["member"]],
        output_core_dims=[["statistic"]],
        dask="parallelized",
        output_dtypes=[np.float32],
        dask_gufunc_kwargs={"output_sizes": {"statistic": 2}},
    )
