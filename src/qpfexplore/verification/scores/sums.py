"""Sums over verified cases, by start and by point. Every score is a function of them, so no interval is kept."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qpfexplore.cases.amounts import CATEGORY_EDGES, category_of
from qpfexplore.cases.tiles import Block, Tile
from qpfexplore.compiled import kernel
from qpfexplore.methods.base import Intervals
from qpfexplore.methods.hpc.regression_kernels import THIN_FALLBACK
from qpfexplore.methods.runs.experiment import Run
from qpfexplore.verification.case_counts import CaseCounts
from qpfexplore.verification.scores.distributions import (
    DISTRIBUTION_TERMS,
    case_scores,
)
from qpfexplore.verification.scores.persistence import Observed, last_known_times, persistence_scores

CASE_TERMS = ("n", "spread", "spread2", "ae", "ae2", "spread_ae", "error")
INTERVAL_TERMS = ("below", "above", "width", "width2", "width_ae", "score", "ae_hit", "fallback", "upper", "outside")
CATEGORIES = CATEGORY_EDGES.size + 1


@kernel
def _sum_cases(category: np.ndarray, spread: np.ndarray, signed: np.ndarray, by_start: np.ndarray) -> np.ndarray:
    by_point = np.zeros((category.shape[0], len(CASE_TERMS)))
    for point in range(category.shape[0]):
        for start in range(category.shape[1]):
            group = category[point, start]
            if group >= 0:
                x, error = np.float64(spread[point, start]), np.float64(signed[point, start])
                y = abs(error)
                for term, value in enumerate((1.0, x, x * x, y, y * y, x * y, error)):
                    by_point[point, term] += value
                    by_start[group, start, term] += value
    return by_point


@kernel
def _sum_intervals(
    category: np.ndarray,
    obs: np.ndarray,
    error: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    outside: np.ndarray,
    ae_hit: np.ndarray,
    fallback: np.ndarray,
    penalty: float,
    by_start: np.ndarray,
) -> np.ndarray:
    by_point = np.empty((category.shape[0], len(INTERVAL_TERMS)))
    for point in range(category.shape[0]):
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = s8 = s9 = 0.0
        for start in range(category.shape[1]):
            group = category[point, start]
            if group < 0:
                continue
            y, low, high = np.float64(obs[point, start]), lower[point, start], upper[point, start]
            width = np.float64(high) - low
            terms = (
                np.float64(y < low),
                np.float64(y > high),
                width,
                width * width,
                width * error[point, start],
                width + penalty * (max(low - y, 0.0) + max(y - high, 0.0)),
                np.float64(ae_hit[point, start]),
                np.float64(fallback[point, start]),
                np.float64(high),
                np.float64(outside[point, start]),
            )
            for term in range(len(terms)):
                by_start[group, start, term] += terms[term]
            # Scalars stay in registers; adding into by_point would not.
            s0, s1, s2, s3 = s0 + terms[0], s1 + terms[1], s2 + terms[2], s3 + terms[3]
            s4, s5, s6, s7 = s4 + terms[4], s5 + terms[5], s6 + terms[6], s7 + terms[7]
            s8, s9 = s8 + terms[8], s9 + terms[9]
        # One at a time: assigning a whole row would take seconds longer to compile.
        for term, total in enumerate((s0, s1, s2, s3, s4, s5, s6, s7, s8, s9)):
            by_point[point, term] = total
    return by_point


@kernel
def _sum_terms(category: np.ndarray, terms: np.ndarray, by_start: np.ndarray) -> np.ndarray:
    by_point = np.zeros((category.shape[0], terms.shape[0]))
    for point, start in np.ndindex(*category.shape):
        if category[point, start] >= 0:
            for term in range(terms.shape[0]):
                by_point[point, term] += terms[term, point, start]
                by_start[category[point, start], start, term] += terms[term, point, start]
    return by_point


@dataclass
class BlockSums:
    points: np.ndarray
    by_start: np.ndarray
    """Over (method, category, forecast start, term)."""
    by_point: np.ndarray
    """Over (method, point, term)."""
    counts: CaseCounts


def verified_cases(tile: Tile, run: Run, results: list[Intervals]) -> tuple[Tile, np.ndarray]:
    """The tile at its forecast starts, and where it has an observation and an interval from every method."""
    rows = run.windows.rows
    unbroken = rows.size and rows[-1] - rows[0] + 1 == rows.size
    cases = tile.at_starts(slice(rows[0], rows[-1] + 1) if unbroken else rows).at_points(slice(None))
    common = cases.complete()
    for result in results:
        common &= ~np.isnan(result.upper)
    return cases, common


def verified_tiles(
    run: Run, block: Block, counts: CaseCounts
) -> Iterator[tuple[Tile, list[Intervals], Tile, np.ndarray]]:
    """Each tile of a block, its forecasts, and what ``verified_cases`` makes of them. The cases go into ``counts``."""
    for tile in block.tiles():
        results = run(tile)
        cases, common = verified_cases(tile, run, results)
        counts.add_tile(run, cases, results, common)
        yield tile, results, cases, common


@dataclass(frozen=True)
class References:
    """What the skill of whole distributions is measured against, in one block."""

    lead: float
    climatology: Run
    observed: Observed

    def scores(self, tile: Tile, obs: np.ndarray, latest: np.ndarray) -> np.ndarray:
        return np.concatenate([persistence_scores(latest, obs), case_scores(self.climatology(tile)[0], obs)])


def sum_block(run: Run, work: tuple[Block, References | None]) -> BlockSums:
    """CASE_TERMS and INTERVAL_TERMS, and with references DISTRIBUTION_TERMS too."""
    block, references = work
    methods, starts, penalty = len(run.ids), len(run.windows), 2 / (1 - run.level)
    case_sums = np.zeros((CATEGORIES, starts, len(CASE_TERMS)))
    interval_sums = np.zeros((methods, CATEGORIES, starts, len(INTERVAL_TERMS)))
    whole_sums = np.zeros((methods, CATEGORIES, starts, len(DISTRIBUTION_TERMS) if references else 0))
    points, by_point, counts = [], [], CaseCounts()
    if references:
        latest = references.observed.latest(last_known_times(block.starts[run.windows.rows], references.lead))
    for tile, results, cases, common in verified_tiles(run, block, counts):
        category = np.where(common, category_of(cases.qpf), np.int8(-1))
        signed = cases.qpf - cases.obs
        shared, error = _sum_cases(category, cases.spread, signed, case_sums), np.abs(signed)
        reference_scores = None
        if references:
            reference_scores = references.scores(tile, cases.obs, latest[np.searchsorted(block.points, tile.points)])
        own = []
        for index, result in enumerate(results):
            bounds = (result.lower, result.upper, result.outside_training, *_regression_flags(result, error))
            parts = [shared, _sum_intervals(category, cases.obs, error, *bounds, penalty, interval_sums[index])]
            if reference_scores is not None:
                terms = np.concatenate([case_scores(result, cases.obs), reference_scores])
                parts.append(_sum_terms(category, terms, whole_sums[index]))
            own.append(np.hstack(parts))
        points.append(tile.points)
        by_point.append(np.stack(own))
    by_start = np.concatenate([np.broadcast_to(case_sums, (methods, *case_sums.shape)), interval_sums, whole_sums], -1)
    return BlockSums(np.concatenate(points), by_start, np.concatenate(by_point, axis=1), counts)


def _regression_flags(result: Intervals, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the absolute error is inside its interval, and where a thin stratum fell back."""
    if "ae" not in result.details:
        return np.zeros(error.shape, bool), np.zeros(error.shape, bool)
    inside = (result.details["ae_lower"] <= error) & (error <= result.details["ae_upper"])
    return inside, (result.details["fit_reason"] & THIN_FALLBACK).astype(bool)
