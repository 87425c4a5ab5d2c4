"""Figures of intervals as they were issued: the maps of one start, and the record of one point."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import format_amount, mm_per
from qpfexplore.cases.dates import DateLike, format_time
from qpfexplore.cases.layout import point_count
from qpfexplore.plot.case_tips import ALL_CASES, case_tips
from qpfexplore.plot.drawing.chart import Chart, chart_title
from qpfexplore.plot.drawing.figure import Panels, figure
from qpfexplore.plot.drawing.frame import frame_of, map_frame
from qpfexplore.plot.drawing.layers import BLUE, INK, ORANGE, SKY, as_numbers, dots, guide, line, misses, segments
from qpfexplore.plot.drawing.maps import NO_POINTS, Map
from qpfexplore.plot.drawing.scales import Scale
from qpfexplore.plot.picking import (
    choose_one,
    method_label,
    require_result,
    select_one_label,
    select_start,
    start_or_newest,
)
from qpfexplore.plot.resting_on import footnote_of
from qpfexplore.verification.scores.rules import side_of_interval

FIELDS = {
    "qpf": ("QPF", "The single-number forecast."),
    "ae": ("Predicted AE", "The expected error; ✕ is outside the training range."),
    "obs": ("Observed", "What fell; ✕ marks a miss."),
    "lower": ("Lower bound", "Less than this would be a miss."),
    "upper": ("Upper bound", "More than this would be a miss."),
}
"""The title and caption of each field that a forecast's maps show."""
MAX_LEADS_MAPPED = 16
STARTS_IN_VIEW = 120
MILLISECONDS_PER_DAY = 86.4e6


def _issued_from(issued: xr.Dataset, start: DateLike | None) -> xr.Dataset:
    """Return the forecasts of one start, by default the newest."""
    require_result(issued, xr.Dataset, "intervals_on or Model.predict", "qpf", "upper", "time")
    return select_start(issued, start)


def _probability_map(one_forecast: xr.Dataset, threshold: float | None, units: str) -> Map:
    """Map the chance of reaching a threshold, for one start and lead."""
    probability = select_one_label(one_forecast, "threshold", threshold)["probability"]
    amount = format_amount(probability["threshold"].item(), units)
    return Map(
        frame_of(probability),
        chart_title(f"Chance (%) of ≥ {amount} {units}", one_forecast.attrs),
        100 * probability.values.ravel(),
        Scale.sequential(0, 100),
        f"Probability of at least the threshold, by {method_label(one_forecast)}.",
        units="%",
        footnote=footnote_of(one_forecast),
    )


def _points_to_cross(one_forecast: xr.Dataset, name: str) -> tuple[np.ndarray, str]:
    """Return the points that get a cross on the map of a field, and what a cross means there."""
    if name == "obs":
        sides = side_of_interval(one_forecast["lower"].values, one_forecast["upper"].values, one_forecast["obs"].values)
        return np.flatnonzero(sides), "miss"
    if name == "ae":
        return np.flatnonzero(one_forecast["outside_training"] == 1), "outside_training"
    return NO_POINTS, ""


@figure
def forecast_map(
    issued: xr.Dataset,
    name: str = "upper",
    *,
    start: DateLike | None = None,
    lead: float | None = None,
    threshold: float | None = None,
    units: str = "mm",
) -> Map:
    """Map one field of one forecast. Amounts are coloured in fixed steps, with under 0.01 inch left white.

    Parameters
    ----------
    issued : xarray.Dataset
        From ``intervals_on`` or ``Model.predict``.
    name : {"qpf", "ae", "obs", "lower", "upper", "probability"}
        Crosses mark the misses on ``obs``, and the cases outside the training range on ``ae``.
    start : date, optional
        By default the newest.
    {shown_lead}
    threshold : float, optional
        For ``probability``, in mm. It may be left out where there is only one.
    {units}

    {chart}
    """
    one_forecast = select_one_label(_issued_from(issued, start), "lead", lead)
    available_names = [field_name for field_name in (*FIELDS, "probability") if field_name in one_forecast]
    name = choose_one(available_names, name, "name")
    if name == "probability":
        return _probability_map(one_forecast, threshold, units)
    label, caption = FIELDS[name]
    values = one_forecast[name].values.ravel() / mm_per(units)
    crossed_points, meaning_of_cross = _points_to_cross(one_forecast, name)
    return Map(
        frame_of(one_forecast[name]),
        chart_title(f"{label} ({units})", one_forecast.attrs),
        values,
        Scale.rain(units),
        caption,
        units,
        marked=crossed_points,
        marks_mean=meaning_of_cross,
        footnote=footnote_of(one_forecast, caption),
    )


