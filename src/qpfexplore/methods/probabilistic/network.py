"""A small neural network that corrects all the quantiles of a forecast at once.

It has one hidden layer, and gives a smooth curve over the levels. Trees would need an ensemble for every level, and
take far longer to apply to a national grid.

The kernels work on a batch of cases at a time, held with a column for each case. Their innermost loops then run along
the cases, several of which the processor takes in one instruction. BLAS is no quicker on matrices this small, and it
may start threads of its own.
"""

import math

import numpy as np
from scipy import special

from qpfexplore.compiled import summing_kernel
from qpfexplore.methods.probabilistic.blend import KNOTS

HIDDEN, BATCH = 32, 256
EPOCHS, EXTRA_STEPS, MOST_EPOCHS = 4, 250, 20
RATE, DECAY, WARMING_STEPS = 0.01, 0.05, 20
_CENTRES = np.linspace(-5, 5, 6)
CURVES = np.exp(-0.5 * ((special.logit(KNOTS) - _CENTRES[:, None]) / 2) ** 2).astype(np.float32)
"""Over (output, knot). A correction is a sum of these."""
KNOT_WEIGHTS = (KNOTS * (1 - KNOTS)) ** -0.5
"""So that the tails, whose pinball losses are small, count about as much as the middle."""
Network = tuple[np.ndarray, np.ndarray]
"""The weights of its two layers."""
OUTPUTS = len(CURVES)
TARGETS = KNOTS.size + 2
"""Beside its inputs a training case has the uncorrected root at each knot, the observed root, and a weight."""
ROW_LENGTH = BATCH + 8
"""Rows whose length is a power of two compete for the same few places in the processor's cache."""
_LEVELS, _LEVEL_WEIGHTS = KNOTS.astype(np.float32), KNOT_WEIGHTS.astype(np.float32)


@summing_kernel
def _batch_rows(count: int) -> np.ndarray:
    """Make room for so many values of each case in a batch. Only the first BATCH columns are ever used."""
    return np.zeros((count, ROW_LENGTH), np.float32)


@summing_kernel
def _gather(table: np.ndarray, chosen: np.ndarray, batch: np.ndarray) -> None:
    """Copy the BATCH chosen cases from the rows of ``table`` to the columns of ``batch``.

    Eight are fetched side by side, so that the waits for memory overlap.
    """
    for begin in range(0, BATCH, 8):
        for row in range(table.shape[1]):
            for offset in range(8):
                case = np.uint64(chosen[begin + offset])  # numba need not test an unsigned index for a minus sign
                batch[row, begin + offset] = table[case, row]


@summing_kernel
def _weighted_sums(weights: np.ndarray, terms: np.ndarray, sums: np.ndarray) -> None:
    """Set ``sums`` to the matrix product of ``weights`` and ``terms``. The number of sums must be even.

    Two sums take four terms at a time, so that a value is fetched from memory less often.
    """
    in_fours = len(terms) - len(terms) % 4
    for row in range(0, len(sums), 2):
        one, other = sums[row], sums[row + 1]
        for case in range(BATCH):
            one[case] = other[case] = 0
        for k in range(0, in_fours, 4):
            a0, a1, a2, a3 = weights[row, k], weights[row, k + 1], weights[row, k + 2], weights[row, k + 3]
            below = row + 1
            b0, b1, b2, b3 = weights[below, k], weights[below, k + 1], weights[below, k + 2], weights[below, k + 3]
            for case in range(BATCH):
                t0, t1, t2, t3 = terms[k, case], terms[k + 1, case], terms[k + 2, case], terms[k + 3, case]
                one[case] += a0 * t0 + a1 * t1 + a2 * t2 + a3 * t3
                other[case] += b0 * t0 + b1 * t1 + b2 * t2 + b3 * t3
        for k in range(in_fours, len(terms)):
            a0, b0 = weights[row, k], weights[row + 1, k]
            for case in range(BATCH):
                t0 = terms[k, case]
                one[case] += a0 * t0
                other[case] += b0 * t0


