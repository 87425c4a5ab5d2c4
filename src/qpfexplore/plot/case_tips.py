"""What a tooltip says of a case. Its start is also what links it between charts."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qpfexplore.cases.amounts import mm_per
from qpfexplore.verification.diagnostics.fitted_line import Sample

START = "Start"
AMOUNTS = {"qpf": "QPF", "spread": "Spread", "obs": "Observed", "lower": "Lower bound", "upper": "Upper bound"}


def case_tips(times: np.ndarray, amounts: Any, attrs: Mapping, units: str, chosen: Any = slice(None)) -> dict:
    """``amounts`` has some of AMOUNTS, in mm."""
    tips = {START: times[chosen]}
    for name, label in AMOUNTS.items():
        if name == "spread" and attrs["predictor"] != "spread":
            tips[attrs["predictor"]] = np.asarray(amounts[name], np.float32)[chosen]
        elif name in amounts:
            tips[f"{label} ({units})"] = (np.asarray(amounts[name]) / mm_per(units)).astype(np.float32)[chosen]
    return tips


def sample_tips(sample: Sample, attrs: Mapping, units: str, chosen: Any = slice(None)) -> dict:
    return case_tips(sample.times, vars(sample) | sample.issued, attrs, units, chosen)
