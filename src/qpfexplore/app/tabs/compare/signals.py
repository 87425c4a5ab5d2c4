"""The QPF's own errors, and the signals, such as the spread, that foretell them."""

from __future__ import annotations

from typing import NamedTuple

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
from qpfexplore.plot.drawing.chart import Chart
from qpfexplore.plot.drawing.maps import Map
from qpfexplore.verification.qpf.definitions import ERROR_SCORES
from qpfexplore.verification.score_tables import as_table
from qpfexplore.verification.table_cells import score_cells
from qpfexplore.verification.thresholds.rare_events import too_few_events_in_words

CHARTED_EVENT_SCORES = ("frequency_bias", "pod")
"""Those of Gilleland's Figure 1."""


class SignalsPicture(NamedTuple):
    """All that the tab shows. The last two are empty unless the ensemble mean is a second QPF."""

    predictors: Table
    correlations: Table
    errors: Table
    events: Table
    predictor_map: Map | None
    field_errors: Chart
    two_qpfs: Table | None
    two_qpf_charts: list[Chart]


class SignalsTab(Tab):
    """How well each predictor and width goes with the error, above the QPF's own scores."""

    key = "signals"
    title = "The QPF and its predictors"
    methods_offered = object

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        attrs = self.workspace.cases.attrs
        self._predictors = TableView("predictors", attrs)
        self._correlations = TableView("correlations", attrs)
        self._errors = TableView("qpf_errors", attrs)
        self._events = TableView("qpf_events", attrs)
        self._predictor_map = MapCanvas(300)
        self._field_errors = ChartCanvas(200, caption_height=34)

        top_row = row(column(row(self._predictors.view), row(self._correlations.view), flex=1, least_width=300))
        if self.workspace.frame:
            download = map_download(self.workspace, [self._predictor_map], "predictor")
            top_row.append(column(row(self._predictor_map.view), download, flex=1, least_width=270))
        body = column(top_row, row(self._errors.view, self._events.view), row(self._field_errors.view))
        if self.workspace.has_second_qpf:
            self._two_qpfs = TableView("two_qpfs", attrs)
            self._two_qpf_charts = [ChartCanvas(220) for _ in CHARTED_EVENT_SCORES]
            body.extend([row(self._two_qpfs.view), row(*(canvas.view for canvas in self._two_qpf_charts))])
        self.view = self.lay_out(self.section("The QPF's own scores", _draw_signals, self._show_signals, body))

    def _show_signals(self, picture: SignalsPicture) -> None:
        """Put each part of the picture in its place."""
        self._predictors.show(picture.predictors)
        self._correlations.show(picture.correlations)
        self._errors.show(picture.errors)
        self._events.show(picture.events)
        if picture.predictor_map is not None:
            self._predictor_map.show(picture.predictor_map)
        self._field_errors.show(picture.field_errors)
        if picture.two_qpfs is not None:
            self._two_qpfs.show(picture.two_qpfs)
            show_each(self._two_qpf_charts, picture.two_qpf_charts)


def _draw_signals(view: View) -> SignalsPicture:
    """Score the QPF itself and screen its predictors. Most of this needs no training, and so bypasses ``view.run``."""
    calls = view.calls
    keywords = {"selection": view.selection, "uncertainty": view.uncertainty}
    screened = calls.assign("screened", screen_predictors, view.cases, **keywords)
    scores = calls.assign("scores", qpf_scores, view.cases, **keywords)
    fields = calls.assign("fields", field_uncertainty, view.cases, selection=view.selection)

    predictors = _predictor_table(calls.print_result(screened))
    correlations = _correlation_table(view)
    errors = _error_table(calls.print_result(scores), calls.print_result(fields), view.units)
    events = _event_table(scores, view.units)
    predictor_map = None
    if view.workspace.frame:
        predictor_map = calls.draw(plot.predictor_map, screened, view.predictor)
    field_errors = view.draw(plot.field_errors, fields)

    two_qpfs = None
    two_qpf_charts = []
    if view.workspace.has_second_qpf:
        comparison = calls.assign("two", compare_qpfs, view.cases, "ensemble_mean", **keywords)
        two_qpfs = _two_qpfs_table(calls.print_result(comparison), view.units)
        two_qpf_charts = [view.draw(plot.qpf_comparison, comparison, name) for name in CHARTED_EVENT_SCORES]
    return SignalsPicture(
        predictors, correlations, errors, events, predictor_map, field_errors, two_qpfs, two_qpf_charts
    )


