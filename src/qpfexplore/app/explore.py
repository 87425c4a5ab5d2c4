"""Explore: where does this method work, and why not here?"""

from __future__ import annotations

from dataclasses import replace

import panel as pn

from qpfexplore.app.canvas import ChartCanvas
from qpfexplore.app.controls import column, control, row, share, styled, text_pane
from qpfexplore.app.downloads import map_download
from qpfexplore.app.fit_text import distribution_summary, fit_summary, verdict_table
from qpfexplore.app.score_maps import score_map
from qpfexplore.app.section import Status
from qpfexplore.app.state import SETUP, Choices, State
from qpfexplore.app.tab import Tab
from qpfexplore.cases.amounts import mm_per
from qpfexplore.messages import Progress
from qpfexplore.methods.issuing import point_series
from qpfexplore.methods.strata import Stratification
from qpfexplore.plots.chart import Chart
from qpfexplore.plots.distributions import issued_chart, pit_chart
from qpfexplore.plots.maps import Map
from qpfexplore.plots.markup import Html, tag
from qpfexplore.plots.point import residual_charts, scatter_chart
from qpfexplore.verification.calibration import calibration_dataset
from qpfexplore.verification.point_fit import fit_at_point, rule_for
from qpfexplore.verification.residuals import diagnose
from qpfexplore.verification.wording import with_tails

PointPicture = tuple[Chart, Html, Html | Chart, list[Chart]]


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
        self.view = column(row(*controls), maps, point)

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


def _overview(choices: Choices, progress: Progress) -> tuple[Html, list[Map]]:
    workspace, method, units = choices.workspace, choices.chosen, choices.units
    scores = workspace.overview(choices.setup, method, progress).pooled.loc[method.id]
    width, score = (f"{scores[name] / mm_per(units):.3g} {units}" for name in ("mean_width", "interval_score"))
    pooled = tag(
        "p",
        tag("b", f"{method.label}: hit rate {with_tails(scores['share_below'], scores['share_above'])}"),
        f", mean width {width}, interval score {score}, on {scores['n']:,.0f} unseen cases.",
    )
    names = [choices.left_map, choices.right_map] if workspace.frame else []
    return pooled, [score_map(choices, name, progress) for name in names]


def _point_picture(choices: Choices, _progress: Progress) -> PointPicture:
    workspace, method, setup = choices.workspace, choices.chosen, choices.setup
    workspace.windows(setup)
    if not isinstance(method, Stratification):
        return _distribution_picture(choices)
    where = (setup.lead_index, choices.point, choices.row)
    fit = fit_at_point(workspace.experiment(setup), method, *where, choices.amount, setup.level)
    diagnostics = diagnose(fit)
    scatter = scatter_chart(
        fit, choices.units, setup.predictor, workspace.cases[setup.predictor].attrs.get("units", "")
    )
    residuals = residual_charts(fit, diagnostics, choices.units) if diagnostics else []
    if workspace.synthetic:  # these are too narrow to say so in their titles
        residuals = [replace(chart, caption=f"{chart.caption} Synthetic data.") for chart in residuals]
    return (
        choices.labelled(scatter, method.label),
        fit_summary(fit, workspace.places.describe(choices.point), choices.units, setup.predictor),
        verdict_table(diagnostics),
        residuals,
    )


def _distribution_picture(choices: Choices) -> PointPicture:
    """There is no regression at the point to diagnose, so its intervals and its calibration take that place."""
    method, setup, experiment = choices.chosen, choices.setup, choices.workspace.experiment(choices.setup)
    series = point_series(experiment, method, setup.lead_index, choices.point, setup.level).dropna("time")
    beside: Html | Chart = tag("p", "Pick another point to see its calibration.", kind="note")
    if series.sizes["time"]:
        calibration = calibration_dataset(
            experiment, [method], [setup.lead_index], choices.threshold, point=choices.point
        )
        beside = choices.labelled(pit_chart(calibration, {method.id: method.label}, [method.id]))
    summary = distribution_summary(series, method, choices.workspace.places.describe(choices.point))
    return choices.labelled(issued_chart(series, choices.units, setup.level), method.label), summary, beside, []
