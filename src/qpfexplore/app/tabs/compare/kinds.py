"""One score with every kind of interval, beside the dependence that sets them apart."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from qpfexplore import plot
from qpfexplore.app.bridge.chart_canvas import ChartCanvas
from qpfexplore.app.bridge.controls import column, row, text_pane
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.status import Status
from qpfexplore.app.shell.view import View
from qpfexplore.app.tabs.downloads import Table, TableView
from qpfexplore.app.tabs.tab import Tab, show_each
from qpfexplore.markup import Html, tag
from qpfexplore.plot.drawing.chart import Chart
from qpfexplore.plot.picking import score_scale
from qpfexplore.verification.basis import basis_sentences
from qpfexplore.verification.comparison.interval_kinds import every_kind
from qpfexplore.verification.comparison.paired import require_score
from qpfexplore.verification.scores.definitions import SCORES
from qpfexplore.verification.uncertainty.dependence import variance_inflation
from qpfexplore.verification.uncertainty.intervals import KINDS
from qpfexplore.verification.wording import with_interval


class Kinds(Tab):
    key, title = "kinds", "Kinds of interval"
    methods_offered = object

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        self._lesson, self._table = text_pane(), TableView("interval_kinds", self.workspace.cases.attrs)
        self._charts = [ChartCanvas(230, 34), ChartCanvas(230, 34), *(ChartCanvas(190, 34) for _ in range(3))]
        views = [canvas.view for canvas in self._charts]
        body = column(self._lesson, row(views[0], self._table.view, views[1]), row(*views[2:]))
        self.view = self.framed(self.section("The kinds of interval", _picture, self._show, body))

    def _show(self, picture: tuple[Html, Table, list[Chart]]) -> None:
        self._lesson.object, table, charts = picture
        self._table.show(table)
        show_each(self._charts, charts)


def _picture(view: View) -> tuple[Html, Table, list[Chart]]:
    method, score = view.chosen, view.score
    per, units = score_scale(score, view.units)
    require_score([method], score)
    result = view.verified("result", [method], selection=view.selection, distribution_scores=score == "crps")
    kinds = every_kind(partial(view.calls.ask, result.table), method.id, score)
    label = f"{SCORES[score].label} ({units})"
    by_start = view.calls.make("by_start", result.scores, "time")
    series = (by_start[score].isel(method_id=0).dropna("time") / per).assign_attrs(by_start.attrs)
    how = f"[{score!r}].isel(method_id=0).dropna('time') / {per}).assign_attrs("
    view.calls.name("series", series, "(", by_start, how, by_start, ".attrs)")
    inflation = float(variance_inflation(series.values))
    lesson = (
        f"For {method.label}, dependence from one start to the next makes the inflated interval about "
        f"{np.sqrt(inflation):.2f} times as wide as one that takes the {series.size:,} starts as independent (iid). "
        "Wald and Wilson, which are for shares, even take every point as independent. Only the guarded interval allows "
        "for a large miss that the record has not shown; it is the one to quote."
    )
    names, values = [KINDS[kind] for kind in kinds.index], kinds.to_numpy() / per
    charts = [view.draw(each, result, score) for each in (plot.interval_kinds, plot.score_series)]
    charts += [view.calls.draw(each, series) for each in (plot.acf, plot.pacf, plot.qq)]
    shown = pd.DataFrame(
        {
            "Kind": names,
            label: [
                with_interval(*each / 100, percent=True) if units == "%" else with_interval(*each) for each in values
            ],
        }
    )
    table = Table(method.label, shown, kinds.assign(method=method.id, score=score))
    return tag("p", lesson, " ", basis_sentences(result.attrs), kind="note"), table, charts