def _predictor_table(screened: xr.Dataset) -> Table:
    """Tabulate each predictor's correlation with the absolute error."""
    numbers = as_table(screened[["n", "correlation", "correlation_ci"]])
    columns = {"Predictor": numbers.index, "Correlation with AE": score_cells(numbers, "correlation")}
    caption = "Choose one in the sidebar to map it and to regress on it."
    return Table("Which spread foretells the error?", pd.DataFrame(columns), numbers, caption)


def _correlation_table(view: View) -> Table:
    """Tabulate how the two chosen methods' widths go with the error, beside the predictor and two baselines."""
    methods = list(dict.fromkeys([view.chosen_method, view.opponent]))
    correlations = view.run(
        "correlations",
        error_correlations,
        methods=methods,
        level=view.level,
        selection=view.selection,
        uncertainty=view.uncertainty,
    )
    numbers = as_table(view.calls.print_result(correlations))
    width_labels = [f"Width of {method.label}" for method in methods]
    columns = {
        "Signal": [*width_labels, view.predictor, "Season and place only", "√QPF only"],
        "Pearson": score_cells(numbers, "pearson"),
        "Spearman": score_cells(numbers, "spearman"),
    }
    caption = "A width earns credit only for what it adds to the last two rows."
    return Table("Do wide intervals go with large errors?", pd.DataFrame(columns), numbers, caption)


def _error_table(scores: xr.Dataset, fields: xr.Dataset, units: str) -> Table:
    """Tabulate the QPF's errors, and then the mean error with two further kinds of confidence interval."""
    rows = {score.label: _value_and_bounds(scores, name) for name, score in ERROR_SCORES.items()}
    rows["Mean error, between-field interval"] = _value_and_bounds(fields, "between_field")
    rows["Mean error, average of the fields"] = _value_and_bounds(fields, "average")
    labels = list(rows)
    numbers = pd.DataFrame(
        list(rows.values()), index=pd.Index(labels, name="score"), columns=["mm", "mm_low", "mm_high"]
    )
    columns = {"Score": labels, f"Value ({units})": score_cells(numbers, "mm", per=mm_per(units))}
    caption = "On the whole record. The last two intervals assume independence."
    return Table("Errors of the QPF", pd.DataFrame(columns), numbers, caption)


def _value_and_bounds(scores: xr.Dataset, name: str) -> list[float]:
    """Return a score, and the two ends of its confidence interval."""
    return [float(scores[name]), *scores[f"{name}_ci"].values]


def _event_table(scores: xr.Dataset, units: str) -> Table:
    """Tabulate the QPF's frequency bias and probability of detection (POD) at each threshold."""
    numbers = as_table(scores[["frequency_bias", "frequency_bias_ci", "pod", "pod_ci"]])
    columns = {
        f"At least ({units})": [format_amount(amount, units) for amount in numbers.index],
        "Frequency bias": score_cells(numbers, "frequency_bias"),
        "POD": score_cells(numbers, "pod", percent=True),
    }
    caption = "A bias above 1 is an event forecast too often. POD is the share of observed events that were forecast."
    caption = f"{caption} {too_few_events_in_words(scores, units)}".strip()
    return Table("The QPF by threshold", pd.DataFrame(columns), numbers, caption)


def _two_qpfs_table(comparison: xr.Dataset, units: str) -> Table:
    """Tabulate the errors of the QPF and of the ensemble mean, and their difference, with a row for each score."""
    variables = []
    for name in ERROR_SCORES:
        variables += [name, f"{name}_ci"]
    numbers = as_table(comparison[variables])
    cells_by_score = {
        score.label: score_cells(numbers, name, per=mm_per(units)) for name, score in ERROR_SCORES.items()
    }
    score_rows = pd.DataFrame(cells_by_score, index=numbers.index).T
    score_rows = score_rows.rename_axis(f"Score ({units})").reset_index()
    caption = "The difference is paired, and is clear where its interval leaves out 0."
    return Table("The QPF against the ensemble mean", score_rows, numbers, caption)
