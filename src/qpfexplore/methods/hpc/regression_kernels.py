"""Compiled loops that fit every stratum and forecast every case of a tile, for several methods at once.

A *class* is the QPF between two neighbouring edges of any of the methods; class 0 is QPF = 0. A *slot* is a class's
row in the sums: the class, plus the number of classes once for logarithms or twice for square roots.
"""

import math

import numpy as np

from qpfexplore.cases.amounts import MEASURABLE
from qpfexplore.compiled import inlined, kernel
from qpfexplore.methods.hpc.class_sums import (
    INTERCEPT,
    MEAN_X,
    MSE,
    SLOPE,
    SS_X,
    SUM_FIELDS,
    N,
    accumulate,
    clear,
    regress,
    remove,
)

LOG_OFFSET = MEASURABLE
LOG_CAP = 5
"""A transformed fit gives at most this many times the upper bound of the same stratum untransformed."""
OUTPUTS = ("lower", "upper", "ae", "ae_lower", "ae_upper")
PLAIN, LOG, SQRT = 0, 1, 2
DRY_TOO = 4
"""``transforms`` holds the bits LOG and SQRT where they are needed, and this one if for class 0 too."""

OWN_FIT, THIN_FALLBACK, HYBRID_SWITCH = 0, 1, 2


@inlined
def _class_of(qpf: float, edges: np.ndarray) -> int:
    found = 0
    while qpf >= edges[found]:
        found += 1
    return found


@inlined
def _is_summed(transform: int, transforms: int, group: int) -> bool:
    return transform == PLAIN or ((transforms & transform) > 0 and (group > 0 or (transforms & DRY_TOO) > 0))


@kernel
def tabulate(qpf: np.ndarray, spread: np.ndarray, obs: np.ndarray, edges: np.ndarray, transforms: int) -> tuple:
    """Each case's class (-1 with no forecast), and its x and y under each transform (y is NaN if it cannot train)."""
    classes = np.empty(qpf.size, np.int64)
    pairs = np.empty((qpf.size, 6))
    for row in range(qpf.size):
        amount, x = np.float64(qpf[row]), np.float64(spread[row])
        known = math.isfinite(amount + x)
        classes[row] = _class_of(amount, edges) if known else -1
        y = abs(obs[row] - amount) if known else np.nan
        pairs[row, 0], pairs[row, 1] = x, y
        if _is_summed(LOG, transforms, classes[row]):
            pairs[row, 2], pairs[row, 3] = math.log(x + LOG_OFFSET), math.log(y + LOG_OFFSET)
        if _is_summed(SQRT, transforms, classes[row]):
            pairs[row, 4], pairs[row, 5] = math.sqrt(x), math.sqrt(y)
    return classes, pairs


@inlined
def add_rows(sums: np.ndarray, classes: np.ndarray, pairs: np.ndarray, first: int, stop: int, transforms: int) -> None:
    shift = len(sums) // 3
    for row in range(first, stop):
        if math.isfinite(pairs[row, 1]):
            accumulate(sums, classes[row], pairs[row, 0], pairs[row, 1], 1.0)
            if _is_summed(LOG, transforms, classes[row]):
                accumulate(sums, classes[row] + shift, pairs[row, 2], pairs[row, 3], 1.0)
            if _is_summed(SQRT, transforms, classes[row]):
                accumulate(sums, classes[row] + 2 * shift, pairs[row, 4], pairs[row, 5], 1.0)


