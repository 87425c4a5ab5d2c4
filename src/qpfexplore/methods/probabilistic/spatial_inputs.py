"""What the method ``spatial`` knows of a case, as the columns that its network reads."""

from dataclasses import replace

import numpy as np

from qpfexplore.cases.surroundings import MIDDLE, PAST, SCALES_KM, STATISTICS
from qpfexplore.cases.tiles import Tile
from qpfexplore.methods.distribution import Parameters, Predictors
from qpfexplore.methods.probabilistic.seasons import annual_harmonics

OWN_SUMS = 3
"""The first columns of a point's summary are blend's; the climate around it follows."""
HARMONICS, POOLED_STARTS = 2, 20
AROUND = len(SCALES_KM) * len(STATISTICS)
"""The first columns of ``Predictors.nearby``; the other leads follow."""
WITHHELD = np.array([0.1, 0.1, 0.3])
"""The share of training cases that go without each of the other leads."""


def _seasons(starts: np.ndarray) -> np.ndarray:
    days, day = np.unique(starts, return_inverse=True)
    return annual_harmonics(days, HARMONICS)[day]


def climate_sums(history: Tile) -> np.ndarray:
    """Over (point, sum). They add over starts, and are 0 for a point with no past."""
    assert history.surroundings
    basis = np.column_stack([np.ones(history.starts.size), _seasons(history.starts)])
    return history.surroundings.climate(history.points, history.starts, basis).reshape(history.points.size, -1)


def _by_term(local: np.ndarray) -> np.ndarray:
    return local[:, OWN_SUMS:].reshape(len(local), 1 + len(PAST), -1)


def pooled_climate(local: np.ndarray) -> np.ndarray:
    totals = _by_term(local)[:, :, 0].sum(axis=0)
    return totals[1:] / totals[0]


def _climate(cases: Predictors, fit: Parameters, seasons: np.ndarray) -> list[np.ndarray]:
    """How each of PAST differs here from the pooled mean: over the year, and at this time of it."""
    sums, pooled = _by_term(cases.local), fit["pooled_climate"]
    seen, terms = sums[:, :1], sums[:, 1:]
    count = seen[..., 0] + POOLED_STARTS
    usual = (terms[..., 0] - pooled * seen[..., 0]) / count
    if not fit["seasonal"]:
        return [usual[cases.point]]
    cycle = 2 * (terms[..., 1:] - (pooled + usual)[..., None] * seen[..., 1:]) / count[..., None]
    return [
        usual[cases.point],
        usual[cases.point] + np.einsum("ijk,ik->ij", cycle[cases.point], seasons),
        seasons[:, ::HARMONICS],
    ]


def inputs(cases: Predictors, fit: Parameters, upper_root: np.ndarray) -> np.ndarray:
    """Over (case, input), not yet scaled. ``upper_root`` is the square root of blend's upper bound."""
    assert cases.nearby is not None
    own = np.sqrt(np.column_stack([cases.qpf, cases.mean, np.abs(cases.spread)]), dtype=np.float32)
    around, others = cases.nearby[:, :AROUND], cases.nearby[:, AROUND:]
    around = np.where(np.isnan(around), own[:, :1], around)  # a QPF that was typed where none was forecast
    mean_roots = around[:, :: len(STATISTICS)]
    traces = np.log(np.column_stack([own[:, 0] + 0.1, mean_roots[:, 1::2] + 0.05]))  # nearly dry is not dry
    columns = [own, upper_root[:, None], traces, around, *_climate(cases, fit, _seasons(cases.starts))]
    if np.isfinite(fit["other_leads"]).any():
        columns += [np.nan_to_num(others - mean_roots[:, [MIDDLE]]), np.isnan(others)]
    return np.hstack(columns, dtype=np.float32)


def scaling(x: np.ndarray) -> np.ndarray:
    """Each input's least and greatest value, its mean and its standard deviation."""
    return np.array([x.min(axis=0), x.max(axis=0), x.mean(axis=0), x.std(axis=0) + 1e-3], np.float32)


def scaled(x: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """With a constant column. Past the training range the correction stays as it is, and blend alone goes on."""
    least, greatest, mean, deviation = scales
    return np.hstack([(np.clip(x, least, greatest) - mean) / deviation, np.ones((len(x), 1), np.float32)])


def with_leads_withheld(cases: Predictors, rng: np.random.Generator) -> Predictors:
    """A day's forecast may come without the earlier run, or with one lead alone, so some training cases do too."""
    assert cases.nearby is not None
    around, others = np.hsplit(cases.nearby, [AROUND])
    withheld = rng.random((len(others), 1)) < WITHHELD
    return replace(cases, nearby=np.hstack([around, np.where(withheld, np.nan, others)]))
