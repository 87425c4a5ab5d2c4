"""The QPF's own errors, and what foretells them."""

from __future__ import annotations

import pandas as pd
import xarray as xr

from qpfexplore.api import field_uncertainty, qpf_scores, screen_predictors
from qpfexplore.app.canvas import ChartCanvas, MapCanvas
from qpfexplore.app.compare.question import COMPARED, Question
from qpfexplore.app.controls import column, row
from qpfexplore.app.downloads import Table, TableView, map_download
from qpfexplore.app.section import Status
from qpfexplore.app.state import Choices, State
from qpfexplore.app.tab import show_each
from qpfexplore.cases.amounts import format_amount, mm_per
from qpfexplore.messages import Progress
from qpfexplore.plots.chart import Chart
from qpfexplore.plots.comparison import field_chart
from qpfexplore.plots.maps import Map, Scale
from qpfexplore.verification.correlations import correlation_dataset
from qpfexplore.verification.qpf_quality import ERROR_SCORES
from qpfexplore.verification.scoring import as_table
from qpfexplore.verification.wording import cells


class Signals(Question):
    key, title = "signals", "The QPF and its predictors"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        names = ("predictors", "correlations", "qpf_errors", "qpf_events")
        self._tables = [TableView(name, self.workspace.synthetic) for name in names]
        self._map, self._fields = MapCanvas(300), ChartCanvas(200, 34)
        views = [table.view for table in self._tables]
        top = row(column(row(views[0]), row(views[1]), flex=1))
        if self.workspace.frame:
            self._map.view.insert(0, map_download(self.workspace, [self._map], "predictor"))
            top.append(self._map.view)
        body = column(top, row(*views[2:]), row(self._fields.view))
        self.view = column(self.section([*COMPARED, "method", "against"], _picture, self._show, body))

    def _show(self, picture: tuple[list[Table], Map | None, Chart]) -> None:
        tables, correlations, fields = picture
        show_each([*self._tables, self._map, self._fields], [*tables, correlations, fields])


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


def _picture(choices: Choices, _progress: Progress) -> tuple[list[Table], Map | None, Chart]:
    workspace, units, selection = choices.workspace, choices.units, choices.selection
    cases, options = (
        workspace.cases.isel(lead=[choices.setup.lead_index]),
        {"selection": selection, "uncertainty": choices.uncertainty},
    )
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
    local, title = (
        screened["correlation_map"].sel(predictor=choices.predictor).values.ravel(),
        f"Correlation with AE · {choices.predictor}",
    )
    picture = (
        None
        if workspace.frame is None
        else Map(
            workspace.frame,
            choices.titled(title),
            local,
            Scale.diverging(-1, 0, 1),
            "Blue: this spread is large when the error is.",
        )
    )
    return tables, picture, choices.labelled(field_chart(fields, units))
