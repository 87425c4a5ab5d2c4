"""Forecast: what would have been issued on this day, and where did it miss?"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qpfexplore import plot
from qpfexplore.app.bridge.canvas import ChartCanvas
from qpfexplore.app.controls import amount_box, column, row, text_pane
from qpfexplore.app.downloads import map_download
from qpfexplore.app.section import Status
from qpfexplore.app.state import SETUP, Choices, State
from qpfexplore.app.tab import Tab, show_each
from qpfexplore.cases.amounts import mm_per
from qpfexplore.cases.layout import valid_times
from qpfexplore.markup import Html, number, tag
from qpfexplore.messages import Progress
from qpfexplore.methods.distribution import DistributionMethod
from qpfexplore.methods.issuing import point_series
from qpfexplore.methods.results import Details
from qpfexplore.methods.training import format_time
from qpfexplore.plot.drawing.chart import Chart
from qpfexplore.plot.drawing.maps import Map
from qpfexplore.plot.forecasts import FIELDS
from qpfexplore.verification.rules import side_of_interval


class Forecast(Tab):
    key, title = "forecast", "Forecast"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        self._headline, self._case = text_pane(align="end", css_classes=["headline"]), text_pane(css_classes=["case"])
        self._maps = [self.point_map(195) for _ in FIELDS] if self.workspace.frame else []
        chance, downloads = self.point_map(195), []
        if self._maps:
            downloads = [
                amount_box(state.param.threshold, width=110),
                map_download(self.workspace, [*self._maps, chance], "forecast_maps"),
            ]
        views = [canvas.view for canvas in self._maps]
        bottom = row(*views[3:])
        day = column(row(self._headline, *downloads), row(*views[:3]), bottom)
        self.section([*SETUP, "method", "row"], _day_picture, self._show_day, day)
        self._series = ChartCanvas(190 if self._maps else 380, 32, zoom=True)
        point = column(self._case, row(self._series.view))
        self.section([*SETUP, "method", "row", "point"], _point_picture, self._show_point, point)
        if self._maps:
            bottom.append(self.section([*SETUP, "method", "row", "threshold"], _chance_map, chance.show, chance.view))
        self.view = column(day, point, self.recipe())

    def _show_day(self, picture: tuple[Html, list[Map]]) -> None:
        self._headline.object, maps = picture
        show_each(self._maps, maps)

    def _show_point(self, picture: tuple[Html, Chart]) -> None:
        self._case.object, chart = picture
        self._series.show(chart)


def _day_picture(choices: Choices, progress: Progress) -> tuple[Html, list[Map]]:
    workspace = choices.workspace
    workspace.train(choices.setup, [choices.chosen], progress)
    day = workspace.day(choices.setup, choices.chosen, choices.row, Details(ae=True))
    fields = {name: day[name].values.ravel() for name in FIELDS}
    side = side_of_interval(fields["lower"], fields["upper"], fields["obs"])
    missed, outside = np.flatnonzero(side), int((day["outside_training"] == 1).sum())
    verified = np.isfinite(fields["obs"] + fields["upper"]).sum()
    start = workspace.starts[workspace.forecast_row(choices.setup, choices.row)]
    when = f"{choices.chosen.label}, start {format_time(start)}, valid {format_time(valid_times(start, choices.lead))}"
    moved = "" if start == workspace.starts[choices.row] else " This is the nearest start that the scheme forecasts."
    misses = (
        f": {missed.size:,} of {verified:,} observations outside the interval, {np.count_nonzero(side < 0):,} below "
        f"and {np.count_nonzero(side > 0):,} above."
    )
    untrained = f" Forecasts outside the training range: {outside:,}." if outside else ""
    cautions = (tag("p", each, kind="warning") for each in day.attrs.get("method_warnings", "").splitlines())
    headline = tag("div", tag("p", tag("b", when), misses, untrained, moved), *cautions)
    if not workspace.frame:
        return headline, []
    return headline, [plot.forecast_map.definition(day, name, units=choices.units) for name in FIELDS]


def _chance_map(choices: Choices, progress: Progress) -> Map:
    workspace, method = choices.workspace, choices.chosen
    whole = method if isinstance(method, DistributionMethod) else choices.methods["blend"]
    workspace.train(choices.setup, [whole], progress)
    day = workspace.day(choices.setup, whole, choices.row, Details(thresholds=(choices.threshold,)))
    picture = plot.forecast_map.definition(day, "probability", units=choices.units)
    return (
        picture
        if whole is method
        else replace(picture, caption=f"From the Blend: {method.label} gives no probabilities.")
    )


def _point_picture(choices: Choices, _progress: Progress) -> tuple[Html, Chart]:
    workspace, setup, units = choices.workspace, choices.setup, choices.units
    day = workspace.starts[workspace.forecast_row(setup, choices.row)]
    series = point_series(workspace.experiment(setup), choices.chosen, setup.lead_index, choices.point, setup.level)
    qpf, obs, lower, upper = (
        number(float(series[name].sel(time=day)) / mm_per(units)) for name in ("qpf", "obs", "lower", "upper")
    )
    text = f": QPF {qpf}, interval {lower} to {upper}, observed {obs} {units}."
    if qpf == "–":
        text = ": there is no forecast for this start."
    case = tag("p", tag("b", workspace.places.describe(choices.point)), text)
    return case, plot.intervals_in_time.definition(series, around=day, units=units)
