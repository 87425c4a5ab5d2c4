"""*What bought the gain?* It verifies several methods, so it is drawn only once the visitor asks for it."""

from __future__ import annotations

from collections.abc import Callable

import panel as pn

from qpfexplore import plot
from qpfexplore.api.strata import gain_steps
from qpfexplore.app.bridge.chart_canvas import ChartCanvas
from qpfexplore.app.bridge.controls import button, column, row
from qpfexplore.app.shell.pictures import DrawFunction
from qpfexplore.app.shell.state import OwnDesign
from qpfexplore.app.shell.view import View
from qpfexplore.app.tabs.strata.trials import verdict_uncertainty
from qpfexplore.app.tabs.tab import Tab
from qpfexplore.plot.drawing.chart import Chart

BUTTON_LABELS = ("What bought the gain?", "Hide the steps")


def draw_gain_steps(view: View, record_design: Callable[[View], OwnDesign]) -> Chart | None:
    if not view.show_steps:
        return None
    steps = view.run("steps", gain_steps, record_design(view), level=view.level, uncertainty=verdict_uncertainty(view))
    return view.draw(plot.gain_steps, steps)


def gain_steps_section(tab: Tab, draw: DrawFunction) -> pn.Column:
    """Lay out the button that shows or hides the steps, and beneath it the figure."""
    state = tab.state

    def show_or_hide() -> None:
        state.show_steps = 1 - state.show_steps

    toggle = button(BUTTON_LABELS[state.show_steps], show_or_hide, width=170, margin=(10, 6, 3, 6))
    state.param.watch(lambda event: setattr(toggle, "label", BUTTON_LABELS[event.new]), "show_steps")
    canvas = ChartCanvas(280, caption_height=34)
    canvas.view.param.update(visible=False, max_width=820)

    def show(chart: Chart | None) -> None:
        canvas.view.visible = chart is not None
        if chart:
            canvas.show(chart)

    return column(toggle, tab.section("The steps from Method 4", draw, show, column(row(canvas.view))))
