"""Draw a contest's cases from past forecasts, and let the methods answer them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from qpfexplore.cases.amounts import CATEGORY_EDGES, HEAVY_CATEGORY, ON_EDGE, category_of
from qpfexplore.cases.dates import format_time
from qpfexplore.cases.layout import valid_times
from qpfexplore.cases.tiles import NOTHING_MORE, Tile
from qpfexplore.contest.entries import LARGEST_AMOUNT, Entry, Outcome, Question, in_tenths
from qpfexplore.messages import InputError
from qpfexplore.methods.base import Intervals, Method
from qpfexplore.methods.distribution import DistributionMethod
from qpfexplore.methods.hpc.regression import Regressions
from qpfexplore.methods.hpc.strata import Design
from qpfexplore.methods.quantile_grid import cdf_from_quantiles
from qpfexplore.methods.runs.experiment import Experiment
from qpfexplore.methods.runs.pooled import read_pool
from qpfexplore.methods.schemes.training import Windows
from qpfexplore.methods.yours.given import Given
from qpfexplore.verification.qpf.correlations import season_only_errors
from qpfexplore.verification.scores.persistence import Observed, last_known_times

RECENT = 5
DRY, LIGHT, HEAVY = range(3)
MIX = (LIGHT, HEAVY, DRY, LIGHT, HEAVY)
COVER = 0.5
NESTED_COVERS = np.array([COVER, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])


@dataclass(frozen=True)
class Draw:
    questions: list[Question]
    outcomes: list[Outcome]
    answers: dict[str, list[Entry]]
    """Each automatic player's entries."""


def _recent(experiment: Experiment, lead_index: int, point: int, row: int) -> dict[np.datetime64, float]:
    """The last observations that had been made at the start, by valid time."""
    times, amounts = Observed.within(experiment.cases, experiment.point_block(lead_index, point).window).record()
    made = times <= last_known_times(experiment.starts[[row]], experiment.leads[lead_index])
    return dict(zip(times[made][-RECENT:], amounts[made][-RECENT:].astype(float).round(4).tolist(), strict=True))


def _pick(
    experiment: Experiment, pool: Tile, lead_index: int, count: int, rng: np.random.Generator
) -> list[tuple[int, int]]:
    """(point, row) of each case. The mix goes by the QPF: choosing by what fell would reward the alarmist."""
    windows, complete = experiment.windows[lead_index], pool.complete()
    seen = np.pad(complete.cumsum(axis=1), ((0, 0), (1, 0)))
    points, columns = np.nonzero(
        complete[:, windows.rows] & (seen[:, windows.stop] - seen[:, windows.first] >= experiment.min_cases)
    )
    rows = windows.rows[columns]
    kind = np.digitize(category_of(pool.qpf[points, rows]), [1, HEAVY_CATEGORY])
    queues = [iter(rng.permutation(np.flatnonzero(kind == each))) for each in (DRY, LIGHT, HEAVY)]
    picked: list[tuple[int, int]] = []
    asked: set[tuple[int, np.datetime64]] = set()
    shown: set[tuple[int, np.datetime64]] = set()
    valid = valid_times(pool.starts, experiment.leads[lead_index])
    for number in range(count):
        nearest_first = sorted(range(3), key=lambda each: abs(each - MIX[number % len(MIX)]))
        for index in (index for each in nearest_first for index in queues[each]):
            point, row = int(points[index]), int(rows[index])
            recent = {(point, time) for time in _recent(experiment, lead_index, int(pool.points[point]), row)}
            # One case's recent weather must not be another's answer.
            if recent and (point, valid[row]) not in shown and not recent & asked:
                picked.append((point, row))
                asked.add((point, valid[row]))
                shown |= recent
                break
        else:
            raise InputError(f"this data and scheme give only {number} cases for a contest of {count}; ask for fewer")
    return picked


def can_play(method: Method) -> bool:
    """One interval that was made elsewhere gives no chances."""
    return isinstance(method, DistributionMethod) or not isinstance(method, Given)


def _chances_from_intervals(qpf: float, nested: Sequence[Intervals]) -> np.ndarray:
    """A regression has no probabilities, so its intervals of the NESTED_COVERS are read as quantiles about the QPF."""
    quantiles = np.sort([qpf, *(bound.item() for each in nested for bound in (each.lower, each.upper))])
    levels = np.sort(np.r_[1, 1 - NESTED_COVERS, 1 + NESTED_COVERS]) / 2
    below_edges = cdf_from_quantiles(quantiles[None], levels, CATEGORY_EDGES[None] * ON_EDGE)[0]
    return np.diff(below_edges, prepend=0, append=1)


def _entry(middle: Intervals, chances: np.ndarray) -> Entry:
    lower, upper = (min(bound.item(), LARGEST_AMOUNT) for bound in (middle.lower, middle.upper))
    return Entry(lower, upper, in_tenths(chances))


def _regressions_answer(design: Design, min_cases: int, tile: Tile, day: Windows) -> Entry | None:
    """The contest asks for a cover, which HPC's own level is not."""
    regressions = Regressions([design], min_cases, equal_cover=True)
    nested = [regressions.forecast(tile, day, cover)[design.id] for cover in NESTED_COVERS]
    if np.isnan(nested[0].upper.item()):
        return None
    return _entry(nested[0], _chances_from_intervals(tile.qpf[0, day.rows[0]], nested))


def _answer(experiment: Experiment, method: Method, lead_index: int, tile: Tile, row: int) -> Entry | None:
    day = experiment.windows[lead_index].nearest(row)
    if isinstance(method, Design):
        return _regressions_answer(method, experiment.min_cases, tile, day)
    (middle,) = experiment.run([method], lead_index, COVER, day)(tile)
    if np.isnan(middle.upper.item()):
        return None
    ((_, distribution),) = middle.distributions
    return _entry(middle, distribution.category_probabilities()[0])


def draw_contest(
    experiment: Experiment,
    methods: Sequence[Method],
    lead_index: int,
    describe_point: Callable[[int], str],
    *,
    rounds: int,
    per_round: int,
    seed: int,
) -> Draw:
    rng = np.random.default_rng(seed)
    pool = read_pool(experiment.cases, lead_index, "spread", NOTHING_MORE)
    picked = _pick(experiment, pool, lead_index, rounds * per_round, rng)
    picked = [
        picked[first + offset] for first in range(0, len(picked), per_round) for offset in rng.permutation(per_round)
    ]
    needs = experiment.run(methods, lead_index, COVER).needs
    questions, outcomes, answers = [], [], {method.label: list[Entry | None]() for method in methods}
    for number, (point, row) in enumerate(picked):
        qpf, spread, obs = (values[point].astype(float).round(4) for values in (pool.qpf, pool.spread, pool.obs))
        recent = tuple(_recent(experiment, lead_index, int(pool.points[point]), row).values())
        questions.append(Question(number + 1, number // per_round + 1, float(qpf[row]), float(spread[row]), recent))
        known = int(experiment.windows[lead_index].nearest(row).stop[0])
        season_width = season_only_errors(
            pool.starts[:known], np.abs(obs - qpf)[None, :known], pool.starts[[row]]
        ).item()
        outcomes.append(
            Outcome(
                float(obs[row]), format_time(pool.starts[row]), describe_point(int(pool.points[point])), season_width
            )
        )
        tile = experiment.point(lead_index, int(pool.points[point]), needs)
        for method in methods:
            answers[method.label].append(_answer(experiment, method, lead_index, tile, row))
    return Draw(
        questions, outcomes, {name: [e for e in entries if e] for name, entries in answers.items() if all(entries)}
    )
