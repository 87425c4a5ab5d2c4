"""Spatial: ``blend``, corrected by a network that reads what is forecast around a point, and then calibrated.

The training starts are cut into folds, and each fold is forecast from the others alone. Those held-out forecasts decide
how much of the correction to trust, and how far ``class_shifts`` raises the upper quantiles.

Quantiles are handled as *roots*: square roots of amounts at blend's knots, which are negative where they stand for no
rain.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from qpfexplore.cases.tiles import Tile
from qpfexplore.compiled import kernel, summing_kernel
from qpfexplore.jobs import checkpoint
from qpfexplore.methods.distribution import DistributionMethod, Parameters, Predictors, training_sample
from qpfexplore.methods.probabilistic.blend import KNOTS, Blend
from qpfexplore.methods.probabilistic.class_shifts import add_shifts, fit_shifts
from qpfexplore.methods.probabilistic.network import (
    KNOT_WEIGHTS,
    Network,
    average_networks,
    fit_network,
    predict_corrections,
    training_table,
)
from qpfexplore.methods.probabilistic.seasons import hours_since_1970
from qpfexplore.methods.probabilistic.spatial_inputs import (
    BLEND_SUMMARY_COLUMNS,
    climate_sums,
    fit_input_scales,
    network_inputs,
    pooled_climate,
    standardise_inputs,
    withhold_other_leads,
)
from qpfexplore.methods.quantile_grid import interpolate_quantiles
from qpfexplore.methods.schemes.cross_validation import assign_folds

BLEND = Blend("blend")
FEWEST_STARTS = 12
FEWEST_CASES = 200
"""With fewer training starts or cases than these, no correction is fitted, and the method is just blend."""
MOST_CASES = 100_000
MOST_CASES_A_START = 500
FOLDS = 4
LONGEST_SPELL = 15
"""Starts are dealt to the folds in spells of up to this many."""
TRUSTS = np.linspace(0, 1, 5)
"""The shares of the correction that training chooses among."""
FAMILIAR_STARTS = 40
"""The correction applies in full to a QPF that at least this many training starts reached somewhere."""
UPPER_BOUND_KNOT = KNOTS.size - 2
"""The knot at 0.975."""
DRY_ROOT = -0.1
"""The root at every knot of a case for which blend forecasts no rain at all."""
TYPICAL_CASES = 48


@kernel
def _take_roots(quantiles: np.ndarray) -> None:
    """Turn amounts over (case, knot) into square roots that keep their sign, in place."""
    for case in range(len(quantiles)):
        is_all_dry = quantiles[case, -1] <= 0
        for knot in range(quantiles.shape[1]):
            amount = quantiles[case, knot]
            if is_all_dry:
                quantiles[case, knot] = DRY_ROOT
            else:
                quantiles[case, knot] = math.copysign(math.sqrt(abs(amount)), amount)


def _blend_roots(fit: Parameters, cases: Predictors) -> np.ndarray:
    """Return blend's quantiles as roots, over (case, knot)."""
    quantiles = BLEND.quantiles_at_knots(fit, replace(cases, local=cases.local[:, :BLEND_SUMMARY_COLUMNS]))
    _take_roots(quantiles)
    return quantiles


@kernel
def _uncross(roots: np.ndarray) -> None:
    """Replace each row by its running maximum, in place, so that no quantiles cross."""
    for case in range(len(roots)):
        highest = roots[case, 0]
        for knot in range(roots.shape[1]):
            highest = max(roots[case, knot], highest)
            roots[case, knot] = highest


