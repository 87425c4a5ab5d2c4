"""The training cases of one lead, dealt into folds, in the form from which strata are fitted."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qpfexplore.cases.dates import DAY
from qpfexplore.cases.tiles import Tile
from qpfexplore.methods.distribution import DRY_SAMPLING_WEIGHT, Parameters
from qpfexplore.methods.probabilistic.blend import DAYS_FOR_ANNUAL_CYCLE
from qpfexplore.methods.probabilistic.class_shifts import LATEST_SHARE
from qpfexplore.methods.probabilistic.seasons import hours_since_1970
from qpfexplore.methods.schemes.cross_validation import assign_folds
from qpfexplore.methods.trees.case_inputs import CaseInputs, read_predictors
from qpfexplore.methods.trees.climate import climate_sums, pooled_climate

FOLDS = 5
SPELL_DAYS = 15
"""Starts are dealt to the folds in spells of up to this many days."""
MOST_CASES = 50_000


@dataclass(frozen=True, eq=False)
class TrainingTable:
    """Cases in the order of their folds. Each has the climate that its point has in the other folds."""

    inputs: CaseInputs
    shared_parameters: Parameters
    """What all the strata share: the pooled climate, whether it has seasons, and the last start."""
    centre_terms: np.ndarray
    scale_terms: np.ndarray
    """Both are over (term, case)."""
    obs: np.ndarray
    weights: np.ndarray
    """How many cases of the record each stands for."""
    fold: np.ndarray
    row: np.ndarray
    """Each case's start, as an index along the starts that the table was made from."""
    is_latest: np.ndarray
    """Whether a case is from the end of the training period."""

    @property
    def nbytes(self) -> int:
        """About how much memory the table takes, with its inputs."""
        return 2 * (self.centre_terms.nbytes + self.scale_terms.nbytes)


def _draw_cases(history: Tile, most_cases: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the points, rows and weights of the complete cases, or of a seeded sample if they are too many.

    The sample favours cases that were forecast wet or were wet, since those set the bounds. Each is weighted by the
    inverse of its chance of being drawn, so that the sample stays fair.
    """
    points, rows = np.nonzero(history.complete())
    if points.size <= most_cases:
        return points, rows, np.ones(points.size)
    priority = DRY_SAMPLING_WEIGHT + np.sqrt(np.maximum(history.qpf, history.obs)[points, rows], dtype=float)
    chance = np.minimum(priority * most_cases / priority.sum(), 1)
    is_drawn = np.random.default_rng(0).random(chance.size) < chance
    return points[is_drawn], rows[is_drawn], 1 / chance[is_drawn]


def make_training_table(history: Tile, *, is_plain: bool, most_cases: int = MOST_CASES) -> TrainingTable:
    """Make the table of a history that has at least one complete case."""
    has_cases = history.complete().sum(axis=0) > 0
    starts = history.starts[has_cases]
    record_days = np.ptp(starts) / DAY
    starts_a_spell = max(round(SPELL_DAYS * starts.size / (record_days + 1)), 1)
    fold_of_start = assign_folds(has_cases, FOLDS, starts_a_spell)

    points, rows, weights = _draw_cases(history, most_cases)
    order = np.argsort(fold_of_start[rows], kind="stable")
    points, rows, weights = points[order], rows[order], weights[order]
    fold = fold_of_start[rows]

    sums_by_fold = np.array([climate_sums(history.at_starts(fold_of_start == each)) for each in range(FOLDS)])
    sums = sums_by_fold.sum(axis=0)
    shared_parameters = {
        "pooled_climate": pooled_climate(sums),
        "seasonal": np.array(float(record_days > DAYS_FOR_ANNUAL_CYCLE)),
        "last_start": hours_since_1970(starts[-1:]),
    }
    # A climate that held a case's own observation would seem more useful than it is. So each point has a row of
    # ``local`` for each fold, made without that fold.
    sums_of_other_folds = np.concatenate(sums - sums_by_fold)
    cases = read_predictors(history, (points, rows), sums_of_other_folds)
    cases = replace(cases, point=fold * history.points.size + points)
    inputs = CaseInputs(cases, shared_parameters)
    centre_terms, scale_terms = inputs.line_terms(is_plain=is_plain)
    is_latest = cases.starts >= starts[int((1 - LATEST_SHARE) * starts.size)]
    obs = history.obs[points, rows].astype(float)
    return TrainingTable(inputs, shared_parameters, centre_terms, scale_terms, obs, weights, fold, rows, is_latest)
