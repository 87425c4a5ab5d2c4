"""A contest's case, and a player's habits."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from qpfexplore.cases.amounts import category_labels, mm_per
from qpfexplore.contest import standings
from qpfexplore.plot.drawing.chart import Chart, titled
from qpfexplore.plot.drawing.figure import Panels, figure
from qpfexplore.plot.drawing.layers import BLUE, GREEN, GREY, ORANGE, band, bars, dots, segments
from qpfexplore.plot.picking import one_of


@figure
def briefing(
    recent: Sequence[float],
    qpf: float,
    spread: float,
    *,
    interval: tuple[float, float] | None = None,
    units: str = "mm",
    synthetic: bool = False,
) -> Chart:
    """What a contest's player sees of a case.

    Parameters
    ----------
    recent : sequence of float
        The latest observations in mm, oldest first.
    qpf, spread : float
        In mm.
    interval : pair of float, optional
        The player's own, in mm.
    {units}
    synthetic : bool
        Whether to say so in the title.

    {chart}
    """
    per, now = mm_per(units), len(recent)
    ends = np.array(interval or (np.nan, np.nan)) / per
    layers = [
        band("your interval", [-0.6, now + 0.6], ends[0], ends[1], GREEN, 0.2),
        segments("", -0.6, ends, now + 0.6, ends, GREEN).tipped({f"Your bound ({units})": ends}),
        bars("observed", np.arange(now), np.array(recent) / per, color=GREY),
        dots("", np.arange(now), np.array(recent) / per, GREY, size=7),
        segments("± spread", now, max(qpf - spread, 0) / per, now, (qpf + spread) / per, ORANGE, line_width=8),
        dots("QPF", now, qpf / per, BLUE, size=11),
    ]
    ticks = [*(str(-step) for step in range(now, 0, -1)), "forecast"]
    top = 1.1 * max(*recent, 1.5 * (qpf + spread), 1, *(interval or ())) / per
    title = titled("Recent weather", {"synthetic": synthetic})
    caption = "Persistence, the forecast to beat, repeats the last bar."
    return Chart(
        title, "Latest observations", f"Amount ({units})", layers, caption, ylim=(-0.04 * top, top), xticks=ticks
    )


def _paired_bars(
    title: str, xlabel: str, names: list[str], shares: dict[str, Sequence[float] | np.ndarray], caption: str
) -> Chart:
    layers = [
        bars(label, np.arange(len(names)) + shift, 100 * np.asarray(values), 0.36, colour)
        for (label, values), shift, colour in zip(shares.items(), (-0.19, 0.19), (BLUE, GREY), strict=True)
    ]
    return Chart(title, xlabel, "Share (%)", layers, caption, xticks=names, size=(400, 320))


@figure
def contest_habits(entries: pd.DataFrame, player: str, *, units: str = "mm") -> Panels:
    """A player's calibration: where observations fell about their intervals, and their mean chances by category.

    Parameters
    ----------
    entries : pandas.DataFrame
        The Contest tab's *All entries (CSV)*, as ``pandas.read_csv`` gives it.
    player : str
        A name in it.
    {units}

    {layout}
    """
    entries = standings.checked(entries)
    own = entries[entries["name"] == one_of(entries["name"].unique().tolist(), player, "player")]
    attrs = {"synthetic": "synthetic" in own and own["synthetic"].any()}
    (forecast, observed) = standings.category_shares(own)
    intervals = _paired_bars(
        titled("Your intervals", attrs),
        "Where it fell",
        ["below", "within", "above"],
        {"yours": standings.interval_shares(own), "ideal": standings.ideal_interval_shares(own)},
        "Too few within means too narrow. The ideal allows for bounds at 0.",
    )
    chances = _paired_bars(
        titled("Your chances", attrs),
        f"Amount ({units})",
        category_labels(units),
        {"your mean": forecast, "observed": observed},
        "In the long run the pairs should match.",
    )
    return Panels([intervals, chances], 2)
