"""One cell of a table, whatever type its format gave it."""

import numpy as np
import pandas as pd

UNCOMPUTED = "=..."  # stands for a spreadsheet's formula whose value the file lacks
MISSING_WORDS = {"", "m", "na", "n/a", "#n/a", "#na", "<na>", "nan", "-nan", "null", "none", "missing", "-", "--", "."}
MISSING_WORDS |= {"?", "\u2013", "\u2014", "\\n", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}


def cell_text(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(value).removesuffix(".0")
    return "" if value is None or value is pd.NA or value is pd.NaT else str(value).strip()
