"""Scores as the text of table cells, the same on the command line, in the app and in the report."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from qpfexplore.cases.amounts import CATEGORY_EDGES, HEAVY_CATEGORY, format_amount, mm_per
from qpfexplore.verification.scores.definitions import SCORES, headline_scores
from qpfexplore.verification.scores.score import Score

EXPONENT_FROM = 1e5
"""From this size on, a score is written with an exponent."""
LEADERBOARD_GLOSSARY = (
    "Below and Above are the shares of observations on either side of the interval. Outside training counts the cases "
    "with a QPF or spread larger than any that the method was trained on, which for HPC's is at the point itself."
)


def format_with_interval(value: float, low: float = math.nan, high: float = math.nan, *, percent: bool = False) -> str:
    """Write a score with its confidence interval, if it has one: "12.3 [11.0, 14.1]" or "94.2% [93.0, 95.1]"."""
    if not math.isfinite(value):
        return "–"
    scale = 1
    sign = ""
    if abs(value) >= EXPONENT_FROM:
        number_format = ".2g"
    elif percent:
        number_format = ".1f"
        scale = 100
        sign = "%"
    else:
        # Three significant digits. A value near 0 takes its size from its nearer bound, unless that is 0 too.
        size = max(abs(value), min(abs(low), abs(high))) or max(abs(low), abs(high))
        size = max(1e-3, size)
        decimals = max(1, 2 - math.floor(math.log10(size)))
        number_format = f"z.{decimals}f"  # z drops the sign of what rounds to zero
    text = f"{scale * value:{number_format}}{sign}"
    if not math.isfinite(low + high):
        return text
    return f"{text} [{scale * low:{number_format}}, {scale * high:{number_format}}]"


def score_cells(table: pd.DataFrame, name: str, *, per: float = 1, percent: bool = False) -> list[str]:
    """Write one score of each row of a table, with its interval, after dividing them by ``per``."""
    columns = table.reindex(columns=[name, f"{name}_low", f"{name}_high"]) / per
    return [format_with_interval(value, low, high, percent=percent) for value, low, high in columns.to_numpy(float)]


def format_with_tails(below: float, above: float) -> str:
    """Write a hit rate with the shares on either side of it."""
    return f"{1 - below - above:.1%} ({below:.1%} below, {above:.1%} above)"


def hits_and_misses(side: np.ndarray, which: str) -> str:
    """Count the hits and misses in a sentence. ``side`` is -1 (below), 0 (a hit) or 1 (above) for each case."""
    if not side.size:
        return f"No forecast {which} was verified."
    below = np.count_nonzero(side < 0)
    above = np.count_nonzero(side > 0)
    return (
        f"Of {side.size} verified forecasts {which}, {side.size - below - above} were hits; {below} fell below and "
        f"{above} above the interval issued on their day."
    )


def heavy_rain_title(units: str) -> str:
    return f"In heavy rain (QPF of {format_amount(CATEGORY_EDGES[HEAVY_CATEGORY - 1], units)} {units} or more)"


def _score_column(board: pd.DataFrame, name: str, score: Score, units: str) -> dict[str, list[str]]:
    """Return the heading and the cells of the board's column ``name``."""
    heading = score.short_label or score.label
    if score.units == "mm":
        return {f"{heading} ({units})": score_cells(board, name, per=mm_per(units))}
    return {heading: score_cells(board, name, percent=score.in_percent)}


def score_columns(table: pd.DataFrame, scores: Mapping[str, Score], units: str) -> dict[str, list[str]]:
    """Return the cells, by their headings, of those of the scores that the table has."""
    columns: dict[str, list[str]] = {}
    for name, score in scores.items():
        if name in table:
            columns |= _score_column(table, name, score, units)
    return columns


def _outside_training_cell(count: int) -> str:
    if count < 0:
        return "unknown"
    return f"{count:,}"


def leaderboard_cells(board: pd.DataFrame, labels: Mapping[str, str], units: str) -> pd.DataFrame:
    """Write the headline scores of ``Verification.leaderboard`` as text, a row for each method."""
    columns = {"Method": [labels[method_id] for method_id in board.index]}
    columns |= score_columns(board, headline_scores(), units)
    columns["Outside training"] = [_outside_training_cell(count) for count in board["n_outside_training"]]
    return pd.DataFrame(columns)


def heavy_rain_cells(board: pd.DataFrame, labels: Mapping[str, str]) -> pd.DataFrame:
    """Write the same board's hit rate and two tails in heavy rain."""
    columns = {"Method": [labels[method_id] for method_id in board.index]}
    for name in ("hit_rate", "share_below", "share_above"):
        columns |= _score_column(board, f"heavy_{name}", SCORES[name], "mm")
    return pd.DataFrame(columns)
