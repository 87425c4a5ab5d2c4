"""Write a figure's footnote: the data, period, leads, level, selection and training of the result that it shows."""

from typing import Any

import numpy as np

from qpfexplore.cases.layout import leads_in_words
from qpfexplore.plot.drawing.series import labels_in
from qpfexplore.verification.basis import describe_basis, period_attrs


def _attrs_as_shown(result: Any) -> dict[str, Any]:
    """Return a result's attributes, with its leads, period and method read from its coordinates where it has them.

    A user may have selected part of the result since it was made, which changes its coordinates but not its attributes.
    """
    attrs = dict(getattr(result, "attrs", {}))
    coords = getattr(result, "coords", {})
    if "lead" in coords:
        attrs["leads"] = leads_in_words(np.atleast_1d(coords["lead"].values))
    elif "lead" in attrs:
        attrs["leads"] = leads_in_words(np.atleast_1d(attrs["lead"]))
    if "time" in coords:
        attrs |= period_attrs(np.atleast_1d(coords["time"].values))
    elif "start" in attrs:
        attrs.setdefault("period", attrs["start"])
    if "method_id" in coords and coords["method_id"].size == 1:
        method_id = str(coords["method_id"].item())
        attrs["method_shown"] = labels_in(attrs).get(method_id, method_id)
    return attrs


def _shared_attrs(results: Any) -> dict[str, Any]:
    """Return the attributes of one result, or those on which all the results in a list agree."""
    if not (isinstance(results, list | tuple) and results):
        return _attrs_as_shown(results)
    shared = _attrs_as_shown(results[0])
    for result in results[1:]:
        attrs = _attrs_as_shown(result)
        shared = {name: value for name, value in shared.items() if attrs.get(name) == value}
    return shared


def footnote_of(result: Any, how_to_read: str = "") -> str:
    """Return ``how_to_read`` followed by a description of a result, or of what a list of results have in common.

    Anything that is not one of this library's results gets no description.
    """
    attrs = _shared_attrs(result)
    description = describe_basis(attrs)
    if not description:
        return how_to_read
    subject = ", ".join(str(attrs[name]) for name in ("title", "method_shown", "place") if attrs.get(name))
    if subject:
        description = f"{subject}: {description}"
    sentences = [how_to_read, f"{description}."]
    if attrs.get("months") and " to " in attrs["period"]:
        sentences.append(f"Part of the year only: {attrs['months']}.")
    return " ".join(sentence for sentence in sentences if sentence)
