"""Draw a tree of strata: its questions from left to right, and then each stratum's cases and misses."""

from __future__ import annotations

import textwrap
from typing import NamedTuple

import numpy as np
import pandas as pd

from qpfexplore.messages import InputError
from qpfexplore.methods.trees.splits import NO, YES, branch_paths, split_at
from qpfexplore.methods.trees.strata_tree import StrataTree
from qpfexplore.methods.trees.words import answer_in_brief, rule_in_words
from qpfexplore.plot.drawing.chart import Chart, chart_title
from qpfexplore.plot.drawing.figure import figure
from qpfexplore.plot.drawing.layers import BLUE, GREY, INK, RED, Layer, boxes, segments, words
from qpfexplore.plot.picking import require_result
from qpfexplore.plot.resting_on import footnote_of
from qpfexplore.verification.result import Verification, misses_by_stratum
from qpfexplore.verification.score_tables import as_table

# Positions along x are shares of the figure's width. Along y, each stratum has a row that is 1 high.
ROOT_WIDTH = 0.04
TREE_WIDTH = 0.71
COLUMN_GAP = 0.018
WIDEST_COLUMN = 0.22
NUMBER_COLUMNS = {"cases": 0.835, "below": 0.915, "above": 0.995}
"""Where each column of numbers ends."""
BOX_HEIGHT = 0.92
FEWEST_ROWS = 8
"""A smaller tree is centred among this many rows, so that its boxes do not grow tall."""
LETTERS_ACROSS = 125
"""About how many letters of the boxes' type fit across the whole figure."""
BRANCH_COLOUR = "#eef1f4"
STRATUM_COLOUR = "#d6eaf8"


class Box(NamedTuple):
    left: float
    bottom: float
    right: float
    top: float

    @property
    def middle(self) -> float:
        return (self.bottom + self.top) / 2


def _row_count(tree: StrataTree) -> int:
    return max(len(tree.paths), FEWEST_ROWS)


def branch_boxes(tree: StrataTree) -> dict[str, Box]:
    """Place each branch's box, by its path. The first stratum is on top, and a branch is midway between its two."""
    top_row = (_row_count(tree) + len(tree.paths)) / 2 - 0.5
    middles = {path: top_row - row for row, path in enumerate(tree.paths)}
    for split in reversed(tree.splits):
        middles[split.path] = (middles[split.path + NO] + middles[split.path + YES]) / 2
    depth = max(len(path) for path in tree.paths)
    column_width = min((TREE_WIDTH - ROOT_WIDTH) / max(depth, 1), WIDEST_COLUMN)
    placed = {}
    for path in branch_paths(tree.splits):
        right = ROOT_WIDTH + len(path) * column_width
        left = 0.0
        if path:
            left = right - column_width + COLUMN_GAP
        placed[path] = Box(left, middles[path] - BOX_HEIGHT / 2, right, middles[path] + BOX_HEIGHT / 2)
    return placed


def branch_at(tree: StrataTree, x: float, y: float) -> str | None:
    """Return the path of the branch that is drawn at a place. A stratum also owns its row of numbers."""
    for path, box in branch_boxes(tree).items():
        if box.bottom <= y <= box.top and box.left <= x and (x <= box.right or path in tree.paths):
            return path
    return None


def _box_text(tree: StrataTree, path: str, box: Box, units: str) -> str:
    """Write the answer that leads to a branch, in one line or two, cut short to fit. The tooltip has it in full."""
    split = split_at(tree.splits, path[:-1])
    if not path or split is None:
        return "All"
    letters = int(LETTERS_ACROSS * (box.right - box.left))
    lines = [split.described.short_label, answer_in_brief(split, path.endswith(YES), units)]
    if len(" ".join(lines)) <= letters - 2:
        return " ".join(lines)
    return "\n".join(_cut_short(line, letters) for line in lines)


def _cut_short(text: str, letters: int) -> str:
    if len(text) <= letters:
        return text
    return f"{text[: letters - 1]}…"


def _connectors(tree: StrataTree, placed: dict[str, Box]) -> Layer:
    """Join each branch to its two by a fork."""
    ends = []
    for split in tree.splits:
        parent, no, yes = (placed[split.path + answer] for answer in ("", NO, YES))
        fork = parent.right + COLUMN_GAP / 2
        ends += [(parent.right, parent.middle, fork, parent.middle), (fork, no.middle, fork, yes.middle)]
        ends += [(fork, child.middle, child.left, child.middle) for child in (no, yes)]
    x0, y0, x1, y1 = np.reshape(ends, (-1, 4)).T
    return segments("", x0, y0, x1, y1, GREY, line_width=1.3)