def _cross_fit_networks(
    inputs: np.ndarray, roots: np.ndarray, obs: np.ndarray, weights: np.ndarray, fold_of_case: np.ndarray
) -> tuple[Network, np.ndarray]:
    """Train a network without each fold in turn.

    Returns the mean of those networks, and each case's correction by the one that did not see it.
    """
    # The loss is on roots and the scores are in mm, so the cases with a high bound count for more.
    weights = weights * np.sqrt(np.maximum(roots[:, UPPER_BOUND_KNOT], 0) + 0.5)
    table = training_table(inputs, roots, np.sqrt(obs), weights)
    networks = []
    held_out_corrections = np.empty(roots.shape)
    for fold in np.unique(fold_of_case):
        checkpoint()
        is_held_out = fold_of_case == fold
        network = fit_network(table, np.flatnonzero(~is_held_out), seed=fold)
        held_out_corrections[is_held_out] = predict_corrections(inputs[is_held_out], network)
        networks.append(network)
    return average_networks(networks), held_out_corrections


def _familiarity(fit: Parameters, qpf: np.ndarray) -> np.ndarray:
    """Return the share of the correction that each QPF gets, over (case, 1).

    It is 1 for a QPF that many training starts reached, and falls to 0 for one beyond them all.
    """
    largest_by_start = fit["tops"]  # ascending
    start_count = largest_by_start.size
    starts_above = np.arange(start_count, dtype=float)[::-1]
    starts_as_wet = np.interp(qpf, largest_by_start, starts_above, left=start_count)
    return np.minimum(starts_as_wet / min(FAMILIAR_STARTS, start_count), 1)[:, None]


@summing_kernel
def _pinball_loss(
    roots: np.ndarray, correction: np.ndarray, trust: float, obs: np.ndarray, weights: np.ndarray, knots: tuple
) -> float:
    """Sum the weighted pinball loss in mm of the quantiles that get the share ``trust`` of the correction."""
    levels, level_weights = knots
    total = 0.0
    for case in range(obs.size):
        root = 0.0  # a running maximum from 0 keeps the quantiles in order, and none below 0
        for knot in range(levels.size):
            root = max(root, roots[case, knot] + trust * correction[case, knot])
            error = obs[case] - root * root
            total += weights[case] * level_weights[knot] * error * (levels[knot] - (error < 0))
    return total


def _choose_trust(roots: np.ndarray, correction: np.ndarray, obs: np.ndarray, weights: np.ndarray) -> float:
    """Return the share of the correction that gives the held-out cases their least pinball loss."""
    losses = [_pinball_loss(roots, correction, trust, obs, weights, (KNOTS, KNOT_WEIGHTS)) for trust in TRUSTS]
    return TRUSTS[np.argmin(losses)]


def _fit_correction(
    fit: Parameters,
    cases: Predictors,
    obs: np.ndarray,
    weights: np.ndarray,
    fold_of_case: np.ndarray,
    roots: np.ndarray,
    inputs: np.ndarray,
) -> Parameters:
    """Fit the network, its trust and the shifts to blend's held-out ``roots``, which are changed in place."""
    scales = fit_input_scales(inputs)
    network, correction = _cross_fit_networks(standardise_inputs(inputs, scales), roots, obs, weights, fold_of_case)
    checkpoint()
    correction *= _familiarity(fit, cases.qpf)
    trust = _choose_trust(roots, correction, obs, weights)
    roots += trust * correction
    _uncross(roots)
    shifts = fit_shifts(cases, roots, np.sqrt(obs), weights)
    # The correction is linear in the output layer, so the trust is stored as part of that.
    return {"scales": scales, **shifts, "first": network.hidden_layer, "second": trust * network.output_layer}


