"""Forecast: what would have been issued on this day, and where did it miss?"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import panel as pn
import xarray as xr

from qpfexplore import plot
from qpfexplore.app.bridge.actions import action, enrol
from qpfexplore.app.bridge.chart_canvas import Cases, ChartCanvas
from qpfexplore.app.bridge.controls import column, row, share, styled, text_pane
from qpfexplore.app.bridge.map_canvas import Zoom
from qpfexplore.app.shell.section import Status
from qpfexplore.app.shell.state import SETUP, Choices, State
from qpfexplore.app.tabs.downloads import map_download
from qpfexplore.app.tabs.tab import Tab, show_each
from qpfexplore.cases.amounts import mm_per
from qpfexplore.cases.dates import format_time
from qpfexplore.cases.layout import valid_times
from qpfexplore.markup import Html, number, tag
from qpfexplore.messages import Progress
from qpfexplore.methods.base import Method
from qpfexplore.methods.distribution import DistributionMethod
from qpfexplore.methods.runs.issuing import point_series
from qpfexplore.methods.runs.method_warnings import method_warnings_in
from qpfexplore.methods.runs.results import Details
from qpfexplore.plot.drawing.chart import Chart
from qpfexplore.plot.drawing.maps import Map
from qpfexplore.plot.forecasts import FIELDS
from qpfexplore.verification.basis import promises_more_than_level
from qpfexplore.verification.scores.rules import side_of_interval

WORST_DAYS = 5


class Forecast(Tab):
    key, title = "forecast", "Forecast"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        self._headline, self._case = text_pane(css_classes=["headline"]), text_pane(css_classes=["case"])
        self._token = enrol(self)
        zoom = Zoom()
        worst = text_pane(css_classes=["worst"], styles=share(3, 330), align="center")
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
        day = column(row(self._slider, worst), row(self._headline, *downloads), row(*views[:3]), bottom)
        shown = [*SETUP, "method", "row", "as_is"]
        self.section(shown, _day_picture, self._show_day, day)
        self._series = ChartCanvas(170 if self._maps else 380, 32, zoom=True, cases=Cases(self.open_day))
        point = column(self._case, row(self._series.view))
        self.section([*shown, "point"], _point_picture, self._show_point, point)
        self.section([*SETUP, "method"], partial(_worst_days, self._token), partial(setattr, worst, "object"), worst)
        if self._maps:
            bottom.append(self.section([*shown, "threshold"], _chance_map, chance.show, chance.view))
        self.view = column(day, point, self.recipe())

    def act(self, verb: str) -> None:
        """A click on one of the worst days, or on the newest."""
        if verb.isdecimal() and int(verb) < self.workspace.starts.size:
            self.state.row = int(verb)

    def _slid(self, event: Any) -> None:
        if not self._is_following:
            self.state.row = event.new

    def _show_day(self, picture: tuple[Html, list[Map], tuple[int, int, int]]) -> None:
        self._headline.object, maps, (first, shown, last) = picture
        show_each(self._maps, maps)
        self._is_following, label = True, f"Start {format_time(self.workspace.starts[shown])}"
        self._slider.param.update(start=min(first, shown), end=max(last, first + 1), value=shown, label=label)
        self._is_following = False

    def _show_point(self, picture: tuple[Html, Chart]) -> None:
        self._case.object, chart = picture
        self._series.show(chart)


def _shown_row(choices: Choices) -> int:
    return choices.row if choices.as_is else choices.workspace.forecast_row(choices.setup, choices.row)


def _only_trains(choices: Choices) -> bool:
    return _shown_row(choices) != choices.workspace.forecast_row(choices.setup, choices.row)


def _day(choices: Choices, method: Method, details: Details, progress: Progress) -> xr.Dataset:
    """A start that only trains has its QPF and observations, and nothing issued."""
    workspace = choices.workspace
    workspace.train(choices.setup, [method], progress)
    day = workspace.day(choices.setup, method, choices.row, details)
    if not _only_trains(choices):
        return day
    own = workspace.cases[["qpf", "obs"]].isel(time=choices.row, lead=choices.setup.lead_index).compute()
    return day.where(False).assign_coords(time=own["time"]).assign(own.data_vars)


def _worst_days(token: str, choices: Choices, progress: Progress) -> Html:
    workspace, per = choices.workspace, mm_per(choices.units)
    scores = workspace.overview(choices.setup, choices.chosen, progress).by_start.sel(method_id=choices.method)
    worst = scores.dropna("time").sortby(-scores.dropna("time"))[:WORST_DAYS]
    days = [
        action(
            token,
            str(np.searchsorted(workspace.starts, start)),
            format_time(start),
            "chip",
            f"Interval score {score / per:.3g} {choices.units}",
        )
        for start, score in zip(worst["time"].values, worst.values, strict=True)
    ]
    newest = action(token, str(workspace.starts.size - 1), "Newest forecast", "chip newest")
    worst_days = tag("span", "Worst days, by interval score: ", kind="caption"), *days
    return tag("div", newest if workspace.awaits_observations else "", *worst_days)


def _day_picture(choices: Choices, progress: Progress) -> tuple[Html, list[Map], tuple[int, int, int]]:
    workspace = choices.workspace
    day = _day(choices, choices.chosen, Details(ae=True), progress)
    shown = _shown_row(choices)
    side = side_of_interval(*(day[name].values for name in ("lower", "upper", "obs")))
    verified, outside = int((day["obs"] + day["upper"]).count()), int((day["outside_training"] == 1).sum())
    start, rows = workspace.starts[shown], workspace.windows(choices.setup).rows
    when = f"{choices.chosen.label}, start {format_time(start)}, valid {format_time(valid_times(start, choices.lead))}"
    finding = (
        f": {np.count_nonzero(side):,} of {verified:,} observations outside the interval, "
        f"{np.count_nonzero(side < 0):,} below and {np.count_nonzero(side > 0):,} above."
    )
    if not day["obs"].count():
        finding = f": {int(day['upper'].count()):,} intervals, and no observation yet."
    if _only_trains(choices):
        finding = ": this start only trains, so no interval was issued for it."
    untrained = f" Outside the training range: {outside:,}." if outside else ""
    moved = "" if shown == choices.row else " This is the nearest start that the scheme forecasts."
    cover = ""
    if promises_more_than_level(day.attrs):
        cover = f" HPC's level of {100 * choices.level:g}% implies a cover of {100 * day.attrs['implied_cover']:g}%."
    cautions = (tag("p", each, kind="warning") for each in method_warnings_in(day.attrs))
    headline = tag("div", tag("p", tag("b", when), finding, untrained, moved, cover), *cautions)
    maps = [plot.forecast_map.definition(day, name, units=choices.units) for name in FIELDS] if workspace.frame else []
    return headline, maps, (int(rows[0]), shown, int(rows[-1]))


def _chance_map(choices: Choices, progress: Progress) -> Map:
    method = choices.chosen
    whole = method if isinstance(method, DistributionMethod) else choices.methods["blend"]
    day = _day(choices, whole, Details(thresholds=(choices.threshold,)), progress)
    picture = plot.forecast_map.definition(day, "probability", units=choices.units)
    return picture if whole is method else replace(picture, caption=f"From the Blend: {method.label} gives none.")


def _point_picture(choices: Choices, _progress: Progress) -> tuple[Html, Chart]:
    workspace, setup, units = choices.workspace, choices.setup, choices.units
    day = workspace.starts[workspace.forecast_row(setup, choices.row)]
    series = point_series(workspace.experiment(setup), choices.chosen, setup.lead_index, choices.point, setup.level)
    qpf, obs, lower, upper = (
        number(float(series[name].sel(time=day)) / mm_per(units)) for name in ("qpf", "obs", "lower", "upper")
    )
    text = f": QPF {qpf}, interval {lower} to {upper}, observed {obs} {units}."
    if obs == "–":
        text = f": QPF {qpf}, interval {lower} to {upper} {units}, and no observation."
    if _only_trains(choices):
        tile = workspace.experiment(setup).point(setup.lead_index, choices.point)
        qpf, obs = (number(each[0, choices.row] / mm_per(units)) for each in (tile.qpf, tile.obs))
        text = f": QPF {qpf}, observed {obs} {units}. The chart shows the starts that were forecast."
    if qpf == "–":
        text = ": there is no forecast for this start."
    case = tag("p", tag("b", workspace.places.describe(choices.point)), text)
    return case, plot.intervals_in_time.definition(series, around=day, units=units)
