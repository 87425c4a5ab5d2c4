"""One self-contained HTML page of a verification."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from typing import Any

import pandas as pd
import xarray as xr

from qpfexplore import markup, plot
from qpfexplore.app.bridge.embedding import embedded
from qpfexplore.cases.credit import credit_line
from qpfexplore.cases.dates import format_time
from qpfexplore.cases.layout import SHOWN_WARNING_PREFIX, STORED_WARNING_PREFIX, notes_in
from qpfexplore.markup import Html, tag
from qpfexplore.messages import counted
from qpfexplore.methods.base import Method
from qpfexplore.plot.drawing import key
from qpfexplore.plot.drawing.chart import Chart
from qpfexplore.plot.drawing.frame import map_frame
from qpfexplore.plot.drawing.maps import Map
from qpfexplore.plot.scorecards import height_in_pixels
from qpfexplore.plot.scores import CHARTED_SCORES, methods_to_draw
from qpfexplore.verification.result import Verification, all_warnings, heading, regions_of, thresholds_of
from qpfexplore.verification.table_cells import (
    LEADERBOARD_GLOSSARY,
    format_with_interval,
    heavy_rain_cells,
    heavy_rain_title,
    leaderboard_cells,
)
from qpfexplore.verification.threshold_cells import THRESHOLD_GLOSSARY, chance_table, further_tables
from qpfexplore.verification.uncertainty.intervals import INTERVAL_KINDS, Uncertainty

PAGE_STYLE = """
body { max-width: 1100px; margin: 24px auto; padding: 0 16px; }
h1 { font-size: 21px; } h3 { margin-top: 18px; } p { margin: 8px 0; } table { font-size: 14px; }
main { display: flex; flex-wrap: wrap; gap: 20px; margin-top: 20px; } figure { margin: 0; width: 530px; }
section figure { width: auto; overflow-x: auto; }
.map .bk-Figure { height: auto !important; } /* at true aspect a map outgrows its box, and would hide its caption */
"""
GLOSSARY = (
    "A QPF is a forecast amount of precipitation. The hit rate is the share of observations inside the interval. "
    "The interval score is the width plus a penalty for each miss: lower is better."
)
FIGURE_PIXELS = (530, 320)
WIDE_FIGURE_PIXELS = 1090


def _figures(result: Verification, cases: xr.Dataset, uncertainty: Uncertainty, best: str) -> list[Chart | Map]:
    """Define the report's charts, with the best method in bold, and that method's maps."""
    groupings = ["category", "season"]
    for grouping in ("lead", "cycle"):
        if result.scores(grouping).sizes[grouping] > 1:
            groupings.append(grouping)
    drawn_methods = methods_to_draw(result, [best])
    chart_by = partial(
        plot.scores_by.definition, result, methods=drawn_methods, highlight=[best], uncertainty=uncertainty
    )
    figures: list[Chart | Map] = [plot.tradeoff.definition(result, uncertainty=uncertainty)]
    figures += [chart_by(grouping, "interval_score") for grouping in groupings]
    for grouping in groupings:
        figures += [chart_by(grouping, score) for score in CHARTED_SCORES]
    if map_frame(cases):
        figures += [plot.score_map.definition(result, score, method=best) for score in CHARTED_SCORES]
    if map_frame(cases) and regions_of(result):
        figures.append(plot.region_map.definition(result, method=best))
    return figures + _threshold_figures(result, uncertainty)


def _threshold_figures(result: Verification, uncertainty: Uncertainty) -> list[Chart]:
    """Define each threshold's curves, with its best method in bold, and then the QPF's performance diagram."""
    if not thresholds_of(result):
        return []
    scores = result.threshold_scores(uncertainty=uncertainty)
    figures = []
    for threshold in thresholds_of(result):
        best_first = chance_table(scores.sel(threshold=threshold)).index
        if best_first.empty:
            continue
        figures.append(plot.reliability_curve.definition(result, threshold=threshold, method=best_first[0]))
        for curves in (plot.roc_curves, plot.value_curves):
            figures.append(curves.definition(result, threshold=threshold, highlight=[best_first[0]]))
    return [*figures, plot.performance_diagram.definition(scores)]


def _scorecards(
    result: Verification, best_first: list[str], groupings: Sequence[str], uncertainty: Uncertainty
) -> list[Chart]:
    """Define the scorecard of the best method against the next best, if there is a second method."""
    if len(best_first) < 2:
        return []
    grouping = next((name for name in groupings if name != "lead"), "category")
    pair_count = math.comb(len(best_first), 2)
    card = result.scorecard(*best_first[:2], by=grouping, uncertainty=uncertainty.for_many(pair_count))
    chart = plot.scorecard.definition(card.assign_attrs(confidence=uncertainty.confidence))
    caption = chart.caption
    if pair_count > 1:
        caption += f" These are the best two methods, so the marks also allow for the {pair_count} possible pairs."
    return [replace(chart, caption=caption, size=(WIDE_FIGURE_PIXELS, height_in_pixels(len(chart.yticks))))]


def _as_holoviews(figure: Chart | Map) -> Any:
    """Draw a figure without its legend, which the page shows in the caption."""
    if isinstance(figure, Map):
        drawn = figure.for_users()
    else:
        drawn = replace(figure, layers=figure.tipped_layers()).overlay()
    return drawn.opts(backend="bokeh", show_legend=False, toolbar=None)


def _at_usual_size(figure: Chart | Map) -> Chart | Map:
    if isinstance(figure, Map):
        return figure
    return replace(figure, size=FIGURE_PIXELS)


def _further_sections(result: Verification, groupings: Sequence[str], uncertainty: Uncertainty) -> list[Html]:
    """Give the tables by group and by threshold, where any were asked for."""
    parts = []
    for title, cells in further_tables(result, groupings, result.labels, uncertainty).items():
        parts += [tag("h3", title), tag("div", markup.frame_table(cells), kind="scrolls")]
    if thresholds_of(result):
        parts.append(tag("p", THRESHOLD_GLOSSARY, kind="caption"))
    return parts


def _verdict_section(result: Verification, board: pd.DataFrame, uncertainty: Uncertainty) -> list[Html]:
    """Give the conclusion, the warnings and the leaderboard. Doubts about the data are shown above, on their own."""
    warnings = [
        warning for warning in all_warnings(result, uncertainty) if not warning.startswith(SHOWN_WARNING_PREFIX)
    ]
    caption = (
        f"All methods are scored on the same {board['n'].iloc[0]:,} unseen cases. "
        f"In brackets: 95% confidence intervals ({INTERVAL_KINDS[uncertainty.kind]}). {GLOSSARY} {LEADERBOARD_GLOSSARY}"
    )
    return [
        tag("p", result.conclusion(uncertainty=uncertainty), kind="note"),
        *(tag("p", warning, kind="warning") for warning in warnings),
        markup.frame_table(leaderboard_cells(board, result.labels, "mm")),
        tag("p", caption, kind="caption"),
    ]


def _differences_section(result: Verification, best_first: list[str], uncertainty: Uncertainty) -> list[Html]:
    """Give each method's paired difference from the best. Their own intervals may overlap though they differ."""
    best, *others = best_first
    if not others:
        return []
    differences = [result.difference(method_id, best, uncertainty=uncertainty) for method_id in others]
    columns = {
        "Method": [result.labels[method_id] for method_id in others],
        f"Its interval score less that of {result.labels[best]} (mm)": [
            format_with_interval(*row) for row in differences
        ],
    }
    caption = (
        "Methods share their good and bad days, so judge them by these paired differences, and not by the overlap of "
        "their own intervals. Each holds for its pair alone; the verdict above also allows for the number of pairs."
    )
    table = markup.frame_table(pd.DataFrame(columns))
    return [tag("h3", "Paired differences"), table, tag("p", caption, kind="caption")]


