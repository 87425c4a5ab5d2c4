"""How often the intervals of events hold the truth, in short records drawn from a long one. A benchmark uses it too."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from drawn_records import DAY, drawn_rows, drawn_verification

import qpfexplore as qx
from qpfexplore.verification.thresholds.chances import RankedCases

SCORES = ("twcrps", "twcrps_skill", "brier", "brier_skill", "miscalibration", "discrimination", "roc_area")
SCORES_OF_THE_QPF = ("csi", "ets", "far")
COST_LOSS_RATIOS = (0.03, 0.2)
ROUNDING = 1e-12


def _holds(low, high, truth):
    """Return 1 where the bounds hold the truth, 0 where they do not, and NaN where none were given."""
    return np.where(np.isnan(low), np.nan, (low <= truth + ROUNDING) & (truth - ROUNDING <= high))


def _shares(outcomes):
    return {name: float(np.ma.masked_invalid(np.array(each, float)).mean()) for name, each in outcomes.items()}


def _paired_scores():
    yield from ((name, {"score": name}) for name in SCORES)
    yield from ((f"value at {ratio}", {"score": "value", "cost_loss": ratio}) for ratio in COST_LOSS_RATIOS)


def event_coverage(rng, whole, starts, records, *, spell=1):
    """Return the share of records in which each interval held the whole record's value, among those that had one.

    ``whole`` is a verification of two methods at one threshold. The single scores are the first method's.
    """
    pair = list(whole.labels)
    truth = whole.threshold_scores().isel(method_id=0, threshold=0)
    true_values = whole.threshold_curves()["value"].isel(method_id=0, threshold=0)
    true_differences = {name: whole.difference(*pair, **keywords)[0] for name, keywords in _paired_scores()}
    outcomes = defaultdict(list)
    for _ in range(records):
        record = drawn_verification(rng, whole, starts, spell)
        scores = record.threshold_scores().isel(method_id=0, threshold=0)
        outcomes["has intervals"].append(np.isfinite(scores["brier_ci"]).all())
        if not outcomes["has intervals"][-1]:
            continue
        for name in (*SCORES, *SCORES_OF_THE_QPF):
            outcomes[name].append(_holds(*scores[f"{name}_ci"].values, truth[name].item()))
        value_bounds = record.threshold_curves()["value_ci"].isel(method_id=0, threshold=0)
        for ratio in COST_LOSS_RATIOS:
            bounds = value_bounds.sel(cost_loss=ratio).values
            outcomes[f"value at {ratio}"].append(_holds(*bounds, true_values.sel(cost_loss=ratio).item()))
        for name, keywords in _paired_scores():
            _, low, high = record.difference(*pair, **keywords)
            outcomes[f"difference in {name}"].append(_holds(low, high, true_differences[name]))
    return _shares(outcomes)


def band_coverage(rng, whole, starts, records, *, spell=1):
    """Return how much of a calibrated forecast's reliability curve lies in its band, on average over the records.

    The first method's chances are recalibrated on the whole record. They are then exactly calibrated, while their
    surprises still come together as real weather's do.
    """
    key, table = next(iter(whole._thresholds.tables.items()))
    calibrated = replace(table, chance=RankedCases(table).recalibrated)
    whole = replace(whole, _thresholds=replace(whole._thresholds, tables={key: calibrated}))
    shares = []
    for _ in range(records):
        curves = drawn_verification(rng, whole, starts, spell).threshold_curves().isel(method_id=0, threshold=0)
        curves = curves.dropna("chance", subset=["consistency_band"])
        if curves.sizes["chance"]:
            shares.append(_holds(*curves["consistency_band"].values.T, curves["recalibrated"].values).mean())
    return float(np.mean(shares))


def scorecard_coverage(rng, whole, starts, records, *, spell=1):
    """Return the shares of records in which every mark had the whole record's sign, and every cell's bounds held."""
    pair = list(whole.labels)
    truth = whole.scorecard(*pair)["difference"].values
    outcomes = defaultdict(list)
    for _ in range(records):
        card = drawn_verification(rng, whole, starts, spell).scorecard(*pair)
        has_wrong_sign = np.sign(card["difference"].values) != np.sign(truth)
        outcomes["scorecard: every mark right"].append(not has_wrong_sign[card["significant"].values].any())
        cells_held = _holds(card["low"].values, card["high"].values, truth)
        outcomes["scorecard: every cell held"].append(not (cells_held == 0).any())
    return _shares(outcomes)


def fss_coverage(rng, cases, threshold, starts, records, *, spell=1):
    """Return the coverage of the fractions skill score over 5 x 5 cells, and of its difference from a wetter QPF's."""
    cases = cases[["qpf", "spread", "obs"]].assign(wetter=1.5 * cases["qpf"])
    keywords = {"thresholds": [threshold], "neighbourhoods": [5]}
    truth = qx.compare_qpfs(cases, "wetter", **keywords)["fss"].values.ravel()
    times = np.datetime64("2030-01-01", "ns") + np.arange(starts) * DAY
    outcomes = defaultdict(list)
    for _ in range(records):
        record = cases.isel(time=drawn_rows(rng, cases.sizes["time"], starts, spell)).assign_coords(time=times)
        bounds = qx.compare_qpfs(record, "wetter", **keywords)["fss_ci"].values.reshape(3, 2)
        held = _holds(*bounds.T, truth)
        outcomes["fss"].append(held[0])
        outcomes["difference in fss"].append(held[2])
    return _shares(outcomes)
