"""Score a visitor's design against an opponent, and allow for how many designs they have tried.

Every design is scored on the same verification period, so the best of many owes part of its lead to luck.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from qpfexplore import plot
from qpfexplore.api.runs import difference_map
from qpfexplore.app.shell.state import (
    BEST_OF_HPC,
    DESIGN_NAME,
    FIRST_TREE,
    TREE_NAME,
    OwnDesign,
    State,
    design_of,
    tree_of,
)
from qpfexplore.app.shell.view import View
from qpfexplore.cases.amounts import mm_per
from qpfexplore.markup import Html, key_numbers, tag
from qpfexplore.messages import InputError, counted
from qpfexplore.methods.base import Method
from qpfexplore.methods.hpc.stratification import HPC_METHODS, Stratification
from qpfexplore.methods.registry import METHODS
from qpfexplore.methods.runs.method_warnings import method_warnings_in
from qpfexplore.methods.trees.strata_tree import StrataTree
from qpfexplore.plot.drawing.maps import Map
from qpfexplore.verification.basis import basis_sentences
from qpfexplore.verification.comparison.selection_bias import advantage_by_chance, sums_by_start
from qpfexplore.verification.result import Verification, comparison_warnings, winner_changes
from qpfexplore.verification.table_cells import format_with_interval
from qpfexplore.verification.uncertainty.intervals import Uncertainty

MAX_TRIALS_REMEMBERED = 100
FALSE_VERDICT_CHANCE = 0.05
"""The chance, over all of a visitor's tries together, of calling a difference clear when there is none."""
READY_MADE_DESIGNS = {FIRST_TREE, *(method.changed(DESIGN_NAME, units="mm") for method in HPC_METHODS)}
"""HPC's own methods as designs, and the tree that a visitor starts from. Looking at one does not count as a try."""


@dataclass(frozen=True)
class Trial:
    """One design's result against the opponent."""

    design: OwnDesign
    """As ``_as_tried`` gives it."""
    verdict: Html
    try_count: int
    units: str
    setup: Hashable
    """The choices that decide the cases and the level. Only trials that share them can be compared."""
    sums_by_start: np.ndarray
    """Over (start, 2): the sum of the design's interval scores, and the number of cases."""


def record_design(view: View) -> Stratification:
    """Return the visitor's design, under the name ``design`` in the Python."""
    return view.calls.assign_value("design", design_of(view.design))


def record_tree(view: View) -> StrataTree:
    """Return the visitor's tree, under the name ``tree`` in the Python."""
    return view.calls.assign_value("tree", tree_of(view.tree))


def _as_tried(design: OwnDesign) -> OwnDesign:
    """Return a design without what cannot change its score, so that it counts as one try however it was reached."""
    if isinstance(design, StrataTree):
        return StrataTree(design.id, splits=design.splits, lines=design.lines)
    return design.changed(units="mm")


def _rival(view: View) -> Method:
    """Return the visitor's opponent: by default, whichever of HPC's six scores best on the verified cases."""
    if view.rival in (DESIGN_NAME, TREE_NAME):
        raise InputError(f"the opponent cannot be named {view.rival!r}, as the design is; keep it under another name")
    if view.rival != BEST_OF_HPC:
        return view.methods[view.rival]
    scores = view.calls.print_call(view.verify("hpc", HPC_METHODS).table)
    return METHODS[scores["interval_score"].idxmin()]


def verify_against_rival(view: View, design: OwnDesign) -> Verification:
    return view.verify("trial", [design, _rival(view)])


def score_design(view: View, design: OwnDesign) -> Trial:
    """Verify a design together with the visitor's opponent."""
    result = verify_against_rival(view, design)
    return Trial(
        design=_as_tried(design),
        verdict=_write_verdict(view, result),
        try_count=view.tried,
        units=view.units,
        setup=(view.scheme, view.lead, view.level, view.predictor, view.dry_below, view.equal_cover, view.rival),
        sums_by_start=sums_by_start(result)[:, 0],
    )


def draw_trial(view: View) -> Trial:
    return score_design(view, record_design(view))


def draw_trial_map(view: View) -> Map:
    """Map the difference in interval score between the visitor's design and their opponent."""
    differences = view.run("tested", difference_map, record_design(view), _rival(view), level=view.level)
    caption = "Red: your design is worse. ✕ is a clear difference, for this design taken alone."
    return replace(view.draw(plot.difference_map, differences), caption=caption)


def verdict_uncertainty(view: View) -> Uncertainty:
    """Return the settings of a confidence interval that is widened for the visitor's tries (Bonferroni)."""
    return Uncertainty(confidence=1 - FALSE_VERDICT_CHANCE).for_many(view.tried)