def _box_layers(tree: StrataTree, placed: dict[str, Box], chosen: str | None, units: str) -> list[Layer]:
    """Draw the boxes and their words. The chosen one is white on blue."""
    others = [path for path in placed if path != chosen]
    layers = []
    for paths, fill, ink in (
        ([path for path in others if path not in tree.paths], BRANCH_COLOUR, INK),
        ([path for path in others if path in tree.paths], STRATUM_COLOUR, INK),
        ([path for path in placed if path == chosen], BLUE, "white"),
    ):
        left, bottom, right, top = np.reshape([placed[path] for path in paths], (-1, 4)).T
        rules = np.array([rule_in_words(tree.splits, path, units) for path in paths], str)
        texts = [_box_text(tree, path, placed[path], units) for path in paths]
        style = {"text_align": "center", "text_baseline": "middle", "text_font_size": "7.5pt", "text_color": ink}
        layers.append(boxes("", left, bottom, right, top, fill).with_tips({"Cases with": rules}))
        layers.append(words((left + right) / 2, (bottom + top) / 2, texts, **style))
    return layers


def _stratum_numbers(tree: StrataTree, result: Verification | None) -> pd.DataFrame:
    """Return each stratum's cases and misses, and on which side they are clearly too many, as far as that is known."""
    if result is None:
        return tree.rules().assign(too_many_below=False, too_many_above=False)
    if tree.id not in result.labels:
        raise InputError(f"{tree.label} was not verified in this result; give the one from verify(cases, [tree, ...])")
    numbers = as_table(misses_by_stratum(result, tree.id))
    if len(numbers) != len(tree.paths):
        raise InputError(f"this result is that of another tree named {tree.id!r}; verify this one")
    promised = (1 - result.attrs["level"]) / 2
    too_many = {f"too_many_{side}": numbers[f"share_{side}_low"] > promised for side in ("below", "above")}
    return numbers.assign(cases=numbers["n"], **too_many)


def _number_layers(tree: StrataTree, placed: dict[str, Box], numbers: pd.DataFrame) -> list[Layer]:
    """Write each stratum's number, cases and misses in its row, with a dotted line to lead the eye there."""
    rows = [placed[path].middle for path in tree.paths]
    heading_row = rows[0] + 0.85
    plain = [(TREE_WIDTH + 0.024, row, str(number)) for number, row in enumerate(rows, start=1)]
    flagged = []
    if numbers["cases"].notna().any():
        plain += [(x, heading_row, heading) for heading, x in NUMBER_COLUMNS.items()]
        plain += [(NUMBER_COLUMNS["cases"], row, f"{n:,}") for row, n in zip(rows, numbers["cases"], strict=True)]
    for side in ("below", "above"):
        for row, share, is_too_many in zip(rows, numbers[f"share_{side}"], numbers[f"too_many_{side}"], strict=True):
            if is_too_many:
                flagged.append((NUMBER_COLUMNS[side], row, f"▲ {share:.1%}"))
            elif np.isfinite(share):
                plain.append((NUMBER_COLUMNS[side], row, f"{share:.1%}"))
    box_ends = [placed[path].right for path in tree.paths]
    layers = [segments("", box_ends, rows, TREE_WIDTH, rows, GREY, line_width=1, line_dash="dotted")]
    for cells, colour in ((plain, INK), (flagged, RED)):
        cells_table = pd.DataFrame(cells, columns=["x", "y", "text"]).astype({"x": float, "y": float})
        style = {"text_align": "right", "text_baseline": "middle", "text_font_size": "8.5pt", "text_color": colour}
        layers.append(words(cells_table["x"], cells_table["y"], cells_table["text"].tolist(), **style))
    return layers


@figure
def strata_tree(
    tree: StrataTree, result: Verification | None = None, *, chosen: int | str | None = None, units: str = "mm"
) -> Chart:
    """Draw a tree of strata, with each stratum's cases and the shares of them that fell below and above its interval.

    Parameters
    ----------
    tree : StrataTree
        From ``grow_strata``, or your own.
    result : Verification, optional
        From ``verify``, with this tree among the methods. Without it, the numbers are those of ``tree.rules()``.
    chosen : int or str, optional
        The number of a stratum, or the path of a branch, to pick out.
    {units}

    {chart}
    """
    require_result(tree, StrataTree, "grow_strata")
    caption = "Follow the answers from the left."
    source: StrataTree | Verification = tree
    if result is not None:
        require_result(result, Verification, "verify")
        source = result
        promised = 50 * (1 - result.attrs["level"])
        caption += f" Of the verified cases, {promised:.3g}% may miss on each side; ▲ is clearly more."
    elif tree.attrs:
        caption += " The numbers are for held-out training cases."
    if chosen is not None:
        chosen = tree.path_of(chosen)
    placed = branch_boxes(tree)
    layers = [
        _connectors(tree, placed),
        *_box_layers(tree, placed, chosen, units),
        *_number_layers(tree, placed, _stratum_numbers(tree, result)),
    ]
    rows = _row_count(tree)
    return Chart(
        chart_title("Strata", source.attrs, textwrap.shorten(tree.label, 40, placeholder="…")),
        xlabel="",
        ylabel="",
        layers=layers,
        caption=caption,
        xlim=(-0.005, 1.005),
        ylim=(-0.1, rows + 0.8),
        size=(940, 110 + 32 * rows),
        footnote=footnote_of(source, caption),
    )