@dataclass(frozen=True)
class Spatial(DistributionMethod):
    """Blend, corrected by the rain that is forecast nearby, and calibrated by class of QPF."""

    needs_spread = True
    looks_around = True
    no_history = 0

    def localise(self, history: Tile) -> np.ndarray:
        return np.hstack([BLEND.localise(history), climate_sums(history)])

    def train(self, history: Tile) -> Parameters:
        """Fit blend, and then, if there are enough cases, a correction of its held-out forecasts."""
        assert history.surroundings
        is_complete = history.complete()
        has_cases = is_complete.sum(axis=0) > 0
        start_count = int(has_cases.sum())
        fit = BLEND.train(replace(history, surroundings=None))
        fit["other_leads"] = history.surroundings.other_leads
        if start_count < FEWEST_STARTS or is_complete.sum() < FEWEST_CASES:
            return fit
        checkpoint()

        rng = np.random.default_rng(0)
        local = self.localise(history)
        cases, obs, weights = training_sample(history, local, min(MOST_CASES, MOST_CASES_A_START * start_count))
        typical = rng.choice(obs.size, TYPICAL_CASES, p=weights / weights.sum())
        fit |= _store_typical_cases(cases[typical])
        fit["pooled_climate"] = pooled_climate(local)
        largest_by_start = history.qpf.max(axis=0, initial=0, where=is_complete)[has_cases]
        fit["tops"] = np.sort(largest_by_start).astype(float)

        # The cases are put in order of their folds, so that the folds' forecasts can simply be joined.
        fold_of_start = assign_folds(has_cases, FOLDS, LONGEST_SPELL)
        fold_of_case = fold_of_start[np.searchsorted(history.starts, cases.starts)]
        order = np.argsort(fold_of_case, kind="stable")
        fold_of_case = fold_of_case[order]
        cases = withhold_other_leads(cases[order], rng)
        roots, inputs = self._forecast_folds(fit, history, fold_of_start, cases, fold_of_case)
        return fit | _fit_correction(fit, cases, obs[order], weights[order], fold_of_case, roots, inputs)

    def _forecast_folds(
        self, fit: Parameters, history: Tile, fold_of_start: np.ndarray, cases: Predictors, fold_of_case: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return blend's roots and the network's inputs for the cases, each fold's made from the other folds alone."""
        roots_by_fold = []
        inputs_by_fold = []
        for fold in np.unique(fold_of_case):
            checkpoint()
            other_folds = history.at_starts(fold_of_start != fold)
            held_out = replace(cases[fold_of_case == fold], local=self.localise(other_folds))
            blend_fit = BLEND.train_on_part(replace(other_folds, surroundings=None), fit)
            roots = _blend_roots(blend_fit, held_out)
            roots_by_fold.append(roots)
            inputs_by_fold.append(network_inputs(held_out, fit, roots[:, UPPER_BOUND_KNOT]))
        return np.concatenate(roots_by_fold), np.concatenate(inputs_by_fold)

    def quantiles(self, parameters: Parameters, cases: Predictors, levels: np.ndarray) -> np.ndarray:
        """Correct and shift blend's quantiles. They stay blend's if training was short or nothing nearby is known."""
        roots = _blend_roots(parameters, cases)
        if "shifts" in parameters and cases.nearby is not None:
            network = Network(parameters["first"], parameters["second"])
            if network.output_layer.any():  # it is all 0 if the correction earned no trust
                inputs = network_inputs(cases, parameters, roots[:, UPPER_BOUND_KNOT])
                inputs = standardise_inputs(inputs, parameters["scales"])
                roots += _familiarity(parameters, cases.qpf) * predict_corrections(inputs, network)
            _uncross(roots)
            add_shifts(roots, parameters, cases)
        _uncross(roots)
        signed_amounts = np.abs(roots) * roots
        return interpolate_quantiles(signed_amounts, KNOTS, levels)


def _store_typical_cases(cases: Predictors) -> Parameters:
    """Turn a few training cases into arrays that a model can hold. ``typical_cases`` reads them back."""
    return {
        "typical": np.column_stack([cases.qpf, cases.spread, cases.mean, hours_since_1970(cases.starts)]),
        "typical_local": cases.local[cases.point],
        "typical_nearby": np.asarray(cases.nearby),
    }


def typical_cases(fit: Parameters) -> Predictors:
    """Return some training cases that were drawn at random, as the baseline against which a forecast is explained."""
    qpf, spread, mean, hours = fit["typical"].T
    starts = hours.astype(np.int64).astype("datetime64[h]").astype("datetime64[ns]")
    return Predictors(
        qpf, spread, mean, starts, point=np.arange(qpf.size), local=fit["typical_local"], nearby=fit["typical_nearby"]
    )