@inlined
def drop_row(sums: np.ndarray, classes: np.ndarray, pairs: np.ndarray, row: int, stop: int, transforms: int) -> None:
    """Take the window's oldest row out. Summing a worn class afresh keeps rounding errors from building up."""
    if math.isfinite(pairs[row, 1]):
        for transform in range(3):
            slot, x, y = classes[row] + transform * (len(sums) // 3), 2 * transform, 2 * transform + 1
            if _is_summed(transform, transforms, classes[row]) and remove(sums, slot, pairs[row, x], pairs[row, y]):
                clear(sums, slot)
                for kept in range(stop - 1, row, -1):
                    if classes[kept] == classes[row] and math.isfinite(pairs[kept, 1]):
                        accumulate(sums, slot, pairs[kept, x], pairs[kept, y], 1.0)


@kernel
def fit_strata(
    qpf: np.ndarray, spread: np.ndarray, obs: np.ndarray, edges: np.ndarray, spans: np.ndarray, transforms: int
) -> np.ndarray:
    """Every stratum's regression on all the starts given, over (point, stratum, FIT_FIELDS)."""
    fits = np.empty((qpf.shape[0], spans.shape[0], 6))
    for point in range(qpf.shape[0]):
        classes, pairs = tabulate(qpf[point], spread[point], obs[point], edges, transforms)
        sums = np.zeros((3 * edges.size, SUM_FIELDS))
        add_rows(sums, classes, pairs, 0, classes.size, transforms)
        for stratum in range(spans.shape[0]):
            regress(sums, spans[stratum, 0], spans[stratum, 1], fits[point], stratum)
    return fits


@inlined
def _t_value(fits: np.ndarray, stratum: int, t_by_df: np.ndarray) -> float:
    return t_by_df[int(fits[stratum, N]) - (2 if fits[stratum, SS_X] > 0 else 1)]


@inlined
def _predict(
    fits: np.ndarray, stratum: int, x: float, transform: int, t_by_df: np.ndarray
) -> tuple[float, float, float]:
    """Predicted absolute error with its prediction interval, all floored at 0."""
    leverage = 1 / fits[stratum, N]
    if fits[stratum, SS_X] > 0:
        leverage += (x - fits[stratum, MEAN_X]) ** 2 / fits[stratum, SS_X]
    half = _t_value(fits, stratum, t_by_df) * math.sqrt(fits[stratum, MSE] * (1 + leverage))
    centre = fits[stratum, INTERCEPT] + fits[stratum, SLOPE] * x
    low, high = centre - half, centre + half
    if transform == SQRT:
        centre, low, high = centre * abs(centre), low * abs(low), high * abs(high)
    elif transform == LOG:
        centre = math.exp(centre) - LOG_OFFSET
        low = math.exp(low) - LOG_OFFSET
        high = math.exp(high) - LOG_OFFSET
    return max(centre, 0.0), max(low, 0.0), max(high, 0.0)


@inlined
def _choose_strata(
    chains: np.ndarray,
    caps: np.ndarray,
    group: int,
    min_cases: int,
    t_by_df: np.ndarray,
    sums: np.ndarray,
    spans: np.ndarray,
    fits: np.ndarray,
    is_fitted: np.ndarray,
    chosen: np.ndarray,
) -> None:
    """Set ``chosen[group]`` to each method's stratum for one class, and the reason if that is not the class's own.

    It is the first of the chain with enough cases, or -1. Where the half-width would pass its cap, the hybrid goes to
    the chain's end, the stratum of all cases. The arrays come whole and one by one, since numba counts references to
    slices and tuples, and that tripled the time under a rolling window.
    """
    for method in range(chains.shape[0]):
        stratum, reason, link = -1, OWN_FIT, 0
        while link < chains.shape[2]:
            candidate = chains[method, group, link]
            if not is_fitted[candidate]:
                regress(sums, spans[candidate, 0], spans[candidate, 1], fits, candidate)
                is_fitted[candidate] = True
            link += 1
            if not fits[candidate, N] >= min_cases:
                reason |= THIN_FALLBACK
                continue
            stratum, cap = candidate, caps[method, group]
            if cap == np.inf or reason & HYBRID_SWITCH:
                break
            if fits[stratum, MSE] * _t_value(fits, stratum, t_by_df) ** 2 <= cap * cap:
                break
            reason, link = reason | HYBRID_SWITCH, chains.shape[2] - 1
        chosen[group, method, 0], chosen[group, method, 1] = stratum, reason


@inlined
def _copy_out(of_point: np.ndarray, of_tile: np.ndarray, point: int) -> None:
    """From (start, method, field) into (method, field, point, start)."""
    starts, methods, fields = of_point.shape
    for method in range(methods):
        for field in range(fields):
            for start in range(starts):
                of_tile[method, field, point, start] = of_point[start, method, field]


@kernel
def forecast_cases(
    qpf: np.ndarray,
    spread: np.ndarray,
    obs: np.ndarray,
    windows: np.ndarray,
    edges: np.ndarray,
    spans: np.ndarray,
    transforms: int,
    untransformed: np.ndarray,
    chains: np.ndarray,
    caps: np.ndarray,
    min_cases: int,
    t_by_df: np.ndarray,
    saved_fits: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """OUTPUTS, and (stratum, reason), each over (method, point, forecast start).

    ``windows`` holds rows of (start, first, stop). ``chains[method, class]`` lists the strata to try, and ends in
    the stratum of all cases. ``untransformed[stratum]`` is the stratum of the same cases untransformed. A stratum
    is fitted only when a case asks for it, or read from ``saved_fits[point, first]``.
    """
    methods, points, count = chains.shape[0], qpf.shape[0], windows.shape[0]
    amounts = np.empty((methods, len(OUTPUTS), points, count), qpf.dtype)
    choices = np.empty((methods, 2, points, count), np.int16)
    saved = saved_fits.shape[0] > 0
    # A point's results are gathered by start, and copied out afterwards. Written straight into the outputs,
    # they would be dozens of streams, which push each other out of the processor's cache.
    issued = np.empty((count, methods, len(OUTPUTS)), qpf.dtype)
    served = np.empty((count, methods, 2), np.int16)
    # Each class's stratum and reason by method. They hold until the training window moves.
    chosen = np.empty((edges.size, methods, 2), np.int64)
    for point in range(points):
        classes, pairs = tabulate(qpf[point], spread[point], obs[point], edges, transforms)
        sums = np.zeros((3 * edges.size, SUM_FIELDS))
        fits = saved_fits[point, 0] if saved else np.empty((spans.shape[0], 6))
        is_fitted, is_chosen = np.full(spans.shape[0], saved), np.full(edges.size, False)
        first = stop = 0
        for column in range(count):
            row, new_first, new_stop = windows[column, 0], windows[column, 1], windows[column, 2]
            if saved:
                if new_first != first:
                    fits, first = saved_fits[point, new_first], new_first
                    is_chosen[:] = False
            elif new_first != first or new_stop != stop:
                if new_first >= stop:
                    sums[:] = 0.0
                    first = stop = new_first
                for old in range(first, new_first):
                    drop_row(sums, classes, pairs, old, stop, transforms)
                add_rows(sums, classes, pairs, stop, new_stop, transforms)
                first, stop = new_first, new_stop
                is_fitted[:] = False
                is_chosen[:] = False

            group, amount, previous = classes[row], np.float64(qpf[point, row]), -1
            if group < 0:
                issued[column] = np.nan
                served[column] = -1
                continue
            if not is_chosen[group]:
                _choose_strata(chains, caps, group, min_cases, t_by_df, sums, spans, fits, is_fitted, chosen)
                is_chosen[group] = True

            ae = low = high = lower = np.nan
            for method in range(methods):
                stratum, reason = chosen[group, method, 0], chosen[group, method, 1]
                if stratum < 0:
                    ae = low = high = lower = np.nan
                    reason = -1
                elif stratum != previous:
                    plain = untransformed[stratum]
                    if not is_fitted[plain]:
                        regress(sums, spans[plain, 0], spans[plain, 1], fits, plain)
                        is_fitted[plain] = True
                    ae, low, high = _predict(fits, plain, pairs[row, 0], PLAIN, t_by_df)
                    if plain != stratum:
                        most, transform = LOG_CAP * high, spans[stratum, 0] // edges.size
                        ae, low, high = _predict(fits, stratum, pairs[row, 2 * transform], transform, t_by_df)
                        ae, low, high = min(ae, most), min(low, most), min(high, most)
                    lower = max(amount - high, 0.0)
                previous = stratum
                issued[column, method, 0], issued[column, method, 1] = lower, amount + high
                issued[column, method, 2], issued[column, method, 3], issued[column, method, 4] = ae, low, high
                served[column, method, 0], served[column, method, 1] = stratum, reason
        _copy_out(issued, amounts, point)
        _copy_out(served, choices, point)
    return amounts, choices
