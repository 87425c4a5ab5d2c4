"""Each amount's period, from all the evidence: the user's word, bounds and attributes, its name, and its values."""

from collections.abc import Iterator

import numpy as np

from qpfexplore.messages import InputError
from qpfexplore.sources.common.names import hours_in_name
from qpfexplore.sources.common.reading import Reading, named_setting
from qpfexplore.sources.understand.amount import Amount
from qpfexplore.sources.understand.behaviour import OFTEN, Behaviour, behaviour_of
from qpfexplore.sources.understand.period import EPOCH, HOUR, Period

Groups = dict[str, list[Amount]]
"""By role."""
MOST_FILES_WEIGHED = 20


def _side(role: str) -> str:
    """How ``--period`` names a role's amounts."""
    return {"members": "ensemble", "ensemble_mean": "mean"}.get(role, role)


def _said(amount: Amount) -> Period | None:
    """By an attribute or its name."""
    text = amount.values.attrs.get("period") or hours_in_name(amount.name)
    return Period.parse(str(text)) if text else None


def declared_period(amount: Amount) -> Period | None:
    """Without a look at its values. None where its bounds tell, or nothing does."""
    if amount.clock.bounds is not None:
        return None
    usual = amount.values.attrs.get("usual_period")
    return _said(amount) or (Period.parse(usual) if usual else None)


def _step(amounts: list[Amount]) -> float | None:
    """The even spacing of the leads, or of observations' times, in hours. Some times may be missing."""
    if amounts[0].clock.starts is not None:
        leads = [((a.clock.stamps - a.clock.starts) / HOUR).ravel() for a in amounts if a.clock.starts is not None]
        series = [np.concatenate(leads)]
    elif all(
        "station" in a.layout.sizes and a.values._in_memory and a.values.ndim == a.clock.stamps.ndim + 1
        for a in amounts
    ):
        # Gauges are read at different hours, so each has its own times.
        series = [
            ((a.clock.stamps.ravel() - EPOCH) / HOUR)[np.isfinite(own)]
            for a in amounts[:200]
            for own in a.values.values.reshape(a.clock.stamps.size, -1).T[:200]
        ]
        series = series if max(map(len, series)) > 1 else [np.concatenate(series)]
    else:
        series = [np.concatenate([((a.clock.stamps - EPOCH) / HOUR).ravel() for a in amounts])]
    steps = np.concatenate([np.diff(np.unique(hours[np.isfinite(hours)])) for hours in series]).round(4)
    if not steps.size:
        return None
    distinct, counts = np.unique(steps, return_counts=True)
    usual = distinct[counts.argmax()]
    odd = np.abs(steps / usual - np.round(steps / usual)) > 1e-2 if amounts[0].clock.starts is None else steps != usual
    return float(usual) if np.mean(odd | (steps < usual)) <= 0.02 else None


def _has_odd_bounds(amounts: list[Amount]) -> bool:
    """CDO's sums reach from the first time stamp that they add to the last, which is a step short."""
    hours, step = amounts[0].hours, _step(amounts)
    return bool(
        amounts[0].clock.bounds is not None and hours and ((step and step / 2 <= hours < step) or hours in (5, 11, 23))
    )


def _is_nested(amount: Amount) -> bool:
    """Whether periods of one run begin together, as running totals do."""
    spans, starts = amount.spans, amount.clock.starts
    assert spans is not None
    runs = np.zeros(spans[0].size) if starts is None else starts.ravel()
    keys = {
        (run, begin, end)
        for run, begin, end in zip(runs.tolist(), *spans.reshape(2, -1).tolist(), strict=True)
        if end != begin
    }
    return len({key[:2] for key in keys}) < len(keys)


def _alike(groups: Groups) -> Iterator[tuple[str, list[Amount]]]:
    """The amounts of each role that state their period in the same way. A spread goes with its forecast."""
    for role, amounts in groups.items():
        kinds: dict[tuple, list[Amount]] = {}
        for amount in amounts if not role.startswith("spread") or groups.keys() <= {role, "obs"} else []:
            kinds.setdefault((_said(amount), amount.clock.bounds is None, amount.clock.starts is None), []).append(
                amount
            )
        yield from ((role, kind) for kind in kinds.values())


