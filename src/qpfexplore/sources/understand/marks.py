"""Warn of an unused column or variable that could change an amount or a time: a flag, or a second clock."""

import re
import shlex

import numpy as np
import pandas as pd

from qpfexplore.messages import counted
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.common.units import hours_per_unit
from qpfexplore.sources.decode.cells import cell_text
from qpfexplore.sources.understand.ledger import VALUES
from qpfexplore.sources.understand.values import present_amounts

MOST_LABELS, RARE_SHARE, FEWEST_WET = 40, 0.25, 10
USUAL_SHARE, LONGEST_CODE = 0.85, 3
WILD_FACTOR = 1.5
"""Marked amounts are wild if half of them pass nearly all the others by this factor."""
_CASTS_DOUBT = re.compile(
    r"(?i)(incomplete|partial|suspect|suspicious|doubtful|questionable|invalid|bad|poor|erroneous|error|fail(ed)?|"
    r"faulty|rejected|blocked|clogged|estimated|interpolated|(gap.?|in)?filled|accumulated|multi.?day)"
    r"( (value|data|reading|total|gauge|check))?"
)


def judge_marks(
    name: str, marks: np.ndarray | pd.Series, amounts: np.ndarray, reading: Reading, *, is_flag: bool
) -> None:
    """Warn if the marks may say that some amounts are not to be believed. There is one mark for each amount.

    ``is_flag`` says that a name or an attribute calls it a flag. Otherwise its words or the amounts must show it.
    """
    codes, distinct = pd.factorize(marks, use_na_sentinel=False)
    if len(distinct) > MOST_LABELS and not is_flag:
        return
    labels, amounts = [cell_text(label) for label in distinct], present_amounts(amounts)
    is_flag = is_flag or any(_CASTS_DOUBT.fullmatch(label) for label in labels)
    is_present = ~np.isnan(amounts)
    codes, amounts = codes[is_present], amounts[is_present]
    counts = np.bincount(codes, minlength=len(labels))
    if np.count_nonzero(counts) < 2:
        if any(label and not count for label, count in zip(labels, counts, strict=True)):
            reading.ledger.set_aside(name, "marks only amounts that are missing", VALUES)
        return
    rare = [int(code) for code in np.flatnonzero(counts) if counts[code] <= RARE_SHARE * codes.size]
    wild = _marking_wild_amounts(codes, amounts, rare) if len(labels) <= MOST_LABELS else []
    usual = labels[counts.argmax()]
    if wild:
        marked = np.isin(codes, wild)
        what = f"marks {counted(int(marked.sum()), 'amount')} far larger than the rest, with {labels[wild[0]]!r}"
        condition = _condition(name, labels, wild, usual)
    elif is_flag:
        others = [int(code) for code in np.flatnonzero(counts) if labels[code] != usual and not _is_trace(labels[code])]
        if not others:
            reading.ledger.set_aside(name, "marks only traces", VALUES)
            return
        flagged = counted(int(counts[others].sum()), "amount")
        what = f"flags {flagged} otherwise than the rest, such as with {labels[others[0]]!r}"
        condition = _condition(name, labels, others, usual)
    else:
        _note_rare_codes(name, labels, counts, reading)
        return
    warn_of_qualifier(name, what, condition, reading)


def _note_rare_codes(name: str, labels: list[str], counts: np.ndarray, reading: Reading) -> None:
    """This is the shape of a flag in any language, but also of much that is harmless. So it gets no warning."""
    usual = int(counts.argmax())
    rare = [int(code) for code in np.flatnonzero(counts) if code != usual]
    if counts[usual] < USUAL_SHARE * counts.sum() or any(len(labels[code]) > LONGEST_CODE for code in rare):
        return
    reading.ledger.doubt(name, "perhaps a flag")
    reading.note(
        f"{name} is not used. It has another code than {labels[usual]!r} for "
        f"{counted(int(counts[rare].sum()), 'amount')}, as a flag would; if those are not to be believed, "
        f"--select {shlex.quote(_condition(name, labels, rare, labels[usual]))} leaves them out"
    )


