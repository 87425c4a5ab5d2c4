"""Grow a tree on training cases, and prune it back to the splits that clearly help in cross-validation.

Each lead has its own table of cases and its own fits, and all the leads share the splits.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qpfexplore.jobs import checkpoint, report
from qpfexplore.messages import Progress
from qpfexplore.methods.schemes.cross_validation import sure_gain
from qpfexplore.methods.trees.candidates import JUDGED_LEVELS, LEVEL_WEIGHTS, BranchCases, promising_splits
from qpfexplore.methods.trees.predictors import Predictor
from qpfexplore.methods.trees.splits import NO, YES, Split, Splits, stratum_paths, without_branches_of
from qpfexplore.methods.trees.stratum_fit import StratumFit
from qpfexplore.methods.trees.training_table import TrainingTable

DEEPEST_GROWTH = 5
"""No stratum is grown more than this many splits deep, so that its rule stays short enough to read."""
SPARE_STRATA = 3
"""Growing goes this far past the strata that are wanted, since a weak split may open the way to a strong one."""
CHANCE_TO_RANK = 0.1
CHANCE_TO_KEEP = 0.02
"""Splits are ranked, and then kept, by lower confidence bounds of their gains with these one-sided chances."""
CHANCE_FOR_A_CLAIM = 0.001
"""A split on anything but an amount of rain, such as a season or CAPE, will be read as a finding about the weather.

So it is tried only if the misses clearly differ between its sides, by a test strict enough for all the edges tried.
"""
CHANCE_TO_KEEP_A_CLAIM = 0.2
"""Having passed that test, it needs less evidence from its gain."""
LEAST_GAIN = 0.0005
"""A split must also save this share of the whole tree's loss, or it is not worth a line in the rules."""


@dataclass(frozen=True, eq=False)
class Branch:
    """One branch's fit at each lead at which it has cases."""

    fits: list[StratumFit]
    start_count: int

    @cached_property
    def held_out_amounts(self) -> list[np.ndarray]:
        """For each fit, the quantiles at the JUDGED_LEVELS that its cases get from the other folds."""
        return [fit.held_out_amounts(JUDGED_LEVELS) for fit in self.fits]

    @cached_property
    def loss_by_start(self) -> np.ndarray:
        """The held-out pinball loss in mm, summed over the levels, the points and the leads."""
        losses = np.zeros(self.start_count)
        for fit, amounts in zip(self.fits, self.held_out_amounts, strict=True):
            excess = fit.obs[:, None] - amounts
            case_losses = (excess * (JUDGED_LEVELS - (excess < 0))) @ LEVEL_WEIGHTS
            losses += np.bincount(fit.table.row[fit.index], fit.weights * case_losses, self.start_count)
        return losses


@dataclass(frozen=True)
class Proposal:
    """A split of a stratum, with the two branches that it makes."""

    split: Split
    no: Branch
    yes: Branch
    gain_by_start: np.ndarray


