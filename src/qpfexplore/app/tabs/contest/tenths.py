"""What the forms of both kinds of contest do with the pad of tenths."""

from __future__ import annotations

from qpfexplore.contest.entries import TENTHS, are_whole_tenths
from qpfexplore.markup import Html, tag


def no_tenths() -> list[int]:
    return [0] * len(TENTHS)


def describe_tenths_total(tenths: list[int]) -> Html:
    total = sum(tenths)
    css_class = ""
    if total > 10:
        css_class = "fails"
    return tag("span", f"{total} of 10 tenths placed", kind=css_class)


def read_drafted_tenths(counts: object) -> list[int]:
    """Read the tenths that a browser handed back, which need not add up to ten yet. Anything else gives zeros."""
    if isinstance(counts, list) and are_whole_tenths(counts):
        return [int(count) for count in counts]
    return no_tenths()
