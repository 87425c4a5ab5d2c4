"""Blend, corrected by what is forecast around a point, and then calibrated by class of QPF.

The training starts are cut into folds. Each is forecast from the others alone, and those forecasts decide how much of
the correction to believe, and how far to move the upper quantiles.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from qpfexplore.cases.tiles import Tile
from qpfexplore.compiled import kernel, summing_kernel
from qpfexplore.jobs import checkpoint
from qpfexplore.methods.distribution import DistributionMethod, Parameters, Predictors, training_sample
from qpfexplore.methods.probabilistic.blend import KNOTS, Blend
from qpfexplore.methods.probabilistic.class_shifts import add_shifts, fit_shifts
from qpfexplore.methods.probabilistic.network import (
    KNOT_WEIGHTS,
    Network,
    averaged,
    corrections,
    fit_network,
    training_table,
)
from qpfexplore.methods.probabilistic.seasons import hours_since_1970
from qpfexplore.methods.probabilistic.spatial_inputs import (
    OWN_SUMS,
    climate_sums,
    inputs,
    pooled_climate,
    scaled,
    scaling,
    with_leads_withheld,
)
from qpfexplore.methods.quantile_grid import interpolate_columns

BLEND = Blend("blend")
FOLDS, SPELL_STARTS = 4, 15
MOST_CASES, CASES_A_START = 100_000, 500
FEWEST_STARTS, FEWEST_CASES = 12, 200
"""With fewer it is blend."""
TRUSTS = np.linspace(0, 1, 5)
UPPER_BOUND, DRY_ROOT = KNOTS.size - 2, -0.1
FAMILIAR_STARTS, TYPICAL_CASES = 40, 48


@kernel
def _take_roots(quantiles: np.ndarray) -> None:
    """Turn amounts into square roots that keep their sign, in place."""
    for case in range(len(quantiles)):
        is_all_dry = quantiles[case, -1] <= 0
        for knot in range(quantiles.shape[1]):
            amount = quantiles[case, knot]
            quantiles[case, knot] = DRY_ROOT if is_all_dry else math.copysign(math.sqrt(abs(amount)), amount)


def _blend_roots(fit: Parameters, cases: Predictors) -> np.ndarray:
    """Blend's quantiles over (case, knot), as square roots that keep their sign. Those below 0 are dry."""
    quantiles = BLEND.at_knots(fit, replace(cases, local=cases.local[:, :OWN_SUMS]))
    _take_roots(quantiles)
    return quantiles


@kernel
def _put_in_order(roots: np.ndarray) -> None:
    """Replace each row by its running maximum, so that no quantiles cross."""
    for case in range(len(roots)):
        highest = roots[case, 0]
        for knot in range(roots.shape[1]):
            highest = max(roots[case, knot], highest)
            roots[case, knot] = highest


