"""HPC's six methods at one point: their fits for one QPF, and how each of their strata did."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import pandas as pd

from qpfexplore import plot
from qpfexplore.api.closer import strata_at
from qpfexplore.app.bridge.chart_canvas import Cases, ChartCanvas
from qpfexplore.app.bridge.controls import column, row, text_pane
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.status import Status
from qpfexplore.app.shell.view import View
from qpfexplore.app.tabs.downloads import Table, TableView
from qpfexplore.app.tabs.tab import Tab, show_each
from qpfexplore.cases.amounts import mm_per
from qpfexplore.markup import number, tag
from qpfexplore.messages import counted
from qpfexplore.methods.base import Method
from qpfexplore.methods.hpc.stratification import HPC_METHODS, Stratification
from qpfexplore.methods.registry import METHODS
from qpfexplore.plot.drawing import key
from qpfexplore.plot.drawing.maps import Map
from qpfexplore.verification.diagnostics.strata_at_point import on_the_same_cases


class SixFits(Tab):
    key, title = "fits", "Six fits at a point"
    methods_offered = Stratification

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        cases = Cases(self.open_day)
        title, caption = text_pane(margin=(6, 8, 0, 8)), text_pane(margin=(0, 8, 10, 8))
        scatters = [ChartCanvas(270, 16, cases=cases, terse=True, least_width=280) for _ in HPC_METHODS]
        views = [each.view for each in scatters]
        bounds = ChartCanvas(300, flex=2, cases=cases, least_width=340)
        table = TableView("strata", self.workspace.cases.attrs, flex=3)
        body = column(title, row(*views[:3]), row(*views[3:]), caption, row(bounds.view, table.view))
        show = partial(show_each, [title, *scatters, caption, bounds, table])
        parts = [self.section("The six fits", _at_the_point, show, body)]
        if self.workspace.frame:
            chooser = self.point_map(260)
            parts.append(self.section("The map", _point_chooser, chooser.show, row(chooser.view, max_width=620)))
        self.view = self.framed(*parts)


def _table(numbers: pd.DataFrame, method: Method, units: str) -> Table:
    per = mm_per(units)
    own = numbers[numbers.index.get_level_values("method_id") == method.id].reset_index()
    is_plain = ~own["trained_on"].astype(str).str.contains(",")
    shown = {
        "Forecasts with": own["serves"],
        "n": own["n"],
        "Slope": own["slope"].map(number),
        f"MSE ({units}²)": own["mse"].where(~is_plain, own["mse"] / per**2).map(number)
        + is_plain.map({True: "", False: " *"}),
        f"Width ({units})": (own["mean_width"] / per).map(number),
        **{name.title(): own[name] for name in ("verified", "fallbacks", "below", "above")},
    }
    caption = "n, slope and MSE are of the stratum that trains each row; below and above are its misses. "
    caption += "" if is_plain.all() else "* On the transformed scale. "
    return Table(
        f"{method.label} by stratum", pd.DataFrame(shown), numbers, caption + "The buttons on top pick the method."
    )


def _chosen_regression(view: View) -> Method:
    """The chosen method, or Method 4 if the chosen one has no strata."""
    return view.chosen if isinstance(view.chosen, Stratification) else METHODS["m4"]


def _at_the_point(view: View) -> list:
    where = {**view.place, "qpf": view.amount, "start": view.start, "level": view.level}
    strata = view.run("strata", strata_at, **where)
    scatters = view.draw(plot.scatters, strata).figures
    listed = _chosen_regression(view)
    with_listed = strata if listed in HPC_METHODS else view.run("own_strata", strata_at, methods=[listed], **where)
    table = _table(view.calls.ask(with_listed.table, units=view.units), listed, view.units)
    served = strata.fits["m4"].rule.serves.label(view.units)
    verified = counted(on_the_same_cases(strata)[0].side.size, "verified case")
    about = tag("small", f"All six show the same {verified}. They differ in the grey cases that trained them.")
    title = tag("div", tag("h3", f"{strata.attrs['place']}: each method's fit for {served}"), about)
    return [title, *scatters, key.caption(scatters[-1]), view.draw(plot.error_bounds, strata), table]


def _point_chooser(view: View) -> Map:
    method = _chosen_regression(view)
    picture = view.draw(plot.score_map, view.mapped(method), "hit_rate", method=method.id)
    return replace(picture, caption=f"{picture.caption} Click to choose the point.")
