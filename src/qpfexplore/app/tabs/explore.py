"""Explore: where does this method work, and why not here?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from qpfexplore import plot
from qpfexplore.app.bridge.chart_canvas import NO_STARTS, Cases, ChartCanvas
from qpfexplore.app.bridge.controls import column, row, share, text_pane
from qpfexplore.app.bridge.map_canvas import Zoom
from qpfexplore.app.shell.section import Status
from qpfexplore.app.shell.state import COEFFICIENTS, SETUP, Choices, State
from qpfexplore.app.tabs.downloads import map_download
from qpfexplore.app.tabs.tab import Tab, show_each
from qpfexplore.cases.amounts import mm_per
from qpfexplore.markup import Html, key_numbers, tag
from qpfexplore.messages import Progress
from qpfexplore.methods.distribution import DistributionMethod
from qpfexplore.methods.hpc.stratification import Stratification
from qpfexplore.methods.registry import METHODS
from qpfexplore.methods.runs.issuing import point_series
from qpfexplore.methods.runs.method_warnings import method_warnings_in
from qpfexplore.plot.drawing.chart import Chart, titled
from qpfexplore.plot.drawing.maps import Map
from qpfexplore.plot.score_maps import COEFFICIENT_MAPS
from qpfexplore.verification.basis import basis
from qpfexplore.verification.diagnostics.calibration import calibration_dataset
from qpfexplore.verification.diagnostics.point_fit import PointFit, fit_at_point
from qpfexplore.verification.diagnostics.residuals import verdict_table
from qpfexplore.verification.diagnostics.serving import coefficient_maps_dataset
from qpfexplore.verification.scores.rules import side_of_interval
from qpfexplore.verification.wording import hits_and_misses

PointPicture = tuple[Chart, Html, Html | Chart, Sequence[Chart | Map]]


class Explore(Tab):
    key, title = "explore", "Explore"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        self._pooled, zoom, self._cases = (
            text_pane(css_classes=["pooled"], margin=(4, 8, 2, 8)),
            Zoom(),
            Cases(self.open_day),
        )
        self._maps = [self.point_map(245, zoom, flex=7) for _ in range(2 if self.workspace.frame else 0)]
        self._summary = text_pane(styles=share(4, 230), css_classes=["summary"])
        self._verdicts = text_pane(styles=share(6, 330), css_classes=["verdicts"])
        self._scatter = ChartCanvas(270, 48, 7, zoom=True, cases=self._cases, least_width=320)
        acf, pacf, qq, fan, mse = self._residuals = [
            ChartCanvas(
                270 if index < 3 else 220, flex=4, cases=self._cases if index in (2, 3) else None, least_width=190
            )
            for index in range(5)
        ]
        self._calibration = ChartCanvas(270, 34, flex=7)
        beside = [each.view for each in (acf, pacf, qq, self._calibration)]
        if self._maps:
            top = row(*(each.view for each in self._maps), self._summary)
            middle = row(self._scatter.view, *beside)
            export = map_download(self.workspace, self._maps, "score_maps")
        else:
            top, middle, export = row(self._scatter.view, self._summary), row(*beside), None
        self._more = row(self._verdicts, fan.view, mse.view, margin=(10, 0, 0, 0))
        point = column(middle, self._more)
        overview = column(row(self._pooled, *filter(None, [export])), top)
        self.section(
            [*SETUP, "method", "left_map", "right_map", "amount", "row"], _overview, self._show_overview, overview
        )
        self.section([*SETUP, "method", "point", "amount", "row"], _point_picture, self._show_point, point)
        self.view = column(overview, point, self.recipe())

    def _show_overview(self, picture: tuple[Html, list[Map]]) -> None:
        self._pooled.object, maps = picture
        show_each(self._maps, maps)

    def _show_point(self, picture: PointPicture) -> None:
        scatter, self._summary.object, beside, residuals = picture
        self._cases.selected = NO_STARTS
        self._scatter.show(scatter)
        self._calibration.view.visible = isinstance(beside, Chart)
        self._more.visible = not isinstance(beside, Chart)
        show_each([self._calibration if isinstance(beside, Chart) else self._verdicts], [beside])
        for canvas in self._residuals:
            canvas.view.visible = bool(residuals)
        show_each(self._residuals, residuals or [None] * len(self._residuals))


def _map(choices: Choices, name: str, progress: Progress) -> Map:
    """On the scale of HPC's six, so that it stays put when the method changes."""
    workspace, setup, method = choices.workspace, choices.setup, choices.chosen
    shown: dict = {"method": method.id, "units": choices.units}
    if name in COEFFICIENTS and isinstance(method, Stratification):
        peers, where = choices.regressions, (setup.lead_index, choices.row, choices.amount)
        coefficients = coefficient_maps_dataset(workspace.experiment(setup), peers, *where, setup.level)
        return plot.coefficient_map.definition(coefficients, COEFFICIENTS[name], **shown)
    own, hpc = (workspace.overview(setup, each, progress).maps for each in (method, METHODS["m4"]))
    if name not in COEFFICIENTS:
        return plot.score_map.definition(own, name, like=hpc, **shown)
    title = titled(COEFFICIENT_MAPS[COEFFICIENTS[name]][0], own.attrs, method.label)
    return replace(plot.score_map.definition(own, "share_fallback", **shown), title=title)  # as empty, and it says why


