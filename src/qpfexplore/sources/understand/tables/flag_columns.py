"""Which unused columns hold the amounts' flags, where their names do not say so outright."""

import re

import numpy as np
import pandas as pd

from qpfexplore.sources.common.names import name_key, words_of

MOST_CODES, LEGEND_LINES = 12, 4
_MEASUREMENT = re.compile(r"-?\d*[.,]\d+|\d{3,}")
_HINTING_WORDS = {"attributes", "attribute", "attr", "ind", "indicator", "qualifier", "qualifiers", "symbol", "q"}
_DESCRIBING_WORDS = {"type", "kind", "form", "class", "source", "network", "observer", "name", "id"}
_IN_A_LEGEND = re.compile(
    r"(?i)flag|quality|indicator|estimated|suspect|doubtful|cumulative|accumulated over|incomplete"
)


def is_hinted_to_be_a_flag(name: str, amounts: list[str], remarks: list[str]) -> bool:
    """By a name such as "ind", by one that is made from an amount's, or by the legend above the table."""
    words = set(words_of(name))
    if _DESCRIBING_WORDS & words:
        return _is_a_flag_by_the_legend(name, remarks)
    is_named_after_one = any(_is_named_after(name, amount) for amount in amounts)
    return is_named_after_one or bool(_HINTING_WORDS & words) or _is_a_flag_by_the_legend(name, remarks)


def _is_named_after(name: str, amount: str) -> bool:
    """By a further word, or by a Q for quality, as QRR is beside RR."""
    own = words_of(amount)
    return (bool(own) and set(own) < set(words_of(name))) or name_key(name) == f"q{name_key(amount)}"


def _is_a_flag_by_the_legend(name: str, remarks: list[str]) -> bool:
    """A line explains the column, as in "K: quality of the reading". Its codes may follow on lines of their own."""
    explains_it = re.compile(rf"(?i)^[\W\d]*{re.escape(name)}\s*[:=-]")
    for line, remark in enumerate(remarks):
        if explains_it.match(remark):
            codes = [text for text in remarks[line + 1 : line + LEGEND_LINES] if re.match(r"\W*\w\s*[:=]", text)]
            return bool(_IN_A_LEGEND.search(" ".join([remark, *codes])))
    return False


def behaves_as_a_flag(column: pd.Series, texts: list[str], amounts: np.ndarray) -> bool:
    """A flag has a few codes, and the same usual one on wet and dry days. A column that describes the rain has not."""
    if len(texts) > MOST_CODES or any(_MEASUREMENT.fullmatch(text) for text in texts):
        return False
    codes = pd.factorize(column, use_na_sentinel=False)[0]
    on_dry_days, on_wet_days = (np.bincount(codes[days], minlength=1).argmax() for days in (amounts == 0, amounts > 0))
    return bool(on_dry_days == on_wet_days)