def settle_periods(groups: Groups, reading: Reading, is_raw: bool) -> bool:
    """Give each amount the period that the user or the evidence gives it, if any. True if a bare --period was used.

    That is for the amounts which state no period, or else for all: one option can then serve a mix of files.
    """
    alike = list(_alike(groups))
    stated = {id(amounts): _stated(role, amounts, groups, reading) for role, amounts in alike}
    rest = [(role, amounts) for role, amounts in alike if not stated[id(amounts)]]
    takers = _takers(rest, Period.parse(reading.period[""]), reading) if "" in reading.period else []
    stated |= {id(amounts): reading.period[""] for amounts in takers}
    seen = {id(amounts): _behaviour(amounts) for _, amounts in rest if not stated[id(amounts)]}
    both_run = _both_run(rest, seen, reading)
    for role, amounts in alike:
        text = stated[id(amounts)]
        period = (
            Period.parse(text)
            if text
            else None
            if both_run
            else _weighed(role, amounts, seen[id(amounts)], reading, is_raw)
        )
        for amount in amounts:
            amount.period = period
    _share_within_files(groups)
    for amount in (amount for amounts in groups.values() for amount in amounts):
        if amount.unit.is_rate and amount.spans is None:
            raise InputError(
                f"{amount.origin}: {amount.name} is a rate with no time bounds ({amount.unit.name}); "
                "add --period HOURS if it is a mean over that period, or --units mm|in|m if the values are totals "
                "already"
            )
    return bool(takers)


def _stated(role: str, amounts: list[Amount], groups: Groups, reading: Reading) -> str | None:
    """A word about a forecast role that the data lacks, such as the QPF of an ensemble, is about the others."""
    absent = [text for key, text in reading.period.items() if key == "qpf" and key not in groups and role != "obs"]
    return named_setting(reading.period, role, amounts[0].name) or next(iter(absent), None)


def _takers(rest: list[tuple[str, list[Amount]]], period: Period, reading: Reading) -> list[list[Amount]]:
    def is_silent(amounts: list[Amount]) -> bool:
        return not _said(amounts[0]) and (amounts[0].clock.bounds is None or _has_odd_bounds(amounts))

    takers = [(role, amounts) for role, amounts in rest if is_silent(amounts)] or rest
    if period.is_cumulative and len(takers) > 1:
        fitting = [(role, amounts) for role, amounts in takers if role != "obs" or behaviour_of(amounts).period]
        takers = [each for each in fitting if each[0] == "obs" or not behaviour_of(each[1]).rules_out(True)] or fitting
    if len(takers) < len(rest):
        reading.note(f"--period {period} is taken for {' and '.join(role for role, _ in takers)}; ROLE= names another")
    return [amounts for _, amounts in takers]


