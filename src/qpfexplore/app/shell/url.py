"""Write a visitor's choices into the address bar, and read them back, so that a link restores the view."""

from __future__ import annotations

import json
import math
from typing import Any
from urllib.parse import urlencode

import numpy as np
import param

from qpfexplore.app.shell.state import OwnDesign, State, design_of, linked_design, tree_of
from qpfexplore.cases.dates import format_time, parse_date
from qpfexplore.methods.hpc.stratification import Stratification
from qpfexplore.methods.trees.strata_tree import tree_from_settings

MAX_QUOTED_LENGTH = 80


def restore_from_query(state: State, query: dict[str, str]) -> list[str]:
    """Apply a link's query to the state, and return the parts of it that could not be used."""
    # The visitor's own methods come first, since "method" and "against" may name one of them.
    names = sorted(query, key=lambda name: name != "custom")
    refused_parts = []
    for name in names:
        try:
            _restore_choice(state, name, query[name])
        except (ValueError, TypeError, OverflowError, RecursionError):  # The last is for JSON that is nested too deep.
            refused_parts.append(f"{name}={_shorten(query[name])}")
    # Some links that are in use have a design and no view. They mean the designer.
    if "design" in query and "strata_view" not in query:
        state.strata_view = "designer"
    return refused_parts


def search_string(state: State, defaults: dict[str, Any], other_parts: dict[str, str]) -> str:
    """Return the end of a link, such as "?method=m3". It has only what differs from the defaults, to keep it short."""
    query = {name: value for name, value in state.snapshot.items() if value != defaults[name]}
    if "design" in query:
        query["strata_view"] = state.strata_view
    if "row" in query:
        query["start"] = format_time(state.workspace.starts[state.row])
        del query["row"]
    for name, value in query.items():
        if isinstance(value, tuple):
            query[name] = json.dumps(value)
    encoded = urlencode(other_parts | query, safe=",:")
    if not encoded:
        return ""
    return f"?{encoded}"


def nearest_row(starts: np.ndarray, text: str) -> int:
    """Return the index of the start that is nearest to a date in text."""
    time_apart = np.abs(starts.astype("datetime64[s]") - parse_date(text, "The start"))
    return int(time_apart.argmin())


def _restore_choice(state: State, name: str, text: str) -> None:
    """Set one choice from its text in a link. A name that is no choice is ignored."""
    if name == "start":
        state.row = nearest_row(state.workspace.starts, text)
    elif name == "custom":
        state.set_own_methods([_own_method_from_link(*fields) for fields in json.loads(text)])
    elif name == "design":
        state.set_design(design_of(text))
    elif name == "tree":
        state.set_tree(tree_of(text), state.branch)
    elif name in state.param and name != "name":  # Every Parameterized has a "name", which is no choice.
        setattr(state, name, _parse_value(state.param[name], text))


def _parse_value(parameter: param.Parameter, text: str) -> Any:
    """Convert a link's text to a parameter's type. The parameter itself then refuses a value that it does not allow."""
    if isinstance(parameter, param.ListSelector):
        return [str(item) for item in json.loads(text)]
    if isinstance(parameter, param.Selector):
        for choice in parameter.objects:
            # A lead of 24.0 may be written as 24.
            if text in (str(choice), str(choice).removesuffix(".0")):
                return choice
        return text
    if isinstance(parameter, param.Integer):
        return int(text)
    if isinstance(parameter, param.Number):
        number = float(text)
        return number if math.isfinite(number) else None
    return text


def _own_method_from_link(name: object, *settings: Any) -> OwnDesign:
    """Make one of a visitor's own methods. Its settings are one dict, or edges, units, cumulative and log in order."""
    if len(settings) == 1 and "splits" in settings[0]:
        return tree_from_settings(name, dict(settings[0]))
    if len(settings) == 1:
        return linked_design(name, dict(settings[0]))
    edges, units, cumulative, log = settings
    return Stratification(str(name), edges=edges, units=units, cumulative=bool(cumulative), log=bool(log))


def _shorten(text: str) -> str:
    if len(text) <= MAX_QUOTED_LENGTH:
        return text
    return f"{text[:MAX_QUOTED_LENGTH]}..."
