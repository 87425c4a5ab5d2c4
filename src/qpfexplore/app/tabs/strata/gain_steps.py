"""*What bought the gain?* It verifies several methods, so it is drawn only while the visitor has ticked its box."""

from __future__ import annotations

from collections.abc import Callable

import panel as pn

from qpfexplore import plot
from qpfexplore.api.strata import gain_steps
from qpfexplore.app.bridge.chart_canvas import ChartCanvas
from qpfexplore.app.bridge.controls import column, row, widget_options
from qpfexplore.app.shell.pictures import DrawFunction
from qpfexplore.app.shell.state import OwnDesign
from qpfexplore.app.shell.view import View
from qpfexplore.app.tabs.strata.trials import verdict_uncertainty
from qpfexplore.app.tabs.tab import Tab
from qpfexplore.plot.drawing.chart import Chart


def draw_gain_steps(view: View, record_design: Callable[[View], OwnDesign]) -> Chart | None:
    if not view.show_steps:
        return None
    steps = view.run("steps", gain_steps, record_design(view), level=view.level, uncertainty=verdict_uncertainty(view))
    return view.draw(plot.gain_steps, steps)


def gain_steps_section(tab: Tab, draw: DrawFunction) -> pn.Column:
    """Lay out the box, and beneath it the figure."""
    state = tab.state
    label = "What bought the gain? Go from Method 4 to this design, a change at a time"
    box = pn.widgets.Checkbox(label=label, value=bool(state.show_steps), **widget_options(margin=(10, 8, 3, 8)))
    box.param.watch(lambda event: setattr(state, "show_steps", int(event.new)), "value")
    state.param.watch(lambda event: setattr(box, "value", bool(event.new)), "show_steps")
    canvas = ChartCanvas(280, caption_height=34)
    canvas.view.param.update(visible=False, max_width=820)

    def show(chart: Chart | None) -> None:
        canvas.view.visible = chart is not None
        if chart:
            canvas.show(chart)

    return column(box, tab.section("The steps from Method 4", draw, show, column(row(canvas.view))))