def judge_lengths(
    name: str, lengths: np.ndarray, units: str, amounts: np.ndarray, times: np.ndarray, reading: Reading
) -> None:
    """Warn if most of the numbers equal the time step, as a count of hours that were observed does, and some do not.

    There is one number for each amount. With no units they may be hours or minutes.
    """
    steps = np.diff(np.unique(times[~np.isnat(times)])) / np.timedelta64(1, "h")
    lengths = lengths[~np.isnan(present_amounts(amounts))]
    if not steps.size or not lengths.size:
        return
    step_hours, hours_each = steps.min(), hours_per_unit(units)
    if hours_each:
        whole_steps = [step_hours / hours_each]
    else:  # a usual value of 1 or 2 could be any flag's
        whole_steps = [length for length in (step_hours, 60 * step_hours) if length > 2 and not units]
    for whole in whole_steps:
        is_whole = np.isclose(lengths, whole)
        is_other = ~is_whole & ~np.isnan(lengths)
        is_blank_as_a_rule = hours_each == 24 and np.isnan(lengths).mean() > 0.5  # only several days are marked
        if is_other.any() and (is_whole.mean() > 0.5 or is_blank_as_a_rule):
            what = f"is not {whole:g} for {counted(int(is_other.sum()), 'amount')}, which may cover other periods"
            kept = f"{whole:g}," if np.isnan(lengths).any() else f"{whole:g}"
            warn_of_qualifier(name, what, f"{name}={kept}", reading)


def warn_of_qualifier(name: str, what: str, condition: str, reading: Reading) -> None:
    reading.ledger.doubt(name, "qualifies the amounts")
    reading.warn(
        f"{name} {what}; --select {shlex.quote(condition)} leaves them out, and --ignore {shlex.quote(name)} keeps them"
    )


def warn_of_second_clock(name: str, reading: Reading, role: str = "time") -> None:
    """Unless the user has said which times are meant."""
    if reading.variables.keys() & {"time", "valid_time"}:
        return
    reading.ledger.doubt(name, "a second clock")
    reading.warn(
        f"{name} holds times too, and they are not those that were used; {reading.var_option(role, name)} "
        f"takes them instead, and --ignore {shlex.quote(name)} says that they are beside the point"
    )


def _is_trace(label: str) -> bool:
    return label.lower() in ("t", "tr", "trace")


def _condition(name: str, labels: list[str], unwanted: list[int], usual: str) -> str:
    """The ``--select`` that leaves out the unwanted labels."""
    texts = [labels[code] for code in unwanted]
    if len(texts) > 1 and (len(texts) == len(labels) - 1 or len(texts) > 8 or "," in "".join(texts)):
        return f"{name}={usual}"
    return f"{name}!={','.join(texts)}"


def _marking_wild_amounts(codes: np.ndarray, amounts: np.ndarray, rare: list[int]) -> list[int]:
    # The ordinary amounts are those of the common labels, and of the driest rare ones if the common are too few.
    is_ordinary = ~np.isin(codes, rare)
    for code in sorted(rare, key=lambda code: amounts[codes == code].mean()):
        if is_ordinary.mean() < 1 - RARE_SHARE:
            is_ordinary |= codes == code
    ordinary = amounts[is_ordinary & (amounts > 0)]
    if ordinary.size < FEWEST_WET:
        return []
    high, highest = np.quantile(ordinary, 0.99), ordinary.max()
    wild = []
    for code in rare:
        marked = amounts[codes == code]
        # A class such as "heavy" begins just where the others end, and says nothing against its amounts.
        is_a_class = highest <= marked.min() < 1.3 * highest
        factor = WILD_FACTOR if marked.size > 1 else 2 * WILD_FACTOR
        if np.median(marked) > factor * high and not is_a_class:
            wild.append(int(code))
    return wild
