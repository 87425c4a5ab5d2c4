"""A design's scores, read in the light of how many the visitor has tried."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from qpfexplore import plot
from qpfexplore.api.runs import difference_map
from qpfexplore.app.shell.state import DESIGN_NAME, State, design_of
from qpfexplore.app.shell.view import View
from qpfexplore.cases.amounts import mm_per
from qpfexplore.markup import Html, folded_warnings, key_numbers, tag
from qpfexplore.messages import counted
from qpfexplore.methods.hpc.stratification import HPC_METHODS, Stratification
from qpfexplore.methods.registry import METHODS
from qpfexplore.plot.drawing.maps import Map
from qpfexplore.verification.basis import basis_sentences
from qpfexplore.verification.comparison.many_tries import advantage, sums_by_start
from qpfexplore.verification.report import Verification, comparison_warnings, winner_changes
from qpfexplore.verification.uncertainty.intervals import Uncertainty
from qpfexplore.verification.wording import with_interval

MOST_REMEMBERED = 100
READY_MADE = {each.changed(DESIGN_NAME, units="mm") for each in HPC_METHODS}


@dataclass(frozen=True)
class Trial:
    design: Stratification
    verdict: Html
    tries: int
    units: str
    scored_on: Hashable
    """The choices that decide the cases and the level. Only trials that share them can be compared."""
    sums_by_start: np.ndarray


def _verdict(view: View, result: Verification) -> Html:
    units, per = view.units, mm_per(view.units)
    widened = Uncertainty(confidence=1 - 0.05 / max(view.tried, 1))
    gap, low, high = np.divide(view.calls.ask(result.difference, DESIGN_NAME, "m4", uncertainty=widened), per)
    finding = "No clear difference from"
    if high < 0:
        finding = "Clearly better than"
    elif low > 0:
        finding = "Clearly worse than"
    own = view.calls.ask(result.table).loc[DESIGN_NAME]
    numbers = key_numbers(
        ("Interval score", f"{own['interval_score'] / per:.3g} {units}", ""),
        ("Width", f"{own['mean_width'] / per:.3g} {units}", ""),
        ("Hit rate", f"{own['hit_rate']:.1%}", f"({own['share_below']:.1%} below, {own['share_above']:.1%} above)"),
    )
    synthetic = " On synthetic data." if result.attrs.get("synthetic") else ""
    difference = f": {with_interval(gap, low, high)} {units}.{synthetic}"
    sentence = tag("p", tag("b", f"{finding} Method 4"), difference, kind="note")
    resting_on = tag("p", " ".join([*winner_changes(result), basis_sentences(result.attrs)]), kind="caption")
    return tag("div", numbers, sentence, resting_on, folded_warnings(comparison_warnings(result, units)))


def named_design(view: View) -> Stratification:
    return view.calls.name("design", design_of(view.design))


def trial(view: View) -> Trial:
    design = named_design(view)
    result = view.verified("trial", [design, METHODS["m4"]])
    scored_on = (view.scheme, view.lead, view.level, view.predictor, view.dry_below, view.equal_cover)
    sums = sums_by_start(result)[:, 0]
    return Trial(design.changed(units="mm"), _verdict(view, result), view.tried, view.units, scored_on, sums)


def trial_map(view: View) -> Map:
    tested = view.run("tested", difference_map, named_design(view), METHODS["m4"], level=view.level)
    picture = view.draw(plot.difference_map, tested)
    return replace(picture, caption="Red: your design is worse. ✕ is a clear difference, for this design taken alone.")


class Trials:
    """Counts one visitor's designs, and remembers their scores."""

    def __init__(self, state: State) -> None:
        self._state, self._counted = state, set(READY_MADE)
        self._sums: dict[Hashable, dict[Stratification, np.ndarray]] = defaultdict(dict)
        if state.tried:  # a link's count holds its own design already
            self._counted.add(self._design)
        self._count()
        state.param.watch(lambda _: self._count(), "design")

    @property
    def _design(self) -> Stratification:
        return design_of(self._state.design).changed(units="mm")

    def _count(self) -> None:
        if self._design not in self._counted:
            self._counted.add(self._design)
            self._state.tried += 1

    def with_caution(self, outcome: Trial) -> Html:
        seen = self._sums[outcome.scored_on]
        if outcome.design not in READY_MADE:
            seen[outcome.design] = outcome.sums_by_start
        if len(seen) > MOST_REMEMBERED:
            del seen[next(iter(seen))]
        return tag("div", outcome.verdict, _caution(outcome, list(seen.values())))


def _caution(outcome: Trial, sums_of_trials: list[np.ndarray]) -> Html:
    text = f"You have tried {counted(outcome.tries, 'design')} on the verification period."
    if outcome.tries < 2:
        return tag("p", text, " Each one more gives luck another chance to pick the winner.", kind="caption")
    luck = advantage(np.stack(sums_of_trials, axis=1)) if len(sums_of_trials) > 1 else math.nan
    amount = "" if math.isnan(luck) else f", here by up to about {luck / mm_per(outcome.units):.2g} {outcome.units}"
    return tag(
        "p",
        f"{text} The best of many scores better than it will on new cases{amount}. The bracket above is widened "
        f"for {outcome.tries} tries; confirm a winner on cases that you have not looked at.",
        kind="warning",
    )
