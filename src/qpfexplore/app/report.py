"""One self-contained HTML page of a verification."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from importlib.metadata import version

import pandas as pd
import xarray as xr

from qpfexplore import markup, plot
from qpfexplore.app.bridge.embedding import embedded
from qpfexplore.cases.credit import credit_line
from qpfexplore.cases.dates import format_time
from qpfexplore.cases.layout import CHECK, WARNING, notes_in
from qpfexplore.markup import Html, tag
from qpfexplore.messages import counted
from qpfexplore.methods.base import Method
from qpfexplore.plot.drawing import key
from qpfexplore.plot.drawing.chart import Chart
from qpfexplore.plot.drawing.frame import map_frame
from qpfexplore.plot.drawing.maps import Map
from qpfexplore.plot.scores import CHARTED, few_methods
from qpfexplore.verification.report import Verification, all_warnings, heading
from qpfexplore.verification.uncertainty.intervals import KINDS, Uncertainty
from qpfexplore.verification.wording import (
    BOARD_TERMS,
    heavy_rain_cells,
    heavy_rain_title,
    leaderboard_cells,
    with_interval,
)

PAGE_STYLE = """
body { max-width: 1100px; margin: 24px auto; padding: 0 16px; }
h1 { font-size: 21px; } h3 { margin-top: 18px; } p { margin: 8px 0; } table { font-size: 14px; }
main { display: flex; flex-wrap: wrap; gap: 20px; margin-top: 20px; } figure { margin: 0; width: 530px; }
.map .bk-Figure { height: auto !important; } /* at true aspect a map outgrows its box, and would hide its caption */
"""
TERMS = (
    "A QPF is a forecast amount of precipitation. The hit rate is the share of observations inside the interval. "
    "The interval score is the width plus a penalty for each miss: lower is better."
)


def _figures(result: Verification, cases: xr.Dataset, uncertainty: Uncertainty, best: str) -> list[Chart | Map]:
    groups = ["category", "season", *(each for each in ("lead", "cycle") if result.scores(each).sizes[each] > 1)]
    lines = few_methods(result, [best])
    by_group = partial(plot.scores_by.definition, result, methods=lines, highlight=[best], uncertainty=uncertainty)
    figures: list[Chart | Map] = [plot.tradeoff.definition(result, uncertainty=uncertainty)]
    figures += [by_group(group, "interval_score") for group in groups]
    figures += [by_group(group, name) for group in groups for name in CHARTED]
    if map_frame(cases):
        figures += [plot.score_map.definition(result, name, method=best) for name in CHARTED]
    return figures


def _differences(result: Verification, ranked: list[str], uncertainty: Uncertainty) -> list[Html]:
    """The leaderboard's own intervals overlap even where methods clearly differ, so a reader needs the paired ones."""
    best, *others = ranked
    if not others:
        return []
    rows = [result.difference(method_id, best, uncertainty=uncertainty) for method_id in others]
    cells = {
        "Method": [result.labels[method_id] for method_id in others],
        f"Its interval score less that of {result.labels[best]} (mm)": [with_interval(*row) for row in rows],
    }
    caption = (
        "Methods share their good and bad days, so judge them by these paired differences, and not by the overlap of "
        "their own intervals. Each holds for its pair alone; the verdict above also allows for the number of pairs."
    )
    return [tag("h3", "Paired differences"), markup.frame_table(pd.DataFrame(cells)), tag("p", caption, kind="caption")]


def _provenance(result: Verification, cases: xr.Dataset, methods: Sequence[Method]) -> list[Html]:
    """All that a reader needs to repeat the work, or to doubt it."""
    cases_at_points = result.maps(pool_leads=True)["n"].isel(method_id=0)
    starts = int((result.scores("time")["n"].isel(method_id=0) > 0).sum())
    where = f"{int((cases_at_points > 0).sum()):,} of the {counted(cases_at_points.size, 'point')} in the data"
    scored = f"{int(cases_at_points.sum()):,} cases from {counted(starts, 'start')}, at {where}."
    first, last = (format_time(each) for each in cases["time"].values[[0, -1]])
    rows = [("Scored", scored), ("The whole record", f"Starts {first} to {last}.")]
    rows += [("How it was read", note) for note in notes_in(cases.attrs) if not note.startswith(WARNING)]
    rows += [(method.label, method.description) for method in methods]
    rows.append(("Made by", f"qpfexplore {version('qpfexplore')}"))
    return [tag("h3", "What this rests on"), markup.table(["", ""], rows)]


def report_page(result: Verification, cases: xr.Dataset, methods: Sequence[Method], uncertainty: Uncertainty) -> str:
    board = result.leaderboard(uncertainty=uncertainty)
    best = board.index[0]
    figures = _figures(result, cases, uncertainty, best)
    drawn = [
        each.for_users()
        if isinstance(each, Map)
        else replace(each, layers=each.tipped_layers()).overlay(width=530, height=320)
        for each in figures
    ]
    library, places, script = embedded([each.opts(backend="bokeh", show_legend=False, toolbar=None) for each in drawn])
    head = tag(
        "head",
        Html('<meta charset="utf-8"><link rel="icon" href="data:,">'),
        tag("title", heading(result.attrs)),
        tag("style", Html(markup.STYLE + PAGE_STYLE)),
        *library,
    )
    method = f"All methods are scored on the same {board['n'].iloc[0]:,} unseen cases. "
    method += f"In brackets: 95% confidence intervals ({KINDS[uncertainty.kind]})."
    body = tag(
        "body",
        tag("h1", heading(result.attrs)),
        markup.data_alert(cases),
        tag("p", result.conclusion(uncertainty=uncertainty), kind="note"),
        *(
            tag("p", warning, kind="warning")
            for warning in all_warnings(result, uncertainty)
            if not warning.startswith(CHECK)
        ),
        markup.frame_table(leaderboard_cells(board, result.labels, "mm")),
        tag("p", f"{method} {TERMS} {BOARD_TERMS}", kind="caption"),
        *_differences(result, list(board.index), uncertainty),
        tag("h3", f"{heavy_rain_title('mm')}; {board['heavy_n'].iloc[0]:,} cases"),
        markup.frame_table(heavy_rain_cells(board, result.labels)),
        *_provenance(result, cases, methods),
        tag("h3", f"Figures, with {result.labels[best]} in bold and on the maps"),
        tag(
            "main",
            *(
                tag("figure", place, key.caption(each), kind=type(each).__name__.lower())
                for each, place in zip(figures, places, strict=True)
            ),
        ),
        tag("p", credit_line(result.attrs), kind="caption"),
        script,
    )
    return f'<!DOCTYPE html>\n<html lang="en">{head}{body}</html>\n'