def _overview(choices: Choices, progress: Progress) -> tuple[Html, list[Map]]:
    workspace, method, units = choices.workspace, choices.chosen, choices.units
    overview = workspace.overview(choices.setup, method, progress)
    scores = overview.pooled.loc[method.id]
    width, score = (f"{scores[name] / mm_per(units):.3g} {units}" for name in ("mean_width", "interval_score"))
    tails = f"({scores['share_below']:.1%} below, {scores['share_above']:.1%} above)"
    pooled = key_numbers(
        ("Hit rate", f"{scores['hit_rate']:.1%}", tails),
        ("Mean width", width, ""),
        ("Interval score", score, f"on {scores['n']:,.0f} unseen cases"),
    )
    attrs = overview.maps.attrs
    resting_on = tag("p", f"{basis(attrs)}. ", attrs.get("left_out", ""), kind="caption")
    pooled = tag("div", pooled, resting_on, *(tag("p", each, kind="warning") for each in method_warnings_in(attrs)))
    names = [choices.left_map, choices.right_map] if workspace.frame else []
    return pooled, [_map(choices, name, progress) for name in names]


def _failures(fit: PointFit) -> Html:
    failed = (
        [each.assumption.lower() for each in fit.diagnosis.verdicts if each.outcome == "fails"] if fit.diagnosis else []
    )
    return tag("p", "Assumptions that fail: ", tag("span", ", ".join(failed), kind="fails"), ".") if failed else Html()


def _point_picture(choices: Choices, _progress: Progress) -> PointPicture:
    workspace, method, setup = choices.workspace, choices.chosen, choices.setup
    workspace.windows(setup)
    if not isinstance(method, Stratification):
        return _intervals_picture(choices)
    where = (setup.lead_index, choices.point, choices.row)
    fit = fit_at_point(workspace.experiment(setup), method, *where, choices.amount, setup.level)
    residuals = plot.residuals.definition(fit, units=choices.units).figures if fit.diagnosis else []
    words = tag("div", fit.in_words(fit.attrs["place"], choices.units), _failures(fit))
    return plot.scatter.definition(fit, units=choices.units), words, verdict_table(fit.diagnosis), residuals


def _intervals_picture(choices: Choices) -> PointPicture:
    """There is no regression at the point to diagnose, so its intervals and its calibration take that place."""
    method, setup, experiment = choices.chosen, choices.setup, choices.workspace.experiment(choices.setup)
    series = point_series(experiment, method, setup.lead_index, choices.point, setup.level).dropna("time")
    beside: Html | Chart = tag("p", "Pick another point to see its calibration.", kind="note")
    if not isinstance(method, DistributionMethod):
        beside = tag("p", f"{method.label} gives only an interval, so it has no PIT histogram.", kind="note")
    elif series.sizes["time"]:
        where = ([method], [setup.lead_index], choices.threshold)
        beside = plot.pit.definition(calibration_dataset(experiment, *where, point=choices.point))
    side = side_of_interval(*(series[name].values for name in ("lower", "upper", "obs")))
    words = tag(
        "div",
        tag("h3", series.attrs["place"]),
        tag("p", method.description),
        tag("p", f"{method.label} has no regression at this point to diagnose."),
        tag("p", hits_and_misses(side, "here")),
    )
    return plot.intervals_against_qpf.definition(series, units=choices.units), words, beside, []