class Grower:
    """Holds a tree's branches while splits are added. The tables' rows must all count the same ``start_count``."""

    def __init__(self, tables: Sequence[TrainingTable], start_count: int, predictors: Sequence[Predictor]) -> None:
        self._predictors = predictors
        self._values: dict[TrainingTable, dict[str, np.ndarray]] = {table: {} for table in tables}
        self._has_cases = np.bincount(np.concatenate([table.row for table in tables]), minlength=start_count) > 0
        whole = Branch([StratumFit(table, np.arange(table.obs.size), None) for table in tables], start_count)
        self._branches = {"": whole}
        self._least_gain = LEAST_GAIN * whole.loss_by_start.sum()
        self._best_proposals: dict[str, Proposal | None] = {}
        self.splits: Splits = ()

    def _values_in(self, fit: StratumFit, name: str) -> np.ndarray:
        known = self._values[fit.table]
        if name not in known:
            known[name] = fit.table.inputs.values(name)
        return known[name][fit.index]

    def propose(self, split: Split) -> Proposal:
        """Fit the two sides of a split."""
        branch = self._branches[split.path]
        no_fits = []
        yes_fits = []
        for fit in branch.fits:
            is_yes = split.says_yes(self._values_in(fit, split.predictor))
            if not is_yes.all():
                no_fits.append(StratumFit(fit.table, fit.index[~is_yes], fit))
            if is_yes.any():
                yes_fits.append(StratumFit(fit.table, fit.index[is_yes], fit))
        no = Branch(no_fits, branch.start_count)
        yes = Branch(yes_fits, branch.start_count)
        return Proposal(split, no, yes, branch.loss_by_start - no.loss_by_start - yes.loss_by_start)

    def accept(self, proposal: Proposal) -> None:
        path = proposal.split.path
        self._branches |= {path + NO: proposal.no, path + YES: proposal.yes}
        self.splits = (*self.splits, proposal.split)

    def _sure_gain(self, gain_by_start: np.ndarray, chance: float) -> float:
        return sure_gain(gain_by_start[self._has_cases], chance)

    def _rank(self, proposal: Proposal) -> float:
        return self._sure_gain(proposal.gain_by_start, CHANCE_TO_RANK)

    def clearly_helps(self, split: Split, gain_by_start: np.ndarray) -> bool:
        chance = CHANCE_TO_KEEP
        if not split.described.is_amount:
            chance = CHANCE_TO_KEEP_A_CLAIM
        return gain_by_start.sum() > self._least_gain and self._sure_gain(gain_by_start, chance) > 0

    def _misses_clearly_differ(self, cases: BranchCases, is_yes: np.ndarray) -> bool:
        """Tell whether the upper quantiles, or the lower, are passed more often on one side than on the other."""
        contrasts = cases.miss_contrasts(is_yes, self._has_cases.size)
        return any(self._sure_gain(contrast, CHANCE_FOR_A_CLAIM) > 0 for contrast in (*contrasts, *-contrasts))

    def _search(self, path: str) -> Proposal | None:
        """Return the best split of one stratum, or None if none lowers the held-out loss at all."""
        branch = self._branches[path]
        if not branch.fits:
            return None
        cases = BranchCases.of(branch.fits, branch.held_out_amounts)
        best = None
        for predictor in self._predictors:
            values = np.concatenate([self._values_in(fit, predictor.name) for fit in branch.fits])
            for split in promising_splits(cases, predictor, values):
                checkpoint()
                if not predictor.is_amount and not self._misses_clearly_differ(cases, split.says_yes(values)):
                    continue
                proposal = self.propose(replace(split, path=path))
                if proposal.gain_by_start.sum() > 0 and (best is None or self._rank(proposal) > self._rank(best)):
                    best = proposal
        return best

    def best_proposal(self, paths: Sequence[str]) -> Proposal | None:
        """Return the best split of any of these strata."""
        for path in paths:
            if path not in self._best_proposals:
                self._best_proposals[path] = self._search(path)
        proposals = [self._best_proposals[path] for path in paths]
        return max(filter(None, proposals), key=self._rank, default=None)

    def grow(self, max_strata: int, progress: Progress | None) -> Splits:
        """Add the best split for as long as one helps, and return those that survive pruning."""
        split_count = max_strata - 1
        if split_count:
            split_count += SPARE_STRATA
        for done in range(split_count):
            report("Growing the tree", done, split_count, progress)
            proposal = self.best_proposal([path for path in stratum_paths(self.splits) if len(path) < DEEPEST_GROWTH])
            if proposal is None:
                break
            self.accept(proposal)
        report("Growing the tree", split_count, split_count, progress)
        return self._pruned(max_strata)

    def _gain_below(self, splits: Splits, path: str) -> np.ndarray:
        """Return what all the splits of a branch save together, by start."""
        strata = [stratum for stratum in stratum_paths(splits) if stratum.startswith(path)]
        return self._branches[path].loss_by_start - sum(self._branches[stratum].loss_by_start for stratum in strata)

    def _without_unclear_splits(self, splits: Splits) -> Splits:
        """From the deepest branches up, merge each whose splits do not clearly help, taken together."""
        for split in sorted(splits, key=lambda split: -len(split.path)):
            if not self.clearly_helps(split, self._gain_below(splits, split.path)):
                splits = without_branches_of(splits, split.path)
        return splits

    def _pruned(self, max_strata: int) -> Splits:
        """Drop the splits that do not clearly help, and then the weakest last splits until few enough are left."""
        splits = self._without_unclear_splits(self.splits)
        while len(splits) >= max_strata:
            strata = stratum_paths(splits)
            last_paths = [split.path for split in splits if {split.path + NO, split.path + YES} <= set(strata)]
            gains = [self._gain_below(splits, path).sum() for path in last_paths]
            splits = self._without_unclear_splits(without_branches_of(splits, last_paths[np.argmin(gains)]))
        return splits