def _write_verdict(view: View, result: Verification) -> Html:
    """Write the design's scores and its difference from the opponent, with what they rest on and any warnings."""
    units = view.units
    design_id, _ = result.labels
    comparison = _compare_with_rival(view, result)
    scores = view.calls.print_call(result.table).loc[design_id]
    tails = f"({scores['share_below']:.1%} below, {scores['share_above']:.1%} above)"
    numbers = key_numbers(
        ("Interval score", f"{scores['interval_score'] / mm_per(units):.3g} {units}", ""),
        ("Width", f"{scores['mean_width'] / mm_per(units):.3g} {units}", ""),
        ("Hit rate", f"{scores['hit_rate']:.1%}", tails),
    )
    caption = tag("p", " ".join([*winner_changes(result), basis_sentences(result.attrs)]), kind="caption")
    return tag("div", numbers, comparison, caption, _write_warnings(result, units))


def _write_warnings(result: Verification, units: str) -> Html:
    """Show the warnings about the methods in full. Those about the data stay the same at each edit, and are folded."""
    about_methods = method_warnings_in(result.attrs)
    parts = [tag("p", warning, kind="warning") for warning in about_methods]
    others = [tag("p", warning) for warning in comparison_warnings(result, units) if warning not in about_methods]
    if others:
        summary = tag("summary", f"{counted(len(others), 'caution')} to read before quoting")
        parts.append(tag("details", summary, *others, kind="warning"))
    return tag("div", *parts)


def _compare_with_rival(view: View, result: Verification) -> Html:
    """Say whether the design is clearly better or worse, by an interval that is widened for the tries (Bonferroni)."""
    design_id, rival_id = result.labels
    difference_mm = view.calls.print_call(result.difference, design_id, rival_id, uncertainty=verdict_uncertainty(view))
    difference, low, high = np.divide(difference_mm, mm_per(view.units))
    if high < 0:
        finding = "Clearly better than"
    elif low > 0:
        finding = "Clearly worse than"
    else:
        finding = "No clear difference from"
    details = f": {format_with_interval(difference, low, high)} {view.units}."
    if low == high == 0:
        finding = "The same intervals as"
        details = "."
    if view.rival == BEST_OF_HPC:
        details = f", the best of HPC's six here{details}"
    if result.attrs.get("synthetic"):
        details += " On synthetic data."
    return tag("p", tag("b", f"{finding} {result.labels[rival_id]}"), details, kind="note")


class TrialHistory:
    """Counts one visitor's designs in ``State.tried``, and remembers their scores.

    ``choice_name`` is the ``State``'s parameter that holds the design: "design" or "tree". Both add to one count.
    """

    def __init__(self, state: State, choice_name: str) -> None:
        self._state = state
        self._choice_name = choice_name
        self._counted_designs = set(READY_MADE_DESIGNS)
        self._sums_by_setup: dict[Hashable, dict[OwnDesign, np.ndarray]] = defaultdict(dict)
        if state.tried:
            # The count in a link includes the link's own design already.
            self._counted_designs.add(self._present_design())
        self._count_if_new()
        state.param.watch(lambda _: self._count_if_new(), choice_name)

    def remember(self, trial: Trial) -> None:
        """Keep a trial's scores, and drop the oldest of its set-up if there are too many."""
        sums_by_design = self._sums_by_setup[trial.setup]
        if trial.design not in READY_MADE_DESIGNS:
            sums_by_design[trial.design] = trial.sums_by_start
        if len(sums_by_design) > MAX_TRIALS_REMEMBERED:
            oldest_design = next(iter(sums_by_design))
            del sums_by_design[oldest_design]

    def write_caution(self, trial: Trial) -> Html:
        """Warn that the best of many designs is flattered by luck, and say by how much where that can be estimated."""
        count_sentence = f"You have tried {counted(trial.try_count, 'design')} on the verification period."
        if trial.try_count < 2:
            advice = " Each one more gives luck another chance to pick the winner."
            return tag("p", count_sentence, advice, kind="caption")
        luck_mm = self._estimate_luck(trial.setup)
        by_how_much = ""
        if not math.isnan(luck_mm):
            by_how_much = f", here by up to about {luck_mm / mm_per(trial.units):.2g} {trial.units}"
        warning = (
            f"{count_sentence} The best of many scores better than it will on new cases{by_how_much}. The bracket "
            f"above is widened for {trial.try_count} tries; confirm a winner on cases that you have not looked at."
        )
        return tag("p", warning, kind="warning")

    def _estimate_luck(self, setup: Hashable) -> float:
        """Return how much of the best remembered design's interval score may be luck, in mm, or NaN if unknown."""
        sums = list(self._sums_by_setup[setup].values())
        if len(sums) < 2:
            return math.nan
        return advantage_by_chance(np.stack(sums, axis=1))

    def _present_design(self) -> OwnDesign:
        if self._choice_name == "tree":
            return _as_tried(tree_of(self._state.tree))
        return _as_tried(design_of(self._state.design))

    def _count_if_new(self) -> None:
        design = self._present_design()
        if design not in self._counted_designs:
            self._counted_designs.add(design)
            self._state.tried += 1