def _provenance_section(result: Verification, cases: xr.Dataset, methods: Sequence[Method]) -> list[Html]:
    """Give all that a reader needs to repeat the work, or to doubt it."""
    cases_at_each_point = result.maps(pool_leads=True)["n"].isel(method_id=0)
    cases_at_each_start = result.scores("time")["n"].isel(method_id=0)
    scored_starts = int((cases_at_each_start > 0).sum())
    scored_points = int((cases_at_each_point > 0).sum())
    what_was_scored = (
        f"{int(cases_at_each_point.sum()):,} cases from {counted(scored_starts, 'start')}, "
        f"at {scored_points:,} of the {counted(cases_at_each_point.size, 'point')} in the data."
    )
    all_starts = cases["time"].values
    rows = [
        ("Scored", what_was_scored),
        ("The whole record", f"Starts {format_time(all_starts[0])} to {format_time(all_starts[-1])}."),
    ]
    rows += [("How it was read", note) for note in notes_in(cases.attrs) if not note.startswith(STORED_WARNING_PREFIX)]
    rows += [(method.label, method.description) for method in methods]
    rows.append(("Made by", f"qpfexplore {version('qpfexplore')}"))
    return [tag("h3", "What this rests on"), markup.table(["", ""], rows)]


def report_page(
    result: Verification,
    cases: xr.Dataset,
    methods: Sequence[Method],
    uncertainty: Uncertainty,
    groupings: Sequence[str] = (),
) -> str:
    """Write the page of ``verify --report``. It holds its own scripts, so it needs no server and no network."""
    board = result.leaderboard(uncertainty=uncertainty)
    best = board.index[0]
    scorecards = _scorecards(result, list(board.index), groupings, uncertainty)
    figures = [*scorecards, *map(_at_usual_size, _figures(result, cases, uncertainty, best))]
    bokeh_library, placeholders, drawing_script = embedded([_as_holoviews(figure) for figure in figures])
    captioned_figures = [
        tag("figure", placeholder, key.caption(figure), kind=type(figure).__name__.lower())
        for figure, placeholder in zip(figures, placeholders, strict=True)
    ]
    head = tag(
        "head",
        Html('<meta charset="utf-8"><link rel="icon" href="data:,">'),
        tag("title", heading(result.attrs)),
        tag("style", Html(markup.STYLE + PAGE_STYLE)),
        *bokeh_library,
    )
    body = tag(
        "body",
        tag("h1", heading(result.attrs)),
        markup.data_alert(cases),
        tag("section", *captioned_figures[: len(scorecards)]),
        *_verdict_section(result, board, uncertainty),
        *_differences_section(result, list(board.index), uncertainty),
        tag("h3", f"{heavy_rain_title('mm')}; {board['heavy_n'].iloc[0]:,} cases"),
        markup.frame_table(heavy_rain_cells(board, result.labels)),
        *_further_sections(result, groupings, uncertainty),
        *_provenance_section(result, cases, methods),
        tag("h3", f"Figures, with {result.labels[best]} in bold and on the maps"),
        tag("main", *captioned_figures[len(scorecards) :]),
        tag("p", credit_line(result.attrs), kind="caption"),
        drawing_script,
    )
    return f'<!DOCTYPE html>\n<html lang="en">{head}{body}</html>\n'
