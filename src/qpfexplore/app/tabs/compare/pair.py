"""A against B: the paired difference, pooled and on the map."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import pandas as pd

from qpfexplore import plot
from qpfexplore.api.runs import difference_map
from qpfexplore.app.bridge.chart_canvas import ChartCanvas
from qpfexplore.app.bridge.controls import column, row, text_pane
from qpfexplore.app.bridge.map_canvas import MapCanvas
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.status import Status
from qpfexplore.app.shell.view import View
from qpfexplore.app.tabs.downloads import Table, TableView, map_download
from qpfexplore.app.tabs.tab import Tab
from qpfexplore.markup import Html, folded_warnings, tag
from qpfexplore.messages import InputError
from qpfexplore.plot.drawing.chart import Chart
from qpfexplore.plot.drawing.maps import Map
from qpfexplore.plot.picking import score_scale
from qpfexplore.verification.basis import basis_sentences
from qpfexplore.verification.cautions import TEXTBOOK
from qpfexplore.verification.comparison.interval_kinds import CONFIDENCES, at_confidences
from qpfexplore.verification.comparison.paired import require_score
from qpfexplore.verification.report import comparison_warnings, winner_changes
from qpfexplore.verification.scores.definitions import SCORES
from qpfexplore.verification.uncertainty.intervals import GUARDED
from qpfexplore.verification.wording import cells


class Pair(Tab):
    key, title = "pair", "A against B"
    methods_offered = object

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        self._verdict = text_pane(min_height=36, css_classes=["conclusion"])
        self._chart = ChartCanvas(170, 34)
        self._table = TableView("difference", self.workspace.cases.attrs)
        pooled = column(row(self._chart.view), row(self._table.view), flex=2, least_width=300)
        body = row(self.section("The pooled difference", _pooled, self._show_pooled, pooled))
        if self.workspace.frame:
            canvas = MapCanvas(
                360, 34, on_region=lambda box: setattr(state, "region", ", ".join(f"{edge:.2f}" for edge in box))
            )
            export = map_download(self.workspace, [canvas], "difference")
            on_the_map = column(row(canvas.view), export, flex=3, least_width=270)
            body.insert(0, self.section("The difference at each point", _difference_map, canvas.show, on_the_map))
        self.view = self.framed(self._verdict, body)
        pooled.param.watch(lambda event: setattr(self._verdict, "visible", event.new), "visible")

    def _show_pooled(self, picture: tuple[Html, Chart, Table]) -> None:
        self._verdict.object, chart, table = picture
        self._chart.show(chart)
        self._table.show(table)


def _pooled(view: View) -> tuple[Html, Chart, Table]:
    first, second = pair = view.chosen, view.opponent
    if first == second:
        raise InputError("a comparison needs two different methods; choose another to compare with")
    require_score(pair, view.score)
    result = view.verified("result", pair, selection=view.selection, distribution_scores=view.score == "crps")
    numbers = at_confidences(
        partial(view.calls.ask, result.difference), first.id, second.id, view.score, view.uncertainty
    )
    rows = numbers.to_numpy()
    (per, units) = score_scale(view.score, view.units)
    score = SCORES[view.score].label.lower().replace("crps", "CRPS")
    clear = [bool(low > 0 or high < 0) for _, low, high in rows]
    names = [f"{100 * each:g}%" for each in CONFIDENCES]
    sentence = f"There is no clear difference in {score} between {first.label} (A) and {second.label} (B)."
    if clear[0]:
        direction = "better" if (rows[0][0] > 0) == (view.score == "hit_rate") else "worse"
        confidence = names[sum(clear) - 1]
        sentence = f"{first.label} (A) is {direction} than {second.label} (B) in {score}, with {confidence} confidence."
    if view.score != "interval_score":
        sentence = f"{sentence} {basis_sentences(result.attrs)}"
    elif clear[0] or view.uncertainty != GUARDED:
        sentence = " ".join([sentence, *winner_changes(result), basis_sentences(result.attrs)])
    else:
        sentence = view.calls.ask(result.conclusion)  # it also says how long a record would tell
    chart = view.draw(plot.difference, result, first.id, second.id, score=view.score, uncertainty=view.uncertainty)
    shown = pd.DataFrame({"Confidence": names, f"A − B ({units})": cells(numbers, "difference", per=per)})
    table = Table(f"Difference in {score}", shown, numbers.assign(a=first.id, b=second.id, score=view.score))
    if view.workspace.synthetic and not sentence.startswith("On this synthetic"):
        sentence = f"On this synthetic data: {sentence}"
    cautions = [] if view.uncertainty == GUARDED else [TEXTBOOK]
    cautions += comparison_warnings(result, view.units)
    return tag("div", tag("p", sentence, kind="note"), folded_warnings(cautions)), chart, table


def _difference_map(view: View) -> Map:
    test = {"score": view.score, "correction": view.correction, "level": view.level, "selection": view.selection}
    picture = view.draw(plot.difference_map, view.run("tested", difference_map, view.chosen, view.opponent, **test))
    return replace(picture, caption=f"{picture.caption} Drag to draw a region.")
