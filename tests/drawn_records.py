"""Short records drawn from a long one, whose own scores are then the truth. A benchmark uses them too."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

import qpfexplore as qx

DAY = np.timedelta64(1, "D")


def drawn_rows(rng, available, starts, spell):
    """Draw the rows of a record in spells of neighbouring starts, which keep the weather's persistence."""
    openings = rng.integers(available, size=(math.ceil(starts / spell), 1))
    return ((openings + np.arange(spell)) % available).ravel()[:starts]


def drawn_verification(rng, whole, starts, spell=1):
    """Draw some starts, and return what ``verify`` would have given on them with the same training."""
    rows = drawn_rows(rng, whole._by_start.sizes["time"], starts, spell)
    times = np.datetime64("2030-01-01", "ns") + np.arange(starts) * DAY
    sums = whole._by_start.isel(time=rows).assign_coords(time=times)
    tables = {key: _drawn_chances(table, rows) for key, table in whole._thresholds.tables.items()}
    thresholds = replace(whole._thresholds, tables=tables)
    return replace(whole, _by_start=sums, _by_point=None, _thresholds=thresholds, _kept_scores={})


def _drawn_chances(table, rows):
    """Return the table of chances that these starts, in this order, would have made."""
    new_starts, table_rows = np.nonzero(rows[:, None] == table.start)
    return replace(table[table_rows], start=new_starts)


def drawn_stations(rng, cases, split, starts, stations):
    """Make copies of one station that share its training, each followed by a drawn record of its own."""
    cases = cases[["qpf", "spread", "obs"]].isel(station=0, drop=True)
    training = cases.sel(time=slice(None, np.datetime64(split) - DAY))
    later = cases.sel(time=slice(split, None))
    rows = xr.DataArray(rng.integers(later.sizes["time"], size=(starts, stations)), dims=("day", "station"))
    drawn = later.drop_vars("time").isel(time=rows).rename(day="time")
    drawn = drawn.assign_coords(time=np.datetime64(split, "ns") + np.arange(starts) * DAY)
    joined = xr.concat([training.expand_dims(station=stations), drawn], "time")
    names = [str(number) for number in range(stations)]
    return qx.open_cases(joined.assign_coords(station=names).transpose("time", "lead", "station"))


def error_rates(rng, whole, starts, records, *, spell=1, kind=None):
    """Return the share of drawn records with each outcome, such as an interval that covers the truth.

    ``whole`` is a verification of m0, m4 and blend. With no ``kind`` of interval, everything is left at its default.
    """
    named = {}
    if kind:
        named["uncertainty"] = kind
    truth = whole.table()
    gap = truth["interval_score"]["m4"] - truth["interval_score"]["m0"]
    wrong_winner = whole.labels["m4" if gap > 0 else "m0"]
    found = []
    for _ in range(records):
        record = drawn_verification(rng, whole, starts, spell)
        pair = replace(record, labels={name: record.labels[name] for name in ("m0", "m4")})
        _, low, high = record.difference("m4", "m0", **named)
        blend = record.table(uncertainty=kind or qx.Uncertainty()).loc["blend"]
        outcome = {
            "difference covered": low <= gap <= high,
            "wrong winner named": f"{wrong_winner} has the best interval score, clearly" in pair.conclusion(**named),
            "m4 found worse than blend": record.difference("m4", "blend", **named)[1] > 0,
        }
        for name in ("interval_score", "share_above", "crps"):
            outcome[f"{name} covered"] = blend[f"{name}_low"] <= truth[name]["blend"] <= blend[f"{name}_high"]
        found.append(outcome)
    return {name: np.mean([outcome[name] for outcome in found]) for name in found[0]}


def two_qpfs_coverage(rng, cases, starts, records, *, spell=1, kind="guarded"):
    """Return how often the intervals of the QPF less the ensemble mean hold the whole record's difference.

    For a score by threshold, it is the worst single interval, and all the joint ones at once.
    """
    cases = cases[["qpf", "spread", "obs", "ensemble_mean"]]
    truth = qx.compare_qpfs(cases, "ensemble_mean").sel(forecast="difference")
    times = np.datetime64("2030-01-01", "ns") + np.arange(starts) * DAY
    held = {}
    for _ in range(records):
        record = cases.isel(time=drawn_rows(rng, cases.sizes["time"], starts, spell)).assign_coords(time=times)
        found = qx.compare_qpfs(record, "ensemble_mean", uncertainty=kind).sel(forecast="difference")
        for name in found:
            if name.endswith("_ci"):
                held.setdefault(name, []).append(_holds_truth(name, found, truth))
    return {name: _worst_coverage(outcomes) for name, outcomes in held.items()}


def _holds_truth(name, found, truth):
    """Return 1 where an interval holds the truth, 0 where not, and NaN where none was given.

    Joint intervals get one answer for all their thresholds.
    """
    score = name.removesuffix("_ci").removesuffix("_joint")
    true = truth[score].values
    low, high = found[name].values.T
    inside = np.where(np.isnan(low), np.nan, (low <= true) & (true <= high))
    if "joint" in name:
        return not (inside == 0).any()
    return inside


def _worst_coverage(outcomes):
    """Return the lowest coverage among the thresholds that have an interval in at least a quarter of the records."""
    given = np.ma.masked_invalid(np.array(outcomes, float))
    is_rare = given.count(axis=0) < len(outcomes) / 4
    return float(np.ma.masked_where(is_rare, given.mean(axis=0)).min())
