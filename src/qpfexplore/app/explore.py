"""Explore: where does this method work, and why not here?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import panel as pn

from qpfexplore import plot
from qpfexplore.app.bridge.canvas import ChartCanvas
from qpfexplore.app.controls import column, control, row, share, styled, text_pane
from qpfexplore.app.downloads import map_download
from qpfexplore.app.section import Status
from qpfexplore.app.state import COEFFICIENTS, SETUP, Choices, State
from qpfexplore.app.tab import Tab
from qpfexplore.cases.amounts import mm_per
from qpfexplore.markup import Html, tag
from qpfexplore.messages import Progress
from qpfexplore.methods.distribution import DistributionMethod
from qpfexplore.methods.issuing import point_series
from qpfexplore.methods.registry import METHODS
from qpfexplore.methods.strata import HPC_METHODS, Stratification
from qpfexplore.plot.drawing.chart import Chart, titled
from qpfexplore.plot.drawing.maps import Map
from qpfexplore.plot.score_maps import COEFFICIENT_MAPS
from qpfexplore.verification.calibration import calibration_dataset
from qpfexplore.verification.point_fit import fit_at_point
from qpfexplore.verification.residuals import verdict_table
from qpfexplore.verification.rules import side_of_interval
from qpfexplore.verification.serving import coefficient_maps_dataset, rule_for
from qpfexplore.verification.wording import hits_and_misses, with_tails

PointPicture = tuple[Chart, Html, Html | Chart, Sequence[Chart | Map]]


class Explore(Tab):
    key, title = "explore", "Explore"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        self._stratum = pn.widgets.Select(label="Fit shown: forecasts with", **styled(width=190))
        self._offer_strata()
        self._stratum.param.watch(lambda event: setattr(state, "amount", event.new), "value")
        state.param.watch(lambda *_: self._offer_strata(), ["method", "units", "amount", "custom"])
        self._pooled = text_pane(align="end", css_classes=["pooled"])
        controls, maps = [self._stratum, self._pooled], row()
        if self.workspace.frame:
            controls[:0] = [control(state.param[name], width=150) for name in ("left_map", "right_map")]
            self._maps = [self.point_map(265), self.point_map(265)]
            maps.extend([canvas.view for canvas in self._maps])
            controls.append(map_download(self.workspace, self._maps, "score_maps"))
        self.section([*SETUP, "method", "left_map", "right_map", "amount", "row"], _overview, self._show_overview, maps)

        self._scatter = ChartCanvas(235 if self.workspace.frame else 330, 34, flex=6, zoom=True)
        self._summary, self._verdicts = (
            text_pane(styles=share(flex), css_classes=[name]) for name, flex in (("summary", 4), ("verdicts", 6))
        )
        self._residuals = [ChartCanvas(200) for _ in range(5)]
        self._diagnostics = row(*(canvas.view for canvas in self._residuals))
        self._calibration = ChartCanvas(235 if self.workspace.frame else 330, 34, flex=5)
        point = column(
            row(self._scatter.view, self._summary, self._verdicts, self._calibration.view), self._diagnostics
        )
        self.section([*SETUP, "method", "point", "amount", "row"], _point_picture, self._show_point, point)
        self.view = column(row(*controls), maps, point, self.recipe())

    def _offer_strata(self) -> None:
        method, amount = self.state.methods[self.state.method], self.state.amount
        self._stratum.visible = isinstance(method, Stratification)
        if isinstance(method, Stratification):
            current = rule_for(method, amount)
            options = {
                rule.serves.label(self.state.units): amount
                if rule == current
                else round(min(rule.serves.low + 1, (rule.serves.low + rule.serves.high) / 2), 4)
                for rule in method.rules()
            }
            self._stratum.param.update(options=options, value=amount)

    def _show_overview(self, picture: tuple[Html, list[Map]]) -> None:
        self._pooled.object, maps = picture
        for index, each in enumerate(maps):
            self._maps[index].show(each)

    def _show_point(self, picture: PointPicture) -> None:
        scatter, self._summary.object, beside, residuals = picture
        self._scatter.show(scatter)
        self._calibration.view.visible, self._verdicts.visible = (
            isinstance(beside, Chart),
            not isinstance(beside, Chart),
        )
        if isinstance(beside, Chart):
            self._calibration.show(beside)
        else:
            self._verdicts.object = beside
        self._diagnostics.visible = bool(residuals)
        for canvas, chart in zip(self._residuals, residuals, strict=False):
            canvas.show(chart)


def _map(choices: Choices, name: str, progress: Progress) -> Map:
    """On the scale of HPC's six, so that it stays put when the method changes."""
    workspace, setup, method = choices.workspace, choices.setup, choices.chosen
    shown: dict = {"method": method.id, "units": choices.units}
    if name in COEFFICIENTS and isinstance(method, Stratification):
        peers, where = list(dict.fromkeys([*HPC_METHODS, method])), (setup.lead_index, choices.row, choices.amount)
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
    pooled = tag(
        "p",
        tag("b", f"{method.label}: hit rate {with_tails(scores['share_below'], scores['share_above'])}"),
        f", mean width {width}, interval score {score}, on {scores['n']:,.0f} unseen cases.",
    )
    cautions = overview.maps.attrs.get("method_warnings", "").splitlines()
    pooled = tag("div", pooled, *(tag("p", each, kind="warning") for each in cautions))
    names = [choices.left_map, choices.right_map] if workspace.frame else []
    return pooled, [_map(choices, name, progress) for name in names]


def _point_picture(choices: Choices, _progress: Progress) -> PointPicture:
    workspace, method, setup = choices.workspace, choices.chosen, choices.setup
    workspace.windows(setup)
    if not isinstance(method, Stratification):
        return _intervals_picture(choices)
    where = (setup.lead_index, choices.point, choices.row)
    fit = fit_at_point(workspace.experiment(setup), method, *where, choices.amount, setup.level)
    residuals = plot.residuals.definition(fit, units=choices.units).figures if fit.line else []
    words = fit.in_words(fit.attrs["place"], choices.units)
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
        tag("p", f"{method.label} has no regression at this point to diagnose."),
        tag("p", hits_and_misses(side, "here")),
    )
    return plot.intervals_against_qpf.definition(series, units=choices.units), words, beside, []
