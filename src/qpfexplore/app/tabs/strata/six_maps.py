"""HPC's six methods side by side, on maps and by category of QPF."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import panel as pn

from qpfexplore import plot
from qpfexplore.api.runs import best_method_map
from qpfexplore.app.bridge.chart_canvas import ChartCanvas
from qpfexplore.app.bridge.controls import column, heading, row, text_pane
from qpfexplore.app.bridge.map_canvas import Zoom
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.status import Status
from qpfexplore.app.shell.view import View
from qpfexplore.app.tabs.tab import Tab, show_each
from qpfexplore.markup import Html, tag
from qpfexplore.methods.hpc.stratification import HPC_METHODS
from qpfexplore.methods.registry import METHODS
from qpfexplore.plot.drawing import key
from qpfexplore.plot.drawing.maps import Map
from qpfexplore.plot.strata import CONTRASTED, SHOWN_BY_CATEGORY
from qpfexplore.verification.basis import basis_sentences
from qpfexplore.verification.report import Verification, comparison_warnings
from qpfexplore.verification.wording import heavy_rain_title


class SixMaps(Tab):
    key, title = "maps", "Side by side"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        parts = [self._maps()] if self.workspace.frame else []
        lesson = text_pane(css_classes=["lesson"])
        charts = [ChartCanvas(215, 48, least_width=300) for _ in SHOWN_BY_CATEGORY]
        title = heading("Why Method 4 is narrow, and where it pays")
        body = column(title, lesson, row(*(each.view for each in charts)))
        parts.append(self.section("The scores by amount", _by_category, partial(show_each, [lesson, *charts]), body))
        self.view = self.framed(*parts)

    def _maps(self) -> pn.Row:
        zoom, caption = Zoom(), text_pane(margin=(0, 8))
        maps = [self.point_map(165, zoom, terse=True, least_width=200) for _ in HPC_METHODS]
        views = [each.view for each in maps]
        six = column(row(*views[:3]), row(*views[3:]), caption, flex=7, least_width=620)
        best = self.point_map(250)
        return row(
            self.section("The six maps", _score_maps, partial(show_each, [*maps, caption]), six),
            self.section("The best method", _best_map, best.show, row(best.view, flex=3, least_width=330)),
            margin=(6, 0, 0, 0),
        )


def _score_maps(view: View) -> list:
    like, maps = view.mapped(METHODS["m4"]), []
    for method in HPC_METHODS:
        if method.id in like.labels:
            maps.append(view.draw(plot.score_map, like, view.strata_map, method=method.id))
        else:
            maps.append(view.draw(plot.score_map, view.mapped(method), view.strata_map, like=like))
    caption = f"{maps[0].caption} All six share a scale, and zoom together."
    return [*maps, key.caption(replace(maps[0], caption=caption))]


def _best_map(view: View) -> Map:
    return view.calls.draw(plot.best_map, view.run("best", best_method_map, level=view.level))


def _lesson(view: View, result: Verification) -> Html:
    """The mechanism is always the same, but its outcome is this data's own."""
    widths, units = view.calls.ask(result.table)["mean_width"], view.units
    heavy = view.calls.ask(result.scores, "intensity").sel(intensity="heavy")
    text = (
        "Method 1 fits one line to all wet cases. Method 4 trains each forecast only on cases up to its own size, so "
        "light forecasts are spared the errors of downpours, while heavy ones still learn mostly from light cases."
    )
    finding = ""
    if widths["m1"] > 0:
        change = widths["m4"] / widths["m1"] - 1
        finding = f" Here its intervals are {abs(change):.0%} {'narrower' if change <= 0 else 'wider'} than Method 1's."
    if heavy["n"][0]:
        one, four = (heavy["hit_rate"].sel(method_id=each).item() for each in CONTRASTED)
        finding += (
            f" {heavy_rain_title(units)} it hits {four:.1%} of {heavy['n'][0].item():,} cases, against Method 1's "
            f"{one:.1%}."
        )
    lesson = tag("p", text, tag("b", finding), " The data is synthetic." if result.attrs.get("synthetic") else "")
    resting_on = " ".join([basis_sentences(result.attrs), *comparison_warnings(result, units)])
    return tag("div", lesson, tag("p", resting_on, kind="caption"))


def _by_category(view: View) -> list:
    result = view.verified("result", HPC_METHODS)
    charts = [view.draw(plot.scores_by, result, "category", name, highlight=CONTRASTED) for name in SHOWN_BY_CATEGORY]
    return [_lesson(view, result), *charts]
