"""Grow or edit a tree of strata, look into each stratum, and see at once how the tree does against an opponent.

The tree lives in ``State.tree``, and the chosen branch in ``State.branch``. The picture, the histogram and the form
each change them there, and then follow them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import panel as pn

from qpfexplore import plot
from qpfexplore.api.strata import stratum_cases
from qpfexplore.app.bridge.chart_canvas import ChartCanvas, DragCanvas, TapCanvas
from qpfexplore.app.bridge.controls import column, row, text_pane
from qpfexplore.app.bridge.map_canvas import MapCanvas
from qpfexplore.app.shell.pictures import let_go_first
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.status import Status
from qpfexplore.app.shell.view import View
from qpfexplore.app.tabs.strata.gain_steps import draw_gain_steps, gain_steps_section
from qpfexplore.app.tabs.strata.keeping import KeepingRow
from qpfexplore.app.tabs.strata.tree_form import TreeForm
from qpfexplore.app.tabs.strata.trials import Trial, TrialHistory, record_tree, score_design, verify_against_rival
from qpfexplore.app.tabs.tab import Tab, show_each
from qpfexplore.cases.amounts import mm_per
from qpfexplore.markup import Html, format_number, tag
from qpfexplore.messages import counted
from qpfexplore.methods.trees.splits import nearest_branch, round_edge, split_of_branch
from qpfexplore.methods.trees.words import rule_in_words
from qpfexplore.plot.drawing.chart import Chart
from qpfexplore.plot.drawing.maps import Map
from qpfexplore.plot.trees import branch_at

LEAST_TREE_PIXELS = 640
EDGE_POSITIONS = 100
"""A dragged edge is rounded to about one part in this many of the axis."""


@dataclass(frozen=True)
class BranchPicture:
    """The chosen branch's training cases. A tree of one stratum has no ``edge``."""

    summary: Html
    edge: Chart | None
    panels: list[Chart | Map]


class TreeDesignerTab(Tab):
    """The tree's picture beside its score, above a form and the figures of the chosen stratum."""

    key = "tree"
    title = "Grow a tree"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        self._history = TrialHistory(state, "tree")
        self._form = TreeForm(state, status)
        self._verdict = text_pane(css_classes=["tree-score"])
        self._tree_canvas = TapCanvas(self._choose_tapped_branch, 372, caption_height=20, least_width=0)
        # On a narrow screen the picture scrolls sideways, since its words would run into each other.
        self._tree_canvas.view.styles = self._tree_canvas.view.styles | {"min-width": f"{LEAST_TREE_PIXELS}px"}
        picture = column(
            row(self._tree_canvas.view, styles={"overflow": "auto hidden"}), flex=7, least_width=LEAST_TREE_PIXELS
        )
        score = column(self._verdict, min_height=150)
        keeping_news = text_pane(css_classes=["found"])
        keeping = KeepingRow(state, keeping_news, "My tree", "tree.json", lambda name: self._form.tree.renamed(name))
        beside_tree = column(self._form.growing_row, self._form.message, flex=4, least_width=340)
        # The score is declared first, so that it is the first to follow an edit.
        beside_tree.append(self.section("Your tree's score", _draw_trial, self._show_trial, score))
        self.view = self.lay_out(
            row(
                self.section("The tree", _draw_tree, self._tree_canvas.show, picture), beside_tree, margin=(6, 0, 0, 0)
            ),
            self._form.editing_row,
            self._branch_section(),
            keeping.view,
            keeping_news,
            gain_steps_section(self, _draw_gain_steps),
        )

    def _branch_section(self) -> pn.layout.ListPanel:
        self._summary = text_pane(css_classes=["stratum"], margin=(2, 8))
        narrow: dict[str, Any] = {"caption_height": 48, "least_width": 200}
        self._edge_canvas = DragCanvas("x", self._drag_edge, self._tap_edge, 205, flex=6, **narrow)
        self._canvases: list[ChartCanvas | MapCanvas] = [ChartCanvas(205, flex=4, **narrow) for _ in range(3)]
        if self.workspace.frame:
            self._canvases.append(MapCanvas(205, flex=6))
        body = column(self._summary, row(self._edge_canvas.view, *(canvas.view for canvas in self._canvases)))
        return self.section("The chosen stratum", _draw_branch, self._show_branch, body)

    def _show_trial(self, trial: Trial) -> None:
        self._history.remember(trial)
        self._verdict.object = tag("div", trial.verdict, self._history.write_caution(trial))

    def _show_branch(self, picture: BranchPicture) -> None:
        self._summary.object = picture.summary
        self._edge_canvas.view.visible = picture.edge is not None
        show_each([self._edge_canvas, *self._canvases], [picture.edge, *picture.panels])

    def _choose_tapped_branch(self, x: float, y: float) -> None:
        path = branch_at(self._form.tree, x, y)
        if path is not None:
            self.state.branch = path

    def _drag_edge(self, _from_x: float, to_x: float) -> None:
        """Move the edge to where a drag ends, wherever it began: the chart has only one."""
        split = split_of_branch(self._form.tree.splits, self._form.path)
        if split is None or isinstance(split.at, tuple):
            return
        if split.described.is_amount:
            self._form.move_edge(round_edge(10**to_x) * mm_per(self.state.units))
        else:
            low, high = self._edge_canvas.figure.limits("x")
            self._form.move_edge(round_edge(to_x, (high - low) / EDGE_POSITIONS))

    def _tap_edge(self, x: float, _y: float) -> None:
        """Move a category to the other side of its split, or an edge to the place of the click."""
        split = split_of_branch(self._form.tree.splits, self._form.path)
        names = self._edge_canvas.figure.xticks
        if split is None or not isinstance(split.at, tuple):
            self._drag_edge(x, x)
        elif 0 <= round(x) < len(names):
            self._form.move_edge(list(set(split.at) ^ {names[round(x)]}))


def _draw_trial(view: View) -> Trial:
    return score_design(view, record_tree(view))


def _draw_tree(view: View) -> Chart:
    let_go_first(_draw_trial, view)
    tree = record_tree(view)
    result = verify_against_rival(view, tree)
    chart = view.draw(plot.strata_tree, tree, result, chosen=nearest_branch(tree.splits, view.branch))
    return replace(chart, caption=f"Click a box. {chart.caption}")


def _draw_branch(view: View) -> BranchPicture:
    """Draw the chosen branch from its training cases, so that looking at it spends none of the verified ones."""
    let_go_first(_draw_tree, view)
    tree = record_tree(view)
    path = nearest_branch(tree.splits, view.branch)
    cases = view.run("stratum", stratum_cases, tree, path, level=view.level)
    edge = None
    if tree.splits:
        edge = view.draw(plot.split_edge, cases)
        hint = "Click a bar to move it to the other side." if edge.xticks else "Drag the edge."
        edge = replace(edge, caption=f"{hint} {edge.caption}")
    attrs = cases.attrs
    below, above = (format_number(attrs[name], ".1%") for name in ("share_below", "share_above"))
    numbers = f". In training: {counted(attrs['cases'], 'case')}; held out, {below} fell below and {above} above."
    summary = tag("p", tag("b", f"{attrs['branch']}: "), rule_in_words(tree.splits, path, view.units), numbers)
    return BranchPicture(summary, edge, list(view.draw(plot.stratum, cases).figures))


def _draw_gain_steps(view: View) -> Chart | None:
    return draw_gain_steps(view, record_tree)