def _interval_bars(one_start: xr.Dataset, units: str) -> Chart:
    """Draw each point's interval at each lead as a bar, for data with no positions to map."""
    qpf, lower, upper = (one_start[name].values.ravel() / mm_per(units) for name in ("qpf", "lower", "upper"))
    points_at_each_lead = point_count(one_start)
    leads = np.atleast_1d(one_start["lead"].values)
    offsets = 0.7 * ((np.arange(points_at_each_lead) + 0.5) / points_at_each_lead - 0.5)  # side by side about a tick
    x = (np.arange(leads.size)[:, None] + offsets).ravel()
    xlabel = "Lead (h)"
    if points_at_each_lead != 1:
        xlabel = "Lead (h), then each point"
    return Chart(
        chart_title("Intervals", one_start.attrs),
        xlabel,
        f"Amount ({units})",
        [segments("interval", x, lower, x, upper, SKY, line_width=6), dots("QPF", x, qpf, size=7)],
        caption="",
        xticks=[f"{lead:g}" for lead in leads],
        footnote=footnote_of(one_start),
    )


def _map_panel(one_start: xr.Dataset, name: str, lead: float, units: str) -> Map:
    """Return a small map of one field at one lead, with the lead in its title."""
    full_map = forecast_map.definition(one_start, name, lead=lead, units=units)
    label, _ = FIELDS[name]
    title = f"{label} ({units})"
    if not np.isfinite(full_map.values).any():  # an empty map would otherwise pass for a dry one
        title = "No forecast"
    title = chart_title(title, one_start.attrs, f"{lead:g} h")
    return replace(full_map, title=title, width=250, footnote=footnote_of(one_start))


@figure
def forecast(issued: xr.Dataset, *, start: DateLike | None = None, units: str = "mm") -> Panels:
    """Draw all of one start: its maps at each lead (up to 16), or its intervals as bars if it has no positions.

    Parameters
    ----------
    issued : xarray.Dataset
        From ``intervals_on`` or ``Model.predict``.
    start : date, optional
        By default the newest.
    {units}

    {layout}
    """
    one_start = _issued_from(issued, start)
    level = f"{100 * one_start.attrs['level']:g}%"
    start_time = format_time(one_start["time"].values.ravel()[0])
    heading = chart_title(f"{method_label(one_start)}: {level} intervals from {start_time} UTC", one_start.attrs)
    if map_frame(one_start) is None:
        return Panels([_interval_bars(one_start, units)], columns=1, title=heading)

    names = [name for name in FIELDS if name in one_start]
    leads = np.atleast_1d(one_start["lead"].values)[:MAX_LEADS_MAPPED].tolist()
    maps = []
    for lead in leads:
        maps += [_map_panel(one_start, name, lead, units) for name in names]
    column_count = len(names)  # a row for each lead
    if len(leads) <= 1:
        column_count = 2 + len(names) % 2  # four maps make a square, and three or five go in threes
    return Panels(maps, column_count, heading)


def _qpf_obs_and_bounds(series: xr.Dataset, units: str) -> list[np.ndarray]:
    return [series[name].values / mm_per(units) for name in ("qpf", "obs", "lower", "upper")]


def _interval_label(series: xr.Dataset) -> str:
    return f"{100 * series.attrs['level']:g}% interval"


