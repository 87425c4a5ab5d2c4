"""Axis limits that one wild method cannot stretch until the others' lines run together."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from qpfexplore.messages import listed
from qpfexplore.plot.drawing.chart import Limits

WILD = 5
"""A method is left off a chart when it reaches this many times as far as the middle one."""
POOLED_REACH, GROUPED_REACH = 3, 8
"""The least reach of a rate, in points. Within a group, such as heavy rain, a large miss is the finding itself."""
LEAST_ROOM_IN_PERCENT = 3


def runaways(reaches: np.ndarray) -> np.ndarray:
    finite = np.sort(reaches[np.isfinite(reaches) & (reaches > 0)])
    return reaches > WILD * finite[(finite.size - 1) // 2] if finite.size else np.zeros(reaches.size, bool)


def readable_limits(
    values: np.ndarray, promised: float | None = None, least_reach: float = POOLED_REACH
) -> tuple[Limits, np.ndarray]:
    """Limits for values over (method, estimate and its two bounds, ...), and which methods run off them.

    An amount reaches out from 0, and a percentage from what was ``promised``. Error bars get only so much room.
    """
    values = values.reshape(len(values), 3, -1)
    reaches = np.fmax.reduce(np.abs(values[:, 0] - (promised or 0)), axis=1)
    left_out = runaways(reaches if promised is None else np.fmax(reaches, least_reach))
    if promised is not None and left_out.sum() > max(1, left_out.size / 3):  # so many are the finding, and no strays
        left_out[:] = False
    kept = values[~left_out]
    estimates = np.r_[kept[:, 0][np.isfinite(kept[:, 0])], [] if promised is None else promised]
    if not estimates.size:
        return (0, 1), left_out
    room = max(np.ptp(estimates), 0.5 * estimates.max() if promised is None else LEAST_ROOM_IN_PERCENT)
    shown = np.clip(np.r_[estimates, kept[np.isfinite(kept)]], estimates.min() - room, estimates.max() + room)
    pad = 0.06 * np.ptp(shown) or 0.5
    low, high = float(shown.min() - pad), float(shown.max() + pad)
    return (low, high), left_out & ((values[:, 0] < low) | (values[:, 0] > high)).any(axis=1)


def off_the_chart(labels: Mapping[str, str], left_out: np.ndarray) -> str:
    names = [label for label, off in zip(labels.values(), left_out, strict=True) if off]
    return f" Off the chart: {listed(names)}." if names else ""
