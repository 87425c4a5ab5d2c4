"""A against B: the paired difference, pooled and on the map."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from qpfexplore.app.canvas import ChartCanvas, MapCanvas
from qpfexplore.app.compare.question import COMPARED, Question, score_scale
from qpfexplore.app.controls import column, control, row, text_pane
from qpfexplore.app.downloads import Table, TableView, map_download
from qpfexplore.app.section import Status
from qpfexplore.app.state import Choices, State
from qpfexplore.cases.region import outline
from qpfexplore.messages import InputError, Progress
from qpfexplore.plots.chart import Chart
from qpfexplore.plots.comparison import interval_rows_chart
from qpfexplore.plots.maps import Map, Scale
from qpfexplore.plots.markup import Html, tag
from qpfexplore.verification.cautions import TEXTBOOK
from qpfexplore.verification.paired import CORRECTIONS, paired_map, require_score
from qpfexplore.verification.scores import SCORES
from qpfexplore.verification.uncertainty import GUARDED, Uncertainty
from qpfexplore.verification.wording import cells

CONFIDENCES = (0.95, 0.99, 0.999)
REPLICATES = 20_000
"""Enough to place the ends of a 99.9% interval."""


class Pair(Question):
    key, title = "pair", "A against B"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        self._verdict, self._chart = text_pane(min_height=36, css_classes=["conclusion"]), ChartCanvas(170, 34)
        self._table = TableView("difference", self.workspace.synthetic)
        pooled = column(row(self._chart.view), row(self._table.view), flex=2)
        depends, controls = [*COMPARED, "method", "against", "score"], row(control(state.param.score, width=140))
        body = row(self.section(depends, _pooled, self._show_pooled, pooled))
        if self.workspace.frame:
            canvas = MapCanvas(
                400, 34, 3, on_region=lambda box: setattr(state, "region", ", ".join(f"{edge:.2f}" for edge in box))
            )
            body.insert(0, self.section([*depends, "correction"], _difference_map, canvas.show, canvas.view))
            controls.extend(
                [control(state.param.correction, width=170), map_download(self.workspace, [canvas], "difference")]
            )
        self.view = column(controls, self._verdict, body)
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
    settings = [Uncertainty(kind=choices.uncertainty, confidence=each, replicates=REPLICATES) for each in CONFIDENCES]
    rows = [result.difference(first.id, second.id, score=choices.score, uncertainty=each) for each in settings]
    numbers = pd.DataFrame(
        rows, pd.Index(CONFIDENCES, name="confidence"), ["difference", "difference_low", "difference_high"]
    )
    (per, units), score = score_scale(choices), SCORES[choices.score].label.lower().replace("crps", "CRPS")
    clear = [bool(low > 0 or high < 0) for _, low, high in rows]
    names = [f"{100 * each:g}%" for each in CONFIDENCES]
    sentence = f"There is no clear difference in {score} between {first.label} (A) and {second.label} (B)."
    if clear[0]:
        direction = "higher" if rows[0][0] > 0 else "lower"
        confidence = names[sum(clear) - 1]
        sentence = f"{first.label} (A) has a {direction} {score} than {second.label} (B), with {confidence} confidence."
    elif choices.score == "interval_score" and choices.uncertainty == GUARDED:
        sentence = result.conclusion()
    caption = "A difference is clear when its bar does not reach the dashed zero."
    groups = {"clear": clear, "could be noise": [not each for each in clear]}
    chart = interval_rows_chart(
        "Pooled difference", f"A − B ({units})", names, numbers.to_numpy() / per, groups, caption, 0
    )
    shown = pd.DataFrame({"Confidence": names, f"A − B ({units})": cells(numbers, "difference", per=per)})
    table = Table(f"Difference in {score}", shown, numbers.assign(a=first.id, b=second.id, score=choices.score))
    if choices.workspace.synthetic and not sentence.startswith("On this synthetic"):
        sentence = f"On this synthetic data: {sentence}"
    caution = "" if choices.uncertainty == GUARDED else tag("p", TEXTBOOK, kind="warning")
    return tag("div", tag("p", sentence, kind="note"), caution), choices.labelled(chart), table


def _difference_map(choices: Choices, _progress: Progress) -> Map:
    workspace, setup, selection = choices.workspace, choices.setup, choices.selection
    pair, frame, (per, units) = (
        (choices.chosen, choices.methods[choices.against]),
        workspace.frame,
        score_scale(choices),
    )
    assert frame
    options = {"score": choices.score, "correction": choices.correction}
    tested = workspace.cached(
        ("paired", setup, pair, selection, *options.values()),
        lambda: paired_map(workspace.experiment(setup), pair, setup.lead_index, setup.level, selection, **options),
    )
    values, marked = tested["difference"].values.ravel() / per, np.flatnonzero(tested["significant"])
    reach = Scale.spanning(np.abs(values), from_zero=True, top=95).high
    high_is_worse = choices.score != "hit_rate"
    scale = Scale.diverging(-reach, 0, reach, high_is_worse=high_is_worse)
    caption = (
        f"Red: A is {'higher' if high_is_worse else 'lower'}. ✕ marks the {marked.size:,} of "
        f"{int(tested['p_value'].count()):,} points that differ at the 5% level ({CORRECTIONS[choices.correction]}). "
        "Elsewhere the colour may only mean that no large miss has come yet. Drag to draw a region."
    )
    title = choices.titled(f"{SCORES[choices.score].label} ({units}) · {pair[0].label} − {pair[1].label}")
    picture = Map(frame, title, values, scale, caption, units, marked, "significant")
    return (
        replace(picture, outline=np.column_stack(frame.to_map(*outline(selection.region))))
        if selection.region
        else picture
    )
