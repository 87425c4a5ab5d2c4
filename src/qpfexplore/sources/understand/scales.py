"""The units of each amount: the user's word, then the variable's own, then the file's, and last a default."""

import re

from qpfexplore.messages import InputError, listing
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.common.units import MM_PER_UNIT, UNIT_CHOICES, amount_unit, known_amount_unit, units_in_prose
from qpfexplore.sources.understand.amount import FORECAST_ROLES, Amount
from qpfexplore.sources.understand.quantities import description_in
from qpfexplore.sources.understand.roles import AMOUNT_ROLES, cell_method


def settle_units(amounts: dict[str, Amount], file_units: str, reading: Reading) -> None:
    amounts = {role: amount for role, amount in amounts.items() if role in AMOUNT_ROLES}
    stated = {role: _own_units(amount) for role, amount in amounts.items()}
    given = _given(amounts, stated, reading)
    units = {role: given.get(role) or text for role, text in stated.items() if text or role in given}
    overridden = [role for role, text in given.items() if stated[role] and not _same(text, stated[role])]
    if overridden:
        of_the_file = [f"{role} in {stated[role]}" for role in overridden]
        reading.note(f"--units overrides the file, which has {listing(of_the_file)}")
    bare = [role for role in amounts if role not in units]
    if bare:
        own = {amount_unit(units[role], amounts[role].name).name for role in units if role not in given}
        units |= dict.fromkeys(bare, _for_the_rest([amounts[role].name for role in bare], own, file_units, reading))
    for role, amount in amounts.items():
        amount.unit = amount_unit(units[role], amount.name)
        if role not in given:
            _require_a_total_over_time(amount, reading)
    reading.understood["units"] = {role: amount.unit.name for role, amount in amounts.items()}


def _require_a_total_over_time(amount: Amount, reading: Reading) -> None:
    method = cell_method(amount.values.attrs, r"time\d*|valid_time|forecast_period|step")
    fitting = ("mean", "sum") if amount.unit.is_rate else ("sum", "point")
    if method is None or method in fitting:
        return
    complaint = f"{amount.name} is a {method} over time, not a total; if it is one, state --units and --period"
    if reading.given_as or amount.unit.is_rate:
        raise InputError(complaint)
    reading.warn(complaint)


def _own_units(amount: Amount) -> str:
    """Of its attribute or header. Else they may be in its name or description, as in "Precipitation (in) at 07:00"."""
    bracketed = re.findall(r"[(\[]([^()\[\]]+)[)\]]", f"{amount.name} {description_in(amount.values.attrs)}")
    return str(amount.values.attrs.get("units", "")).strip() or next(filter(known_amount_unit, bracketed), "")


def _same(first: str, second: str) -> bool:
    return (known_amount_unit(first) or first) == (known_amount_unit(second) or second)


def _given(amounts: dict[str, Amount], stated: dict[str, str], reading: Reading) -> dict[str, str]:
    """What is said of one forecast role holds for the others that have no units, or that it is made from."""
    given = {}
    for role, amount in amounts.items():
        text = reading.said_of("units", role, amount.name, reading.given_as) or reading.said_of_all("units")
        if role != "obs" and reading.given_as in ("", "qpf"):
            for other in FORECAST_ROLES:
                if not stated[role] or other not in amounts:
                    text = text or reading.said_of("units", other)
        if text:
            try:
                amount_unit(text, "")
            except InputError:
                raise InputError(f"--units cannot be {text!r}; use one of {UNIT_CHOICES}") from None
            given[role] = text
    return given


def _for_the_rest(names: list[str], own: set[str], file_units: str, reading: Reading) -> str:
    if known_amount_unit(file_units):
        reading.note(f"the units are taken as {file_units} from the file's attribute; --units says otherwise")
        return file_units
    found = {unit: " ".join(remark.split())[:80] for remark in reading.remarks for unit in units_in_prose(remark)}
    for unit, remark in found.items():
        if len(found) > 1 or unit not in MM_PER_UNIT or (own and unit not in own):
            raise InputError(
                f"the units are unclear, since the file speaks of {' and '.join(sorted({*found, *own}))} "
                f"({remark!r}); add --units {UNIT_CHOICES}, or give each column its units, as in 'qpf (in)'"
            )
        reading.note(f"the units are taken as {unit} from the text {remark!r}; --units says otherwise")
        return unit
    if len(own) == 1:
        reading.note(f"no units given for {listing(names)}, so {min(own)} is assumed, as for other amounts in the file")
        return min(own)
    reading.note(f"no units given for {listing(names, 6)}, so mm is assumed; --units [ROLE=]UNIT says otherwise")
    return "mm"
