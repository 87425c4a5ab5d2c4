"""The QPF's own errors, and what foretells them."""

from __future__ import annotations

from functools import partial

import pandas as pd
import xarray as xr

from qpfexplore import plot
from qpfexplore.api.qpf import compare_qpfs, field_uncertainty, qpf_scores, screen_predictors
from qpfexplore.app.bridge.chart_canvas import ChartCanvas
from qpfexplore.app.bridge.controls import column, row
from qpfexplore.app.bridge.map_canvas import MapCanvas
from qpfexplore.app.shell.section import Status
from qpfexplore.app.shell.state import Choices, State
from qpfexplore.app.tabs.compare.question import COMPARED, Question
from qpfexplore.app.tabs.downloads import Table, TableView, map_download
from qpfexplore.app.tabs.tab import show_each
from qpfexplore.cases.amounts import format_amount, mm_per
from qpfexplore.messages import Progress
from qpfexplore.verification.qpf.correlations import correlation_dataset
from qpfexplore.verification.qpf.quality import ERROR_SCORES, EVENT_SCORES
from qpfexplore.verification.score_tables import as_table
from qpfexplore.verification.wording import cells


class Signals(Question):
    key, title = "signals", "The QPF and its predictors"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        names, charts = ["predictors", "correlations", "qpf_errors", "qpf_events"], [ChartCanvas(200, 34)]
        if self.workspace.has_second_qpf:
            names.append("two_qpfs")
            charts += [ChartCanvas(220, 48) for _ in EVENT_SCORES]
        self._tables = [TableView(name, self.workspace.cases.attrs) for name in names]
        self._map = MapCanvas(300)
        views = [table.view for table in self._tables]
        top = row(column(row(views[0]), row(views[1]), flex=1))
        if self.workspace.frame:
            self._map.view.insert(0, map_download(self.workspace, [self._map], "predictor"))
            top.append(self._map.view)
        body = column(top, row(*views[2:4]), row(charts[0].view))
        if self.workspace.has_second_qpf:
            body.extend([row(views[4]), row(*(canvas.view for canvas in charts[1:]))])
        show = partial(show_each, [*self._tables, self._map, *charts])
        self.view = column(self.section([*COMPARED, "method", "against"], _picture, show, body))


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


def _correlation_table(choices: Choices) -> Table:
    setup, methods = choices.setup, list(dict.fromkeys([choices.chosen, choices.methods[choices.against]]))
    experiment = choices.workspace.experiment(setup)
    numbers = as_table(
        correlation_dataset(
            experiment, methods, [setup.lead_index], setup.level, choices.selection, choices.uncertainty
        )
    )
    names = [*(f"Width of {method.label}" for method in methods), setup.predictor, "Season and place only", "√QPF only"]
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


def _picture(choices: Choices, _progress: Progress) -> list:
    workspace, units, selection = choices.workspace, choices.units, choices.selection
    cases = workspace.cases.isel(lead=[choices.setup.lead_index])
    options = {"selection": selection, "uncertainty": choices.uncertainty}
    key = (choices.lead, *options.values())
    screened = workspace.cached(("screened", key), lambda: screen_predictors(cases, **options))
    scores = workspace.cached(("qpf", key), lambda: qpf_scores(cases, **options))
    fields = workspace.cached(("fields", key), lambda: field_uncertainty(cases, selection=selection))
    tables = [
        _predictor_table(screened),
        _correlation_table(choices),
        _error_table(scores, fields, units),
        _event_table(scores, units),
    ]
    picture = plot.predictor_map.definition(screened, choices.predictor) if workspace.frame else None
    charts = [plot.field_errors.definition(fields, units=units)]
    if workspace.has_second_qpf:
        two = workspace.cached(("two", key), lambda: compare_qpfs(cases, "ensemble_mean", **options))
        tables.append(_two_qpfs_table(two, units))
        charts += [plot.qpf_comparison.definition(two, name, units=units) for name in EVENT_SCORES]
    return [*tables, picture, *charts]
