"""Pick from a result the one method, lead or score that a figure shows."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import format_amount, mm_per
from qpfexplore.cases.dates import DateLike, format_time, parse_date
from qpfexplore.messages import InputError, join_shortened
from qpfexplore.plot.drawing.series import labels_in
from qpfexplore.verification.scores.definitions import score_named
from qpfexplore.verification.scores.score import Score


def require_result(given: object, kind: type, made_by: str, *variables: str) -> None:
    """Refuse an argument that is not what the function ``made_by`` returns: a ``kind``, with these variables."""
    lacks_variables = isinstance(given, xr.Dataset) and not set(variables) <= set(given.variables)
    if not isinstance(given, kind) or lacks_variables:
        raise InputError(f"this figure draws what {made_by} returns, and this {type(given).__name__} is not that")


def choose_one(choices: Sequence[Any], wanted: Any, keyword: str) -> Any:
    """Return the choice that was asked for with ``keyword``. If none was, there must be only one."""
    if wanted is None and len(choices) == 1:
        return choices[0]
    wanted = getattr(wanted, "id", wanted)  # a method may be given in place of its id
    if wanted in choices:
        return wanted
    advice = f"choose {keyword}= from {join_shortened(choices)}"
    if wanted is None:
        raise InputError(advice)
    raise InputError(f"there is no {keyword} {wanted!r}; {advice}")


def select_one_label(data: xr.Dataset, dim: str, wanted: Any, keyword: str = "") -> xr.Dataset:
    """Select one label of ``dim``, as ``choose_one`` chooses it. Data without that coordinate stays as it is."""
    if dim not in data.coords:
        return data
    label = choose_one(np.atleast_1d(data[dim].values).tolist(), wanted, keyword or dim)
    if dim not in data.dims:
        return data
    return data.sel({dim: label})


def select_start(issued: xr.Dataset, start: DateLike | None) -> xr.Dataset:
    """Select one start, by default the newest."""
    starts = np.atleast_1d(issued["time"].values)
    matches = np.flatnonzero(starts == start_or_newest(start, starts))
    if not matches.size:
        raise InputError(
            f"there is no start {start}; they run from {format_time(starts[0])} to {format_time(starts[-1])}"
        )
    if "time" not in issued.dims:
        return issued
    return issued.isel(time=matches[0])


def start_or_newest(start: DateLike | None, starts: np.ndarray) -> np.datetime64:
    if start is None:
        return starts[-1]
    return parse_date(start, "the start")


def method_label(data: xr.Dataset) -> str:
    """Return the label of the one method that a result has been cut down to."""
    method_id = ""
    if "method_id" in data.coords:
        method_id = str(data["method_id"].item())
    return labels_in(data.attrs).get(method_id, method_id)


def lead_label(data: xr.Dataset) -> str:
    """Name, for a title, the one lead that a result has been cut down to, or say that it pools them."""
    if "lead" not in data.coords:
        return "all leads"
    return f"{data['lead'].item():g} h"


def highlighted_ids(ids: Collection[str], highlight: Collection[str] | None) -> Collection[str]:
    """Return the ids that the user named, one or several, or by default all of them."""
    if highlight is None:
        return ids
    if isinstance(highlight, str):
        return [highlight]
    return highlight


def score_scale(score: str | Score, units: str) -> tuple[float, str]:
    """Return what to divide a score by before it is shown, and the units that it then has."""
    if isinstance(score, str):
        score = score_named(score)
    if score.units == "mm":
        return mm_per(units), units
    if score.in_percent:
        return 0.01, "%"
    return 1, ""


def threshold_label(threshold: float, units: str) -> str:
    return f"≥ {format_amount(threshold, units)} {units}"


def with_units(label: str, units: str) -> str:
    if not units:
        return label
    return f"{label} ({units})"


def with_bounds(scores: xr.Dataset, name: str, per: float = 1, interval: str = "ci") -> np.ndarray:
    """Stack a score, its low bound and its high bound along a new first axis, and divide them by ``per``."""
    low, high = scores[f"{name}_{interval}"].transpose("bound", ...).values
    return np.array([scores[name].values, low, high]) / per
