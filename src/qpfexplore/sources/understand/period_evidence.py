"""Each amount's period, from all the evidence: the user's word, bounds and attributes, its name, and its values."""

import numpy as np

from qpfexplore.messages import InputError
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.options import Defaults
from qpfexplore.sources.understand.amount import Amount
from qpfexplore.sources.understand.behaviour import (
    OFTEN,
    Behaviour,
    behaviour_of,
    carries_over,
    first_emptied_field,
    sampled_runs,
)
from qpfexplore.sources.understand.period import HOUR, Period
from qpfexplore.sources.understand.period_clues import (
    Groups,
    even_step,
    has_odd_bounds,
    is_nested,
    option_role,
    period_said,
    share_within_files,
    stated_alike,
)

MOST_FILES_WEIGHED = 20


def settle_periods(groups: Groups, reading: Reading, defaults: Defaults) -> bool:
    """Give each amount the period that the user or the evidence gives it, if any. True if a bare --period was used.

    That is for the amounts which state no period, or else for all: one option can then serve a mix of files.
    """
    alike = list(stated_alike(groups))
    stated = {id(amounts): _stated(role, amounts, groups, reading) for role, amounts in alike}
    rest = [(role, amounts) for role, amounts in alike if not stated[id(amounts)]]
    takers = _takers(rest, Period.parse(reading.options.period[""]), reading) if "" in reading.options.period else []
    stated |= {id(amounts): reading.said_of_all("period") for amounts in takers}
    seen = {id(amounts): _behaviour(amounts) for _, amounts in rest if not stated[id(amounts)]}
    both_run = _both_run(rest, seen, reading)
    for role, amounts in alike:
        text, period = stated[id(amounts)], None
        if text:
            period = Period.parse(text)
            _doubt_one_period_for_uneven_steps(role, amounts, period, reading)
        elif not both_run:
            period = infer_period(role, amounts, seen[id(amounts)], reading, defaults)
        if period and period.kind == "running":
            period = _running_totals(amounts, reading)
        for amount in amounts:
            amount.period = period
    share_within_files(groups)
    for role, amounts in groups.items():
        _require_a_period_for_rates(role, amounts)
    return bool(takers)


def _running_totals(amounts: list[Amount], reading: Reading) -> Period:
    """Their period, after a look at how they begin and at whether they go on."""
    name, runs = amounts[0].name, sampled_runs(amounts)
    emptied = first_emptied_field(runs)
    if emptied is not None:
        reading.warn(
            f"the running totals of {name} fall to 0 everywhere (first: valid {np.datetime_as_string(emptied, 'm')}); "
            "if such fields are gaps, write them as missing, and if the totals restart, add --period reset:HOURS"
        )
    is_carried_over = carries_over(runs)
    if is_carried_over:
        reading.note(f"{name} is above 0 at the forecast's start, so that amount is subtracted")
    return Period("running", is_carried_over=is_carried_over)


def _stated(role: str, amounts: list[Amount], groups: Groups, reading: Reading) -> str | None:
    """A word about a forecast role that the data lacks, such as the QPF of an ensemble, is about the others."""
    text = reading.said_of("period", role, amounts[0].name)
    if not text and role != "obs" and "qpf" not in groups:
        return reading.said_of("period", "qpf")
    return text


def _takers(rest: list[tuple[str, list[Amount]]], period: Period, reading: Reading) -> list[list[Amount]]:
    def is_silent(amounts: list[Amount]) -> bool:
        clock = amounts[0].clock
        states_none = clock.bounds is None or clock.bounds_are_inferred or has_odd_bounds(amounts)
        return states_none and not period_said(amounts[0])

    takers = [(role, amounts) for role, amounts in rest if is_silent(amounts)] or rest
    if period.is_cumulative and len(takers) > 1:
        fitting = [(role, amounts) for role, amounts in takers if role != "obs" or behaviour_of(amounts).period]
        takers = [each for each in fitting if each[0] == "obs" or not behaviour_of(each[1]).rules_out(True)] or fitting
    if len(takers) < len(rest):
        reading.note(f"--period {period} is taken for {' and '.join(role for role, _ in takers)}; ROLE= names another")
    return [amounts for _, amounts in takers]


