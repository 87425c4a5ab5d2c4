"""Scores of the QPF itself, and how well each predictor follows its error. Nothing is trained here."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import xarray as xr
from scipy import special

from qpfexplore.cases.amounts import ON_EDGE
from qpfexplore.cases.layout import point_count, predictor_names, provenance, require_observations
from qpfexplore.cases.long_names import described
from qpfexplore.cases.tiles import Block, Tile, blocks
from qpfexplore.messages import InputError
from qpfexplore.methods.base import check_level
from qpfexplore.methods.runs.results import over_space
from qpfexplore.parallel import map_in_order
from qpfexplore.verification.basis import scope_attrs
from qpfexplore.verification.score_tables import scored
from qpfexplore.verification.scores.definitions import UNIT, Score, correlation_with_ae, mean, score_named
from qpfexplore.verification.selection import Selection
from qpfexplore.verification.uncertainty.intervals import UncertaintyLike

Terms = Callable[[Tile], dict[str, np.ndarray]]
ERROR_SCORES = {
    "mean_error": mean("Mean error (QPF − observed)", "error", limits=(-np.inf, np.inf)),
    "mae": mean("Mean absolute error", "ae"),
    "rmse": Score("Root mean squared error", "mm", lambda s: np.sqrt(s["ae2"] / s["n"]), "ae2"),
}
EVENT_SCORES = {
    "frequency_bias": Score(
        "Frequency bias", "1", lambda s: s["forecast"] / s["observed"], "observed", counted_in="observed"
    ),
    "pod": Score(
        "Probability of detection",
        "1",
        lambda s: s["both"] / s["observed"],
        "observed",
        lambda s: s["observed"],
        UNIT,
        "observed",
    ),
}
CORRELATION = {"correlation": correlation_with_ae("Correlation with AE", "x")}


def correlation_terms(x: np.ndarray, ae: np.ndarray) -> dict[str, np.ndarray]:
    known = np.isfinite(x + ae)
    x, ae = np.where(known, x, 0).astype(float), np.where(known, ae, 0).astype(float)
    return {"n": known, "x": x, "x2": x * x, "ae": ae, "ae2": ae * ae, "x_ae": x * ae}


def _predictor_terms(tile: Tile) -> dict[str, np.ndarray]:
    return correlation_terms(tile.spread, np.abs(tile.obs - tile.qpf))


def error_terms(thresholds: Sequence[float], tile: Tile) -> dict[str, np.ndarray]:
    known = np.isfinite(tile.qpf + tile.obs)
    error = np.where(known, tile.qpf.astype(float) - tile.obs, 0)
    terms = {"n": known, "error": error, "ae": np.abs(error), "ae2": error**2, "ae4": (error**2) ** 2}
    for index, threshold in enumerate(thresholds):
        forecast, observed = (known & (amount >= threshold * ON_EDGE) for amount in (tile.qpf, tile.obs))
        terms |= {f"forecast{index}": forecast, f"observed{index}": observed, f"both{index}": forecast & observed}
    return terms


def _sum_block(terms: Terms, rows: np.ndarray, block: Block) -> tuple[dict, list[tuple[np.ndarray, np.ndarray]]]:
    by_start: dict[str, np.ndarray] = {}
    by_point = []
    for tile in block.tiles():
        values = terms(tile.at_starts(rows))
        by_start = {name: by_start.get(name, 0) + each.sum(axis=0) for name, each in values.items()}
        by_point.append((tile.points, np.column_stack([each.sum(axis=1) for each in values.values()])))
    return by_start, by_point


def sums_of(
    cases: xr.Dataset,
    terms: Terms,
    selection: Selection,
    predictor: str = "spread",
    *,
    maps: bool = False,
) -> tuple[xr.DataArray, np.ndarray]:
    """Over (time, term), and over (point, term) if ``maps``; leads are pooled."""
    require_observations(cases)
    rows, wanted = np.flatnonzero(selection.starts(cases["time"].values)), selection.points(cases)
    pieces = [b for lead in range(cases.sizes["lead"]) for b in blocks(cases, lead, predictor=predictor, wanted=wanted)]
    by_start: dict[str, np.ndarray] = {}
    by_point = np.zeros((0, 0))
    for starts, points in map_in_order(partial(_sum_block, terms, rows), pieces):
        if maps and not by_start:
            by_point = np.zeros((point_count(cases), len(starts)))
        by_start = {name: by_start.get(name, 0) + each for name, each in starts.items()}
        for index, sums in points if maps else ():
            by_point[index] += sums
    if not by_start or not by_start["n"].any():
        raise selection.nothing_left()
    coords = {"time": cases["time"].values[rows], "term": list(by_start)}
    return xr.DataArray(np.column_stack(list(by_start.values())).astype(float), coords, ("time", "term")), by_point


def attrs_of_sums(cases: xr.Dataset, sums: xr.DataArray, selection: Selection) -> dict:
    """What a result must say of the cases behind these sums."""
    counts = sums.sel(term="n").transpose("time", ...).values
    has_cases = counts.reshape(len(counts), -1).any(axis=1)
    return provenance(cases) | scope_attrs(sums["time"].values[has_cases], cases["lead"].values, selection)


def check_thresholds(thresholds: Sequence[float]) -> None:
    if not len(thresholds) or not all(threshold > 0 for threshold in thresholds):
        raise InputError(f"thresholds {list(thresholds)} must be one or more amounts above 0")


def qpf_score_dataset(
    cases: xr.Dataset, thresholds: Sequence[float], selection: Selection, uncertainty: UncertaintyLike | None
) -> xr.Dataset:
    check_thresholds(thresholds)
    sums, _ = sums_of(cases, partial(error_terms, thresholds), selection)
    shared, names = ["n", "error", "ae2"], ["forecast", "observed", "both"]
    events = [
        sums.sel(term=[*shared, *(f"{name}{index}" for name in names)]).assign_coords(term=[*shared, *names])
        for index in range(len(thresholds))
    ]
    by_threshold = xr.concat(events, xr.DataArray(list(thresholds), dims="threshold", attrs={"units": "mm"}))
    result = scored(sums, ERROR_SCORES, uncertainty).merge(
        scored(by_threshold, EVENT_SCORES, uncertainty).drop_vars("n")
    )
    return described(result).assign_attrs(attrs_of_sums(cases, sums, selection))


def field_uncertainty_dataset(cases: xr.Dataset, score: str, selection: Selection, confidence: float) -> xr.Dataset:
    chosen = score_named(score, ERROR_SCORES)
    check_level(confidence, "confidence")
    sums, _ = sums_of(cases, partial(error_terms, ()), selection)
    sums = sums[sums.sel(term="n").values > 0]
    n, first, second = sums.sel(term=["n", chosen.needs, "ae4" if score == "rmse" else "ae2"]).values.T
    z, means = special.ndtri((1 + confidence) / 2), first / n

    def with_bounds(count: np.ndarray | int, total: np.ndarray, squares: np.ndarray) -> np.ndarray:
        centre = total / count
        with np.errstate(divide="ignore", invalid="ignore"):
            half = z * np.sqrt(np.maximum(squares / count - centre**2, 0) / np.where(count > 1, count - 1, np.nan))
        values = np.stack([centre, centre - half, centre + half], axis=-1)
        return np.sqrt(np.maximum(values, 0)) if score == "rmse" else values

    views = {
        "within_field": (("time",), with_bounds(n, first, second)),
        "between_field": ((), with_bounds(n.sum(), first.sum(), second.sum())),
        "average": ((), with_bounds(n.size, means.sum(), (means**2).sum())),
    }
    variables: dict[str, tuple] = {}
    for name, (dims, values) in views.items():
        about = {"long_name": f"{chosen.label}, {name.replace('_', ' ')}", "units": "mm"}
        variables |= {name: (dims, values[..., 0], about), f"{name}_ci": ((*dims, "bound"), values[..., 1:], about)}
    attrs = {**attrs_of_sums(cases, sums, selection), "score": chosen.label, "units": "mm", "confidence": confidence}
    return described(xr.Dataset(variables, {"time": sums["time"].values, "bound": ["low", "high"]}, attrs))


def screening_dataset(cases: xr.Dataset, selection: Selection, uncertainty: UncertaintyLike | None) -> xr.Dataset:
    names, found = predictor_names(cases), []
    for name in names:
        by_start, by_point = sums_of(cases, _predictor_terms, selection, name, maps=True)
        local = CORRELATION["correlation"].of(by_point, by_start["term"].values.tolist())
        found.append(scored(by_start, CORRELATION, uncertainty).merge(over_space(cases, {"correlation_map": local})))
    result = xr.concat(
        found, xr.DataArray(names, dims="predictor"), coords="minimal", compat="override", data_vars="all"
    )
    best_first = result.sortby(-result["correlation"].fillna(-2))
    return described(best_first).assign_attrs(attrs_of_sums(cases, by_start, selection))