@summing_kernel
def _layer_gradient(slopes: np.ndarray, terms: np.ndarray, gradient: np.ndarray) -> None:
    """Sum each row of ``slopes`` times each row of ``terms`` over the batch. The number of slopes must be even.

    As in ``_weighted_sums``, two rows meet four at a time. Where fewer than four are left, the last is repeated.
    """
    last = len(terms) - 1
    for row in range(0, len(slopes), 2):
        for k0 in range(0, len(terms), 4):
            k1, k2, k3 = min(k0 + 1, last), min(k0 + 2, last), min(k0 + 3, last)
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = np.float32(0)
            for case in range(BATCH):
                one, other = slopes[row, case], slopes[row + 1, case]
                t0, t1, t2, t3 = terms[k0, case], terms[k1, case], terms[k2, case], terms[k3, case]
                a0, a1, a2, a3 = a0 + one * t0, a1 + one * t1, a2 + one * t2, a3 + one * t3
                b0, b1, b2, b3 = b0 + other * t0, b1 + other * t1, b2 + other * t2, b3 + other * t3
            found, below = gradient[row], gradient[row + 1]
            found[k0], found[k1], found[k2], found[k3] = a0, a1, a2, a3
            below[k0], below[k1], below[k2], below[k3] = b0, b1, b2, b3


@summing_kernel
def _forward(x: np.ndarray, first: np.ndarray, second: np.ndarray, hidden: np.ndarray, outputs: np.ndarray) -> None:
    """Fill ``hidden`` and ``outputs`` for a batch. The last row of ``hidden`` is the constant 1."""
    units = len(first)
    _weighted_sums(first, x, hidden[:units])
    for unit in range(units):
        for case in range(BATCH):
            hidden[unit, case] *= np.float32(hidden[unit, case] > 0)  # quicker than max
    hidden[units] = 1
    _weighted_sums(second, hidden, outputs)


@summing_kernel
def _corrections(x: np.ndarray, first: np.ndarray, second: np.ndarray, curves: np.ndarray) -> np.ndarray:
    batch, hidden, outputs = _batch_rows(x.shape[1]), _batch_rows(len(first) + 1), _batch_rows(OUTPUTS)
    found = np.zeros((len(x), curves.shape[1]), np.float32)
    for begin in range(0, len(x), BATCH):
        chosen = np.minimum(np.arange(begin, begin + BATCH), len(x) - 1)  # the last case fills up the last batch
        _gather(x, chosen, batch)
        _forward(batch, first, second, hidden, outputs)
        for place, case in enumerate(chosen):
            for knot in range(curves.shape[1]):
                total = np.float32(0)
                for output in range(OUTPUTS):
                    total += outputs[output, place] * curves[output, knot]
                found[case, knot] = total
    return found


@summing_kernel
def _pinball_slopes(targets: np.ndarray, outputs: np.ndarray, knots: tuple, slopes: np.ndarray) -> None:
    """Find how the weighted pinball loss changes with each corrected square root. The roots are cut off at 0."""
    curves, levels, level_weights = knots
    observed, weights = targets[-2], targets[-1]
    for knot in range(levels.size):
        level, level_weight = levels[knot], level_weights[knot]
        for case in range(BATCH):
            root = targets[knot, case]
            for output in range(OUTPUTS):
                root += outputs[output, case] * curves[output, knot]
            slope = weights[case] * level_weight * (np.float32(root > observed[case]) - level)
            slopes[knot, case] = slope * np.float32(root > 0)


