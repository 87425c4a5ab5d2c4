"""Heavy rain: how good are the chances of reaching a threshold, and how good is the QPF's own yes or no?"""

from __future__ import annotations

from functools import partial

import pandas as pd
import panel as pn

from qpfexplore import plot
from qpfexplore.api.qpf import qpf_scores
from qpfexplore.app.bridge.chart_canvas import ChartCanvas
from qpfexplore.app.bridge.controls import column, row, section_heading, text_pane
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.status import Status
from qpfexplore.app.shell.view import View
from qpfexplore.app.tabs.downloads import Table, TableView
from qpfexplore.app.tabs.tab import Tab, show_each
from qpfexplore.cases.amounts import mm_per
from qpfexplore.cases.layout import space_shape
from qpfexplore.markup import Html, folded_warnings, tag
from qpfexplore.methods.distribution import DistributionMethod
from qpfexplore.plot.drawing.chart import Chart
from qpfexplore.verification.basis import basis_sentences
from qpfexplore.verification.result import Verification, comparison_warnings
from qpfexplore.verification.table_cells import score_cells
from qpfexplore.verification.threshold_cells import (
    THRESHOLD_GLOSSARY,
    chance_cells,
    chance_table,
    qpf_event_cells,
    qpf_event_table,
    threshold_title,
)
from qpfexplore.verification.thresholds.rare_events import too_few_events_in_words

ALWAYS_SHOWN = ("spatial", "csgd", "raw")
"""The recommended method, and the two that a reader will ask about. The sidebar's two join them."""
SHOWN_SCORES = ("twcrps", "brier_skill", "miscalibration", "roc_area")
THRESHOLD_MULTIPLES = (0.5, 1, 2)
NEIGHBOURHOODS = (1, 3, 5, 9, 17)


class HeavyRainTab(Tab):
    """A table of the scores at the sidebar's threshold and three curves, above the QPF's own scores."""

    key = "heavy"
    title = "Heavy rain"
    methods_offered = DistributionMethod
    stand_in_id = ALWAYS_SHOWN[0]

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        self.view = self.lay_out(self._chances_section(), self._qpf_section())

    def _chances_section(self) -> pn.layout.ListPanel:
        table = TableView("threshold_scores", self.workspace.cases.attrs)
        note = text_pane()
        charts = [ChartCanvas(250, caption_height=62, least_width=250) for _ in range(3)]
        body = column(row(table.view, min_height=150), note, row(*(chart.view for chart in charts)))
        return self.section(
            "The chances of heavy rain", _draw_chances, partial(show_each, [table, note, *charts]), body
        )

    def _qpf_section(self) -> pn.layout.ListPanel:
        table = TableView("qpf_at_thresholds", self.workspace.cases.attrs)
        charts = [ChartCanvas(290, least_width=270)]
        if _neighbourhoods(space_shape(self.workspace.cases)):
            charts.append(ChartCanvas(290, least_width=270))
        heading = section_heading("The QPF itself", "It is not trained, so the whole record counts, with no weights.")
        body = column(heading, row(table.view), row(*(chart.view for chart in charts), max_width=440 * len(charts)))
        return self.section("The QPF at thresholds", _draw_qpf, partial(show_each, [table, *charts]), body)


def _neighbourhoods(shape: tuple[int, ...]) -> list[int]:
    """Return the squares that fit on the grid. Stations have none, nor has a grid with room for only one cell."""
    sides = [side for side in NEIGHBOURHOODS if side <= min(shape)]
    if len(shape) != 2 or len(sides) < 2:
        return []
    return sides


def _methods_shown(view: View) -> list[DistributionMethod]:
    """Return the methods to score, with the featured one first: the chosen one, if that has a distribution."""
    on_offer = {method.id: method for method in view.distribution_methods}
    wanted_ids = dict.fromkeys([view.method, ALWAYS_SHOWN[0], view.against, *ALWAYS_SHOWN[1:]])
    return [on_offer[method_id] for method_id in wanted_ids if method_id in on_offer]


def _differences_from(view: View, result: Verification, featured_id: str, method_ids: pd.Index) -> pd.DataFrame:
    """Return each other method's twCRPS less the featured one's, with its paired interval."""
    settings = {"score": "twcrps", "uncertainty": view.uncertainty}
    rows = {
        method_id: view.calls.print_call(result.difference, method_id, featured_id, **settings)
        for method_id in method_ids
        if method_id != featured_id
    }
    columns = ["difference", "difference_low", "difference_high"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).reindex(method_ids)


def _draw_chances(view: View) -> list[Table | Html | Chart]:
    """Return the table, what it rests on, and the curves of reliability, ROC and value."""
    methods = view.calls.assign_value("methods", _methods_shown(view))
    featured = methods[0]
    result = view.verify("result", methods, thresholds=[view.threshold], **view.cases_scored)
    scores = view.calls.print_call(result.threshold_scores, uncertainty=view.uncertainty)
    numbers = chance_table(scores.isel(threshold=0))
    cells = chance_cells(numbers, result.labels, view.units, SHOWN_SCORES)
    too_few_events = too_few_events_in_words(scores, view.units)
    if not too_few_events:
        numbers = numbers.join(_differences_from(view, result, featured.id, numbers.index))
        cells.insert(2, f"less {featured.label}'s", score_cells(numbers, "difference", per=mm_per(view.units)))
    title = threshold_title(scores.isel(threshold=0), view.units)
    table = Table(title, cells, numbers, f"{THRESHOLD_GLOSSARY} {basis_sentences(result.attrs)}")

    warnings = comparison_warnings(result, view.units, view.uncertainty)
    if too_few_events:
        warnings.insert(0, too_few_events)
    charts = [
        view.draw(plot.reliability_curve, result, method=featured.id),
        view.draw(plot.roc_curves, result, highlight=[featured.id]),
        view.draw(plot.value_curves, result, highlight=[featured.id]),
    ]
    return [table, tag("div", folded_warnings(warnings)), *charts]


def _draw_qpf(view: View) -> list[Table | Chart]:
    """Score the QPF itself at the chosen threshold, at half of it and at twice it."""
    thresholds = [round(multiple * view.threshold, 6) for multiple in THRESHOLD_MULTIPLES]
    neighbourhoods = _neighbourhoods(space_shape(view.workspace.cases)) or None
    keywords = {"neighbourhoods": neighbourhoods, "selection": view.selection, "uncertainty": view.uncertainty}
    scores = view.calls.assign("of_the_qpf", qpf_scores, view.cases, thresholds=thresholds, **keywords)
    numbers = qpf_event_table(view.calls.print_result(scores))
    caption = (
        "The critical success index is hits / (hits + misses + false alarms). The equitable threat score leaves out "
        f"the hits that chance would give. {too_few_events_in_words(scores, view.units)}"
    )
    table = Table("The QPF's yes or no", qpf_event_cells(numbers, view.units), numbers, caption)
    charts = [view.draw(plot.performance_diagram, scores)]
    if neighbourhoods:
        charts.append(view.draw(plot.fractions_skill, scores))
    return [table, *charts]
