"""The regressions of points that pool their cases with their neighbours'. Their sums by class simply add."""

import numpy as np

from qpfexplore.compiled import kernel
from qpfexplore.methods.hpc.class_sums import SUM_FIELDS, N, clear, merge, regress
from qpfexplore.methods.hpc.regression_kernels import add_rows, drop_row, tabulate


@kernel
def fit_within_radius(
    qpf: np.ndarray,
    spread: np.ndarray,
    obs: np.ndarray,
    first_neighbour: np.ndarray,
    neighbours: np.ndarray,
    windows: np.ndarray,
    wanted: np.ndarray,
    spare: np.ndarray,
    min_cases: int,
    edges: np.ndarray,
    spans: np.ndarray,
    transforms: int,
) -> np.ndarray:
    """Over (point, window, stratum, FIT_FIELDS), where ``wanted`` marks, and ``spare`` if one of those is thin.

    The amounts are those of the neighbours. ``windows`` holds ascending rows of (first, stop).
    """
    tables = [tabulate(qpf[each], spread[each], obs[each], edges, transforms) for each in range(len(qpf))]
    sums, pooled = np.zeros((len(qpf), 3 * edges.size, SUM_FIELDS)), np.empty((3 * edges.size, SUM_FIELDS))
    fits, is_pooled = np.empty((*wanted.shape, 6)), np.empty(len(pooled), np.bool_)
    first = stop = 0
    for window in range(len(windows)):
        new_first, new_stop = windows[window, 0], windows[window, 1]
        if new_first >= stop:
            sums[:] = 0.0
            first = stop = new_first
        for each, (classes, pairs) in enumerate(tables):
            for old in range(first, new_first):
                drop_row(sums[each], classes, pairs, old, stop, transforms)
            add_rows(sums[each], classes, pairs, stop, new_stop, transforms)
        first, stop = new_first, new_stop
        for point in range(len(wanted)):
            is_pooled[:], is_thin = False, False
            fits[point, window, :, N] = np.nan
            for turn in range(2):
                for stratum in range(len(spans)):
                    if not (is_thin and spare[point, window, stratum] if turn else wanted[point, window, stratum]):
                        continue
                    for slot in range(spans[stratum, 0], spans[stratum, 1]):
                        if not is_pooled[slot]:
                            clear(pooled, slot)
                            for place in range(first_neighbour[point], first_neighbour[point + 1]):
                                merge(pooled, slot, sums, neighbours[place])
                            is_pooled[slot] = True
                    regress(pooled, spans[stratum, 0], spans[stratum, 1], fits[point, window], stratum)
                    is_thin |= fits[point, window, stratum, N] < min_cases
    return fits
