"""Forecast: what would have been issued on this day, and where did it miss?"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import panel as pn
import xarray as xr

from qpfexplore import plot
from qpfexplore.api.closer import intervals_at, intervals_on
from qpfexplore.app.bridge.actions import action, enrol
from qpfexplore.app.bridge.chart_canvas import Cases, ChartCanvas
from qpfexplore.app.bridge.controls import column, row, share, styled, text_pane
from qpfexplore.app.bridge.map_canvas import Zoom
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.status import Status
from qpfexplore.app.shell.view import View
from qpfexplore.app.tabs.downloads import map_download
from qpfexplore.app.tabs.tab import Tab, show_each
from qpfexplore.cases.amounts import mm_per
from qpfexplore.cases.dates import format_time
from qpfexplore.cases.layout import valid_times
from qpfexplore.cases.tiles import point_block
from qpfexplore.markup import Html, number, tag
from qpfexplore.methods.base import Method
from qpfexplore.methods.distribution import DistributionMethod
from qpfexplore.methods.runs.method_warnings import method_warnings_in
from qpfexplore.plot.drawing.chart import Chart
from qpfexplore.plot.drawing.maps import Map
from qpfexplore.plot.forecasts import FIELDS
from qpfexplore.verification.basis import promises_more_than_level
from qpfexplore.verification.scores.rules import side_of_interval

WORST_DAYS = 5


@dataclass(frozen=True)
class DayPicture:
    headline: Html
    maps: list[Map]
    slider_rows: tuple[int, int, int]
    """The first start that is forecast, the one shown, and the last."""
    worst_days: list[tuple[np.datetime64, str]]
    """Each with its score in words."""


class Forecast(Tab):
    key, title = "forecast", "Forecast"
    methods_offered = object

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        self._headline, self._case = text_pane(css_classes=["headline"]), text_pane(css_classes=["case"])
        self._token = enrol(self)
        zoom = Zoom()
        self._worst = text_pane(css_classes=["worst"], flex=3, least_width=330, align="center")
        self._slider = pn.widgets.IntSlider(
            start=0, end=1, show_value=False, **styled(styles=share(2, 220), margin=(2, 14))
        )
        self._slider.param.watch(self._slid, "value")
        self._is_following = False
        self._maps = [self.point_map(185, zoom) for _ in FIELDS] if self.workspace.frame else []
        chance = self.point_map(185, zoom)
        downloads = [map_download(self.workspace, [*self._maps, chance], "forecast_maps")] if self._maps else []
        views = [canvas.view for canvas in self._maps]
        bottom = row(*views[3:])
        day = column(row(self._slider, self._worst), row(self._headline, *downloads), row(*views[:3]), bottom)
        self.section("The day's forecast", _day_picture, self._show_day, day)
        self._series = ChartCanvas(170 if self._maps else 380, 32, zoom=True, cases=Cases(self.open_day))
        point = self.section(
            "The chosen point", _point_picture, self._show_point, column(self._case, row(self._series.view))
        )
        if self._maps:
            cell = row(chance.view, flex=1, least_width=270)
            bottom.append(self.section("The chance of rain", _chance_map, chance.show, cell))
        self.view = self.framed(day, point)

    def act(self, verb: str) -> None:
        """A click on one of the worst days, or on the newest."""
        if verb.isdecimal() and int(verb) < self.workspace.starts.size:
            self.state.row = int(verb)

    def _day_buttons(self, worst_days: list[tuple[np.datetime64, str]]) -> Html:
        starts = self.workspace.starts
        chips = [
            action(self._token, str(np.searchsorted(starts, start)), format_time(start), "chip", hint)
            for start, hint in worst_days
        ]
        chips.insert(0, tag("span", "Worst days, by interval score: ", kind="caption"))
        if self.workspace.awaits_observations:
            chips.insert(0, action(self._token, str(starts.size - 1), "Newest forecast", "chip newest"))
        return tag("div", *chips)

    def _slid(self, event: Any) -> None:
        if not self._is_following:
            self.state.row = event.new

    def _show_day(self, picture: DayPicture) -> None:
        self._headline.object, self._worst.object = picture.headline, self._day_buttons(picture.worst_days)
        show_each(self._maps, picture.maps)
        first, shown, last = picture.slider_rows
        self._is_following, label = True, f"Start {format_time(self.workspace.starts[shown])}"
        self._slider.param.update(start=min(first, shown), end=max(last, first + 1), value=shown, label=label)
        self._is_following = False

    def _show_point(self, picture: tuple[Html, Chart]) -> None:
        self._case.object, chart = picture
        self._series.show(chart)


def _shown_row(view: View) -> int:
    return view.row if view.as_is else view.forecast_row


def _only_trains(view: View) -> bool:
    return _shown_row(view) != view.forecast_row


def _day(view: View, name: str, method: Method, **details: Any) -> xr.Dataset:
    """A start that only trains has its QPF and observations, and nothing issued."""
    day = view.run(name, intervals_on, method, start=view.start, level=view.level, **details)
    if not _only_trains(view):
        return day
    own = view.cases[["qpf", "obs"]].isel(time=view.row, lead=0).compute()
    view.calls.name("that_start", own, view.cases, f"[['qpf', 'obs']].isel(time={view.row}, lead=0).compute()")
    unissued = day.where(False).assign_coords(time=own["time"]).assign(own.data_vars)
    how = (day, ".where(False).assign_coords(time=", own, "['time']).assign(", own, ".data_vars)")
    return view.calls.name(f"{name}_unissued", unissued, *how)


def _worst_days(view: View) -> list[tuple[np.datetime64, str]]:
    by_start = view.calls.make("by_start", view.mapped(view.chosen).scores, "time")
    scores = by_start["interval_score"].sel(method_id=view.method).to_series().dropna() / mm_per(view.units)
    worst = scores.nlargest(WORST_DAYS)
    hints = [f"Interval score {score:.3g} {view.units}" for score in worst]
    return list(zip(worst.index.values, hints, strict=True))


def _day_picture(view: View) -> DayPicture:
    workspace = view.workspace
    day = _day(view, "day", view.chosen)
    shown = _shown_row(view)
    side = side_of_interval(*(day[name].values for name in ("lower", "upper", "obs")))
    verified, outside = int((day["obs"] + day["upper"]).count()), int((day["outside_training"] == 1).sum())
    start, rows = workspace.starts[shown], view.windows.rows
    when = f"{view.chosen.label}, start {format_time(start)}, valid {format_time(valid_times(start, view.lead))}"
    finding = (
        f": {np.count_nonzero(side):,} of {verified:,} observations outside the interval, "
        f"{np.count_nonzero(side < 0):,} below and {np.count_nonzero(side > 0):,} above."
    )
    if not day["obs"].count():
        finding = f": {int(day['upper'].count()):,} intervals, and no observation yet."
    if _only_trains(view):
        finding = ": this start only trains, so no interval was issued for it."
    untrained = f" Outside the training range: {outside:,}." if outside else ""
    moved = "" if shown == view.row else " This is the nearest start that the scheme forecasts."
    cover = ""
    if promises_more_than_level(day.attrs):
        cover = f" HPC's level of {100 * view.level:g}% implies a cover of {100 * day.attrs['implied_cover']:g}%."
    cautions = (tag("p", each, kind="warning") for each in method_warnings_in(day.attrs))
    headline = tag("div", tag("p", tag("b", when), finding, untrained, moved, cover), *cautions)
    maps = [view.draw(plot.forecast_map, day, name) for name in FIELDS] if workspace.frame else []
    return DayPicture(headline, maps, (int(rows[0]), shown, int(rows[-1])), _worst_days(view))


def _chance_map(view: View) -> Map:
    method = view.chosen
    whole = method if isinstance(method, DistributionMethod) else view.methods["blend"]
    picture = view.draw(plot.forecast_map, _day(view, "chance", whole, thresholds=[view.threshold]), "probability")
    return picture if whole is method else replace(picture, caption=f"From the Blend: {method.label} gives none.")


def _point_picture(view: View) -> tuple[Html, Chart]:
    workspace, units = view.workspace, view.units
    day = workspace.starts[view.forecast_row]
    series = view.calls.show(view.run("series", intervals_at, view.chosen, **view.place, level=view.level))
    qpf, obs, lower, upper = (
        number(float(series[name].sel(time=day)) / mm_per(units)) for name in ("qpf", "obs", "lower", "upper")
    )
    text = f": QPF {qpf}, interval {lower} to {upper}, observed {obs} {units}."
    if obs == "–":
        text = f": QPF {qpf}, interval {lower} to {upper} {units}, and no observation."
    if _only_trains(view):
        tile = point_block(view.cases, 0, view.point).read()
        qpf, obs = (number(each[0, view.row] / mm_per(units)) for each in (tile.qpf, tile.obs))
        text = f": QPF {qpf}, observed {obs} {units}. The chart shows the starts that were forecast."
    if qpf == "–":
        text = ": there is no forecast for this start."
    case = tag("p", tag("b", workspace.places.describe(view.point)), text)
    return case, view.draw(plot.intervals_in_time, series, around=view.start)