def _fold_of_starts(has_cases: np.ndarray) -> np.ndarray:
    """Spells of starts, dealt out in turn. Weather lasts, so single starts would not be held out at all."""
    spell = np.clip(has_cases.sum() // (2 * FOLDS), 1, SPELL_STARTS)
    return (has_cases.cumsum() - 1) // spell % FOLDS


def _cross_fitted(
    x: np.ndarray, roots: np.ndarray, obs: np.ndarray, weights: np.ndarray, fold: np.ndarray
) -> tuple[Network, np.ndarray]:
    """The mean of a network for each fold, and each case's correction by the one that has not seen it."""
    # The loss is on square roots and the scores are in mm, so the cases with a high bound count for more.
    weights = weights * np.sqrt(np.maximum(roots[:, UPPER_BOUND], 0) + 0.5)
    table = training_table(x, roots, np.sqrt(obs), weights)
    networks, held_out = [], np.empty(roots.shape)
    for held in np.unique(fold):
        checkpoint()
        seen = fold != held
        networks.append(fit_network(table, np.flatnonzero(seen), seed=held))
        held_out[~seen] = corrections(x[~seen], *networks[-1])
    return averaged(networks), held_out


def _familiarity(fit: Parameters, qpf: np.ndarray) -> np.ndarray:
    """From 1 down to 0 past all of training, by the starts that had a QPF as large. Over (case, 1)."""
    tops = fit["tops"]
    as_large = np.interp(qpf, tops, np.arange(tops.size, dtype=float)[::-1], left=tops.size)
    return np.minimum(as_large / min(FAMILIAR_STARTS, tops.size), 1)[:, None]


@summing_kernel
def _pinball_loss(
    roots: np.ndarray, correction: np.ndarray, share: float, obs: np.ndarray, weights: np.ndarray, knots: tuple
) -> float:
    """Sum the weighted pinball loss in mm of the quantiles that have this share of the correction."""
    (levels, level_weights), total = knots, 0.0
    for case in range(obs.size):
        root = 0.0  # a running maximum from 0 keeps the quantiles in order, and none below 0
        for knot in range(levels.size):
            root = max(root, roots[case, knot] + share * correction[case, knot])
            error = obs[case] - root * root
            total += weights[case] * level_weights[knot] * error * (levels[knot] - (error < 0))
    return total


def _trust(roots: np.ndarray, correction: np.ndarray, obs: np.ndarray, weights: np.ndarray) -> float:
    """The share of the correction that gives the held-out cases their least pinball loss."""
    losses = [_pinball_loss(roots, correction, share, obs, weights, (KNOTS, KNOT_WEIGHTS)) for share in TRUSTS]
    return TRUSTS[np.argmin(losses)]


@dataclass(frozen=True)
class Spatial(DistributionMethod):
    needs_spread = True
    looks_around = True
    no_history = 0

    def localise(self, history: Tile) -> np.ndarray:
        return np.hstack([BLEND.localise(history), climate_sums(history)])

    def train(self, history: Tile) -> Parameters:
        assert history.surroundings
        complete = history.complete()
        has_cases = complete.sum(axis=0) > 0
        fit = BLEND.train(replace(history, surroundings=None)) | {"other_leads": history.surroundings.other_leads}
        if has_cases.sum() < FEWEST_STARTS or complete.sum() < FEWEST_CASES:
            return fit
        checkpoint()
        local, rng = self.localise(history), np.random.default_rng(0)
        cases, obs, weights = training_sample(history, local, min(MOST_CASES, CASES_A_START * int(has_cases.sum())))
        fit |= _stored(cases[rng.choice(obs.size, TYPICAL_CASES, p=weights / weights.sum())])
        fit["pooled_climate"] = pooled_climate(local)
        fit["tops"] = np.sort(history.qpf.max(axis=0, initial=0, where=complete)[has_cases]).astype(float)

        fold_of_start = _fold_of_starts(has_cases)
        fold = fold_of_start[np.searchsorted(history.starts, cases.starts)]
        order = np.argsort(fold, kind="stable")
        cases = with_leads_withheld(cases[order], rng)
        obs = obs[order]
        weights = weights[order]
        fold = fold[order]
        parts = [
            self._unseen(fit, cases[fold == held], history.at_starts(fold_of_start != held)) for held in np.unique(fold)
        ]
        roots, x = map(np.concatenate, zip(*parts, strict=True))
        fit["scales"] = scaling(x)
        (first, second), correction = _cross_fitted(scaled(x, fit["scales"]), roots, obs, weights, fold)
        checkpoint()
        correction *= _familiarity(fit, cases.qpf)
        trust = _trust(roots, correction, obs, weights)
        roots += trust * correction
        _put_in_order(roots)
        shifts = fit_shifts(cases, roots, np.sqrt(obs), weights)
        return fit | shifts | {"first": first, "second": trust * second}

    def _unseen(self, fit: Parameters, cases: Predictors, history: Tile) -> tuple[np.ndarray, np.ndarray]:
        """Blend's roots and the network's inputs for some cases, from a history that does not hold them."""
        checkpoint()
        cases = replace(cases, local=self.localise(history))
        roots = _blend_roots(BLEND.train_on_part(replace(history, surroundings=None), fit), cases)
        return roots, inputs(cases, fit, roots[:, UPPER_BOUND])

    def quantiles(self, parameters: Parameters, cases: Predictors, levels: np.ndarray) -> np.ndarray:
        fit, roots = parameters, _blend_roots(parameters, cases)
        if "shifts" in fit and cases.nearby is not None:
            if fit["second"].any():
                x = scaled(inputs(cases, fit, roots[:, UPPER_BOUND]), fit["scales"])
                roots += _familiarity(fit, cases.qpf) * corrections(x, fit["first"], fit["second"])
            _put_in_order(roots)
            add_shifts(roots, fit, cases)
        _put_in_order(roots)
        amounts = np.abs(roots) * roots
        return interpolate_columns(amounts, special.logit(KNOTS), special.logit(levels))


def _stored(cases: Predictors) -> Parameters:
    own = np.column_stack([cases.qpf, cases.spread, cases.mean, hours_since_1970(cases.starts)])
    return {"typical": own, "typical_local": cases.local[cases.point], "typical_nearby": np.asarray(cases.nearby)}


def typical_cases(fit: Parameters) -> Predictors:
    """Some training cases drawn at random, to set a forecast against."""
    qpf, spread, mean, hours = fit["typical"].T
    starts = hours.astype(np.int64).astype("datetime64[h]").astype("datetime64[ns]")
    return Predictors(
        qpf, spread, mean, starts, np.arange(qpf.size), fit["typical_local"], nearby=fit["typical_nearby"]
    )
