"""One self-contained HTML page of a verification."""

from __future__ import annotations

from dataclasses import replace

import xarray as xr

from qpfexplore import markup, plot
from qpfexplore.app.bridge.embedding import embedded
from qpfexplore.cases.credit import credit_line
from qpfexplore.cases.layout import CHECK
from qpfexplore.markup import Html, tag
from qpfexplore.plot.drawing import key
from qpfexplore.plot.drawing.chart import Chart
from qpfexplore.plot.drawing.frame import map_frame
from qpfexplore.plot.drawing.maps import Map
from qpfexplore.plot.scores import CHARTED
from qpfexplore.verification.report import Verification, all_warnings, heading
from qpfexplore.verification.uncertainty.intervals import KINDS, Uncertainty
from qpfexplore.verification.wording import BOARD_TERMS, heavy_rain_cells, heavy_rain_title, leaderboard_cells

PAGE_STYLE = """
body { max-width: 1100px; margin: 24px auto; padding: 0 16px; }
h1 { font-size: 21px; } p { margin: 8px 0; } table { font-size: 14px; }
main { display: flex; flex-wrap: wrap; gap: 20px; margin-top: 20px; } figure { margin: 0; width: 530px; }
"""
TERMS = (
    "A QPF is a forecast amount of precipitation. The hit rate is the share of observations inside the interval. "
    "The interval score is the width plus a penalty for each miss: lower is better."
)


def _figures(result: Verification, cases: xr.Dataset, uncertainty: Uncertainty, best: str) -> list[Chart | Map]:
    groups = ["category", "season", *(each for each in ("lead", "cycle") if result.scores(each).sizes[each] > 1)]
    figures: list[Chart | Map] = [
        plot.scores_by.definition(result, group, name, highlight=[best], uncertainty=uncertainty)
        for group in groups
        for name in CHARTED
    ]
    if map_frame(cases):
        figures += [plot.score_map.definition(result, name, method=best) for name in CHARTED]
    return [*figures, plot.tradeoff.definition(result, uncertainty=uncertainty)]


def report_page(result: Verification, cases: xr.Dataset, uncertainty: Uncertainty) -> str:
    board = result.leaderboard(uncertainty=uncertainty)
    figures = _figures(result, cases, uncertainty, board.index[0])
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
        tag("h3", f"{heavy_rain_title('mm')}; {board['heavy_n'].iloc[0]:,} cases"),
        markup.frame_table(heavy_rain_cells(board, result.labels)),
        tag(
            "main",
            *(tag("figure", place, key.caption(each)) for each, place in zip(figures, places, strict=True)),
        ),
        tag("p", credit_line(result.attrs), kind="caption"),
        script,
    )
    return f'<!DOCTYPE html>\n<html lang="en">{head}{body}</html>\n'
