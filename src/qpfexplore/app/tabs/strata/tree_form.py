"""The widgets that grow and edit a tree. Whatever the mouse can do to a tree, these can do from the keyboard."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import panel as pn

from qpfexplore.api.strata import grow_strata
from qpfexplore.app.bridge.controls import button, row, text_pane, widget_options
from qpfexplore.app.bridge.patched_components import TextBox
from qpfexplore.app.shell.one_off_task import OneOffTask
from qpfexplore.app.shell.state import TREE_NAME, State, tree_of
from qpfexplore.app.shell.status import Status
from qpfexplore.app.shell.view import Choices, View
from qpfexplore.cases.amounts import mm_per
from qpfexplore.markup import tag
from qpfexplore.messages import InputError
from qpfexplore.methods.runs.experiment import make_experiment
from qpfexplore.methods.trees.predictors import predictors_in
from qpfexplore.methods.trees.search import middle_split, user_variable_reminder
from qpfexplore.methods.trees.splits import YES, Split, branch_paths, nearest_branch, split_at, split_of_branch
from qpfexplore.methods.trees.strata_tree import StrataTree
from qpfexplore.methods.trees.words import rule_in_words, stratum_labels
from qpfexplore.plot.picking import with_units

MOST_STRATA_TO_GROW = 12
NO_METHOD = ""
ONE_STRATUM = " "
"""The values in *Start from* that stand for no choice, and for a tree with no splits. No method has such an id."""


class Edit(NamedTuple):
    """A changed tree, the branch to choose in it, and what to tell the visitor."""

    tree: StrataTree
    path: str
    news: str = ""


class TreeForm:
    """``growing_row`` has what acts on the whole tree, and ``editing_row`` what acts on the chosen branch."""

    def __init__(self, state: State, status: Status) -> None:
        self._state = state
        self._is_updating_widgets = False
        self._task = OneOffTask(status, self._finish_task)
        self.message = text_pane(css_classes=["tree-news"], margin=(0, 8))
        self.growing_row = self._build_growing_row()
        self.editing_row = self._build_editing_row()
        self._update_widgets()
        state.param.watch(lambda *_: self._update_widgets(), ["tree", "branch", "units", "custom"])

    @property
    def tree(self) -> StrataTree:
        return tree_of(self._state.tree)

    @property
    def path(self) -> str:
        """The path of the chosen branch."""
        return nearest_branch(self.tree.splits, self._state.branch)

    def _build_growing_row(self) -> pn.Row:
        self._start_menu = pn.widgets.Select(label="Start from", **widget_options(width=120))
        self._start_menu.param.watch(self._start_from, "value")
        self._size_box = pn.widgets.IntInput(
            label="Strata, at most",
            value=MOST_STRATA_TO_GROW,
            start=1,
            end=MOST_STRATA_TO_GROW,
            **widget_options(width=90),
        )
        grow = button("Grow it for me", self._request_growth, color="primary", width=115, align="end")
        return row(self._start_menu, self._size_box, grow)

    def _build_editing_row(self) -> pn.Row:
        """Build the menu of branches, the box for the edge, and the buttons that split and merge."""
        self._branch_menu = pn.widgets.Select(label="Stratum", **widget_options(width=300))
        self._branch_menu.param.watch(self._choose_branch, "value")
        self._edge_box = TextBox(**widget_options(width=200))
        self._edge_box.param.watch(self._use_typed_edge, "value")
        self._merge_button = button("Merge back", self._merge, width=95, align="end")
        predictors = {predictor.label: predictor.name for predictor in predictors_in(self._state.workspace.cases)}
        self._predictor_menu = pn.widgets.Select(label="Split on", options=predictors, **widget_options(width=180))
        split = button("Split", self._request_split, width=60, align="end")
        suggest = button("Suggest a split", self._request_suggestion, width=120, align="end")
        return row(self._branch_menu, self._edge_box, self._merge_button, self._predictor_menu, split, suggest)

    def _update_widgets(self) -> None:
        """Make the widgets show the present tree, without taking that for the visitor's own changes."""
        state = self._state
        tree = self.tree
        self._is_updating_widgets = True
        trees = {method.label: method.id for method in state.methods.values() if isinstance(method, StrataTree)}
        self._start_menu.param.update(options={"–": NO_METHOD, "One stratum": ONE_STRATUM} | trees, value=NO_METHOD)
        self._branch_menu.param.update(options=_branch_options(tree, state.units), value=self.path)
        split = split_of_branch(tree.splits, self.path)
        label, text = _edge_as_text(split, state.units)
        self._edge_box.param.update(label=label, value=text, disabled=split is None)
        self._is_updating_widgets = False

    def _choose_branch(self, event: Any) -> None:
        if not self._is_updating_widgets:
            self._state.branch = event.new

    def _start_from(self, event: Any) -> None:
        if self._is_updating_widgets or event.new == NO_METHOD:
            return
        method = self._state.methods.get(event.new)
        if not isinstance(method, StrataTree):
            method = StrataTree(TREE_NAME)
        self._apply(Edit(method, method.paths[-1]))

    def _apply(self, edit: Edit) -> None:
        self._state.set_tree(edit.tree, edit.path)
        self._update_widgets()
        self.message.object = ""
        if edit.news:
            self.message.object = tag("p", edit.news, kind="caption")

    def _refuse(self, error: InputError) -> None:
        self.message.object = tag("p", f"Not changed: {error}.", kind="warning")
        self._update_widgets()

    def move_edge(self, at: Any) -> None:
        """Give the chosen branch's split another edge, in mm for an amount, or other categories."""
        split = split_of_branch(self.tree.splits, self.path)
        if split is None:
            return
        try:
            moved = self.tree.divide(split.path, split.predictor, at, units=split.units)
        except InputError as error:
            self._refuse(error)
        else:
            self._apply(Edit(moved, self.path))

    def _use_typed_edge(self, event: Any) -> None:
        """Read the box as a list of categories, or as a number in the visitor's units."""
        split = split_of_branch(self.tree.splits, self.path)
        if self._is_updating_widgets or split is None:
            return
        if isinstance(split.at, tuple):
            self.move_edge([name.strip() for name in event.new.split(",") if name.strip()])
            return
        try:
            edge = float(event.new)
        except ValueError:
            self._refuse(InputError(f"{event.new!r} is not a number"))
            return
        if split.described.is_amount:
            edge *= mm_per(self._state.units)
        self.move_edge(edge)

    def _merge(self) -> None:
        merged = self.tree.merge(self.path)
        self._apply(Edit(merged, nearest_branch(merged.splits, self.path)))

    def _request(self, work: Callable[[View], Edit]) -> None:
        """Work out an edit on a thread, from the choices as they are now."""
        view = View(Choices.from_state(self._state))
        self._task.request(partial(_edit_or_refusal, work, view))

    def _finish_task(self, outcome: tuple[str, Edit | InputError]) -> None:
        """Apply an edit, unless the visitor has changed the tree since asking for it."""
        tree_before, edit = outcome
        if isinstance(edit, InputError):
            self._refuse(edit)
        elif tree_before != self._state.tree:
            self._refuse(InputError("you edited the tree while this was being worked out; ask again"))
        else:
            self._apply(edit)

    def _request_growth(self) -> None:
        self._request(partial(_grow, self._size_box.value or MOST_STRATA_TO_GROW))

    def _request_split(self) -> None:
        self._request(partial(_split_in_the_middle, self.path, self._predictor_menu.value))

    def _request_suggestion(self) -> None:
        self._request(partial(_suggest_split, self.path))


