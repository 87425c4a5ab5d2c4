"""Charts of a contest's case and of a player's habits."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qpfexplore.cases.amounts import mm_per
from qpfexplore.plots.chart import BLUE, GREY, ORANGE, Chart, bars, dots, segments


def briefing_chart(recent: Sequence[float], qpf: float, spread: float, units: str) -> Chart:
    per, now = mm_per(units), len(recent)
    layers = [
        bars("observed", np.arange(now), np.array(recent) / per, color=GREY),
        dots("", np.arange(now), np.array(recent) / per, GREY, size=7),
        segments("± spread", now, max(qpf - spread, 0) / per, now, (qpf + spread) / per, ORANGE, line_width=8),
        dots("QPF", now, qpf / per, BLUE, size=11),
    ]
    ticks, top = [*(str(-step) for step in range(now, 0, -1)), "forecast"], 1.1 * max(*recent, qpf + spread, 1) / per
    caption = "Persistence, the forecast to beat, repeats the last bar."
    return Chart(
        "Recent weather",
        "Latest observations",
        f"Amount ({units})",
        layers,
        caption,
        ylim=(-0.04 * top, top),
        xticks=ticks,
    )


def paired_bars_chart(
    title: str, xlabel: str, names: list[str], shares: dict[str, Sequence[float] | np.ndarray], caption: str
) -> Chart:
    layers = [
        bars(label, np.arange(len(names)) + shift, 100 * np.asarray(values), 0.36, colour)
        for (label, values), shift, colour in zip(shares.items(), (-0.19, 0.19), (BLUE, GREY), strict=True)
    ]
    return Chart(title, xlabel, "Share (%)", layers, caption, xticks=names)