@summing_kernel
def _adam_step(values: np.ndarray, gradient: np.ndarray, moments: np.ndarray, rate: float, step: int) -> None:
    """Move one layer's weights by Adam with decoupled weight decay (Loshchilov and Hutter 2019)."""
    mean, square = moments[0], moments[1]
    start_up = 1 / (1 - 0.99**step)  # the running mean of the squares starts from 0
    for index in range(values.size):
        mean[index] += 0.1 * (gradient[index] - mean[index])
        square[index] += 0.01 * (gradient[index] ** 2 - square[index])
        values[index] -= rate * (mean[index] / (math.sqrt(square[index] * start_up) + 1e-6) + DECAY * values[index])


@summing_kernel
def _descend(batches: np.ndarray, table: np.ndarray, first: np.ndarray, second: np.ndarray, knots: tuple) -> None:
    """Train both layers in place. Each row of ``batches`` names the rows of ``table`` that make one step."""
    curves, inputs = knots[0], first.shape[1]
    batch, hidden, outputs = _batch_rows(table.shape[1]), _batch_rows(HIDDEN + 1), _batch_rows(OUTPUTS)
    x, targets = batch[:inputs], batch[inputs:]
    # Each "of_" array holds the slope of the loss with respect to what it names.
    of_roots, of_outputs, of_hidden = _batch_rows(curves.shape[1]), _batch_rows(OUTPUTS), _batch_rows(HIDDEN)
    of_first, of_second = np.empty_like(first), np.empty_like(second)
    first_moments, second_moments = np.zeros((2, first.size)), np.zeros((2, second.size))
    for step in range(1, len(batches) + 1):
        _gather(table, batches[step - 1], batch)
        _forward(x, first, second, hidden, outputs)

        _pinball_slopes(targets, outputs, knots, of_roots)
        _weighted_sums(curves, of_roots, of_outputs)
        _weighted_sums(second.T, of_outputs, of_hidden)
        for unit in range(HIDDEN):
            for case in range(BATCH):
                of_hidden[unit, case] *= np.float32(hidden[unit, case] > 0)
        _layer_gradient(of_outputs, hidden, of_second)
        _layer_gradient(of_hidden, x, of_first)

        rate = RATE * min(step / WARMING_STEPS, 1) * (1 - step / len(batches))
        _adam_step(first.reshape(-1), of_first.reshape(-1), first_moments, rate, step)
        _adam_step(second.reshape(-1), of_second.reshape(-1), second_moments, rate, step)


def training_table(x: np.ndarray, roots: np.ndarray, observed: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Put each case's inputs and targets in one row. Cases are drawn at random, and a row is one fetch from memory.

    ``x`` has a constant column, and ``roots`` and ``observed`` are square roots of amounts.
    """
    return np.ascontiguousarray(np.hstack([x, roots, observed[:, None], weights[:, None]], dtype=np.float32))


def fit_network(table: np.ndarray, rows: np.ndarray, seed: int) -> Network:
    """Train a network on some rows of a ``training_table``."""
    rng, count, inputs = np.random.default_rng(seed), rows.size, table.shape[1] - TARGETS
    first = rng.normal(0, inputs**-0.5, (HIDDEN, inputs)).astype(np.float32)
    second = np.zeros((OUTPUTS, HIDDEN + 1), np.float32)  # it starts by correcting nothing
    steps = min(EPOCHS * count // BATCH + EXTRA_STEPS, 1 + MOST_EPOCHS * count // BATCH)
    batches = rows[rng.integers(count, size=(steps, BATCH))]
    _descend(batches, table, first, second, (CURVES, _LEVELS, _LEVEL_WEIGHTS))
    return first, second


def averaged(networks: list[Network]) -> Network:
    """Several networks as one wider one, which gives their mean."""
    firsts, seconds = zip(*networks, strict=True)
    constant = np.sum([each[:, -1:] for each in seconds], axis=0)
    return np.vstack(firsts), np.hstack([*(each[:, :-1] for each in seconds), constant]) / len(networks)


def corrections(x: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Over (case, knot)."""
    return _corrections(*(np.ascontiguousarray(each, np.float32) for each in (x, first, second, CURVES)))
