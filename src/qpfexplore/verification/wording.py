"""Scores as the text of table cells, the same on the command line, in the app and in the report."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from qpfexplore.cases.amounts import CATEGORY_EDGES, HEAVY_CATEGORY, format_amount, mm_per

HUGE = 1e5
BOARD_TERMS = (
    "Below and Above are the shares of observations on either side of the interval. Outside training counts the cases "
    "with a QPF or spread larger than any that the method was trained on, which for HPC's is at the point itself."
)


def with_interval(value: float, low: float = math.nan, high: float = math.nan, *, percent: bool = False) -> str:
    if not math.isfinite(value):
        return "–"
    if abs(value) >= HUGE:
        return f"{value:.2g} [{low:.2g}, {high:.2g}]" if math.isfinite(low + high) else f"{value:.2g}"
    size = max(abs(value), min(abs(low), abs(high)), 1e-3)
    scale, digits = (100, 1) if percent else (1, max(1, 2 - math.floor(math.log10(size))))
    text = f"{scale * value:.{digits}f}{'%' * percent}"
    return f"{text} [{scale * low:.{digits}f}, {scale * high:.{digits}f}]" if math.isfinite(low + high) else text


def cells(table: pd.DataFrame, name: str, *, per: float = 1, percent: bool = False) -> list[str]:
    columns = table.reindex(columns=[name, f"{name}_low", f"{name}_high"]) / per
    return [with_interval(*row, percent=percent) for row in columns.to_numpy(float)]


def with_tails(below: float, above: float) -> str:
    """A hit rate with the shares on either side of it."""
    return f"{1 - below - above:.1%} ({below:.1%} below, {above:.1%} above)"


def hits_and_misses(side: np.ndarray, which: str) -> str:
    """``side`` is -1, 0 or 1 for each verified case."""
    if not side.size:
        return f"No forecast {which} was verified."
    below, above = np.count_nonzero(side < 0), np.count_nonzero(side > 0)
    return (
        f"Of {side.size} verified forecasts {which}, {side.size - below - above} were hits; {below} fell below and "
        f"{above} above the interval issued on their day."
    )


def _tail_cells(board: pd.DataFrame, prefix: str = "") -> dict[str, list[str]]:
    names = {"Hit rate": "hit_rate", "Below": "share_below", "Above": "share_above"}
    return {label: cells(board, prefix + name, percent=True) for label, name in names.items()}


def heavy_rain_cells(board: pd.DataFrame, labels: Mapping[str, str]) -> pd.DataFrame:
    return pd.DataFrame({"Method": [labels[method_id] for method_id in board.index], **_tail_cells(board, "heavy_")})


def heavy_rain_title(units: str) -> str:
    return f"In heavy rain (QPF of {format_amount(CATEGORY_EDGES[HEAVY_CATEGORY - 1], units)} {units} or more)"


def leaderboard_cells(board: pd.DataFrame, labels: Mapping[str, str], units: str) -> pd.DataFrame:
    per = mm_per(units)
    columns = {
        "Method": [labels[method_id] for method_id in board.index],
        f"Interval score ({units})": cells(board, "interval_score", per=per),
        **_tail_cells(board),
        f"Width ({units})": cells(board, "mean_width", per=per),
    }
    if "crps" in board:
        columns[f"CRPS ({units})"] = cells(board, "crps", per=per)
    columns["Outside training"] = [f"{count:,}" if count >= 0 else "unknown" for count in board["n_outside_training"]]
    return pd.DataFrame(columns)
