"""One score with every kind of interval, beside the dependence that sets them apart."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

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
from qpfexplore.plot.picking import score_scale, with_units
from qpfexplore.verification.basis import basis_sentences
from qpfexplore.verification.comparison.interval_kinds import score_with_every_kind
from qpfexplore.verification.result import Verification
from qpfexplore.verification.scores.definitions import SCORES
from qpfexplore.verification.table_cells import format_with_interval
from qpfexplore.verification.uncertainty.dependence import variance_inflation
from qpfexplore.verification.uncertainty.intervals import INTERVAL_KINDS


class IntervalKindsTab(Tab):
    """Shows the chosen method's score with each kind of confidence interval, and that score's series in time."""

    key = "kinds"
    title = "Kinds of interval"
    methods_offered = object

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        self._lesson = text_pane()
        self._table = TableView("interval_kinds", self.workspace.cases.attrs)
        intervals = ChartCanvas(230, 34)
        series = ChartCanvas(230, 34)
        acf, pacf, qq = (ChartCanvas(190, 34) for _ in range(3))
        self._charts = [intervals, series, acf, pacf, qq]
        body = column(
            self._lesson, row(intervals.view, self._table.view, series.view), row(acf.view, pacf.view, qq.view)
        )
        self.view = self.lay_out(self.section("The kinds of interval", _picture, self._show, body))

    def _show(self, picture: tuple[Html, Table, list[Chart]]) -> None:
        lesson, table, charts = picture
        self._lesson.object = lesson
        self._table.show(table)
        show_each(self._charts, charts)


def _score_at_each_start(view: View, result: Verification, per: float) -> xr.DataArray:
    """Return the chosen score as a series in time, and note the same step for *This view in Python*."""
    by_start = view.calls.assign("by_start", result.scores, "time")
    series = (by_start[view.score].isel(method_id=0).dropna("time") / per).assign_attrs(by_start.attrs)
    same_in_python = f"[{view.score!r}].isel(method_id=0).dropna('time') / {per}).assign_attrs("
    view.calls.assign_value("series", series, "(", by_start, same_in_python, by_start, ".attrs)")
    return series


def _kinds_as_text(kinds: pd.DataFrame, heading: str, per: float, units: str) -> pd.DataFrame:
    if units == "%":
        intervals = [format_with_interval(*values, percent=True) for values in kinds.to_numpy()]
    else:
        intervals = [format_with_interval(*values) for values in kinds.to_numpy() / per]
    return pd.DataFrame({"Kind": [INTERVAL_KINDS[kind] for kind in kinds.index], with_units(heading, units): intervals})


def _picture(view: View) -> tuple[Html, Table, list[Chart]]:
    """Make the lesson's sentences, the table of intervals and the five charts."""
    method = view.chosen_method
    score = SCORES[view.score]
    score.require_defined_for([method])
    per, units = score_scale(view.score, view.units)
    result = view.verify("result", [method], distribution_scores=score.needs_distribution, **view.cases_scored)
    kinds = score_with_every_kind(partial(view.calls.print_call, result.table), method.id, view.score)
    series = _score_at_each_start(view, result, per)
    inflation = float(variance_inflation(series.values))
    lesson = (
        f"For {method.label}, dependence from one start to the next makes the inflated interval about "
        f"{np.sqrt(inflation):.2f} times as wide as one that takes the {series.size:,} starts as independent (iid). "
        "Wald and Wilson, which are for shares, even take every point as independent. Only the guarded interval allows "
        "for a large miss that the record has not shown; it is the one to quote."
    )
    charts = [view.draw(figure, result, view.score) for figure in (plot.interval_kinds, plot.score_series)]
    charts += [view.calls.draw(figure, series) for figure in (plot.acf, plot.pacf, plot.qq)]
    exported = kinds.assign(method=method.id, score=view.score)
    table = Table(method.label, _kinds_as_text(kinds, score.label, per, units), exported)
    return tag("p", lesson, " ", basis_sentences(result.attrs), kind="note"), table, charts
