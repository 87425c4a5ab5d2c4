"""The controls that every tab shares."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import panel as pn

from qpfexplore.app.controls import button, column, control, row, styled, text_pane
from qpfexplore.app.own_method import own_method_form
from qpfexplore.app.section import Status
from qpfexplore.app.state import State
from qpfexplore.app.url import nearest_row
from qpfexplore.markup import tag
from qpfexplore.messages import InputError
from qpfexplore.methods.training import format_time


def _typed(
    state: State, status: Status, name: str, label: str, show: Callable[[int], str], find: Callable[[str], int]
) -> pn.widgets.TextInput:
    """A box that shows an index by its name, and takes a name for it."""
    box = pn.widgets.TextInput(label=label, value=show(getattr(state, name)), **styled())

    def entered(event: object) -> None:
        try:
            if box.value != show(getattr(state, name)):
                setattr(state, name, find(box.value))
                box.value = show(getattr(state, name))
        except InputError as error:
            status.warn(box, error)
        else:
            status.set(box, None)

    box.param.watch(entered, "value")
    state.param.watch(lambda event: setattr(box, "value", show(event.new)), name)
    return box


def sidebar(state: State, status: Status) -> pn.Column:
    workspace, parameters, places = state.workspace, state.param, state.workspace.places
    starts = workspace.starts
    about = text_pane(margin=(0, 6, 2, 6), min_height=16)
    split, window = control(parameters.split), control(parameters.window_days)

    def follow(*_: object) -> None:
        about.object = tag("div", state.methods[state.method].description, kind="caption")
        split.visible, window.visible = state.training == "split", state.training == "rolling"

    def step(by: int) -> None:
        state.row = int(np.clip(state.row + by, 0, starts.size - 1))

    follow()
    state.param.watch(follow, ["method", "training", "custom"])
    place = _typed(
        state,
        status,
        "point",
        "Station, or lat, lon" if places.stations else "Point (lat, lon)",
        places.name,
        places.find,
    )
    place.visible = places.count > 1
    start = _typed(
        state,
        status,
        "row",
        "Forecast start",
        lambda index: format_time(starts[index]),
        lambda text: nearest_row(starts, text),
    )
    return column(
        control(parameters.method),
        about,
        control(parameters.against),
        row(control(parameters.lead), control(parameters.level)),
        row(control(parameters.training), split, window),
        row(control(parameters.units), control(parameters.predictor)),
        place,
        start,
        row(button("‹ Earlier", lambda: step(-1)), button("Later ›", lambda: step(1))),
        own_method_form(state, status),
    )
