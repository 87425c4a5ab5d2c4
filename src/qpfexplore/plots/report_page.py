"""One self-contained HTML page of a verification."""

from __future__ import annotations

import holoviews as hv
import xarray as xr
from bokeh.embed import components
from bokeh.resources import Resources

from qpfexplore.plots import markup
from qpfexplore.plots.chart import Chart, synthetic_title
from qpfexplore.plots.comparison import CHARTED, grouped_chart, tradeoff_chart
from qpfexplore.plots.frame import map_frame
from qpfexplore.plots.maps import Map, Scale
from qpfexplore.plots.markup import Html, tag
from qpfexplore.verification.cautions import CHECK
from qpfexplore.verification.report import Verification, all_warnings, heading
from qpfexplore.verification.uncertainty import KINDS, Uncertainty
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
    figures: list[Chart | Map] = []
    for group in ("category", "season", "lead")[: 3 if cases.sizes["lead"] > 1 else 2]:
        scores = result.scores(group, uncertainty=uncertainty)
        figures += [grouped_chart(scores, group, name, result.labels, [best], "mm") for name in CHARTED]
    if frame := map_frame(cases):
        maps, label = result.maps(pool_leads=True).sel(method_id=best), result.labels[best]
        rate, below, above, width = (maps[name].values.ravel() for name in CHARTED)
        tail = Scale.about_tail(result.attrs["level"])
        figures += [
            Map(frame, f"Hit rate · {label}", rate, Scale.about_level(result.attrs["level"]), "Red is too few hits."),
            Map(frame, f"Share below · {label}", below, tail, "Red is too many observations below the interval."),
            Map(frame, f"Share above · {label}", above, tail, "Red is too many observations above the interval."),
            Map(frame, f"Mean width (mm) · {label}", width, Scale.spanning(width, from_zero=True), "Dark is wide."),
        ]
    return [*figures, tradeoff_chart(result.scores(uncertainty=uncertainty), result.labels, "mm")]


def report_page(result: Verification, cases: xr.Dataset, uncertainty: Uncertainty) -> str:
    hv.Store.set_current_backend("bokeh")
    board = result.leaderboard(uncertainty=uncertainty)
    figures = _figures(result, cases, uncertainty, board.index[0])
    options: dict = {"width": 530, "height": 320, "show_legend": False, "toolbar": None}
    drawn = [hv.render(each.overlay(**options), backend="bokeh") for each in figures]
    for figure in drawn:
        figure.title.text = synthetic_title(figure.title.text, bool(result.attrs.get("synthetic")))
    script, places = components(drawn)
    library = (tag("script", Html(code)) for code in Resources(mode="inline", components=["bokeh"]).js_raw)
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
            *(
                tag("figure", Html(place), markup.caption(each, each.caption))
                for each, place in zip(figures, places, strict=True)
            ),
        ),
        Html(script),
    )
    return f'<!DOCTYPE html>\n<html lang="en">{head}{body}</html>\n'
