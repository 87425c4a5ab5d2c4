"""HoloViews renders each kind of figure once; every visitor gets a copy of its Bokeh models.

Rendering takes many times longer than copying, and runs on the loop that all visitors share.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, fields
from typing import Any

import holoviews as hv
from bokeh.model import Model
from bokeh.models import AllIndices, ColorBar, UnionRenderers
from cachetools import LRUCache

MAX_TEMPLATES = 100
_SETTINGS: LRUCache = LRUCache(50 * MAX_TEMPLATES)
"""Of the templates' models, which never change."""


@dataclass(frozen=True)
class Drawn:
    figure: Any
    sources: list[Any]
    """Each layer's data, in the overlay's order."""
    colours: Any = None


def _render(overlay: hv.Overlay) -> Drawn:
    plot = hv.renderer("bokeh").get_plot(overlay)
    handles = [subplot.handles for subplot in plot.subplots.values()]
    all_rows, policy = AllIndices(), UnionRenderers()  # they hold nothing, so one of each serves all the layers
    for renderer in plot.state.renderers:  # nothing is ever selected, and these are most of the models
        renderer.update(selection_glyph=None, nonselection_glyph=None, hover_glyph=None, muted_glyph=None)
        renderer.view.filter, renderer.data_source.selection_policy = all_rows, policy
    bar = plot.state.select_one(ColorBar)
    return Drawn(plot.state, [each["source"] for each in handles], bar and bar.color_mapper)


def _given_settings(model: Model) -> tuple[type, dict[str, Any]]:
    if model not in _SETTINGS:
        kind = next(base for base in type(model).__mro__ if base.__name__ != "figure")
        given = model.properties_with_values(include_defaults=False).items()
        _SETTINGS[model] = kind, {name: each for name, each in given if not model.lookup(name).property.readonly}
    return _SETTINGS[model]


def _copy(value: Any, copies: dict[int, Any]) -> Any:
    if isinstance(value, Model):
        if id(value) not in copies:
            kind, settings = _given_settings(value)
            copies[id(value)] = kind(**_copy(settings, copies))
        return copies[id(value)]
    if isinstance(value, list | tuple):
        items = [_copy(each, copies) for each in value]
        return items if isinstance(value, list) else tuple(items)
    if isinstance(value, dict):
        return {name: _copy(each, copies) for name, each in value.items()}
    if hasattr(value, "transform") and isinstance(value.transform, Model):
        return type(value)(**{field.name: _copy(getattr(value, field.name), copies) for field in fields(value)})
    return value


_TEMPLATES: LRUCache = LRUCache(MAX_TEMPLATES)


def fresh_copy(key: Hashable, overlay: Callable[[], hv.Overlay]) -> Drawn:
    """The copy holds a specimen's numbers, so its owner must fill every source before showing it."""
    if key not in _TEMPLATES:
        _TEMPLATES[key] = _render(overlay())
    template: Drawn = _TEMPLATES[key]
    return Drawn(*_copy([template.figure, template.sources, template.colours], {}))
