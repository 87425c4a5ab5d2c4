"""The maps that Explore offers, each on a scale that stays put when the method changes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qpfexplore.cases.amounts import mm_per
from qpfexplore.messages import Progress
from qpfexplore.methods.class_sums import FIT_FIELDS
from qpfexplore.methods.registry import METHODS
from qpfexplore.methods.regression import Regressions
from qpfexplore.methods.strata import HPC_METHODS, Stratification
from qpfexplore.plots.maps import Map, Scale
from qpfexplore.verification.point_fit import rule_for, serving_fits

if TYPE_CHECKING:
    from qpfexplore.app.state import Choices

# name: label, power of the amount's unit, how to read it
FIELDS = {
    "hit_rate": ("Hit rate", 0, "Share of observations inside the interval: white is as promised, red is too few."),
    "share_above": ("Share above", 0, "Share of observations above the interval: white is as promised, red too many."),
    "share_below": ("Share below", 0, "Share of observations below the interval: white is as promised, red too many."),
    "mean_width": ("Interval width", 1, "Mean width of the interval: narrow is better, if the hit rate holds."),
    "interval_score": ("Interval score", 1, "Width plus a penalty for each miss: lower is better."),
    "spread_ae_correlation": ("Spread-AE correlation", 0, "Blue: large spread goes with large error."),
    "slope": ("Slope", 0, "Extra error for each unit of spread, in the fit that serves the chosen QPF."),
    "intercept": ("Intercept", 1, "Error expected with no spread, in the fit that serves the chosen QPF."),
    "mse": ("MSE", 2, "Mean squared residual of the fit that serves the chosen QPF."),
    "training_n": ("Sample size", 0, "Training cases in the chosen QPF's own stratum; under 10, a wider one serves."),
    "share_fallback": ("Share of fallbacks", 0, "Share of forecasts whose own stratum had too few cases."),
    "n_outside_training": ("Outside training", 0, "Cases with a QPF or spread larger than any trained on."),
    "n": ("Verified cases", 0, "Cases behind each point's scores: the fewer, the noisier."),
}
MAP_CHOICES = {label: name for name, (label, _, _) in FIELDS.items()}
OF_THE_FIT = ("slope", "intercept", "mse", "training_n")


def _fit_values(choices: Choices, name: str, method: Stratification) -> tuple[np.ndarray, np.ndarray]:
    """A coefficient at each point, and the same for all of HPC's methods that are on the same scale."""
    methods = list(dict.fromkeys([*HPC_METHODS, method]))
    regressions = Regressions(methods)
    dataset = choices.workspace.coefficients(choices.setup, regressions, choices.row)
    fits = np.stack([dataset[field].values.reshape(-1, len(regressions.strata)) for field in FIT_FIELDS], axis=-1)
    serving, logs = serving_fits(regressions, fits, choices.amount, choices.level), [s.log for s in regressions.strata]
    own = {each.id: rule_for(each, choices.amount).chain[0] for each in methods}

    def values(method_id: str) -> np.ndarray:
        if name == "training_n":
            return np.where(fits[..., 0].any(axis=1), fits[:, regressions.strata.index(own[method_id]), 0], np.nan)
        stratum = serving[method_id][0]
        comparable = (stratum >= 0) & (np.take(logs, stratum) == own[method_id].log)
        return np.where(comparable, fits[np.arange(stratum.size), stratum, FIT_FIELDS.index(name)], np.nan)

    peers = [each.id for each in HPC_METHODS if name == "training_n" or own[each.id].log == own[method.id].log]
    return values(method.id), np.concatenate([values(peer) for peer in peers or [method.id]])


def score_map(choices: Choices, name: str, progress: Progress | None = None) -> Map:
    workspace, method, (label, power, caption) = choices.workspace, choices.chosen, FIELDS[name]
    assert workspace.frame
    units = choices.units + "²" * (power == 2) if power else ""
    if name not in OF_THE_FIT:
        values = workspace.overview(choices.setup, method, progress).map_of(name, method)
        peers = workspace.overview(choices.setup, METHODS["m4"], progress).maps[name]
        peers = peers[peers > 0]
    elif isinstance(method, Stratification):
        values, peers = _fit_values(choices, name, method)
        if power and rule_for(method, choices.amount).chain[0].log:
            units, power = "logarithms", 0
    else:
        values = peers = np.full(workspace.places.count, np.nan)
    if not isinstance(method, Stratification) and name in (*OF_THE_FIT, "share_fallback"):
        caption = f"{method.label} is no regression at a point, so this map is empty. Choose another."
    per = mm_per(choices.units) ** power
    if name == "hit_rate":
        scale = Scale.about_level(choices.level)
    elif name in ("share_above", "share_below"):
        scale = Scale.about_tail(choices.level)
    elif name == "spread_ae_correlation":
        scale = Scale.diverging(-1, 0, 1)
    else:
        scale = Scale.spanning(peers / per, from_zero=name not in ("slope", "intercept"))
    title = choices.titled(f"{label}{f' ({units})' if units else ''} · {method.label}")
    return Map(workspace.frame, title, values / per, scale, caption, units)
