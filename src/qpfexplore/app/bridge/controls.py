"""Widgets, text panes and layouts in the app's one style.

Where a function takes ``flex`` and ``least_width``, its item gets ``flex`` parts of its row's width, and moves to a new
line rather than become narrower than ``least_width`` pixels. Further ``options`` go to Panel.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import panel as pn
import param

from qpfexplore import markup
from qpfexplore.app.bridge.page import run_after_typing
from qpfexplore.app.bridge.patched_components import InstantButtonGroup, NumberBox, TextBox, TextPane, WrappingRow
from qpfexplore.cases.amounts import mm_per

WIDGET_STYLE = """
:host { font-size: 12.5px; }
input.bk-input[type=text]:not(.bk-spin-wrapper *) { padding-right: 2px; }
label { color: #4d5966; font-size: 11.5px; }
.bk-input { min-height: 26px; padding-top: 0; padding-bottom: 0; padding-left: 7px; font-size: 12.5px; }
.bk-btn { padding: 4px 9px; font-size: 12.5px; }
.bk-btn-default { border: 1px solid #c3cad2 !important; }
.bk-btn:focus-visible, .bk-input:focus-visible, a:focus-visible { outline: 2px solid #0072b2; outline-offset: 1px; }
"""
TOUCH_STYLE = WIDGET_STYLE + ".bk-input, .bk-btn { min-height: 42px; font-size: 16px; }"
"""Larger widgets, for fingers. With text under 16 pixels, a phone zooms in on a box that is typed in."""
CHOICE_STYLE = """
.bk-btn-group { flex-wrap: wrap; gap: 3px; }
.bk-btn { flex: none !important; font-size: 12.5px !important; padding: 4px 7px !important; }
.bk-btn { border: 1px solid #c3cad2 !important; border-radius: 14px !important; box-shadow: none !important; }
.bk-btn { background: white !important; color: #1d2733 !important; }
.bk-btn:hover { border-color: #0072b2 !important; }
.bk-btn.bk-active { background: #0072b2 !important; border-color: #0072b2 !important; color: white !important; }
.bk-btn:focus-visible { outline: 2px solid #1d2733 !important; outline-offset: 1px; }
"""
ROUND_MM_PER_INCH = 20
"""This turns a round step in mm into a round step in inches of about the same size."""


def flex_styles(flex: int, least_width: int = 0) -> dict[str, str]:
    """Return the CSS that gives an item so many parts of its row's width."""
    return {"flex": f"{flex} 1 0", "min-width": f"min({least_width}px, 100%)"}


def scrolling_row(item: Any, least_width: int = 620) -> pn.Row:
    """Hold something that cannot be read if it is squeezed. On a narrow screen it scrolls sideways."""
    item.styles = {**item.styles, "min-width": f"{least_width}px"}
    return pn.Row(item, sizing_mode="stretch_width", margin=0, styles={"overflow": "auto hidden"})


def row(*items: Any, flex: int = 0, least_width: int = 0, **options: Any) -> pn.Row:
    """Lay items out side by side, in a row that wraps on a narrow screen."""
    styles = {"flex-wrap": "wrap"}
    if flex:
        styles |= flex_styles(flex, least_width)
    styles |= options.pop("styles", {})
    options = {"sizing_mode": "stretch_width", "margin": 0, "styles": styles, **options}
    return WrappingRow(*items, **options)


def column(*items: Any, flex: int = 0, least_width: int = 0, **options: Any) -> pn.Column:
    """Lay items out one below the other."""
    styles = {}
    if flex:
        styles = flex_styles(flex, least_width)
    options = {"sizing_mode": "stretch_width", "margin": 0, "styles": styles, **options}
    return pn.Column(*items, **options)


def text_pane(content: str = "", flex: int = 0, least_width: int = 0, **options: Any) -> pn.pane.HTML:
    """Make a pane for HTML, such as ``markup.tag`` gives. Set its ``object`` to change the text."""
    stylesheets = [markup.STYLE]
    if flex:
        # Panel overrules a text pane's own least width, so that goes in a stylesheet.
        rules = "".join(f"{name}: {value} !important;" for name, value in flex_styles(flex, least_width).items())
        stylesheets.append(f":host {{ {rules} }}")
    options = {"sizing_mode": "stretch_width", "margin": (4, 8), **options}
    return TextPane(content, disable_math=True, stylesheets=stylesheets, **options)


def section_heading(title: str, subtitle: str = "") -> pn.pane.HTML:
    return text_pane(markup.tag("h2", title, " ", markup.tag("small", subtitle)), margin=(18, 8, 4, 8))


def widget_options(**options: Any) -> dict[str, Any]:
    """Add the app's style to a widget's options. A widget with no ``width`` fills the room that it has."""
    defaults: dict[str, Any] = {"margin": (3, 6), "stylesheets": [WIDGET_STYLE]}
    if "width" not in options:
        defaults["sizing_mode"] = "stretch_width"
    return defaults | options


def button(label: str, on_click: Callable[[], object], **options: Any) -> pn.widgets.Button:
    """Make a button whose callback sees whatever was typed just before the click."""
    return pn.widgets.Button(label=label, on_click=lambda _: run_after_typing(on_click), **widget_options(**options))


def choice_buttons(
    choices: dict[str, Any], value: Any, extra_style: str = "", **options: Any
) -> pn.widgets.RadioButtonGroup:
    """Make buttons that choose one of a few values with one click. ``choices`` has the values by their labels."""
    stylesheets = [CHOICE_STYLE + extra_style]
    return InstantButtonGroup(options=choices, value=value, margin=(3, 6), stylesheets=stylesheets, **options)


def parameter_widget(parameter: param.Parameter, **options: Any) -> pn.widgets.Widget:
    """Make a menu or a box that shows a parameter and sets it."""
    widget_classes = {
        param.Selector: pn.widgets.Select,
        param.Integer: pn.widgets.IntInput,
        param.Number: pn.widgets.FloatInput,
        param.String: TextBox,
    }
    widget_class = widget_classes[type(parameter)]
    if widget_class in (pn.widgets.IntInput, pn.widgets.FloatInput):
        return _parameter_number_box(widget_class, parameter, options)
    return widget_class.from_param(parameter, **widget_options(**options))


def _parameter_number_box(widget_class: Any, parameter: param.Parameter, options: dict[str, Any]) -> pn.widgets.Widget:
    """Link a number box to a parameter by hand, since a box can be emptied, and most parameters refuse None."""
    owner = parameter.owner
    lowest, highest = parameter.bounds
    box = widget_class(
        label=parameter.label,
        value=getattr(owner, parameter.name),
        start=lowest,
        end=highest,
        step=parameter.step or 1,
    )
    box.param.update(**widget_options(**options))

    def set_parameter(event: Any) -> None:
        if event.new is not None or parameter.allow_None:
            setattr(owner, parameter.name, event.new)

    def show_parameter(event: Any) -> None:
        box.value = event.new

    box.param.watch(set_parameter, "value")
    owner.param.watch(show_parameter, parameter.name)
    return box


def amount_box(parameter: param.Parameter) -> pn.widgets.FloatInput:
    """Make a box in the visitor's units for one of the ``State``'s parameters, which is in mm."""
    state = parameter.owner
    lowest_mm, highest_mm = parameter.bounds
    box = NumberBox(start=0, placeholder="", **widget_options())

    def amount_to_show() -> float | None:
        amount_mm = getattr(state, parameter.name)
        if amount_mm is None:
            return None
        return round(amount_mm / mm_per(state.units), 4)

    def show_parameter(*_: object) -> None:
        step = parameter.step or 1
        if state.units != "mm":
            step = step / ROUND_MM_PER_INCH
        box.param.update(label=f"{parameter.label} ({state.units})", value=amount_to_show(), step=step)

    def set_parameter(event: Any) -> None:
        """Take a typed amount, within the parameter's bounds. Ignore the change that ``show_parameter`` makes."""
        if event.new == amount_to_show():
            return
        if event.new is not None:
            amount_mm = round(event.new * mm_per(state.units), 4)
            setattr(state, parameter.name, min(max(amount_mm, lowest_mm), highest_mm))
        elif parameter.allow_None:
            setattr(state, parameter.name, None)

    show_parameter()
    box.param.watch(set_parameter, "value")
    state.param.watch(show_parameter, [parameter.name, "units"])
    return box