def _starts_in_view(starts: np.ndarray, centre: np.datetime64) -> slice:
    """Return STARTS_IN_VIEW starts about ``centre``, shifted as needed to stay within the record."""
    first_if_centred = np.searchsorted(starts, centre) - STARTS_IN_VIEW // 2
    first = int(np.clip(first_if_centred, 0, max(0, starts.size - STARTS_IN_VIEW)))
    return slice(first, first + STARTS_IN_VIEW)


@figure
def intervals_in_time(series: xr.Dataset, *, around: DateLike | None = None, units: str = "mm") -> Chart:
    """Draw the intervals issued at one point, with the QPF and what fell. It opens on 120 starts; drag for more.

    Parameters
    ----------
    series : xarray.Dataset
        From ``intervals_at``.
    around : date, optional
        A start to mark and to centre the view on. By default the view shows the last starts.
    {units}

    {chart}
    """
    require_result(series, xr.Dataset, "intervals_at", "obs", "spread", "upper")
    starts = series["time"].values
    qpf, obs, lower, upper = _qpf_obs_and_bounds(series, units)
    is_miss = (obs < lower) | (obs > upper)
    centre = start_or_newest(around, starts)
    in_view = _starts_in_view(starts, centre)
    top = float(np.nanmax([*upper[in_view], *obs[in_view], 0])) or 1

    tips_of = partial(case_tips, starts, series, series.attrs, units)
    intervals = segments(_interval_label(series), starts, lower, starts, upper, SKY, line_width=5, alpha=0.6)
    layers = [
        intervals.with_tips(tips_of(ALL_CASES)),
        line("QPF", starts, qpf, BLUE, line_width=1.2).with_tips(tips_of(ALL_CASES)),
        dots("observed", starts[~is_miss], obs[~is_miss], INK).with_tips(tips_of(~is_miss)),
        misses("miss", starts[is_miss], obs[is_miss]).with_tips(tips_of(is_miss)),
    ]
    if around is not None:
        layers.insert(0, segments("chosen day", centre, 0, centre, top, ORANGE, line_dash="dashed", line_width=1.5))
    left, right = as_numbers(starts[in_view][[0, -1]])
    return Chart(
        chart_title("Intervals at the point", series.attrs, method_label(series)),
        "Forecast start",
        f"Amount ({units})",
        layers,
        "Each bar is the interval issued at that start; drag to see other dates.",
        xlim=(left - MILLISECONDS_PER_DAY, right + MILLISECONDS_PER_DAY),
        ylim=(-0.03 * top, 1.05 * top),
        dates=True,
        size=(860, 320),
    )


@figure
def intervals_against_qpf(series: xr.Dataset, *, units: str = "mm") -> Chart:
    """Draw the intervals issued at one point, and what fell, against the QPF.

    Parameters
    ----------
    series : xarray.Dataset
        From ``intervals_at``.
    {units}

    {chart}
    """
    require_result(series, xr.Dataset, "intervals_at", "obs", "spread", "upper")
    series = series.dropna("time")
    qpf, obs, lower, upper = _qpf_obs_and_bounds(series, units)
    is_miss = (obs < lower) | (obs > upper)
    diagonal = [0, qpf.max(initial=0)]
    tips_of = partial(case_tips, series["time"].values, series, series.attrs, units)
    layers = [
        segments(_interval_label(series), qpf, lower, qpf, upper, SKY, alpha=0.35).with_tips(tips_of(ALL_CASES)),
        guide("perfect QPF", diagonal, diagonal),
        dots("hit", qpf[~is_miss], obs[~is_miss], BLUE, alpha=0.8).with_tips(tips_of(~is_miss)),
        misses("miss", qpf[is_miss], obs[is_miss]).with_tips(tips_of(is_miss)),
    ]
    caption = "Each bar is an interval as issued; it need not be centred on the QPF."
    title = chart_title("Intervals against QPF", series.attrs, method_label(series))
    return Chart(title, f"QPF ({units})", f"Observed ({units})", layers, caption)
