"""A scorecard's picture: a row for each group of cases, and under each score a column for each lead."""

from __future__ import annotations

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import mm_per
from qpfexplore.messages import InputError
from qpfexplore.plot.drawing.chart import Chart, chart_title
from qpfexplore.plot.drawing.figure import figure
from qpfexplore.plot.drawing.layers import BLUE, INK, RED, Layer, boxes, words
from qpfexplore.plot.drawing.series import labels_in
from qpfexplore.plot.picking import require_result, threshold_label
from qpfexplore.plot.resting_on import footnote_of
from qpfexplore.plot.where_better import group_names, shorten_rules

NOISE_COLOUR = "#dde2e7"
UNJUDGED_COLOUR = "#f7f1df"
ROW_PIXELS = 23
PIXELS_AROUND_ROWS = 105
"""For the title, the scores' names and the axis of leads."""
COLUMN_PIXELS = 44
LEAST_SCORE_PIXELS = 88
MOST_COLUMNS_WITH_NUMBERS = 24
MOST_LEAD_TICKS = 36
LEAST_PERCENT_AS_FACTOR = 1000
"""A larger change would not fit its cell in per cent, so it is written as a factor."""
HALF_WIDTH = 0.47
HALF_HEIGHT = 0.45
GAP_BETWEEN_SCORES = 0.12
"""The first and last cell of a score each give up this share of a column, which sets the scores apart."""
CENTRED = {"text_align": "center", "text_baseline": "middle", "text_font_size": "8.5pt"}


def height_in_pixels(row_count: int) -> int:
    return PIXELS_AROUND_ROWS + ROW_PIXELS * row_count


def _score_names(card: xr.Dataset, units: str) -> list[str]:
    names = []
    for label, threshold in zip(card["score_label"].values, card["threshold"].values, strict=True):
        if np.isfinite(threshold):
            label = f"{label} {threshold_label(threshold, units).removesuffix(f' {units}')}"
        names.append(str(label))
    return names


def _cell_text(percent: float, difference: float, *, is_clear: bool, with_number: bool) -> str:
    """Write a cell's change in per cent. A clear one has an arrow for its sign, to stand out without colour too."""
    arrow = ""
    if is_clear:
        arrow = {-1: "▼", 1: "▲"}[np.sign(difference)]
    if not with_number or not np.isfinite(percent):
        return arrow
    if percent >= LEAST_PERCENT_AS_FACTOR:
        return f"{arrow}×{1 + percent / 100:.0f}"
    number = f"{abs(percent):.0f}"
    if 0 < abs(percent) < 9.95:
        number = f"{abs(percent):.1f}"
    if is_clear or not float(number):
        return arrow + number
    return {-1: "−", 1: "+"}[np.sign(percent)] + number


def _explain_numbers(card: xr.Dataset) -> str:
    """Say what the numbers in the cells are. Factors and blanks are explained only if this card has some."""
    percents = card["percent"].values[np.isfinite(card["low"].values)]
    sentences = ["Each number is A's score less B's, in per cent of B's."]
    if (percents >= LEAST_PERCENT_AS_FACTOR).any():
        sentences.append("After a ×, it is A's score divided by B's.")
    if np.isnan(percents).any():
        sentences.append("There is none where B's score is 0 and A's is not.")
    return " ".join(sentences)