def _behaviour(amounts: list[Amount]) -> Behaviour:
    is_stated = period_said(amounts[0]) or amounts[0].clock.bounds is not None
    return behaviour_of(amounts[:: 1 + len(amounts) // MOST_FILES_WEIGHED] if is_stated else amounts)


def _both_run(rest: list[tuple[str, list[Amount]]], seen: dict[int, Behaviour], reading: Reading) -> bool:
    """Totals from the start may be verified against observed totals from the start."""
    obs = [amounts for role, amounts in rest if role == "obs" and id(amounts) in seen]
    others = [amounts for role, amounts in rest if role != "obs" and id(amounts) in seen]
    if not obs or not others or not seen[id(obs[0])].falls < OFTEN:
        return False
    if any(
        each[0].clock is not obs[0][0].clock or period_said(each[0]) or not seen[id(each)].falls < OFTEN
        for each in others
    ):
        return False
    if seen[id(obs[0])].is_clear:
        reading.warn(
            "forecasts and observations both grow with lead, and are verified as they are; "
            "if they are running totals, --period running gives each step's own"
        )
    return obs[0][0].clock.bounds is None


def infer_period(
    role: str, amounts: list[Amount], seen: Behaviour, reading: Reading, defaults: Defaults
) -> Period | None:
    """From what the file states, which its values must not contradict; else from the values; else by its producer.

    None where the bounds hold, or where nothing tells.
    """
    first = amounts[0]
    if first.clock.bounds is not None:
        _check_bounds(role, amounts, reading)
        _require_values_to_agree(role, amounts, seen, is_cumulative=is_nested(first))
        return None
    said = period_said(first)
    if said:
        _require_values_to_agree(role, amounts, seen, is_cumulative=said.is_cumulative)
        return said
    usual = Period.parse(first.values.attrs["usual_period"]) if "usual_period" in first.values.attrs else None
    # A few rising values may be chance. They decide only where running totals are common: in raw forecasts.
    are_common = first.clock.has_starts and (defaults.running_on_few_steps or bool(usual and usual.is_cumulative))
    return _by_values(role, amounts, seen, are_common, reading) or _by_producer(first, usual, seen, reading)


def _each_step(amounts: list[Amount]) -> Period:
    step = even_step(amounts)
    return Period("end", step) if step else Period("step")


def _unclear(role: str, amount: Amount, evidence: str, *periods: Period | None) -> InputError:
    options = (f"--period {option_role(role)}={each} for {each.describe()}" for each in dict.fromkeys(periods) if each)
    return InputError(
        f"{amount.origin}: the period of {amount.name} is unclear, since {evidence}; add {', or '.join(options)}"
    )


def _check_bounds(role: str, amounts: list[Amount], reading: Reading) -> None:
    first, said = amounts[0], period_said(amounts[0])
    if has_odd_bounds(amounts):
        whole = even_step(amounts) or (first.hours or 0) + 1
        option = f"--period {option_role(role)}={whole:g}"
        remedy = f"{option}, or {whole:g}:start if the times were shifted back"
        if _only_begins_on_the_hour(first):
            remedy = f"{option}:start"
        reading.warn(
            f"the bounds of {first.name} span {first.hours:g} h, which is odd. Sums made by CDO reach from their first "
            f"time to their last: then add {remedy}"
        )
    elif said and first.hours and first.hours != said.hours:
        evidence = f"its bounds span {first.hours:g} h and its name or attributes say {said}"
        raise _unclear(role, first, evidence, Period("end", first.hours), said)


def _only_begins_on_the_hour(amount: Amount) -> bool:
    """A day that is bounded by 00:00 and 23:30 does not end at 23:30."""
    assert amount.clock.bounds is not None
    begins, ends = (edge[~np.isnat(edge)][0] for edge in amount.clock.bounds)
    return bool(begins == begins.astype("datetime64[h]") and ends != ends.astype("datetime64[h]"))


def _require_values_to_agree(role: str, amounts: list[Amount], seen: Behaviour, *, is_cumulative: bool) -> None:
    if not seen.rules_out(is_cumulative):
        return
    first = amounts[0]
    if is_cumulative:
        own, how = Period("running"), "often fall"
    elif first.hours:
        own, how = Period("end", first.hours), "keep rising"
    else:
        own, how = period_said(first) or _each_step(amounts), "keep rising"
    evidence = f"the file gives {own.describe()}, but the values {how}"
    raise _unclear(role, first, evidence, own, seen.period or _each_step(amounts))


def _by_values(role: str, amounts: list[Amount], seen: Behaviour, are_common: bool, reading: Reading) -> Period | None:
    """Running totals, or totals that restart. ``are_common`` lets a few steps decide."""
    first = amounts[0]
    if seen.period and (seen.is_clear or are_common):
        say = reading.note if seen.is_clear else reading.warn
        say(
            f"{first.name} is read as {seen.period.describe()}, since it does not fall otherwise; "
            f"--period {option_role(role)}={_each_step(amounts)} says that each time has its own amount"
        )
        return seen.period
    if seen.is_clear and seen.falls < OFTEN:
        evidence = f"it mostly rises, but {seen.falls:.0%} of its changes are falls"
        raise _unclear(role, first, evidence, Period("running"), _each_step(amounts))
    if seen.period and first.clock.has_starts:
        first.values.attrs.setdefault(
            "period_doubt", f", though it never falls (--period {option_role(role)}={seen.period})"
        )
    return None


def _by_producer(amount: Amount, usual: Period | None, seen: Behaviour, reading: Reading) -> Period | None:
    if usual is None:
        return None
    if usual.is_cumulative and seen.falls >= OFTEN:
        reading.warn(f"{amount.name} often falls, so it is not read as running totals, as its producer writes them")
        return None
    reading.note(f"{amount.name} is read as {usual.describe()}, as its producer writes them; --period says otherwise")
    return usual


def _doubt_one_period_for_uneven_steps(role: str, amounts: list[Amount], period: Period, reading: Reading) -> None:
    """Mean rates follow on from each other, so one length cannot fit steps of two."""
    first = amounts[0]
    if not first.unit.is_rate or period.is_cumulative or not period.hours or first.clock.bounds is not None:
        return
    leads = np.unique(np.concatenate([amount.clock.leads for amount in amounts]))
    steps = np.unique(np.diff(leads))
    if steps.size > 1 and leads.size > 4:
        reading.warn(
            f"{first.name} has steps of {steps[0]:g} h and of {steps[-1]:g} h, so not all can be means over "
            f"{period.hours:g} h; --period {option_role(role)}=step in its place gives each its own step"
        )


def _require_a_period_for_rates(role: str, amounts: list[Amount]) -> None:
    bare = [amount for amount in amounts if amount.unit.is_rate and amount.spans is None]
    if not bare:
        return
    first, remedy = bare[0], _likely_periods_of_a_rate(bare, f"--period {option_role(role)}=")
    raise InputError(
        f"{first.origin}: {first.name} is a rate with no time bounds ({first.unit.name}); add {remedy}, "
        "or --units mm|in|m if the values are totals already"
    )


def _likely_periods_of_a_rate(amounts: list[Amount], option: str) -> str:
    """The likeliest comes first. ``option`` is the flag up to its value."""
    clock, step = amounts[0].clock, even_step(amounts)
    if clock.has_starts and step and clock.leads[0] == step / 2:
        return f"{option}{step:g}:middle if each is the mean around its lead"
    if clock.has_starts and len({lead for amount in amounts for lead in amount.clock.leads}) > 1:
        return f"{option}step if each is the mean since the lead before"
    if clock.has_starts or not step:
        return f"{option}HOURS if it is a mean over that period"
    hours_of_day = (clock.runs - clock.runs.astype("datetime64[D]")) / HOUR
    if step < 24 and (hours_of_day % step == step / 2).all():
        return f"{option}{step:g}:middle if each is the mean around its time, {option}{step:g} if its time ends that"
    if step != 24:
        stated = f"{option}{step:g}"
        return f"{stated} if each is the mean over the step that its time ends, {stated}:start if it begins it"
    is_noon = (hours_of_day == 12).all()
    whole_date = "24:middle" if is_noon else "24:start"
    return f"{option}{whole_date} if each is the mean over its date, {option}24 if its time ends the day"
