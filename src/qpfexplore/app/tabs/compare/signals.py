"""The QPF's own errors, and what foretells them."""

from __future__ import annotations

from functools import partial

import pandas as pd
import xarray as xr

from qpfexplore import plot
from qpfexplore.api.qpf import compare_qpfs, field_uncertainty, qpf_scores, screen_predictors
from qpfexplore.api.runs import error_correlations
from qpfexplore.app.bridge.chart_canvas import ChartCanvas
from qpfexplore.app.bridge.controls import column, row
from qpfexplore.app.bridge.map_canvas import MapCanvas
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.status import Status
from qpfexplore.app.shell.view import View
from qpfexplore.app.tabs.downloads import Table, TableView, map_download
from qpfexplore.app.tabs.tab import Tab, show_each
from qpfexplore.cases.amounts import format_amount, mm_per
from qpfexplore.verification.qpf.quality import ERROR_SCORES, EVENT_SCORES
from qpfexplore.verification.score_tables import as_table
from qpfexplore.verification.wording import cells


class Signals(Tab):
    key, title = "signals", "The QPF and its predictors"
    methods_offered = object

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        names, charts = ["predictors", "correlations", "qpf_errors", "qpf_events"], [ChartCanvas(200, 34)]
        if self.workspace.has_second_qpf:
            names.append("two_qpfs")
            charts += [ChartCanvas(220, 48) for _ in EVENT_SCORES]
        self._tables = [TableView(name, self.workspace.cases.attrs) for name in names]
        self._map = MapCanvas(300)
        views = [table.view for table in self._tables]
        top = row(column(row(views[0]), row(views[1]), flex=1, least_width=300))
        if self.workspace.frame:
            export = map_download(self.workspace, [self._map], "predictor")
            top.append(column(row(self._map.view), export, flex=1, least_width=270))
        body = column(top, row(*views[2:4]), row(charts[0].view))
        if self.workspace.has_second_qpf:
            body.extend([row(views[4]), row(*(canvas.view for canvas in charts[1:]))])
        show = partial(show_each, [*self._tables, self._map, *charts])
        self.view = self.framed(self.section("The QPF's own scores", _picture, show, body))


def _two_qpfs_table(two: xr.Dataset, units: str) -> Table:
    numbers = as_table(two[[name for score in ERROR_SCORES for name in (score, f"{score}_ci")]])
    columns = {score.label: cells(numbers, name, per=mm_per(units)) for name, score in ERROR_SCORES.items()}
    shown = pd.DataFrame(columns, numbers.index).T.rename_axis(f"Score ({units})").reset_index()
    caption = "The difference is paired, and is clear where its interval leaves out 0."
    return Table("The QPF against the ensemble mean", shown, numbers, caption)


def _predictor_table(screened: xr.Dataset) -> Table:
    numbers = as_table(screened[["n", "correlation", "correlation_ci"]])
    shown = pd.DataFrame({"Predictor": numbers.index, "Correlation with AE": cells(numbers, "correlation")})
    return Table(
        "Which spread foretells the error?", shown, numbers, "Choose one in the sidebar to map it and to regress on it."
    )


def _correlation_table(view: View) -> Table:
    methods = list(dict.fromkeys([view.chosen, view.opponent]))
    scored = {"level": view.level, "selection": view.selection, "uncertainty": view.uncertainty}
    correlations = view.run("correlations", error_correlations, methods=methods, **scored)
    numbers = as_table(view.calls.show(correlations))
    names = [*(f"Width of {method.label}" for method in methods), view.predictor, "Season and place only", "√QPF only"]
    shown = pd.DataFrame(
        {"Signal": names, "Pearson": cells(numbers, "pearson"), "Spearman": cells(numbers, "spearman")}
    )
    return Table(
        "Do wide intervals go with large errors?",
        shown,
        numbers,
        "A width earns credit only for what it adds to the last two rows.",
    )


def _error_table(scores: xr.Dataset, fields: xr.Dataset, units: str) -> Table:
    rows = {score.label: (scores, name) for name, score in ERROR_SCORES.items()}
    rows |= {
        "Mean error, between-field interval": (fields, "between_field"),
        "Mean error, average of the fields": (fields, "average"),
    }
    values = [[float(source[name]), *source[f"{name}_ci"].values] for source, name in rows.values()]
    numbers = pd.DataFrame(values, pd.Index(list(rows), name="score"), ["mm", "mm_low", "mm_high"])
    shown = pd.DataFrame({"Score": list(rows), f"Value ({units})": cells(numbers, "mm", per=mm_per(units))})
    return Table(
        "Errors of the QPF", shown, numbers, "On the whole record. The last two intervals assume independence."
    )


def _event_table(scores: xr.Dataset, units: str) -> Table:
    numbers = as_table(scores[["frequency_bias", "frequency_bias_ci", "pod", "pod_ci"]])
    shown = {
        f"At least ({units})": [format_amount(amount, units) for amount in numbers.index],
        "Frequency bias": cells(numbers, "frequency_bias"),
        "POD": cells(numbers, "pod", percent=True),
    }
    caption = "A bias above 1 is an event forecast too often. POD is the share of observed events that were forecast."
    return Table("The QPF by threshold", pd.DataFrame(shown), numbers, caption)


def _picture(view: View) -> list:
    calls, units = view.calls, view.units
    scored = {"selection": view.selection, "uncertainty": view.uncertainty}
    screened = calls.make("screened", screen_predictors, view.cases, **scored)
    scores = calls.make("scores", qpf_scores, view.cases, **scored)
    fields = calls.make("fields", field_uncertainty, view.cases, selection=view.selection)
    tables = [
        _predictor_table(calls.show(screened)),
        _correlation_table(view),
        _error_table(calls.show(scores), calls.show(fields), units),
        _event_table(scores, units),
    ]
    picture = calls.draw(plot.predictor_map, screened, view.predictor) if view.workspace.frame else None
    charts = [view.draw(plot.field_errors, fields)]
    if view.workspace.has_second_qpf:
        two = calls.make("two", compare_qpfs, view.cases, "ensemble_mean", **scored)
        tables.append(_two_qpfs_table(calls.show(two), units))
        charts += [view.draw(plot.qpf_comparison, two, name) for name in EVENT_SCORES]
    return [*tables, picture, *charts]
