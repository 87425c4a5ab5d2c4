"""A small neural network that corrects all the quantiles of a forecast at once.

It has one hidden layer, and gives a smooth curve over the levels. Trees would need an ensemble for every level, and
take far longer to apply to a national grid.
"""

import math

import numpy as np
from scipy import special

from qpfexplore.compiled import summing_kernel
from qpfexplore.methods.probabilistic.blend import KNOTS

HIDDEN, BATCH = 32, 256
EPOCHS, EXTRA_STEPS, MOST_EPOCHS = 5, 500, 20
RATE, DECAY, WARMING_STEPS = 0.01, 0.05, 20
_CENTRES = np.linspace(-5, 5, 6)
CURVES = np.exp(-0.5 * ((special.logit(KNOTS) - _CENTRES[:, None]) / 2) ** 2).astype(np.float32)
"""Over (output, knot). A correction is a sum of these."""
KNOT_WEIGHTS = (KNOTS * (1 - KNOTS)) ** -0.5
"""So that the tails, whose pinball losses are small, count about as much as the middle."""
Network = tuple[np.ndarray, np.ndarray]
"""The weights of its two layers."""


@summing_kernel
def _forward(x: np.ndarray, first: np.ndarray, second: np.ndarray, hidden: np.ndarray, outputs: np.ndarray) -> None:
    for unit in range(len(first)):
        total = np.float32(0)
        for index in range(x.size):
            total += first[unit, index] * x[index]
        hidden[unit] = max(total, np.float32(0))
    for output in range(len(second)):
        total = second[output, -1]
        for unit in range(hidden.size):
            total += second[output, unit] * hidden[unit]
        outputs[output] = total


@summing_kernel
def _outputs(x: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    hidden, outputs = np.empty(len(first), np.float32), np.empty((len(x), len(second)), np.float32)
    for case in range(len(x)):
        _forward(x[case], first, second, hidden, outputs[case])
    return outputs


@summing_kernel
def _gradients(batch: np.ndarray, cases: tuple, first: np.ndarray, second: np.ndarray, curves: tuple) -> tuple:
    """Of the weighted pinball loss of the corrected square roots, which are cut off at 0."""
    (x, roots, observed, weights), (shapes, levels, level_weights) = cases, curves
    of_first, of_second = np.zeros_like(first), np.zeros_like(second)
    hidden, of_hidden = np.empty(len(first), np.float32), np.empty(len(first), np.float32)
    outputs, of_outputs = np.empty(len(second), np.float32), np.empty(len(second), np.float32)
    for case in batch:
        _forward(x[case], first, second, hidden, outputs)
        of_outputs[:], of_hidden[:] = 0, 0
        for knot in range(levels.size):
            root = roots[case, knot]
            for output in range(outputs.size):
                root += outputs[output] * shapes[output, knot]
            if root > 0:
                slope = weights[case] * level_weights[knot] * (np.float32(root > observed[case]) - levels[knot])
                for output in range(outputs.size):
                    of_outputs[output] += slope * shapes[output, knot]
        for output in range(outputs.size):
            slope = of_outputs[output]
            of_second[output, -1] += slope
            for unit in range(hidden.size):
                of_second[output, unit] += slope * hidden[unit]
                of_hidden[unit] += slope * second[output, unit]
        for unit in range(hidden.size):
            if hidden[unit] > 0:
                slope = of_hidden[unit]
                for index in range(x.shape[1]):
                    of_first[unit, index] += slope * x[case, index]
    return of_first, of_second


@summing_kernel
def _descend(batches: np.ndarray, cases: tuple, first: np.ndarray, second: np.ndarray, curves: tuple) -> None:
    """Adam with decoupled weight decay (Loshchilov and Hutter 2019), in place."""
    layers = (first.reshape(-1), second.reshape(-1))
    means = (np.zeros(first.size), np.zeros(second.size))
    squares = (np.zeros(first.size), np.zeros(second.size))
    for step in range(1, len(batches) + 1):
        gradients = _gradients(batches[step - 1], cases, first, second, curves)
        rate, filled = RATE * min(step / WARMING_STEPS, 1) * (1 - step / len(batches)), 1 - 0.99**step
        for layer in range(2):
            values = layers[layer]
            gradient = gradients[layer].reshape(-1)
            mean = means[layer]
            square = squares[layer]
            for index in range(values.size):
                mean[index] += 0.1 * (gradient[index] - mean[index])
                square[index] += 0.01 * (gradient[index] ** 2 - square[index])
                values[index] -= rate * (
                    mean[index] / (math.sqrt(square[index] / filled) + 1e-6) + DECAY * values[index]
                )


def fit_network(x: np.ndarray, roots: np.ndarray, observed: np.ndarray, weights: np.ndarray, seed: int) -> Network:
    """``x`` has a constant column, and ``roots`` and ``observed`` are square roots of amounts."""
    rng, (count, inputs) = np.random.default_rng(seed), x.shape
    first = rng.normal(0, inputs**-0.5, (HIDDEN, inputs)).astype(np.float32)
    second = np.zeros((len(CURVES), HIDDEN + 1), np.float32)  # it starts by correcting nothing
    steps = min(EPOCHS * count // BATCH + EXTRA_STEPS, 1 + MOST_EPOCHS * count // BATCH)
    batches = rng.integers(count, size=(steps, BATCH))
    cases = tuple(np.ascontiguousarray(each, np.float32) for each in (x, roots, observed, weights))
    _descend(batches, cases, first, second, (CURVES, KNOTS.astype(np.float32), KNOT_WEIGHTS.astype(np.float32)))
    return first, second


def averaged(networks: list[Network]) -> Network:
    """Several networks as one wider one, which gives their mean."""
    firsts, seconds = zip(*networks, strict=True)
    constant = np.sum([each[:, -1:] for each in seconds], axis=0)
    return np.vstack(firsts), np.hstack([*(each[:, :-1] for each in seconds), constant]) / len(networks)


def corrections(x: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Over (case, knot)."""
    outputs = _outputs(*(np.ascontiguousarray(each, np.float32) for each in (x, first, second)))
    return np.einsum("ij,jk", outputs, CURVES)
