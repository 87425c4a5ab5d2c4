"""Explore: where does this method work, and why not here?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from qpfexplore import plot
from qpfexplore.api.closer import coefficient_maps, fit_at, intervals_at
from qpfexplore.api.runs import calibration
from qpfexplore.app.bridge.chart_canvas import NO_STARTS, Cases, ChartCanvas
from qpfexplore.app.bridge.controls import column, row, text_pane
from qpfexplore.app.bridge.map_canvas import Zoom
from qpfexplore.app.shell.state import COEFFICIENTS, State
from qpfexplore.app.shell.status import Status
from qpfexplore.app.shell.view import View
from qpfexplore.app.tabs.downloads import map_download
from qpfexplore.app.tabs.tab import Tab, show_each
from qpfexplore.cases.amounts import mm_per
from qpfexplore.markup import Html, key_numbers, tag
from qpfexplore.methods.distribution import DistributionMethod
from qpfexplore.methods.hpc.stratification import HPC_METHODS, Stratification
from qpfexplore.methods.registry import METHODS
from qpfexplore.methods.runs.method_warnings import method_warnings_in
from qpfexplore.plot.drawing.chart import Chart, titled
from qpfexplore.plot.drawing.maps import Map
from qpfexplore.plot.score_maps import COEFFICIENT_MAPS
from qpfexplore.verification.basis import basis
from qpfexplore.verification.diagnostics.point_fit import PointFit
from qpfexplore.verification.diagnostics.residuals import verdict_table
from qpfexplore.verification.report import Verification
from qpfexplore.verification.scores.rules import side_of_interval
from qpfexplore.verification.wording import hits_and_misses

PointPicture = tuple[Chart, Html, Html | Chart, Sequence[Chart | Map]]


class Explore(Tab):
    key, title = "explore", "Explore"
    methods_offered = object

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        self._pooled = text_pane(flex=1, least_width=330, css_classes=["pooled"], margin=(4, 8, 2, 8))
        self._cases, zoom = Cases(self.open_day), Zoom()
        self._maps = [self.point_map(245, zoom, flex=7) for _ in range(2 if self.workspace.frame else 0)]
        self._summary = text_pane(flex=4, least_width=230, css_classes=["summary"])
        self._verdicts = text_pane(flex=6, least_width=330, css_classes=["verdicts"])
        self._scatter = ChartCanvas(270, 48, 7, zoom=True, cases=self._cases, least_width=320)
        acf, pacf = (ChartCanvas(270, flex=4, least_width=190) for _ in range(2))
        qq = ChartCanvas(270, flex=4, cases=self._cases, least_width=190)
        fan = ChartCanvas(220, flex=4, cases=self._cases, least_width=190)
        mse = ChartCanvas(220, flex=4, least_width=190)
        self._residuals = [acf, pacf, qq, fan, mse]
        self._calibration = ChartCanvas(270, 34, flex=7)
        beside = [each.view for each in (acf, pacf, qq, self._calibration)]
        self._calibration.view.visible = False
        self._more = row(self._verdicts, fan.view, mse.view, margin=(10, 0, 0, 0))
        if self._maps:
            export = map_download(self.workspace, self._maps, "score_maps")
            overview = column(row(self._pooled, export), row(*(each.view for each in self._maps), self._summary))
            point = column(row(self._scatter.view, *beside), self._more)
        else:
            overview = column(row(self._pooled))
            point = column(row(self._scatter.view, self._summary), row(*beside), self._more)
        self.view = self.framed(
            self.section("The scores", _overview, self._show_overview, overview),
            self.section("The chosen point", _point_picture, self._show_point, point),
        )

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


def _map(view: View, result: Verification, name: str) -> Map:
    """On the scale of HPC's six, so that it stays put when the method changes."""
    method = view.chosen
    if name not in COEFFICIENTS:
        like = None if len(result.labels) > 1 else view.mapped(METHODS["m4"])
        return view.draw(plot.score_map, result, name, method=method.id, like=like)
    if isinstance(method, Stratification):
        peers = None if method in HPC_METHODS else [*HPC_METHODS, method]
        stratum = {"qpf": view.amount, "start": view.start, "level": view.level}
        coefficients = view.run("coefficients", coefficient_maps, methods=peers, **stratum)
        return view.draw(plot.coefficient_map, coefficients, COEFFICIENTS[name], method=method.id)
    empty = plot.score_map.definition(result, "share_fallback")  # only a regression has that, and the map says so
    return replace(empty, title=titled(COEFFICIENT_MAPS[COEFFICIENTS[name]][0], result.attrs, method.label))


def _overview(view: View) -> tuple[Html, list[Map]]:
    result, units = view.mapped(view.chosen), view.units
    scores = view.calls.ask(result.table).loc[view.method]
    width, score = (f"{scores[name] / mm_per(units):.3g} {units}" for name in ("mean_width", "interval_score"))
    tails = f"({scores['share_below']:.1%} below, {scores['share_above']:.1%} above)"
    pooled = key_numbers(
        ("Hit rate", f"{scores['hit_rate']:.1%}", tails),
        ("Mean width", width, ""),
        ("Interval score", score, f"on {scores['n']:,.0f} unseen cases"),
    )
    resting_on = tag("p", f"{basis(result.attrs)}. ", result.attrs.get("left_out", ""), kind="caption")
    warnings = (tag("p", each, kind="warning") for each in method_warnings_in(result.attrs))
    names = [view.left_map, view.right_map] if view.workspace.frame else []
    return tag("div", pooled, resting_on, *warnings), [_map(view, result, name) for name in names]


def _failures(fit: PointFit) -> Html:
    verdicts = fit.diagnosis.verdicts if fit.diagnosis else []
    failed = [each.assumption.lower() for each in verdicts if each.outcome == "fails"]
    return tag("p", "Assumptions that fail: ", tag("span", ", ".join(failed), kind="fails"), ".") if failed else Html()


def _point_picture(view: View) -> PointPicture:
    if not isinstance(view.chosen, Stratification):
        return _intervals_picture(view)
    fit = view.run("fit", fit_at, view.chosen, **view.place, qpf=view.amount, start=view.start, level=view.level)
    scatter = view.draw(plot.scatter, view.calls.show(fit))
    residuals = view.draw(plot.residuals, fit).figures if fit.diagnosis else []
    words = tag("div", fit.in_words(fit.attrs["place"], view.units), _failures(fit))
    return scatter, words, verdict_table(fit.diagnosis), residuals


def _intervals_picture(view: View) -> PointPicture:
    """There is no regression at the point to diagnose, so its intervals and its calibration take that place."""
    method = view.chosen
    series = view.run("series", intervals_at, method, **view.place, level=view.level)
    verified = series.dropna("time")
    beside: Html | Chart = tag("p", "Pick another point to see its calibration.", kind="note")
    if not isinstance(method, DistributionMethod):
        beside = tag("p", f"{method.label} gives only an interval, so it has no PIT histogram.", kind="note")
    elif verified.sizes["time"]:
        beside = view.calls.draw(plot.pit, view.run("calibration", calibration, methods=[method], **view.place))
    side = side_of_interval(*(verified[name].values for name in ("lower", "upper", "obs")))
    words = tag(
        "div",
        tag("h3", series.attrs["place"]),
        tag("p", method.description),
        tag("p", f"{method.label} has no regression at this point to diagnose."),
        tag("p", hits_and_misses(side, "here")),
    )
    return view.draw(plot.intervals_against_qpf, series), words, beside, []


FIRST_PICTURES = (_overview, _point_picture)
