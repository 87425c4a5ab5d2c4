"""The figure of scenarios: each member's mean over an area, through the starts or the leads."""

from __future__ import annotations

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import mm_per
from qpfexplore.cases.dates import DateLike, format_time
from qpfexplore.messages import InputError
from qpfexplore.methods.base import check_level
from qpfexplore.plot.drawing.chart import Chart, chart_title
from qpfexplore.plot.drawing.figure import figure
from qpfexplore.plot.drawing.layers import BLUE, INK, SKY, Layer, dots, line, misses, segments
from qpfexplore.plot.picking import lead_label, method_label, select_one_label, select_start
from qpfexplore.plot.resting_on import footnote_of

MIDDLE = 0.5


def _as_dataset(scenarios: xr.DataArray | xr.Dataset, obs: xr.DataArray | None) -> xr.Dataset:
    """Put the members and any observations together, at the members' own starts, leads and points."""
    if isinstance(scenarios, xr.DataArray):
        scenarios = scenarios.to_dataset(name="members", promote_attrs=True)
    is_result = isinstance(scenarios, xr.Dataset) and "members" in scenarios and "member" in scenarios["members"].dims
    if not is_result or not {"time", "lead"} <= set(scenarios.coords):
        raise InputError("this figure draws what scenarios or Model.predict(members=N) returns, and this is not that")
    data = scenarios[["members"]]
    if obs is None:
        return data
    try:
        labels = {dim: data[dim].values for dim in obs.dims if dim in data.coords}
        matched = obs.sel(labels).transpose(*(dim for dim in data["members"].dims if dim != "member"))
        return data.assign(obs=matched.variable)
    except (AttributeError, KeyError, ValueError) as error:
        raise InputError("obs must be the cases' obs, with all the starts, leads and points of the members") from error


def _area_means(data: xr.Dataset, along: str) -> xr.Dataset:
    """Average over the points that have a forecast, and an observation too wherever any of those has one."""
    if along not in data.dims:
        data = data.expand_dims(along)
    space = [dim for dim in data["members"].dims if dim not in (along, "member")]
    counts = data["members"].isel(member=0, drop=True).notnull()
    if "obs" in data:
        is_paired = counts & data["obs"].notnull()
        counts = is_paired | (counts & ~is_paired.any(space))
    point_count = counts.sum(space)
    means = data.where(counts).sum(space, min_count=1, keep_attrs=True) / point_count.where(point_count > 0)
    means = means.compute().dropna(along, subset=["members"]).transpose(along, "member").assign_attrs(data.attrs)
    if not means.sizes[along]:
        raise InputError("no members were issued there; choose a start or lead that the training scheme forecasts")
    return means


def _layers(means: xr.Dataset, x: np.ndarray, level: float, units: str) -> list[Layer]:
    """Draw the interval and the median of the members, and any observations."""
    members = means["members"].values / mm_per(units)
    lower, median, upper = np.quantile(members, [(1 - level) / 2, MIDDLE, (1 + level) / 2], axis=1, method="weibull")
    layers = [
        segments(f"{100 * level:g}% interval", x, lower, x, upper, SKY, line_width=5, alpha=0.6),
        line("median", x, median, BLUE, line_width=1.2),
    ]
    if "obs" in means:
        obs = means["obs"].values / mm_per(units)
        is_miss = (obs < lower) | (obs > upper)
        layers += [dots("observed", x[~is_miss], obs[~is_miss], INK), misses("miss", x[is_miss], obs[is_miss])]
    return layers


@figure
def area_mean(
    scenarios: xr.DataArray | xr.Dataset,
    obs: xr.DataArray | None = None,
    *,
    lead: float | None = None,
    start: DateLike | None = None,
    level: float = 0.8,
    units: str = "mm",
) -> Chart:
    """Draw the interval of the members' mean over all their points. For a basin, select its points first.

    Parameters
    ----------
    scenarios : xarray.DataArray or xarray.Dataset
        From ``scenarios``, or from ``Model.predict`` with ``members``.
    obs : xarray.DataArray, optional
        The cases' ``obs``. Both means are then over the points that were observed. Every point has the same weight.
    {shown_lead}
    start : date, optional
        Draw this start through its leads, instead of one lead through the starts. A lone start is drawn so anyway.
    level : float
        Of the interval. The i-th of n members stands at i / (n + 1).
    {units}

    {chart}
    """
    check_level(level)
    data = _as_dataset(scenarios, obs)
    if start is not None and lead is not None:
        raise InputError("give start= to draw one start through its leads, or lead= for one lead, but not both")
    is_one_start = start is not None or (data["time"].size == 1 and lead is None)
    if is_one_start:
        means = _area_means(select_start(data, start), "lead")
        x = means["lead"].values
        xlabel = "Lead (h)"
        detail = f"from {format_time(means['time'].values.ravel()[0])}"
    else:
        means = _area_means(select_one_label(data, "lead", lead), "time")
        x = means["time"].values
        xlabel = "Forecast start"
        detail = lead_label(means)
    caption = f"Each bar is the interval of the area's mean, from {means.sizes['member']} members."
    return Chart(
        chart_title("Area mean of the scenarios", means.attrs, method_label(means), detail),
        xlabel,
        f"Amount ({units})",
        _layers(means, x, level, units),
        caption,
        dates=not is_one_start,
        size=(860, 320),
        footnote=footnote_of(means.assign_attrs(level=level), caption),
    )
