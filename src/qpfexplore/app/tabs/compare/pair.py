"""A against B: the paired difference, pooled and on the map."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from qpfexplore import plot
from qpfexplore.app.bridge.chart_canvas import ChartCanvas
from qpfexplore.app.bridge.controls import column, row, text_pane
from qpfexplore.app.bridge.map_canvas import MapCanvas
from qpfexplore.app.shell.section import Status
from qpfexplore.app.shell.state import Choices, State
from qpfexplore.app.tabs.compare.question import COMPARED, Question
from qpfexplore.app.tabs.downloads import Table, TableView, map_download
from qpfexplore.markup import Html, folded_warnings, tag
from qpfexplore.messages import InputError, Progress
from qpfexplore.plot.drawing.chart import Chart
from qpfexplore.plot.drawing.maps import Map
from qpfexplore.plot.picking import score_scale
from qpfexplore.verification.basis import basis_sentences
from qpfexplore.verification.cautions import TEXTBOOK
from qpfexplore.verification.comparison.interval_kinds import CONFIDENCES, at_confidences
from qpfexplore.verification.comparison.paired import paired_map, require_score
from qpfexplore.verification.report import comparison_warnings, winner_changes
from qpfexplore.verification.scores.definitions import SCORES
from qpfexplore.verification.uncertainty.intervals import GUARDED
from qpfexplore.verification.wording import cells


class Pair(Question):
    key, title = "pair", "A against B"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        self._verdict = text_pane(min_height=36, css_classes=["conclusion"])
        self._chart = ChartCanvas(170, 34)
        self._table = TableView("difference", self.workspace.cases.attrs)
        pooled = column(row(self._chart.view), row(self._table.view), flex=2)
        depends, controls = [*COMPARED, "method", "against", "score"], row(self._verdict)
        body = row(self.section(depends, _pooled, self._show_pooled, pooled))
        if self.workspace.frame:
            canvas = MapCanvas(
                400, 34, 3, on_region=lambda box: setattr(state, "region", ", ".join(f"{edge:.2f}" for edge in box))
            )
            body.insert(0, self.section([*depends, "correction"], _difference_map, canvas.show, canvas.view))
            controls.append(map_download(self.workspace, [canvas], "difference"))
        self.view = column(controls, body)
        pooled.param.watch(lambda event: setattr(self._verdict, "visible", event.new), "visible")

    def _show_pooled(self, picture: tuple[Html, Chart, Table]) -> None:
        self._verdict.object, chart, table = picture
        self._chart.show(chart)
        self._table.show(table)


def _pooled(choices: Choices, progress: Progress) -> tuple[Html, Chart, Table]:
    first, second = pair = choices.chosen, choices.methods[choices.against]
    if first == second:
        raise InputError("a comparison needs two different methods; choose another to compare with")
    require_score(pair, choices.score)
    result = choices.workspace.comparison(
        choices.setup, pair, choices.selection, progress, whole=choices.score == "crps"
    )
    numbers = at_confidences(result, first.id, second.id, choices.score, choices.uncertainty)
    rows = numbers.to_numpy()
    (per, units) = score_scale(choices.score, choices.units)
    score = SCORES[choices.score].label.lower().replace("crps", "CRPS")
    clear = [bool(low > 0 or high < 0) for _, low, high in rows]
    names = [f"{100 * each:g}%" for each in CONFIDENCES]
    sentence = f"There is no clear difference in {score} between {first.label} (A) and {second.label} (B)."
    if clear[0]:
        direction = "better" if (rows[0][0] > 0) == (choices.score == "hit_rate") else "worse"
        confidence = names[sum(clear) - 1]
        sentence = f"{first.label} (A) is {direction} than {second.label} (B) in {score}, with {confidence} confidence."
    if choices.score != "interval_score":
        sentence = f"{sentence} {basis_sentences(result.attrs)}"
    elif clear[0] or choices.uncertainty != GUARDED:
        sentence = " ".join([sentence, *winner_changes(result), basis_sentences(result.attrs)])
    else:
        sentence = result.conclusion()  # it also says how long a record would tell
    settings: dict = {"score": choices.score, "uncertainty": choices.uncertainty, "units": choices.units}
    chart = plot.difference.definition(result, first.id, second.id, **settings)
    shown = pd.DataFrame({"Confidence": names, f"A − B ({units})": cells(numbers, "difference", per=per)})
    table = Table(f"Difference in {score}", shown, numbers.assign(a=first.id, b=second.id, score=choices.score))
    if choices.workspace.synthetic and not sentence.startswith("On this synthetic"):
        sentence = f"On this synthetic data: {sentence}"
    cautions = [] if choices.uncertainty == GUARDED else [TEXTBOOK]
    cautions += comparison_warnings(result, choices.units)
    return tag("div", tag("p", sentence, kind="note"), folded_warnings(cautions)), chart, table


def _difference_map(choices: Choices, _progress: Progress) -> Map:
    workspace, setup, selection = choices.workspace, choices.setup, choices.selection
    pair = (choices.chosen, choices.methods[choices.against])
    options = {"score": choices.score, "correction": choices.correction}
    tested = workspace.cached(
        ("paired", setup, pair, selection, *options.values()),
        lambda: paired_map(workspace.experiment(setup), pair, [setup.lead_index], setup.level, selection, **options),
    )
    picture = plot.difference_map.definition(tested, units=choices.units)
    return replace(picture, caption=f"{picture.caption} Drag to draw a region.")