def _branch_options(tree: StrataTree, units: str) -> dict[str, str]:
    """Return the branches' paths by their labels: the numbered strata, and then the branches that are split."""
    options = dict(zip(stratum_labels(tree.splits, tree.paths, units), tree.paths, strict=True))
    for path in branch_paths(tree.splits):
        if split_at(tree.splits, path):
            numbers = [number for number, stratum in enumerate(tree.paths, 1) if stratum.startswith(path)]
            options[f"{numbers[0]} to {numbers[-1]}: {rule_in_words(tree.splits, path, units)}"] = path
    return options


def _edge_as_text(split: Split | None, units: str) -> tuple[str, str]:
    """Return the label and the text of the box for a split's edge."""
    if split is None:
        return "Edge", ""
    predictor = split.described
    if isinstance(split.at, tuple):
        return f"Yes for {predictor.label}", ", ".join(split.at)
    if predictor.is_amount:
        return with_units(f"Edge on {predictor.label}", units), f"{split.at / mm_per(units):.4g}"
    return with_units(f"Edge on {predictor.label}", predictor.units), f"{split.at:.8g}"


# What follows runs on a thread.


def _edit_or_refusal(work: Callable[[View], Edit], view: View) -> tuple[str, Edit | InputError]:
    """Return the tree that the work began from, as the state holds it, and then the work's outcome."""
    try:
        return view.tree, work(view)
    except InputError as error:
        return view.tree, error


def _grow(max_strata: int, view: View) -> Edit:
    tree = grow_strata(view.all_leads, max_strata=max_strata, name=TREE_NAME, **view.settings_for_all_leads)
    news = "Grown by cross-validation on the training cases of all leads."
    if not tree.splits:
        news = "Cross-validation on the training cases found no split that clearly helps."
    return Edit(tree, tree.paths[-1], f"{news} {user_variable_reminder(tree)}")


def _suggest_split(path: str, view: View) -> Edit:
    """Split the chosen branch where that clearly helps, or else any other stratum where it does."""
    tree = tree_of(view.tree)
    for branch in dict.fromkeys([path, ""]):
        suggested = tree.suggest_split(view.all_leads, branch, **view.settings_for_all_leads)
        for split in set(suggested.splits) - set(tree.splits):
            news = f"On the training cases, a split on {split.described.label} clearly helps."
            if branch != path:
                news = f"No split of the chosen stratum clearly helps, but this one on {split.described.label} does."
            return Edit(suggested, split.path + YES, f"{news} {user_variable_reminder(suggested)}")
    return Edit(tree, path, "Cross-validation on the training cases found no further split that clearly helps.")


def _split_in_the_middle(path: str, predictor: str, view: View) -> Edit:
    tree = tree_of(view.tree)
    split = middle_split(make_experiment(view.cases, **view.settings), tree, path, predictor)
    return Edit(tree.divide(path, predictor, split.at, units=split.units), path + YES)
