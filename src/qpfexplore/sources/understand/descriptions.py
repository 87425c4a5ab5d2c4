"""An amount that was found by its name must not be described as something else, such as a percentile or a variance."""

import re

from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.understand.ledger import STATED
from qpfexplore.sources.understand.parts import sum_option
from qpfexplore.sources.understand.quantities import Attrs, description_in
from qpfexplore.sources.understand.roles import MEMBER_AXES, cell_method

_OF_ANY_AMOUNT = {
    "a variance": r"\bvariance\b",
    "an anomaly": r"\banomal|\banom\b",
    "a climatology": r"^climatological mean|\b(climatology|clim|long.term mean)$",
    "transformed": r"\b(log|log10|log1p|logarithm|sqrt|normali[sz]ed|standardi[sz]ed)\b|(?<!mean )\b(square|cube) root",
    "a largest or smallest value": r"\b(max|min|maximum|minimum)\b(?<!\d[ -]min)",
}
_OF_A_BEST_ESTIMATE = {
    "an error": r"(standard|random|square) error",
    "a percentile": r"percentile|quantile(?!.*(map|match|correct))|\b(p|pct)(5|05|10|25|75|90|95|99)\b",
}
_OF_A_SPREAD = {"another measure than a standard deviation": r"interquartile|\biqr\b|standard error"}
_FITTING_STATISTICS = {"spread": ("standard_deviation",)}
_MEDIAN = re.compile(r"(?i)\b(median|50(th)?|0\.50?)\b")
_TRANSFORM = re.compile(r"(?i)log|sqrt|root|power|box.?cox|sinh")  # a raster's "transform" is its geometry


def doubt_the_description(role: str, name: str, attrs: Attrs, reading: Reading) -> None:
    """The user's word outranks the file's, so an amount that was named with ``--var`` is not doubted."""
    what = _described_as(role, name, attrs)
    if what is None or reading.ledger.evidence_for(name) == STATED:
        return
    key = role
    if reading.given_as and role in ("qpf", "obs"):  # a file's one amount goes by the option that it was given to
        key = reading.given_as
    remedy = f"name another with --var {key}=NAME"
    if role == "spread":
        remedy = "give the standard deviation, or add --var spread=none"
    reading.warn(
        f"{name} is taken as {role}, but is described as {what}; {remedy}. "
        f"If it is right as it is, say so with {sum_option(key, [name])}"
    )


def _described_as(role: str, name: str, attrs: Attrs) -> str | None:
    text = description_in(attrs)
    if not text and role != "members":  # the name of members is only that of the first
        text = name
    text = text.replace("_", " ")
    transform = attrs.get("transform", attrs.get("transformation", ""))
    if _TRANSFORM.search(str(transform)):
        return f"transformed ({str(transform)[:40]})"
    statistic = cell_method(attrs, MEMBER_AXES)
    if role != "members" and statistic not in (None, "point", *_FITTING_STATISTICS.get(role, ("mean", "median"))):
        return f"the members' {statistic}"
    patterns = dict(_OF_ANY_AMOUNT)
    if role == "spread":
        patterns |= _OF_A_SPREAD
        if re.search("(?i)deviation|root", text):  # which may explain itself by the variance
            del patterns["a variance"], patterns["transformed"]
    elif role != "members" and not _MEDIAN.search(text):
        patterns |= _OF_A_BEST_ESTIMATE
    return next((what for what, pattern in patterns.items() if re.search(pattern, text, re.IGNORECASE)), None)
