"""What is assumed, left out or doubted in a teacher's input."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from qpfexplore.messages import counted, join_shortened


@dataclass
class Findings:
    """What the teacher is told about their input. With a warning, nothing is stored until they agree."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def keep_days(table: pd.DataFrame, is_kept: np.ndarray, why_not: str, findings: Findings) -> pd.DataFrame:
    """Return the rows that are kept, and tell the teacher of the others."""
    left_out = table.index[~is_kept]
    if len(left_out):
        examples = join_shortened([day.date() for day in left_out], limit=4)
        findings.notes.append(f"{counted(len(left_out), 'row')} left out as {why_not}: {examples}")
    return table[is_kept]
