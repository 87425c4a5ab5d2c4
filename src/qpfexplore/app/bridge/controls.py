"""Widgets and text panes in the app's one style."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import panel as pn
import param

from qpfexplore import markup
from qpfexplore.app.bridge.page import Buttons, NumberBox, Text, TextBox, WrappingRow, after_typing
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
"""Under 16 pixels, a phone zooms in on a box that is typed in."""
CHOICE_STYLE = """
.bk-btn-group { flex-wrap: wrap; gap: 3px; }
.bk-btn { flex: none !important; font-size: 12.5px !important; padding: 4px 7px !important; }
.bk-btn { border: 1px solid #c3cad2 !important; border-radius: 14px !important; box-shadow: none !important; }
.bk-btn { background: white !important; color: #1d2733 !important; }
.bk-btn:hover { border-color: #0072b2 !important; }
.bk-btn.bk-active { background: #0072b2 !important; border-color: #0072b2 !important; color: white !important; }
.bk-btn:focus-visible { outline: 2px solid #1d2733 !important; outline-offset: 1px; }
"""


def text_pane(content: str = "", flex: int = 0, least_width: int = 0, **options: Any) -> pn.pane.HTML:
    options = {"sizing_mode": "stretch_width", "margin": (4, 8), **options}
    # Panel overrules a text pane's own least width, so that goes in a stylesheet.
    sharing = "".join(f"{name}: {value} !important;" for name, value in share(flex, least_width).items())
    stylesheets = [markup.STYLE, f":host {{ {sharing} }}"] if flex else [markup.STYLE]
    return Text(content, disable_math=True, stylesheets=stylesheets, **options)


def styled(**options: Any) -> dict[str, Any]:
    size = {} if "width" in options else {"sizing_mode": "stretch_width"}
    return {"margin": (3, 6), "stylesheets": [WIDGET_STYLE], **size, **options}


def control(parameter: param.Parameter, kind: type | None = None, **options: Any) -> pn.widgets.Widget:
    """A widget that is bound to a parameter."""
    kinds = {
        param.Selector: pn.widgets.Select,
        param.Integer: pn.widgets.IntInput,
        param.Number: pn.widgets.FloatInput,
        param.String: TextBox,
    }
    widget: Any = kind or kinds[type(parameter)]
    if not issubclass(widget, (pn.widgets.IntInput, pn.widgets.FloatInput)):
        return widget.from_param(parameter, **styled(**options))
    return _number_box(widget, parameter, options)


def _number_box(kind: Any, parameter: param.Parameter, options: dict[str, Any]) -> pn.widgets.Widget:
    """A number box can be emptied, which most parameters cannot."""
    owner, name, (start, end) = parameter.owner, parameter.name, parameter.bounds
    box = kind(label=parameter.label, value=getattr(owner, name), start=start, end=end, step=parameter.step or 1)
    box.param.update(**styled(**options))
    box.param.watch(
        lambda event: None if event.new is None and not parameter.allow_None else setattr(owner, name, event.new),
        "value",
    )
    owner.param.watch(lambda event: setattr(box, "value", event.new), name)
    return box


def button(label: str, action: Callable[[], object], **options: Any) -> pn.widgets.Button:
    return pn.widgets.Button(label=label, on_click=lambda _: after_typing(action), **styled(**options))


def row(*items: Any, flex: int = 0, least_width: int = 0, **options: Any) -> pn.Row:
    """It wraps on a narrow screen."""
    styles = {"flex-wrap": "wrap", **(share(flex, least_width) if flex else {}), **options.pop("styles", {})}
    return WrappingRow(*items, **{"sizing_mode": "stretch_width", "margin": 0, "styles": styles, **options})


def share(flex: int, least_width: int = 0) -> dict[str, str]:
    """The styles that give an item so many parts of its row's width."""
    return {"flex": f"{flex} 1 0", "min-width": f"min({least_width}px, 100%)"}


def column(*items: Any, flex: int = 0, least_width: int = 0, **options: Any) -> pn.Column:
    styles = share(flex, least_width) if flex else {}
    return pn.Column(*items, **{"sizing_mode": "stretch_width", "margin": 0, "styles": styles, **options})


def heading(title: str, about: str = "") -> pn.pane.HTML:
    return text_pane(markup.tag("h2", title, " ", markup.tag("small", about)), margin=(18, 8, 4, 8))


def buttons(options: dict[str, Any], value: Any, style: str = "", **settings: Any) -> pn.widgets.RadioButtonGroup:
    """One of a few, by one click."""
    return Buttons(options=options, value=value, margin=(3, 6), stylesheets=[CHOICE_STYLE + style], **settings)


def amount_box(parameter: param.Parameter, **options: Any) -> pn.widgets.FloatInput:
    """A box in the visitor's units for a parameter in mm."""
    state, name, (low, high) = parameter.owner, parameter.name, parameter.bounds
    box = NumberBox(start=0, placeholder="", **styled(**options))

    def shown() -> float | None:
        return None if getattr(state, name) is None else round(getattr(state, name) / mm_per(state.units), 4)

    def follow(*_: object) -> None:
        step_mm = parameter.step or 1
        step = step_mm if state.units == "mm" else step_mm / 20
        box.param.update(label=f"{parameter.label} ({state.units})", value=shown(), step=step)

    def entered(event: Any) -> None:
        if event.new != shown() and (event.new is not None or parameter.allow_None):
            setattr(
                state,
                name,
                None if event.new is None else min(max(round(event.new * mm_per(state.units), 4), low), high),
            )

    follow()
    box.param.watch(entered, "value")
    state.param.watch(follow, [name, "units"])
    return box
