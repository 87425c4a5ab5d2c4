"""A figure's footnote: the data, period, leads, level, selection and training of the result that it shows."""

from typing import Any

import numpy as np

from qpfexplore.plot.drawing.series import labels_in
from qpfexplore.verification.basis import basis, leads_in_words, period_attrs


def _attrs_as_shown(result: Any) -> dict[str, Any]:
    """A user may have selected from a result since it was made, so its coordinates outrank its attributes."""
    attrs, coords = dict(getattr(result, "attrs", {})), getattr(result, "coords", {})
    if "lead" in coords or "lead" in attrs:
        leads = coords["lead"].values if "lead" in coords else attrs["lead"]
        attrs["leads"] = leads_in_words(np.atleast_1d(leads))
    if "time" in coords:
        attrs |= period_attrs(np.atleast_1d(coords["time"].values))
    elif "start" in attrs:
        attrs.setdefault("period", attrs["start"])
    if "method_id" in coords and coords["method_id"].size == 1:
        method_id = str(coords["method_id"].item())
        attrs["method_shown"] = labels_in(attrs).get(method_id, method_id)
    return attrs


def footnote_of(result: Any, how_to_read: str = "") -> str:
    """Of several results in a list, it says what they share. It is empty for what is no result of ours."""
    results = result if isinstance(result, list | tuple) and result else [result]
    first, *others = map(_attrs_as_shown, results)
    attrs = {name: value for name, value in first.items() if all(each.get(name) == value for each in others)}
    text = basis(attrs)
    if not text:
        return how_to_read
    subject = ", ".join(str(attrs[name]) for name in ("title", "method_shown", "place") if attrs.get(name))
    sentences = [how_to_read, f"{subject}: {text}." if subject else f"{text}."]
    if attrs.get("months") and " to " in attrs["period"]:
        sentences.append(f"Part of the year only: {attrs['months']}.")
    return " ".join(filter(None, sentences))
