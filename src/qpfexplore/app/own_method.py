"""The form that adds a visitor's own stratification."""

from __future__ import annotations

import panel as pn

from qpfexplore.app.controls import button, column, row, styled
from qpfexplore.app.section import Status
from qpfexplore.app.state import State
from qpfexplore.messages import InputError
from qpfexplore.methods.strata import Stratification


def _form(state: State, status: Status) -> list[pn.viewable.Viewable]:
    name = pn.widgets.TextInput(label="Name of the method", value="My strata", **styled())
    edges = pn.widgets.TextInput(value="2, 10" if state.units == "mm" else "0.1, 0.5", **styled())
    cumulative = pn.widgets.Checkbox(label="Cumulative", **styled())
    log = pn.widgets.Checkbox(label="Logarithms", **styled())

    def name_the_units(*_: object) -> None:
        edges.label = f"Edges ({state.units})"

    def add() -> None:
        try:
            listed = edges.value.replace(",", " ").split()
            method = Stratification(
                name.value.strip(), edges=listed, units=state.units, cumulative=cumulative.value, log=log.value
            )
            state.set_own_methods([*(each for each in state.own_methods() if each.id != method.id), method])
        except InputError as error:
            status.warn(name, error)
        else:
            status.set(name, None)
            state.method = method.id

    name_the_units()
    state.param.watch(name_the_units, "units")
    return [name, edges, row(cumulative, log), button("Add method", add, color="primary")]


def own_method_form(state: State, status: Status) -> pn.Column:
    form = column(visible=False)

    def toggle() -> None:
        form.param.update(objects=form.objects or _form(state, status), visible=not form.visible)

    return column(button("Your own stratification…", toggle), form)