def _cell_layers(card: xr.Dataset, score_names: list[str], row_names: list[str], units: str) -> list[Layer]:
    """Return the coloured cells, and then the words in them."""
    score, lead, row = (index.ravel() for index in np.indices(card["difference"].shape))
    lead_count = card.sizes["lead"]
    x = score * lead_count + lead
    y = len(row_names) - 1 - row
    left = x - HALF_WIDTH + GAP_BETWEEN_SCORES * (lead == 0) * (lead_count > 1)
    right = x + HALF_WIDTH - GAP_BETWEEN_SCORES * (lead == lead_count - 1) * (lead_count > 1)
    per = np.where(card["score_units"].values == "mm", mm_per(units), 1)[score]
    difference, low, high = (card[name].values.ravel() / per for name in ("difference", "low", "high"))
    percent = card["percent"].values.ravel()
    is_clear = card["significant"].values.ravel()
    tips = {
        "Score": np.array(score_names)[score],
        "Lead (h)": card["lead"].values[lead].astype(float),
        "Group": np.array(row_names)[row],
        "A − B": difference,
        "From": low,
        "To": high,
        "Per cent of B": percent,
        "Cases": card["n"].values.ravel().astype(float),
    }
    verdicts = {
        "▼ A clearly better": (is_clear & (difference < 0), BLUE),
        "▲ A clearly worse": (is_clear & (difference > 0), RED),
        "could be noise": (~is_clear & np.isfinite(low), NOISE_COLOUR),
        "too few starts or events to judge": (np.isnan(low), UNJUDGED_COLOUR),
    }
    layers = []
    for label, (cells, colour) in verdicts.items():
        drawn = boxes(label, left[cells], y[cells] - HALF_HEIGHT, right[cells], y[cells] + HALF_HEIGHT, colour)
        layers.append(drawn.with_tips({name: values[cells] for name, values in tips.items()}))

    has_room = x.max() < MOST_COLUMNS_WITH_NUMBERS
    has_number = has_room & np.isfinite(low)
    texts = [
        _cell_text(percent[cell], difference[cell], is_clear=is_clear[cell], with_number=has_number[cell])
        for cell in range(x.size)
    ]
    for cells, colour in ((is_clear, "white"), (~is_clear, "#4d5966")):
        middles = (left[cells] + right[cells]) / 2
        layers.append(words(middles, y[cells], np.array(texts)[cells].tolist(), text_color=colour, **CENTRED))
    return layers


def _lead_ticks(card: xr.Dataset) -> list[str]:
    """Name the lead of each column. Where the columns are many, each score names only some."""
    names = [f"{lead:g}" for lead in card["lead"].values]
    step = 1 + len(names) * card.sizes["score"] // (MOST_LEAD_TICKS + 1)
    ticks = [""] * len(names)
    ticks[::step] = names[::step]
    return ticks * card.sizes["score"]


@figure
def scorecard(card: xr.Dataset, *, units: str = "mm") -> Chart:
    """One method against another over scores, leads and groups of cases. Only clear differences are in colour.

    Parameters
    ----------
    card : xarray.Dataset
        From ``Verification.scorecard``.
    {units}

    {chart}
    """
    require_result(card, xr.Dataset, "Verification.scorecard", "percent", "significant", "score_label")
    if card["difference"].ndim != 3:
        raise InputError("this figure draws scores, leads and groups; select with lists, as in .sel(lead=[24])")
    axis_label, row_names = group_names(card[card["difference"].dims[-1]], units)
    score_names = _score_names(card, units)
    lead_count = card.sizes["lead"]
    column_count = len(score_names) * lead_count
    middles = np.arange(len(score_names)) * lead_count + (lead_count - 1) / 2
    layers = _cell_layers(card, score_names, row_names, units)
    layers.append(words(middles, len(row_names), score_names, text_color=INK, **CENTRED))

    attrs = card.attrs
    first, second = (labels_in(attrs).get(attrs[key], attrs[key]) for key in ("first", "second"))
    caption = (
        f"The marks are at {100 * attrs['confidence']:g}% confidence, after allowing for all "
        f"{attrs['groups_tested']:,} cells. Width trades against misses; the interval score weighs both."
    )
    if column_count <= MOST_COLUMNS_WITH_NUMBERS:
        caption = f"{_explain_numbers(card)} {caption}"
    score_pixels = max(
        LEAST_SCORE_PIXELS, COLUMN_PIXELS * min(lead_count, MOST_COLUMNS_WITH_NUMBERS / len(score_names))
    )
    return Chart(
        chart_title(f"Scorecard: {first} (A) against {second} (B)", attrs),
        "Lead (h)",
        axis_label,
        layers,
        caption,
        xlim=(-0.55, column_count - 0.45),
        ylim=(-0.55, len(row_names) + 0.5),
        xticks=_lead_ticks(card),
        yticks=shorten_rules(row_names)[::-1],
        size=(150 + round(score_pixels * len(score_names)), 60 + height_in_pixels(len(row_names))),
        footnote=footnote_of(card, caption),
    )
