"""Spare Bokeh work that it would do again and again.

Bokeh copies and validates a property's default each time that it is read, and it reads every property of every model
several times to build one page. That was two thirds of the server's time for a new visitor. The page is unchanged.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from bokeh.core.has_props import HasProps
from bokeh.core.property.descriptors import PropertyDescriptor
from bokeh.core.property.wrappers import PropertyValueDict, PropertyValueList, PropertyValueSet
from bokeh.core.serialization import Serializer
from bokeh.model import util as model_walking
from bokeh.models import Spacer
from bokeh.settings import settings

THEMED = "__themed_values__"
UNCHANGEABLE = (type(None), bool, int, float, str)
CONTAINERS = (PropertyValueDict, PropertyValueList, PropertyValueSet)
MOST_BYTES_INLINE = 8000
NEEDLESS_CHECKS = ("perform_document_validation", "perform_error_diagnostics")


def _stated(model: Any) -> set[str]:
    """The properties that may differ from the class's own defaults."""
    own_defaults = model._unstable_default_values.items()
    not_empty = [name for name, value in own_defaults if type(value) not in CONTAINERS or value]
    return {*model._property_values, *not_empty, *vars(model).get(THEMED, ())}


def _remembering_defaults(get_default: Callable) -> Callable:
    plain_defaults: dict[tuple[type, str], Any] = {}
    empty_defaults: dict[tuple[type, str], type] = {}

    def remembered(descriptor: Any, model: Any) -> Any:
        name, own_defaults = descriptor.name, model._unstable_default_values
        key = (type(model), name)
        if name not in vars(model).get(THEMED, ()):
            if key in plain_defaults:
                return plain_defaults[key]
            if name in own_defaults:
                return own_defaults[name]
            if key in empty_defaults:  # each model needs a list of its own, which tells it of changes
                own_defaults[name] = empty_defaults[key](())
                own_defaults[name]._register_owner(model, descriptor)
                return own_defaults[name]
        default = get_default(descriptor, model)
        if name in vars(model).get(THEMED, ()):
            return default
        if isinstance(default, UNCHANGEABLE) and name not in own_defaults:
            plain_defaults[key] = default
        elif type(default) in CONTAINERS and not default and name in own_defaults:
            empty_defaults[key] = type(default)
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


def _without_a_failed_search(_themed_values: Callable) -> Callable:
    """Most models have no theme, and Bokeh finds that out by raising an error."""
    return lambda model: vars(model).get(THEMED)


def _querying_what_is_stated(query_properties: Callable) -> Callable:
    def query_stated(model: Any, query: Callable, *, include_defaults: bool = True, **options: Any) -> Any:
        if include_defaults:
            return query_properties(model, query, **options)
        stated = _stated(model)
        return query_properties(
            model, lambda each: each.name in stated and query(each), include_defaults=False, **options
        )

    return query_stated


def _walking_what_is_stated(visit_references: Callable) -> Callable:
    """A default that holds a model is made when its owner is, and so is among the stated properties."""

    def visit_stated(model: Any, visitor: Callable) -> None:
        if not isinstance(model, HasProps):
            visit_references(model, visitor)
            return
        stated = _stated(model)
        for name in model.properties_with_refs():
            value = getattr(model, name) if name in stated else None
            if not isinstance(value, UNCHANGEABLE):
                visit_references([value], visitor)

    return visit_stated


def _with_small_arrays_inline(encode_bytes: Callable) -> Callable:
    """Bokeh sends each array as two frames of its own, and one click changes some sixty short ones."""

    def encode(serializer: Any, content: bytes | memoryview) -> Any:
        is_small = memoryview(content).nbytes <= MOST_BYTES_INLINE
        return encode_bytes(inline if is_small else serializer, content)

    inline = Serializer(deferred=False)
    return encode


REPLACEMENTS: dict[tuple[object, str], Callable[[Callable], Callable]] = {
    (PropertyDescriptor, "_get_default"): _remembering_defaults,
    (PropertyDescriptor, "has_unstable_default"): _remembering_by_class,
    (HasProps, "themed_values"): _without_a_failed_search,
    (HasProps, "query_properties_with_values"): _querying_what_is_stated,
    (model_walking, "visit_immediate_value_references"): _walking_what_is_stated,
    (Serializer, "_encode_bytes"): _with_small_arrays_inline,
}


@functools.cache
def use_quick_models() -> None:
    """For the whole process. A version of Bokeh that is built otherwise is left as it is, and is only slower."""
    specimen = Spacer()
    specimen.apply_theme({"visible": True})
    has_the_fields = {"_property_values", "_unstable_default_values", THEMED} <= vars(specimen).keys()
    needed = [*REPLACEMENTS, (PropertyValueList, "_register_owner")]
    if has_the_fields and all(hasattr(owner, name) for owner, name in needed):
        for (owner, name), replace in REPLACEMENTS.items():
            setattr(owner, name, replace(getattr(owner, name)))


def paint_without_style_lookups(document: Any) -> None:
    """For a page that has only our figures, none of which takes its colours or fonts from a CSS variable.

    Bokeh looks for such a variable before each stroke, which makes the browser work out all styles afresh.
    """
    document.template_variables["painting_script"] = """
        addEventListener("DOMContentLoaded", () => {
            const visuals = window.Bokeh?.require?.("core/visuals/visual")?.VisualProperties?.prototype;
            if (visuals?._get_css_value) visuals._get_css_value = () => "";
        });"""


def skip_checks_of_each_page() -> None:
    """For a server that has only our pages. Bokeh would look through each for mistakes in how it was programmed."""
    for name in NEEDLESS_CHECKS:
        if hasattr(settings, name):
            setattr(settings, name, False)
    settings.simple_ids = settings.simple_ids()  # else it is looked up in the environment for each model
