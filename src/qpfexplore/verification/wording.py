"""Scores as the text of table cells, the same on the command line, in the app and in the report."""

from __future__ import annotations

import math
from collections.abc import Mapping

import pandas as pd

from qpfexplore.cases.amounts import mm_per


def with_interval(value: float, low: float = math.nan, high: float = math.nan, *, percent: bool = False) -> str:
    if not math.isfinite(value):
        return "–"
    size = max(abs(value), abs(low), abs(high), 1e-3)
    scale, digits = (100, 1) if percent else (1, max(1, 2 - math.floor(math.log10(size))))
    text = f"{scale * value:.{digits}f}{'%' * percent}"
    return f"{text} [{scale * low:.{digits}f}, {scale * high:.{digits}f}]" if math.isfinite(low + high) else text


def cells(table: pd.DataFrame, name: str, *, per: float = 1, percent: bool = False) -> list[str]:
    columns = table.reindex(columns=[name, f"{name}_low", f"{name}_high"]) / per
    return [with_interval(*row, percent=percent) for row in columns.to_numpy(float)]


def leaderboard_cells(board: pd.DataFrame, labels: Mapping[str, str], units: str) -> pd.DataFrame:
    per = mm_per(units)
    columns = {
        "Method": [labels[method_id] for method_id in board.index],
        f"Interval score ({units})": cells(board, "interval_score", per=per),
        "Hit rate": cells(board, "hit_rate", percent=True),
        "In heavy rain": cells(board, "heavy_hit_rate", percent=True),
        f"Width ({units})": cells(board, "mean_width", per=per),
    }
    if "crps" in board:
        columns[f"CRPS ({units})"] = cells(board, "crps", per=per)
    return pd.DataFrame(columns)
