"""What ``qpfexplore verify`` prints: tables and sentences for a reader, or JSON for a program."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from typing import Any

import xarray as xr

from qpfexplore.cases.credit import credit_in, credit_line
from qpfexplore.verification.basis import basis_sentences
from qpfexplore.verification.result import Verification, all_warnings, heading, thresholds_of
from qpfexplore.verification.table_cells import (
    LEADERBOARD_GLOSSARY,
    heavy_rain_cells,
    heavy_rain_title,
    leaderboard_cells,
)
from qpfexplore.verification.threshold_cells import THRESHOLD_GLOSSARY, further_tables
from qpfexplore.verification.uncertainty.intervals import INTERVAL_KINDS, Uncertainty

PLAIN_DASHES = str.maketrans({"–": "-", "−": "-"})
"""So that the table is the same on every terminal."""


def as_text(result: Verification, groupings: Sequence[str], uncertainty: Uncertainty | None) -> str:
    """Write the leaderboard, the further tables, the conclusion and the warnings. Methods go by their ids."""
    board = result.leaderboard(uncertainty=uncertainty)
    ids_as_labels = {method_id: method_id for method_id in result.labels}
    tables = {f"{heading(result.attrs)}; {board['n'].iloc[0]:,} cases": leaderboard_cells(board, ids_as_labels, "mm")}
    heavy_rain_cases = board["heavy_n"].iloc[0]
    if heavy_rain_cases:
        tables[f"{heavy_rain_title('mm')}; {heavy_rain_cases:,} cases"] = heavy_rain_cells(board, ids_as_labels)
    tables |= further_tables(result, groupings, ids_as_labels, uncertainty)
    lines = []
    for title, cells in tables.items():
        lines += [title, cells.to_string(index=False), ""]

    lines.append(LEADERBOARD_GLOSSARY)
    if thresholds_of(result):
        lines.append(THRESHOLD_GLOSSARY)
    if uncertainty:
        lines += [f"In brackets: 95% confidence intervals ({INTERVAL_KINDS[uncertainty.kind]}).", ""]
        lines.append(result.conclusion(uncertainty=uncertainty))
    else:
        lines.append(basis_sentences(result.attrs))
    lines += [f"Warning: {warning}" for warning in all_warnings(result, uncertainty)]
    credit = credit_line(result.attrs)
    if credit:
        lines.append(credit)
    return "\n".join(lines).translate(PLAIN_DASHES)


def _json_number(value: float | list[float]) -> object:
    """Replace NaN, which JSON cannot hold, by null in a score or in the two bounds of its interval."""
    if isinstance(value, list):
        return [_json_number(bound) for bound in value]
    if not math.isfinite(value):
        return None
    return value


def _nested(scores: xr.Dataset, dims: Sequence[str]) -> dict[str, Any]:
    """Return the scores under the labels of each of these dimensions in turn, as in {"10": {"blend": {"n": 721}}}."""
    if not dims:
        return {str(name): _json_number(score.values.tolist()) for name, score in scores.items()}
    by_label = {}
    for index, label in enumerate(scores[dims[0]].values.tolist()):
        key = str(label)
        if not isinstance(label, str):
            key = f"{label:.10g}"
        by_label[key] = _nested(scores.isel({dims[0]: index}), dims[1:])
    return by_label


def as_json(result: Verification, groupings: Sequence[str], uncertainty: Uncertainty | None) -> str:
    """Write what the result rests on, and under ``methods`` every score of each method. Then any further scores."""
    scores = result.scores(uncertainty=uncertainty)
    conclusion = None
    if uncertainty:
        conclusion = result.conclusion(uncertainty=uncertainty)
    attr_names = ("title", "training", "level", "predictor", "uncertainty", "period", "months", "selection", "weights")
    document = {
        **{name: scores.attrs.get(name) for name in attr_names},
        "implied_cover": result.attrs.get("implied_cover"),
        "leads": result.scores("lead")["lead"].values.tolist(),
        "dry_below": result.attrs.get("dry_below", 0),
        "conclusion": conclusion,
        "warnings": all_warnings(result, uncertainty),
        **credit_in(result.attrs),
        "synthetic": bool(result.attrs.get("synthetic")),
        "methods": _nested(scores, ["method_id"]),
    }
    if groupings:
        document["by"] = list(groupings)
        document["groups"] = _nested(result.scores(groupings, uncertainty=uncertainty), [*groupings, "method_id"])
    if thresholds_of(result):
        document["thresholds"] = _nested(result.threshold_scores(uncertainty=uncertainty), ["threshold", "method_id"])
    if thresholds_of(result) and groupings:
        in_groups = result.threshold_scores(groupings, uncertainty=uncertainty)
        document["thresholds_in_groups"] = _nested(in_groups, ["threshold", *groupings, "method_id"])
    return json.dumps(document, indent=2)