def _behaviour(amounts: list[Amount]) -> Behaviour:
    is_stated = _said(amounts[0]) or amounts[0].clock.bounds is not None
    return behaviour_of(amounts[:: 1 + len(amounts) // MOST_FILES_WEIGHED] if is_stated else amounts)


def _both_run(rest: list[tuple[str, list[Amount]]], seen: dict[int, Behaviour], reading: Reading) -> bool:
    """Totals from the start may be verified against observed totals from the start."""
    obs = [amounts for role, amounts in rest if role == "obs" and id(amounts) in seen]
    others = [amounts for role, amounts in rest if role != "obs" and id(amounts) in seen]
    if not obs or not others or not seen[id(obs[0])].falls < OFTEN:
        return False
    if any(
        each[0].clock is not obs[0][0].clock or _said(each[0]) or not seen[id(each)].falls < OFTEN for each in others
    ):
        return False
    if seen[id(obs[0])].is_clear:
        reading.warn(
            "forecasts and observations both grow with lead, and are verified as they are; "
            "if they are running totals, --period running gives each step's own"
        )
    return obs[0][0].clock.bounds is None


def _weighed(role: str, amounts: list[Amount], seen: Behaviour, reading: Reading, is_raw: bool) -> Period | None:
    first, said, step = amounts[0], _said(amounts[0]), _step(amounts)

    def unclear(evidence: str, *periods: Period | None) -> InputError:
        options = (f"--period {_side(role)}={each} for {each.describe()}" for each in dict.fromkeys(periods) if each)
        return InputError(
            f"{first.origin}: the period of {first.name} is unclear, since {evidence}; add {', or '.join(options)}"
        )

    each_step = Period("end", step) if step else Period("step")
    has_bounds = first.clock.bounds is not None
    if has_bounds and _has_odd_bounds(amounts):
        whole = step or (first.hours or 0) + 1
        reading.warn(
            f"the bounds of {first.name} span {first.hours:g} h, which is odd. Sums made by CDO reach from their first "
            f"time to their last: then add --period {_side(role)}={whole:g}, "
            f"or {whole:g}:start if the times were shifted back"
        )
    elif has_bounds and said and first.hours not in (said.hours, None):
        raise unclear(
            f"its bounds span {first.hours:g} h and its name or attributes say {said}",
            Period("end", first.hours or 0),
            said,
        )
    if has_bounds or said:
        is_cumulative = _is_nested(first) if has_bounds else bool(said and said.is_cumulative)
        if seen.rules_out(is_cumulative):
            own = (
                Period("running") if is_cumulative else Period("end", first.hours) if first.hours else said or each_step
            )
            how = "often fall" if is_cumulative else "keep rising"
            raise unclear(f"the file gives {own.describe()}, but the values {how}", own, seen.period or each_step)
        return None if has_bounds else said
    usual = Period.parse(first.values.attrs["usual_period"]) if "usual_period" in first.values.attrs else None
    # A few rising values may be chance. They decide only where running totals are common: in raw forecasts.
    is_likely = first.clock.starts is not None and (is_raw or (usual and usual.is_cumulative))
    if seen.period and (seen.is_clear or is_likely):
        say = reading.note if seen.is_clear else reading.warn
        say(
            f"{first.name} is read as {seen.period.describe()}, since it does not fall otherwise; "
            f"--period {_side(role)}={each_step} says that each time has its own amount"
        )
        return seen.period
    if seen.is_clear and seen.falls < OFTEN:
        raise unclear(f"it mostly rises, but {seen.falls:.0%} of its changes are falls", Period("running"), each_step)
    if usual and not (usual.is_cumulative and seen.falls >= OFTEN):
        reading.note(
            f"{first.name} is read as {usual.describe()}, as its producer writes them; --period says otherwise"
        )
        return usual
    if usual:
        reading.warn(f"{first.name} often falls, so it is not read as running totals, as its producer writes them")
    return None


def _share_within_files(groups: Groups) -> None:
    """A spread has the period of its forecast. So has any amount on the same clock, if that is a fixed one."""
    by_clock: dict[int, list[tuple[str, Amount]]] = {}
    for role, amounts in groups.items():
        for amount in amounts:
            by_clock.setdefault(id(amount.clock), []).append((role, amount))
    for together in by_clock.values():
        known = [(role, amount.period) for role, amount in together if amount.period]
        for role, amount in (each for each in together if each[1].spans is None):
            fitting = (
                period
                for other, period in known
                if not period.is_cumulative or (role.startswith("spread") and other != "obs")
            )
            amount.period = next(fitting, None)


def assume_periods(groups: Groups, others: float | None, reading: Reading) -> None:
    """Where nothing tells, each time ends one step of its axis. ``others`` is the period of GRIB beside it."""
    unknown = [(role, [a for a in amounts if a.spans is None]) for role, amounts in _alike(groups)]
    stepped = [(role, amounts, _step(amounts)) for role, amounts in unknown if amounts]
    for role, amounts, step in sorted(stepped, key=lambda each: not each[2] or _leaves_gaps(each[1][0], each[2])):
        first = amounts[0]
        if first.spans is not None:
            continue
        across = [a for other, found in groups.items() for a in found[:1] if (other == "obs") != (role == "obs")]
        beside = next((a.period for a in across if a.period and a.hours), None)
        hours = next((a.hours for a in across if a.hours), others)
        if hours and (not step or _leaves_gaps(first, step)) and _could_have(first, hours):
            step = hours
        if not step:
            raise InputError(
                f"{first.origin}: {first.name} has no time bounds or even steps; add --period {_side(role)}=HOURS, "
                f"--period {_side(role)}=step or --period {_side(role)}=running"
            )
        # Two series of days are likely to be dated in the same way.
        same_days = beside and beside.hours == step == 24 and all(a.clock.starts is None for a in (first, *across))
        period = beside if beside and same_days else Period("end", step)
        doubt = first.values.attrs.get("period_doubt", "") if step > 1 else ""
        reading.warn(
            f"{first.name} states no period, so it is taken to hold {period.describe()}{doubt}; "
            f"--period {_side(role)}=... says otherwise"
        )
        for amount in amounts:
            amount.period = period
        _share_within_files(groups)


def _leads(amount: Amount) -> np.ndarray:
    if amount.clock.starts is None:
        return np.empty(0)
    leads = np.unique((amount.clock.stamps - amount.clock.starts) / HOUR)
    return leads[leads > 0]


def _leaves_gaps(amount: Amount, step: float) -> bool:
    """Leads of 24 and 72 h are no 48 h totals: the first would begin before the forecast."""
    return bool((_leads(amount)[:1] < step).any())


def _could_have(amount: Amount, hours: float) -> bool:
    """Whether the other side's period suits this one's times."""
    leads, stamps = _leads(amount), np.unique(amount.clock.stamps[~np.isnat(amount.clock.stamps)])
    if leads.size > 1:
        return bool(
            np.gcd.reduce(np.round(leads * 60).astype(int)) == hours * 60
            and np.diff(leads).min() >= hours
            and leads[0] >= hours
            and not _is_uneven_series(leads)
        )
    return bool(stamps.size == 1 or hours in leads or hours >= np.diff(stamps).min() / HOUR)


def _is_uneven_series(leads: np.ndarray) -> bool:
    """A model's own output, every 3 h and later every 6, as against a few chosen leads."""
    return leads.size > 8 and len(set(np.diff(leads))) > 1
