"""Whose data it is, and on what terms. Both stay with all that is made from it."""

from collections.abc import Mapping

CREDIT_ATTRS = ("attribution", "license")


def credit_in(*several: Mapping) -> dict[str, str]:
    """From the attributes of some sources, with a line for each different statement."""
    credit = {}
    for name in CREDIT_ATTRS:
        lines = dict.fromkeys(line for attrs in several for line in str(attrs.get(name) or "").splitlines() if line)
        if lines:
            credit[name] = "\n".join(lines)
    return credit


def credit_line(attrs: Mapping) -> str:
    credit, sentences = credit_in(attrs), []
    for name, opening, between in (("attribution", "Data", ". "), ("license", "Licence", "; ")):
        if name in credit:
            sentences.append(f"{opening}: {between.join(line.rstrip('. ') for line in credit[name].splitlines())}.")
    return " ".join(sentences)
