"""Spare Bokeh from working out the same defaults again and again.

Bokeh copies and validates a property's default each time that it is read, and it reads every property of every model
several times to build one page. That was over half of the server's time for a new visitor. What is sent is unchanged.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from bokeh.core.has_props import HasProps
from bokeh.core.property.descriptors import PropertyDescriptor
from bokeh.models import Spacer

THEMED = "__themed_values__"
UNCHANGEABLE = (type(None), bool, int, float, str)


def _remembering_defaults(get_default: Callable) -> Callable:
    defaults: dict[tuple[type, str], Any] = {}

    def remembered(descriptor: Any, model: Any) -> Any:
        if descriptor.name in vars(model).get(THEMED, ()):
            return get_default(descriptor, model)
        key = (type(model), descriptor.name)
        if key in defaults:
            return defaults[key]
        default = get_default(descriptor, model)
        if isinstance(default, UNCHANGEABLE) and not descriptor.has_unstable_default(model):
            defaults[key] = default
        return default

    return remembered


def _remembering_by_class(has_unstable_default: Callable) -> Callable:
    answers: dict[tuple[type, str], bool] = {}

    def remembered(descriptor: Any, model: Any) -> bool:
        key = (type(model), descriptor.name)
        if key not in answers:
            answers[key] = has_unstable_default(descriptor, model)
        return answers[key]

    return remembered


def _passing_over_defaults(query_properties: Callable) -> Callable:
    def only_those_wanted(model: Any, query: Callable, *, include_defaults: bool = True, **options: Any) -> Any:
        if include_defaults:
            return query_properties(model, query, **options)
        stated = {*model._property_values, *model._unstable_default_values, *vars(model).get(THEMED, ())}
        return query_properties(
            model, lambda each: each.name in stated and query(each), include_defaults=False, **options
        )

    return only_those_wanted


def _without_a_failed_search(_themed_values: Callable) -> Callable:
    """Most models have no theme, and Bokeh finds that out by raising an error."""
    return lambda model: vars(model).get(THEMED)


REPLACEMENTS: dict[tuple[type, str], Callable[[Callable], Callable]] = {
    (PropertyDescriptor, "_get_default"): _remembering_defaults,
    (PropertyDescriptor, "has_unstable_default"): _remembering_by_class,
    (HasProps, "themed_values"): _without_a_failed_search,
    (HasProps, "query_properties_with_values"): _passing_over_defaults,
}


@functools.cache
def use_quick_defaults() -> None:
    """For the whole process. A version of Bokeh that is built otherwise is left as it is, and is only slower."""
    specimen = Spacer()
    specimen.apply_theme({"visible": True})
    has_the_fields = {"_property_values", "_unstable_default_values", THEMED} <= vars(specimen).keys()
    if has_the_fields and all(hasattr(owner, name) for owner, name in REPLACEMENTS):
        for (owner, name), replace in REPLACEMENTS.items():
            setattr(owner, name, replace(getattr(owner, name)))
