"""Figures for the forecast contest: the briefing for one case, and a player's calibration."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from qpfexplore.cases.amounts import category_labels, mm_per
from qpfexplore.contest import standings
from qpfexplore.plot.drawing.chart import Chart, chart_title
from qpfexplore.plot.drawing.figure import Panels, figure
from qpfexplore.plot.drawing.layers import BLUE, GREEN, GREY, ORANGE, band, bars, dots, segments
from qpfexplore.plot.picking import choose_one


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
    """Draw what a player sees of a case: the latest observations, and the QPF with its spread.

    Parameters
    ----------
    recent : sequence of float
        The latest observations in mm, oldest first.
    qpf, spread : float
        In mm.
    interval : pair of float, optional
        The player's own interval, in mm.
    {units}
    synthetic : bool
        Whether the title should say that the data is synthetic.

    {chart}
    """
    mm_per_unit = mm_per(units)
    observed_x = np.arange(len(recent))
    forecast_x = len(recent)
    left = -0.6
    right = forecast_x + 0.6
    observed = np.array(recent) / mm_per_unit
    bounds = np.array(interval or (np.nan, np.nan)) / mm_per_unit
    spread_low = max(qpf - spread, 0) / mm_per_unit
    spread_high = (qpf + spread) / mm_per_unit
    layers = [
        band("your interval", [left, right], bounds[0], bounds[1], GREEN, 0.2),
        segments("", left, bounds, right, bounds, GREEN).with_tips({f"Your bound ({units})": bounds}),
        bars("observed", observed_x, observed, color=GREY),
        dots("", observed_x, observed, GREY, size=7),  # so that a dry day shows too
        segments("± spread", forecast_x, spread_low, forecast_x, spread_high, ORANGE, line_width=8),
        dots("QPF", forecast_x, qpf / mm_per_unit, BLUE, size=11),
    ]
    steps_back = [str(step) for step in range(-len(recent), 0)]
    top = 1.1 * max(*recent, 1.5 * (qpf + spread), 1, *(interval or ())) / mm_per_unit
    return Chart(
        chart_title("Recent weather", {"synthetic": synthetic}),
        "Latest observations",
        f"Amount ({units})",
        layers,
        "Persistence, the forecast to beat, repeats the last bar.",
        ylim=(-0.04 * top, top),
        xticks=[*steps_back, "forecast"],
    )


def paired_bars(
    title: str, xlabel: str, names: list[str], shares: dict[str, Sequence[float] | np.ndarray], caption: str
) -> Chart:
    """Draw two series of shares, given by their labels, as a blue and a grey bar side by side at each name."""
    (first_label, first_shares), (second_label, second_shares) = shares.items()
    x = np.arange(len(names))
    layers = [
        bars(first_label, x - 0.19, 100 * np.asarray(first_shares), width=0.36, color=BLUE),
        bars(second_label, x + 0.19, 100 * np.asarray(second_shares), width=0.36, color=GREY),
    ]
    return Chart(title, xlabel, "Share (%)", layers, caption, xticks=names, size=(400, 320))


@figure
def contest_habits(entries: pd.DataFrame, player: str, *, units: str = "mm") -> Panels:
    """Draw a player's calibration: where observations fell about their intervals, and their chances by category.

    Parameters
    ----------
    entries : pandas.DataFrame
        The Contest tab's *All entries (CSV)*, as ``pandas.read_csv`` gives it.
    player : str
        A player's name, as it stands in ``entries``.
    {units}

    {layout}
    """
    entries = standings.checked(entries)
    player = choose_one(entries["name"].unique().tolist(), player, "player")
    player_entries = entries[entries["name"] == player]
    attrs = {"synthetic": "synthetic" in player_entries and player_entries["synthetic"].any()}
    mean_chances, observed_shares = standings.category_shares(player_entries)
    intervals = paired_bars(
        chart_title("Your intervals", attrs),
        "Where it fell",
        ["below", "within", "above"],
        {"yours": standings.interval_shares(player_entries), "ideal": standings.ideal_interval_shares(player_entries)},
        "Too few within means too narrow. The ideal allows for bounds at 0.",
    )
    chances = paired_bars(
        chart_title("Your chances", attrs),
        f"Amount ({units})",
        category_labels(units),
        {"your mean": mean_chances, "observed": observed_shares},
        "In the long run the pairs should match.",
    )
    return Panels([intervals, chances], columns=2)
