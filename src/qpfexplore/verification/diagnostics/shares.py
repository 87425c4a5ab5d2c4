"""What drove one case's upper bound: exact Shapley values of its groups of predictors."""

import itertools
import math

import numpy as np
import pandas as pd

from qpfexplore.cases.surroundings import STATISTICS
from qpfexplore.methods.distribution import Distribution, Predictors
from qpfexplore.methods.probabilistic.spatial import typical_cases
from qpfexplore.methods.probabilistic.spatial_inputs import AROUND

GROUPS = ("QPF", "Spread", "Rain nearby", "Rain in the region", "Other leads and runs", "Place and season")
NEARBY = 2 * len(STATISTICS)
"""The columns of the two smaller scales."""


def _mixed(case: Predictors, typical: Predictors, taken: np.ndarray) -> Predictors:
    """For each row of ``taken``, the typical cases with those GROUPS replaced by the case's own."""
    assert case.nearby is not None and typical.nearby is not None
    qpf, spread, near, far, other, place = taken.repeat(typical.qpf.size, axis=0).T
    others = typical[np.tile(np.arange(typical.qpf.size), len(taken))]
    assert others.nearby is not None
    widths = [NEARBY, AROUND - NEARBY, case.nearby.shape[1] - AROUND]
    nearby = np.where(np.column_stack([near, far, other]).repeat(widths, axis=1), case.nearby, others.nearby)
    # The other leads are read as departures from this one's neighbourhood, so they move with it.
    source = np.where(other[:, None], case.nearby, others.nearby)
    middle = [NEARBY - len(STATISTICS)]
    nearby[:, AROUND:] += nearby[:, middle] - source[:, middle]
    return Predictors(
        np.where(qpf, case.qpf, others.qpf),
        np.where(spread, case.spread, others.spread),
        np.where(qpf, case.mean, others.mean),
        np.where(place, case.starts, others.starts),
        np.where(place, len(typical.local), others.point),
        np.vstack([typical.local, case.local[case.point]]),
        nearby=nearby,
    )


def predictor_shares(forecast: Distribution, level: float) -> pd.DataFrame:
    """Of one case by ``spatial``."""
    typical, count = typical_cases(forecast.parameters), len(GROUPS)
    taken = np.array(list(itertools.product([False, True], repeat=count)))
    mixed = Distribution(forecast.method, forecast.parameters, _mixed(forecast.cases, typical, taken))
    bound, size = mixed.quantile((1 + level) / 2).reshape(len(taken), -1).mean(axis=1), taken.sum(axis=1)
    effects = []
    for has_group in taken.T:
        weights = [1 / (count * math.comb(count - 1, others)) for others in size[~has_group]]
        effects.append(np.dot(weights, bound[has_group] - bound[~has_group]))
    table = pd.DataFrame({"effect": effects}, pd.Index(GROUPS, name="predictor"))
    table["share"] = np.abs(effects) / (np.abs(effects).sum() or 1)
    table.attrs = {"typical": float(bound[0]), "upper": float(bound[-1]), "level": level}
    return table
